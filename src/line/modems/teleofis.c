/* Teleofis WRX. The server asks who calls, and then makes the link transparent.
 * A frame: C0, protocol, action, command, length, data, CRC (low byte first), C2. */
#include "type.h"

#include "heat2mqtt/util/bytes.h"

#include <string.h>

#define FRAME_START 0xC0
#define FRAME_END 0xC2
#define ESCAPE 0xC4
#define HEADER_SIZE 4
#define CRC_SIZE 2
#define ACTION_ASK 6
#define ACTION_ANSWER 7
#define COMMAND_IDENTIFY 0
#define COMMAND_TRANSPARENT 1
#define ORDER_DATA_SIZE 20

enum { IMEI_AT = 1, IMEI_SIZE = 15, KEY_AT = 43, KEY_SIZE = 16, CHANNEL_AT = 62, IDENTITY_SIZE = 63 };

static uint16_t crc_of(const uint8_t *bytes, size_t size)
{
    uint16_t crc = 0xFFFF;
    for (size_t i = 0; i < size; i++) {
        crc ^= (uint16_t)(bytes[i] << 8);
        for (int bit = 0; bit < 8; bit++)
            crc = (uint16_t)(crc & 0x8000 ? crc << 1 ^ 0x1021 : crc << 1);
    }
    return crc;
}

/* Neither order has a byte that needs escaping. */
static size_t order(uint8_t command, uint8_t *out)
{
    uint8_t frame[1 + HEADER_SIZE + ORDER_DATA_SIZE + CRC_SIZE + 1] = {FRAME_START, 0, ACTION_ASK, command,
                                                                       ORDER_DATA_SIZE};
    bytes_put_le16(frame + sizeof frame - 1 - CRC_SIZE, crc_of(frame + 1, HEADER_SIZE + ORDER_DATA_SIZE));
    frame[sizeof frame - 1] = FRAME_END;
    memcpy(out, frame, sizeof frame);
    return sizeof frame;
}

static size_t challenge(uint8_t *out)
{
    return order(COMMAND_IDENTIFY, out);
}

static size_t welcome(const struct modem_config *config, uint8_t *out)
{
    (void)config;
    return order(COMMAND_TRANSPARENT, out);
}

/* C4 C1 stands for C0, C4 C3 for C2, and C4 C4 for C4. */
static size_t unescape(const uint8_t *at, const uint8_t *end, uint8_t *out)
{
    size_t size = 0;
    while (at < end) {
        const bool is_escaped = *at == ESCAPE && at + 1 < end;
        at += is_escaped;
        out[size++] = (uint8_t)(*at - (is_escaped && *at != ESCAPE));
        at++;
    }
    return size;
}

static struct modem_bytes padded_text(const uint8_t *bytes, size_t size)
{
    return modem_bytes_of(bytes, strnlen((const char *)bytes, size));
}

static enum greeting_verdict parse(const uint8_t *bytes, size_t size, int64_t silence_ms,
                                   struct greeting *greeting)
{
    (void)silence_ms;
    const uint8_t *start = memchr(bytes, FRAME_START, size);
    const uint8_t *end = start ? memchr(start, FRAME_END, (size_t)(bytes + size - start)) : NULL;
    if (!end)
        return GREETING_INCOMPLETE;
    start = memrchr(start, FRAME_START, (size_t)(end - start));
    uint8_t body[GREETING_MAX];
    const size_t length = unescape(start + 1, end, body);
    if (length < HEADER_SIZE + IDENTITY_SIZE + CRC_SIZE || body[0] != 0 || body[1] != ACTION_ANSWER ||
        body[2] != COMMAND_IDENTIFY || body[3] != length - HEADER_SIZE - CRC_SIZE ||
        bytes_le16(body + length - CRC_SIZE) != crc_of(body, length - CRC_SIZE))
        return GREETING_BAD;
    const uint8_t *data = body + HEADER_SIZE;
    greeting->id = padded_text(data + IMEI_AT, IMEI_SIZE);
    greeting->password = padded_text(data + KEY_AT, KEY_SIZE);
    greeting->is_secondary = data[CHANNEL_AT] == 0;
    if (greeting->is_secondary)
        greeting->warning = "it calls on its service channel; give this server's address to its main channel";
    return greeting->id.size > 0 ? GREETING_WHOLE : GREETING_BAD;
}

const struct modem_type teleofis_modem = {.parse = parse, .challenge = challenge, .welcome = welcome};
