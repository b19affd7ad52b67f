/* A bus, as its devices and the parts of the poller share it. */
#pragma once

#include "../threads/waker.h"
#include "device.h"

#include <pthread.h>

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
    struct job *posted;                                    /* oldest first */
    enum { BUS_RUNNING, BUS_STOPPING, BUS_STOPPED } state; /* a running bus may be asleep, with no thread */
    bool in_job;
    bool in_write;         /* from device_begin_write to the end of the step */
    int64_t step_began_us; /* 0 while it sleeps */
    bool line_is_down;

    struct schedule schedule; /* its agendas are in the order of `devices` */
    int64_t overrun_logged_us;
    int64_t load_since_us, load_busy_us; /* for the diagnostics */
    /* From 1 among the running buses on its port; 0 when it is alone there. The poller's lock guards it. */
    size_t place_on_port;
    double load;
};

/* With the bus's lock held: whether a job waits that does not wait for a call. */
static inline bool bus_is_wanted(const struct bus *bus)
{
    const struct job *job = bus->posted;
    while (job && job->waits_until_us)
        job = job->next;
    return job || bus->first_job;
}

static inline struct device *end_of_devices(const struct bus *bus)
{
    return bus->devices + bus->config->device_count;
}

static inline struct device *device_of(const struct bus *bus, const struct agenda *agenda)
{
    return &bus->devices[agenda - bus->schedule.agendas];
}
