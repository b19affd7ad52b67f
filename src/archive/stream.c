/* Follows an archive that comes in one go: a stream, newest first, or a journal sent whole.
 * It is collected in memory, put in order, and then committed a batch at a time. */
#include "follower_private.h"

#include "heat2mqtt/archive/record.h"
#include "heat2mqtt/util/bytes.h"

#include <stdlib.h>
#include <string.h>

#define MAX_BYTES ((size_t)1024 * 1024)
/* Equal records are numbered to keep them apart; this far back they are looked for. */
#define TWIN_REACH 512

struct collected {
    struct buffer bytes;
    struct cell *cells;
    size_t count, committed;
    bool reached_anchor, overflowed;
    uint32_t attempts;
    size_t longest_size; /* of the streams that ended in silence */
    uint32_t longest_count;
    uint64_t taken_hash; /* of a journal as last committed; kept from check to check */
};

static bool is_anchor(const struct follower *follower, const uint8_t *raw)
{
    const struct cursor *cursor = &follower->progress.cursor;
    return cursor->anchored && record_print(follower->meter, follower_archive(follower), cursor->anchor_cell,
                                            raw) == cursor->anchor_print;
}

/* The meter waits for an acknowledgement meanwhile, so this never asks the store. */
static bool collect(void *context, const uint8_t *raw)
{
    struct follower *follower = context;
    struct collected *collected = follower->state;
    const struct archive *archive = follower_archive(follower);
    const bool is_stream = archive->access == ACCESS_STREAM;
    collected->reached_anchor = is_stream && is_anchor(follower, raw);
    collected->overflowed = collected->bytes.size >= MAX_BYTES;
    if (collected->reached_anchor || collected->overflowed)
        return false;
    buffer_append(&collected->bytes, raw, archive->record_size);
    int64_t wall = 0;
    return !is_stream || follower->meter->driver->inspect(archive, raw, &wall) != RECORD_VALID ||
           wall >= follower->progress.floor;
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

static void put_in_order(struct follower *follower)
{
    struct collected *collected = follower->state;
    const struct archive *archive = follower_archive(follower);
    const size_t count = collected->count = collected->bytes.size / archive->record_size;
    struct cell *cells = collected->cells = memory_zeroed(count, sizeof *cells);
    for (size_t i = 0; i < count; i++)
        cells[i] =
            follower_cell(follower, 0, (const uint8_t *)collected->bytes.data + i * archive->record_size);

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
}

/* Silence may be the archive's end or a lost acknowledgement. The end comes at the same place each time,
 * and no stream gets further. Calling the anchor lost takes one more proof than a first run does. */
static bool silence_is_the_end(struct collected *collected, bool anchored)
{
    if (collected->bytes.size > collected->longest_size) {
        collected->longest_size = collected->bytes.size;
        collected->longest_count = 0;
    }
    return collected->bytes.size == collected->longest_size &&
           ++collected->longest_count >= (anchored ? 3U : 2U);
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
    return collected->reached_anchor;
}

static enum status read_all(struct follower *follower, struct error *error)
{
    struct collected *collected = follower->state;
    const struct archive *archive = follower_archive(follower);
    enum stream_end end = STREAM_STOPPED;
    buffer_clear(&collected->bytes);
    collected->reached_anchor = false;
    enum status status =
        follower->meter->driver->stream(follower->meter, archive, collect, follower, &end, error);
    if (status != STATUS_OK)
        return status;
    if (collected->overflowed)
        return error_set(error, STATUS_BAD_REPLY, "the meter sends more than an archive can hold");
    if (end == STREAM_SILENT && !silence_is_the_end(collected, follower->progress.cursor.anchored))
        return ++collected->attempts < 2 * CELL_READ_ATTEMPTS
                   ? STATUS_OK
                   : error_set(error, STATUS_TIMEOUT, "the stream keeps breaking off; check the line");
    if (archive->access == ACCESS_STREAM ? collected->reached_anchor && collected->bytes.size == 0
                                         : collected_hash(collected) == collected->taken_hash) {
        follower->busy = false;
        return STATUS_OK;
    }

    put_in_order(follower);
    status =
        follower_confirm_meter(follower, collected->count > 0 || follower->progress.cursor.anchored, error);
    if (status == STATUS_OK && !holds_anchor(follower)) {
        const bool is_full = (archive->access == ACCESS_STREAM && end == STREAM_FULL) ||
                             collected->count * 10 >= (size_t)follower_archive(follower)->cells * 9;
        batch_note_loss(follower, &(struct loss){.archive_is_full = is_full && collected->count > 0,
                                                 .anchor_within = is_full});
    }
    return status;
}

static enum status step(struct follower *follower, struct error *error)
{
    struct collected *collected = follower->state;
    if (!collected->cells)
        return read_all(follower, error);
    const size_t left = collected->count - collected->committed;
    const size_t count = left < BATCH_MAX_CELLS ? left : BATCH_MAX_CELLS;
    const enum status status =
        batch_commit(follower, collected->cells + collected->committed, count, count == left, error);
    if (status != STATUS_OK)
        return status;
    collected->committed += count;
    follower->unread = (uint32_t)(left - count);
    if (count == left) {
        collected->taken_hash = collected_hash(collected);
        follower->busy = false;
    }
    return STATUS_OK;
}

static void rest(struct follower *follower)
{
    struct collected *collected = follower->state;
    buffer_free(&collected->bytes);
    free(collected->cells);
    *collected = (struct collected){.taken_hash = collected->taken_hash};
}

const struct strategy stream_strategy = {sizeof(struct collected), step, rest};
