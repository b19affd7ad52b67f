/* Tells a clock that keeps another zone's time from one that has drifted. */
#pragma once

#include "heat2mqtt/util/calendar.h"

#include <math.h>

#define ZONE_DRIFT_TOLERANCE 600 /* seconds that such a clock may also have drifted */
#define ZONE_DRIFT_MAX_HOURS 14

/* The whole hours that explain a drift in seconds, positive for a meter that is ahead; 0 when none do. */
static inline int drift_in_zones(double drift)
{
    const double hours = round(drift / (double)SECONDS_PER_HOUR);
    const double rest = drift - hours * (double)SECONDS_PER_HOUR;
    return fabs(hours) <= ZONE_DRIFT_MAX_HOURS && fabs(rest) <= ZONE_DRIFT_TOLERANCE ? (int)hours : 0;
}
