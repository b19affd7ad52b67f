/* Points of one name, of which a register chooses one. */
#include "support/check.h"
#include "support/meter_rig.h"

#include "heat2mqtt/drivers/modbus_device.h"
#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/meter/totals.h"

#include <math.h>
#include <string.h>

static const char model[] =
    "name=\"m\"; protocol=\"modbus\"; points=({table=\"input\"; type=\"u16\"; points=("
    "{name=\"code\"; address=0; hidden=true;},"
    "{name=\"energy_1\"; address=1; valid_if=\"energy_1 != 0xFFFF\"; points=("
    "  {unit=\"GJ\"; scale=0.1; present_if=\"code == 1\";},"
    "  {unit=\"Gcal\"; scale=0.01; present_if=\"code == 1 || code == 2\";},"
    "  {unit=\"MWh\"; present_if=\"code == 3\";});},"
    "{name=\"power\"; hidden=true; type=\"s16\"; points=("
    "  {address=2; present_if=\"code == 1\";}, {address=3; present_if=\"code == 2\";});},"
    "{name=\"scaled\"; address=4; exponent=\"power\";},"
    "{name=\"checked\"; address=4; valid_if=\"power < 0\";});});"
    "archives=({name=\"hourly\"; period=\"hour\"; fetch=\"registers\"; table=\"holding\"; address=0; cells=4;"
    " access=\"blind_ring\"; record_size=8; time={format=\"unix\";}; fields=("
    "{name=\"code\"; address=4; type=\"u16\"; hidden=true;},"
    "{name=\"energy_1\"; address=6; type=\"u16\"; points=("
    "  {unit=\"GJ\"; scale=0.1; present_if=\"code == 1\";}, {unit=\"MWh\"; present_if=\"code == "
    "3\";});});});";

static struct meter_rig rig;

static int open_meter(void **state)
{
    (void)state;
    rig_open_file(&rig, model);
    return 0;
}

static int close_meter(void **state)
{
    (void)state;
    rig_close(&rig);
    return 0;
}

static const char *reading(void)
{
    buffer_clear(&rig.text);
    payload_values(&rig.text, rig.meter, ROLE_READING, 0, NAN);
    return strstr(buffer_string(&rig.text), "\"values\"");
}

static const char *meta(void)
{
    buffer_clear(&rig.text);
    payload_meta(&rig.text, rig.meter, "m");
    return buffer_string(&rig.text);
}

static void the_first_that_holds_is_the_point_also_for_other_points(void **state)
{
    (void)state;
    rig_take(&rig, TABLE_INPUT, 0, "00 01 04 D2 FF FF 00 02 00 07");
    assert_string_equal(reading(), "\"values\":{\"energy_1\":123.4,\"scaled\":0.7,\"checked\":7},"
                                   "\"units\":{\"energy_1\":\"GJ\"},\"energy_unit\":\"GJ\"}");
    rig_take(&rig, TABLE_INPUT, 0, "00 02 04 D2 FF FF 00 02 00 07");
    assert_string_equal(reading(), "\"values\":{\"energy_1\":12.34,\"scaled\":700,\"checked\":null},"
                                   "\"units\":{\"energy_1\":\"Gcal\"},\"energy_unit\":\"Gcal\"}");
    assert_contains(meta(), "\"points\":{\"energy_1\":{\"unit\":\"Gcal\",");
    rig_take(&rig, TABLE_INPUT, 0, "00 09 04 D2 FF FF 00 02 00 07");
    assert_string_equal(reading(), "\"values\":{\"scaled\":null,\"checked\":null}}");
}

static void no_unit_is_claimed_before_the_meter_names_one(void **state)
{
    (void)state;
    rig_take(&rig, TABLE_INPUT, 1, "04 D2 FF FF 00 02 00 07");
    assert_string_equal(reading(), "\"values\":{\"energy_1\":null,\"scaled\":null,\"checked\":null},"
                                   "\"units\":{\"energy_1\":null}}");
    assert_contains(meta(), "\"points\":{\"energy_1\":{\"unit\":null,");
}

