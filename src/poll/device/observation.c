/* Shows a device's clock and archives to those who judge it. */
#include "heat2mqtt/poll/observation.h"

#include "bus_state.h"

struct archive_observation device_observe_archive(const struct device *device, size_t index)
{
    if (!device->followers)
        return (struct archive_observation){0};
    const struct follower *follower = device->followers[index];
    const struct cursor *cursor = follower_cursor(follower);
    return (struct archive_observation){.is_settled = device->check.began_us != 0 &&
                                                      !device_reads_pointers(device) &&
                                                      !follower_busy(follower),
                                        .is_complete = device->stats.archives[index].is_complete,
                                        .began_us = device->check.began_us,
                                        .seq = cursor->seq,
                                        .newest_utc = cursor->anchor_utc};
}

double device_observe_drift(const struct device *device)
{
    return device_clock_drift(device);
}

enum status device_observe_failure(const struct device *device)
{
    return device->stats.meter_failure;
}

bool device_is_behind_modem(const struct device *device)
{
    return device->bus->config->options.modem != NULL;
}
