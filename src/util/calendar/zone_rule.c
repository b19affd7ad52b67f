/* Turns a POSIX rule for a zone, such as "CET-1CEST,M3.5.0,M10.5.0/3", into its changes of offset. */
#include "offsets.h"

#include "heat2mqtt/util/calendar.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define LAST_YEAR 2141
#define MAX_HOURS 167
#define LAST_WEEK 5
/* What the C library assumes of a rule that names summer time and no dates. */
#define USUAL_DATES ",M3.2.0,M11.1.0"

/* When the clocks change in each year, by the clocks as they stand before the change. */
struct changeover {
    char form; /* 'M': a weekday of a month; 'J': a day from 1, never 29 February; else a day from 0 */
    long month, week, day;
    int64_t seconds;
};

static bool skip(const char **text, char character)
{
    const bool is_there = **text == character;
    *text += is_there;
    return is_there;
}

static bool take_number(const char **text, long min, long max, long *number)
{
    char *end;
    if (!isdigit((unsigned char)**text))
        return false;
    *number = strtol(*text, &end, 10);
    *text = end;
    return *number >= min && *number <= max;
}

/* MSK or <+05> */
static bool take_name(const char **text)
{
    const char *start = *text;
    if (skip(text, '<')) {
        *text += strcspn(*text, ">");
        return skip(text, '>');
    }
    while (isalpha((unsigned char)**text))
        ++*text;
    return *text - start >= 3;
}

/* [+-]h[:mm[:ss]] */
static bool take_seconds(const char **text, int64_t *seconds)
{
    const bool is_negative = !skip(text, '+') && skip(text, '-');
    long hours = 0, minutes = 0, rest = 0;
    if (!take_number(text, 0, MAX_HOURS, &hours) ||
        (skip(text, ':') && !take_number(text, 0, 59, &minutes)) ||
        (skip(text, ':') && !take_number(text, 0, 59, &rest)))
        return false;
    *seconds = (is_negative ? -1 : 1) * (hours * SECONDS_PER_HOUR + minutes * 60 + rest);
    return true;
}

static bool take_changeover(const char **text, struct changeover *change)
{
    if (!skip(text, ','))
        return false;
    *change = (struct changeover){.form = **text, .month = 1, .seconds = 2 * SECONDS_PER_HOUR};
    const bool has_day = skip(text, 'M') ? take_number(text, 1, 12, &change->month) && skip(text, '.') &&
                                               take_number(text, 1, LAST_WEEK, &change->week) &&
                                               skip(text, '.') && take_number(text, 0, 6, &change->day)
                                         : take_number(text, skip(text, 'J'), 365, &change->day);
    return has_day && (!skip(text, '/') || take_seconds(text, &change->seconds));
}

static int64_t wall_in(const struct changeover *change, int year)
{
    int64_t first = 0, leap_day = 0, days = change->day;
    date_to_wall(&(struct date){.year = year, .month = (int)change->month, .day = 1}, &first);
    if (change->form == 'J') {
        const bool is_leap = date_to_wall(&(struct date){.year = year, .month = 2, .day = 29}, &leap_day);
        days -= !(is_leap && change->day >= 31 + 29);
    } else if (change->form == 'M') {
        days = (change->day - wall_weekday(first) + 7) % 7 + 7 * (change->week - 1);
        days -= first + days * SECONDS_PER_DAY >= wall_add_months(first, 1) ? 7 : 0;
    }
    return first + days * SECONDS_PER_DAY + change->seconds;
}

static void add_from(struct offsets *offsets, struct offset_change change, int64_t from_utc)
{
    offsets_add(offsets, change.utc > from_utc ? change.utc : from_utc, change.offset);
}

/* A rule gives offsets as the time west of Greenwich. */
bool offsets_add_rule(struct offsets *offsets, const char *rule, int64_t from_utc)
{
    int64_t winter_west = 0;
    if (!take_name(&rule) || !take_seconds(&rule, &winter_west))
        return false;
    if (!take_name(&rule)) {
        offsets_add(offsets, from_utc, -winter_west);
        return true;
    }
    int64_t summer_west = winter_west - SECONDS_PER_HOUR;
    struct changeover to_summer, to_winter;
    take_seconds(&rule, &summer_west);
    rule = *rule == ',' ? rule : USUAL_DATES;
    if (!take_changeover(&rule, &to_summer) || !take_changeover(&rule, &to_winter))
        return false;
    for (int year = 1969; year <= LAST_YEAR; year++) {
        const struct offset_change summer = {wall_in(&to_summer, year) + winter_west, -summer_west};
        const struct offset_change winter = {wall_in(&to_winter, year) + summer_west, -winter_west};
        add_from(offsets, summer.utc < winter.utc ? summer : winter, from_utc);
        add_from(offsets, summer.utc < winter.utc ? winter : summer, from_utc);
    }
    return true;
}
