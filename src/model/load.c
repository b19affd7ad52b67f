/* Reads a model file's top level: line defaults, enumerations, readable ranges and archives. */
#include "reader.h"

#include "heat2mqtt/util/text.h"

#include <string.h>

#define MAX_ENUM_ENTRIES 1024

static const char *const top_keys[] = {
    "name",           "protocol", "title",  "vendor",        "baud",    "parity",   "stop_bits",
    "timeout_ms",     "pause_ms", "order",  "max_registers", "max_gap", "readable", "enums",
    "energy_unit",    "lists",    "points", "archives",      "driver",  "heat",     "faults",
    "write_function", "identity", "clock",  "title_ru",      NULL};

static bool read_enum_entry(const config_setting_t *item, unsigned index, struct enum_entry *entry)
{
    *entry = (struct enum_entry){index, config_setting_get_string(item)};
    if (config_setting_is_list(item) && config_setting_length(item) == 2) {
        const config_setting_t *code = config_setting_get_elem(item, 0);
        if (config_setting_type(code) != CONFIG_TYPE_INT && config_setting_type(code) != CONFIG_TYPE_INT64)
            return false;
        *entry = (struct enum_entry){config_setting_get_int64(code), config_setting_get_string_elem(item, 1)};
    }
    return entry->name && *entry->name && strlen(entry->name) <= POINT_MAX_NAME;
}

bool read_enumeration(struct model *model, const config_setting_t *setting, struct enumeration *enumeration,
                      struct error *error)
{
    const unsigned count = (unsigned)config_setting_length(setting);
    struct enum_entry *entries = arena_zeroed(&model->arena, count, sizeof *entries);
    *enumeration = (struct enumeration){config_setting_name(setting), entries, 0};
    bool sound = count > 0 && count <= MAX_ENUM_ENTRIES && !config_setting_is_group(setting);
    for (unsigned i = 0; sound && i < count; i++) {
        sound = read_enum_entry(config_setting_get_elem(setting, i), i, &entries[i]);
        if (sound && enumeration_name(enumeration, entries[i].code))
            return cfg_fail(setting, error, "\"%s\" repeats a code; give each its own", entries[i].name);
        enumeration->count++;
    }
    return sound || cfg_fail(setting, error,
                             "write up to %d names as [\"off\", \"on\"] or ( (1, \"low\"), (5, \"high\") )",
                             MAX_ENUM_ENTRIES);
}

/* *setting is NULL when the key is absent. */
static bool find_section(const config_setting_t *root, const char *key, int type,
                         const config_setting_t **setting, size_t *count, struct error *error)
{
    *setting = config_setting_get_member(root, key);
    *count = *setting ? (size_t)config_setting_length(*setting) : 0;
    if (*setting && config_setting_type(*setting) != type)
        return cfg_fail(*setting, error, "write it as %s = %s;", key,
                        type == CONFIG_TYPE_LIST ? "( { ... }, { ... } )" : "{ name = ...; }");
    return true;
}

static bool read_enums(struct model *model, const config_setting_t *root, struct error *error)
{
    const config_setting_t *section = NULL;
    if (!find_section(root, "enums", CONFIG_TYPE_GROUP, &section, &model->enum_count, error))
        return false;
    struct enumeration *enums = arena_zeroed(&model->arena, model->enum_count, sizeof *enums);
    model->enums = enums;
    for (unsigned i = 0; i < model->enum_count; i++) {
        if (!read_enumeration(model, config_setting_get_elem(section, i), &enums[i], error))
            return false;
    }
    return true;
}

