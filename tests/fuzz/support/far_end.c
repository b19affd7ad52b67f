#include "far_end.h"

#include "heat2mqtt/archive/export.h"
#include "heat2mqtt/drivers/modbus.h"
#include "heat2mqtt/line/wire.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/log.h"

#include <string.h>
#include <strings.h>

#define MAX_REQUESTS 20000 /* far more than any call needs: one that goes on is in a loop */
#define MBAP_LENGTH_OFFSET 4

static struct {
    struct meter *meter;
    struct input *input;
    responder respond;
    struct buffer heard;
    size_t taken, piece_size, requests;
} far;

struct meter *far_end_open(const struct meter_options *options, const char *port, struct input *input,
                           responder respond)
{
    log_set_level(LOG_LEVEL_ERROR);
    memset(&far, 0, sizeof far);
    far.meter = meter_new(options, line_new(port, true));
    far.input = input;
    far.respond = respond;
    return far.meter;
}

void far_end_close(struct meter *meter)
{
    struct line *line = meter->peer.line;
    meter_free(meter);
    line_free(line);
    buffer_free(&far.heard);
}

enum status __wrap_line_open(struct line *line, struct error *error)
{
    (void)error;
    if (line_kind(line) == LINE_MODBUS_TCP)
        wire_of(line)->echo = ECHO_ABSENT;
    return STATUS_OK;
}

enum status __wrap_line_pause(struct line *line, int64_t deadline_us)
{
    (void)line, (void)deadline_us;
    return STATUS_OK;
}

enum status __wrap_wire_configure(struct line *line, const struct line_settings *settings,
                                  struct error *error)
{
    (void)line, (void)settings, (void)error;
    return STATUS_OK;
}

enum status __wrap_wire_send(struct line *line, const uint8_t *bytes, size_t size, bool mark_first_byte,
                             struct error *error)
{
    (void)line, (void)mark_first_byte, (void)error;
    require(++far.requests < MAX_REQUESTS);
    far.piece_size = SIZE_MAX;
    far.respond(far.input, bytes, size, &far.heard);
    return STATUS_OK;
}

enum status __wrap_wire_receive(struct line *line, uint8_t *bytes, size_t capacity, size_t *size,
                                int64_t deadline_us, struct error *error)
{
    (void)line, (void)deadline_us, (void)error;
    const size_t limit = capacity < far.piece_size ? capacity : far.piece_size;
    *size = far.heard.size - far.taken < limit ? far.heard.size - far.taken : limit;
    memcpy(bytes, buffer_string(&far.heard) + far.taken, *size);
    far.taken += *size;
    return STATUS_OK;
}

void far_end_seal(struct buffer *reply, const uint8_t *request, const uint8_t *bytes, size_t size)
{
    uint8_t seal[2] = {bytes_sum(bytes, size)};
    if (line_kind(far.meter->peer.line) == LINE_MODBUS_TCP) {
        bytes_put_be16(seal, (uint16_t)size);
        buffer_append(reply, request, MBAP_LENGTH_OFFSET);
        buffer_append(reply, seal, sizeof seal);
        buffer_append(reply, bytes, size);
        return;
    }
    if (far.meter->peer.settings.framing == FRAMING_ASCII) {
        buffer_char(reply, ':');
        for (size_t i = 0; i < size; i++)
            buffer_format(reply, "%02X", bytes[i]);
        buffer_format(reply, "%02X\r\n", (uint8_t)-seal[0]);
        return;
    }
    const bool has_crc = far.meter->driver->wire->binary.has_crc;
    if (has_crc)
        bytes_put_le16(seal, modbus_crc(bytes, size));
    buffer_append(reply, bytes, size);
    buffer_append(reply, seal, has_crc ? 2 : 1);
}

/* In either case, and with or without its CR. */
static void require_heard_in_ascii(const struct buffer *frame)
{
    const size_t length = frame->size - 2;
    bool is_found = false;
    for (size_t at = 0; !is_found && at + length < far.taken; at++) {
        const char *text = far.heard.data + at;
        is_found =
            strncasecmp(text, frame->data, length) == 0 && text[length + (text[length] == '\r')] == '\n';
    }
    require(is_found);
}

