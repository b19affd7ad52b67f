/* Builds, searches and compares lists of values. */
#include "heat2mqtt/util/values.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/text.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* From here on two integers may be one double. */
#define LARGEST_EXACT 0x1p53

void values_reserve(struct values *values, size_t count)
{
    if (count <= values->capacity)
        return;
    values->capacity = count;
    values->items = memory_resize(values->items, count, sizeof *values->items);
}

void values_add(struct values *values, struct value value)
{
    if (values->count == values->capacity)
        values_reserve(values,
                       values->capacity + values->capacity / 2 + MEMORY_SMALL_BLOCK / sizeof value + 1);
    if (value.text)
        value.text = arena_string(&values->texts, value.text);
    values->items[values->count++] = value;
}

void values_add_number(struct values *values, const char *name, double number)
{
    const enum value_kind kind = isfinite(number) ? VALUE_NUMBER : VALUE_NULL;
    values_add(values, (struct value){.name = name, .kind = kind, .number = number});
}

void values_add_text(struct values *values, const char *name, const char *text)
{
    values_add(values, (struct value){.name = name, .kind = text ? VALUE_TEXT : VALUE_NULL, .text = text});
}

size_t values_open(struct values *values, const char *name, enum value_kind kind)
{
    values_add(values, (struct value){.name = name, .kind = kind});
    return values->count - 1;
}

void values_close(struct values *values, size_t opened)
{
    values->items[opened].inner = (uint32_t)(values->count - opened - 1);
}

void values_clear(struct values *values)
{
    values->count = 0;
    arena_free(&values->texts);
}

void values_free(struct values *values)
{
    free(values->items);
    arena_free(&values->texts);
    *values = (struct values){0};
}

static const struct value *find_among(const struct value *items, size_t count, const char *name)
{
    for (size_t i = 0; i < count; i += 1 + items[i].inner) {
        if (items[i].name && text_equal(items[i].name, name))
            return &items[i];
    }
    return NULL;
}

const struct value *values_find(const struct values *values, const char *name)
{
    return values ? find_among(values->items, values->count, name) : NULL;
}

const struct value *value_member(const struct value *group, const char *name)
{
    return group ? find_among(group + 1, group->inner, name) : NULL;
}

double value_number(const struct value *value)
{
    return value && value->kind == VALUE_NUMBER ? value->number : NAN;
}

const char *value_text(const struct value *value)
{
    return value && value->kind == VALUE_TEXT ? value->text : NULL;
}

static uint64_t hash_one(uint64_t hash, const struct value *value, bool with_units)
{
    const bool has_number = value->kind == VALUE_FLAG || value->kind == VALUE_NUMBER;
    const double number = has_number ? value->number + 0.0 : 0; /* -0 is 0 */
    uint64_t bits = 0;
    uint8_t bytes[9] = {(uint8_t)value->kind};
    memcpy(&bits, &number, sizeof bits);
    bytes_put_be32(bytes + 1, (uint32_t)(bits >> 32));
    bytes_put_be32(bytes + 5, (uint32_t)bits);
    hash = bytes_hash(bytes_hash_text(hash, value->name ? value->name : ""), bytes, sizeof bytes);
    if (value->text && (!has_number || fabs(number) >= LARGEST_EXACT))
        hash = bytes_hash_text(hash, value->text);
    return with_units && value->unit ? bytes_hash_text(hash, value->unit) : hash;
}

uint64_t values_hash(const struct values *values, bool with_units)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < values->count; i += 1 + values->items[i].inner) {
        uint64_t hash = BYTES_HASH_START;
        for (size_t j = i; j <= i + values->items[i].inner; j++)
            hash = hash_one(hash, &values->items[j], with_units);
        /* Folded, so that two values that change places do not cancel out in the sum. */
        sum += (hash ^ hash >> 32) * (hash | 1);
    }
    return sum;
}
