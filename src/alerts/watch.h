/* What is remembered of one device between readings, and the checks that use it. */
#pragma once

#include "alert.h"

#include "heat2mqtt/poll/observation.h"
#include "heat2mqtt/report/checks.h"

/* A point that reports a fault. */
struct fault_point {
    uint16_t index;
    bool is_power : 1;
    bool was_active : 1;
};

struct archive_progress {
    uint64_t seq;
    int64_t since_us; /* monotonic: when `seq` was first seen; 0 before that */
};

struct watch {
    char *id; /* first: the table compares it */
    struct watch *next;
    struct live_device *posts;
    uint32_t edition; /* of the last configuration that has the device */
    bool is_loaded;   /* from the store's note */
    bool is_posted;
    int64_t clock_offset_us; /* of the host's clock, when it was last judged */
    struct alert alerts[ALERT_TYPES];

    uint64_t model_key; /* the next two were made for this model, as this unit has it */
    struct fault_point *fault_points;
    struct archive_progress *archives;
    uint16_t fault_point_count;

    double drift;                      /* as last known */
    int64_t corrected_us;              /* when a clock that was far behind was found right; or 0 */
    uint64_t records_key;              /* the newest record and the limits that `records_said` is about */
    uint8_t records_said[ALERT_TYPES]; /* enum finding_kind */
};

/* Each check fills in the findings of its own types, which start as FINDING_UNKNOWN. */

/* faults.c */
void faults_list_points(struct watch *watch, const struct model *model);
void faults_check(struct watch *watch, const struct meter *meter, struct finding findings[ALERT_TYPES]);
/* `label` and `state` may be NULL. */
void faults_add(struct finding *finding, enum alert_type type, const char *name, const char *label,
                const char *state);

/* times.c */
void clock_check(struct watch *watch, struct device *device, struct finding findings[ALERT_TYPES]);
void archives_check(struct watch *watch, struct device *device, struct finding *finding);
/* What the meter's clock shows, as an instant; TIME_UNKNOWN while that is not known. */
int64_t meter_now(struct device *device);
/* The longest that a record's interval is; 0 for an archive without intervals. */
int64_t archive_period(const struct archive *archive);

/* records.c: after faults_check, since a fault that a reading shows has the first word. */
void records_check(struct watch *watch, struct device *device, const char *state_dir,
                   struct finding findings[ALERT_TYPES]);
