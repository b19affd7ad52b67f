/* Finds where a meter's billing days and months begin. */
#include "heat2mqtt/report/billing.h"

#include "sample.h"

#include <stdlib.h>
#include <string.h>

#define QUARTER_HOUR 900
#define MIDDLE_DAY 15
#define FURTHEST_RECORD (400 * SECONDS_PER_DAY) /* a later stamp is more likely a wrong clock's */

/* `shape` has a 9 for each digit. */
static bool has_shape(const char *text, const char *shape)
{
    for (; *shape; text++, shape++) {
        if (*shape == '9' ? *text < '0' || *text > '9' : *text != *shape)
            return false;
    }
    return *text == '\0';
}

static bool make_day(const char *year, const char *month, const char *day, int64_t *wall)
{
    const struct date date = {.year = (int)strtol(year, NULL, 10),
                              .month = (int)strtol(month, NULL, 10),
                              .day = (int)strtol(day, NULL, 10)};
    return date.year > 1970 && date.year < 2200 && date_to_wall(&date, wall);
}

bool day_parse(const char *text, int64_t *day)
{
    if (has_shape(text, "9999-99-99"))
        return make_day(text, text + 5, text + 8, day);
    return has_shape(text, "99.99.9999") && make_day(text + 6, text + 3, text, day);
}

bool month_parse(const char *text, int64_t *month)
{
    if (has_shape(text, "9999-99"))
        return make_day(text, text + 5, "1", month);
    return has_shape(text, "99.9999") && make_day(text + 3, text, "1", month);
}

int64_t month_of(int64_t wall)
{
    return wall - wall % SECONDS_PER_DAY - (date_from_wall(wall).day - 1) * SECONDS_PER_DAY;
}

struct billing_calendar billing_open(const struct device_past *past)
{
    return (struct billing_calendar){past->records, past_terms(past, INT64_MAX)};
}

void billing_close(struct billing_calendar *billing)
{
    free(billing->terms.items);
    billing->terms.items = NULL;
}

static int64_t utc_of(const struct past_meter *meter, int64_t wall)
{
    return zone_to_utc(meter->device.meter.zone, wall, TIME_UNKNOWN);
}

/* The meter that was in place just before this wall time. */
static const struct past_meter *meter_before(const struct billing_calendar *billing, int64_t wall)
{
    const struct term *term = &billing->terms.items[billing->terms.count - 1];
    while (term > billing->terms.items && utc_of(term[-1].meter, wall) <= term->from + STAMP_TOLERANCE)
        term--;
    return term->meter;
}

/* Some meters stamp a record a few seconds off the hour. */
static int64_t rounded_wall(const struct past_meter *meter, int64_t utc)
{
    return (zone_to_wall(meter->device.meter.zone, utc) + QUARTER_HOUR / 2) / QUARTER_HOUR * QUARTER_HOUR;
}

static int64_t setting_within(const struct past_meter *meter, const char *name, int64_t least, int64_t most)
{
    const double number = setting_number(meter->settings, name, 0, 0);
    return number >= (double)least && number <= (double)most ? (int64_t)number : -1;
}

/* The first record that ends at `wall` or later. */
static bool first_from(const struct billing_calendar *billing, const struct past_meter *meter,
                       const char *archive, int64_t wall, struct bounds *bounds)
{
    return probe_first_ending(billing->records, meter, archive, utc_of(meter, wall) - QUARTER_HOUR / 2,
                              wall + FURTHEST_RECORD, bounds);
}

/* When the billing day of this date begins. */
static int64_t start_of_day(const struct billing_calendar *billing, int64_t day)
{
    const struct past_meter *meter = meter_before(billing, day);
    const char *daily = meter->device.meter.model->heat->daily;
    struct bounds bounds;
    if (first_from(billing, meter, daily, day, &bounds) ||
        probe_newest(billing->records, meter, daily, &bounds))
        return utc_of(meter, day + rounded_wall(meter, bounds.end) % SECONDS_PER_DAY);
    const int64_t hour = setting_within(meter, "billing_hour", 0, 23);
    return utc_of(meter, day + (hour < 0 ? 0 : hour * SECONDS_PER_HOUR));
}

