/* The one table of quantities and units. A point's `unit` stays the text that its model gave, and is
 * published so; whatever needs its meaning asks here. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* The two that `energy_unit` names in model files, in the configuration and in the store. */
#define SYMBOL_GJ "GJ"
#define SYMBOL_GCAL "Gcal"
/* Stands in a built-in model for a unit that its driver learns from the meter. */
#define UNIT_FROM_DRIVER "row"

/* What a unit measures. Units of one dimension convert into each other. */
enum dimension {
    DIMENSION_ENERGY,
    DIMENSION_POWER,
    DIMENSION_MASS,
    DIMENSION_MASS_FLOW,
    DIMENSION_VOLUME,
    DIMENSION_VOLUME_FLOW,
    DIMENSION_TEMPERATURE,
    DIMENSION_PRESSURE,
    DIMENSION_TIME,
    DIMENSION_LENGTH,
    DIMENSION_FREQUENCY,
    DIMENSION_CURRENT,
    DIMENSION_VOLTAGE,
    DIMENSION_OTHER, /* known, and never converted */
    DIMENSIONS,
};

struct dimension_facts {
    const char *name;
    const char *base; /* the symbol of the unit in which sizes and statements are; NULL for none */
    double min, max;  /* what a sensor can give, in the base unit; both 0 when there is no such limit */
    const char *device_class;           /* Home Assistant's; may be NULL */
    int precision, converted_precision; /* decimals that it displays; -1 leaves them open */
};

struct unit {
    enum dimension dimension;
    const char *symbol, *russian;
    double size;          /* in the base unit */
    const char *shown_as; /* the symbol that Home Assistant gets with the device class; NULL for no class */
    const char *spellings[4]; /* those that differ by more than unit_find overlooks */
    double zero;              /* what it reads where the base unit reads 0 */
    bool is_energy_unit;      /* a payload's `energy_unit` may name it */
};

extern const struct dimension_facts dimensions[DIMENSIONS];
extern const struct unit unit_table[];
extern const size_t unit_count;

/* NULL for an unknown text, or for NULL. Blanks, dots and signs of multiplication do not matter, nor ² for 2,
 * nor case, unless it tells milli from mega. */
const struct unit *unit_find(const char *text);
/* The same, but NULL also for a unit of another dimension. */
const struct unit *unit_find_in(enum dimension dimension, const char *text);
const struct unit *unit_base(enum dimension dimension);
/* For amounts and differences: what turns a number in one unit into the other, of the same dimension. */
double unit_factor(const struct unit *from, const struct unit *to);
/* For a measured value: 212 °F is 100 °C. */
double unit_to_base(const struct unit *unit, double value);
/* The Russian symbol, or else the text as it is. */
const char *unit_in_russian(const char *text);
