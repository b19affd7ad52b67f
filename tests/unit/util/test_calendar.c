/* Expected instants are from the IANA time zone rules and RFC 3339. */
#include "support/check.h"

#include "heat2mqtt/archive/record.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static const struct zone *zone(const char *name)
{
    struct error error;
    const struct zone *found = zone_find(name, &error);
    assert_non_null(found);
    return found;
}

static int64_t wall(int year, int month, int day, int hour, int minute, int second)
{
    int64_t seconds = 0;
    assert_true(date_to_wall(&(struct date){year, month, day, hour, minute, second}, &seconds));
    return seconds;
}

static void assert_time(const struct zone *in, int64_t utc, const char *expected)
{
    char text[TIME_TEXT_SIZE];
    assert_string_equal(time_format(in, utc, text), expected);
}

static void test_dates_past_2038(void **state)
{
    (void)state;
    assert_true(wall(2038, 1, 19, 3, 14, 8) == INT64_C(2147483648));
    assert_time(zone("Europe/Moscow"), INT64_C(4294967295), "2106-02-07T09:28:15+03:00");
    assert_time(zone("Europe/Berlin"), wall(2045, 7, 1, 10, 0, 0), "2045-07-01T12:00:00+02:00");
    assert_time(zone("America/St_Johns"), wall(2040, 1, 1, 0, 0, 0), "2039-12-31T20:30:00-03:30");
}

static void test_impossible_dates(void **state)
{
    (void)state;
    static const struct date dates[] = {{2026, 2, 29, 0, 0, 0}, {2100, 2, 29, 0, 0, 0},
                                        {2026, 13, 1, 0, 0, 0}, {2026, 4, 31, 0, 0, 0},
                                        {2026, 1, 0, 0, 0, 0},  {2026, 1, 1, 24, 0, 0}};
    int64_t seconds = 0;
    for (size_t i = 0; i < COUNT_OF(dates); i++)
        assert_false(date_to_wall(&dates[i], &seconds));
    assert_true(wall_add_months(wall(2028, 3, 31, 0, 0, 0), -1) == wall(2028, 2, 29, 0, 0, 0));
}

static void test_repeated_autumn_hour_keeps_both_records(void **state)
{
    (void)state;
    const struct zone *berlin = zone("Europe/Berlin");
    const struct archive hourly = {
        .period = PERIOD_SECONDS, .period_seconds = 3600, .stamp = STAMP_LAST_SECOND};
    const int64_t stamp = wall(2026, 10, 25, 2, 59, 59);
    const int64_t first = record_utc(berlin, &hourly, stamp, TIME_UNKNOWN);
    const int64_t second = record_utc(berlin, &hourly, stamp, first);
    assert_time(berlin, first, "2026-10-25T02:59:59+02:00");
    assert_time(berlin, second, "2026-10-25T02:59:59+01:00");
    int64_t start = 0;
    int64_t end = 0;
    assert_true(record_interval(berlin, &hourly, first, &start, &end));
    assert_time(berlin, start, "2026-10-25T02:00:00+02:00");
    assert_time(berlin, end, "2026-10-25T02:00:00+01:00");
}

static void test_days_and_months_follow_the_wall_clock(void **state)
{
    (void)state;
    const struct zone *berlin = zone("Europe/Berlin");
    int64_t start = 0;
    int64_t end = 0;
    const struct archive daily = {.period = PERIOD_DAY, .stamp = STAMP_START};
    record_interval(berlin, &daily, zone_to_utc(berlin, wall(2026, 3, 29, 0, 0, 0), TIME_UNKNOWN), &start,
                    &end);
    assert_int_equal(end - start, 23 * 3600);

    const struct archive monthly = {.period = PERIOD_MONTH, .stamp = STAMP_LAST_SECOND};
    record_interval(berlin, &monthly, zone_to_utc(berlin, wall(2026, 4, 25, 9, 59, 59), TIME_UNKNOWN), &start,
                    &end);
    assert_time(berlin, start, "2026-03-25T10:00:00+01:00");
    assert_time(berlin, end, "2026-04-25T10:00:00+02:00");
    assert_time(berlin, zone_to_utc(berlin, wall(2026, 3, 29, 2, 0, 0), TIME_UNKNOWN),
                "2026-03-29T03:00:00+02:00");
}

static void test_parsing(void **state)
{
    (void)state;
    static const char *const same[] = {"2026-01-31", "31.01.2026", "31.1.2026 0:00", "2026-01-30T21:00:00Z",
                                       "2026-01-31T02:00:00.250+05:00"};
    static const char *const bad[] = {"",         "01/02/2026",  "2026-02-30",
                                      "31.01.26", "2026-01-31x", "2026-01-31T25:00"};
    const struct zone *moscow = zone("Europe/Moscow");
    int64_t utc = 0;
    for (size_t i = 0; i < COUNT_OF(same); i++) {
        assert_true(time_parse(same[i], moscow, &utc));
        assert_time(moscow, utc, "2026-01-31T00:00:00+03:00");
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_false(time_parse(bad[i], moscow, &utc));
    assert_false(time_parse("2026-01-31T00:00:00", NULL, &utc));
}

static void test_a_range_ends_with_its_last_day(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"Europe/Moscow", "31.01.2026", "2026-01-31T23:59:59+03:00"},
        {"Europe/Moscow", "2026-01-31 08:00", "2026-01-31T08:00:00+03:00"},
        {"Europe/Berlin", "2026-10-25", "2026-10-25T23:59:59+01:00"},
        {"America/Santiago", "2022-09-11", "2022-09-11T23:59:59-03:00"}, /* that day began at 01:00 */
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        int64_t utc = 0;
        assert_true(time_parse_end(cases[i][1], zone(cases[i][0]), &utc));
        assert_time(zone(cases[i][0]), utc, cases[i][2]);
    }
}

