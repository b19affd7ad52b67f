/* Tells an outage from lost records by the hours that the meter counted across the gap. */
#include "outage.h"

#include <string.h>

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
    return hours >= idle_hours(gap) - HOURS_TOLERANCE && hours > length_of(sample) + HOURS_TOLERANCE &&
           hours <= length_of(gap->before) + idle_hours(gap) + length_of(gap->after) + HOURS_TOLERANCE;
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
    return is_too_long && hours >= idle_hours(gap) - HOURS_TOLERANCE ? outage->after : NULL;
}

/* Returns whether the meter has counted the gap's hours as idle. */
static bool move_idle_hours(const struct gap *gap, const struct advance *advance, struct outage *outage)
{
    bool is_counted = false;
    for (size_t i = NORMAL_TIME; i < AMOUNTS; i++) {
        double *amounts = is_idle_time(i) ? holder_of(gap, outage, i) : NULL;
        if (amounts)
            amounts[i] = amount_tidy(fmax(amounts[i] - idle_hours(gap), 0));
        /* A meter with amounts may count them in its totals alone. */
        const double in_no_record = advance->amounts[i] - gap->after->interval.values[i];
        outage->counts_as[i] =
            amounts || (is_idle_time(i) && in_no_record >= idle_hours(gap) - HOURS_TOLERANCE);
        is_counted = is_counted || outage->counts_as[i];
    }
    return is_counted;
}

/* The hours of a record that the meter has counted in no state. */
static double hours_lacking(const struct sample *sample, const double amounts[AMOUNTS],
                            const struct outage *outage)
{
    const double no_power = fmax(amounts[POWER_LOSS_TIME], 0), stopped = fmax(amounts[FAULT_TIME], 0);
    const bool counts_twice = outage->counts_as[POWER_LOSS_TIME] && outage->counts_as[FAULT_TIME];
    double counted = counts_twice ? fmax(no_power, stopped) : no_power + stopped;
    for (size_t i = NORMAL_TIME; i <= LOW_DT_TIME; i++)
        counted += i == OPERATING_TIME ? 0 : fmax(amounts[i], 0);
    return length_of(sample) - fmax(counted, amounts[OPERATING_TIME] + no_power);
}

/* Hours that do not fit the record after the gap were counted earlier, on the day that power failed, say.
 * Only idle hours may be those that the record before lacks. */
static bool times_fit(const struct gap *gap, const struct outage *outage)
{
    const double room = length_of(gap->after) + gap->broken_hours + HOURS_TOLERANCE;
    const double earlier = fmax(hours_lacking(gap->before, outage->before, outage), 0);
    for (size_t i = NORMAL_TIME; i <= FAULT_TIME; i++) {
        const double running = i <= OPERATING_TIME ? 0 : running_beside(outage->after, i);
        if (outage->after[i] + running > room + (outage->counts_as[i] ? earlier : 0))
            return false;
    }
    return true;
}

/* Without a total of running time, each hour of the gap and of both records must have been counted in some
 * state. Else idle hours of a record's own would pass for the gap's. */
static bool hours_add_up(const struct gap *gap, const struct outage *outage)
{
    const double lacking = fmax(hours_lacking(gap->before, outage->before, outage), 0) +
                           hours_lacking(gap->after, outage->after, outage);
    return lacking <= HOURS_TOLERANCE;
}

static bool running_time_fits(const struct gap *gap, const struct advance *advance)
{
    /* Two whole hours in the totals are a lost record, and no broken hour. */
    const double margin = gap->broken_hours > 0 && !states_amounts(gap) ? -HOURS_TOLERANCE : HOURS_TOLERANCE;
    return running_time(advance->amounts) <= length_of(gap->after) + gap->broken_hours + margin;
}

/* Whether the meter may have had power in the gap, and been stopped by a fault. */
static bool may_have_stopped(const struct gap *gap, const struct advance *advance,
                             const struct outage *outage)
{
    const double with_power = advance->amounts[NORMAL_TIME] + advance->amounts[FAULT_TIME];
    return isnan(advance->amounts[OPERATING_TIME]) && !outage->counts_as[POWER_LOSS_TIME] &&
           !(with_power <= length_of(gap->after) + gap->broken_hours + HOURS_TOLERANCE);
}

/* What the totals hold beyond the records' amounts must fit the broken hour. */
static bool rest_fits_hour(const struct gap *gap, const struct advance *advance)
{
    for (size_t i = 0; i <= LOW_DT_TIME; i++) {
        const double rest = advance_unrecorded(gap, advance, i);
        if (i < NORMAL_TIME ? rest < -advance->errors[i] : fabs(rest) > gap->broken_hours + HOURS_TOLERANCE)
            return false;
    }
    return !advance->is_parted;
}

static bool amounts_fit(const struct gap *gap, const struct advance *advance, const struct outage *outage)
{
    if (states_amounts(gap) && gap->broken_hours == 0)
        return amounts_are_all(gap, advance);
    return (!states_amounts(gap) || rest_fits_hour(gap, advance)) &&
           advance_is_credible(gap, advance, may_have_stopped(gap, advance, outage));
}

/* Totals alone give only the sum of the broken hour and the one after the gap, so both stay unknown. */
static void settle_broken_hour(const struct gap *gap, const struct advance *advance, struct outage *outage)
{
    const double *own = gap->after->interval.values;
    const bool is_exact = states_amounts(gap) && !advance->is_shared;
    outage->has_broken_hour = true;
    outage->may_end_earlier =
        states_amounts(gap) && !(running_time(own) < length_of(gap->after) - HOURS_TOLERANCE);
    for (size_t i = 0; i < AMOUNTS; i++) {
        const double rest =
            advance_unrecorded(gap, advance, i) - (outage->counts_as[i] ? idle_hours(gap) : 0);
        outage->broken[i] = !is_exact || isnan(rest) ? NAN : amount_tidy(fmax(rest, 0));
        outage->counters[i] += outage->broken[i];
    }
}

static bool prove(const struct gap *gap, struct outage *outage)
{
    struct advance advance;
    *outage = (struct outage){0};
    if (!advance_find(gap, &advance, outage->counters))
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
    const bool is_idle = isnan(running_time(advance.amounts)) ? is_counted && hours_add_up(gap, outage)
                                                              : running_time_fits(gap, &advance);
    if (!is_idle || isnan(outage->after[ENERGY]) || !times_fit(gap, outage) ||
        !amounts_fit(gap, &advance, outage))
        return false;
    if (gap->broken_hours > 0)
        settle_broken_hour(gap, &advance, outage);
    outage->counts_as[POWER_LOSS_TIME] |= !is_counted;
    return true;
}

/* A meter with power writes a record each hour, so it can have run unrecorded for less than one. A day has no
 * such bound: its hours may lie anywhere in the gap. */
bool outage_prove(const struct gap *gap, struct outage *outage)
{
    struct gap broken = *gap;
    broken.broken_hours = 1;
    if (gap->after->before != gap->before || gap->after->seq < gap->before->seq)
        return false;
    const bool may_be_broken =
        gap->records->archive->period == PERIOD_SECONDS && idle_hours(&broken) > HOURS_TOLERANCE;
    return prove(gap, outage) || (may_be_broken && prove(&broken, outage));
}
