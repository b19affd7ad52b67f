/* A second reading's steps. A portion of cells is read and judged. If that shows anything to publish, the
 * follower goes first, as the record may simply be new; then the portion must read the same again. */
#include "heat2mqtt/archive/second_reading.h"

#include "judging.h"

#include "heat2mqtt/util/backoff.h"

#include <stdlib.h>

#define PORTION_CELLS 32
/* On a slow link that drops now and then, a shorter portion still gets through. */
#define PORTION_MAX_US (60 * US_PER_SECOND)
#define PORTION_MIN_CELLS 4

enum phase { PHASE_BEGIN_CHECK, PHASE_AWAIT_CHECK, PHASE_READ, PHASE_READ_AGAIN, PHASE_COMMIT, PHASE_DONE };

struct second_reading {
    struct follower *follower;
    struct reread_range *range; /* NULL for the periodic reading */
    enum phase phase;
    struct tally tally;
    struct cell_walk portion, again;

    struct sweep pointers;
    struct backoff backoff;
    uint32_t lost_calls;
    uint32_t checks_before;
    struct reread_watcher watcher;
    uint32_t cells_planned;
};

struct second_reading *second_reading_new(struct follower *follower, const struct bookmark *bookmark,
                                          const struct reread_range *range)
{
    struct second_reading *reading = memory_zeroed(1, sizeof *reading);
    reading->follower = follower;
    reading->range = range ? memory_copy(range, sizeof *range) : NULL;
    reading->tally = (struct tally){.bookmark = *bookmark, .previous = {TIME_UNKNOWN, TIME_UNKNOWN, false}};
    reading->pointers.kind = SWEEP_POINTERS;
    return reading;
}

void second_reading_free(struct second_reading *reading)
{
    if (!reading)
        return;
    walk_restart(&reading->portion, 0, 0);
    walk_restart(&reading->again, 0, 0);
    free(reading->range);
    free(reading);
}

void second_reading_watch(struct second_reading *reading, struct reread_watcher watcher)
{
    reading->watcher = watcher;
}

const struct bookmark *second_reading_bookmark(const struct second_reading *reading)
{
    return &reading->tally.bookmark;
}

const struct reread_counts *second_reading_counts(const struct second_reading *reading)
{
    return &reading->tally.counts;
}

bool reread_left_doubt(const struct reread_counts *counts, struct error *warning)
{
    if (counts->without_room > 0 && counts->unreadable == 0) {
        error_set(warning, STATUS_OK,
                  "%u records that have left the store were not restored, for want of room; raise "
                  "gateway.store_limit_mb",
                  counts->without_room);
        return true;
    }
    error_set(warning, STATUS_OK,
              "%u cells of the archive are corrupt or withheld, and %u records were not compared because the "
              "store no longer knows how they were published",
              counts->unreadable, counts->uncompared);
    return counts->unreadable > 0 || counts->uncompared > 0;
}

static void begin_portion(struct second_reading *reading)
{
    const struct bookmark *bookmark = &reading->tally.bookmark;
    walk_restart(&reading->portion, bookmark->next_cell, bookmark->cells_left);
    walk_restart(&reading->again, bookmark->next_cell, bookmark->cells_left);
    reading->again.wall = reading->portion.wall;
    reading->portion.watcher = reading->watcher.progress ? &reading->watcher : NULL;
    reading->tally.judged = 0;
    reading->phase = PHASE_READ;
}

static enum status begin(struct second_reading *reading, struct error *error)
{
    struct follower *follower = reading->follower;
    struct known_cell anchor;
    if (follower->strategy->plan_walk(follower, &reading->portion, error) != STATUS_OK ||
        follower_look_up(follower, follower->progress.cursor.anchor_print, TIME_UNKNOWN, &anchor, error) !=
            STATUS_OK)
        return error->status;
    reading->tally.bookmark = (struct bookmark){.begun = true,
                                                .next_cell = reading->portion.next,
                                                .cells_left = reading->portion.left,
                                                .horizon = anchor.order};
    reading->cells_planned = reading->portion.left;
    begin_portion(reading);
    return STATUS_OK;
}

