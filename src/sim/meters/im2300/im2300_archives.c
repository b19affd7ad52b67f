/*
 * The IM2300's journals and streamed archives.
 * A block of a stream: 768 bytes of records, newest first; two service bytes; its number % 250; the sum.
 */
#include "im2300.h"

enum { EVENT_SIZE = 5, EVENT_ROWS = 300, ERROR_SIZE = 6, ERROR_ROWS = 100, REPEAT = 0xFF };

static const uint32_t blocks_max[] = {[IM_FULL] = 400, [IM_DAILY] = 32, [IM_MONTHLY] = 6};

size_t im_record_size(const Im2300 *im)
{
    const size_t count = im->memory.passport[IM_ARCHIVED_COUNT];
    return count >= 1 && count <= IM_CHANNELS + 1 ? 4 * count : IM_RECORD_MAX;
}

/* A cell has room for every channel; only the archived ones are filled and sent. */
static void encode_record(SimMeter *meter, ImArchive archive, SimRecord *record, uint8_t *cell)
{
    const Im2300 *im = sim_state(meter);
    const ImSample sample = im_sample_record(meter, record, im->holds_amounts[archive]);

    memset(cell, 0, IM_RECORD_MAX);
    record->stamped = im->stamps_start ? record->start : record->end;
    put_le32(cell, (uint32_t)((im->stamps_start ? record->wall_start : record->wall_end) - IM_EPOCH));
    for (unsigned i = 0; 4 * (i + 1) < im_record_size(im) && i + im->skipped_rows < IM_CHANNELS; i++)
        im_put_value(meter, i + im->skipped_rows, &sample, &cell[4 * (i + 1)], record->values);
}

static void encode_full(SimMeter *meter, SimRecord *record, uint8_t *cell)
{
    encode_record(meter, IM_FULL, record, cell);
}

static void encode_daily(SimMeter *meter, SimRecord *record, uint8_t *cell)
{
    encode_record(meter, IM_DAILY, record, cell);
}

static void encode_monthly(SimMeter *meter, SimRecord *record, uint8_t *cell)
{
    encode_record(meter, IM_MONTHLY, record, cell);
}

/* Records have no checksum, so damage shows only as values that are not numbers. */
static void corrupt_record(uint8_t *cell)
{
    memset(&cell[4], 0xFF, IM_RECORD_MAX - 4);
}

static void corrupt_entry(uint8_t *cell)
{
    cell[4] = 0xEE;
}

static void encode_event(SimMeter *meter, SimRecord *record, uint8_t *cell)
{
    static const uint8_t history[] = {3, 5, 9, 4, 7, 1, 2};
    const ImEntry *entry = record->detail;

    (void)meter;
    put_le32(cell, (uint32_t)(record->wall_end - IM_EPOCH));
    cell[4] = entry ? entry->code : history[record->number % sizeof history];
}

static void encode_error(SimMeter *meter, SimRecord *record, uint8_t *cell)
{
    static const ImEntry history[] = {{6, 0}, {21, 5}, {9, 0}, {35, 3}};
    const ImEntry *entry = record->detail ? record->detail : &history[record->number % COUNT_OF(history)];

    (void)meter;
    put_le32(cell, (uint32_t)(record->wall_end - IM_EPOCH));
    cell[4] = entry->code;
    cell[5] = entry->channel;
}

void im_apply_periods(Im2300 *im)
{
    const uint8_t *passport = im->memory.passport;

    if (get_le32(&passport[1984]) > 0)
        sim_ring_set_seconds(im->rings[IM_FULL], get_le32(&passport[1984]));
    sim_ring_set_billing(im->rings[IM_DAILY], passport[1994], passport[1995]);
    sim_ring_set_billing(im->rings[IM_MONTHLY], passport[1994], passport[1995]);
}

