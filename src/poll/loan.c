/* Lends a bus: a job that waits while the borrower works. */
#include "heat2mqtt/poll/loan.h"

#include "bus.h"

#include <time.h>

#define YIELD_US US_PER_SECOND
/* Long enough for the bus to begin a step of its own. */
#define YIELD_PAUSE_NS 2000000L

static void lend(struct job *job, struct device *device)
{
    struct loan *loan = (struct loan *)job;
    pthread_mutex_lock(&loan->lock);
    loan->was_put_off =
        device && loan->yields && schedule_reading_due(&device->bus->schedule) <= clock_now_us();
    if (device && !loan->was_put_off) {
        loan->device = device;
        loan->site = device->bus->site;
        loan->state = LOAN_GRANTED;
        pthread_cond_signal(&loan->changed);
        while (loan->state == LOAN_GRANTED)
            pthread_cond_wait(&loan->changed, &loan->lock);
    }
    loan->state = LOAN_OVER;
    pthread_cond_signal(&loan->changed);
    pthread_mutex_unlock(&loan->lock);
}

static void await_change(struct loan *loan, enum loan_state from)
{
    pthread_mutex_lock(&loan->lock);
    while (loan->state == from)
        pthread_cond_wait(&loan->changed, &loan->lock);
    pthread_mutex_unlock(&loan->lock);
}

static void destroy(struct loan *loan)
{
    pthread_cond_destroy(&loan->changed);
    pthread_mutex_destroy(&loan->lock);
    loan->device = NULL;
}

static enum status ask(struct loan *loan, struct poller *poller, const char *device_id, bool yields)
{
    *loan = (struct loan){.job.run = lend, .yields = yields};
    pthread_mutex_init(&loan->lock, NULL);
    pthread_cond_init(&loan->changed, NULL);
    const enum status status = poller_submit(poller, device_id, &loan->job);
    if (status == STATUS_OK)
        await_change(loan, LOAN_ASKED);
    if (loan->device)
        return STATUS_OK;
    destroy(loan);
    return status == STATUS_OK ? STATUS_CANCELLED : status;
}

enum status loan_take(struct loan *loan, struct poller *poller, const char *device_id, bool yields)
{
    const int64_t patient_until = clock_now_us() + YIELD_US;
    enum status status = STATUS_OK;
    do {
        if (yields)
            nanosleep(&(struct timespec){.tv_nsec = YIELD_PAUSE_NS}, NULL);
        status = ask(loan, poller, device_id, yields && clock_now_us() < patient_until);
    } while (loan->was_put_off);
    return status;
}

void loan_return(struct loan *loan)
{
    pthread_mutex_lock(&loan->lock);
    loan->state = LOAN_RETURNED;
    pthread_cond_signal(&loan->changed);
    pthread_mutex_unlock(&loan->lock);
    await_change(loan, LOAN_RETURNED);
    destroy(loan);
}
