/* The monotonic clock and the host's time. */
#include "heat2mqtt/util/clock.h"

#include <stdlib.h>
#include <sys/timex.h>
#include <time.h>

static int64_t read_us(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * US_PER_SECOND + now.tv_nsec / 1000;
}

int64_t clock_now_us(void)
{
    return read_us(CLOCK_MONOTONIC);
}

int64_t clock_utc_us(void)
{
    return read_us(CLOCK_REALTIME);
}

int64_t clock_utc(void)
{
    return clock_utc_us() / US_PER_SECOND;
}

int64_t clock_offset_us(void)
{
    return clock_utc_us() - clock_now_us();
}

/* NTP slews both clocks alike, so only a step or a suspension parts them. */
bool clock_has_stepped(int64_t offset_us)
{
    return llabs(clock_offset_us() - offset_us) > US_PER_SECOND / 2;
}

bool clock_is_synchronised(void)
{
    struct timex query = {0};
    const int state = adjtimex(&query);
    return state >= 0 && state != TIME_ERROR && !(query.status & STA_UNSYNC);
}

void clock_cond_init(pthread_cond_t *cond)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(cond, &attributes);
    pthread_condattr_destroy(&attributes);
}

void clock_cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex, int64_t deadline_us)
{
    if (deadline_us == CLOCK_NEVER) {
        pthread_cond_wait(cond, mutex);
        return;
    }
    const struct timespec deadline = {.tv_sec = (time_t)(deadline_us / US_PER_SECOND),
                                      .tv_nsec = (long)(deadline_us % US_PER_SECOND * 1000)};
    pthread_cond_timedwait(cond, mutex, &deadline);
}
