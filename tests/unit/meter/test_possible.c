/* The limits of docs/values.md, in the units and spellings of docs/units.md. */
#include "support/check.h"

#include "meter/meter_private.h"

#include "heat2mqtt/util/bytes.h"

static void limits_hold_in_every_unit(void **state)
{
    (void)state;
    static const struct {
        const char *unit;
        float possible, impossible;
    } cases[] = {{"°C", 4000, 4001},        {"°С", -273, -274},  {"degC", 0, 1e-20F},
                 {"°F", 7230, 7240},        {"°F", -459, -500},  {"K", 4273, 4274},
                 {"K", -5, -274},           {"МПа", 1000, 1001}, {"bar", -10000, -10001},
                 {"кгс/см²", 10190, 10200}, {"Pa", 9e8F, 2e9F},  {"Гкал", 1e9F, 2e15F},
                 {"therm", 1e-20F, 2e15F}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct point point = {
            .unit = cases[i].unit, .encoding = ENCODING_FLOAT, .order = ORDER_ABCD, .size = 4, .scale = 1};
        uint8_t raw[4];
        bytes_put_be32(raw, bytes_from_float(cases[i].possible));
        assert_true(value_is_possible(&point, raw));
        bytes_put_be32(raw, bytes_from_float(cases[i].impossible));
        assert_false(value_is_possible(&point, raw));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(limits_hold_in_every_unit)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
