/* What the running totals counted across a gap, and whether a meter that stood idle can have counted it. */
#include "outage.h"

#include <stdlib.h>

#define BREAKS (MARK_WRAPPED | MARK_RESET | MARK_TIME_RESET | MARK_UNIT_CHANGED | MARK_REPEATED)
/* Amounts are rounded in each record, and a total may be a 32-bit float. */
#define ROUNDING 0.001
#define SUM_SHARE 0.0002
#define FLOAT_SHARE 3e-7
/* A record is compared with so many on either side of it. */
#define USUAL_RECORDS 3
/* A building that has cooled down takes at most this many times its usual heat. */
#define COLD_FACTOR 3
/* Mean temperatures tell the water behind an amount of heat no better than this. */
#define WATER_FACTOR 1.05

double amount_error(double amount, double total)
{
    return ROUNDING + SUM_SHARE * fabs(amount) + FLOAT_SHARE * fabs(total);
}

static struct advance advance_between(const struct sample *first, const struct sample *last)
{
    struct advance advance = {.is_parted = last > first + 1};
    for (size_t i = 0; i < AMOUNTS; i++) {
        advance.amounts[i] = last->counters[i] - first->counters[i];
        advance.errors[i] =
            i >= NORMAL_TIME ? HOURS_TOLERANCE : amount_error(advance.amounts[i], last->counters[i]);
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
    double others =
        hours_between(from, to) - hours_between(gap->before->interval.end, gap->after->interval.end);
    for (size_t index = 0; index < gap->records->count; index++) {
        const struct sample *other = &gap->records->items[index];
        if (other == gap->after || !lies_within(&other->interval, from, to))
            continue;
        others -= length_of(other);
        for (size_t i = 0; i < AMOUNTS; i++)
            advance->amounts[i] -= other->interval.values[i];
    }
    advance->is_shared = fabs(others) > HOURS_TOLERANCE;
}

bool advance_find(const struct gap *gap, struct advance *advance, double standing[AMOUNTS])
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

double advance_unrecorded(const struct gap *gap, const struct advance *advance, size_t quantity)
{
    return advance->amounts[quantity] - (states_amounts(gap) ? gap->after->interval.values[quantity] : 0);
}

struct nearby_records {
    const struct sample *first, *end;
};

static struct nearby_records records_near(const struct gap *gap)
{
    const size_t at = (size_t)(gap->after - gap->records->items), end = at + USUAL_RECORDS + 1;
    return (struct nearby_records){gap->records->items + (at > USUAL_RECORDS ? at - USUAL_RECORDS : 0),
                                   gap->records->items +
                                       (end < gap->records->count ? end : gap->records->count)};
}

/* A meter that counted on through the gap has about the gap's worth too much; half of that is let pass. */
static bool is_usual(const struct gap *gap, const struct advance *advance, size_t quantity)
{
    const struct nearby_records near = records_near(gap);
    const double factor = fmin(1 + idle_hours(gap) / length_of(gap->after) / 2, COLD_FACTOR) +
                          (states_amounts(gap) ? 0 : gap->broken_hours);
    double most = NAN;
    for (const struct sample *sample = near.first; sample < near.end; sample++)
        most = fmax(most, fabs(sample->interval.values[quantity]));
    return !(fabs(advance_unrecorded(gap, advance, quantity)) > factor * most + advance->errors[quantity]);
}

static double cooling_of(const struct sample *sample)
{
    return sample->interval.values[SUPPLY_TEMPERATURE] - sample->interval.values[RETURN_TEMPERATURE];
}

/* A meter that a fault has stopped may count water and no heat. So there must be no more water for the heat
 * than in the sound records nearby, at the same cooling. */
static bool heat_explains(const struct gap *gap, const struct advance *advance, size_t water)
{
    const struct nearby_records near = records_near(gap);
    const double cooling =
        fmin(cooling_of(gap->after), gap->broken_hours > 0 ? cooling_of(gap->before) : NAN);
    double most = 0;
    for (const struct sample *sample = near.first; sample < near.end; sample++) {
        const double *values = sample->interval.values;
        if (values[ENERGY] > 0 && !(values[FAULT_TIME] > 0))
            most =
                fmax(most, values[water] / values[ENERGY] * (cooling > 0 ? cooling_of(sample) / cooling : 1));
    }
    const double heat = fabs(advance_unrecorded(gap, advance, ENERGY)) + ROUNDING;
    return !(advance_unrecorded(gap, advance, water) > WATER_FACTOR * most * heat + advance->errors[water]);
}

bool advance_is_credible(const struct gap *gap, const struct advance *advance, bool may_have_stopped)
{
    /* Heat without any running time means a stuck counter of time. Beside amounts, it may count whole hours.
     */
    const bool has_not_run = running_time(advance->amounts) <= 0;
    if (has_not_run && !states_amounts(gap) && fabs(advance->amounts[ENERGY]) > advance->errors[ENERGY])
        return false;
    if (!has_not_run && !may_have_stopped)
        return true;
    for (size_t i = 0; i < NORMAL_TIME; i++) {
        if (!is_usual(gap, advance, i))
            return false;
    }
    return heat_explains(gap, advance, SUPPLY_MASS) && heat_explains(gap, advance, SUPPLY_VOLUME);
}
