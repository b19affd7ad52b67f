/* RTU:  address, PDU, CRC (low byte first)
 * TCP:  transaction (2), protocol = 0 (2), length of the rest (2), address, PDU */
#include "modbus_frame.h"

#include "attempt.h"

#include "heat2mqtt/util/bytes.h"

#include <string.h>

#define RTU_HEADER 1
#define CRC_SIZE 2
#define TCP_HEADER 7
#define MAX_FRAME (TCP_HEADER + MODBUS_MAX_PDU)
#define EXCEPTION_SIZE 2
#define WRITE_REPLY_SIZE 5
#define LENGTH_SLACK 2 /* a server may count the CRC that it took off */

struct expectation {
    const struct modbus_call *call;
    uint8_t address;
    uint16_t transaction;
};

uint16_t modbus_crc(const uint8_t *bytes, size_t size)
{
    /* The polynomial 0xA001, four bits at a time. */
    static const uint16_t table[16] = {0x0000, 0xCC01, 0xD801, 0x1400, 0xF001, 0x3C00, 0x2800, 0xE401,
                                       0xA001, 0x6C00, 0x7800, 0xB401, 0x5000, 0x9C01, 0x8801, 0x4400};
    uint16_t crc = 0xFFFF;
    for (size_t i = 0; i < size; i++) {
        crc ^= bytes[i];
        crc = (uint16_t)(crc >> 4 ^ table[crc & 0xF]);
        crc = (uint16_t)(crc >> 4 ^ table[crc & 0xF]);
    }
    return crc;
}

bool modbus_repeats_request(uint8_t function)
{
    return function == MODBUS_WRITE_COIL || function == MODBUS_WRITE_REGISTER;
}

static bool is_standard_write(uint8_t function)
{
    return modbus_repeats_request(function) || function == MODBUS_WRITE_COILS ||
           function == MODBUS_WRITE_REGISTERS;
}

/* The size of the reply PDU that starts with these two bytes; 0 when they start none to this call. */
static size_t reply_size(const struct modbus_call *call, const uint8_t *pdu)
{
    const uint8_t function = call->request[0];
    if (pdu[0] == (function | MODBUS_EXCEPTION_FLAG))
        return EXCEPTION_SIZE;
    if (pdu[0] != function)
        return 0;
    if (is_standard_write(function))
        return WRITE_REPLY_SIZE;
    if (call->no_byte_count)
        return call->expected_size;
    const size_t size = 2U + pdu[1];
    return call->expected_size == 0 || call->expected_size == size ? size : 0;
}

/* An acknowledgement names the address that was written. */
static bool names_request(const struct modbus_call *call, const uint8_t *pdu)
{
    return !is_standard_write(pdu[0]) || call->request_size < 3 || memcmp(pdu, call->request, 3) == 0;
}

static bool is_addressee(const struct expectation *expected, uint8_t address)
{
    return address == expected->address || expected->address == 0;
}

static bool is_rtu_frame(const uint8_t *bytes, size_t available, size_t pdu_size, size_t *size)
{
    *size = RTU_HEADER + pdu_size + CRC_SIZE;
    return *size <= available && modbus_crc(bytes, *size) == 0;
}

/* Any whole reply, or another master's request to read or to write one value. */
static bool is_other_rtu_frame(const uint8_t *bytes, size_t available, size_t *size)
{
    const uint8_t function = bytes[1];
    if (function & MODBUS_EXCEPTION_FLAG)
        return is_rtu_frame(bytes, available, EXCEPTION_SIZE, size);
    if (function == 0)
        return false;
    return is_rtu_frame(bytes, available, 2U + bytes[2], size) ||
           is_rtu_frame(bytes, available, WRITE_REPLY_SIZE, size);
}

static enum frame_verdict match_rtu(const void *context, const uint8_t *bytes, size_t available, size_t *size)
{
    const struct expectation *expected = context;
    const bool is_ours = is_addressee(expected, bytes[0]);
    if (available < RTU_HEADER + 2)
        return is_ours ? FRAME_PARTIAL : FRAME_NO;
    const size_t pdu_size = is_ours ? reply_size(expected->call, bytes + RTU_HEADER) : 0;
    if (pdu_size == 0) {
        if (!is_other_rtu_frame(bytes, available, size))
            return FRAME_NO;
        return is_ours ? FRAME_STRAY : FRAME_FOREIGN;
    }
    const size_t other_size = pdu_size == EXCEPTION_SIZE ? expected->call->long_exception : 0;
    if (!is_rtu_frame(bytes, available, pdu_size, size) &&
        !(other_size && is_rtu_frame(bytes, available, other_size, size)))
        return available < *size ? FRAME_PARTIAL : FRAME_DAMAGED;
    return names_request(expected->call, bytes + RTU_HEADER) ? FRAME_REPLY : FRAME_STRAY;
}

