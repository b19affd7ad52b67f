/* One thread a bus, one exchange at a time: commands first, then due readings, then archives. */
#pragma once

#include "heat2mqtt/config/site.h"
#include "heat2mqtt/store/live_cache.h"
#include "heat2mqtt/store/store.h"

#define POLLER_MAX_JOBS 32 /* waiting on one bus */

/* A configured meter as its bus sees it. Only its bus's thread may touch it. */
struct device;

/* Work for a bus; embed it in a larger struct. */
struct job {
    /* Called exactly once: on the bus's thread, or with a NULL device when the bus stops first. */
    void (*run)(struct job *job, struct device *device);
    /* Unless 0, the job waits for the modem's call, and a hang-up pauses it no later than this. */
    int64_t waits_until_us;
    bool lets_polling_first; /* for one call, or until it has nothing to do */
    struct job *next;        /* this and the next are the poller's */
    struct device *device;
};

/* What a device has just brought that may change how it is judged. */
enum evidence {
    EVIDENCE_READING,    /* it is whole, and about to be published */
    EVIDENCE_NO_READING, /* the device has gone offline, or a probe has failed */
    EVIDENCE_CLOCK,      /* it was measured */
    EVIDENCE_RECORDS,    /* some were committed, or the check of an archive has ended */
    EVIDENCE_ANSWER,     /* the meter has answered, at its peer's `replied_us` */
    EVIDENCE_HANG_UP,    /* its modem is away */
};

struct poller_services {
    struct live_cache *cache;
    struct store *store;
    /* Called on the bus's thread after each measurement of a meter's clock; may use the device. */
    void (*clock_measured)(void *context, struct device *device, int64_t wall, double drift);
    void (*evidence_arrived)(void *context, struct device *device, enum evidence evidence); /* there too */
    void *context;
};

struct poller;

struct poller *poller_new(const struct poller_services *services, struct error *error);
/* Starts, restarts and stops buses to match `site`; unchanged ones are not disturbed. */
void poller_apply(struct poller *poller, struct site *site);
/* Stops every bus; later jobs are refused. */
void poller_stop(struct poller *poller);
void poller_free(struct poller *poller);

/* From any thread. STATUS_INVALID for an unknown device, STATUS_FULL for a full queue,
 * STATUS_CANCELLED while its bus stops or restarts. */
enum status poller_submit(struct poller *poller, const char *device_id, struct job *job);
/* The same for work that comes by the hundred or may wait for hours. It follows the other jobs, and takes
 * none of their places. */
enum status poller_post(struct poller *poller, const char *device_id, struct job *job);
/* Takes back a posted job. False when it is too late: `run` has been called, or is about to be. */
bool poller_withdraw(struct poller *poller, const char *device_id, struct job *job);
/* From any thread: whether the meter has older records that are being fetched. Hours count only `with_hours`.
 */
bool poller_is_catching_up(struct poller *poller, const char *device_id, bool with_hours);
/* Appends the `buses` array and the `devices` object of the diagnostics. */
void poller_diagnostics(struct poller *poller, struct buffer *out);
/* False when a bus has been stuck in one step for longer than any step can take. */
bool poller_is_alive(struct poller *poller);

/* For jobs. */
const struct device_config *device_config(const struct device *device);
const struct bus_config *device_bus_config(const struct device *device);
/* Its model is the file's own until the meter has answered once. */
struct meter *device_meter(struct device *device);
/* Makes sure that the meter is identified and its model adapted, even during a back-off. */
enum status device_connect(struct device *device, struct error *error);
/* The same, but it also asks a meter that is known who it is. */
enum status device_connect_to_write(struct device *device, struct error *error);
/* Whether its modem is away. */
bool device_is_away(const struct device *device);
/* For a job that has waited for a call: whether that call has ended, or the bus has been told to stop. */
bool device_job_was_cut(const struct device *device);
/* Why a modem's new call has cancelled this job's exchanges: STATUS_WRONG_MODEL for another meter, or
 * STATUS_TIMEOUT for calls that are too short. Otherwise STATUS_OK. */
enum status device_call_obstacle(const struct device *device, struct error *error);
/* Before a write, which cannot be repeated: goes on to the modem's next call if this one is about to end. */
enum status device_await_room(struct device *device, struct error *error);
/* After device_connect: reads the settings that were put off, so that every point is known. */
enum status device_complete_settings(struct device *device, struct error *error);
/* Reads and publishes `state` now. */
enum status device_read_now(struct device *device, struct error *error);
/* Has a reload or a stop wait for the write that follows. False when the bus is stopping already. */
bool device_begin_write(struct device *device);
/* Publishes `settings` as last read, and has them all read again soon. */
void device_settings_written(struct device *device);
/* The same when other settings are present than before. They are read first, because their registers may have
 * held something else. */
void device_mode_changed(struct device *device);
/* Measures the clock again soon. */
void device_clock_written(struct device *device);
/* See archive_newest_stamp. */
enum status device_newest_stamp(struct device *device, int64_t *wall, struct error *error);
