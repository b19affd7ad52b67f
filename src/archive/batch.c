/* Turns cells into records and events, and commits them together with the cursor. */
#include "following.h"

#include "heat2mqtt/archive/record.h"
#include "heat2mqtt/meters/payload.h"
#include "heat2mqtt/util/json.h"

#include <stdlib.h>

struct intake {
    struct follower *follower;
    const struct archive *archive;
    const struct zone *zone;
    struct progress progress;
    struct archive_entry *entries;
    size_t count;
    struct buffer text;
    struct arena payloads;
};

static int64_t anchor_utc(const struct cursor *cursor)
{
    return cursor->anchor_utc ? cursor->anchor_utc : TIME_UNKNOWN;
}

void intake_note_loss(struct follower *follower, const struct loss *loss)
{
    struct progress *progress = &follower->progress;
    if (!progress->cursor.anchored)
        return;
    const int64_t utc = progress->loss.open ? progress->loss.anchor_utc : anchor_utc(&progress->cursor);
    progress->loss = *loss;
    progress->loss.open = true;
    progress->loss.anchor_utc = utc;
}

/* The payload is what stands in intake->text. */
static struct archive_entry *add_entry(struct intake *intake, enum entry_kind kind, uint64_t print)
{
    intake->entries = memory_resize(intake->entries, intake->count + 1, sizeof *intake->entries);
    struct archive_entry *entry = &intake->entries[intake->count++];
    *entry = (struct archive_entry){.kind = kind, .print = print};
    if (kind != ENTRY_PASSED)
        entry->payload = arena_string(&intake->payloads, buffer_string(&intake->text));
    buffer_clear(&intake->text);
    return entry;
}

static void open_event(struct intake *intake, const char *type, const char *message)
{
    payload_event_open(&intake->text, intake->zone, type, message);
    json_string(&intake->text, "archive", intake->archive->name);
}

static void close_event(struct intake *intake, uint64_t print)
{
    json_close(&intake->text);
    add_entry(intake, ENTRY_EVENT, print);
}

/* The time between two records that neither covers; either may be TIME_UNKNOWN. */
struct span {
    int64_t from, to;
};

static struct span span_between(const struct intake *intake, int64_t before_utc, int64_t after_utc)
{
    struct span span = {TIME_UNKNOWN, TIME_UNKNOWN};
    int64_t other_bound = 0;
    if (before_utc != TIME_UNKNOWN)
        record_interval(intake->zone, intake->archive, before_utc, &other_bound, &span.from);
    if (after_utc != TIME_UNKNOWN)
        record_interval(intake->zone, intake->archive, after_utc, &span.to, &other_bound);
    return span;
}

static void write_span(struct intake *intake, struct span span)
{
    json_time(&intake->text, "from", intake->zone, span.from);
    json_time(&intake->text, "to", intake->zone, span.to);
}

static void report_gap(struct intake *intake, struct span span, bool certain)
{
    open_event(intake, "archive_gap",
               certain ? "the meter overwrote records before they could be read"
                       : "the meter overwrote the last record that was read, and perhaps unread ones");
    write_span(intake, span);
    json_bool(&intake->text, "certain", certain);
    close_event(intake, 0);
}

static void report_reset(struct intake *intake, struct span span, bool partial)
{
    open_event(intake, "archive_reset",
               partial ? "the meter erased its newest records, as it may when its clock is set back"
                       : "the meter's archive was erased");
    write_span(intake, span);
    json_bool(&intake->text, "partial", partial);
    close_event(intake, 0);
}

/* `utc` is the first new record's stamp, or TIME_UNKNOWN when there is none. */
static void settle_loss(struct intake *intake, int64_t utc)
{
    const struct loss loss = intake->progress.loss;
    const struct span span = span_between(intake, loss.anchor_utc, utc);
    const bool later = utc != TIME_UNKNOWN && utc > loss.anchor_utc;
    const bool has_period = intake->archive->period != PERIOD_NONE;
    const bool hole_in_time = has_period && later && span.to > span.from;
    intake->progress.loss.open = false;

    if (loss.found_seen) {
        if (utc == TIME_UNKNOWN ? !loss.anchor_within : !later)
            report_reset(intake, span, true);
    } else if (!loss.archive_is_full) {
        report_reset(intake, span, false);
        /* A stream does not say how much it can hold, so this may as well have been a lap. */
        if (hole_in_time && intake->archive->access == ACCESS_STREAM)
            report_gap(intake, span, true);
    } else if (has_period ? hole_in_time || !later : !loss.adjoins) {
        report_gap(intake, span, hole_in_time);
    }
}

