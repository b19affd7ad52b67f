#include "command/auto_sync.h"
#include "command/rate_limit.h"
#include "support/check.h"

#define NOON (INT64_C(20000) * SECONDS_PER_DAY + 12 * SECONDS_PER_HOUR)

static void a_rate_limit_gives_its_burst_and_then_its_rate(void **state)
{
    (void)state;
    struct rate_limit budget = {.burst = 3, .interval_us = 100};
    int spent = 0;
    for (int i = 0; i < 10; i++)
        spent += rate_limit_spend(&budget, 5000);
    assert_int_equal(spent, 3);
    assert_false(rate_limit_spend(&budget, 5099));
    assert_true(rate_limit_spend(&budget, 5100));
    assert_false(rate_limit_spend(&budget, 5100));
    for (int i = 0; i < 10; i++)
        spent += rate_limit_spend(&budget, 1000000);
    assert_int_equal(spent, 6);
}

static void a_correction_keeps_within_its_bounds_and_clear_of_the_hour(void **state)
{
    (void)state;
    static const struct {
        int64_t meter_second;
        double drift;
        enum correction_verdict verdict;
    } cases[] = {
        {1800, 4.9, CORRECTION_NOT_NEEDED}, {1800, 5, CORRECTION_DUE},       {1800, -300, CORRECTION_DUE},
        {1800, -301, CORRECTION_TOO_LARGE}, {30, -100, CORRECTION_NOT_NOW},  {3590, 100, CORRECTION_NOT_NOW},
        {100, 70, CORRECTION_NOT_NOW},      {3500, -70, CORRECTION_NOT_NOW}, {100, 200, CORRECTION_NOT_NOW},
        {3500, -200, CORRECTION_NOT_NOW},   {130, 70, CORRECTION_DUE},
    };
    const struct clock_correction rule = {.enabled = true, .threshold = 5, .max_step = 300};
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_int_equal(correction_judge(&rule, NOON + cases[i].meter_second, cases[i].drift),
                         cases[i].verdict);
    const struct clock_correction off = {.threshold = 5, .max_step = 300};
    assert_int_equal(correction_judge(&off, NOON + 1800, 60), CORRECTION_NOT_NEEDED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_rate_limit_gives_its_burst_and_then_its_rate),
        cmocka_unit_test(a_correction_keeps_within_its_bounds_and_clear_of_the_hour),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
