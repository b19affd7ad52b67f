/* What makes a command run at most once: its id, and the result that it is owed after a crash. */
#pragma once

#include "heat2mqtt/store/audit.h"
#include "heat2mqtt/util/calendar.h"

#define COMMAND_DIGEST_SIZE 32

struct command_key {
    const char *user; /* "" for anonymous */
    const char *device;
    const char *id; /* JSON; NULL for a command that is not to be remembered */
    const uint8_t *digest;
    int64_t signed_until; /* a signed command's expiry; 0 for the others */
};

enum command_history {
    COMMAND_NEW,
    COMMAND_REPEATED,
    COMMAND_ID_TAKEN,    /* by another command */
    COMMAND_MAY_BE_OLD,  /* signed, and it expires no later than one that has been forgotten */
    COMMAND_MEMORY_FULL, /* signed, and there is no room to remember it */
};

/* Appends the first result of a repeated command to `result`. */
enum status command_log_find(struct store *store, const struct command_key *key,
                             enum command_history *history, struct buffer *result, struct error *error);

struct command_note {
    struct command_key key;
    struct audit_row audit;
    const char *result;
    bool owed;    /* `result` is published at the next start, unless it is replaced or settled before */
    bool durable; /* it must outlast a power cut too, not only a crash */
};

/* One transaction. *row_id is 0 for a command's first note; later ones replace it. */
enum status command_log_save(struct store *store, const struct command_note *note, int64_t *row_id,
                             struct error *error);
/* The result has been handed to the publisher. */
void command_log_settle(struct store *store, int64_t row_id);
/* Hands over and settles every owed result, oldest first. `publish` may call the store. */
void command_log_recover(struct store *store,
                         void (*publish)(void *context, const char *device, const char *result),
                         void *context);
/* Forgets the ids older than a day, and the oldest when there are too many. */
void command_log_forget(struct store *store, int64_t now_utc);
