/* The publisher's copy of the live cache, so that sending takes no lock. */
#pragma once

#include "heat2mqtt/store/live_changes.h"

struct roster_device {
    const char *id;
    bool present;
    const char *availability; /* NULL while unknown */
    bool state_current;       /* the meter has not gone offline since its newest reading */
    struct snapshot *newest[LIVE_TOPICS];
};

struct roster {
    struct roster_device *devices; /* by the live cache's slot */
    size_t count, capacity;
    struct snapshot *diagnostics;
};

/* Takes over the change's payload. */
void roster_apply(struct roster *roster, const struct live_change *change);
void roster_free(struct roster *roster);
