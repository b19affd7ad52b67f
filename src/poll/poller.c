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
    pthread_mutex_t lock; /* guards `running`, which only the main thread changes */
    struct bus_set running;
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
    free(poller);
}

static struct device *find_device(const struct bus_set *set, const char *id)
{
    for (size_t i = 0; i < set->count; i++) {
        const struct bus *bus = set->buses[i];
        for (size_t j = 0; j < bus->config->device_count; j++) {
            if (strcmp(bus->config->devices[j].id, id) == 0)
                return &bus->devices[j];
        }
    }
    return NULL;
}

enum status poller_submit(struct poller *poller, const char *device_id, struct job *job)
{
    pthread_mutex_lock(&poller->lock);
    enum status status = poller->in_transition ? STATUS_CANCELLED : STATUS_INVALID;
    job->device = find_device(&poller->running, device_id);
    if (job->device)
        status = bus_submit(job->device->bus, job);
    pthread_mutex_unlock(&poller->lock);
    return status;
}

bool poller_is_catching_up(struct poller *poller, const char *device_id, bool with_hours)
{
    pthread_mutex_lock(&poller->lock);
    const struct device *device = find_device(&poller->running, device_id);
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

bool poller_is_alive(struct poller *poller)
{
    bool alive = true;
    pthread_mutex_lock(&poller->lock);
    for (size_t i = 0; alive && i < poller->running.count; i++) {
        struct bus *bus = poller->running.buses[i];
        pthread_mutex_lock(&bus->lock);
        alive = !bus->step_began_us || clock_now_us() - bus->step_began_us < LONGEST_STEP_US;
        pthread_mutex_unlock(&bus->lock);
    }
    pthread_mutex_unlock(&poller->lock);
    return alive;
}
