/* Unfolds groups, repeats and named lists into single points. */
#include "raw_bits.h"
#include "reader.h"

#include <inttypes.h>
#include <stdio.h>

#define MAX_DEPTH 8
#define MAX_SHIFT 0xFFFF

static const char *const entry_keys[] = {
    "name",  "table",    "address",    "type",      "order",    "byte",           "bit",
    "bits",  "flag",     "length",     "scale",     "divisor",  "offset",         "unit",
    "label", "enum",     "level",      "min",       "max",      "role",           "total",
    "watch", "valid_if", "present_if", "acts_if",   "warning",  "hidden",         "secret",
    "rank",  "code",     "points",     "use",       "base",     "count",          "first",
    "each",  "var",      "step",       "byte_step", "bit_step", "code_step",      "meter_level",
    "radix", "exponent", "plus",       "possible",  "only_if",  "write_function", NULL};

static const char *const step_keys[] = {"first", "var", "step", "byte_step", "bit_step", "code_step", NULL};

struct repeat {
    int64_t count, first, base, step, byte_step, bit_step, code_step;
    const char *variable;
    const config_setting_t *each;
};

/* A key that can do no harm does not stop a gateway, but is not passed over in silence either. */
static void warn_of_idle_use(const struct scope *scope, const struct point *point)
{
    static const char *const for_writes[] = {"write_function", "acts_if", "warning", NULL};
    static const char *const total[] = {"total", NULL};
    if (point->level == LEVEL_NONE)
        scope_warn_of_own(scope, for_writes,
                          "has no effect on a point that is not written; give it a level, or remove the key");
    if (point->level == LEVEL_NONE && point->role != ROLE_READING)
        scope_warn_of_own(scope, (const char *const[]){"min", "max", NULL},
                          "has no effect on a point that is neither written nor a reading; use `possible`, "
                          "or give it a level");
    if (point->is_total && (point->length > 0 || point->encoding == ENCODING_STRING))
        scope_warn_of_own(scope, total, "has no effect on an array or a string; remove it");
    if (point->is_total && point->role == ROLE_SETTING)
        scope_warn_of_own(scope, total,
                          "has no effect on a setting's value, which is published even when it falls; add "
                          "role = \"reading\";");
    if (element_size(point) == 1 && point->encoding != ENCODING_STRING)
        scope_warn_of_own(scope, (const char *const[]){"order", NULL},
                          "has no effect on a bit or an 8-bit type; `byte` chooses the half of a register");
    if (point->watch && (point->is_secret || point->role == ROLE_ACTION))
        scope_warn_of_own(scope, (const char *const[]){"watch", NULL},
                          "has no effect on a point that is never read; remove it");
}

static bool read_repeat(const config_setting_t *entry, struct repeat *repeat, struct error *error)
{
    *repeat = (struct repeat){.first = 1, .variable = "n", .each = config_setting_get_member(entry, "each")};
    if (!cfg_integer(entry, "count", 1, MODEL_MAX_POINTS, &repeat->count, error) ||
        !cfg_integer(entry, "first", 0, MAX_SHIFT, &repeat->first, error) ||
        !cfg_integer(entry, "base", -MAX_SHIFT, MAX_SHIFT, &repeat->base, error) ||
        !cfg_integer(entry, "step", -MAX_SHIFT, MAX_SHIFT, &repeat->step, error) ||
        !cfg_integer(entry, "byte_step", -MAX_SHIFT, MAX_SHIFT, &repeat->byte_step, error) ||
        !cfg_integer(entry, "bit_step", -MAX_SHIFT, MAX_SHIFT, &repeat->bit_step, error) ||
        !cfg_integer(entry, "code_step", -MAX_SHIFT, MAX_SHIFT, &repeat->code_step, error) ||
        !cfg_string(entry, "var", &repeat->variable, error))
        return false;
    if (!repeat->each)
        return true;
    const int length = config_setting_length(repeat->each);
    bool all_text = length > 0;
    for (int i = 0; i < length; i++)
        all_text = all_text && config_setting_get_string_elem(repeat->each, i);
    if (!all_text || repeat->count > 0)
        return cfg_fail(repeat->each, error, "write each = [\"a\", \"b\"]; and leave count out");
    repeat->count = length;
    return true;
}