struct time_span billing_days(const struct billing_calendar *billing, int64_t first_day, int64_t last_day)
{
    return (struct time_span){start_of_day(billing, first_day),
                              start_of_day(billing, last_day + SECONDS_PER_DAY)};
}

/* Any other day might be the wrong one, and the statement would still look complete. */
static void refuse_damaged_month(const struct billing_calendar *billing, const struct past_meter *meter,
                                 const struct bounds *bounds)
{
    char times[2][TIME_TEXT_SIZE];
    struct error error;
    error_set(
        &error, STATUS_FAILED,
        "%s: the record of archive \"%s\" from %s to %s is damaged in the store, so the month's bounds are "
        "not known; a running gateway fetches it again, and so does `heat2mqtt reread %s %s`; --from and "
        "--to need no monthly record",
        meter->device.id, meter->device.meter.model->heat->monthly,
        time_format(meter->device.meter.zone, bounds->start, times[0]),
        time_format(meter->device.meter.zone, bounds->end, times[1]), meter->device.id,
        meter->device.meter.model->heat->monthly);
    held_records_fail(billing->records, &error);
}

/* The monthly record that closed this month knows best, and then the next one; the setting may have changed
 * since. */
static int64_t day_of_month(const struct billing_calendar *billing, int64_t month)
{
    const int64_t middle = month + MIDDLE_DAY * SECONDS_PER_DAY;
    const struct past_meter *meter = meter_before(billing, middle);
    const char *monthly = meter->device.meter.model->heat->monthly;
    const int64_t set = setting_within(meter, "billing_day", 1, 31);
    struct bounds bounds;
    if (!first_from(billing, meter, monthly, middle, &bounds) &&
        (set > 0 || !probe_newest(billing->records, meter, monthly, &bounds)))
        return set > 0 ? set : 1;
    if (bounds.is_damaged)
        refuse_damaged_month(billing, meter, &bounds);
    const int64_t wall = rounded_wall(meter, bounds.end);
    const int64_t day = date_from_wall(wall).day;
    const bool is_last_day = month_of(wall + SECONDS_PER_DAY) != month_of(wall);
    return is_last_day && set > day ? set : day;
}

/* In a month that is too short, its last day. */
static int64_t on_day(int64_t month, int64_t day)
{
    const int64_t wanted = month + (day - 1) * SECONDS_PER_DAY;
    const int64_t last = wall_add_months(month, 1) - SECONDS_PER_DAY;
    return wanted < last ? wanted : last;
}

/* The day on which this month ends and the next begins: after its own 15th, and not after the next one's. */
static int64_t closing_day(const struct billing_calendar *billing, int64_t month)
{
    const int64_t day = day_of_month(billing, month);
    return on_day(day > MIDDLE_DAY ? month : wall_add_months(month, 1), day);
}

/* A month begins where the one before ended, so a change of the billing day bills no day twice or never. */
struct time_span billing_month(const struct billing_calendar *billing, int64_t month)
{
    return billing_days(billing, closing_day(billing, wall_add_months(month, -1)),
                        closing_day(billing, month) - SECONDS_PER_DAY);
}

/* Where the term's records have come to; false while it has none. */
static bool reached_in(const struct billing_calendar *billing, const struct term *term, int64_t *end)
{
    const struct heat_map *map = term->meter->device.meter.model->heat;
    struct bounds bounds;
    if (!probe_newest(billing->records, term->meter, map->daily, &bounds) &&
        !probe_newest(billing->records, term->meter, map->hourly, &bounds))
        return false;
    *end = bounds.end < term->to ? bounds.end : term->to;
    return *end > term->from;
}

bool billing_last_month(const struct billing_calendar *billing, int64_t *month)
{
    size_t index = billing->terms.count;
    int64_t end = 0;
    while (index > 0 && !reached_in(billing, &billing->terms.items[index - 1], &end))
        index--;
    if (index == 0)
        return false;
    *month = month_of(rounded_wall(billing->terms.items[index - 1].meter, end));
    while (billing_month(billing, *month).end > end + QUARTER_HOUR)
        *month = wall_add_months(*month, -1);
    return true;
}
