/* Finds a unit by its text as people type it, and converts between units. */
#include "heat2mqtt/model/units.h"

#include "heat2mqtt/util/memory.h"
#include "heat2mqtt/util/text.h"

#include <stdio.h>
#include <string.h>

/* No spelling is nearly so long. */
#define KEY_SIZE 48

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

/* Of Latin and Russian letters, in UTF-8. */
static void to_lower_case(char *text)
{
    for (unsigned char *byte = (unsigned char *)text; *byte; byte++) {
        if (*byte >= 'A' && *byte <= 'Z') {
            *byte += 'a' - 'A';
        } else if (*byte == 0xD0 && byte[1] >= 0x90 && byte[1] <= 0x9F) { /* А to П */
            byte[1] += 0x20;
        } else if (*byte == 0xD0 && byte[1] >= 0xA0 && byte[1] <= 0xAF) { /* Р to Я */
            byte[0] = 0xD1;
            byte[1] -= 0x20;
        }
    }
}

/* What all ways of typing a spelling share: "кВт*час" and "кВт·ч" give "квтч". Empty for too long a text. */
static void make_key(const char *text, char key[KEY_SIZE])
{
    /* Each replacement is no longer than what it replaces. */
    static const char *const rewrites[][2] = {
        {" ", ""},  {"\u00A0", ""}, {".", ""},    {"*", ""},    {"·", ""},  {"⋅", ""},
        {"∙", ""},  {"×", ""},      {"^", ""},    {"²", "2"},   {"³", "3"}, {"º", "°"},
        {"˚", "°"}, {"℃", "°c"},    {"час", "ч"}, {"сек", "с"}, {"hr", "h"}};
    char lower[KEY_SIZE] = "";
    if (strlen(text) < KEY_SIZE)
        memcpy(lower, text, strlen(text) + 1);
    to_lower_case(lower);
    for (const char *rest = lower; *rest;) {
        size_t i = 0;
        while (i < COUNT_OF(rewrites) && !(*rest == *rewrites[i][0] && starts_with(rest, rewrites[i][0])))
            i++;
        if (i == COUNT_OF(rewrites)) {
            *key++ = *rest++;
        } else {
            key = stpcpy(key, rewrites[i][1]);
            rest += strlen(rewrites[i][0]);
        }
    }
    *key = '\0';
}

static bool has_key(const char *spelling, const char *key)
{
    char own[KEY_SIZE];
    make_key(spelling, own);
    return strcmp(own, key) == 0;
}

static bool is_spelled(const struct unit *unit, const char *key)
{
    bool is_found = has_key(unit->symbol, key) || has_key(unit->russian, key);
    for (size_t i = 0; i < COUNT_OF(unit->spellings) && unit->spellings[i]; i++)
        is_found = is_found || has_key(unit->spellings[i], key);
    return is_found;
}

static const struct unit *find_symbol(const char *text)
{
    for (const struct unit *unit = unit_table; unit < unit_table + unit_count; unit++) {
        if (text_equal(text, unit->symbol) || text_equal(text, unit->russian))
            return unit;
    }
    return NULL;
}

/* "MWH" has the capital of mega. But "mwh" may come from someone who types no capitals, and "MA" from one who
 * types nothing else, so milli is never guessed. */
static bool has_doubtful_prefix(const struct unit *unit, const char *text)
{
    const char prefix = unit->symbol[0];
    char rest[KEY_SIZE];
    snprintf(rest, sizeof rest, "%.*s", (int)strcspn(unit->symbol + 1, "/"), unit->symbol + 1);
    if ((prefix != 'm' && prefix != 'M') || !find_symbol(rest))
        return false;
    text += strspn(text, " ");
    return prefix == 'm' || !(starts_with(text, "M") || starts_with(text, "М"));
}

const struct unit *unit_find(const char *text)
{
    const struct unit *unit = text ? find_symbol(text) : NULL;
    if (unit || !text)
        return unit;
    char key[KEY_SIZE];
    make_key(text, key);
    /* A Russian capital С is typed for degrees as often as for seconds, and a Latin small c the other way
     * round. */
    if (strcmp(text, "С") == 0 || strcmp(text, "c") == 0)
        return NULL;
    for (unit = unit_table; unit < unit_table + unit_count; unit++) {
        if (is_spelled(unit, key) && !has_doubtful_prefix(unit, text))
            return unit;
    }
    return NULL;
}

const struct unit *unit_find_in(enum dimension dimension, const char *text)
{
    const struct unit *unit = unit_find(text);
    return unit && unit->dimension == dimension ? unit : NULL;
}

const struct unit *unit_base(enum dimension dimension)
{
    return unit_find(dimensions[dimension].base);
}

double unit_factor(const struct unit *from, const struct unit *to)
{
    return from->size / to->size;
}

double unit_to_base(const struct unit *unit, double value)
{
    return (value - unit->zero) * unit->size;
}

const char *unit_in_russian(const char *text)
{
    const struct unit *unit = unit_find(text);
    return unit ? unit->russian : text;
}
