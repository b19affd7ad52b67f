/* The IM2300's archives, which come newest first in blocks that are acknowledged one by one,
 *
 *     768 bytes of records  2 service bytes  the block's number modulo 250  sum
 *
 * and its journals, which come whole. */
#include "im2300.h"

#include "../switches.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"

#include <string.h>

#define BLOCK_SIZE 772
#define NUMBER_OFFSET 770
#define NUMBER_MODULUS 250
#define REPEAT 0xFF
#define MAX_REPEATS 5
#define RECENT_US (60 * US_PER_SECOND)

struct stream {
    struct meter *meter;
    const struct archive *archive;
    record_visitor visit;
    void *context;
    uint32_t blocks;    /* taken so far */
    uint8_t number;     /* of the last one taken */
    uint32_t unwritten; /* the records in a row, up to the last one, that were not written */
    uint8_t block[BLOCK_SIZE];
};

enum record_state im_inspect(const struct archive *archive, const uint8_t *raw, int64_t *wall)
{
    const uint32_t timer = bytes_le32(raw);
    *wall = IM_EPOCH + timer;
    const bool is_filler = archive && bytes_all(raw, archive->record_size, raw[0]);
    return timer == 0 || timer == UINT32_MAX || is_filler ? RECORD_ERASED : RECORD_VALID;
}

static bool is_written(const struct archive *archive, const uint8_t *record)
{
    int64_t wall;
    return im_inspect(archive, record, &wall) == RECORD_VALID;
}

/* The vendor does not say whether the first block is number 0 or 1. */
static bool has_expected_number(const void *context, const uint8_t *block)
{
    const struct stream *stream = context;
    const uint8_t number = block[NUMBER_OFFSET];
    if (stream->blocks == 0)
        return number <= 1 || number == switch_integer(stream->meter->base, "first_block", 1);
    return number == stream->number || number == (stream->number + 1) % NUMBER_MODULUS;
}

/* Has the next block sent, and repeated until it is sound. STATUS_TIMEOUT only when none of it came. */
static enum status next_block(struct stream *stream, struct error *error)
{
    struct meter *meter = stream->meter;
    const struct im_shape shape = {BLOCK_SIZE, has_expected_number, stream};
    uint8_t earlier[BLOCK_SIZE];
    bool has_earlier = false;
    bool is_clean;
    enum status status = stream->blocks == 0
                             ? im_request(&meter->peer, (uint8_t)stream->archive->code, &shape, stream->block,
                                          &is_clean, error)
                             : im_acknowledge(&meter->peer, stream->number, &shape, stream->block, error);
    for (int repeats = 0; status == STATUS_OK || status == STATUS_BAD_REPLY; repeats++) {
        im_note_damage(meter, status == STATUS_BAD_REPLY);
        uint8_t answer = REPEAT;
        if (status == STATUS_OK && stream->blocks > 0 && stream->block[NUMBER_OFFSET] == stream->number) {
            answer = stream->number; /* our acknowledgement was damaged */
        } else if (status == STATUS_OK) {
            if (!im_line_is_poor(meter) ||
                (has_earlier && memcmp(earlier, stream->block, IM_ARCHIVE_PAYLOAD) == 0))
                return STATUS_OK;
            memcpy(earlier, stream->block, BLOCK_SIZE);
            has_earlier = true;
        }
        if (repeats < MAX_REPEATS)
            status = im_acknowledge(&meter->peer, answer, &shape, stream->block, error);
        if (repeats == MAX_REPEATS || status == STATUS_TIMEOUT)
            return error_set(
                error, STATUS_BAD_REPLY,
                "block %u of archive %s came short or with a bad checksum, and repeating it did not "
                "help; check the line's wiring and termination",
                (unsigned)stream->blocks + 1, stream->archive->name);
    }
    return status;
}

/* False when the visitor has had enough. */
static bool visit_block(struct stream *stream)
{
    const uint32_t size = stream->archive->record_size;
    for (uint32_t offset = 0; offset + size <= IM_ARCHIVE_PAYLOAD; offset += size) {
        const uint8_t *record = stream->block + offset;
        stream->unwritten = is_written(stream->archive, record) ? 0 : stream->unwritten + 1;
        if (stream->unwritten == 0 && !stream->visit(stream->context, record))
            return false;
    }
    return true;
}

