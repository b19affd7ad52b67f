/* Statements from records that are written out here, for the cases that a simulator does not reach. */
#include "support/statement_rig.h"

#include "heat2mqtt/report/checks.h"

#include <string.h>

static void a_wrap_is_counted_through(void **state)
{
    (void)state;
    use_meter("tsrv043", "");
    add_counters(0, 999990, 999950);
    add_counters(1, 999998, 50);
    add_counters(2, 7.5, 160);
    make("2026-01-01", "2026-01-02", false);
    ASSERT_ENERGIES(8, 9.5);
    assert_near(rig.statement.total.values[SUPPLY_MASS], 210);
    assert_near(rig.statement.series.counters.advance[ENERGY], 17.5);
    assert_true(rig.statement.complete);
    assert_finding("counter_wrapped", "2026-01-01");
}

static void a_reset_near_the_top_is_no_wrap(void **state)
{
    (void)state;
    use_meter("tsrv043", "");
    add_counters(0, 40000, 999950);
    add_counters(1, 3, 50);
    add_counters(2, 11, 160);
    make("2026-01-01", "2026-01-02", false);
    ASSERT_ENERGIES(NONE, 8);
    assert_near(rig.statement.series.rows[0].values[SUPPLY_MASS], NONE);
    assert_near(rig.statement.series.counters.advance[ENERGY], NONE);
    assert_false(rig.statement.complete);
    assert_finding("counter_reset", "2026-01-01");
}

static void the_reset_flag_is_believed_though_the_totals_rose(void **state)
{
    (void)state;
    use_meter("tsrv043", "");
    add_counters(0, 2, 20);
    add_day(1, "GJ", "\"mass_1\":50,\"mass_2\":50,\"energy_1\":5,\"totals_reset\":true");
    add_counters(2, 4.5, 60);
    make("2026-01-01", "2026-01-02", false);
    ASSERT_ENERGIES(NONE, -0.5);
    assert_finding("negative_energy", "2026-01-02");
}

static void a_missing_day_is_not_lumped_into_the_next(void **state)
{
    (void)state;
    use_meter("tsrv043", "");
    const int days[] = {0, 1, 3, 4};
    for (size_t i = 0; i < COUNT_OF(days); i++)
        add_counters(days[i], 100 + days[i] * 10, 1000 + days[i]);
    make("2026-01-01", "2026-01-04", false);
    ASSERT_ENERGIES(10, NONE, NONE, 10);
    assert_near(rig.statement.series.counters.advance[ENERGY], 40);
    assert_finding("missing_records", "2026-01-02");

    add_counters(2, 121, 1002); /* found late */
    make("2026-01-01", "2026-01-04", false);
    ASSERT_ENERGIES(10, 11, 9, 10);
    assert_contains(rig.json.data, "\"findings\":[]");
}

static void two_meters_counters_are_never_subtracted(void **state)
{
    (void)state;
    use_meter("tsrv043", "");
    add_counters(0, 100, 1000);
    add_counters(1, 110, 1100);
    rig.serial = "200";
    add_counters(1, 500, 5000); /* from the test bench */
    add_counters(2, 504, 5040);
    add_counters(3, 516, 5160);
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(10, NONE, 12);
    assert_near(rig.statement.series.counters.advance[ENERGY], NONE);
    assert_finding("meter_replaced", "2026-01-02");
    assert_contains(rig.json.data, "№ 100 → № 200");
}

static void a_clock_that_was_set_back_repeats_stamps_and_loses_no_heat(void **state)
{
    (void)state;
    use_meter("tsrv043", "");
    const int days[] = {0, 1, 2, 1, 2, 3};
    const double totals[] = {100, 101, 103, 107, 115, 131};
    for (size_t i = 0; i < COUNT_OF(days); i++)
        add_counters(days[i], totals[i], totals[i]);
    add_counters(3, 131, 131); /* the same once more */
    make("2026-01-01", "2026-01-03", false);
    ASSERT_ENERGIES(1 + 4, 2 + 8, 16);
    assert_finding("repeated_stamp", "2026-01-01");
    assert_null(strstr(rig.json.data, "counter_reset"));
}

static void each_record_is_converted_from_its_own_unit(void **state)
{
    (void)state;
    use_meter("tvk", "");
    add_day(1, "Gcal", "\"energy_1_delta\":10");
    add_day(2, "GJ", "\"energy_1_delta\":42");
    make("2026-01-01", "2026-01-02", false);
    ASSERT_ENERGIES(41.868, 42);
    assert_finding("unit_changed", "2026-01-02");
}

