/* Finds a device's heat systems. */
#include "heat2mqtt/report/systems.h"

#include <math.h>
#include <string.h>

#define USUAL_SMALL_DT 3

static const char *const own_names[HEAT_MAX_SYSTEMS] = {"system_1", "system_2", "system_3", "system_4",
                                                        "system_5", "system_6", "system_7", "system_8"};

double setting_number(const struct value *settings, const char *pattern, uint32_t system, uint32_t channel)
{
    char name[HEAT_NAME_SIZE];
    if (!pattern)
        return NAN;
    return value_number(value_member(settings, heat_name(pattern, system, channel, name)));
}

static uint32_t channel_in(const struct value *settings, const char *pattern, uint32_t system,
                           uint32_t otherwise)
{
    const double number = setting_number(settings, pattern, system, 0);
    return number >= 1 && number <= HEAT_MAX_CHANNEL ? (uint32_t)number : otherwise;
}

/* False for a system that is off. */
static bool read_scheme(const struct heat_scheme *scheme, const struct value *settings,
                        struct heat_system *system)
{
    const uint32_t number = system->energy;
    const uint32_t formula = channel_in(settings, scheme->formula, number, 0);
    system->supply = channel_in(settings, scheme->supply, number, 0);
    system->supply_temperature = channel_in(settings, scheme->supply_temperature, number, system->supply);
    if (!(scheme->one_pipe >> formula & 1)) {
        const uint32_t back = channel_in(settings, scheme->back, number, 0);
        const uint32_t thermometer = channel_in(settings, scheme->return_temperature, number, back);
        /* An index that the formula does not use is often left equal to the supply's. */
        system->back = back == system->supply ? 0 : back;
        system->return_temperature = thermometer == system->supply_temperature ? 0 : thermometer;
    }
    system->supply_pressure = system->supply_temperature;
    system->return_pressure = system->return_temperature;
    return system->supply > 0 && (formula > 0 || !scheme->formula);
}

/* 1, unless the records begin with a higher one. */
static uint32_t first_energy(const struct model *model)
{
    for (uint32_t number = 1; number <= HEAT_MAX_CHANNEL; number++) {
        if (heat_has_field(model, FIELD_ENERGY, number, 0))
            return number;
    }
    return 1;
}

static void take_own_limit(struct heat_system *system, const struct value *settings)
{
    const double own = setting_number(settings, "temperature_difference_{s}_min", system->energy, 0);
    if (isnan(system->limits.small_dt))
        system->limits.small_dt = own > 0 ? own : USUAL_SMALL_DT;
}

struct heat_system systems_assume(const struct device_config *device, const struct value *settings,
                                  uint32_t energy)
{
    struct heat_system system = {.name = own_names[0],
                                 .energy = energy,
                                 .supply = 1,
                                 .back = 2,
                                 .supply_temperature = 1,
                                 .return_temperature = 2,
                                 .supply_pressure = 1,
                                 .return_pressure = 2,
                                 .limits = device->heat.limits};
    take_own_limit(&system, settings);
    return system;
}

static struct system_list unconfigured(const struct device_config *device, const struct value *settings)
{
    const struct heat_scheme *scheme = &device->meter.model->heat->scheme;
    struct system_list list = {.source = SYSTEMS_OF_METER};
    for (uint32_t i = 0; i < scheme->systems; i++) {
        /* The first is taken for heating. Of the others nothing is known, and they are often hot water. */
        struct heat_system system = {
            .name = own_names[i], .energy = i + 1, .is_open = list.count > 0, .limits = device->heat.limits};
        system.limits.schedule_count = system.is_open ? 0 : system.limits.schedule_count;
        if (read_scheme(scheme, settings, &system))
            list.items[list.count++] = system;
    }
    if (list.count > 0)
        return list;
    const struct heat_system usual = systems_assume(device, settings, first_energy(device->meter.model));
    return (struct system_list){{usual}, 1, SYSTEMS_ASSUMED};
}

struct system_list systems_find(const struct device_config *device, const struct value *settings)
{
    struct system_list list = {.count = device->heat.system_count, .source = SYSTEMS_CONFIGURED};
    for (size_t i = 0; i < list.count; i++)
        list.items[i] = device->heat.systems[i];
    if (list.count == 0 && model_counts_heat(device->meter.model))
        list = unconfigured(device, settings);
    for (size_t i = 0; i < list.count; i++)
        take_own_limit(&list.items[i], settings);
    return list;
}

struct system_choice systems_choose(const struct system_list *list, size_t index)
{
    return (struct system_choice){list->items[index].name, index, list->source == SYSTEMS_CONFIGURED};
}

const struct heat_system *systems_named(const struct system_list *list, const char *name)
{
    for (size_t i = 0; i < list->count; i++) {
        if (strcmp(list->items[i].name, name) == 0)
            return &list->items[i];
    }
    return NULL;
}

const struct heat_system *systems_match(const struct system_list *list, struct system_choice choice)
{
    const struct heat_system *named = systems_named(list, choice.name);
    const bool goes_by_order = choice.is_configured != (list->source == SYSTEMS_CONFIGURED);
    return named || !goes_by_order || choice.index >= list->count ? named : &list->items[choice.index];
}
