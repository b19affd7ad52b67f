/* Writes on one of the gateway's buses, and publishes what they changed. */
#include "heat2mqtt/command/bus_writer.h"

#include "heat2mqtt/util/bytes.h"

static enum status check_unit(const struct bus_writer *bus, enum status status, struct error *error)
{
    return binding_check(bus->binding, device_meter(bus->device), status, error);
}

static enum status connect_device(void *context, struct error *error)
{
    const struct bus_writer *bus = context;
    const enum status status = check_unit(bus, device_connect_to_write(bus->device, error), error);
    return status == STATUS_OK && bus->needs_settings ? device_complete_settings(bus->device, error) : status;
}

static enum status newest_stamp(void *context, int64_t *wall, struct error *error)
{
    return device_newest_stamp(((struct bus_writer *)context)->device, wall, error);
}

static enum status await_room(void *context, struct error *error)
{
    const struct bus_writer *bus = context;
    return check_unit(bus, device_await_room(bus->device, error), error);
}

static bool begin(void *context)
{
    return device_begin_write(((struct bus_writer *)context)->device);
}

struct writer bus_writer_open(struct bus_writer *context, const struct site *site)
{
    return (struct writer){.trust_clock = site->trust_clock,
                           .connect = connect_device,
                           .newest_stamp = newest_stamp,
                           .await_room = await_room,
                           .begin = begin,
                           .context = context};
}

/* A new call may have cancelled any of the exchanges before the write, which looks like a stop. */
static void explain_cancellation(const struct bus_writer *bus, struct result *result)
{
    struct error error;
    if (result->outcome != OUTCOME_UNREACHABLE || result->wrote)
        return;
    const enum status cause = device_call_obstacle(bus->device, &error);
    if (cause == STATUS_OK)
        return;
    check_unit(bus, cause, &error);
    result_from_error(result, &error);
}

/* Differs when a mode brings or takes a setting. */
static uint64_t key_of_shown_settings(const struct meter *meter)
{
    const struct point_list *points = &meter->model->points;
    uint64_t key = BYTES_HASH_START;
    for (const struct point *point = points->items; point < points->items + points->count; point++) {
        if (point->role == ROLE_SETTING && point->present_if)
            key = bytes_hash(key, &(uint8_t){meter_shows(meter, point)}, 1);
    }
    return key;
}

void bus_writer_set(const struct writer *writer, const char *point, const cJSON *value, struct result *result)
{
    struct bus_writer *bus = writer->context;
    struct meter *meter = device_meter(bus->device);
    const uint64_t shown = key_of_shown_settings(meter);
    bus->needs_settings = true;
    set_point(meter, writer, point, value, result);
    explain_cancellation(bus, result);
    if (key_of_shown_settings(meter) != shown)
        device_mode_changed(bus->device);
    else if (result->wrote || result->settings_changed)
        device_settings_written(bus->device);
}

void bus_writer_sync(const struct writer *writer, struct store *store, const char *by, struct result *result)
{
    struct device *device = ((struct bus_writer *)writer->context)->device;
    const struct device_config *config = device_config(device);
    sync_clock(device_meter(device), writer, result);
    explain_cancellation(writer->context, result);
    if (!result->wrote)
        return;
    device_clock_written(device);
    if (result->outcome != OUTCOME_OK)
        return;
    struct buffer event = {0};
    sync_event(&event, config->meter.zone, result, by);
    store_event(store, config->id, event.data);
    buffer_free(&event);
}