static void counters_in_two_units_are_not_subtracted(void **state)
{
    (void)state;
    use_meter("im2300", "");
    add_day(0, "Gcal", "\"energy_1\":100,\"mass_1\":7");
    add_day(1, "GJ", "\"energy_1\":500,\"mass_1\":9");
    make("2026-01-01", "2026-01-01", false);
    ASSERT_ENERGIES(NONE);
    assert_near(rig.statement.total.values[SUPPLY_MASS], 2);
    assert_false(rig.statement.complete);
}

static void temperatures_are_weighted_by_their_own_pipe_and_times_balance(void **state)
{
    (void)state;
    use_meter("tvk", "");
    add_day(1, "GJ",
            "\"mass_1_delta\":30,\"mass_2_delta\":10,\"temperature_1\":90,\"temperature_2\":60,\"energy_1_"
            "delta\":1,"
            "\"system_1_normal_time_delta\":1350,\"system_1_low_flow_time_delta\":90,\"temperature_3_fault\":"
            "true");
    add_day(2, "GJ",
            "\"mass_1_delta\":10,\"mass_2_delta\":15,\"temperature_1\":70,\"temperature_2\":50,\"energy_1_"
            "delta\":1,"
            "\"system_1_normal_time_delta\":1440,\"system_1_low_flow_time_delta\":0,\"temperature_2_fault\":"
            "true");
    make("2026-01-01", "2026-01-02", false);
    const double *total = rig.statement.total.values;
    assert_near(total[SUPPLY_TEMPERATURE], 85);
    assert_near(total[RETURN_TEMPERATURE], 54);
    assert_near(total[NORMAL_TIME], 46.5);
    assert_near(total[LOW_FLOW_TIME], 1.5);
    assert_contains(rig.json.data, "\"leak_mass\":20,\"admixture_mass\":5},\"opening\"");
    assert_finding("low_flow", "2026-01-01");
    assert_finding("meter_fault", "2026-01-02");
}

static void a_flow_meter_that_stands_while_the_other_counts_is_marked(void **state)
{
    (void)state;
    use_meter("tvk", "");
    const double masses[][2] = {{96, 95}, {0, 95}, {0, 0}, {0.01, 0}, {96, 0}};
    for (size_t i = 0; i < COUNT_OF(masses); i++) {
        char values[96];
        snprintf(values, sizeof values, "\"energy_1_delta\":0,\"mass_1_delta\":%g,\"mass_2_delta\":%g",
                 masses[i][0], masses[i][1]);
        add_day((int)i + 1, "GJ", values);
    }
    make("2026-01-01", "2026-01-05", false);
    assert_finding("zero_flow", "2026-01-02");
    assert_finding("zero_flow", "2026-01-05");
    assert_null(strstr(rig.json.data, "mass_imbalance"));

    make("2026-01-03", "2026-01-05", false); /* as in a system without a return flow meter */
    assert_contains(rig.json.data, "\"findings\":[]");
}

static void a_day_has_the_hours_of_its_zone_and_short_records_add_up_to_them(void **state)
{
    (void)state;
    use_meter("im2300", "");
    const int64_t start = utc_of("2026-10-25");
    for (int i = 0; i <= 25 * 2; i++) {
        char values[32];
        snprintf(values, sizeof values, "\"energy_1\":%d", 100 + i);
        if (i != 7)
            add_span("full", start + (i - 1) * 1800, start + i * 1800, "GJ", values);
    }
    make("2026-10-25", "2026-10-25", true);
    assert_int_equal(rig.statement.series.count, 25);
    assert_near(rig.statement.series.rows[2].values[ENERGY], 2);
    assert_near(rig.statement.series.rows[3].values[ENERGY], NONE);
    assert_near(rig.statement.total.values[ENERGY], 48);
}

static struct check_verdict judge(enum check check, double supply_mass, double return_mass, double supply,
                                  double back, double outdoor)
{
    const struct system_list list = systems_find(rig.device, NULL);
    struct interval interval = interval_empty(0, 3600);
    interval.values[SUPPLY_MASS] = supply_mass;
    interval.values[RETURN_MASS] = return_mass;
    interval.values[SUPPLY_TEMPERATURE] = supply;
    interval.values[RETURN_TEMPERATURE] = back;
    interval.values[OUTDOOR_TEMPERATURE] = outdoor;
    return check_interval(check, list.items, &interval);
}

