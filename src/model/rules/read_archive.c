/* Reads a model file's `archives`: each one's shape and fields, and how a Modbus device hands it over. */
#include "../raw_bits.h"
#include "../reader.h"

#include <string.h>

#define MAX_RECORD_SIZE 256
#define MAX_DATED_RECORD_SIZE 4096
#define FUNCTION_65_MAX_DATA 255
#define FUNCTION_72_MAX_DATA 248
#define MAX_DATED_CELLS 32768

#define SHAPE_KEYS "name", "label", "code", "cells", "record_size", "period", "stamp", "order", "fields"
#define RULE_KEYS SHAPE_KEYS, "fetch", "time", "empty_if", "corrupt_if", "checksum", "missing"
#define CELL_KEYS "access", "journal", "per_request"
#define POINTER_KEYS "newest", "newest_stamp", "held"
#define WINDOW_KEYS "select", "first_date", "last_date", "function_72", "optional", "last_hour", "last_day"
#define FORMAT_KEYS "format", "order", "bcd", "epoch"

static const config_setting_t *member(const config_setting_t *group, const char *key)
{
    return config_setting_get_member(group, key);
}

static const config_setting_t *blame(const config_setting_t *group, const char *key)
{
    return member(group, key) ? member(group, key) : group;
}

static bool check_dated(const config_setting_t *group, const struct archive *archive, struct error *error)
{
    if (archive->period == PERIOD_NONE)
        return cfg_fail(blame(group, "period"), error,
                        "records that are asked for by date need a period: period = \"hour\";");
    if (archive->cells == 0)
        return cfg_fail(blame(group, "cells"), error,
                        "state how many records the archive holds: cells = 1080;");
    return archive->cells <= MAX_DATED_CELLS ||
           cfg_fail(member(group, "cells"), error, "must be %d at most", MAX_DATED_CELLS);
}

static bool read_archive_shape(const config_setting_t *group, struct archive *archive, struct error *error)
{
    static const char *const accesses[] = {"ring", "blind_ring", "stream", "whole", "by_date", NULL};
    static const char *const periods[] = {"none", "hour", "day", "month", NULL};
    static const char *const stamps[] = {"start", "end", "last_second", "last_hour", NULL};
    const char *fetch = "";
    config_setting_lookup_string(group, "fetch", &fetch);
    int access = strcmp(fetch, "window") == 0 ? ACCESS_BY_DATE : ACCESS_RING, period = PERIOD_NONE,
        stamp = STAMP_END;
    int64_t code = 0, cells = 0, record_size = 0, per_request = 1;
    if (!cfg_choice(group, "access", accesses, &access, error) ||
        !cfg_choice(group, "period", periods, &period, error) ||
        !cfg_choice(group, "stamp", stamps, &stamp, error) ||
        !cfg_bool(group, "journal", &archive->is_journal, error) ||
        !cfg_integer(group, "code", 0, UINT16_MAX, &code, error) ||
        !cfg_integer(group, "cells", 0, UINT16_MAX + 1, &cells, error) ||
        !cfg_integer(group, "record_size", 0,
                     access == ACCESS_BY_DATE ? MAX_DATED_RECORD_SIZE : MAX_RECORD_SIZE, &record_size,
                     error) ||
        !cfg_integer(group, "per_request", 1, record_size ? MAX_RECORD_SIZE / record_size : 1, &per_request,
                     error))
        return false;
    archive->access = (enum archive_access)access;
    archive->period = (enum period)period;
    archive->period_seconds = period == PERIOD_SECONDS ? SECONDS_PER_HOUR : 0;
    archive->stamp = (enum stamp_position)stamp;
    archive->code = (uint32_t)code;
    archive->cells = (uint32_t)cells;
    archive->record_size = (uint32_t)record_size;
    archive->per_request = (uint32_t)per_request;
    if (access == ACCESS_BLIND_RING && (cells == 0 || cells % per_request != 0))
        return cfg_fail(group, error, "cells must be a multiple of per_request; check both");
    return access != ACCESS_BY_DATE || check_dated(group, archive, error);
}

/* The finest part that tells one of the archive's records from the next. */
static enum time_part_kind finest_part(const struct archive *archive)
{
    return archive->period == PERIOD_MONTH ? PART_MONTH
           : archive->period == PERIOD_DAY ? PART_DAY
                                           : PART_HOUR;
}

