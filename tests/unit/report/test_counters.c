/* Statements from running totals that stray: they dip, leap, run back, or are written twice. */
#include "support/statement_rig.h"

/* One total a day, from day 0. */
#define ADD_TOTALS(...) add_totals((const double[]){__VA_ARGS__}, COUNT_OF(((const double[]){__VA_ARGS__})))

static void add_totals(const double *totals, size_t count)
{
    use_meter("tsrv043", "");
    for (size_t i = 0; i < count; i++)
        add_counters((int)i, totals[i], totals[i]);
}

static void totals_that_come_back_from_zero_are_not_billed_as_one_day(void **state)
{
    (void)state;
    ADD_TOTALS(5000, 5003, 0, 0, 5012, 5016, 5020);
    make("2026-01-01", "2026-01-05", false);
    ASSERT_ENERGIES(3, NONE, 0, NONE, 4);

    make("2026-01-04", "2026-01-05", false); /* the fall lies before the period */
    ASSERT_ENERGIES(NONE, 4);
    assert_near(rig.statement.series.counters.advance[ENERGY], NONE);
    assert_false(rig.statement.complete);
    assert_finding("counter_reset", "2026-01-04");
}

static void a_leap_that_the_next_record_takes_back_is_not_billed(void **state)
{
    (void)state;
    ADD_TOTALS(5000, 5003, 90000, 5009, 5013, 5017);
    make("2026-01-01", "2026-01-02", false);
    ASSERT_ENERGIES(3, NONE);
    assert_false(rig.statement.complete);
}

static void the_days_around_a_true_reset_keep_their_amounts(void **state)
{
    (void)state;
    ADD_TOTALS(10, 20, 30, 4, 14, 24, 34);
    make("2026-01-01", "2026-01-06", false);
    ASSERT_ENERGIES(10, 10, NONE, 10, 10, 10);
}

static void a_stray_total_is_no_wrap(void **state)
{
    (void)state;
    ADD_TOTALS(949990, 950000, 950010, 0, 950030, 950040);
    make("2026-01-01", "2026-01-05", false);
    ASSERT_ENERGIES(10, 10, NONE, NONE, 10);
    assert_near(rig.statement.series.counters.advance[ENERGY], NONE);
}

static void totals_that_come_back_in_two_steps_are_not_billed(void **state)
{
    (void)state;
    ADD_TOTALS(4980, 4990, 5000, 5010, 0, 2500, 5040, 5050);
    make("2026-01-05", "2026-01-07", false);
    ASSERT_ENERGIES(NONE, NONE, 10);
}

static void a_leap_from_zero_is_not_billed_though_its_fall_is_not_seen(void **state)
{
    (void)state;
    ADD_TOTALS(0, 0, 5140, 5150);
    make("2026-01-02", "2026-01-03", false);
    ASSERT_ENERGIES(NONE, 10);
}

static void a_new_meters_first_season_and_a_small_correction_are_no_strays(void **state)
{
    (void)state;
    ADD_TOTALS(0, 0, 0, 0, 300, 600, 900, 899, 1199);
    make("2026-01-03", "2026-01-08", false);
    assert_near(rig.statement.total.values[SUPPLY_MASS], 1200);
    ASSERT_ENERGIES(0, 300, 300, 300, NONE, 300);
}

static void a_new_meters_trial_run_of_one_day_is_billed(void **state)
{
    (void)state;
    use_meter("tsrv043", "");
    for (int day = 0; day <= 4; day++)
        add_counters(day, day < 2 ? 0 : 22, day < 2 ? 0 : 216);
    make("2026-01-01", "2026-01-04", false);
    ASSERT_ENERGIES(0, 22, 0, 0);
    assert_true(rig.statement.complete);
}

static void a_clock_set_back_over_still_totals_loses_nothing(void **state)
{
    (void)state;
    use_meter("tsrv043", "");
    const int days[] = {0, 1, 2, 3, 2, 3, 4};
    const int totals[] = {100, 110, 120, 120, 120, 125, 130};
    for (size_t i = 0; i < COUNT_OF(days); i++) {
        char values[64];
        snprintf(values, sizeof values, "\"energy_1\":%d,\"temperature_1\":%zu", totals[i], i);
        add_day(days[i], "GJ", values);
    }
    make("2026-01-01", "2026-01-04", false);
    ASSERT_ENERGIES(10, 10, 5, 5);
}

