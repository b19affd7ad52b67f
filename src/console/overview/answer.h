/* The whole answer to `heat2mqtt status`. */
#pragma once

#include "heat2mqtt/console/overview.h"

/* Appends messages as the console's socket carries them, CONSOLE_EXIT last. `parts` is NULL where no gateway
 * runs. */
void overview_answer(const struct overview_request *request, const struct gateway_parts *parts,
                     const struct site *site, struct buffer *out);
