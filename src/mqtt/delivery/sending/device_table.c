/* Applies the live cache's changes to the publisher's copy. */
#include "device_table.h"

#include "../../formats/selection.h"

#include "heat2mqtt/util/memory.h"

#include <stdlib.h>

static void replace(struct shared_payload **held, struct shared_payload *shared)
{
    shared_payload_release(*held);
    *held = shared;
}

static void clear(struct known_device *device)
{
    for (size_t topic = 0; topic < LIVE_TOPICS; topic++)
        shared_payload_release(device->newest[topic]);
    buffer_free(&device->main_names);
    *device = (struct known_device){.id = device->id};
}

void device_table_apply(struct device_table *table, const struct live_change *change)
{
    if (change->kind == CHANGE_DIAGNOSTICS) {
        replace(&table->diagnostics, change->payload);
        return;
    }
    if (change->slot == table->capacity) {
        table->capacity = table->capacity * 2 + 8;
        table->devices = memory_resize(table->devices, table->capacity, sizeof *table->devices);
    }
    if (change->slot == table->count)
        table->devices[table->count++] = (struct known_device){.id = change->device};
    struct known_device *device = &table->devices[change->slot];
    switch (change->kind) {
    case CHANGE_ADDED:
        device->present = true;
        break;
    case CHANGE_POSTED:
        replace(&device->newest[change->topic], change->payload);
        if (change->topic == LIVE_META)
            buffer_free(&device->main_names);
        device->state_current |= change->topic == LIVE_STATE;
        break;
    case CHANGE_ONLINE:
        device->availability = "online";
        break;
    case CHANGE_OFFLINE:
        device->availability = "offline";
        device->state_current = false;
        break;
    default:
        clear(device);
    }
}

void device_table_free(struct device_table *table)
{
    for (size_t i = 0; i < table->count; i++)
        clear(&table->devices[i]);
    shared_payload_release(table->diagnostics);
    free(table->devices);
}

bool device_table_find(const struct device_table *table, const char *id, size_t *slot)
{
    return live_cache_find(table->cache, id, slot) && *slot < table->count;
}

const char *device_table_main_names(const struct device_table *table, const char *id)
{
    size_t slot = 0;
    if (!device_table_find(table, id, &slot))
        return NULL;
    struct known_device *device = &table->devices[slot];
    if (!device->main_names.data && device->newest[LIVE_META]) {
        struct shared_payload *meta = shared_payload_open(device->newest[LIVE_META]);
        selection_list_main(meta->text, &device->main_names);
        shared_payload_release(meta);
    }
    return device->main_names.data;
}
