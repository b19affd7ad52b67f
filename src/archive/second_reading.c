/* The second reading. A portion of cells is read and looked up. If that shows anything to publish, the
 * follower gets its turn first, as the record may simply be new; then the portion must read the same again.
 */
#include "heat2mqtt/archive/second_reading.h"

#include "entries.h"

#include "heat2mqtt/util/clock.h"

#include <stdlib.h>

/* On a slow link that drops now and then, a shorter portion still gets through. */
#define PORTION_MAX_US (60 * US_PER_SECOND)
#define PORTION_MIN_CELLS 4

enum phase { PHASE_CATCH_UP, PHASE_READ, PHASE_READ_AGAIN, PHASE_COMMIT, PHASE_DONE };

/* All that a failed commit must leave as it was. */
struct tally {
    struct bookmark bookmark;
    struct reread_counts counts;
    int64_t previous_utc, previous_end; /* of the last record, or TIME_UNKNOWN */
    bool follows_directly;
    bool has_blank_past; /* a cell among those before the window gave no record, and may yet */
    size_t judged;       /* of the portion's cells */
};

struct second_reading {
    struct follower *follower;
    struct reread_range range;
    bool has_range;
    enum phase phase;
    struct tally tally;
    struct portion portion, again;
    int64_t portion_began_us;
    struct sweep pointers;
    bool check_begun;
    uint32_t checks_before;
    struct reread_watcher watcher;
    uint32_t cells_planned;
};

struct second_reading *second_reading_new(struct follower *follower, const struct bookmark *bookmark,
                                          const struct reread_range *range)
{
    struct second_reading *reading = memory_zeroed(1, sizeof *reading);
    reading->follower = follower;
    reading->has_range = range != NULL;
    if (range)
        reading->range = *range;
    reading->tally =
        (struct tally){.bookmark = *bookmark, .previous_utc = TIME_UNKNOWN, .previous_end = TIME_UNKNOWN};
    reading->pointers.kind = SWEEP_POINTERS;
    return reading;
}

static void restart_portion(struct portion *portion, const struct bookmark *bookmark)
{
    free(portion->cells);
    buffer_free(&portion->bytes);
    *portion = (struct portion){.next_cell = bookmark->next_cell, .cells_left = bookmark->cells_left};
}

void second_reading_free(struct second_reading *reading)
{
    if (!reading)
        return;
    restart_portion(&reading->portion, &reading->tally.bookmark);
    restart_portion(&reading->again, &reading->tally.bookmark);
    free(reading);
}

void second_reading_watch(struct second_reading *reading, struct reread_watcher watcher)
{
    reading->watcher = watcher;
}

bool second_reading_is_done(const struct second_reading *reading)
{
    return reading->phase == PHASE_DONE;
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
    error_set(warning, STATUS_OK,
              "%u cells of the archive are corrupt or withheld, and %u records were not compared because the "
              "store no longer knows how they were published",
              counts->unreadable, counts->uncompared);
    return counts->unreadable > 0 || counts->uncompared > 0;
}

static enum status look_up(const struct follower *follower, uint64_t print, struct known_cell *known,
                           struct error *error)
{
    return follower->sink.look_up(follower->sink.context, follower_archive(follower)->name, print, known,
                                  error);
}

static void begin_portion(struct second_reading *reading)
{
    restart_portion(&reading->portion, &reading->tally.bookmark);
    restart_portion(&reading->again, &reading->tally.bookmark);
    reading->portion.watcher = reading->watcher.progress ? &reading->watcher : NULL;
    reading->tally.judged = 0;
    reading->portion_began_us = clock_now_us();
    reading->phase = PHASE_READ;
}

static enum status begin(struct second_reading *reading, struct error *error)
{
    struct follower *follower = reading->follower;
    struct known_cell anchor;
    if (follower->strategy->plan_portions(follower, &reading->portion, error) != STATUS_OK ||
        look_up(follower, follower->progress.cursor.anchor_print, &anchor, error) != STATUS_OK)
        return error->status;
    reading->tally.bookmark = (struct bookmark){.begun = true,
                                                .next_cell = reading->portion.next_cell,
                                                .cells_left = reading->portion.cells_left,
                                                .horizon = anchor.order};
    reading->cells_planned = reading->portion.cells_left;
    begin_portion(reading);
    return STATUS_OK;
}

