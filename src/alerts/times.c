/* Finds a clock that is off, and an archive that has stopped. */
#include "watch.h"

#include "heat2mqtt/meter/zone_drift.h"
#include "heat2mqtt/util/clock.h"

#include <stdlib.h>

/* An alert ends only this far inside the limit that raised it. */
#define CLEARING_SHARE 0.8
#define CORRECTION_SECONDS 600
#define LONGEST_MONTH (62 * SECONDS_PER_DAY) /* a change of the billing day joins two */

static int zone_hours(const struct watch *watch, double drift)
{
    const double whole = round(drift / (double)SECONDS_PER_HOUR) * (double)SECONDS_PER_HOUR;
    const double share = watch->alerts[ALERT_TIMEZONE].message ? CLEARING_SHARE : 1;
    return drift_in_zones(whole + (drift - whole) * share);
}

static void add_drift(struct finding *finding, double drift)
{
    static const struct {
        const char *name;
        double seconds;
    } units[] = {{"s", 1}, {"min", 60}, {"h", 3600}, {"days", 86400}};
    size_t unit = 0;
    while (unit + 1 < COUNT_OF(units) && fabs(drift) >= 3 * units[unit + 1].seconds)
        unit++;
    finding_add(finding, "The meter's clock is %.0f %s %s the gateway's; check both, then use sync-time",
                fabs(drift) / units[unit].seconds, units[unit].name, drift > 0 ? "ahead of" : "behind");
    finding->cause = (uint32_t)ilogb(drift);
}

void clock_check(struct watch *watch, struct device *device, struct finding findings[ALERT_TYPES])
{
    const struct device_config *config = device_config(device);
    const double limit = config->heat.limits.clock_drift;
    const double drift = device_observe_drift(device);
    struct finding *off = &findings[ALERT_CLOCK_DRIFT];
    struct finding *zone = &findings[ALERT_TIMEZONE];
    if (limit <= 0 || !device_meter(device)->driver->read_clock)
        off->kind = zone->kind = FINDING_OFF;
    if (isnan(drift) || clock_utc() < EARLIEST_PLAUSIBLE_UTC)
        return;
    if (fabs(drift) < CORRECTION_SECONDS && watch->drift < -CORRECTION_SECONDS)
        watch->corrected_us = clock_now_us();
    watch->drift = drift;
    if (off->kind == FINDING_OFF)
        return;

    off->kind = zone->kind = FINDING_GOOD;
    const int hours = zone_hours(watch, drift);
    zone->cause = (uint32_t)hours;
    if (hours != 0)
        finding_add(zone,
                    "The meter's clock is %d h %s %s, so the device's timezone may be wrong, and with it the "
                    "time of every record",
                    abs(hours), hours > 0 ? "ahead of" : "behind", zone_name(config->meter.zone));
    else if (fabs(drift) > limit * (watch->alerts[ALERT_CLOCK_DRIFT].message ? CLEARING_SHARE : 1))
        add_drift(off, drift);
}

int64_t meter_now(struct device *device)
{
    const double drift = device_meter(device)->driver->read_clock ? device_observe_drift(device) : 0;
    return isnan(drift) ? TIME_UNKNOWN : clock_utc() + (int64_t)drift;
}

int64_t archive_period(const struct archive *archive)
{
    if (archive->is_journal || archive->period == PERIOD_NONE)
        return 0;
    if (archive->period == PERIOD_SECONDS)
        return archive->period_seconds;
    return archive->period == PERIOD_DAY ? SECONDS_PER_DAY + SECONDS_PER_HOUR : LONGEST_MONTH;
}

/* Either sign is enough: the newest record is old by the meter's own clock, or none has come for too long.
 * The second needs no clock, but starts again with each run. */
static enum finding_kind judge_archive(struct watch *watch, struct device *device, size_t index)
{
    const struct device_config *config = device_config(device);
    const struct archive *archive = &device_meter(device)->model->archives[index];
    const struct archive_observation seen = device_observe_archive(device, index);
    struct archive_progress *progress = &watch->archives[index];
    const int64_t now_us = clock_now_us();
    const bool has_grown = progress->since_us != 0 && seen.seq > progress->seq;
    if (!seen.is_settled)
        return FINDING_UNKNOWN;
    if (progress->since_us == 0 || seen.seq != progress->seq)
        *progress = (struct archive_progress){seen.seq, now_us};

    const int64_t period = archive_period(archive);
    const int64_t allowed =
        period + (int64_t)(config->archive_interval + config->heat.limits.archive_stalled);
    if (now_us - progress->since_us > allowed * US_PER_SECOND)
        return FINDING_BAD;
    const int64_t now = meter_now(device);
    if (has_grown || seen.newest_utc == 0 ||
        (watch->corrected_us != 0 && now_us - watch->corrected_us < allowed * US_PER_SECOND))
        return FINDING_GOOD;
    if (now == TIME_UNKNOWN)
        return FINDING_UNKNOWN;
    const int64_t end = seen.newest_utc + (archive->stamp == STAMP_START ? period : 0);
    return now - end > allowed ? FINDING_BAD : FINDING_GOOD;
}

static void add_archive(struct finding *finding, struct device *device, size_t index)
{
    const int64_t newest = device_observe_archive(device, index).newest_utc;
    char time[TIME_TEXT_SIZE];
    finding_add(finding, "%s%s (%s%s)",
                finding->kind == FINDING_BAD ? ", " : "No new record comes from archive ",
                device_meter(device)->model->archives[index].name, newest ? "the last is of " : "none yet",
                newest ? time_format(device_config(device)->meter.zone, newest, time) : "");
    finding->cause |= 1U << index % 32;
}

void archives_check(struct watch *watch, struct device *device, struct finding *finding)
{
    const struct model *model = device_meter(device)->model;
    bool is_in_doubt = false;
    finding->kind = device_config(device)->heat.limits.archive_stalled > 0 ? FINDING_GOOD : FINDING_OFF;
    finding->is_momentary = true;
    for (size_t i = 0; i < model->archive_count && finding->kind != FINDING_OFF; i++) {
        const enum finding_kind kind =
            archive_period(&model->archives[i]) > 0 ? judge_archive(watch, device, i) : FINDING_GOOD;
        is_in_doubt |= kind == FINDING_UNKNOWN;
        if (kind == FINDING_BAD)
            add_archive(finding, device, i);
    }
    if (is_in_doubt && finding->kind == FINDING_GOOD)
        finding->kind = FINDING_UNKNOWN;
}
