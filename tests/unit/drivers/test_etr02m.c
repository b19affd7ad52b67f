/* The ETR-02M against the worked examples of its vendor's document. */
#include "drivers/etr02m/etr_discovery.h"
#include "drivers/etr02m/etr_frame.h"
#include "heat2mqtt/archive/record.h"
#include "heat2mqtt/meter/catalog.h"
#include "heat2mqtt/model/codec.h"
#include "support/check.h"
#include "support/scripted_line.h"

#define EXAMPLE_RECORD "17 10 06 10 06 16 4F 56 57 56 56 40 40 40 40 FE"

struct bench {
    struct scripted_line script;
    struct meter_options options;
    struct meter *meter;
    struct error error;
};

static struct catalog *catalog;

static const struct model *model(void)
{
    struct error error = {0};
    const struct model *found = catalog_find(catalog, "etr02m", &error);
    if (!found)
        fail_msg("%s", error.text);
    return found;
}

static void start(struct bench *bench, uint8_t address, const char *const *steps)
{
    scripted_line_start(&bench->script, "tcp", steps);
    bench->options = (struct meter_options){.model = model(),
                                            .zone = zone_find("UTC", &bench->error),
                                            .line = model()->line,
                                            .timeout_ms = PATIENT_MS,
                                            .address.number = address,
                                            .password = "1234"};
    bench->meter = meter_new(&bench->options, bench->script.peer.line);
}

static void finish(struct bench *bench)
{
    meter_free(bench->meter);
    scripted_line_finish(&bench->script);
}

static const struct point *point(const char *name)
{
    const struct point *found = points_find(&model()->points, name);
    assert_non_null(found);
    return found;
}

static void assert_json(const struct point *of, const uint8_t *raw, const char *expected)
{
    struct buffer out = {0};
    point_json(&out, NULL, of, raw);
    assert_string_equal(buffer_string(&out), expected);
    buffer_free(&out);
}

static void assert_frame(uint8_t address, uint8_t command, const char *body_hex, const char *expected_hex)
{
    uint8_t body[ETR_BODY_SIZE] = {0}, frame[ETR_FRAME_SIZE], expected[ETR_FRAME_SIZE];
    from_hex(body_hex, body, sizeof body);
    assert_int_equal(from_hex(expected_hex, expected, sizeof expected), ETR_FRAME_SIZE);
    etr_frame(address, command, body, frame);
    assert_memory_equal(frame, expected, ETR_FRAME_SIZE);
}

static void requests_are_framed_as_in_the_examples(void **state)
{
    (void)state;
    assert_frame(1, 'T', "53 00 30 45 11 01 31 12 02", "00 01 54 53 00 30 45 11 01 31 12 02 00 74");
    assert_frame(0x80, 'Q', "00 00 FF FF FF FF FF FF FF 35", "00 80 51 00 00 FF FF FF FF FF FF FF 35 FF");
    assert_frame(0x80, 'Q', "00 00 30 30 30 30 30 30 32 37", "00 80 51 00 00 30 30 30 30 30 30 32 37 5A");
}

static enum frame_verdict judge(const char *request_hex, const char *reply_hex)
{
    uint8_t request[ETR_FRAME_SIZE], reply[ETR_FRAME_SIZE];
    from_hex(request_hex, request, sizeof request);
    size_t size = 0;
    const struct etr_expectation expected = {request, {0, 1}};
    return etr_match(&expected, reply, from_hex(reply_hex, reply, sizeof reply), &size);
}

/* The document prints both replies to T with a checksum that is one short. */
static void replies_are_told_apart(void **state)
{
    (void)state;
    const char *set = "00 01 54 53 00 30 45 11 01 31 12 02 00 74";
    const char *get = "00 01 54 47 00 00 00 00 00 00 00 00 00 9C";
    assert_int_equal(judge(set, "00 01 D4 53 00 31 45 11 01 31 12 02 00 F4"), FRAME_DAMAGED);
    assert_int_equal(judge(set, "00 01 D4 53 00 31 45 11 01 31 12 02 00 F5"), FRAME_REPLY);
    assert_int_equal(judge(get, "00 01 D4 47 00 31 45 11 01 31 12 02 00 E8"), FRAME_DAMAGED);
    assert_int_equal(judge(get, "00 01 D4 53 00 31 45 11 01 31 12 02 00 F5"), FRAME_STRAY);
    assert_int_equal(judge(get, "00 02 D4 47 00 31 45 11 01 31 12 02 00 EA"), FRAME_FOREIGN);
    assert_int_equal(judge(get, "00 01 D4 47 00 31"), FRAME_PARTIAL);
    assert_int_equal(judge(get, get), FRAME_NO);
}

