/* Writes on one of the gateway's buses, and publishes what they changed. */
#include "heat2mqtt/command/bus_writer.h"

static enum status connect_device(void *context, struct error *error)
{
    const struct bus_writer *bus = context;
    const enum status status = device_connect_to_write(bus->device, error);
    return status == STATUS_OK && bus->needs_settings ? device_complete_settings(bus->device, error) : status;
}

static enum status newest_stamp(void *context, int64_t *wall, struct error *error)
{
    return device_newest_stamp(((struct bus_writer *)context)->device, wall, error);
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
                           .begin = begin,
                           .context = context};
}

void bus_writer_set(const struct writer *writer, const char *point, const cJSON *value, struct result *result)
{
    struct bus_writer *bus = writer->context;
    bus->needs_settings = true;
    set_point(device_meter(bus->device), writer, point, value, result);
    if (result->wrote || result->settings_changed)
        device_settings_written(bus->device);
}

void bus_writer_sync(const struct writer *writer, struct store *store, const char *by, struct result *result)
{
    struct device *device = ((struct bus_writer *)writer->context)->device;
    const struct device_config *config = device_config(device);
    sync_clock(device_meter(device), writer, result);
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
