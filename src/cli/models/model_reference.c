/* Prints the tables that describe a model. */
#include "model_reference.h"

#include "../table.h"

#include "heat2mqtt/meter/driver.h"
#include "heat2mqtt/util/number.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#define MAX_INLINE_OPTIONS 8 /* a longer enumeration that has a name is printed once, at the end */

const char *model_line_text(const struct model *model, char text[MODEL_LINE_TEXT_SIZE])
{
    snprintf(text, MODEL_LINE_TEXT_SIZE, "%" PRIu32 " 8%c%u", model->line.baud, "NEOMS"[model->line.parity],
             model -> line.stop_bits);
    return text;
}

void reference_heading(const char *title, const char *note, bool markdown)
{
    printf("\n%s%s\n\n", markdown ? "## " : "", title);
    if (note)
        printf("%s\n", note);
}

void reference_range(struct buffer *out, double min, double max)
{
    char text[NUMBER_TEXT_SIZE];
    if (isfinite(min)) {
        number_format(number_tidy(min), text);
        buffer_format(out, isfinite(max) ? "%s to " : "from %s", text);
    }
    if (isfinite(max)) {
        number_format(number_tidy(max), text);
        buffer_format(out, isfinite(min) ? "%s" : "up to %s", text);
    }
}

static void list_options(struct buffer *out, const struct enumeration *options)
{
    for (size_t i = 0; i < options->count; i++)
        buffer_format(out, "%s%s", i > 0 ? ", " : "", options->entries[i].name);
}

static bool is_printed_apart(const struct model *model, const struct enumeration *options)
{
    return options->count > MAX_INLINE_OPTIONS && options->name &&
           model_enumeration(model, options->name) == options;
}

static void describe_values(struct buffer *out, const struct model *model, const struct point *point)
{
    if (point->length > 0)
        buffer_format(out, "array of %u%s", point->length,
                      point->options || point->is_flag || isfinite(point->min) || isfinite(point->max) ? ": "
                                                                                                       : "");
    if (point->encoding == ENCODING_STRING)
        buffer_format(out, "text of up to %u bytes", point->size);
    else if (point->is_flag)
        buffer_text(out, "true, false");
    else if (point->options && is_printed_apart(model, point->options))
        buffer_format(out, "see %s", point->options->name);
    else if (point->options)
        list_options(out, point->options);
    else
        reference_range(out, point->min, point->max);
}

static void describe_place(struct buffer *out, const struct model *model, const struct point *point,
                           bool in_record)
{
    if (in_record)
        buffer_format(out, "byte %" PRIu32, point->position);
    else
        buffer_format(out, "%s 0x%04" PRIX32, model->protocol->tables[point->table].name,
                      point_address(model, point));
    if (point->bits == 1)
        buffer_format(out, " bit %u", point->bit);
    else if (point->bits > 1)
        buffer_format(out, " bits %u-%u", point->bit, point->bit + point->bits - 1u);
}

static void add_point(struct text_table *table, const struct model *model, const struct point *point,
                      bool in_record, bool markdown)
{
    struct buffer text = {0};
    buffer_format(&text, markdown ? "`%s`" : "%s", point->name);
    text_table_add(table, text.data);
    text_table_add(table,
                   point->unit && strcmp(point->unit, UNIT_FROM_DRIVER) == 0 ? "that of NAME" : point->unit);
    text_table_add(table, point->level == LEVEL_NONE ? NULL : level_names[point->level]);
    text_table_add(table, point->label);
    buffer_clear(&text);
    describe_values(&text, model, point);
    if (point->has_namesakes) {
        const char *gap = text.size > 0 ? "; " : "";
        buffer_format(&text, "%sif %s", gap, point->present_if->text);
    }
    text_table_add(table, text.data);
    buffer_clear(&text);
    if (markdown)
        describe_place(&text, model, point, in_record);
    text_table_add(table, text.data);
    buffer_free(&text);
}

