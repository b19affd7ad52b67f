/* Makes the statements of many devices in turn, and keeps a row of each. */
#include "heat2mqtt/report/summary.h"

#include "../statement/sheet.h"

#include "heat2mqtt/util/clock.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static bool is_chosen(const struct summary_request *request, const struct device_config *device)
{
    return model_counts_heat(device->meter.model) && device_in_group(device, request->group) &&
           user_may_reach(request->user, device->id);
}

/* NULL when none is left. */
static const struct device_config *next_device(struct summary *summary)
{
    const struct site *site = summary->request.site;
    for (; summary->next_place < site->device_count; summary->next_place++) {
        if (is_chosen(&summary->request, site->places[summary->next_place].device))
            return site->places[summary->next_place].device;
    }
    return NULL;
}

enum status summary_begin(struct summary *summary, const struct summary_request *request, struct error *error)
{
    const struct statement_request *each = &request->each;
    *summary = (struct summary){.request = *request};
    const struct device_config *first = next_device(summary);
    summary->language = each->in_own_language && first ? first->heat.statement.language : each->language;
    /* The message names the other groups, which a user with a list of devices may not learn. */
    if (!(request->user && request->user->devices) &&
        site_check_group(request->site, request->group, error) != STATUS_OK)
        return error->status;
    if (each->period == STATEMENT_LAST_MONTH && clock_utc() < EARLIEST_PLAUSIBLE_UTC)
        return error_set(
            error, STATUS_FAILED,
            "this computer's clock is not set, and with --all the last month goes by the date; set the "
            "clock, or name the month, as in --month 2026-11");
    summary->records = held_records_open(request->site->state_dir, error);
    if (summary->records)
        return STATUS_OK;
    /* The configuration alone then gives the systems and the period. */
    summary->store_trouble = arena_format(&summary->arena, "no data: %s", error->text);
    summary->store_is_unreadable = !held_records_are_absent(request->site->state_dir);
    summary->records = held_records_open_empty(error);
    return summary->records ? STATUS_OK : error->status;
}

static struct summary_total *total_in(struct summary *summary, const char *energy_unit)
{
    for (size_t i = 0; i < summary->total_count; i++) {
        if (strcmp(summary->totals[i].energy_unit, energy_unit) == 0)
            return &summary->totals[i];
    }
    summary->totals = memory_resize(summary->totals, summary->total_count + 1, sizeof *summary->totals);
    summary->totals[summary->total_count] =
        (struct summary_total){.energy_unit = energy_unit, .complete = true, .amounts = {NAN, NAN, NAN}};
    return &summary->totals[summary->total_count++];
}

static void add_row(struct summary *summary, const struct summary_row *row)
{
    struct summary_total *total = total_in(summary, row->energy_unit);
    total->systems++;
    total->complete = total->complete && row->state > SUMMARY_INCOMPLETE;
    for (size_t i = 0; i < COUNT_OF(total->amounts); i++) {
        const double sum = total->amounts[i], amount = row->total.values[i];
        total->amounts[i] = isnan(amount) ? sum : isnan(sum) ? amount : amount_tidy(sum + amount);
    }
    if (summary->count == summary->capacity) {
        summary->capacity += summary->capacity / 2 + 16;
        summary->rows = memory_resize(summary->rows, summary->capacity, sizeof *summary->rows);
    }
    summary->rows[summary->count++] = *row;
    summary->counts[row->state]++;
}

static struct summary_row row_for(const struct statement_request *request)
{
    return (struct summary_row){.device = request->device,
                                .system = request->system,
                                .zone = request->device->meter.zone,
                                .span = {TIME_UNKNOWN, TIME_UNKNOWN},
                                .month = request->period == STATEMENT_MONTH ? request->first : TIME_UNKNOWN,
                                .energy_unit = request->device->heat.statement.energy_unit,
                                .total = statement_unknown_figures()};
}

static void take_figures(struct summary *summary, const struct statement *statement, struct summary_row *row)
{
    row->zone = statement->request.device->meter.zone;
    row->span = (struct time_span){statement->total.start, statement->total.end};
    row->energy_unit = arena_string(&summary->arena, statement->energy_unit);
    row->total = statement_figures_of(statement, statement->series.count);
    row->revision = statement->standing == STANDING_ISSUED ? statement->revision : 0;
    for (size_t i = 0; i < statement->series.count; i++)
        row->findings |= statement->findings[i];
    row->state = !statement->complete ? SUMMARY_INCOMPLETE
                 : row->findings      ? SUMMARY_HAS_FINDINGS
                                      : SUMMARY_SOUND;
}

static void take_failure(struct summary *summary, const struct error *error, bool lacks_data,
                         struct summary_row *row)
{
    row->state = lacks_data && !summary->store_is_unreadable ? SUMMARY_NO_DATA : SUMMARY_FAILED;
    row->reason =
        summary->store_trouble ? summary->store_trouble : arena_string(&summary->arena, error->text);
}

static void add_system(struct summary *summary, const struct statement_request *request,
                       struct time_span span, const struct statement_taker *taker)
{
    struct summary_row row = row_for(request);
    struct statement statement;
    struct error error;
    row.span = span;
    if (statement_make(summary->records, request, &statement, &error) == STATUS_OK &&
        (!taker || taker->take(taker->context, &statement, &error) == STATUS_OK))
        take_figures(summary, &statement, &row);
    else
        take_failure(summary, &error, statement.lacks_data, &row);
    statement_free(&statement);
    add_row(summary, &row);
}

/* Statements that are filed together are of one date, also that of a site whose records stop earlier. */
static enum status settle_last_month(struct held_records *records, struct statement_request *request,
                                     struct error *error)
{
    struct device_past past;
    if (request->period != STATEMENT_LAST_MONTH)
        return STATUS_OK;
    enum status status = past_load(records, request->id, request->device, &past, error);
    if (status == STATUS_OK) {
        struct billing_calendar billing = billing_open(&past);
        request->period = STATEMENT_MONTH;
        request->first = billing_month_ended(&billing, clock_utc());
        billing_close(&billing);
        status = held_records_check(records, error);
    }
    past_free(&past);
    return status;
}

static void add_device(struct summary *summary, const struct device_config *device,
                       const struct statement_taker *taker)
{
    struct statement_request request = summary->request.each;
    const char *only = request.system;
    struct system_names names;
    struct error error;
    request.id = device->id;
    request.device = device;
    if (settle_last_month(summary->records, &request, &error) != STATUS_OK ||
        statement_systems(summary->records, &request, &summary->arena, &names, &error) != STATUS_OK) {
        struct summary_row row = row_for(&request);
        take_failure(summary, &error, false, &row);
        add_row(summary, &row);
        return;
    }
    for (size_t i = 0; i < names.count; i++) {
        request.system = names.items[i];
        if (!only || strcmp(only, request.system) == 0)
            add_system(summary, &request, names.span, taker);
    }
}

bool summary_step(struct summary *summary, const struct statement_taker *taker)
{
    const struct device_config *device = next_device(summary);
    if (!device)
        return false;
    summary->next_place++;
    add_device(summary, device, taker);
    return true;
}

void summary_free(struct summary *summary)
{
    held_records_close(summary->records);
    free(summary->rows);
    free(summary->totals);
    arena_free(&summary->arena);
    *summary = (struct summary){0};
}
