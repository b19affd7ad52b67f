/* Follows an archive that comes in one go: a stream, newest first, or a journal sent whole.
 * It is collected in memory, put in order, and then committed a batch at a time. */
#include "follower_private.h"
#include "tiling.h"

#include "heat2mqtt/archive/record.h"
#include "heat2mqtt/util/bytes.h"

#include <stdlib.h>
#include <string.h>

#define MAX_BYTES ((size_t)1024 * 1024)
/* Equal records are numbered to keep them apart; this far back they are looked for. */
#define TWIN_REACH 512

/* So many believable stamps in a row before the floor end a transfer. */
#define RECORDS_BEFORE_FLOOR 3

enum stream_phase { STREAM_COLLECT, STREAM_CONFIRM, STREAM_COMMIT };
/* Why the follower ended a transfer. */
enum stop { STOP_NONE, STOP_AT_ANCHOR, STOP_AT_BACKFILL, STOP_AT_OVERFLOW };

struct collected {
    enum stream_phase phase;
    struct buffer bytes;
    struct cell *cells; /* they point into `bytes` */
    size_t count, committed;
    enum stop stop;
    enum stream_end end;
    uint32_t silences;
    uint32_t before_floor;
    int64_t newest_wall;
    uint64_t taken_hash; /* of a journal as last committed; kept from check to check */
};

static bool is_anchor(const struct follower *follower, const uint8_t *raw)
{
    const struct archive *archive = follower_archive(follower);
    const struct cursor *cursor = &follower->progress.cursor;
    return cursor->anchored && record_print(follower->meter, archive, cursor->anchor_cell, raw,
                                            archive->record_size) == cursor->anchor_print;
}

/* Whether the record just collected lies so far before the backfill that no older one is wanted. */
static bool ends_backfill(struct follower *follower, const uint8_t *raw)
{
    struct collected *collected = follower->state;
    const struct archive *archive = follower_archive(follower);
    const struct backfill *backfill = &follower->progress.backfill;
    const size_t age = collected->bytes.size / archive->record_size - 1;
    int64_t wall = 0;
    if (!backfill->is_open || backfill->most_age < UINT32_MAX)
        return backfill->is_open && age >= backfill->most_age;
    if (follower->meter->driver->inspect(archive, raw, &wall) != RECORD_VALID)
        return false;
    if (!collected->newest_wall && !stamp_is_stray(wall))
        collected->newest_wall = wall;
    collected->before_floor = backfill_is_after(backfill, wall) ? collected->before_floor + 1 : 0;
    /* However wrong the stamps between may be, the range reaches at least so many records back. */
    return collected->before_floor >= RECORDS_BEFORE_FLOOR &&
           (int64_t)age > (collected->newest_wall - backfill->floor) / backfill_period(archive);
}

static void tell_progress(const struct follower *follower)
{
    const struct collected *collected = follower->state;
    const struct archive *archive = follower_archive(follower);
    const int64_t floor =
        follower->progress.backfill.is_open ? follower->progress.backfill.floor : TIME_UNKNOWN;
    const int64_t done = (int64_t)(collected->bytes.size / archive->record_size);
    int64_t total = archive->cells;
    if (floor != TIME_UNKNOWN && collected->newest_wall) {
        const int64_t reach =
            (collected->newest_wall - floor) / backfill_period(archive) + RECORDS_BEFORE_FLOOR;
        total = reach < total ? reach : total;
    }
    follower->export->progress(follower->export->context, (uint32_t)done,
                               total > done ? (uint32_t)(total - done) : 0);
}

/* The meter waits for an acknowledgement meanwhile, so this never asks the store. */
static bool collect(void *context, const uint8_t *raw)
{
    struct follower *follower = context;
    struct collected *collected = follower->state;
    const struct archive *archive = follower_archive(follower);
    const bool is_stream = archive->access == ACCESS_STREAM;
    if (is_stream && is_anchor(follower, raw))
        collected->stop = STOP_AT_ANCHOR;
    else if (collected->bytes.size >= MAX_BYTES)
        collected->stop = STOP_AT_OVERFLOW;
    if (collected->stop != STOP_NONE)
        return false;
    buffer_append(&collected->bytes, raw, archive->record_size);
    if (follower->export && follower->export->progress)
        tell_progress(follower);
    if (is_stream && ends_backfill(follower, raw))
        collected->stop = STOP_AT_BACKFILL;
    return collected->stop == STOP_NONE;
}

static int compare_stamps(const void *first, const void *second)
{
    const struct cell *a = first;
    const struct cell *b = second;
    if (a->wall != b->wall)
        return a->wall < b->wall ? -1 : 1;
    return (a->place > b->place) - (a->place < b->place);
}