static const config_setting_t *named_list(const struct model *model, const char *name)
{
    const config_setting_t *lists =
        config_setting_get_member(config_root_setting(&model->file->tree), "lists");
    return lists ? config_setting_get_member(lists, name) : NULL;
}

/* *members is NULL for an entry that is a point. */
static bool find_members(const struct reader *reader, const config_setting_t *entry,
                         const config_setting_t **members)
{
    const char *use = NULL;
    *members = config_setting_get_member(entry, "points");
    if (!cfg_string(entry, "use", &use, reader->error))
        return false;
    if (!use)
        return true;
    if (*members)
        return cfg_fail(*members, reader->error, "a group has either points or use; remove one");
    *members = named_list(reader->model, use);
    return *members || cfg_fail(config_setting_get_member(entry, "use"), reader->error,
                                "no list is named \"%s\"; add it to lists", use);
}

static bool add_point(struct reader *reader, const struct scope *scope)
{
    struct point_list *list = reader->archive ? &reader->archive->fields : &reader->model->points;
    if (list->count == MODEL_MAX_POINTS)
        return cfg_fail(scope->entry, reader->error, "more than %d points; leave some out", MODEL_MAX_POINTS);
    if (list->count == list->capacity) {
        list->capacity += list->capacity / 2 + 16;
        list->items = memory_resize(list->items, list->capacity, sizeof *list->items);
    }
    if (!read_point(reader, scope, &list->items[list->count]))
        return false;
    warn_of_idle_use(scope, &list->items[list->count++]);
    return true;
}

static bool read_entry(struct reader *reader, const config_setting_t *entry, const struct scope *parent)
{
    struct repeat repeat;
    const config_setting_t *members = NULL;
    if (!cfg_check_keys(entry, entry_keys, reader->error) || !read_repeat(entry, &repeat, reader->error) ||
        !find_members(reader, entry, &members))
        return false;
    if (members && parent->depth == MAX_DEPTH)
        return cfg_fail(entry, reader->error, "groups nest deeper than %d; does a list use itself?",
                        MAX_DEPTH);

    const int64_t count = repeat.count > 0 ? repeat.count : 1;
    for (int64_t i = 0; i < count; i++) {
        char number[24];
        snprintf(number, sizeof number, "%" PRId64, repeat.first + i);
        const struct binding binding = {
            repeat.variable, repeat.each ? config_setting_get_string_elem(repeat.each, (int)i) : number};
        const struct scope scope = {.parent = parent,
                                    .entry = entry,
                                    .bindings = &binding,
                                    .binding_count = repeat.count > 0,
                                    .address = parent->address + repeat.base + i * repeat.step,
                                    .byte = parent->byte + i * repeat.byte_step,
                                    .bit = parent->bit + i * repeat.bit_step,
                                    .code = parent->code + i * repeat.code_step,
                                    .last_bit = parent->bit + (count - 1) * repeat.bit_step,
                                    .depth = parent->depth + 1,
                                    .is_repeat = parent->is_repeat || i > 0};
        if (repeat.count == 0)
            scope_warn_of_own(&scope, step_keys,
                              "has no effect without count or each; add one of them, or remove it");
        if (!(members ? read_entries(reader, members, &scope) : add_point(reader, &scope)))
            return false;
    }
    return true;
}

bool read_entries(struct reader *reader, const config_setting_t *list, const struct scope *scope)
{
    if (!config_setting_is_list(list) || config_setting_length(list) == 0)
        return cfg_fail(list, reader->error, "must list at least one point: ( { name = \"...\"; ... } )");
    for (unsigned i = 0; i < (unsigned)config_setting_length(list); i++) {
        if (!read_entry(reader, config_setting_get_elem(list, i), scope))
            return false;
    }
    return true;
}

enum status model_add_list(struct model *model, struct archive *archive, const char *list, uint32_t base,
                           const struct binding *bindings, size_t binding_count, struct error *error)
{
    const config_setting_t *entries = named_list(model, list);
    if (!entries)
        return error_set(error, STATUS_INVALID, "%s: the driver needs a list named \"%s\"; add it to lists",
                         model->file->path, list);
    struct reader reader = {model, archive, model->order, error};
    const struct scope scope = {.bindings = bindings, .binding_count = binding_count, .address = base};
    return read_entries(&reader, entries, &scope) ? STATUS_OK : STATUS_INVALID;
}
