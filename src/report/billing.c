/* Finds where a meter's billing days and months begin. */
#include "heat2mqtt/report/billing.h"

#include "sample.h"

#include <stdlib.h>
#include <string.h>

#define QUARTER_HOUR 900
#define MIDDLE_DAY 15
#define FURTHEST_RECORD (400 * SECONDS_PER_DAY) /* a later stamp is more likely a wrong clock's */
#define LONGEST_MONTH (62 * SECONDS_PER_DAY)    /* a change of the billing day joins two */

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

/* Some meters stamp a record a few seconds off the hour. */
static int64_t rounded_wall(const struct billing *billing, int64_t utc)
{
    return (zone_to_wall(billing->device->meter.zone, utc) + QUARTER_HOUR / 2) / QUARTER_HOUR * QUARTER_HOUR;
}

static int64_t setting_within(const struct billing *billing, const char *name, int64_t least, int64_t most)
{
    const double number = setting_number(billing->settings, name, 0, 0);
    return number >= (double)least && number <= (double)most ? (int64_t)number : -1;
}

struct end_search {
    const struct billing *billing;
    int64_t wall, end;
};

static bool take_end(void *context, const struct held_record *record)
{
    struct end_search *search = context;
    int64_t start = 0, end = 0;
    if (record_times(record->payload, &start, &end) && rounded_wall(search->billing, end) >= search->wall)
        search->end = end;
    return search->end == 0;
}

/* The end of the first record that ends at `wall` or later, or 0. Its stamp may be `reach` earlier. */
static int64_t first_end_from(const struct billing *billing, const char *archive, int64_t wall, int64_t reach)
{
    struct end_search search = {billing, wall, 0};
    struct error error;
    if (archive)
        held_records_each(billing->records, billing->device->id, archive, wall - reach,
                          wall + FURTHEST_RECORD, take_end, &search, &error);
    return search.end;
}

/* Seconds after midnight at which the days from `day` on begin. */
static int64_t time_of_day(const struct billing *billing, int64_t day)
{
    const char *daily = billing->device->meter.model->heat->daily;
    int64_t end = first_end_from(billing, daily, day, 3 * SECONDS_PER_DAY);
    if (end != 0 || series_newest_end(billing->records, billing->device, daily, &end))
        return rounded_wall(billing, end) % SECONDS_PER_DAY;
    const int64_t hour = setting_within(billing, "billing_hour", 0, 23);
    return hour < 0 ? 0 : hour * SECONDS_PER_HOUR;
}

struct span billing_days(const struct billing *billing, int64_t first_day, int64_t last_day)
{
    const struct zone *zone = billing->device->meter.zone;
    const int64_t next_day = last_day + SECONDS_PER_DAY;
    return (struct span){zone_to_utc(zone, first_day + time_of_day(billing, first_day), TIME_UNKNOWN),
                         zone_to_utc(zone, next_day + time_of_day(billing, next_day), TIME_UNKNOWN)};
}

/* The monthly record that closed this month knows best, and then the next one; the setting may have changed
 * since. */
static int64_t day_of_month(const struct billing *billing, int64_t month)
{
    const char *monthly = billing->device->meter.model->heat->monthly;
    const int64_t middle = month + MIDDLE_DAY * SECONDS_PER_DAY;
    const int64_t set = setting_within(billing, "billing_day", 1, 31);
    int64_t end = first_end_from(billing, monthly, middle, LONGEST_MONTH);
    if (end == 0 && (set > 0 || !series_newest_end(billing->records, billing->device, monthly, &end)))
        return set > 0 ? set : 1;
    const int64_t wall = rounded_wall(billing, end);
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
static int64_t closing_day(const struct billing *billing, int64_t month)
{
    const int64_t day = day_of_month(billing, month);
    return on_day(day > MIDDLE_DAY ? month : wall_add_months(month, 1), day);
}

/* A month begins where the one before ended, so a change of the billing day bills no day twice or never. */
struct span billing_month(const struct billing *billing, int64_t month)
{
    return billing_days(billing, closing_day(billing, wall_add_months(month, -1)),
                        closing_day(billing, month) - SECONDS_PER_DAY);
}

bool billing_last_month(const struct billing *billing, int64_t *month)
{
    const struct heat_map *map = billing->device->meter.model->heat;
    int64_t end = 0;
    if (!series_newest_end(billing->records, billing->device, map->daily, &end) &&
        !series_newest_end(billing->records, billing->device, map->hourly, &end))
        return false;
    *month = month_of(rounded_wall(billing, end));
    while (billing_month(billing, *month).end > end + QUARTER_HOUR)
        *month = wall_add_months(*month, -1);
    return true;
}
