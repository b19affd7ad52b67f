/* RTU:  address, PDU, CRC (low byte first)
 * ASCII: address and PDU in characters; see modbus_ascii.h
 * TCP:  transaction (2), protocol = 0 (2), length of the rest (2), address, PDU */
#include "modbus_frame.h"

#include "modbus_ascii.h"

#include "heat2mqtt/protocol/attempt.h"
#include "heat2mqtt/util/bytes.h"

#include <string.h>

#define RTU_HEADER 1
#define CRC_SIZE 2
#define TCP_HEADER 7
#define MAX_TCP_FRAME (TCP_HEADER + MODBUS_MAX_PDU)
#define MAX_FRAME ASCII_FRAME_SIZE(ASCII_MAX_BODY)
#define EXCEPTION_SIZE 2
#define WRITE_REPLY_SIZE 5
#define LENGTH_SLACK 2 /* a server may count the CRC that it took off */
#define TCP_READ_REQUEST_SIZE 12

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

static bool ascii_size_fits(const struct modbus_call *call, const struct ascii_frame *frame)
{
    const size_t size = frame->body_size - 1;
    const size_t expected = size >= EXCEPTION_SIZE ? reply_size(call, frame->body + 1) : 0;
    return size == expected || (expected == EXCEPTION_SIZE && size == call->long_exception);
}

static enum frame_verdict match_ascii(const void *context, const uint8_t *bytes, size_t available,
                                      size_t *size)
{
    const struct expectation *expected = context;
    struct ascii_frame frame;
    ascii_decode(bytes, available, &frame);
    *size = frame.size;
    const bool is_ours = frame.body_size > 0 && is_addressee(expected, frame.body[0]);
    if (frame.state == ASCII_UNFINISHED)
        return FRAME_PARTIAL;
    if (frame.state != ASCII_WHOLE)
        return is_ours ? FRAME_DAMAGED : FRAME_NO;
    if (!is_ours)
        return FRAME_FOREIGN;
    return ascii_size_fits(expected->call, &frame) && names_request(expected->call, frame.body + 1)
               ? FRAME_REPLY
               : FRAME_STRAY;
}

/* The frame's size by its header; 0 when these bytes are no header. */
static size_t stated_tcp_size(const uint8_t *bytes)
{
    const size_t size = TCP_HEADER - 1U + bytes_be16(bytes + 4);
    return bytes_be16(bytes + 2) == 0 && size > TCP_HEADER && size <= MAX_TCP_FRAME + LENGTH_SLACK ? size : 0;
}

/* Some servers miscount the length, and some send the request's header back as it came, so that a read's
 * reply always states 6. The PDU's own word on its size goes first. */
