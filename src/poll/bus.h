/* A bus and its devices, as the parts of the poller share them. */
#pragma once

#include "threads/waker.h"

#include "heat2mqtt/meter/totals.h"
#include "heat2mqtt/poll/poller.h"
#include "heat2mqtt/poll/reread.h"
#include "heat2mqtt/poll/stored_archives.h"
#include "heat2mqtt/util/clock.h"

#include <pthread.h>

/* The rare reads that a device needs beside its readings, in their order. */
enum upkeep { UPKEEP_IDENTIFY, UPKEEP_SETTINGS, UPKEEP_CLOCK };
enum availability { AVAILABILITY_UNKNOWN, AVAILABILITY_OFFLINE, AVAILABILITY_ONLINE };

struct archive_stats {
    uint64_t seq;
    int64_t newest_utc; /* 0 before the first record */
    uint32_t backlog;
    enum status status;
    bool is_complete; /* the last check has ended without a failure */
    uint8_t silences; /* checks in a row that ended in a time-out */
    int64_t rests_until_us;
};

/* Guarded by the bus's lock, because the diagnostics read them. */
struct device_stats {
    enum availability availability;
    enum status status; /* why it is offline */
    char *error;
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

struct device {
    struct bus *bus;
    const struct device_config *config;
    struct meter *meter;
    struct live_device *posts;
    struct device_stats stats;

    uint64_t unit;        /* meter_print of the meter found here; 0 before the first */
    uint64_t noted_unit;  /* the last that was compared with the store's serial number */
    bool has_settings;    /* of that unit */
    bool is_ready;        /* identified, and its values can be decoded */
    int64_t backoff_us;   /* 0 while it answers */
    int64_t silent_us;    /* when a background request last used up its retries */
    uint32_t causes_told; /* a bit for each status logged during this outage */
    uint64_t meta_key, settings_key;
    uint64_t choices_key;   /* as of the last reading */
    bool settings_unposted; /* they follow `meta`, which waits for a reading */
    bool settings_partial;  /* readings began without some of them, which are read next */
    bool warned_of_daylight_saving;

    enum upkeep upkeep;
    int64_t upkeep_due_us;
    struct sweep settings;
    uint8_t refused_sweeps; /* of the settings, in a row */

    int64_t reading_due_us;
    int64_t reading_began_us; /* 0 between readings */
    struct sweep reading;
    bool is_second_reading; /* the first found the settings changed */
    bool doubts_totals;     /* a total fell, and is being read again */
    bool is_overrun;        /* the last reading ended after the next was due */
    uint8_t busy_replies;
    bool is_probe; /* the reading under way only asks whether the meter is there */
    struct totals totals;

    struct follower **followers; /* NULL until the first check */
    uint32_t steps_since_check;
    struct stored_archives stored;
    struct verification verification;
    struct reread *rereads;
    int64_t check_began_us; /* 0 until the followers have had one */
    int64_t archives_stepped_us;
    int64_t archives_due_us;
    int64_t archive_backoff_us;
    struct sweep pointers;
    bool reads_pointers;
    bool verification_has_turn; /* it has made no step since the last check began */
};

struct bus {
    const struct poller_services *services;
    struct site *site;
    const struct bus_config *config;
    struct line *line;
    struct modem_watch *modem; /* NULL unless a modem dials in */
    struct device *devices;
    struct sleeper sleeper;

    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct job *first_job, *last_job;
    size_t job_count;
    enum { BUS_RUNNING, BUS_STOPPING, BUS_STOPPED } state; /* a running bus may be asleep, with no thread */
    bool in_job;
    bool in_write;         /* from device_begin_write to the end of the step */
    int64_t step_began_us; /* 0 while it sleeps */
    bool line_is_down;

    int64_t line_backoff_us;
    int64_t overrun_logged_us;
    int64_t background_credit_us;
    size_t background_turn;
    int64_t background_turn_us;          /* when that turn began */
    int64_t load_since_us, load_busy_us; /* for the diagnostics */
    /* From 1 among the running buses on its port; 0 when it is alone there. The poller's lock guards it. */
    size_t place_on_port;
    double load;
};

static inline int64_t seconds_to_us(double seconds)
{
    return (int64_t)(seconds * (double)US_PER_SECOND);
}

static inline int64_t least(int64_t first, int64_t second)
{
    return first < second ? first : second;
}

static inline int64_t greatest(int64_t first, int64_t second)
{
    return first > second ? first : second;
}

struct handover;

/* bus.c */
struct bus *bus_start(const struct poller_services *services, struct waker *waker, struct site *site,
                      const struct bus_config *config, struct handover *handover);
void bus_ask_stop(struct bus *bus);
/* A job under way gets until the deadline to finish. */
void bus_finish(struct bus *bus, int64_t deadline_us, struct handover *handover);
enum status bus_submit(struct bus *bus, struct job *job);
bool bus_has_job(struct bus *bus);

/* steps.c */
/* Makes one exchange, if any is due, and returns when the next one is. */
int64_t bus_step(struct bus *bus);
bool bus_reading_is_starved(const struct bus *bus);

/* threads/writes.c: after bus_ask_stop. Gives up at the deadline, or when the line has been silent for so
 * long. */
void bus_await_write(struct bus *bus, int64_t deadline_us, int64_t silence_us);

/* device.c */
void device_init(struct device *device, struct bus *bus, const struct device_config *config);
void device_destroy(struct device *device);
void device_event(struct device *device, const char *type, const char *message);
/* Notices when another unit has taken the meter's place. */
void device_check_unit(struct device *device);
/* NAN when it is unmeasured, or was measured before the host's clock was stepped. */
double device_clock_drift(const struct device *device);
/* After a step of the host's clock, has all that was measured or stamped by it done again. */
void device_check_host_clock(struct device *device);
/* Both publish only what has changed. */
void device_post_meta(struct device *device);
void device_post_settings(struct device *device, bool even_unchanged);
/* Has identity, settings and clock read again in the background. */
void device_refresh_soon(struct device *device);
/* Holds readings and archives back until the settings have been read again. */
void device_await_settings(struct device *device);
/* Does the upkeep that a reading waits for, even during a back-off. */
enum status device_get_ready(struct device *device, struct error *error);
enum status device_upkeep_step(struct device *device, struct error *error);

/* availability.c */
/* Its meters are offline, but keep their place in whatever they were doing. */
void bus_out_of_reach(struct bus *bus, const struct error *reason);
void bus_back_in_reach(struct bus *bus);
void device_answered(struct device *device);
/* A request that used up its retries leaves the next ones without any, until the meter answers. */
void device_note_silence(struct device *device, enum status status);
void device_ration_retries(struct device *device);
/* Counts a reply of "busy"; false when there have been too many since the last whole reading. */
bool device_excuses_busy(struct device *device);
void device_online(struct device *device);
/* Takes the device offline, or its whole bus when the line is down, and plans the next probe. */
void device_failed(struct device *device, const struct error *error);

/* reading.c */
enum status device_reading_step(struct device *device, struct error *error);

/* archives.c: the first gives CLOCK_NEVER when there is nothing to do. */
int64_t device_archives_due(const struct device *device);
void device_archives_step(struct device *device);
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

/* diagnostics.c */
void strangers_diagnostics(const struct zone *zone, struct buffer *out);
void bus_diagnostics(struct bus *bus, struct buffer *out);
void bus_device_diagnostics(struct bus *bus, struct buffer *out);
bool device_is_catching_up(const struct device *device, bool with_hours);
