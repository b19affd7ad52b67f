/* How each device stands, for the page, /metrics and `heat2mqtt status`. One device costs the same however
 * many there are. Safe from any thread. */
#pragma once

#include "heat2mqtt/alerts/alerts.h"
#include "heat2mqtt/meter/main_values.h"
#include "heat2mqtt/poll/report.h"
#include "heat2mqtt/status/diagnostics.h"
#include "heat2mqtt/store/records.h"

#define STANDING_GLANCE_VALUES 6

/* The worst first. */
enum standing_state {
    STANDING_SILENT,  /* it has the alert `silent` */
    STANDING_OFFLINE, /* it does not answer, or its modem is overdue */
    STANDING_ALERT,
    STANDING_WAITING, /* it has not been asked yet, or its modem has yet to make its first call */
    STANDING_WELL,    /* also between the calls of a modem that keeps its schedule */
    STANDING_STATES,
};

/* For filters: "silent", "offline", "alert", "waiting", "ok". NULL-terminated. */
extern const char *const standing_state_names[];
const char *standing_state_title(enum standing_state state, enum language language);
/* STATUS_INVALID, naming the states that there are, for any other text. */
enum status standing_state_parse(const char *text, enum standing_state *state, struct error *error);

/* Times are UTC, or TIME_UNKNOWN. */
struct standing {
    const struct device_config *device;
    const struct bus_config *bus;
    enum standing_state state;
    bool is_online;        /* as its `availability` says, so false between a modem's calls */
    bool is_between_calls; /* it is not online, and nothing is wrong with that */
    int64_t offline_since; /* unknown while it is online */
    int64_t last_heard;
    int64_t newest_record;     /* the end of its interval; journals do not count */
    int64_t newest_stamp;      /* that record's `time` */
    const char *serial;        /* "" when unknown */
    const char *modem_id;      /* NULL without a modem */
    struct device_report poll; /* the last error, the clock's drift, the modem and each archive */

    bool is_judged;                    /* false until its `alerts` topic has been published */
    const struct active_alert *alerts; /* the worst first */
    size_t alert_count;

    struct main_values values; /* every point of rank main, as last read */
    bool are_values_current;   /* it is online, or between calls with a recent reading */
    /* Those of them that tell most, in the order in which to show them. Heat is in the statement's unit. */
    const struct main_value *glance[STANDING_GLANCE_VALUES];
    size_t glance_count;
};

/* Each member may be left 0. */
struct standing_filter {
    const struct user_config *user; /* see user_may_reach */
    const char *group;
    const char *search; /* words of the id, name, group, notes, the modem's id or the serial number */
    unsigned states;    /* a bit for each state that is listed; 0 for all */
    bool skips_store;   /* for those who need neither `newest_record` nor `serial` */
};

struct standings {
    struct standing *rows; /* the worst first: by state, alerts, time out of contact, and configuration */
    size_t count;
    size_t counts[STANDING_STATES]; /* of those that pass the filter but for its `states` */
    size_t total;                   /* their sum */
    struct arena arena;
};

/* `parts` is NULL where no gateway runs: the store alone then tells, and no device is online. */
void standings_list(const struct gateway_parts *parts, const struct site *site,
                    const struct standing_filter *filter, struct standings *list);
/* A list whose only row is this device of the site. `records` is the caller's, and may be NULL. */
void standings_of_device(const struct gateway_parts *parts, const struct site *site,
                         struct held_records *records, const struct device_config *device,
                         struct standings *list);
void standings_free(struct standings *list);

/* Why a device is out of contact, and what to do, as whole sentences. Both are NULL for one that is online or
 * between calls. `poll.error` has the particulars, in English. */
const char *standing_trouble(const struct standing *standing, enum language language);
const char *standing_advice(const struct standing *standing, enum language language);
