/* A bus's thread and its queue of jobs. */
#include "bus.h"
#include "handover.h"
#include "modem.h"

#include "heat2mqtt/line/modem.h"

#include <stdlib.h>
#include <string.h>

#define STACK_SIZE ((size_t)512 * 1024)

static struct job *take_job(struct bus *bus)
{
    struct job *job = bus->first_job;
    bus->first_job = job->next;
    bus->job_count--;
    return job;
}

/* With the bus's lock held. Returns when the next step is due. */
static int64_t rest(struct bus *bus, int64_t due)
{
    bus->step_began_us = 0;
    if (!bus->modem) {
        clock_cond_wait(&bus->changed, &bus->lock, due);
        return due;
    }
    pthread_mutex_unlock(&bus->lock);
    modem_idle(bus->line, due);
    pthread_mutex_lock(&bus->lock);
    return 0;
}

static void *run_bus(void *context);

/* With the bus's lock held. Returns 0 or an errno. */
static int start_thread(struct bus *bus)
{
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    const int failure = pthread_create(&thread, &attributes, run_bus, bus);
    pthread_attr_destroy(&attributes);
    if (failure == 0)
        bus->thread = thread;
    return failure;
}

static void *run_bus(void *context)
{
    struct bus *bus = context;
    bool after_job = false;
    int64_t due = 0;
    pthread_mutex_lock(&bus->lock);
    while (!bus->stopping) {
        const int64_t now = clock_now_us();
        if (!bus->first_job && due > now) {
            due = rest(bus, due);
            continue;
        }
        struct job *job =
            bus->first_job && !(after_job && bus_reading_is_starved(bus)) ? take_job(bus) : NULL;
        bus->in_job = after_job = job != NULL;
        bus->step_began_us = now;
        pthread_mutex_unlock(&bus->lock);
        const bool is_in_reach = !bus->modem || modem_watch_turn(bus);
        if (job) {
            struct device *device = job->device;
            job->run(job, device);
            device_check_unit(device);
        }
        due = job ? 0 : is_in_reach ? bus_step(bus) : CLOCK_NEVER;
        pthread_mutex_lock(&bus->lock);
        bus->in_job = bus->in_write = false;
    }
    pthread_cond_broadcast(&bus->changed);
    pthread_mutex_unlock(&bus->lock);
    return NULL;
}

struct bus *bus_start(const struct poller_services *services, struct site *site,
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
    bus->devices = memory_zeroed(config->device_count, sizeof *bus->devices);
    for (size_t i = 0; i < config->device_count; i++) {
        device_init(&bus->devices[i], bus, &config->devices[i]);
        handover_take(handover, &bus->devices[i]);
    }
    modem_watch_start(bus);

    pthread_mutex_lock(&bus->lock);
    const int failure = start_thread(bus);
    bus->has_thread = failure == 0;
    if (failure) {
        log_error("%s: cannot start its thread: %s; raise the limit on tasks", config->port,
                  strerror(failure));
        bus->stopping = true;
    }
    pthread_mutex_unlock(&bus->lock);
    return bus;
}

void bus_ask_stop(struct bus *bus)
{
    pthread_mutex_lock(&bus->lock);
    bus->stopping = true;
    if (!bus->in_job && !bus->in_write)
        line_cancel(bus->line);
    pthread_cond_broadcast(&bus->changed);
    pthread_mutex_unlock(&bus->lock);
}

void bus_finish(struct bus *bus, int64_t deadline_us, struct handover *handover)
{
    pthread_mutex_lock(&bus->lock);
    while (bus->in_job && clock_now_us() < deadline_us)
        clock_cond_wait(&bus->changed, &bus->lock, deadline_us);
    pthread_mutex_unlock(&bus->lock);
    line_cancel(bus->line);
    if (bus->has_thread)
        pthread_join(bus->thread, NULL);

    while (bus->first_job) {
        struct job *job = take_job(bus);
        job->run(job, NULL);
    }
    for (size_t i = 0; i < bus->config->device_count; i++) {
        handover_leave(handover, &bus->devices[i]);
        device_destroy(&bus->devices[i]);
    }
    free(bus->devices);
    handover->abandoned_reply |= line_abandoned_reply(bus->line);
    line_free(bus->line);
    modem_watch_free(bus);
    buffer_free(&bus->text);
    pthread_cond_destroy(&bus->changed);
    pthread_mutex_destroy(&bus->lock);
    site_release(bus->site);
    free(bus);
}

enum status bus_submit(struct bus *bus, struct job *job)
{
    enum status status = STATUS_OK;
    pthread_mutex_lock(&bus->lock);
    if (bus->stopping) {
        status = STATUS_CANCELLED;
    } else if (bus->job_count == POLLER_MAX_JOBS) {
        status = STATUS_FULL;
    } else {
        job->next = NULL;
        *(bus->first_job ? &bus->last_job->next : &bus->first_job) = job;
        bus->last_job = job;
        bus->job_count++;
        if (bus->modem)
            line_wake(bus->line);
        pthread_cond_broadcast(&bus->changed);
    }
    pthread_mutex_unlock(&bus->lock);
    return status;
}

bool bus_has_job(struct bus *bus)
{
    pthread_mutex_lock(&bus->lock);
    const bool waiting = bus->first_job != NULL;
    pthread_mutex_unlock(&bus->lock);
    return waiting;
}
