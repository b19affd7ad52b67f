/* Figure and appendix numbers are those of the vendor's document 2.556.088-02 Д. */
#include "support/check.h"
#include "support/meter_rig.h"

#include "heat2mqtt/drivers/modbus.h"
#include "heat2mqtt/drivers/modbus_device.h"
#include "heat2mqtt/model/codec.h"

#define ASK_HEAD "> 01 03 00 00 00 09 CRC"
#define READ_MAIN "> 01 03 00 3C 00 08 CRC"
#define READ_BACKUP "> 01 03 00 6E 00 08 CRC"
/* The general area, whose bytes sum to 0x104 with contrast 3, and to 0x106 with 5. */
#define GENERAL(contrast, word)                                                                              \
    ("< 01 03 10 01 02 01 01 FB 00 00 00 00 01 00 " contrast " 00 00 " word " CRC")
#define OLD GENERAL("03", "04 C3")
#define NEW GENERAL("05", "06 C3")
#define WRITE(address, bytes)                                                                                \
    ("> 01 10 00 " address " 00 01 02 " bytes " CRC"), ("< 01 10 00 " address " 00 01 CRC")
#define WRITE_MAIN WRITE("43", "00 00"), WRITE("41", "00 05"), WRITE("43", "06 C3"), READ_MAIN
#define WRITE_BACKUP WRITE("75", "00 00"), WRITE("73", "00 05"), WRITE("75", "06 C3"), READ_BACKUP

static struct meter_rig rig;

static void crc_of_table_1(void **state)
{
    (void)state;
    assert_int_equal(modbus_crc((const uint8_t[]){0x02, 0x07}, 2), 0x1241);
}

static void frames_of_figures_3_to_14(void **state)
{
    (void)state;
    rig_open(&rig, "alfalog100m",
             STEPS("> 11 01 00 01 00 05 CRC", "< 11 01 01 1B CRC", "> 11 0F 00 01 00 05 01 1B CRC",
                   "< 11 0F 00 01 00 05 CRC", "> 11 02 00 01 00 05 CRC", "< 11 02 01 1B CRC",
                   "> 11 04 00 01 00 03 CRC", "< 11 04 06 00 0A 00 0B 00 0C CRC", "> 11 03 00 01 00 03 CRC",
                   "< 11 03 06 00 0A 00 0B 00 0C CRC", "> 11 10 00 01 00 03 06 00 0A 00 0B 00 0C CRC",
                   "< 11 10 00 01 00 03 CRC"));
    static const uint8_t flags[] = {1, 1, 0, 1, 1}, words[] = {0, 10, 0, 11, 0, 12};
    struct meter *meter = rig.meter;
    uint8_t out[6];
    meter->peer.address.number = 0x11;
    assert_int_equal(meter->driver->read(meter, TABLE_COIL, 1, 5, out, &rig.error), STATUS_OK);
    assert_memory_equal(out, flags, sizeof flags);
    assert_int_equal(modbus_write(&meter->peer, MODBUS_WRITE_COILS, 1, 5, flags, false, &rig.error),
                     STATUS_OK);
    assert_int_equal(meter->driver->read(meter, TABLE_DISCRETE, 1, 5, out, &rig.error), STATUS_OK);
    assert_memory_equal(out, flags, sizeof flags);
    for (int table = TABLE_INPUT; table <= TABLE_HOLDING; table++) {
        assert_int_equal(meter->driver->read(meter, (uint8_t)table, 1, 3, out, &rig.error), STATUS_OK);
        assert_memory_equal(out, words, sizeof words);
    }
    assert_int_equal(modbus_write(&meter->peer, MODBUS_WRITE_REGISTERS, 1, 3, words, false, &rig.error),
                     STATUS_OK);
    rig_close(&rig);
}

/* 07 is figure 2's. The others would mean "no such address", "busy" and "no answer" in standard Modbus. */
static void exception_is_a_bit_mask(void **state)
{
    (void)state;
    const char *ask = "> 05 03 00 00 00 01 CRC";
    rig_open(&rig, "alfalog100m",
             STEPS(ask, "< 05 83 07 CRC", ask, "< 05 83 02 CRC", ask, "< 05 83 05 CRC", ask, "< 05 83 0B CRC",
                   ask, "< 05 83 81 CRC"));
    rig.meter->peer.address.number = 5;
    for (int i = 0; i < 5; i++) {
        uint8_t out[2];
        assert_int_equal(rig.meter->driver->read(rig.meter, TABLE_HOLDING, 0, 1, out, &rig.error),
                         STATUS_REFUSED);
    }
    assert_contains(rig.error.text, "0x81, general fault, fault in the exchange");
    rig_close(&rig);
}

