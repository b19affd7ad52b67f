/* Learns a modem's schedule from its calls. */
#include "contact.h"

#include "heat2mqtt/util/clock.h"

#include <math.h>

#define DEFAULT_SILENT (6 * SECONDS_PER_HOUR)
#define SILENT_INTERVALS 3
#define REDIAL_SECONDS 60
/* A longer pause is an outage, and says nothing of the schedule. */
#define LONGEST_PAUSE (26 * SECONDS_PER_HOUR)
#define PAUSE_MEMORY (3 * SECONDS_PER_DAY)

void contact_hear(struct contact *contact, int64_t time_us, bool is_by_calls)
{
    const int64_t pause = later(time_us - contact->quiet_from_us, 0) / US_PER_SECOND;
    const bool has_paused = contact->is_heard || contact->earlier_utc != TIME_UNKNOWN;
    contact->quiet_from_us = time_us;
    contact->is_heard = true;
    contact->failure = STATUS_OK;
    if (!is_by_calls)
        contact->pause = contact->usual_pause = 0;
    if (!is_by_calls || !has_paused || pause > LONGEST_PAUSE)
        return;
    contact->pause_age += (uint32_t)pause;
    if (pause >= contact->pause * 3 / 4 || contact->pause_age > PAUSE_MEMORY) {
        contact->usual_pause = (uint32_t)earlier(pause, contact->pause);
        contact->pause = (uint32_t)pause;
        contact->pause_age = 0;
    } else if (pause > contact->usual_pause) { /* an outage must not hide the schedule that follows it */
        contact->usual_pause = (uint32_t)pause;
    }
}

/* One call may be missed, as when the gateway was restarted just then. */
static double explained_quiet(const struct contact *contact, const struct device_config *device,
                              double lateness)
{
    return fmax(SILENT_INTERVALS * device->interval, 2.0 * contact->usual_pause + lateness);
}

double contact_silent_after(const struct contact *contact, const struct device_config *device)
{
    const struct alert_limits *limits = &device->heat.limits;
    if (!limits->enabled)
        return 0;
    return isnan(limits->silent)
               ? fmax((double)DEFAULT_SILENT, explained_quiet(contact, device, (double)SECONDS_PER_HOUR))
               : limits->silent;
}

double contact_overdue_after(const struct contact *contact, const struct device_config *device)
{
    return explained_quiet(contact, device, 0) + REDIAL_SECONDS;
}
