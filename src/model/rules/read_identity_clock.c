/* Reads a model file's groups `identity` and `clock`, and what they share with its archives. */
#include "../reader.h"

#define MAX_NAMES 32

static bool check_own_name(const config_setting_t *group, const char *key, const struct point_list *points,
                           const struct point *point, struct error *error)
{
    return !points_repeat_name(points, point) ||
           cfg_fail(config_setting_get_member(group, key), error,
                    "several points are named \"%s\"; this key needs one with a name of its own",
                    point->name);
}

bool read_rule_condition(struct model *model, const config_setting_t *group, const char *key,
                         const struct point_list *points, const struct condition **condition,
                         struct error *error)
{
    struct condition *unresolved = arena_zeroed(&model->arena, 1, sizeof *unresolved);
    if (!cfg_string(group, key, &unresolved->text, error))
        return false;
    *condition = unresolved->text ? unresolved : NULL;
    struct error cause;
    if (resolve_condition(&model->arena, points, NULL, condition, &cause) != STATUS_OK)
        return cfg_fail(config_setting_get_member(group, key), error, "%s", cause.text);
    for (size_t i = 0; *condition && i < (*condition)->count; i++) {
        if (!check_own_name(group, key, points, &points->items[(*condition)->terms[i].point], error))
            return false;
    }
    return true;
}

bool read_point_name(const struct model *model, const config_setting_t *group, const char *key,
                     const char **name, struct error *error)
{
    if (!cfg_string(group, key, name, error))
        return false;
    const struct point *point = *name ? points_find(&model->points, *name) : NULL;
    if (*name && (!point || point->is_secret || point->role == ROLE_ACTION))
        return cfg_fail(config_setting_get_member(group, key), error,
                        "no point that is read is named \"%s\"; add it to points", *name);
    if (point && !check_own_name(group, key, &model->points, point, error))
        return false;
    return !point || (!point->exponent.name && !point->plus.name) ||
           cfg_fail(config_setting_get_member(group, key), error,
                    "%s has an exponent or a plus; name a plain point", *name);
}

bool read_registers(const struct model *model, const config_setting_t *group, uint32_t count, uint8_t *table,
                    uint32_t *address, struct error *error)
{
    int64_t first = 0;
    if (!read_table(model, group, table, error) || !cfg_require(group, "address", "0", error) ||
        !cfg_integer(group, "address", 0, UINT16_MAX, &first, error))
        return false;
    *address = (uint32_t)first;
    if (model->protocol->tables[*table].unit_size != 2)
        return cfg_fail(config_setting_get_member(group, "table"), error, "must be input or holding");
    return first + count <= UINT16_MAX + 1 ||
           cfg_fail(config_setting_get_member(group, "address"), error,
                    "%u registers from here would pass address 65535; check it", count);
}

bool read_time_registers(const struct model *model, const config_setting_t *group, enum time_part_kind finest,
                         struct time_layout *layout, struct error *error)
{
    if (!read_time_format(group, finest, layout, error))
        return false;
    if (layout->size % 2 != 0)
        return cfg_fail(group, error,
                        "the format has %zu bytes, and a register two; add a 0 for the spare byte",
                        layout->size);
    if (layout->size / 2 > model->max_registers)
        return cfg_fail(group, error, "the format is longer than one request; raise max_registers");
    return read_registers(model, group, (uint32_t)layout->size / 2, &layout->table, &layout->address, error);
}

bool check_written_time(const struct model *model, const config_setting_t *group,
                        const struct time_layout *layout, struct error *error)
{
    return model->protocol->tables[layout->table].writable ||
           cfg_fail(group, error, "the %s table cannot be written; name holding registers",
                    model->protocol->tables[layout->table].name);
}

static bool read_names(struct model *model, const config_setting_t *group, struct identity_rule *rule,
                       struct error *error)
{
    const config_setting_t *setting = config_setting_get_member(group, "names");
    if (!setting)
        return true;
    const int count = config_setting_length(setting);
    const char **names = arena_zeroed(&model->arena, MAX_NAMES + 1, sizeof *names);
    bool sound = count > 0 && count <= MAX_NAMES && !config_setting_is_group(setting);
    for (int i = 0; sound && i < count; i++) {
        names[i] = config_setting_get_string_elem(setting, i);
        sound = names[i] && *names[i];
    }
    rule->names = names;
    return sound || cfg_fail(setting, error,
                             "list up to %d texts, with * for any ending: [\"VZLJOT 63.01.03*\"]", MAX_NAMES);
}

bool read_identity(struct model *model, const config_setting_t *root, struct error *error)
{
    static const char *const keys[] = {"names", "condition", "serial", "firmware", NULL};
    const config_setting_t *group = config_setting_get_member(root, "identity");
    if (!group)
        return true;
    if (!model->protocol->takes_identity)
        return cfg_fail(group, error, "the %s driver recognises its meter itself; remove the group",
                        model->protocol->name);
    struct identity_rule *rule = arena_zeroed(&model->arena, 1, sizeof *rule);
    model->identity = rule;
    if (!cfg_check_keys(group, keys, error) || !read_names(model, group, rule, error) ||
        !read_rule_condition(model, group, "condition", &model->points, &rule->condition, error) ||
        !read_point_name(model, group, "serial", &rule->serial, error) ||
        !read_point_name(model, group, "firmware", &rule->firmware, error))
        return false;
    return config_setting_length(group) > 0 ||
           cfg_fail(group, error, "says nothing; add names, condition or serial, or remove the group");
}

/* `set = true;`, or a group like the clock's own for a device that takes the time elsewhere. */
static bool read_clock_setting(const struct model *model, const config_setting_t *group,
                               struct clock_rule *rule, struct error *error)
{
    static const char *const keys[] = {"table", "address", "format", "order", "bcd", "epoch", NULL};
    const config_setting_t *setting = config_setting_get_member(group, "set");
    bool is_set = setting && config_setting_is_group(setting);
    rule->write = rule->read;
    if (is_set ? !cfg_check_keys(setting, keys, error) ||
                     !read_time_registers(model, setting, PART_MINUTE, &rule->write, error)
               : !cfg_bool(group, "set", &is_set, error))
        return false;
    if (!is_set)
        rule->write = (struct time_layout){0};
    return !is_set || check_written_time(model, setting, &rule->write, error);
}

bool read_clock(struct model *model, const config_setting_t *root, struct error *error)
{
    static const char *const keys[] = {"table", "address", "format",     "order", "bcd",
                                       "epoch", "set",     "gradual_if", NULL};
    const config_setting_t *group = config_setting_get_member(root, "clock");
    if (!group)
        return true;
    if (!model->protocol->takes_clock)
        return cfg_fail(group, error, "the %s driver reads its clock itself; remove the group",
                        model->protocol->name);
    struct clock_rule *rule = arena_zeroed(&model->arena, 1, sizeof *rule);
    model->clock = rule;
    rule->read.order = model->order;
    if (!cfg_check_keys(group, keys, error) ||
        !read_time_registers(model, group, PART_MINUTE, &rule->read, error) ||
        !read_clock_setting(model, group, rule, error) ||
        !read_rule_condition(model, group, "gradual_if", &model->points, &rule->gradual_if, error))
        return false;
    if (time_has(&rule->read, PART_ARCHIVE) || time_has(&rule->write, PART_ARCHIVE))
        return cfg_fail(group, error, "only an archive's select has the part \"archive\"; remove it");
    return !rule->gradual_if || rule->write.size > 0 ||
           cfg_fail(config_setting_get_member(group, "gradual_if"), error,
                    "needs set = true; add that, or remove this");
}
