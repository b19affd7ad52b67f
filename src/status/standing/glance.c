/* The values that tell most of a heat meter come first, then others that its model ranks as main. */
#include "glance.h"

#include "heat2mqtt/model/units.h"
#include "heat2mqtt/util/number.h"

#include <math.h>
#include <string.h>

static const struct main_value *find(const struct main_values *values, const char *name)
{
    for (size_t i = 0; i < values->count; i++) {
        if (strcmp(values->items[i].name, name) == 0)
            return &values->items[i];
    }
    return NULL;
}

/* The number of the heat that is billed: 1, unless the model ranks that lower, as the TSRV-034 does the heat
 * of one pipe. Then it is the first system's, or else the largest main total, since the others are its parts
 * or stand still. */
static uint32_t billed_heat(const struct standing *standing)
{
    uint32_t billed = 1;
    double largest = -INFINITY;
    if (standing->values.count == 0 || find(&standing->values, "energy_1"))
        return billed;
    if (standing->device->heat.system_count > 0)
        return standing->device->heat.systems[0].energy;
    for (uint32_t number = 2; number <= HEAT_MAX_CHANNEL; number++) {
        char name[HEAT_NAME_SIZE];
        const struct main_value *total = find(&standing->values, heat_name("energy_{s}", number, 0, name));
        if (total && total->number >= largest) {
            largest = total->number;
            billed = number;
        }
    }
    return billed;
}

static void offer(struct standing *standing, const struct main_value *value)
{
    for (size_t i = 0; i < standing->glance_count; i++) {
        if (standing->glance[i] == value)
            return;
    }
    if (value && standing->glance_count < STANDING_GLANCE_VALUES)
        standing->glance[standing->glance_count++] = value;
}

/* Meters of one list count heat in different units. Other values are returned as they are. */
static const struct main_value *in_billed_unit(const struct main_value *value, const char *energy_unit,
                                               struct arena *arena)
{
    const bool is_heat = strncmp(value->name, "energy_", strlen("energy_")) == 0 ||
                         strncmp(value->name, "power_", strlen("power_")) == 0;
    const struct unit *own = is_heat ? unit_find(value->unit) : NULL;
    if (!own)
        return value;
    const struct unit *billed = unit_find_in(own->dimension, own->dimension == DIMENSION_POWER
                                                                 ? arena_format(arena, "%s/h", energy_unit)
                                                                 : energy_unit);
    if (!billed || billed == own)
        return value;
    struct main_value *converted = arena_zeroed(arena, 1, sizeof *converted);
    *converted = *value;
    converted->number = number_tidy(value->number * unit_factor(own, billed));
    converted->unit = billed->symbol;
    return converted;
}

void glance_choose(struct standing *standing, struct arena *arena)
{
    static const char *const favourites[] = {"temperature_1", "temperature_2", "pressure_1",
                                             "volume_flow_1", "power_{s}",     "energy_{s}"};
    const uint32_t billed = billed_heat(standing);
    for (size_t i = 0; i < COUNT_OF(favourites); i++) {
        char name[HEAT_NAME_SIZE];
        offer(standing, find(&standing->values, heat_name(favourites[i], billed, 0, name)));
    }
    for (size_t i = 0; i < standing->values.count; i++)
        offer(standing, &standing->values.items[i]);
    for (size_t i = 0; i < standing->glance_count; i++)
        standing->glance[i] =
            in_billed_unit(standing->glance[i], standing->device->heat.statement.energy_unit, arena);
}
