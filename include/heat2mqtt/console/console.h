/* The console's commands on one meter. They run in the gateway when it holds the meter's line, and in the
 * command-line program otherwise, and say the same either way. */
#pragma once

#include "heat2mqtt/config/site.h"

enum exit_status { EXIT_DONE = 0, EXIT_FAILED = 1, EXIT_USAGE = 2 };

enum console_verb {
    CONSOLE_READ,
    CONSOLE_ARCHIVE,
    CONSOLE_SET,
    CONSOLE_SYNC_TIME,
    CONSOLE_REREAD,
    CONSOLE_DOCTOR,
    CONSOLE_VERBS
};

struct console_request {
    enum console_verb verb;
    const char *user;         /* for the audit trail; may be NULL */
    const char *name;         /* of the archive or the point */
    const char *value;        /* as typed */
    int64_t from_utc, to_utc; /* TIME_UNKNOWN for no bound */
    bool settings, json, semicolon, confirm, trust_clock, trace, report;
};

/* What a command says. On the socket each message is this letter, its text and a NUL. */
enum console_message {
    CONSOLE_OUTPUT = 'o',
    CONSOLE_CELL = 'c',     /* of a table of CONSOLE_COLUMNS, which follows the output */
    CONSOLE_NOTE = 'n',     /* a line for stderr */
    CONSOLE_PROGRESS = 'p', /* "DONE TOTAL", in records */
    CONSOLE_TRACE = 't',
    CONSOLE_REPORT = 'r', /* the whole of the file that `doctor --report` saves */
    /* These three are the socket's own. */
    CONSOLE_HEARD = 'h',
    CONSOLE_ELSEWHERE = 'e', /* the gateway does not use that port */
    CONSOLE_EXIT = 'x',
};

#define CONSOLE_COLUMNS 4

struct console_terminal {
    /* False when nobody can hear any more. */
    bool (*take)(void *context, enum console_message kind, const char *text);
    void *context;
};

/* Runs a command on a line of this process. `site` may be NULL; without it nothing is audited. */
enum exit_status console_run(const struct console_request *request, const struct site *site,
                             const struct device_config *device, struct meter *meter,
                             const struct console_terminal *terminal);
/* Exports from a meter that needs no connecting, such as one that stands for a file. */
enum exit_status console_export(const struct console_request *request, struct meter *meter,
                                const struct console_terminal *terminal);

/* Has the site's running gateway run a command. False when no gateway uses the device's port. */
bool console_ask_gateway(const struct console_request *request, const struct site *site, const char *device,
                         const struct console_terminal *terminal, enum exit_status *status);
