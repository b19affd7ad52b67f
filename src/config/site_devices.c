/* Finds a site's devices by id, by group and by user. */
#include "loader.h"

#include "heat2mqtt/util/text.h"

#include <stdlib.h>
#include <string.h>

#define MAX_NAMED_GROUPS 8

static int compare_places(const void *first, const void *second)
{
    return strcmp(((const struct device_place *)first)->device->id,
                  ((const struct device_place *)second)->device->id);
}

void index_devices(struct site *site)
{
    size_t count = 0;
    for (size_t b = 0; b < site->bus_count; b++)
        count += site->buses[b].device_count;
    site->places = arena_zeroed(&site->arena, count + 1, sizeof *site->places);
    site->places_by_id = arena_zeroed(&site->arena, count + 1, sizeof *site->places);
    for (const struct bus_config *bus = site->buses; bus < site->buses + site->bus_count; bus++) {
        for (size_t i = 0; i < bus->device_count; i++)
            site->places[site->device_count++] = (struct device_place){&bus->devices[i], bus};
    }
    memcpy(site->places_by_id, site->places, count * sizeof *site->places);
    qsort(site->places_by_id, count, sizeof *site->places, compare_places);
}

static int compare_id_with_place(const void *id, const void *place)
{
    return strcmp(id, ((const struct device_place *)place)->device->id);
}

const struct device_config *site_device(const struct site *site, const char *id,
                                        const struct bus_config **bus)
{
    const struct device_place *place =
        site->device_count == 0
            ? NULL
            : bsearch(id, site->places_by_id, site->device_count, sizeof *place, compare_id_with_place);
    if (place && bus)
        *bus = place->bus;
    return place ? place->device : NULL;
}

const struct user_config *site_user(const struct site *site, const char *name)
{
    for (size_t i = 0; name && i < site->user_count; i++) {
        if (strcmp(site->users[i].name, name) == 0)
            return &site->users[i];
    }
    return NULL;
}

bool user_may_reach(const struct user_config *user, const char *device_id)
{
    if (!user || !user->devices)
        return true;
    for (size_t i = 0; i < user->device_count; i++) {
        if (strcmp(user->devices[i], device_id) == 0)
            return true;
    }
    return false;
}

bool device_in_group(const struct device_config *device, const char *group)
{
    return !group || (device->group && text_equal_folded(device->group, group));
}

enum status site_check_group(const struct site *site, const char *group, struct error *error)
{
    const char *named[MAX_NAMED_GROUPS];
    size_t count = 0;
    bool has_more = false;
    if (!group)
        return STATUS_OK;
    for (size_t i = 0; i < site->device_count; i++) {
        const struct device_config *device = site->places[i].device;
        if (device_in_group(device, group))
            return STATUS_OK;
        size_t known = 0;
        while (known < count && !device_in_group(device, named[known]))
            known++;
        if (device->group && known == MAX_NAMED_GROUPS)
            has_more = true;
        else if (device->group && known == count)
            named[count++] = device->group;
    }
    struct buffer list = {0};
    for (size_t i = 0; i < count; i++)
        buffer_format(&list, "%s\"%s\"", i > 0 ? ", " : "", named[i]);
    if (count == 0)
        error_set(error, STATUS_INVALID, "no device has a group; give the devices the key `group`");
    else
        error_set(error, STATUS_INVALID, "no device is in the group \"%s\"; choose among %s%s", group,
                  buffer_string(&list), has_more ? " and others" : "");
    buffer_free(&list);
    return STATUS_INVALID;
}
