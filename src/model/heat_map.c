/* Reads a model file's groups `heat` and `faults`. */
#include "heat2mqtt/model/heat_map.h"

#include "heat2mqtt/model/model.h"

#include <stdio.h>
#include <string.h>

#define MAX_PATTERNS 64
#define MAX_FORMULA 31

/* In the order of enum heat_field. */
static const char *const counted_keys[] = {
    "energy",        "mass",           "volume",       "normal_time",     "operating_time",
    "low_flow_time", "high_flow_time", "low_dt_time",  "power_loss_time", "fault_time",
    "fault_1_time",  "fault_2_time",   "fault_3_time", "fault_4_time",    NULL};
static const char *const mean_keys[] = {"temperature", "pressure", "outdoor_temperature", NULL};

static const char *const common_faults[] = {"fault", "*_fault", "*_error"};
static const char *const common_power[] = {"external_power_lost", "battery_low"};
static const char *const common_good_states[] = {"normal", "ok", "off"};

static const struct heat_map common_names = {
    .counters = {[FIELD_ENERGY] = "energy_{s}", [FIELD_MASS] = "mass_{n}", [FIELD_VOLUME] = "volume_{n}"},
    .values = {[FIELD_ENERGY] = "energy_{s}_delta",
               [FIELD_MASS] = "mass_{n}_delta",
               [FIELD_VOLUME] = "volume_{n}_delta",
               [FIELD_TEMPERATURE] = "temperature_{n}",
               [FIELD_PRESSURE] = "pressure_{n}"},
    .hourly = "hourly",
    .daily = "daily",
    .monthly = "monthly",
    .faults = {common_faults, COUNT_OF(common_faults)},
    .power = {common_power, COUNT_OF(common_power)},
    .good_states = {common_good_states, COUNT_OF(common_good_states)},
};

