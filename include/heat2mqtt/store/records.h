/* Reads the history through a connection of its own, whether or not a gateway runs, and without taking any
 * lock that the gateway waits for. One thread at a time may use a handle.
 *
 * The first failure sticks, and later calls find nothing. So whoever concludes anything from what was found,
 * or was not, asks held_records_check first. */
#pragma once

#include "heat2mqtt/archive/decoded.h"
#include "heat2mqtt/util/error.h"

struct held_records;

/* NULL with an error, also when there is no store yet. A store of an earlier format is read as it is. */
struct held_records *held_records_open(const char *state_dir, struct error *error);
/* Whether no gateway has made a store there yet, rather than that it cannot be opened. */
bool held_records_are_absent(const char *state_dir);
/* Stands in for a store that is not there, and holds nothing. */
struct held_records *held_records_open_empty(struct error *error);
void held_records_close(struct held_records *records);
/* The first failure since the last check. */
enum status held_records_check(struct held_records *records, struct error *error);
/* For one who finds that what was read will not do. */
void held_records_fail(struct held_records *records, const struct error *error);

/* Between the two, all is read as it was at one moment, and without locking the file anew for each question.
 * The gateway's journal cannot shrink meanwhile, so it is for work that waits for nothing. Either may be
 * repeated. */
void held_records_hold(struct held_records *records);
void held_records_let_go(struct held_records *records);
/* For one who only reads, and waits for nothing until the sweep ends: one moment then serves many holds. */
void held_records_sweep(struct held_records *records, bool is_sweeping);

struct held_range {
    const char *device, *archive;
    int64_t meter;            /* 0 for any */
    int64_t from_utc, to_utc; /* stamps, both included */
};

struct held_record {
    int64_t utc; /* its stamp */
    int64_t meter;
    int64_t layout; /* equal in records whose values have the same names and units */
    const struct decoded_record
        *decoded; /* NULL for a damaged one, which a gateway is asked to fetch again */
};

/* Visits the records by stamp; false from `visit` stops. */
void held_records_each(struct held_records *records, struct held_range range,
                       bool (*visit)(void *context, const struct held_record *record), void *context);
/* The same, for one who mostly stops at the first. */
void held_records_seek(struct held_records *records, struct held_range range,
                       bool (*visit)(void *context, const struct held_record *record), void *context);
/* The same without their values, for one who looks for a record by its times. */
void held_records_each_head(struct held_records *records, struct held_range range,
                            bool (*visit)(void *context, const struct held_record *record), void *context);
/* The range's earliest or latest stamp; false when it has no record. */
bool held_records_first(struct held_records *records, struct held_range range, int64_t *utc);
bool held_records_last(struct held_records *records, struct held_range range, int64_t *utc);

/* One meter's time at a device, in the order in which the gateway met them. Each time may be TIME_UNKNOWN. */
struct held_stay {
    int64_t id, meter;
    int64_t installed;
    int64_t heard_utc;            /* when it began, by the host's clock */
    int64_t first_utc, until_utc; /* what the meter's records covered when the next one came */
};

/* Returns their number; the list is to be freed. */
size_t held_records_stays(struct held_records *records, const char *device, struct held_stay **stays);

/* See meters.h. A document that was never noted is empty. */
struct held_meter {
    const char *serial, *model_name; /* "" when unknown */
    struct values setup, facts;
    struct values model; /* empty until held_records_model */
    int64_t model_document;
    bool lacks_description,
        lacks_facts; /* the model or the setup, or the facts, are damaged and left empty */
    struct arena texts;
};

/* With a `stay` that has ended, the setup is the one at its end; with 0, the latest. */
void held_records_meter(struct held_records *records, int64_t id, int64_t stay, struct held_meter *meter);
/* It is large, and only a meter that the configuration no longer describes needs it. */
void held_records_model(struct held_records *records, struct held_meter *meter);
void held_meter_free(struct held_meter *meter);
void held_records_head(struct held_records *records, const char *device, struct values *head);
/* As store_load_serial and store_load_note. Both give "" when there is none. */
const char *held_records_serial(struct held_records *records, const char *device, struct arena *arena);
const char *held_records_note(struct held_records *records, const char *device, const char *key,
                              struct arena *arena);

struct issued_key {
    const char *device, *system;
    int64_t month; /* the wall time of its first midnight */
};

/* An issued statement, or the last for a `revision` of 0. Returns its revision; 0 when there is none. A
 * damaged one is left empty. */
uint32_t held_records_issued(struct held_records *records, struct issued_key key, uint32_t revision,
                             struct values *statement);
/* Fails for a store of an earlier format, in which nothing can be issued. */
enum status held_records_check_format(const struct held_records *records, struct error *error);
/* Durable on return. It fails when that revision exists. */
enum status held_records_issue(struct held_records *records, struct issued_key key, uint32_t revision,
                               const struct values *statement, struct error *error);
