/* A device's life beside its readings: identity, settings, clock, and what is published of them. */
#include "bus.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/report/past.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/json.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define UPKEEP_RETRY_US (5 * US_PER_SECOND)
/* A burst of writes is followed by one reading of the settings, not one each. */
#define AFTER_WRITE_US US_PER_SECOND
/* How long slow settings that decoding does not need may delay readings that wait, and archives. */
#define READINGS_PATIENCE_US (2 * US_PER_SECOND)
#define ARCHIVES_PATIENCE_US (120 * US_PER_SECOND)

void device_event(struct device *device, const char *type, const char *message)
{
    struct buffer event = {0};
    payload_event_open(&event, device->config->meter.zone, type, message);
    json_close(&event);
    store_event(device->bus->services->store, device->config->id, buffer_string(&event));
    buffer_free(&event);
}

static void on_meter_event(void *context, const char *type, const char *message)
{
    struct device *device = context;
    log_warning("%s: %s: %s", device->config->id, type, message);
    device_event(device, type, message);
}

static bool line_wanted(void *context)
{
    const struct device *device = context;
    return bus_has_job(device->bus);
}

void device_init(struct device *device, struct bus *bus, const struct device_config *config)
{
    *device = (struct device){.bus = bus,
                              .config = config,
                              .meter = meter_new(&config->meter, bus->line),
                              .posts = live_cache_add(bus->services->cache, config->id),
                              .stats = {.clock_drift = NAN, .clock_offset_us = clock_offset_us()}};
    device->stats.archives =
        memory_zeroed(config->meter.model->archive_count, sizeof *device->stats.archives);
    device->meter->hooks = (struct meter_hooks){on_meter_event, line_wanted, device};
    device->meter->peer.retries = 0;
    device->meter->patience_us = 0;
}

void device_destroy(struct device *device)
{
    device_drop_archives(device);
    meter_free(device->meter);
    totals_free(&device->totals);
    free(device->stats.error);
    free(device->stats.archives);
}

const struct device_config *device_config(const struct device *device)
{
    return device->config;
}

struct meter *device_meter(struct device *device)
{
    return device->meter;
}

static void set_clock_drift(struct device *device, double drift)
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
    set_clock_drift(device, NAN);
    device->settings_key = 0;
    device_refresh_soon(device);
}

/* False when the store could not say which meter was here before. */
static bool note_serial(struct device *device)
{
    struct store *store = device->bus->services->store;
    const char *id = device->config->id;
    const char *serial = device->meter->identity.serial;
    struct buffer previous = {0}, event = {0};
    const bool is_told = !*serial || store_load_serial(store, id, &previous) == STATUS_OK;
    const bool is_new = is_told && strcmp(buffer_string(&previous), serial) != 0;
    if (is_new && previous.size > 0) {
        log_warning("%s: the meter was replaced: number %s, was %s", id, serial, previous.data);
        payload_event_open(
            &event, device->config->meter.zone, "meter_replaced",
            "another meter answers at this address; its archives are read from their beginning");
        json_string(&event, "previous_serial", previous.data);
        json_string(&event, "serial", serial);
        json_close(&event);
        if (device->config->installed != TIME_UNKNOWN)
            log_info("%s: `installed` must be when number %s was put in; a date that is left from the "
                     "meter before is ignored",
                     id, serial);
    }
    if (is_new)
        store_save_serial(store, id, serial, event.data);
    buffer_free(&previous);
    buffer_free(&event);
    return is_told;
}

void device_await_settings(struct device *device)
{
    device->is_ready = device->has_settings = device->settings.is_put_off = false;
    device->reading_began_us = 0;
    device->upkeep = UPKEEP_IDENTIFY;
    device->upkeep_due_us = 0;
}

void device_check_unit(struct device *device)
{
    const struct meter *meter = device->meter;
    if (!meter->is_identified) {
        if (device->is_ready)
            device_await_settings(device);
        return;
    }
    if (meter_print(meter) != device->noted_unit && note_serial(device))
        device->noted_unit = meter_print(meter);
    if (meter_print(meter) == device->unit)
        return;
    if (device->unit) /* the first may be the one whose totals a reload handed over */
        totals_free(&device->totals);
    device->unit = meter_print(meter);
    device_drop_archives(device);
    device_await_settings(device);
    set_clock_drift(device, NAN);
}

static void post_after_a_reading(struct device *device)
{
    device->settings_unposted = true;
    device->reading_due_us = least(device->reading_due_us, clock_now_us());
}

/* A new unit goes out with a reading in that unit, so that `meta` never describes a `state` in the old one.
 */
static bool holds_back_new_choice(struct device *device)
{
    const bool is_new = meter_choices_key(device->meter) != device->choices_key;
    if (is_new)
        post_after_a_reading(device);
    return is_new;
}

