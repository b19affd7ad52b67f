/* A token bucket: `burst` at once, then one every `interval_us`. */
#pragma once

#include "heat2mqtt/util/clock.h"

struct rate_limit {
    int64_t burst, interval_us;
    int64_t full_at_us; /* monotonic: when all that was spent has come back */
};

/* When the next token is there. */
static inline int64_t rate_limit_ready_at(const struct rate_limit *limit)
{
    return limit->full_at_us - (limit->burst - 1) * limit->interval_us;
}

/* False, and nothing is spent, when there is no token. */
static inline bool rate_limit_spend(struct rate_limit *limit, int64_t now_us)
{
    if (rate_limit_ready_at(limit) > now_us)
        return false;
    limit->full_at_us = (limit->full_at_us > now_us ? limit->full_at_us : now_us) + limit->interval_us;
    return true;
}
