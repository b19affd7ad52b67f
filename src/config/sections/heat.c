/* The groups `alerts` and `statement`, of the site or of a device, and a device's `systems`. */
#include "../loader.h"

#include "heat2mqtt/util/bytes.h"

#include <math.h>
#include <string.h>

#define MAX_SCHEDULE_POINTS 100
#define LARGEST_BOUND 1e15

const char *const language_names[] = {"en", "ru", NULL};
const char *const head_text_names[] = {"consumer",    "address", "contract", "supplier",
                                       "responsible", "phone",   NULL};
const char *const statement_units[] = {SYMBOL_GCAL, SYMBOL_GJ, NULL};
static const char *const pressure_units[] = {"MPa", "bar", "kgf/cm²"};

struct heat_config heat_config_defaults(void)
{
    return (struct heat_config){
        .limits = {.enabled = true,
                   .mass_imbalance = 4,
                   .small_dt = NAN,
                   .return_excess = 3,
                   .heat_mismatch = 10,
                   .clock_drift = 300,
                   .silent = NAN,
                   .archive_stalled = 6 * SECONDS_PER_HOUR},
        .statement = {.energy_unit = statement_units[0], .pressure_unit = pressure_units[0]}};
}

static bool load_schedule_point(struct loader *loader, const config_setting_t *group,
                                struct schedule_point *point)
{
    *point = (struct schedule_point){NAN, NAN, NAN};
    return cfg_check_keys(group, KEYS("outdoor", "supply", "return"), loader->error) &&
           cfg_require(group, "return", "70", loader->error) &&
           cfg_number(group, "outdoor", -70, 50, &point->outdoor, loader->error) &&
           cfg_number(group, "supply", 0, 200, &point->supply, loader->error) &&
           cfg_number(group, "return", 0, 200, &point->back, loader->error);
}

static bool follows(const struct schedule_point *point, const struct schedule_point *colder)
{
    if (!isnan(point->outdoor) != !isnan(colder->outdoor) || !isnan(point->supply) != !isnan(colder->supply))
        return false;
    return isnan(point->outdoor) ? point->supply < colder->supply
                                 : point->outdoor > colder->outdoor && !(point->supply > colder->supply);
}

static bool load_schedule(struct loader *loader, const config_setting_t *list, struct alert_limits *limits)
{
    if (!list)
        return true;
    if (!check_count(loader, list, MAX_SCHEDULE_POINTS))
        return false;
    const size_t count = entry_count(list);
    struct schedule_point *points = arena_zeroed(loader->arena, count, sizeof *points);
    limits->schedule = points;
    limits->schedule_count = count;
    for (size_t i = 0; i < count; i++) {
        if (!load_schedule_point(loader, entry_at(list, i), &points[i]))
            return false;
        if (count > 1 && isnan(points[i].outdoor) && isnan(points[i].supply))
            return cfg_fail(entry_at(list, i), loader->error, "give `outdoor`, `supply` or both");
        if (i > 0 && !follows(&points[i], &points[i - 1]))
            return cfg_fail(
                entry_at(list, i), loader->error,
                "list the points from the coldest weather to the mildest, each with the same keys");
    }
    return true;
}

static bool load_bounds_entry(struct loader *loader, const config_setting_t *group,
                              struct reading_bounds *bounds)
{
    *bounds = (struct reading_bounds){.min = NAN, .max = NAN};
    if (!cfg_check_keys(group, KEYS("point", "min", "max"), loader->error) ||
        !cfg_require(group, "point", "\"pressure_2\"", loader->error) ||
        !load_text(loader, group, "point", &bounds->point) ||
        !cfg_number(group, "min", -LARGEST_BOUND, LARGEST_BOUND, &bounds->min, loader->error) ||
        !cfg_number(group, "max", -LARGEST_BOUND, LARGEST_BOUND, &bounds->max, loader->error))
        return false;
    if (isnan(bounds->min) && isnan(bounds->max))
        return cfg_fail(group, loader->error, "give `min`, `max` or both");
    return !(bounds->min > bounds->max) ||
           cfg_fail(place_of(group, "min"), loader->error, "is above `max`; swap the two");
}