void device_post_meta(struct device *device)
{
    const struct meter *meter = device->meter;
    if (holds_back_new_choice(device))
        return;
    meter_note_told_choices(device->meter);
    uint64_t key = bytes_hash_text(device->unit ^ meter->generation ^ (uint64_t)meter->renamings << 32,
                                   meter->identity.firmware) ^
                   device->choices_key;
    for (size_t i = 0; i < meter->model->points.count; i++) {
        const struct point *point = &meter->model->points.items[i];
        if (point->present_if)
            key = bytes_hash(key, &(uint8_t){meter_shows(meter, point)}, 1);
    }
    if (key == device->meta_key)
        return;
    device->meta_key = key;
    struct buffer meta = {0};
    payload_meta(&meta, meter, device->config->name);
    live_cache_post(device->bus->services->cache, device->posts, LIVE_META, &meta);
    buffer_clear(&meta);
    payload_own_labels(&meta, meter);
    live_cache_post(device->bus->services->cache, device->posts, LIVE_LABELS, &meta);
    buffer_free(&meta);
    device_post_settings(device, false);
}

static bool has_settings_to_show(const struct model *model)
{
    for (size_t i = 0; i < model->points.count; i++) {
        if (model->points.items[i].role == ROLE_SETTING)
            return true;
    }
    return false;
}

static bool has_settings_with_namesakes(const struct model *model)
{
    for (size_t i = 0; model->has_namesakes && i < model->points.count; i++) {
        if (model->points.items[i].role == ROLE_SETTING && model->points.items[i].has_namesakes)
            return true;
    }
    return false;
}

void device_post_settings(struct device *device, bool even_unchanged)
{
    if (!device->meta_key || !device->has_settings || device->settings_partial ||
        !has_settings_to_show(device->meter->model) || holds_back_new_choice(device))
        return;
    struct buffer settings = {0};
    meter_find_impossible(device->meter, ROLE_SETTING);
    payload_values(&settings, device->meter, ROLE_SETTING, clock_utc(), NAN);
    const uint64_t key = bytes_hash_text(device->unit, strstr(buffer_string(&settings), "\"values\""));
    if (key != device->settings_key)
        past_note_meter(device->bus->services->store, device->config, device->meter, &(struct error){0});
    if (even_unchanged || key != device->settings_key)
        live_cache_post(device->bus->services->cache, device->posts, LIVE_SETTINGS, &settings);
    device->settings_key = key;
    buffer_free(&settings);
}

static void check_daylight_saving(struct device *device)
{
    const struct zone *zone = device->config->meter.zone;
    int64_t switch_on = 0;
    const bool disagrees = meter_code(device->meter, "daylight_saving", &switch_on) &&
                           (switch_on != 0) != zone_has_daylight_saving(zone, clock_utc());
    if (disagrees && !device->warned_of_daylight_saving)
        log_warning(
            "%s: the meter's daylight-saving switch is %s, but zone %s has %s daylight saving; stamps will "
            "be an hour off for part of the year. Change the switch or the device's timezone",
            device->config->id, switch_on ? "on" : "off", zone_name(zone), switch_on ? "no" : "its");
    device->warned_of_daylight_saving = disagrees;
}

static void become_ready(struct device *device)
{
    if (!device->is_ready && device->stats.availability != AVAILABILITY_ONLINE)
        device->reading_due_us = clock_now_us();
    device->is_ready = true;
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
    if (device->has_settings && !meter->settings_stale) {
        past_confirm_settings(device->bus->services->store, device->config, meter);
        become_ready(device);
    }
    device->upkeep = UPKEEP_SETTINGS;
    device->settings = (struct sweep){.kind = SWEEP_SETTINGS};
    meter->patience_us = clock_now_us() + (device->is_ready ? ARCHIVES_PATIENCE_US : READINGS_PATIENCE_US);
    return STATUS_OK;
}

static enum status read_settings(struct device *device, struct error *error)
{
    const enum status status = meter_sweep_step(device->meter, &device->settings, error);
    if (status == STATUS_OK && device->settings.any_read)
        device_answered(device);
    if (status != STATUS_OK || !device->settings.done)
        return status;
    device->has_settings = true;
    device->settings_partial = device->meter->settings_put_off && !device->is_ready;
    device->meter->patience_us = 0;
    device->upkeep = UPKEEP_CLOCK;
    check_daylight_saving(device);
    device->settings_unposted = !device->is_ready || !device->meta_key;
    /* The reading shows whether a unit has changed since it was read for these settings. */
    if (!device->settings_unposted && has_settings_with_namesakes(device->meter->model))
        post_after_a_reading(device);
    if (!device->settings_unposted) {
        device_post_meta(device);
        device_post_settings(device, false);
    }
    return STATUS_OK;
}

/* Settings that were refused, or that wait to be confirmed for the statements, are asked for again soon, and
 * then at intervals that double. */
