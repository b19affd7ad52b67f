/* What the buses that a reload stops leave to those that it starts. */
#pragma once

#include "bus.h"

/* Zeroed, it holds nothing. */
struct handover {
    const struct site *successor; /* NULL when the gateway stops */
    bool abandoned_reply;         /* a bus was waiting for one */
    struct totals *totals;        /* for each of the successor's devices, or NULL */
};

/* Once the device's bus has stopped. */
void handover_leave(struct handover *handover, struct device *device);
/* Before the device's bus runs. */
void handover_take(struct handover *handover, struct device *device);
void handover_free(struct handover *handover);
