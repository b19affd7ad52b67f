/* Turns Modbus frames into ASCII characters and back. */
#include "modbus_ascii.h"

#include "heat2mqtt/util/bytes.h"

#define SHORTEST_BODY 2 /* an address and a function */

size_t ascii_encode(const uint8_t *body, size_t size, uint8_t *out)
{
    static const uint8_t digits[] = "0123456789ABCDEF";
    const uint8_t lrc = (uint8_t)-bytes_sum(body, size);
    size_t length = 0;
    out[length++] = ':';
    for (size_t i = 0; i <= size; i++) {
        const uint8_t byte = i < size ? body[i] : lrc;
        out[length++] = digits[byte >> 4];
        out[length++] = digits[byte & 0xF];
    }
    out[length++] = '\r';
    out[length++] = '\n';
    return length;
}

/* -1 for any other character. */
static int digit_of(uint8_t character)
{
    if (character >= '0' && character <= '9')
        return character - '0';
    if (character >= 'A' && character <= 'F')
        return character - 'A' + 10;
    return character >= 'a' && character <= 'f' ? character - 'a' + 10 : -1;
}

static uint8_t byte_of(const uint8_t *digits)
{
    return (uint8_t)(16 * digit_of(digits[0]) + digit_of(digits[1]));
}

uint8_t ascii_address(const uint8_t *characters)
{
    return byte_of(characters + ASCII_PLACE(0));
}

void ascii_decode(const uint8_t *characters, size_t available, struct ascii_frame *frame)
{
    frame->state = ASCII_NONE;
    frame->body_size = frame->size = 0;
    if (available == 0 || characters[0] != ':')
        return;
    size_t end = 1;
    for (; end < available && end < ASCII_PLACE(sizeof frame->body) && digit_of(characters[end]) >= 0;
         end++) {
        if (end % 2 == 0)
            frame->body[frame->body_size++] = byte_of(characters + end - 1);
    }
    const bool has_whole_bytes = end == ASCII_PLACE(frame->body_size);
    end += end < available && characters[end] == '\r';
    if (end == available) {
        frame->state = ASCII_UNFINISHED;
    } else if (characters[end] != '\n' || !has_whole_bytes || frame->body_size <= SHORTEST_BODY ||
               bytes_sum(frame->body, frame->body_size) != 0) {
        frame->state = ASCII_BROKEN;
    } else {
        frame->state = ASCII_WHOLE;
        frame->body_size--;
        frame->size = end + 1;
    }
}
