/* The heads of one destination's queues in the store, and a queue in memory for what the store has not got.
 */
#pragma once

#include "parking.h"

#define MEMORY_QUEUE ORDERED_QUEUES

struct outbox_queue {
    struct waiting *first, *last;
    size_t count, bytes;
    int64_t fetched; /* the highest id so far */
    bool exhausted;
    int64_t retry_us;
};

struct outbox {
    const struct delivery_scope *scope;
    struct sender *sender;
    struct live *live;
    struct parking parking;
    struct outbox_queue queues[MEMORY_QUEUE + 1];
    unsigned bulk_turn;
    bool leaving; /* no time is left for parked entries */
    uint64_t dropped;
};

void outbox_init(struct outbox *outbox, const struct delivery_scope *scope, struct sender *sender,
                 struct live *live);
void outbox_free(struct outbox *outbox);

/* `queues` has a bit for each that has grown in the store. */
void outbox_wake(struct outbox *outbox, unsigned queues);
bool outbox_wants_refill(const struct outbox *outbox);
void outbox_refill(struct outbox *outbox);
/* Returns whether it started an item. */
bool outbox_start_next(struct outbox *outbox);
/* Likewise, but only a result. */
bool outbox_start_result(struct outbox *outbox);

/* Takes the entry, and drops it when the queue in memory is full. */
void outbox_add_to_memory(struct outbox *outbox, struct queue_entry *entry);
/* Without a disk, readings can still be sent, once the older ones in the store have gone. */
void outbox_take_unsaved_readings(struct outbox *outbox, struct history *history);
void outbox_hand_over_memory(const struct outbox *from, struct outbox *to);
