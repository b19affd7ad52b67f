/* One console command under way. */
#pragma once

#include "heat2mqtt/console/console.h"
#include "heat2mqtt/console/server.h"

struct run {
    const struct console_request *request;
    const struct console_terminal *terminal;
    const struct site *site; /* may be NULL outside the gateway */
    const struct device_config *config;
    struct meter *meter;
    bool is_connected;

    /* In the gateway only. */
    const struct console_services *services;
    struct device *device;
    /* Gives the bus back, sends what has been said, and takes the bus again. */
    enum status (*share_bus)(struct run *run, struct error *error);
    /* Gives the bus back for good; `device` and `meter` are then out of reach. */
    void (*leave_bus)(struct run *run);
    bool (*is_abandoned)(struct run *run);
};

enum exit_status run_perform(struct run *run);

bool run_say(const struct run *run, enum console_message kind, const char *text);
void run_print(const struct run *run, const char *format, ...) __attribute__((format(printf, 2, 3)));
void run_note(const struct run *run, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Notes the error; gives EXIT_USAGE for STATUS_INVALID, else EXIT_FAILED. */
enum exit_status run_fail(const struct run *run, const struct error *error);

/* As the `result` topic has it. */
void run_print_result(const struct run *run, const struct result *result, const char *command);
/* The archive that the request names; NULL after a note. */
const struct archive *run_find_archive(const struct run *run);

/* Identifies the meter and reads its settings, unless that has been done. */
enum status run_connect(struct run *run, struct error *error);
/* Between two steps of a long command. After a failure the meter must not be touched. */
enum status run_pause(struct run *run, struct error *error);

enum exit_status run_read(struct run *run);
enum exit_status run_archive(struct run *run);
enum exit_status run_write(struct run *run);
enum exit_status run_reread(struct run *run);
enum exit_status run_doctor(struct run *run);
