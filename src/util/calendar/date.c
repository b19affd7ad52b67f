/* Wall dates, and times as text. It counts the days itself, since even timegm and gmtime_r consult TZ. */
#include "heat2mqtt/util/calendar.h"

#include "heat2mqtt/util/json.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#define DAYS_PER_400_YEARS 146097
/* Times further from 1970 are shown as this far, so that their year fits an int. */
#define FARTHEST_WALL INT64_C(1000000000000000)

static int days_in_month(int64_t year, int month)
{
    static const int days[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    const bool leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    return days[month - 1] + (month == 2 && leap);
}

/* Rounds down, also before 1970. */
static int64_t quotient(int64_t number, int64_t divisor)
{
    return number / divisor - (number % divisor < 0);
}

static int64_t leap_days_before(int64_t year)
{
    return quotient(year - 1, 4) - quotient(year - 1, 100) + quotient(year - 1, 400);
}

/* From 1970-01-01 to the year's first day. */
static int64_t days_before(int64_t year)
{
    return (year - 1970) * 365 + leap_days_before(year) - leap_days_before(1970);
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
    int64_t days = days_before(date->year) + date->day - 1;
    for (int month = 1; month < date->month; month++)
        days += days_in_month(date->year, month);
    *wall = days * SECONDS_PER_DAY + date->hour * SECONDS_PER_HOUR + date->minute * 60 + date->second;
    return true;
}

struct date date_from_wall(int64_t wall)
{
    wall = wall < -FARTHEST_WALL ? -FARTHEST_WALL : wall > FARTHEST_WALL ? FARTHEST_WALL : wall;
    const int64_t days = quotient(wall, SECONDS_PER_DAY);
    const int seconds = (int)(wall - days * SECONDS_PER_DAY);
    /* Years of the mean length come within two days of the real ones, so this is at most one too many. */
    int64_t year = 1970 + quotient((days + 2) * 400, DAYS_PER_400_YEARS);
    year -= days_before(year) > days;
    int month = 1, day = (int)(days - days_before(year)) + 1;
    while (month < 12 && day > days_in_month(year, month))
        day -= days_in_month(year, month++);
    return (struct date){(int)year, month, day, seconds / 3600, seconds / 60 % 60, seconds % 60};
}

int wall_weekday(int64_t wall)
{
    const int64_t days = quotient(wall, SECONDS_PER_DAY) + 4; /* 1970 began on a Thursday */
    return (int)(days - quotient(days, 7) * 7);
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
    const struct date date = date_from_wall(utc + offset_minutes * 60);
    const int parts[] = {date.month,
                         date.day,
                         date.hour,
                         date.minute,
                         date.second,
                         abs(offset_minutes) / 60,
                         abs(offset_minutes) % 60};
    const char *separators = offset_minutes < 0 ? "--T::-:" : "--T::+:";
    /* Each record has three times, and snprintf would take twice as long over all the parts. */
    char *next = text + snprintf(text, TIME_TEXT_SIZE, "%d", date.year);
    for (size_t i = 0; separators[i]; i++) {
        *next++ = separators[i];
        *next++ = (char)('0' + parts[i] / 10 % 10);
        *next++ = (char)('0' + parts[i] % 10);
    }
    *next = '\0';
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
