/* The set of running buses. */
#include "bus.h"
#include "handover.h"

#include "heat2mqtt/line/modem.h"
#include "heat2mqtt/util/json.h"

#include <stdlib.h>
#include <string.h>

/* Leaves the publisher its second within the two that a stop may take. */
#define JOB_GRACE_US (500 * US_PER_MS)
/* For a write under way. Both are within what systemd allows: the watchdog's period, and a stop's. */
#define RELOAD_WRITE_US (25 * US_PER_SECOND)
#define STOP_WRITE_US (10 * US_PER_SECOND)
#define STOP_SILENCE_US US_PER_SECOND
/* The longest step is an IM2300's whole stream: 6 minutes, or a few times that on a bad line. */
#define LONGEST_STEP_US (40 * 60 * US_PER_SECOND)
/* An unchanged bus keeps the whole configuration that it was started with in memory. */
#define MAX_EARLIER_SITES 8

struct bus_set {
    struct bus **buses;
    size_t count;
};

struct poller {
    struct poller_services services;
    struct waker *waker;
    pthread_mutex_t lock; /* guards what follows; only the main thread changes the buses */
    struct bus_set running;
    struct device **devices; /* those of the running buses, by id */
    size_t device_count;
    int64_t alive_until_us; /* no bus can be found stuck before this */
    bool in_transition;
};

struct poller *poller_new(const struct poller_services *services, struct error *error)
{
    struct waker *waker = waker_start(error);
    if (!waker)
        return NULL;
    struct poller *poller = memory_zeroed(1, sizeof *poller);
    poller->services = *services;
    poller->waker = waker;
    pthread_mutex_init(&poller->lock, NULL);
    return poller;
}

static void add_bus(struct bus_set *set, struct bus *bus)
{
    set->buses = memory_resize(set->buses, set->count + 1, sizeof(struct bus *));
    set->buses[set->count++] = bus;
}

static int compare_id(const void *id, const void *device)
{
    return strcmp(id, (*(struct device *const *)device)->config->id);
}

static int compare_devices(const void *first, const void *second)
{
    return compare_id((*(struct device *const *)first)->config->id, second);
}

static void index_running(struct poller *poller)
{
    size_t count = 0;
    for (size_t i = 0; i < poller->running.count; i++)
        count += poller->running.buses[i]->config->device_count;
    poller->devices = memory_resize(poller->devices, count, sizeof(struct device *));
    poller->device_count = 0;
    for (size_t i = 0; i < poller->running.count; i++) {
        const struct bus *bus = poller->running.buses[i];
        for (struct device *device = bus->devices; device < end_of_devices(bus); device++)
            poller->devices[poller->device_count++] = device;
    }
    qsort(poller->devices, count, sizeof(struct device *), compare_devices);
}

static bool same_bus(const struct bus_config *first, const struct bus_config *second)
{
    return first->hash == second->hash && strcmp(first->port, second->port) == 0;
}

static bool site_keeps(const struct site *site, const struct bus *bus)
{
    for (size_t i = 0; site && i < site->bus_count; i++) {
        if (same_bus(&site->buses[i], bus->config))
            return true;
    }
    return false;
}

static bool is_running(const struct bus_set *set, const struct bus_config *config)
{
    for (size_t i = 0; i < set->count; i++) {
        if (same_bus(set->buses[i]->config, config))
            return true;
    }
    return false;
}

/* NULL, or the earlier configuration with the fewest buses when the successor would keep too many alive. */
static const struct site *site_to_give_up(const struct bus_set *running, const struct site *successor)
{
    struct {
        const struct site *site;
        size_t buses;
    } kept[MAX_EARLIER_SITES + 1] = {0};
    for (size_t i = 0; i < running->count; i++) {
        const struct bus *bus = running->buses[i];
        if (!site_keeps(successor, bus))
            continue;
        size_t place = 0;
        while (place < MAX_EARLIER_SITES && kept[place].site && kept[place].site != bus->site)
            place++;
        kept[place].site = bus->site;
        kept[place].buses++;
    }
    if (!kept[MAX_EARLIER_SITES].site)
        return NULL;
    size_t fewest = 0;
    for (size_t i = 1; i < COUNT_OF(kept); i++)
        fewest = kept[i].buses <= kept[fewest].buses ? i : fewest;
    log_info("restarting %zu unchanged bus%s, to free the memory of an earlier configuration",
             kept[fewest].buses, kept[fewest].buses == 1 ? "" : "es");
    return kept[fewest].site;
}

/* Stops the buses that the successor lacks; all of them when there is none. */
static void retire_buses(struct poller *poller, struct handover *handover)
{
    const struct site *successor = handover->successor;
    struct bus_set kept = {0};
    struct bus_set retired = {0};
    const struct site *given_up = site_to_give_up(&poller->running, successor);
    pthread_mutex_lock(&poller->lock);
    for (size_t i = 0; i < poller->running.count; i++) {
        struct bus *bus = poller->running.buses[i];
        add_bus(bus->site != given_up && site_keeps(successor, bus) ? &kept : &retired, bus);
    }
    free(poller->running.buses);
    poller->running = kept;
    index_running(poller);
    poller->in_transition = true;
    pthread_mutex_unlock(&poller->lock);

    for (size_t i = 0; i < retired.count; i++)
        bus_ask_stop(retired.buses[i]);
    const int64_t deadline = clock_now_us() + JOB_GRACE_US;
    const int64_t write_deadline = clock_now_us() + (successor ? RELOAD_WRITE_US : STOP_WRITE_US);
    for (size_t i = 0; i < retired.count; i++)
        bus_await_write(retired.buses[i], write_deadline, successor ? RELOAD_WRITE_US : STOP_SILENCE_US);
    for (size_t i = 0; i < retired.count; i++)
        bus_finish(retired.buses[i], deadline, handover);
    free(retired.buses);
}