static bool length_fits(const struct modbus_call *call, size_t stated, size_t actual)
{
    return (stated + 1 >= actual && stated <= actual + LENGTH_SLACK) || stated == TCP_READ_REQUEST_SIZE ||
           stated == TCP_HEADER + call->request_size;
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
    if ((own < *size || *size == TCP_READ_REQUEST_SIZE) && length_fits(expected->call, *size, own))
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
    const bool fits = pdu_size > 0 && length_fits(expected->call, stated, TCP_HEADER + pdu_size);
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

/* `body` is the address and the PDU of the only frame that was heard. */
static bool criticise_body(const struct expectation *expected, const uint8_t *body, size_t size,
                           struct error *error)
{
    if (size < 1 + EXCEPTION_SIZE)
        return false;
    if (is_addressee(expected, body[0]))
        return criticise_count(expected->call, body + 1, size - 1, error);
    if (reply_size(expected->call, body + 1) != size - 1)
        return false;
    error_set(error, STATUS_TIMEOUT,
              "no reply from address %u, but one from address %u; if that is the device meant, set address = "
              "%u; if not, raise its timeout_ms, or look for a second master on this bus",
              expected->address, body[0], body[0]);
    return true;
}

static bool criticise_rtu(const void *context, const uint8_t *bytes, size_t size, struct error *error)
{
    return size > CRC_SIZE && modbus_crc(bytes, size) == 0 &&
           criticise_body(context, bytes, size - CRC_SIZE, error);
}

static bool criticise_ascii(const void *context, const uint8_t *bytes, size_t size, struct error *error)
{
    struct ascii_frame frame;
    ascii_decode(bytes, size, &frame);
    return frame.state == ASCII_WHOLE && frame.size == size &&
           criticise_body(context, frame.body, frame.body_size, error);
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

static size_t wrap_rtu(const struct expectation *expected, const uint8_t *body, size_t size, uint8_t *frame)
{
    (void)expected;
    memcpy(frame, body, size);
    bytes_put_le16(frame + size, modbus_crc(body, size));
    return size + CRC_SIZE;
}

static size_t wrap_ascii(const struct expectation *expected, const uint8_t *body, size_t size, uint8_t *frame)
{
    (void)expected;
    return ascii_encode(body, size, frame);
}

static size_t wrap_tcp(const struct expectation *expected, const uint8_t *body, size_t size, uint8_t *frame)
{
    bytes_put_be16(frame, expected->transaction);
    bytes_put_be16(frame + 2, 0);
    bytes_put_be16(frame + 4, (uint16_t)size);
    memcpy(frame + TCP_HEADER - 1, body, size);
    return TCP_HEADER - 1 + size;
}

static uint64_t rtu_sender(const uint8_t *frame)
{
    return frame[0];
}

static uint64_t ascii_sender(const uint8_t *frame)
{
    return ascii_address(frame);
}

const struct wire_protocol modbus_wire = {
    .name = "Modbus",
    .binary = {.tail_size = CRC_SIZE, .has_crc = true, .sender = rtu_sender},
    /* The standard lets a device pause for a second after any character. */
    .ascii =
        &(const struct frame_format){.tail_size = ASCII_TAIL,
                                     .is_text = true,
                                     .pause_ms = 1000,
                                     .overtime_ms = 20000,
                                     .sender = ascii_sender,
                                     .silence_advice = ", its data bits, and that it is set to Modbus ASCII"},
    .modbus_tcp = &(const struct frame_format){0},
    .state_size = sizeof(struct modbus_state),
    .zero_is_broadcast = true,
    .unused_address = 253,
    .is_open_standard = true,
};

/* How a body, which is the address and the PDU, travels. */
struct envelope {
    size_t head, tail; /* bytes before and after the body */
    size_t width;      /* bytes for each of the body's */
    size_t (*wrap)(const struct expectation *expected, const uint8_t *body, size_t size, uint8_t *frame);
    frame_matcher match;
    frame_critic criticise;
};

static const struct envelope rtu = {0, CRC_SIZE, 1, wrap_rtu, match_rtu, criticise_rtu};
static const struct envelope ascii = {ASCII_PLACE(0), ASCII_TAIL,  2,
                                      wrap_ascii,     match_ascii, criticise_ascii};
static const struct envelope tcp = {TCP_HEADER - 1, 0, 1, wrap_tcp, match_tcp, criticise_tcp};

static void take_body(struct modbus_call *call, const uint8_t *body, size_t size)
{
    call->responder = body[0];
    call->reply_size = size - 1;
    memcpy(call->reply, body + 1, call->reply_size);
}

static void unwrap(const struct envelope *envelope, const uint8_t *bytes, size_t size,
                   struct modbus_call *call)
{
    if (envelope == &ascii) {
        struct ascii_frame frame;
        ascii_decode(bytes, size, &frame);
        take_body(call, frame.body, frame.body_size);
    } else {
        take_body(call, bytes + envelope->head, size - envelope->head - envelope->tail);
    }
}

static size_t wrap_request(const struct envelope *envelope, const struct expectation *expected,
                           uint8_t *frame)
{
    uint8_t body[1 + MODBUS_MAX_PDU] = {expected->address};
    memcpy(body + 1, expected->call->request, expected->call->request_size);
    return envelope->wrap(expected, body, 1 + expected->call->request_size, frame);
}

static bool is_only_question(const struct peer *peer, const struct modbus_call *call)
{
    const struct modbus_state *state = modbus_state(peer);
    const uint64_t question = owed_describe(call->request, call->request_size, call->request[0], 0).question;
    for (size_t i = 0; i < state->owed.count; i++) {
        if (state->owed.owed[i].question != question)
            return false;
    }
    return true;
}

enum status modbus_attempt(struct peer *peer, struct modbus_call *call, struct error *error)
{
    const struct envelope *envelope = line_kind(peer->line) == LINE_MODBUS_TCP  ? &tcp
                                      : peer->settings.framing == FRAMING_ASCII ? &ascii
                                                                                : &rtu;
    const size_t pdu_place = envelope->head + envelope->width;
    const struct expectation expected = {call, (uint8_t)peer->address.number,
                                         ++wire_of(peer->line)->transaction};
    const struct byte_range secret = {pdu_place + envelope->width * call->secret.offset,
                                      envelope->width * call->secret.size};
    const size_t longest = call->expected_size ? call->expected_size : MODBUS_MAX_PDU;

    uint8_t request[MAX_FRAME];
    uint8_t reply[MAX_FRAME];
    struct exchange exchange = {
        .request = request,
        .request_size = wrap_request(envelope, &expected, request),
        .secret = secret,
        .reply_secret = modbus_repeats_request(call->request[0]) ? secret : (struct byte_range){0},
        .is_write = call->is_write,
        .is_only_question = !call->is_write && is_only_question(peer, call),
        .match = envelope->match,
        .criticise = envelope->criticise,
        .context = &expected,
        .reply = reply,
        .reply_capacity = pdu_place +
                          envelope->width * (longest > WRITE_REPLY_SIZE ? longest : WRITE_REPLY_SIZE) +
                          envelope->tail,
    };
    const enum status status = peer_attempt(peer, &exchange, error);
    if (status == STATUS_OK)
        unwrap(envelope, reply, exchange.reply_size, call);
    return status;
}
