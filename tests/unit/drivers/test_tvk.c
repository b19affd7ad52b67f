#include "support/check.h"
#include "support/meter_rig.h"

#include "drivers/tvk/tvk_file.h"
#include "heat2mqtt/drivers/modbus_device.h"
#include "heat2mqtt/util/bytes.h"

#include <stdlib.h>
#include <string.h>

#define ASK_MODE "> 01 04 00 07 00 01 CRC"
#define IN_WORK "< 01 04 02 FF 00 CRC"
#define PASSWORD "> 01 10 00 0A 00 04 08 31 32 33 00 00 00 00 00 CRC", "< 01 10 00 0A 00 04 CRC"
#define SET_BILLING_DAY "> 01 10 00 B5 00 01 02 00 19 CRC"
#define ENTRY "1A 01 0F 0B 1E 2D 01 21 00 00 00 00 01 00 00 00"

static struct meter_rig rig;

static void identity_brings_the_energy_unit(void **state)
{
    (void)state;
    rig_open(&rig, "tvk",
             STEPS("> 01 11 CRC", "< 01 11 0A 54 56 4B 2D 30 32 00 03 01 05 CRC", "> 01 03 00 24 00 02 CRC",
                   "< 01 03 04 00 01 E2 40 CRC", "> 01 03 00 B3 00 01 CRC", "< 01 03 02 FF 00 CRC",
                   "> 01 11 CRC", "< 01 11 0A 54 56 4B 2D 30 33 00 03 01 05 CRC"));
    assert_int_equal(meter_identify(rig.meter, &rig.error), STATUS_OK);
    assert_string_equal(rig.meter->identity.serial, "123456");
    assert_contains(rig.meter->identity.firmware, "1.5");
    assert_string_equal(rig_point(&rig, "energy_3")->unit, "Gcal");
    assert_string_equal(rig_point(&rig, "power_1")->unit, "Gcal/h");
    assert_int_equal(meter_identify(rig.meter, &rig.error), STATUS_WRONG_MODEL);

    rig_take(&rig, TABLE_HOLDING, 0xB3, "00 01");
    assert_int_equal(rig.meter->driver->adapt(rig.meter, &rig.error), STATUS_OK);
    assert_string_equal(rig_point(&rig, "energy_3")->unit, "GJ");
    rig_take(&rig, TABLE_HOLDING, 0xB3, "00 02");
    assert_int_equal(rig.meter->driver->adapt(rig.meter, &rig.error), STATUS_BAD_REPLY);
    rig_close(&rig);
}

static void one_byte_registers_ignore_their_high_byte(void **state)
{
    (void)state;
    rig_open(&rig, "tvk", NULL);
    rig_take(&rig, TABLE_HOLDING, 0x06, "00 E2");
    assert_string_equal(rig_value(&rig, "clock_trim"), "-30");
    rig_take(&rig, TABLE_HOLDING, 0x06, "FF 1E");
    assert_string_equal(rig_value(&rig, "clock_trim"), "30");
    rig_take(&rig, TABLE_HOLDING, 0x80, "AA 42");
    assert_string_equal(rig_value(&rig, "system_2_scheme"), "66");
    rig_close(&rig);
}

static void clock_that_cannot_exist_is_an_error(void **state)
{
    (void)state;
    const char *ask = "> 01 03 00 00 00 06 CRC";
    rig_open(&rig, "tvk",
             STEPS(ask, "< 01 03 0C FF 28 FF 02 FF 1D FF 17 FF 3B FF 3B CRC", ask,
                   "< 01 03 0C 00 1A 00 02 00 1D 00 00 00 00 00 00 CRC"));
    int64_t wall = 0;
    char text[TIME_TEXT_SIZE];
    assert_int_equal(rig.meter->driver->read_clock(rig.meter, &wall, &rig.error), STATUS_OK);
    assert_contains(time_format(rig.options.zone, wall, text), "2040-02-29T23:59:59");
    assert_int_equal(rig.meter->driver->read_clock(rig.meter, &wall, &rig.error), STATUS_BAD_REPLY);
    assert_contains(rig.error.text, "2026-02-29");
    rig_close(&rig);
}

