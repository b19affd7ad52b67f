/* Lends a bus to another thread, which may then use a device as a job would. */
#pragma once

#include "heat2mqtt/poll/poller.h"

#include <pthread.h>

enum loan_state { LOAN_ASKED, LOAN_GRANTED, LOAN_RETURNED, LOAN_OVER };

/* The borrower reads `device` and `site`; the rest is the poller's. */
struct loan {
    struct job job; /* first, so that a job leads to its loan */
    struct device *device;
    struct site *site; /* that the bus runs on; a restarted bus has another */
    bool yields, was_put_off;
    enum loan_state state;
    pthread_mutex_t lock;
    pthread_cond_t changed;
};

/* Waits for the bus, which then does nothing until loan_return: so never wait for anything else meanwhile.
 * A loan that `yields` lets due readings go first, for up to a second. Fails as poller_submit does. */
enum status loan_take(struct loan *loan, struct poller *poller, const char *device_id, bool yields);
void loan_return(struct loan *loan);