static void checks_keep_to_their_limits(void **state)
{
    (void)state;
    use_meter("tvk", "alerts = { schedule = ( { outdoor = -20; supply = 95; return = 70; },"
                     " { outdoor = 10; supply = 45; return = 40; } ); };");
    assert_false(judge(CHECK_MASS_IMBALANCE, 100, 96, 90, 60, NONE).failed);
    assert_true(judge(CHECK_MASS_IMBALANCE, 100, 104.1, 90, 60, NONE).failed);
    assert_false(judge(CHECK_MASS_IMBALANCE, 100, 0, 90, 60, NONE).judged);
    assert_true(judge(CHECK_SMALL_DT, 1, 1, 62.9, 60, NONE).failed);
    assert_false(judge(CHECK_SMALL_DT, 0, 0, 20, 20, NONE).judged);
    assert_false(judge(CHECK_SMALL_DT, 1, 1, NONE, 20, NONE).judged);
    assert_near(judge(CHECK_RETURN_TEMPERATURE, 1, 1, 90, 60, -5).limit, 55 + 3);
    assert_near(judge(CHECK_RETURN_TEMPERATURE, 1, 1, 90, 60, -35).limit, 70 + 3);
    assert_near(judge(CHECK_RETURN_TEMPERATURE, 1, 1, 55, 60, NONE).limit, 46 + 3);
    assert_true(judge(CHECK_RETURN_TEMPERATURE, 1, 1, 55, 49.1, NONE).failed);
}

static void the_meters_own_scheme_and_limit_are_taken(void **state)
{
    (void)state;
    use_meter("tsrv043", "");
    struct values facts = {0};
    values_parse(
        &facts,
        "{\"settings\":{\"system_1_template\":0,\"system_1_supply_flow\":1,\"system_2_template\":5,\"system_"
        "2_supply_"
        "flow\":4,"
        "\"system_2_return_flow\":6,\"system_2_supply_enthalpy\":3,\"system_2_return_enthalpy\":5,"
        "\"temperature_difference_2_min\":5,\"system_3_template\":2,\"system_3_supply_flow\":2,\"system_3_"
        "return_flow\":1}}");
    const struct system_list list = systems_find(rig.device, facts.items);
    const struct heat_system *first = list.items;
    values_free(&facts);
    assert_true(list.source == SYSTEMS_OF_METER && list.count == 2 && list.items[1].back == 0);
    assert_true(first->energy == 2 && first->supply == 4 && first->back == 6);
    assert_true(first->supply_temperature == 3 && first->return_temperature == 5 &&
                first->limits.small_dt == 5);
    const struct model *model = rig.device->meter.model;
    assert_int_equal(fault_kind_of(model, first, "temperature_5_fault"), FAULT_METER);
    assert_int_equal(fault_kind_of(model, first, "temperature_4_fault"), FAULT_NONE);
    assert_int_equal(fault_kind_of(model, NULL, "temperature_4_fault"), FAULT_METER);
    assert_int_equal(fault_kind_of(model, NULL, "system_1_fault_1_time_delta"), FAULT_NONE);
    assert_int_equal(fault_kind_of(model, first, "external_power_lost"), FAULT_POWER);
}

static void mistakes_in_the_configuration_are_named(void **state)
{
    static const char *const cases[][3] = {
        {"etr02m", "systems = ( { name = \"h\"; energy = 1; supply = 1; } );", "keeps no archive of heat"},
        {"tvk", "systems = ( { name = \"h\"; energy = 7; supply = 1; } );", "has no heat system 7"},
        {"tvk", "systems = ( { name = \"h\"; energy = 1; supply = 1; return = 9; } );", "has no pipe 9"},
        {"tvk", "systems = ( { name = \"h\"; energy = 1; supply = 1; return = 1; } );",
         "is the supply pipe too"},
        {"tvk", "systems = ( { name = \"a/#\"; energy = 1; supply = 1; } );", "Latin letters"},
        {"tvk",
         "systems = ( { name = \"h\"; energy = 1; supply = 1; }, { name = \"h\"; energy = 2; supply = 3; } "
         ");",
         "two systems are named"},
        {"tvk", "alerts = { schedule = ( { outdoor = 5; return = 40; }, { outdoor = -5; return = 50; } ); };",
         "from the coldest weather"},
        {"tvk", "statement = { language = \"de\"; };", "language"}};
    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct error error;
        assert_null(load(cases[i][0], cases[i][1], &error));
        assert_contains(error.text, cases[i][2]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_wrap_is_counted_through),
        TEST(a_reset_near_the_top_is_no_wrap),
        TEST(the_reset_flag_is_believed_though_the_totals_rose),
        TEST(a_missing_day_is_not_lumped_into_the_next),
        TEST(two_meters_counters_are_never_subtracted),
        TEST(a_clock_that_was_set_back_repeats_stamps_and_loses_no_heat),
        TEST(each_record_is_converted_from_its_own_unit),
        TEST(counters_in_two_units_are_not_subtracted),
        TEST(temperatures_are_weighted_by_their_own_pipe_and_times_balance),
        TEST(a_flow_meter_that_stands_while_the_other_counts_is_marked),
        TEST(a_day_has_the_hours_of_its_zone_and_short_records_add_up_to_them),
        TEST(checks_keep_to_their_limits),
        TEST(the_meters_own_scheme_and_limit_are_taken),
        TEST(mistakes_in_the_configuration_are_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
