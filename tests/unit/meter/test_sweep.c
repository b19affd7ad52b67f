/* Sweeps of one meter take turns on the line, a request at a time. */
#include "support/check.h"
#include "support/meter_rig.h"

#include "heat2mqtt/drivers/modbus_device.h"

#include <string.h>

#define TVK_ENERGY_UNIT 0xB3 /* register 40180: 0 is Gcal, 1 is GJ */

static uint8_t energy_unit;

static enum status read_registers(struct meter *meter, uint8_t table, uint32_t address, uint32_t units,
                                  uint8_t *out, struct error *error)
{
    (void)meter, (void)error;
    memset(out, 0, 2 * (size_t)units);
    if (table == TABLE_HOLDING && address <= TVK_ENERGY_UNIT && TVK_ENERGY_UNIT < address + units)
        out[2 * (TVK_ENERGY_UNIT - address) + 1] = energy_unit;
    return STATUS_OK;
}

static void test_a_reading_waits_for_a_change_that_the_settings_saw_first(void **state)
{
    (void)state;
    struct meter_rig rig;
    rig_open(&rig, "tvk", NULL);
    struct driver driver = *rig.meter->driver;
    driver.read = read_registers;
    rig.meter->driver = &driver;
    assert_int_equal(meter_sweep(rig.meter, SWEEP_SETTINGS, &rig.error), STATUS_OK);
    assert_int_equal(meter_sweep(rig.meter, SWEEP_READINGS, &rig.error), STATUS_OK);
    assert_false(rig.meter->settings_stale);

    energy_unit = 1;
    struct sweep settings = {.kind = SWEEP_SETTINGS};
    while (!settings.done && strcmp(rig_value(&rig, "energy_unit"), "\"gj\"") != 0)
        assert_int_equal(meter_sweep_step(rig.meter, &settings, &rig.error), STATUS_OK);
    assert_false(settings.done);
    assert_int_equal(meter_sweep(rig.meter, SWEEP_READINGS, &rig.error), STATUS_OK);
    assert_true(rig.meter->settings_stale);

    assert_int_equal(meter_sweep(rig.meter, SWEEP_SETTINGS, &rig.error), STATUS_OK);
    assert_int_equal(meter_sweep(rig.meter, SWEEP_READINGS, &rig.error), STATUS_OK);
    assert_false(rig.meter->settings_stale);
    rig_close(&rig);
}

static void use_energy_unit(struct meter *meter, uint8_t code)
{
    struct error error;
    meter_take(meter, TABLE_HOLDING, TVK_ENERGY_UNIT, 1, (const uint8_t[]){0, code});
    assert_int_equal(meter->driver->adapt(meter, &error), STATUS_OK);
}

static void test_like_units_share_a_model_until_one_changes(void **state)
{
    (void)state;
    struct meter_rig rig;
    rig_open(&rig, "tvk", NULL);
    struct meter *other = meter_new(&rig.options, NULL);
    use_energy_unit(other, 0);
    use_energy_unit(rig.meter, 0);
    assert_ptr_equal(rig.meter->model, other->model);
    use_energy_unit(other, 1);
    assert_string_equal(other->model->energy_unit, "GJ");
    meter_free(other);
    assert_string_equal(rig_point(&rig, "power_1")->unit, "Gcal/h");
    rig_close(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_reading_waits_for_a_change_that_the_settings_saw_first),
        cmocka_unit_test(test_like_units_share_a_model_until_one_changes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
