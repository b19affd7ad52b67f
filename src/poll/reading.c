/* A device's live readings. */
#include "bus.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/util/turnstile.h"

#define OVERRUN_LOG_US (3600 * US_PER_SECOND)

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

static void plan_next(struct device *device, bool published)
{
    struct bus *bus = device->bus;
    const int64_t now = clock_now_us();
    const int64_t began = device->reading_began_us;
    const int64_t late = began - device->reading_due_us;
    device->reading_began_us = 0;
    device->is_second_reading = false;
    if (late < 0) /* asked for by a command, ahead of its time */
        return;
    device->reading_due_us += seconds_to_us(device->config->interval);
    device->is_overrun = device->reading_due_us < now;
    if (device->is_overrun) {
        device->reading_due_us = now;
        /* Readings would take the whole line and records would be lost: archives get a third of it. */
        bus->background_credit_us += (now - began) / 2;
        report_overrun(device, now);
    }
    pthread_mutex_lock(&bus->lock);
    device->stats.readings += published;
    device->stats.overruns += device->is_overrun;
    device->stats.latest_start_us = greatest(device->stats.latest_start_us, late);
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

static void *describe(void *context)
{
    struct device *device = context;
    device->choices_key = meter_choices_key(device->meter);
    device_post_meta(device);
    if (device->settings_unposted)
        device_post_settings(device, false);
    device->settings_unposted = false;
    return NULL;
}

/* A first `meta` takes 100 KB while it waits for the store. */
static void post_description(struct device *device)
{
    static struct turnstile describers = {TURNSTILE_FOR(8)};
    if (device->meta_key)
        describe(device);
    else
        turnstile_run_aside(&describers, describe, device);
}

/* The text takes 10 KB while it waits to be packed. */
static void post_state(struct device *device, int64_t utc)
{
    static struct turnstile writers = {TURNSTILE_FOR(32)};
    struct buffer state = {0};
    turnstile_enter(&writers);
    payload_values(&state, device->meter, ROLE_READING, utc, device->stats.clock_drift);
    live_cache_post(device->bus->services->cache, device->posts, LIVE_STATE, &state);
    buffer_free(&state);
    turnstile_leave(&writers);
}

static void publish(struct device *device)
{
    struct bus *bus = device->bus;
    device_check_host_clock(device);
    take_totals(device);
    post_description(device);
    const int64_t utc = clock_utc();
    device_online(device);
    bus->services->evidence_arrived(bus->services->context, device, EVIDENCE_READING);
    post_state(device, utc);
}

static void complete(struct device *device)
{
    device->busy_replies = 0;
    if (device->meter->settings_stale && !device->is_second_reading) {
        /* Units or channels may have changed: these bytes cannot be decoded yet. */
        device->is_second_reading = true;
        device_await_settings(device);
    } else if (!device->doubts_totals && totals_any_fell(&device->totals, device->meter)) {
        device->doubts_totals = true;
        device->reading = (struct sweep){.kind = SWEEP_READINGS};
    } else {
        /* A total that has really fallen may be another unit's. */
        if (device->doubts_totals && totals_any_fell(&device->totals, device->meter))
            device_refresh_soon(device);
        device->doubts_totals = false;
        publish(device);
        plan_next(device, true);
    }
}

enum status device_reading_step(struct device *device, struct error *error)
{
    if (!device->reading_began_us) {
        device->reading_began_us = clock_now_us();
        device->reading = (struct sweep){.kind = SWEEP_READINGS};
        device->doubts_totals = device->is_probe = false;
    }
    const enum status status = meter_sweep_step(device->meter, &device->reading, error);
    if (status == STATUS_OK) {
        device_answered(device);
        if (device->is_probe)
            device->reading_began_us = 0;
        else if (device->reading.done)
            complete(device);
    } else if (status == STATUS_BUSY && device_excuses_busy(device)) {
        plan_next(device, false);
    } else {
        device_failed(device, error);
    }
    return status;
}

enum status device_read_now(struct device *device, struct error *error)
{
    enum status status = STATUS_OK;
    device->reading_began_us = 0;
    do {
        status = device_get_ready(device, error);
        if (status == STATUS_OK)
            status = device_reading_step(device, error);
    } while (status == STATUS_OK && (device->reading_began_us || !device->is_ready));
    return status;
}
