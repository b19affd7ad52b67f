/* What becomes of each reading on one destination: sent, held back by `min_interval`, or saved for `history`.
 */
#pragma once

#include "history.h"
#include "views.h"

struct readings {
    struct views *views;
    const struct sender *sender;
    struct history *history;
    int64_t release_us; /* of the first that is held back; 0 for none */
    uint64_t skipped;
};

/* After the device table has taken a new one. */
void readings_arrive(struct readings *readings, struct live_view *view);
/* Makes due those that have waited long enough. */
void readings_release_due(struct readings *readings);
/* For news that must not wait: the one held back, and the one to come. */
void readings_release_held(struct readings *readings, struct live_view *view);
void readings_let_next_pass(struct live_view *view);
/* Returns whether the reading that is being sent goes to history unless it is acknowledged. */
bool readings_note_start(struct readings *readings, struct live_view *view);
/* The newest goes to history, if it is owed. */
void readings_save_newest(struct readings *readings, struct live_view *view);
