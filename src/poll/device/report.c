/* Tells other threads how a device is doing. */
#include "bus_state.h"

#include <math.h>

struct device_report device_report_blank(const struct device_config *config, struct arena *arena)
{
    const struct model *model = config->meter.model;
    struct archive_report *archives = arena_zeroed(arena, model->archive_count, sizeof *archives);
    for (size_t i = 0; i < model->archive_count; i++)
        archives[i] = (struct archive_report){.archive = &model->archives[i], .newest_utc = TIME_UNKNOWN};
    return (struct device_report){.lost_utc = TIME_UNKNOWN,
                                  .clock_drift = NAN,
                                  .archives = archives,
                                  .archive_count = model->archive_count};
}

void device_fill_report(const struct device *device, struct device_report *report, struct arena *arena)
{
    struct bus *bus = device->bus;
    const struct device_stats *stats = &device->stats;
    if (bus->modem)
        report->modem = modem_status(bus->line);
    pthread_mutex_lock(&bus->lock);
    report->availability = stats->availability;
    report->status = stats->status;
    report->error = stats->error ? arena_string(arena, stats->error) : NULL;
    report->meter_failure = stats->meter_failure;
    if (stats->lost_us != 0)
        report->lost_utc = (stats->lost_us + clock_offset_us()) / US_PER_SECOND;
    report->clock_drift = device_clock_drift(device);
    for (size_t i = 0; i < report->archive_count && i < archive_count(device); i++) {
        const struct archive_stats *archive = &stats->archives[i];
        report->archives[i].seq = archive->seq;
        report->archives[i].newest_utc = archive->newest_utc ? archive->newest_utc : TIME_UNKNOWN;
        report->archives[i].backlog = archive->backlog;
        report->archives[i].status = archive->status;
    }
    pthread_mutex_unlock(&bus->lock);
}
