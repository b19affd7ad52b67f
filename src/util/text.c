/* UTF-8, CP1251 and other work on text. */
#include "heat2mqtt/util/text.h"

#include "heat2mqtt/util/memory.h"

#include <ctype.h>
#include <string.h>

#define SEARCH_WORD_SIZE 256
#define SUGGESTION_MAX_LENGTH 96

/* CP1251 0x80-0xBF; from 0xC0 on it runs in step with U+0410. iconv would need gconv modules, which
 * small gateways often lack. */
static const uint16_t cp1251_upper[64] = {
    0x0402, 0x0403, 0x201A, 0x0453, 0x201E, 0x2026, 0x2020, 0x2021, 0x20AC, 0x2030, 0x0409, 0x2039, 0x040A,
    0x040C, 0x040B, 0x040F, 0x0452, 0x2018, 0x2019, 0x201C, 0x201D, 0x2022, 0x2013, 0x2014, 0xFFFD, 0x2122,
    0x0459, 0x203A, 0x045A, 0x045C, 0x045B, 0x045F, 0x00A0, 0x040E, 0x045E, 0x0408, 0x00A4, 0x0490, 0x00A6,
    0x00A7, 0x0401, 0x00A9, 0x0404, 0x00AB, 0x00AC, 0x00AD, 0x00AE, 0x0407, 0x00B0, 0x00B1, 0x0406, 0x0456,
    0x0491, 0x00B5, 0x00B6, 0x00B7, 0x0451, 0x2116, 0x0454, 0x00BB, 0x0458, 0x0405, 0x0455, 0x0457};

size_t text_utf8_length(const char *text, size_t available)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    if (available == 0)
        return 0;
    const uint8_t lead = (uint8_t)text[0];
    if (lead < 0x80)
        return 1;
    const size_t length = lead >= 0xF0 ? 4 : lead >= 0xE0 ? 3 : 2;
    if (lead < 0xC0 || lead > 0xF4 || length > available)
        return 0;
    uint32_t code = lead & (0x7Fu >> length);
    for (size_t i = 1; i < length; i++) {
        if (((uint8_t)text[i] & 0xC0) != 0x80)
            return 0;
        code = code << 6 | ((uint8_t)text[i] & 0x3Fu);
    }
    return code >= smallest[length] && code <= 0x10FFFF && (code < 0xD800 || code > 0xDFFF) ? length : 0;
}

bool text_is_utf8(const char *text, size_t size)
{
    for (size_t at = 0, length = 0; at < size; at += length) {
        length = text_utf8_length(text + at, size - at);
        if (length == 0)
            return false;
    }
    return true;
}

static size_t cp1251_character(uint8_t byte, char *out)
{
    if (byte < 0x80) {
        out[0] = (char)byte;
        return 1;
    }
    const unsigned code = byte >= 0xC0 ? 0x0410u + byte - 0xC0u : cp1251_upper[byte - 0x80];
    size_t length = 0;
    if (code >= 0x800) {
        out[length++] = (char)(0xE0 | code >> 12);
        out[length++] = (char)(0x80 | (code >> 6 & 0x3F));
    } else {
        out[length++] = (char)(0xC0 | code >> 6);
    }
    out[length++] = (char)(0x80 | (code & 0x3F));
    return length;
}

void text_from_cp1251(const uint8_t *bytes, size_t size, char *out)
{
    size_t end = strnlen((const char *)bytes, size);
    while (end > 0 && bytes[end - 1] == ' ')
        end--;
    size_t at = 0;
    while (at < end && bytes[at] == ' ')
        at++;
    for (; at < end; at++)
        out += cp1251_character(bytes[at], out);
    *out = '\0';
}

bool text_to_cp1251(const char *text, uint8_t *out, size_t capacity, size_t *size)
{
    for (*size = 0; *text; ++*size) {
        char character[3];
        size_t length = 0;
        unsigned byte = (uint8_t)*text < 0x80 ? (uint8_t)*text : 0x80;
        for (; byte <= UINT8_MAX; byte++) {
            length = cp1251_character((uint8_t)byte, character);
            if (strncmp(text, character, length) == 0)
                break;
        }
        if (byte > UINT8_MAX || *size == capacity)
            return false;
        out[*size] = (uint8_t)byte;
        text += length;
    }
    return true;
}

void text_copy(char *out, size_t capacity, const char *text)
{
    const size_t length = strnlen(text, capacity - 1);
    memmove(out, text, length);
    out[length] = '\0';
}

