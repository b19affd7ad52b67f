/* Makes the settings of one bus from its rows and their defaults, and has them loaded. */
#include "sheet.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

struct bus_builder {
    const struct device_row *first;
    const struct device_row *row; /* whose settings are being added */
    struct arena scratch;
};

const char *sheet_text_of(const struct device_row *row, const char *key)
{
    const struct site_list *sheet = row->sheet;
    const struct sheet_binding *binding = sheet_binding_of(sheet, key);
    if (binding && row->values[binding - sheet->bindings])
        return row->values[binding - sheet->bindings];
    const config_setting_t *setting = sheet->defaults;
    char names[32], *rest = NULL;
    text_copy(names, sizeof names, key);
    for (char *name = strtok_r(names, ".", &rest); name && setting; name = strtok_r(NULL, ".", &rest))
        setting = config_setting_get_member(setting, name);
    return setting ? config_setting_get_string(setting) : NULL;
}

static config_setting_t *add(struct bus_builder *builder, config_setting_t *parent, const char *name,
                             int type, const char *key)
{
    const struct site_list *sheet = builder->row->sheet;
    struct cfg_origin *origin = arena_zeroed(&builder->scratch, 1, sizeof *origin);
    *origin = (struct cfg_origin){.path = sheet->summary->path,
                                  .row = builder->row->row->number,
                                  .key = key,
                                  .keeper = sheet->loader->arena};
    config_setting_t *setting =
        config_setting_add(parent, config_setting_is_group(parent) ? name : NULL, type);
    config_setting_set_hook(setting, origin);
    return setting;
}

static const char *key_within(struct bus_builder *builder, const config_setting_t *parent, const char *name)
{
    const char *outer = cfg_origin_of(parent)->key;
    if (config_setting_is_group(parent))
        return arena_format(&builder->scratch, "%s%s%s", outer, *outer ? "." : "", name);
    return arena_format(&builder->scratch, "%s.%d", outer, config_setting_length(parent) + 1);
}

/* A list of one may be written as its only group. Here it becomes a list, to which a column can add. */
static void copy(struct bus_builder *builder, config_setting_t *parent, const char *name,
                 const config_setting_t *source, bool is_default)
{
    const bool is_list = config_setting_is_array(source) ||
                         (config_setting_is_group(source) && name && sheet_is_list_key(name));
    const int type = is_list ? CONFIG_TYPE_LIST : config_setting_type(source);
    config_setting_t *setting = add(builder, parent, name, type, key_within(builder, parent, name));
    ((struct cfg_origin *)config_setting_get_hook(setting))->shared = is_default ? source : NULL;
    if (type == CONFIG_TYPE_STRING)
        config_setting_set_string(setting, config_setting_get_string(source));
    else if (type == CONFIG_TYPE_BOOL)
        config_setting_set_bool(setting, config_setting_get_bool(source));
    else if (type == CONFIG_TYPE_FLOAT)
        config_setting_set_float(setting, config_setting_get_float(source));
    else if (config_setting_is_number(source))
        config_setting_set_int64(setting, config_setting_get_int64(source));
    for (size_t i = 0; type == CONFIG_TYPE_LIST && i < entry_count(source); i++)
        copy(builder, setting, NULL, entry_at(source, i), is_default);
    for (int i = 0; type == CONFIG_TYPE_GROUP && i < config_setting_length(source); i++) {
        const config_setting_t *member = config_setting_get_elem(source, (unsigned)i);
        copy(builder, setting, config_setting_name(member), member, is_default);
    }
}

/* Defaults are for the rows that can use them: one sheet may have modems and wires, meters and controllers.
 */
static bool suits_row(const struct device_row *row, const char *key)
{
    if (strcmp(key, "modem") == 0) {
        const char *port = sheet_text_of(row, "port");
        return !port || strncasecmp(port, "listen:", strlen("listen:")) == 0;
    }
    const bool is_systems = strcmp(key, "systems") == 0;
    if (!is_systems && strcmp(key, "auto_sync") != 0)
        return true;
    struct error unknown;
    const char *name = sheet_text_of(row, "model");
    const struct model *model = name ? catalog_find(row->sheet->loader->site->catalog, name, &unknown) : NULL;
    return !model || (is_systems ? model_counts_heat(model) : driver_of(model)->write_clock != NULL);
}

