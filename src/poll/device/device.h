/* A device on a bus, as the parts of the poller share it. */
#pragma once

#include "../schedule/schedule.h"

#include "heat2mqtt/meter/totals.h"
#include "heat2mqtt/poll/poller.h"
#include "heat2mqtt/poll/report.h"
#include "heat2mqtt/poll/reread.h"
#include "heat2mqtt/poll/stored_archives.h"

struct archive_stats {
    uint64_t seq;
    int64_t newest_utc; /* 0 before the first record */
    uint32_t backlog;
    enum status status;
    bool is_complete;        /* the last check has ended without a failure */
    struct backoff silences; /* checks that ended in a time-out */
    int64_t rests_until_us;
};

/* Guarded by the bus's lock, because the diagnostics read them. */
struct device_stats {
    enum availability availability;
    enum status status;        /* why it is offline */
    enum status meter_failure; /* see device_report */
    char *error;
    int64_t lost_us; /* when it last ceased to be online; or 0 */
    uint64_t readings, failures, overruns;
    int64_t latest_start_us; /* the most that a reading has begun late */
    double clock_drift;      /* NAN until measured; see device_clock_drift */
    int64_t clock_offset_us; /* of the host's clock, when that was measured */
    struct archive_stats *archives;
};

/* The second readings of a device's archives. A round reads them one after another. */
struct verification {
    size_t archive; /* their number between rounds */
    struct bookmark bookmark;
    struct second_reading *reading;
    int64_t unit;
    int64_t due_us, noted_us;
    bool awaits_host_clock; /* to tell when the last round was */
};

/* The rare reads that a device needs beside its readings. */
struct upkeep {
    enum { UPKEEP_IDENTIFY, UPKEEP_SETTINGS, UPKEEP_CLOCK } stage;
    struct sweep sweep;
    bool warned_of_daylight_saving;
};

/* What is known of the present unit's settings. */
enum settings_state {
    SETTINGS_UNKNOWN,
    SETTINGS_PARTIAL,  /* enough to decode by; the slow ones are read next */
    SETTINGS_UNPOSTED, /* they follow `meta`, which waits for a reading */
    SETTINGS_POSTED,
};

struct live_reading {
    int64_t began_us;
    uint32_t steps;
    struct sweep sweep;
    enum {
        PASS_FIRST,
        PASS_FOR_TOTALS, /* a total fell, so all is read once more */
        PASS_OUTDATED,   /* a modem was away for so long that its first values are no longer current */
    } pass;
    uint8_t outdated;      /* readings in a row that came to that */
    bool follows_settings; /* it found the settings changed, and they have been read again */
};

/* A check of the archives reads the pointers, and then steps each follower until it is idle. */
struct archive_check {
    int64_t began_us; /* 0 until the followers have had one */
    struct sweep pointers;
    uint32_t steps;
};

struct device {
    struct bus *bus;
    const struct device_config *config;
    struct meter *meter;
    struct agenda *agenda;
    struct live_device *posts;
    struct device_stats stats;

    uint64_t unit;       /* meter_print of the meter found here; 0 before the first */
    uint64_t noted_unit; /* the last that was compared with the store's serial number */
    uint64_t meta_key, settings_key, choices_key; /* of what was last posted */
    int64_t unanswered_us;                        /* when a request last used up its retries */
    uint32_t causes_told;                         /* a bit for each status logged during this outage */
    uint8_t busy_replies;                         /* since the last whole reading */

    enum settings_state settings;
    struct upkeep upkeep;
    struct live_reading reading;
    struct totals totals;

    struct follower **followers; /* NULL until the first check */
    struct stored_archives stored;
    struct archive_check check;
    struct verification verification;
    struct reread *rereads;
    int64_t archives_stepped_us;
};

static inline struct device_task *task_of(const struct device *device, enum task_kind kind)
{
    return &device->agenda->tasks[kind];
}

/* Whether it is identified, and its values can be decoded. */
static inline bool is_readable(const struct device *device)
{
    return device->agenda->readiness >= READINESS_READABLE;
}

