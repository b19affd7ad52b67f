/* What one destination has yet to get of the live cache. */
#pragma once

#include "device_table.h"
#include "history.h"

struct live {
    const struct scope *scope;
    const struct device_table *devices;
    struct sender *sender;
    struct history *history;

    struct view **views; /* by the live cache's slot */
    size_t view_count;
    struct view *gateway;
    struct view *first_due, *last_due;
    int64_t retry_us; /* of refused retained items; 0 for none */
    unsigned retries, complaints;
    bool said_farewell;
    uint64_t skipped;
};

/* After the first four members are set. */
void live_init(struct live *live);
void live_free(struct live *live);

/* Whether the change ends a reading that has been neither sent nor saved. */
bool live_change_ends_reading(const struct live *live, const struct live_change *change);
/* The two are called around device_table_apply. */
void live_before_change(struct live *live, const struct live_change *change);
void live_after_change(struct live *live, const struct live_change *change);
/* Makes all retained items due again. */
void live_announce(struct live *live);
void live_retry_refused(struct live *live);

/* These return whether they started an item. */
bool live_start_next(struct live *live);
bool live_start_introduction(struct live *live, const char *device);
/* Whether a device that has just been started has yet to say what it is. */
bool live_awaits_meta(const struct live *live, const char *device);
void live_start_farewell(struct live *live);
