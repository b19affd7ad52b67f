#include "support/check.h"

#include "heat2mqtt/meter/catalog.h"
#include "heat2mqtt/model/plan.h"
#include "heat2mqtt/util/buffer.h"

#include <string.h>

#define INPUT "table=\"input\"; "
#define WORD(keys) "{name=\"a\"; " INPUT "address=0; " keys "}"

/* The points begin on line 3. */
static struct model *load(const char *top, const char *points, struct error *error)
{
    struct buffer text = {0};
    buffer_format(&text, "name = \"m\"; protocol = \"modbus\"; %s\npoints = (\n%s\n);\n", top, points);
    struct model *model = catalog_load(cfgfile_parse("m.cfg", text.data, text.size, error), error);
    buffer_free(&text);
    return model;
}

static void test_faulty_files_are_refused_with_line_and_cause(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"{name=\"a\"; " INPUT "address=0; type=\"f33\";}", "unknown type \"f33\""},
        {"{name=\"a\"; " INPUT "adress=0; type=\"u16\";}", "address"},
        {"{name=\"a\"; " INPUT "type=\"u16\";}", "address"},
        {"{name=\"a\"; " INPUT "address=65535; type=\"f32\";}", "outside addresses"},
        {"{name=\"a/b\"; " INPUT "address=0; type=\"u16\";}", "cannot name a point"},
        {"{name=\"a\"; table=\"inputs\"; address=0; type=\"u16\";}", "input"},
        {"{name=\"a\"; table=\"coil\"; address=0; type=\"f32\";}", "single bits"},
        {"{name=\"a\"; " INPUT "address=0; type=\"u16\"; level=\"operate\";}", "cannot be written"},
        {"{name=\"a\"; " INPUT "address=0; type=\"u16\"; bit=16;}", "bits 0 to 15"},
        {"{name=\"a\"; " INPUT "address=0; type=\"u16\"; scale=0;}", "cannot be 0"},
        {"{name=\"a\"; " INPUT "address=0; type=\"u16\"; min=2; max=1;}", "above max"},
        {"{name=\"a\"; " INPUT "address=0; type=\"string\";}", "length"},
        {"{name=\"a\"; " INPUT "address=0; type=\"u16\"; enum=\"mode\";}", "not in enums"},
        {"{name=\"a\"; " INPUT "address=0; type=\"u16\"; valid_if=\"b == 1\";}", "named \"b\""},
        {"{name=\"a\"; " INPUT "address=0; type=\"u16\"; count=2; step=1;}", "duplicate name"},
        {WORD("type=\"sbcd16\"; bits=10;"), "whole digits"},
        {WORD("type=\"u16\"; present_if=\"a\";") "," WORD("type=\"u16\";"), "give each a present_if"},
        {WORD("type=\"u16\"; present_if=\"a == {n}\"; count=33;"), "more than 32"},
        {WORD("type=\"u16\"; present_if=\"a == {n}\"; count=2; role=\"pointer\";"), "name of their own"},
        {"{count=2; type=\"u16\"; " INPUT "address=0; points=({name=\"a\"; present_if=\"b\";},"
         "{name=\"b\"; present_if=\"a\";});}",
         "in a circle"},
        {WORD("type=\"u24\";"), "radix, exponent or plus"},
        {WORD("type=\"u16\"; scale=\"b\";"), "exponent = "},
        {WORD("type=\"u16\"; offset=\"b\";"), "plus = "},
        {WORD("type=\"u16\"; exponent=-2;"), "use scale"},
        {WORD("type=\"u16\"; exponent=\"b\";"), "named \"b\""},
        {WORD("type=\"u16\"; plus=\"a\";"), "in a circle"},
        {WORD("type=\"u16\"; radix=1000;"), "only to a whole u32"},
        {WORD("type=\"f32\"; valid_if=\"a != 0x8000\";"), "compared only with nan"},
        {WORD("type=\"string\"; length=2; plus=\"a\";"), "does not apply to a string"},
        {WORD("type=\"u16\"; write_function=7;"), "must be 6"},
        {"{count=4000; var=\"m\"; points=({name=\"a{m}_{n}\"; " INPUT
         "address=0; type=\"u16\"; count=4000;});}",
         "more than 4096"},
    };
    struct error error;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_null(load("", cases[i][0], &error));
        assert_contains(error.text, "m.cfg:3:");
        assert_contains(error.text, cases[i][1]);
    }
    assert_null(load("lists={l=({use=\"l\";});};", "{use=\"l\";}", &error));
    assert_contains(error.text, "use itself");
}

