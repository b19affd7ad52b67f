/* Turns cells into records and events, and commits them together with the cursor. */
#include "entries.h"

#include <stdlib.h>

struct pending_batch {
    struct entries entries;
    struct progress progress;
    const struct cell *end; /* of all the cells at hand, of which this commit may take only a part */
    bool ends_archive;
};

static int64_t known(int64_t utc)
{
    return utc ? utc : TIME_UNKNOWN;
}

/* A record of a clock that fell to 1970 may end at the very second 0. */
static int64_t covered_until(const struct cursor *cursor)
{
    return cursor->covered_utc || cursor->covered_wall ? cursor->covered_utc : TIME_UNKNOWN;
}

void batch_note_loss(struct follower *follower, const struct loss *loss)
{
    struct progress *progress = &follower->progress;
    if (!progress->cursor.anchored)
        return;
    const struct loss earlier = progress->loss;
    progress->loss = *loss;
    progress->loss.open = true;
    progress->loss.anchor_utc = earlier.open ? earlier.anchor_utc : known(progress->cursor.anchor_utc);
    progress->loss.covered_utc = earlier.open ? earlier.covered_utc : covered_until(&progress->cursor);
    progress->cursor.interrupted = true;
}

void batch_survey(struct follower *follower, const struct cell *cells, size_t count)
{
    if (!follower->progress.backfill.is_open)
        return;
    int64_t *walls = memory_zeroed(count, sizeof *walls);
    size_t stamped = 0;
    for (size_t i = 0; i < count; i++) {
        if (cells[i].state == RECORD_VALID)
            walls[stamped++] = cells[i].wall;
    }
    backfill_weigh_clocks(&follower->progress.backfill, walls, stamped);
    free(walls);
}

/* The event is remembered as a cell is, by a fingerprint that is made from the anchor's. */
static uint64_t set_back_print(const struct follower *follower)
{
    return ~follower->progress.cursor.anchor_print | 1;
}

bool batch_has_reported_set_back(const struct follower *follower)
{
    return follower_has_seen(follower, &(struct cell){.print = set_back_print(follower)});
}

enum status batch_report_set_back(struct follower *follower, int64_t wall, struct error *error)
{
    const struct cursor *cursor = &follower->progress.cursor;
    if (batch_has_reported_set_back(follower))
        return STATUS_OK;
    if (follower_confirm_meter(follower, true, error) != STATUS_OK)
        return error->status;
    struct entries entries = entries_begin(follower);
    const int64_t utc = zone_to_utc(entries.zone, wall, TIME_UNKNOWN);
    entries_add_set_back(&entries, (struct utc_range){covered_until(cursor), utc}, set_back_print(follower));
    const enum status status = entries_commit(&entries, cursor, error);
    entries_free(&entries);
    return status;
}

/* `utc` and `start` are the first new record's, or TIME_UNKNOWN when there is none. */
static void settle_loss(struct pending_batch *pending, int64_t utc, int64_t start)
{
    struct entries *entries = &pending->entries;
    const struct loss loss = pending->progress.loss;
    const struct utc_range span = {loss.covered_utc, start};
    const bool later = utc != TIME_UNKNOWN && utc > loss.anchor_utc;
    const bool hole_in_time = later && tiling_is_hole(entries->archive, span);
    pending->progress.loss.open = false;

    if (loss.found_seen) {
        if (utc == TIME_UNKNOWN ? !loss.anchor_within : !later)
            entries_add_reset(entries, span, true);
    } else if (!loss.archive_is_full) {
        entries_add_reset(entries, span, false);
        /* A stream does not say how much it can hold, so this may as well have been a lap. */
        if (hole_in_time && entries->archive->access == ACCESS_STREAM)
            entries_add_gap(entries, span, false);
    } else if (entries->archive->period != PERIOD_NONE ? hole_in_time || !later : !loss.adjoins) {
        entries_add_gap(entries, span, hole_in_time);
    }
}

/* Time may be missing although no anchor was lost, as when the meter was off. So each new record is compared
 * with the end of the one before, and the time between them is reported unless an event has just named it. */
