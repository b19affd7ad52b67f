/* Finds a clock that is off. */
#include "watch.h"

#include "heat2mqtt/meter/zone_drift.h"
#include "heat2mqtt/util/clock.h"

#include <stdlib.h>

/* An alert ends only this far inside the limit that raised it. */
#define CLEARING_SHARE 0.8
#define CORRECTION_SECONDS 600

static int zone_hours(const struct watch *watch, double drift)
{
    const double whole = round(drift / (double)SECONDS_PER_HOUR) * (double)SECONDS_PER_HOUR;
    const double share = watch->alerts[ALERT_TIMEZONE].message ? CLEARING_SHARE : 1;
    return drift_in_zones(whole + (drift - whole) * share);
}

static void add_drift(struct alert_finding *finding, double drift, const struct device_config *config)
{
    static const struct {
        const char *name, *russian;
        double seconds;
    } units[] = {{"s", "с", 1}, {"min", "мин", 60}, {"h", "ч", 3600}, {"days", "сут", 86400}};
    size_t unit = 0;
    while (unit + 1 < COUNT_OF(units) && fabs(drift) >= 3 * units[unit + 1].seconds)
        unit++;
    const struct zone *zone = config->meter.zone;
    char time[TIME_TEXT_SIZE];
    finding_add(finding, "The meter's clock is %.0f %s %s the gateway's (as of %s); check both, then %s",
                fabs(drift) / units[unit].seconds, units[unit].name, drift > 0 ? "ahead of" : "behind",
                words_time(zone, clock_utc(), LANGUAGE_EN, time),
                driver_of(config->meter.model)->write_clock ? "use sync-time" : "have it set on the site");
    finding_add_russian(finding, "Часы прибора %s на %.0f %s (на %s)", drift > 0 ? "спешат" : "отстают",
                        fabs(drift) / units[unit].seconds, units[unit].russian,
                        words_time(zone, clock_utc(), LANGUAGE_RU, time));
    finding->cause = (uint32_t)(drift > 0 ? ilogb(drift) : -1 - ilogb(drift));
}

static void add_hours(struct alert_finding *finding, int hours, const struct zone *zone)
{
    finding_add(finding,
                "The meter's clock is %d h %s %s, so the device's timezone may be wrong, and with it the "
                "time of every record",
                abs(hours), hours > 0 ? "ahead of" : "behind", zone_name(zone));
    finding_add_russian(
        finding, "Часы прибора %s на %d ч, поэтому могут быть неверны его часовой пояс и время всех записей",
        hours > 0 ? "спешат" : "отстают", abs(hours));
}

void clock_check(struct watch *watch, struct device *device, struct alert_finding findings[ALERT_FINDINGS])
{
    const struct device_config *config = device_config(device);
    const double limit = config->heat.limits.clock_drift;
    const double drift = device_observe_drift(device);
    struct alert_finding *off = &findings[ALERT_CLOCK_DRIFT];
    struct alert_finding *zone = &findings[ALERT_TIMEZONE];
    watch->measured_us = clock_now_us();
    if (isnan(drift) || clock_utc() < EARLIEST_PLAUSIBLE_UTC)
        return;
    if (fabs(drift) < CORRECTION_SECONDS && watch->drift < -CORRECTION_SECONDS)
        watch->corrected_us = watch->measured_us;
    watch->drift = drift;

    off->kind = zone->kind = FINDING_GOOD;
    const int hours = zone_hours(watch, drift);
    zone->cause = (uint32_t)hours;
    if (hours != 0)
        add_hours(zone, hours, config->meter.zone);
    else if (fabs(drift) > limit * (watch->alerts[ALERT_CLOCK_DRIFT].message ? CLEARING_SHARE : 1))
        add_drift(off, drift, config);
}

int64_t meter_time_at(struct device *device, int64_t time_us)
{
    const double drift = device_meter(device)->driver->read_clock ? device_observe_drift(device) : 0;
    return isnan(drift) ? TIME_UNKNOWN : (time_us + clock_offset_us()) / US_PER_SECOND + (int64_t)drift;
}