/* Runs a whole check that begins after this phase did. The follower's owner may make its steps too. */
static enum status catch_up(struct second_reading *reading, struct error *error)
{
    struct follower *follower = reading->follower;
    if (follower->busy) {
        const enum status status = follower_step(follower, error);
        if (follower->checks != reading->checks_before)
            return STATUS_OK;
        reading->check_begun &= status == STATUS_OK;
        return status;
    }
    if (reading->check_begun) {
        reading->check_begun = false;
        if (follower->checks == reading->checks_before) {
            *error = *follower->failure;
            return error->status;
        }
        if (!reading->tally.bookmark.begun)
            return begin(reading, error);
        if (reading->portion.count == 0)
            begin_portion(reading);
        else
            reading->phase = PHASE_READ_AGAIN;
        return STATUS_OK;
    }
    const enum status status = meter_sweep_step(follower->meter, &reading->pointers, error);
    if (status == STATUS_OK && !reading->pointers.done)
        return STATUS_OK;
    reading->pointers = (struct sweep){.kind = SWEEP_POINTERS};
    reading->check_begun = status == STATUS_OK;
    reading->checks_before = follower->checks;
    if (status == STATUS_OK) {
        follower_distrust(follower);
        follower_check(follower);
    }
    return status;
}

static bool is_before_window(const struct second_reading *reading, const struct tally *tally)
{
    return reading->follower->progress.cursor.past != PAST_NONE && !tally->bookmark.is_in_window;
}

/* The window begins at the oldest cell that the follower has dealt with. Newer cells do not count: they may
 * have overwritten the oldest ones since this reading began. */
static void note_window(struct tally *tally, const struct known_cell *known)
{
    tally->bookmark.is_in_window |= known->order > 0 && known->order <= tally->bookmark.horizon &&
                                    known->fate != FATE_OLD && known->fate != FATE_ASKED_FOR &&
                                    known->fate != FATE_UNSENT;
}

/* A shift counts from the archive's period, which may have been another then: only the bounds matter. */
static bool is_unchanged(struct entries *entries, const struct record *record, const struct edition *edition)
{
    return entries_match(entries, record, record->shift - edition->shift, edition->digest);
}

static void revise(struct entries *entries, struct tally *tally, struct record *record,
                   const struct known_cell *known, bool shift_is_certain)
{
    const struct edition *edition = &known->edition;
    tally->counts.uncompared += edition->seq == 0;
    if (!shift_is_certain)
        record->shift = edition->shift;
    if (edition->seq == 0 || is_unchanged(entries, record, edition))
        return;
    record->seq = edition->seq;
    record->revision = edition->revision + 1;
    entries_add_record(entries, record, known->fate);
    tally->counts.revised++;
}

/* One commit's worth of judging. */
struct judging {
    const struct second_reading *reading;
    struct entries entries;
    struct tally tally;
    struct cursor cursor;
    struct billing billing;
    size_t records;
};

static enum status note_place(struct judging *judging, const struct cell *cell, struct error *error)
{
    const struct follower *follower = judging->entries.follower;
    struct tally *tally = &judging->tally;
    struct known_cell place;
    if (!is_before_window(judging->reading, tally))
        return STATUS_OK;
    if (look_up(follower, follower_place_print(follower, cell->place), &place, error) != STATUS_OK)
        return error->status;
    tally->bookmark.is_in_window = place.order > 0;
    tally->has_blank_past |= cell->state == RECORD_NO_DATA ||
                             (cell->state == RECORD_ERASED && tally->previous_utc != TIME_UNKNOWN);
    return STATUS_OK;
}

static bool reads_the_same(const struct second_reading *reading, const struct cell *cell)
{
    /* Before the portion has been read again, this is only a trial. */
    if (reading->phase == PHASE_READ)
        return true;
    for (size_t i = 0; i < reading->again.count; i++) {
        if (reading->again.cells[i].print == cell->print)
            return true;
    }
    return false;
}

