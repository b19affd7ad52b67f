/* Lays out the rows of hours or days, and puts one meter's records into them. */
#include "part.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define EXPLAINED (MARK_MISSING | MARK_NO_OPENING | MARK_UNIT_CHANGED | MARK_RESET)

static int64_t date_of(const struct zone *zone, int64_t utc)
{
    return (zone_to_wall(zone, utc) + STAMP_TOLERANCE) / SECONDS_PER_DAY;
}

/* Days follow the wall clock, so one may have 23 or 25 hours. The last may end at another billing hour. */
void series_lay_rows(const struct series_request *request, struct series *series)
{
    const struct zone *zone = request->zone;
    const int64_t step = request->hourly ? SECONDS_PER_HOUR : SECONDS_PER_DAY;
    const int64_t first_wall = zone_to_wall_like(zone, request->start, request->end);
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

static int64_t time_of_day(const struct zone *zone, int64_t utc)
{
    return zone_to_wall(zone, utc) % SECONDS_PER_DAY;
}

/* By how much the end's time of day is later than the start's. A change of the zone's offset is no shift. */
static int64_t shift_between(const struct zone *zone, int64_t start, int64_t end)
{
    return zone_to_wall_like(zone, end, start) % SECONDS_PER_DAY -
           zone_to_wall_like(zone, start, end) % SECONDS_PER_DAY;
}

/* When the billing hour goes from 10 to 0, one record may run from 10:00 to the midnight after next. Its two
 * dates get one row. */
static void join_long_day(const struct part *part, const struct sample_list *days)
{
    struct series *series = part->series;
    const struct zone *zone = part->request->zone;
    for (size_t i = 0; i + 1 < series->count; i++) {
        struct interval *row = &series->rows[i];
        const struct sample *day = samples_ending_at(days, row[1].end);
        if (!day || llabs(day->interval.start - row->start) > STAMP_TOLERANCE ||
            !part_holds(part, row->start, row[1].end) || shift_between(zone, row->start, row[1].end) >= 0)
            continue;
        row->end = row[1].end;
        memmove(row + 1, row + 2, (--series->count - i - 1) * sizeof *row);
    }
}

/* The first full hour of the date of `bound` at which a record starts or ends; `bound` itself where a record
 * does so there, or none does on that date. */
static int64_t bound_by_records(const struct zone *zone, const struct sample_list *days, int64_t bound)
{
    const int64_t date = date_of(zone, bound);
    int64_t first = INT64_MAX;
    for (size_t i = 0; i < 2 * days->count; i++) {
        const struct interval *day = &days->items[i / 2].interval;
        const int64_t utc = i % 2 ? day->end : day->start;
        if (llabs(utc - bound) <= STAMP_TOLERANCE)
            return bound;
        if (utc >= first || llabs(utc - bound) > SECONDS_PER_DAY || date_of(zone, utc) != date)
            continue;
        const int64_t past_hour =
            time_of_day(zone, utc + STAMP_TOLERANCE) % SECONDS_PER_HOUR - STAMP_TOLERANCE;
        if (past_hour <= STAMP_TOLERANCE)
            first = utc - past_hour;
    }
    return first == INT64_MAX ? bound : first;
}

/* A billing hour that came and went within the period shows at neither of its ends, only in the records. */
static void follow_passing_hours(const struct part *part, const struct sample_list *days)
{
    for (size_t i = 0; i + 1 < part->series->count; i++) {
        struct interval *row = &part->series->rows[i];
        if (part_holds(part, row[0].start, row[1].end))
            row[0].end = row[1].start = bound_by_records(part->request->zone, days, row->end);
    }
}

/* From the first date on which a record ends at the period's last hour, and none at its first. */
void rows_follow_billing_hour(const struct part *part, const struct sample_list *days)
{
    const struct series_request *request = part->request;
    const struct zone *zone = request->zone;
    const int64_t shift = shift_between(zone, request->start, request->end);
    bool has_changed = false;
    for (size_t i = 0; shift != 0 && i + 1 < part->series->count; i++) {
        struct interval *row = &part->series->rows[i];
        const int64_t moved = zone_to_utc(zone, zone_to_wall(zone, row->end) + shift, TIME_UNKNOWN);
        if (row->end <= part->start + STAMP_TOLERANCE || shift_between(zone, row->end, request->end) == 0)
            continue;
        has_changed = has_changed || (samples_ending_at(days, moved) && !samples_ending_at(days, row->end));
        row[0].end = row[1].start = has_changed ? moved : row->end;
    }
    follow_passing_hours(part, days);
    join_long_day(part, days);
}

void rows_mark_new_hours(const struct series_request *request, struct series *series)
{
    for (struct interval *day = series->rows; !request->hourly && day < series->rows + series->count; day++) {
        if (shift_between(request->zone, day->start, day->end) != 0)
            day->marks |= MARK_SHIFTED;
    }
}

static int64_t middle_of(int64_t start, int64_t end)
{
    return start + (end - start) / 2;
}

static int64_t middle_at(const struct sample_list *list, size_t index)
{
    return middle_of(list->items[index].interval.start, list->items[index].interval.end);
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

static void set_row(struct interval *row, struct interval content)
{
    content.start = row->start;
    content.end = row->end;
    *row = content;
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
    set_row(row, whole);
    row->marks |= is_shifted ? MARK_SHIFTED : 0;
}

static void mark_absent_values(struct interval *row, const bool has[QUANTITIES])
{
    for (size_t i = ENERGY; i <= RETURN_MASS; i++) {
        if ((i == ENERGY || has[i]) && isnan(row->values[i]) && !(row->marks & EXPLAINED))
            row->marks |= MARK_NO_VALUE;
    }
}

static void note_quantities(struct series *series, const struct sample_list *list)
{
    for (size_t i = 0; i < QUANTITIES; i++)
        series->has[i] |= list->has[i];
}

static size_t fill_rows(const struct part *part, const struct sample_list *list)
{
    struct series *series = part->series;
    size_t next = 0, filled = 0;
    for (struct interval *row = series->rows; row < series->rows + series->count; row++) {
        while (next < list->count && middle_at(list, next) < row->start)
            next++;
        const size_t first = next;
        while (next < list->count && middle_at(list, next) < row->end)
            next++;
        if (next == first || !part_holds(part, row->start, row->end))
            continue;
        fill_row(row, &list->items[first], next - first);
        mark_absent_values(row, list->has);
        filled++;
    }
    if (filled > 0)
        note_quantities(series, list);
    series->filled += filled;
    return filled;
}

size_t rows_fill(const struct part *part, const struct sample_list *list)
{
    struct sample_list bridged;
    const size_t filled = fill_rows(part, outages_bridge(part, list, &bridged) ? &bridged : list);
    samples_free(&bridged);
    return filled;
}

void rows_add_known_hours(const struct part *part, struct interval *row)
{
    struct sample_list hours;
    part_read(part, heat_archive(part->model, part->model->heat->hourly), row->start, row->end, &hours);
    struct interval *known = memory_zeroed(hours.count + 1, sizeof *known);
    size_t count = 0;
    const bool was_empty = row->marks & MARK_MISSING;
    if (!was_empty)
        known[count++] = *row;
    for (size_t i = 0; i < hours.count; i++) {
        const struct interval *hour = &hours.items[i].interval;
        if (part_holds(part, hour->start, hour->end) && middle_at(&hours, i) >= row->start &&
            middle_at(&hours, i) < row->end && !isnan(hour->values[ENERGY]))
            known[count++] = *hour;
    }
    if (count > 0) {
        set_row(row, interval_sum(known, count));
        note_quantities(part->series, &hours);
        part->series->filled += was_empty;
    }
    rows_mark_damage(part, &hours, false);
    free(known);
    samples_free(&hours);
}

/* NULL for a time outside the period. */
static struct interval *row_at(const struct series *series, int64_t utc)
{
    size_t low = 0, high = series->count;
    while (low < high) {
        const size_t middle = (low + high) / 2;
        if (series->rows[middle].end <= utc)
            low = middle + 1;
        else
            high = middle;
    }
    return low < series->count && series->rows[low].start <= utc ? &series->rows[low] : NULL;
}

static void name_damage(struct series *series, const struct archive *archive, int64_t utc)
{
    for (size_t i = 0; i < series->damaged_count; i++) {
        if (series->damaged[i].utc == utc && series->damaged[i].archive == archive->name)
            return;
    }
    if (series->damaged_count < SERIES_MAX_DAMAGED)
        series->damaged[series->damaged_count++] = (struct series_damage){archive->name, utc};
}

void rows_mark_damage(const struct part *part, const struct sample_list *list, bool is_needed)
{
    for (size_t i = 0; i < list->damaged_count; i++) {
        const struct bounds *bounds = &list->damaged[i].bounds;
        /* The record before the period holds its opening counters. */
        const bool opens = llabs(bounds->end - part->start) <= STAMP_TOLERANCE;
        struct interval *row =
            row_at(part->series, opens ? part->start : middle_of(bounds->start, bounds->end));
        if (!row || !(opens || part_holds(part, bounds->start, bounds->end)))
            continue;
        row->marks |= MARK_DAMAGED | (is_needed && !opens ? MARK_MISSING : 0);
        name_damage(part->series, list->archive, list->damaged[i].utc);
    }
}

struct rival {
    const struct part *part;
    const struct past_meter *meter;
    const struct archive *archive;
};

static bool mark_rival(void *context, const struct held_record *record)
{
    const struct rival *rival = context;
    struct series *series = rival->part->series;
    struct bounds bounds;
    struct interval *row = record_bounds(rival->meter, rival->archive, record, &bounds)
                               ? row_at(series, middle_of(bounds.start, bounds.end))
                               : NULL;
    if (row && part_holds(rival->part, row->start, row->end)) {
        row->marks |= MARK_OTHER_METER;
        series->rival = rival->meter->serial;
    }
    return true;
}

void rows_mark_rivals(const struct part *part)
{
    const struct device_past *past = part->request->past;
    for (size_t i = part->term->first_rival; i < part->term->end_rival; i++) {
        const struct past_meter *meter = past->stays[i].meter;
        const struct model *model = meter->device.meter.model;
        const struct archive *daily = part->request->hourly ? NULL : heat_archive(model, model->heat->daily);
        struct rival rival = {part, meter, daily ? daily : heat_archive(model, model->heat->hourly)};
        if (rival.archive && meter->id != part->term->meter->id)
            held_records_each(
                past->records,
                range_of(meter, rival.archive, part->start - SECONDS_PER_DAY, part->end + SECONDS_PER_DAY),
                mark_rival, &rival);
    }
}