static void copy_defaults(struct bus_builder *builder, config_setting_t *group, bool of_bus)
{
    const config_setting_t *defaults = builder->row->sheet->defaults;
    for (int i = 0; defaults && i < config_setting_length(defaults); i++) {
        const config_setting_t *member = config_setting_get_elem(defaults, (unsigned)i);
        const char *name = config_setting_name(member);
        if (sheet_is_bus_key(name) == of_bus && suits_row(builder->row, name))
            copy(builder, group, name, member, true);
    }
}

static config_setting_t *child_with_key(const config_setting_t *parent, const char *key)
{
    for (int i = 0; i < config_setting_length(parent); i++) {
        config_setting_t *child = config_setting_get_elem(parent, (unsigned)i);
        if (strcmp(cfg_origin_of(child)->key, key) == 0)
            return child;
    }
    return NULL;
}

static void take_out(config_setting_t *setting)
{
    config_setting_remove_elem(config_setting_parent(setting), (unsigned)config_setting_index(setting));
}

static const char *last_name(const char *key)
{
    const char *dot = strrchr(key, '.');
    return dot ? dot + 1 : key;
}

/* The group that is to hold a key, made if need be. NULL when a default of another shape is in its place. */
static config_setting_t *holder_of(struct bus_builder *builder, config_setting_t *group, const char *key)
{
    for (const char *dot = strchr(key, '.'); dot && group; dot = strchr(dot + 1, '.')) {
        const char *outer = arena_format(&builder->scratch, "%.*s", (int)(dot - key), key);
        const int type = isdigit((unsigned char)dot[1]) ? CONFIG_TYPE_LIST : CONFIG_TYPE_GROUP;
        config_setting_t *child = child_with_key(group, outer);
        group = !child                               ? add(builder, group, last_name(outer), type, outer)
                : config_setting_type(child) == type ? child
                                                     : NULL;
    }
    return group;
}

/* A cell may hold a whole list or group, written as in the configuration. */
static void put_written_out(struct bus_builder *builder, config_setting_t *holder,
                            const struct sheet_binding *binding, const char *value)
{
    struct error error;
    const char *text = arena_format(&builder->scratch, "cell = %s;", value);
    struct cfgfile *file = strchr("({", *value) ? cfgfile_parse("", text, strlen(text), &error) : NULL;
    if (file)
        copy(builder, holder, last_name(binding->key), config_lookup(&file->tree, "cell"), false);
    else
        sheet_mistake(builder->row->sheet, builder->row->row->number, binding->column,
                      "%s has keys of its own; write it in brackets as in the configuration, or give each a "
                      "column such as %s%s.KEY",
                      binding->key, binding->key, sheet_is_list_key(binding->key) ? ".1" : "");
    cfgfile_free(file);
}

static void put_networks(struct bus_builder *builder, config_setting_t *modem, const char *key,
                         const char *value)
{
    config_setting_t *list = add(builder, modem, last_name(key), CONFIG_TYPE_LIST, key);
    char *rest = NULL;
    for (char *network = strtok_r(arena_string(&builder->scratch, value), " ,;", &rest); network;
         network = strtok_r(NULL, " ,;", &rest))
        config_setting_set_string(add(builder, list, NULL, CONFIG_TYPE_STRING, key), network);
}

/* A bus's key may be given in any of its rows, or in all of them alike. */
static void compare_with_earlier_row(const struct bus_builder *builder, const struct sheet_binding *binding,
                                     const char *value, const struct cfg_origin *earlier)
{
    const struct device_row *row = builder->first;
    while (row->row->number != earlier->row || row->sheet->summary->path != earlier->path)
        row = row->next_on_bus;
    const char *other = sheet_text_of(row, binding->key);
    if (other &&
        (sheet_is_secret_key(binding->key) ? strcmp(other, value) == 0 : text_equal_folded(other, value)))
        return;
    const struct site_list *sheet = builder->row->sheet;
    sheet_mistake(sheet, builder->row->row->number, binding->column,
                  "%s is on the same bus, but has another %s; make them equal, or leave one empty",
                  source_text(sheet->loader, (struct source_place){earlier->path, earlier->row}),
                  binding->key);
}