static enum status set_billing_day(void)
{
    const struct point *point = rig_point(&rig, "billing_day");
    const enum status status = rig.meter->driver->unlock(rig.meter, point, &rig.error);
    return status != STATUS_OK
               ? status
               : rig.meter->driver->write(rig.meter, point, (const uint8_t[]){0, 25}, &rig.error);
}

static void mode_or_password_gates_writes(void **state)
{
    (void)state;
    rig_open(&rig, "tvk",
             STEPS(ASK_MODE, IN_WORK, /* no password */
                   ASK_MODE, IN_WORK, PASSWORD, ASK_MODE, IN_WORK, SET_BILLING_DAY, "< 01 10 00 B5 00 01 CRC",
                   ASK_MODE, IN_WORK, PASSWORD, ASK_MODE, IN_WORK, SET_BILLING_DAY, "< 01 90 07 CRC",
                   ASK_MODE, IN_WORK, /* not sent again */
                   ASK_MODE, "< 01 04 02 00 02 CRC", SET_BILLING_DAY, "< 01 10 00 B5 00 01 CRC"));
    assert_int_equal(set_billing_day(), STATUS_LOCKED);
    rig.options.password = "123";
    assert_int_equal(set_billing_day(), STATUS_OK);
    assert_int_equal(set_billing_day(), STATUS_LOCKED);
    assert_int_equal(set_billing_day(), STATUS_LOCKED);
    assert_null(strstr(rig.error.text, "123"));
    assert_int_equal(set_billing_day(), STATUS_OK);
    rig_close(&rig);
}

static enum status locate(const char *pointers, struct ring_position *position)
{
    rig_take(&rig, TABLE_INPUT, 0x2E, pointers);
    return rig.meter->driver->locate(rig.meter, model_archive(rig.meter->model, "settings_log"), position,
                                     &rig.error);
}

static void pointers_give_the_ring(void **state)
{
    (void)state;
    struct ring_position position;
    rig_open(&rig, "tvk", NULL);
    assert_int_equal(locate("05 A0 00 01 00 00", &position), STATUS_OK);
    assert_int_equal(position.cells, 1441);
    assert_int_equal(position.oldest, 1);
    assert_int_equal(position.newest, 1440);
    assert_false(position.empty);
    assert_int_equal(locate("05 A0 01 07 01 07", &position), STATUS_OK);
    assert_true(position.empty);
    assert_int_equal(locate("05 A0 00 00 05 A1", &position), STATUS_BAD_REPLY);
    rig_close(&rig);
}

static enum status fetch(uint32_t cell, uint32_t count)
{
    uint8_t raw[32];
    return rig.meter->driver->fetch(rig.meter, model_archive(rig.meter->model, "settings_log"), cell, count,
                                    raw, &rig.error);
}

static void pages_are_asked_for_little_endian_and_checked(void **state)
{
    (void)state;
    const char *ask = "> 01 41 06 00 02 01 01 CRC";
    rig_open(&rig, "tvk",
             STEPS(ask, ("< 01 41 06 00 02 01 01 " ENTRY " CRC"), /* the page before */
                   ask, ("< 01 41 06 00 03 01 01 " ENTRY " CRC"), ask,
                   ("< 01 41 05 00 03 01 01 " ENTRY " CRC"), /* another archive */
                   "> 01 41 06 00 02 01 02 CRC", "< 01 C1 03 CRC", ask,
                   ("< 01 41 06 00 03 01 01 " ENTRY " CRC"), "> 01 41 06 00 03 01 01 CRC",
                   ("< 01 41 06 00 04 01 01 " ENTRY " CRC"), "> 01 42 01 1A 0A 1E CRC",
                   "< 01 42 01 1A 0A 1E 2C 01 CRC"));
    assert_int_equal(fetch(0x102, 1), STATUS_OK);
    assert_int_equal(fetch(0x102, 1), STATUS_BAD_REPLY);
    assert_int_equal(fetch(0x102, 2), STATUS_OK);
    uint32_t cell = 0;
    assert_int_equal(rig.meter->driver->find(rig.meter, model_archive(rig.meter->model, "daily"), 0x6AE4A38D,
                                             &cell, &rig.error),
                     STATUS_OK);
    assert_int_equal(cell, 300);
    rig_close(&rig);
}