static bool is_pattern(const char *text, bool with_stars)
{
    static const char plain[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-";
    if (!text || !*text || strlen(text) > POINT_MAX_NAME)
        return false;
    for (int stars = 0; *(text += strspn(text, plain));) {
        if (strncmp(text, "{n}", 3) == 0 || strncmp(text, "{s}", 3) == 0)
            text += 3;
        else if (with_stars && *text == '*' && ++stars <= 2)
            text++;
        else
            return false;
    }
    return true;
}

static bool read_name(const config_setting_t *group, const char *key, const char **name, struct error *error)
{
    const config_setting_t *setting = config_setting_get_member(group, key);
    return !setting ||
           (cfg_string(group, key, name, error) &&
            (is_pattern(*name, false) ||
             cfg_fail(setting, error, "write a name, with {s} for the heat system or {n} for the pipe")));
}

/* A group that is given replaces the common names of its kind. */
static bool read_names(const config_setting_t *group, const char *const *keys, const char **names,
                       struct error *error)
{
    if (!group)
        return true;
    if (!cfg_check_keys(group, keys, error))
        return false;
    for (size_t i = 0; keys[i]; i++) {
        names[i] = NULL;
        if (!read_name(group, keys[i], &names[i], error))
            return false;
    }
    return true;
}

static bool read_archive_name(const config_setting_t *heat, const char *key, const char **name,
                              struct error *error)
{
    const config_setting_t *setting = config_setting_get_member(heat, key);
    if (!setting)
        return true;
    if (!cfg_string(heat, key, name, error))
        return false;
    const config_setting_t *archives = config_setting_get_member(config_setting_parent(heat), "archives");
    for (unsigned i = 0; archives && i < (unsigned)config_setting_length(archives); i++) {
        const char *own = NULL;
        if (config_setting_lookup_string(config_setting_get_elem(archives, i), "name", &own) &&
            strcmp(own, *name) == 0)
            return true;
    }
    return cfg_fail(setting, error, "no archive is named \"%.80s\"; name one of `archives`", *name);
}

static bool read_one_pipe(const config_setting_t *list, uint32_t *mask, struct error *error)
{
    bool sound = !list || config_setting_is_array(list) || config_setting_is_list(list);
    for (unsigned i = 0; sound && list && i < (unsigned)config_setting_length(list); i++) {
        const int formula = config_setting_get_int(config_setting_get_elem(list, i));
        sound = formula >= 1 && formula <= MAX_FORMULA;
        *mask |= sound ? 1U << formula : 0;
    }
    return sound || cfg_fail(list, error, "list formulas from 1 to %d, as [1, 2]", MAX_FORMULA);
}

static bool read_scheme(const config_setting_t *group, struct heat_scheme *scheme, struct error *error)
{
    static const char *const keys[] = {
        "systems", "formula", "one_pipe", "supply", "return", "supply_temperature", "return_temperature",
        NULL};
    int64_t systems = 1;
    if (!group)
        return true;
    const bool sound = cfg_check_keys(group, keys, error) &&
                       cfg_integer(group, "systems", 1, HEAT_MAX_SYSTEMS, &systems, error) &&
                       cfg_require(group, "supply", "\"system_{s}_supply_flow\"", error) &&
                       read_name(group, "formula", &scheme->formula, error) &&
                       read_name(group, "supply", &scheme->supply, error) &&
                       read_name(group, "return", &scheme->back, error) &&
                       read_name(group, "supply_temperature", &scheme->supply_temperature, error) &&
                       read_name(group, "return_temperature", &scheme->return_temperature, error) &&
                       read_one_pipe(config_setting_get_member(group, "one_pipe"), &scheme->one_pipe, error);
    scheme->systems = (uint32_t)systems;
    return sound;
}

static bool read_heat(const config_setting_t *group, struct heat_map *map, struct error *error)
{
    static const char *const keys[] = {"counters",   "amounts",         "means",  "hourly",
                                       "daily",      "monthly",         "totals", "wrap",
                                       "reset_flag", "energy_may_fall", "scheme", NULL};
    map->has_heat_section = group != NULL;
    return !group ||
           (cfg_check_keys(group, keys, error) &&
            read_names(config_setting_get_member(group, "counters"), counted_keys, map->counters, error) &&
            read_names(config_setting_get_member(group, "amounts"), counted_keys, map->values, error) &&
            read_names(config_setting_get_member(group, "means"), mean_keys, &map->values[FIELD_TEMPERATURE],
                       error) &&
            read_archive_name(group, "hourly", &map->hourly, error) &&
            read_archive_name(group, "daily", &map->daily, error) &&
            read_archive_name(group, "monthly", &map->monthly, error) &&
            read_archive_name(group, "totals", &map->totals, error) &&
            cfg_number(group, "wrap", 1, 1e15, &map->wrap, error) &&
            read_name(group, "reset_flag", &map->reset_flag, error) &&
            cfg_bool(group, "energy_may_fall", &map->energy_may_fall, error) &&
            read_scheme(config_setting_get_member(group, "scheme"), &map->scheme, error));
}

static bool read_patterns(const config_setting_t *list, struct arena *arena, struct name_patterns *patterns,
                          struct error *error)
{
    if (!list)
        return true;
    const size_t count = (size_t)config_setting_length(list);
    bool sound = (config_setting_is_array(list) || config_setting_is_list(list)) && count <= MAX_PATTERNS;
    const char **items = arena_zeroed(arena, count, sizeof *items);
    for (size_t i = 0; sound && i < count; i++) {
        items[i] = config_setting_get_string_elem(list, (int)i);
        sound = is_pattern(items[i], true);
    }
    *patterns = (struct name_patterns){items, count};
    return sound || cfg_fail(list, error, "list up to %d names, as [\"temperature_{n}_fault\", \"clock_*\"]",
                             MAX_PATTERNS);
}

static bool read_faults(const config_setting_t *group, struct arena *arena, struct heat_map *map,
                        struct error *error)
{
    static const char *const keys[] = {"meter", "power", "substitutes", "good_states", "in_records", NULL};
    map->has_faults_section = group != NULL;
    return !group ||
           (cfg_check_keys(group, keys, error) &&
            read_patterns(config_setting_get_member(group, "meter"), arena, &map->faults, error) &&
            read_patterns(config_setting_get_member(group, "power"), arena, &map->power, error) &&
            read_patterns(config_setting_get_member(group, "substitutes"), arena, &map->substitutes, error) &&
            cfg_bool(group, "in_records", &map->judges_record_faults, error) &&
            read_patterns(config_setting_get_member(group, "good_states"), arena, &map->good_states, error));
}

const struct heat_map *heat_map_read(const config_setting_t *root, struct arena *arena, struct error *error)
{
    struct heat_map *map = arena_zeroed(arena, 1, sizeof *map);
    *map = common_names;
    return read_heat(config_setting_get_member(root, "heat"), map, error) &&
                   read_faults(config_setting_get_member(root, "faults"), arena, map, error)
               ? map
               : NULL;
}

struct heat_map heat_map_completed(const struct heat_map *own, const struct heat_map *other)
{
    struct heat_map map = own->has_heat_section ? *own : *other;
    const struct heat_map *faults = own->has_faults_section ? own : other;
    map.has_faults_section = faults->has_faults_section;
    map.faults = faults->faults;
    map.power = faults->power;
    map.substitutes = faults->substitutes;
    map.judges_record_faults = faults->judges_record_faults;
    map.good_states = faults->good_states;
    return map;
}

/* A statement makes hundreds of names, for which snprintf is slow. Returns their count. */
static size_t put_digits(uint32_t number, char *out)
{
    size_t count = 1;
    for (uint32_t rest = number; rest >= 10; rest /= 10)
        count++;
    for (size_t i = count; i-- > 0; number /= 10)
        out[i] = (char)('0' + number % 10);
    return count;
}

const char *heat_name(const char *pattern, uint32_t system, uint32_t channel, char name[HEAT_NAME_SIZE])
{
    size_t length = 0;
    while (*pattern && length + sizeof "4294967295" < HEAT_NAME_SIZE) {
        if (*pattern == '{')
            length += put_digits(pattern[1] == 's' ? system : channel, name + length);
        else
            name[length++] = *pattern;
        pattern += *pattern == '{' ? strlen("{n}") : 1;
    }
    name[length] = '\0';
    return name;
}

static bool fits(const char *pattern, const char *name)
{
    while (pattern && *pattern) {
        const bool is_number = *pattern == '{';
        const size_t length = is_number ? strspn(name, "0123456789") : *name == *pattern;
        if (length == 0)
            return false;
        name += length;
        pattern += is_number ? strlen("{n}") : 1;
    }
    return pattern && !*name;
}

enum heat_field heat_field_of(const struct heat_map *map, const char *name)
{
    enum heat_field field = 0;
    while (field < HEAT_FIELDS && !fits(map->counters[field], name) && !fits(map->values[field], name))
        field++;
    return field;
}

enum dimension heat_field_dimension(enum heat_field field)
{
    switch (field) {
    case FIELD_ENERGY:
        return DIMENSION_ENERGY;
    case FIELD_MASS:
        return DIMENSION_MASS;
    case FIELD_VOLUME:
        return DIMENSION_VOLUME;
    case FIELD_PRESSURE:
        return DIMENSION_PRESSURE;
    case FIELD_TEMPERATURE:
    case FIELD_OUTDOOR_TEMPERATURE:
        return DIMENSION_TEMPERATURE;
    default:
        return DIMENSION_TIME;
    }
}

const struct archive *heat_archive(const struct model *model, const char *name)
{
    const struct archive *archive = name ? model_archive(model, name) : NULL;
    return archive && archive->period != PERIOD_NONE ? archive : NULL;
}

/* In any unit, also an unknown one, of which the statement will then tell. */
static bool keeps_heat(const struct model *model, const struct archive *archive)
{
    const struct heat_map *map = model->heat;
    bool is_kept = archive && (map->has_heat_section || model->energy_unit);
    for (size_t i = 0; archive && !is_kept && i < archive->fields.count; i++) {
        const struct point *field = &archive->fields.items[i];
        is_kept = field->unit && heat_field_of(map, field->name) == FIELD_ENERGY;
    }
    return is_kept;
}

bool model_counts_heat(const struct model *model)
{
    return keeps_heat(model, heat_archive(model, model->heat->hourly)) ||
           keeps_heat(model, heat_archive(model, model->heat->daily));
}

bool heat_has_field(const struct model *model, enum heat_field field, uint32_t system, uint32_t channel)
{
    const struct archive *archive = heat_archive(model, model->heat->daily);
    const char *const patterns[] = {model->heat->counters[field], model->heat->values[field]};
    if (!archive || !model->energy_unit)
        return true;
    for (size_t i = 0; i < COUNT_OF(patterns); i++) {
        char name[HEAT_NAME_SIZE];
        if (patterns[i] && points_find(&archive->fields, heat_name(patterns[i], system, channel, name)))
            return true;
    }
    return false;
}
