/* A token bucket: `burst` at once, then one every `interval_us`. */
#pragma once

#include "heat2mqtt/util/clock.h"

struct budget {
    int64_t burst, interval_us;
    int64_t full_at_us; /* monotonic: when all that was spent has come back */
};

/* When the next token is there. */
static inline int64_t budget_ready_at(const struct budget *budget)
{
    return budget->full_at_us - (budget->burst - 1) * budget->interval_us;
}

/* False, and nothing is spent, when there is no token. */
static inline bool budget_spend(struct budget *budget, int64_t now_us)
{
    if (budget_ready_at(budget) > now_us)
        return false;
    budget->full_at_us = (budget->full_at_us > now_us ? budget->full_at_us : now_us) + budget->interval_us;
    return true;
}
