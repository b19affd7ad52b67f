/* Online and offline, and when to try a dead meter or a lost line again. */
#include "bus.h"

#include <stdlib.h>

#define LINE_RETRY_FIRST_US (250 * US_PER_MS)
#define LINE_RETRY_LONGEST_US (5 * US_PER_SECOND)
#define FREE_PROBE_LONGEST_US (5 * US_PER_SECOND)
#define FAR_OFF_US (10 * US_PER_SECOND)
/* A probe costs one time-out, so at this pace a dead meter takes about 1% of a busy line. */
#define COSTLY_PROBE_TIMEOUTS 120
/* On a line with no time to spare, a meter that has never been read is taken to be absent. */
#define ABSENT_PROBE_TIMEOUTS 8

static void set_availability(struct device *device, enum availability availability, const struct error *error)
{
    struct bus *bus = device->bus;
    struct device_stats *stats = &device->stats;
    const bool changed = stats->availability != availability;
    pthread_mutex_lock(&bus->lock);
    stats->availability = availability;
    stats->status = error ? error->status : STATUS_OK;
    stats->failures += error != NULL;
    free(stats->error);
    stats->error = error ? memory_string(error->text) : NULL;
    pthread_mutex_unlock(&bus->lock);
    if (changed)
        live_cache_set_online(bus->services->cache, device->posts, availability == AVAILABILITY_ONLINE);
}

static void set_line_down(struct bus *bus, bool down)
{
    pthread_mutex_lock(&bus->lock);
    bus->line_is_down = down;
    pthread_mutex_unlock(&bus->lock);
}

void bus_out_of_reach(struct bus *bus, const struct error *reason)
{
    if (bus->line_is_down)
        return;
    set_line_down(bus, true);
    for (struct device *device = bus->devices; device < bus->devices + bus->config->device_count; device++)
        set_availability(device, AVAILABILITY_OFFLINE, reason);
}

void bus_back_in_reach(struct bus *bus)
{
    set_line_down(bus, false);
}

void device_answered(struct device *device)
{
    struct bus *bus = device->bus;
    device->meter->peer.retries = device->config->meter.retries;
    if (bus->line_is_down) {
        log_info("%s: the line works again", bus->config->port);
        set_line_down(bus, false);
    }
    bus->line_backoff_us = 0;
}

/* Silence may be one archive's or one block's. When the next reading, which would tell, is far off, its
 * first request is made now. */
void device_note_silence(struct device *device, enum status status)
{
    if (status != STATUS_TIMEOUT)
        return;
    device->silent_us = clock_now_us();
    if (!device->is_ready || device->reading_began_us ||
        device->reading_due_us < device->silent_us + FAR_OFF_US)
        return;
    device->is_probe = true;
    device->reading_began_us = device->silent_us;
    device->reading = (struct sweep){.kind = SWEEP_READINGS};
}

void device_ration_retries(struct device *device)
{
    struct peer *peer = &device->meter->peer;
    if (!device->silent_us || !device->is_ready)
        return;
    if (peer->replied_us > device->silent_us)
        device->silent_us = 0;
    peer->retries = device->silent_us ? 0 : device->config->meter.retries;
}

bool device_excuses_busy(struct device *device)
{
    if (device->busy_replies == METER_MAX_BUSY_REPLIES)
        return false;
    device->busy_replies++;
    return true;
}

void device_online(struct device *device)
{
    device->backoff_us = 0;
    if (device->stats.availability == AVAILABILITY_ONLINE)
        return;
    const struct meter *meter = device->meter;
    log_info("%s: online (%s%s%s)", device->config->id, meter->model->title,
             *meter->identity.serial ? ", number " : "", meter->identity.serial);
    set_availability(device, AVAILABILITY_ONLINE, NULL);
}

static void go_offline(struct device *device, const struct error *error, int64_t probe_due)
{
    set_availability(device, AVAILABILITY_OFFLINE, error);
    device->is_ready = device->settings.is_put_off = false;
    device->has_settings = device->has_settings && device->meter->is_identified;
    device->reading_began_us = 0;
    device->upkeep = UPKEEP_IDENTIFY;
    device->upkeep_due_us = probe_due;
    device->meter->peer.retries = 0;
    device_distrust_archives(device);
    device->bus->services->evidence_arrived(device->bus->services->context, device, EVIDENCE_NO_READING);
}

static void line_failed(struct bus *bus, const struct error *error)
{
    if (!bus->line_is_down)
        log_error("%s; its meters are offline until it works again", error->text);
    set_line_down(bus, true);
    bus->line_backoff_us =
        least(greatest(2 * bus->line_backoff_us, LINE_RETRY_FIRST_US), LINE_RETRY_LONGEST_US);
    const int64_t due = clock_now_us() + bus->line_backoff_us;
    for (struct device *device = bus->devices; device < bus->devices + bus->config->device_count; device++)
        go_offline(device, error, due);
}

/* Whether waiting out a time-out would make a live neighbour miss readings. */
static bool probe_is_costly(const struct device *dead, int64_t timeout)
{
    const struct bus *bus = dead->bus;
    for (const struct device *device = bus->devices; device < bus->devices + bus->config->device_count;
         device++) {
        if (device != dead && device->stats.availability == AVAILABILITY_ONLINE &&
            (seconds_to_us(device->config->interval) < 2 * timeout || device->is_overrun))
            return true;
    }
    return false;
}

static bool has_live_neighbour(const struct device *dead)
{
    return probe_is_costly(dead, CLOCK_NEVER / 2);
}

static bool line_is_overrun(const struct device *dead)
{
    return probe_is_costly(dead, 0);
}

static int64_t next_backoff(const struct device *device)
{
    const int64_t timeout = device->config->meter.timeout_ms * US_PER_MS;
    if (device->stats.readings == 0 && device->backoff_us < ABSENT_PROBE_TIMEOUTS * timeout &&
        line_is_overrun(device))
        return ABSENT_PROBE_TIMEOUTS * timeout;
    if (device->backoff_us == 0)
        return least(timeout, US_PER_SECOND);
    if (probe_is_costly(device, timeout))
        return least(3 * device->backoff_us, COSTLY_PROBE_TIMEOUTS * timeout);
    if (device->bus->modem) /* each probe is paid for */
        return least(2 * device->backoff_us, greatest(10 * timeout, seconds_to_us(device->config->interval)));
    return least(2 * device->backoff_us,
                 greatest(FREE_PROBE_LONGEST_US, has_live_neighbour(device) ? 10 * timeout : 0));
}

void device_failed(struct device *device, const struct error *error)
{
    struct bus *bus = device->bus;
    if (error->status == STATUS_CANCELLED)
        return;
    if (error->status == STATUS_LINE_DOWN) {
        line_failed(bus, error);
        return;
    }
    /* On a bad line the cause changes from probe to probe; each is told once an outage. */
    if (device->stats.availability == AVAILABILITY_ONLINE)
        device->causes_told = 0;
    if (!(device->causes_told & 1U << error->status)) {
        log_warning("%s: offline (%s): %s", device->config->id, status_name(error->status), error->text);
        if (error->status == STATUS_WRONG_MODEL || error->status == STATUS_BAD_REPLY)
            device_event(device, status_name(error->status), error->text);
    }
    device->causes_told |= 1U << error->status;
    device->backoff_us = next_backoff(device);
    go_offline(device, error, clock_now_us() + device->backoff_us);
}
