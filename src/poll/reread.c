/* The second readings that users have asked for, one after another. */
#include "bus.h"

#include <stdlib.h>

#define RETRY_US (500 * US_PER_MS)
#define MAX_FAILURES 4 /* in a row */
/* A request outlasts a modem that dials in again. */
#define MAX_ABSENCE_US (30 * US_PER_SECOND)

struct reread {
    struct reread *next;
    struct reread_request request;
    struct second_reading *reading;
    uint32_t failures;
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
    device->archives_stepped_us = clock_now_us();
    return STATUS_OK;
}

static void end_first(struct device *device, const struct error *failure)
{
    struct reread *reread = device->rereads;
    const struct reread_counts none = {0};
    device->rereads = reread->next;
    reread->request.done(reread->request.context,
                         reread->reading ? second_reading_counts(reread->reading) : &none, failure);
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
    if (!reread->reading)
        reread->reading = second_reading_new(device->followers[reread->request.archive],
                                             &(struct bookmark){0}, &reread->request.range);
    second_reading_watch(reread->reading, reread->request.watcher);
    const uint32_t left = second_reading_bookmark(reread->reading)->cells_left;
    const enum status status = second_reading_step(reread->reading, error);
    const bool has_moved = second_reading_bookmark(reread->reading)->cells_left != left;
    reread->failures = has_moved ? 0 : reread->failures + (is_archive_fault(status) || status == STATUS_BUSY);
    reread->due_us = status == STATUS_OK ? 0 : clock_now_us() + RETRY_US;
    if (second_reading_is_done(reread->reading) || reread->failures == MAX_FAILURES)
        end_first(device, status == STATUS_OK ? NULL : error);
    return status;
}