void reference_points(const struct model *model, const struct point_list *points, const enum role *role,
                      bool in_record, const char *title, bool markdown)
{
    static const char *const headings[] = {"point", "unit", "level", "vendor's name", "values", "place"};
    struct text_table table = {.columns = COUNT_OF(headings)};
    for (size_t i = 0; i < COUNT_OF(headings); i++)
        text_table_add(&table, headings[i]);
    for (const struct point *point = points->items; point < points->items + points->count; point++)
        if ((!role || point->role == *role) &&
            (point->level != LEVEL_NONE || !(point->is_hidden || point->is_secret)))
            add_point(&table, model, point, in_record, markdown);
    if (table.count > table.columns)
        reference_heading(title, NULL, markdown);
    text_table_finish(&table, markdown);
}

static bool same_fields(const struct point_list *first, const struct point_list *second)
{
    bool same = first->count == second->count;
    for (size_t i = 0; same && i < first->count; i++)
        same = strcmp(first->items[i].name, second->items[i].name) == 0 &&
               first->items[i].position == second->items[i].position;
    return same;
}

static void print_archive_list(const struct model *model, bool markdown)
{
    static const char *const headings[] = {"archive", "records", "vendor's name"};
    struct text_table table = {.columns = COUNT_OF(headings)};
    for (size_t i = 0; i < COUNT_OF(headings); i++)
        text_table_add(&table, headings[i]);
    for (size_t i = 0; i < model->archive_count; i++) {
        char cells[16];
        snprintf(cells, sizeof cells, "%" PRIu32, model->archives[i].cells);
        text_table_add(&table, model->archives[i].name);
        text_table_add(&table, cells);
        text_table_add(&table, model->archives[i].label);
    }
    if (model->archive_count > 0)
        reference_heading("Archives", NULL, markdown);
    text_table_finish(&table, markdown);
}

/* Archives with the same fields share one table. */
static void print_fields(const struct model *model, size_t index, bool markdown)
{
    const struct point_list *fields = &model->archives[index].fields;
    for (size_t i = 0; i < index; i++)
        if (same_fields(fields, &model->archives[i].fields))
            return;
    struct buffer title = {0};
    for (size_t i = index; i < model->archive_count; i++)
        if (same_fields(fields, &model->archives[i].fields))
            buffer_format(&title, "%s%s", i == index ? "Fields of " : ", ", model->archives[i].name);
    reference_points(model, fields, NULL, true, title.data, markdown);
    buffer_free(&title);
}

static void print_enumerations(const struct model *model, bool markdown)
{
    struct text_table table = {.columns = 2};
    text_table_add(&table, "enumeration");
    text_table_add(&table, "values");
    for (size_t i = 0; i < model->enum_count; i++) {
        if (!is_printed_apart(model, &model->enums[i]))
            continue;
        struct buffer text = {0};
        list_options(&text, &model->enums[i]);
        text_table_add(&table, model->enums[i].name);
        text_table_add(&table, text.data);
        buffer_free(&text);
    }
    if (table.count > table.columns)
        reference_heading("Long enumerations", NULL, markdown);
    text_table_finish(&table, markdown);
}

void model_print_reference(const struct model *model, bool markdown)
{
    char line[MODEL_LINE_TEXT_SIZE];
    printf(markdown ? "# %s: points of model `%s`\n\n" : "%s (model %s)\n", model->title, model->name);
    printf("Defaults: %s, time-out %" PRIu32 " ms.", model_line_text(model, line), model->timeout_ms);
    const struct address_form *forms = driver_of(model)->addresses;
    for (const struct address_form *form = forms; form->key; form++) {
        if (form == forms)
            fputs(" Addresses: ", stdout);
        else
            printf("; or %s: ", form->key);
        if (form->spelling)
            fputs(form->spelling, stdout);
        else
            printf("%" PRIu64 " to %" PRIu64, form->min, form->max);
    }
    puts(".");
    puts("A point with a level can be written; `console` means never over MQTT.");
    if (markdown)
        printf("This page is the output of `heat2mqtt models %s --markdown`. Places are wire addresses, "
               "counted from 0.\n",
               model->name);
    reference_points(model, &model->points, &(enum role){ROLE_READING}, false, "Readings", markdown);
    reference_points(model, &model->points, &(enum role){ROLE_SETTING}, false, "Settings", markdown);
    reference_points(model, &model->points, &(enum role){ROLE_ACTION}, false, "Actions", markdown);
    print_archive_list(model, markdown);
    for (size_t i = 0; i < model->archive_count; i++)
        print_fields(model, i, markdown);
    reference_run_time_points(model, markdown);
    print_enumerations(model, markdown);
}
