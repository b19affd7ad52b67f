/* Readings that a driver hands over by name, for a meter whose telegram says what it holds.
 *
 * Each becomes a point of meter->model, so that all else treats it as any other. A value that a reading lacks
 * is null at once. It leaves the model, and so `meta`, when NAMED_VALUE_ABSENCES readings in a row have
 * lacked it: one that flickers does not make a platform remove its sensor and add it again. */
#pragma once

#include "heat2mqtt/model/model.h"

#define NAMED_VALUES_MAX 256 /* of one meter, absent ones included; more are left out, with a warning */
#define NAMED_VALUE_ABSENCES 10
#define NAMED_TEXT_SIZE 128 /* bytes of a text, a label or a unit, with the NUL; longer ones are cut */

enum named_kind { NAMED_NUMBER, NAMED_INTEGER, NAMED_FLAG, NAMED_TEXT };

struct named_value {
    const char *name;         /* as a point's in a model file */
    const char *unit, *label; /* UTF-8; either may be NULL */
    enum named_kind kind;
    enum rank rank;
    bool is_total;
    bool is_unknown; /* the meter has the value but cannot give it, so it is null */
    double number;
    int64_t integer; /* of a flag too */
    const char *text;
};

/* One reading's values. */
struct named_values;

/* Copies the value and its texts. False when it is left out: its name is malformed or taken, or the list is
 * full. */
bool named_values_add(struct named_values *values, const struct named_value *value);
/* The unit in which this meter counts heat, where that is not its model's. */
void named_values_set_energy_unit(struct named_values *values, const char *unit);
