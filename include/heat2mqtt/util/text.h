/* Text from meters and users. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* The length of the UTF-8 character at `text`, or 0 when it is malformed. */
size_t text_utf8_length(const char *text, size_t available);
bool text_is_utf8(const char *text, size_t size);

/* Converts up to the first NUL and drops blanks at both ends. `out` needs 3 * size + 1 bytes. */
void text_from_cp1251(const uint8_t *bytes, size_t size, char *out);
/* False when a character has no CP1251 form or the result exceeds `capacity`. Adds no NUL. */
bool text_to_cp1251(const char *text, uint8_t *out, size_t capacity, size_t *size);

/* For a search through hundreds of names, most of which differ at once and so cost no call. */
static inline bool text_equal(const char *first, const char *second)
{
    return *first == *second && strcmp(first, second) == 0;
}

/* Copies what fits, always ending in NUL. */
void text_copy(char *out, size_t capacity, const char *text);
/* Matches [A-Za-z0-9_-]+ */
bool text_is_id(const char *text);
/* Equal but for case, '-', '_' and blanks: "TSRV-043" and "tsrv043". */
bool text_alike(const char *first, const char *second);
/* For names that people type: the case of Latin and Cyrillic letters does not count, and ё is е. */
bool text_equal_folded(const char *first, const char *second);
bool text_contains_folded(const char *text, const char *part);
/* The text contains the search, or else each of its words in any order and whatever the punctuation. A number
 * among them must then be whole, so "лесная 1" finds "ул. Лесная, 1" but not "ул. Лесная, 21". */
bool text_search_finds(const char *text, const char *search);

/* Finds the likeliest intended word: start with {.word = typed}, offer each candidate, read `best`. */
struct suggestion {
    const char *word;
    const char *best; /* NULL while nothing is near */
    size_t distance;
};

void suggestion_offer(struct suggestion *suggestion, const char *candidate);
