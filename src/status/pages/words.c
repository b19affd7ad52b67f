/* The pages' words, numbers, units and times in the reader's language. */
#include "view.h"

#include "heat2mqtt/report/statement.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/number.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

#define UNKNOWN "–"

const char *in_language(const struct view *view, const char *english, const char *russian)
{
    return view->language == LANGUAGE_RU ? russian : english;
}

const char *unit_in_language(const struct view *view, const char *unit)
{
    return view->language == LANGUAGE_RU ? unit_in_russian(unit) : unit;
}

const char *system_in_language(const struct view *view, const char *name)
{
    return system_title(name, view->language);
}

static const char *with_decimal_mark(const struct view *view, char *digits)
{
    char *point = strchr(digits, '.');
    if (point && view->language == LANGUAGE_RU)
        *point = ',';
    return digits;
}

const char *number_in_language(const struct view *view, double number)
{
    char text[NUMBER_TEXT_SIZE];
    if (!isfinite(number))
        return UNKNOWN;
    number_format(number, text);
    return with_decimal_mark(view, arena_string(view->arena, text));
}

const char *decimals_in_language(const struct view *view, double number, int decimals)
{
    const bool rounds_to_zero = fabs(number) * pow(10, decimals) < 0.5; /* which must not print as -0.0 */
    return isfinite(number) ? with_decimal_mark(view, arena_format(view->arena, "%.*f", decimals,
                                                                   rounds_to_zero ? 0 : number))
                            : UNKNOWN;
}

const char *month_in_query(const struct view *view, int64_t wall)
{
    const struct date date = date_from_wall(wall);
    return arena_format(view->arena, "%04d-%02d", date.year, date.month);
}

const char *day_in_query(const struct view *view, int64_t wall)
{
    const struct date date = date_from_wall(wall);
    return arena_format(view->arena, "%04d-%02d-%02d", date.year, date.month, date.day);
}

const char *day_in_language(const struct view *view, int64_t wall)
{
    const struct date date = date_from_wall(wall);
    return view->language == LANGUAGE_RU
               ? arena_format(view->arena, "%02d.%02d.%04d", date.day, date.month, date.year)
               : day_in_query(view, wall);
}

const char *month_in_language(const struct view *view, int64_t wall)
{
    static const char *const months[][2] = {
        {"January", "Январь"},  {"February", "Февраль"}, {"March", "Март"},
        {"April", "Апрель"},    {"May", "Май"},          {"June", "Июнь"},
        {"July", "Июль"},       {"August", "Август"},    {"September", "Сентябрь"},
        {"October", "Октябрь"}, {"November", "Ноябрь"},  {"December", "Декабрь"}};
    const struct date date = date_from_wall(wall);
    return arena_format(view->arena, "%s %d", months[date.month - 1][view->language], date.year);
}

const char *minute_in_language(const struct view *view, const struct zone *zone, int64_t utc)
{
    if (utc == TIME_UNKNOWN)
        return UNKNOWN;
    const int64_t wall = zone_to_wall(zone, utc);
    const struct date date = date_from_wall(wall);
    return arena_format(view->arena, "%s %02d:%02d", day_in_language(view, wall), date.hour, date.minute);
}

const char *age_in_language(const struct view *view, int64_t utc)
{
    static const struct {
        int64_t from, seconds;
        const char *words[2];
    } steps[] = {{2 * SECONDS_PER_DAY, SECONDS_PER_DAY, {"days ago", "сут назад"}},
                 {2 * SECONDS_PER_HOUR, SECONDS_PER_HOUR, {"h ago", "ч назад"}},
                 {60, 60, {"min ago", "мин назад"}},
                 {0, 1, {"s ago", "с назад"}}};
    const int64_t age = utc == TIME_UNKNOWN ? -1 : clock_utc() - utc;
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        if (age >= steps[i].from)
            return arena_format(view->arena, "%" PRId64 " %s", age / steps[i].seconds,
                                steps[i].words[view->language]);
    }
    return "";
}
