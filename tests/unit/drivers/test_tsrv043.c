/* The frames marked "captured" come from a real TSRV-025, which shares the TSRV-043's framing and number
 * formats. They were published in the GitHub repository leontev-vyacheslav/eta-flow-space. */
#include "support/check.h"
#include "support/meter_rig.h"

#include "heat2mqtt/drivers/modbus_device.h"
#include "heat2mqtt/util/bytes.h"

#include <stdio.h>
#include <string.h>

#define ASK_NAME "> 01 11 C0 2C"
#define ASK_SERIAL "> 01 03 80 00 00 02 CRC"
#define ASK_MODE "> 01 04 00 00 00 01 CRC"
#define OWN_NAME "< 01 11 0F 56 5A 4C 4A 4F 54 20 54 53 52 56 2D 30 34 33 CRC"
#define MONTH_SIZE 178
#define NOVEMBER_2026 UINT32_C(1796083199) /* its last second */
#define TWO_YEARS (730 * UINT32_C(86400))

static struct meter_rig rig;

static void documented_name_identifies(void **state)
{
    (void)state;
    rig_open(
        &rig, "tsrv043",
        STEPS(ASK_NAME,
              ("< 01 11 1F 56 5A 4C 4A 4F 54 20 54 53 52 56 2D 30 34 33 20 37 36 2E 33 30 2E 30 34 2E 30 "
               "35 00 41 42 43 CRC"),
              ASK_SERIAL, "< 01 03 04 00 15 5E 4F CRC"));
    assert_int_equal(meter_identify(rig.meter, &rig.error), STATUS_OK);
    assert_string_equal(rig.meter->identity.firmware, "76.30.04.05");
    assert_string_equal(rig.meter->identity.serial, "1400399");
    rig_close(&rig);
}

static void captured_frames_decode(void **state)
{
    (void)state;
    rig_open(&rig, "tsrv043",
             STEPS(ASK_NAME, "< 01 11 13 56 5A 4C 4A 4F 54 20 37 36 2E 39 30 2E 30 31 2E 35 35 00 B3 B1",
                   "> 01 03 80 06 00 02 0D CA", "< 01 03 04 00 15 5E 4F 92 63", "> 01 04 80 00 00 06 59 C8",
                   "< 01 04 0C 6A E4 A3 8D 6A D6 CF 75 00 00 00 9A AD C2", "> 01 03 80 04 00 02 CRC",
                   "< 01 03 04 6A E4 A3 8D CRC"));
    assert_int_equal(meter_identify(rig.meter, &rig.error), STATUS_WRONG_MODEL);
    assert_contains(rig.error.text, "VZLJOT 76.90.01.55");
    assert_int_equal(meter_read_point(rig.meter, rig_point(&rig, "site_number"), NULL, &rig.error),
                     STATUS_OK);
    assert_string_equal(rig_value(&rig, "site_number"), "1400399");

    uint8_t bytes[12];
    char text[TIME_TEXT_SIZE];
    int64_t wall = 0;
    assert_int_equal(rig.meter->driver->read(rig.meter, TABLE_INPUT, 0x8000, 6, bytes, &rig.error),
                     STATUS_OK);
    assert_contains(time_format(rig.options.zone, bytes_be32(bytes + 4), text), "2026-10-20T02:18:29");
    assert_int_equal(bytes_be32(bytes + 8), 154);
    assert_int_equal(rig.meter->driver->read_clock(rig.meter, &wall, &rig.error), STATUS_OK);
    assert_int_equal(wall, bytes_be32(bytes));
    assert_contains(time_format(rig.options.zone, wall, text), "2026-10-30T14:02:53");
    rig_close(&rig);
}

