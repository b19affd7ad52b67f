/* The bounds of intervals whose length was changed by a new billing day or hour. */
#include "tiling.h"

#include "heat2mqtt/archive/record.h"

#define LAST_DAY 31
/* Fewer equal steps in a row may be a meter that was switched off now and then. */
#define STEPS_OF_A_PERIOD 3

bool tiling_needs_next(const struct archive *archive)
{
    return archive->stamp == STAMP_START &&
           (archive->period == PERIOD_DAY || archive->period == PERIOD_MONTH);
}

/* That day, cut to the month's length, so many months after `wall` and at its time of day. */
static int64_t on_day(int64_t wall, int months, int day)
{
    const int64_t first = wall - (date_from_wall(wall).day - 1) * SECONDS_PER_DAY;
    const int64_t wanted = wall_add_months(first, months) + (day - 1) * SECONDS_PER_DAY;
    const int64_t last = wall_add_months(first, months + 1) - SECONDS_PER_DAY;
    return wanted < last ? wanted : last;
}

/* A new billing time stretches one interval, but to less than two periods: more is a missing record. */
static bool is_under_two_periods(const struct zone *zone, const struct archive *archive,
                                 struct utc_range span)
{
    if (archive->period == PERIOD_SECONDS)
        return span.to - span.from < 2 * (int64_t)archive->period_seconds;
    /* Months are counted between stamps: one that ends at 24:00 of 28 February does not end in March. */
    const int64_t rest = archive->stamp == STAMP_LAST_HOUR ? archive_stamp_rest(archive) : 0;
    const int64_t from = zone_to_wall(zone, span.from) - rest;
    const int64_t to = zone_to_wall(zone, span.to) - rest;
    return to < (archive->period == PERIOD_DAY ? from + 2 * SECONDS_PER_DAY : wall_add_months(from, 2));
}

static bool is_on_billing_day(int64_t wall, const struct month_closing *billing)
{
    return on_day(wall, 0, billing->day) == wall;
}

/* The newest record was closed at the last billing day that has passed, be it the old one or the new. */
static int64_t month_end(int64_t start, const struct month_closing *billing)
{
    const int64_t usual = wall_add_months(start, 1);
    if (billing->day == 0)
        return usual;
    if (is_on_billing_day(start, billing))
        return on_day(start, 1, billing->day);
    int64_t end = usual <= billing->now ? usual : start;
    for (int months = 0; months <= 2; months++) {
        const int64_t day = on_day(start, months, billing->day);
        if (day > end && day <= billing->now && day < wall_add_months(start, 2))
            end = day;
    }
    return end > start ? end : usual;
}

static bool is_line_failure(enum status status)
{
    return status == STATUS_TIMEOUT || status == STATUS_LINE_DOWN || status == STATUS_CANCELLED;
}

enum status tiling_read_billing(struct meter *meter, const struct archive *archive, int64_t newest,
                                struct month_closing *billing, struct error *error)
{
    *billing = (struct month_closing){.now = TIME_UNKNOWN};
    const struct point *point = points_find(&meter->model->points, "billing_day");
    if (!point || archive->period != PERIOD_MONTH || archive->stamp != STAMP_START)
        return STATUS_OK;
    int64_t day = 0;
    if (is_line_failure(meter_read_point(meter, point, NULL, error)))
        return error->status;
    if (meter_code(meter, "billing_day", &day) && day >= 1 && day <= LAST_DAY)
        billing->day = (int)day;
    if (billing->day == 0 || newest == TIME_UNKNOWN || is_on_billing_day(newest, billing) ||
        !meter->driver->read_clock)
        return STATUS_OK;
    int64_t now = 0;
    const enum status status = meter->driver->read_clock(meter, &now, error);
    billing->now = status == STATUS_OK ? now : TIME_UNKNOWN;
    return is_line_failure(status) ? status : STATUS_OK;
}

void tiling_find_periods(const int64_t *walls, size_t count, uint32_t *periods)
{
    for (size_t i = 0; i < count; i++)
        periods[i] = 0;
    for (size_t first = 0, last = 1; last < count; first = last++) {
        const int64_t step = walls[last] - walls[first];
        while (last + 1 < count && walls[last + 1] - walls[last] == step)
            last++;
        if (last - first < STEPS_OF_A_PERIOD || step <= 0 || step > SECONDS_PER_DAY)
            continue;
        /* The record that opens the run may be the last of the period before. */
        for (size_t i = first + (periods[first] > 0); i <= last; i++)
            periods[i] = (uint32_t)step;
    }
}

static int64_t true_end(const struct zone *zone, const struct archive *archive, struct utc_range usual,
                        const struct neighbours *neighbours)
{
    if (!tiling_needs_next(archive))
        return usual.to;
    if (neighbours->next_wall != TIME_UNKNOWN) {
        const struct utc_range span = {usual.from, zone_to_utc(zone, neighbours->next_wall, TIME_UNKNOWN)};
        if (span.to > span.from && is_under_two_periods(zone, archive, span))
            return span.to;
    }
    if (archive->period != PERIOD_MONTH)
        return usual.to;
    return zone_to_utc(zone, month_end(zone_to_wall(zone, usual.from), &neighbours->billing), TIME_UNKNOWN);
}

static int64_t true_start(const struct zone *zone, const struct archive *archive, struct utc_range usual,
                          const struct neighbours *neighbours)
{
    const struct utc_range span = {neighbours->previous_end, usual.to};
    if (span.from == TIME_UNKNOWN || span.from >= span.to)
        return usual.from;
    /* What looks like one long day may be a whole day and a short one, of which the meter gives only one. */
    const int64_t counted = neighbours->counted_seconds;
    if (counted > 0 && span.from < usual.from && is_under_two_periods(zone, archive, span) &&
        (counted == usual.to - usual.from || counted == usual.from - span.from))
        return usual.to - counted;
    const bool fits = span.from >= usual.from ||
                      (neighbours->follows_directly && is_under_two_periods(zone, archive, span));
    return fits ? span.from : usual.from;
}

int64_t tiling_shift(const struct zone *zone, const struct archive *archive, int64_t utc,
                     const struct neighbours *neighbours)
{
    if (archive->period == PERIOD_NONE)
        return 0;
    struct archive then = *archive;
    if (neighbours->period > 0)
        then.period_seconds = neighbours->period;
    const struct utc_range present = tiling_interval(zone, archive, utc, 0);
    const struct utc_range usual = tiling_interval(zone, &then, utc, 0);
    return archive->stamp == STAMP_START ? true_end(zone, &then, usual, neighbours) - present.to
                                         : true_start(zone, &then, usual, neighbours) - present.from;
}

struct utc_range tiling_interval(const struct zone *zone, const struct archive *archive, int64_t utc,
                                 int64_t shift)
{
    struct utc_range span;
    record_interval(zone, archive, utc, &span.from, &span.to);
    *(archive->stamp == STAMP_START ? &span.to : &span.from) += shift;
    return span;
}

bool tiling_is_hole(const struct archive *archive, struct utc_range between)
{
    return archive->period != PERIOD_NONE && between.from != TIME_UNKNOWN && between.to > between.from;
}
