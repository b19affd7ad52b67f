/* Judges each device as its evidence arrives, and publishes the alerts that it raises and clears. */
#pragma once

#include "heat2mqtt/poll/poller.h"

struct alerts;
struct held_records;

struct alerts *alerts_new(struct live_cache *cache, struct store *store, const char *state_dir);
/* After poller_apply: publishes the alerts that the last run left, and stops watching devices that have gone.
 */
void alerts_apply(struct alerts *alerts, const struct site *site);
/* After the buses have stopped. */
void alerts_free(struct alerts *alerts);

/* On the device's bus, as poller_services.evidence_arrived is called. */
void alerts_judge(struct alerts *alerts, struct device *device, enum evidence evidence);
/* On the thread that calls alerts_apply, after it and then at the monotonic time that is returned: finds the
 * meters that are silent, and notes when each was last heard. */
int64_t alerts_pass_time(struct alerts *alerts, const struct site *site);

/* An alert for people. The arrays go by enum language. */
struct active_alert {
    const char *type;
    size_t rank; /* of its type; 0 is the worst */
    int64_t since_utc;
    const char *message; /* as MQTT has it */
    const char *title[2];
    const char *facts[2];  /* without a last full stop */
    const char *advice[2]; /* whole sentences */
};

struct alert_report {
    bool is_judged;              /* its `alerts` topic has been published */
    struct active_alert *active; /* the worst first */
    size_t count;
    bool is_silent;
    bool is_overdue;      /* it has been quiet for longer than `allowed_quiet` */
    double allowed_quiet; /* the seconds that its interval or its modem's schedule explains */
    enum status failure;  /* of a meter behind a modem, at the last attempt of this run or an earlier one */
    int64_t heard_utc;    /* TIME_UNKNOWN for never */
    int64_t watched_utc;  /* when the device was first configured; may be TIME_UNKNOWN */
};

/* From any thread. */
struct alert_report alerts_report(struct alerts *alerts, const struct device_config *device,
                                  struct arena *arena);
/* The same from what a gateway has left in the store. `records` may be NULL. */
struct alert_report alerts_report_stored(struct held_records *records, const struct device_config *device,
                                         struct arena *arena);

/* The state of a sensor or the mode of a meter, such as "open_circuit"; any other text as it is. */
const char *state_in_russian(const char *state);
