/* What is remembered of one device between one piece of evidence and the next, and the checks that use it. */
#pragma once

#include "contact.h"
#include "words.h"

#include "heat2mqtt/poll/observation.h"
#include "heat2mqtt/report/checks.h"

/* A point that reports a fault. */
struct fault_point {
    uint16_t index;
    bool is_power : 1;
    bool was_active : 1;
};

/* A bound that was broken, with the reading that first showed it. */
struct breach {
    double value;
    int64_t utc;
    uint32_t key; /* of the point's name and the side */
    bool is_told; /* the alert's message has it */
    bool is_over; /* the last reading was well within the bound */
};

/* Its times are monotonic, and 0 until the thing has happened. */
struct archive_progress {
    uint64_t seq;
    int64_t since_us;       /* when `seq` was first seen */
    int64_t news_us;        /* when a record last came that was not part of the first catching up */
    int64_t check_began_us; /* of the last check that was counted */
    enum finding_kind said; /* of `archive_stalled` */
    uint8_t failures;       /* checks in a row that brought nothing, while the meter answered */
    bool has_caught_up;     /* in this run */
};

/* A watch belongs to its device's bus, which takes the lock to change what others use: the members up to
 * `alerts`. Others change only `silent`, and all of a watch whose alerts are turned off. */
struct watch {
    char *id; /* first: the table compares it */
    struct watch *next;
    struct live_device *posts;
    pthread_mutex_t lock;
    uint32_t edition; /* of the last configuration that has the device */
    bool is_loaded;   /* from the store's note */
    bool is_posted;
    int64_t clock_offset_us; /* of the host's clock, when it was last judged */
    struct contact contact;
    enum { LINK_LOST, LINK_REGAINED, LINK_STEADY } link; /* it is steady once its return has been saved */
    int64_t loss_noted_us;                               /* when a lost contact was last saved; or 0 */
    int64_t failure_noted_us; /* the same for a meter that failed behind its modem */
    struct alert alerts[ALERT_TYPES];

    uint64_t model_key; /* the next two were made for this model, as this unit has it */
    struct fault_point *fault_points;
    struct archive_progress *archives;
    uint16_t fault_point_count, archive_count;
    uint16_t breach_count;
    struct breach *breaches; /* of `alerts.limits` */

    int64_t reading_us;   /* when the last reading came, or else the watch was made */
    double drift;         /* as last measured; 0 before that */
    int64_t measured_us;  /* when that was */
    int64_t corrected_us; /* when a clock that was far behind was found right; or 0 */
    uint64_t records_key; /* the newest record and the limits that were last judged */

    /* A TV7 shows a fault in its readings or in its records, so neither may clear what the other shows. */
    enum finding_kind reading_said[FAULT_ALERT_TYPES], records_said[FAULT_ALERT_TYPES];
};

/* Each check fills in the findings of its own types, which start as FINDING_UNKNOWN. */

/* faults.c */
void faults_list_points(struct watch *watch, const struct model *model);
bool faults_are_in_readings(const struct watch *watch, enum alert_type type);
/* After a reading. */
void faults_check(struct watch *watch, struct device *device, struct alert_finding findings[ALERT_FINDINGS]);
/* `label` and `state` may be NULL. */
void faults_add(struct alert_finding *finding, enum alert_type type, const char *name, const char *label,
                const char *state);

/* bounds.c */
/* Once the last finding has become the alert's message: writes the breaches for the next run. */
void bounds_tell(struct watch *watch, struct buffer *note);
void bounds_read_note(struct watch *watch, const char *text);
/* After a reading. */
void bounds_check(struct watch *watch, struct device *device, struct alert_finding *finding);

/* clock.c */
/* After the clock was measured. */
void clock_check(struct watch *watch, struct device *device, struct alert_finding findings[ALERT_FINDINGS]);
/* What the meter's clock showed at that monotonic time, as an instant; TIME_UNKNOWN until it is measured. */
int64_t meter_time_at(struct device *device, int64_t time_us);

/* stalls.c */
/* Counts each check of an archive once, at the first evidence after its end. */
void stalls_check(struct watch *watch, struct device *device, enum evidence evidence,
                  struct alert_finding *finding);
/* For a meter that has gone offline: the checks that failed were not its archives' fault. */
void stalls_excuse_failures(struct watch *watch);
/* The longest that a record's interval is; 0 for an archive without intervals. */
int64_t archive_period(const struct archive *archive);
/* Where the interval of the record with that stamp ends, at the latest. */
int64_t archive_record_end(const struct archive *archive, int64_t stamp);

/* records.c */
bool records_can_show(const struct watch *watch, const struct model *model, enum alert_type type);
/* After records have come, or the clock that tells their age. Follows stalls_check. */
void records_check(struct watch *watch, struct device *device, const char *state_dir,
                   struct alert_finding findings[ALERT_FINDINGS]);
/* The newest record shows a fault of that type, or after a restart has yet to be judged. */
bool records_may_show_fault(const struct watch *watch, struct device *device, enum alert_type type);
