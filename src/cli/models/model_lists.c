/* The part of a model's reference that depends on the unit. */
#include "../table.h"
#include "model_reference.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#define MAX_PLACEHOLDERS 16

struct placeholders {
    struct binding bindings[MAX_PLACEHOLDERS];
    size_t count;
    struct arena arena;
};

static unsigned length_of(const config_setting_t *setting)
{
    return setting ? (unsigned)config_setting_length(setting) : 0;
}

static const char *text_of(const config_setting_t *group, const char *key)
{
    const config_setting_t *member = config_setting_get_member(group, key);
    return member ? config_setting_get_string(member) : NULL;
}

static bool uses_list(const config_setting_t *setting, const char *list)
{
    const char *use = text_of(setting, "use");
    bool used = use && strcmp(use, list) == 0;
    for (unsigned i = 0; !used && i < length_of(setting); i++)
        used = uses_list(config_setting_get_elem(setting, i), list);
    return used;
}

static void add_placeholder(struct placeholders *found, const char *start, size_t length)
{
    const char *name = arena_format(&found->arena, "%.*s", (int)length, start);
    for (size_t i = 0; i < found->count; i++)
        if (strcmp(found->bindings[i].name, name) == 0)
            return;
    char *capitals = arena_string(&found->arena, name);
    for (char *at = capitals; *at; at++)
        *at = (char)toupper((unsigned char)*at);
    if (found->count < MAX_PLACEHOLDERS)
        found->bindings[found->count++] = (struct binding){name, capitals};
}

/* Binds each {word} to WORD. */
static void find_placeholders(const config_setting_t *setting, struct placeholders *found)
{
    for (const char *at = config_setting_get_string(setting); at && (at = strchr(at, '{')) != NULL; at++)
        add_placeholder(found, at + 1, strcspn(at + 1, "}"));
    for (unsigned i = 0; i < length_of(setting); i++)
        find_placeholders(config_setting_get_elem(setting, i), found);
}

/* A list whose points name no table is one of a record's fields, so both are tried. */
static bool print_list(const struct model *model, const char *name, const struct placeholders *found,
                       bool in_record, bool markdown)
{
    struct error error;
    struct model *copy = model_copy(model);
    struct archive *archive = in_record ? &copy->archives[0] : NULL;
    const struct point_list *points = archive ? &archive->fields : &copy->points;
    const size_t before = points->count;
    const bool added =
        model_add_list(copy, archive, name, 0, found->bindings, found->count, &error) == STATUS_OK;
    if (added) {
        const struct point_list list = {.items = points->items + before, .count = points->count - before};
        reference_points(copy, &list, NULL, in_record,
                         arena_format(&copy->arena, "Added %s: %s", in_record ? "fields" : "points", name),
                         markdown);
    }
    model_free(copy);
    return added;
}

static void add_name(struct text_table *table, const config_setting_t *entry, bool markdown)
{
    struct buffer text = {0};
    struct error error;
    const config_setting_t *endings = config_setting_get_member(entry, "each");
    const char *quote = markdown ? "`" : "";
    for (unsigned i = 0; i == 0 || i < length_of(endings); i++) {
        const char *ending = endings ? config_setting_get_string_elem(endings, (int)i) : NULL;
        buffer_format(&text, "%s%s%s%s%s", i > 0 ? ", " : "", quote, text_of(entry, "name"),
                      ending ? ending : "", quote);
    }
    text_table_add(table, text.data);
    text_table_add(table, text_of(entry, "unit"));
    text_table_add(table, text_of(entry, "label"));
    double min = -INFINITY, max = INFINITY;
    buffer_clear(&text);
    if (cfg_number(entry, "min", -INFINITY, INFINITY, &min, &error) &&
        cfg_number(entry, "max", -INFINITY, INFINITY, &max, &error))
        reference_range(&text, min, max);
    text_table_add(table, text.data);
    buffer_free(&text);
}

/* A list in the driver's section whose entries have a name and a label. */
static void print_names(const config_setting_t *list, bool markdown)
{
    static const char *const headings[] = {"name", "unit", "vendor's name", "values"};
    struct text_table table = {.columns = COUNT_OF(headings)};
    for (size_t i = 0; i < COUNT_OF(headings); i++)
        text_table_add(&table, headings[i]);
    for (unsigned i = 0; config_setting_is_list(list) && i < length_of(list); i++) {
        const config_setting_t *entry = config_setting_get_elem(list, i);
        if (text_of(entry, "name") && text_of(entry, "label"))
            add_name(&table, entry, markdown);
    }
    char title[128];
    snprintf(title, sizeof title, "Names of %s", config_setting_name(list));
    if (table.count > table.columns)
        reference_heading(title, NULL, markdown);
    text_table_finish(&table, markdown);
}

void reference_run_time_points(const struct model *model, bool markdown)
{
    const config_setting_t *root = config_root_setting(&model->file->tree);
    const config_setting_t *lists = config_setting_get_member(root, "lists");
    bool any = false;
    for (unsigned i = 0; model->protocol->reads_archives && i < length_of(lists); i++) {
        const config_setting_t *list = config_setting_get_elem(lists, i);
        const char *name = config_setting_name(list);
        if (!name || uses_list(root, name))
            continue;
        if (!any)
            reference_heading(
                "Points that depend on the unit",
                "The driver adds the lists below as the unit's own settings call for them. A word in "
                "capitals stands\n"
                "for a channel's or an input's name or number, and places count from the start of its entry.",
                markdown);
        any = true;
        struct placeholders found = {0};
        find_placeholders(list, &found);
        if (!print_list(model, name, &found, false, markdown) && model->archive_count > 0)
            print_list(model, name, &found, true, markdown);
        arena_free(&found.arena);
    }
    const config_setting_t *driver = model_driver_section(model);
    for (unsigned i = 0; any && driver && config_setting_is_group(driver) && i < length_of(driver); i++)
        print_names(config_setting_get_elem(driver, i), markdown);
}
