/* How other threads wake the publisher's. No other lock is taken, and Paho is never called, under `lock`. */
#pragma once

#include "heat2mqtt/util/backoff.h"

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

struct wakeup {
    pthread_mutex_t lock;
    pthread_cond_t cond;
    bool woken;
};

void wakeup_init(struct wakeup *wakeup);
void wakeup_destroy(struct wakeup *wakeup);
void wakeup_lock(struct wakeup *wakeup);
void wakeup_unlock(struct wakeup *wakeup, bool wake);
void wakeup_signal(struct wakeup *wakeup);
/* Returns at once when woken since the last wait. */
void wakeup_wait(struct wakeup *wakeup, int64_t deadline_us);
