/* Keeps the main values of a reading. Like meters share one copy of the names, labels and units. */
#include "heat2mqtt/meter/main_values.h"

#include "heat2mqtt/util/interned.h"

#include <stdlib.h>
#include <string.h>

struct packed_values {
    int64_t utc;
    const char *words; /* interned: for each value a byte for its kind, then its four texts */
    size_t count;
    double numbers[];
};

static void add_word(struct buffer *words, const char *text)
{
    buffer_append(words, text ? text : "", text ? strlen(text) + 1 : 1);
}

void main_values_add(struct main_draft *draft, const struct point *point, const char *unit,
                     const struct value *value)
{
    const double number = value->kind == VALUE_FLAG ? value->number : value_number(value);
    buffer_char(&draft->words, (char)value->kind);
    add_word(&draft->words, point->name);
    add_word(&draft->words, point->label);
    add_word(&draft->words, unit);
    add_word(&draft->words, value_text(value));
    buffer_append(&draft->numbers, &number, sizeof number);
}

struct packed_values *main_values_pack(struct main_draft *draft, int64_t utc)
{
    struct packed_values *packed = memory_resize(NULL, 1, sizeof *packed + draft->numbers.size);
    packed->utc = utc;
    packed->words = interned_take(buffer_string(&draft->words), draft->words.size);
    packed->count = draft->numbers.size / sizeof *packed->numbers;
    memcpy(packed->numbers, buffer_string(&draft->numbers), draft->numbers.size);
    buffer_free(&draft->words);
    buffer_free(&draft->numbers);
    return packed;
}

static const char *take_word(const char **words)
{
    const char *word = *words;
    *words += strlen(word) + 1;
    return word;
}

struct main_values main_values_unpack(const struct packed_values *packed, struct arena *arena)
{
    if (!packed)
        return (struct main_values){.utc = TIME_UNKNOWN};
    const size_t size = interned_size(packed->words);
    const char *words = memcpy(arena_zeroed(arena, size + 1, 1), packed->words, size);
    struct main_value *items = arena_zeroed(arena, packed->count, sizeof *items);
    for (size_t i = 0; i < packed->count; i++) {
        items[i].kind = (enum value_kind)words[0];
        words++;
        items[i].name = take_word(&words);
        items[i].label = take_word(&words);
        items[i].unit = take_word(&words);
        items[i].text = take_word(&words);
        items[i].number = packed->numbers[i];
    }
    return (struct main_values){packed->utc, items, packed->count};
}

void main_values_free(struct packed_values *packed)
{
    if (packed)
        interned_release(packed->words);
    free(packed);
}