static bool load_bounds(struct loader *loader, const config_setting_t *list, struct alert_limits *limits)
{
    if (!list)
        return true;
    if (!check_count(loader, list, MAX_READING_BOUNDS))
        return false;
    struct reading_bounds *bounds = arena_zeroed(loader->arena, entry_count(list), sizeof *bounds);
    limits->bounds = bounds;
    limits->bound_count = entry_count(list);
    for (size_t i = 0; i < limits->bound_count; i++) {
        if (!load_bounds_entry(loader, entry_at(list, i), &bounds[i]))
            return false;
    }
    return true;
}

static uint64_t hash_device_limits(uint64_t hash, const struct alert_limits *limits)
{
    if (!isnan(limits->silent))
        hash = bytes_hash(hash, &limits->silent, sizeof limits->silent);
    for (size_t i = 0; i < limits->bound_count; i++) {
        const double range[] = {limits->bounds[i].min, limits->bounds[i].max};
        hash = bytes_hash(bytes_hash_text(hash, limits->bounds[i].point), range, sizeof range);
    }
    return hash;
}

static bool load_alerts(struct loader *loader, const config_setting_t *parent, struct alert_limits *limits)
{
    const config_setting_t *group = config_setting_get_member(parent, "alerts");
    struct error *error = loader->error;
    return !group ||
           (cfg_check_keys(group,
                           KEYS("enabled", "mass_imbalance", "small_dt", "return_excess", "heat_mismatch",
                                "clock_drift", "archive_stalled", "schedule", "silent", "limits"),
                           error) &&
            cfg_bool(group, "enabled", &limits->enabled, error) &&
            cfg_number(group, "mass_imbalance", 0, 100, &limits->mass_imbalance, error) &&
            cfg_number(group, "small_dt", 0, 150, &limits->small_dt, error) &&
            cfg_number(group, "return_excess", 0, 150, &limits->return_excess, error) &&
            cfg_number(group, "heat_mismatch", 0, 100, &limits->heat_mismatch, error) &&
            cfg_number(group, "clock_drift", 0, MAX_SECONDS, &limits->clock_drift, error) &&
            cfg_number(group, "archive_stalled", 0, MAX_SECONDS, &limits->archive_stalled, error) &&
            cfg_number(group, "silent", 0, MAX_SECONDS, &limits->silent, error) &&
            load_bounds(loader, config_setting_get_member(group, "limits"), limits) &&
            load_schedule(loader, config_setting_get_member(group, "schedule"), limits));
}

static bool load_energy_unit(struct loader *loader, const config_setting_t *group, const char **symbol)
{
    const char *text = NULL;
    int chosen = -1;
    config_setting_lookup_string(group, "energy_unit", &text);
    for (int i = 0; text && statement_units[i]; i++)
        chosen = unit_find(text) == unit_find(statement_units[i]) ? i : chosen;
    if (chosen < 0 && !cfg_choice(group, "energy_unit", statement_units, &chosen, loader->error))
        return false;
    *symbol = chosen < 0 ? *symbol : statement_units[chosen];
    return true;
}

static bool load_pressure_unit(struct loader *loader, const config_setting_t *group, const char **symbol)
{
    const char *text = *symbol;
    if (!cfg_string(group, "pressure_unit", &text, loader->error))
        return false;
    for (size_t i = 0; i < COUNT_OF(pressure_units); i++) {
        if (unit_find(text) == unit_find(pressure_units[i])) {
            *symbol = pressure_units[i];
            return true;
        }
    }
    return cfg_fail(place_of(group, "pressure_unit"), loader->error, "write \"%s\", \"%s\" or \"%s\"",
                    pressure_units[0], pressure_units[1], pressure_units[2]);
}

static bool load_statement(struct loader *loader, const config_setting_t *parent,
                           struct statement_config *statement)
{
    const config_setting_t *group = config_setting_get_member(parent, "statement");
    int language = (int)statement->language;
    if (!group)
        return true;
    bool sound = cfg_check_keys(group,
                                KEYS("consumer", "address", "contract", "supplier", "responsible", "phone",
                                     "language", "energy_unit", "pressure_unit"),
                                loader->error) &&
                 cfg_choice(group, "language", language_names, &language, loader->error) &&
                 load_energy_unit(loader, group, &statement->energy_unit) &&
                 load_pressure_unit(loader, group, &statement->pressure_unit);
    for (size_t i = 0; sound && i < HEAD_TEXTS; i++)
        sound = load_text(loader, group, head_text_names[i], &statement->texts[i]);
    statement->language = (enum language)language;
    return sound;
}

