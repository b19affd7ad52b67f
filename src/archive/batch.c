/* Turns cells into records and events, and commits them together with the cursor. */
#include "follower_private.h"

#include "heat2mqtt/archive/record.h"
#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/util/json.h"

#include <stdlib.h>

struct pending_batch {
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

void batch_note_loss(struct follower *follower, const struct loss *loss)
{
    struct progress *progress = &follower->progress;
    if (!progress->cursor.anchored)
        return;
    const int64_t utc = progress->loss.open ? progress->loss.anchor_utc : anchor_utc(&progress->cursor);
    progress->loss = *loss;
    progress->loss.open = true;
    progress->loss.anchor_utc = utc;
}

/* The payload is what stands in pending->text. */
static struct archive_entry *add_entry(struct pending_batch *pending, enum entry_kind kind, uint64_t print)
{
    pending->entries = memory_resize(pending->entries, pending->count + 1, sizeof *pending->entries);
    struct archive_entry *entry = &pending->entries[pending->count++];
    *entry = (struct archive_entry){.kind = kind, .print = print};
    if (kind != ENTRY_PASSED)
        entry->payload = arena_string(&pending->payloads, buffer_string(&pending->text));
    buffer_clear(&pending->text);
    return entry;
}

static void open_event(struct pending_batch *pending, const char *type, const char *message)
{
    payload_event_open(&pending->text, pending->zone, type, message);
    json_string(&pending->text, "archive", pending->archive->name);
}

static void close_event(struct pending_batch *pending, uint64_t print)
{
    json_close(&pending->text);
    add_entry(pending, ENTRY_EVENT, print);
}

/* The time between two records that neither covers; either may be TIME_UNKNOWN. */
struct span {
    int64_t from, to;
};

static struct span span_between(const struct pending_batch *pending, int64_t before_utc, int64_t after_utc)
{
    struct span span = {TIME_UNKNOWN, TIME_UNKNOWN};
    int64_t other_bound = 0;
    if (before_utc != TIME_UNKNOWN)
        record_interval(pending->zone, pending->archive, before_utc, &other_bound, &span.from);
    if (after_utc != TIME_UNKNOWN)
        record_interval(pending->zone, pending->archive, after_utc, &span.to, &other_bound);
    return span;
}

static void write_span(struct pending_batch *pending, struct span span)
{
    json_time(&pending->text, "from", pending->zone, span.from);
    json_time(&pending->text, "to", pending->zone, span.to);
}

static void report_gap(struct pending_batch *pending, struct span span, bool certain)
{
    open_event(pending, "archive_gap",
               certain ? "the meter overwrote records before they could be read"
                       : "the meter overwrote the last record that was read, and perhaps unread ones");
    write_span(pending, span);
    json_bool(&pending->text, "certain", certain);
    close_event(pending, 0);
}

static void report_reset(struct pending_batch *pending, struct span span, bool partial)
{
    open_event(pending, "archive_reset",
               partial ? "the meter erased its newest records, as it may when its clock is set back"
                       : "the meter's archive was erased");
    write_span(pending, span);
    json_bool(&pending->text, "partial", partial);
    close_event(pending, 0);
}

/* `utc` is the first new record's stamp, or TIME_UNKNOWN when there is none. */
static void settle_loss(struct pending_batch *pending, int64_t utc)
{
    const struct loss loss = pending->progress.loss;
    const struct span span = span_between(pending, loss.anchor_utc, utc);
    const bool later = utc != TIME_UNKNOWN && utc > loss.anchor_utc;
    const bool has_period = pending->archive->period != PERIOD_NONE;
    const bool hole_in_time = has_period && later && span.to > span.from;
    pending->progress.loss.open = false;

    if (loss.found_seen) {
        if (utc == TIME_UNKNOWN ? !loss.anchor_within : !later)
            report_reset(pending, span, true);
    } else if (!loss.archive_is_full) {
        report_reset(pending, span, false);
        /* A stream does not say how much it can hold, so this may as well have been a lap. */
        if (hole_in_time && pending->archive->access == ACCESS_STREAM)
            report_gap(pending, span, true);
    } else if (has_period ? hole_in_time || !later : !loss.adjoins) {
        report_gap(pending, span, hole_in_time);
    }
}

static void report_blanks(struct pending_batch *pending, int64_t previous_utc, int64_t utc)
{
    open_event(pending, "record_missing", "the meter holds no data in these cells");
    write_span(pending, span_between(pending, previous_utc, utc));
    json_integer(&pending->text, "count", pending->progress.blank_run);
    close_event(pending, 0);
}

static void report_corrupt(struct pending_batch *pending, const struct cell *cell)
{
    open_event(pending, "record_corrupt",
               "a record has a bad checksum or an impossible date, and was passed");
    json_integer(&pending->text, "cell", cell->place);
    json_time(&pending->text, "after", pending->zone, anchor_utc(&pending->progress.cursor));
    struct buffer hex = {0};
    for (size_t i = 0; i < pending->archive->record_size; i++)
        buffer_format(&hex, "%02X", cell->raw[i]);
    json_string(&pending->text, "raw", buffer_string(&hex));
    buffer_free(&hex);
    close_event(pending, cell->print);
}

static void take_record(struct pending_batch *pending, const struct cell *cell, int64_t previous_utc,
                        int64_t utc)
{
    struct progress *progress = &pending->progress;
    if (progress->loss.open)
        settle_loss(pending, utc);
    else if (progress->blank_run > 0 && progress->cursor.anchored && previous_utc != TIME_UNKNOWN)
        report_blanks(pending, previous_utc, utc);
    progress->floor = TIME_UNKNOWN;

    const struct record record = {cell->raw, cell->print, ++progress->cursor.seq, cell->wall, utc};
    record_payload(&pending->text, pending->follower->meter, pending->archive, &record);
    struct archive_entry *entry = add_entry(pending, ENTRY_RECORD, cell->print);
    entry->utc = utc;
    entry->raw = cell->raw;
    entry->raw_size = pending->archive->record_size;
}

static void take_cell(struct pending_batch *pending, const struct cell *cell)
{
    struct progress *progress = &pending->progress;
    struct cursor *cursor = &progress->cursor;
    if (cell->state == RECORD_ERASED) {
        progress->blank_run++;
        return;
    }
    const bool is_valid = cell->state == RECORD_VALID;
    const int64_t previous_utc = anchor_utc(cursor);
    const int64_t utc = is_valid ? record_utc(pending->zone, pending->archive, cell->wall, previous_utc) : 0;
    if (follower_has_seen(pending->follower, cell))
        progress->loss.found_seen = true;
    else if (cell->state == RECORD_CORRUPT)
        report_corrupt(pending, cell);
    else if (is_valid && cell->wall >= progress->floor)
        take_record(pending, cell, previous_utc, utc);
    else
        add_entry(pending, ENTRY_PASSED, cell->print);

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
    struct pending_batch pending = {.follower = follower,
                                    .archive = follower_archive(follower),
                                    .zone = follower->meter->options->zone,
                                    .progress = follower->progress};
    struct cursor *cursor = &pending.progress.cursor;
    for (size_t i = 0; i < count; i++)
        take_cell(&pending, &cells[i]);
    if (last && pending.progress.loss.open) {
        cursor->anchored = pending.progress.loss.found_seen || cursor->anchor_print != before.anchor_print;
        settle_loss(&pending, TIME_UNKNOWN);
    }
    if (last) {
        pending.progress.blank_run = 0;
        pending.progress.floor = TIME_UNKNOWN;
    }
    cursor->meter_print = meter_print(follower->meter);

    enum status status = STATUS_OK;
    if (pending.count > 0 || cursor->anchor_print != before.anchor_print ||
        cursor->meter_print != before.meter_print) {
        const uint32_t cells_held =
            follower->cells > pending.archive->cells ? follower->cells : pending.archive->cells;
        const struct archive_batch batch = {pending.archive->name,
                                            pending.entries,
                                            pending.count,
                                            *cursor,
                                            2 * cells_held + BATCH_MAX_CELLS,
                                            follower->meter->identity.serial};
        status = follower->sink.commit(follower->sink.context, &batch, error);
    }
    if (status == STATUS_OK)
        follower->progress = pending.progress;
    free(pending.entries);
    buffer_free(&pending.text);
    arena_free(&pending.payloads);
    return status;
}

enum status batch_commit(struct follower *follower, const struct cell *cells, size_t count, bool last,
                         struct error *error)
{
    const size_t most = follower->batch_max;
    for (; most > 0 && count > most; cells += most, count -= most) {
        if (commit_part(follower, cells, most, false, error) != STATUS_OK)
            return error->status;
    }
    return commit_part(follower, cells, count, last, error);
}
