/* Makes a statement from the store. */
#include "findings.h"
#include "sheet.h"

#include "heat2mqtt/report/facts.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define DATE_LENGTH 10 /* 2026-01-31 */
#define INCOMPLETE (MARK_MISSING | MARK_NO_OPENING | MARK_NO_VALUE | MARK_METER_REPLACED)

const cJSON *statement_settings(const struct statement *statement)
{
    return cJSON_GetObjectItemCaseSensitive(statement->facts, "settings");
}

struct system_list statement_systems(struct held_records *records, const struct device_config *device)
{
    struct statement noted = {.facts = facts_load(records, device->id)};
    const struct system_list list = systems_find(device, statement_settings(&noted));
    cJSON_Delete(noted.facts);
    return list;
}

enum status statement_check_device(const struct device_config *device, struct error *error)
{
    if (model_counts_heat(device->meter.model))
        return STATUS_OK;
    return error_set(
        error, STATUS_INVALID,
        "%s counts no heat (model %s keeps no archive of it), so it has no statement; name a heat meter",
        device->id, device->meter.model->name);
}

static enum status choose_system(struct statement *statement, struct error *error)
{
    const struct statement_request *request = &statement->request;
    const struct system_list list = systems_find(request->device, statement_settings(statement));
    struct buffer names = {0};
    statement->source = list.source;
    for (size_t i = 0; i < list.count && !statement->system.name; i++) {
        if (!request->system || strcmp(request->system, list.items[i].name) == 0)
            statement->system = list.items[i];
        buffer_format(&names, "%s%s", i ? ", " : "", list.items[i].name);
    }
    if (!statement->system.name)
        error_set(error, STATUS_INVALID,
                  "%s has no system \"%.80s\"; choose from %s, or add it to the device's `systems`",
                  request->device->id, request->system, buffer_string(&names));
    buffer_free(&names);
    return statement->system.name ? STATUS_OK : STATUS_INVALID;
}

/* `span` is NULL when not even the period is known. */
static enum status refuse_empty(struct held_records *records, const struct statement_request *request,
                                const struct span *span, struct error *error)
{
    const struct device_config *device = request->device;
    const struct model *model = device->meter.model;
    const struct zone *zone = device->meter.zone;
    const char *archive = request->hourly || !heat_archive(model, model->heat->daily) ? model->heat->hourly
                                                                                      : model->heat->daily;
    char texts[4][TIME_TEXT_SIZE];
    int64_t first = 0, last = 0;
    if (!span || !held_records_span(records, device->id, archive, &first, &last))
        return error_set(
            error, STATUS_FAILED,
            "no data: the store has no records of %s's archive \"%s\"; let the gateway run until it "
            "has read them",
            device->id, archive);
    return error_set(
        error, STATUS_FAILED,
        "no data from %.*s to %.*s: the store has no records of %s's archive \"%s\" for that time; "
        "it has them from %.*s to %.*s",
        DATE_LENGTH, time_format(zone, span->start, texts[0]), DATE_LENGTH,
        time_format(zone, span->end - 1, texts[1]), device->id, archive, DATE_LENGTH,
        time_format(zone, first, texts[2]), DATE_LENGTH, time_format(zone, last, texts[3]));
}

static enum status read_rows(struct held_records *records, struct statement *statement, struct error *error)
{
    struct statement_request *request = &statement->request;
    const struct billing billing = {records, request->device, statement_settings(statement)};
    if (request->period == STATEMENT_LAST_MONTH && !billing_last_month(&billing, &request->first))
        return refuse_empty(records, request, NULL, error);
    const struct span span = request->period == STATEMENT_DAYS
                                 ? billing_days(&billing, request->first, request->last)
                                 : billing_month(&billing, request->first);
    const struct series_request wanted = {request->device, &statement->system, span.start,
                                          span.end,        request->hourly,    statement->energy_unit};
    if (series_read(records, &wanted, &statement->series, error) != STATUS_OK)
        return error->status;
    if (statement->series.filled == 0)
        return refuse_empty(records, request, &span, error);
    if (!statement->series.has[ENERGY])
        return error_set(
            error, STATUS_INVALID,
            "%s counts no heat in system %u: its records have no such value; check `energy` in the "
            "device's `systems`",
            request->device->id, statement->system.energy);
    return STATUS_OK;
}

enum status statement_make(struct held_records *records, const struct statement_request *request,
                           struct statement *statement, struct error *error)
{
    *statement = (struct statement){.request = *request,
                                    .energy_unit = request->device->heat.statement.energy_unit,
                                    .facts = facts_load(records, request->device->id)};
    if (statement_check_device(request->device, error) != STATUS_OK ||
        choose_system(statement, error) != STATUS_OK || read_rows(records, statement, error) != STATUS_OK)
        return error->status;
    const struct series *series = &statement->series;
    statement->total = interval_sum(series->rows, series->count);
    statement->complete =
        !(statement->total.marks & INCOMPLETE) && statement_known_rows(statement) == series->count;
    findings_make(statement);
    return STATUS_OK;
}

void statement_free(struct statement *statement)
{
    cJSON_Delete(statement->facts);
    series_free(&statement->series);
    free(statement->findings);
}

bool statement_format_of(const char *ending, enum statement_format *format)
{
    static const struct {
        const char *ending;
        enum statement_format format;
    } formats[] = {{"xlsx", STATEMENT_XLSX}, {"html", STATEMENT_HTML}, {"htm", STATEMENT_HTML},
                   {"csv", STATEMENT_CSV},   {"json", STATEMENT_JSON}, {"txt", STATEMENT_TEXT}};
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        if (strcasecmp(ending, formats[i].ending) == 0) {
            *format = formats[i].format;
            return true;
        }
    }
    return false;
}

enum status statement_write(const struct statement *statement, enum statement_format format,
                            const char *scratch_dir, struct buffer *out, struct error *error)
{
    if (format == STATEMENT_JSON) {
        write_json(statement, out);
        return STATUS_OK;
    }
    struct sheet sheet;
    enum status status = STATUS_OK;
    sheet_lay_out(&sheet, statement);
    if (format == STATEMENT_TEXT)
        write_text(&sheet, out);
    else if (format == STATEMENT_HTML)
        write_html(&sheet, out);
    else if (format == STATEMENT_XLSX)
        status = write_xlsx(&sheet, scratch_dir, out, error);
    else
        write_csv(&sheet, format == STATEMENT_CSV_SEMICOLON, out);
    arena_free(&sheet.arena);
    return status;
}
