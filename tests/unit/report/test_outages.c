/* Times without records, in which the meter's own hours show that it counted nothing, or that it did. */
#include "support/outage_rig.h"

#include "heat2mqtt/util/clock.h"

static void the_heat_is_that_of_the_day_when_power_returned(void **state)
{
    (void)state;
    begin_plant("tsrv043");
    run_days(0, 1);
    run_part_of(2, 9, 15);
    run_part_of(13, 14, 10);
    run_days(14, 14);
    make("2026-01-01", "2026-01-14", false);
    ASSERT_ENERGIES(24, 9, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 14, 24);
    assert_complete(71);
    assert_near(total_of(OPERATING_TIME), 71);
    assert_near(total_of(POWER_LOSS_TIME), 14 * 24 - 71);
    assert_near(rig.statement.series.rows[5].values[SUPPLY_TEMPERATURE], NONE);
    assert_finding("power", "2026-01-02");
}

static void hours_that_the_next_record_holds_are_idle_only_once(void **state)
{
    (void)state;
    begin_plant("tsrv043");
    run_days(0, 2);
    run_part_of(13, 14, 250);
    make("2026-01-01", "2026-01-13", false);
    assert_complete(62);
    assert_near(total_of(POWER_LOSS_TIME), 250);
    make("2026-01-13", "2026-01-13", false);
    assert_near(total_of(POWER_LOSS_TIME), 10);
}

static void a_meter_that_counts_idle_time_keeps_it_under_its_own_name(void **state)
{
    (void)state;
    begin_plant("tsrv034");
    run_days(0, 2);
    plant.stopped += 250;
    run_part_of(13, 14, 0);
    make("2026-01-01", "2026-01-13", false);
    assert_complete(62);
    assert_near(total_of(FAULT_TIME), 250);
    assert_near(total_of(POWER_LOSS_TIME), NONE);
}

static void hours_that_a_meter_counted_in_no_state_were_without_power(void **state)
{
    (void)state;
    begin_plant("tsrv034");
    run_days(0, 1);
    run_part_of(2, 9, 0);
    run_part_of(13, 14, 0);
    make("2026-01-01", "2026-01-13", false);
    assert_complete(47);
    assert_near(total_of(FAULT_TIME), 0);
    assert_near(total_of(POWER_LOSS_TIME), 13 * 24 - 47);
}

static void a_lost_record_stays_empty_though_the_meter_ran_on_its_battery(void **state)
{
    (void)state;
    begin_plant("tsrv043");
    run_days(0, 1);
    run_part_of(3, 48, 24);
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(24, NONE, NONE);
    assert_false(rig.statement.complete);
}

static void hours_that_do_not_fit_the_last_day_were_counted_when_power_failed(void **state)
{
    (void)state;
    begin_plant("tsrv043");
    run_days(0, 1);
    run_part_of(4, 10 + 8, 16);
    make("2026-01-01", "2026-01-04", false);
    ASSERT_ENERGIES(24, NONE, NONE, NONE);
}

static void water_that_was_counted_during_a_stop_is_not_put_into_one_day(void **state)
{
    (void)state;
    begin_plant("tsrv034");
    run_days(0, 1);
    plant.stopped += 34;
    plant.unmetered_mass += 340;
    run_part_of(3, 14, 0);
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(24, NONE, NONE);
}

static void totals_without_hours_prove_nothing(void **state)
{
    (void)state;
    begin_plant("tsrv043");
    add_counters(0, 100, 100);
    add_counters(1, 110, 110);
    add_counters(3, 115, 115);
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(10, NONE, NONE);
}

static void months_share_a_long_outage_and_its_counters(void **state)
{
    (void)state;
    begin_plant("tsrv043");
    run_days(0, 10);
    run_part_of(31 + 28 + 20, 14, 10);
    run_days(31 + 28 + 21, 31 + 28 + 22);
    const char *const days[][2] = {
        {"2026-01-01", "2026-01-31"}, {"2026-02-01", "2026-02-28"}, {"2026-03-01", "2026-03-22"}};
    const double energies[] = {240, 0, 62};
    double counter = 5024;
    for (size_t i = 0; i < COUNT_OF(days); i++) {
        make(days[i][0], days[i][1], false);
        assert_complete(energies[i]);
        assert_near(rig.statement.series.counters.opening[ENERGY], counter);
        assert_near(rig.statement.series.counters.advance[ENERGY], energies[i]);
        counter += energies[i];
    }
}