static bool read_stamp(const config_setting_t *group, const struct archive *archive, struct time_layout *time,
                       struct error *error)
{
    static const char *const keys[] = {"address", FORMAT_KEYS, NULL};
    const config_setting_t *setting = member(group, "time");
    int64_t address = 0;
    if (!cfg_require(group, "time", "{ address = 0; format = \"unix\"; }", error) ||
        !cfg_check_keys(setting, keys, error) ||
        !read_time_format(setting, finest_part(archive), time, error) ||
        !cfg_integer(setting, "address", 0, MAX_DATED_RECORD_SIZE, &address, error))
        return false;
    time->address = (uint32_t)address;
    if (archive->stamp == STAMP_LAST_SECOND && !time_has(time, PART_SECONDS) && !time_has(time, PART_SECOND))
        return cfg_fail(blame(group, "stamp"), error,
                        "the record's time has no seconds; choose start, end or last_hour");
    return time->address + time->size <= archive->record_size ||
           cfg_fail(setting, error, "lies past the record's %u bytes; check its address",
                    archive->record_size);
}

static bool read_missing(const config_setting_t *setting, struct archive_rule *rule, struct error *error)
{
    const int count = setting ? config_setting_length(setting) : 0;
    bool sound = !setting || (count > 0 && count <= MAX_MISSING_CODES && !config_setting_is_group(setting));
    for (int i = 0; sound && i < count; i++) {
        const long long code = config_setting_get_int64_elem(setting, i);
        sound = code >= 1 && code <= UINT8_MAX;
        rule->missing[rule->missing_count++] = (uint8_t)code;
    }
    return sound ||
           cfg_fail(setting, error, "list up to %d exception codes: missing = [3];", MAX_MISSING_CODES);
}

static bool read_record_rule(struct model *model, const config_setting_t *group, struct archive *archive,
                             struct archive_rule *rule, struct error *error)
{
    static const char *const checksums[] = {"none", "crc16", "sum8", "xor8", NULL};
    int checksum = CHECKSUM_NONE;
    if (archive->cells == 0)
        return cfg_fail(blame(group, "cells"), error,
                        "state how many records the archive holds: cells = 1080;");
    if (archive->record_size < 2)
        return cfg_fail(blame(group, "record_size"), error,
                        "state a record's size in bytes: record_size = 53;");
    if (!read_stamp(group, archive, &rule->time, error) ||
        !read_rule_condition(model, group, "empty_if", &archive->fields, &rule->empty_if, error) ||
        !read_rule_condition(model, group, "corrupt_if", &archive->fields, &rule->corrupt_if, error) ||
        !read_missing(member(group, "missing"), rule, error) ||
        !cfg_choice(group, "checksum", checksums, &checksum, error))
        return false;
    rule->checksum = (enum checksum_kind)checksum;
    return true;
}

static bool read_pointer(const struct model *model, const config_setting_t *group, const char *key,
                         const char **name, struct error *error)
{
    if (!read_point_name(model, group, key, name, error))
        return false;
    const struct point *point = *name ? points_find(&model->points, *name) : NULL;
    return !point || (point->role == ROLE_POINTER && is_integer(point) && point->length == 0) ||
           cfg_fail(member(group, key), error,
                    "%s must be an integer with role = \"pointer\"; correct that point", *name);
}

static bool read_pointers(const struct model *model, const config_setting_t *group,
                          const struct archive *archive, struct archive_rule *rule, struct error *error)
{
    if (archive->access != ACCESS_RING && archive->access != ACCESS_BLIND_RING)
        return cfg_fail(member(group, "access"), error,
                        "must be ring, or blind_ring for one without a pointer");
    if (!read_pointer(model, group, "newest", &rule->newest, error) ||
        !read_pointer(model, group, "newest_stamp", &rule->newest_stamp, error) ||
        !read_pointer(model, group, "held", &rule->held, error))
        return false;
    if (archive->access == ACCESS_BLIND_RING)
        return (!rule->newest && !rule->newest_stamp && !rule->held) ||
               cfg_fail(member(group, "access"), error,
                        "a blind ring has no pointers; remove them, or this key");
    return rule->newest ||
           cfg_fail(group, error,
                    "name the point that holds the newest record's cell: newest = \"%s_newest\"; "
                    "or, if there is none, write access = \"blind_ring\";",
                    archive->name);
}

