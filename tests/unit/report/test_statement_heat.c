/* A statement's heat against its water: the finding, and the total that is taken without `systems`.
 * A day's 60 t cooled by 33 °C give 60 × 33 × 0.0041868 = 8.29 GJ. */
#include "support/statement_rig.h"

#define DAY_HEAT 8.29
#define HEATING_BY(total) "systems = ( { name = \"heating\"; energy = " total "; supply = 1; return = 2; } );"

/* What a TSRV-034 counts in a day. */
struct day {
    double w4, w5, w6, heating_mass, hot_water_mass;
};

static const struct day in_w6_alone = {.w6 = DAY_HEAT, .heating_mass = 60};
static const struct day shut_down = {0};
static struct day totals;

static void add_days(int first, int last, struct day day)
{
    for (int i = first; i <= last; i++) {
        totals =
            (struct day){totals.w4 + day.w4, totals.w5 + day.w5, totals.w6 + day.w6,
                         totals.heating_mass + day.heating_mass, totals.hot_water_mass + day.hot_water_mass};
        add_day_of(i,
                   "\"energy_4\":%.3f,\"energy_5\":%.3f,\"energy_6\":%.3f,\"mass_1\":%.3f,\"mass_2\":%.3f,"
                   "\"mass_3\":%.3f,\"temperature_1\":83,\"temperature_2\":50",
                   totals.w4, totals.w5, totals.w6, totals.heating_mass, totals.heating_mass,
                   totals.hot_water_mass);
    }
}

static void use_tsrv034(const char *keys)
{
    totals = (struct day){0};
    use_meter("tsrv034", keys);
}

static void assert_total(uint32_t number, double heat)
{
    assert_int_equal(rig.statement.system.energy, number);
    assert_near(rig.statement.total.values[ENERGY], heat);
}

static void the_total_that_fits_the_water_is_taken_and_named(void **state)
{
    (void)state;
    use_tsrv034("");
    add_days(0, 31, in_w6_alone);
    make_january(LANGUAGE_EN);
    assert_total(6, 31 * DAY_HEAT);
    assert_contains(rig.json.data, "\"source\":\"assumed\",\"energy\":6,\"energy_choice\":\"fits_water\"");
    assert_contains(rig.json.data, "\"findings\":[]");
    issue();
    assert_contains(printed(STATEMENT_TEXT), "Q6, supply 1, return 2 (assumed: pipes 1 and 2, and the total "
                                             "that fits their water)");
}

static void a_wrong_total_in_systems_is_kept_and_found_out(void **state)
{
    (void)state;
    use_tsrv034(HEATING_BY("4"));
    add_days(0, 31, in_w6_alone);
    make_january(LANGUAGE_EN);
    assert_total(4, 0);
    assert_true(rig.statement.complete);
    assert_finding("heat_mismatch", "2026-01-01");
    assert_contains(rig.json.data, "counted 0 GJ where its water and temperatures give 257 GJ; run "
                                   "heat2mqtt doctor a");
    make_january(LANGUAGE_RU);
    issue();
    assert_contains(printed(STATEMENT_TEXT), "выходит 257 ГДж; выполните heat2mqtt doctor a");
}

static void only_the_rows_that_mismatch_are_marked(void **state)
{
    (void)state;
    use_tsrv034(HEATING_BY("6"));
    add_days(0, 9, in_w6_alone);
    add_days(10, 10, (struct day){.w6 = 4.1, .heating_mass = 60});
    add_days(11, 31, in_w6_alone);
    make_january(LANGUAGE_EN);
    assert_contains(rig.json.data,
                    "\"findings\":[{\"type\":\"heat_mismatch\",\"start\":\"2026-01-10T00:00:00+01:00\","
                    "\"end\":\"2026-01-11T00:00:00+01:00\",\"message\":\"The meter counted 4.1 GJ where its "
                    "water and temperatures give 8.29 GJ; run heat2mqtt doctor a\"}]");
}

static void the_limit_widens_the_check_or_turns_it_off(void **state)
{
    (void)state;
    static const char *const limits[] = {"alerts = { heat_mismatch = 20; };",
                                         "alerts = { heat_mismatch = 0; };"};
    use_tsrv034("");
    add_days(0, 3, (struct day){.w4 = 0.85 * DAY_HEAT, .heating_mass = 60});
    make("2026-01-01", "2026-01-03", false);
    assert_finding("heat_mismatch", "2026-01-01");
    for (size_t i = 0; i < COUNT_OF(limits); i++) {
        use_meter("tsrv034", limits[i]);
        make("2026-01-01", "2026-01-03", false);
        assert_contains(rig.json.data, "\"findings\":[]");
    }
}

static void a_summer_keeps_the_total_of_the_winter_before_or_after(void **state)
{
    (void)state;
    use_tsrv034("");
    totals = (struct day){.w4 = 12, .w5 = 7}; /* from the test bench */
    add_days(0, 40, shut_down);
    add_days(41, 45, in_w6_alone);
    add_days(46, 200, shut_down);
    make_january(LANGUAGE_EN);
    assert_total(6, 0);
    make("2026-07-10", "2026-07-10", false);
    assert_int_equal(rig.statement.system.energy, 6);
}