static void bytes_from_before_a_change_are_not_given_the_new_unit(void **state)
{
    (void)state;
    rig_take(&rig, TABLE_INPUT, 0, "00 01 04 D2");
    rig_take(&rig, TABLE_INPUT, 0, "00 03");
    assert_contains(reading(), "\"energy_1\":null,\"scaled\"");
    assert_true(rig.meter->settings_stale);
}

static void a_total_does_not_fall_by_changing_its_unit(void **state)
{
    (void)state;
    struct totals totals = {0};
    struct buffer event = {0};
    rig_take(&rig, TABLE_INPUT, 0, "00 01 0E 10");
    assert_false(totals_take(&totals, rig.meter, 0, &event));
    rig_take(&rig, TABLE_INPUT, 0, "00 03 00 64");
    assert_false(totals_any_fell(&totals, rig.meter));
    assert_false(totals_take(&totals, rig.meter, 1, &event));
    assert_contains(reading(), "\"energy_1\":100,");
    rig_take(&rig, TABLE_INPUT, 0, "00 03 00 01");
    assert_true(totals_any_fell(&totals, rig.meter));
    totals_free(&totals);
}

static void a_record_chooses_by_its_own_fields(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"69 00 00 00 00 01 0E 10", "\"values\":{\"energy_1\":360},\"energy_unit\":\"GJ\"}"},
        {"69 00 00 00 00 03 00 64", "\"values\":{\"energy_1\":100},\"energy_unit\":\"MWh\"}"},
        {"69 00 00 00 00 09 00 64", "\"values\":{\"energy_1\":null}}"},
    };
    rig_take(&rig, TABLE_INPUT, 0, "00 02");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint8_t raw[8];
        from_hex(cases[i][0], raw, sizeof raw);
        assert_contains(rig_record(&rig, "hourly", raw), cases[i][1]);
    }
    assert_contains(meta(), "\"fields\":{}");
}

#define TWO_HEATS                                                                                            \
    "{name=\"code\"; address=4; type=\"u16\"; hidden=true;},"                                                \
    "{name=\"energy_1\"; address=6; type=\"u16\"; points=({unit=\"GJ\"; present_if=\"code == 1\";},"         \
    "  {unit=\"kWh\"; present_if=\"code == 2\";}, {unit=\"therm\"; present_if=\"code == 3\";});},"           \
    "{name=\"energy_2\"; address=8; type=\"u16\"; unit=\"GJ\";}"

static void no_heat_stands_under_the_unit_of_another(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"00 01", "69 00 00 00 00 01 00 05 00 07", "},\"energy_unit\":\"GJ\"}"},
        {"00 02", "69 00 00 00 00 02 00 05 00 07",
         "\"units\":{\"energy_1\":\"kWh\",\"energy_2\":\"GJ\"},\"energy_unit\":\"other\"}"},
        {"00 03", "69 00 00 00 00 03 00 05 00 07",
         "\"units\":{\"energy_1\":\"therm\",\"energy_2\":\"GJ\"},\"energy_unit\":\"other\"}"},
    };
    rig_close(&rig);
    rig_open_file(&rig,
                  "name=\"m\"; protocol=\"modbus\"; points=({table=\"input\"; points=(" TWO_HEATS ");});"
                  "archives=({name=\"hourly\"; period=\"hour\"; fetch=\"registers\"; table=\"holding\"; "
                  "address=0; cells=4; access=\"blind_ring\"; record_size=10; time={format=\"unix\";}; "
                  "fields=(" TWO_HEATS ");});");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint8_t raw[10];
        from_hex(cases[i][1], raw, sizeof raw);
        assert_contains(rig_record(&rig, "hourly", raw), cases[i][2]);
        rig_take(&rig, TABLE_INPUT, 4, cases[i][0]);
        assert_contains(reading(), cases[i][2]);
    }
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, open_meter, close_meter)
    const struct CMUnitTest tests[] = {
        TEST(the_first_that_holds_is_the_point_also_for_other_points),
        TEST(no_unit_is_claimed_before_the_meter_names_one),
        TEST(bytes_from_before_a_change_are_not_given_the_new_unit),
        TEST(a_total_does_not_fall_by_changing_its_unit),
        TEST(a_record_chooses_by_its_own_fields),
        TEST(no_heat_stands_under_the_unit_of_another),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
