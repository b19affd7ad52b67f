/* A device's life on its bus: which unit it is, and what jobs may do with it. */
#include "bus_state.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/util/json.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

void device_event(struct device *device, const char *type, const char *message)
{
    struct buffer event = {0};
    payload_event_open(&event, device->config->meter.zone, type, message);
    json_close(&event);
    store_event(device->bus->services->store, device->config->id, buffer_string(&event));
    buffer_free(&event);
}

void device_show_evidence(struct device *device, enum evidence evidence)
{
    const struct poller_services *services = device->bus->services;
    services->evidence_arrived(services->context, device, evidence);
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
    pthread_mutex_lock(&device->bus->lock);
    const bool has_job = bus_is_wanted(device->bus);
    pthread_mutex_unlock(&device->bus->lock);
    return has_job;
}

void device_init(struct device *device, struct bus *bus, const struct device_config *config)
{
    *device = (struct device){.bus = bus,
                              .config = config,
                              .meter = meter_new(&config->meter, bus->line),
                              .agenda = &bus->schedule.agendas[device - bus->devices],
                              .unanswered_us = clock_now_us(), /* it may not be there at all */
                              .posts = live_cache_add(bus->services->cache, config->id),
                              .stats = {.clock_drift = NAN, .clock_offset_us = clock_offset_us()}};
    device->stats.archives =
        memory_zeroed(config->meter.model->archive_count, sizeof *device->stats.archives);
    device->meter->hooks = (struct meter_hooks){on_meter_event, line_wanted, device};
    device->meter->patience_us = 0;
    *device->agenda = (struct agenda){.readiness = READINESS_STARTING,
                                      .interval_us = seconds_to_us(config->interval),
                                      .timeout_us = config->meter.timeout_ms * US_PER_MS,
                                      .switches_slowly = device->meter->peer.quiet_after_foreign_ms > 0,
                                      .tasks = {[TASK_PROBE].due_us = CLOCK_NEVER}};
    device_plan_archives(device);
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

const struct bus_config *device_bus_config(const struct device *device)
{
    return device->bus->config;
}

struct meter *device_meter(struct device *device)
{
    return device->meter;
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

void device_check_unit(struct device *device)
{
    const struct meter *meter = device->meter;
    if (!meter->is_identified) {
        if (is_readable(device))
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
    device_set_clock_drift(device, NAN);
}

enum status device_connect(struct device *device, struct error *error)
{
    enum status status = device_get_ready(device, error);
    if (status == STATUS_OK)
        status = meter_confirm_serial(device->meter, error);
    if (status == STATUS_WRONG_MODEL && is_readable(device))
        device_failed(device, error);
    return status;
}

/* The meter may have been swapped since it was last asked who it is. Another model must then get no write and
 * no password, and another unit has settings of its own. An automatic write follows that question anyway. */
enum status device_identify_to_write(struct device *device, struct error *error)
{
    if (!is_readable(device) || !device->bus->in_job)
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
    if (status == STATUS_OK && device->settings == SETTINGS_PARTIAL)
        device->settings = SETTINGS_UNPOSTED;
    return status;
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
}

void device_clock_written(struct device *device)
{
    device_set_clock_drift(device, NAN);
    device_refresh_soon(device);
    device_distrust_archives(device);
}
