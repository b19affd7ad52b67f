/* The lock and the condition on which the publisher's thread sleeps. */
#include "wakeup.h"

#include "heat2mqtt/util/clock.h"

void wakeup_init(struct wakeup *wakeup)
{
    pthread_mutex_init(&wakeup->lock, NULL);
    clock_cond_init(&wakeup->cond);
}

void wakeup_destroy(struct wakeup *wakeup)
{
    pthread_cond_destroy(&wakeup->cond);
    pthread_mutex_destroy(&wakeup->lock);
}

void wakeup_lock(struct wakeup *wakeup)
{
    pthread_mutex_lock(&wakeup->lock);
}

void wakeup_unlock(struct wakeup *wakeup, bool wake)
{
    if (wake && !wakeup->woken) {
        wakeup->woken = true;
        pthread_cond_signal(&wakeup->cond);
    }
    pthread_mutex_unlock(&wakeup->lock);
}

void wakeup_signal(struct wakeup *wakeup)
{
    wakeup_lock(wakeup);
    wakeup_unlock(wakeup, true);
}

void wakeup_wait(struct wakeup *wakeup, int64_t deadline_us)
{
    pthread_mutex_lock(&wakeup->lock);
    if (!wakeup->woken && deadline_us > clock_now_us())
        clock_cond_wait(&wakeup->cond, &wakeup->lock, deadline_us);
    wakeup->woken = false;
    pthread_mutex_unlock(&wakeup->lock);
}
