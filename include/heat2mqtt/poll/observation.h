/* What the poller knows of a device after a reading, for those who judge it. On the bus's thread only. */
#pragma once

#include "heat2mqtt/poll/poller.h"

struct archive_observation {
    bool is_settled;    /* a check has ended, well or not, and the next is not due yet */
    uint64_t seq;       /* of the last record taken */
    int64_t newest_utc; /* its stamp; 0 before the first */
};

/* `index` counts the model's archives. */
struct archive_observation device_observe_archive(const struct device *device, size_t index);
/* Seconds that the meter's clock is ahead; NAN when that is not known. */
double device_observe_drift(const struct device *device);
