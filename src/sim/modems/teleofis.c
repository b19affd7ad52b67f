/* A Teleofis WRX, which names itself when asked and is transparent when told to be. */
#include "modem.h"

#include <string.h>

#define ORDER_LENGTH 28
#define DATA_LENGTH 63

static uint16_t checksum(const uint8_t *bytes, size_t length)
{
    uint32_t sum = 0xFFFF;
    for (size_t bit = 0; bit < 8 * length; bit++) {
        bool carry = (sum >> 15 ^ (uint32_t)bytes[bit / 8] >> (7 - bit % 8)) & 1;
        sum = (sum << 1 & 0xFFFF) ^ (carry ? 0x1021 : 0);
    }
    return (uint16_t)sum;
}

static void introduce(Modem *modem)
{
    uint8_t body[4 + DATA_LENGTH + 2] = {0, 7, 0, DATA_LENGTH, (uint8_t)modem->line->connections};
    memcpy(body + 4 + 1, modem->id, strnlen(modem->id, 15));
    memcpy(body + 4 + 43, modem->password, strnlen(modem->password, 16));
    body[4 + 62] = (uint8_t)modem->channel;
    uint16_t sum = checksum(body, 4 + DATA_LENGTH);
    body[4 + DATA_LENGTH] = (uint8_t)sum;
    body[4 + DATA_LENGTH + 1] = (uint8_t)(sum >> 8);

    uint8_t frame[2 * sizeof body + 2] = {0xC0};
    size_t length = 1;
    for (size_t i = 0; i < sizeof body; i++) {
        bool is_mark = body[i] == 0xC0 || body[i] == 0xC2;
        if (is_mark || body[i] == 0xC4)
            frame[length++] = 0xC4;
        frame[length++] = (uint8_t)(body[i] + is_mark);
    }
    frame[length++] = 0xC2;
    modem_greet(modem, frame, length);
}

static bool hear(Modem *modem, uint8_t byte)
{
    static const uint8_t who[ORDER_LENGTH] = {0xC0, 0, 6, 0, 0x14, [25] = 0xE7, 0x48, 0xC2};
    static const uint8_t go[ORDER_LENGTH] = {0xC0, 0, 6, 1, 0x14, [25] = 0x3F, 0x25, 0xC2};
    if (modem->is_transparent)
        return true;
    modem->heard[modem->heard_length++] = (char)byte;
    if (modem->heard_length < ORDER_LENGTH)
        return false;
    modem->heard_length = 0;
    if (memcmp(modem->heard, who, ORDER_LENGTH) == 0)
        introduce(modem);
    modem->is_transparent = memcmp(modem->heard, go, ORDER_LENGTH) == 0;
    return false;
}

const ModemType teleofis_modem = {"teleofis", "860000000000017", NULL, NULL, hear};
