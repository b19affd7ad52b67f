/* Reads a device's identity, settings and clock: before its first reading, and then now and again. */
#include "bus_state.h"

#include "heat2mqtt/report/past.h"

#include <math.h>

#define RETRY_US (5 * US_PER_SECOND)
/* A burst of writes is followed by one reading of the settings, not one each. */
#define AFTER_WRITE_US US_PER_SECOND
/* How long slow settings that decoding does not need may delay readings that wait, and archives. */
#define READINGS_PATIENCE_US (2 * US_PER_SECOND)
#define ARCHIVES_PATIENCE_US (120 * US_PER_SECOND)

void device_set_clock_drift(struct device *device, double drift)
{
    pthread_mutex_lock(&device->bus->lock);
    device->stats.clock_drift = drift;
    device->stats.clock_offset_us = clock_offset_us();
    pthread_mutex_unlock(&device->bus->lock);
}

double device_clock_drift(const struct device *device)
{
    return clock_has_stepped(device->stats.clock_offset_us) ? NAN : device->stats.clock_drift;
}

void device_check_host_clock(struct device *device)
{
    if (!clock_has_stepped(device->stats.clock_offset_us))
        return;
    device_set_clock_drift(device, NAN);
    device->settings_key = 0;
    device_refresh_soon(device);
}

void device_refresh_soon(struct device *device)
{
    struct device_task *task = task_of(device, TASK_UPKEEP);
    task->due_us = earlier(task->due_us, clock_now_us() + AFTER_WRITE_US);
}

void device_await_settings(struct device *device)
{
    if (is_readable(device))
        device->agenda->readiness = READINESS_CONNECTING;
    device->settings = SETTINGS_UNKNOWN;
    device->upkeep.stage = UPKEEP_IDENTIFY;
    task_of(device, TASK_READING)->is_under_way = false;
    task_of(device, TASK_UPKEEP)->due_us = 0;
}

static bool has_settings_with_namesakes(const struct model *model)
{
    for (size_t i = 0; model->has_namesakes && i < model->points.count; i++) {
        if (model->points.items[i].role == ROLE_SETTING && model->points.items[i].has_namesakes)
            return true;
    }
    return false;
}

static void check_daylight_saving(struct device *device)
{
    const struct zone *zone = device->config->meter.zone;
    int64_t switch_on = 0;
    const bool disagrees = meter_code(device->meter, "daylight_saving", &switch_on) &&
                           (switch_on != 0) != zone_has_daylight_saving(zone, clock_utc());
    if (disagrees && !device->upkeep.warned_of_daylight_saving)
        log_warning(
            "%s: the meter's daylight-saving switch is %s, but zone %s has %s daylight saving; stamps will "
            "be an hour off for part of the year. Change the switch or the device's timezone",
            device->config->id, switch_on ? "on" : "off", zone_name(zone), switch_on ? "no" : "its");
    device->upkeep.warned_of_daylight_saving = disagrees;
}

static void become_readable(struct device *device)
{
    struct device_task *reading = task_of(device, TASK_READING);
    if (is_readable(device))
        return;
    device->agenda->readiness = READINESS_READABLE;
    /* The time for which a meter was offline does not make its next reading late. */
    if (device->stats.availability != AVAILABILITY_ONLINE || reading->due_us > clock_now_us())
        reading->due_us = clock_now_us();
}

static enum status identify(struct device *device, struct error *error)
{
    struct meter *meter = device->meter;
    const int64_t replied_us = meter->peer.replied_us;
    const enum status status = meter_identify(meter, error);
    device_check_unit(device);
    if (status != STATUS_OK)
        return status;
    if (meter->peer.replied_us != replied_us)
        device_answered(device);
    if (device->settings != SETTINGS_UNKNOWN && !meter->settings_stale) {
        past_confirm_settings(device->bus->services->store, device->config, meter);
        become_readable(device);
    }
    device->upkeep.stage = UPKEEP_SETTINGS;
    device->upkeep.sweep = (struct sweep){.kind = SWEEP_SETTINGS};
    meter->patience_us = clock_now_us() + (is_readable(device) ? ARCHIVES_PATIENCE_US : READINGS_PATIENCE_US);
    return STATUS_OK;
}