static void report_hole(struct pending_batch *pending, int64_t start)
{
    struct entries *entries = &pending->entries;
    const struct cursor *cursor = &pending->progress.cursor;
    const struct utc_range span = {covered_until(cursor), start};
    if (span.from == TIME_UNKNOWN || (entries->named.from == span.from && entries->named.to == span.to))
        return;
    /* The dates that were asked for on the way to a clock that was set back never had a record. */
    if (entries->archive->access == ACCESS_BY_DATE && span.to < span.from)
        return;
    /* An archive that is read by date has an empty cell for the hour that spring leaves out. */
    const bool tiles = entries->archive->period != PERIOD_NONE && span.from == span.to;
    if ((cursor->blanks > 0 && !tiles) || (cursor->seq > 0 && tiling_is_hole(entries->archive, span)))
        entries_add_missing(entries, span, cursor->blanks);
}

static struct predecessor last_taken(const struct cursor *cursor, bool is_adjacent)
{
    return (struct predecessor){known(cursor->anchor_utc), covered_until(cursor), is_adjacent};
}

static void take_valid(struct pending_batch *pending, const struct cell *cell, bool is_seen, bool is_left_out)
{
    struct entries *entries = &pending->entries;
    struct cursor *cursor = &pending->progress.cursor;
    struct utc_range interval;
    struct record record =
        entries_place(entries, cell, pending->end, last_taken(cursor, !cursor->interrupted), &interval);
    if (is_left_out) {
        entries_add_passed(entries, cell->print, USE_BACKFILL_EDGE);
    } else if (!is_seen) {
        if (pending->progress.loss.open) {
            cursor->blanks = 0;
            settle_loss(pending, record.utc, interval.from);
        }
        report_hole(pending, interval.from);
        record.seq = ++cursor->seq;
        entries_add_record(entries, ENTRY_RECORD, &record, USE_PUBLISHED);
    }
    cursor->anchor_utc = record.utc;
    cursor->covered_utc = interval.to;
    cursor->covered_wall = zone_to_wall(entries->zone, interval.to);
    cursor->blanks = 0;
    cursor->interrupted = false;
}

static void report_corrupt(struct pending_batch *pending, const struct cell *cell)
{
    struct entries *entries = &pending->entries;
    const struct predecessor previous = last_taken(&pending->progress.cursor, false);
    const struct cell *next = valid_successor(cell, pending->end);
    struct utc_range following = {TIME_UNKNOWN, TIME_UNKNOWN};
    if (next)
        entries_place(entries, next, pending->end, previous, &following);
    entries_add_corrupt(entries, (struct utc_range){previous.end, following.from}, cell, previous.utc);
}

/* A cell without bytes is asked for again at each check, until a later one becomes the anchor. */
static bool is_passed(const struct pending_batch *pending, const struct cell *cell)
{
    while (cell < pending->end && cell->state == RECORD_ERASED)
        cell++;
    return cell < pending->end;
}

/* The backfill's first cells may give a record later, so the second reading must know them by their place. */
static void mark_backfill(struct pending_batch *pending, const struct cell *cell)
{
    struct entries *entries = &pending->entries;
    const enum archive_access access = entries->archive->access;
    const struct cell place = {.print = follower_place_print(entries->follower, cell->place)};
    if (pending->progress.backfill.is_open && pending->progress.cursor.past == PAST_LEFT_OUT &&
        (access == ACCESS_RING || access == ACCESS_BY_DATE) && !follower_has_seen(entries->follower, &place))
        entries_add_passed(entries, place.print, USE_UNUSABLE);
}

/* When the anchor's cell has gone bad, the search goes back to an older record, which moves the covered time
 * back too. The anchor was published, so its time is put back here and is not reported as a hole. */
static void keep_covered(struct pending_batch *pending)
{
    const struct loss *loss = &pending->progress.loss;
    struct cursor *cursor = &pending->progress.cursor;
    if (!loss->open || !loss->found_seen || !loss->anchor_within || loss->anchor_utc == TIME_UNKNOWN)
        return;
    cursor->anchor_utc = loss->anchor_utc;
    cursor->covered_utc = loss->covered_utc;
    cursor->covered_wall = zone_to_wall(pending->entries.zone, loss->covered_utc);
}

