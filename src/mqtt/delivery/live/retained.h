/* Finds out, on a new connection, which retained topics the broker still has.
 * It reads back one `state`. If that is a reading of this run, the broker's retained messages are no older
 * than it, so they include all that was sent before it and acknowledged, unless someone has deleted one. */
#pragma once

#include "../sending/sender.h"
#include "views.h"

struct retained {
    struct views *views;
    struct sender *sender;
    uint64_t jobs;
    const struct live_view *sample; /* whose reading is awaited, or NULL */
    struct buffer topic;
    int64_t deadline_us;
    uint64_t proven; /* the number of the reading that came back, or 0 */
};

/* Gives the job its number. */
void retained_note_start(struct retained *retained, struct live_view *view, struct delivery_job *job);
void retained_note_delivery(struct live_view *view, const struct delivery_job *job);

/* Watches for deletions, and sets `sample` unless there is nothing to ask about. */
void retained_connected(struct retained *retained);
/* Returns whether the message belongs to a check. */
bool retained_take(struct retained *retained, const struct incoming *incoming);
/* True once, when the check has ended. */
bool retained_end_check(struct retained *retained);
/* The kinds that need not be sent again, by the last check. */
unsigned retained_kinds(const struct retained *retained, const struct live_view *view);