void im_add_rings(SimMeter *meter)
{
    Im2300 *im = sim_state(meter);
    SimRingSpec specs[IM_RINGS] = {
        {.name = "full",
         .period = SIM_EVERY,
         .seconds = get_le32(&im->memory.passport[1984]),
         .encode = encode_full},
        {.name = "daily", .period = SIM_DAILY, .encode = encode_daily},
        {.name = "monthly", .period = SIM_MONTHLY, .encode = encode_monthly},
        {.name = "events", .cells = EVENT_ROWS, .record_size = EVENT_SIZE, .encode = encode_event},
        {.name = "errors", .cells = ERROR_ROWS, .record_size = ERROR_SIZE, .encode = encode_error},
    };

    for (unsigned i = 0; i < IM_RINGS; i++) {
        if (i <= IM_MONTHLY) {
            specs[i].cells = blocks_max[i] * (uint32_t)(IM_STREAM_DATA / im_record_size(im));
            specs[i].record_size = IM_RECORD_MAX;
        }
        specs[i].corrupt = i <= IM_MONTHLY ? corrupt_record : corrupt_entry;
        specs[i].erased = im->empty;
        im->rings[i] = sim_ring_add(meter, &specs[i]);
    }
    im_apply_periods(im);
}

void im_note_event(Im2300 *im, uint8_t code)
{
    im->memory.outcome[1] = code;
    sim_ring_append(im->rings[IM_EVENTS], &(ImEntry){.code = code});
}

size_t im_read_journal(Im2300 *im, ImArchive journal, uint8_t *out)
{
    const size_t size = journal == IM_EVENTS ? EVENT_SIZE : ERROR_SIZE;
    const uint32_t rows = journal == IM_EVENTS ? EVENT_ROWS : ERROR_ROWS;

    memset(out, im->empty, rows * size);
    for (uint32_t row = 0; row < rows && row < sim_ring_cells(im->rings[journal]); row++)
        sim_ring_read(im->rings[journal], row, &out[row * size]);
    return rows * size;
}

static uint8_t block_number(const Im2300 *im)
{
    return (uint8_t)((im->stream.index + im->first_block) % 250);
}

static void send_block(SimMeter *meter)
{
    Im2300 *im = sim_state(meter);
    SimRing *ring = im->rings[im->stream.archive];
    const size_t size = im_record_size(im);
    const uint32_t per_block = (uint32_t)(IM_STREAM_DATA / size), cells = sim_ring_cells(ring);
    uint8_t block[IM_STREAM_BLOCK] = {0}, cell[IM_RECORD_MAX];

    memset(block, im->empty, IM_STREAM_DATA);
    for (uint32_t i = 0, age = im->stream.index * per_block; i < per_block && age < cells; i++, age++) {
        sim_ring_read(ring, (im->stream.head + cells - 1 - age) % cells, cell);
        memcpy(&block[i * size], cell, size);
    }
    block[IM_STREAM_BLOCK - 2] = block_number(im);
    block[IM_STREAM_BLOCK - 1] = byte_sum(block, IM_STREAM_BLOCK - 1);
    if (im->damages_left > 0 && im->stream.index + 1 == (uint32_t)im->damaged_block) {
        im->damages_left--;
        block[6] ^= 0x10;
    }
    sim_send(meter, block, sizeof block);
    im->blocks_sent++;
    const uint32_t ends_in = sim_sending_ms(meter), takes = sim_wire_ms(meter, sizeof block);
    const uint32_t begins_in = ends_in > takes ? ends_in - takes : 0;
    im->stream.sent_ms = sim_line_ms(meter) + begins_in;
    sim_set_timeout(meter, begins_in + im->ack_limit_ms);
}

void im_start_stream(SimMeter *meter, ImArchive archive)
{
    Im2300 *im = sim_state(meter);

    im->stream = (ImStream){.archive = archive, .head = sim_ring_head(im->rings[archive])};
    im->streams++;
    send_block(meter);
}

bool im_acknowledge(SimMeter *meter, uint8_t byte)
{
    Im2300 *im = sim_state(meter);

    if (byte != REPEAT && byte != block_number(im)) {
        im->streams_interrupted++;
        return false;
    }
    im->ack_ms[im->acks++ % IM_ACKS_KEPT] = (int32_t)(sim_line_ms(meter) - im->stream.sent_ms);
    if (byte == REPEAT)
        im->repeats++;
    else if (++im->stream.index == blocks_max[im->stream.archive])
        return false;
    send_block(meter);
    return true;
}
