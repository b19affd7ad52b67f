/* Turns a value into the bytes to write to a point. */
#include "heat2mqtt/model/codec.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/number.h"
#include "heat2mqtt/util/text.h"
#include "raw_bits.h"

#include <math.h>
#include <string.h>
#include <strings.h>

/* An offset shifts the code of 1. Otherwise any code will do that does not read as false. */
static int64_t code_of_truth(const struct point *point)
{
    int64_t code = 0;
    return point->offset != 0 && code_of_value(point, 1, &code) ? code : scaled_value(point, 1) != 0;
}

static enum status encode_flag(const struct point *point, const cJSON *value, uint8_t *raw,
                               struct error *error)
{
    const bool is_bit = cJSON_IsNumber(value) && (value->valuedouble == 0 || value->valuedouble == 1);
    if (!cJSON_IsBool(value) && !is_bit)
        return error_set(error, STATUS_INVALID, "%s takes true or false", point->name);
    const bool truth = is_bit ? value->valuedouble == 1 : cJSON_IsTrue(value);
    int64_t code = truth ? code_of_truth(point) : 0;
    if (truth < point->min || truth > point->max || (!truth && !code_of_value(point, 0, &code)))
        return error_set(error, STATUS_INVALID, "%s cannot be set to %s", point->name,
                         truth ? "true" : "false");
    code_store(point, raw, code);
    return STATUS_OK;
}

static enum status encode_option(const struct point *point, const cJSON *value, uint8_t *raw,
                                 struct error *error)
{
    struct buffer names = {0};
    for (size_t i = 0; i < point->options->count; i++) {
        const struct enum_entry *entry = &point->options->entries[i];
        int64_t code = 0;
        if ((double)entry->code < point->min || (double)entry->code > point->max ||
            !code_of_option(point, entry, &code))
            continue;
        if ((cJSON_IsString(value) && strcasecmp(value->valuestring, entry->name) == 0) ||
            (cJSON_IsNumber(value) && value->valuedouble == (double)entry->code)) {
            code_store(point, raw, code);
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
    raw_bits_store(point->order, raw, element_size(point), bits);
}

static void store_with_fraction(const struct point *point, uint8_t *raw, double number)
{
    raw_bits_store(point->order, raw, 4, (uint64_t)(int64_t)number);
    raw_bits_store(point_float_order(point), raw + 4, 4, bytes_from_float((float)(number - trunc(number))));
}

static bool has_fraction(const struct point *point)
{
    return point->encoding == ENCODING_UNSIGNED_FRACTION || point->encoding == ENCODING_SIGNED_FRACTION;
}

static void unscaled_range(const struct point *point, double *low, double *high)
{
    if (is_integer(point)) {
        code_range(point, low, high);
    } else if (has_fraction(point)) {
        *low = point->encoding == ENCODING_SIGNED_FRACTION ? INT32_MIN : 0;
        *high = *low + UINT32_MAX;
    } else {
        *high = element_size(point) == 4 ? 1e38 : 1e200; /* within the type's range at any scale */
        *low = -*high;
    }
}

static enum status encode_number(const struct point *point, const cJSON *value, uint8_t *raw,
                                 struct error *error)
{
    double low_code = 0;
    double high_code = 0;
    unscaled_range(point, &low_code, &high_code);
    const double ends[] = {scaled_value(point, low_code), scaled_value(point, high_code)};
    const double low = fmax(point->min, fmin(ends[0], ends[1]));
    const double high = fmin(point->max, fmax(ends[0], ends[1]));
    if (!cJSON_IsNumber(value) || !(value->valuedouble >= low && value->valuedouble <= high))
        return refuse_number(point, low, high, error);

    const double unscaled = (value->valuedouble - point->offset) / point->scale;
    if (point->encoding == ENCODING_HOURS_MINUTES) {
        const double minutes = round(unscaled * 60);
        store_float(point, raw, trunc(minutes / 60) + fmod(minutes, 60) / 100);
    } else if (is_integer(point)) {
        /* 16.45 / 0.1 falls just short of 164.5; tidied, it rounds as the user would. */
        const double code = round(unscaled == trunc(unscaled) ? unscaled : number_tidy(unscaled));
        const double rounded = scaled_value(point, code);
        if (code < low_code || code > high_code || rounded < low || rounded > high)
            return refuse_number(point, low, high, error);
        code_store(point, raw, (int64_t)code);
    } else if (has_fraction(point)) {
        store_with_fraction(point, raw, fmin(fmax(unscaled, low_code), high_code));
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
    if (!cJSON_IsString(value) || !text_to_cp1251(value->valuestring, bytes, string_size(point), &size))
        return error_set(error, STATUS_INVALID, "%s takes text of up to %zu Latin or Cyrillic characters",
                         point->name, string_size(point));
    for (size_t i = 0; i < string_size(point); i++)
        raw[string_index(point, i)] = bytes[i];
    return STATUS_OK;
}

static enum status encode_element(const struct point *point, const cJSON *value, uint8_t *raw,
                                  struct error *error)
{
    if (is_unresolved(point))
        return error_set(error, STATUS_INVALID,
                         "the scale of %s is unknown; check the point that its exponent names", point->name);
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
