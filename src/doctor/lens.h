/* Another way to read a meter's values, which might be the right one. */
#pragma once

#include "heat2mqtt/archive/tail.h"

enum value_family { FAMILY_HEAT = 1, FAMILY_WATER = 2, FAMILY_TEMPERATURE = 4, ALL_FAMILIES = 7 };

/* Zeroed, it reads as the model says. */
struct lens {
    enum lens_kind {
        LENS_NONE,
        LENS_FLOAT_ORDER,
        LENS_ORDER,
        LENS_TEMPERATURE_SCALE,
        LENS_OTHER_KIND, /* amounts are taken for running totals, and totals for amounts */
    } kind;
    unsigned families; /* whose values it changes */
    enum byte_order order;
    double factor;
};

/* Gives all lenses in turn, the likeliest first; false after the last. */
bool lens_at(size_t index, struct lens *lens);

bool lens_changes(const struct lens *lens, const struct point *point);
/* It goes back to the bytes, because a misread value may have been made null. */
double lens_number(const struct lens *lens, struct point point, const uint8_t *raw);
/* A copy that shares the record's texts. Free only its values' `items`. */
struct decoded_record lens_record(const struct lens *lens, const struct point_list *fields,
                                  const struct tail_record *source);
