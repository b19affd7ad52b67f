/* A heat system's hours or days, read from the store in the one vocabulary, across all meters of a device. */
#pragma once

#include "heat2mqtt/report/past.h"

#define SERIES_MAX_DAYS 4000
#define SERIES_MAX_FAULTS 64
#define SERIES_MAX_METERS 8
#define SERIES_MAX_DAMAGED 4
#define SERIES_NOTE_SIZE 256

/* Spares one who reads many devices the search for the same fields in each. It holds no record's values, and
 * must not outlive the devices' models. */
struct field_memo *field_memo_new(void);
/* Takes NULL. */
void field_memo_free(struct field_memo *memo);

struct series_request {
    const struct device_past *past;
    struct system_choice system;
    const struct zone *zone; /* whose days the rows are */
    int64_t start, end;      /* of the first row and of the last */
    bool hourly;             /* else a row is a day, from the time of day of `start` */
    bool is_of_present;      /* all the present meter's records count, and no other's */
    const char *energy_unit; /* one of statement_units */
    struct field_memo *memo; /* may be NULL */
};

struct counters {
    double opening[AMOUNTS], closing[AMOUNTS]; /* the running totals at both ends; NAN when unknown */
    double advance[AMOUNTS]; /* from the one to the other, across a wrap; NAN across any other break */
};

/* One meter's part of the period. */
struct series_meter {
    const char *serial, *model, *title;
    const char *title_ru; /* may be NULL */
    uint32_t energy;      /* the number of its total */
    int64_t start, end;   /* of the part; beside a replacement, when the counters were recorded */
    struct counters counters;
};

/* A field that reports a fault. */
struct series_fault {
    const char *name, *label; /* the second may be NULL */
    bool is_power;
};

struct series_damage {
    const char *archive;
    int64_t utc;
};

/* Its texts live as long as the request's past. */
struct series {
    struct interval *rows; /* one for each hour or day, with or without a record */
    size_t count;
    size_t filled;             /* rows that have a record */
    bool has[QUANTITIES];      /* the records give it */
    struct heat_system system; /* as the last meter has it; an assumed one with the total that was chosen */
    enum total_reason total_reason;
    struct counters counters;
    struct series_fault faults[SERIES_MAX_FAULTS];
    size_t fault_count;
    struct series_meter meters[SERIES_MAX_METERS]; /* in turn; of more, the last keeps the last place */
    size_t meter_count;
    const char *rival; /* the serial number of a meter whose records are left out; may be NULL */
    struct series_damage damaged[SERIES_MAX_DAMAGED]; /* the first of them */
    size_t damaged_count;
    uint32_t converted; /* bit N: records have that quantity in another unit than the common names have */
    char unknown_units[SERIES_NOTE_SIZE]; /* as many as fit, such as: energy_1 "therm", mass_1 "lb" */
};

/* Free the series also on failure. */
enum status series_read(const struct series_request *request, struct series *series, struct error *error);
/* Only gives an empty series its rows, with nothing known of them. */
void series_lay_rows(const struct series_request *request, struct series *series);
void series_free(struct series *series);

/* A record's interval. Of a damaged one, it is the usual interval of its stamp. */
struct bounds {
    int64_t start, end;
    bool is_damaged;
};

/* Each takes a NULL archive too, and gives false when there is no such record. See held_records_check. */
bool probe_stamp(struct held_records *records, const struct past_meter *meter, const char *archive,
                 int64_t utc, struct bounds *bounds);
/* The first that ends at `utc` or later, and is stamped up to `last_stamp`. */
bool probe_first_ending(struct held_records *records, const struct past_meter *meter, const char *archive,
                        int64_t utc, int64_t last_stamp, struct bounds *bounds);
/* The newest, passing over stamps that a wrong clock put in the future. */
bool probe_newest(struct held_records *records, const struct past_meter *meter, const char *archive,
                  struct bounds *bounds);
