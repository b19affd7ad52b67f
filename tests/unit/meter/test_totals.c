/* A running total that falls by over a tenth is null for a minute, and then believed with an event. */
#include "support/check.h"
#include "support/meter_rig.h"

#include "heat2mqtt/drivers/modbus_device.h"
#include "heat2mqtt/meter/totals.h"
#include "heat2mqtt/util/clock.h"

#include <stdio.h>

#define TSRV_ENERGY_1 32836 /* in MJ: an integer and a fraction */

static struct meter_rig rig;
static struct totals totals;
static struct buffer event;

static int open_meter(void **state)
{
    (void)state;
    rig_open(&rig, "tsrv043", NULL);
    return 0;
}

static int close_meter(void **state)
{
    (void)state;
    totals_free(&totals);
    buffer_free(&event);
    rig_close(&rig);
    return 0;
}

/* What is published when the meter shows so many MJ at this second. */
static const char *shown(int second, int32_t megajoules)
{
    const unsigned bits = (unsigned)megajoules;
    char hex[32];
    snprintf(hex, sizeof hex, "%02X %02X %02X %02X 00 00 00 00", bits >> 24, bits >> 16 & 0xFF,
             bits >> 8 & 0xFF, bits & 0xFF);
    rig_take(&rig, TABLE_INPUT, TSRV_ENERGY_1, hex);
    buffer_clear(&event);
    const bool has_event = totals_take(&totals, rig.meter, second * US_PER_SECOND, &event);
    assert_int_equal(has_event, event.size > 0);
    return rig_value(&rig, "energy_1");
}

static void a_fall_that_lasts_a_minute_is_believed(void **state)
{
    (void)state;
    assert_string_equal(shown(0, 3737), "3.737");
    assert_string_equal(shown(10, 0), "null");
    assert_string_equal(shown(69, 2), "null");
    assert_int_equal(event.size, 0);
    assert_string_equal(shown(70, 3), "0.003");
    assert_contains(buffer_string(&event), "\"type\":\"total_fell\"");
    assert_contains(buffer_string(&event),
                    "\"totals\":{\"energy_1\":{\"old_value\":3.737,\"new_value\":0.003}}}");
    assert_string_equal(shown(80, 4), "0.004");
    assert_int_equal(event.size, 0);
}

static void a_total_that_came_back_gets_a_whole_minute_again(void **state)
{
    (void)state;
    shown(0, 3737);
    assert_string_equal(shown(10, 0), "null");
    assert_string_equal(shown(13, 3746), "3.746");
    assert_int_equal(event.size, 0);
    assert_string_equal(shown(100, 0), "null");
    meter_forget_holes(rig.meter);
    assert_string_equal(shown(159, 0), "null");
}

static void a_tenth_is_the_limit(void **state)
{
    (void)state;
    shown(0, 1000);
    assert_string_equal(shown(1, 901), "0.901");
    assert_string_equal(shown(2, 810), "null");
}

static void a_negative_total_may_go_either_way_but_not_to_zero(void **state)
{
    (void)state;
    shown(0, -5000);
    assert_string_equal(shown(1, -9000), "-9");
    assert_string_equal(shown(2, -4000), "-4");
    assert_string_equal(shown(3, 0), "null");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_fall_that_lasts_a_minute_is_believed, open_meter, close_meter),
        cmocka_unit_test_setup_teardown(a_total_that_came_back_gets_a_whole_minute_again, open_meter,
                                        close_meter),
        cmocka_unit_test_setup_teardown(a_tenth_is_the_limit, open_meter, close_meter),
        cmocka_unit_test_setup_teardown(a_negative_total_may_go_either_way_but_not_to_zero, open_meter,
                                        close_meter),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