static bool load_channels(struct loader *loader, const config_setting_t *group, struct heat_system *system)
{
    if (!load_count(loader, group, "energy", 0, HEAT_MAX_CHANNEL, &system->energy) ||
        !load_count(loader, group, "supply", 1, HEAT_MAX_CHANNEL, &system->supply) ||
        !load_count(loader, group, "return", 0, HEAT_MAX_CHANNEL, &system->back))
        return false;
    if (system->supply == system->back)
        return cfg_fail(place_of(group, "return"), loader->error,
                        "is the supply pipe too; leave it out when the system has one pipe");
    system->supply_temperature = system->supply_pressure = system->supply;
    system->return_temperature = system->return_pressure = system->back;
    return load_count(loader, group, "supply_temperature", 0, HEAT_MAX_CHANNEL,
                      &system->supply_temperature) &&
           load_count(loader, group, "return_temperature", 0, HEAT_MAX_CHANNEL,
                      &system->return_temperature) &&
           load_count(loader, group, "outdoor_temperature", 0, HEAT_MAX_CHANNEL,
                      &system->outdoor_temperature) &&
           load_count(loader, group, "supply_pressure", 0, HEAT_MAX_CHANNEL, &system->supply_pressure) &&
           load_count(loader, group, "return_pressure", 0, HEAT_MAX_CHANNEL, &system->return_pressure);
}

static bool load_system(struct loader *loader, const config_setting_t *group, struct heat_system *system)
{
    struct error *error = loader->error;
    return cfg_check_keys(group,
                          KEYS("name", "energy", "supply", "return", "supply_temperature",
                               "return_temperature", "outdoor_temperature", "supply_pressure",
                               "return_pressure", "open", "alerts"),
                          error) &&
           cfg_require(group, "name", "\"heating\"", error) && cfg_require(group, "energy", "1", error) &&
           cfg_require(group, "supply", "1", error) && load_id(loader, group, "name", &system->name) &&
           load_channels(loader, group, system) && cfg_bool(group, "open", &system->is_open, error) &&
           load_alerts(loader, group, &system->limits);
}

static bool check_channels(struct loader *loader, const config_setting_t *group, const struct model *model,
                           const struct heat_system *system)
{
    const char *const keys[] = {"energy", "supply", "return"};
    const uint32_t channels[] = {system->energy, system->supply, system->back};
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        if ((i == 0 || channels[i] > 0) &&
            !heat_has_field(model, i == 0 ? FIELD_ENERGY : FIELD_MASS, system->energy, channels[i]) &&
            (i == 0 || !heat_has_field(model, FIELD_VOLUME, system->energy, channels[i])))
            return cfg_fail(place_of(group, keys[i]), loader->error,
                            "model %s has no %s %u; `heat2mqtt models %s` lists its fields", model->name,
                            i == 0 ? "heat system" : "pipe", channels[i], model->name);
    }
    return true;
}

static bool load_systems(struct loader *loader, const config_setting_t *list, struct device_config *device)
{
    struct heat_config *heat = &device->heat;
    const struct model *model = device->meter.model;
    if (entry_count(list) > 0 && !model_counts_heat(model))
        return cfg_fail(list, loader->error, "model %s keeps no archive of heat; remove `systems`",
                        model->name);
    if (!check_count(loader, list, HEAT_MAX_SYSTEMS))
        return false;
    struct heat_system *systems = arena_zeroed(loader->arena, entry_count(list), sizeof *systems);
    heat->systems = systems;
    heat->system_count = entry_count(list);
    for (size_t i = 0; i < heat->system_count; i++) {
        const config_setting_t *group = entry_at(list, i);
        systems[i].limits = heat->limits;
        if (!load_system(loader, group, &systems[i]) || !check_channels(loader, group, model, &systems[i]))
            return false;
        if (hash_device_limits(0, &systems[i].limits) != hash_device_limits(0, &heat->limits))
            return cfg_fail(place_of(group, "alerts"), loader->error,
                            "`silent` and `limits` are for a whole device; move them to its own `alerts`");
        for (size_t earlier = 0; earlier < i; earlier++) {
            if (strcmp(systems[earlier].name, systems[i].name) == 0)
                return cfg_fail(place_of(group, "name"), loader->error,
                                "two systems are named \"%s\"; rename one", systems[i].name);
        }
    }
    return true;
}

