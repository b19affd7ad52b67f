/* The second readings that users have asked for, one after another. */
#include "bus_state.h"

#include <stdlib.h>

/* A modem may hang up and dial in again during a reread, so a request is given up only after so long without
 * a step. */
#define MAX_ABSENCE_US (30 * US_PER_SECOND)

static const struct patience patience = {4, EXCUSED_IN_GATEWAY, 500 * US_PER_MS, 500 * US_PER_MS};

struct reread {
    struct reread *next;
    struct reread_request request;
    struct second_reading *reading;
    int64_t due_us;
};

enum status device_reread(struct device *device, const struct reread_request *request, struct error *error)
{
    if (device_connect(device, error) != STATUS_OK || device_open_archives(device, error) != STATUS_OK)
        return error->status;
    struct reread **end = &device->rereads;
    for (size_t count = 1; *end; end = &(*end)->next, count++) {
        if (count == REREAD_MAX_WAITING)
            return error_set(error, STATUS_FULL,
                             "%d rereads wait for this meter already; wait for their results",
                             REREAD_MAX_WAITING);
    }
    *end = memory_zeroed(1, sizeof **end);
    (*end)->request = *request;
    (*end)->reading =
        second_reading_new(device->followers[request->archive], &(struct bookmark){0}, &request->range);
    second_reading_watch((*end)->reading, request->watcher);
    device->archives_stepped_us = clock_now_us();
    return STATUS_OK;
}

static void end_first(struct device *device, const struct error *failure)
{
    struct reread *reread = device->rereads;
    device->rereads = reread->next;
    reread->request.done(reread->request.context, second_reading_counts(reread->reading), failure);
    second_reading_free(reread->reading);
    free(reread);
}

void device_end_rereads(struct device *device, enum status status, const char *reason)
{
    struct error error;
    error_set(&error, status, "%s", reason);
    while (device->rereads)
        end_first(device, &error);
}

int64_t device_reread_due(const struct device *device)
{
    return device->rereads ? device->rereads->due_us : CLOCK_NEVER;
}

int64_t device_reread_deadline(const struct device *device)
{
    return device->rereads ? device->archives_stepped_us + MAX_ABSENCE_US : CLOCK_NEVER;
}

enum status device_reread_step(struct device *device, struct error *error)
{
    struct reread *reread = device->rereads;
    int64_t pause_us = 0;
    const enum reading_state state = second_reading_advance(reread->reading, &patience, &pause_us, error);
    reread->due_us = pause_us > 0 ? clock_now_us() + pause_us : 0;
    if (state != READING_GOES_ON)
        end_first(device, state == READING_DONE ? NULL : error);
    return error->status;
}