static void a_clock_that_leaps_into_the_future_makes_no_idle_days(void **state)
{
    (void)state;
    begin_plant("tsrv043");
    const int today = (int)((clock_utc() - end_of_day(0)) / SECONDS_PER_DAY);
    run_days(today - 3, today);
    run_days(today + 30, today + 30);
    const int64_t first = (zone_to_wall(rig.device->meter.zone, end_of_day(today - 1)) / SECONDS_PER_DAY);
    make_as((struct statement_request){
        .period = STATEMENT_DAYS, .first = first * SECONDS_PER_DAY, .last = (first + 2) * SECONDS_PER_DAY});
    ASSERT_ENERGIES(24, NONE, NONE);
}

static void hours_are_idle_too_and_add_up_to_days(void **state)
{
    (void)state;
    begin_plant("tsrv034");
    run_hours(0, 10);
    run_hours(2 * 24 + 17, 3 * 24);
    make("2026-01-01", "2026-01-03", true);
    assert_complete(18);
    assert_near(total_of(POWER_LOSS_TIME), 72 - 18);
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(10, 0, 8);
    assert_near(total_of(POWER_LOSS_TIME), 72 - 18);
}

static void the_day_when_power_failed_gets_its_heat_from_its_hours(void **state)
{
    (void)state;
    begin_plant("tsrv043");
    run_days(29, 30);
    add_totals("hourly", end_of_day(30), 0);
    run_hours(30 * 24 + 1, 30 * 24 + 10);
    run_hours(32 * 24 + 17, 33 * 24);
    run_part_of(33, 0, 0);
    make("2026-01-30", "2026-01-31", false);
    ASSERT_ENERGIES(24, 10);
    assert_near(rig.statement.series.counters.advance[ENERGY], 34);
    make("2026-02-01", "2026-02-02", false);
    ASSERT_ENERGIES(0, 8);
    assert_complete(8);
}

static void a_day_with_some_hours_on_record_is_not_idle(void **state)
{
    (void)state;
    begin_plant("tsrv043");
    run_days(0, 1);
    run_hours(25, 34);
    run_part_of(4, 8, 0);
    make("2026-01-01", "2026-01-04", false);
    ASSERT_ENERGIES(24, NONE, NONE, NONE);
}

static void the_totals_beside_amounts_tell_an_outage_from_a_lost_record(void **state)
{
    (void)state;
    begin_plant("tv7");
    add_amounts_and_totals(0, 24, 0);
    add_amounts_and_totals(1, 9, 0);
    add_amounts_and_totals(4, 14, 0);
    plant.running += 2;
    add_amounts_and_totals(6, 14, 0);
    make("2026-01-01", "2026-01-06", false);
    ASSERT_ENERGIES(9, 0, 0, 14, NONE, 14);
    make("2026-01-03", "2026-01-04", false);
    assert_complete(14);
    assert_near(total_of(POWER_LOSS_TIME), 34);
    assert_near(rig.statement.series.counters.advance[ENERGY], 14);
}

static void daily_totals_vouch_for_hours_of_amounts(void **state)
{
    (void)state;
    begin_plant("tvk");
    add_totals("daily_totals", end_of_day(0), 0);
    for (int hour = 1; hour <= 72; hour++) {
        if (hour <= 10 || hour > 64)
            add_amounts("hourly", end_of_day(0) + hour * SECONDS_PER_HOUR, 1, 0);
    }
    add_totals("daily_totals", end_of_day(3), 0);
    make("2026-01-01", "2026-01-03", true);
    assert_complete(18);
    assert_near(total_of(POWER_LOSS_TIME), 72 - 18);
}

