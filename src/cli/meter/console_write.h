/* What `set` and `sync-time` share: a writer that is the person at the console, and their audit row. */
#pragma once

#include "../cli.h"
#include "heat2mqtt/command/write.h"

struct console_write {
    struct target target;
    struct writer writer;
    struct result result;
    const char *command;
    bool json, connected;
    struct database *audit; /* NULL without -c, or when the store cannot be written */
    int64_t utc, row_id;
};

/* Prints its own error. On EXIT_DONE, end with console_write_finish. */
enum exit_status console_write_open(struct console_write *console, const struct arguments *arguments,
                                    const char *command, size_t word_count, const char *usage);
/* Records and prints the result, and closes all. */
enum exit_status console_write_finish(struct console_write *console);