static void judge_record(struct judging *judging, const struct cell *cell, struct record *record,
                         const struct known_cell *known, bool shift_is_certain)
{
    const struct second_reading *reading = judging->reading;
    struct tally *tally = &judging->tally;
    const bool is_known = known->order > 0;
    const bool is_asked_for =
        reading->has_range && record->utc >= reading->range.from_utc && record->utc <= reading->range.to_utc;
    const bool is_old =
        is_before_window(reading, tally) || known->fate == FATE_OLD || known->fate == FATE_WINDOW_EDGE;
    tally->counts.held += is_asked_for;
    if (is_known && (known->fate == FATE_PUBLISHED || known->fate == FATE_ASKED_FOR)) {
        if (is_asked_for)
            revise(&judging->entries, tally, record, known, shift_is_certain);
    } else if (is_old && !is_asked_for) {
        if (!is_known || known->fate == FATE_UNSENT)
            entries_add_passed(&judging->entries, cell->print, FATE_OLD);
    } else if ((is_asked_for || !reading->has_range) && reads_the_same(reading, cell)) {
        record->seq = ++judging->cursor.seq;
        record->is_late = true;
        const bool marks_edge = known->fate == FATE_WINDOW_EDGE;
        entries_add_record(&judging->entries, record,
                           is_old && !marks_edge ? FATE_ASKED_FOR : FATE_PUBLISHED);
        tally->counts.late++;
    }
}

static enum status judge_cell(struct judging *judging, const struct cell *cell, struct error *error)
{
    const struct portion *portion = &judging->reading->portion;
    const struct entries *entries = &judging->entries;
    struct tally *tally = &judging->tally;
    struct known_cell known = {0};
    if (cell->state != RECORD_ERASED && look_up(entries->follower, cell->print, &known, error) != STATUS_OK)
        return error->status;
    if (note_place(judging, cell, error) != STATUS_OK)
        return error->status;
    note_window(tally, &known);
    tally->counts.unreadable += cell->state == RECORD_CORRUPT || cell->refusal != STATUS_OK;
    if (cell->state == RECORD_VALID) {
        const bool has_next = cell + 1 < portion->cells + portion->count && cell[1].state == RECORD_VALID;
        const struct neighbours neighbours = {tally->previous_end, tally->follows_directly,
                                              has_next ? cell[1].wall : TIME_UNKNOWN, judging->billing,
                                              cell->period};
        struct record record = {.raw = cell->raw, .print = cell->print, .wall = cell->wall};
        record.utc = record_utc(entries->zone, entries->archive, cell->wall, tally->previous_utc);
        record.shift = tiling_shift(entries->zone, entries->archive, record.utc, &neighbours);
        tally->previous_utc = record.utc;
        tally->previous_end = tiling_interval(entries->zone, entries->archive, record.utc, record.shift).to;
        judge_record(judging, cell, &record, &known,
                     cell->period > 0 ||
                         (tiling_needs_next(entries->archive) ? has_next : tally->follows_directly));
    }
    tally->follows_directly = cell->state == RECORD_VALID;
    return STATUS_OK;
}

/* The last cell of a portion may be there only to tell where the one before it ends. */
static size_t cells_to_judge(const struct second_reading *reading)
{
    const struct archive *archive = follower_archive(reading->follower);
    const struct portion *portion = &reading->portion;
    const bool holds_back =
        portion->cells_left > 0 && archive->access == ACCESS_RING && tiling_needs_next(archive);
    return portion->count - holds_back;
}

/* Judges on from tally.judged, until `most` entries are gathered. Free judging->entries afterwards. */
static enum status judge(struct second_reading *reading, struct judging *judging, size_t most,
                         struct error *error)
{
    struct follower *follower = reading->follower;
    judging->reading = reading;
    judging->entries = entries_begin(follower);
    judging->tally = reading->tally;
    judging->cursor = follower->progress.cursor;
    enum status status = STATUS_OK;
    while (status == STATUS_OK && judging->tally.judged < cells_to_judge(reading) &&
           judging->entries.count < most)
        status = judge_cell(judging, &reading->portion.cells[judging->tally.judged++], error);
    return status;
}

