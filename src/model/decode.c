/* Turns a point's bytes into its value. */
#include "heat2mqtt/model/codec.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/json.h"
#include "heat2mqtt/util/number.h"
#include "heat2mqtt/util/text.h"
#include "raw_bits.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

bool point_holds_float(const struct point *point)
{
    return point->encoding != ENCODING_UNSIGNED && point->encoding != ENCODING_SIGNED &&
           point->encoding != ENCODING_STRING;
}

enum byte_order point_float_order(const struct point *point)
{
    return point->has_fraction_order ? point->fraction_order : point->order;
}

void point_set_float_order(struct point *point, enum byte_order order)
{
    if (point->encoding == ENCODING_UNSIGNED_FRACTION || point->encoding == ENCODING_SIGNED_FRACTION) {
        point->has_fraction_order = true;
        point->fraction_order = order;
    } else if (point_holds_float(point)) {
        point->order = order;
    }
}

static float load_float(const struct point *point, const uint8_t *raw)
{
    return bytes_to_float((uint32_t)raw_bits_load(point_float_order(point), raw, 4));
}

static double load_double(const struct point *point, const uint8_t *raw)
{
    const uint64_t bits = raw_bits_load(point->order, raw, 8);
    double number;
    memcpy(&number, &bits, sizeof number);
    return number;
}

static double load_with_fraction(const struct point *point, const uint8_t *raw)
{
    const uint32_t whole = (uint32_t)raw_bits_load(point->order, raw, 4);
    return (point->encoding == ENCODING_SIGNED_FRACTION ? (double)(int32_t)whole : (double)whole) +
           number_from_float(load_float(point, raw + 4), 1);
}

static double load_hours(const struct point *point, const uint8_t *raw)
{
    const double written = number_from_float(load_float(point, raw), 1);
    const double minutes = round((written - trunc(written)) * 1e6) / 1e4;
    return fabs(minutes) <= 60 ? trunc(written) + minutes / 60 : NAN;
}

static double unscaled_number(const struct point *point, const uint8_t *raw)
{
    if (!point_has_code(point, raw))
        return NAN;
    switch (point->encoding) {
    case ENCODING_UNSIGNED:
        return (double)(uint64_t)point_code(point, raw);
    case ENCODING_SIGNED:
        return (double)point_code(point, raw);
    case ENCODING_FLOAT:
        return load_double(point, raw);
    case ENCODING_UNSIGNED_FRACTION:
    case ENCODING_SIGNED_FRACTION:
        return load_with_fraction(point, raw);
    case ENCODING_HOURS_MINUTES:
        return load_hours(point, raw);
    case ENCODING_STRING:
        break;
    }
    return NAN;
}

/* A difference keeps the rounding noise of its larger term: 6.8 - 6.4 is 0.399999999999999. */
static double add_offset(double number, double offset)
{
    const double sum = number + offset;
    const double largest = fmax(fabs(number), fabs(offset));
    if (!isnormal(largest) || fabs(sum) >= largest)
        return number_tidy(sum);
    const double step = pow(10, floor(log10(largest)) - 13);
    return number_tidy(round(sum / step) * step);
}

double scaled_value(const struct point *point, double number)
{
    /* Whole numbers have no noise to tidy, and may have more digits than tidying keeps. */
    if (number == trunc(number) && point->scale == trunc(point->scale) &&
        point->offset == trunc(point->offset))
        return number * point->scale + point->offset;
    return add_offset(number_tidy(number * point->scale), point->offset);
}

static double any_number(const struct point *point, const uint8_t *raw)
{
    if (point->encoding == ENCODING_FLOAT && element_size(point) == 4) {
        const double scaled = number_from_float(load_float(point, raw), point->scale);
        return point->offset == 0 ? scaled : add_offset(scaled, point->offset);
    }
    const double number = unscaled_number(point, raw);
    return point->encoding == ENCODING_FLOAT && is_unscaled(point) ? number : scaled_value(point, number);
}

double point_number(const struct point *point, const uint8_t *raw)
{
    const double number = is_unresolved(point) ? NAN : any_number(point, raw);
    const bool is_outside = point->is_bounded && (number < point->min || number > point->max);
    return isfinite(number) && !is_outside ? number : NAN;
}

static void load_string(const struct point *point, const uint8_t *raw, char text[3 * POINT_MAX_SIZE + 1])
{
    uint8_t bytes[POINT_MAX_SIZE + 1] = {0};
    for (size_t i = 0; i < string_size(point); i++)
        bytes[i] = raw[string_index(point, i)];
    if (bytes_all(bytes, string_size(point), 0xFF)) /* erased memory, not a row of "я" */
        bytes[0] = 0;
    size_t length = strlen((const char *)bytes);
    if (!text_is_utf8((const char *)bytes, length)) {
        text_from_cp1251(bytes, length, text);
        return;
    }
    while (length > 0 && bytes[length - 1] == ' ')
        length--;
    text_copy(text, length + 1, (const char *)bytes);
}

