/* Makes a statement from the store. */
#include "../sample.h"
#include "findings.h"
#include "issued.h"
#include "sheet.h"

#include "heat2mqtt/util/clock.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define DATE_LENGTH 10 /* 2026-01-31 */
#define LONGEST_MONTH (31 * SECONDS_PER_DAY)
#define INCOMPLETE (MARK_MISSING | MARK_NO_OPENING | MARK_NO_VALUE | MARK_METER_REPLACED)

/* The period, and the meters whose records count in it. */
struct billed_period {
    struct time_span span;
    struct term_list terms;
    const struct term *first, *last;
};

struct system_names {
    const char *items[SERIES_MAX_METERS * HEAT_MAX_SYSTEMS];
    size_t count;
};

enum status statement_check_device(const struct device_config *device, struct error *error)
{
    if (model_counts_heat(device->meter.model))
        return STATUS_OK;
    return error_set(
        error, STATUS_INVALID,
        "%s counts no heat (model %s keeps no archive of it), so it has no statement; name a heat meter",
        device->id, device->meter.model->name);
}

static void refuse_by_installed(struct statement *statement, const char *installed, struct error *error)
{
    const struct statement_request *request = &statement->request;
    error_set(error, STATUS_FAILED,
              "no data: the store has no records of %s that count for that time; by `installed`, the present "
              "meter's count from %s, and no other meter's after that",
              request->id, installed);
    if (statement->series.count == 0 || request->period == STATEMENT_DAYS)
        return;
    statement->revision = issued_last(statement->past->records, request);
    if (statement->revision == 0)
        return;
    statement->standing = STANDING_VOID;
    error_set(error, STATUS_FAILED, "%s; --revision %" PRIu32 " prints what was issued", error->text,
              statement->revision);
}

/* `span` is NULL when not even the period is known. */
static enum status refuse_empty(struct statement *statement, const struct past_meter *meter,
                                const struct time_span *span, struct error *error)
{
    const struct device_config *device = &meter->device;
    const struct model *model = device->meter.model;
    const struct zone *zone = device->meter.zone;
    const struct device_past *past = statement->past;
    const bool takes_hours = statement->request.hourly || !heat_archive(model, model->heat->daily);
    const struct held_range range = {device->id, takes_hours ? model->heat->hourly : model->heat->daily, 0,
                                     INT64_MIN, INT64_MAX};
    const int64_t installed = past->stays[past->stay_count - 1].times.installed;
    char texts[4][TIME_TEXT_SIZE];
    int64_t first = 0, last = 0;
    if (!held_records_first(past->records, range, &first) ||
        !held_records_last(past->records, range, &last) || (!span && installed == TIME_UNKNOWN))
        error_set(
            error, STATUS_FAILED,
            "no data: the store has no records of %s's archive \"%s\"; let the gateway run until it has read "
            "them",
            device->id, range.archive);
    else if (!span || (installed != TIME_UNKNOWN && first < span->end && last >= span->start))
        refuse_by_installed(statement, time_format(zone, installed, texts[0]), error);
    else
        error_set(
            error, STATUS_FAILED,
            "no data from %.*s to %.*s: the store has no records of %s's archive \"%s\" %sfor that time; "
            "it has them from %.*s to %.*s",
            DATE_LENGTH, time_format(zone, span->start, texts[0]), DATE_LENGTH,
            time_format(zone, span->end - 1, texts[1]), device->id, range.archive,
            past->stay_count > 1 ? "that count " : "", DATE_LENGTH, time_format(zone, first, texts[2]),
            DATE_LENGTH, time_format(zone, last, texts[3]));
    statement->lacks_data = held_records_check(past->records, error) == STATUS_OK;
    return error->status;
}

/* Free the period's terms also on failure. */
static enum status find_period(struct held_records *records, struct statement *statement,
                               struct billed_period *period, struct error *error)
{
    struct statement_request *request = &statement->request;
    statement->past = statement->own_past = memory_zeroed(1, sizeof *statement->own_past);
    if (past_load(records, request->id, request->device, statement->own_past, error) != STATUS_OK)
        return error->status;
    struct billing_calendar billing = billing_open(statement->past);
    if (request->period == STATEMENT_ENDED_MONTH) {
        request->period = STATEMENT_MONTH;
        request->first = billing_month_ended(&billing, clock_utc());
    }
    const bool is_known =
        request->period != STATEMENT_LAST_MONTH || billing_last_month(&billing, &request->first);
    if (is_known)
        period->span = request->period == STATEMENT_DAYS
                           ? billing_days(&billing, request->first, request->last)
                           : billing_month(&billing, request->first);
    billing_close(&billing);
    period->terms = past_terms(statement->past, is_known ? period->span.end : INT64_MAX);
    period->first = term_at(&period->terms, is_known ? period->span.start + STAMP_TOLERANCE : INT64_MAX);
    period->last = term_at(&period->terms, is_known ? period->span.end - STAMP_TOLERANCE - 1 : INT64_MAX);
    return is_known ? held_records_check(records, error)
                    : refuse_empty(statement, past_present(statement->past), NULL, error);
}

