/* Keeps the main values of a reading. Like meters share one copy of the names, labels and units. */
#include "heat2mqtt/meter/main_values.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/util/interned.h"

#include <stdlib.h>
#include <string.h>

struct packed_values {
    int64_t utc;
    const char *words; /* interned: for each value a byte for its kind, then its four texts */
    size_t count;
    double numbers[];
};

static bool is_main(const struct meter *meter, const struct point *point)
{
    return point->rank == RANK_MAIN && point->role == ROLE_READING && point->length == 0 &&
           meter_shows(meter, point);
}

static void add_word(struct buffer *words, const char *text)
{
    buffer_text(words, text ? text : "");
    buffer_char(words, '\0');
}

struct packed_values *main_values_pack(const struct meter *meter, int64_t utc)
{
    const struct point_list *points = &meter->model->points;
    size_t count = 0;
    for (size_t i = 0; i < points->count; i++)
        count += is_main(meter, &points->items[i]);
    struct packed_values *packed = memory_zeroed(1, sizeof *packed + count * sizeof(double));
    struct buffer words = {0};
    struct values values = {0};
    for (const struct point *point = points->items; packed->count < count; point++) {
        if (!is_main(meter, point))
            continue;
        const struct value *value = payload_value(meter, point, &values);
        buffer_char(&words, (char)value->kind);
        add_word(&words, point->name);
        add_word(&words, point->label);
        add_word(&words, payload_unit(meter, point));
        add_word(&words, value_text(value));
        packed->numbers[packed->count++] = value->kind == VALUE_FLAG ? value->number : value_number(value);
    }
    packed->utc = utc;
    packed->words = interned_take(buffer_string(&words), words.size);
    values_free(&values);
    buffer_free(&words);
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
