/* Reads a period meter by meter, and joins the parts where one meter took another's place. */
#include "part.h"
#include "total_search.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

void part_read(const struct part *part, const struct archive *archive, int64_t start, int64_t end,
               struct sample_list *list)
{
    /* Unless the site has said when the meter came, it may have gone on counting elsewhere after its last
     * record from there, so those counters open nothing. */
    const struct term *term = part->term;
    const struct sampling sampling = {
        .meter = term->meter,
        .system = &part->system,
        .archive = archive,
        .start = start,
        .end = end,
        .ignored_until = term->is_installed ? INT64_MIN : term->from + STAMP_TOLERANCE,
        .energy_unit = part->request->energy_unit,
        .series = part->series,
        /* An earlier meter's model lives no longer than the device's past. */
        .memo = term->meter == past_present(part->request->past) ? part->request->memo : NULL};
    samples_read(part->request->past->records, &sampling, list);
}

bool part_holds(const struct part *part, int64_t start, int64_t end)
{
    return start + STAMP_TOLERANCE >= part->term->from && end - STAMP_TOLERANCE <= part->term->to;
}

/* False for a term outside the period, and for a meter that lacks the system. */
static bool begin_part(const struct series_request *request, struct series *series, const struct term *term,
                       struct part *part, enum total_reason *reason, struct searched_days *days)
{
    const struct past_meter *meter = term->meter;
    const struct system_list systems = systems_find(&meter->device, meter->settings);
    const struct heat_system *system = systems_match(&systems, request->system);
    if (!system || term->to <= request->start + STAMP_TOLERANCE ||
        term->from >= request->end - STAMP_TOLERANCE)
        return false;
    *part =
        (struct part){.request = request,
                      .series = series,
                      .term = term,
                      .model = meter->device.meter.model,
                      .system = *system,
                      .start = term->from > request->start + STAMP_TOLERANCE ? term->from : request->start,
                      .end = term->to < request->end - STAMP_TOLERANCE ? term->to : request->end};
    *reason = TOTAL_USUAL;
    if (systems.source == SYSTEMS_ASSUMED) {
        const struct total_choice total = total_search(part, days);
        if (days && total.number != part->system.energy)
            samples_free(&days->list);
        part->system = systems_assume(&meter->device, meter->settings, total.number);
        *reason = total.reason;
    }
    return true;
}

static void add_meter(const struct part *part, const struct sample_list *list)
{
    struct series *series = part->series;
    struct series_meter meter = counters_find(part, list);
    meter.title_ru = part->model->title_ru;
    meter.energy = part->system.energy;
    series->meter_count -= series->meter_count == SERIES_MAX_METERS;
    series->meters[series->meter_count++] = meter;
    series->system = part->system;
}

/* The search's samples number their faults from the first, so they do only where no meter came before. */
static void take_days(const struct part *part, struct searched_days *days, struct sample_list *list)
{
    struct series *series = part->series;
    const struct archive *daily =
        part->request->hourly ? NULL : heat_archive(part->model, part->model->heat->daily);
    if (!daily || !days->list.archive || series->meter_count > 0) {
        samples_free(&days->list);
        part_read(part, daily, part->start, part->end, list);
        return;
    }
    *list = days->list;
    series->fault_count = days->remarks.fault_count;
    memcpy(series->faults, days->remarks.faults, sizeof series->faults);
    memcpy(series->unknown_units, days->remarks.unknown_units, sizeof series->unknown_units);
    series->converted = days->remarks.converted;
}

static void read_part(const struct part *part, struct searched_days *days)
{
    const struct heat_map *map = part->model->heat;
    struct sample_list list;
    take_days(part, days, &list);
    rows_follow_billing_hour(part, &list);
    /* Days are summed from hours only when no day has a record: one meter's rows never mix two archives. */
    if (rows_fill(part, &list) == 0 && heat_archive(part->model, map->hourly)) {
        rows_mark_damage(part, &list, false);
        samples_free(&list);
        part_read(part, heat_archive(part->model, map->hourly), part->start, part->end, &list);
        rows_fill(part, &list);
    }
    rows_mark_damage(part, &list, true);
    add_meter(part, &list);
    rows_mark_rivals(part);
    samples_free(&list);
}

