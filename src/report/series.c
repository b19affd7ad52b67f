/* Lays an archive's records out as rows of hours or days, and finds the running totals at both ends. */
#include "sample.h"

#include "heat2mqtt/util/text.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define BREAKS (MARK_RESET | MARK_METER_REPLACED)
#define EXPLAINED (MARK_MISSING | MARK_NO_OPENING | MARK_UNIT_CHANGED | BREAKS)

static int64_t date_of(const struct zone *zone, int64_t utc)
{
    return (zone_to_wall(zone, utc) + STAMP_TOLERANCE) / SECONDS_PER_DAY;
}

/* Days follow the wall clock, so one may have 23 or 25 hours. The last may end at another billing hour. */
void series_lay_rows(const struct series_request *request, struct series *series)
{
    const struct zone *zone = request->device->meter.zone;
    const int64_t step = request->hourly ? SECONDS_PER_HOUR : SECONDS_PER_DAY;
    const int64_t first_wall = zone_to_wall(zone, request->start);
    const size_t capacity = (size_t)((request->end - request->start) / step) + 2;
    series->rows = memory_zeroed(capacity, sizeof *series->rows);
    for (int64_t start = request->start; start < request->end && series->count < capacity;) {
        const int64_t passed = step * (int64_t)(series->count + 1);
        int64_t end =
            request->hourly ? request->start + passed : zone_to_utc(zone, first_wall + passed, TIME_UNKNOWN);
        if (!request->hourly && date_of(zone, end) >= date_of(zone, request->end))
            end = request->end;
        series->rows[series->count] = interval_empty(start, end);
        series->rows[series->count++].marks = MARK_MISSING;
        start = end;
    }
}

/* The last one written, should several end there. */
static const struct sample *ending_at(const struct sample_list *list, int64_t utc)
{
    for (size_t i = list->count; i-- > 0;) {
        if (llabs(list->items[i].interval.end - utc) <= STAMP_TOLERANCE)
            return &list->items[i];
    }
    return NULL;
}

static int64_t time_of_day(const struct zone *zone, int64_t utc)
{
    return zone_to_wall(zone, utc) % SECONDS_PER_DAY;
}

/* When the billing hour was changed within the period, the rows change with the daily records: from the first
 * date on which a record ends at the period's last hour, and none at its first. */
static void follow_billing_hour(const struct series_request *request, const struct sample_list *list,
                                struct series *series)
{
    const struct zone *zone = request->device->meter.zone;
    const int64_t shift = time_of_day(zone, request->end) - time_of_day(zone, request->start);
    bool has_changed = false;
    for (size_t i = 0; shift != 0 && i + 1 < series->count; i++) {
        struct interval *row = &series->rows[i];
        const int64_t moved = zone_to_utc(zone, zone_to_wall(zone, row->end) + shift, TIME_UNKNOWN);
        has_changed = has_changed || (ending_at(list, moved) && !ending_at(list, row->end));
        row[0].end = row[1].start = has_changed ? moved : row->end;
    }
}

static int64_t middle_of(const struct interval *interval)
{
    return interval->start + (interval->end - interval->start) / 2;
}

/* An amount that one of the parts lacks is unknown for the whole. */
static struct interval merge(const struct sample *samples, size_t count, int64_t *covered)
{
    struct interval *parts = memory_zeroed(count, sizeof *parts);
    int64_t reached = INT64_MIN;
    for (size_t i = 0; i < count; i++) {
        parts[i] = samples[i].interval;
        *covered += parts[i].end - (parts[i].start > reached ? parts[i].start : reached);
        reached = parts[i].end;
    }
    struct interval whole = count == 1 ? parts[0] : interval_sum(parts, count);
    for (size_t i = 0; i < count * AMOUNTS; i++) {
        if (isnan(parts[i / AMOUNTS].values[i % AMOUNTS]))
            whole.values[i % AMOUNTS] = NAN;
    }
    free(parts);
    return whole;
}

static void fill_row(struct interval *row, const struct sample *samples, size_t count)
{
    int64_t covered = 0;
    const struct interval whole = merge(samples, count, &covered);
    const int64_t length = row->end - row->start;
    const bool too_long = samples->interval.end - samples->interval.start > length + length / 10;
    if (too_long || covered < length - (count == 1 ? length / 10 : STAMP_TOLERANCE)) {
        row->marks |= whole.marks | (too_long ? MARK_SHIFTED : 0);
        row->faults = whole.faults;
        return;
    }
    const bool is_shifted =
        llabs(whole.start - row->start) > STAMP_TOLERANCE || llabs(whole.end - row->end) > STAMP_TOLERANCE;
    const int64_t start = row->start, end = row->end;
    *row = whole;
    row->start = start;
    row->end = end;
    row->marks |= is_shifted ? MARK_SHIFTED : 0;
}

static void note_serial(struct series *series, const char *serial)
{
    const size_t count = series->serial_count;
    if (*serial && count < SERIES_MAX_METERS &&
        (count == 0 || strcmp(series->serials[count - 1], serial) != 0))
        text_copy(series->serials[series->serial_count++], SERIAL_TEXT_SIZE, serial);
}

static void mark_absent_values(struct series *series)
{
    for (struct interval *row = series->rows; row < series->rows + series->count; row++) {
        for (size_t i = ENERGY; i <= RETURN_MASS; i++) {
            if ((i == ENERGY || series->has[i]) && isnan(row->values[i]) && !(row->marks & EXPLAINED))
                row->marks |= MARK_NO_VALUE;
        }
    }
}

