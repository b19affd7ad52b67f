/* The publisher's copy of the board, so that sending takes no lock. */
#pragma once

#include "heat2mqtt/store/board_feed.h"

struct roster_device {
    const char *id;
    bool present;
    const char *availability; /* NULL while unknown */
    bool state_current;       /* the meter has not gone offline since its newest reading */
    struct snapshot *newest[BOARD_TOPICS];
};

struct roster {
    struct roster_device *devices; /* by the board's slot */
    size_t count, capacity;
    struct snapshot *diagnostics;
};

/* Takes over the change's payload. */
void roster_apply(struct roster *roster, const struct board_change *change);
void roster_free(struct roster *roster);
