/* Keeps the store's list of destinations and devices in step with the configuration. */
#include "known_devices.h"

#include "heat2mqtt/store/queue.h"

#include <stdlib.h>
#include <string.h>

struct device_ids {
    const char **ids; /* sorted */
    size_t count;
    struct live_cache *cache;
};

static int compare_ids(const void *first, const void *second)
{
    return strcmp(*(const char *const *)first, *(const char *const *)second);
}

static struct device_ids list_ids(const struct site *site)
{
    size_t total = 0;
    for (size_t bus = 0; bus < site->bus_count; bus++)
        total += site->buses[bus].device_count;
    struct device_ids configured = {.ids = memory_zeroed(total + 1, sizeof(const char *))};
    for (size_t bus = 0; bus < site->bus_count; bus++) {
        for (size_t i = 0; i < site->buses[bus].device_count; i++)
            configured.ids[configured.count++] = site->buses[bus].devices[i].id;
    }
    qsort(configured.ids, configured.count, sizeof(const char *), compare_ids);
    return configured;
}

void known_devices_note(const struct site *site, struct store *store)
{
    const char **names = memory_zeroed(site->destination_count + 1, sizeof(const char *));
    for (size_t i = 0; i < site->destination_count; i++)
        names[i] = site->destinations[i].name;
    queue_set_destinations(store, names, site->destination_count);
    free(names);

    const struct device_ids configured = list_ids(site);
    queue_note_devices(store, configured.ids, configured.count);
    free(configured.ids);
}

static void remove_if_departed(void *context, const char *device)
{
    const struct device_ids *configured = context;
    if (bsearch(&device, configured->ids, configured->count, sizeof(const char *), compare_ids))
        return;
    live_cache_add(configured->cache, device);
    live_cache_remove(configured->cache, device);
}

void known_devices_remove_departed(const struct site *site, struct store *store, struct live_cache *cache)
{
    struct device_ids configured = list_ids(site);
    configured.cache = cache;
    queue_each_device(store, remove_if_departed, &configured);
    free(configured.ids);
}
