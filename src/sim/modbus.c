/* Modbus requests in RTU, ASCII and TCP frames, and the faults that act on registers. */
#include "core.h"

#include <string.h>

#define REQUEST_MAX 300
#define DEVICE_FAILURE 4

static uint16_t crc16(const uint8_t *bytes, size_t length)
{
    uint16_t crc = 0xFFFF;
    for (size_t i = 0; i < length; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++)
            crc = crc & 1 ? (uint16_t)(crc >> 1 ^ 0xA001) : crc >> 1;
    }
    return crc;
}

void modbus_seal(uint8_t *frame, size_t length)
{
    uint16_t crc = crc16(frame, length - 2);
    frame[length - 2] = (uint8_t)crc;
    frame[length - 1] = (uint8_t)(crc >> 8);
}

/* As SimMeterType.request_length, for every function. */
static size_t request_length(const SimMeter *meter, const uint8_t *pdu, size_t have)
{
    uint8_t function = pdu[0];
    if (function == 7 || function == 17)
        return 1;
    if (function >= 1 && function <= 8)
        return 5;
    if (function == 15 || function == 16)
        return have < 6 ? 6 : 6U + pdu[5];
    return meter->type->request_length ? meter->type->request_length(pdu, have) : 0;
}

static bool is_register_read(const uint8_t *pdu)
{
    return pdu[0] == 3 || pdu[0] == 4;
}

static bool covers(const uint8_t *pdu, size_t first, size_t count)
{
    size_t start = sim_be16(pdu + 1);
    return first < start + sim_be16(pdu + 3) && first + count > start;
}

static uint8_t forced_exception(SimMeter *meter, const uint8_t *pdu)
{
    Line *line = meter->line;
    for (size_t i = 0; i < line->fault_count; i++) {
        Fault *fault = &line->faults[i];
        if (fault->kind == FAULT_EXCEPTION && fault_strikes(line, fault, meter))
            return fault->code;
        if (fault->kind == FAULT_MISSING_REGISTER && pdu[0] >= 1 && pdu[0] <= 4 &&
            covers(pdu, fault->address, 1) && fault_strikes(line, fault, meter))
            return fault->code;
    }
    return 0;
}

static void override_registers(SimMeter *meter, const uint8_t *pdu, uint8_t *data, size_t length)
{
    Line *line = meter->line;
    size_t start = sim_be16(pdu + 1) * 2U;
    for (size_t i = 0; i < line->fault_count; i++) {
        Fault *fault = &line->faults[i];
        if (fault->kind != FAULT_OVERRIDE || !covers(pdu, fault->address, (fault->length + 1) / 2) ||
            !fault_strikes(line, fault, meter))
            continue;
        for (size_t k = 0, at = fault->address * 2U; k < fault->length; k++, at++)
            if (at >= start && at - start < length)
                data[at - start] = fault->bytes[k];
    }
}

static size_t answer(SimMeter *meter, const uint8_t *pdu, size_t length, uint8_t *reply)
{
    bool was_muted = meter->muted;
    sim_note_request(meter, pdu[0], pdu[0] == 5 || pdu[0] == 6 || pdu[0] == 15 || pdu[0] == 16, pdu, length);
    if (was_muted)
        return 0;
    size_t expected = request_length(meter, pdu, length);
    uint8_t code = expected && expected != length ? 3 : forced_exception(meter, pdu);
    if (code)
        return sim_exception(pdu, code, reply);

    meter_catch_up(meter);
    meter->refuses = false;
    size_t reply_length = meter->type->modbus(meter, pdu, length, reply);
    if (meter->refuses)
        reply_length = sim_exception(pdu, DEVICE_FAILURE, reply);
    if (is_register_read(pdu) && reply_length > 2)
        override_registers(meter, pdu, reply + 2, reply_length - 2);
    meter_after_request(meter);
    return reply_length;
}

static SimMeter *meter_at(const Line *line, uint8_t address, uint32_t master_baud)
{
    for (size_t i = 0; i < line->meter_count; i++) {
        SimMeter *meter = line->meters[i];
        bool addressed = meter->address == address || (address == 0 && meter->type->answers_address_zero);
        if (addressed && meter->type->modbus && wire_is_heard_by(line, meter, master_baud))
            return meter;
    }
    return NULL;
}

/* Looks for a request that ends at the newest byte, wherever it starts: other protocols share the line. */
static void receive_rtu(Line *line, uint32_t master_baud)
{
    Frame *heard = &line->request;
    for (size_t start = 0; start + 4 <= heard->length; start++) {
        const uint8_t *frame = heard->bytes + start;
        size_t length = heard->length - start;
        SimMeter *meter = meter_at(line, frame[0], master_baud);
        if (!meter || meter->speaks_ascii)
            continue;
        size_t expected = request_length(meter, frame + 1, length - 1);
        /* A function of unknown length is told by its CRC alone, so only at the start of what was heard. */
        if ((expected ? expected + 3 != length : start != 0) || crc16(frame, length) != 0)
            continue;

        uint8_t reply[FRAME_MAX] = {frame[0]};
        size_t reply_length = answer(meter, frame + 1, length - 3, reply + 1);
        heard->length = 0;
        if (reply_length) {
            modbus_seal(reply, reply_length + 3);
            sim_send(meter, reply, reply_length + 3);
        }
    }
    if (heard->length == 2 * REQUEST_MAX) {
        memmove(heard->bytes, heard->bytes + REQUEST_MAX, REQUEST_MAX);
        heard->length = REQUEST_MAX;
    }
}

static void receive_ascii(Line *line, uint8_t character, uint32_t master_baud)
{
    Frame request, text;
    SimMeter *meter =
        ascii_receive(line, character, &request) ? meter_at(line, request.bytes[0], master_baud) : NULL;
    if (!meter || !meter->speaks_ascii)
        return;
    line->request.length = 0; /* the pause that follows ends a frame for those that speak RTU */
    uint8_t reply[1 + SIM_PDU_MAX] = {request.bytes[0]};
    size_t reply_length = answer(meter, request.bytes + 1, request.length - 1, reply + 1);
    if (reply_length) {
        ascii_pack(reply, 1 + reply_length, &text);
        sim_send(meter, text.bytes, text.length);
    }
}

static void receive_tcp(Line *line)
{
    Frame *heard = &line->request;
    if (heard->length < MBAP_SIZE)
        return;
    size_t stated = sim_be16(heard->bytes + 4);
    if (sim_be16(heard->bytes + 2) != 0 || stated < 2 || stated > REQUEST_MAX) {
        memmove(heard->bytes, heard->bytes + 1, --heard->length);
        return;
    }
    if (heard->length < MBAP_SIZE - 1 + stated)
        return;
    heard->length = 0;
    SimMeter *meter = meter_at(line, heard->bytes[MBAP_SIZE - 1], 0);
    if (!meter)
        return;

    uint8_t reply[FRAME_MAX] = {0};
    memcpy(reply, heard->bytes, MBAP_SIZE);
    size_t reply_length = answer(meter, heard->bytes + MBAP_SIZE, stated - 1, reply + MBAP_SIZE);
    sim_put_be16(reply + 4, (uint16_t)(reply_length + 1));
    if (reply_length)
        sim_send(meter, reply, MBAP_SIZE + reply_length);
}

void modbus_receive(Line *line, uint8_t byte, uint32_t master_baud)
{
    line->request.bytes[line->request.length++] = byte;
    if (line->settings.kind == LINE_MODBUS_TCP) {
        receive_tcp(line);
    } else {
        receive_rtu(line, master_baud);
        receive_ascii(line, byte, master_baud);
    }
}