static struct system_list systems_of(const struct past_meter *meter)
{
    return systems_find(&meter->device, meter->settings);
}

/* The last meter's systems, and then those of an earlier one that it has no match for. */
static void list_systems(const struct billed_period *period, struct arena *arena, struct system_names *names)
{
    const struct system_list last = systems_of(period->last->meter);
    names->count = 0;
    for (const struct term *term = period->last + 1; term-- > period->first;) {
        const struct system_list list = systems_of(term->meter);
        for (size_t i = 0; i < list.count && names->count < COUNT_OF(names->items); i++) {
            bool is_listed = term != period->last && systems_match(&last, systems_choose(&list, i));
            for (size_t j = 0; j < names->count; j++)
                is_listed = is_listed || strcmp(names->items[j], list.items[i].name) == 0;
            if (!is_listed)
                names->items[names->count++] = arena_string(arena, list.items[i].name);
        }
    }
}

static bool choose_from(const struct past_meter *meter, const char *name, struct system_choice *choice)
{
    const struct system_list list = systems_of(meter);
    const struct heat_system *system = name ? systems_named(&list, name) : list.count > 0 ? list.items : NULL;
    if (system)
        *choice = systems_choose(&list, (size_t)(system - list.items));
    return system != NULL;
}

/* The statement takes its head from the last meter that had the system. */
static bool take_meter(struct statement *statement, const struct past_meter *meter,
                       struct system_choice choice)
{
    const struct system_list list = systems_of(meter);
    const struct heat_system *system = systems_match(&list, choice);
    struct statement_request *request = &statement->request;
    if (!system)
        return false;
    statement->system = *system;
    statement->system.name = request->system = choice.name;
    statement->source = list.source;
    statement->serial = meter->serial;
    statement->firmware = meter->firmware;
    statement->settings = meter->settings;
    statement->energy_unit = meter->device.heat.statement.energy_unit;
    request->device = &meter->device;
    request->language = request->in_own_language ? meter->device.heat.statement.language : request->language;
    return true;
}

static enum status choose_system(struct statement *statement, const struct billed_period *period,
                                 struct system_choice *choice, struct error *error)
{
    const char *name = statement->request.system;
    bool is_chosen = false;
    for (const struct term *term = period->last + 1; !is_chosen && term-- > period->first;)
        is_chosen = choose_from(term->meter, name, choice);
    is_chosen = is_chosen || choose_from(past_present(statement->past), name, choice);
    for (const struct term *term = period->last + 1; is_chosen && term-- > period->first;) {
        if (take_meter(statement, term->meter, *choice))
            return STATUS_OK;
    }
    struct system_names names;
    struct buffer text = {0};
    list_systems(period, &statement->arena, &names);
    for (size_t i = 0; i < names.count; i++)
        buffer_format(&text, "%s%s", i ? ", " : "", names.items[i]);
    if (names.count == 0 || !name)
        statement_check_device(&period->last->meter->device, error);
    else
        error_set(error, STATUS_INVALID,
                  "%s has no system \"%.80s\"; choose from %s, or add it to the device's `systems`",
                  statement->request.id, name, text.data);
    buffer_free(&text);
    return STATUS_INVALID;
}

/* The meter of the month before has a say in where this one begins. */
static void require_descriptions(const struct statement *statement, const struct billed_period *period)
{
    for (const struct term *term = period->terms.items; term <= period->last; term++) {
        if (term->meter->is_lost && term->to > period->span.start - LONGEST_MONTH)
            past_fail_as_lost(statement->past, term->meter);
    }
}