void require_heard(const uint8_t *bytes, size_t size)
{
    struct buffer frame = {0};
    far_end_seal(&frame, (const uint8_t[MBAP_LENGTH_OFFSET]){0}, bytes, size);
    if (far.meter->peer.settings.framing == FRAMING_ASCII) {
        require_heard_in_ascii(&frame);
        buffer_free(&frame);
        return;
    }
    const size_t transaction = line_kind(far.meter->peer.line) == LINE_MODBUS_TCP ? 2 : 0;
    require(memmem(buffer_string(&far.heard), far.taken, frame.data + transaction, frame.size - transaction));
    buffer_free(&frame);
}

void fuzz_read_registers(struct meter *meter, uint8_t count)
{
    uint8_t frame[3 + 2 * UINT8_MAX] = {(uint8_t)meter->peer.address.number, MODBUS_READ_INPUT,
                                        (uint8_t)(2 * count)};
    struct error error = {0};
    if (modbus_read(&meter->peer, MODBUS_READ_INPUT, 0, count, frame + 3, &error) != STATUS_OK)
        require_message(&error);
    else if (wire_of(meter->peer.line)->heartbeat_count == 0)
        require_heard(frame, 3 + 2 * (size_t)count);
}

void respond_from_input(struct input *input, const uint8_t *request, size_t size, struct buffer *reply)
{
    for (uint8_t flags = PIECE_MORE; flags & PIECE_MORE;) {
        uint8_t bytes[1 << 12];
        flags = input_byte(input);
        const size_t length = (size_t)(flags >> 4) << 8 | input_byte(input);
        input_bytes(input, bytes, length);
        if (flags & PIECE_ECHO)
            buffer_append(reply, request, size);
        if (flags & PIECE_APART)
            far.piece_size = 1 + (reply->size - far.taken + length) / 8;
        if (flags & PIECE_SEAL)
            far_end_seal(reply, request, bytes, length);
        else
            buffer_append(reply, bytes, length);
    }
}

void far_end_recall(const struct input *memory, size_t address, uint8_t *out, size_t size)
{
    for (size_t i = 0; i < size; i++)
        out[i] = memory->data[(address + i) % memory->size];
}

void respond_to_modbus_read(struct input *memory, const uint8_t *request, size_t size, struct buffer *reply)
{
    if (size != 8 || request[1] > MODBUS_READ_INPUT)
        return;
    const uint16_t count = bytes_be16(request + 4);
    const uint8_t length = (uint8_t)(request[1] <= MODBUS_READ_DISCRETE ? (count + 7) / 8 : 2 * count);
    uint8_t frame[3 + UINT8_MAX] = {request[0], request[1], length};
    far_end_recall(memory, 2 * (size_t)bytes_be16(request + 2), frame + 3, length);
    far_end_seal(reply, request, frame, 3 + (size_t)length);
}

static bool take_entry(void *context, const struct archive_entry *entry)
{
    (void)context, (void)entry;
    return true;
}

void fuzz_driver_call(struct meter *meter, struct input *input)
{
    enum { IDENTIFY, CLOCK, SETTINGS, FIRST_ARCHIVE };
    const size_t call = input_byte(input) % (FIRST_ARCHIVE + meter->model->archive_count);
    struct error error = {0};
    int64_t wall = 0;
    enum status status;
    if (call == IDENTIFY) {
        status = meter_identify(meter, &error);
    } else if (call == CLOCK) {
        status = meter->driver->read_clock(meter, &wall, &error);
    } else if (call == SETTINGS) {
        status = meter_sweep(meter, SWEEP_SETTINGS, &error);
    } else {
        const struct export_request all = {call - FIRST_ARCHIVE, TIME_UNKNOWN, TIME_UNKNOWN,
                                           .take = take_entry};
        status = archive_export(meter, &all, &error);
    }
    if (status != STATUS_OK)
        require_message(&error);
}
