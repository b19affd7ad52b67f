/* Outages that begin within an hour, and what hourly records say of the days around an outage. */
#include "support/outage_rig.h"

static int64_t end_of_hour(int hour)
{
    return end_of_day(0) + hour * SECONDS_PER_HOUR;
}

static const struct interval *row(size_t index)
{
    return &rig.statement.series.rows[index];
}

static void add_hours_of_amounts(int first, int last)
{
    for (int hour = first; hour <= last; hour++)
        add_amounts("hourly", end_of_hour(hour), 1, 0);
}

/* A record of the day's amounts, which its hours have put into the totals already. */
static void close_day(int day, double hours)
{
    plant.running -= hours;
    add_amounts_and_totals(day, hours, 0);
}

/* Power fails on the 1st at 10:30, and returns on the 3rd at 16:15. */
static void break_totals(double stopped)
{
    begin_plant("tsrv034");
    run_hours(-2, 0);
    run_part_of(0, 0, 0);
    run_hours(1, 10);
    plant.running += 0.5 - 0.25;
    plant.stopped += stopped;
    run_hours(2 * 24 + 17, 3 * 24);
    run_part_of(3, 0, 0);
}

static void assert_two_broken_hours_are_open(enum quantity idle_time)
{
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(10, 0, 7);
    assert_false(rig.statement.complete);
    assert_near(row(1)->values[idle_time], 24);
    assert_near(rig.statement.series.counters.advance[ENERGY], 18.25);
    make("2026-01-01", "2026-01-01", false);
    assert_false(rig.statement.complete);
    make("2026-01-03", "2026-01-03", false);
    assert_false(rig.statement.complete);
    make("2026-01-01", "2026-01-03", true);
    for (size_t i = 0; i < 72; i++)
        assert_near(row(i)->values[ENERGY], i == 10 || i == 64 ? NONE : i < 10 || i > 64 ? 1 : 0);
}

static void two_broken_hours_that_share_a_rise_stay_open(void **state)
{
    (void)state;
    break_totals(0);
    assert_two_broken_hours_are_open(POWER_LOSS_TIME);
}

static void they_stay_open_where_idle_time_counts_as_a_stop(void **state)
{
    (void)state;
    break_totals(53.75);
    assert_two_broken_hours_are_open(FAULT_TIME);
}

/* Power fails on the 1st at 10:30. */
static void break_amounts(const char *model)
{
    begin_plant(model);
    add_amounts_and_totals(0, 24, 0);
    add_hours_of_amounts(1, 10);
    plant.running += 0.5;
}

static void the_totals_give_the_broken_hour_of_a_meter_with_amounts(void **state)
{
    (void)state;
    break_amounts("tvk");
    add_amounts("hourly", end_of_hour(65), 0.75, 0.25);
    add_hours_of_amounts(66, 72);
    close_day(3, 7.75);
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(10.5, 0, 7.75);
    assert_complete(18.25);
    make("2026-01-01", "2026-01-03", true);
    assert_near(row(10)->values[ENERGY], 0.5);
    assert_complete(18.25);
    assert_near(total_of(POWER_LOSS_TIME), 72 - 18.25);
}

static void the_daily_record_shows_that_no_hour_was_lost_when_power_returned(void **state)
{
    (void)state;
    break_amounts("tv7");
    add_hours_of_amounts(65, 72);
    close_day(3, 8);
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(10.5, 0, 8);
    assert_complete(18.5);
}

static void an_amount_that_may_belong_to_either_end_of_the_gap_is_not_billed(void **state)
{
    (void)state;
    break_amounts("tv7");
    add_hours_of_amounts(65, 72);
    close_day(3, 8.5);
    make("2026-01-01", "2026-01-03", true);
    for (size_t i = 0; i < 72; i++)
        assert_near(row(i)->values[ENERGY], i == 10 || i == 63 ? NONE : i < 10 || i > 63 ? 1 : 0);
}

