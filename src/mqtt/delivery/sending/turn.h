/* The time of the publisher's present turn, and what its parts ask of the next. */
#pragma once

#include "../../link/wakeup.h"

#include "heat2mqtt/util/clock.h"

struct turn {
    int64_t now_us;
    int64_t started_us; /* of the first turn */
    int64_t wake_us;    /* the earliest time that anyone has asked for in this turn */
    int64_t save_us;    /* when the positions are next written */
};

/* Whether the time has come; if not, the thread wakes up for it. */
static inline bool is_due(struct turn *turn, int64_t time_us)
{
    if (time_us > turn->now_us)
        turn->wake_us = earlier(turn->wake_us, time_us);
    return time_us <= turn->now_us;
}
