/* What is published of a device, and when: `meta`, `settings` and `state`. */
#include "bus_state.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/report/past.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/turnstile.h"

#include <math.h>
#include <string.h>

void device_post_after_a_reading(struct device *device)
{
    struct device_task *reading = task_of(device, TASK_READING);
    if (device->settings == SETTINGS_POSTED)
        device->settings = SETTINGS_UNPOSTED;
    reading->due_us = earlier(reading->due_us, clock_now_us());
}

/* A new unit goes out with a reading in that unit, so that `meta` never describes a `state` in the old one.
 */
static bool holds_back_new_choice(struct device *device)
{
    const bool is_new = meter_choices_key(device->meter) != device->choices_key;
    if (is_new)
        device_post_after_a_reading(device);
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

void device_post_settings(struct device *device, bool even_unchanged)
{
    if (!device->meta_key || device->settings < SETTINGS_UNPOSTED ||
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

static void *describe(void *context)
{
    struct device *device = context;
    device->choices_key = meter_choices_key(device->meter);
    device_post_meta(device);
    if (device->settings == SETTINGS_UNPOSTED) {
        device_post_settings(device, false);
        device->settings = SETTINGS_POSTED;
    }
    return NULL;
}

/* A first `meta` takes 100 KB while it waits for the store. */
void device_post_description(struct device *device)
{
    static struct turnstile describers = {TURNSTILE_FOR(8)};
    if (device->meta_key)
        describe(device);
    else
        turnstile_run_aside(&describers, describe, device);
}

/* The text takes 10 KB while it waits to be packed. */
void device_post_state(struct device *device, int64_t utc)
{
    static struct turnstile writers = {TURNSTILE_FOR(32)};
    struct buffer state = {0};
    turnstile_enter(&writers);
    struct packed_values *main_values = payload_state(&state, device->meter, utc, device->stats.clock_drift);
    live_cache_post(device->bus->services->cache, device->posts, LIVE_STATE, &state);
    buffer_free(&state);
    live_cache_set_main_values(device->bus->services->cache, device->posts, main_values);
    turnstile_leave(&writers);
}