static void two_gaps_between_the_same_totals_do_not_share_an_amount(void **state)
{
    (void)state;
    break_amounts("tvk");
    add_amounts("hourly", end_of_hour(15), 0.75, 0.25);
    add_amounts("hourly", end_of_hour(20), 0.75, 0.25);
    add_hours_of_amounts(21, 24);
    close_day(1, 16);
    make("2026-01-01", "2026-01-01", true);
    assert_near(total_of(ENERGY), 15.5);
    assert_false(rig.statement.complete);
}

static void without_totals_the_broken_hour_stays_open(void **state)
{
    (void)state;
    begin_plant("tvk");
    add_hours_of_amounts(1, 10);
    add_amounts("hourly", end_of_hour(65), 0.75, 53.75);
    add_hours_of_amounts(66, 72);
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(10, 0, 7.75);
    assert_false(rig.statement.complete);
}

static void lost_hours_in_which_the_meter_ran_stay_empty(void **state)
{
    (void)state;
    break_amounts("tv7");
    plant.running += 2.5;
    add_hours_of_amounts(14, 24);
    close_day(1, 24);
    make("2026-01-01", "2026-01-01", true);
    for (size_t i = 10; i < 13; i++)
        assert_near(row(i)->values[ENERGY], NONE);
}

static void a_day_gets_no_more_running_time_than_its_hours_show(void **state)
{
    (void)state;
    begin_plant("tsrv034");
    run_days(0, 1);
    plant.running += 20;
    run_hours(4 * 24 - 1, 4 * 24);
    run_part_of(4, 0, 0);
    make("2026-01-01", "2026-01-04", false);
    ASSERT_ENERGIES(24, NONE, NONE, NONE);
}

static void nor_does_a_day_whose_record_states_amounts(void **state)
{
    (void)state;
    begin_plant("tvk");
    add_amounts_and_totals(1, 24, 0);
    plant.running += 20;
    add_hours_of_amounts(4 * 24 - 1, 4 * 24);
    close_day(4, 20 + 2);
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(24, NONE, NONE);
}

static void the_hours_of_the_last_day_may_agree_with_it(void **state)
{
    (void)state;
    begin_plant("tsrv034");
    run_days(0, 1);
    run_hours(4 * 24 - 1, 4 * 24);
    run_part_of(4, 0, 0);
    make("2026-01-01", "2026-01-04", false);
    ASSERT_ENERGIES(24, 0, 0, 2);
    assert_complete(26);
}

static void hours_show_water_of_a_stop_that_a_day_would_hide(void **state)
{
    (void)state;
    begin_plant("tsrv034");
    run_days(0, 0);
    run_hours(1, 24);
    run_part_of(1, 0, 0);
    plant.stopped += 48;
    plant.unmetered_mass += 4;
    run_hours(3 * 24 + 1, 4 * 24);
    run_part_of(4, 0, 0);
    make("2026-01-01", "2026-01-04", false);
    ASSERT_ENERGIES(24, NONE, NONE, NONE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(two_broken_hours_that_share_a_rise_stay_open),
        TEST(they_stay_open_where_idle_time_counts_as_a_stop),
        TEST(the_totals_give_the_broken_hour_of_a_meter_with_amounts),
        TEST(the_daily_record_shows_that_no_hour_was_lost_when_power_returned),
        TEST(an_amount_that_may_belong_to_either_end_of_the_gap_is_not_billed),
        TEST(two_gaps_between_the_same_totals_do_not_share_an_amount),
        TEST(without_totals_the_broken_hour_stays_open),
        TEST(lost_hours_in_which_the_meter_ran_stay_empty),
        TEST(a_day_gets_no_more_running_time_than_its_hours_show),
        TEST(nor_does_a_day_whose_record_states_amounts),
        TEST(the_hours_of_the_last_day_may_agree_with_it),
        TEST(hours_show_water_of_a_stop_that_a_day_would_hide),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
