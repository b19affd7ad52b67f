/* Carries what is known of a meter across a reload, as long as the device still means that meter. */
#include "handover.h"

#include "heat2mqtt/line/modem.h"

#include <stdlib.h>
#include <string.h>

static size_t devices_before(const struct site *site, const struct bus_config *end)
{
    size_t count = 0;
    for (const struct bus_config *bus = site->buses; bus < end; bus++)
        count += bus->device_count;
    return count;
}

static struct totals *totals_of(struct handover *handover, const struct bus_config *bus,
                                const struct device_config *device)
{
    const struct site *site = handover->successor;
    if (!handover->totals)
        handover->totals =
            memory_zeroed(devices_before(site, site->buses + site->bus_count), sizeof *handover->totals);
    return &handover->totals[devices_before(site, bus) + (size_t)(device - bus->devices)];
}

static bool same_line(const struct bus_config *first, const struct bus_config *second)
{
    const struct modem_config *one = first->options.modem, *other = second->options.modem;
    return strcmp(first->port, second->port) == 0 &&
           (!one || !other || memcmp(&one->id, &other->id, sizeof one->id) == 0);
}

static bool same_meter(const struct device *device, const struct bus_config *bus,
                       const struct meter_options *next)
{
    const struct meter_options *last = &device->config->meter;
    return same_line(device->bus->config, bus) && address_equal(last->address, next->address) &&
           strcmp(last->model->name, next->model->name) == 0;
}

void handover_leave(struct handover *handover, struct device *device)
{
    if (!handover->successor)
        return;
    struct live_cache *cache = device->bus->services->cache;
    const struct bus_config *bus = NULL;
    const struct device_config *next = site_device(handover->successor, device->config->id, &bus);
    if (!next) {
        live_cache_remove(cache, device->config->id);
    } else if (same_meter(device, bus, &next->meter)) {
        *totals_of(handover, bus, next) = device->totals;
        device->totals = (struct totals){0};
    } else {
        live_cache_set_online(cache, device->posts, false);
        live_cache_set_main_values(cache, device->posts, NULL);
    }
}

void handover_take(struct handover *handover, struct device *device)
{
    if (!handover->totals)
        return;
    struct totals *totals = totals_of(handover, device->bus->config, device->config);
    device->totals = *totals;
    *totals = (struct totals){0};
}

void handover_free(struct handover *handover)
{
    const struct site *site = handover->successor;
    const size_t count = handover->totals ? devices_before(site, site->buses + site->bus_count) : 0;
    for (size_t i = 0; i < count; i++)
        totals_free(&handover->totals[i]);
    free(handover->totals);
}