static enum record_state inspect(const uint8_t *page)
{
    int64_t wall = 0;
    return rig.meter->driver->inspect(model_archive(rig.meter->model, "hourly"), page, &wall);
}

/* The CRCs are those of Python's binascii.crc_hqx(page[:254], 0xFFFF). */
static void page_decodes_and_is_checked(void **state)
{
    (void)state;
    rig_open(&rig, "tvk", NULL);
    uint8_t page[256] = {26, 1, 15, 11, [110] = 0x21, [183] = 0x40};
    bytes_put_le32(page + 4, bytes_from_float(1.5F));
    bytes_put_le16(page + 52, (uint16_t)-1250);
    bytes_put_le32(page + 192, bytes_from_float(0.25F));
    bytes_put_le16(page + 254, 0x3D4B);
    const char *const parts[] = {
        "\"start\":\"2026-01-15T11:00:00", "\"end\":\"2026-01-15T12:00:00", "\"volume_1_delta\":1.5,",
        "\"temperature_1\":-12.5,",        "\"energy_2_delta\":0.25,",      "\"flow_1_fault\":true",
        "\"temperature_1_fault\":true",    "\"pipe_1_empty\":false",        "\"system_1_stopped\":true"};
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        assert_contains(rig_record(&rig, "hourly", page), parts[i]);

    page[0] = 99;
    assert_int_equal(inspect(page), RECORD_CORRUPT);
    bytes_put_le16(page + 254, 0xC86D);
    assert_int_equal(inspect(page), RECORD_VALID);
    from_hex("1A 02 1E 00", page, 4);
    bytes_put_le16(page + 254, 0x8C10);
    assert_int_equal(inspect(page), RECORD_CORRUPT);
    memset(page, 0xFF, sizeof page);
    assert_int_equal(inspect(page), RECORD_ERASED);
    rig_close(&rig);
}

static const char *entry(const char *archive, const char *hex)
{
    uint8_t raw[16] = {26, 1, 15, 11, 30, 45};
    from_hex(hex, raw + 6, 10);
    return rig_record(&rig, archive, raw);
}

static void journal_values_have_their_types(void **state)
{
    (void)state;
    /* index and type, old value, new value */
    static const char *const cases[][2] = {
        {"02 00 01 02 03 04 05 06 07 08", "\"erase_archives\",\"old_value\":null,\"new_value\":null"},
        {"41 10 00 FF FF FF 01 FF FF FF", "\"settings_locked\",\"old_value\":false,\"new_value\":true"},
        {"01 21 00 FF FF FF 01 FF FF FF", "\"energy_unit\",\"old_value\":\"gcal\",\"new_value\":\"gj\""},
        {"FF 3F FE 00 00 00 7F 00 00 00",
         "4095,\"parameter\":\"unknown\",\"old_value\":-2,\"new_value\":127"},
        {"47 40 FF FF 00 00 00 01 00 00", "\"input_delay\",\"old_value\":65535,\"new_value\":256"},
        {"20 50 FF FF 00 00 00 01 00 00", "\"calibration_bp_6\",\"old_value\":-1,\"new_value\":256"},
        {"10 60 FF FF FF FF 40 E2 01 00", "\"serial_number\",\"old_value\":4294967295,\"new_value\":123456"},
        {"14 70 FF FF FF FF 00 00 01 00", "\"calibration_bt_500\",\"old_value\":-1,\"new_value\":65536"},
        {"28 81 00 00 C0 3F 00 00 20 41",
         "\"flow_6_max\",\"old_value\":1.5,\"new_value\":10,\"unit\":\"m³/h\""},
        {"01 90 1A 01 0F 0B 1C 00 00 00", "\"clock\",\"old_value\":\"2026-01-15T11:28:00"},
        {"50 A2 87 D6 12 00 00 00 00 3F", "\"energy_2\",\"old_value\":1234567.5,\"new_value\":null"},
        {"5A B1 0C FE 00 00 F4 01 00 00",
         "\"temperature_5_min\",\"old_value\":-5,\"new_value\":5,\"unit\":\"°C\""},
        {"66 C1 A0 0F 00 00 A8 61 00 00",
         "\"contract_pressure_6\",\"old_value\":0.4,\"new_value\":2.5,\"unit\":\"MPa\""},
        {"16 F1 01 00 00 00 02 00 00 00", "\"cold_water_on_flow_high\",\"old_value\":null"},
    };
    rig_open(&rig, "tvk", NULL);
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_contains(entry("settings_log", cases[i][0]), cases[i][1]);

    points_find(&rig.meter->model->points, "password")->code = 99;
    assert_contains(entry("settings_log", "63 60 31 32 33 34 35 36 37 38"),
                    "\"password\",\"old_value\":null,\"new_value\":null");
    rig_close(&rig);
}

