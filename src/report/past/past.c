/* Loads a device's meters from the store, and joins them with the configuration. */
#include "heat2mqtt/report/past.h"

#include "../sample.h"
#include "description.h"

#include <stdlib.h>
#include <string.h>

#define UNHEARD_METER (-1)
/* A meter that recorded for longer than this after its `installed` has had the key for itself. */
#define OWN_KEY_SECONDS (7 * SECONDS_PER_DAY)

/* Where the store has no note of it, as after an earlier release, the configuration has to do. */
static void understand_as_noted(struct device_past *past, struct past_meter *meter)
{
    held_records_model(past->records, &meter->held);
    meter->is_lost |= meter->held.lacks_description;
    if (meter->held.model.count == 0 || meter->held.lacks_description)
        return;
    const struct codec model = codec_loading(&meter->held.model, &past->arena);
    const struct codec setup = codec_loading(&meter->held.setup, &past->arena);
    meter->device.meter.model = describe_model(&model, meter->device.meter.model);
    describe_setup(&setup, &meter->device);
}

/* See held_records_meter for `stay`. */
static struct past_meter *add_meter(struct device_past *past, int64_t id, int64_t stay,
                                    const struct device_config *device)
{
    struct past_meter *meter = &past->meters[past->meter_count++];
    *meter = (struct past_meter){.id = id, .device = *device};
    held_records_meter(past->records, id, stay, &meter->held);
    const char *firmware = value_text(values_find(&meter->held.facts, "firmware"));
    meter->is_lost = meter->held.lacks_facts;
    meter->serial = meter->held.serial;
    meter->firmware = firmware ? firmware : "";
    meter->settings = values_find(&meter->held.facts, "settings");
    return meter;
}

static struct past_meter *find_or_add_meter(struct device_past *past, int64_t id,
                                            const struct device_config *device)
{
    for (size_t i = 0; i < past->meter_count; i++) {
        if (past->meters[i].id == id)
            return &past->meters[i];
    }
    return add_meter(past, id, 0, device);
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

/* A new `installed` that would leave the meter no record is meant for its successor. */
static bool has_key_of_successor(const struct device_past *past, const struct past_stay *stay,
                                 int64_t installed)
{
    const struct model *model = stay->meter->device.meter.model;
    if (installed == TIME_UNKNOWN || installed == stay->times.installed || !model_counts_heat(model))
        return false;
    const char *archive = heat_archive(model, model->heat->daily) ? model->heat->daily : model->heat->hourly;
    struct bounds bounds;
    return !probe_first_ending(past->records, stay->meter, archive, installed + STAMP_TOLERANCE, INT64_MAX,
                               &bounds);
}

/* The configuration speaks of the meter that was heard last, unless it names another model or a later
 * `installed`. Then a meter that has not been heard yet is the present one. */
static void join_configuration(struct device_past *past, const struct device_config *device)
{
    if (past->stay_count > 0) {
        struct past_stay *last = &past->stays[past->stay_count - 1];
        const char *model = last->meter->held.model_name;
        if ((!*model || strcmp(model, device->meter.model->name) == 0) &&
            !has_key_of_successor(past, last, device->installed)) {
            past->is_unconfirmed = setup_has_changed(last->meter, &last->times);
            last->times.installed = device->installed;
            return;
        }
        last->times.until_utc = INT64_MAX; /* it is not known yet, and nothing has come after it */
        past->is_unconfirmed = true;
    }
    past->stays[past->stay_count++] = (struct past_stay){
        .meter = add_meter(past, UNHEARD_METER, 0, device),
        .times = {0, UNHEARD_METER, device->installed, TIME_UNKNOWN, TIME_UNKNOWN, TIME_UNKNOWN}};
}

/* `installed` may be written for the next meter while the old one still answers, and even be corrected later.
 * So in doubt it is this meter's own only if it lies nearer to the stay's beginning than to its end. */
static bool owns_key(const struct device_past *past, size_t index)
{
    const struct held_stay *stay = &past->stays[index].times;
    if (stay->installed == TIME_UNKNOWN || stay->until_utc == TIME_UNKNOWN)
        return false;
    if (stay->until_utc > stay->installed + OWN_KEY_SECONDS)
        return true;
    if (past->stays[index + 1].times.installed == stay->installed)
        return false;
    /* Where the host's clock was wrong, the beginning is unknown. A first meter seldom needs the key. */
    if (stay->heard_utc < EARLIEST_PLAUSIBLE_UTC || stay->heard_utc - SECONDS_PER_DAY > stay->until_utc)
        return index > 0;
    return stay->installed < stay->heard_utc / 2 + stay->until_utc / 2;
}

/* Leaves each `installed` to the one meter that it was written for. A key that stays in the file through a
 * replacement would otherwise hand the months of the meter before to its successor. */
static void settle_keys(struct device_past *past)
{
    for (size_t i = 0; i + 1 < past->stay_count; i++) {
        struct held_stay *stay = &past->stays[i].times;
        if (!owns_key(past, i)) {
            stay->installed = TIME_UNKNOWN;
            continue;
        }
        for (size_t later = i + 1;
             later < past->stay_count && past->stays[later].times.installed == stay->installed; later++)
            past->stays[later].times.installed = TIME_UNKNOWN;
    }
}

/* A meter that is put back, say after verification, may be wired in another way. Where `installed` says that
 * it came anew, its earlier stays keep the systems that they had. */
static void part_returned_meters(struct device_past *past, const struct device_config *device)
{
    for (size_t i = 0; i < past->stay_count; i++) {
        struct past_stay *stay = &past->stays[i];
        bool has_returned = false;
        for (const struct past_stay *later = stay + 1; later < past->stays + past->stay_count; later++)
            has_returned |= later->meter == stay->meter && later->times.installed >= stay->times.until_utc &&
                            later->times.installed != TIME_UNKNOWN;
        if (has_returned)
            stay->meter = add_meter(past, stay->times.meter, stay->times.id, device);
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
            (struct past_stay){find_or_add_meter(past, stays[i].meter, &common), stays[i]};
    free(stays);
    if (device)
        join_configuration(past, device);
    settle_keys(past);
    part_returned_meters(past, &common);
    size_t kept = 0;
    for (struct past_meter *meter = past->meters; meter < past->meters + past->meter_count; meter++) {
        if (!device || meter != past_present(past))
            understand_as_noted(past, meter);
    }
    /* Without a configuration, a meter of which nothing was noted cannot be read. */
    for (size_t i = 0; i < past->stay_count; i++) {
        if (past->stays[i].meter->device.meter.model)
            past->stays[kept++] = past->stays[i];
        else if (past->stays[i].meter->is_lost)
            past_fail_as_lost(past, past->stays[i].meter);
    }
    past->stay_count = kept;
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

void past_fail_as_lost(const struct device_past *past, const struct past_meter *meter)
{
    struct error error;
    error_set(&error, STATUS_FAILED,
              "the store's description of a meter of %s is damaged; the gateway mends it if that meter "
              "still answers, or else restore a backup",
              meter->device.id);
    held_records_fail(past->records, &error);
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