static void other_devices_are_the_wrong_model(void **state)
{
    (void)state;
    rig_open(&rig, "tsrv043",
             STEPS(ASK_NAME, "< 01 11 10 56 5A 4C 4A 4F 54 20 54 53 52 56 2D 30 32 34 00 CRC", ASK_NAME,
                   "< 01 91 01 CRC", ASK_NAME, "< 01 91 01 CRC", ASK_NAME, "< 01 11 00 CRC", ASK_NAME,
                   OWN_NAME, ASK_SERIAL, "< 01 83 02 CRC", ASK_NAME, OWN_NAME, ASK_SERIAL, "< 01 83 02 CRC"));
    assert_int_equal(meter_identify(rig.meter, &rig.error), STATUS_WRONG_MODEL);
    assert_contains(rig.error.text, "VZLJOT TSRV-024");
    for (int i = 0; i < 3; i++)
        assert_int_equal(meter_identify(rig.meter, &rig.error), STATUS_WRONG_MODEL);
    rig_close(&rig);
}

static enum status unlock(const char *name)
{
    return rig.meter->driver->unlock(rig.meter, name ? rig_point(&rig, name) : NULL, &rig.error);
}

static void jumper_gates_writes(void **state)
{
    (void)state;
    rig_open(&rig, "tsrv043",
             STEPS(ASK_MODE, "< 01 04 02 00 00 CRC", ASK_MODE, "< 01 04 02 00 01 CRC", ASK_MODE,
                   "< 01 04 02 00 01 CRC", "> 01 03 00 C4 00 01 CRC", "< 01 03 02 00 00 CRC",
                   "> 01 03 00 06 00 01 CRC", "< 01 03 02 00 01 CRC", ASK_MODE, "< 01 04 02 00 00 CRC"));
    assert_int_equal(unlock(NULL), STATUS_OK);
    assert_int_equal(unlock("remote_cold_water_temperature"), STATUS_OK);
    assert_int_equal(unlock("contract_cold_water_temperature"), STATUS_LOCKED);
    assert_contains(rig.error.text, "jumper");
    assert_int_equal(unlock("contract_cold_water_temperature"), STATUS_OK);
    assert_int_equal(unlock("serial_number"), STATUS_LOCKED);
    assert_int_equal(unlock("rs485_address"), STATUS_OK);
    assert_int_equal(unlock("rs232_address"), STATUS_LOCKED);
    rig_close(&rig);
}

static void totals_add_their_fraction(void **state)
{
    (void)state;
    rig_open(&rig, "tsrv043", NULL);
    rig_take(&rig, TABLE_INPUT, 332773 - 300001, "3B 9A C9 FF 3F 40 00 00");
    rig_take(&rig, TABLE_INPUT, 332837 - 300001, "FF FF FB 2E BF 00 00 00");
    assert_string_equal(rig_value(&rig, "volume_1"), "999999.99975");
    assert_string_equal(rig_value(&rig, "energy_1"), "-1.2345");
    rig_close(&rig);
}

static void records_decode_at_the_documented_offsets(void **state)
{
    (void)state;
    rig_open(&rig, "tsrv043", NULL);
    uint8_t raw[RECORD_MAX_SIZE] = {
        [112] = 7, [130] = 9, [140] = 60, [141] = 0x20, [142] = 0x01, [148] = 0x04};
    bytes_put_be32(raw, NOVEMBER_2026);
    bytes_put_be32(raw + 30, 1500);
    bytes_put_be32(raw + 86, (uint32_t)-2500);
    bytes_put_be16(raw + 98, (uint16_t)-1234);
    bytes_put_be16(raw + 110, 6001);
    const char *const hourly[] = {"\"start\":\"2026-11-30T23:00:00",
                                  "\"end\":\"2026-12-01T00:00:00",
                                  "\"volume_6\":1.5,",
                                  "\"energy_4\":-2.5,",
                                  "\"temperature_5\":-12.34,",
                                  "\"cold_water_pressure\":0.6001,",
                                  "\"power_loss_time_delta\":7,",
                                  "\"system_3_fault_4_time_delta\":9,",
                                  "\"situation_10_time_delta\":60,",
                                  "\"clock_changed\":true",
                                  "\"flow_1_fault\":true",
                                  "\"flow_2_fault\":false",
                                  "\"pressure_4_low\":true",
                                  "\"energy_unit\":\"GJ\""};
    for (size_t i = 0; i < COUNT_OF(hourly); i++)
        assert_contains(rig_record(&rig, "hourly", raw), hourly[i]);

    memset(raw + 112, 0, MONTH_SIZE - 112);
    bytes_put_be16(raw + 148, 300);
    bytes_put_be16(raw + 168, 1440);
    raw[170] = 0x08;
    raw[174] = 0x01;
    const char *const monthly[] = {"\"start\":\"2026-11-01T00:00:00", "\"system_3_fault_4_time_delta\":300,",
                                   "\"situation_10_time_delta\":1440,", "\"service_mode\":true",
                                   "\"temperature_1_fault\":true"};
    for (size_t i = 0; i < COUNT_OF(monthly); i++)
        assert_contains(rig_record(&rig, "monthly", raw), monthly[i]);
    rig_close(&rig);
}

