/* A gap between two records in which the meter, by its own counts, counted nothing. */
#pragma once

#include "../sample.h"

/* The running totals of another archive may be recorded this far from a gap. */
#define TOTALS_REACH (25 * SECONDS_PER_HOUR)
/* Meters count time in whole minutes, or in cycles that do not end on the hour. */
#define HOURS_TOLERANCE 0.05

struct gap {
    const struct sample_list *records; /* a few on either side */
    const struct sample *before, *after;
    const struct sample_list *totals; /* of a meter whose records hold amounts; may be empty */
};

struct outage {
    double before[AMOUNTS], after[AMOUNTS]; /* the two records' amounts, without the gap's hours */
    bool counts_as[AMOUNTS];                /* the times that the gap's hours go to */
    double counters[AMOUNTS];               /* the running totals that stood still; else NAN */
};

static inline double hours_between(int64_t start, int64_t end)
{
    return (double)(end - start) / SECONDS_PER_HOUR;
}

/* False when the meter may have counted in the gap. */
bool outage_prove(const struct gap *gap, struct outage *outage);