static void time_without_power_covers_the_gap_on_either_side_of_it(void **state)
{
    (void)state;
    begin_plant("tvk");
    add_amounts("daily", end_of_day(1), 24, 0);
    add_amounts("daily", end_of_day(4), 14, 48 + 10);
    add_amounts("daily", end_of_day(5), 24, 0);
    add_amounts("daily", end_of_day(6), 9, 15 + 24);
    add_amounts("daily", end_of_day(8), 20, 4);
    add_amounts("daily", end_of_day(10), 0, 24);
    make("2026-01-01", "2026-01-10", false);
    ASSERT_ENERGIES(24, 0, 0, 14, 24, 9, 0, 20, NONE, 0);
    make("2026-01-01", "2026-01-08", false);
    assert_complete(91);
    assert_near(total_of(POWER_LOSS_TIME), 8 * 24 - 91);
}

static void the_hour_that_a_meter_did_not_repeat_in_autumn_is_no_outage(void **state)
{
    (void)state;
    begin_plant("tsrv043");
    const int change = (int)((utc_of("2026-10-25T01:00:00Z") - end_of_day(0)) / SECONDS_PER_HOUR);
    run_hours(change - 4, change);
    run_hours(change + 2, change + 23);
    make("2026-10-25", "2026-10-25", true);
    assert_near(total_of(POWER_LOSS_TIME), 0);
}

static void the_operating_time_overrules_a_normal_time_that_would_fit(void **state)
{
    static const struct {
        int day, energy, normal, operating;
    } records[] = {{0, 100, 0, 0}, {1, 124, 24, 24}, {4, 138, 38, 38}, {6, 158, 58, 86}};
    (void)state;
    begin_plant("im2300");
    for (size_t i = 0; i < COUNT_OF(records); i++)
        add_timed_record("daily", end_of_day(records[i].day),
                         "\"energy_1\":%d,\"metering_time_1\":%d,\"operating_time_1\":%d", records[i].energy,
                         records[i].normal, records[i].operating);
    make("2026-01-01", "2026-01-06", false);
    ASSERT_ENERGIES(24, 0, 0, 14, NONE, NONE);
}

static void idle_time_that_only_the_totals_hold_keeps_its_name(void **state)
{
    (void)state;
    begin_plant("tv7");
    for (int day = 1; day <= 4; day += 3) {
        add_timed_record("daily", end_of_day(day), "\"energy_1_delta\":1,\"system_1_stop_time_delta\":0");
        add_timed_record("daily_totals", end_of_day(day),
                         "\"energy_1\":%d,\"system_1_normal_time\":%d,\"system_1_stop_time\":%d",
                         day == 1 ? 1 : 2, (day == 1 ? 24 : 48) * 3600, (day == 1 ? 0 : 48) * 3600);
    }
    make("2026-01-01", "2026-01-04", false);
    ASSERT_ENERGIES(1, 0, 0, 1);
    assert_near(total_of(FAULT_TIME), 48);
    assert_near(total_of(POWER_LOSS_TIME), NONE);
}

static void a_day_whose_totals_were_recorded_had_power(void **state)
{
    (void)state;
    begin_plant("tvk");
    add_amounts_and_totals(1, 0, 0);
    add_totals("daily_totals", end_of_day(2), 0);
    add_amounts_and_totals(3, 0, 0);
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(0, NONE, 0);
}

static void time_without_power_that_belongs_to_its_own_day_covers_no_gap(void **state)
{
    (void)state;
    begin_plant("tvk");
    add_amounts("daily", end_of_day(1), 24, 0);
    add_amounts("daily", end_of_day(3), 1, 2 + 23);
    add_amounts("daily", end_of_day(4), 3, 21 + 5);
    add_amounts("daily", end_of_day(6), 24, 0);
    make("2026-01-01", "2026-01-06", false);
    ASSERT_ENERGIES(24, NONE, 1, 3, NONE, 24);
    assert_false(rig.statement.complete);
}

