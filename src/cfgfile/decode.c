/* Turns a file's bytes into UTF-8, whatever encoding it was saved in. */
#include "heat2mqtt/cfgfile/cfgfile.h"

#include "cfgfile_text.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/text.h"

#include <ctype.h>
#include <string.h>

#define DOS_END_OF_FILE 0x1A

static unsigned line_at(const struct buffer *text, size_t offset)
{
    unsigned line = 1;
    for (size_t i = 0; i < offset; i++)
        line += text->data[i] == '\n';
    return line;
}

void cfgfile_append_utf8(struct buffer *out, uint32_t code)
{
    static const uint8_t lead[] = {0x00, 0xC0, 0xE0, 0xF0};
    unsigned rest = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    buffer_char(out, (char)(lead[rest] | code >> 6 * rest));
    while (rest-- > 0)
        buffer_char(out, (char)(0x80 | (code >> 6 * rest & 0x3F)));
}

static bool from_utf16(const uint8_t *bytes, size_t size, uint16_t (*unit)(const uint8_t *),
                       struct buffer *out)
{
    for (size_t at = 0; at + 1 < size; at += 2) {
        uint32_t code = unit(bytes + at);
        if (code >= 0xD800 && code <= 0xDFFF) {
            at += 2;
            const uint32_t low = at + 1 < size ? unit(bytes + at) : 0;
            if (code > 0xDBFF || low < 0xDC00 || low > 0xDFFF)
                return false;
            code = 0x10000 + ((code - 0xD800) << 10) + (low - 0xDC00);
        }
        cfgfile_append_utf8(out, code);
    }
    return size % 2 == 0;
}

/* Without a mark, UTF-16 shows by the zero beside each ASCII character. */
static bool is_utf16(const uint8_t *bytes, size_t size, size_t high_byte)
{
    if (size >= 2 && bytes[high_byte] == 0xFE && bytes[1 - high_byte] == 0xFF)
        return true;
    size_t ascii = 0;
    for (size_t at = 0; at + 1 < size; at += 2)
        ascii += bytes[at + high_byte] == 0 && bytes[at + 1 - high_byte] != 0;
    return ascii > size / 8;
}

static void unify_line_ends(struct buffer *text)
{
    size_t size = 0;
    for (size_t at = 0; at < text->size; at++) {
        if (text->data[at] != '\r')
            text->data[size++] = text->data[at];
        else if (text->data[at + 1] != '\n')
            text->data[size++] = '\n';
    }
    text->size = size - (size > 0 && text->data[size - 1] == DOS_END_OF_FILE);
    text->data[text->size] = '\0';
}

static bool is_cp1251_letter(uint8_t byte)
{
    return byte >= 0xC0 || (byte && strchr("\xA8\xB8\xB2\xB3\xAA\xBA\xAF\xBF\xA5\xB4", byte));
}

/* Other code pages give themselves away: Western accents stand within Latin words, KOI8-R has its
 * capitals where CP1251 has small letters, and CP866 has letters where CP1251 has rare signs. */
static bool is_plainly_cp1251(const uint8_t *text)
{
    static const char signs[] =
        "\x84\x85\x91\x92\x93\x94\x95\x96\x97\xA0\xA7\xA9\xAB\xB0\xB1\xB5\xB7\xB9\xBB";
    size_t words = 0, odd_words = 0;
    for (size_t at = 0; text[at]; at++) {
        if (!is_cp1251_letter(text[at])) {
            if (text[at] >= 0x80 && !strchr(signs, text[at]))
                return false;
            continue;
        }
        const size_t start = at;
        while (is_cp1251_letter(text[at + 1]))
            at++;
        const bool beside_latin = (start > 0 && isalpha(text[start - 1])) || isalpha(text[at + 1]);
        const bool inverted = text[start] >= 0xE0 && text[at] >= 0xC0 && text[at] < 0xE0;
        words++;
        odd_words += beside_latin || inverted;
    }
    return odd_words * 10 <= words;
}

static void from_cp1251(struct buffer *text)
{
    struct buffer converted = {0};
    for (size_t at = 0; at < text->size; at++) {
        char character[4] = {text->data[at]};
        if ((uint8_t)character[0] >= 0x80)
            text_from_cp1251((const uint8_t *)text->data + at, 1, character);
        buffer_text(&converted, character);
    }
    buffer_free(text);
    *text = converted;
}

static size_t valid_utf8_prefix(const struct buffer *text)
{
    size_t at = 0;
    for (size_t length = 1; length > 0; at += length)
        length = text_utf8_length(text->data + at, text->size - at);
    return at;
}

static bool refuse(const char *name, unsigned line, const char *cause, struct error *error)
{
    error_set(error, STATUS_INVALID, "%s:%u: %s; save the file as plain text in the UTF-8 encoding", name,
              line, cause);
    return false;
}

bool cfgfile_unify(const char *name, const uint8_t *bytes, size_t size, struct buffer *out,
                   struct error *error)
{
    buffer_text(out, "");
    const bool little_endian = is_utf16(bytes, size, 1);
    if (!little_endian && !is_utf16(bytes, size, 0))
        buffer_append(out, bytes, size);
    else if (!from_utf16(bytes, size, little_endian ? bytes_le16 : bytes_be16, out))
        return refuse(name, line_at(out, out->size), "the UTF-16 text is damaged or cut short", error);
    unify_line_ends(out);

    return strlen(out->data) == out->size ||
           refuse(name, line_at(out, strlen(out->data)), "there is a NUL byte here", error);
}

bool cfgfile_decode(const char *name, const uint8_t *bytes, size_t size, struct buffer *out,
                    struct error *error)
{
    if (!cfgfile_unify(name, bytes, size, out, error))
        return false;
    const size_t valid = valid_utf8_prefix(out);
    if (valid == out->size)
        return true;
    if (strncmp(out->data, "\xEF\xBB\xBF", 3) == 0 || !is_plainly_cp1251((const uint8_t *)out->data))
        return refuse(name, line_at(out, valid), "this line is neither UTF-8 nor Russian text in CP1251",
                      error);
    log_info("%s is not UTF-8; reading it as CP1251", name);
    from_cp1251(out);
    return true;
}