static void a_clock_set_back_across_a_wrap_is_no_rewrite(void **state)
{
    (void)state;
    ADD_TOTALS(999960, 999970, 999980, 999990);
    for (int day = 2; day <= 5; day++)
        add_counters(day, (day - 2) * 10, (day - 2) * 10);
    make("2026-01-01", "2026-01-05", false);
    ASSERT_ENERGIES(10, 20, 20, 10, 10);
}

static void every_wrap_counts_in_the_difference_of_the_totals(void **state)
{
    (void)state;
    ADD_TOTALS(990000, 10000, 500000, 990000, 10000, 500000, 995000);
    make("2026-01-01", "2026-01-06", false);
    assert_near(rig.statement.total.values[SUPPLY_MASS], 2005000);
    assert_near(rig.statement.series.counters.advance[SUPPLY_MASS], 2005000);
}

static void a_time_that_runs_back_is_marked_and_leaves_the_heat_alone(void **state)
{
    (void)state;
    use_meter("tsrv043", "");
    add_day(0, "GJ", "\"energy_1\":10,\"operating_time\":3000");
    add_day(1, "GJ", "\"energy_1\":12,\"operating_time\":5");
    make("2026-01-01", "2026-01-01", false);
    ASSERT_ENERGIES(2);
    assert_near(rig.statement.series.counters.advance[ENERGY], 2);
    assert_near(rig.statement.series.counters.advance[OPERATING_TIME], NONE);
    assert_true(rig.statement.complete);
    assert_finding("counter_reset", "2026-01-01");
}

static void a_record_that_was_rewritten_is_billed_once(void **state)
{
    (void)state;
    ADD_TOTALS(100, 103, 106, 109);
    add_counters(1, 104, 104);
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(4, 2, 3);
    assert_finding("repeated_stamp", "2026-01-01");
}

static void two_periods_share_the_days_that_a_clock_went_through_twice(void **state)
{
    (void)state;
    ADD_TOTALS(100, 101, 102, 103, 104, 105, 106);
    for (int day = 2; day <= 7; day++)
        add_counters(day, 105 + day, 105 + day);
    make("2026-01-01", "2026-01-02", false);
    ASSERT_ENERGIES(1, 2);
    make("2026-01-03", "2026-01-07", false);
    ASSERT_ENERGIES(2, 2, 2, 2, 1);
}

static void a_repeated_day_is_unknown_without_the_record_written_before_it(void **state)
{
    (void)state;
    ADD_TOTALS(100, 101, 102);
    rig.seq += 40;
    add_counters(2, 143, 143);
    make("2026-01-01", "2026-01-02", false);
    ASSERT_ENERGIES(1, NONE);
    assert_false(rig.statement.complete);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(totals_that_come_back_from_zero_are_not_billed_as_one_day),
        TEST(a_leap_that_the_next_record_takes_back_is_not_billed),
        TEST(the_days_around_a_true_reset_keep_their_amounts),
        TEST(a_stray_total_is_no_wrap),
        TEST(totals_that_come_back_in_two_steps_are_not_billed),
        TEST(a_leap_from_zero_is_not_billed_though_its_fall_is_not_seen),
        TEST(a_new_meters_first_season_and_a_small_correction_are_no_strays),
        TEST(a_new_meters_trial_run_of_one_day_is_billed),
        TEST(a_clock_set_back_over_still_totals_loses_nothing),
        TEST(a_clock_set_back_across_a_wrap_is_no_rewrite),
        TEST(every_wrap_counts_in_the_difference_of_the_totals),
        TEST(a_time_that_runs_back_is_marked_and_leaves_the_heat_alone),
        TEST(a_record_that_was_rewritten_is_billed_once),
        TEST(two_periods_share_the_days_that_a_clock_went_through_twice),
        TEST(a_repeated_day_is_unknown_without_the_record_written_before_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
