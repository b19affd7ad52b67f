/* A bus's queue of jobs, and the thread that it has while it has work. */
#include "bus.h"
#include "handover.h"
#include "modem.h"

#include "heat2mqtt/line/modem.h"

#include <stdlib.h>

/* A thread waits this long for its next step, so a bus that is read every second never needs a new one. */
#define LONGEST_WAIT_US (2 * US_PER_SECOND)

static struct job *take_job(struct bus *bus)
{
    struct job *job = bus->first_job;
    bus->first_job = job->next;
    bus->job_count--;
    return job;
}

/* With the bus's lock held. The place of the first posted job that may run now, or NULL. */
static struct job **find_posted(struct bus *bus, bool is_idle)
{
    for (struct job **place = &bus->posted; *place; place = &(*place)->next) {
        if (!bus->modem || modem_lets_run(bus, *place, is_idle))
            return place;
    }
    return NULL;
}

static struct job *unlink_job(struct job **place)
{
    struct job *job = *place;
    *place = job->next;
    return job;
}

/* With the bus's lock held. NULL when it is polling's turn. */
static struct job *choose_job(struct bus *bus, bool after_job, bool is_idle)
{
    if (after_job && bus_reading_is_starved(bus))
        return NULL;
    if (bus->first_job)
        return take_job(bus);
    struct job **posted = find_posted(bus, is_idle);
    return posted ? unlink_job(posted) : NULL;
}

/* With the bus's lock held, so that no job slips in. False when the thread must stay. */
static bool fall_asleep(struct bus *bus, int64_t due)
{
    const struct modem_vigil vigil =
        bus->modem ? modem_vigil(bus->line) : (struct modem_vigil){CLOCK_NEVER, -1, -1};
    const int64_t until = earlier(due, vigil.until_us);
    if (until <= clock_now_us() + LONGEST_WAIT_US)
        return false;
    return sleeper_sleep(&bus->sleeper, until, (const int[]){vigil.socket, vigil.wake_fd});
}

static bool has_news(void *context)
{
    const struct bus *bus = context;
    return modem_has_news(bus->line);
}

/* With the bus's lock held. Returns when the next step is due. */
static int64_t wait_for_work(struct bus *bus, int64_t due)
{
    if (!bus->modem) {
        clock_cond_wait(&bus->changed, &bus->lock, due);
        return due;
    }
    pthread_mutex_unlock(&bus->lock);
    modem_idle(bus->line, due);
    pthread_mutex_lock(&bus->lock);
    return 0;
}

/* With the bus's lock held. Takes a call that waits, so that a job that waits for it is the first in it. */
static bool pick_up(struct bus *bus)
{
    if (!bus->modem)
        return true;
    pthread_mutex_unlock(&bus->lock);
    const bool is_in_reach = modem_watch_turn(bus);
    pthread_mutex_lock(&bus->lock);
    return is_in_reach;
}

/* With the bus's lock held. Runs the job, or else a step of polling. Returns when the next step is due. */
static int64_t work(struct bus *bus, struct job *job, bool is_in_reach)
{
    bus->in_job = job != NULL;
    bus->step_began_us = clock_now_us();
    pthread_mutex_unlock(&bus->lock);
    if (bus->modem)
        modem_watch_job(bus, job);
    if (job) {
        struct device *device = job->device;
        job->run(job, device);
        device_check_unit(device);
        device_plan_archives(device);
    }
    const int64_t due = job ? 0 : is_in_reach ? bus_step(bus) : CLOCK_NEVER;
    pthread_mutex_lock(&bus->lock);
    bus->in_job = bus->in_write = false;
    bus->step_began_us = 0;
    return due;
}

static void *run_bus(void *context)
{
    struct bus *bus = context;
    bool after_job = false;
    int64_t due = 0;
    pthread_mutex_lock(&bus->lock);
    while (bus->state == BUS_RUNNING) {
        const bool is_idle = due > clock_now_us();
        if (bus->first_job || !is_idle || find_posted(bus, is_idle)) {
            const bool is_in_reach = pick_up(bus);
            struct job *job = bus->state == BUS_RUNNING ? choose_job(bus, after_job, is_idle) : NULL;
            after_job = job != NULL;
            due = work(bus, job, is_in_reach);
        } else if (fall_asleep(bus, due)) {
            break;
        } else {
            due = wait_for_work(bus, due);
        }
    }
    if (bus->state == BUS_STOPPING) {
        bus->state = BUS_STOPPED;
        pthread_cond_broadcast(&bus->changed);
    }
    pthread_mutex_unlock(&bus->lock);
    return NULL;
}

