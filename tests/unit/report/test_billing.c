/* Where the days and months of a statement begin and end. */
#include "support/statement_rig.h"

#include "heat2mqtt/store/meters.h"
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

static void describe_nothing(const void *model, struct values *out)
{
    (void)model, (void)out;
}

/* As the gateway notes them when the meter answers. */
static void note_closing(int last_day, int last_hour)
{
    struct values facts = {0};
    struct error error;
    values_add_number(&facts, BILLING_LAST_DAY, last_day);
    values_add_number(&facts, BILLING_LAST_HOUR, last_hour);
    const struct meter_note note = {.describe_model = describe_nothing,
                                    .setup = &(struct values){0},
                                    .facts = &facts,
                                    .replaces_facts = true,
                                    .installed = TIME_UNKNOWN};
    const struct meter_identity meter = {100, rig.serial, rig.device->meter.model->name};
    assert_int_equal(store_note_meter(rig.store, "a", &meter, &note, &error), STATUS_OK);
    values_free(&facts);
}

/* `bounds` are the beginning of January 2026, and the ends of that month and the next three. */
static void assert_months(const char *const bounds[5])
{
    struct error error;
    struct device_past past;
    struct held_records *records = held_records_open(rig.folder, &error);
    assert_int_equal(past_load(records, "a", rig.device, &past, &error), STATUS_OK);
    struct billing_calendar billing = billing_open(&past);
    int64_t january = 0;
    assert_true(month_parse("2026-01", &january));
    for (int i = 0; i < 4; i++) {
        const struct time_span span = billing_month(&billing, wall_add_months(january, i));
        assert_int_equal(span.start, utc_of(bounds[i]));
        assert_int_equal(span.end, utc_of(bounds[i + 1]));
    }
    billing_close(&billing);
    past_free(&past);
    held_records_close(records);
}

static const struct {
    int last_day, last_hour;
    const char *bounds[5];
} closings[] = {
    {25, 23, {"2025-12-26", "2026-01-26", "2026-02-26", "2026-03-26", "2026-04-26"}},
    {31, 23, {"2026-01-01", "2026-02-01", "2026-03-01", "2026-04-01", "2026-05-01"}},
    {30, 23, {"2025-12-31", "2026-01-31", "2026-03-01", "2026-03-31", "2026-05-01"}},
    {28, 23, {"2025-12-29", "2026-01-29", "2026-03-01", "2026-03-29", "2026-04-29"}},
    {15, 23, {"2025-12-16", "2026-01-16", "2026-02-16", "2026-03-16", "2026-04-16"}},
    {14, 23, {"2026-01-15", "2026-02-15", "2026-03-15", "2026-04-15", "2026-05-15"}},
    {31,
     9,
     {"2025-12-31 10:00", "2026-01-31 10:00", "2026-02-28 10:00", "2026-03-31 10:00", "2026-04-30 10:00"}},
    {29,
     9,
     {"2025-12-29 10:00", "2026-01-29 10:00", "2026-02-28 10:00", "2026-03-29 10:00", "2026-04-29 10:00"}},
    {1,
     0,
     {"2026-01-01 01:00", "2026-02-01 01:00", "2026-03-01 01:00", "2026-04-01 01:00", "2026-05-01 01:00"}},
};

static void begin_anew(void **state, const char *model, const char *keys)
{
    assert_int_equal(tear_down(state), 0);
    assert_int_equal(set_up(state), 0);
    use_meter(model, keys);
}

static bool awaits_settings(void)
{
    struct error error;
    struct device_past past;
    struct held_records *records = held_records_open(rig.folder, &error);
    assert_int_equal(past_load(records, "a", rig.device, &past, &error), STATUS_OK);
    const bool awaits = billing_awaits_settings(&past);
    past_free(&past);
    held_records_close(records);
    return awaits;
}

static void months_are_unknown_until_a_record_or_the_settings_tell(void **state)
{
    use_meter("tv7", "");
    add_span("daily", utc_of("2026-01-01"), utc_of("2026-01-02"), "GJ", "");
    assert_true(awaits_settings());
    note_closing(25, 23);
    assert_false(awaits_settings());
    begin_anew(state, "tv7", "");
    add_span("monthly", utc_of("2025-12-26"), utc_of("2026-01-26"), "GJ", "");
    assert_false(awaits_settings());
}

static void a_month_ends_with_the_last_hour_of_its_last_day(void **state)
{
    use_meter("tv7", "");
    for (size_t i = 0; i < COUNT_OF(closings); i++) {
        const char *const *bounds = closings[i].bounds;
        begin_anew(state, "tv7", "");
        note_closing(closings[i].last_day, closings[i].last_hour);
        assert_months(bounds);
        add_span("daily", utc_of(bounds[2]) - SECONDS_PER_DAY, utc_of(bounds[2]), "GJ", "");
        assert_months(bounds);
        add_span("monthly", utc_of(bounds[1]), utc_of(bounds[2]), "GJ", "");
        assert_months(bounds);
    }
}