static enum status read_rows(struct statement *statement, const struct billed_period *period,
                             struct system_choice choice, struct error *error)
{
    const struct statement_request *request = &statement->request;
    const struct series_request wanted = {.past = statement->past,
                                          .system = choice,
                                          .zone = request->device->meter.zone,
                                          .start = period->span.start,
                                          .end = period->span.end,
                                          .hourly = request->hourly,
                                          .energy_unit = statement->energy_unit,
                                          .memo = request->memo};
    const struct series *series = &statement->series;
    if (series_read(&wanted, &statement->series, error) != STATUS_OK)
        return error->status;
    if (series->filled == 0 && series->damaged_count == 0)
        return refuse_empty(statement, period->last->meter, &period->span, error);
    if (statement->source == SYSTEMS_ASSUMED && series->meter_count > 0) {
        statement->system = series->system;
        statement->system.name = choice.name;
    }
    if (series->filled > 0 && !series->has[ENERGY])
        return error_set(
            error, STATUS_INVALID,
            "%s counts no heat in system %u: its records have no such value; check `energy` in the "
            "device's `systems`",
            request->id, statement->system.energy);
    statement->installed = period->last->is_installed ? period->last->from : TIME_UNKNOWN;
    statement->total = interval_sum(series->rows, series->count);
    statement->complete =
        !(statement->total.marks & INCOMPLETE) && statement_known_rows(statement) == series->count;
    findings_make(statement);
    if (request->period != STATEMENT_DAYS && !request->hourly)
        issued_compare(statement->past->records, statement);
    return held_records_check(statement->past->records, error);
}

/* `status` and `error` come from find_period. */
static enum status make(struct held_records *records, struct statement *statement,
                        const struct billed_period *period, enum status status, struct error *error)
{
    struct statement_request *request = &statement->request;
    struct system_choice choice;
    /* A mistake in the request is told before a lack of data. */
    if (!period->last || (status != STATUS_OK && request->revision == 0 && !request->system))
        return status;
    if (request->revision == 0) {
        struct error mistake;
        require_descriptions(statement, period);
        if (held_records_check(records, error) != STATUS_OK)
            return error->status;
        if (choose_system(statement, period, &choice, &mistake) != STATUS_OK)
            return (*error = mistake).status;
        return status == STATUS_OK ? read_rows(statement, period, choice, error) : status;
    }
    /* An issued statement needs no record, and its system may be long gone. */
    if (status != STATUS_OK && request->period == STATEMENT_LAST_MONTH)
        return status;
    if (!request->system)
        request->system = choose_from(period->last->meter, NULL, &choice) ? choice.name : "";
    if (issued_load(records, request->revision, statement))
        return STATUS_OK;
    if (statement->revision > 0)
        return error_set(error, STATUS_FAILED,
                         "revision %" PRIu32 " of %s is damaged in the store; restore a backup",
                         request->revision, request->id);
    const struct date date = date_from_wall(request->first);
    error_set(error, STATUS_FAILED,
              "no revision %" PRIu32
              " of %s's system \"%.80s\" was issued for %04d-%02d; check the number and "
              "--system, or issue one with --issue",
              request->revision, request->id, request->system, date.year, date.month);
    held_records_check(records, error);
    return error->status;
}

enum status statement_make(struct held_records *records, const struct statement_request *request,
                           struct statement *statement, struct error *error)
{
    struct billed_period period = {0};
    *statement = (struct statement){.request = *request};
    const enum status status =
        make(records, statement, &period, find_period(records, statement, &period, error), error);
    free(period.terms.items);
    return status;
}

/* Years of hours would keep the gateway's journal from shrinking for seconds. */
static void hold_if_brief(struct held_records *records, const struct statement_request *request)
{
    if (request->period != STATEMENT_DAYS)
        held_records_hold(records);
}

void statement_make_each(struct held_records *records, const struct statement_request *request,
                         void (*visit)(void *context, struct statement *statement,
                                       const struct error *failure),
                         void *context)
{
    struct statement common = {.request = *request};
    struct billed_period period = {0};
    struct system_names names = {0};
    struct error trouble = {0};
    hold_if_brief(records, request);
    const enum status status = find_period(records, &common, &period, &trouble);
    common.total = status == STATUS_OK ? interval_empty(period.span.start, period.span.end)
                                       : interval_empty(TIME_UNKNOWN, TIME_UNKNOWN);
    if (period.last)
        list_systems(&period, &common.arena, &names);
    for (size_t i = 0; i < names.count; i++) {
        if (request->system && strcmp(request->system, names.items[i]) != 0)
            continue;
        struct statement statement = {.request = common.request, .past = common.past, .total = common.total};
        struct error error = trouble;
        statement.request.system = names.items[i];
        hold_if_brief(records, request);
        const bool is_made = make(records, &statement, &period, status, &error) == STATUS_OK;
        held_records_let_go(records);
        visit(context, &statement, is_made ? NULL : &error);
        statement_free(&statement);
    }
    held_records_let_go(records);
    if (!period.last)
        visit(context, &common, &trouble);
    free(period.terms.items);
    statement_free(&common);
}

void statement_free(struct statement *statement)
{
    series_free(&statement->series);
    free(statement->findings);
    free(statement->expected_heat);
    if (statement->own_past)
        past_free(statement->own_past);
    free(statement->own_past);
    values_free(&statement->document);
    arena_free(&statement->arena);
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
