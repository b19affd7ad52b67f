/* Who asked for what, and what came of it. */
#pragma once

#include "heat2mqtt/store/store.h"

struct database;

/* The status of a command that waits for a modem's call, and what the next start says of it after a crash. */
#define AUDIT_WAITING "waiting"
#define AUDIT_WAIT_CUT_OFF                                                                                   \
    "nothing was written: the gateway stopped while the command waited for the modem's call; send it "       \
    "again, under a new id"

/* Every text but `source`, `command` and `status` may be NULL. */
struct audit_row {
    int64_t utc;
    int64_t written_utc; /* of a write that had to wait; otherwise 0 */
    const char *source;  /* "mqtt:<destination>", "console" or "gateway" */
    const char *user, *device, *command, *point;
    const char *id, *old_value, *new_value; /* JSON */
    const char *status, *detail;
    bool wrote; /* a write may have reached the meter; other rows never push such a row out */
};

struct audit_filter {
    const char *device, *user; /* NULL for any */
    int64_t from_utc, to_utc;  /* both included */
};

/* Adds a row when *row_id is 0, and replaces that row otherwise. */
enum status audit_save(struct database *database, const struct audit_row *row, int64_t *row_id,
                       struct error *error);
/* Oldest first. */
enum status audit_each(struct database *database, const struct audit_filter *filter,
                       void (*visit)(void *context, const struct audit_row *row), void *context,
                       struct error *error);

/* The serial number of the meter that last answered for a device; empty when none has told it. */
enum status audit_known_serial(struct database *database, const char *device, char *serial, size_t size,
                               struct error *error);

/* The gateway's own connection. */
struct database *audit_of(struct store *store);
/* For the console, whether or not a gateway runs. NULL with an error. */
struct database *audit_open(const char *state_dir, bool writable, struct error *error);
void audit_close(struct database *database);
