/* Compares a portion's cells with what the store remembers of them. It reads no meter and commits nothing. */
#include "judging.h"

static bool is_before_backfill(const struct judging *judging)
{
    return judging->cursor.past != PAST_NONE && !judging->tally.bookmark.is_in_backfill;
}

/* The backfill begins at the oldest cell that the follower has dealt with. Newer cells do not count: they may
 * have overwritten the oldest ones since this reading began. */
static void note_backfill(struct tally *tally, const struct known_cell *known)
{
    tally->bookmark.is_in_backfill |= known->order > 0 && known->order <= tally->bookmark.horizon &&
                                      known->use != USE_OLD && known->use != USE_ASKED_FOR &&
                                      known->use != USE_UNSENT;
}

/* A record that was published before. Only one that is asked for may be revised, so one that has left the
 * store and now decodes differently stays out until then. */
static void compare(struct judging *judging, struct record *record, const struct known_cell *known,
                    bool is_asked_for, bool shift_is_certain)
{
    struct entries *entries = &judging->entries;
    struct reread_counts *counts = &judging->tally.counts;
    const struct edition *edition = &known->edition;
    if (!is_asked_for && (judging->range || known->holding != RECORD_WANTED))
        return;
    if (!shift_is_certain)
        record->shift = edition->shift;
    /* A record does not say its unit of heat. Where the meter's settings give it, and not the model file, the
     * one that the meter had when the record was first read is the truer. */
    if (entries->follower->meter->driver->adapt)
        record->energy_unit = digest_energy_unit(edition->digest);
    record->seq = edition->seq;
    record->revision = edition->revision;
    const bool has_changed = edition->digest != 0 && !entries_is_unchanged(entries, record, edition);
    if (has_changed && is_asked_for) {
        record->revision++;
        entries_add_record(entries, ENTRY_RECORD, record, known->use);
        counts->revised++;
    } else if (!has_changed && known->holding == RECORD_WANTED) {
        record->is_late = edition->is_late;
        entries_add_record(entries, ENTRY_RESTORED, record, known->use);
        counts->restored++;
    } else {
        counts->without_room += known->holding == RECORD_UNWANTED;
    }
    counts->uncompared += edition->digest == 0 && known->holding != RECORD_WANTED;
}

/* The first cells of the backfill may have held no record then, so the follower has marked them by their
 * place (see mark_backfill). Reaching such a mark ends the cells from before the backfill. */
static enum status note_place(struct judging *judging, const struct cell *cell, struct error *error)
{
    const struct follower *follower = judging->entries.follower;
    struct tally *tally = &judging->tally;
    struct known_cell place;
    if (!is_before_backfill(judging))
        return STATUS_OK;
    if (follower_look_up(follower, follower_place_print(follower, cell->place), TIME_UNKNOWN, &place,
                         error) != STATUS_OK)
        return error->status;
    tally->bookmark.is_in_backfill = place.order > 0;
    tally->has_blank_past |= cell->state == RECORD_NO_DATA ||
                             (cell->state == RECORD_ERASED && tally->previous.utc != TIME_UNKNOWN);
    return STATUS_OK;
}

static bool reads_the_same(const struct cell_walk *again, uint64_t print)
{
    if (!again)
        return true;
    for (size_t i = 0; i < again->count; i++) {
        if (again->cells[i].print == print)
            return true;
    }
    return false;
}

static void judge_record(struct judging *judging, struct record *record, const struct known_cell *known,
                         bool shift_is_certain)
{
    const struct reread_range *range = judging->range;
    struct tally *tally = &judging->tally;
    const bool is_known = known->order > 0;
    const bool is_asked_for = range && record->utc >= range->from_utc && record->utc <= range->to_utc;
    const bool is_old =
        is_before_backfill(judging) || known->use == USE_OLD || known->use == USE_BACKFILL_EDGE;
    tally->counts.held += is_asked_for;
    if (is_known && (known->use == USE_PUBLISHED || known->use == USE_ASKED_FOR)) {
        compare(judging, record, known, is_asked_for, shift_is_certain);
    } else if (is_old && !is_asked_for) {
        if (!is_known || known->use == USE_UNSENT)
            entries_add_passed(&judging->entries, record->print, USE_OLD);
    } else if ((is_asked_for || !range) && reads_the_same(judging->again, record->print)) {
        record->seq = ++judging->cursor.seq;
        record->is_late = true;
        const bool marks_edge = known->use == USE_BACKFILL_EDGE;
        entries_add_record(&judging->entries, ENTRY_RECORD, record,
                           is_old && !marks_edge ? USE_ASKED_FOR : USE_PUBLISHED);
        tally->counts.late++;
    }
}

/* Whether the neighbours at hand tell a record's length better than those with which it was published. By
 * date, a long day right after the day before may hide a short one, which the meter named only while it was
 * the newest; the record's own hours rule that out. */
static bool is_length_certain(const struct judging *judging, const struct cell *cell, int64_t shift,
                              struct utc_range interval, bool has_next)
{
    const struct archive *archive = judging->entries.archive;
    if (cell->period > 0 || tiling_needs_next(archive))
        return cell->period > 0 || has_next;
    const bool skips_a_date = cell > judging->portion->cells && cell[-1].state == RECORD_ERASED;
    return judging->tally.previous.is_adjacent &&
           (archive->access != ACCESS_BY_DATE || skips_a_date == (shift < 0) ||
            cell->counted_seconds == interval.to - interval.from);
}

static enum status judge_cell(struct judging *judging, const struct cell *cell, struct error *error)
{
    const struct cell *end = judging->portion->cells + judging->portion->count;
    const struct entries *entries = &judging->entries;
    struct tally *tally = &judging->tally;
    struct known_cell known = {0};
    struct record record = {.utc = TIME_UNKNOWN};
    struct utc_range interval = {TIME_UNKNOWN, TIME_UNKNOWN};
    if (cell->state == RECORD_VALID) {
        record = entries_place(entries, cell, end, tally->previous, &interval);
        tally->previous.utc = record.utc;
        tally->previous.end = interval.to;
    }
    if (cell->state != RECORD_ERASED &&
        follower_look_up(entries->follower, cell->print, record.utc, &known, error) != STATUS_OK)
        return error->status;
    if (note_place(judging, cell, error) != STATUS_OK)
        return error->status;
    note_backfill(tally, &known);
    tally->counts.unreadable += cell->state == RECORD_CORRUPT || cell->refusal != STATUS_OK;
    if (cell->state == RECORD_VALID)
        judge_record(
            judging, &record, &known,
            is_length_certain(judging, cell, record.shift, interval, valid_successor(cell, end) != NULL));
    /* By date, a day or month that a new billing time has made longer leaves a date without a record. */
    if (entries->archive->access != ACCESS_BY_DATE || cell->state != RECORD_ERASED ||
        cell->refusal != STATUS_OK)
        tally->previous.is_adjacent = cell->state == RECORD_VALID;
    return STATUS_OK;
}

size_t judging_cell_count(const struct follower *follower, const struct cell_walk *portion)
{
    const struct archive *archive = follower_archive(follower);
    const bool holds_back =
        portion->left > 0 && archive->access != ACCESS_BLIND_RING && tiling_needs_next(archive);
    return portion->count - holds_back;
}

enum status judging_run(struct judging *judging, size_t most, struct error *error)
{
    const size_t cells = judging_cell_count(judging->entries.follower, judging->portion);
    enum status status = STATUS_OK;
    while (status == STATUS_OK && judging->tally.judged < cells && judging->entries.count < most)
        status = judge_cell(judging, &judging->portion->cells[judging->tally.judged++], error);
    return status;
}
