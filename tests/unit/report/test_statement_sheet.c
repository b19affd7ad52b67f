/* What a statement makes of volumes, absent flow meters and substitutes, and how it prints. */
#include "support/statement_rig.h"

#include "report/statement/findings.h"

#define HOT_WATER "systems = ( { name = \"hot_water\"; energy = 1; supply = 1; return = 2; open = true; } );"
#define SCHEDULE                                                                                             \
    "alerts = { schedule = ( { outdoor = -26; supply = 95; return = 70; },"                                  \
    " { outdoor = 8; supply = 41; return = 36; } ); };"
#define FLOWING "\"energy_1_delta\":1,\"mass_1_delta\":10,\"mass_2_delta\":10,"

static void add_alternating_volumes(void)
{
    for (int day = 1; day <= 4; day++)
        add_day_of(day,
                   "\"energy_1_delta\":0,\"volume_1_delta\":%d,\"volume_2_delta\":%d,\"temperature_1\":%d,"
                   "\"temperature_2\":%d",
                   day % 2 ? 9 : 1, day % 2 ? 3 : 2, day % 2 ? 60 : 40, day % 2 ? 50 : 30);
}

static void temperatures_are_weighted_by_volume_without_masses(void **state)
{
    (void)state;
    use_meter("tvk", "");
    add_alternating_volumes();
    make("2026-01-01", "2026-01-04", false);
    assert_near(rig.statement.total.values[SUPPLY_TEMPERATURE], 58);
    assert_near(rig.statement.total.values[RETURN_TEMPERATURE], 42);
}

static void hours_of_volumes_are_weighted_into_their_day(void **state)
{
    (void)state;
    use_meter("tvk", "");
    for (int64_t hour = 0; hour < 24; hour++) {
        const int64_t start = utc_of("2026-01-01") + hour * SECONDS_PER_HOUR;
        add_span("hourly", start, start + SECONDS_PER_HOUR, "GJ",
                 hour % 2 ? "\"energy_1_delta\":0,\"volume_1_delta\":9,\"temperature_1\":60"
                          : "\"energy_1_delta\":0,\"volume_1_delta\":1,\"temperature_1\":40");
    }
    make("2026-01-01", "2026-01-01", false);
    assert_near(rig.statement.series.rows[0].values[SUPPLY_TEMPERATURE], 58);
}

static void add_days_without_return_flow(void)
{
    add_day_of(1, "\"energy_1_delta\":0,\"mass_1_delta\":90,\"mass_2_delta\":0,\"temperature_2\":60");
    add_day_of(2, "\"energy_1_delta\":0,\"mass_1_delta\":10,\"mass_2_delta\":0,\"temperature_2\":40");
}

static void a_return_without_a_flow_meter_has_no_leak(void **state)
{
    (void)state;
    use_meter("tvk", "");
    add_days_without_return_flow();
    make("2026-01-01", "2026-01-02", false);
    assert_near(rig.statement.total.values[RETURN_TEMPERATURE], 58);
    assert_contains(rig.json.data, "\"leak_mass\":null,\"admixture_mass\":null},\"opening\"");
    assert_lacks(printed(STATEMENT_TEXT), "Leak");
}

static void a_return_flow_meter_that_has_once_counted_is_fitted(void **state)
{
    (void)state;
    use_meter("tsrv034", "");
    add_day_of(0, "\"energy_4\":100,\"mass_1\":5000,\"mass_2\":4000");
    add_day_of(1, "\"energy_4\":108,\"mass_1\":5060,\"mass_2\":4000");
    make("2026-01-01", "2026-01-01", false);
    assert_finding("zero_flow", "2026-01-01");
}

static void an_open_system_shows_the_water_drawn(void **state)
{
    (void)state;
    use_meter("tvk", HOT_WATER);
    add_day_of(1, "\"energy_1_delta\":0,\"mass_1_delta\":30,\"mass_2_delta\":10");
    add_day_of(2, "\"energy_1_delta\":0,\"mass_1_delta\":10,\"mass_2_delta\":11");
    make_january(LANGUAGE_RU);
    assert_contains(rig.json.data, "\"leak_mass\":20,\"admixture_mass\":1,\"drawn_mass\":19},\"opening\"");
    assert_contains(printed(STATEMENT_CSV), "\"M2, т\",\"Водоразбор, т\"");
    assert_lacks(printed(STATEMENT_HTML), "Утечка");
}

static void water_drawn_follows_from_volumes_too(void **state)
{
    (void)state;
    use_meter("tvk", HOT_WATER);
    add_alternating_volumes();
    make("2026-01-01", "2026-01-04", false);
    assert_contains(rig.json.data, "\"drawn_volume\":10},\"opening\"");
    assert_contains(printed(STATEMENT_CSV), "\"V2, m³\",\"Drawn, m³\"");
}

