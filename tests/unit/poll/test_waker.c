#include "support/check.h"

#include "poll/threads/waker.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/memory.h"

#include <dlfcn.h>
#include <errno.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <unistd.h>

#define HOUR_US (3600 * US_PER_SECOND)

struct probe {
    struct sleeper sleeper;
    sem_t ran, heard;
    int64_t ran_us;
    int pipe[2];
};

static atomic_int refusals_left;

/* Root has no limit on tasks, so the test refuses threads itself. */
int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *), void *context)
{
    if (refusals_left > 0) {
        refusals_left--;
        return EAGAIN;
    }
    int (*create)(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *) = NULL;
    *(void **)&create = dlsym(RTLD_NEXT, "pthread_create");
    return create(thread, attributes, run, context);
}

static void *run(void *context)
{
    struct probe *probe = context;
    probe->ran_us = clock_now_us();
    sem_post(&probe->ran);
    return NULL;
}

/* A dot is a heartbeat. */
static bool has_work(void *context)
{
    struct probe *probe = context;
    char byte = 0;
    const bool is_heartbeat = read(probe->pipe[0], &byte, 1) == 1 && byte == '.';
    sem_post(&probe->heard);
    return !is_heartbeat;
}

static void put_to_sleep(struct probe *probe, void **state, int64_t due_us, const int *fds)
{
    probe->sleeper = (struct sleeper){.waker = *state, .run = run, .has_work = has_work, .context = probe};
    sem_init(&probe->ran, 0, 0);
    sem_init(&probe->heard, 0, 0);
    assert_true(sleeper_sleep(&probe->sleeper, due_us, fds));
}

static void await(sem_t *semaphore)
{
    assert_int_equal(sem_timedwait(semaphore, &(struct timespec){.tv_sec = time(NULL) + 60}), 0);
}

/* A sleeper that is buried in the heap behind one that is due in an hour would never run. */
static void each_runs_once_it_is_due_and_the_rest_sleep_on(void **state)
{
    static struct probe probes[300];
    static int64_t dues[COUNT_OF(probes)];
    const int64_t now = clock_now_us();
    for (size_t i = 0; i < COUNT_OF(probes); i++) {
        dues[i] = now + (int64_t)(i * 37 % 101) * US_PER_MS + (i % 3 == 0 ? 0 : HOUR_US);
        put_to_sleep(&probes[i], state, dues[i], NULL);
    }
    for (size_t i = 1; i < COUNT_OF(probes); i += 3)
        assert_true(sleeper_withdraw(&probes[i].sleeper));
    for (size_t i = 0; i < COUNT_OF(probes); i += 3) {
        await(&probes[i].ran);
        assert_true(probes[i].ran_us >= dues[i]);
        assert_false(sleeper_withdraw(&probes[i].sleeper));
    }
    for (size_t i = 2; i < COUNT_OF(probes); i += 3) {
        assert_int_equal(sem_trywait(&probes[i].ran), -1);
        sleeper_wake(&probes[i].sleeper);
        await(&probes[i].ran);
    }
}

static void a_heartbeat_starts_no_thread_but_other_news_does(void **state)
{
    static struct probe probe;
    assert_int_equal(pipe(probe.pipe), 0);
    for (int round = 0; round < 2; round++) {
        put_to_sleep(&probe, state, CLOCK_NEVER, (const int[]){-1, probe.pipe[0]});
        assert_int_equal(write(probe.pipe[1], round == 0 ? "." : "!", 1), 1);
        await(round == 0 ? &probe.heard : &probe.ran);
        assert_int_equal(sleeper_withdraw(&probe.sleeper), round == 0);
    }
    close(probe.pipe[0]);
    close(probe.pipe[1]);
}

static void a_thread_that_is_refused_is_tried_again(void **state)
{
    static struct probe probes[3];
    refusals_left = 4;
    for (size_t i = 0; i < COUNT_OF(probes); i++)
        put_to_sleep(&probes[i], state, 0, NULL);
    for (size_t i = 0; i < COUNT_OF(probes); i++)
        await(&probes[i].ran);
    assert_int_equal(refusals_left, 0);
}

static void one_that_cannot_be_watched_stays_awake(void **state)
{
    struct sleeper sleeper = {.waker = *state};
    assert_false(sleeper_sleep(&sleeper, CLOCK_NEVER, (const int[]){INT32_MAX, -1}));
    assert_false(sleeper_withdraw(&sleeper));
}

static int start(void **state)
{
    *state = waker_start(&(struct error){0});
    return *state ? 0 : -1;
}

static int stop(void **state)
{
    waker_stop(*state);
    return 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_runs_once_it_is_due_and_the_rest_sleep_on),
        cmocka_unit_test(a_heartbeat_starts_no_thread_but_other_news_does),
        cmocka_unit_test(a_thread_that_is_refused_is_tried_again),
        cmocka_unit_test(one_that_cannot_be_watched_stays_awake),
    };
    return cmocka_run_group_tests(tests, start, stop);
}