static size_t place_on_port(const struct bus_set *set, const struct bus *bus)
{
    size_t count = 0, place = 0;
    for (size_t i = 0; i < set->count; i++) {
        count += strcmp(set->buses[i]->config->port, bus->config->port) == 0;
        if (set->buses[i] == bus)
            place = count;
    }
    return count > 1 ? place : 0;
}

void poller_apply(struct poller *poller, struct site *site)
{
    modem_server_hold();
    struct handover handover = {.successor = site};
    retire_buses(poller, &handover);
    pthread_mutex_lock(&poller->lock);
    const size_t kept = poller->running.count;
    for (size_t i = 0; i < site->bus_count; i++) {
        if (!is_running(&(struct bus_set){poller->running.buses, kept}, &site->buses[i]))
            add_bus(&poller->running,
                    bus_start(&poller->services, poller->waker, site, &site->buses[i], &handover));
    }
    for (size_t i = 0; i < poller->running.count; i++)
        poller->running.buses[i]->place_on_port = place_on_port(&poller->running, poller->running.buses[i]);
    index_running(poller);
    handover_free(&handover);
    poller->in_transition = false;
    pthread_mutex_unlock(&poller->lock);
    modem_server_release();
}

void poller_stop(struct poller *poller)
{
    modem_server_hold();
    retire_buses(poller, &(struct handover){0});
    modem_server_release();
}

void poller_free(struct poller *poller)
{
    if (!poller)
        return;
    waker_stop(poller->waker);
    pthread_mutex_destroy(&poller->lock);
    free(poller->running.buses);
    free(poller->devices);
    free(poller);
}

static struct device *find_device(const struct poller *poller, const char *id)
{
    struct device *const *found =
        poller->device_count == 0
            ? NULL
            : bsearch(id, poller->devices, poller->device_count, sizeof(struct device *), compare_id);
    return found ? *found : NULL;
}

void poller_report(struct poller *poller, const struct device_config *config, struct device_report *report,
                   struct arena *arena)
{
    pthread_mutex_lock(&poller->lock);
    const struct device *device = find_device(poller, config->id);
    if (device)
        device_fill_report(device, report, arena);
    pthread_mutex_unlock(&poller->lock);
}

static enum status hand_to_bus(struct poller *poller, const char *device_id, struct job *job,
                               enum status (*hand)(struct bus *bus, struct job *job))
{
    pthread_mutex_lock(&poller->lock);
    enum status status = poller->in_transition ? STATUS_CANCELLED : STATUS_INVALID;
    job->device = find_device(poller, device_id);
    if (job->device)
        status = hand(job->device->bus, job);
    pthread_mutex_unlock(&poller->lock);
    return status;
}

enum status poller_submit(struct poller *poller, const char *device_id, struct job *job)
{
    return hand_to_bus(poller, device_id, job, bus_submit);
}

enum status poller_post(struct poller *poller, const char *device_id, struct job *job)
{
    return hand_to_bus(poller, device_id, job, bus_post);
}

bool poller_withdraw(struct poller *poller, const char *device_id, struct job *job)
{
    pthread_mutex_lock(&poller->lock);
    const struct device *device = find_device(poller, device_id);
    const bool is_withdrawn = device && bus_withdraw(device->bus, job);
    pthread_mutex_unlock(&poller->lock);
    return is_withdrawn;
}

bool poller_is_catching_up(struct poller *poller, const char *device_id, bool with_hours)
{
    pthread_mutex_lock(&poller->lock);
    const struct device *device = find_device(poller, device_id);
    const bool is_catching_up = device && device_is_catching_up(device, with_hours);
    pthread_mutex_unlock(&poller->lock);
    return is_catching_up;
}

static bool has_modem(const struct bus_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        if (set->buses[i]->modem)
            return true;
    }
    return false;
}

void poller_diagnostics(struct poller *poller, struct buffer *out)
{
    pthread_mutex_lock(&poller->lock);
    json_open_array(out, "buses");
    for (size_t i = 0; i < poller->running.count; i++)
        bus_diagnostics(poller->running.buses[i], out);
    json_close_array(out);
    json_open(out, "devices");
    for (size_t i = 0; i < poller->running.count; i++)
        bus_device_diagnostics(poller->running.buses[i], out);
    json_close(out);
    if (has_modem(&poller->running))
        strangers_diagnostics(poller->running.buses[0]->site->zone, out);
    pthread_mutex_unlock(&poller->lock);
}

static int64_t oldest_step(const struct bus_set *set, int64_t now_us)
{
    int64_t oldest = now_us;
    for (size_t i = 0; i < set->count; i++) {
        struct bus *bus = set->buses[i];
        pthread_mutex_lock(&bus->lock);
        oldest = bus->step_began_us ? earlier(oldest, bus->step_began_us) : oldest;
        pthread_mutex_unlock(&bus->lock);
    }
    return oldest;
}

bool poller_is_alive(struct poller *poller)
{
    pthread_mutex_lock(&poller->lock);
    const int64_t now_us = clock_now_us();
    if (now_us >= poller->alive_until_us)
        poller->alive_until_us = oldest_step(&poller->running, now_us) + LONGEST_STEP_US;
    const bool alive = now_us < poller->alive_until_us;
    pthread_mutex_unlock(&poller->lock);
    return alive;
}
