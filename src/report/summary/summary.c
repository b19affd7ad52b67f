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
    summary->request.each.memo = field_memo_new();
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

static struct summary_total *total_for(struct summary *summary, const struct summary_row *row)
{
    size_t at = 0;
    for (; at < summary->total_count && summary->totals[at].month <= row->month; at++) {
        struct summary_total *total = &summary->totals[at];
        if (total->month == row->month && strcmp(total->energy_unit, row->energy_unit) == 0)
            return total;
    }
    summary->totals = memory_resize(summary->totals, summary->total_count + 1, sizeof *summary->totals);
    struct summary_total *total = &summary->totals[at];
    memmove(total + 1, total, (summary->total_count++ - at) * sizeof *total);
    *total = (struct summary_total){
        .month = row->month, .energy_unit = row->energy_unit, .complete = true, .amounts = {NAN, NAN, NAN}};
    return total;
}

bool summary_mixes_months(const struct summary *summary)
{
    return summary->total_count > 0 &&
           summary->totals[0].month != summary->totals[summary->total_count - 1].month;
}

static void add_row(struct summary *summary, const struct summary_row *row)
{
    struct summary_total *total = total_for(summary, row);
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

static struct summary_row row_for(struct summary *summary, const struct device_config *device,
                                  const struct statement *statement)
{
    const struct statement_request *request = &statement->request;
    return (struct summary_row){.device = device,
                                .system =
                                    request->system ? arena_string(&summary->arena, request->system) : NULL,
                                .zone = device->meter.zone,
                                .span = {statement->total.start, statement->total.end},
                                .month = request->period == STATEMENT_MONTH ? request->first : TIME_UNKNOWN,
                                .energy_unit = device->heat.statement.energy_unit,
                                .total = statement_unknown_figures()};
}

static void take_figures(struct summary *summary, const struct statement *statement, struct summary_row *row)
{
    row->zone = statement->request.device->meter.zone;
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

struct device_turn {
    struct summary *summary;
    const struct device_config *device;
    const struct statement_taker *taker;
};

static void add_system(void *context, struct statement *statement, const struct error *failure)
{
    const struct device_turn *step = context;
    struct summary_row row = row_for(step->summary, step->device, statement);
    struct error error;
    if (!failure && step->taker && step->taker->take(step->taker->context, statement, &error) != STATUS_OK)
        failure = &error;
    if (failure)
        take_failure(step->summary, failure, statement->lacks_data, &row);
    else
        take_figures(step->summary, statement, &row);
    add_row(step->summary, &row);
}

bool summary_step(struct summary *summary, const struct statement_taker *taker)
{
    struct statement_request request = summary->request.each;
    request.device = next_device(summary);
    if (!request.device)
        return false;
    summary->next_place++;
    request.id = request.device->id;
    /* Statements that are filed together are of one date, also that of a site whose records stop earlier. */
    request.period = request.period == STATEMENT_LAST_MONTH ? STATEMENT_ENDED_MONTH : request.period;
    const size_t earlier_rows = summary->count;
    statement_make_each(summary->records, &request, add_system,
                        &(struct device_turn){summary, request.device, taker});
    summary->left_out += summary->count == earlier_rows;
    return true;
}

void summary_free(struct summary *summary)
{
    held_records_close(summary->records);
    field_memo_free(summary->request.each.memo);
    free(summary->rows);
    free(summary->totals);
    arena_free(&summary->arena);
    *summary = (struct summary){0};
}