static bool read_readable(struct model *model, const config_setting_t *root, struct error *error)
{
    static const char *const keys[] = {"table", "from", "to", NULL};
    const config_setting_t *section = NULL;
    if (!find_section(root, "readable", CONFIG_TYPE_LIST, &section, &model->readable_count, error))
        return false;
    struct readable_range *ranges = arena_zeroed(&model->arena, model->readable_count, sizeof *ranges);
    model->readable = ranges;
    for (unsigned i = 0; i < model->readable_count; i++) {
        const config_setting_t *group = config_setting_get_elem(section, i);
        int64_t from = 0;
        int64_t to = 0;
        if (!cfg_check_keys(group, keys, error) || !read_table(model, group, &ranges[i].table, error) ||
            !cfg_require(group, "to", "99", error) ||
            !cfg_integer(group, "from", 0, UINT16_MAX, &from, error) ||
            !cfg_integer(group, "to", from, UINT16_MAX, &to, error))
            return false;
        ranges[i].first = (uint32_t)from;
        ranges[i].last = (uint32_t)to;
    }
    return true;
}

bool read_id(const config_setting_t *group, const char *example, const char **name, struct error *error)
{
    if (!cfg_require(group, "name", example, error) || !cfg_string(group, "name", name, error))
        return false;
    return (text_is_id(*name) && strlen(*name) <= POINT_MAX_NAME) ||
           cfg_fail(config_setting_get_member(group, "name"), error,
                    "use up to %d Latin letters, digits, _ and -", POINT_MAX_NAME);
}

static bool read_archives(struct model *model, const config_setting_t *root, struct error *error)
{
    const config_setting_t *section = NULL;
    size_t count = 0;
    if (!find_section(root, "archives", CONFIG_TYPE_LIST, &section, &count, error))
        return false;
    if (count > 0 && !model->protocol->reads_archives)
        return cfg_fail(section, error, "protocol \"%s\" has no archives; remove them",
                        model->protocol->name);
    if (count > MODEL_MAX_ARCHIVES)
        return cfg_fail(section, error, "more than %d archives; leave some out", MODEL_MAX_ARCHIVES);
    model->archives = memory_zeroed(count, sizeof *model->archives);
    for (unsigned i = 0; i < count; i++) {
        if (!read_archive(model, config_setting_get_elem(section, i),
                          &model->archives[model->archive_count++], error))
            return false;
    }
    return true;
}

static bool read_link(struct model *model, const config_setting_t *root, const enum byte_order *forced_order,
                      struct error *error)
{
    static const char *const parities[] = {"none", "even", "odd", "mark", "space", NULL};
    int64_t baud = 9600, stop_bits = 1, timeout_ms = 1000, pause_ms = 0, max_registers = 125;
    int64_t max_gap = config_setting_get_member(root, "readable") ? 0 : 8;
    int parity = PARITY_NONE, order = ORDER_ABCD;
    if (!cfg_integer(root, "baud", 300, 921600, &baud, error) ||
        !cfg_choice(root, "parity", parities, &parity, error) ||
        !cfg_integer(root, "stop_bits", 1, 2, &stop_bits, error) ||
        !cfg_integer(root, "timeout_ms", 10, 60000, &timeout_ms, error) ||
        !cfg_integer(root, "pause_ms", 0, MAX_PAUSE_MS, &pause_ms, error) ||
        !cfg_integer(root, "max_registers", 1, 125, &max_registers, error) ||
        !cfg_integer(root, "max_gap", 0, 125, &max_gap, error) ||
        !cfg_choice(root, "order", order_names, &order, error))
        return false;
    model->line = (struct line_settings){.baud = (uint32_t)baud,
                                         .parity = (enum parity)parity,
                                         .stop_bits = (uint8_t)stop_bits,
                                         .pause_ms = (uint16_t)pause_ms};
    model->timeout_ms = (uint32_t)timeout_ms;
    model->max_registers = (uint16_t)max_registers;
    model->max_gap = (uint16_t)max_gap;
    model->order = forced_order ? *forced_order : (enum byte_order)order;
    return read_write_function(model, root, &model->write_function, error);
}

