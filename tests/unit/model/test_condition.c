#include "support/check.h"

#include "heat2mqtt/meter/catalog.h"
#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/buffer.h"

/* The points a, b and c come first, and `value` has the condition. */
static struct model *load(const char *condition, struct error *error)
{
    struct buffer text = {0};
    buffer_format(
        &text,
        "name=\"m\"; protocol=\"modbus\"; points=({table=\"input\"; type=\"u8\"; address=0; points=("
        "{name=\"{n}\"; each=[\"a\",\"b\",\"c\"]; step=1; enum=[\"off\",\"on\",\"on|off\"];},"
        "{name=\"value\"; valid_if=\"%s\";});});",
        condition);
    struct model *model = catalog_load(cfgfile_parse("m.cfg", text.data, text.size, error), error);
    buffer_free(&text);
    return model;
}

/* `context` has a digit for each point, or ? where it is unread. */
static const uint8_t *digit_of(const void *context, size_t index)
{
    static const uint8_t codes[] = {0, 1, 2};
    const char digit = ((const char *)context)[index];
    return digit == '?' ? NULL : &codes[digit - '0'];
}

static void test_truth(void **state)
{
    (void)state;
    static const struct {
        const char *condition, *values;
        enum truth truth;
    } cases[] = {
        {"a || b", "000", TRUTH_FALSE},
        {"a||b", "010", TRUTH_TRUE},
        {"a==on||!b", "110", TRUTH_TRUE},
        {"a==on|off||b", "200", TRUTH_TRUE},
        {"a || b && c", "100", TRUTH_TRUE},
        {"a || b && c", "010", TRUTH_FALSE},
        {"a && b || c", "001", TRUTH_TRUE},
        {"a && b || c", "100", TRUTH_FALSE},
        {"a || b || c", "010", TRUTH_TRUE},
        {"a && b || c > -1", "000", TRUTH_TRUE},
        {"a || b", "?10", TRUTH_TRUE},
        {"a || b", "?00", TRUTH_UNKNOWN},
        {"!a || b", "?00", TRUTH_UNKNOWN},
        {"a && b", "?00", TRUTH_FALSE},
        {"a && b", "1?0", TRUTH_UNKNOWN},
        {"a && b || c", "0?0", TRUTH_FALSE},
        {"!a || a == unread", "?00", TRUTH_TRUE},
        {"!a || a == unread", "100", TRUTH_FALSE},
        {"a != unread", "000", TRUTH_TRUE},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct error error;
        struct model *model = load(cases[i].condition, &error);
        assert_non_null(model);
        const struct condition *condition = points_find(&model->points, "value")->valid_if;
        if (condition_truth(condition, &model->points, digit_of, cases[i].values) != cases[i].truth)
            fail_msg("%s with %s", cases[i].condition, cases[i].values);
        model_free(model);
    }
}

static void test_limit_and_mistakes(void **state)
{
    (void)state;
#define SIXTEEN "a&&b||a&&c||a&&b||a&&c||a&&b||a&&c||a&&b||a&&c"
    static const char *const cases[][2] = {
        {SIXTEEN "||a", "at most 16"},    {SIXTEEN "&&a", "at most 16"},    {"a ||", "name is missing"},
        {"|| a", "name is missing"},      {"a | b", "with && or ||"},       {"a || && b", "name is missing"},
        {"(a || b) && c", "no brackets"}, {"a > unread", "compare a with"}, {"a == nan", "compare a with"},
    };
    struct error error;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_null(load(cases[i][0], &error));
        assert_contains(error.text, cases[i][1]);
    }
    struct model *model = load(SIXTEEN, &error);
    assert_non_null(model);
    model_free(model);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_truth),
        cmocka_unit_test(test_limit_and_mistakes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
