/* What the line's faults do to a reply on its way out. */
#include "core.h"

#include <string.h>

static void keep(Frame *frame, const uint8_t *bytes, size_t length)
{
    frame->length = length < FRAME_MAX ? length : FRAME_MAX;
    memcpy(frame->bytes, bytes, frame->length);
}

/* The same shape from the next address, with other data, so that taking it for ours shows. */
static void queue_foreign(Line *line, const SimMeter *meter, const Frame *reply)
{
    Frame foreign = *reply;
    if (meter->speaks_ascii)
        ascii_unpack(reply, &foreign);
    bool tcp = line->settings.kind == LINE_MODBUS_TCP;
    size_t address_at = tcp ? MBAP_SIZE - 1 : 0;
    foreign.bytes[address_at] = (uint8_t)(foreign.bytes[address_at] % 247 + 1);
    for (size_t i = address_at + 3; i < foreign.length; i++)
        foreign.bytes[i] ^= 0x15;
    if (meter->speaks_ascii) {
        const Frame body = foreign;
        ascii_pack(body.bytes, body.length, &foreign);
    } else if (!tcp) {
        modbus_seal(foreign.bytes, foreign.length);
    }
    wire_queue(line, foreign.bytes, foreign.length, 0);
}

static void spoil(Line *line, const SimMeter *meter, Frame *frame)
{
    if (fault_take(line, FAULT_BAD_CRC, meter)) {
        bool ascii = meter && meter->speaks_ascii;
        uint8_t *last = &frame->bytes[frame->length - (ascii ? 3 : 1)]; /* of the checksum */
        *last = (uint8_t)(!ascii ? *last ^ 0x5A : *last == '0' ? '1' : '0');
    }
    if (fault_take(line, FAULT_GARBLE, meter)) {
        uint64_t bit = next_random(&line->random) % (frame->length * 8);
        frame->bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
    }
    const Fault *cut = fault_take(line, FAULT_SHORT, meter);
    if (cut)
        frame->length = cut->size < frame->length ? frame->length - cut->size : 1;
}

static void queue_in_pieces(Line *line, const SimMeter *meter, const Frame *frame)
{
    const Fault *pieces = fault_take(line, FAULT_PIECES, meter);
    size_t size = pieces ? (frame->length + pieces->size - 1) / pieces->size : frame->length;
    for (size_t at = 0; at < frame->length; at += size) {
        size_t left = frame->length - at;
        wire_queue(line, frame->bytes + at, left < size ? left : size,
                   pieces && at ? pieces->ms * NS_PER_MS : 0);
    }
}

static void release_held(Line *line)
{
    if (!line->held.length)
        return;
    wire_queue(line, line->held.bytes, line->held.length, 0);
    wire_queue(line, NULL, 0, line->held_lead_ms * NS_PER_MS);
    line->held.length = 0;
}

void reply_send(Line *line, const SimMeter *meter, const uint8_t *bytes, size_t length)
{
    release_held(line);
    if (!length || fault_take(line, FAULT_DROP, meter))
        return;
    line->replies++;
    const Fault *late = fault_take(line, FAULT_LATE, meter);
    if (late) {
        keep(&line->held, bytes, length);
        line->held_lead_ms = late->ms;
        return;
    }

    const Fault *delay = fault_take(line, FAULT_DELAY, meter);
    wire_queue(line, NULL, 0, (line->settings.reply_delay_ms + (delay ? delay->ms : 0)) * NS_PER_MS);
    if (!line->fault_count || length > FRAME_MAX) {
        wire_queue(line, bytes, length, 0);
        keep(&line->previous, bytes, length);
        return;
    }

    Frame frame;
    keep(&frame, bytes, length);
    if (line->previous.length && fault_take(line, FAULT_BEHIND, meter))
        wire_queue(line, line->previous.bytes, line->previous.length, 0);
    line->previous = frame;
    if (meter && meter->type->modbus && fault_take(line, FAULT_FOREIGN, meter))
        queue_foreign(line, meter, &frame);
    wire_queue_noise(line, fault_take(line, FAULT_NOISE_BEFORE, meter));
    spoil(line, meter, &frame);
    queue_in_pieces(line, meter, &frame);
    wire_queue_noise(line, fault_take(line, FAULT_NOISE_AFTER, meter));
}

void sim_send(SimMeter *meter, const uint8_t *bytes, size_t length)
{
    if (!meter->muted || meter->last_words)
        reply_send(meter->line, meter, bytes, length);
    meter->last_words = false;
}