static void take_cell(struct pending_batch *pending, const struct cell *cell)
{
    struct entries *entries = &pending->entries;
    struct progress *progress = &pending->progress;
    struct cursor *cursor = &progress->cursor;
    const bool is_valid = cell->state == RECORD_VALID;
    const uint32_t age = entries->follower->unread + (uint32_t)(pending->end - cell - 1);
    const bool is_left_out =
        backfill_leaves_out(&progress->backfill, age, is_valid ? cell->wall : TIME_UNKNOWN);
    if (!is_valid && !is_left_out) {
        mark_backfill(pending, cell);
        keep_covered(pending);
    }
    if (cell->state == RECORD_ERASED) {
        if (cell->refusal != STATUS_OK && !is_left_out && is_passed(pending, cell)) {
            entries_add_withheld(entries, covered_until(cursor), cell);
            cursor->interrupted = true;
        }
        progress->erased_run++;
        return;
    }
    cursor->blanks += (cursor->anchored ? progress->erased_run : 0) + (cell->state == RECORD_NO_DATA);
    /* A day or month that a new billing time has made longer may leave a date without a record. */
    cursor->interrupted |=
        !is_valid || (progress->erased_run > 0 && entries->archive->access != ACCESS_BY_DATE);
    progress->erased_run = 0;

    const bool is_seen = follower_has_seen(entries->follower, cell);
    progress->loss.found_seen |= is_seen;
    if (is_valid)
        take_valid(pending, cell, is_seen, is_left_out && !is_seen);
    else if (!is_seen && cell->state == RECORD_CORRUPT && !is_left_out)
        report_corrupt(pending, cell);
    else if (!is_seen)
        entries_add_passed(entries, cell->print, is_left_out ? USE_BACKFILL_EDGE : USE_UNUSABLE);
    cursor->anchored = true;
    cursor->anchor_cell = cell->place;
    cursor->anchor_print = cell->print;
}

static void end_archive(struct pending_batch *pending, const struct cursor *before)
{
    struct progress *progress = &pending->progress;
    if (progress->loss.open) {
        progress->cursor.anchored =
            progress->loss.found_seen || progress->cursor.anchor_print != before->anchor_print;
        settle_loss(pending, TIME_UNKNOWN, TIME_UNKNOWN);
    }
    progress->erased_run = 0;
    progress->backfill.is_open = false;
}

/* `pending` is a copy, so each part begins without entries. */
static enum status commit_part(struct pending_batch pending, const struct cell *cells, size_t count,
                               struct error *error)
{
    struct follower *follower = pending.entries.follower;
    const struct cursor before = follower->progress.cursor;
    struct cursor *cursor = &pending.progress.cursor;
    pending.progress = follower->progress;
    for (size_t i = 0; i < count; i++)
        take_cell(&pending, &cells[i]);
    /* When all cells that were read are erased, none marks the backfill's edge. A restart would then take the
     * older records for new ones, so the cursor stays that of a first run. */
    const bool lacks_edge =
        pending.progress.backfill.is_open && cursor->past == PAST_LEFT_OUT && !cursor->anchored;
    if (pending.ends_archive && cells + count == pending.end && !lacks_edge)
        end_archive(&pending, &before);
    if (!lacks_edge)
        cursor->meter_print = meter_print(follower->meter);

    enum status status = STATUS_OK;
    if (pending.entries.count > 0 || cursor->anchor_print != before.anchor_print ||
        cursor->meter_print != before.meter_print)
        status = entries_commit(&pending.entries, cursor, error);
    if (status == STATUS_OK)
        follower->progress = pending.progress;
    entries_free(&pending.entries);
    return status;
}

enum status batch_commit(struct follower *follower, const struct cell *cells, size_t count,
                         enum batch_end end, struct error *error)
{
    const struct cell *end_of_cells = count > 0 ? cells + count : cells;
    const bool ends_archive = end == BATCH_ENDS_ARCHIVE;
    count -= end == BATCH_BUT_LAST;
    const bool has_newest = ends_archive && count > 0 && cells[count - 1].state == RECORD_VALID;
    struct month_closing billing = {0};
    if (count > 0 &&
        tiling_read_billing(follower->meter, follower_archive(follower),
                            has_newest ? cells[count - 1].wall : TIME_UNKNOWN, &billing, error) != STATUS_OK)
        return error->status;
    struct pending_batch pending = {
        .entries = entries_begin(follower), .end = end_of_cells, .ends_archive = ends_archive};
    pending.entries.billing = billing;
    enum status status = STATUS_OK;
    const size_t most = follower->sink.batch_max;
    for (; status == STATUS_OK && most > 0 && count > most; cells += most, count -= most)
        status = commit_part(pending, cells, most, error);
    return status == STATUS_OK ? commit_part(pending, cells, count, error) : status;
}