/* The frame's size by its header; 0 when these bytes are no header. */
static size_t stated_tcp_size(const uint8_t *bytes)
{
    const size_t size = TCP_HEADER - 1U + bytes_be16(bytes + 4);
    return bytes_be16(bytes + 2) == 0 && size > TCP_HEADER && size <= MAX_FRAME + LENGTH_SLACK ? size : 0;
}

/* Some servers miscount the length, so the PDU's own word on its size goes first. */
static bool length_fits(size_t stated, size_t actual)
{
    return stated + 1 >= actual && stated <= actual + LENGTH_SLACK;
}

/* Noise before the reply can look like a header, so only a frame just gone by is passed whole. */
static enum frame_verdict match_old_tcp(const struct expectation *expected, const uint8_t *bytes,
                                        size_t available, size_t *size)
{
    const uint8_t *pdu = bytes + TCP_HEADER;
    const uint16_t age = (uint16_t)(expected->transaction - bytes_be16(bytes));
    if (age > UINT8_MAX || pdu[0] == 0)
        return FRAME_NO;
    const size_t own = TCP_HEADER + (pdu[0] & MODBUS_EXCEPTION_FLAG ? EXCEPTION_SIZE
                                     : is_standard_write(pdu[0])    ? WRITE_REPLY_SIZE
                                                                    : 2U + pdu[1]);
    if (own < *size && length_fits(*size, own))
        *size = own;
    return available < *size ? FRAME_PARTIAL : FRAME_STRAY;
}

static enum frame_verdict match_tcp(const void *context, const uint8_t *bytes, size_t available, size_t *size)
{
    const struct expectation *expected = context;
    if (available < TCP_HEADER + EXCEPTION_SIZE)
        return bytes[0] == expected->transaction >> 8 ? FRAME_PARTIAL : FRAME_NO;
    const size_t stated = *size = stated_tcp_size(bytes);
    if (stated == 0)
        return FRAME_NO;
    if (bytes_be16(bytes) != expected->transaction)
        return match_old_tcp(expected, bytes, available, size);
    const uint8_t *pdu = bytes + TCP_HEADER;
    size_t pdu_size = reply_size(expected->call, pdu);
    if (pdu_size == EXCEPTION_SIZE && stated >= TCP_HEADER + expected->call->long_exception &&
        expected->call->long_exception > 0)
        pdu_size = expected->call->long_exception;
    const bool fits = pdu_size > 0 && length_fits(stated, TCP_HEADER + pdu_size);
    if (fits)
        *size = TCP_HEADER + pdu_size;
    if (available < *size)
        return FRAME_PARTIAL;
    if (!is_addressee(expected, bytes[6]))
        return FRAME_FOREIGN;
    /* With more behind it, a frame that states too little may be a cut one and the start of another. */
    const bool is_whole = fits && (stated >= *size || available == *size);
    return is_whole && names_request(expected->call, pdu) ? FRAME_REPLY : FRAME_DAMAGED;
}

/* Some devices cut a read down to what they can give. `size` is that of the PDU as it came. */
static bool criticise_count(const struct modbus_call *call, const uint8_t *pdu, size_t size,
                            struct error *error)
{
    const bool reads_registers = pdu[0] == MODBUS_READ_HOLDING || pdu[0] == MODBUS_READ_INPUT;
    if (!reads_registers || pdu[0] != call->request[0] || pdu[1] < 2 || size != 2U + pdu[1] ||
        size >= call->expected_size)
        return false;
    error_set(error, STATUS_BAD_REPLY,
              "the reply does not fit the request: it has %u of %zu registers; if it is a late one, raise "
              "timeout_ms; if the device gives no more at once, set max_registers = %u in the model file",
              pdu[1] / 2U, call->expected_size / 2 - 1, pdu[1] / 2U);
    return true;
}

