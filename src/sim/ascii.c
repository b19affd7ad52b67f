/* The characters of Modbus ASCII. Like a strict meter, it takes only capitals and CR LF. */
#include "core.h"

#include <stdio.h>
#include <string.h>

void ascii_pack(const uint8_t *body, size_t length, Frame *text)
{
    char *out = (char *)text->bytes;
    unsigned sum = 0;
    out[0] = ':';
    for (size_t i = 0; i < length; i++) {
        snprintf(out + 1 + 2 * i, 3, "%02X", body[i]);
        sum += body[i];
    }
    snprintf(out + 1 + 2 * length, 5, "%02X\r\n", (256 - sum % 256) % 256);
    text->length = 2 * length + 5;
}

bool ascii_unpack(const Frame *text, Frame *body)
{
    static const char digits[16] = {'0', '1', '2', '3', '4', '5', '6', '7',
                                    '8', '9', 'A', 'B', 'C', 'D', 'E', 'F'};
    if (text->length < 9 || text->length % 2 == 0 || memcmp(text->bytes + text->length - 2, "\r\n", 2) != 0)
        return false;
    unsigned sum = 0;
    body->length = 0;
    for (size_t at = 1; at < text->length - 2; at += 2) {
        const char *high = memchr(digits, text->bytes[at], sizeof digits);
        const char *low = memchr(digits, text->bytes[at + 1], sizeof digits);
        if (!high || !low)
            return false;
        body->bytes[body->length] = (uint8_t)((high - digits) * 16 + (low - digits));
        sum += body->bytes[body->length++];
    }
    body->length--;
    return sum % 256 == 0;
}

bool ascii_receive(Line *line, uint8_t character, Frame *body)
{
    Frame *text = &line->text;
    if (character == ':' || text->length == FRAME_MAX)
        text->length = 0;
    if (character == ':' || text->length > 0)
        text->bytes[text->length++] = character;
    if (character != '\n')
        return false;
    bool is_sound = ascii_unpack(text, body);
    text->length = 0;
    return is_sound;
}
