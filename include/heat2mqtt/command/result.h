/* What came of a command. */
#pragma once

#include "heat2mqtt/archive/second_reading.h"
#include "heat2mqtt/model/model.h"
#include "heat2mqtt/store/audit.h"

enum outcome {
    OUTCOME_OK,
    OUTCOME_INVALID,
    OUTCOME_DENIED,
    OUTCOME_LOCKED,
    OUTCOME_EXPIRED,
    OUTCOME_UNREACHABLE,
    OUTCOME_FAILED,
    OUTCOME_UNKNOWN,
    OUTCOMES,
};

/* Zeroed, it is a plain `ok`. Nothing in it is copied from a command: a password may be in any field. */
struct result {
    enum outcome outcome;
    char remark[ERROR_TEXT_SIZE]; /* the error, or the warning of an `ok`; may be empty */
    char point[POINT_MAX_NAME + 1];
    struct buffer previous, wanted, value; /* JSON; empty when not known or secret */
    struct buffer extra;                   /* further JSON members */
    int64_t write_utc;                     /* when the write was let through; or 0 */
    bool wrote;                            /* a write may have reached the meter */
    bool settings_changed;                 /* the fresh read differs from what was known */
};

const char *outcome_name(enum outcome outcome);

/* Both return false, so that a check can end in `return result_fail(...)`. */
bool result_fail(struct result *result, enum outcome outcome, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* For an error that came before any write. */
bool result_from_error(struct result *result, const struct error *error);
void result_warn(struct result *result, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* `failure` is NULL when the archive was read to its end; else `cure` says how to try again. */
void result_of_reread(struct result *result, const struct reread_counts *counts, const struct error *failure,
                      const char *cure);

/* `id` is JSON or NULL; `command` may be NULL. */
void result_json(struct buffer *out, const struct result *result, const char *id, const char *command);
/* The same from `status` on, for an object that is open. */
void result_json_members(struct buffer *out, const struct result *result, const char *status);
/* Fills in what the result knows; the row points into it. */
void result_audit(const struct result *result, struct audit_row *row);
/* The row of a command under way, which is also how a crash leaves it. */
struct audit_row result_audit_unfinished(struct audit_row row);
/* The same just before a write. */
struct audit_row result_audit_pending(struct audit_row row);
/* The row while its command waits for a call. */
struct audit_row result_audit_waiting(struct audit_row row);
void result_free(struct result *result);
