#include "support/check.h"

#include "heat2mqtt/util/backoff.h"

static void pauses_double_up_to_the_longest(void **state)
{
    (void)state;
    static const int64_t expected[] = {5, 10, 20, 40, 75, 75};
    struct backoff backoff = {0};
    for (size_t i = 0; i < sizeof expected / sizeof *expected; i++)
        assert_int_equal(backoff_fail(&backoff, 5, 75), expected[i]);
    assert_int_equal(backoff_fail(&(struct backoff){0}, 100, 75), 75);
}

static void no_number_of_failures_overflows(void **state)
{
    (void)state;
    struct backoff backoff = {UINT32_MAX - 1};
    for (int i = 0; i < 3; i++)
        assert_int_equal(backoff_fail(&backoff, US_PER_SECOND, CLOCK_NEVER), CLOCK_NEVER);
    assert_int_equal(doubled(US_PER_SECOND, 50, CLOCK_NEVER), CLOCK_NEVER);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(pauses_double_up_to_the_longest),
        cmocka_unit_test(no_number_of_failures_overflows),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
