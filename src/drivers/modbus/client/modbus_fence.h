/* A fence is a read whose reply cannot be mistaken for the one wanted, and so shows that no older reply is
 * still to come. An exception in answer to it serves too. */
#pragma once

#include "heat2mqtt/drivers/modbus.h"

/* The size of the PDU that answers a read. */
size_t span_reply_size(struct register_span span);
/* Takes note of a read that has worked. */
void fence_remember(struct peer *peer, struct register_span span);
/* False when the device's model has no read of another shape than `wanted`. */
bool fence_choose(const struct peer *peer, const struct owed_reply *wanted, struct register_span *fence);
