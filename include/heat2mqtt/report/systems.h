/* A device's heat systems: those of the configuration, else the meter's own, else pipes 1 and 2. */
#pragma once

#include "heat2mqtt/report/interval.h"
#include "heat2mqtt/util/values.h"

enum system_source { SYSTEMS_CONFIGURED, SYSTEMS_OF_METER, SYSTEMS_ASSUMED };

/* Why an assumed system has its heat total. Issued statements keep these numbers. */
enum total_reason { TOTAL_USUAL, TOTAL_FITS_WATER, TOTAL_COUNTS_ALONE, TOTAL_REASONS };

struct system_list {
    struct heat_system items[HEAT_MAX_SYSTEMS];
    size_t count; /* 0 for a model that counts no heat */
    enum system_source source;
};

/* `settings` is a group of the meter's settings, or NULL. Each system's small_dt is filled in. */
struct system_list systems_find(const struct device_config *device, const struct value *settings);
/* The assumed system, counting in that total. systems_find gives it the usual one, which is the first. */
struct heat_system systems_assume(const struct device_config *device, const struct value *settings,
                                  uint32_t energy);

/* A system of one meter, by which to find the same system of another. */
struct system_choice {
    const char *name;
    size_t index;
    bool is_configured;
};

struct system_choice systems_choose(const struct system_list *list, size_t index);
/* NULL when there is none. */
const struct heat_system *systems_named(const struct system_list *list, const char *name);
/* By name. Names that the site did not give say nothing, so beside those the order decides. May be NULL. */
const struct heat_system *systems_match(const struct system_list *list, struct system_choice choice);

/* A setting by a name that may hold {s} and {n}; NAN when the meter has none. `pattern` may be NULL. */
double setting_number(const struct value *settings, const char *pattern, uint32_t system, uint32_t channel);
