/* Statements from records that are written out here, for the cases that a simulator does not reach. */
#include "support/check.h"

#include "heat2mqtt/report/checks.h"
#include "heat2mqtt/report/statement.h"
#include "heat2mqtt/store/store.h"
#include "heat2mqtt/util/clock.h"

#include <ftw.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define NONE NAN

static struct {
    char folder[64];
    struct site *site;
    const struct device_config *device;
    struct store *store;
    const char *serial;
    uint64_t seq;
    struct statement statement;
    struct buffer json;
} rig;

static struct site *load(const char *model, const char *keys, struct error *error)
{
    char path[96];
    snprintf(path, sizeof path, "%s/site.cfg", rig.folder);
    FILE *file = fopen(path, "we");
    assert_non_null(file);
    fprintf(
        file,
        "gateway = { id = \"gw\"; timezone = \"Europe/Berlin\"; }; mqtt = { url = \"tcp://127.0.0.1\"; };\n"
        "statement = { energy_unit = \"GJ\"; };\n"
        "buses = ( { port = \"/dev/none\"; devices = ( { id = \"a\"; model = \"%s\"; address = 1; %s } ); } "
        ");",
        model, keys);
    fclose(file);
    return site_load(path, error);
}

static void use_meter(const char *model, const char *keys)
{
    struct error error;
    rig.site = load(model, keys, &error);
    assert_string_equal(rig.site ? "" : error.text, "");
    rig.device = site_device(rig.site, "a", NULL);
}

static int set_up(void **state)
{
    struct error error;
    (void)state;
    memset(&rig, 0, sizeof rig);
    snprintf(rig.folder, sizeof rig.folder, "/tmp/heat2mqtt-statement-XXXXXX");
    rig.serial = "100";
    rig.store = mkdtemp(rig.folder) ? store_open(rig.folder, 1 << 24, &error) : NULL;
    return rig.store ? 0 : 1;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

static int tear_down(void **state)
{
    (void)state;
    statement_free(&rig.statement);
    buffer_free(&rig.json);
    store_close(rig.store);
    site_release(rig.site);
    return nftw(rig.folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}

static int64_t utc_of(const char *text)
{
    int64_t utc = 0;
    assert_true(time_parse(text, rig.device->meter.zone, &utc));
    return utc;
}

static void add_span(const char *archive, int64_t start, int64_t end, const char *unit, const char *values)
{
    char times[2][TIME_TEXT_SIZE];
    struct buffer payload = {0};
    struct error error;
    buffer_format(&payload,
                  "{\"seq\":%d,\"start\":\"%s\",\"end\":\"%s\",\"values\":{%s},\"energy_unit\":\"%s\"}",
                  (int)++rig.seq, time_format(rig.device->meter.zone, start, times[0]),
                  time_format(rig.device->meter.zone, end, times[1]), values, unit);
    const struct archive_entry entry = {.kind = ENTRY_RECORD, .utc = end - 1, .payload = payload.data};
    const struct archive_batch batch = {
        .archive = archive, .entries = &entry, .count = 1, .serial = rig.serial};
    assert_int_equal(store_commit(rig.store, "a", &batch, &error), STATUS_OK);
    buffer_free(&payload);
}

/* Day 1 is the 1st of January 2026, and day 0 the day before. */
static void add_day(int day, const char *unit, const char *values)
{
    const int64_t end = utc_of("2026-01-01") + day * SECONDS_PER_DAY;
    add_span("daily", end - SECONDS_PER_DAY, end, unit, values);
}

static void add_counters(int day, double energy, double mass)
{
    char values[128];
    snprintf(values, sizeof values, "\"mass_1\":%.3f,\"mass_2\":%.3f,\"energy_1\":%.3f", mass, mass, energy);
    add_day(day, "GJ", values);
}

static void make_as(struct statement_request request)
{
    struct error error;
    struct held_records *records = held_records_open(rig.folder, &error);
    request.device = rig.device;
    statement_free(&rig.statement);
    buffer_clear(&rig.json);
    const enum status status = statement_make(records, &request, &rig.statement, &error);
    held_records_close(records);
    assert_string_equal(status == STATUS_OK ? "" : error.text, "");
    statement_write(&rig.statement, STATEMENT_JSON, NULL, &rig.json, &error);
}

static void make(const char *first, const char *last, bool hourly)
{
    struct statement_request request = {.period = STATEMENT_DAYS, .hourly = hourly};
    assert_true(day_parse(first, &request.first) && day_parse(last, &request.last));
    make_as(request);
}

static void assert_near(double actual, double expected)
{
    if (isnan(expected) ? !isnan(actual) : !(fabs(actual - expected) < 1e-6))
        fail_msg("%.9g is not %.9g", actual, expected);
}

#define ASSERT_ENERGIES(...)                                                                                 \
    assert_energies((const double[]){__VA_ARGS__}, COUNT_OF(((const double[]){__VA_ARGS__})))

static void assert_energies(const double *expected, size_t count)
{
    assert_int_equal(rig.statement.series.count, count);
    for (size_t i = 0; i < count; i++)
        assert_near(rig.statement.series.rows[i].values[ENERGY], expected[i]);
}

static void assert_finding(const char *type, const char *start)
{
    char text[128];
    snprintf(text, sizeof text, "{\"type\":\"%s\",\"start\":\"%s", type, start);
    assert_contains(rig.json.data, text);
}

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
    assert_near(rig.statement.series.advance[ENERGY], 17.5);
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
    assert_near(rig.statement.series.advance[ENERGY], NONE);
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
    assert_near(rig.statement.series.advance[ENERGY], 40);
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
    assert_near(rig.statement.series.advance[ENERGY], NONE);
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
        int64_t end = now + days[i] * SECONDS_PER_DAY, newest = 0;
        add_span("daily", end - SECONDS_PER_DAY, end, "GJ", "");
        struct held_records *records = held_records_open(rig.folder, &error);
        assert_true(series_newest_end(records, rig.device, "daily", &newest));
        held_records_close(records);
        assert_int_equal(newest, days[i] < 0 ? now : end);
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

static struct verdict judge(enum check check, double supply_mass, double return_mass, double supply,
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
    cJSON *settings = cJSON_Parse(
        "{\"system_1_template\":0,\"system_1_supply_flow\":1,\"system_2_template\":5,\"system_2_supply_"
        "flow\":4,"
        "\"system_2_return_flow\":6,\"system_2_supply_enthalpy\":3,\"system_2_return_enthalpy\":5,"
        "\"temperature_difference_2_min\":5,\"system_3_template\":2,\"system_3_supply_flow\":2,\"system_3_"
        "return_flow\":1}");
    const struct system_list list = systems_find(rig.device, settings);
    const struct heat_system *first = list.items;
    cJSON_Delete(settings);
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

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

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
        TEST(a_day_has_the_hours_of_its_zone_and_short_records_add_up_to_them),
        TEST(a_month_follows_the_records_billing_day_and_hour),
        TEST(months_neither_overlap_nor_leave_days_out_when_the_billing_day_changes),
        TEST(no_day_falls_between_two_months_when_the_billing_hour_changes),
        TEST(a_stamp_in_the_future_closes_no_month),
        TEST(a_clock_that_runs_ahead_is_followed_until_it_is_set_right),
        TEST(hours_close_a_month_when_the_store_has_no_days),
        TEST(the_masses_of_a_day_of_25_hours_are_compared_as_one),
        TEST(checks_keep_to_their_limits),
        TEST(the_meters_own_scheme_and_limit_are_taken),
        TEST(mistakes_in_the_configuration_are_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
