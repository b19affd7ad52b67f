/* The one thread that starts the threads of buses when they have work. */
#include "waker.h"

#include "heat2mqtt/util/backoff.h"
#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/memory.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <unistd.h>

#define STACK_SIZE ((size_t)512 * 1024)
/* Of events and of new threads. Between such batches, other threads get the lock. */
#define AT_ONCE 16
#define FIRST_RETRY_US (10 * US_PER_MS)
#define LONGEST_RETRY_US US_PER_SECOND
#define COMPLAINT_GAP_US (60 * US_PER_SECOND)

struct waker {
    pthread_t thread;
    /* A timer, because the kernel may lengthen epoll's own time-out by a thousandth. */
    int epoll_fd, timer_fd;

    pthread_mutex_t lock;  /* guards the rest, and the waker's members of every sleeper */
    struct sleeper **heap; /* from 1; the one at N is due no sooner than the one at N / 2 */
    size_t count, capacity;
    struct backoff backoff; /* after a thread could not be started */
    int64_t retry_us, next_complaint_us;
    bool is_stopping;
};

static void put(struct waker *waker, struct sleeper *sleeper, size_t place)
{
    waker->heap[place] = sleeper;
    sleeper->place = place;
}

/* Moves the sleeper up or down the heap from `place`, which is free, to where its due time belongs. */
static void sort_in(struct waker *waker, struct sleeper *sleeper, size_t place)
{
    struct sleeper **heap = waker->heap;
    for (; place > 1 && heap[place / 2]->due_us > sleeper->due_us; place /= 2)
        put(waker, heap[place / 2], place);
    for (size_t child = 2 * place; child <= waker->count; child = 2 * place) {
        child += child < waker->count && heap[child + 1]->due_us < heap[child]->due_us;
        if (heap[child]->due_us >= sleeper->due_us)
            break;
        put(waker, heap[child], place);
        place = child;
    }
    put(waker, sleeper, place);
}

static void take_out(struct waker *waker, struct sleeper *sleeper)
{
    struct sleeper *last = waker->heap[waker->count--];
    if (last != sleeper)
        sort_in(waker, last, sleeper->place);
    sleeper->place = 0;
}

static bool watch(struct waker *waker, int fd, struct sleeper *sleeper)
{
    return epoll_ctl(waker->epoll_fd, EPOLL_CTL_ADD, fd,
                     &(struct epoll_event){.events = EPOLLIN, .data.ptr = sleeper}) == 0;
}

static void unwatch(struct waker *waker, struct sleeper *sleeper)
{
    for (size_t i = 0; i < SLEEPER_DESCRIPTORS; i++) {
        if (sleeper->fds[i] >= 0)
            epoll_ctl(waker->epoll_fd, EPOLL_CTL_DEL, sleeper->fds[i], NULL);
        sleeper->fds[i] = -1;
    }
}

/* When the next thread is to be started. */
static int64_t next_start_us(const struct waker *waker)
{
    return waker->count > 0 ? later(waker->heap[1]->due_us, waker->retry_us) : CLOCK_NEVER;
}

/* Also takes back a ring that has not been heard. A span of zero switches the timer off. */
static void set_timer(const struct waker *waker, int64_t due_us)
{
    const int64_t span = due_us == CLOCK_NEVER ? 0 : later(due_us - clock_now_us(), 1);
    const struct itimerspec timer = {.it_value = {.tv_sec = (time_t)(span / US_PER_SECOND),
                                                  .tv_nsec = (long)(span % US_PER_SECOND * 1000)}};
    timerfd_settime(waker->timer_fd, 0, &timer, NULL);
}

/* It goes behind those that are due already, so that all get their turn when threads are short. */
static void make_due(struct waker *waker, struct sleeper *sleeper)
{
    unwatch(waker, sleeper);
    sleeper->due_us = earlier(sleeper->due_us, clock_now_us());
    sort_in(waker, sleeper, sleeper->place);
}

/* Events are fetched under the lock, since a sleeper may be withdrawn and freed whenever it is not held. */
static void serve_events(struct waker *waker)
{
    struct epoll_event events[AT_ONCE];
    const int count = epoll_wait(waker->epoll_fd, events, AT_ONCE, 0);
    for (int i = 0; i < count; i++) {
        struct sleeper *sleeper = events[i].data.ptr;
        if (sleeper && sleeper->has_work(sleeper->context))
            make_due(waker, sleeper);
    }
}

/* Returns 0 or an errno. */
static int start_thread(const struct sleeper *sleeper)
{
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    const int failure = pthread_create(&thread, &attributes, sleeper->run, sleeper->context);
    pthread_attr_destroy(&attributes);
    return failure;
}

