/* Lets a bus sleep without a thread. One thread watches the due times and descriptors of all sleepers, and
 * starts a thread for each that has work. It never waits for a meter. Every call is safe from any thread. */
#pragma once

#include "heat2mqtt/util/error.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SLEEPER_DESCRIPTORS 2

struct waker;

/* Its owner sets the first four members, and zeroes the rest. */
struct sleeper {
    struct waker *waker;
    void *(*run)(void *context); /* on a detached thread, after each waking */
    /* On the waker's thread, when a descriptor is readable. It must not block, nor call the waker. It may
     * close a descriptor only when it returns true. */
    bool (*has_work)(void *context);
    void *context;

    size_t place; /* from 1 in the waker's heap; 0 while it is awake */
    int64_t due_us;
    int fds[SLEEPER_DESCRIPTORS];
};

struct waker *waker_start(struct error *error);
/* When no sleeper is left. */
void waker_stop(struct waker *waker);

/* Sleeps until `due_us`, or until one of `fds` brings work; `fds` may be NULL, and each may be -1. The caller
 * then leaves the sleeper's work alone. False if the kernel cannot watch them: the sleeper stays awake. */
bool sleeper_sleep(struct sleeper *sleeper, int64_t due_us, const int fds[SLEEPER_DESCRIPTORS]);
/* Does nothing to one that is awake. */
void sleeper_wake(struct sleeper *sleeper);
/* True if it was asleep, and now will never run. False if it has a thread. */
bool sleeper_withdraw(struct sleeper *sleeper);
