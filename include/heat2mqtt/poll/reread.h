/* A second reading on request, which runs between the readings and commands of its bus. */
#pragma once

#include "heat2mqtt/archive/second_reading.h"

#define REREAD_MAX_WAITING 16 /* for one device */

struct device;

struct reread_request {
    size_t archive;
    struct reread_range range;
    /* Called once, on the bus's thread or on the one that stops the bus. `failure` is NULL when the whole
     * archive was read; `counts` tell what was done in either case. */
    void (*done)(void *context, const struct reread_counts *counts, const struct error *failure);
    void *context;
    struct reread_watcher watcher; /* called on the bus's thread */
};

/* For jobs. Queues a copy of the request; after STATUS_OK, `done` is called once the job has ended. */
enum status device_reread(struct device *device, const struct reread_request *request, struct error *error);
