/* The host's clocks. Every timer is monotonic, so a step of the date disturbs nothing. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

#define US_PER_MS INT64_C(1000)
#define US_PER_SECOND INT64_C(1000000)
#define CLOCK_NEVER INT64_MAX

/* Of two times, or the shorter and the longer of two spans. */
static inline int64_t earlier(int64_t first, int64_t second)
{
    return first < second ? first : second;
}

static inline int64_t later(int64_t first, int64_t second)
{
    return first > second ? first : second;
}

/* Monotonic microseconds. */
int64_t clock_now_us(void);
/* Microseconds and seconds since 1970 UTC. */
int64_t clock_utc_us(void);
int64_t clock_utc(void);
/* The date less the monotonic time. Keep it beside whatever is measured by the date, and ask later whether
 * the date has been stepped since. */
int64_t clock_offset_us(void);
bool clock_has_stepped(int64_t offset_us);
/* Whether the kernel says that the date is disciplined by NTP or the like. */
bool clock_is_synchronised(void);

void clock_cond_init(pthread_cond_t *cond);
/* Waits on a condition made by clock_cond_init until a monotonic deadline or CLOCK_NEVER. */
void clock_cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex, int64_t deadline_us);