static inline size_t archive_count(const struct device *device)
{
    return device->config->meter.model->archive_count;
}

static inline int64_t seconds_to_us(double seconds)
{
    return (int64_t)(seconds * (double)US_PER_SECOND);
}

/* device.c */
void device_init(struct device *device, struct bus *bus, const struct device_config *config);
void device_destroy(struct device *device);
void device_event(struct device *device, const char *type, const char *message);
void device_show_evidence(struct device *device, enum evidence evidence);
/* Notices when another unit has taken the meter's place. */
void device_check_unit(struct device *device);
enum status device_identify_to_write(struct device *device, struct error *error);

/* upkeep.c */
enum status device_upkeep_step(struct device *device, struct error *error);
/* Has identity, settings and clock read again in the background. */
void device_refresh_soon(struct device *device);
/* Holds readings and archives back until the settings have been read again. */
void device_await_settings(struct device *device);
/* Does the upkeep that a reading waits for, even during a back-off. */
enum status device_get_ready(struct device *device, struct error *error);
/* NAN when it is unmeasured, or was measured before the host's clock was stepped. */
double device_clock_drift(const struct device *device);
void device_set_clock_drift(struct device *device, double drift);
/* After a step of the host's clock, has all that was measured or stamped by it done again. */
void device_check_host_clock(struct device *device);

/* posts.c: the first two publish only what has changed. */
void device_post_meta(struct device *device);
void device_post_settings(struct device *device, bool even_unchanged);
/* Has a reading made now, and `meta` and `settings` go out with it. */
void device_post_after_a_reading(struct device *device);
/* All that a new reading brings: the first has `meta` and `settings`, the second `state`. */
void device_post_description(struct device *device);
void device_post_state(struct device *device, int64_t utc);

/* availability.c */
/* Its meters are offline, but keep their place in whatever they were doing. */
void bus_out_of_reach(struct bus *bus, const struct error *reason);
void bus_back_in_reach(struct bus *bus);
void device_answered(struct device *device);
/* After a step of background work. */
void device_note_silence(struct device *device, enum status status);
/* A request that used up its retries leaves the next ones without any, until the meter answers. */
void device_ration_retries(struct device *device);
/* Counts a reply of "busy"; false when there have been too many since the last whole reading. */
bool device_excuses_busy(struct device *device);
void device_online(struct device *device);
/* Logs it and sends the event. `what` follows "too short for". */
void device_report_short_calls(struct device *device, const char *what);
/* Takes the device offline, or its whole bus when the line is down, and plans the next try. */
void device_failed(struct device *device, const struct error *error);

/* report.c: from any thread. */
void device_fill_report(const struct device *device, struct device_report *report, struct arena *arena);

/* reading.c */
enum status device_reading_step(struct device *device, struct error *error);
enum status device_probe_step(struct device *device, struct error *error);

/* archives.c */
enum status device_records_step(struct device *device, struct error *error);
enum status device_second_reading_step(struct device *device, struct error *error);
/* Brings the agenda's two tasks for the archives up to date, after anything that may have changed them. */
void device_plan_archives(struct device *device);
bool device_reads_pointers(const struct device *device);
void device_distrust_archives(struct device *device);
void device_drop_archives(struct device *device);
/* Makes the followers, unless they are there. */
enum status device_open_archives(struct device *device, struct error *error);
void device_report_archive(struct device *device, const char *archive, const struct error *error);
/* False for success, and for what says nothing against the archive. */
bool is_archive_fault(enum status status);

/* reread.c: both times are CLOCK_NEVER when no request waits. The deadline is for a meter that is offline. */
int64_t device_reread_due(const struct device *device);
int64_t device_reread_deadline(const struct device *device);
enum status device_reread_step(struct device *device, struct error *error);
void device_end_rereads(struct device *device, enum status status, const char *reason);

/* verify.c */
enum status device_plan_verification(struct device *device, struct error *error);
/* Between rounds, begins one for the records that were found damaged in the store. */
void device_fetch_damaged(struct device *device);
void device_drop_verification(struct device *device);
enum status device_verification_step(struct device *device, struct error *error);