static void the_clock_is_read_and_an_impossible_date_refused(void **state)
{
    (void)state;
    struct bench bench;
    start(&bench, 1,
          STEPS("> 00 01 54 47 00 00 00 00 00 00 00 00 00 9C", "< 00 01 D4 47 00 31 45 11 01 31 12 02 00 E9",
                "> 00 01 54 47 00 00 00 00 00 00 00 00 00 9C",
                "< 00 01 D4 47 00 31 45 11 01 31 02 02 00 D9"));
    int64_t wall = 0;
    assert_int_equal(bench.meter->driver->read_clock(bench.meter, &wall, &bench.error), STATUS_OK);
    assert_int_equal(wall, 1041335131); /* 2002-12-31 11:45:31 */
    assert_int_equal(bench.meter->driver->read_clock(bench.meter, &wall, &bench.error), STATUS_BAD_REPLY);
    assert_contains(bench.error.text, "cannot exist");
    finish(&bench);
}

static void the_clock_is_written_with_sunday_as_0(void **state)
{
    (void)state;
    uint8_t clock[7];
    etr_clock_from_wall(1041335130, clock); /* a Tuesday, which the example calls a Monday */
    assert_memory_equal(clock, "\x30\x45\x11\x02\x31\x12\x02", sizeof clock);
}

static void temperatures_are_read(void **state)
{
    (void)state;
    struct bench bench;
    start(
        &bench, 1,
        STEPS("> 00 01 47 00 00 00 00 00 00 00 00 00 00 48", "< 00 01 C7 00 00 41 AE 00 00 41 B1 00 00 A9"));
    uint8_t bytes[8];
    const struct point *first = point("circuit_1_temperature_1"), *second = point("circuit_1_temperature_2");
    assert_int_equal(bench.meter->driver->read(bench.meter, first->table, 0, 8, bytes, &bench.error),
                     STATUS_OK);
    assert_json(first, bytes + first->position, "21.75");
    assert_json(second, bytes + second->position, "22.125");
    assert_json(point("circuit_2_valve_position"), (const uint8_t *)"\x41\xE0\x66\x66", "11"); /* 28.05 */
    finish(&bench);
}

/* The document's example has 42 and C2 for R, whose code is 52. */
static void it_is_identified_by_either_reading_of_type_83(void **state)
{
    (void)state;
    const char *ask_type = "> 00 05 52 00 10 00 00 00 00 00 00 00 00 67";
    const char *ask_serial = "> 00 05 52 00 00 00 00 00 00 00 00 00 00 57";
    const char *serial = "< 00 05 D2 00 00 30 30 30 30 30 30 32 37 60";
    struct bench bench;
    start(&bench, 5,
          STEPS(ask_type, "< 00 05 D2 00 10 83 05 00 00 00 00 00 00 6F", ask_serial, serial, ask_type,
                "< 00 05 D2 00 10 53 05 00 00 00 00 00 00 3F", ask_serial, serial, ask_type,
                "< 00 05 D2 00 10 10 05 00 00 00 00 00 00 FC"));
    assert_int_equal(meter_identify(bench.meter, &bench.error), STATUS_OK);
    assert_string_equal(bench.meter->identity.serial, "00000027");
    assert_int_equal(meter_identify(bench.meter, &bench.error), STATUS_OK);
    assert_int_equal(meter_identify(bench.meter, &bench.error), STATUS_WRONG_MODEL);
    finish(&bench);
}

static void a_refused_password_is_not_sent_again(void **state)
{
    (void)state;
    const char *unlock = "> 00 01 50 03 53 31 32 33 34 00 00 00 00 71";
    struct bench bench;
    start(&bench, 1,
          STEPS(unlock, "< 00 01 D0 03 53 01 00 00 00 00 00 00 00 28", unlock,
                "< 00 01 D0 03 53 00 00 00 00 00 00 00 00 27"));
    const enum status expected[] = {STATUS_OK, STATUS_LOCKED, STATUS_LOCKED};
    for (size_t i = 0; i < COUNT_OF(expected); i++)
        assert_int_equal(bench.meter->driver->unlock(bench.meter, point("circuit_1_setpoint"), &bench.error),
                         expected[i]);
    finish(&bench);
}

