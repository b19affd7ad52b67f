/* The devices of a batch, and what is said of each. */
#pragma once

#include "../run.h"
#include "heat2mqtt/console/batch.h"

#define BATCH_KEY_SIZE 17

struct batch_member {
    struct errand errand; /* first, so that an errand leads to its member; used in the gateway only */
    struct batch *batch;
    const struct bus_config *bus;
    struct console_request request;
    struct run run;
    struct deed deed;
};

/* A preview also has rows of what it would write. */
#define ROW_PLANNED OUTCOMES

struct batch {
    struct batch_request request;
    struct site *site;
    struct batch_member *members; /* bus by bus */
    size_t count;

    pthread_mutex_t mutex; /* guards the rest, and is held while `terminal` is called */
    struct console_terminal terminal, locked_terminal;
    size_t reported, rows[ROW_PLANNED + 1], dangerous;
};

/* Differs when another reading of the configuration has other devices in the batch, or other settings for
 * them. False when it has no device. */
bool batch_key(const struct batch_request *request, const struct site *site, char key[BATCH_KEY_SIZE]);

/* `services` is NULL outside the gateway. The request's texts must outlive the batch. */
void batch_open(struct batch *batch, const struct batch_request *request, struct site *site,
                const struct console_services *services, struct console_terminal terminal);
void batch_close(struct batch *batch);
/* Tells what Ctrl-C does, if any member is to wait. */
void batch_announce_waits(struct batch *batch);

struct batch_member *member_of(struct run *run);
bool member_waits(const struct batch_member *member);
/* Checks all that needs no meter. False for a refusal. */
bool member_may_begin(struct batch_member *member);

/* rows.c. From any thread: audits the member's result and prints its row. True for the last of the batch. */
bool member_report(struct batch_member *member);
/* Prints the counts, once all are reported. */
enum exit_status batch_conclude(struct batch *batch);

/* here.c */
enum exit_status batch_run_here(const struct batch_request *request, struct site *site,
                                const struct console_terminal *terminal);