/* Day 1 has the fault, and day 2 the same values without it. */
static void assert_judged_only_without(const char *fault, const char *temperatures, const char *type)
{
    add_day_of(1, FLOWING "%s,\"%s\":true", temperatures, fault);
    add_day_of(2, FLOWING "%s,\"%s\":false", temperatures, fault);
    make("2026-01-02", "2026-01-02", false);
    assert_finding(type, "2026-01-02");
    make("2026-01-01", "2026-01-01", false);
    char finding[64];
    snprintf(finding, sizeof finding, "\"type\":\"%s\"", type);
    assert_lacks(rig.json.data, finding);
}

static void a_substitute_for_the_supply_makes_no_hot_return(void **state)
{
    (void)state;
    use_meter("tsrv043", SCHEDULE);
    add_day_of(1, "\"energy_1\":0,\"mass_1\":0");
    add_day_of(2, "\"energy_1\":1,\"mass_1\":9,\"temperature_1\":61,\"temperature_2\":60,"
                  "\"temperature_1_fault\":true");
    make("2026-01-02", "2026-01-02", false);
    assert_lacks(rig.json.data, "\"type\":\"return_temperature");
    assert_lacks(rig.json.data, "small_dt");
    assert_finding("meter_fault", "2026-01-02");
}

static void a_return_out_of_range_is_a_substitute_on_a_tvk(void **state)
{
    (void)state;
    use_meter("tvk", "");
    assert_judged_only_without("temperature_2_outside", "\"temperature_1\":71,\"temperature_2\":70",
                               "small_dt");
}

static void a_model_names_further_signs_of_a_substitute(void **state)
{
    (void)state;
    use_meter("tv7", "");
    assert_judged_only_without("temperature_1_high", "\"temperature_1\":150,\"temperature_2\":70",
                               "heat_mismatch");
}

static void a_substitute_outdoors_leaves_the_schedule_to_the_supply(void **state)
{
    (void)state;
    use_meter("tv7", SCHEDULE);
    assert_judged_only_without("system_1_outdoor_temperature_fault",
                               "\"temperature_1\":95,\"temperature_2\":70,\"system_1_outdoor_temperature\":8",
                               "return_temperature");
}

static void a_numbered_thermometer_outdoors_has_its_own_fault(void **state)
{
    (void)state;
    use_meter("tvk", SCHEDULE "systems = ( { name = \"h\"; energy = 1; supply = 1; return = 2; "
                              "outdoor_temperature = 5; } );");
    assert_judged_only_without("temperature_5_fault",
                               "\"temperature_1\":95,\"temperature_2\":70,\"temperature_5\":8",
                               "return_temperature");
}

static void another_thermometers_fault_excuses_nothing(void **state)
{
    (void)state;
    use_meter("tvk", "");
    add_day_of(1, FLOWING "\"temperature_1\":71,\"temperature_2\":70,\"temperature_3_fault\":true,"
                          "\"pressure_1_fault\":true");
    make("2026-01-01", "2026-01-01", false);
    assert_finding("small_dt", "2026-01-01");
}

static void a_russian_statement_names_the_meter_in_russian(void **state)
{
    (void)state;
    use_meter("tsrv043", "");
    add_counters(0, 1, 1);
    add_counters(1, 2, 2);
    make_january(LANGUAGE_EN);
    assert_contains(printed(STATEMENT_TEXT), "TSRV-043 № 100");
    make_january(LANGUAGE_RU);
    issue();
    assert_contains(printed(STATEMENT_TEXT), "ТСРВ-043 № 100");
}

static void small_amounts_keep_three_digits(void **state)
{
    (void)state;
    use_meter("tvk", "");
    add_day_of(1, "\"energy_1_delta\":0.00811,\"mass_1_delta\":0.04123,\"mass_2_delta\":0.04");
    add_day_of(2, "\"energy_1_delta\":1.5,\"mass_1_delta\":12,\"mass_2_delta\":12");
    make_january(LANGUAGE_RU);
    assert_contains(printed(STATEMENT_HTML), "<td>0,00811</td><td>0,0412</td><td>0,0400</td><td>0,0012</td>");
    make_january(LANGUAGE_EN);
    assert_contains(printed(STATEMENT_TEXT), " 1.50811 ");
    printed(STATEMENT_XLSX);
}

