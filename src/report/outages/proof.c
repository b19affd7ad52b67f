/* Tells an outage from lost records by what the meter counted across the gap. */
#include "outage.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define BREAKS (MARK_WRAPPED | MARK_RESET | MARK_TIME_RESET | MARK_UNIT_CHANGED | MARK_REPEATED)
/* Amounts are rounded in each record, and a total may be a 32-bit float. */
#define ROUNDING 0.001
#define SUM_SHARE 0.0002
#define FLOAT_SHARE 3e-7
/* A record holds at most this many times the most that one of so many on either side of it does. */
#define USUAL_FACTOR 1.5
#define USUAL_RECORDS 3

/* What the totals counted from the end of the record before the gap to the end of the one after it. */
struct advance {
    double amounts[AMOUNTS]; /* NAN where there is no total */
    double errors[AMOUNTS];
};

static double length_of(const struct sample *sample)
{
    return hours_between(sample->interval.start, sample->interval.end);
}

static double gap_hours(const struct gap *gap)
{
    return hours_between(gap->before->interval.end, gap->after->interval.start);
}

static struct advance advance_between(const struct sample *first, const struct sample *last)
{
    struct advance advance;
    for (size_t i = 0; i < AMOUNTS; i++) {
        advance.amounts[i] = last->counters[i] - first->counters[i];
        advance.errors[i] = i >= NORMAL_TIME ? HOURS_TOLERANCE
                                             : ROUNDING + SUM_SHARE * fabs(advance.amounts[i]) +
                                                   FLOAT_SHARE * fabs(last->counters[i]);
    }
    return advance;
}

/* The totals nearest to the gap that enclose it and the record after it. */
static bool find_enclosing(const struct gap *gap, const struct sample **first, const struct sample **last)
{
    const int64_t from = gap->before->interval.end, to = gap->after->interval.end;
    *first = *last = NULL;
    for (size_t i = 0; i < gap->totals->count && !*last; i++) {
        const struct sample *totals = &gap->totals->items[i];
        if (totals->interval.end <= from + STAMP_TOLERANCE)
            *first = totals;
        else if (totals->interval.end >= to - STAMP_TOLERANCE)
            *last = totals;
    }
    return *first && *last && from - (*first)->interval.end < TOTALS_REACH &&
           (*last)->interval.end - to < TOTALS_REACH;
}

/* Daily totals span more than a gap of hours, so the other hours' amounts are taken off. */
static void take_off_others(const struct gap *gap, int64_t from, int64_t to, struct advance *advance)
{
    for (size_t index = 0; index < gap->records->count; index++) {
        const struct sample *other = &gap->records->items[index];
        if (other == gap->after || other->interval.start < from - STAMP_TOLERANCE ||
            other->interval.end > to + STAMP_TOLERANCE)
            continue;
        for (size_t i = 0; i < AMOUNTS; i++)
            advance->amounts[i] -= other->interval.values[i];
    }
}

/* False where the totals cannot be compared. `standing` gets those at the gap's start, if they are known. */
static bool find_advance(const struct gap *gap, struct advance *advance, double standing[AMOUNTS])
{
    const struct sample *first = NULL, *last = NULL;
    if (!find_enclosing(gap, &first, &last)) {
        first = gap->before;
        last = gap->after;
    }
    *advance = advance_between(first, last);
    take_off_others(gap, first->interval.end, last->interval.end, advance);
    const bool is_at_start = llabs(first->interval.end - gap->before->interval.end) <= STAMP_TOLERANCE;
    for (size_t i = 0; i < AMOUNTS; i++)
        standing[i] = is_at_start ? first->counters[i] : NAN;
    uint32_t marks = gap->after->interval.marks;
    for (const struct sample *sample = first + 1; sample <= last; sample++)
        marks |= sample->interval.marks;
    return !(marks & BREAKS);
}

static bool is_idle_time(size_t quantity)
{
    return quantity == POWER_LOSS_TIME || quantity == FAULT_TIME;
}

/* Where a record states what it counted, the totals must have counted no more. */
static bool amounts_are_all(const struct gap *gap, const struct advance *advance)
{
    for (size_t i = 0; i <= OPERATING_TIME; i++) {
        if (fabs(advance->amounts[i] - gap->after->interval.values[i]) > advance->errors[i])
            return false;
    }
    return true;
}

/* A meter that is stopped by a fault may count water all the same, and a counter of time may be stuck. Then
 * the totals have risen by more than one record's worth. */
static bool amounts_are_usual(const struct gap *gap, const struct advance *advance)
{
    const size_t at = (size_t)(gap->after - gap->records->items);
    for (size_t quantity = 0; quantity < NORMAL_TIME; quantity++) {
        double most = NAN;
        for (size_t i = at > USUAL_RECORDS ? at - USUAL_RECORDS : 0;
             i < gap->records->count && i <= at + USUAL_RECORDS; i++)
            most = fmax(most, fabs(gap->records->items[i].interval.values[quantity]));
        if (fabs(advance->amounts[quantity]) > USUAL_FACTOR * most + advance->errors[quantity])
            return false;
    }
    return true;
}

