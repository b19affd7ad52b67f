/* Finds values that no sensor can give, which mostly come from a wrong type or byte order. */
#include "meter_private.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/model/units.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/log.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

/* For a float in any unit. Nothing in a boiler house comes near it, and most misread floats pass it. */
#define LARGEST_FLOAT 1e15
/* A misread float is as often tiny as huge. Only a flow or a power can fade to so little. */
#define SMALLEST_FLOAT 1e-15
/* Up to this size a value is possible in every unit, which spares most values the search for theirs. */
#define ORDINARY_SIZE 273

static const char *const orders[] = {"ABCD", "BADC", "CDAB", "DCBA"};

static bool has_own_range(const struct point *point)
{
    return isfinite(point->possible_min) && point->possible_min < point->possible_max;
}

/* A float that a driver has handed over cannot have been misread. */
static bool has_byte_order(const struct point *point)
{
    return point_holds_float(point) && !point->is_handed_over;
}

static bool is_number(const struct point *point)
{
    return point->encoding != ENCODING_STRING &&
           (has_own_range(point) || (!point->is_flag && !point->options));
}

/* The unit of a temperature or a pressure, which have limits; else NULL. */
static const struct unit *limited_unit(const struct point *point)
{
    const struct unit *unit = point->is_total ? NULL : unit_find(point->unit);
    return unit && dimensions[unit->dimension].max > 0 ? unit : NULL;
}

/* The point may be a difference, which can be -5 K. */
static bool is_beyond_limits(const struct unit *unit, double value)
{
    const struct dimension_facts *limits = &dimensions[unit->dimension];
    return value * unit->size < limits->min || unit_to_base(unit, value) > limits->max;
}

static bool is_tiny(double value)
{
    return value != 0 && fabs(value) < SMALLEST_FLOAT;
}

/* A total's fraction has the sign of its whole part. */
static bool has_negative_fraction(const struct point *point, const uint8_t *raw)
{
    const struct point part = {.size = 4, .scale = 1, .order = point->order};
    const struct point fraction = {
        .size = 4, .scale = 1, .encoding = ENCODING_FLOAT, .order = point_float_order(point)};
    return point_code(&part, raw) > INT32_MAX && point_number(&fraction, raw + 4) < 0;
}

/* As point_number, but without the search for a float's shortest digits, which would double a poll's cost. */
static double rough_number(const struct point *point, const uint8_t *raw)
{
    if (point->encoding != ENCODING_FLOAT || point->size != sizeof(float) || has_own_range(point))
        return point_number(point, raw);
    const struct point bits = {.size = sizeof(float), .order = point->order};
    const float value = bytes_to_float((uint32_t)point_code(&bits, raw));
    return isfinite(value) ? (double)value * point->scale + point->offset : NAN;
}

/* What is not a number is null anyway: it is how many meters say that they have no value. */
static bool number_is_possible(const struct point *point, const uint8_t *raw)
{
    if (point->encoding == ENCODING_UNSIGNED_FRACTION && has_negative_fraction(point, raw))
        return false;
    const double value = rough_number(point, raw);
    if (has_own_range(point))
        return !(value < point->possible_min || value > point->possible_max ||
                 (point->encoding == ENCODING_FLOAT && is_tiny(value) && limited_unit(point)));
    const struct unit *unit = fabs(value) > ORDINARY_SIZE || is_tiny(value) ? limited_unit(point) : NULL;
    if (unit)
        return !is_beyond_limits(unit, value) && !is_tiny(value);
    return point->encoding == ENCODING_UNSIGNED || point->encoding == ENCODING_SIGNED ||
           !(fabs(value) > LARGEST_FLOAT);
}

/* The value itself or the first such element of an array; NULL when all are possible. */
static const uint8_t *find_impossible(const struct point *point, const uint8_t *raw)
{
    if (!is_number(point) || (!point->unit && !has_own_range(point)))
        return NULL;
    if (point->length == 0)
        return number_is_possible(point, raw) ? NULL : raw;
    struct point element = *point;
    element.size = point->size / point->length;
    element.length = 0;
    for (const uint8_t *next = raw; next < raw + point->size; next += element.size) {
        if (!number_is_possible(&element, next))
            return next;
    }
    return NULL;
}

bool value_is_possible(const struct point *point, const uint8_t *raw)
{
    return !find_impossible(point, raw);
}

/* The bytes of a value of this role that would be published, or NULL. */
static const uint8_t *shown_raw(const struct meter *meter, const struct point *point, enum role role)
{
    return point->role == role && is_number(point) && meter_shows(meter, point)
               ? meter_valid_raw(meter, point)
               : NULL;
}

struct float_tally {
    size_t floats, odd;
};