static bool read_heading(struct model *model, const config_setting_t *root, protocol_finder find_protocol,
                         struct error *error)
{
    const char *protocol = NULL;
    if (!read_id(root, "\"my-meter\"", &model->name, error) ||
        !cfg_require(root, "protocol", "\"modbus\"", error) ||
        !cfg_string(root, "protocol", &protocol, error))
        return false;
    model->protocol = find_protocol(protocol);
    if (!model->protocol)
        return cfg_fail(config_setting_get_member(root, "protocol"), error,
                        "unknown protocol \"%s\"; write \"modbus\", or the name of a built-in model",
                        protocol);
    model->title = model->name;
    return cfg_string(root, "title", &model->title, error) &&
           cfg_string(root, "title_ru", &model->title_ru, error) &&
           cfg_string(root, "vendor", &model->vendor, error);
}

/* The index of the first of `units` that a point has, or -1. */
static int first_unit(const struct point_list *points, const char *const *units)
{
    for (size_t i = 0; i < points->count; i++) {
        for (int unit = 0; points->items[i].unit && units[unit]; unit++) {
            if (strcmp(points->items[i].unit, units[unit]) == 0)
                return unit;
        }
    }
    return -1;
}

static bool read_energy_unit(struct model *model, const config_setting_t *root, struct error *error)
{
    static const char *const units[] = {SYMBOL_GJ, SYMBOL_GCAL, NULL};
    int unit = first_unit(&model->points, units);
    for (size_t i = 0; unit < 0 && i < model->archive_count; i++)
        unit = first_unit(&model->archives[i].fields, units);
    if (!cfg_choice(root, "energy_unit", units, &unit, error))
        return false;
    model->energy_unit = unit < 0 ? NULL : units[unit];
    return true;
}

static bool read_heat_map(struct model *model, const config_setting_t *root, struct error *error)
{
    model->heat = heat_map_read(root, &model->arena, error);
    return model->heat != NULL;
}

static bool read_points(struct model *model, const config_setting_t *root, struct error *error)
{
    const config_setting_t *points = config_setting_get_member(root, "points");
    if (model->protocol->table_count == 0)
        return !points || cfg_fail(points, error,
                                   "a meter of protocol \"%s\" names its values itself; remove the points",
                                   model->protocol->name);
    return cfg_require(root, "points", "( { name = \"temperature_1\"; ... } )", error) &&
           read_entries(&(struct reader){model, NULL, model->order, error}, points, &(struct scope){0});
}

/* `order` is NULL for the file's own. */
static struct model *read_model(struct cfgfile *file, const enum byte_order *order,
                                protocol_finder find_protocol, struct error *error)
{
    struct model *model = memory_zeroed(1, sizeof *model);
    model->file = file;
    model->owns_file = !order;
    const config_setting_t *root = config_root_setting(&file->tree);
    const config_setting_t *lists = NULL;
    size_t list_count = 0;
    if (cfg_check_keys(root, top_keys, error) && read_heading(model, root, find_protocol, error) &&
        read_link(model, root, order, error) && read_enums(model, root, error) &&
        read_readable(model, root, error) &&
        find_section(root, "lists", CONFIG_TYPE_GROUP, &lists, &list_count, error) &&
        read_points(model, root, error) && read_identity(model, root, error) &&
        read_clock(model, root, error) && read_archives(model, root, error) &&
        read_energy_unit(model, root, error) && read_heat_map(model, root, error) &&
        check_archives(model, root, error) && model_finish(model, error) == STATUS_OK)
        return model;
    model_free(model);
    return NULL;
}

struct model *model_load(struct cfgfile *file, protocol_finder find_protocol, struct error *error)
{
    struct model *model = read_model(file, NULL, find_protocol, error);
    if (model)
        warn_of_units(model);
    return model;
}

struct model *model_load_in_order(const struct model *source, enum byte_order order,
                                  protocol_finder find_protocol, struct error *error)
{
    return read_model(source->file, &order, find_protocol, error);
}
