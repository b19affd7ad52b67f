/* One entry of a bus's `devices`. */
#include "../loader.h"

#include "heat2mqtt/config/device_rules.h"

#include <math.h>
#include <string.h>

#define MAX_VERIFY_INTERVAL (366.0 * 86400)
#define MIN_INTERVAL 0.001
#define MAX_RETRIES 10
#define READINGS_PER_SETTINGS 30

const char *const *const common_device_keys =
    KEYS("id", "name", "model", "interval", "archive_interval", "settings_interval", "verify_interval",
         "backfill_days", "timezone", "password", "password_file", "serial", "float_order", "limits",
         "auto_sync", "systems", "installed", "alerts", "statement", "baud", "parity", "stop_bits",
         "timeout_ms", "pause_ms", "retries", "framing", "data_bits", "order", "group");

bool load_line_settings(struct loader *loader, const config_setting_t *group, struct meter_options *meter)
{
    struct meter_options read = meter ? *meter : (struct meter_options){0};
    uint32_t stop_bits = read.line.stop_bits, retries = read.retries, pause_ms = read.line.pause_ms;
    uint32_t data_bits = read.line.has_seven_bits ? 7 : 8;
    int parity = -1, framing = (int)read.line.framing;
    if (!load_count(loader, group, "baud", MIN_BAUD, MAX_BAUD, &read.line.baud) ||
        !cfg_choice(group, "parity", device_parities, &parity, loader->error) ||
        !cfg_choice(group, "framing", device_framings, &framing, loader->error) ||
        !load_count(loader, group, "data_bits", 7, 8, &data_bits) ||
        !load_count(loader, group, "stop_bits", 1, 2, &stop_bits) ||
        !load_count(loader, group, "timeout_ms", 1, MAX_TIMEOUT_MS, &read.timeout_ms) ||
        !load_count(loader, group, "pause_ms", 0, MAX_PAUSE_MS, &pause_ms) ||
        !load_count(loader, group, "retries", 0, MAX_RETRIES, &retries))
        return false;
    if (!meter)
        return true;
    *meter = read;
    meter->line.framing = (enum framing)framing;
    meter->line.has_seven_bits = data_bits == 7;
    meter->line.stop_bits = (uint8_t)stop_bits;
    meter->line.pause_ms = (uint16_t)pause_ms;
    meter->retries = (uint8_t)retries;
    if (parity >= 0)
        device_set_parity(meter, (enum parity)parity);
    return true;
}

/* A bus's framing is for the devices that can use it, and its 7 data bits for those that keep to ASCII. */
static bool load_device_line(struct loader *loader, struct bus_entry *entry)
{
    const config_setting_t *group = entry->group;
    struct meter_options *meter = &entry->device->meter;
    if (!meter->model)
        return load_line_settings(loader, group, NULL);
    if (!load_line_settings(loader, entry->bus_group, meter))
        return false;
    const bool is_ascii_bus = meter->line.framing == FRAMING_ASCII;
    if (!driver_of(meter->model)->wire->ascii)
        meter->line.framing = FRAMING_RTU;
    if (!load_line_settings(loader, group, meter))
        return false;
    if (is_ascii_bus && meter->line.framing == FRAMING_RTU && !config_setting_get_member(group, "data_bits"))
        meter->line.has_seven_bits = false;
    return true;
}

static bool load_device_id(struct loader *loader, struct bus_entry *entry)
{
    const config_setting_t *group = entry->group;
    struct device_config *device = entry->device;
    if (!cfg_require(group, "id", "\"house-1\"", loader->error) || !load_id(loader, group, "id", &device->id))
        return false;
    const config_setting_t *place = place_of(group, "id");
    if (strcmp(device->id, "status") == 0 || strcmp(device->id, "diagnostics") == 0)
        return cfg_fail(place, loader->error, "\"%s\" is one of the gateway's own topics; choose another id",
                        device->id);
    const struct claim *earlier = name_set_claim(&loader->device_ids, device->id, place);
    return !earlier || cfg_fail(place, loader->error,
                                "duplicate id \"%s\": the device on %s has it too; give each its own",
                                device->id, source_text(loader, earlier->place));
}

static bool load_names(struct loader *loader, struct bus_entry *entry)
{
    const config_setting_t *group = entry->group;
    struct device_config *device = entry->device;
    device->name = device->id;
    return load_text_or_number(loader, group, "group", &device->group) &&
           cfg_string(group, "name", &device->name, loader->error) &&
           (strlen(device->name) <= MAX_TEXT_LENGTH ||
            cfg_fail(place_of(group, "name"), loader->error, "is longer than the limit of %d bytes",
                     MAX_TEXT_LENGTH));
}

/* A number or a text: some meters have letters in theirs. */
static bool load_serial(struct loader *loader, const config_setting_t *group, struct meter_options *meter)
{
    const config_setting_t *setting = config_setting_get_member(group, "serial");
    if (!setting)
        return true;
    if (!meter_has_serial(meter->model))
        return cfg_fail(
            setting, loader->error,
            "model %s cannot tell a serial number; give it a point named serial_number, or remove "
            "this key",
            meter->model->name);
    return load_text_or_number(loader, group, "serial", &meter->serial);
}

static bool load_meter(struct loader *loader, struct bus_entry *entry)
{
    const config_setting_t *group = entry->group;
    struct meter_options *meter = &entry->device->meter;
    int order = -1;
    if (!load_zone(loader, group, &meter->zone) ||
        !load_secret(loader, group, "password", &meter->password) || !load_serial(loader, group, meter) ||
        !cfg_choice(group, "float_order", device_orders, &order, loader->error))
        return false;
    /* An editor leaves blanks in a file unseen. */
    if (meter->password && config_setting_get_member(group, "password_file"))
        meter->password = arena_trimmed(loader->arena, meter->password);
    if (meter->password && device_check_password(meter->model, meter->password, loader->error) != STATUS_OK)
        return blame(loader, group,
                     config_setting_get_member(group, "password") ? "password" : "password_file");
    meter->has_float_order = order >= 0;
    meter->float_order = order >= 0 ? (enum byte_order)order : ORDER_ABCD;
    return true;
}