/* Counts the floats that look misread in `order`, or each in its own when that is NULL. */
static struct float_tally tally_floats(const struct meter *meter, enum role role,
                                       const enum byte_order *order)
{
    struct float_tally tally = {0};
    for (size_t i = 0; i < meter->model->points.count; i++) {
        const struct point *point = &meter->model->points.items[i];
        const uint8_t *raw =
            point->encoding == ENCODING_FLOAT && has_byte_order(point) ? shown_raw(meter, point, role) : NULL;
        if (!raw)
            continue;
        struct point trial = *point;
        trial.order = order ? *order : point->order;
        const double value = point_number(&trial, raw);
        tally.floats++;
        tally.odd += !value_is_possible(&trial, raw) || is_tiny(value) || fabs(value) > LARGEST_FLOAT ||
                     (isnan(value) && !isnan(point_number(point, raw)));
    }
    return tally;
}

/* The order in which all floats make sense, when too many make none as they are; otherwise NULL. Then the
 * rest are misread as well, however plausible they look. */
static const char *better_order(const struct meter *meter, enum role role)
{
    static const enum byte_order likeliest_first[] = {ORDER_ABCD, ORDER_CDAB, ORDER_DCBA, ORDER_BADC};
    const struct float_tally present = tally_floats(meter, role, NULL);
    if (present.odd == 0 || (present.odd == 1 && present.floats > 2))
        return NULL;
    for (size_t i = 0; i < COUNT_OF(likeliest_first); i++) {
        if (tally_floats(meter, role, &likeliest_first[i]).odd == 0)
            return orders[likeliest_first[i]];
    }
    return NULL;
}

static void tell(const struct meter *meter, const struct point *point, const char *order)
{
    char cure[256] = "check the sensor, and the point's type, scale and `possible` in the model file";
    if (order)
        snprintf(cure, sizeof cure,
                 "so are the other floats, which all make sense in another byte order: try float_order = "
                 "\"%s\" on the device (--float-order %s), or order = \"%s\" (--order) if whole numbers are "
                 "wrong too",
                 order, order, order);
    else if (point->is_handed_over)
        snprintf(cure, sizeof cure, "check the sensor");
    else if (point_holds_float(point))
        snprintf(cure, sizeof cure,
                 "check the sensor, and the device's float_order or order (--float-order, --order)");
    struct point resolved;
    meter_resolve(meter, point, &resolved);
    const double value = point_number(&resolved, find_impossible(&resolved, meter_raw(meter, point)));
    log_warning("address %s: %s reads %g%s%s, which is impossible, so it is null; %s",
                peer_address(&meter->peer).text, point->name, value, point->unit ? " " : "",
                point->unit ? point->unit : "", cure);
}

static bool is_impossible(const struct meter *meter, const struct point *point, const uint8_t *raw)
{
    struct point resolved;
    return raw && (point->unit || has_own_range(point)) && meter_resolve(meter, point, &resolved) &&
           !value_is_possible(&resolved, raw);
}

struct own_bytes {
    size_t index;
    const uint8_t *raw;
};

static const uint8_t *only_own(const void *context, size_t index)
{
    const struct own_bytes *own = context;
    return index == own->index ? own->raw : NULL;
}

bool meter_is_value(const struct meter *meter, const struct point *point, const uint8_t *raw)
{
    const struct point_list *points = &meter->model->points;
    const struct own_bytes own = {(size_t)(point - points->items), raw};
    return !is_impossible(meter, point, raw) &&
           condition_holds(point->valid_if, points, only_own, &own, true);
}

static bool any_impossible(const struct meter *meter, enum role role)
{
    for (size_t i = 0; i < meter->model->points.count; i++) {
        const struct point *point = &meter->model->points.items[i];
        if (point->role == role && is_impossible(meter, point, meter_raw(meter, point)) &&
            shown_raw(meter, point, role))
            return true;
    }
    return false;
}

void meter_find_impossible(struct meter *meter, enum role role)
{
    if (!any_impossible(meter, role))
        return;
    const char *order = better_order(meter, role);
    bool has_told = false;
    for (size_t i = 0; i < meter->model->points.count; i++) {
        const struct point *point = &meter->model->points.items[i];
        const uint8_t *raw = shown_raw(meter, point, role);
        const bool is_misread = order && has_byte_order(point);
        const bool is_wrong = is_impossible(meter, point, raw);
        if (!raw || (!is_wrong && !is_misread))
            continue;
        if (is_wrong && !(meter->states[i] & POINT_TOLD_IMPOSSIBLE) && !(is_misread && has_told)) {
            tell(meter, point, is_misread ? order : NULL);
            has_told = has_told || is_misread;
        }
        meter->states[i] |= POINT_IMPOSSIBLE | POINT_TOLD_IMPOSSIBLE;
    }
}
