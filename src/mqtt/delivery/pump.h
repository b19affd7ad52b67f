/* Chooses what one destination sends next. */
#pragma once

#include "stored/outbox.h"

struct pump {
    struct sender *sender;
    struct live *live;
    struct outbox *outbox;
    unsigned items_started; /* on this connection */
    int64_t hold_until_us;  /* only the status goes before then */
};

/* Sends as much as `max_in_flight`, the rate and the quota allow. */
void pump_run(struct pump *pump);