static void februarys_record_alone_does_not_shorten_the_other_months(void **state)
{
    use_meter("tv7", "");
    for (size_t i = 0; i < COUNT_OF(closings); i++) {
        const char *const *bounds = closings[i].bounds;
        begin_anew(state, "tv7", "");
        add_span("daily", utc_of(bounds[2]) - SECONDS_PER_DAY, utc_of(bounds[2]), "GJ", "");
        add_span("monthly", utc_of(bounds[1]), utc_of(bounds[2]), "GJ", "");
        assert_months(bounds);
    }
}

static void a_new_last_day_leaves_the_recorded_months_alone(void **state)
{
    (void)state;
    use_meter("tv7", "");
    note_closing(20, 23);
    add_span("monthly", utc_of("2026-01-26"), utc_of("2026-02-26"), "GJ", "");
    assert_months((const char *[]){"2025-12-26", "2026-01-26", "2026-02-26", "2026-03-21", "2026-04-21"});
}

/* A record that is stamped with its last second ends a second later, whatever the zone does then. */
static int64_t end_at(int64_t wall)
{
    const int64_t after_stamp = zone_to_utc(rig.device->meter.zone, wall - 1, TIME_UNKNOWN) + 1;
    const int64_t shown = zone_to_utc(rig.device->meter.zone, wall, TIME_UNKNOWN);
    return after_stamp < shown ? after_stamp : shown;
}

/* Totals that rise by 1 a day, over this month and the next. */
static void add_two_months(int64_t month, int64_t hour)
{
    const int64_t first = month + hour * SECONDS_PER_HOUR;
    for (int64_t wall = first; wall <= wall_add_months(first, 2); wall += SECONDS_PER_DAY) {
        char values[64];
        snprintf(values, sizeof values, "\"energy_1\":%d", (int)(wall / SECONDS_PER_DAY));
        add_span("daily", end_at(wall - SECONDS_PER_DAY), end_at(wall), "GJ", values);
        if (date_from_wall(wall).day == 1)
            add_span("monthly", end_at(wall_add_months(wall, -1)), end_at(wall), "GJ", values);
    }
}

static void assert_whole_month(int64_t month, int days)
{
    make_as((struct statement_request){.period = STATEMENT_MONTH, .first = month});
    assert_int_equal(rig.statement.series.count, days);
    assert_near(rig.statement.total.values[ENERGY], days);
    assert_near(rig.statement.series.counters.advance[ENERGY], days);
    assert_contains(rig.json.data, "\"findings\":[]");
}

static void a_zone_that_changes_at_the_billing_hour_leaves_the_months_whole(void **state)
{
    static const struct {
        const char *keys, *month;
        int hour, days[2];
    } cases[] = {
        {"timezone = \"Asia/Almaty\";", "2024-02", 0, {29, 31}},      /* 1 March, 00:00 to 23:00 */
        {"timezone = \"Asia/Almaty\";", "2024-02", 23, {29, 31}},     /* the hour that came twice */
        {"timezone = \"America/Asuncion\";", "2023-09", 0, {30, 31}}, /* 1 October, 00:00 to 01:00 */
        {"timezone = \"America/Asuncion\";", "2023-09", 1, {30, 31}}, /* the same moment */
        {"timezone = \"America/Havana\";", "2020-10", 0, {31, 30}},   /* 1 November, 01:00 to 00:00 */
        {"timezone = \"Asia/Beirut\";", "2024-03", 0, {31, 30}},      /* 31 March, 00:00 to 01:00 */
        {"timezone = \"Asia/Beirut\";", "2024-10", 0, {31, 30}},      /* 27 October, 00:00 to 23:00 */
        {"timezone = \"Europe/Berlin\";", "2024-03", 2, {31, 30}},    /* 31 March, 02:00 to 03:00 */
        {"timezone = \"Europe/Berlin\";", "2024-10", 3, {31, 30}},    /* 27 October, 03:00 to 02:00 */
    };
    use_meter("tsrv043", "");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        int64_t month = 0;
        begin_anew(state, "tsrv043", cases[i].keys);
        assert_true(month_parse(cases[i].month, &month));
        add_two_months(month, cases[i].hour);
        assert_whole_month(month, cases[i].days[0]);
        assert_whole_month(wall_add_months(month, 1), cases[i].days[1]);
    }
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
        TEST(months_are_unknown_until_a_record_or_the_settings_tell),
        TEST(a_month_ends_with_the_last_hour_of_its_last_day),
        TEST(februarys_record_alone_does_not_shorten_the_other_months),
        TEST(a_new_last_day_leaves_the_recorded_months_alone),
        TEST(a_zone_that_changes_at_the_billing_hour_leaves_the_months_whole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
