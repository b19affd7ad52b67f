/* Where days and months begin and end around a new billing time, and which records a first run leaves out. */
#include "support/check.h"

#include "archive/backfill.h"
#include "archive/tiling.h"

static const struct archive by_start = {.period = PERIOD_MONTH, .stamp = STAMP_START};
static const struct archive by_end = {.period = PERIOD_MONTH, .stamp = STAMP_END};

static const struct zone *utc(void)
{
    struct error error;
    return zone_find("UTC", &error);
}

static int64_t at(const char *text)
{
    int64_t time = TIME_UNKNOWN;
    assert_true(!text || time_parse(text, utc(), &time));
    return time;
}

static struct utc_range interval(const struct archive *archive, const char *stamp,
                                 struct neighbours neighbours)
{
    return tiling_interval(utc(), archive, at(stamp), tiling_shift(utc(), archive, at(stamp), &neighbours));
}

static void a_month_stamped_with_its_start_ends_at_the_next_stamp_or_billing_day(void **state)
{
    (void)state;
    static const struct {
        const char *stamp, *next;
        int billing_day;
        const char *now, *end;
    } cases[] = {
        {"2026-02-28", "2026-03-31", 0, NULL, "2026-03-31"},
        {"2026-02-28", NULL, 31, NULL, "2026-03-31"},
        {"2026-02-28", NULL, 28, NULL, "2026-03-28"},
        {"2026-01-31", NULL, 31, NULL, "2026-02-28"},
        {"2028-02-29", NULL, 30, NULL, "2028-03-30"},
        {"2025-12-31", "2026-02-28", 31, NULL, "2026-01-31"}, /* January's record is missing */
        {"2026-09-01", "2026-09-25", 25, NULL, "2026-09-25"},
        {"2026-09-01", "2026-10-25", 25, NULL, "2026-10-25"},
        {"2026-09-01", NULL, 25, "2026-09-26", "2026-09-25"},
        {"2026-08-01", NULL, 25, "2026-09-10", "2026-09-01"}, /* the day was changed after it closed */
        {"2026-09-01", "2000-01-01", 1, NULL, "2026-10-01"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct neighbours neighbours = {.previous_end = TIME_UNKNOWN,
                                              .next_wall = at(cases[i].next),
                                              .billing = {cases[i].billing_day, at(cases[i].now)}};
        assert_int_equal(interval(&by_start, cases[i].stamp, neighbours).to, at(cases[i].end));
    }
}

static void a_month_stamped_with_its_end_is_never_stretched_over_a_missing_one(void **state)
{
    (void)state;
    static const struct {
        const char *previous_end, *stamp;
        bool follows_directly;
        const char *start;
    } cases[] = {
        {"2026-09-01", "2026-09-25", true, "2026-09-01"},  {"2026-09-01", "2026-10-25", true, "2026-09-01"},
        {"2026-09-01", "2026-10-25", false, "2026-09-25"}, {"2026-09-01", "2026-11-01", true, "2026-10-01"},
        {"2099-01-01", "2026-11-01", true, "2026-10-01"},  {NULL, "2026-11-01", true, "2026-10-01"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct neighbours neighbours = {.previous_end = at(cases[i].previous_end),
                                              .follows_directly = cases[i].follows_directly};
        assert_int_equal(interval(&by_end, cases[i].stamp, neighbours).from, at(cases[i].start));
    }
}

static void a_stamp_that_falls_opens_a_journals_window(void **state)
{
    (void)state;
    struct backfill window = backfill_from(at("2026-09-01"));
    assert_true(backfill_leaves_out(&window, 3, at("2026-08-01")));
    assert_false(backfill_leaves_out(&window, 2, at("2015-01-01")));
    assert_false(backfill_leaves_out(&window, 1, at("2015-01-02")));
}

static void a_meters_clock_that_is_ahead_counts_unless_it_leapt_there(void **state)
{
    (void)state;
    const int64_t lead = 365 * SECONDS_PER_DAY;
    const int64_t steady[] = {at("2027-08-20"), at("2027-09-07")};
    const int64_t leapt[] = {at("2026-09-06"), at("2027-09-07")};
    struct backfill window = backfill_from(at("2026-09-01"));
    window.meter_now = at("2027-09-08");
    window.meter_lead = lead;
    struct backfill other = window;
    backfill_weigh_clocks(&window, steady, COUNT_OF(steady));
    backfill_weigh_clocks(&other, leapt, COUNT_OF(leapt));
    assert_int_equal(window.floor, at("2027-09-01"));
    assert_int_equal(other.floor, at("2026-09-01"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_month_stamped_with_its_start_ends_at_the_next_stamp_or_billing_day),
        cmocka_unit_test(a_month_stamped_with_its_end_is_never_stretched_over_a_missing_one),
        cmocka_unit_test(a_stamp_that_falls_opens_a_journals_window),
        cmocka_unit_test(a_meters_clock_that_is_ahead_counts_unless_it_leapt_there),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
