/* How long a meter may be quiet, on a wire and behind a modem. */
#include "support/check.h"

#include "alerts/contact.h"
#include "heat2mqtt/util/clock.h"

#include <math.h>

#define HOUR 3600

static struct device_config device_with(double interval, double silent)
{
    return (struct device_config){.interval = interval, .heat.limits = {.enabled = true, .silent = silent}};
}

/* Each call comes after so many hours, and has a few exchanges. The list ends with 0. */
static struct contact after_calls(const int *pauses, bool is_by_calls)
{
    struct contact contact = {.earlier_utc = TIME_UNKNOWN};
    for (int64_t now_us = 0; *pauses; pauses++) {
        now_us += US_PER_SECOND * HOUR * *pauses;
        for (int exchange = 0; exchange < 3; exchange++)
            contact_hear(&contact, now_us += US_PER_MS, is_by_calls);
    }
    return contact;
}

static int hours_until_silent(const int *pauses, bool is_by_calls, double interval, double silent)
{
    const struct contact contact = after_calls(pauses, is_by_calls);
    const struct device_config device = device_with(interval, silent);
    return (int)lround(contact_silent_after(&contact, &device) / HOUR);
}

#define PAUSES(...) ((const int[]){__VA_ARGS__, 0})

static void the_default_is_six_hours_or_three_intervals(void **state)
{
    (void)state;
    assert_int_equal(hours_until_silent(PAUSES(1, 1), true, 10, NAN), 6);
    assert_int_equal(hours_until_silent(PAUSES(1, 1), true, 24 * HOUR, NAN), 72);
    assert_int_equal(hours_until_silent(PAUSES(24, 24), false, 10, NAN), 6);
}

static void a_daily_modem_may_miss_one_call(void **state)
{
    (void)state;
    assert_int_equal(hours_until_silent(PAUSES(1, 24, 24), true, HOUR, NAN), 49);
    /* It calls at 8, 9 and 10 o'clock. */
    assert_int_equal(hours_until_silent(PAUSES(1, 1, 1, 22, 1, 1, 22, 1, 1), true, HOUR, NAN), 45);
}

static void a_given_limit_holds_as_written(void **state)
{
    (void)state;
    assert_int_equal(hours_until_silent(PAUSES(1, 24, 24), true, 24 * HOUR, 2 * HOUR), 2);
    assert_int_equal(hours_until_silent(PAUSES(1, 24), true, HOUR, 0), 0);
}

static void an_outage_is_no_schedule(void **state)
{
    (void)state;
    assert_int_equal(hours_until_silent(PAUSES(20), true, 10, NAN), 6); /* the wait for the first call */
    assert_int_equal(hours_until_silent(PAUSES(1, 1, 100), true, 10, NAN), 6);
    assert_int_equal(hours_until_silent(PAUSES(1, 24, 24, 200), true, 10, NAN), 49);
    assert_int_equal(hours_until_silent(PAUSES(1, 1, 1, 20, 1), true, HOUR, NAN), 6);
    int pauses[42] = {1, 20, 20};
    for (size_t i = 3; i < 41; i++)
        pauses[i] = 2;
    assert_int_equal(hours_until_silent(pauses, true, 10, NAN), 6);
}

static int minutes_until_overdue(const int *pauses, double interval, double silent)
{
    const struct contact contact = after_calls(pauses, true);
    const struct device_config device = device_with(interval, silent);
    return (int)(contact_overdue_after(&contact, &device) / 60);
}

static void only_the_interval_or_a_shown_schedule_excuses_a_modem(void **state)
{
    (void)state;
    assert_int_equal(minutes_until_overdue(PAUSES(1), 10, NAN), 1);
    assert_int_equal(minutes_until_overdue(PAUSES(1), 10, 26 * HOUR), 1);
    assert_int_equal(minutes_until_overdue(PAUSES(1, 5), 10, NAN), 1); /* one outage */
    assert_int_equal(minutes_until_overdue(PAUSES(1), HOUR, NAN), 181);
    assert_int_equal(minutes_until_overdue(PAUSES(1, 1, 1), 10, NAN), 121);
    assert_int_equal(minutes_until_overdue(PAUSES(1, 20, 1, 1), 10, NAN), 121);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_default_is_six_hours_or_three_intervals),
        cmocka_unit_test(a_daily_modem_may_miss_one_call),
        cmocka_unit_test(a_given_limit_holds_as_written),
        cmocka_unit_test(an_outage_is_no_schedule),
        cmocka_unit_test(only_the_interval_or_a_shown_schedule_excuses_a_modem),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
