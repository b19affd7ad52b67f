/* Finds where a meter's billing days and months begin. */
#include "heat2mqtt/report/billing.h"

#include "heat2mqtt/model/rules.h"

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

static int64_t midnight_of(int64_t wall)
{
    return wall - wall % SECONDS_PER_DAY;
}

int64_t month_of(int64_t wall)
{
    return midnight_of(wall) - (date_from_wall(wall).day - 1) * SECONDS_PER_DAY;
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
static int64_t rounded(int64_t time)
{
    return (time + QUARTER_HOUR / 2) / QUARTER_HOUR * QUARTER_HOUR;
}

/* The wall time of one of a record's bounds. */
static int64_t wall_of(const struct past_meter *meter, int64_t bound, int64_t other_bound)
{
    return rounded(zone_to_wall_like(meter->device.meter.zone, bound, other_bound));
}

/* -1 for a setting that is unknown or out of range. */
static int64_t whole_within(const struct value *setting, int64_t least, int64_t most)
{
    const double number = value_number(setting);
    return number >= (double)least && number <= (double)most ? (int64_t)number : -1;
}

/* A meter names either the hour at which a day begins, or the day's last hour. */
static int64_t hour_in_settings(const struct past_meter *meter)
{
    const int64_t first = whole_within(value_member(meter->settings, "billing_hour"), 0, 23);
    const int64_t last = whole_within(values_find(&meter->held.facts, BILLING_LAST_HOUR), 0, 23);
    return first >= 0 ? first : last >= 0 ? (last + 1) % 24 : 0;
}

/* The first record that ends at `wall` or later. */
static bool first_from(const struct billing_calendar *billing, const struct past_meter *meter,
                       const char *archive, int64_t wall, struct bounds *bounds)
{
    return probe_first_ending(billing->records, meter, archive, utc_of(meter, wall) - QUARTER_HOUR / 2,
                              wall + FURTHEST_RECORD, bounds);
}

/* How long after its midnight the billing day of this date begins. */
static int64_t billing_time(const struct billing_calendar *billing, int64_t day)
{
    const struct past_meter *meter = meter_before(billing, day);
    const char *daily = meter->device.meter.model->heat->daily;
    struct bounds bounds;
    if (first_from(billing, meter, daily, day, &bounds) ||
        probe_newest(billing->records, meter, daily, &bounds))
        return wall_of(meter, bounds.end, bounds.start) % SECONDS_PER_DAY;
    return hour_in_settings(meter) * SECONDS_PER_HOUR;
}

static int64_t start_of_day(const struct billing_calendar *billing, int64_t day)
{
    return utc_of(meter_before(billing, day), day + billing_time(billing, day));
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

/* In a month that is too short, its last day. */
static int64_t on_day(int64_t month, int64_t day)
{
    const int64_t wanted = month + (day - 1) * SECONDS_PER_DAY;
    const int64_t last = wall_add_months(month, 1) - SECONDS_PER_DAY;
    return wanted < last ? wanted : last;
}

/* On which day of each calendar month a meter closes its month. */
struct closing_rule {
    int64_t day; /* -1 when unknown */
    /* It is the date of the old month's last hour, and not of the new one's first. The two differ only where
     * days begin at midnight. */
    bool is_last_day;
};

static struct closing_rule rule_in_settings(const struct past_meter *meter)
{
    const int64_t first = whole_within(value_member(meter->settings, "billing_day"), 1, 31);
    const int64_t last = whole_within(values_find(&meter->held.facts, BILLING_LAST_DAY), 1, 31);
    return first > 0 ? (struct closing_rule){first, false} : (struct closing_rule){last, true};
}

/* A month that was closed on 28 February may have been set to any later day. The settings tell which if they
 * fit the record, and otherwise its start does. */
static struct closing_rule rule_in_record(const struct past_meter *meter, const struct bounds *bounds)
{
    const struct model *model = meter->device.meter.model;
    const struct closing_rule set = rule_in_settings(meter);
    const bool is_last_day = heat_archive(model, model->heat->monthly)->stamp == STAMP_LAST_HOUR;
    const int64_t start = wall_of(meter, bounds->start, bounds->end);
    const int64_t end = wall_of(meter, bounds->end, bounds->start);
    if (set.day > 0 && on_day(month_of(end - set.is_last_day), set.day) == midnight_of(end - set.is_last_day))
        return set;
    const int64_t day = date_from_wall(end - is_last_day).day;
    const int64_t day_before = date_from_wall(start - is_last_day).day;
    const bool may_be_cut = date_from_wall(end - is_last_day + SECONDS_PER_DAY).day == 1;
    return (struct closing_rule){may_be_cut && day_before > day ? day_before : day, is_last_day};
}

/* The date on which a billing month begins by the rule's day of this calendar month. */
static int64_t day_by_rule(const struct billing_calendar *billing, struct closing_rule rule, int64_t month)
{
    const int64_t day = on_day(month, rule.day), next = day + SECONDS_PER_DAY;
    return rule.is_last_day && billing_time(billing, next) == 0 ? next : day;
}

static int64_t middle_of(int64_t month)
{
    return month + MIDDLE_DAY * SECONDS_PER_DAY;
}

static int64_t closing_by_rule(const struct billing_calendar *billing, struct closing_rule rule,
                               int64_t month)
{
    const int64_t own = day_by_rule(billing, rule, month), next_month = wall_add_months(month, 1);
    if (own >= middle_of(month))
        return own;
    const int64_t next = day_by_rule(billing, rule, next_month);
    return next < middle_of(next_month) ? next : middle_of(next_month) - SECONDS_PER_DAY;
}

/* The day on which this month ends and the next begins: after its own 15th, and not after the next one's. The
 * monthly record that closed it knows best, and then a later one; the setting may have changed since. */
static int64_t closing_day(const struct billing_calendar *billing, int64_t month)
{
    const struct past_meter *meter = meter_before(billing, middle_of(month));
    const char *monthly = meter->device.meter.model->heat->monthly;
    const struct closing_rule set = rule_in_settings(meter);
    struct bounds bounds;
    const bool has_later = first_from(billing, meter, monthly, middle_of(month), &bounds);
    if (!has_later && set.day > 0)
        return closing_by_rule(billing, set, month);
    if (!has_later && !probe_newest(billing->records, meter, monthly, &bounds))
        return wall_add_months(month, 1);
    if (bounds.is_damaged)
        refuse_damaged_month(billing, meter, &bounds);
    const int64_t recorded = midnight_of(wall_of(meter, bounds.end, bounds.start));
    const bool is_own = recorded >= middle_of(month) && recorded < middle_of(wall_add_months(month, 1));
    return is_own ? recorded : closing_by_rule(billing, rule_in_record(meter, &bounds), month);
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

int64_t billing_month_ended(const struct billing_calendar *billing, int64_t utc)
{
    int64_t month = month_of(zone_to_wall(term_at(&billing->terms, utc)->meter->device.meter.zone, utc));
    while (billing_month(billing, month).end > utc)
        month = wall_add_months(month, -1);
    return month;
}

bool billing_last_month(const struct billing_calendar *billing, int64_t *month)
{
    size_t index = billing->terms.count;
    int64_t end = 0;
    while (index > 0 && !reached_in(billing, &billing->terms.items[index - 1], &end))
        index--;
    if (index == 0)
        return false;
    *month = billing_month_ended(billing, end + QUARTER_HOUR);
    return true;
}

bool billing_awaits_settings(const struct device_past *past)
{
    const struct past_meter *meter = past_present(past);
    const struct model *model = meter->device.meter.model;
    const struct archive *monthly = heat_archive(model, model->heat->monthly);
    struct bounds newest;
    return monthly && monthly->rule && monthly->rule->last_day &&
           !values_find(&meter->held.facts, BILLING_LAST_DAY) &&
           !probe_newest(past->records, meter, monthly->name, &newest);
}