static void a_monthly_record_shows_what_was_counted_before_power_failed(void **state)
{
    (void)state;
    begin_plant("tsrv034");
    run_days(28, 29);
    plant.running += 20;
    add_totals("monthly", end_of_day(31), 0);
    run_part_of(33, 2, 0);
    make("2026-01-29", "2026-02-02", false);
    ASSERT_ENERGIES(24, NONE, NONE, NONE, NONE);
}

static void a_trickle_during_a_stop_is_not_put_into_the_next_day(void **state)
{
    (void)state;
    begin_plant("tsrv034");
    run_days(0, 1);
    plant.stopped += 48;
    plant.unmetered_mass += 24;
    run_days(4, 5);
    make("2026-01-01", "2026-01-05", false);
    ASSERT_ENERGIES(24, NONE, NONE, NONE, 24);
}

static void a_cold_building_may_take_more_than_usual(void **state)
{
    (void)state;
    begin_plant("tsrv034");
    for (int stopped = 0; stopped <= 48; stopped += 48) {
        const int first = stopped ? 10 : 0;
        const int days[] = {0, 1, 4, 5}, energies[] = {0, 20, 20 + 36, 20 + 36 + 20};
        for (int i = 0; i < 4; i++)
            add_timed_record(
                "daily", end_of_day(first + days[i]),
                "\"energy_4\":%d,\"energy_1\":%d,\"mass_1\":%d,\"operating_time\":%d,\"stop_time\":%d",
                100 * (first + 1) + energies[i], 100 * (first + 1) + energies[i],
                1000 * (first + 1) + 10 * energies[i], (first + i) * 24 * 3600, i >= 2 ? stopped * 3600 : 0);
        make(stopped ? "2026-01-11" : "2026-01-01", stopped ? "2026-01-15" : "2026-01-05", false);
        ASSERT_ENERGIES(20, 0, 0, 36, 20);
    }
}

static void a_stuck_counter_of_time_proves_nothing(void **state)
{
    (void)state;
    begin_plant("tsrv043");
    for (int day = 0; day <= 3; day += day == 1 ? 2 : 1)
        add_timed_record("daily", end_of_day(day), "\"energy_1\":%d,\"operating_time\":3600",
                         day < 3 ? 100 + 10 * day : 122);
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(10, NONE, NONE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(the_heat_is_that_of_the_day_when_power_returned),
        TEST(hours_that_the_next_record_holds_are_idle_only_once),
        TEST(a_meter_that_counts_idle_time_keeps_it_under_its_own_name),
        TEST(hours_that_a_meter_counted_in_no_state_were_without_power),
        TEST(a_lost_record_stays_empty_though_the_meter_ran_on_its_battery),
        TEST(hours_that_do_not_fit_the_last_day_were_counted_when_power_failed),
        TEST(water_that_was_counted_during_a_stop_is_not_put_into_one_day),
        TEST(totals_without_hours_prove_nothing),
        TEST(months_share_a_long_outage_and_its_counters),
        TEST(a_clock_that_leaps_into_the_future_makes_no_idle_days),
        TEST(hours_are_idle_too_and_add_up_to_days),
        TEST(the_day_when_power_failed_gets_its_heat_from_its_hours),
        TEST(a_day_with_some_hours_on_record_is_not_idle),
        TEST(the_totals_beside_amounts_tell_an_outage_from_a_lost_record),
        TEST(daily_totals_vouch_for_hours_of_amounts),
        TEST(time_without_power_covers_the_gap_on_either_side_of_it),
        TEST(the_hour_that_a_meter_did_not_repeat_in_autumn_is_no_outage),
        TEST(the_operating_time_overrules_a_normal_time_that_would_fit),
        TEST(idle_time_that_only_the_totals_hold_keeps_its_name),
        TEST(a_day_whose_totals_were_recorded_had_power),
        TEST(time_without_power_that_belongs_to_its_own_day_covers_no_gap),
        TEST(a_monthly_record_shows_what_was_counted_before_power_failed),
        TEST(a_trickle_during_a_stop_is_not_put_into_the_next_day),
        TEST(a_cold_building_may_take_more_than_usual),
        TEST(a_stuck_counter_of_time_proves_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