static int64_t upkeep_pause_us(struct device *device)
{
    const int64_t usual = seconds_to_us(device->config->settings_interval);
    if (device->settings_partial)
        return 0;
    if (!device->settings.any_refused &&
        !past_has_other_settings(device->bus->services->store, device->config, device->meter)) {
        device->refused_sweeps = 0;
        return usual;
    }
    const int64_t soon = least(UPKEEP_RETRY_US, seconds_to_us(device->config->interval))
                         << device->refused_sweeps;
    if (soon < usual)
        device->refused_sweeps++;
    return least(soon, usual);
}

/* A clock that cannot be read does not keep the readings back. */
static enum status read_clock(struct device *device, struct error *error)
{
    const struct poller_services *services = device->bus->services;
    int64_t wall = 0;
    double drift = NAN;
    const enum status status = meter_clock_drift(device->meter, &wall, &drift, error);
    const bool measured = status == STATUS_OK && !clock_has_stepped(device->stats.clock_offset_us);
    const bool was_refused = status == STATUS_REFUSED || status == STATUS_NO_ADDRESS || status == STATUS_BUSY;
    device->settings.any_refused = device->settings.any_refused || was_refused;
    device->upkeep = UPKEEP_IDENTIFY;
    device->upkeep_due_us = clock_now_us() + upkeep_pause_us(device);
    device_check_host_clock(device);
    set_clock_drift(device, measured ? drift : NAN);
    become_ready(device);
    if (measured)
        services->evidence_arrived(services->context, device, EVIDENCE_CLOCK);
    if (measured && !device->bus->in_job)
        services->clock_measured(services->context, device, wall, drift);
    return STATUS_OK;
}

enum status device_upkeep_step(struct device *device, struct error *error)
{
    static enum status (*const steps[])(struct device *, struct error *) = {identify, read_settings,
                                                                            read_clock};
    const enum status status = steps[device->upkeep](device, error);
    if (status == STATUS_OK)
        return status;
    /* A sweep has its own end to patience. */
    if (device->is_ready
            ? status != STATUS_LINE_DOWN && status != STATUS_WRONG_MODEL
            : status == STATUS_BUSY && (device->settings.is_put_off || device_excuses_busy(device))) {
        /* Whether the meter is offline is for its readings to say. */
        log_debug("%s: %s", device->config->id, error->text);
        device->upkeep_due_us =
            clock_now_us() + least(UPKEEP_RETRY_US, seconds_to_us(device->config->interval));
    } else {
        device_failed(device, error);
    }
    return status;
}

enum status device_get_ready(struct device *device, struct error *error)
{
    enum status status = STATUS_OK;
    while (status == STATUS_OK && !device->is_ready) {
        device->upkeep_due_us = 0;
        status = device_upkeep_step(device, error);
    }
    /* Unlike a probe, a command is worth its retries. */
    if (status == STATUS_OK)
        device->meter->peer.retries = device->config->meter.retries;
    return status;
}

enum status device_connect(struct device *device, struct error *error)
{
    enum status status = device_get_ready(device, error);
    if (status == STATUS_OK)
        status = meter_confirm_serial(device->meter, error);
    if (status == STATUS_WRONG_MODEL && device->is_ready)
        device_failed(device, error);
    return status;
}

/* The meter may have been swapped since it was last asked who it is. Another model must then get no write and
 * no password, and another unit has settings of its own. An automatic write follows that question anyway. */
enum status device_connect_to_write(struct device *device, struct error *error)
{
    if (!device->is_ready || !device->bus->in_job)
        return device_connect(device, error);
    const enum status status = meter_identify(device->meter, error);
    if (status == STATUS_WRONG_MODEL)
        device_failed(device, error);
    if (status != STATUS_OK)
        return status;
    device_check_unit(device);
    return device_get_ready(device, error);
}

enum status device_complete_settings(struct device *device, struct error *error)
{
    struct meter *meter = device->meter;
    if (!meter->settings_put_off)
        return STATUS_OK;
    const int64_t patience = meter->patience_us;
    meter->patience_us = CLOCK_NEVER;
    const enum status status = meter_sweep(meter, SWEEP_SETTINGS, error);
    meter->patience_us = patience;
    meter->settings_put_off = status != STATUS_OK;
    device->settings_partial = device->settings_partial && meter->settings_put_off;
    return status;
}

void device_refresh_soon(struct device *device)
{
    device->upkeep_due_us = least(device->upkeep_due_us, clock_now_us() + AFTER_WRITE_US);
}

void device_settings_written(struct device *device)
{
    device_post_meta(device);
    device_post_settings(device, true);
    device_refresh_soon(device);
}

void device_mode_changed(struct device *device)
{
    device->settings_key = 0;
    device_await_settings(device);
    post_after_a_reading(device);
}

void device_clock_written(struct device *device)
{
    set_clock_drift(device, NAN);
    device_refresh_soon(device);
    device_distrust_archives(device);
}