static void retry_later(struct waker *waker, int failure)
{
    const int64_t now = clock_now_us();
    waker->retry_us = now + backoff_fail(&waker->backoff, FIRST_RETRY_US, LONGEST_RETRY_US);
    if (now < waker->next_complaint_us)
        return;
    waker->next_complaint_us = now + COMPLAINT_GAP_US;
    log_error("cannot start a thread for a bus (%s), so its work waits until one can be started; raise the "
              "limit on tasks, such as systemd's TasksMax",
              strerror(failure));
}

static void start_those_due(struct waker *waker)
{
    for (int started = 0; started < AT_ONCE && next_start_us(waker) <= clock_now_us(); started++) {
        struct sleeper *sleeper = waker->heap[1];
        unwatch(waker, sleeper);
        const int failure = start_thread(sleeper);
        if (failure) {
            retry_later(waker, failure);
            return;
        }
        take_out(waker, sleeper);
        waker->backoff = (struct backoff){0};
    }
}

static void *run(void *context)
{
    struct waker *waker = context;
    pthread_mutex_lock(&waker->lock);
    while (!waker->is_stopping) {
        serve_events(waker);
        start_those_due(waker);
        set_timer(waker, next_start_us(waker));
        pthread_mutex_unlock(&waker->lock);
        epoll_wait(waker->epoll_fd, &(struct epoll_event){0}, 1, -1);
        pthread_mutex_lock(&waker->lock);
    }
    pthread_mutex_unlock(&waker->lock);
    return NULL;
}

static void waker_free(struct waker *waker)
{
    if (waker->epoll_fd >= 0)
        close(waker->epoll_fd);
    if (waker->timer_fd >= 0)
        close(waker->timer_fd);
    pthread_mutex_destroy(&waker->lock);
    free(waker->heap);
    free(waker);
}

struct waker *waker_start(struct error *error)
{
    struct waker *waker = memory_zeroed(1, sizeof *waker);
    pthread_mutex_init(&waker->lock, NULL);
    waker->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    waker->timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC);
    const bool has_timer =
        waker->epoll_fd >= 0 && waker->timer_fd >= 0 && watch(waker, waker->timer_fd, NULL);
    const int failure = has_timer ? pthread_create(&waker->thread, NULL, run, waker) : errno;
    if (failure == 0)
        return waker;
    error_set(error, STATUS_FAILED, "cannot start polling: %s; raise the limits on open files and tasks",
              strerror(failure));
    waker_free(waker);
    return NULL;
}

void waker_stop(struct waker *waker)
{
    pthread_mutex_lock(&waker->lock);
    waker->is_stopping = true;
    set_timer(waker, 0);
    pthread_mutex_unlock(&waker->lock);
    pthread_join(waker->thread, NULL);
    waker_free(waker);
}

static void put_in(struct waker *waker, struct sleeper *sleeper)
{
    if (++waker->count >= waker->capacity) {
        waker->capacity = 2 * waker->count;
        waker->heap = memory_resize(waker->heap, waker->capacity, sizeof(struct sleeper *));
    }
    sort_in(waker, sleeper, waker->count);
    if (sleeper->place == 1)
        set_timer(waker, next_start_us(waker));
}

bool sleeper_sleep(struct sleeper *sleeper, int64_t due_us, const int fds[SLEEPER_DESCRIPTORS])
{
    struct waker *waker = sleeper->waker;
    bool is_watched = true;
    pthread_mutex_lock(&waker->lock);
    sleeper->due_us = due_us;
    for (size_t i = 0; i < SLEEPER_DESCRIPTORS; i++) {
        sleeper->fds[i] = fds ? fds[i] : -1;
        is_watched = is_watched && (sleeper->fds[i] < 0 || watch(waker, sleeper->fds[i], sleeper));
    }
    if (is_watched)
        put_in(waker, sleeper);
    else
        unwatch(waker, sleeper);
    pthread_mutex_unlock(&waker->lock);
    return is_watched;
}

void sleeper_wake(struct sleeper *sleeper)
{
    struct waker *waker = sleeper->waker;
    pthread_mutex_lock(&waker->lock);
    if (sleeper->place) {
        make_due(waker, sleeper);
        set_timer(waker, next_start_us(waker));
    }
    pthread_mutex_unlock(&waker->lock);
}

bool sleeper_withdraw(struct sleeper *sleeper)
{
    struct waker *waker = sleeper->waker;
    pthread_mutex_lock(&waker->lock);
    const bool was_asleep = sleeper->place != 0;
    if (was_asleep) {
        unwatch(waker, sleeper);
        take_out(waker, sleeper);
    }
    pthread_mutex_unlock(&waker->lock);
    return was_asleep;
}
