/* Writes the records and events of one commit. */
#include "entries.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/util/json.h"

#include <stdlib.h>

struct entries entries_begin(struct follower *follower)
{
    return (struct entries){.follower = follower,
                            .archive = follower_archive(follower),
                            .zone = follower->meter->options->zone,
                            .billing.now = TIME_UNKNOWN,
                            .named = {TIME_UNKNOWN, TIME_UNKNOWN}};
}

struct meter_identity meter_identity_of(const struct meter *meter)
{
    return (struct meter_identity){meter_print(meter), meter->identity.serial, meter->base->name};
}

uint32_t archive_prints_kept(uint32_t cells)
{
    return 2 * cells + BATCH_MAX_CELLS;
}

enum status entries_commit(const struct entries *entries, const struct cursor *cursor, struct error *error)
{
    const struct follower *follower = entries->follower;
    const struct archive *archive = entries->archive;
    const struct archive_batch batch = {
        .archive = archive->name,
        .entries = entries->items,
        .count = entries->count,
        .cursor = *cursor,
        .prints_kept =
            archive_prints_kept(follower->cells > archive->cells ? follower->cells : archive->cells),
        .meter = meter_identity_of(follower->meter),
        .is_permanent = archive_is_permanent(archive)};
    return follower->sink.commit(follower->sink.context, &batch, error);
}

void entries_free(struct entries *entries)
{
    for (size_t i = 0; i < entries->count; i++) {
        struct decoded_record *record = (struct decoded_record *)entries->items[i].record;
        if (record)
            values_free(&record->values);
    }
    free(entries->items);
    buffer_free(&entries->text);
    arena_free(&entries->payloads);
}

static void add(struct entries *entries, struct archive_entry entry)
{
    entries->items = memory_resize(entries->items, entries->count + 1, sizeof *entries->items);
    entries->items[entries->count++] = entry;
}

const struct cell *valid_successor(const struct cell *cell, const struct cell *end)
{
    return cell + 1 < end && cell[1].state == RECORD_VALID ? cell + 1 : NULL;
}

struct record entries_place(const struct entries *entries, const struct cell *cell, const struct cell *end,
                            struct predecessor previous, struct utc_range *interval)
{
    const struct cell *next = valid_successor(cell, end);
    struct neighbours neighbours = {previous.end,     previous.is_adjacent, next ? next->wall : TIME_UNKNOWN,
                                    entries->billing, cell->period,         cell->counted_seconds};
    if (cell + 1 < end)
        neighbours.billing.now = TIME_UNKNOWN;
    struct record record = {.raw = cell->raw, .size = cell->size, .print = cell->print, .wall = cell->wall};
    record.utc = record_utc(entries->zone, entries->archive, cell->wall, previous.utc);
    record.shift = tiling_shift(entries->zone, entries->archive, record.utc, &neighbours);
    *interval = tiling_interval(entries->zone, entries->archive, record.utc, record.shift);
    return record;
}

bool entries_is_unchanged(const struct entries *entries, const struct record *record,
                          const struct edition *edition)
{
    struct decoded_record decoded;
    /* A shift counts from the archive's period, which may have been another then: only the bounds matter. */
    struct record usual = *record;
    usual.shift -= edition->shift;
    record_decode(&decoded, entries->follower->meter, entries->archive, &usual);
    const bool is_unchanged = decoded_digest(&decoded, 0, edition->digest_kind) == edition->digest;
    values_free(&decoded.values);
    return is_unchanged;
}

void entries_add_record(struct entries *entries, enum entry_kind kind, const struct record *record,
                        enum cell_use use)
{
    struct decoded_record *decoded = arena_zeroed(&entries->payloads, 1, sizeof *decoded);
    record_decode(decoded, entries->follower->meter, entries->archive, record);
    const struct edition edition = {.seq = record->seq,
                                    .revision = record->revision,
                                    .is_late = record->is_late,
                                    .digest =
                                        decoded_digest(decoded, record->shift, DIGEST_OF_VALUES_AND_UNITS),
                                    .digest_kind = DIGEST_OF_VALUES_AND_UNITS,
                                    .shift = record->shift};
    add(entries, (struct archive_entry){.kind = kind,
                                        .print = record->print,
                                        .utc = record->utc,
                                        .record = decoded,
                                        .raw = record->raw,
                                        .raw_size = record->size,
                                        .use = use,
                                        .edition = edition});
}

