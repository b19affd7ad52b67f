/* Times without records, in which the meter's own hours show that it counted nothing, or that it did. */
#include "support/statement_rig.h"

#include "heat2mqtt/util/clock.h"

#include <stdarg.h>
#include <string.h>

/* The plant gives 1 GJ and 10 t in each hour that the meter runs. */
struct totals {
    double running, stopped; /* in hours */
    double unmetered_mass;   /* counted while the heat was not */
};

static struct totals totals;
static double normal_per_hour; /* a TVK counts normal time in minutes, and the others in seconds */

static void begin(const char *model)
{
    use_meter(model, "");
    normal_per_hour = strcmp(model, "tvk") == 0 ? 60 : 3600;
    totals = (struct totals){.running = 5000, .stopped = 100};
}

static int64_t end_of_day(int day)
{
    return utc_of("2026-01-01") + day * SECONDS_PER_DAY;
}

__attribute__((format(printf, 3, 4))) static void add(const char *archive, int64_t end, const char *format,
                                                      ...)
{
    char values[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(values, sizeof values, format, arguments);
    va_end(arguments);
    add_span(archive, end - (*archive == 'd' ? SECONDS_PER_DAY : SECONDS_PER_HOUR), end, "GJ", values);
}

/* With the names of each model; a statement reads only those of its own. */
static void add_totals(const char *archive, int64_t end, double hours_without_power)
{
    const double mass = totals.running * 10 + totals.unmetered_mass, seconds = totals.running * 3600;
    add(archive, end,
        "\"energy_1\":%.3f,\"energy_4\":%.3f,\"mass_1\":%.3f,\"mass_2\":%.3f,\"operating_time\":%.0f,"
        "\"system_1_normal_time\":%.0f,\"stop_time\":%.0f,\"power_loss_time_delta\":%.0f",
        totals.running, totals.running, mass, mass, seconds, totals.running * normal_per_hour,
        totals.stopped * 3600, hours_without_power * 60);
}

static void run_days(int first, int last)
{
    for (int day = first; day <= last; day++) {
        totals.running += 24;
        add_totals("daily", end_of_day(day), 0);
    }
}

static void run_part_of(int day, double hours, double hours_without_power)
{
    totals.running += hours;
    add_totals("daily", end_of_day(day), hours_without_power);
}

/* The hours that end from `first` to `last`, counted from the year's beginning. */
static void run_hours(int first, int last)
{
    for (int hour = first; hour <= last; hour++) {
        totals.running += 1;
        add_totals("hourly", end_of_day(0) + hour * SECONDS_PER_HOUR, 0);
    }
}

static void add_amounts(const char *archive, int64_t end, double hours, double hours_without_power)
{
    totals.running += hours;
    add(archive, end,
        "\"energy_1_delta\":%.3f,\"mass_1_delta\":%.3f,\"mass_2_delta\":%.3f,"
        "\"system_1_normal_time_delta\":%.0f,\"system_1_power_loss_time_delta\":%.0f",
        hours, hours * 10, hours * 10, hours * normal_per_hour, hours_without_power * 60);
}

static void add_amounts_and_totals(int day, double hours, double hours_without_power)
{
    add_amounts("daily", end_of_day(day), hours, hours_without_power);
    add_totals("daily_totals", end_of_day(day), 0);
}

static double total(enum quantity quantity)
{
    return rig.statement.total.values[quantity];
}

static void assert_complete(double energy)
{
    assert_true(rig.statement.complete);
    assert_near(total(ENERGY), energy);
    assert_near(total(SUPPLY_MASS), energy * 10);
}

static void the_heat_is_that_of_the_day_when_power_returned(void **state)
{
    (void)state;
    begin("tsrv043");
    run_days(0, 1);
    run_part_of(2, 9, 15);
    run_part_of(13, 14, 10);
    run_days(14, 14);
    make("2026-01-01", "2026-01-14", false);
    ASSERT_ENERGIES(24, 9, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 14, 24);
    assert_complete(71);
    assert_near(total(OPERATING_TIME), 71);
    assert_near(total(POWER_LOSS_TIME), 14 * 24 - 71);
    assert_near(rig.statement.series.rows[5].values[SUPPLY_TEMPERATURE], NONE);
    assert_finding("power", "2026-01-02");
}

static void hours_that_the_next_record_holds_are_idle_only_once(void **state)
{
    (void)state;
    begin("tsrv043");
    run_days(0, 2);
    run_part_of(13, 14, 250);
    make("2026-01-01", "2026-01-13", false);
    assert_complete(62);
    assert_near(total(POWER_LOSS_TIME), 250);
    make("2026-01-13", "2026-01-13", false);
    assert_near(total(POWER_LOSS_TIME), 10);
}

static void a_meter_that_counts_idle_time_keeps_it_under_its_own_name(void **state)
{
    (void)state;
    begin("tsrv034");
    run_days(0, 2);
    totals.stopped += 250;
    run_part_of(13, 14, 0);
    make("2026-01-01", "2026-01-13", false);
    assert_complete(62);
    assert_near(total(FAULT_TIME), 250);
    assert_near(total(POWER_LOSS_TIME), NONE);
}

static void hours_that_a_meter_counted_in_no_state_were_without_power(void **state)
{
    (void)state;
    begin("tsrv034");
    run_days(0, 1);
    run_part_of(2, 9, 0);
    run_part_of(13, 14, 0);
    make("2026-01-01", "2026-01-13", false);
    assert_complete(47);
    assert_near(total(FAULT_TIME), 0);
    assert_near(total(POWER_LOSS_TIME), 13 * 24 - 47);
}

static void a_lost_record_stays_empty_though_the_meter_ran_on_its_battery(void **state)
{
    (void)state;
    begin("tsrv043");
    run_days(0, 1);
    run_part_of(3, 48, 24);
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(24, NONE, NONE);
    assert_false(rig.statement.complete);
}

static void hours_that_do_not_fit_the_last_day_were_counted_when_power_failed(void **state)
{
    (void)state;
    begin("tsrv043");
    run_days(0, 1);
    run_part_of(4, 10 + 8, 16);
    make("2026-01-01", "2026-01-04", false);
    ASSERT_ENERGIES(24, NONE, NONE, NONE);
}

static void water_that_was_counted_during_a_stop_is_not_put_into_one_day(void **state)
{
    (void)state;
    begin("tsrv034");
    run_days(0, 1);
    totals.stopped += 34;
    totals.unmetered_mass += 340;
    run_part_of(3, 14, 0);
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(24, NONE, NONE);
}

static void totals_without_hours_prove_nothing(void **state)
{
    (void)state;
    begin("tsrv043");
    add_counters(0, 100, 100);
    add_counters(1, 110, 110);
    add_counters(3, 115, 115);
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(10, NONE, NONE);
}

static void months_share_a_long_outage_and_its_counters(void **state)
{
    (void)state;
    begin("tsrv043");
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
    begin("tsrv043");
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
    begin("tsrv034");
    run_hours(0, 10);
    run_hours(2 * 24 + 17, 3 * 24);
    make("2026-01-01", "2026-01-03", true);
    assert_complete(18);
    assert_near(total(POWER_LOSS_TIME), 72 - 18);
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(10, 0, 8);
    assert_near(total(POWER_LOSS_TIME), 72 - 18);
}

static void the_day_when_power_failed_gets_its_heat_from_its_hours(void **state)
{
    (void)state;
    begin("tsrv043");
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
    begin("tsrv043");
    run_days(0, 1);
    run_hours(25, 34);
    run_part_of(4, 8, 0);
    make("2026-01-01", "2026-01-04", false);
    ASSERT_ENERGIES(24, NONE, NONE, NONE);
}

static void the_totals_beside_amounts_tell_an_outage_from_a_lost_record(void **state)
{
    (void)state;
    begin("tv7");
    add_amounts_and_totals(0, 24, 0);
    add_amounts_and_totals(1, 9, 0);
    add_amounts_and_totals(4, 14, 0);
    totals.running += 2;
    add_amounts_and_totals(6, 14, 0);
    make("2026-01-01", "2026-01-06", false);
    ASSERT_ENERGIES(9, 0, 0, 14, NONE, 14);
    make("2026-01-03", "2026-01-04", false);
    assert_complete(14);
    assert_near(total(POWER_LOSS_TIME), 34);
    assert_near(rig.statement.series.counters.advance[ENERGY], 14);
}

static void daily_totals_vouch_for_hours_of_amounts(void **state)
{
    (void)state;
    begin("tvk");
    add_totals("daily_totals", end_of_day(0), 0);
    for (int hour = 1; hour <= 72; hour++) {
        if (hour <= 10 || hour > 64)
            add_amounts("hourly", end_of_day(0) + hour * SECONDS_PER_HOUR, 1, 0);
    }
    add_totals("daily_totals", end_of_day(3), 0);
    make("2026-01-01", "2026-01-03", true);
    assert_complete(18);
    assert_near(total(POWER_LOSS_TIME), 72 - 18);
}

static void time_without_power_covers_the_gap_on_either_side_of_it(void **state)
{
    (void)state;
    begin("tvk");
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
    assert_near(total(POWER_LOSS_TIME), 8 * 24 - 91);
}

static void the_hour_that_a_meter_did_not_repeat_in_autumn_is_no_outage(void **state)
{
    (void)state;
    begin("tsrv043");
    const int change = (int)((utc_of("2026-10-25T01:00:00Z") - end_of_day(0)) / SECONDS_PER_HOUR);
    run_hours(change - 4, change);
    run_hours(change + 2, change + 23);
    make("2026-10-25", "2026-10-25", true);
    assert_near(total(POWER_LOSS_TIME), 0);
}

static void the_operating_time_overrules_a_normal_time_that_would_fit(void **state)
{
    static const struct {
        int day, energy, normal, operating;
    } records[] = {{0, 100, 0, 0}, {1, 124, 24, 24}, {4, 138, 38, 38}, {6, 158, 58, 86}};
    (void)state;
    begin("im2300");
    for (size_t i = 0; i < COUNT_OF(records); i++)
        add("daily", end_of_day(records[i].day),
            "\"energy_1\":%d,\"metering_time_1\":%d,\"operating_time_1\":%d", records[i].energy,
            records[i].normal, records[i].operating);
    make("2026-01-01", "2026-01-06", false);
    ASSERT_ENERGIES(24, 0, 0, 14, NONE, NONE);
}

static void idle_time_that_only_the_totals_hold_keeps_its_name(void **state)
{
    (void)state;
    begin("tv7");
    for (int day = 1; day <= 4; day += 3) {
        add("daily", end_of_day(day), "\"energy_1_delta\":1,\"system_1_stop_time_delta\":0");
        add("daily_totals", end_of_day(day),
            "\"energy_1\":%d,\"system_1_normal_time\":%d,\"system_1_stop_time\":%d", day == 1 ? 1 : 2,
            (day == 1 ? 24 : 48) * 3600, (day == 1 ? 0 : 48) * 3600);
    }
    make("2026-01-01", "2026-01-04", false);
    ASSERT_ENERGIES(1, 0, 0, 1);
    assert_near(total(FAULT_TIME), 48);
    assert_near(total(POWER_LOSS_TIME), NONE);
}

static void a_day_whose_totals_were_recorded_had_power(void **state)
{
    (void)state;
    begin("tvk");
    add_amounts_and_totals(1, 0, 0);
    add_totals("daily_totals", end_of_day(2), 0);
    add_amounts_and_totals(3, 0, 0);
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(0, NONE, 0);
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
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