static void status_bits_tell_a_record_s_state(void **state)
{
    (void)state;
    static const struct {
        uint32_t stamp;
        uint8_t status;
        enum record_state state;
    } cases[] = {{0, 0, RECORD_ERASED},
                 {0, 0x40, RECORD_ERASED},
                 {0, 0x01, RECORD_CORRUPT},
                 {NOVEMBER_2026, 0x40, RECORD_NO_DATA},
                 {NOVEMBER_2026, 0x80, RECORD_CORRUPT},
                 {UINT32_C(0x90000000), 0x3F, RECORD_VALID}};
    rig_open(&rig, "tsrv043", NULL);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint8_t raw[RECORD_MAX_SIZE] = {[141] = cases[i].status};
        int64_t wall = 0;
        bytes_put_be32(raw, cases[i].stamp);
        assert_int_equal(rig.meter->driver->inspect(model_archive(rig.meter->model, "hourly"), raw, &wall),
                         cases[i].state);
        assert_true(wall == cases[i].stamp);
    }
    rig_close(&rig);
}

static void log_names_the_setting(void **state)
{
    (void)state;
    /* register, new value, old value */
    static const char *const cases[][2] = {
        {"C0 4A 40 F0 00 00 40 A0 00 00", "\"register\":449227,\"parameter\":\"contract_cold_water_"
                                          "temperature\",\"old_value\":5,\"new_value\":7.5,\"unit\":\"°C\""},
        {"00 16 00 00 00 01 00 00 00 00",
         "\"old_value\":\"contract\",\"new_value\":\"remote\",\"unit\":null"},
        {"40 14 00 00 05 0F 00 00 04 0F", "\"summer_start_month\",\"old_value\":4,\"new_value\":5"},
        {"40 14 00 00 05 01 00 00 04 0F", "\"summer_start\",\"old_value\":1039,\"new_value\":1281"},
        {"80 04 6A E4 A3 8D 6A D6 CF 75", "\"clock\",\"old_value\":\"2026-10-20T02:18:29"},
        {"12 34 00 01 00 00 00 00 00 02",
         "\"register\":404661,\"parameter\":\"unknown\",\"old_value\":2,\"new_value\":65536"},
    };
    rig_open(&rig, "tsrv043", NULL);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint8_t raw[16] = {0x6A, 0xE4, 0xA3, 0x8D};
        from_hex(cases[i][0], raw + 6, 10);
        assert_contains(rig_record(&rig, "settings_log", raw), cases[i][1]);
    }
    rig_close(&rig);
}

/* The script of a monthly ring: a request for a cell, and its reply. */
static char lines[16][3 * MONTH_SIZE + 20];
static size_t lines_used;

static const char *ask(unsigned cell)
{
    char *line = lines[lines_used++ % COUNT_OF(lines)];
    snprintf(line, sizeof lines[0], "> 01 41 00 02 00 01 00 00 %02X CRC", cell);
    return line;
}

static const char *month(uint32_t stamp, unsigned index)
{
    uint8_t raw[MONTH_SIZE] = {[5] = (uint8_t)index};
    bytes_put_be32(raw, stamp);
    char *line = lines[lines_used++ % COUNT_OF(lines)];
    size_t size = (size_t)snprintf(line, sizeof lines[0], "< 01 41 B2");
    for (size_t i = 0; i < sizeof raw; i++)
        size += (size_t)snprintf(line + size, sizeof lines[0] - size, " %02X", raw[i]);
    snprintf(line + size, sizeof lines[0] - size, " CRC");
    return line;
}

