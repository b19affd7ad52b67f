#include "census.h"

#include "heat2mqtt/store/queue.h"

#include <stdlib.h>
#include <string.h>

struct census {
    const char **ids; /* sorted */
    size_t count;
    struct live_cache *cache;
};

static int compare_ids(const void *first, const void *second)
{
    return strcmp(*(const char *const *)first, *(const char *const *)second);
}

static struct census take_census(const struct site *site)
{
    size_t total = 0;
    for (size_t bus = 0; bus < site->bus_count; bus++)
        total += site->buses[bus].device_count;
    struct census census = {.ids = memory_zeroed(total + 1, sizeof(const char *))};
    for (size_t bus = 0; bus < site->bus_count; bus++) {
        for (size_t i = 0; i < site->buses[bus].device_count; i++)
            census.ids[census.count++] = site->buses[bus].devices[i].id;
    }
    qsort(census.ids, census.count, sizeof(const char *), compare_ids);
    return census;
}

void census_record(const struct site *site, struct store *store)
{
    const char **names = memory_zeroed(site->destination_count + 1, sizeof(const char *));
    for (size_t i = 0; i < site->destination_count; i++)
        names[i] = site->destinations[i].name;
    queue_set_destinations(store, names, site->destination_count);
    free(names);

    const struct census census = take_census(site);
    queue_note_devices(store, census.ids, census.count);
    free(census.ids);
}

static void remove_if_departed(void *context, const char *device)
{
    const struct census *census = context;
    if (bsearch(&device, census->ids, census->count, sizeof(const char *), compare_ids))
        return;
    live_cache_add(census->cache, device);
    live_cache_remove(census->cache, device);
}

void census_remove_departed(const struct site *site, struct store *store, struct live_cache *cache)
{
    struct census census = take_census(site);
    census.cache = cache;
    queue_each_device(store, remove_if_departed, &census);
    free(census.ids);
}
