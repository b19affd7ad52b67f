/* The IM2300's commands and blocks on the wire. */
#include "im2300_frame.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/memory.h"

#include <string.h>

#define BITS_A_BYTE 11
#define WRITE_LIMIT_MS 800
/* Room for an echo and a modem's heartbeat. Among more, some framing will fit the sum by chance. */
#define MAX_STRAY_BYTES 48
#define SEAL_SIZE 3

static bool is_sound(const struct im_shape *shape, const uint8_t *bytes)
{
    return bytes_sum(bytes, shape->size - 1) == bytes[shape->size - 1] &&
           (!shape->is_plausible || shape->is_plausible(shape->context, bytes));
}

enum frame_verdict im_match(const void *context, const uint8_t *bytes, size_t available, size_t *size)
{
    const struct im_search *search = context;
    *size = search->shape->size;
    if (available < *size)
        return FRAME_PARTIAL;
    struct im_surroundings *around = search->surroundings;
    if (available - *size > around->stray_bytes)
        around->stray_bytes = available - *size;
    if (around->stray_bytes > MAX_STRAY_BYTES || !is_sound(search->shape, bytes))
        return FRAME_DAMAGED;
    /* One wrong framing in 256 has a right sum, so the first that fits is not taken on trust. */
    for (size_t shift = 1; shift + *size <= available; shift++)
        if (is_sound(search->shape, bytes + shift) && memcmp(bytes, bytes + shift, *size) != 0)
            around->is_ambiguous = true;
    return around->is_ambiguous ? FRAME_DAMAGED : FRAME_REPLY;
}

/* The ninth bit is part of the protocol, whatever parity the bus is configured with. */
static enum status talk(struct peer *peer, struct exchange *exchange, struct error *error)
{
    peer->settings.parity = PARITY_SPACE;
    return peer_exchange(peer, exchange, error);
}

static enum status take_block(struct peer *peer, struct exchange exchange, const struct im_shape *shape,
                              uint8_t *out, bool *is_clean, struct error *error)
{
    struct im_surroundings surroundings = {0};
    const struct im_search search = {shape, &surroundings};
    exchange.match = im_match;
    exchange.context = &search;
    exchange.reply = out;
    exchange.reply_capacity = shape->size;
    exchange.hears_out = true;
    /* Each attempt starts with fresh surroundings, so the repeats are the caller's. */
    const uint8_t retries = peer->retries;
    peer->retries = 0;
    const enum status status = talk(peer, &exchange, error);
    peer->retries = retries;
    *is_clean = surroundings.stray_bytes == 0;
    return status;
}

enum status im_request(struct peer *peer, uint8_t command, const struct im_shape *shape, uint8_t *out,
                       bool *is_clean, struct error *error)
{
    const uint8_t request[] = {(uint8_t)peer->address.number, command};
    const struct exchange exchange = {
        .request = request, .request_size = sizeof request, .mark_first_byte = true};
    return take_block(peer, exchange, shape, out, is_clean, error);
}

enum status im_acknowledge(struct peer *peer, uint8_t byte, const struct im_shape *shape, uint8_t *out,
                           struct error *error)
{
    const struct exchange exchange = {.request = &byte, .request_size = 1, .continues = true};
    bool is_clean;
    return take_block(peer, exchange, shape, out, &is_clean, error);
}

static enum frame_verdict match_byte(const void *context, const uint8_t *bytes, size_t available,
                                     size_t *size)
{
    (void)available;
    *size = 1;
    return bytes[0] == *(const uint8_t *)context ? FRAME_REPLY : FRAME_NO;
}

static enum status await_byte(struct peer *peer, struct exchange exchange, uint8_t byte, struct error *error)
{
    uint8_t reply[1];
    exchange.match = match_byte;
    exchange.context = &byte;
    exchange.reply = reply;
    exchange.reply_capacity = sizeof reply;
    return talk(peer, &exchange, error);
}

enum status im_announce(struct peer *peer, uint8_t command, struct error *error)
{
    const uint8_t request[] = {(uint8_t)peer->address.number, command};
    const struct exchange exchange = {
        .request = request, .request_size = sizeof request, .mark_first_byte = true};
    return await_byte(peer, exchange, (uint8_t)peer->address.number, error);
}

enum status im_send_block(struct peer *peer, uint8_t *block, size_t size, uint16_t password,
                          struct error *error)
{
    bytes_put_le16(block + size - SEAL_SIZE, password);
    block[size - 1] = bytes_sum(block, size - 1);
    const struct exchange exchange = {
        .request = block,
        .request_size = size,
        .secret = {size - SEAL_SIZE, SEAL_SIZE},
        .reply_secret = {0, 1},
        .is_write = true,
        .continues = true,
    };
    return await_byte(peer, exchange, block[size - 1], error);
}

uint32_t im_baud_needed(size_t size)
{
    static const uint32_t rates[] = {9600, 19200, 38400, 57600};
    size_t i = 0;
    while (i + 1 < COUNT_OF(rates) && size * BITS_A_BYTE * 1000 > (size_t)rates[i] * WRITE_LIMIT_MS)
        i++;
    return rates[i];
}
