/* Commands that are out on their buses side by side, with no thread of their own: those that wait for a
 * modem's call, and those of a group. Each ends exactly once. Every call is safe from any thread. */
#pragma once

#include "heat2mqtt/command/binding.h"
#include "heat2mqtt/poll/poller.h"

#define ERRAND_LONGEST_WAIT SECONDS_PER_DAY
#define ERRANDS_PER_DEVICE 16 /* that wait for a call */
#define ERRANDS_IN_ALL 20000

struct errand;
struct errands;

struct errand_kind {
    /* On the bus's thread. False when it goes on after the job, as a reread does; it then calls errand_end.
     */
    bool (*attempt)(struct errand *errand, struct device *device);
    /* The call dropped before anything was written, so it waits again. */
    void (*put_back)(struct errand *errand);
    /* It has its result. Until this returns, errands_visit still finds it. May be NULL. */
    void (*record)(struct errand *errand);
    /* The last that is heard of it. */
    void (*release)(struct errand *errand);
};

/* Embed it in a larger struct. */
struct errand {
    struct job job; /* first, so that a job leads to its errand */
    const struct errand_kind *kind;
    const char *device;
    struct result *result;
    /* Both are 0 unless it waits for a call. The earlier counts, so no step of the date prolongs the wait. */
    int64_t expires_utc, expires_us;

    /* The rest is set by errands_add. */
    struct errands *errands;
    struct errand *next;
    enum {
        ERRAND_HELD,    /* behind an older one for its device, or until its bus has restarted */
        ERRAND_POSTED,  /* its bus has it, or is running it */
        ERRAND_LASTING, /* it goes on beside later ones */
        ERRAND_ENDED,
    } state;
    enum {
        ERRAND_WANTED,
        ERRAND_WITHDRAWN,
        ERRAND_ORPHANED
    } fate; /* the last: its meter is no longer configured */
    struct meter_binding binding;
    int64_t accepted_us;
    uint32_t cut_attempts;
};

/* Neither may call back. */
struct errand_hooks {
    void (*wake)(void *context); /* asks for errands_tend */
    /* Whether a write that was accepted before this errand has yet to reach its device's bus. */
    bool (*is_preceded)(void *context, const struct errand *errand);
    void *context;
};

struct errands *errands_new(struct poller *poller, struct store *store, struct errand_hooks hooks);
void errands_free(struct errands *errands);
/* Ends those that have expired or are no longer wanted. Returns when it wants to be called again. */
int64_t errands_tend(struct errands *errands);
/* Before the poller applies the site. */
void errands_reload(struct errands *errands, const struct site *site);
/* None waits any longer. Those on a bus end when the poller stops. */
void errands_stop(struct errands *errands);

/* False, with a refusal in its result, when there is no room; it is then still the caller's. */
bool errands_add(struct errands *errands, struct errand *errand, const struct bus_config *bus,
                 const struct device_config *device);
/* In the job of a write, so that no older one undoes it: runs the device's errands that were accepted before
 * it. False, with a refusal in `result`, when one of them still waits. */
bool errands_run_older(struct errands *errands, struct device *device, int64_t accepted_us,
                       struct result *result);
void errand_end(struct errand *errand);
/* Ends it soon, unless it has begun. Harmless for one that has ended. */
void errand_withdraw(struct errand *errand);
/* Calls `visit`, under a lock, for a device's errands until it returns true. */
bool errands_visit(struct errands *errands, const char *device,
                   bool (*visit)(struct errand *errand, void *context), void *context);
