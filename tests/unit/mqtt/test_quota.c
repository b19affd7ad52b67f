/* The quota against plain token buckets, in simulated time. */
#include "support/check.h"
#include "support/dice.h"

#include "heat2mqtt/util/clock.h"
#include "mqtt/breakers/quota.h"
#include "mqtt/formats/thingsboard_limits.h"

#include <math.h>

static struct platform_limits limits_of(const char *answer)
{
    struct incoming incoming = {.topic = "v1/devices/me/rpc/response/1"};
    struct platform_limits limits;
    buffer_text(&incoming.payload, answer);
    assert_true(thingsboard_read_limits(&incoming, &limits));
    buffer_free(&incoming.payload);
    return limits;
}

/* Sends as fast as the quota allows for three hours, over a network that delays by up to 0.3 s. */
static void no_bucket_runs_dry_and_most_of_the_allowance_is_used(void **state)
{
    (void)state;
    const struct platform_limits limits = limits_of("{\"gatewayRateLimits\":{\"messages\":\"10:1,300:60\","
                                                    "\"telemetryDataPoints\":\"100:1,3000:60,36000:3600\"}}");
    assert_int_equal(limits.rates.count, 5);
    struct quota quota = {0};
    quota_take_stated(&quota, &limits.rates);
    double used[RATE_LIMITS_MAX] = {0};
    uint64_t seed = 1;
    int64_t now_us = 0;
    int64_t arrived_us = 0;
    unsigned total = 0;
    while (now_us < 3 * US_PER_SECOND * 3600) {
        const unsigned keys = dice_roll(&seed, quota_max_keys(&quota) + 1);
        const int64_t ready_us = quota_ready_us(&quota, keys, false);
        now_us = ready_us > now_us ? ready_us : now_us;
        quota_charge(&quota, keys, now_us);
        const int64_t delayed_us = now_us + dice_roll(&seed, 300) * US_PER_MS;
        const int64_t gap_us = delayed_us > arrived_us ? delayed_us - arrived_us : 0;
        arrived_us += gap_us;
        for (size_t i = 0; i < limits.rates.count; i++) {
            const struct platform_rate *rate = &limits.rates.items[i];
            used[i] = fmax(0, used[i] - (double)gap_us / 1e6 * rate->count / rate->seconds) +
                      (rate->counts_keys ? keys : 1);
            assert_true(used[i] <= rate->count);
        }
        total += keys;
    }
    assert_true(total > 3 * 36000);
}

static void refusals_slow_it_down_and_are_forgotten(void **state)
{
    (void)state;
    struct quota quota = {0};
    assert_int_equal(quota_max_keys(&quota), 0);
    quota_note_refusal(&quota, US_PER_SECOND);
    const unsigned first = quota_max_keys(&quota);
    assert_in_range(first, 1, 100);
    quota_note_refusal(&quota, 2 * US_PER_SECOND);
    assert_int_equal(quota_max_keys(&quota), first / 2);
    quota_charge(&quota, 1, 3600 * US_PER_SECOND);
    assert_int_equal(quota_max_keys(&quota), first);
}

static void a_server_without_limits_lifts_assumed_ones_but_not_learned_ones(void **state)
{
    (void)state;
    const struct platform_limits none = limits_of("{\"gatewayRateLimits\":{\"messages\":null}}");
    struct quota quota = {0};
    quota_assume_smallest(&quota);
    quota_take_stated(&quota, &none.rates);
    assert_int_equal(quota_max_keys(&quota), 0);
    quota_note_refusal(&quota, US_PER_SECOND);
    quota_take_stated(&quota, &none.rates);
    assert_in_range(quota_max_keys(&quota), 1, 100);
}

/* Offers 50 keys at each interval, as far as the quota allows; returns how many went. */
static unsigned offer(struct quota *quota, int64_t interval_us, int64_t from_us, int64_t to_us)
{
    unsigned sent = 0;
    for (int64_t now_us = from_us; now_us < to_us; now_us += interval_us) {
        if (quota_ready_us(quota, 50, false) <= now_us) {
            quota_charge(quota, 50, now_us);
            sent += 50;
        }
    }
    return sent;
}

/* A broken link can look like a refusal, and must not slow an unlimited server for good. */
static void an_assumed_rate_rises_only_while_it_holds_data_back(void **state)
{
    (void)state;
    const int64_t hour_us = 3600 * US_PER_SECOND;
    const int64_t tenth_us = 100 * US_PER_MS;
    struct quota quota = {0};
    quota_note_refusal(&quota, 0);
    const unsigned first = quota_max_keys(&quota);
    offer(&quota, 10 * US_PER_SECOND, 0, hour_us);
    assert_int_equal(quota_max_keys(&quota), first);
    offer(&quota, tenth_us, hour_us, 2 * hour_us);
    assert_int_equal(offer(&quota, tenth_us, 2 * hour_us, 3 * hour_us), 500 * 3600);

    const struct platform_limits stated =
        limits_of("{\"gatewayRateLimits\":{\"telemetryDataPoints\":\"100:1\"}}");
    quota_take_stated(&quota, &stated.rates);
    assert_in_range(offer(&quota, tenth_us, 3 * hour_us, 4 * hour_us), 1, 100 * 3600);
}

static void limits_that_make_no_sense_are_passed_over(void **state)
{
    (void)state;
    const struct platform_limits limits = limits_of(
        "{\"maxPayloadSize\":-1,\"maxInflightMessages\":\"x\",\"gatewayRateLimits\":{\"messages\":7,"
        "\"telemetryDataPoints\":\"0:1,5:0,nan:1,1e99:1,:,20:60\"}}");
    assert_int_equal(limits.max_payload + limits.max_in_flight, 0);
    assert_int_equal(limits.rates.count, 1);
    assert_int_equal(limits_of("").rates.count, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_bucket_runs_dry_and_most_of_the_allowance_is_used),
        cmocka_unit_test(refusals_slow_it_down_and_are_forgotten),
        cmocka_unit_test(a_server_without_limits_lifts_assumed_ones_but_not_learned_ones),
        cmocka_unit_test(an_assumed_rate_rises_only_while_it_holds_data_back),
        cmocka_unit_test(limits_that_make_no_sense_are_passed_over),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
