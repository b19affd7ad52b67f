#include "roster.h"

#include "heat2mqtt/util/memory.h"

#include <stdlib.h>

static void replace(struct snapshot **held, struct snapshot *snapshot)
{
    snapshot_release(*held);
    *held = snapshot;
}

static void clear(struct roster_device *device)
{
    for (size_t topic = 0; topic < LIVE_TOPICS; topic++)
        snapshot_release(device->newest[topic]);
    *device = (struct roster_device){.id = device->id};
}

void roster_apply(struct roster *roster, const struct live_change *change)
{
    if (change->kind == CHANGE_DIAGNOSTICS) {
        replace(&roster->diagnostics, change->payload);
        return;
    }
    if (change->slot == roster->capacity) {
        roster->capacity = roster->capacity * 2 + 8;
        roster->devices = memory_resize(roster->devices, roster->capacity, sizeof *roster->devices);
    }
    if (change->slot == roster->count)
        roster->devices[roster->count++] = (struct roster_device){.id = change->device};
    struct roster_device *device = &roster->devices[change->slot];
    switch (change->kind) {
    case CHANGE_ADDED:
        device->present = true;
        break;
    case CHANGE_POSTED:
        replace(&device->newest[change->topic], change->payload);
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

void roster_free(struct roster *roster)
{
    for (size_t i = 0; i < roster->count; i++)
        clear(&roster->devices[i]);
    snapshot_release(roster->diagnostics);
    free(roster->devices);
}