static bool read_function_65(const struct model *model, const config_setting_t *group,
                             const struct archive *archive, struct archive_rule *rule, struct error *error)
{
    static const char *const keys[] = {RULE_KEYS, CELL_KEYS, POINTER_KEYS, NULL};
    if (archive->per_request * archive->record_size > FUNCTION_65_MAX_DATA)
        return cfg_fail(blame(group, "per_request"), error,
                        "a reply holds %d bytes at most; lower per_request or record_size",
                        FUNCTION_65_MAX_DATA);
    return cfg_check_keys(group, keys, error) && cfg_require(group, "code", "0", error) &&
           read_pointers(model, group, archive, rule, error);
}

static bool read_register_ring(const struct model *model, const config_setting_t *group,
                               const struct archive *archive, struct archive_rule *rule, struct error *error)
{
    static const char *const keys[] = {RULE_KEYS, CELL_KEYS, POINTER_KEYS, "table", "address", "step", NULL};
    const uint32_t registers = (archive->record_size + 1) / 2;
    int64_t step = registers;
    if (!cfg_check_keys(group, keys, error) ||
        !cfg_integer(group, "step", registers, UINT16_MAX, &step, error))
        return false;
    rule->step = (uint32_t)step;
    return read_registers(model, group, (archive->cells - 1) * rule->step + registers, &rule->table,
                          &rule->address, error) &&
           read_pointers(model, group, archive, rule, error);
}

/* Reading writes these registers, so they must be nothing else. */
static bool check_selector(const struct model *model, const config_setting_t *setting,
                           const struct time_layout *select, struct error *error)
{
    for (size_t i = 0; i < model->points.count; i++) {
        const struct point *point = &model->points.items[i];
        if (select_overlaps(select, point->table, point_address(model, point), point_units(model, point)))
            return cfg_fail(setting, error,
                            "overlaps the point \"%s\", which reading must not write; check both addresses",
                            point->name);
    }
    const struct time_layout *clocks[] = {model->clock ? &model->clock->read : NULL,
                                          model->clock ? &model->clock->write : NULL};
    for (size_t i = 0; i < COUNT_OF(clocks) && clocks[i]; i++) {
        if (select_overlaps(select, clocks[i]->table, clocks[i]->address, (uint32_t)clocks[i]->size / 2))
            return cfg_fail(setting, error,
                            "overlaps the clock, which reading must not write; check both addresses");
    }
    return check_written_time(model, setting, select, error);
}

static bool read_date(const struct model *model, const config_setting_t *setting,
                      const struct archive *archive, struct time_layout *layout, struct error *error)
{
    static const char *const keys[] = {"table", "address", FORMAT_KEYS, NULL};
    layout->order = model->order;
    return !setting || (cfg_check_keys(setting, keys, error) &&
                        read_time_registers(model, setting, finest_part(archive), layout, error));
}

static bool read_closing(const struct model *model, const config_setting_t *group, const char *key,
                         bool applies, const char **name, struct error *error)
{
    if (!read_point_name(model, group, key, name, error))
        return false;
    const struct point *point = *name ? points_find(&model->points, *name) : NULL;
    if (point && !applies)
        return cfg_fail(member(group, key), error,
                        "needs stamp = \"last_hour\" and a longer period than it names; remove it");
    return !point || (point->role == ROLE_SETTING && is_integer(point) && point->length == 0) ||
           cfg_fail(member(group, key), error,
                    "%s must be an integer with role = \"setting\"; correct that point", *name);
}

static bool read_window_habits(const struct model *model, const config_setting_t *group,
                               const struct archive *archive, struct archive_rule *rule, struct error *error)
{
    const bool closes = archive->stamp == STAMP_LAST_HOUR && archive->period != PERIOD_SECONDS;
    if (!cfg_bool(group, "function_72", &rule->has_function_72, error) ||
        !cfg_bool(group, "optional", &rule->is_optional, error) ||
        !read_closing(model, group, "last_hour", closes, &rule->last_hour, error) ||
        !read_closing(model, group, "last_day", closes && archive->period == PERIOD_MONTH, &rule->last_day,
                      error))
        return false;
    if (rule->has_function_72 &&
        (rule->table != rule->select.table || archive->record_size > FUNCTION_72_MAX_DATA))
        return cfg_fail(member(group, "function_72"), error,
                        "reads up to %d bytes of holding registers; check table and record_size",
                        FUNCTION_72_MAX_DATA);
    return !rule->is_optional || rule->last_date.size > 0 ||
           cfg_fail(member(group, "optional"), error, "needs last_date; add that, or remove this");
}

