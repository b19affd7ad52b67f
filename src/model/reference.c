/* Values that lie in several points: `exponent` and `plus`. */
#include "raw_bits.h"
#include "reader.h"

#include "heat2mqtt/model/namesakes.h"

#include <math.h>

#define MAX_EXPONENT 30

static bool is_read_number(const struct point *point)
{
    return point->length == 0 && point->encoding != ENCODING_STRING && !point->is_secret &&
           point->role != ROLE_ACTION;
}

static enum status link_reference(const struct point_list *points, const char *key,
                                  struct reference *reference, struct error *error)
{
    if (!reference->name)
        return STATUS_OK;
    const struct point *other = points_find(points, reference->name);
    const struct point *unfit = other;
    while (unfit && is_read_number(unfit))
        unfit = namesake_next(points, unfit);
    if (!other || unfit)
        return error_set(error, STATUS_INVALID, "%s: no number that is read is named \"%s\"; add that point",
                         key, reference->name);
    reference->point = (size_t)(other - points->items);
    return STATUS_OK;
}

static bool ends_within(const struct point_list *points, const struct point *point, unsigned depth)
{
    const char *const names[] = {point->exponent.name, point->plus.name};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        const struct point *other = names[i] ? points_find(points, names[i]) : NULL;
        for (; other; other = namesake_next(points, other)) {
            if (depth == 0 || !ends_within(points, other, depth - 1))
                return false;
        }
    }
    return true;
}

enum status link_references(const struct point_list *points, struct point *point, struct error *error)
{
    if (link_reference(points, "exponent", &point->exponent, error) != STATUS_OK ||
        link_reference(points, "plus", &point->plus, error) != STATUS_OK)
        return STATUS_INVALID;
    if (!ends_within(points, point, REFERENCE_MAX_DEPTH))
        return error_set(
            error, STATUS_INVALID,
            "exponent and plus lead through more than %d points, or in a circle; shorten the chain",
            REFERENCE_MAX_DEPTH);
    return STATUS_OK;
}

/* 0 for no reference, NAN for a value that is unknown. */
static double value_of(const struct point_list *points, struct reference reference, raw_source source,
                       const void *context)
{
    if (!reference.name)
        return 0;
    const struct choice choice = namesake_choose(points, &points->items[reference.point], source, context);
    const struct point *point = choice.point;
    const uint8_t *raw = point && choice.is_sure ? source(context, (size_t)(point - points->items)) : NULL;
    struct point resolved;
    if (!raw || raw == raw_unknown || !condition_holds(point->valid_if, points, source, context, false) ||
        !condition_holds(point->present_if, points, source, context, false) ||
        !point_resolve(points, point, source, context, &resolved))
        return NAN;
    const double number = point_number(&resolved, raw);
    return number < point->possible_min || number > point->possible_max ? NAN : number;
}

static double shifted(double number, double exponent)
{
    const double factor = pow(10, fabs(exponent));
    return exponent < 0 ? number / factor : number * factor;
}

bool point_resolve(const struct point_list *points, const struct point *point, raw_source source,
                   const void *context, struct point *resolved)
{
    *resolved = *point;
    if (!is_unresolved(point))
        return true;
    const double exponent = value_of(points, point->exponent, source, context);
    const double addend = value_of(points, point->plus, source, context);
    if (!(fabs(exponent) <= MAX_EXPONENT) || exponent != trunc(exponent) || isnan(addend))
        return false;
    const bool has_own_exponent = point->plus.name && points->items[point->plus.point].exponent.name;
    resolved->scale = shifted(point->scale, exponent);
    resolved->offset = shifted(point->offset, exponent) + shifted(addend, has_own_exponent ? 0 : exponent);
    resolved->exponent = resolved->plus = (struct reference){0};
    return true;
}