static void fill_rows(struct series *series, const struct sample_list *list)
{
    size_t next = 0;
    for (struct interval *row = series->rows; row < series->rows + series->count; row++) {
        while (next < list->count && middle_of(&list->items[next].interval) < row->start)
            next++;
        const size_t first = next;
        for (; next < list->count && middle_of(&list->items[next].interval) < row->end; next++)
            note_serial(series, list->serials[list->items[next].meter]);
        if (next > first)
            fill_row(row, &list->items[first], next - first);
        series->filled += next > first;
    }
    memcpy(series->has, list->has, sizeof series->has);
    memcpy(series->fault_fields, list->fault_fields, sizeof series->fault_fields);
    mark_absent_values(series);
}

static void find_totals(const struct series_request *request, const struct sample_list *list,
                        struct series *series)
{
    const struct sample *first = ending_at(list, request->start), *last = ending_at(list, request->end);
    uint32_t marks = 0, fallen = 0;
    int wraps[AMOUNTS] = {0};
    for (const struct sample *sample = first; first && last && sample < last; sample++) {
        marks |= sample[1].interval.marks;
        fallen |= sample[1].fallen;
        for (size_t i = 0; i < NORMAL_TIME; i++)
            wraps[i] += sample[1].wraps[i];
    }
    for (size_t i = 0; i < AMOUNTS; i++) {
        series->opening[i] = first ? amount_tidy(first->counters[i]) : NAN;
        series->closing[i] = last ? amount_tidy(last->counters[i]) : NAN;
        const double range = last ? sample_range(last, request->device->meter.model->heat, i) : 0;
        const double advance = series->closing[i] - series->opening[i] + wraps[i] * range;
        const bool is_broken =
            marks & BREAKS || fallen >> i & 1 || (i == ENERGY && marks & MARK_UNIT_CHANGED);
        series->advance[i] = is_broken ? NAN : amount_tidy(advance);
    }
}

/* What befell the running totals shows in the row where its day ends, though the amounts there stand. */
static void mark_breaks(const struct sample_list *totals, struct series *series)
{
    size_t row = 0;
    for (size_t i = 0; i < totals->count; i++) {
        const struct interval *day = &totals->items[i].interval;
        while (row < series->count && series->rows[row].end < day->end - STAMP_TOLERANCE)
            row++;
        if (row < series->count && series->rows[row].start < day->end - STAMP_TOLERANCE)
            series->rows[row].marks |=
                day->marks & (MARK_RESET | MARK_TIME_RESET | MARK_WRAPPED | MARK_UNIT_CHANGED);
    }
}

static void mark_new_hour(const struct zone *zone, struct interval *day)
{
    if (time_of_day(zone, day->start) != time_of_day(zone, day->end))
        day->marks |= MARK_SHIFTED;
}

static enum status read_linked(struct held_records *records, const struct series_request *request,
                               const struct archive *archive, struct sample_list *list, struct error *error)
{
    const enum status status = samples_read(records, request, archive, list, error);
    samples_link(list, request->device->meter.model->heat);
    return status;
}

static bool has_counters(const struct sample_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        if (!isnan(list->items[i].counters[ENERGY]))
            return true;
    }
    return false;
}

/* Where the running totals are, if not in the rows' own records. Days may be amounts while hours are totals.
 */
static const struct archive *totals_beside(const struct model *model, const struct archive *archive,
                                           const struct sample_list *list)
{
    const struct archive *totals = heat_archive(model, model->heat->totals);
    const struct archive *hourly = heat_archive(model, model->heat->hourly);
    return totals || hourly == archive || list->count == 0 || has_counters(list) ? totals : hourly;
}

static enum status read_rows(struct held_records *records, const struct series_request *request,
                             const struct archive *archive, struct series *series, struct error *error)
{
    struct sample_list list;
    enum status status = read_linked(records, request, archive, &list, error);
    series_lay_rows(request, series);
    if (archive->period == PERIOD_DAY)
        follow_billing_hour(request, &list, series);
    fill_rows(series, &list);
    for (size_t i = 0; !request->hourly && i < series->count; i++)
        mark_new_hour(request->device->meter.zone, &series->rows[i]);
    const struct archive *totals = totals_beside(request->device->meter.model, archive, &list);
    if (totals && status == STATUS_OK) {
        samples_free(&list);
        status = read_linked(records, request, totals, &list, error);
        mark_breaks(&list, series);
    }
    find_totals(request, &list, series);
    samples_free(&list);
    return status;
}

enum status series_read(struct held_records *records, const struct series_request *request,
                        struct series *series, struct error *error)
{
    const struct model *model = request->device->meter.model;
    const struct archive *hourly = heat_archive(model, model->heat->hourly);
    const struct archive *daily = request->hourly ? NULL : heat_archive(model, model->heat->daily);
    *series = (struct series){0};
    if (!daily && !hourly)
        return error_set(error, STATUS_INVALID, "model %s keeps no hourly archive", model->name);
    if (request->end <= request->start ||
        request->end - request->start > SERIES_MAX_DAYS * SECONDS_PER_DAY + SECONDS_PER_HOUR)
        return error_set(error, STATUS_INVALID, "the period must be from 1 to %d days long", SERIES_MAX_DAYS);
    const enum status status = daily ? read_rows(records, request, daily, series, error) : STATUS_OK;
    if (status != STATUS_OK || series->filled > 0 || !hourly)
        return status;
    /* Days are summed from hours only when no day has a record: one statement never mixes two archives. */
    series_free(series);
    *series = (struct series){0};
    return read_rows(records, request, hourly, series, error);
}

void series_free(struct series *series)
{
    free(series->rows);
    series->rows = NULL;
}