static void test_zones(void **state)
{
    (void)state;
    struct error error;
    assert_null(zone_find("Europe/Moskow", &error));
    assert_contains(error.text, "\"Europe/Moscow\"");
    assert_true(zone_has_daylight_saving(zone("Europe/Berlin"), wall(2026, 1, 1, 0, 0, 0)));
    assert_false(zone_has_daylight_saving(zone("Europe/Moscow"), wall(2026, 1, 1, 0, 0, 0)));
}

static int64_t library_offset(int64_t utc)
{
    const time_t seconds = utc;
    struct tm parts;
    assert_non_null(localtime_r(&seconds, &parts));
    return parts.tm_gmtoff;
}

/* Once a week, and on both sides of each change, from 1970 to 2100. */
static void assert_as_in_the_library(const struct zone *own)
{
    const int64_t week = 7 * SECONDS_PER_DAY;
    tzset();
    for (int64_t utc = 0; utc < wall(2101, 1, 1, 0, 0, 0); utc += week) {
        int64_t before = utc, after = utc + week;
        while (after - before > 1 && library_offset(after) != library_offset(before)) {
            const int64_t middle = (before + after) / 2;
            *(library_offset(middle) == library_offset(before) ? &before : &after) = middle;
        }
        assert_int_equal(zone_to_wall(own, before) - before, library_offset(before));
        assert_int_equal(zone_to_wall(own, after) - after, library_offset(after));
    }
}

static void test_a_new_zone_leaves_the_environment_alone(void **state)
{
    (void)state;
    unsetenv("TZ");
    zone("Asia/Omsk");
    assert_null(getenv("TZ"));
}

static void test_zones_agree_with_the_c_library(void **state)
{
    (void)state;
    /* Their rules have summer time in the south, of half an hour, below the standard time, or from an hour
     * before or after the day. */
    static const char *const names[] = {"Europe/Moscow",       "Asia/Almaty",   "America/Santiago",
                                        "Australia/Lord_Howe", "Europe/Dublin", "America/Nuuk",
                                        "Asia/Jerusalem",      "Etc/GMT-3",     "Africa/Casablanca"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        setenv("TZ", names[i], 1);
        assert_as_in_the_library(zone(names[i]));
    }
    setenv("TZ", "<+0330>-3:30<+0430>,J79/24,263/1:30", 1);
    assert_as_in_the_library(zone(NULL));
}

static void test_dates_agree_with_the_c_library(void **state)
{
    (void)state;
    for (time_t seconds = wall(1900, 1, 1, 0, 0, 0); seconds < wall(2401, 1, 1, 0, 0, 0); seconds += 86399) {
        struct tm parts;
        gmtime_r(&seconds, &parts);
        const struct date date = date_from_wall(seconds);
        const struct date expected = {parts.tm_year + 1900, parts.tm_mon + 1, parts.tm_mday,
                                      parts.tm_hour,        parts.tm_min,     parts.tm_sec};
        assert_memory_equal(&date, &expected, sizeof date);
        assert_true(wall(date.year, date.month, date.day, date.hour, date.minute, date.second) == seconds);
        assert_int_equal(wall_weekday(seconds), parts.tm_wday);
    }
}

static void test_a_zone_file_that_is_cut_short_is_no_zone(void **state)
{
    (void)state;
    char bytes[1000], path[] = "/tmp/heat2mqtt-zone-XXXXXX";
    struct error error;
    FILE *whole = fopen("/usr/share/zoneinfo/Europe/London", "rbe");
    assert_non_null(whole);
    assert_int_equal(fread(bytes, 1, sizeof bytes, whole), sizeof bytes);
    fclose(whole);
    const int cut = mkstemp(path);
    setenv("TZDIR", "/tmp", 1);
    for (size_t i = 0; i < sizeof bytes; i++) {
        assert_int_equal(write(cut, &bytes[i], 1), 1);
        assert_null(zone_find(path + strlen("/tmp/"), &error));
    }
    unsetenv("TZDIR");
    close(cut);
    unlink(path);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_dates_past_2038),
        cmocka_unit_test(test_impossible_dates),
        cmocka_unit_test(test_repeated_autumn_hour_keeps_both_records),
        cmocka_unit_test(test_days_and_months_follow_the_wall_clock),
        cmocka_unit_test(test_parsing),
        cmocka_unit_test(test_a_range_ends_with_its_last_day),
        cmocka_unit_test(test_zones),
        cmocka_unit_test(test_a_new_zone_leaves_the_environment_alone),
        cmocka_unit_test(test_zones_agree_with_the_c_library),
        cmocka_unit_test(test_dates_agree_with_the_c_library),
        cmocka_unit_test(test_a_zone_file_that_is_cut_short_is_no_zone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