void entries_add_passed(struct entries *entries, uint64_t print, enum cell_use use)
{
    add(entries, (struct archive_entry){.kind = ENTRY_PASSED, .print = print, .use = use});
}

static void open_event(struct entries *entries, const char *type, const char *message)
{
    buffer_clear(&entries->text);
    payload_event_open(&entries->text, entries->zone, type, message);
    json_string(&entries->text, "archive", entries->archive->name);
}

static void write_span(struct entries *entries, struct utc_range span)
{
    json_time(&entries->text, "from", entries->zone, span.from);
    json_time(&entries->text, "to", entries->zone, span.to);
    if (span.from != TIME_UNKNOWN && span.to != TIME_UNKNOWN)
        entries->named = span;
}

static void close_event(struct entries *entries, struct utc_range span, uint64_t print)
{
    json_close(&entries->text);
    add(entries,
        (struct archive_entry){.kind = ENTRY_EVENT,
                               .print = print,
                               .payload = arena_string(&entries->payloads, buffer_string(&entries->text)),
                               .use = USE_UNUSABLE,
                               .from_utc = span.from,
                               .to_utc = span.to});
}

void entries_add_gap(struct entries *entries, struct utc_range span, bool certain)
{
    open_event(entries, "archive_gap",
               certain
                   ? "the meter overwrote records before they could be read"
                   : "the meter no longer holds the last record that was read, and unread ones may be lost");
    write_span(entries, span);
    json_bool(&entries->text, "certain", certain);
    close_event(entries, span, 0);
}

void entries_add_reset(struct entries *entries, struct utc_range span, bool partial)
{
    open_event(entries, "archive_reset",
               partial ? "the meter erased its newest records, as it may when its clock is set back"
                       : "the meter's archive was erased");
    write_span(entries, span);
    json_bool(&entries->text, "partial", partial);
    close_event(entries, span, 0);
}

void entries_add_set_back(struct entries *entries, struct utc_range span, uint64_t print)
{
    open_event(entries, "archive_reset",
               "the meter's clock or its last date went back; it gives one record for each date, so where it "
               "now records a date again, one of the two may never be published");
    write_span(entries, span);
    json_bool(&entries->text, "partial", true);
    json_string(&entries->text, "reason", "dates_repeat");
    close_event(entries, span, print);
}

void entries_add_missing(struct entries *entries, struct utc_range span, uint32_t blanks)
{
    open_event(entries, "record_missing",
               blanks > 0 ? "the meter gives no data for these cells"
                          : "no record that could be read covers this time");
    write_span(entries, span);
    json_integer(&entries->text, "count", blanks);
    close_event(entries, span, 0);
}

void entries_add_corrupt(struct entries *entries, struct utc_range span, const struct cell *cell,
                         int64_t after_utc)
{
    open_event(entries, "record_corrupt",
               "a record has a bad checksum or an impossible date, and was passed");
    json_integer(&entries->text, "cell", follower_cut_place(entries->follower, cell->place));
    json_time(&entries->text, "after", entries->zone, after_utc);
    write_span(entries, span);
    struct buffer hex = {0};
    for (size_t i = 0; i < cell->size; i++)
        buffer_format(&hex, "%02X", cell->raw[i]);
    json_string(&entries->text, "raw", buffer_string(&hex));
    buffer_free(&hex);
    close_event(entries, span, cell->print);
}

void entries_add_withheld(struct entries *entries, int64_t from_utc, const struct cell *cell)
{
    open_event(
        entries, "archive_error",
        "the meter gives other cells but not this one, which was passed; the second reading asks again");
    json_string(&entries->text, "error", status_name(cell->refusal));
    json_integer(&entries->text, "cell", follower_cut_place(entries->follower, cell->place));
    close_event(entries, (struct utc_range){from_utc, TIME_UNKNOWN}, 0);
}
