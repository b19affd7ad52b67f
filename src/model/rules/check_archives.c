/* Refuses archives of a Modbus device that are each well formed, but that clash or would be passed over. */
#include "../reader.h"

#include <string.h>

static const config_setting_t *member(const config_setting_t *group, const char *key)
{
    return config_setting_get_member(group, key);
}

bool select_overlaps(const struct time_layout *select, uint8_t table, uint32_t address, uint32_t count)
{
    return count > 0 && table == select->table && address < select->address + select->size / 2 &&
           select->address < address + count;
}

static bool overlaps_date(const struct time_layout *select, const struct time_layout *date)
{
    return select_overlaps(select, date->table, date->address, (uint32_t)date->size / 2);
}

/* What of the archive a date written to `select` would spoil; NULL for nothing. */
static const char *spoilt_part(const struct time_layout *select, const struct archive *archive)
{
    const struct archive_rule *rule = archive->rule;
    const uint32_t ring = (archive->cells - 1) * rule->step + (archive->record_size + 1) / 2;
    const uint32_t stamp = (rule->time.address % 2 + (uint32_t)rule->time.size + 1) / 2;
    if (rule->fetch == FETCH_REGISTERS && select_overlaps(select, rule->table, rule->address, ring))
        return "the cells";
    if (rule->fetch == FETCH_WINDOW &&
        select_overlaps(select, rule->table, rule->address + rule->time.address / 2, stamp))
        return "the record's own time";
    return overlaps_date(select, &rule->first_date) || overlaps_date(select, &rule->last_date) ? "the dates"
                                                                                               : NULL;
}

/* An hour's record would then pass for the day's. */
static bool are_asked_alike(const struct archive *first, const struct archive *second)
{
    const struct archive_rule *a = first->rule, *b = second->rule;
    if (a->fetch != b->fetch || first->period == second->period || a->table != b->table ||
        a->address != b->address || a->select.address != b->select.address ||
        a->select.size != b->select.size)
        return false;
    if (a->fetch != FETCH_WINDOW)
        return a->fetch == FETCH_REGISTERS || first->code == second->code;
    uint8_t dates[2][TIME_MAX_SIZE];
    const int64_t sample = 1000000000;
    time_encode(&a->select, sample, first->code, dates[0]);
    time_encode(&b->select, sample, second->code, dates[1]);
    return memcmp(dates[0], dates[1], a->select.size) == 0;
}

static bool check_clashes(const struct model *model, const config_setting_t *group,
                          const struct archive *archive, struct error *error)
{
    for (const struct archive *other = model->archives; other < model->archives + model->archive_count;
         other++) {
        const char *part =
            archive->rule->fetch == FETCH_WINDOW ? spoilt_part(&archive->rule->select, other) : NULL;
        if (part)
            return cfg_fail(member(group, "select"), error,
                            "overlaps %s of \"%s\", which reading must not write; check both addresses", part,
                            other->name);
        if (other < archive && are_asked_alike(archive, other))
            return cfg_fail(
                group, error,
                "is asked for just as \"%s\" is, and would get its records; check code, address and select",
                other->name);
    }
    return true;
}

static bool check_idle_keys(const config_setting_t *group, const struct archive *archive, struct error *error)
{
    const struct archive_rule *rule = archive->rule;
    const struct {
        const char *key;
        bool is_idle;
        const char *cause;
    } keys[] = {
        {"stamp", archive->period == PERIOD_NONE, "needs a period; add that"},
        {"code", rule->fetch == FETCH_WINDOW && !time_has(&rule->select, PART_ARCHIVE),
         "is not sent; put the part \"archive\" into the format of select"},
        {"code", rule->fetch == FETCH_REGISTERS, "is not sent to a ring in registers; check fetch"},
    };
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        if (keys[i].is_idle && member(group, keys[i].key))
            return cfg_fail(member(group, keys[i].key), error, "%s, or remove this key", keys[i].cause);
    }
    return true;
}

static bool has_namesake(const struct point_list *fields, const struct point *field)
{
    return points_repeat_name(fields, points_find(fields, field->name));
}

static bool check_fields(const struct model *model, const struct archive *archive, struct error *error)
{
    for (size_t i = 0; i < archive->fields.count; i++) {
        const struct point *field = &archive->fields.items[i];
        const char *cause = field->present_if && !has_namesake(&archive->fields, field)
                                ? "present_if does not act in a record, except among fields of one name; "
                                  "write valid_if or only_if"
                            : field->level != LEVEL_NONE ? "a record cannot be written; remove the level"
                                                         : NULL;
        if (cause) {
            error_set(error, STATUS_INVALID, "%s:%u: field \"%s\": %s", model->file->path, field->source_line,
                      field->name, cause);
            return false;
        }
    }
    return true;
}

static bool names_a_field(const struct model *model, const char *pattern)
{
    char name[HEAT_NAME_SIZE];
    const uint32_t last_system = strstr(pattern, "{s}") ? HEAT_MAX_CHANNEL : 1;
    const uint32_t last_channel = strstr(pattern, "{n}") ? HEAT_MAX_CHANNEL : 1;
    for (uint32_t i = 0; i < last_system * last_channel; i++) {
        heat_name(pattern, 1 + i % last_system, 1 + i / last_system, name);
        for (size_t j = 0; j < model->archive_count; j++) {
            if (points_find(&model->archives[j].fields, name))
                return true;
        }
    }
    return false;
}

/* A misspelt name would leave a column of the statement empty without a word. */
static bool check_heat_names(const struct model *model, const config_setting_t *heat, struct error *error)
{
    static const char *const groups[] = {"counters", "amounts", "means"};
    for (size_t i = 0; heat && i < COUNT_OF(groups); i++) {
        const config_setting_t *group = member(heat, groups[i]);
        for (unsigned j = 0; group && j < (unsigned)config_setting_length(group); j++) {
            const config_setting_t *setting = config_setting_get_elem(group, j);
            const char *pattern = config_setting_get_string(setting);
            if (!names_a_field(model, pattern))
                return cfg_fail(setting, error,
                                "no archive has a field \"%s\"; correct the name, or remove this key",
                                pattern);
        }
    }
    return true;
}

bool check_archives(const struct model *model, const config_setting_t *root, struct error *error)
{
    if (model->protocol->archive_rules != RULES_REQUIRED)
        return true;
    for (unsigned i = 0; i < model->archive_count; i++) {
        const config_setting_t *group = config_setting_get_elem(member(root, "archives"), i);
        const struct archive *archive = &model->archives[i];
        if (!check_idle_keys(group, archive, error) || !check_clashes(model, group, archive, error) ||
            !check_fields(model, archive, error))
            return false;
    }
    return check_heat_names(model, member(root, "heat"), error);
}