/* A row in which a term begins is the sum of the hours that are known of either meter. */
static void join_at(const struct series_request *request, struct series *series,
                    const struct term_list *terms, const struct term *term, struct interval *row)
{
    const bool is_within = term->from > row->start + STAMP_TOLERANCE;
    /* Where the site has said that the meter came as the period began, the period has known no other. */
    if (!is_within && (term == terms->items || (term->is_installed && row == series->rows)))
        return;
    struct part part;
    enum total_reason reason;
    for (size_t i = 0; is_within && !(row->marks & MARK_METER_REPLACED) && i < terms->count; i++) {
        if (terms->items[i].from < row->end && terms->items[i].to > row->start &&
            begin_part(request, series, &terms->items[i], &part, &reason, NULL))
            rows_add_known_hours(&part, row);
    }
    const uint32_t explained = is_within ? MARK_MISSING | MARK_NO_OPENING : MARK_NO_OPENING;
    row->marks = (row->marks & ~explained) | MARK_METER_REPLACED;
}

static void join_parts(const struct series_request *request, struct series *series,
                       const struct term_list *terms)
{
    /* The last first: a row that begins with one meter may hold the start of the next too. */
    for (size_t index = terms->count; index-- > 0;) {
        const struct term *term = &terms->items[index];
        for (struct interval *row = series->rows; row < series->rows + series->count; row++) {
            if (term->from >= row->start - STAMP_TOLERANCE && term->from < row->end - STAMP_TOLERANCE)
                join_at(request, series, terms, term, row);
        }
    }
}

/* Two meters' totals are never subtracted. */
static void join_counters(const struct series_request *request, struct series *series)
{
    const struct series_meter *first = series->meters;
    const struct series_meter *last = &series->meters[series->meter_count - (series->meter_count > 0)];
    const bool opens = series->meter_count > 0 && first->start == request->start;
    const bool closes = series->meter_count > 0 && last->end == request->end;
    for (size_t i = 0; i < AMOUNTS; i++) {
        series->counters.opening[i] = opens ? first->counters.opening[i] : NAN;
        series->counters.closing[i] = closes ? last->counters.closing[i] : NAN;
        series->counters.advance[i] = opens && closes && first == last ? first->counters.advance[i] : NAN;
    }
}

static struct term_list terms_of(const struct series_request *request)
{
    if (!request->is_of_present)
        return past_terms(request->past, request->end);
    const struct term term = {.meter = past_present(request->past), .from = INT64_MIN, .to = INT64_MAX};
    return (struct term_list){memory_copy(&term, sizeof term), 1};
}

enum status series_read(const struct series_request *request, struct series *series, struct error *error)
{
    *series = (struct series){0};
    if (request->end <= request->start ||
        request->end - request->start > SERIES_MAX_DAYS * SECONDS_PER_DAY + SECONDS_PER_HOUR)
        return error_set(error, STATUS_INVALID, "the period must be from 1 to %d days long", SERIES_MAX_DAYS);
    const struct term_list terms = terms_of(request);
    const struct model *model = term_at(&terms, request->end - 1)->meter->device.meter.model;
    struct part part;
    series_lay_rows(request, series);
    for (size_t i = 0; i < terms.count; i++) {
        struct searched_days *days = memory_zeroed(1, sizeof *days);
        if (begin_part(request, series, &terms.items[i], &part, &series->total_reason, days))
            read_part(&part, days);
        free(days);
    }
    join_parts(request, series, &terms);
    join_counters(request, series);
    rows_mark_new_hours(request, series);
    free(terms.items);
    if (request->hourly && series->filled == 0 && !heat_archive(model, model->heat->hourly))
        return error_set(error, STATUS_INVALID, "model %s keeps no hourly archive", model->name);
    return held_records_check(request->past->records, error);
}

void series_free(struct series *series)
{
    free(series->rows);
    series->rows = NULL;
}
