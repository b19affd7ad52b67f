/* Loads a device's meters from the store, and joins them with the configuration. */
#include "heat2mqtt/report/past.h"

#include "description.h"

#include <stdlib.h>
#include <string.h>

#define UNHEARD_METER (-1)
/* `installed` may be written for the next meter while the old one still answers. One that recorded for longer
 * than this after that time has had the key for itself. */
#define OWN_KEY_SECONDS (7 * SECONDS_PER_DAY)

/* Where the store has no note of it, as after an earlier release, the configuration has to do. */
static void understand_as_noted(struct device_past *past, struct past_meter *meter)
{
    if (meter->held.model.count == 0)
        return;
    const struct codec model = codec_loading(&meter->held.model, &past->arena);
    const struct codec setup = codec_loading(&meter->held.setup, &past->arena);
    meter->device.meter.model = describe_model(&model, NULL);
    describe_setup(&setup, &meter->device);
}

static struct past_meter *add_meter(struct device_past *past, int64_t id, const struct device_config *device)
{
    for (size_t i = 0; i < past->meter_count; i++) {
        if (past->meters[i].id == id)
            return &past->meters[i];
    }
    struct past_meter *meter = &past->meters[past->meter_count++];
    *meter = (struct past_meter){.id = id, .device = *device};
    held_records_meter(past->records, id, &meter->held);
    const char *firmware = value_text(values_find(&meter->held.facts, "firmware"));
    meter->serial = meter->held.serial;
    meter->firmware = firmware ? firmware : "";
    meter->settings = values_find(&meter->held.facts, "settings");
    return meter;
}

static bool setup_has_changed(const struct past_meter *meter, const struct held_stay *stay)
{
    struct values setup = {0};
    struct device_config device = meter->device;
    const struct codec codec = codec_saving(&setup);
    describe_setup(&codec, &device);
    const bool has_changed =
        meter->held.setup.count > 0 && (device.installed != stay->installed ||
                                        values_hash(&setup, false) != values_hash(&meter->held.setup, false));
    values_free(&setup);
    return has_changed;
}

/* The configuration speaks of the meter that was heard last, unless it names another model. Then a meter that
 * has not been heard yet is the present one. */
static void join_configuration(struct device_past *past, const struct device_config *device)
{
    struct past_stay *last = past->stay_count > 0 ? &past->stays[past->stay_count - 1] : NULL;
    const char *model = last ? last->meter->held.model_name : NULL;
    if (model && (!*model || strcmp(model, device->meter.model->name) == 0)) {
        past->is_unconfirmed = setup_has_changed(last->meter, &last->times);
        last->times.installed = device->installed;
        return;
    }
    if (last)
        last->times.until_utc = INT64_MAX;
    past->is_unconfirmed = last != NULL;
    past->stays[past->stay_count++] =
        (struct past_stay){.meter = add_meter(past, UNHEARD_METER, device),
                           .times = {UNHEARD_METER, device->installed, TIME_UNKNOWN, TIME_UNKNOWN}};
}

static bool has_served_under_key(const struct held_stay *stay)
{
    return stay->installed != TIME_UNKNOWN && stay->until_utc > stay->installed + OWN_KEY_SECONDS;
}

/* Leaves each `installed` to the one meter that it was written for. A key that stays in the file through a
 * replacement would otherwise hand the months of the meter before to its successor. */
static void settle_keys(struct device_past *past)
{
    for (size_t i = 0; i + 1 < past->stay_count; i++) {
        struct held_stay *stay = &past->stays[i].times;
        if (!has_served_under_key(stay)) {
            stay->installed = TIME_UNKNOWN;
            continue;
        }
        for (size_t later = i + 1;
             later < past->stay_count && past->stays[later].times.installed == stay->installed; later++)
            past->stays[later].times.installed = TIME_UNKNOWN;
    }
}

static struct device_config departed_device(struct device_past *past, const char *id)
{
    struct device_config device = {.id = id, .name = id, .heat = heat_config_defaults()};
    held_records_head(past->records, id, &past->head);
    const struct codec codec = codec_loading(&past->head, &past->arena);
    describe_head(&codec, &device);
    return device;
}

enum status past_load(struct held_records *records, const char *id, const struct device_config *device,
                      struct device_past *past, struct error *error)
{
    struct held_stay *stays = NULL;
    const size_t count = held_records_stays(records, id, &stays);
    *past = (struct device_past){.records = records,
                                 .stays = memory_zeroed(count + 1, sizeof *past->stays),
                                 .meters = memory_zeroed(count + 1, sizeof *past->meters)};
    const struct device_config common = device ? *device : departed_device(past, id);
    for (size_t i = 0; i < count; i++)
        past->stays[past->stay_count++] =
            (struct past_stay){add_meter(past, stays[i].meter, &common), stays[i]};
    free(stays);
    if (device)
        join_configuration(past, device);
    size_t kept = 0;
    for (struct past_meter *meter = past->meters; meter < past->meters + past->meter_count; meter++) {
        if (!device || meter != past_present(past))
            understand_as_noted(past, meter);
    }
    /* Without a configuration, a meter of which nothing was noted cannot be read. */
    for (size_t i = 0; i < past->stay_count; i++) {
        if (past->stays[i].meter->device.meter.model)
            past->stays[kept++] = past->stays[i];
    }
    past->stay_count = kept;
    settle_keys(past);
    if (held_records_check(records, error) != STATUS_OK)
        return error->status;
    if (kept > 0)
        return STATUS_OK;
    return error_set(error, STATUS_INVALID,
                     count > 0
                         ? "\"%s\" counts no heat, or left the configuration before this release noted how "
                           "to read it; put it back for its statements"
                         : "the configuration has no device \"%s\", and nor has the store; `heat2mqtt check` "
                           "lists them",
                     id);
}

void past_free(struct device_past *past)
{
    for (size_t i = 0; i < past->meter_count; i++)
        held_meter_free(&past->meters[i].held);
    free(past->meters);
    free(past->stays);
    values_free(&past->head);
    arena_free(&past->arena);
    *past = (struct device_past){0};
}

const struct past_meter *past_present(const struct device_past *past)
{
    return past->stays[past->stay_count - 1].meter;
}
