/* Wall dates, and times as text. */
#include "heat2mqtt/util/calendar.h"

#include "heat2mqtt/util/json.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static int days_in_month(int year, int month)
{
    static const int days[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    const bool leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    return days[month - 1] + (month == 2 && leap);
}

static bool within(int value, int min, int max)
{
    return value >= min && value <= max;
}

bool date_to_wall(const struct date *date, int64_t *wall)
{
    if (!within(date->year, 1900, 9999) || !within(date->month, 1, 12) ||
        !within(date->day, 1, days_in_month(date->year, date->month)) || !within(date->hour, 0, 23) ||
        !within(date->minute, 0, 59) || !within(date->second, 0, 59))
        return false;
    struct tm parts = {.tm_year = date->year - 1900,
                       .tm_mon = date->month - 1,
                       .tm_mday = date->day,
                       .tm_hour = date->hour,
                       .tm_min = date->minute,
                       .tm_sec = date->second};
    *wall = timegm(&parts);
    return true;
}

static struct tm parts_of(int64_t wall)
{
    const time_t seconds = wall;
    struct tm parts = {.tm_mday = 1};
    gmtime_r(&seconds, &parts);
    return parts;
}

struct date date_from_wall(int64_t wall)
{
    const struct tm parts = parts_of(wall);
    return (struct date){parts.tm_year + 1900, parts.tm_mon + 1, parts.tm_mday,
                         parts.tm_hour,        parts.tm_min,     parts.tm_sec};
}

int wall_weekday(int64_t wall)
{
    return parts_of(wall).tm_wday;
}

int64_t wall_add_months(int64_t wall, int months)
{
    struct date date = date_from_wall(wall);
    const int count = date.year * 12 + date.month - 1 + months;
    if (count < 0)
        return wall;
    date.year = count / 12;
    date.month = count % 12 + 1;
    const int last_day = days_in_month(date.year, date.month);
    if (date.day > last_day)
        date.day = last_day;
    date_to_wall(&date, &wall);
    return wall;
}

int32_t zone_offset_minutes(const struct zone *zone, int64_t utc)
{
    return (int32_t)((zone_to_wall(zone, utc) - utc) / 60);
}

const char *time_format(const struct zone *zone, int64_t utc, char text[TIME_TEXT_SIZE])
{
    return time_format_at(utc, zone_offset_minutes(zone, utc), text);
}

const char *time_format_at(int64_t utc, int32_t offset_minutes, char text[TIME_TEXT_SIZE])
{
    const struct tm parts = parts_of(utc + offset_minutes * 60);
    const size_t length = strftime(text, TIME_TEXT_SIZE, "%Y-%m-%dT%H:%M:%S", &parts);
    snprintf(text + length, TIME_TEXT_SIZE - length, "%c%02d:%02d", offset_minutes < 0 ? '-' : '+',
             abs(offset_minutes) / 60, abs(offset_minutes) % 60);
    return text;
}

void json_time(struct buffer *out, const char *key, const struct zone *zone, int64_t utc)
{
    char text[TIME_TEXT_SIZE];
    json_string(out, key, utc == TIME_UNKNOWN ? NULL : time_format(zone, utc, text));
}

static bool take_digits(const char **text, int least, int most, int *value)
{
    int count = 0;
    for (*value = 0; count < most && isdigit((unsigned char)**text); count++)
        *value = *value * 10 + *(*text)++ - '0';
    return count >= least;
}

static bool take(const char **text, char character)
{
    if (toupper((unsigned char)**text) != character)
        return false;
    ++*text;
    return true;
}

static bool take_date(const char **text, struct date *date)
{
    const char *start = *text;
    if (take_digits(text, 4, 4, &date->year))
        return take(text, '-') && take_digits(text, 1, 2, &date->month) && take(text, '-') &&
               take_digits(text, 1, 2, &date->day);
    *text = start;
    return take_digits(text, 1, 2, &date->day) && take(text, '.') && take_digits(text, 1, 2, &date->month) &&
           take(text, '.') && take_digits(text, 4, 4, &date->year);
}

static bool take_time_of_day(const char **text, struct date *date)
{
    if (!take_digits(text, 1, 2, &date->hour) || !take(text, ':') || !take_digits(text, 2, 2, &date->minute))
        return false;
    if (take(text, ':') && !take_digits(text, 2, 2, &date->second))
        return false;
    int fraction = 0;
    return !take(text, '.') || take_digits(text, 1, 9, &fraction);
}

static bool take_offset(const char **text, int64_t *offset)
{
    *offset = 0;
    if (take(text, 'Z'))
        return true;
    const bool west = take(text, '-');
    int hours = 0;
    int minutes = 0;
    if ((!west && !take(text, '+')) || !take_digits(text, 2, 2, &hours))
        return false;
    take(text, ':');
    if (!take_digits(text, 2, 2, &minutes) || hours > 23 || minutes > 59)
        return false;
    *offset = (west ? -1 : 1) * (hours * SECONDS_PER_HOUR + minutes * 60);
    return true;
}

static bool parse(const char *text, const struct zone *zone, bool ends_range, int64_t *utc)
{
    struct date date = {0};
    if (!take_date(&text, &date))
        return false;
    const bool has_time = take(&text, 'T') || take(&text, ' ');
    int64_t wall = 0;
    if ((has_time && !take_time_of_day(&text, &date)) || !date_to_wall(&date, &wall))
        return false;
    if (!*text && zone) {
        *utc = ends_range && !has_time ? zone_to_utc(zone, wall + SECONDS_PER_DAY, TIME_UNKNOWN) - 1
                                       : zone_to_utc(zone, wall, TIME_UNKNOWN);
        return true;
    }
    int64_t offset = 0;
    if (!has_time || !take_offset(&text, &offset) || *text)
        return false;
    *utc = wall - offset;
    return true;
}

bool time_parse(const char *text, const struct zone *zone, int64_t *utc)
{
    return parse(text, zone, false, utc);
}

bool time_parse_end(const char *text, const struct zone *zone, int64_t *utc)
{
    return parse(text, zone, true, utc);
}
