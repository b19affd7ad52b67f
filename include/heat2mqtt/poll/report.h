/* What the poller knows of a device, for any thread. */
#pragma once

#include "heat2mqtt/line/modem.h"
#include "heat2mqtt/poll/poller.h"

enum availability { AVAILABILITY_UNKNOWN, AVAILABILITY_OFFLINE, AVAILABILITY_ONLINE };

struct archive_report {
    const struct archive *archive;
    uint64_t seq;
    int64_t newest_utc; /* TIME_UNKNOWN before the first record */
    uint32_t backlog;
    enum status status;
};

struct device_report {
    enum availability availability;
    enum status status; /* why it is offline */
    const char *error;  /* the same as an English sentence; or NULL */
    /* How the meter itself last failed, unless it has answered since. A modem's hang-up does not hide it. */
    enum status meter_failure;
    int64_t lost_utc;          /* when it ceased to be online; TIME_UNKNOWN if it has not been */
    double clock_drift;        /* seconds that the meter is ahead; NAN when unknown */
    struct modem_status modem; /* zeroed without one */
    struct archive_report *archives;
    size_t archive_count;
};

/* Of a device that no bus has tried yet. */
struct device_report device_report_blank(const struct device_config *config, struct arena *arena);
/* Fills in a blank report. It stays blank while a reload restarts the device's bus. */
void poller_report(struct poller *poller, const struct device_config *config, struct device_report *report,
                   struct arena *arena);
