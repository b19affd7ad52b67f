/* The points of rank main of one reading, kept in little memory between readings. */
#pragma once

#include "heat2mqtt/meter/meter.h"
#include "heat2mqtt/util/values.h"

struct main_value {
    const char *name;
    const char *label, *unit; /* "" for none */
    enum value_kind kind;     /* null, a flag, a number or a text */
    double number;            /* a flag is 0 or 1; NAN for null and for a text */
    const char *text;         /* "" unless it is a text */
};

struct main_values {
    int64_t utc; /* of the reading; TIME_UNKNOWN before the first */
    const struct main_value *items;
    size_t count;
};

struct packed_values;

/* Gathers them while the reading is written, so that none is decoded twice. Start with {0}. */
struct main_draft {
    struct buffer words, numbers;
};

void main_values_add(struct main_draft *draft, const struct point *point, const char *unit,
                     const struct value *value);
/* Frees the draft. */
struct packed_values *main_values_pack(struct main_draft *draft, int64_t utc);
/* Both take NULL. */
struct main_values main_values_unpack(const struct packed_values *packed, struct arena *arena);
void main_values_free(struct packed_values *packed);
