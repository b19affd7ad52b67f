/* Pauses that double while something keeps failing. They are in microseconds, or in turns. */
#pragma once

#include "heat2mqtt/util/clock.h"

/* Zeroed, it has not failed; zero it again after a success. */
struct backoff {
    uint32_t failures; /* in a row */
};

/* `first`, doubled so many times, but at most `longest`. */
static inline int64_t doubled(int64_t first, uint32_t times, int64_t longest)
{
    for (; times > 0 && first > 0 && first < longest; times--)
        first = first <= longest / 2 ? 2 * first : longest;
    return earlier(first, longest);
}

/* Counts a failure, and gives the pause before the next try: `first`, then twice that, up to `longest`. */
static inline int64_t backoff_fail(struct backoff *backoff, int64_t first, int64_t longest)
{
    const uint32_t times = backoff->failures;
    backoff->failures += times < UINT32_MAX;
    return doubled(first, times, longest);
}

/* For what is tried at each turn of a loop: after each failure in a row it rests for 0, 1, 3, 7... turns.
 * Zero it after a success. */
struct turn_backoff {
    struct backoff backoff;
    uint8_t turns_left;
};

static inline void turn_backoff_fail(struct turn_backoff *rest, uint8_t most_turns)
{
    rest->turns_left = (uint8_t)(backoff_fail(&rest->backoff, 1, most_turns + 1) - 1);
}

/* Whether to pass this turn over; counts it. */
static inline bool turn_backoff_rests(struct turn_backoff *rest)
{
    if (rest->turns_left == 0)
        return false;
    rest->turns_left--;
    return true;
}
