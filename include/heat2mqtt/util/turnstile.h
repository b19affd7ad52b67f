/* Lets only so many threads into work that takes much memory. Thousands of modems may call at once, and a
 * thread that waits here holds none of it. Never wait for a meter inside. */
#pragma once

#include <pthread.h>

struct turnstile {
    pthread_mutex_t lock;
    pthread_cond_t left;
    unsigned room;
};

#define TURNSTILE_FOR(threads)                                                                               \
    .lock = PTHREAD_MUTEX_INITIALIZER, .left = PTHREAD_COND_INITIALIZER, .room = (threads)

static inline void turnstile_enter(struct turnstile *turnstile)
{
    pthread_mutex_lock(&turnstile->lock);
    while (turnstile->room == 0)
        pthread_cond_wait(&turnstile->left, &turnstile->lock);
    turnstile->room--;
    pthread_mutex_unlock(&turnstile->lock);
}

static inline void turnstile_leave(struct turnstile *turnstile)
{
    pthread_mutex_lock(&turnstile->lock);
    turnstile->room++;
    pthread_cond_signal(&turnstile->left);
    pthread_mutex_unlock(&turnstile->lock);
}

/* Passes the turnstile, has `work` done on a thread of its own, and waits for it. The C library keeps the
 * small blocks that a thread has freed, and the stack that it has touched, until the thread ends: up to 30 KB
 * after work on the store. This spares the caller's thread that. With no thread to be had, the caller does
 * the work. */
static inline void turnstile_run_aside(struct turnstile *turnstile, void *(*work)(void *context),
                                       void *context)
{
    pthread_t thread;
    turnstile_enter(turnstile);
    if (pthread_create(&thread, NULL, work, context) == 0)
        pthread_join(thread, NULL);
    else
        work(context);
    turnstile_leave(turnstile);
}
