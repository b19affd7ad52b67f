/* One alert of one device: when findings raise it, and when they clear it. It uses no clock and no store. */
#pragma once

#include "heat2mqtt/util/buffer.h"

#include <stdbool.h>
#include <stdint.h>

#define ALERT_MAX_MESSAGE 400

enum alert_type {
    ALERT_METER_FAULT,
    ALERT_POWER,
    ALERT_CLOCK_DRIFT,
    ALERT_TIMEZONE,
    ALERT_ARCHIVE_STALLED,
    ALERT_STORE_FULL,
    ALERT_MASS_IMBALANCE, /* these three follow enum check */
    ALERT_SMALL_DT,
    ALERT_RETURN_TEMPERATURE,
    ALERT_HEAT_MISMATCH,
    ALERT_LIMIT,
    ALERT_SILENT, /* time alone raises it, so it is the last, and has no findings */
    ALERT_TYPES,
};

#define ALERT_FINDINGS ALERT_SILENT
#define FAULT_ALERT_TYPES (ALERT_POWER + 1) /* those that the meter itself reports come first */

extern const char *const alert_names[ALERT_TYPES];

enum finding_kind {
    FINDING_UNKNOWN, /* no new evidence, or none that tells */
    FINDING_OFF,     /* the check does not apply, so the alert ends at once */
    FINDING_GOOD,
    FINDING_BAD,
};

struct alert_finding {
    enum finding_kind kind;
    /* Of one reading: a bad one must be seen twice, and a good one for a while. Any other finding, as of a
     * record or the clock, holds until the next. */
    bool is_momentary;
    uint32_t cause;                 /* differs when the message is worth replacing */
    struct buffer message, russian; /* the same facts; whoever holds the finding frees them */
};

struct alert {
    char *message; /* NULL while it is not active. The Russian follows its NUL */
    int64_t since_utc;
    int64_t raised_us;  /* monotonic; 0 when an earlier run raised it */
    int64_t changed_us; /* monotonic: the last change; 0 for none in this run */
    int64_t good_us;    /* when the good findings began; 0 after a bad one */
    int64_t clears_us;  /* when a good finding that holds will have held long enough; or 0 */
    uint32_t cause;
    uint8_t relapses; /* how often it came back soon after it was cleared */
    bool is_suspected;
};

enum alert_change { ALERT_UNCHANGED, ALERT_RAISED, ALERT_REWORDED, ALERT_CLEARED };

/* `interval_us` is the time between readings. The caller sets or frees the message as the change says. */
enum alert_change alert_step(struct alert *alert, const struct alert_finding *finding, int64_t interval_us,
                             int64_t now_us);

/* NULL `message` makes the alert inactive. */
void alert_set_words(struct alert *alert, const char *message, const char *russian);
/* Of an active alert; may be empty. */
const char *alert_russian(const struct alert *alert);

/* Where an active alert's message has `name` as a word followed by one of `endings`; else NULL. The message
 * is all that a restart keeps of the causes. */
const char *alert_mention(const struct alert *alert, const char *name, const char *endings);
/* Whether the message lacked room for some of its parts. */
bool alert_is_cut_short(const char *message);

/* Makes the finding a bad one, and adds to its message as much as fits. */
void finding_add(struct alert_finding *finding, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
/* Follows finding_add, and leaves out what that left out. */
void finding_add_russian(struct alert_finding *finding, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void finding_free(struct alert_finding *finding);
void findings_free(struct alert_finding findings[ALERT_FINDINGS]);
