/* Reads values in another byte order or scale than the model says. */
#include "lens.h"

#include "heat2mqtt/model/codec.h"

#include <math.h>

bool lens_at(size_t index, struct lens *lens)
{
    static const enum byte_order orders[] = {ORDER_ABCD, ORDER_CDAB, ORDER_DCBA, ORDER_BADC};
    static const unsigned scopes[] = {ALL_FAMILIES, ALL_FAMILIES, FAMILY_HEAT, FAMILY_WATER,
                                      FAMILY_TEMPERATURE};
    static const unsigned kind_scopes[] = {ALL_FAMILIES, FAMILY_HEAT, FAMILY_WATER};
    static const double factors[] = {0.1, 0.01, 10, 100};
    const size_t reorderings = COUNT_OF(orders) * COUNT_OF(scopes),
                 rescalings = reorderings + COUNT_OF(factors);
    if (index < reorderings)
        *lens = (struct lens){.kind = index < COUNT_OF(orders) ? LENS_FLOAT_ORDER : LENS_ORDER,
                              .families = scopes[index / COUNT_OF(orders)],
                              .order = orders[index % COUNT_OF(orders)]};
    else if (index < rescalings)
        *lens = (struct lens){.kind = LENS_TEMPERATURE_SCALE,
                              .families = FAMILY_TEMPERATURE,
                              .factor = factors[index - reorderings]};
    else if (index < rescalings + COUNT_OF(kind_scopes))
        *lens = (struct lens){.kind = LENS_OTHER_KIND, .families = kind_scopes[index - rescalings]};
    return index < rescalings + COUNT_OF(kind_scopes);
}

static unsigned family_of(const struct point *point)
{
    const struct unit *unit = unit_find(point->unit);
    switch (unit && point->length == 0 ? unit->dimension : DIMENSION_OTHER) {
    case DIMENSION_ENERGY:
    case DIMENSION_POWER:
        return FAMILY_HEAT;
    case DIMENSION_MASS:
    case DIMENSION_MASS_FLOW:
    case DIMENSION_VOLUME:
    case DIMENSION_VOLUME_FLOW:
        return FAMILY_WATER;
    case DIMENSION_TEMPERATURE:
        return FAMILY_TEMPERATURE;
    default:
        return 0;
    }
}

bool lens_changes(const struct lens *lens, const struct point *point)
{
    return lens->kind != LENS_NONE && lens->kind != LENS_OTHER_KIND && !point->is_handed_over &&
           lens->families & family_of(point);
}

double lens_number(const struct lens *lens, struct point point, const uint8_t *raw)
{
    if (lens->kind == LENS_TEMPERATURE_SCALE)
        return point_number(&point, raw) * lens->factor;
    point.order = lens->kind == LENS_ORDER ? lens->order : point.order;
    point_set_float_order(&point, lens->order);
    return point_number(&point, raw);
}

struct field_bytes {
    const struct point_list *fields;
    const uint8_t *raw;
};

static const uint8_t *bytes_of_field(const void *context, size_t index)
{
    const struct field_bytes *record = context;
    return record->raw + record->fields->items[index].position;
}

struct decoded_record lens_record(const struct lens *lens, const struct point_list *fields,
                                  const struct tail_record *source)
{
    struct decoded_record record = source->decoded;
    const size_t count = record.values.count;
    record.values = (struct values){.items = memory_zeroed(count + 1, sizeof(struct value)), .count = count};
    for (size_t i = 0; i < count; i++) {
        struct value *value = &record.values.items[i];
        *value = source->decoded.values.items[i];
        const struct point *field =
            lens->families && value->name && value->unit ? points_find(fields, value->name) : NULL;
        struct point resolved;
        if (!field || !lens_changes(lens, field) ||
            !point_resolve(fields, field, bytes_of_field, &(struct field_bytes){fields, source->raw},
                           &resolved))
            continue;
        value->number = lens_number(lens, resolved, source->raw + field->position);
        value->kind = isfinite(value->number) ? VALUE_NUMBER : VALUE_NULL;
    }
    return record;
}