static const char *decoded(const struct point *point, const char *hex)
{
    uint8_t raw[16] = {0};
    from_hex(hex, raw, sizeof raw);
    buffer_clear(&rig.text);
    point_json(&rig.text, NULL, point, raw);
    return buffer_string(&rig.text);
}

static void types_of_appendix_b(void **state)
{
    (void)state;
    rig_open(&rig, "alfalog100m", NULL);
    assert_string_equal(decoded(rig_point(&rig, "channel_1"), "48 C1 00 00"), "-12.5");
    assert_string_equal(decoded(rig_point(&rig, "alarm_1_level"), "2A EE"), "-4566");
    assert_string_equal(decoded(rig_point(&rig, "channel_1_unit"), "C2 F5 EE E4 CD"), "\"ВходН\"");
    assert_string_equal(decoded(&(struct point){.size = 4, .scale = 1, .order = ORDER_DCBA}, "11 22 33 44"),
                        "1144201745");
    rig_take(&rig, TABLE_HOLDING, 0, "6C 33 00 00 00 00 00 00 44 03");
    assert_string_equal(rig_value(&rig, "firmware_version"), "1.08");
    assert_string_equal(rig_value(&rig, "port_address"), "68");
    rig_close(&rig);
}

static void identity_is_judged_by_plausibility(void **state)
{
    (void)state;
    rig_open(&rig, "alfalog100m",
             STEPS(ASK_HEAD, "< 01 03 12 6C 01 0A 01 39 30 02 00 01 00 00 00 0F 01 1A 0C 00 1E CRC", ASK_HEAD,
                   "< 01 03 12 6C 01 0A 01 39 30 02 00 01 00 00 00 00 00 00 00 00 00 CRC", /* no date */
                   "> 01 03 00 43 00 01 CRC", "< 01 03 02 0B C3 CRC", ASK_HEAD,
                   "< 01 03 12 00 01 00 02 00 32 00 00 00 00 00 00 00 00 00 01 00 01 CRC", /* a TSRV */
                   ASK_HEAD, "< 01 83 02 CRC", ASK_HEAD, "< 01 83 02 CRC"));
    assert_int_equal(meter_identify(rig.meter, &rig.error), STATUS_OK);
    assert_string_equal(rig.meter->identity.serial, "12345");
    assert_string_equal(rig.meter->identity.firmware, "1.08");
    assert_int_equal(meter_identify(rig.meter, &rig.error), STATUS_OK);
    assert_int_equal(meter_identify(rig.meter, &rig.error), STATUS_WRONG_MODEL);
    assert_int_equal(meter_identify(rig.meter, &rig.error), STATUS_WRONG_MODEL);
    rig_close(&rig);
}

static void set_contrast(enum status expected, const char *const *steps)
{
    rig_open(&rig, "alfalog100m", steps);
    assert_int_equal(rig.meter->driver->write(rig.meter, rig_point(&rig, "display_contrast"),
                                              (const uint8_t[]){0, 5}, &rig.error),
                     expected);
    rig_close(&rig);
}

static void write_follows_appendix_d(void **state)
{
    (void)state;
    set_contrast(STATUS_OK, STEPS(READ_MAIN, OLD, READ_BACKUP, OLD, WRITE_MAIN, NEW, WRITE_BACKUP, NEW));
}

static void broken_copy_is_written_first(void **state)
{
    (void)state;
    const char *broken = GENERAL("07", "04 C3");
    set_contrast(STATUS_OK, STEPS(READ_MAIN, OLD, READ_BACKUP, broken, WRITE_BACKUP, NEW, WRITE_MAIN, NEW));
    set_contrast(STATUS_OK, STEPS(READ_MAIN, broken, READ_BACKUP, OLD, WRITE_MAIN, NEW, WRITE_BACKUP, NEW));
    set_contrast(STATUS_LOCKED, STEPS(READ_MAIN, broken, READ_BACKUP, GENERAL("03", "04 00")));
}

static void ignored_write_leaves_both_copies_whole(void **state)
{
    (void)state;
    set_contrast(STATUS_OK, STEPS(READ_MAIN, OLD, READ_BACKUP, OLD, WRITE_MAIN, GENERAL("03", "06 C3"),
                                  WRITE("43", "04 C3"), READ_MAIN, OLD));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(crc_of_table_1),
        cmocka_unit_test(frames_of_figures_3_to_14),
        cmocka_unit_test(exception_is_a_bit_mask),
        cmocka_unit_test(types_of_appendix_b),
        cmocka_unit_test(identity_is_judged_by_plausibility),
        cmocka_unit_test(write_follows_appendix_d),
        cmocka_unit_test(broken_copy_is_written_first),
        cmocka_unit_test(ignored_write_leaves_both_copies_whole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
