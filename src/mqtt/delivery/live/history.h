/* Readings that missed their turn, on their way into the store. */
#pragma once

#include "../sending/sender.h"

#define HISTORY_BATCH_BYTES ((size_t)128 * 1024)

struct history {
    const struct delivery_scope *scope;
    const struct sender *sender;
    struct queue_entry *first, *last;
    size_t bytes;
    int64_t save_us;
    unsigned saves; /* in this outage */
    bool failing;   /* the store has no room for them */
    uint64_t dropped;
};

void history_add(struct history *history, const char *device, struct shared_payload *reading);
/* Saves the batch if it is due, or at once with `now`. */
void history_save(struct history *history, bool now);
/* There must be one. The caller frees it. */
struct queue_entry *history_take_oldest(struct history *history);
void history_free(struct history *history);
