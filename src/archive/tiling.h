/* Makes intervals tile time, and finds where they do not. It knows nothing of cells, pointers or anchors. */
#pragma once

#include "heat2mqtt/meter/meter.h"

/* Either bound may be TIME_UNKNOWN. */
struct utc_range {
    int64_t from, to;
};

/* What tells where a month ends that is stamped with its start and has no successor. */
struct month_closing {
    int day;     /* 0 when unknown */
    int64_t now; /* the meter's clock when the record is its newest, else TIME_UNKNOWN */
};

struct neighbours {
    int64_t previous_end; /* or TIME_UNKNOWN */
    bool follows_directly;
    int64_t next_wall; /* the stamp in the very next cell, or TIME_UNKNOWN */
    struct month_closing billing;
    uint32_t period;          /* the archive's when the record was written, or 0 when that is not known */
    uint32_t counted_seconds; /* by the record's own timers, or 0 */
};

/* Whether a record's end is told by the next record. */
bool tiling_needs_next(const struct archive *archive);
/* `newest` is the stamp of the archive's newest record, or TIME_UNKNOWN when that is not at hand. */
enum status tiling_read_billing(struct meter *meter, const struct archive *archive, int64_t newest,
                                struct month_closing *billing, struct error *error);

/* `walls` are the stamps of an archive whose period is a setting, oldest first. Records at even steps were
 * written with that step as the period, which goes into `periods`; the others get 0. */
void tiling_find_periods(const int64_t *walls, size_t count, uint32_t *periods);

/* A stamp gives one bound of an interval. This is how far the other lies from one period away. */
int64_t tiling_shift(const struct zone *zone, const struct archive *archive, int64_t utc,
                     const struct neighbours *neighbours);
/* A record without a period covers only its stamp. */
struct utc_range tiling_interval(const struct zone *zone, const struct archive *archive, int64_t utc,
                                 int64_t shift);
/* Whether time is left uncovered between one record's end and the next one's start. */
bool tiling_is_hole(const struct archive *archive, struct utc_range between);
