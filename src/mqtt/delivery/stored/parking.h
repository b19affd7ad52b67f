/* Stored entries that the broker refuses, and their retries. */
#pragma once

#include "../live/live.h"

struct parking {
    const struct scope *scope;
    struct sender *sender;
    struct live *live;

    struct parked_topic *topics;
    bool loaded;
    struct queue_entry *flying;
    struct queue_entry *unsaved_events; /* that the store has refused: for the caller to take and send */
};

/* False while the store cannot be read. */
bool parking_load(struct parking *parking);
/* Whether the entry must queue behind parked ones of its topic. */
bool parking_holds_topic(struct parking *parking, const struct queue_entry *entry);
/* `refused`: for its own sake, not to keep the order. False when the store has no room. */
bool parking_add(struct parking *parking, const struct queue_entry *entry, bool refused);
bool parking_start_next(struct parking *parking);
void parking_retry_now(struct parking *parking);
void parking_free(struct parking *parking);
