/* Turns a value into the bytes to write to a point. */
#include "heat2mqtt/model/codec.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/number.h"
#include "heat2mqtt/util/text.h"
#include "wire.h"

#include <math.h>
#include <string.h>
#include <strings.h>

/* JSON numbers arrive as doubles, which skip integers beyond this. */
#define LARGEST_EXACT_INTEGER 9007199254740991.0

static void store_code(const struct point *point, uint8_t *raw, int64_t code)
{
    const size_t size = element_size(point);
    const uint64_t mask = integer_mask(point) << point->bit;
    const uint64_t others = wire_load(point->order, raw, size) & ~mask;
    wire_store(point->order, raw, size, others | ((uint64_t)code << point->bit & mask));
}

static void code_range(const struct point *point, double *low, double *high)
{
    const bool is_signed = point->encoding == ENCODING_SIGNED;
    const double span = ldexp(1, (int)integer_width(point) - is_signed);
    *low = is_signed ? fmax(-span, -LARGEST_EXACT_INTEGER) : 0;
    *high = fmin(span - 1, LARGEST_EXACT_INTEGER);
}

static enum status encode_flag(const struct point *point, const cJSON *value, uint8_t *raw,
                               struct error *error)
{
    const bool is_bit = cJSON_IsNumber(value) && (value->valuedouble == 0 || value->valuedouble == 1);
    if (!cJSON_IsBool(value) && !is_bit)
        return error_set(error, STATUS_INVALID, "%s takes true or false", point->name);
    store_code(point, raw, is_bit ? value->valuedouble == 1 : cJSON_IsTrue(value));
    return STATUS_OK;
}

static bool option_allowed(const struct point *point, const struct enum_entry *entry)
{
    double low = 0;
    double high = 0;
    code_range(point, &low, &high);
    return (double)entry->code >= fmax(low, point->min) && (double)entry->code <= fmin(high, point->max);
}

static enum status encode_option(const struct point *point, const cJSON *value, uint8_t *raw,
                                 struct error *error)
{
    struct buffer names = {0};
    for (size_t i = 0; i < point->options->count; i++) {
        const struct enum_entry *entry = &point->options->entries[i];
        if (!option_allowed(point, entry))
            continue;
        if ((cJSON_IsString(value) && strcasecmp(value->valuestring, entry->name) == 0) ||
            (cJSON_IsNumber(value) && value->valuedouble == (double)entry->code)) {
            store_code(point, raw, entry->code);
            buffer_free(&names);
            return STATUS_OK;
        }
        buffer_format(&names, "%s%s", names.size ? ", " : "", entry->name);
    }
    error_set(error, STATUS_INVALID, "%s takes one of: %s", point->name, buffer_string(&names));
    buffer_free(&names);
    return STATUS_INVALID;
}

static enum status refuse_number(const struct point *point, double low, double high, struct error *error)
{
    char from[NUMBER_TEXT_SIZE];
    char to[NUMBER_TEXT_SIZE];
    number_format(low, from);
    number_format(high, to);
    return error_set(error, STATUS_INVALID, "%s takes a number from %s to %s%s%s, without quotes",
                     point->name, from, to, point->unit ? " " : "", point->unit ? point->unit : "");
}

static void store_float(const struct point *point, uint8_t *raw, double number)
{
    uint64_t bits = 0;
    if (element_size(point) == 4)
        bits = bytes_from_float((float)number);
    else
        memcpy(&bits, &number, sizeof bits);
    wire_store(point->order, raw, element_size(point), bits);
}

static enum status encode_number(const struct point *point, const cJSON *value, uint8_t *raw,
                                 struct error *error)
{
    const bool is_integer = point->encoding == ENCODING_UNSIGNED || point->encoding == ENCODING_SIGNED;
    double low_code = -1e38; /* within a float's range */
    double high_code = 1e38;
    if (is_integer)
        code_range(point, &low_code, &high_code);
    const double ends[] = {low_code * point->scale + point->offset, high_code * point->scale + point->offset};
    const double low = fmax(point->min, number_tidy(fmin(ends[0], ends[1])));
    const double high = fmin(point->max, number_tidy(fmax(ends[0], ends[1])));
    if (!cJSON_IsNumber(value) || !(value->valuedouble >= low && value->valuedouble <= high))
        return refuse_number(point, low, high, error);

    const double unscaled = (value->valuedouble - point->offset) / point->scale;
    if (point->encoding == ENCODING_HOURS_MINUTES) {
        const double minutes = round(unscaled * 60);
        store_float(point, raw, trunc(minutes / 60) + fmod(minutes, 60) / 100);
    } else if (is_integer) {
        /* 16.45 / 0.1 falls just short of 164.5; tidied, it rounds as the user would. */
        const double code = round(unscaled == trunc(unscaled) ? unscaled : number_tidy(unscaled));
        const double rounded = number_tidy(number_tidy(code * point->scale) + point->offset);
        if (code < low_code || code > high_code || rounded < low || rounded > high)
            return refuse_number(point, low, high, error);
        store_code(point, raw, (int64_t)code);
    } else {
        store_float(point, raw, unscaled);
    }
    return STATUS_OK;
}

static enum status encode_string(const struct point *point, const cJSON *value, uint8_t *raw,
                                 struct error *error)
{
    uint8_t bytes[POINT_MAX_SIZE] = {0};
    size_t size = 0;
    if (!cJSON_IsString(value) || !text_to_cp1251(value->valuestring, bytes, point->size, &size))
        return error_set(error, STATUS_INVALID, "%s takes text of up to %u Latin or Cyrillic characters",
                         point->name, point->size);
    for (size_t i = 0; i < point->size; i++)
        raw[string_index(point, i)] = bytes[i];
    return STATUS_OK;
}

static enum status encode_element(const struct point *point, const cJSON *value, uint8_t *raw,
                                  struct error *error)
{
    if (point->encoding == ENCODING_UNSIGNED_FRACTION || point->encoding == ENCODING_SIGNED_FRACTION)
        return error_set(error, STATUS_INVALID, "%s is a running total and cannot be written", point->name);
    if (point->encoding == ENCODING_STRING)
        return encode_string(point, value, raw, error);
    if (point->is_flag)
        return encode_flag(point, value, raw, error);
    return (point->options ? encode_option : encode_number)(point, value, raw, error);
}

enum status point_encode(const struct point *point, const cJSON *value, uint8_t *raw, struct error *error)
{
    if (point->length == 0)
        return encode_element(point, value, raw, error);
    if (!cJSON_IsArray(value) || cJSON_GetArraySize(value) != point->length)
        return error_set(error, STATUS_INVALID, "%s takes an array of %u values", point->name, point->length);
    uint8_t encoded[POINT_MAX_SIZE];
    memcpy(encoded, raw, point->size);
    size_t index = 0;
    for (const cJSON *element = value->child; element; element = element->next, index++) {
        if (encode_element(point, element, encoded + index * element_size(point), error) != STATUS_OK)
            return error_prefix(error, "element %zu: ", index);
    }
    memcpy(raw, encoded, point->size);
    return STATUS_OK;
}
