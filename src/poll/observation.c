/* Shows a device's clock and archives to those who judge it. */
#include "heat2mqtt/poll/observation.h"

#include "bus.h"

struct archive_observation device_observe_archive(const struct device *device, size_t index)
{
    if (!device->followers)
        return (struct archive_observation){0};
    const struct follower *follower = device->followers[index];
    const struct cursor *cursor = follower_cursor(follower);
    const bool is_waiting = device->reads_pointers || device->archives_due_us == 0;
    return (struct archive_observation){.is_settled = !is_waiting && !follower_busy(follower),
                                        .seq = cursor->seq,
                                        .newest_utc = cursor->anchor_utc};
}

double device_observe_drift(const struct device *device)
{
    return device_clock_drift(device);
}