/* Whether a journal's stamps mostly fall from one row to the next. */
static bool runs_backwards(const struct cell *cells, size_t count)
{
    int64_t balance = 0;
    for (size_t i = 1; i < count; i++)
        balance += (cells[i].wall > cells[i - 1].wall) - (cells[i].wall < cells[i - 1].wall);
    return balance < 0;
}

/* A stream's period is a setting, and its older records may have been written under another. */
static void note_periods(struct cell *cells, size_t count)
{
    int64_t *walls = memory_zeroed(count, sizeof *walls);
    uint32_t *periods = memory_zeroed(count, sizeof *periods);
    for (size_t i = 0; i < count; i++)
        walls[i] = cells[i].wall;
    tiling_find_periods(walls, count, periods);
    for (size_t i = 0; i < count; i++)
        cells[i].period = periods[i];
    free(periods);
    free(walls);
}

/* Oldest first. A stream comes newest first, and is only turned round; a journal is sorted by its stamps. */
static struct cell *put_in_order(const struct follower *follower, const struct buffer *bytes)
{
    const struct archive *archive = follower_archive(follower);
    const size_t count = bytes->size / archive->record_size;
    struct cell *cells = memory_zeroed(count, sizeof *cells);
    for (size_t i = 0; i < count; i++)
        cells[i] = follower_cell(follower, 0, (uint8_t *)bytes->data + i * archive->record_size);

    const bool backwards = archive->access == ACCESS_STREAM || runs_backwards(cells, count);
    for (size_t i = 0; i < count; i++) {
        cells[i].place = (uint32_t)(backwards ? count - 1 - i : i);
        cells[i].wall = archive->access == ACCESS_STREAM ? 0 : cells[i].wall;
    }
    qsort(cells, count, sizeof *cells, compare_stamps);

    for (size_t i = 0; i < count; i++) {
        uint32_t twins = 0;
        for (size_t j = i > TWIN_REACH ? i - TWIN_REACH : 0; j < i; j++)
            twins += memcmp(cells[j].raw, cells[i].raw, archive->record_size) == 0;
        cells[i] = follower_cell(follower, twins, cells[i].raw);
    }
    if (archive->period == PERIOD_SECONDS)
        note_periods(cells, count);
    return cells;
}

/* Silence is never taken for the archive's end: it looks the same as an acknowledgement that came late. */
static enum status fail_at_silence(const struct follower *follower, const struct buffer *bytes,
                                   struct error *error)
{
    return error_set(
        error, STATUS_BAD_REPLY,
        "the meter falls silent after %zu records, before the archive's end. It does so when an "
        "acknowledgement comes late: raise the baud rate, or use a line with a shorter round trip. "
        "If the archive holds no more than that, correct \"cells\" in the model file",
        bytes->size / follower_archive(follower)->record_size);
}

static enum status fail_at_overflow(struct error *error)
{
    return error_set(error, STATUS_BAD_REPLY, "the meter sends more than an archive can hold");
}

static uint64_t collected_hash(const struct collected *collected)
{
    return bytes_hash(BYTES_HASH_START, collected->bytes.data, collected->bytes.size);
}

static bool holds_anchor(const struct follower *follower)
{
    const struct collected *collected = follower->state;
    for (size_t i = 0; i < collected->count; i++) {
        if (collected->cells[i].print == follower->progress.cursor.anchor_print)
            return true;
    }
    return collected->stop == STOP_AT_ANCHOR;
}

/* With the anchor gone, the whole archive has come: what precedes its oldest known record is not new. */
static void skip_unread_past(struct follower *follower)
{
    struct collected *collected = follower->state;
    size_t first = 0;
    while (first < collected->count && !follower_has_seen(follower, &collected->cells[first]))
        first++;
    if (first < collected->count)
        collected->committed = first;
    else
        follower->progress.cursor.past = PAST_NONE;
}

static void note_reach(struct follower *follower)
{
    const struct collected *collected = follower->state;
    const struct archive *archive = follower_archive(follower);
    struct cursor *cursor = &follower->progress.cursor;
    batch_survey(follower, collected->cells, collected->count);
    if (collected->stop == STOP_AT_BACKFILL)
        cursor->past = PAST_LEFT_OUT;
    if (holds_anchor(follower))
        return;
    const bool is_full = (archive->access == ACCESS_STREAM && collected->end == STREAM_FULL) ||
                         collected->count * 10 >= (size_t)archive->cells * 9;
    batch_note_loss(follower, &(struct loss){.archive_is_full = is_full && collected->count > 0,
                                             .anchor_within = is_full});
    if (cursor->anchored && cursor->past != PAST_NONE && archive->access == ACCESS_STREAM)
        skip_unread_past(follower);
}

