/* Where the days and months of a statement begin and end. */
#include "support/statement_rig.h"

#include "heat2mqtt/util/clock.h"

static void a_month_follows_the_records_billing_day_and_hour(void **state)
{
    (void)state;
    use_meter("tvk", "");
    add_span("monthly", utc_of("2026-02-25 10:00"), utc_of("2026-03-25 10:00"), "GJ", "");
    add_span("daily", utc_of("2026-03-24 10:00"), utc_of("2026-03-25 10:00"), "GJ", "\"energy_1_delta\":1");
    make_as((struct statement_request){.period = STATEMENT_LAST_MONTH});
    assert_contains(rig.json.data,
                    "\"start\":\"2026-02-25T10:00:00+01:00\",\"end\":\"2026-03-25T10:00:00+01:00\"");
    assert_int_equal(date_from_wall(rig.statement.request.first).month, 3);
    assert_int_equal(rig.statement.series.count, 28);
}

static void assert_month(const char *month, const char *start, const char *end)
{
    struct statement_request request = {.period = STATEMENT_MONTH};
    assert_true(month_parse(month, &request.first));
    make_as(request);
    assert_int_equal(rig.statement.total.start, utc_of(start));
    assert_int_equal(rig.statement.total.end, utc_of(end));
}

static void months_neither_overlap_nor_leave_days_out_when_the_billing_day_changes(void **state)
{
    static const char *const ends[] = {"2026-01-01", "2026-02-01", "2026-02-25",
                                       "2026-03-25", "2026-04-01", "2026-05-01"};
    (void)state;
    use_meter("tvk", "");
    for (size_t i = 1; i < COUNT_OF(ends); i++) {
        const int64_t end = utc_of(ends[i]);
        add_span("monthly", utc_of(ends[i - 1]), end, "GJ", "");
        add_span("daily", end - SECONDS_PER_DAY, end, "GJ", "\"energy_1_delta\":1");
    }
    assert_month("2026-01", "2026-01-01", "2026-02-01");
    assert_month("2026-02", "2026-02-01", "2026-02-25");
    assert_month("2026-03", "2026-02-25", "2026-03-25");
    assert_month("2026-04", "2026-03-25", "2026-05-01");
}

static void no_day_falls_between_two_months_when_the_billing_hour_changes(void **state)
{
    (void)state;
    use_meter("tvk", "");
    int64_t start = utc_of("2026-01-01");
    for (int day = 1; day <= 31 + 28; day++) {
        const int64_t end = utc_of(day < 10 ? "2026-01-01" : "2026-01-01 22:00") + day * SECONDS_PER_DAY;
        add_span("daily", start, end, "GJ", "\"energy_1_delta\":1");
        start = end;
    }
    assert_month("2026-01", "2026-01-01", "2026-02-01 22:00");
    assert_near(rig.statement.total.values[ENERGY], 31);
    assert_finding("shifted_stamp", "2026-01-10");
    assert_month("2026-02", "2026-02-01 22:00", "2026-03-01 22:00");
    assert_near(rig.statement.total.values[ENERGY], 28);
}

static void assert_last_month(const char *start)
{
    make_as((struct statement_request){.period = STATEMENT_LAST_MONTH});
    assert_int_equal(rig.statement.total.start, utc_of(start));
}

static void a_stamp_in_the_future_closes_no_month(void **state)
{
    (void)state;
    use_meter("tvk", "");
    add_day(31, "GJ", "\"energy_1_delta\":1");
    add_span("daily", utc_of("2099-01-31"), utc_of("2099-02-01"), "GJ", "\"energy_1_delta\":1");
    assert_last_month("2026-01-01");
    add_day(31 + 28, "GJ", "\"energy_1_delta\":1");
    assert_last_month("2026-02-01");
}

static void a_clock_that_runs_ahead_is_followed_until_it_is_set_right(void **state)
{
    (void)state;
    use_meter("tvk", "");
    const int64_t now = clock_utc();
    const int days[] = {0, 40, 80, -1};
    for (size_t i = 0; i < COUNT_OF(days); i++) {
        struct error error;
        struct device_past past;
        struct bounds newest;
        const int64_t end = now + days[i] * SECONDS_PER_DAY;
        add_span("daily", end - SECONDS_PER_DAY, end, "GJ", "");
        struct held_records *records = held_records_open(rig.folder, &error);
        assert_int_equal(past_load(records, "a", rig.device, &past, &error), STATUS_OK);
        assert_true(probe_newest(records, past_present(&past), "daily", &newest));
        past_free(&past);
        held_records_close(records);
        assert_int_equal(newest.end, days[i] < 0 ? now : end);
    }
}

static void hours_close_a_month_when_the_store_has_no_days(void **state)
{
    (void)state;
    use_meter("tvk", "");
    add_span("hourly", utc_of("2026-01-31 23:00"), utc_of("2026-02-01"), "GJ", "\"energy_1_delta\":1");
    assert_last_month("2026-01-01");
}

static void the_masses_of_a_day_of_25_hours_are_compared_as_one(void **state)
{
    (void)state;
    use_meter("tvk", "");
    const int64_t start = utc_of("2026-10-25");
    for (int64_t hour = 0; hour < 25; hour++)
        add_span("hourly", start + hour * 3600, start + (hour + 1) * 3600, "GJ",
                 hour < 24 ? "\"energy_1_delta\":1,\"mass_1_delta\":10,\"mass_2_delta\":10"
                           : "\"energy_1_delta\":1,\"mass_1_delta\":10,\"mass_2_delta\":9");
    make("2026-10-25", "2026-10-25", true);
    assert_contains(rig.json.data, "\"findings\":[]");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_month_follows_the_records_billing_day_and_hour),
        TEST(months_neither_overlap_nor_leave_days_out_when_the_billing_day_changes),
        TEST(no_day_falls_between_two_months_when_the_billing_hour_changes),
        TEST(a_stamp_in_the_future_closes_no_month),
        TEST(a_clock_that_runs_ahead_is_followed_until_it_is_set_right),
        TEST(hours_close_a_month_when_the_store_has_no_days),
        TEST(the_masses_of_a_day_of_25_hours_are_compared_as_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