struct bus *bus_start(const struct poller_services *services, struct waker *waker, struct site *site,
                      const struct bus_config *config, struct handover *handover)
{
    struct bus *bus = memory_zeroed(1, sizeof *bus);
    bus->services = services;
    bus->site = site_retain(site);
    bus->config = config;
    bus->line = line_new(config->port, config->adds_ninth_bit);
    line_set_options(bus->line, &config->options);
    if (handover->abandoned_reply)
        line_expect_leftovers(bus->line);
    bus->load_since_us = clock_now_us();
    pthread_mutex_init(&bus->lock, NULL);
    clock_cond_init(&bus->changed);
    bus->schedule = (struct schedule){.agendas = memory_zeroed(config->device_count, sizeof(struct agenda)),
                                      .count = config->device_count,
                                      .is_by_calls = config->options.modem != NULL};
    bus->devices = memory_zeroed(config->device_count, sizeof *bus->devices);
    for (size_t i = 0; i < config->device_count; i++) {
        device_init(&bus->devices[i], bus, &config->devices[i]);
        live_cache_set_interval(bus->devices[i].posts, config->devices[i].interval);
        handover_take(handover, &bus->devices[i]);
    }
    modem_watch_start(bus);
    bus->sleeper = (struct sleeper){.waker = waker, .run = run_bus, .has_work = has_news, .context = bus};
    sleeper_sleep(&bus->sleeper, clock_now_us(), NULL);
    return bus;
}

void bus_ask_stop(struct bus *bus)
{
    pthread_mutex_lock(&bus->lock);
    bus->state = sleeper_withdraw(&bus->sleeper) ? BUS_STOPPED : BUS_STOPPING;
    if (!bus->in_job && !bus->in_write)
        line_cancel(bus->line);
    else if (bus->modem)
        line_wake(bus->line);
    pthread_cond_broadcast(&bus->changed);
    pthread_mutex_unlock(&bus->lock);
}

void bus_finish(struct bus *bus, int64_t deadline_us, struct handover *handover)
{
    pthread_mutex_lock(&bus->lock);
    while (bus->in_job && clock_now_us() < deadline_us)
        clock_cond_wait(&bus->changed, &bus->lock, deadline_us);
    line_cancel(bus->line);
    while (bus->state != BUS_STOPPED)
        pthread_cond_wait(&bus->changed, &bus->lock);
    pthread_mutex_unlock(&bus->lock);

    while (bus->first_job || bus->posted) {
        struct job *job = bus->first_job ? take_job(bus) : unlink_job(&bus->posted);
        job->run(job, NULL);
    }
    for (size_t i = 0; i < bus->config->device_count; i++) {
        handover_leave(handover, &bus->devices[i]);
        device_destroy(&bus->devices[i]);
    }
    free(bus->devices);
    free(bus->schedule.agendas);
    handover->abandoned_reply |= line_abandoned_reply(bus->line);
    line_free(bus->line);
    modem_watch_free(bus);
    pthread_cond_destroy(&bus->changed);
    pthread_mutex_destroy(&bus->lock);
    site_release(bus->site);
    free(bus);
}

static void announce_job(struct bus *bus)
{
    if (bus->modem)
        line_wake(bus->line);
    sleeper_wake(&bus->sleeper);
    pthread_cond_broadcast(&bus->changed);
}

enum status bus_submit(struct bus *bus, struct job *job)
{
    enum status status = STATUS_OK;
    pthread_mutex_lock(&bus->lock);
    if (bus->state != BUS_RUNNING) {
        status = STATUS_CANCELLED;
    } else if (bus->job_count == POLLER_MAX_JOBS) {
        status = STATUS_FULL;
    } else {
        job->next = NULL;
        *(bus->first_job ? &bus->last_job->next : &bus->first_job) = job;
        bus->last_job = job;
        bus->job_count++;
        announce_job(bus);
    }
    pthread_mutex_unlock(&bus->lock);
    return status;
}

/* The end of the list for a job that is not in it. */
static struct job **place_of_posted(struct bus *bus, const struct job *job)
{
    struct job **place = &bus->posted;
    while (*place && *place != job)
        place = &(*place)->next;
    return place;
}

enum status bus_post(struct bus *bus, struct job *job)
{
    pthread_mutex_lock(&bus->lock);
    const bool is_running = bus->state == BUS_RUNNING;
    if (is_running) {
        job->next = NULL;
        *place_of_posted(bus, NULL) = job;
        /* The call will wake the bus, so thousands of absent modems start no thread now. */
        if (!bus->modem || !job->waits_until_us || !bus->line_is_down)
            announce_job(bus);
    }
    pthread_mutex_unlock(&bus->lock);
    return is_running ? STATUS_OK : STATUS_CANCELLED;
}

bool bus_withdraw(struct bus *bus, struct job *job)
{
    pthread_mutex_lock(&bus->lock);
    struct job **place = place_of_posted(bus, job);
    const bool is_posted = *place != NULL;
    if (is_posted)
        unlink_job(place);
    pthread_mutex_unlock(&bus->lock);
    return is_posted;
}