static enum status read_all(struct follower *follower, struct error *error)
{
    struct collected *collected = follower->state;
    const struct archive *archive = follower_archive(follower);
    buffer_clear(&collected->bytes);
    collected->stop = STOP_NONE;
    collected->end = STREAM_STOPPED;
    collected->before_floor = 0;
    if (follower->meter->driver->stream(follower->meter, archive, collect, follower, &collected->end,
                                        error) != STATUS_OK)
        return error->status;
    if (collected->stop == STOP_AT_OVERFLOW)
        return fail_at_overflow(error);
    if (collected->end == STREAM_SILENT)
        return ++collected->silences < CELL_READ_ATTEMPTS
                   ? STATUS_OK
                   : fail_at_silence(follower, &collected->bytes, error);
    follower_note_read(follower);
    follower->busy = archive->access == ACCESS_STREAM
                         ? collected->stop != STOP_AT_ANCHOR || collected->bytes.size > 0
                         : collected_hash(collected) != collected->taken_hash;
    collected->phase = STREAM_CONFIRM;
    return STATUS_OK;
}

static enum status confirm(struct follower *follower, struct error *error)
{
    struct collected *collected = follower->state;
    collected->count = collected->bytes.size / follower_archive(follower)->record_size;
    if (follower_confirm_meter(follower, collected->count > 0 || follower->progress.cursor.anchored, error) !=
        STATUS_OK)
        return error->status;
    collected->cells = put_in_order(follower, &collected->bytes);
    note_reach(follower);
    collected->phase = STREAM_COMMIT;
    return STATUS_OK;
}

static enum status step(struct follower *follower, struct error *error)
{
    struct collected *collected = follower->state;
    if (collected->phase != STREAM_COMMIT)
        return collected->phase == STREAM_COLLECT ? read_all(follower, error) : confirm(follower, error);
    const uint32_t left = (uint32_t)(collected->count - collected->committed),
                   count = smaller(left, BATCH_MAX_CELLS);
    follower->unread = left - count;
    if (batch_commit(follower, collected->cells + collected->committed, count,
                     count < left ? BATCH_BUT_LAST : BATCH_ENDS_ARCHIVE, error) != STATUS_OK)
        return error->status;
    /* The last cell was only looked at, and opens the next batch. */
    collected->committed += BATCH_MAX_CELLS - 1;
    follower->busy = count < left;
    if (!follower->busy)
        collected->taken_hash = collected_hash(collected);
    return STATUS_OK;
}

static void rest(struct follower *follower)
{
    struct collected *collected = follower->state;
    buffer_free(&collected->bytes);
    free(collected->cells);
    *collected = (struct collected){.taken_hash = collected->taken_hash};
}

/* The whole archive comes in one request. */
static enum status plan_walk(struct follower *follower, struct cell_walk *walk, struct error *error)
{
    (void)follower, (void)error;
    walk_restart(walk, 0, 1);
    return STATUS_OK;
}

struct whole {
    const struct archive *archive;
    const struct reread_watcher *watcher;
    struct buffer bytes;
};

static bool collect_all(void *context, const uint8_t *raw)
{
    struct whole *whole = context;
    buffer_append(&whole->bytes, raw, whole->archive->record_size);
    if (whole->watcher && whole->archive->access == ACCESS_STREAM)
        whole->watcher->progress(whole->watcher->context,
                                 (uint32_t)(whole->bytes.size / whole->archive->record_size),
                                 whole->archive->cells);
    return whole->bytes.size <= MAX_BYTES;
}

static enum status read_on(struct follower *follower, struct cell_walk *walk, struct error *error)
{
    struct whole whole = {.archive = follower_archive(follower), .watcher = walk->watcher};
    enum stream_end end = STREAM_STOPPED;
    enum status status =
        follower->meter->driver->stream(follower->meter, whole.archive, collect_all, &whole, &end, error);
    if (status == STATUS_OK && (end == STREAM_STOPPED || end == STREAM_SILENT))
        status =
            end == STREAM_SILENT ? fail_at_silence(follower, &whole.bytes, error) : fail_at_overflow(error);
    if (status == STATUS_OK) {
        follower_note_read(follower);
        walk->cells = put_in_order(follower, &whole.bytes);
        walk->count = whole.bytes.size / whole.archive->record_size;
        walk->left = 0;
    }
    for (size_t i = 0; i < walk->count; i++)
        walk->cells[i].raw = memory_copy(walk->cells[i].raw, walk->cells[i].size);
    buffer_free(&whole.bytes);
    return status;
}

const struct strategy stream_strategy = {sizeof(struct collected), step, rest, NULL, plan_walk, read_on};
