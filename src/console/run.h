/* One console command under way. */
#pragma once

#include "heat2mqtt/console/console.h"
#include "heat2mqtt/console/server.h"
#include "heat2mqtt/poll/reread.h"

#include <signal.h>

struct run {
    const struct console_request *request;
    const struct console_terminal *terminal;
    const struct site *site; /* may be NULL outside the gateway */
    const struct device_config *config;
    struct meter *meter;
    bool is_connected;
    struct database *audit; /* may be NULL; outside the gateway, a write then opens its own */
    /* One of a batch is never written without its audit row, since its --confirm is no consent to that. */
    enum { RUN_ALONE, RUN_IN_BATCH, RUN_AS_PREVIEW } mode;
    /* Asked just before a write. May be NULL. */
    bool (*is_abandoned)(struct run *run);

    /* In the gateway only. */
    const struct console_services *services;
    struct device *device;
    const struct errand *errand; /* NULL outside a batch */
    /* Gives the bus back, sends what has been said, and takes the bus again. */
    enum status (*share_bus)(struct run *run, struct error *error);
    /* Gives the bus back for good; `device` and `meter` are then out of reach. */
    void (*leave_bus)(struct run *run);
};

/* A write or a reread on its way to its result and its audit row. */
struct deed {
    int64_t utc;
    int64_t row_id;    /* negative once the audit trail has failed */
    enum level needed; /* by the write that a preview has held back; otherwise LEVEL_NONE */
    struct reread_counts counts;
    struct result result;
};

enum exit_status run_perform(struct run *run);
/* Sends a request to the site's gateway, and relays what that says. False when it is left to this program. */
bool run_ask_gateway(const struct run *run, const struct buffer *text, enum exit_status *status);

bool run_say(const struct run *run, enum console_message kind, const char *text);
void run_print(const struct run *run, const char *format, ...) __attribute__((format(printf, 2, 3)));
void run_note(const struct run *run, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Notes the error; gives EXIT_USAGE for STATUS_INVALID, else EXIT_FAILED. */
enum exit_status run_fail(const struct run *run, const struct error *error);

/* As the `result` topic has it. */
void run_print_result(const struct run *run, const struct result *result, const char *command);
/* The archive that the request names; NULL after a note. */
const struct archive *run_find_archive(const struct run *run);

/* Blocks the signals by which a console is ended, and gives their set. */
sigset_t run_block_signals(void);

/* Identifies the meter and reads its settings, unless that has been done. */
enum status run_connect(struct run *run, struct error *error);
/* Between two steps of a long command. After a failure the meter must not be touched. */
enum status run_pause(struct run *run, struct error *error);

/* deed.c */
const char *deed_command(const struct run *run);
struct audit_row deed_row(const struct run *run, const struct deed *deed);
/* False, once, when the audit trail fails. */
bool deed_note(struct run *run, struct deed *deed, const struct audit_row *row, struct error *error);
/* Audits, logs and counts its result. */
void deed_record(struct run *run, struct deed *deed);

/* write.c. The first checks all that needs no meter; false for a refusal. */
bool deed_may_write(const struct run *run, struct deed *deed);
void deed_write(struct run *run, struct deed *deed);
/* Adds what can be told of a `set` whose meter could not be read. */
void deed_preview_unread(const struct run *run, struct deed *deed);
/* Of one that is `ok`. */
void deed_describe_write(const struct deed *deed, struct buffer *out);

/* reread.c */
struct reread_request deed_reread_request(const struct run *run, const struct archive *archive);
void deed_reread_here(struct run *run, struct deed *deed, struct store *store,
                      const struct reread_request *request);
/* `failure` is NULL when the archive was read to its end. */
void deed_end_reread(const struct run *run, struct deed *deed, const struct reread_counts *counts,
                     const struct error *failure);
void deed_describe_reread(const struct deed *deed, struct buffer *out);

enum exit_status run_read(struct run *run);
enum exit_status run_archive(struct run *run);
enum exit_status run_write(struct run *run);
enum exit_status run_reread(struct run *run);
enum exit_status run_doctor(struct run *run);
