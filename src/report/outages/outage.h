/* A gap between two records in which the meter, by its own counts, counted nothing. */
#pragma once

#include "../part.h"

#include <math.h>

/* The running totals of another archive may be recorded this far from a gap. */
#define TOTALS_REACH (25 * SECONDS_PER_HOUR)
/* Meters count time in whole minutes, or in cycles that do not end on the hour. */
#define HOURS_TOLERANCE 0.05

struct gap {
    const struct sample_list *records; /* a few on either side */
    const struct sample *before, *after;
    const struct sample_list *totals; /* of a meter whose records hold amounts; may be empty */
    double broken_hours;              /* 1 where power is taken to have failed within its first hour */
};

struct outage {
    double before[AMOUNTS], after[AMOUNTS]; /* the two records' amounts, without the gap's hours */
    bool counts_as[AMOUNTS];                /* the times that the gap's hours go to */
    double counters[AMOUNTS];               /* the running totals that stood still; else NAN */
    bool has_broken_hour;                   /* the meter ran for a part of the gap's first hour */
    double broken[AMOUNTS];                 /* what it counted then; NAN where the totals do not tell */
    bool may_end_earlier;                   /* that part may lie in the gap's last hour instead */
};

/* What the totals counted from the end of the record before the gap to the end of the one after it. */
struct advance {
    double amounts[AMOUNTS]; /* NAN where there is no total */
    double errors[AMOUNTS];
    bool is_shared; /* with another gap between the same totals */
    bool is_parted; /* totals were recorded within the gap */
};

static inline double hours_between(int64_t start, int64_t end)
{
    return (double)(end - start) / SECONDS_PER_HOUR;
}

static inline double length_of(const struct sample *sample)
{
    return hours_between(sample->interval.start, sample->interval.end);
}

static inline double idle_hours(const struct gap *gap)
{
    return hours_between(gap->before->interval.end, gap->after->interval.start) - gap->broken_hours;
}

static inline bool lies_within(const struct interval *interval, int64_t start, int64_t end)
{
    return interval->start >= start - STAMP_TOLERANCE && interval->end <= end + STAMP_TOLERANCE;
}

static inline double running_time(const double amounts[AMOUNTS])
{
    return fmax(amounts[NORMAL_TIME], amounts[OPERATING_TIME]);
}

/* Else its heat follows from running totals. */
static inline bool states_amounts(const struct gap *gap)
{
    return !isnan(gap->after->interval.values[ENERGY]);
}

/* proof.c: false when the meter may have counted in the gap, other than in a broken first hour. */
bool outage_prove(const struct gap *gap, struct outage *outage);

/* advance.c */
/* False where the totals cannot be compared. `standing` gets those at the gap's start, if they are known. */
bool advance_find(const struct gap *gap, struct advance *advance, double standing[AMOUNTS]);
/* What it holds beyond the amounts that the record after the gap states. */
double advance_unrecorded(const struct gap *gap, const struct advance *advance, size_t quantity);
/* False where its heat or water shows that the meter counted while its running time stood still. */
bool advance_is_credible(const struct gap *gap, const struct advance *advance, bool may_have_stopped);
/* By how much rounding may have moved an amount of heat or water that follows from this total. */
double amount_error(double amount, double total);

/* witnesses.c: what the meter's other archives say. */
/* Whether a record of a longer period shows that something was counted in the gap. */
bool longer_records_deny(const struct part *part, const struct gap *gap, const struct outage *outage);
/* For a gap of days: whether the hours of the day after it leave some of its running time unexplained. */
bool hours_deny(const struct gap *gap, const struct sample_list *hours);
/* For a gap of hours: whether the hours on record make up the whole of the day on which it ends. */
bool day_confirms_return(const struct part *part, const struct gap *gap);
