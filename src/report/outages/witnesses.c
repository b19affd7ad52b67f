/* Holds an outage that one archive suggests against the meter's other archives. */
#include "outage.h"

/* A record that ends in the gap, as one written late does, must have the totals at which the meter stopped.
 */
static bool shows_counting(const struct gap *gap, const struct outage *outage, const struct sample *record)
{
    const int64_t start = gap->before->interval.end, end = gap->after->interval.start;
    if (record->interval.end <= start + STAMP_TOLERANCE || record->interval.end > end + STAMP_TOLERANCE)
        return false;
    for (size_t i = 0; i < NORMAL_TIME; i++) {
        const double standing = states_amounts(gap) ? outage->counters[i] : gap->before->counters[i];
        const double own = lies_within(&record->interval, start, end) ? record->interval.values[i] : NAN;
        if (fabs(record->counters[i] - standing) > amount_error(0, standing) ||
            fabs(own) > amount_error(0, 0))
            return true;
    }
    return false;
}

static bool archive_denies(const struct part *part, const char *name, const struct gap *gap,
                           const struct outage *outage)
{
    struct sample_list list;
    bool denies = false;
    part_read(part, heat_archive(part->model, name), gap->before->interval.end, gap->after->interval.start,
              &list);
    for (size_t i = 0; i < list.count && !denies; i++)
        denies = shows_counting(gap, outage, &list.items[i]);
    samples_free(&list);
    return denies;
}

bool longer_records_deny(const struct part *part, const struct gap *gap, const struct outage *outage)
{
    const struct heat_map *map = part->model->heat;
    return archive_denies(part, map->monthly, gap, outage) ||
           (gap->records->archive->period == PERIOD_SECONDS && archive_denies(part, map->daily, gap, outage));
}

static double running_between(const struct sample *first, const struct sample *last)
{
    return fmax(last->counters[NORMAL_TIME] - first->counters[NORMAL_TIME],
                last->counters[OPERATING_TIME] - first->counters[OPERATING_TIME]);
}

/* Where the hours have both ends of the gap, they show what a whole day's amounts would hide. */
static bool hours_doubt_gap(const struct gap *days, const struct sample_list *hours,
                            const struct sample *first)
{
    const struct gap gap = {.records = hours,
                            .before = samples_ending_at(hours, days->before->interval.end),
                            .after = first,
                            .totals = &(struct sample_list){0}};
    struct outage outage;
    return gap.before && !states_amounts(&gap) && !isnan(running_between(gap.before, first)) &&
           (!outage_prove(&gap, &outage) || outage.has_broken_hour);
}

bool hours_deny(const struct gap *gap, const struct sample_list *hours)
{
    const struct interval *day = &gap->after->interval;
    const double running = fmax(running_between(gap->before, gap->after), running_time(day->values));
    for (size_t i = 0; i < hours->count; i++) {
        const struct sample *first = &hours->items[i];
        if (!lies_within(&first->interval, day->start, day->end))
            continue;
        const double later =
            fmin(running_between(first, gap->after), hours_between(first->interval.end, day->end));
        return running - later > length_of(first) + HOURS_TOLERANCE || hours_doubt_gap(gap, hours, first);
    }
    return false;
}

static bool is_sum_of(const struct interval *day, const struct sample_list *hours)
{
    double rest = day->values[ENERGY];
    for (size_t i = 0; i < hours->count; i++) {
        if (lies_within(&hours->items[i].interval, day->start, day->end))
            rest -= hours->items[i].interval.values[ENERGY];
    }
    return fabs(rest) <= amount_error(day->values[ENERGY], 0);
}

bool day_confirms_return(const struct part *part, const struct gap *gap)
{
    const struct interval *hour = &gap->after->interval;
    struct sample_list days;
    bool confirms = false;
    part_read(part, heat_archive(part->model, part->model->heat->daily), hour->start, hour->end, &days);
    for (size_t i = 0; i < days.count; i++) {
        const struct interval *day = &days.items[i].interval;
        if (lies_within(hour, day->start, day->end))
            confirms = is_sum_of(day, gap->records);
    }
    samples_free(&days);
    return confirms;
}
