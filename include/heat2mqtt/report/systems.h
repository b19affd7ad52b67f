/* A device's heat systems: those of the configuration, else the meter's own, else pipes 1 and 2. */
#pragma once

#include "heat2mqtt/report/interval.h"

#include <cjson/cJSON.h>

enum system_source { SYSTEMS_CONFIGURED, SYSTEMS_OF_METER, SYSTEMS_ASSUMED };

struct system_list {
    struct heat_system items[HEAT_MAX_SYSTEMS];
    size_t count; /* 0 for a model that counts no heat */
    enum system_source source;
};

/* `settings` is the `values` of the device's settings, or NULL. Each system's small_dt is filled in. */
struct system_list systems_find(const struct device_config *device, const cJSON *settings);
/* A setting by a name that may hold {s} and {n}; NAN when the meter has none. `pattern` may be NULL. */
double setting_number(const cJSON *settings, const char *pattern, uint32_t system, uint32_t channel);
