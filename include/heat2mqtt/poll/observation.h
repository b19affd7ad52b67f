/* What the poller knows of a device, for those who judge it. On the bus's thread only. */
#pragma once

#include "heat2mqtt/poll/poller.h"

struct archive_observation {
    /* The last check has ended, failed or been passed over, as for a full store, and the next has not begun.
     */
    bool is_settled;
    bool is_complete;   /* that check ended without a failure, so the meter had no newer record */
    int64_t began_us;   /* monotonic: when that check began, which may be calls ago; it tells checks apart */
    uint64_t seq;       /* of the last record taken */
    int64_t newest_utc; /* its stamp; 0 before the first */
};

/* `index` counts the model's archives. */
struct archive_observation device_observe_archive(const struct device *device, size_t index);
/* Seconds that the meter's clock is ahead; NAN when that is not known. */
double device_observe_drift(const struct device *device);
/* How the meter itself last failed; STATUS_OK if it has answered since. */
enum status device_observe_failure(const struct device *device);
/* Whether a modem's calls set the pace, so that readings may be much rarer than `interval`. */
bool device_is_behind_modem(const struct device *device);