static void an_address_is_assigned_and_read_back(void **state)
{
    (void)state;
    struct bench bench;
    start(&bench, 1,
          STEPS("> 00 80 4E 53 05 30 30 30 30 30 30 32 37 AF", "< 00 05 CE 53 05 30 30 30 30 30 30 32 37 B4",
                "> 00 80 4E 47 00 30 30 30 30 30 30 32 37 9E",
                "< 00 05 CE 47 05 30 30 30 30 30 30 32 37 A8"));
    const struct bus_search search = {
        .line = bench.script.peer.line, .settings = model()->line, .timeout_ms = PATIENT_MS};
    assert_int_equal(etr_assign_address(&search, &(struct etr_unit){"00000027", 5}, &bench.error), STATUS_OK);
    finish(&bench);
}

static void the_example_record_is_decoded(void **state)
{
    (void)state;
    struct bench bench;
    start(&bench, 1, (const char *const[]){NULL});
    const struct archive *archive = model_archive(model(), "temperatures");
    uint8_t raw[16];
    from_hex(EXAMPLE_RECORD, raw, sizeof raw);
    struct record record = {.raw = raw, .print = 1};
    assert_int_equal(bench.meter->driver->inspect(archive, raw, &record.wall), RECORD_VALID);
    record.utc = record.wall;
    struct buffer out = {0};
    record_payload(&out, bench.meter, archive, &record);
    assert_contains(buffer_string(&out), "\"time\":\"2016-06-10T10:17:00");
    assert_contains(
        buffer_string(&out),
        "\"circuit_1_temperature_1\":22,\"circuit_1_temperature_2\":23,\"circuit_1_temperature_3\":22,"
        "\"circuit_1_temperature_4\":22,\"circuit_2_temperature_1\":null,"
        "\"circuit_2_temperature_2\":null,\"circuit_2_temperature_3\":0,"
        "\"circuit_2_temperature_4\":null");
    buffer_free(&out);
    finish(&bench);
}

static void bad_records_are_not_valid(void **state)
{
    (void)state;
    static const struct {
        const char *hex;
        enum record_state state;
    } cases[] = {
        {"17 10 06 10 06 16 4F 56 57 56 56 40 40 40 41 FE", RECORD_CORRUPT}, /* checksum */
        {"17 10 06 31 06 16 4F 56 57 56 56 40 40 40 40 DD", RECORD_CORRUPT}, /* 31 June */
        {"1A 10 06 10 06 16 4F 56 57 56 56 40 40 40 40 FB", RECORD_CORRUPT}, /* not BCD */
        {"FF FF FF FF FF FF FF FF FF FF FF FF FF FF FF FF", RECORD_ERASED},
        {"00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00", RECORD_ERASED},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint8_t raw[16];
        int64_t wall = 0;
        from_hex(cases[i].hex, raw, sizeof raw);
        assert_int_equal(driver_of(model())->inspect(&model()->archives[0], raw, &wall), cases[i].state);
    }
}

static int open_catalog(void **state)
{
    (void)state;
    catalog = catalog_open(NULL, &(struct error){0});
    return catalog == NULL;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(requests_are_framed_as_in_the_examples),
        cmocka_unit_test(replies_are_told_apart),
        cmocka_unit_test(the_clock_is_read_and_an_impossible_date_refused),
        cmocka_unit_test(the_clock_is_written_with_sunday_as_0),
        cmocka_unit_test(temperatures_are_read),
        cmocka_unit_test(it_is_identified_by_either_reading_of_type_83),
        cmocka_unit_test(a_refused_password_is_not_sent_again),
        cmocka_unit_test(an_address_is_assigned_and_read_back),
        cmocka_unit_test(the_example_record_is_decoded),
        cmocka_unit_test(bad_records_are_not_valid),
    };
    const int failures = cmocka_run_group_tests(tests, open_catalog, NULL);
    catalog_free(catalog);
    return failures;
}
