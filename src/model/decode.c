/* Turns a point's bytes into its value. */
#include "heat2mqtt/model/codec.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/json.h"
#include "heat2mqtt/util/number.h"
#include "heat2mqtt/util/text.h"
#include "wire.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

int64_t point_code(const struct point *point, const uint8_t *raw)
{
    const uint64_t mask = integer_mask(point);
    const uint64_t bits = wire_load(point->order, raw, element_size(point)) >> point->bit & mask;
    const bool negative = point->encoding == ENCODING_SIGNED && bits > mask / 2;
    return (int64_t)(negative ? bits | ~mask : bits);
}

static float load_float(const struct point *point, const uint8_t *raw)
{
    return bytes_to_float((uint32_t)wire_load(point->order, raw, 4));
}

static double load_double(const struct point *point, const uint8_t *raw)
{
    const uint64_t bits = wire_load(point->order, raw, 8);
    double number;
    memcpy(&number, &bits, sizeof number);
    return number;
}

static double load_with_fraction(const struct point *point, const uint8_t *raw)
{
    const uint32_t whole = (uint32_t)wire_load(point->order, raw, 4);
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

static bool is_unscaled(const struct point *point)
{
    return point->scale == 1 && point->offset == 0;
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

double point_number(const struct point *point, const uint8_t *raw)
{
    if (point->encoding == ENCODING_FLOAT && element_size(point) == 4) {
        const double scaled = number_from_float(load_float(point, raw), point->scale);
        return point->offset == 0 ? scaled : add_offset(scaled, point->offset);
    }
    double number = unscaled_number(point, raw);
    if (point->encoding != ENCODING_FLOAT || !is_unscaled(point))
        number = add_offset(number_tidy(number * point->scale), point->offset);
    return isfinite(number) ? number : NAN;
}

static void load_string(const struct point *point, const uint8_t *raw, char text[3 * POINT_MAX_SIZE + 1])
{
    uint8_t bytes[POINT_MAX_SIZE + 1] = {0};
    for (size_t i = 0; i < point->size; i++)
        bytes[i] = raw[string_index(point, i)];
    if (bytes_all(bytes, point->size, 0xFF)) /* erased memory, not a row of "я" */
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

static void element_json(struct buffer *out, const char *key, const struct point *point, const uint8_t *raw)
{
    char text[NUMBER_TEXT_SIZE];
    if (point->is_flag) {
        json_bool(out, key, point_code(point, raw) != 0);
    } else if (point->options) {
        const int64_t code = point_code(point, raw);
        const char *name = enumeration_name(point->options, code);
        if (!name)
            snprintf(text, sizeof text, "unknown_%" PRId64, code);
        json_string(out, key, name ? name : text);
    } else if (element_size(point) == 8 && point->encoding == ENCODING_SIGNED && is_unscaled(point)) {
        json_integer(out, key, point_code(point, raw));
    } else if (element_size(point) == 8 && point->encoding == ENCODING_UNSIGNED && is_unscaled(point)) {
        snprintf(text, sizeof text, "%" PRIu64, (uint64_t)point_code(point, raw));
        json_raw(out, key, text);
    } else {
        json_number(out, key, point_number(point, raw));
    }
}

void point_json(struct buffer *out, const char *key, const struct point *point, const uint8_t *raw)
{
    if (!raw) {
        json_null(out, key);
    } else if (point->encoding == ENCODING_STRING) {
        char text[3 * POINT_MAX_SIZE + 1];
        load_string(point, raw, text);
        json_string(out, key, text);
    } else if (point->length > 0) {
        json_open_array(out, key);
        for (size_t i = 0; i < point->length; i++)
            element_json(out, NULL, point, raw + i * element_size(point));
        json_close_array(out);
    } else {
        element_json(out, key, point, raw);
    }
}

bool point_same(const struct point *point, const uint8_t *first, const uint8_t *second)
{
    if (memcmp(first, second, point->size) == 0)
        return true;
    struct buffer texts[2] = {{0}};
    point_json(&texts[0], NULL, point, first);
    point_json(&texts[1], NULL, point, second);
    const bool same = strcmp(buffer_string(&texts[0]), buffer_string(&texts[1])) == 0;
    buffer_free(&texts[0]);
    buffer_free(&texts[1]);
    return same;
}