static void fault_log_names_its_flags(void **state)
{
    (void)state;
    rig_open(&rig, "tvk", NULL);
    assert_contains(
        entry("fault_log", "01 20 03 FF FF FF 22 FF FF FF"),
        "\"parameter\":\"channel_2\",\"old_value\":3,\"new_value\":34,\"raised\":\"temperature_2_fault\","
        "\"cleared\":\"flow_2_fault\",\"active\":\"pipe_2_empty,temperature_2_fault\"");
    assert_contains(entry("fault_log", "07 40 00 00 00 00 00 41 00 00"),
                    "\"raised\":\"bit_8,system_2_stopped\"");
    assert_contains(entry("fault_log", "08 40 00 20 00 00 00 00 00 00"),
                    "\"cleared\":\"battery_low\",\"active\":\"\"");
    assert_contains(entry("fault_log", "06 40 00 00 00 00 FF FF 00 00"), "system_1_stopped,bit_15\"}");
    rig_close(&rig);
}

static void every_cut_of_a_usb_file_names_its_offset(void **state)
{
    (void)state;
    uint8_t whole[64];
    const size_t size =
        from_hex("44 45 56 44 41 54 01 03  00 00 0A 00 01 00  77 00 01 00 02 00  21 00 10 00 01 00 "
                 "54 56 4B 2D 30 31 00 00 01 00  AA BB " ENTRY,
                 whole, sizeof whole);
    struct tvk_file file;
    struct error error;
    assert_int_equal(tvk_file_parse(whole, size, &file, &error), STATUS_OK);
    assert_int_equal(file.archives[6].offset, 38);
    for (size_t cut = 1; cut < size; cut++) {
        uint8_t *part = memory_copy(whole, cut);
        assert_int_equal(tvk_file_parse(part, cut, &file, &error), STATUS_FAILED);
        assert_contains(error.text, "truncated");
        assert_int_equal(strtoul(error.text + strlen("offset "), NULL, 10), cut);
        free(part);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(identity_brings_the_energy_unit),
        cmocka_unit_test(one_byte_registers_ignore_their_high_byte),
        cmocka_unit_test(clock_that_cannot_exist_is_an_error),
        cmocka_unit_test(mode_or_password_gates_writes),
        cmocka_unit_test(pointers_give_the_ring),
        cmocka_unit_test(pages_are_asked_for_little_endian_and_checked),
        cmocka_unit_test(page_decodes_and_is_checked),
        cmocka_unit_test(journal_values_have_their_types),
        cmocka_unit_test(fault_log_names_its_flags),
        cmocka_unit_test(every_cut_of_a_usb_file_names_its_offset),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