static void hot_water_in_summer_is_not_taken_for_heating(void **state)
{
    (void)state;
    use_tsrv034("");
    add_days(0, 10, (struct day){.w6 = 2, .hot_water_mass = 9});
    make("2026-01-01", "2026-01-10", false);
    assert_total(4, 0);
    add_days(11, 31, (struct day){.w5 = 2, .w6 = 2, .hot_water_mass = 9});
    make_january(LANGUAGE_EN);
    assert_total(4, 0);
    assert_lacks(rig.json.data, "energy_choice");
}

static void an_idle_meter_shows_the_only_total_that_has_ever_counted(void **state)
{
    (void)state;
    use_tsrv034("");
    totals = (struct day){.w6 = 5000, .heating_mass = 36000};
    add_days(0, 3, shut_down);
    make("2026-01-01", "2026-01-03", false);
    assert_near(rig.statement.series.counters.closing[ENERGY], 5000);

    totals.hot_water_mass = 20000; /* then it may be the hot water's */
    add_days(60, 63, shut_down);
    make("2026-03-02", "2026-03-04", false);
    assert_total(4, 0);
}

static void a_sum_that_happens_to_fit_hides_no_mismatch(void **state)
{
    (void)state;
    use_tsrv034("");
    add_days(0, 31, (struct day){6.29, 2, DAY_HEAT, 60, 9});
    make_january(LANGUAGE_EN);
    assert_total(4, 31 * 6.29);
    assert_finding("heat_mismatch", "2026-01-01");
}

static void a_first_total_that_is_a_sum_yields_to_the_one_that_fits_better(void **state)
{
    (void)state;
    use_tsrv034("");
    add_days(0, 31, (struct day){DAY_HEAT + 0.55, 0.55, DAY_HEAT, 60, 2.5});
    make_january(LANGUAGE_EN);
    assert_total(6, 31 * DAY_HEAT);
}

static void heating_in_the_second_total_is_preferred_to_the_sum(void **state)
{
    (void)state;
    use_tsrv034("");
    add_days(0, 31, (struct day){0.4, DAY_HEAT, DAY_HEAT + 0.4, 60, 2});
    make_january(LANGUAGE_EN);
    assert_total(5, 31 * DAY_HEAT);
}

static void the_only_total_that_counts_is_taken_though_it_mismatches(void **state)
{
    (void)state;
    use_tsrv034("");
    add_days(0, 31, (struct day){.w6 = 2, .heating_mass = 60});
    make_january(LANGUAGE_EN);
    assert_total(6, 62);
    assert_contains(rig.json.data, "\"energy_choice\":\"counts_alone\"");
    assert_finding("heat_mismatch", "2026-01-01");
}

static void one_odd_day_does_not_change_the_total(void **state)
{
    (void)state;
    use_tsrv034("");
    add_days(0, 9, (struct day){DAY_HEAT, 2, 0, 60, 9});
    add_days(10, 10, (struct day){0, DAY_HEAT, 0, 60, 36});
    make("2026-01-10", "2026-01-10", false);
    assert_total(4, 0);
    assert_finding("heat_mismatch", "2026-01-10");
}

static void each_meter_of_a_device_has_its_own_total(void **state)
{
    (void)state;
    use_tsrv034("");
    add_days(0, 10, in_w6_alone);
    rig.serial = "200";
    totals = (struct day){0};
    add_days(11, 31, (struct day){.w4 = DAY_HEAT, .heating_mass = 60});
    make_january(LANGUAGE_EN);
    assert_total(4, 30 * DAY_HEAT);
    assert_contains(rig.json.data, "\"serial\":\"100\",\"model\":\"tsrv034\",\"energy\":6");
    assert_contains(printed(STATEMENT_TEXT), "Q6 → Q4, supply 1");
    assert_lacks(rig.json.data, "heat_mismatch");
}

static void hours_tell_the_total_before_a_day_has_closed(void **state)
{
    (void)state;
    use_tsrv034("");
    for (int64_t hour = 0; hour <= 5; hour++) {
        char values[192];
        const int64_t end = utc_of("2026-01-01") + hour * SECONDS_PER_HOUR;
        snprintf(values, sizeof values,
                 "\"energy_4\":0,\"energy_5\":%g,\"energy_6\":%g,\"mass_1\":%g,\"temperature_1\":83,"
                 "\"temperature_2\":50",
                 0.1 * (double)hour, 0.829 * (double)hour, 6 * (double)hour);
        add_span("hourly", end - SECONDS_PER_HOUR, end, "GJ", values);
    }
    make("2026-01-01", "2026-01-01", true);
    assert_total(6, 5 * 0.829);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(the_total_that_fits_the_water_is_taken_and_named),
        TEST(a_wrong_total_in_systems_is_kept_and_found_out),
        TEST(only_the_rows_that_mismatch_are_marked),
        TEST(the_limit_widens_the_check_or_turns_it_off),
        TEST(a_summer_keeps_the_total_of_the_winter_before_or_after),
        TEST(hot_water_in_summer_is_not_taken_for_heating),
        TEST(an_idle_meter_shows_the_only_total_that_has_ever_counted),
        TEST(a_sum_that_happens_to_fit_hides_no_mismatch),
        TEST(a_first_total_that_is_a_sum_yields_to_the_one_that_fits_better),
        TEST(heating_in_the_second_total_is_preferred_to_the_sum),
        TEST(the_only_total_that_counts_is_taken_though_it_mismatches),
        TEST(one_odd_day_does_not_change_the_total),
        TEST(each_meter_of_a_device_has_its_own_total),
        TEST(hours_tell_the_total_before_a_day_has_closed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
