/* A device's live readings. */
#include "bus_state.h"

#define OVERRUN_LOG_US (3600 * US_PER_SECOND)
/* An outdated reading begins again so many times, in case the next call is longer. */
#define MAX_FRESH_STARTS 2

static void report_overrun(struct device *device, int64_t now)
{
    struct bus *bus = device->bus;
    if (bus->overrun_logged_us && now - bus->overrun_logged_us < OVERRUN_LOG_US)
        return;
    bus->overrun_logged_us = now;
    log_warning(
        "%s: overrun: the line is too busy to read %s every %g s, so its meters take turns; raise their "
        "interval or the baud rate",
        bus->config->port, device->config->id, device->config->interval);
}

static void end_reading(struct device *device, bool is_published)
{
    struct bus *bus = device->bus;
    struct live_reading *reading = &device->reading;
    const int64_t now = clock_now_us();
    const int64_t late = reading->began_us - task_of(device, TASK_READING)->due_us;
    reading->follows_settings = false;
    schedule_end_reading(&bus->schedule, device->agenda, now, now - reading->began_us, reading->steps);
    if (late < 0) /* asked for by a command, ahead of its time */
        return;
    const bool is_overrun = device->agenda->pace == PACE_OVERRUN;
    if (is_overrun)
        report_overrun(device, now);
    pthread_mutex_lock(&bus->lock);
    device->stats.readings += is_published;
    device->stats.overruns += is_overrun;
    device->stats.latest_start_us = later(device->stats.latest_start_us, late);
    pthread_mutex_unlock(&bus->lock);
}

static void take_totals(struct device *device)
{
    struct buffer event = {0};
    if (totals_take(&device->totals, device->meter, clock_now_us(), &event)) {
        log_warning("%s: %s", device->config->id, buffer_string(&event));
        store_event(device->bus->services->store, device->config->id, buffer_string(&event));
    }
    buffer_free(&event);
}

static void publish(struct device *device)
{
    device_check_host_clock(device);
    take_totals(device);
    device_post_description(device);
    const int64_t utc = clock_utc();
    device_online(device);
    device_show_evidence(device, EVIDENCE_READING);
    device_post_state(device, utc);
    device->reading.outdated = 0;
    end_reading(device, true);
}

/* Values of different hours are no `state`. They do tell which channels are off, so records can follow. */
static void end_unpublished(struct device *device)
{
    device_post_description(device);
    device->reading.began_us = task_of(device, TASK_READING)->due_us = clock_now_us();
    end_reading(device, false);
}

static void complete(struct device *device)
{
    struct live_reading *reading = &device->reading;
    device->busy_replies = 0;
    if (device->meter->settings_stale && !reading->follows_settings) {
        /* Units or channels may have changed: these bytes cannot be decoded yet. */
        reading->follows_settings = true;
        device_await_settings(device);
        return;
    }
    const bool any_fell = reading->pass != PASS_OUTDATED && totals_any_fell(&device->totals, device->meter);
    if (any_fell && reading->pass == PASS_FIRST) {
        reading->pass = PASS_FOR_TOTALS;
        reading->sweep = (struct sweep){.kind = SWEEP_READINGS};
        return;
    }
    /* A total that has really fallen may be another unit's. */
    if (any_fell)
        device_refresh_soon(device);
    device->agenda->readiness = READINESS_READY;
    if (reading->pass == PASS_OUTDATED)
        end_unpublished(device);
    else
        publish(device);
}

static void begin_reading(struct device *device)
{
    struct live_reading *reading = &device->reading;
    task_of(device, TASK_READING)->is_under_way = true;
    task_of(device, TASK_PROBE)->is_under_way = false;
    reading->began_us = clock_now_us();
    reading->steps = 0;
    reading->sweep = (struct sweep){.kind = SWEEP_READINGS};
    reading->pass = PASS_FIRST;
}

static bool starts_afresh(struct device *device)
{
    struct live_reading *reading = &device->reading;
    if (reading->pass != PASS_OUTDATED || reading->outdated > MAX_FRESH_STARTS)
        return false;
    if (reading->outdated++ == MAX_FRESH_STARTS) {
        device_report_short_calls(device,
                                  "a whole reading, so none is published; records and settings still are");
        return false;
    }
    task_of(device, TASK_READING)->due_us = clock_now_us();
    begin_reading(device);
    return true;
}

enum status device_reading_step(struct device *device, struct error *error)
{
    struct live_reading *reading = &device->reading;
    if (!task_of(device, TASK_READING)->is_under_way)
        begin_reading(device);
    const enum status status = meter_sweep_step(device->meter, &reading->sweep, error);
    reading->steps++;
    if (status == STATUS_OK) {
        device_answered(device);
        if (!starts_afresh(device) && reading->sweep.done)
            complete(device);
    } else if (status == STATUS_BUSY && device_excuses_busy(device)) {
        end_reading(device, false);
    } else {
        device_failed(device, error);
    }
    return status;
}

enum status device_probe_step(struct device *device, struct error *error)
{
    task_of(device, TASK_PROBE)->is_under_way = false;
    const enum status status =
        meter_sweep_step(device->meter, &(struct sweep){.kind = SWEEP_READINGS}, error);
    if (status != STATUS_OK && (status != STATUS_BUSY || !device_excuses_busy(device)))
        device_failed(device, error);
    return status;
}

enum status device_read_now(struct device *device, struct error *error)
{
    struct device_task *task = task_of(device, TASK_READING);
    enum status status = STATUS_OK;
    task->is_under_way = false;
    do {
        status = device_get_ready(device, error);
        if (status == STATUS_OK)
            status = device_reading_step(device, error);
    } while (status == STATUS_OK && (task->is_under_way || !is_readable(device)));
    if (status == STATUS_OK && device->reading.pass == PASS_OUTDATED)
        return error_set(error, STATUS_LINE_DOWN,
                         "the modem's calls are too short for a whole reading; lengthen them");
    return status;
}