static void report_blanks(struct intake *intake, int64_t previous_utc, int64_t utc)
{
    open_event(intake, "record_missing", "the meter holds no data in these cells");
    write_span(intake, span_between(intake, previous_utc, utc));
    json_integer(&intake->text, "count", intake->progress.blank_run);
    close_event(intake, 0);
}

static void report_corrupt(struct intake *intake, const struct cell *cell)
{
    open_event(intake, "record_corrupt", "a record has a bad checksum or an impossible date, and was passed");
    json_integer(&intake->text, "cell", cell->place);
    json_time(&intake->text, "after", intake->zone, anchor_utc(&intake->progress.cursor));
    struct buffer hex = {0};
    for (size_t i = 0; i < intake->archive->record_size; i++)
        buffer_format(&hex, "%02X", cell->raw[i]);
    json_string(&intake->text, "raw", buffer_string(&hex));
    buffer_free(&hex);
    close_event(intake, cell->print);
}

static void take_record(struct intake *intake, const struct cell *cell, int64_t previous_utc, int64_t utc)
{
    struct progress *progress = &intake->progress;
    if (progress->loss.open)
        settle_loss(intake, utc);
    else if (progress->blank_run > 0 && progress->cursor.anchored && previous_utc != TIME_UNKNOWN)
        report_blanks(intake, previous_utc, utc);
    progress->floor = TIME_UNKNOWN;

    const struct record record = {cell->raw, cell->print, ++progress->cursor.seq, cell->wall, utc};
    record_payload(&intake->text, intake->follower->meter, intake->archive, &record);
    struct archive_entry *entry = add_entry(intake, ENTRY_RECORD, cell->print);
    entry->utc = utc;
    entry->raw = cell->raw;
    entry->raw_size = intake->archive->record_size;
}

static void take_cell(struct intake *intake, const struct cell *cell)
{
    struct progress *progress = &intake->progress;
    struct cursor *cursor = &progress->cursor;
    if (cell->state == RECORD_ERASED) {
        progress->blank_run++;
        return;
    }
    const bool is_valid = cell->state == RECORD_VALID;
    const int64_t previous_utc = anchor_utc(cursor);
    const int64_t utc = is_valid ? record_utc(intake->zone, intake->archive, cell->wall, previous_utc) : 0;
    if (follower_has_seen(intake->follower, cell))
        progress->loss.found_seen = true;
    else if (cell->state == RECORD_CORRUPT)
        report_corrupt(intake, cell);
    else if (is_valid && cell->wall >= progress->floor)
        take_record(intake, cell, previous_utc, utc);
    else
        add_entry(intake, ENTRY_PASSED, cell->print);

    progress->blank_run = is_valid ? 0 : progress->blank_run + (cell->state == RECORD_NO_DATA);
    cursor->anchored = true;
    cursor->anchor_cell = cell->place;
    cursor->anchor_print = cell->print;
    if (is_valid)
        cursor->anchor_utc = utc;
}

static enum status commit_part(struct follower *follower, const struct cell *cells, size_t count, bool last,
                               struct error *error)
{
    const struct cursor before = follower->progress.cursor;
    struct intake intake = {.follower = follower,
                            .archive = follower_archive(follower),
                            .zone = follower->meter->options->zone,
                            .progress = follower->progress};
    struct cursor *cursor = &intake.progress.cursor;
    for (size_t i = 0; i < count; i++)
        take_cell(&intake, &cells[i]);
    if (last && intake.progress.loss.open) {
        cursor->anchored = intake.progress.loss.found_seen || cursor->anchor_print != before.anchor_print;
        settle_loss(&intake, TIME_UNKNOWN);
    }
    if (last) {
        intake.progress.blank_run = 0;
        intake.progress.floor = TIME_UNKNOWN;
    }
    cursor->meter_print = meter_print(follower->meter);

    enum status status = STATUS_OK;
    if (intake.count > 0 || cursor->anchor_print != before.anchor_print ||
        cursor->meter_print != before.meter_print) {
        const uint32_t cells_held =
            follower->cells > intake.archive->cells ? follower->cells : intake.archive->cells;
        const struct archive_batch batch = {intake.archive->name, intake.entries, intake.count, *cursor,
                                            2 * cells_held + BATCH_MAX_CELLS};
        status = follower->sink.commit(follower->sink.context, &batch, error);
    }
    if (status == STATUS_OK)
        follower->progress = intake.progress;
    free(intake.entries);
    buffer_free(&intake.text);
    arena_free(&intake.payloads);
    return status;
}

enum status intake_commit(struct follower *follower, const struct cell *cells, size_t count, bool last,
                          struct error *error)
{
    const size_t most = follower->batch_max;
    for (; most > 0 && count > most; cells += most, count -= most) {
        if (commit_part(follower, cells, most, false, error) != STATUS_OK)
            return error->status;
    }
    return commit_part(follower, cells, count, last, error);
}
