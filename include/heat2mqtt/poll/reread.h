/* A second reading on request, which runs between the readings of its bus. */
#pragma once

#include "heat2mqtt/archive/second_reading.h"

struct device;

struct reread_request {
    uint64_t ticket; /* tells this request from any other */
    size_t archive;
    struct reread_range range;
};

/* For jobs. Begins the request, or looks how far it is: call it again shortly until it returns true. Then
 * `error` has STATUS_OK or the failure, and `counts` what was done. A device takes one request at a time. */
bool device_reread(struct device *device, const struct reread_request *request, struct reread_counts *counts,
                   struct error *error);