/* All digits of an integer that a double would round; false when scale and offset leave none. */
static bool exact_text(const struct point *point, const uint8_t *raw, char text[NUMBER_TEXT_SIZE])
{
    const double largest = 0x1p53;
    if (!is_integer(point) || point->scale != trunc(point->scale) || point->offset != trunc(point->offset) ||
        fabs(point->scale) > largest || fabs(point->offset) > largest)
        return false;
    const int64_t code = point_code(point, raw);
    const int64_t scale = (int64_t)point->scale;
    const int64_t offset = (int64_t)point->offset;
    int64_t value = 0;
    uint64_t large = 0;
    if ((point->encoding == ENCODING_SIGNED || code >= 0) && !__builtin_mul_overflow(code, scale, &value) &&
        !__builtin_add_overflow(value, offset, &value))
        return snprintf(text, NUMBER_TEXT_SIZE, "%" PRId64, value) > 0;
    return point->encoding == ENCODING_UNSIGNED && !__builtin_mul_overflow((uint64_t)code, scale, &large) &&
           !__builtin_add_overflow(large, offset, &large) &&
           snprintf(text, NUMBER_TEXT_SIZE, "%" PRIu64, large) > 0;
}

static const char *option_name(const struct point *point, int64_t code)
{
    const char *name = is_unscaled(point) ? enumeration_name(point->options, code) : NULL;
    for (size_t i = 0; !name && i < point->options->count; i++) {
        int64_t own = 0;
        if (code_of_option(point, &point->options->entries[i], &own) && own == code)
            name = point->options->entries[i].name;
    }
    return name;
}

struct value point_element(const char *name, const struct point *point, const uint8_t *raw,
                           char text[VALUE_TEXT_SIZE])
{
    if (raw && point->encoding == ENCODING_STRING) {
        load_string(point, raw, text);
        return (struct value){.name = name, .kind = VALUE_TEXT, .text = text};
    }
    char digits[NUMBER_TEXT_SIZE];
    const double number = raw ? point_number(point, raw) : NAN;
    if (isnan(number))
        return (struct value){.name = name};
    if (point->is_flag)
        return (struct value){.name = name, .kind = VALUE_FLAG, .number = number != 0};
    if (point->options) {
        const char *option = option_name(point, point_code(point, raw));
        if (!option && !exact_text(point, raw, digits))
            number_format(number, digits);
        if (!option)
            snprintf(text, VALUE_TEXT_SIZE, "unknown_%s", digits);
        return (struct value){.name = name, .kind = VALUE_TEXT, .text = option ? option : text};
    }
    struct value value = {.name = name, .kind = VALUE_NUMBER, .number = number};
    if (element_size(point) > 4 && exact_text(point, raw, text)) {
        value.number = strtod(text, NULL);
        number_format(value.number, digits);
        value.text = strcmp(digits, text) == 0 ? NULL : text;
    }
    return value;
}

static bool is_list(const struct point *point, const uint8_t *raw)
{
    return raw && point->encoding != ENCODING_STRING && point->length > 0;
}

void point_value(struct values *out, const char *name, const struct point *point, const uint8_t *raw)
{
    char text[VALUE_TEXT_SIZE];
    const size_t first = out->count;
    if (is_list(point, raw)) {
        values_open(out, name, VALUE_LIST);
        for (size_t i = 0; i < point->length; i++)
            values_add(out, point_element(NULL, point, raw + i * element_size(point), text));
        values_close(out, first);
    } else {
        values_add(out, point_element(name, point, raw, text));
    }
    out->items[first].unit = point->unit;
}

void point_json(struct buffer *out, const char *key, const struct point *point, const uint8_t *raw)
{
    char text[VALUE_TEXT_SIZE];
    const bool has_elements = is_list(point, raw);
    if (has_elements)
        json_open_array(out, key);
    for (size_t i = 0; i < (has_elements ? point->length : 1U); i++) {
        const struct value value =
            point_element(has_elements ? NULL : key, point, raw ? raw + i * element_size(point) : NULL, text);
        value_json(out, &value);
    }
    if (has_elements)
        json_close_array(out);
}

void point_text(const struct point *point, const uint8_t *raw, char *text, size_t capacity)
{
    char own[VALUE_TEXT_SIZE];
    struct buffer json = {0};
    point_json(&json, NULL, point, raw);
    const struct value value =
        is_list(point, raw) ? (struct value){.kind = VALUE_LIST} : point_element(NULL, point, raw, own);
    const char *plain = value.kind == VALUE_TEXT ? value.text : value.kind == VALUE_NULL ? "" : json.data;
    size_t length = 0;
    for (size_t size = 0; *plain; plain += size) {
        size = text_utf8_length(plain, strlen(plain));
        if (size == 0 || length + size >= capacity)
            break;
        if (point->length > 0 && strchr("[]\"", *plain))
            continue;
        memcpy(text + length, point->length > 0 && *plain == ',' ? "." : plain, size);
        length += size;
    }
    text[length] = '\0';

    buffer_free(&json);
}

bool point_same(const struct point *point, const uint8_t *first, const uint8_t *second)
{
    if (memcmp(first, second, point->size) == 0)
        return true;
    struct point own = *point; /* by itself, so that two values are never the same for both being null */
    own.exponent = own.plus = (struct reference){0};
    own.is_bounded = false;
    struct buffer texts[2] = {{0}};
    point_json(&texts[0], NULL, &own, first);
    point_json(&texts[1], NULL, &own, second);
    const bool same = strcmp(buffer_string(&texts[0]), buffer_string(&texts[1])) == 0;
    buffer_free(&texts[0]);
    buffer_free(&texts[1]);
    return same;
}