bool load_site_heat(struct loader *loader, const config_setting_t *root)
{
    struct heat_config *heat = &loader->site->heat;
    *heat = heat_config_defaults();
    return load_alerts(loader, root, &heat->limits) && load_statement(loader, root, &heat->statement);
}

bool load_device_heat(struct loader *loader, const config_setting_t *group, struct device_config *device)
{
    device->heat = loader->site->heat;
    return load_alerts(loader, group, &device->heat.limits) &&
           load_statement(loader, group, &device->heat.statement) &&
           load_systems(loader, config_setting_get_member(group, "systems"), device);
}

static bool may_have_reading(const struct model *model, const char *name)
{
    const struct point *point = points_find(&model->points, name);
    return point ? point->role == ROLE_READING && point->encoding != ENCODING_STRING && !point->options &&
                       point->length == 0
                 : driver_of(model)->makes_points;
}

/* The first round notes the names that some device has, and the second tells of each other name once. */
static void warn_of_short_silence(const struct site *site, const config_setting_t *root)
{
    const struct device_config *first = NULL;
    size_t count = 0;
    for (size_t i = 0; i < site->device_count; i++) {
        const struct device_config *device = site->places[i].device;
        const struct alert_limits *limits = &device->heat.limits;
        if (limits->enabled && limits->silent > 0 && limits->silent <= device->interval && count++ == 0)
            first = device;
    }
    char others[sizeof " and 18446744073709551615 more"] = "";
    if (count > 1)
        snprintf(others, sizeof others, " and %zu more", count - 1);
    if (first)
        cfg_warn(
            place_of(root, "alerts"),
            "`silent` (%g s) is not longer than the `interval` (%g s) of \"%s\"%s, so a sound meter may be "
            "called silent between its readings; make it three intervals or more",
            first->heat.limits.silent, first->interval, first->id, others);
}

static void warn_of_idle_bounds(const struct site *site, const config_setting_t *root)
{
    struct name_set names = {0};
    for (int round = 0; round < 2; round++) {
        for (size_t i = 0; i < site->device_count; i++) {
            const struct device_config *device = site->places[i].device;
            for (size_t j = 0; j < device->heat.limits.bound_count; j++) {
                const char *name = device->heat.limits.bounds[j].point;
                if (round == 0 && may_have_reading(device->meter.model, name))
                    name_set_claim(&names, name, root);
                else if (round == 1 && !name_set_claim(&names, name, root))
                    cfg_warn(
                        place_of(root, "alerts"),
                        "the limit of \"%s\" is never checked, since none of its devices has a number of "
                        "that name; `heat2mqtt models %s` lists the readings",
                        name, device->meter.model->name);
            }
        }
    }
    name_set_free(&names);
}

void warn_of_idle_limits(const struct site *site, const config_setting_t *root)
{
    warn_of_short_silence(site, root);
    warn_of_idle_bounds(site, root);
}

static uint64_t hash_limits(uint64_t hash, const struct alert_limits *limits)
{
    const double numbers[] = {limits->enabled,       limits->mass_imbalance, limits->small_dt,
                              limits->return_excess, limits->clock_drift,    limits->archive_stalled,
                              limits->heat_mismatch};
    hash = bytes_hash(hash, numbers, sizeof numbers);
    return bytes_hash(hash, limits->schedule, limits->schedule_count * sizeof *limits->schedule);
}

/* The statement's head is left out: no bus depends on it. */
uint64_t heat_hash(uint64_t hash, const struct heat_config *heat)
{
    for (size_t i = 0; i < heat->system_count; i++) {
        const struct heat_system *system = &heat->systems[i];
        const uint32_t numbers[] = {system->energy,
                                    system->supply,
                                    system->back,
                                    system->supply_temperature,
                                    system->return_temperature,
                                    system->outdoor_temperature,
                                    system->supply_pressure,
                                    system->return_pressure,
                                    system->is_open};
        hash = hash_limits(bytes_hash(bytes_hash_text(hash, system->name), numbers, sizeof numbers),
                           &system->limits);
    }
    return hash_device_limits(hash_limits(hash, &heat->limits), &heat->limits);
}