/* A check that is under way may have passed the portion's cells already, so a new one follows it. */
static enum status begin_check(struct second_reading *reading, struct error *error)
{
    struct follower *follower = reading->follower;
    if (follower->busy)
        return follower_step(follower, error);
    const enum status status = meter_sweep_step(follower->meter, &reading->pointers, error);
    if (status == STATUS_OK && !reading->pointers.done)
        return STATUS_OK;
    reading->pointers = (struct sweep){.kind = SWEEP_POINTERS};
    if (status != STATUS_OK)
        return status;
    reading->checks_before = follower->checks;
    follower_distrust(follower);
    follower_check(follower);
    reading->phase = PHASE_AWAIT_CHECK;
    return STATUS_OK;
}

/* The follower's owner may make the check's steps too, so the check may have ended or failed in one of those.
 * Its outcome is therefore taken from the follower, and not from the step that is made here. */
static enum status step_check(struct second_reading *reading, struct error *error)
{
    struct follower *follower = reading->follower;
    const enum status status = follower->busy ? follower_step(follower, error) : STATUS_OK;
    if (follower->busy)
        return status;
    if (follower->checks != reading->checks_before)
        return STATUS_OK;
    reading->phase = PHASE_BEGIN_CHECK;
    *error = *follower->failure;
    return error->status;
}

static enum status await_check(struct second_reading *reading, struct error *error)
{
    if (reading->follower->checks == reading->checks_before)
        return step_check(reading, error);
    reading->phase = PHASE_BEGIN_CHECK;
    if (!reading->tally.bookmark.begun)
        return begin(reading, error);
    if (reading->portion.count == 0)
        begin_portion(reading);
    else
        reading->phase = PHASE_READ_AGAIN;
    return STATUS_OK;
}

/* A trial of the rest of the portion. Free its entries afterwards. */
static struct judging begin_judging(const struct second_reading *reading)
{
    return (struct judging){.portion = &reading->portion,
                            .range = reading->range,
                            .entries = entries_begin(reading->follower),
                            .tally = reading->tally,
                            .cursor = reading->follower->progress.cursor};
}

/* Once every cell from before the backfill has a fingerprint, none can be taken for a new record. */
static enum status finish(struct second_reading *reading, struct error *error)
{
    struct follower *follower = reading->follower;
    struct cursor cursor = follower->progress.cursor;
    const struct tally *tally = &reading->tally;
    const bool is_complete = tally->counts.unreadable == 0 && !tally->has_blank_past && cursor.anchored;
    if (cursor.past != PAST_NONE && is_complete) {
        struct entries none = entries_begin(follower);
        cursor.past = PAST_NONE;
        if (entries_commit(&none, &cursor, error) != STATUS_OK)
            return error->status;
        follower->progress.cursor = cursor;
    }
    reading->phase = PHASE_DONE;
    return STATUS_OK;
}

static enum status end_portion(struct second_reading *reading, struct error *error)
{
    const struct cell_walk *portion = &reading->portion;
    struct bookmark *bookmark = &reading->tally.bookmark;
    const bool held_back = judging_cell_count(reading->follower, portion) < portion->count;
    if (portion->left == 0)
        return finish(reading, error);
    bookmark->next_cell = held_back ? portion->cells[portion->count - 1].place : portion->next;
    bookmark->cells_left = portion->left + held_back;
    begin_portion(reading);
    return STATUS_OK;
}

static enum status read_portion(struct second_reading *reading, struct error *error)
{
    struct follower *follower = reading->follower;
    struct cell_walk *portion = &reading->portion;
    const bool is_slow = clock_now_us() - portion->began_us >= PORTION_MAX_US;
    if (portion->watcher && follower_archive(follower)->access != ACCESS_STREAM)
        portion->watcher->progress(portion->watcher->context, reading->cells_planned - portion->left,
                                   reading->cells_planned);
    if (portion->left > 0 && portion->count < (is_slow ? PORTION_MIN_CELLS : PORTION_CELLS))
        return follower->strategy->read_on(follower, portion, error);