/* Once every older cell has a fingerprint, the window needs no more care. */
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
    const struct portion *portion = &reading->portion;
    struct bookmark *bookmark = &reading->tally.bookmark;
    const bool held_back = cells_to_judge(reading) < portion->count;
    if (portion->cells_left == 0)
        return finish(reading, error);
    bookmark->next_cell = held_back ? portion->cells[portion->count - 1].place : portion->next_cell;
    bookmark->cells_left = portion->cells_left + held_back;
    begin_portion(reading);
    return STATUS_OK;
}

static enum status read_portion(struct second_reading *reading, struct error *error)
{
    struct follower *follower = reading->follower;
    struct portion *portion = &reading->portion;
    const bool is_slow = clock_now_us() - reading->portion_began_us >= PORTION_MAX_US;
    if (portion->watcher && follower_archive(follower)->access != ACCESS_STREAM)
        portion->watcher->progress(portion->watcher->context, reading->cells_planned - portion->cells_left,
                                   reading->cells_planned);
    if (portion->cells_left > 0 && portion->count < (is_slow ? PORTION_MIN_CELLS : PORTION_CELLS))
        return follower->strategy->extend_portion(follower, portion, error);

    struct judging trial = {.billing.now = TIME_UNKNOWN};
    const enum status status = judge(reading, &trial, 1, error);
    const bool has_news = trial.entries.count > 0;
    entries_free(&trial.entries);
    if (status != STATUS_OK)
        return status;
    if (has_news) {
        reading->phase = PHASE_CATCH_UP;
        return STATUS_OK;
    }
    reading->tally = trial.tally;
    return end_portion(reading, error);
}

/* Whether the portion, judged as it stands, has a record to publish late. */
static enum status has_late_record(struct second_reading *reading, bool *any, struct error *error)
{
    struct judging trial = {.billing.now = TIME_UNKNOWN};
    reading->phase = PHASE_READ;
    const enum status status = judge(reading, &trial, SIZE_MAX, error);
    reading->phase = PHASE_READ_AGAIN;
    *any = trial.tally.counts.late > reading->tally.counts.late;
    entries_free(&trial.entries);
    return status;
}

/* A record that nobody has seen before may be damage that a weak checksum let through. */
static enum status read_again(struct second_reading *reading, struct error *error)
{
    struct follower *follower = reading->follower;
    struct portion *again = &reading->again;
    bool is_needed = true;
    if (again->count == 0 && has_late_record(reading, &is_needed, error) != STATUS_OK)
        return error->status;
    if (is_needed && again->cells_left > reading->portion.cells_left && again->count < reading->portion.count)
        return follower->strategy->extend_portion(follower, again, error);
    reading->phase = PHASE_COMMIT;
    return STATUS_OK;
}

static enum status commit(struct second_reading *reading, struct error *error)
{
    struct follower *follower = reading->follower;
    struct judging judging = {0};
    if (follower->busy)
        return follower_step(follower, error);
    follower->generation = follower->meter->generation;
    enum status status = follower_confirm_meter(follower, true, error);
    if (status == STATUS_OK)
        status = tiling_read_billing(follower->meter, follower_archive(follower), TIME_UNKNOWN,
                                     &judging.billing, error);
    const bool is_small = follower->batch_max > 0 && follower->batch_max < BATCH_MAX_CELLS;
    while (status == STATUS_OK && reading->tally.judged < cells_to_judge(reading)) {
        status = judge(reading, &judging, is_small ? follower->batch_max : BATCH_MAX_CELLS, error);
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

enum status second_reading_step(struct second_reading *reading, struct error *error)
{
    static enum status (*const phases[])(struct second_reading *,
                                         struct error *) = {[PHASE_CATCH_UP] = catch_up,
                                                            [PHASE_READ] = read_portion,
                                                            [PHASE_READ_AGAIN] = read_again,
                                                            [PHASE_COMMIT] = commit};
    return reading->phase == PHASE_DONE ? STATUS_OK : phases[reading->phase](reading, error);
}
