/* Sizes are from the units' definitions: the international calorie, standard gravity and the SI prefixes. */
#include "support/check.h"

#include "heat2mqtt/model/units.h"
#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/memory.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

static const char *symbol_of(const char *text)
{
    const struct unit *unit = unit_find(text);
    return unit ? unit->symbol : "unknown";
}

static void units_are_found_as_people_type_them(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"Гкал", "Gcal"},       {"GCal", "Gcal"}, {"ГКАЛ", "Gcal"},       {" гкал.", "Gcal"}, {"ГДж", "GJ"},
        {"KJ", "kJ"},           {"кВт·ч", "kWh"}, {"кВт*час", "kWh"},     {"kW h", "kWh"},    {"KWH", "kWh"},
        {"MWH", "MWh"},         {"МВтч", "MWh"},  {"Гкал/час", "Gcal/h"}, {"Т", "t"},         {"m3", "m³"},
        {"M^3", "m³"},          {"куб.м", "m³"},  {"м3/ч", "m³/h"},       {"m3/hr", "m³/h"},  {"l", "L"},
        {"кгс/см2", "kgf/cm²"}, {"Mpa", "MPa"},   {"°С", "°C"},           {"ºC", "°C"},       {"℃", "°C"},
        {"deg C", "°C"},        {"час", "h"},     {"МИН", "min"},         {"сек", "s"},       {"с", "s"},
        {"mW", "mW"},           {"MW", "MW"},     {"мВт", "mW"},          {"МВт", "MW"}};
    static const char *const unknown[] = {
        "mw", "mwh",   "mWh",  "мвт·ч",
        "mj", "mpa",   "mcal", "mj/h",
        "MA", "С",     "c",    "",
        ".",  "therm", "\xD0", "GJ                                                        x",
        NULL};
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_string_equal(symbol_of(cases[i][0]), cases[i][1]);
    for (size_t i = 0; i < COUNT_OF(unknown); i++)
        assert_string_equal(symbol_of(unknown[i]), "unknown");
    assert_null(unit_find_in(DIMENSION_ENERGY, "Gcal/h"));
}

static void equal_amounts_convert_into_each_other(void **state)
{
    (void)state;
    static const struct {
        double value;
        const char *unit;
        double same;
        const char *other;
    } cases[] = {{1, "Gcal", 4.1868, "GJ"},  {1, "Gcal", 1163, "kWh"},     {1, "MWh", 3.6e6, "kJ"},
                 {1, "TJ", 1e6, "MJ"},       {1, "cal", 4.1868, "J"},      {1, "Mcal", 1000, "kcal"},
                 {1, "Mcal", 1163, "Wh"},    {1, "GWh", 3.6, "TJ"},        {1, "Gcal/h", 1.163, "MW"},
                 {3.6, "GJ/h", 1000, "kW"},  {1, "kcal/h", 1.163, "W"},    {1, "Mcal/h", 4.1868, "MJ/h"},
                 {1, "t", 1000, "kg"},       {1, "kg/s", 3600, "kg/h"},    {1, "m³", 1000, "L"},
                 {1, "L/s", 60, "L/min"},    {1, "m³/min", 60000, "L/h"},  {1, "kgf/cm²", 98.0665, "kPa"},
                 {1, "kgf/cm²", 10, "mH2O"}, {1, "mH2O", 1000, "kgf/m²"},  {1, "atm", 1013.25, "mbar"},
                 {1, "atm", 760, "mmHg"},    {1, "bar", 14.503774, "psi"}, {1, "MPa", 1e4, "hPa"},
                 {1, "d", 1440, "min"},      {1, "h", 3600, "s"},          {212, "°F", 100, "°C"},
                 {-40, "°F", 233.15, "K"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct unit *unit = unit_find(cases[i].unit);
        const struct unit *other = unit_find_in(unit->dimension, cases[i].other);
        assert_non_null(other);
        assert_true(fabs(unit_to_base(unit, cases[i].value) / unit_to_base(other, cases[i].same) - 1) < 1e-6);
    }
}

static void no_spelling_belongs_to_two_units(void **state)
{
    (void)state;
    for (const struct unit *unit = unit_table; unit < unit_table + unit_count; unit++) {
        assert_string_equal(symbol_of(unit->symbol), unit->symbol);
        assert_string_equal(symbol_of(unit->russian), unit->symbol);
        for (size_t i = 0; i < COUNT_OF(unit->spellings) && unit->spellings[i]; i++)
            assert_string_equal(symbol_of(unit->spellings[i]), unit->symbol);
        assert_true(!unit->shown_as || unit_find_in(unit->dimension, unit->shown_as));
        assert_true(unit->dimension == DIMENSION_OTHER || unit_base(unit->dimension)->size == 1);
    }
}

static void list_unit(struct buffer *out, const struct unit *unit)
{
    size_t listed = 0;
    buffer_text(out, unit->symbol);
    if (strcmp(unit->russian, unit->symbol) != 0)
        buffer_format(out, "%s%s", listed++ ? ", " : " (", unit->russian);
    for (size_t i = 0; i < COUNT_OF(unit->spellings) && unit->spellings[i]; i++)
        buffer_format(out, "%s%s", listed++ ? ", " : " (", unit->spellings[i]);
    buffer_text(out, listed ? ")" : "");
}

static void the_manual_lists_the_table(void **state)
{
    (void)state;
    static char page[16384];
    FILE *file = fopen(SOURCE_DIR "/docs/units.md", "re");
    assert_non_null(file);
    assert_true(fread(page, 1, sizeof page - 1, file) > 0);
    fclose(file);
    struct buffer rows = {0};
    buffer_text(&rows, "|---|---|\n");
    for (enum dimension dimension = 0; dimension < DIMENSIONS; dimension++) {
        size_t listed = 0;
        buffer_format(&rows, "| %s | ", dimensions[dimension].name);
        for (const struct unit *unit = unit_table; unit < unit_table + unit_count; unit++) {
            if (unit->dimension != dimension)
                continue;
            buffer_text(&rows, listed++ ? "; " : "");
            list_unit(&rows, unit);
        }
        buffer_text(&rows, " |\n");
    }
    buffer_char(&rows, '\n');
    assert_contains(page, rows.data);
    buffer_free(&rows);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(units_are_found_as_people_type_them),
        cmocka_unit_test(equal_amounts_convert_into_each_other),
        cmocka_unit_test(no_spelling_belongs_to_two_units),
        cmocka_unit_test(the_manual_lists_the_table),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