static bool criticise_rtu(const void *context, const uint8_t *bytes, size_t size, struct error *error)
{
    const struct expectation *expected = context;
    if (size < RTU_HEADER + EXCEPTION_SIZE + CRC_SIZE || modbus_crc(bytes, size) != 0)
        return false;
    const size_t pdu_size = size - RTU_HEADER - CRC_SIZE;
    if (is_addressee(expected, bytes[0]))
        return criticise_count(expected->call, bytes + RTU_HEADER, pdu_size, error);
    if (reply_size(expected->call, bytes + RTU_HEADER) != pdu_size)
        return false;
    error_set(error, STATUS_TIMEOUT,
              "no reply from address %u, but one from address %u; if that is the device meant, set address = "
              "%u; if not, raise its timeout_ms, or look for a second master on this bus",
              expected->address, bytes[0], bytes[0]);
    return true;
}

/* Says which field of the header kept an otherwise fitting reply from being taken. */
static bool criticise_tcp(const void *context, const uint8_t *bytes, size_t size, struct error *error)
{
    const struct expectation *expected = context;
    if (size < TCP_HEADER + EXCEPTION_SIZE)
        return false;
    const size_t pdu_size = reply_size(expected->call, bytes + TCP_HEADER);
    if (pdu_size == 0)
        return criticise_count(expected->call, bytes + TCP_HEADER, size - TCP_HEADER, error);
    if (size < TCP_HEADER + pdu_size)
        return false;
    if (bytes_be16(bytes) != expected->transaction)
        error_set(error, STATUS_BAD_REPLY,
                  "the reply has transaction id %u, but the request had %u; if it is a late one, raise "
                  "timeout_ms; a converter that does not repeat the id needs transparent mode and tcp://",
                  bytes_be16(bytes), expected->transaction);
    else if (!is_addressee(expected, bytes[6]))
        error_set(error, STATUS_BAD_REPLY,
                  "the reply has unit id %u, but the request had %u; if that is the device meant, set "
                  "address = %u",
                  bytes[6], expected->address, bytes[6]);
    else if (bytes_be16(bytes + 2) != 0)
        error_set(error, STATUS_BAD_REPLY,
                  "the reply has protocol id %u, and Modbus TCP has 0; check the converter's mode",
                  bytes_be16(bytes + 2));
    else if (bytes_be16(bytes + 4) != 1 + pdu_size)
        error_set(error, STATUS_BAD_REPLY,
                  "the reply's header states a length of %u, but its content has %zu; put the converter in "
                  "transparent mode and use tcp://",
                  bytes_be16(bytes + 4), 1 + pdu_size);
    else
        return false;
    return true;
}

static size_t build_frame(const struct expectation *expected, bool is_tcp, uint8_t *frame)
{
    const struct modbus_call *call = expected->call;
    const size_t header = is_tcp ? TCP_HEADER : RTU_HEADER;
    const size_t size = header + call->request_size;
    frame[header - 1] = expected->address;
    memcpy(frame + header, call->request, call->request_size);
    if (!is_tcp) {
        bytes_put_le16(frame + size, modbus_crc(frame, size));
        return size + CRC_SIZE;
    }
    bytes_put_be16(frame, expected->transaction);
    bytes_put_be16(frame + 2, 0);
    bytes_put_be16(frame + 4, (uint16_t)(1 + call->request_size));
    return size;
}

enum status modbus_attempt(struct peer *peer, struct modbus_call *call, struct error *error)
{
    const bool is_tcp = line_kind(peer->line) == LINE_MODBUS_TCP;
    const size_t header = is_tcp ? TCP_HEADER : RTU_HEADER;
    const size_t framing = header + (is_tcp ? 0 : CRC_SIZE);
    const struct expectation expected = {call, peer->address, ++wire_of(peer->line)->transaction};
    const struct byte_range secret = {header + call->secret.offset, call->secret.size};
    const size_t longest = call->expected_size ? call->expected_size : MODBUS_MAX_PDU;

    uint8_t request[MAX_FRAME];
    uint8_t reply[MAX_FRAME];
    struct exchange exchange = {
        .request = request,
        .request_size = build_frame(&expected, is_tcp, request),
        .secret = secret,
        .reply_secret = modbus_repeats_request(call->request[0]) ? secret : (struct byte_range){0},
        .is_write = call->is_write,
        .match = is_tcp ? match_tcp : match_rtu,
        .criticise = is_tcp ? criticise_tcp : criticise_rtu,
        .context = &expected,
        .reply = reply,
        .reply_capacity = framing + (longest > WRITE_REPLY_SIZE ? longest : WRITE_REPLY_SIZE),
    };
    const enum status status = peer_attempt(peer, &exchange, error);
    if (status != STATUS_OK)
        return status;
    call->reply_size = exchange.reply_size - framing;
    call->responder = reply[header - 1];
    memcpy(call->reply, reply + header, call->reply_size);
    return STATUS_OK;
}