bool text_is_id(const char *text)
{
    return *text && !text[strspn(text, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-")];
}

static bool same_letter(char first, char second)
{
    return tolower((unsigned char)first) == tolower((unsigned char)second);
}

bool text_alike(const char *first, const char *second)
{
    for (;; first++, second++) {
        first += strspn(first, "-_ ");
        second += strspn(second, "-_ ");
        if (!same_letter(*first, *second))
            return false;
        if (!*first)
            return true;
    }
}

static size_t edit_distance(const char *first, size_t first_length, const char *second, size_t second_length)
{
    size_t row[SUGGESTION_MAX_LENGTH + 1];
    for (size_t j = 0; j <= second_length; j++)
        row[j] = j;
    for (size_t i = 1; i <= first_length; i++) {
        size_t diagonal = row[0];
        row[0] = i;
        for (size_t j = 1; j <= second_length; j++) {
            const size_t replace = diagonal + !same_letter(first[i - 1], second[j - 1]);
            const size_t add_or_drop = (row[j] < row[j - 1] ? row[j] : row[j - 1]) + 1;
            diagonal = row[j];
            row[j] = replace < add_or_drop ? replace : add_or_drop;
        }
    }
    return row[second_length];
}

/* Takes one byte, or the two of a Cyrillic letter, and gives a number that both its cases share. */
static uint32_t take_folded(const char **text)
{
    const uint8_t *bytes = (const uint8_t *)*text;
    const bool is_cyrillic = (bytes[0] & 0xFE) == 0xD0 && (bytes[1] & 0xC0) == 0x80;
    *text += is_cyrillic ? 2 : 1;
    if (!is_cyrillic)
        return bytes[0] >= 'A' && bytes[0] <= 'Z' ? bytes[0] + 0x20u : bytes[0];
    const uint32_t code = (bytes[0] & 0x1Fu) << 6 | (bytes[1] & 0x3Fu);
    const uint32_t small = code < 0x410 ? code + 0x50 : code < 0x430 ? code + 0x20 : code;
    return small == 0x451 ? 0x435 : small;
}

/* What follows `start` in the text; NULL when the text does not begin with it. */
static const char *after_folded(const char *text, const char *start)
{
    while (*start) {
        if (!*text || take_folded(&text) != take_folded(&start))
            return NULL;
    }
    return text;
}

bool text_equal_folded(const char *first, const char *second)
{
    const char *rest = after_folded(first, second);
    return rest && !*rest;
}

bool text_contains_folded(const char *text, const char *part)
{
    while (*text && !after_folded(text, part))
        text++;
    return *text || !*part;
}

/* The bytes of the blank or sign that the text begins with; 0 for a letter, a digit or the end. */
static size_t sign_length(const char *text)
{
    static const char *const signs[] = {"\xC2\xA0", "«", "»", "№", "–", "—", "“", "”", "„"};
    for (size_t i = 0; i < COUNT_OF(signs); i++) {
        if (strncmp(text, signs[i], strlen(signs[i])) == 0)
            return strlen(signs[i]);
    }
    return *text && (uint8_t)*text < 0x80 && !isalnum((uint8_t)*text);
}

static bool contains_number(const char *text, const char *number)
{
    for (const char *at = text; (at = strstr(at, number)); at++) {
        if ((at == text || !isdigit((uint8_t)at[-1])) && !isdigit((uint8_t)at[strlen(number)]))
            return true;
    }
    return false;
}

bool text_search_finds(const char *text, const char *search)
{
    if (text_contains_folded(text, search))
        return true;
    while (*search) {
        char word[SEARCH_WORD_SIZE];
        size_t length = 0;
        while (*search && sign_length(search) == 0 && length + 1 < sizeof word)
            word[length++] = *search++;
        word[length] = '\0';
        search += sign_length(search);
        const bool is_number = length > 0 && strspn(word, "0123456789") == length;
        if (!(is_number ? contains_number(text, word) : text_contains_folded(text, word)))
            return false;
    }
    return true;
}

void suggestion_offer(struct suggestion *suggestion, const char *candidate)
{
    const size_t word_length = strnlen(suggestion->word, SUGGESTION_MAX_LENGTH);
    const size_t candidate_length = strnlen(candidate, SUGGESTION_MAX_LENGTH);
    const size_t distance = edit_distance(suggestion->word, word_length, candidate, candidate_length);
    const size_t longer = word_length > candidate_length ? word_length : candidate_length;
    if (distance <= (longer + 1) / 2 && (!suggestion->best || distance < suggestion->distance)) {
        suggestion->best = candidate;
        suggestion->distance = distance;
    }
}