static void put(struct bus_builder *builder, config_setting_t *group, const struct sheet_binding *binding,
                const char *value)
{
    const char *key = binding->key;
    config_setting_t *holder = holder_of(builder, group, key);
    if (!holder) /* the loaders will name that default */
        return;
    config_setting_t *earlier = child_with_key(holder, key);
    if (earlier && !cfg_origin_of(earlier)->shared && sheet_is_bus_key(key)) {
        compare_with_earlier_row(builder, binding, value, cfg_origin_of(earlier));
        return;
    }
    if (earlier)
        take_out(earlier);
    config_setting_t *from_file = child_with_key(holder, arena_format(&builder->scratch, "%s_file", key));
    if (from_file && cfg_origin_of(from_file)->shared)
        take_out(from_file);
    if (sheet_is_list_key(key) || sheet_is_group_key(key))
        put_written_out(builder, holder, binding, value);
    else if (strcmp(key, "modem.allow") == 0)
        put_networks(builder, holder, key, value);
    else
        config_setting_set_string(add(builder, holder, last_name(key), CONFIG_TYPE_STRING, key), value);
}

static void add_row(struct bus_builder *builder, config_setting_t *bus, config_setting_t *devices)
{
    const struct device_row *row = builder->row;
    config_setting_t *device = add(builder, devices, NULL, CONFIG_TYPE_GROUP, "");
    copy_defaults(builder, device, false);
    for (size_t i = 0; i < row->sheet->binding_count; i++) {
        const struct sheet_binding *binding = &row->sheet->bindings[i];
        if (row->values[i])
            put(builder, sheet_is_bus_key(binding->key) ? bus : device, binding, row->values[i]);
    }
}

static void note_mistake(void *context, struct cfg_blame blame, const char *message)
{
    const struct bus_builder *builder = context;
    const struct cfg_origin *origin = blame.setting ? cfg_origin_of(blame.setting) : NULL;
    const struct device_row *row = builder->first;
    while (origin && row->sheet->summary->path != origin->path)
        row = row->next_on_bus;
    sheet_note_blame(row->sheet, origin ? origin->row : row->row->number, blame, message);
}

static void keep_notes(const struct device_row *row, struct device_config *device)
{
    struct arena *arena = row->sheet->loader->arena;
    const char *const *titles = row->sheet->note_titles, *const *cells = row->row->cells;
    size_t count = 0;
    for (size_t column = 0; column < row->row->count; column++)
        count += titles[column] && *cells[column];
    if (count == 0)
        return;
    struct sheet_note *notes = arena_zeroed(arena, count, sizeof *notes);
    device->notes = notes;
    for (size_t column = 0; device->note_count < count; column++) {
        if (titles[column] && *cells[column])
            notes[device->note_count++] =
                (struct sheet_note){titles[column], arena_string(arena, cells[column])};
    }
}

void sheet_load_bus(const struct device_row *first, struct bus_config *bus)
{
    struct loader *loader = first->sheet->loader;
    struct bus_builder builder = {.first = first, .row = first};
    config_t tree;
    config_init(&tree);
    config_setting_t *group = add(&builder, config_root_setting(&tree), "bus", CONFIG_TYPE_GROUP, "");
    config_setting_t *devices = add(&builder, group, "devices", CONFIG_TYPE_LIST, "");
    copy_defaults(&builder, group, true);
    for (; builder.row; builder.row = builder.row->next_on_bus)
        add_row(&builder, group, devices);

    loader->note_mistake = note_mistake;
    loader->mistakes_context = &builder;
    load_bus(loader, group, bus);
    loader->note_mistake = NULL;
    loader->mistakes_context = NULL;
    for (size_t i = 0; i < bus->device_count; i++, first = first->next_on_bus)
        keep_notes(first, &bus->devices[i]);
    config_destroy(&tree);
    arena_free(&builder.scratch);
}
