/* Online and offline, and what is said of it. */
#include "bus_state.h"

#include <stdlib.h>

#define CAUSE_SHORT_CALLS 31 /* the other causes are statuses */
#define FAR_OFF_US (10 * US_PER_SECOND)

static void set_availability(struct device *device, enum availability availability, const struct error *error)
{
    struct bus *bus = device->bus;
    struct device_stats *stats = &device->stats;
    const bool changed = stats->availability != availability;
    pthread_mutex_lock(&bus->lock);
    if (changed && stats->availability == AVAILABILITY_ONLINE)
        stats->lost_us = clock_now_us();
    if (error && error->status != STATUS_LINE_DOWN)
        stats->meter_failure = error->status;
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
    for (struct device *device = bus->devices; device < end_of_devices(bus); device++) {
        set_availability(device, AVAILABILITY_OFFLINE, reason);
        device_show_evidence(device, EVIDENCE_HANG_UP);
    }
}

void bus_back_in_reach(struct bus *bus)
{
    set_line_down(bus, false);
}

void device_answered(struct device *device)
{
    struct bus *bus = device->bus;
    if (device->agenda->readiness == READINESS_SILENT)
        device->agenda->readiness = READINESS_CONNECTING;
    if (bus->line_is_down) {
        log_info("%s: the line works again", bus->config->port);
        set_line_down(bus, false);
    }
    bus->schedule.line_backoff = (struct backoff){0};
    bus->schedule.resumes_us = 0;
    pthread_mutex_lock(&bus->lock);
    device->stats.meter_failure = STATUS_OK;
    pthread_mutex_unlock(&bus->lock);
    device_show_evidence(device, EVIDENCE_ANSWER);
}

/* The meter may be dead, or only ignore one archive or block. When the next reading, which would tell, is far
 * off, a probe makes its first request now. */
void device_note_silence(struct device *device, enum status status)
{
    if (status == STATUS_OK && is_readable(device))
        device_show_evidence(device, EVIDENCE_ANSWER);
    if (status != STATUS_TIMEOUT)
        return;
    device->unanswered_us = clock_now_us();
    if (is_readable(device) && task_of(device, TASK_READING)->due_us >= device->unanswered_us + FAR_OFF_US)
        task_of(device, TASK_PROBE)->is_under_way = true;
}

void device_ration_retries(struct device *device)
{
    struct peer *peer = &device->meter->peer;
    peer->retries = device->unanswered_us > peer->replied_us ? 0 : device->config->meter.retries;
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
    task_of(device, TASK_PROBE)->backoff = (struct backoff){0};
    device->causes_told = 0;
    if (device->stats.availability == AVAILABILITY_ONLINE)
        return;
    const struct meter *meter = device->meter;
    log_info("%s: online (%s%s%s)", device->config->id, meter->model->title,
             *meter->identity.serial ? ", number " : "", meter->identity.serial);
    set_availability(device, AVAILABILITY_ONLINE, NULL);
}

/* On a bad line the cause changes from probe to probe; each is told once an outage. */
static bool is_news(struct device *device, unsigned cause)
{
    const bool was_told = device->causes_told & 1U << cause;
    device->causes_told |= 1U << cause;
    return !was_told;
}

void device_report_short_calls(struct device *device, const char *what)
{
    struct buffer message = {0};
    if (!is_news(device, CAUSE_SHORT_CALLS))
        return;
    buffer_format(&message, "the modem's calls are too short for %s; let the modem stay connected for longer",
                  what);
    log_warning("%s: %s", device->config->id, message.data);
    device_event(device, "call_too_short", message.data);
    buffer_free(&message);
}

static void go_offline(struct device *device, const struct error *error)
{
    set_availability(device, AVAILABILITY_OFFLINE, error);
    if (!device->meter->is_identified)
        device->settings = SETTINGS_UNKNOWN;
    device->upkeep.stage = UPKEEP_IDENTIFY;
    device->unanswered_us = clock_now_us();
    device_distrust_archives(device);
    device_show_evidence(device, EVIDENCE_NO_READING);
}

static void line_failed(struct bus *bus, const struct error *error)
{
    schedule_line_failed(&bus->schedule, clock_now_us());
    if (bus->modem) {
        bus_out_of_reach(bus, error);
        return;
    }
    if (!bus->line_is_down)
        log_error("%s; its meters are offline until it works again", error->text);
    set_line_down(bus, true);
    for (struct device *device = bus->devices; device < end_of_devices(bus); device++)
        go_offline(device, error);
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
    if (is_news(device, error->status)) {
        log_warning("%s: offline (%s): %s", device->config->id, status_name(error->status), error->text);
        if (error->status == STATUS_WRONG_MODEL || error->status == STATUS_BAD_REPLY)
            device_event(device, status_name(error->status), error->text);
    }
    schedule_device_failed(&bus->schedule, device->agenda, clock_now_us());
    go_offline(device, error);
}
