/* How long a meter has been quiet, and how long it may be. It uses no clock and no store. */
#pragma once

#include "heat2mqtt/config/site.h"

struct contact {
    /* Monotonic. Time during which no gateway ran is left out, since no modem could have called then. */
    int64_t quiet_from_us;
    int64_t earlier_utc;  /* when an earlier run last heard it; TIME_UNKNOWN if none did */
    int64_t watched_utc;  /* when the device was first configured */
    uint32_t pause;       /* seconds: the longest of the recent pauses between a modem's calls */
    uint32_t pause_age;   /* seconds of shorter pauses since one like it */
    uint32_t usual_pause; /* seconds: the longest that has come twice, and so is no outage */
    enum status failure;  /* how a meter behind a modem last failed, unless it has answered since */
    bool is_heard;        /* in this run */
};

void contact_hear(struct contact *contact, int64_t time_us, bool is_by_calls);
/* The seconds of quiet that make the device silent; 0 for never. */
double contact_silent_after(const struct contact *contact, const struct device_config *device);
/* The seconds of quiet that the interval, or a schedule that the modem has shown, explains. */
double contact_overdue_after(const struct contact *contact, const struct device_config *device);
