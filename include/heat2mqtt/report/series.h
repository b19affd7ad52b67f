/* A heat system's hours or days, read from the store in the one vocabulary. */
#pragma once

#include "heat2mqtt/report/interval.h"
#include "heat2mqtt/store/records.h"

#define SERIES_MAX_DAYS 4000
#define SERIES_MAX_FAULTS 64
#define SERIES_MAX_METERS 8

struct series_request {
    const struct device_config *device;
    const struct heat_system *system;
    int64_t start, end;      /* of the first row and of the last */
    bool hourly;             /* else a row is a day, from the time of day of `start` */
    const char *energy_unit; /* "Gcal" or "GJ" */
};

struct series {
    struct interval *rows; /* one for each hour or day, with or without a record */
    size_t count;
    size_t filled;           /* rows that have a record */
    bool has[QUANTITIES];    /* the records give it */
    double opening[AMOUNTS]; /* the running totals at the start; NAN when unknown */
    double closing[AMOUNTS]; /* and at the end */
    double advance[AMOUNTS]; /* from the one to the other, across a wrap; NAN across any other break */
    const struct point *fault_fields[SERIES_MAX_FAULTS];
    char serials[SERIES_MAX_METERS][SERIAL_TEXT_SIZE]; /* of the meters that the rows came from, in turn */
    size_t serial_count;
};

/* The model must count heat. Free the series also on failure. */
enum status series_read(struct held_records *records, const struct series_request *request,
                        struct series *series, struct error *error);
/* Only gives an empty series its rows, with nothing known of them. */
void series_lay_rows(const struct series_request *request, struct series *series);
void series_free(struct series *series);

/* The interval of an archive's first record stamped from..to; false when there is none. `archive` may be
 * NULL. */
bool series_probe(struct held_records *records, const struct device_config *device, const char *archive,
                  int64_t from_utc, int64_t to_utc, int64_t *start, int64_t *end);
/* Where an archive's newest record ends, passing over stamps that a wrong clock put in the future; false when
 * there is none. `archive` may be NULL. */
bool series_newest_end(struct held_records *records, const struct device_config *device, const char *archive,
                       int64_t *end);