/* 0.5 MPa is 5 bar, or 0.5 / 0.0980665 = 5.099 kgf/cm². */
static void pressure_is_printed_in_its_unit_and_issued_in_it(void **state)
{
    (void)state;
    struct error error;
    use_meter("tvk", "statement = { pressure_unit = \"кгс/см2\"; };");
    add_day_of(1, "\"energy_1_delta\":1,\"pressure_1\":0.5");
    make_january(LANGUAGE_RU);
    assert_contains(rig.json.data, "\"supply_pressure\":0.5}");
    issue();

    use_meter("tvk", "statement = { pressure_unit = \"bar\"; };");
    make_january(LANGUAGE_EN);
    assert_contains(printed(STATEMENT_CSV), "\"P1, bar\",Marks\r\n2026-01-01,1,5,");
    make_january(LANGUAGE_RU);
    issue();
    assert_int_equal(rig.statement.revision, 1);
    assert_contains(printed(STATEMENT_TEXT), "P1, кгс/см²");
    assert_contains(printed(STATEMENT_TEXT), " 5,099\n");

    assert_null(load("tvk", "statement = { pressure_unit = \"psi\"; };", &error));
    assert_contains(error.text, "\"MPa\", \"bar\" or \"kgf/cm²\"");
}

/* Issues the statement as the first edition made it, after the test has put that edition's results into it.
 */
static void issue_as_first_edition(void)
{
    rig.statement.is_of_first_edition = true;
    issue();
}

static void an_upgrade_brings_no_revision_for_findings_alone(void **state)
{
    (void)state;
    use_meter("tvk", HOT_WATER);
    add_day_of(1, "\"energy_1_delta\":0.00811,\"mass_1_delta\":30,\"mass_2_delta\":10,"
                  "\"temperature_1\":60,\"temperature_2\":40");
    add_day_of(2, FLOWING "\"temperature_1\":61,\"temperature_2\":60,\"temperature_1_fault\":true");
    make_january(LANGUAGE_RU);
    rig.statement.findings[0] &= ~(1U << FINDING_HEAT_MISMATCH);
    rig.statement.findings[1] |= 1U << FINDING_SMALL_DT;
    issue_as_first_edition();

    make_january(LANGUAGE_RU);
    assert_finding("heat_mismatch", "2026-01-01");
    issue();
    assert_int_equal(rig.statement.revision, 1);
    static const char *const as_it_was[] = {"TVK-01/02", "Утечка", " 0,008 "};
    for (size_t i = 0; i < COUNT_OF(as_it_was); i++)
        assert_contains(printed(STATEMENT_TEXT), as_it_was[i]);
    assert_lacks(printed(STATEMENT_JSON), "drawn");
}

static void a_mean_that_was_issued_wrong_is_revised_with_its_cause(void **state)
{
    (void)state;
    use_meter("tvk", "");
    add_alternating_volumes();
    make_january(LANGUAGE_EN);
    rig.statement.total.values[SUPPLY_TEMPERATURE] = 50;
    issue_as_first_edition();
    make_january(LANGUAGE_EN);
    assert_contains(rig.json.data, "revision 1: mean temperatures or the leak are worked out anew");
    issue();
    make_january(LANGUAGE_EN);
    assert_contains(rig.json.data, "\"revision\":2,");
}

static void a_leak_that_was_issued_stays_in_its_revision(void **state)
{
    (void)state;
    use_meter("tvk", "");
    add_days_without_return_flow();
    make_january(LANGUAGE_EN);
    issue_as_first_edition();
    assert_contains(printed(STATEMENT_JSON), "\"leak_mass\":100,");
    make_january(LANGUAGE_EN);
    assert_int_equal(rig.statement.standing, STANDING_OTHER_FIGURES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(temperatures_are_weighted_by_volume_without_masses),
        TEST(hours_of_volumes_are_weighted_into_their_day),
        TEST(a_return_without_a_flow_meter_has_no_leak),
        TEST(a_return_flow_meter_that_has_once_counted_is_fitted),
        TEST(an_open_system_shows_the_water_drawn),
        TEST(water_drawn_follows_from_volumes_too),
        TEST(a_substitute_for_the_supply_makes_no_hot_return),
        TEST(a_return_out_of_range_is_a_substitute_on_a_tvk),
        TEST(a_model_names_further_signs_of_a_substitute),
        TEST(a_substitute_outdoors_leaves_the_schedule_to_the_supply),
        TEST(a_numbered_thermometer_outdoors_has_its_own_fault),
        TEST(another_thermometers_fault_excuses_nothing),
        TEST(a_russian_statement_names_the_meter_in_russian),
        TEST(small_amounts_keep_three_digits),
        TEST(pressure_is_printed_in_its_unit_and_issued_in_it),
        TEST(an_upgrade_brings_no_revision_for_findings_alone),
        TEST(a_mean_that_was_issued_wrong_is_revised_with_its_cause),
        TEST(a_leak_that_was_issued_stays_in_its_revision),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