static bool load_schedule(struct loader *loader, struct bus_entry *entry)
{
    const config_setting_t *group = entry->group;
    struct device_config *device = entry->device;
    if (!cfg_number(group, "interval", MIN_INTERVAL, MAX_SECONDS, &device->interval, loader->error))
        return false;
    device->settings_interval = fmin(READINGS_PER_SETTINGS * device->interval, (double)SECONDS_PER_HOUR);
    device->backfill_days = loader->backfill_days;
    return cfg_number(group, "archive_interval", MIN_INTERVAL, MAX_SECONDS, &device->archive_interval,
                      loader->error) &&
           cfg_number(group, "settings_interval", MIN_INTERVAL, MAX_SECONDS, &device->settings_interval,
                      loader->error) &&
           cfg_number(group, "verify_interval", 0, MAX_VERIFY_INTERVAL, &device->verify_interval,
                      loader->error) &&
           cfg_number(group, "backfill_days", 0, MAX_BACKFILL_DAYS, &device->backfill_days, loader->error);
}

static bool load_installed(struct loader *loader, struct bus_entry *entry)
{
    const config_setting_t *group = entry->group;
    struct device_config *device = entry->device;
    const config_setting_t *setting = config_setting_get_member(group, "installed");
    const char *text = setting ? config_setting_get_string(setting) : NULL;
    return !setting ||
           (text && time_parse(arena_trimmed(loader->arena, text), device->meter.zone, &device->installed)) ||
           cfg_fail(setting, loader->error,
                    "write the date in quotes, with the time if you know it: \"2026-12-05 12:00\" or "
                    "\"05.12.2026\"");
}

static bool load_auto_sync(struct loader *loader, struct bus_entry *entry)
{
    const config_setting_t *group = config_setting_get_member(entry->group, "auto_sync");
    struct device_config *device = entry->device;
    struct clock_correction *sync = &device->auto_sync;
    if (!group)
        return true;
    sync->enabled = true;
    if (!cfg_check_keys(group, KEYS("enabled", "threshold", "max_step"), loader->error) ||
        !cfg_bool(group, "enabled", &sync->enabled, loader->error) ||
        !cfg_number(group, "threshold", 1, (double)SECONDS_PER_DAY, &sync->threshold, loader->error) ||
        !cfg_number(group, "max_step", 1, (double)SECONDS_PER_DAY, &sync->max_step, loader->error))
        return false;
    if (sync->max_step < sync->threshold)
        return cfg_fail(
            place_of(group, "max_step"), loader->error,
            "max_step (%g s) is below threshold (%g s), so no drift would be corrected; raise max_step",
            sync->max_step, sync->threshold);
    return !sync->enabled || driver_of(device->meter.model)->write_clock ||
           cfg_fail(group, loader->error, "model %s has no clock to set; remove this group",
                    device->meter.model->name);
}

static bool check_keys(struct loader *loader, struct bus_entry *entry)
{
    const char *name = NULL;
    struct error unknown;
    const bool has_name = config_setting_lookup_string(entry->group, "model", &name);
    return check_device_keys(loader, entry->group,
                             has_name ? catalog_find(loader->site->catalog, name, &unknown) : NULL);
}

static bool load_model(struct loader *loader, struct bus_entry *entry)
{
    const config_setting_t *group = entry->group;
    struct error *error = loader->error;
    const char *name = NULL;
    if (!cfg_require(group, "model", "\"tsrv043\"", error) || !load_text(loader, group, "model", &name))
        return false;
    const struct model *model = catalog_find(loader->site->catalog, name, error);
    if (!model)
        return blame(loader, group, "model");
    int order = (int)model->order;
    if (!cfg_choice(group, "order", device_orders, &order, error))
        return false;
    model = catalog_in_order(loader->site->catalog, model, (enum byte_order)order, error);
    if (!model)
        return blame(loader, group, "order");
    *entry->device = device_defaults(model, loader->site->zone);
    entry->device->has_order = config_setting_get_member(group, "order") != NULL;
    return true;
}

static bool load_own_keys(struct loader *loader, struct bus_entry *entry)
{
    return load_driver_keys(loader, entry->group, entry->kind, &entry->device->meter);
}

static bool load_heat(struct loader *loader, struct bus_entry *entry)
{
    return load_device_heat(loader, entry->group, entry->device);
}

static bool load_write_limits(struct loader *loader, struct bus_entry *entry)
{
    return load_limits(loader, entry->group, &entry->device->meter);
}

bool load_device(struct loader *loader, struct bus_entry *entry)
{
    static const struct {
        load_step run;
        bool needs_model;
    } steps[] = {{check_keys, false}, {load_model, false},       {load_device_id, false},
                 {load_names, false}, {load_device_line, false}, {load_own_keys, true},
                 {load_meter, true},  {load_schedule, false},    {load_installed, false},
                 {load_heat, true},   {load_write_limits, true}, {load_auto_sync, true}};
    /* What a sheet's row is checked with when its model is unknown. */
    *entry->device = (struct device_config){.id = "", .meter.zone = loader->site->zone};
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        if ((entry->device->meter.model || !steps[i].needs_model) &&
            !goes_on(loader, run_step(loader, steps[i].run, entry)))
            return false;
    }
    return true;
}