static void take_settings(struct device *device)
{
    device->meter->patience_us = 0;
    device->upkeep.stage = UPKEEP_CLOCK;
    check_daylight_saving(device);
    device->settings =
        device->meter->settings_put_off && !is_readable(device) ? SETTINGS_PARTIAL : SETTINGS_UNPOSTED;
    if (!is_readable(device) || !device->meta_key)
        return;
    /* The reading shows whether a unit has changed since it was read for these settings. */
    if (has_settings_with_namesakes(device->meter->model)) {
        device_post_after_a_reading(device);
        return;
    }
    device->settings = SETTINGS_POSTED;
    device_post_meta(device);
    device_post_settings(device, false);
}

static enum status read_settings(struct device *device, struct error *error)
{
    const enum status status = meter_sweep_step(device->meter, &device->upkeep.sweep, error);
    if (status == STATUS_OK && device->upkeep.sweep.any_read)
        device_answered(device);
    if (status == STATUS_OK && device->upkeep.sweep.done)
        take_settings(device);
    return status;
}

static int64_t retry_pause_us(const struct device *device)
{
    return earlier(RETRY_US, device->agenda->interval_us);
}

/* Settings that were refused, or that wait to be confirmed for the statements, are asked for again soon, and
 * then at intervals that double. */
static int64_t pause_after_round(struct device *device, bool any_refused)
{
    struct backoff *backoff = &task_of(device, TASK_UPKEEP)->backoff;
    const int64_t usual = seconds_to_us(device->config->settings_interval);
    if (device->settings == SETTINGS_PARTIAL)
        return 0;
    if (any_refused || past_has_other_settings(device->bus->services->store, device->config, device->meter))
        return backoff_fail(backoff, retry_pause_us(device), usual);
    *backoff = (struct backoff){0};
    return usual;
}

/* A clock that cannot be read does not keep the readings back. */
static enum status read_clock(struct device *device, struct error *error)
{
    const struct poller_services *services = device->bus->services;
    int64_t wall = 0;
    double drift = NAN;
    const enum status status = meter_clock_drift(device->meter, &wall, &drift, error);
    if (status == STATUS_CANCELLED)
        return status;
    const bool measured = status == STATUS_OK && !clock_has_stepped(device->stats.clock_offset_us);
    const bool was_refused = status == STATUS_REFUSED || status == STATUS_NO_ADDRESS || status == STATUS_BUSY;
    device->upkeep.stage = UPKEEP_IDENTIFY;
    task_of(device, TASK_UPKEEP)->due_us =
        clock_now_us() + pause_after_round(device, was_refused || device->upkeep.sweep.any_refused);
    device_check_host_clock(device);
    device_set_clock_drift(device, measured ? drift : NAN);
    become_readable(device);
    if (measured)
        device_show_evidence(device, EVIDENCE_CLOCK);
    if (measured && !device->bus->in_job)
        services->clock_measured(services->context, device, wall, drift);
    return STATUS_OK;
}

/* Whether a meter that has failed a step is asked again shortly, in place of being taken offline. */
static bool is_excused(struct device *device, enum status status)
{
    /* It may only ignore one block of settings. Whether it is offline is for its readings to say. */
    if (is_readable(device))
        return status != STATUS_LINE_DOWN && status != STATUS_WRONG_MODEL;
    /* A sweep counts replies of "busy" by itself, and after too many it leaves those values unread. */
    const bool sweep_counts = device->upkeep.stage == UPKEEP_SETTINGS && device->upkeep.sweep.is_put_off;
    return status == STATUS_BUSY && (sweep_counts || device_excuses_busy(device));
}

enum status device_upkeep_step(struct device *device, struct error *error)
{
    static enum status (*const stages[])(struct device *, struct error *) = {identify, read_settings,
                                                                             read_clock};
    struct device_task *task = task_of(device, TASK_UPKEEP);
    const enum status status = stages[device->upkeep.stage](device, error);
    task->is_under_way = status == STATUS_OK &&
                         (device->upkeep.stage != UPKEEP_IDENTIFY || device->settings == SETTINGS_PARTIAL);
    if (status == STATUS_OK || status == STATUS_CANCELLED)
        return status;
    if (is_excused(device, status)) {
        log_debug("%s: %s", device->config->id, error->text);
        task->due_us = clock_now_us() + retry_pause_us(device);
        device_note_silence(device, status);
    } else {
        device_failed(device, error);
    }
    return status;
}

enum status device_get_ready(struct device *device, struct error *error)
{
    enum status status = STATUS_OK;
    while (status == STATUS_OK && !is_readable(device)) {
        device_ration_retries(device);
        status = device_upkeep_step(device, error);
    }
    /* Unlike a probe, a command is worth its retries. */
    if (status == STATUS_OK)
        device->meter->peer.retries = device->config->meter.retries;
    return status;
}