static enum status locate_monthly(uint8_t index, uint32_t stamp, struct ring_position *position)
{
    uint8_t bytes[4] = {0, index};
    meter_take(rig.meter, TABLE_INPUT, 316419 - 300001, 1, bytes);
    bytes_put_be32(bytes, stamp);
    meter_take(rig.meter, TABLE_INPUT, 332859 - 300001, 2, bytes);
    return rig.meter->driver->locate(rig.meter, model_archive(rig.meter->model, "monthly"), position,
                                     &rig.error);
}

/* The second look, with unmoved pointers, asks the meter nothing. */
static void expect_ring(uint8_t index, uint32_t cells, uint32_t newest, const char *const *steps)
{
    rig_open(&rig, "tsrv043", steps);
    for (int look = 0; look < 2; look++) {
        struct ring_position position;
        assert_int_equal(locate_monthly(index, NOVEMBER_2026, &position), STATUS_OK);
        assert_int_equal(position.cells, cells);
        assert_int_equal(position.newest, newest);
    }
    rig_close(&rig);
}

static void monthly_ring_has_24_or_48_cells(void **state)
{
    (void)state;
    const uint32_t now = NOVEMBER_2026, old = NOVEMBER_2026 - TWO_YEARS;
    const char *refusal = "< 01 C1 02 CRC";
    expect_ring(30, 48, 30, NULL);
    expect_ring(5, 48, 5, STEPS(ask(29), month(0, 0), ask(23), month(0, 0)));
    expect_ring(5, 48, 5, STEPS(ask(29), month(old, 29), ask(5), month(now, 5)));
    /* The index counts modulo 24. */
    expect_ring(5, 48, 29, STEPS(ask(29), month(now, 29), ask(5), month(old, 5)));
    /* Cells past 23 are refused, zero, or the first 24 again. */
    expect_ring(5, 24, 5, STEPS(ask(29), refusal, ask(29), refusal, ask(23), month(old, 23)));
    expect_ring(5, 24, 5, STEPS(ask(29), month(0, 0), ask(23), month(old, 23), ask(24), month(0, 0)));
    expect_ring(5, 24, 5, STEPS(ask(29), month(now, 29), ask(5), month(now, 5)));
    /* A month with no data in a ring of 48. */
    expect_ring(5, 48, 5, STEPS(ask(29), month(0, 0), ask(23), month(old, 23), ask(24), month(old, 24)));
}

static void pointers_are_checked(void **state)
{
    (void)state;
    struct ring_position position;
    rig_open(&rig, "tsrv043", NULL);
    assert_int_equal(locate_monthly(48, NOVEMBER_2026, &position), STATUS_BAD_REPLY);
    assert_int_equal(locate_monthly(0, 0, &position), STATUS_OK);
    assert_true(position.empty);
    rig_close(&rig);
}

static void record_of_another_cell_is_asked_for_again(void **state)
{
    (void)state;
    rig_open(&rig, "tsrv043",
             STEPS(ask(3), month(100, 2), ask(3), month(200, 3), ask(3), month(300, 77), ask(3),
                   month(300, 77), ask(3), month(400, 78)));
    for (uint32_t stamp = 200; stamp <= 400; stamp += 100) {
        uint8_t raw[MONTH_SIZE];
        assert_int_equal(rig.meter->driver->fetch(rig.meter, model_archive(rig.meter->model, "monthly"), 3, 1,
                                                  raw, &rig.error),
                         STATUS_OK);
        assert_int_equal(bytes_be32(raw), stamp);
    }
    rig_close(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(documented_name_identifies),
        cmocka_unit_test(captured_frames_decode),
        cmocka_unit_test(other_devices_are_the_wrong_model),
        cmocka_unit_test(jumper_gates_writes),
        cmocka_unit_test(totals_add_their_fraction),
        cmocka_unit_test(records_decode_at_the_documented_offsets),
        cmocka_unit_test(status_bits_tell_a_record_s_state),
        cmocka_unit_test(log_names_the_setting),
        cmocka_unit_test(monthly_ring_has_24_or_48_cells),
        cmocka_unit_test(pointers_are_checked),
        cmocka_unit_test(record_of_another_cell_is_asked_for_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
