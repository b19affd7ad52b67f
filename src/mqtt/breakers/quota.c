/* Mirrors a platform's token buckets, with a margin. */
#include "quota.h"

#include "heat2mqtt/util/clock.h"

#include <math.h>

#define MARGIN 0.9
/* The network bunches messages, so a bucket keeps what flows into it in this time. */
#define BUNCHING_SECONDS 0.4
#define HALVINGS_MAX 7
#define DOUBLINGS_MAX 10
#define REVIEW_US (600 * US_PER_SECOND)
#define FULL_USE 0.9
#define FEWEST_KEYS 4
#define MOST_KEYS 100000

static const struct platform_rate smallest_plan = {.count = 100, .seconds = 1, .counts_keys = true};

static double refill_of(const struct quota *quota, const struct platform_rate *rate)
{
    return ldexp(MARGIN * rate->count / rate->seconds, -quota->halvings);
}

static double capacity_of(const struct quota *quota, const struct platform_rate *rate)
{
    const double capacity = rate->count * (MARGIN - BUNCHING_SECONDS / rate->seconds);
    return fmax(ldexp(capacity, -quota->halvings), rate->counts_keys ? fmin(FEWEST_KEYS, rate->count) : 1);
}

void quota_take_stated(struct quota *quota, const struct rate_limits *rates)
{
    /* A server that states no rate may still have refused one, for its tenant as a whole. */
    if (rates->count == 0 && quota->refused)
        return;
    quota->rates = *rates;
    quota->assumed = false;
    quota->halvings = quota->halvings > 0 ? quota->halvings : 0;
}

bool quota_assume_smallest(struct quota *quota)
{
    if (quota->rates.count > 0)
        return false;
    quota->rates.items[quota->rates.count++] = smallest_plan;
    quota->assumed = true;
    return true;
}

void quota_note_refusal(struct quota *quota, int64_t now_us)
{
    if (!quota_assume_smallest(quota) && quota->halvings < HALVINGS_MAX)
        quota->halvings++;
    quota->refused = true;
    quota->reviewed_us = quota->used_us = now_us;
    quota->keys_since_review = 0;
    for (size_t i = 0; i < quota->rates.count; i++)
        quota->used[i] = capacity_of(quota, &quota->rates.items[i]);
}

unsigned quota_max_keys(const struct quota *quota)
{
    double most = MOST_KEYS;
    for (size_t i = 0; i < quota->rates.count; i++) {
        if (quota->rates.items[i].counts_keys)
            most = fmin(most, capacity_of(quota, &quota->rates.items[i]));
    }
    return most < MOST_KEYS ? (unsigned)most : 0;
}

int64_t quota_ready_us(const struct quota *quota, unsigned keys, bool can_wait)
{
    double seconds = 0;
    for (size_t i = 0; i < quota->rates.count; i++) {
        const struct platform_rate *rate = &quota->rates.items[i];
        const double capacity = capacity_of(quota, rate);
        const double cost = rate->counts_keys ? fmin(keys, capacity) : 1;
        const double usable = can_wait && rate->seconds >= 60 ? fmax(cost, capacity / 2) : capacity;
        if (cost > 0)
            seconds = fmax(seconds, (quota->used[i] + cost - usable) / refill_of(quota, rate));
    }
    return quota->used_us + (int64_t)(seconds * US_PER_SECOND);
}

/* After a time without refusals. A guess is tested only while it holds data back, since a test may cost the
 * connection. */
static void review(struct quota *quota, int64_t now_us)
{
    const double seconds = (double)(now_us - quota->reviewed_us) / US_PER_SECOND;
    const bool too_tight = quota->assumed && quota->halvings > -DOUBLINGS_MAX &&
                           quota->keys_since_review > seconds * refill_of(quota, &smallest_plan) * FULL_USE;
    quota->halvings -= quota->halvings > 0 || too_tight;
    quota->reviewed_us = now_us;
    quota->keys_since_review = 0;
}

void quota_charge(struct quota *quota, unsigned keys, int64_t now_us)
{
    const double seconds = (double)(now_us - quota->used_us) / US_PER_SECOND;
    quota->used_us = now_us;
    for (size_t i = 0; i < quota->rates.count; i++) {
        const struct platform_rate *rate = &quota->rates.items[i];
        quota->used[i] =
            fmax(0, quota->used[i] - seconds * refill_of(quota, rate)) + (rate->counts_keys ? keys : 1);
    }
    quota->keys_since_review += keys;
    if (now_us - quota->reviewed_us > REVIEW_US)
        review(quota, now_us);
}