    struct judging trial = begin_judging(reading);
    const enum status status = judging_run(&trial, 1, error);
    const bool has_news = trial.entries.count > 0;
    entries_free(&trial.entries);
    if (status == STATUS_OK && has_news)
        reading->phase = PHASE_BEGIN_CHECK;
    if (status != STATUS_OK || has_news)
        return status;
    reading->tally = trial.tally;
    return end_portion(reading, error);
}

/* A record that nobody has seen before may be damage that a weak checksum let through. */
static enum status read_again(struct second_reading *reading, struct error *error)
{
    struct follower *follower = reading->follower;
    struct cell_walk *again = &reading->again;
    struct judging trial = begin_judging(reading);
    const enum status status = again->count == 0 ? judging_run(&trial, SIZE_MAX, error) : STATUS_OK;
    const bool is_needed = again->count > 0 || trial.tally.counts.late > reading->tally.counts.late;
    entries_free(&trial.entries);
    if (status != STATUS_OK)
        return status;
    if (is_needed && again->left > reading->portion.left && again->count < reading->portion.count)
        return follower->strategy->read_on(follower, again, error);
    reading->phase = PHASE_COMMIT;
    return STATUS_OK;
}

static enum status commit(struct second_reading *reading, struct error *error)
{
    struct follower *follower = reading->follower;
    struct month_closing billing = {0};
    if (follower->busy)
        return follower_step(follower, error);
    follower->generation = follower->meter->generation;
    enum status status = follower_confirm_meter(follower, true, error);
    if (status == STATUS_OK)
        status =
            tiling_read_billing(follower->meter, follower_archive(follower), TIME_UNKNOWN, &billing, error);
    const size_t batch_max = follower->sink.batch_max;
    const size_t most = batch_max > 0 && batch_max < BATCH_MAX_CELLS ? batch_max : BATCH_MAX_CELLS;
    while (status == STATUS_OK && reading->tally.judged < judging_cell_count(follower, &reading->portion)) {
        struct judging judging = begin_judging(reading);
        judging.again = &reading->again;
        judging.entries.billing = billing;
        status = judging_run(&judging, most, error);
        if (status == STATUS_OK && judging.entries.count > 0)
            status = entries_commit(&judging.entries, &judging.cursor, error);
        entries_free(&judging.entries);
        if (status == STATUS_OK) {
            reading->tally = judging.tally;
            follower->progress.cursor = judging.cursor;
        }
    }
    return status == STATUS_OK ? end_portion(reading, error) : status;
}

static enum status step(struct second_reading *reading, struct error *error)
{
    static enum status (*const phases[])(struct second_reading *,
                                         struct error *) = {[PHASE_BEGIN_CHECK] = begin_check,
                                                            [PHASE_AWAIT_CHECK] = await_check,
                                                            [PHASE_READ] = read_portion,
                                                            [PHASE_READ_AGAIN] = read_again,
                                                            [PHASE_COMMIT] = commit};
    const struct peer *peer = &reading->follower->meter->peer;
    const struct peer before = *peer;
    const enum status status =
        reading->phase == PHASE_DONE ? STATUS_OK : phases[reading->phase](reading, error);
    return count_lost_calls(&reading->lost_calls, &before, peer, status, error);
}

enum reading_state second_reading_advance(struct second_reading *reading, const struct patience *patience,
                                          int64_t *pause_us, struct error *error)
{
    const uint32_t left = reading->tally.bookmark.cells_left;
    const enum status status = step(reading, error);
    if (reading->tally.bookmark.cells_left != left)
        reading->backoff = (struct backoff){0};
    *pause_us = status == STATUS_OK ? 0 : patience->first_pause_us;
    if (status != STATUS_OK && !(patience->excused & 1U << status))
        *pause_us = backoff_fail(&reading->backoff, patience->first_pause_us, patience->longest_pause_us);
    error->status = status;
    if (reading->backoff.failures >= patience->failures)
        return READING_GIVEN_UP;
    return reading->phase == PHASE_DONE ? READING_DONE : READING_GOES_ON;
}