static enum status take_blocks(struct stream *stream, enum stream_end *end, struct error *error)
{
    const struct meter_hooks *hooks = &stream->meter->hooks;
    const uint32_t per_block = IM_ARCHIVE_PAYLOAD / stream->archive->record_size;
    const uint32_t empty_run = (uint32_t)switch_integer(stream->meter->base, "empty_run", 2);
    for (;;) {
        const enum status status = next_block(stream, error);
        if (status == STATUS_TIMEOUT && stream->blocks > 0) {
            /* A single unwritten record may be an erased cell, and the silence a late acknowledgement. */
            *end = stream->unwritten > 1 ? STREAM_EXHAUSTED : STREAM_SILENT;
            return STATUS_OK;
        }
        if (status != STATUS_OK)
            return status;
        if (stream->blocks++ == 0 && !im_sums_are_settled(stream->meter, stream->archive))
            im_judge_sums(stream->meter, stream->archive, stream->block);
        stream->number = stream->block[NUMBER_OFFSET];
        if (!visit_block(stream))
            *end = STREAM_STOPPED;
        else if (stream->unwritten >= empty_run) /* a single one may be an erased cell */
            *end = STREAM_EXHAUSTED;
        else if (stream->blocks * per_block >= stream->archive->cells)
            *end = STREAM_FULL;
        else if (hooks->line_wanted && hooks->line_wanted(hooks->context))
            return error_set(error, STATUS_CANCELLED, "a command needs the line");
        else
            continue;
        return STATUS_OK;
    }
}

/* The reading that is held will do when it is recent. */
static enum status refresh_totals(struct meter *meter, struct error *error)
{
    const struct im_copy *copy = &((const struct im_state *)meter->state)->copies[IM_CURRENT];
    return copy->is_held && clock_now_us() - copy->read_us < RECENT_US
               ? STATUS_OK
               : im_reload(meter, IM_CURRENT, false, error);
}

static enum status stream_archive(struct stream *stream, enum stream_end *end, struct error *error)
{
    struct meter *meter = stream->meter;
    enum status status =
        im_sums_are_settled(meter, stream->archive) ? STATUS_OK : refresh_totals(meter, error);
    if (status == STATUS_OK)
        status = im_reload(meter, IM_WRITE_CODES, false, error);
    if (status != STATUS_OK)
        return status;
    if (im_passport_changed(meter)) {
        meter->settings_stale = true;
        return error_set(error, STATUS_BUSY, "the IM2300's passport has changed, and is to be read first");
    }
    status = take_blocks(stream, end, error);
    /* Only silence ends a transfer; after a time-out it has been kept already. */
    const bool is_over = status == STATUS_TIMEOUT || status == STATUS_LINE_DOWN ||
                         (status == STATUS_OK && *end == STREAM_SILENT);
    const int64_t quiet_since = is_over ? meter->peer.sent_us : clock_now_us();
    line_pause(meter->peer.line, quiet_since + IM_STOP_SILENCE_US);
    return status;
}

static enum status stream_journal(struct stream *stream, enum stream_end *end, struct error *error)
{
    const struct archive *archive = stream->archive;
    struct im_state *state = stream->meter->state;
    uint64_t *confirmed = &state->journal_hashes[archive->code % COUNT_OF(state->journal_hashes)];
    const struct im_shape shape = {.size = (size_t)archive->cells * archive->record_size + 1};
    uint8_t bytes[IM_MAX_FRAME];
    if (shape.size > sizeof bytes)
        return error_set(error, STATUS_INVALID, "journal %s is longer than %zu bytes; check the model file",
                         archive->name, sizeof bytes);
    /* An owner with readings to keep up comes back later for a journal that has never been given. */
    enum status status = STATUS_BAD_REPLY;
    if (*confirmed == 0 && stream->meter->patience_us != CLOCK_NEVER)
        status = im_request(&stream->meter->peer, (uint8_t)archive->code, &shape, bytes, &state->came_clean,
                            error);
    if (status == STATUS_BAD_REPLY)
        status = im_ask(stream->meter, (uint8_t)archive->code, &shape, bytes, error);
    if (status == STATUS_OK && bytes_hash(BYTES_HASH_START, bytes, shape.size) != *confirmed)
        status = im_ask_until_agreed(stream->meter, (uint8_t)archive->code, &shape, true, bytes, error);
    if (status != STATUS_OK)
        return status;
    *confirmed = bytes_hash(BYTES_HASH_START, bytes, shape.size);

    *end = STREAM_FULL;
    for (uint32_t row = 0; row < archive->cells && *end != STREAM_STOPPED; row++) {
        const uint8_t *record = bytes + row * archive->record_size;
        if (!is_written(archive, record))
            *end = STREAM_EXHAUSTED;
        else if (!stream->visit(stream->context, record))
            *end = STREAM_STOPPED;
    }
    return STATUS_OK;
}

enum status im_stream(struct meter *meter, const struct archive *archive, record_visitor visit, void *context,
                      enum stream_end *end, struct error *error)
{
    if (archive->record_size < sizeof(uint32_t))
        return error_set(error, STATUS_INVALID,
                         "a record of %s has no room for its timer; check the model file", archive->name);
    struct stream stream = {.meter = meter, .archive = archive, .visit = visit, .context = context};
    return archive->access == ACCESS_WHOLE ? stream_journal(&stream, end, error)
                                           : stream_archive(&stream, end, error);
}
