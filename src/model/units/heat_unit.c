/* The `energy_unit` of a reading or record in which a register chooses a unit of heat. */
#include "heat2mqtt/model/heat_unit.h"

#include "heat2mqtt/model/namesakes.h"
#include "heat2mqtt/model/units.h"

#include <stdio.h>
#include <string.h>

#define OTHER "other"

/* Of a unit such as GJ or GJ/h. */
static const char *energy_unit_of(const char *text)
{
    char above[HEAT_NAME_SIZE];
    if (!text)
        return NULL;
    snprintf(above, sizeof above, "%.*s", (int)strcspn(text, "/"), text);
    const struct unit *unit = unit_find_in(DIMENSION_ENERGY, above);
    return !unit ? NULL : unit->is_energy_unit ? unit->symbol : OTHER;
}

const char *heat_unit_of(const struct point_list *points, const struct point *point)
{
    const char *own = energy_unit_of(point->unit);
    if (own || !point->has_namesakes)
        return own;
    /* What is GJ in another mode is heat in any unit. A power in kW, however, goes with any `energy_unit`. */
    for (point = namesake_first(points, point); point; point = namesake_next(points, point)) {
        if (energy_unit_of(point->unit) && !strchr(point->unit, '/'))
            return OTHER;
    }
    return NULL;
}

bool heat_unit_is_chosen(const struct point_list *points)
{
    for (size_t i = 0; i < points->count; i++) {
        if (points->items[i].has_namesakes && energy_unit_of(points->items[i].unit))
            return true;
    }
    return false;
}

const char *heat_unit_shared(const char *first, const char *second)
{
    if (!first || !second)
        return first ? first : second;
    return strcmp(first, second) == 0 ? first : OTHER;
}

bool heat_unit_is_other(const char *energy_unit)
{
    return energy_unit && strcmp(energy_unit, OTHER) == 0;
}