/* The running time that this idle time excludes; 0 when the meter has none. A system can fail while the
 * meter runs. */
static double running_beside(const double amounts[AMOUNTS], size_t quantity)
{
    const double operating = quantity == POWER_LOSS_TIME ? amounts[OPERATING_TIME] : NAN;
    return fmax(fmax(amounts[NORMAL_TIME], operating), 0);
}

/* A record's own amount holds the gap only if it is longer than the record: a meter on its battery counts a
 * whole day both as running and as without power. */
static bool amount_holds_gap(const struct gap *gap, const struct sample *sample, size_t quantity)
{
    const double hours = sample->interval.values[quantity];
    return hours >= gap_hours(gap) - HOURS_TOLERANCE && hours > length_of(sample) + HOURS_TOLERANCE &&
           hours <= length_of(gap->before) + gap_hours(gap) + length_of(gap->after) + HOURS_TOLERANCE;
}

/* The amounts of the record that holds the gap's hours in this idle time; NULL for neither. */
static double *holder_of(const struct gap *gap, struct outage *outage, size_t quantity)
{
    const double hours = outage->after[quantity];
    if (gap->before->is_next && amount_holds_gap(gap, gap->before, quantity))
        return outage->before;
    if (!isnan(gap->after->interval.values[quantity]))
        return amount_holds_gap(gap, gap->after, quantity) ? outage->after : NULL;
    const bool is_too_long =
        hours + running_beside(outage->after, quantity) > length_of(gap->after) + HOURS_TOLERANCE;
    return is_too_long && hours >= gap_hours(gap) - HOURS_TOLERANCE ? outage->after : NULL;
}

/* Returns whether the meter has counted the gap's hours as idle. */
static bool move_idle_hours(const struct gap *gap, const struct advance *advance, struct outage *outage)
{
    bool is_counted = false;
    for (size_t i = NORMAL_TIME; i < AMOUNTS; i++) {
        double *amounts = is_idle_time(i) ? holder_of(gap, outage, i) : NULL;
        if (amounts)
            amounts[i] = amount_tidy(fmax(amounts[i] - gap_hours(gap), 0));
        /* A meter with amounts may count them in its totals alone. */
        const double in_no_record = advance->amounts[i] - gap->after->interval.values[i];
        outage->counts_as[i] =
            amounts || (is_idle_time(i) && in_no_record >= gap_hours(gap) - HOURS_TOLERANCE);
        is_counted = is_counted || outage->counts_as[i];
    }
    return is_counted;
}

/* Hours that do not fit the record after the gap were counted earlier, on the day that power failed, say.
 * Only idle hours may be those that the record before lacks. */
static bool times_fit(const struct gap *gap, const struct outage *outage)
{
    const double room = length_of(gap->after) + HOURS_TOLERANCE;
    for (size_t i = NORMAL_TIME; i <= FAULT_TIME; i++) {
        const double running = i <= OPERATING_TIME ? 0 : running_beside(outage->after, i);
        const double earlier = length_of(gap->before) - running_beside(outage->before, i);
        if (outage->after[i] + running > room + (outage->counts_as[i] ? fmax(earlier, 0) : 0))
            return false;
    }
    return true;
}

bool outage_prove(const struct gap *gap, struct outage *outage)
{
    struct advance advance;
    *outage = (struct outage){0};
    if (gap->after->before != gap->before || gap->after->seq < gap->before->seq ||
        !find_advance(gap, &advance, outage->counters))
        return false;
    const bool has_amounts = !isnan(gap->after->interval.values[ENERGY]);
    if (!amounts_are_all(gap, &advance) || !(has_amounts || amounts_are_usual(gap, &advance)))
        return false;
    memcpy(outage->before, gap->before->interval.values, sizeof outage->before);
    memcpy(outage->after, gap->after->interval.values, sizeof outage->after);
    for (size_t i = 0; i < AMOUNTS; i++) {
        if (isnan(outage->after[i]) && gap->records->has[i])
            outage->after[i] = amount_tidy(advance.amounts[i]);
        if (i > OPERATING_TIME && advance.amounts[i] != 0)
            outage->counters[i] = NAN;
    }
    const bool is_counted = move_idle_hours(gap, &advance, outage);
    const double running = fmax(advance.amounts[NORMAL_TIME], advance.amounts[OPERATING_TIME]);
    const bool is_proven = isnan(running) ? is_counted : running <= length_of(gap->after) + HOURS_TOLERANCE;
    outage->counts_as[POWER_LOSS_TIME] |= !is_counted;
    return is_proven && !isnan(outage->after[ENERGY]) && times_fit(gap, outage);
}
