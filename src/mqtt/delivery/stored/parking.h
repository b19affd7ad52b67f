/* Stored entries that the broker refuses, and their retries. */
#pragma once

#include "../live/live.h"

struct parking {
    const struct delivery_scope *scope;
    struct sender *sender;
    struct live *live;

    struct parked_topic *topics;
    bool loaded;
    int64_t visit_us;                   /* no topic is due before this */
    int64_t add_us;                     /* when a store without room is tried again */
    struct queue_entry *unsaved_events; /* that the store has refused: for the caller to take and send */
};

/* False while the store cannot be read. */
bool parking_load(struct parking *parking);
/* Whether the entry must queue behind parked ones of its topic. */
bool parking_holds_topic(struct parking *parking, const struct queue_entry *entry);
/* `reason` may be NULL for an entry whose topic is held. False when the store has no room. */
bool parking_add(struct parking *parking, const struct queue_entry *entry, const char *reason);
bool parking_start_next(struct parking *parking);
void parking_free(struct parking *parking);