static void test_groups_repeat_and_inherit(void **state)
{
    (void)state;
    struct error error;
    struct model *model =
        load("",
             "{each=[\"x\",\"y\"]; var=\"c\"; step=100; base=10; " INPUT "type=\"f32\"; unit=\"t\"; "
             "points=({name=\"{c}_{n}\"; count=2; first=0; step=2; address=1;});}",
             &error);
    assert_non_null(model);
    assert_int_equal(model->points.count, 4);
    const struct point *point = points_find(&model->points, "y_1");
    assert_non_null(point);
    assert_int_equal(point_address(model, point), 113);
    assert_string_equal(point->unit, "t");
    model_free(model);
}

static void assert_requests(const struct plan *plan, const char *expected)
{
    struct buffer text = {0};
    for (size_t i = 0; i < plan->count; i++)
        buffer_format(&text, "%u+%u ", plan->requests[i].address, plan->requests[i].units);
    assert_string_equal(buffer_string(&text), expected);
    buffer_free(&text);
}

static void test_plans(void **state)
{
    (void)state;
#define FLOATS(name, address, count)                                                                         \
    "{name=\"" name "{n}\"; " INPUT "type=\"f32\"; step=2; address=" #address "; count=" #count ";}"
    static const char *const cases[][3] = {
        {"", FLOATS("a", 0, 100), "0+124 124+76 "},
        {"max_registers=9;", FLOATS("a", 0, 6), "0+8 8+4 "},
        {"", FLOATS("a", 0, 1) "," FLOATS("b", 10, 1) "," FLOATS("c", 21, 1), "0+12 21+2 "},
        {"max_gap=0;", FLOATS("b", 3, 1) "," FLOATS("a", 0, 1), "0+2 3+2 "},
        {"readable=({" INPUT "from=0; to=41;});",
         FLOATS("a", 0, 1) "," FLOATS("b", 40, 1) "," FLOATS("c", 43, 1), "0+42 43+2 "},
        {"",
         FLOATS("a", 0, 1) ",{name=\"s\"; " INPUT "type=\"u16\"; address=2; secret=true;}," FLOATS("b", 3, 1),
         "0+2 3+2 "},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct error error;
        struct plan plan;
        struct model *model = load(cases[i][0], cases[i][1], &error);
        assert_non_null(model);
        plan_build(&plan, model, SWEEP_READINGS);
        assert_requests(&plan, cases[i][2]);
        plan_free(&plan);
        model_free(model);
    }
}

static void test_splitting_tries_gaps_first_and_never_cuts_a_value(void **state)
{
    (void)state;
    struct error error;
    struct plan plan;
    struct model *model = load("", FLOATS("a", 0, 4) "," FLOATS("b", 10, 1), &error);
    assert_non_null(model);
    plan_build(&plan, model, SWEEP_READINGS);
    assert_true(plan_split(&plan, model, 0));
    assert_true(plan_split(&plan, model, 0));
    assert_false(plan_split(&plan, model, 2));
    assert_requests(&plan, "0+4 4+4 10+2 ");
    plan_free(&plan);
    model_free(model);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_faulty_files_are_refused_with_line_and_cause),
        cmocka_unit_test(test_groups_repeat_and_inherit),
        cmocka_unit_test(test_plans),
        cmocka_unit_test(test_splitting_tries_gaps_first_and_never_cuts_a_value),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
