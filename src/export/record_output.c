/* Writes archive records as CSV or as JSON lines. */
#include "heat2mqtt/export/record_output.h"

#include "heat2mqtt/export/csv.h"
#include "heat2mqtt/export/json_text.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct record_output {
    struct record_sink sink;
    bool json, is_journal, has_begun, has_header, has_failed;
    char separator;
    cJSON *columns; /* an object whose keys are the names of the values, each with its unit or null */
    cJSON *held;    /* records that wait for the header */
    size_t records, losses;
    struct buffer row, cell;
};

static const char *const leading_columns[] = {"id", "seq", "time", "start", "end"};

static const cJSON *member(const cJSON *object, const char *key)
{
    return cJSON_GetObjectItemCaseSensitive(object, key);
}

__attribute__((format(printf, 2, 3))) static void note(const struct record_output *output, const char *format,
                                                       ...)
{
    char text[2 * ERROR_TEXT_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (output->sink.note)
        output->sink.note(output->sink.context, text);
}

struct record_output *record_output_open(const struct archive *archive, enum record_format format,
                                         const struct record_sink *sink)
{
    struct record_output *output = memory_zeroed(1, sizeof *output);
    *output = (struct record_output){.sink = *sink,
                                     .json = format == RECORDS_JSON_LINES,
                                     .is_journal = archive->is_journal,
                                     .separator = format == RECORDS_CSV_SEMICOLON ? ';' : ',',
                                     .columns = cJSON_CreateObject(),
                                     .held = cJSON_CreateArray()};
    for (size_t i = 0; i < archive->fields.count; i++) {
        const struct point *field = &archive->fields.items[i];
        if (!field->is_hidden && !field->is_absent && !field->is_secret &&
            !member(output->columns, field->name))
            cJSON_AddNullToObject(output->columns, field->name);
    }
    return output;
}

static void add_text(struct record_output *output, const char *text)
{
    csv_text(&output->row, text, output->separator);
}

static void add_value(struct record_output *output, const cJSON *value)
{
    buffer_clear(&output->cell);
    json_text_append(&output->cell, value);
    (cJSON_IsRaw(value) ? csv_number : csv_text)(&output->row, buffer_string(&output->cell),
                                                 output->separator);
}

static void add_title(struct record_output *output, const cJSON *column)
{
    buffer_clear(&output->cell);
    buffer_text(&output->cell, column->string);
    if (cJSON_IsString(column))
        buffer_format(&output->cell, ", %s", column->valuestring);
    add_text(output, output->cell.data);
}

static void write_line(struct record_output *output, const char *ending)
{
    buffer_text(&output->row, ending);
    if (!output->has_failed)
        output->has_failed = !output->sink.write(output->sink.context, output->row.data, output->row.size);
    buffer_clear(&output->row);
}

static void end_row(struct record_output *output)
{
    output->row.data[output->row.size - 1] = '\r'; /* in place of the last separator */
    write_line(output, "\n");
}

static void write_row(struct record_output *output, const cJSON *record)
{
    const cJSON *values = member(record, "values");
    int written = 0;
    for (size_t i = 0; i < COUNT_OF(leading_columns); i++)
        add_value(output, member(record, leading_columns[i]));
    for (const cJSON *column = output->columns->child; column; column = column->next) {
        const cJSON *value = member(values, column->string);
        written += value != NULL;
        add_value(output, value);
    }
    add_value(output, member(record, "energy_unit"));
    end_row(output);
    if (written < cJSON_GetArraySize(values)) {
        note(output, "record %zu has values that the CSV header lacks; use --json to get them",
             output->records);
        output->losses++;
    }
}

static void release_held(struct record_output *output)
{
    for (const cJSON *record = output->held->child; record; record = record->next) {
        const cJSON *values = member(record, "values");
        for (const cJSON *value = values ? values->child : NULL; value; value = value->next)
            if (!member(output->columns, value->string))
                cJSON_AddNullToObject(output->columns, value->string);
    }
    buffer_text(&output->row, output->has_begun ? "" : CSV_BOM);
    for (size_t i = 0; i < COUNT_OF(leading_columns); i++)
        add_text(output, leading_columns[i]);
    for (const cJSON *column = output->columns->child; column; column = column->next)
        add_title(output, column);
    add_text(output, "energy_unit");
    end_row(output);
    output->has_begun = output->has_header = true;
    for (const cJSON *record = output->held->child; record; record = record->next)
        write_row(output, record);
    cJSON_Delete(output->held);
    output->held = cJSON_CreateArray();
}

void record_output_name_unit(struct record_output *output, const char *name, const char *unit)
{
    const char *before = cJSON_GetStringValue(member(output->columns, name));
    if (output->json || (before && strcmp(before, unit) == 0))
        return;
    if (before && output->held->child)
        release_held(output);
    output->has_header = false;
    if (member(output->columns, name))
        cJSON_ReplaceItemInObjectCaseSensitive(output->columns, name, cJSON_CreateString(unit));
    else
        cJSON_AddStringToObject(output->columns, name, unit);
}

/* A journal's entries differ in their fields, so its header is known only at the end. */
static void take_record(struct record_output *output, const char *payload)
{
    output->records++;
    if (output->json) {
        buffer_text(&output->row, payload);
        write_line(output, "\n");
        return;
    }
    cJSON *record = json_text_parse(payload);
    if (output->has_header) {
        write_row(output, record);
        cJSON_Delete(record);
        return;
    }
    cJSON_AddItemToArray(output->held, record);
    if (!output->is_journal)
        release_held(output);
}

static void take_event(struct record_output *output, const char *payload)
{
    cJSON *event = cJSON_Parse(payload);
    const char *type = cJSON_GetStringValue(member(event, "type"));
    const char *message = cJSON_GetStringValue(member(event, "message"));
    note(output, "%s: %s", type ? type : "event", message ? message : payload);
    output->losses += type && (strcmp(type, "record_corrupt") == 0 || strcmp(type, "archive_gap") == 0 ||
                               strcmp(type, "archive_error") == 0);
    cJSON_Delete(event);
}

bool record_output_take(void *context, const struct archive_entry *entry)
{
    struct record_output *output = context;
    if (entry->kind == ENTRY_RECORD)
        take_record(output, entry->payload);
    else if (entry->kind == ENTRY_EVENT)
        take_event(output, entry->payload);
    return !output->has_failed;
}

struct record_totals record_output_close(struct record_output *output)
{
    if (!output->json && !output->has_header)
        release_held(output);
    const struct record_totals totals = {output->records, output->losses};
    cJSON_Delete(output->columns);
    cJSON_Delete(output->held);
    buffer_free(&output->row);
    buffer_free(&output->cell);
    free(output);
    return totals;
}
