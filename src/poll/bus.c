/* A bus's thread: decides what the line does next. */
#include "bus.h"
#include "handover.h"
#include "modem.h"

#include "heat2mqtt/line/modem.h"

#include <stdlib.h>
#include <string.h>

#define STACK_SIZE ((size_t)512 * 1024)
/* After a command, a reading that is this late gets an exchange before the next command. */
#define STARVED_US US_PER_SECOND
/* A device that needs silence after another protocol's frames would pay for it at every exchange. */
#define LONG_TURN_US (2 * US_PER_SECOND)

/* The reading under way, or else the one that is due first. */
static struct device *next_reading(const struct bus *bus)
{
    struct device *first = NULL;
    for (struct device *device = bus->devices; device < bus->devices + bus->config->device_count; device++) {
        if (device->is_ready && device->reading_began_us)
            return device;
        if (device->is_ready && (!first || device->reading_due_us < first->reading_due_us))
            first = device;
    }
    return first;
}

/* Devices take turns. Returns NULL when nothing is due yet, and then says when something will be. */
static struct device *next_background(struct bus *bus, int64_t now, int64_t *due)
{
    const size_t count = bus->config->device_count;
    *due = CLOCK_NEVER;
    if (count == 0)
        return NULL;
    const bool keeps_turn = bus->devices[bus->background_turn].meter->peer.quiet_after_foreign_ms > 0 &&
                            now - bus->background_turn_us < LONG_TURN_US;
    for (size_t i = keeps_turn ? 0 : 1; i <= count; i++) {
        struct device *device = &bus->devices[(bus->background_turn + i) % count];
        *due = least(*due, least(device->upkeep_due_us, device_archives_due(device)));
        if (*due <= now)
            return device;
    }
    return NULL;
}

static void background_step(struct bus *bus, struct device *device, int64_t began)
{
    struct error error;
    if (device != &bus->devices[bus->background_turn])
        bus->background_turn_us = began;
    bus->background_turn = (size_t)(device - bus->devices);
    device_ration_retries(device);
    if (!modem_watch_wants_records(device) && device->upkeep_due_us <= began)
        device_note_silence(device, device_upkeep_step(device, &error));
    else
        device_archives_step(device);
    bus->background_credit_us = greatest(0, bus->background_credit_us - (clock_now_us() - began));
}

static void reading_step(struct device *device)
{
    struct error error;
    device_ration_retries(device);
    device_reading_step(device, &error);
}

/* Makes one exchange, and returns when the next one is due. */
static int64_t serve_devices(struct bus *bus)
{
    const int64_t now = clock_now_us();
    int64_t background_due = CLOCK_NEVER;
    struct device *background = next_background(bus, now, &background_due);
    struct device *reading = next_reading(bus);
    const int64_t reading_due = !reading                    ? CLOCK_NEVER
                                : reading->reading_began_us ? 0
                                                            : reading->reading_due_us;
    if (!background)
        bus->background_credit_us = 0;

    /* A meter that has yet to begin does not wait for a gap in its neighbours' readings. */
    const bool is_starting =
        background && !background->is_ready && background->stats.availability == AVAILABILITY_UNKNOWN;
    if (background && reading_due != 0 && (reading_due > now || bus->background_credit_us > 0 || is_starting))
        background_step(bus, background, now);
    else if (reading_due <= now)
        reading_step(reading);
    else
        return least(reading_due, background_due);
    return 0;
}

static struct job *take_job(struct bus *bus)
{
    struct job *job = bus->first_job;
    bus->first_job = job->next;
    bus->job_count--;
    return job;
}

static bool reading_is_starved(const struct bus *bus)
{
    const struct device *device = next_reading(bus);
    return device && device->reading_due_us + STARVED_US < clock_now_us();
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
    if (modem_watch_is_in_fleet(bus))
        modem_watch_shed_stack();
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

/* A thread keeps every page of stack that it has touched, and the C library keeps the blocks that it has
 * freed: together more than its meter needs. So in a fleet of modems, a fresh one takes over after each step.
 */
static bool hand_over(struct bus *bus)
{
    if (!modem_watch_is_in_fleet(bus) || bus->stopping || start_thread(bus) != 0)
        return false;
    buffer_free(&bus->text);
    pthread_detach(pthread_self());
    return true;
}

static void *run_bus(void *context)
{
    struct bus *bus = context;
    bool after_job = false;
    int64_t due = 0;
    if (modem_watch_is_in_fleet(bus))
        modem_watch_shed_stack();
    pthread_mutex_lock(&bus->lock);
    while (!bus->stopping) {
        const int64_t now = clock_now_us();
        if (!bus->first_job && due > now) {
            due = rest(bus, due);
            continue;
        }
        struct job *job = bus->first_job && !(after_job && reading_is_starved(bus)) ? take_job(bus) : NULL;
        bus->in_job = after_job = job != NULL;
        bus->step_began_us = now;
        pthread_mutex_unlock(&bus->lock);
        const bool is_in_reach = !bus->modem || modem_watch_turn(bus);
        if (job) {
            struct device *device = job->device;
            job->run(job, device);
            device_check_unit(device);
        }
        due = job ? 0 : is_in_reach ? serve_devices(bus) : CLOCK_NEVER;
        pthread_mutex_lock(&bus->lock);
        bus->in_job = bus->in_write = false;
        if (!job && due == 0 && hand_over(bus))
            break;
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