static bool read_window(const struct model *model, const config_setting_t *group,
                        const struct archive *archive, struct archive_rule *rule, struct error *error)
{
    static const char *const keys[] = {RULE_KEYS, WINDOW_KEYS, "table", "address", NULL};
    if (!cfg_check_keys(group, keys, error))
        return false;
    if (!read_registers(model, group, (archive->record_size + 1) / 2, &rule->table, &rule->address, error) ||
        !cfg_require(group, "select",
                     "{ table = \"holding\"; address = 99; format = \"year month day hour\"; }", error) ||
        !read_date(model, member(group, "select"), archive, &rule->select, error) ||
        !check_selector(model, member(group, "select"), &rule->select, error) ||
        !read_date(model, member(group, "first_date"), archive, &rule->first_date, error) ||
        !read_date(model, member(group, "last_date"), archive, &rule->last_date, error) ||
        !read_window_habits(model, group, archive, rule, error))
        return false;
    if (time_has(&rule->select, PART_ARCHIVE) && !cfg_require(group, "code", "0", error))
        return false;
    return rule->last_date.size > 0 || model->clock ||
           cfg_fail(group, error, "the newest record's date is unknown; add last_date, or the model's clock");
}

static bool read_rule(struct model *model, const config_setting_t *group, struct archive *archive,
                      enum byte_order order, struct error *error)
{
    static const char *const fetches[] = {"function_65", "registers", "window", NULL};
    static bool (*const readers[])(const struct model *, const config_setting_t *, const struct archive *,
                                   struct archive_rule *,
                                   struct error *) = {[FETCH_FUNCTION_65] = read_function_65,
                                                      [FETCH_REGISTERS] = read_register_ring,
                                                      [FETCH_WINDOW] = read_window};
    struct archive_rule *rule = arena_zeroed(&model->arena, 1, sizeof *rule);
    int fetch = 0;
    if (!cfg_require(group, "fetch", "\"function_65\", \"registers\" or \"window\"", error) ||
        !cfg_choice(group, "fetch", fetches, &fetch, error))
        return false;
    *rule = (struct archive_rule){
        .fetch = (enum fetch_kind)fetch, .index = (size_t)(archive - model->archives), .time.order = order};
    archive->rule = rule;
    return read_record_rule(model, group, archive, rule, error) &&
           readers[fetch](model, group, archive, rule, error);
}

bool read_archive(struct model *model, const config_setting_t *group, struct archive *archive,
                  struct error *error)
{
    static const char *const for_drivers[] = {SHAPE_KEYS, CELL_KEYS, NULL};
    static const char *const for_rules[] = {RULE_KEYS, CELL_KEYS, POINTER_KEYS, WINDOW_KEYS,
                                            "table",   "address", "step",       NULL};
    const enum archive_rules rules = model->protocol->archive_rules;
    const bool has_rule = rules == RULES_REQUIRED || (rules == RULES_OPTIONAL && member(group, "fetch"));
    int order = (int)model->order;
    if (!cfg_check_keys(group, has_rule ? for_rules : for_drivers, error) ||
        !read_id(group, "\"hourly\"", &archive->name, error) ||
        !cfg_string(group, "label", &archive->label, error) || !read_archive_shape(group, archive, error) ||
        !cfg_choice(group, "order", order_names, &order, error))
        return false;
    if (model_archive(model, archive->name) != archive)
        return cfg_fail(group, error, "two archives are named \"%s\"; rename one", archive->name);
    const config_setting_t *fields = member(group, "fields");
    struct reader reader = {model, archive, (enum byte_order)order, error};
    if (fields && !(config_setting_is_list(fields) && config_setting_length(fields) == 0) &&
        !read_entries(&reader, fields, &(struct scope){0}))
        return false;
    return !has_rule || read_rule(model, group, archive, (enum byte_order)order, error);
}
