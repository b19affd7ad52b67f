/* Puts idle hours or days in the place of the records that a meter without power never wrote. */
#include "outage.h"

#include "heat2mqtt/util/clock.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* A meter may be switched off for a summer. A longer gap is more likely a leap of its clock. */
#define LONGEST_OUTAGE (200 * SECONDS_PER_DAY)

struct bridging {
    const struct part *part;
    struct sample_list *list; /* the result so far */
    /* Of the outages in it: where the first begins, and where the record after the last ends. */
    int64_t first_start, last_end;
};

static struct sample *last_of(const struct sample_list *list)
{
    return &list->items[list->count - 1];
}

static struct sample *append(struct sample_list *list, const struct sample *sample)
{
    if (list->count == list->capacity) {
        list->capacity += list->capacity / 2 + 64;
        list->items = memory_resize(list->items, list->capacity, sizeof *list->items);
    }
    list->items[list->count++] = *sample;
    last_of(list)->before = NULL;
    return last_of(list);
}

/* The hours of a record in which a meter that has no count of time without power counted nothing at all. */
static double hours_switched_off(const struct interval *record)
{
    const double *values = record->values;
    double counted = values[NORMAL_TIME];
    for (size_t i = LOW_FLOW_TIME; i <= FAULT_TIME; i++)
        counted += isnan(values[i]) ? 0 : values[i];
    const double rest = hours_between(record->start, record->end) - fmax(counted, values[OPERATING_TIME]);
    return rest <= HOURS_TOLERANCE ? 0 : amount_tidy(rest);
}

/* For a record on either side of the gap, which has the rest of the outage. */
static void take_amounts(struct interval *record, const double amounts[AMOUNTS], const struct outage *outage)
{
    double *values = record->values;
    for (size_t i = 0; i < AMOUNTS; i++)
        values[i] = isnan(amounts[i]) ? values[i] : amounts[i];
    if (outage->counts_as[POWER_LOSS_TIME] && isnan(values[POWER_LOSS_TIME]))
        values[POWER_LOSS_TIME] = hours_switched_off(record);
    record->marks |= values[POWER_LOSS_TIME] > 0 ? MARK_POWER : 0;
    record->marks |= values[FAULT_TIME] > 0 ? MARK_METER_FAULT : 0;
}

static struct sample idle_sample(const struct outage *outage, int64_t start, int64_t end)
{
    struct sample idle = {.interval = interval_empty(start, end)};
    for (size_t i = 0; i < AMOUNTS; i++) {
        if (outage->counts_as[i] || !isnan(outage->after[i]))
            idle.interval.values[i] = outage->counts_as[i] ? amount_tidy(hours_between(start, end)) : 0;
    }
    idle.interval.marks = (outage->counts_as[POWER_LOSS_TIME] ? MARK_POWER : 0) |
                          (outage->counts_as[FAULT_TIME] ? MARK_METER_FAULT : 0);
    memcpy(idle.counters, outage->counters, sizeof idle.counters);
    return idle;
}

/* An hour's own row stays empty. A day's row shows its other hours, and the hour's mark makes it incomplete.
 */
static void leave_open(const struct bridging *bridging, const struct outage *outage, struct interval *hour)
{
    for (size_t i = 0; i < AMOUNTS && !bridging->part->request->hourly; i++) {
        if (isnan(hour->values[i]) && (bridging->list->has[i] || outage->counts_as[i]))
            hour->values[i] = 0;
    }
}

static bool is_broken_hour_known(const struct outage *outage)
{
    for (size_t i = 0; i < NORMAL_TIME; i++) {
        if (isnan(outage->broken[i]) && !isnan(outage->after[i]))
            return false;
    }
    return !isnan(outage->broken[ENERGY]) && !outage->may_end_earlier;
}

static struct sample broken_sample(const struct bridging *bridging, const struct outage *outage,
                                   int64_t start, int64_t end)
{
    struct sample broken = {.interval = interval_empty(start, end)};
    memcpy(broken.counters, outage->counters, sizeof broken.counters);
    if (is_broken_hour_known(outage))
        take_amounts(&broken.interval, outage->broken, outage);
    else
        broken.interval.marks = MARK_MISSING;
    leave_open(bridging, outage, &broken.interval);
    return broken;
}

/* The next full hour, or the next day's billing hour. */
static int64_t next_bound(const struct zone *zone, const struct gap *gap, int64_t utc)
{
    const struct interval *before = &gap->before->interval;
    const int64_t late = utc + STAMP_TOLERANCE, wall = zone_to_wall(zone, late);
    if (gap->records->archive->period == PERIOD_SECONDS)
        return late - wall % SECONDS_PER_HOUR + SECONDS_PER_HOUR;
    const int64_t first = zone_to_wall_like(zone, before->end, before->start);
    return zone_to_utc(zone, wall - (wall - first) % SECONDS_PER_DAY + SECONDS_PER_DAY, INT64_MIN);
}

static void note_outage(struct bridging *bridging, int64_t start, int64_t end, bool is_power_loss)
{
    bridging->list->has[POWER_LOSS_TIME] |= is_power_loss;
    bridging->first_start = bridging->first_start < start ? bridging->first_start : start;
    bridging->last_end = end;
}

static void append_gap(struct bridging *bridging, const struct gap *gap, const struct outage *outage)
{
    const int64_t first = gap->before->interval.end, last = gap->after->interval.start;
    for (int64_t start = first; start < last; start = last_of(bridging->list)->interval.end) {
        const int64_t next = next_bound(bridging->part->request->zone, gap, start);
        const int64_t end = next > start && next < last - STAMP_TOLERANCE ? next : last;
        const bool is_broken =
            (outage->has_broken_hour && start == first) || (outage->may_end_earlier && end == last);
        const struct sample sample =
            is_broken ? broken_sample(bridging, outage, start, end) : idle_sample(outage, start, end);
        append(bridging->list, &sample);
    }
}

/* The rise of the totals is not this record's alone where a broken hour has a share in it. */
static void append_return(struct bridging *bridging, const struct outage *outage, const struct sample *after)
{
    struct interval *record = &append(bridging->list, after)->interval;
    double amounts[AMOUNTS];
    for (size_t i = 0; i < AMOUNTS; i++)
        amounts[i] = outage->has_broken_hour && isnan(record->values[i]) ? NAN : outage->after[i];
    take_amounts(record, amounts, outage);
    if (isnan(record->values[ENERGY]))
        leave_open(bridging, outage, record);
    else
        record->marks &= ~(uint32_t)MARK_NO_OPENING;
}

static void append_outage(struct bridging *bridging, const struct gap *gap, const struct outage *outage,
                          const struct sample *after)
{
    struct sample_list *list = bridging->list;
    /* One that follows another gap has its amounts from there. */
    take_amounts(&last_of(list)->interval,
                 gap->before->is_next ? outage->before : last_of(list)->interval.values, outage);
    append_gap(bridging, gap, outage);
    append_return(bridging, outage, after);
    note_outage(bridging, gap->before->interval.end, after->interval.end, outage->counts_as[POWER_LOSS_TIME]);
}

/* Whether the archive has a record, be it damaged, that begins in the gap. */
static bool has_record_within(const struct part *part, const char *archive, int64_t start, int64_t end)
{
    struct bounds bounds;
    return probe_first_ending(part->request->past->records, part->term->meter, archive,
                              start + STAMP_TOLERANCE + 1, end, &bounds) &&
           bounds.start < end - STAMP_TOLERANCE;
}

static bool may_be_outage(const struct part *part, const struct interval *before,
                          const struct interval *after)
{
    const struct zone *zone = part->request->zone;
    const int64_t length = after->start - before->end, now = clock_utc();
    /* A meter that does not repeat the autumn hour leaves no gap by its own clock. */
    const int64_t on_clock = zone_to_wall(zone, after->start) - zone_wall_reached(zone, before->end);
    const bool has_passed = after->start <= now + SECONDS_PER_DAY || now < EARLIEST_PLAUSIBLE_UTC;
    return length > STAMP_TOLERANCE && on_clock > STAMP_TOLERANCE && length <= LONGEST_OUTAGE && has_passed &&
           part_holds(part, before->end, after->end) && !((before->marks | after->marks) & MARK_RESET);
}

static bool is_denied_by_hours(const struct part *part, const struct gap *gap)
{
    struct sample_list hours;
    if (gap->records->archive->period == PERIOD_SECONDS)
        return false;
    part_read(part, heat_archive(part->model, part->model->heat->hourly), gap->before->interval.end,
              gap->after->interval.end, &hours);
    const bool is_denied = hours_deny(gap, &hours);
    samples_free(&hours);
    return is_denied;
}

static bool find_outage(const struct part *part, const struct gap *gap, struct outage *outage)
{
    if (!gap->before || !gap->after || !outage_prove(gap, outage) || longer_records_deny(part, gap, outage) ||
        is_denied_by_hours(part, gap))
        return false;
    outage->may_end_earlier = outage->may_end_earlier && !day_confirms_return(part, gap);
    for (size_t i = 0; i < AMOUNTS && outage->may_end_earlier; i++)
        outage->counters[i] = NAN;
    return true;
}

/* Each gap is judged from the records around it, so that two periods that share it judge alike. */
static bool bridge_gap(struct bridging *bridging, const struct sample *after)
{
    const struct part *part = bridging->part;
    const struct archive *archive = bridging->list->archive;
    const int64_t start = last_of(bridging->list)->interval.end, end = after->interval.end;
    const int64_t reach = archive->period == PERIOD_SECONDS ? TOTALS_REACH : 0;
    struct sample_list records, totals;
    struct outage outage;
    if (has_record_within(part, archive->name, start, after->interval.start))
        return false;
    part_read(part, archive, start - reach, end + reach, &records);
    const struct archive *beside = counters_archive_beside(part->model, &records);
    part_read(part, isnan(after->counters[ENERGY]) ? beside : NULL, start, end, &totals);
    const struct gap gap = {.records = &records,
                            .before = samples_ending_at(&records, start),
                            .after = samples_ending_at(&records, end),
                            .totals = &totals};
    const bool is_outage = find_outage(part, &gap, &outage);
    if (is_outage)
        append_outage(bridging, &gap, &outage, after);
    samples_free(&records);
    samples_free(&totals);
    return is_outage;
}

/* Whether an outage may lie before this record, and concern the time from `start` to `end`. */
static bool follows_gap(const struct part *part, const struct sample_list *records, size_t index,
                        int64_t start, int64_t end)
{
    const struct sample *sample = &records->items[index];
    return index > 0 && sample->interval.end > start + STAMP_TOLERANCE &&
           sample[-1].interval.start < end - STAMP_TOLERANCE &&
           may_be_outage(part, &sample[-1].interval, &sample->interval);
}

/* Appends the gap and the record after it, or nothing and gives false. */
typedef bool bridge_function(struct bridging *bridging, const struct sample *after);

static void copy_bridged(struct bridging *bridging, const struct sample_list *records, int64_t start,
                         int64_t end, bridge_function *bridge)
{
    *bridging->list = (struct sample_list){.archive = records->archive};
    memcpy(bridging->list->has, records->has, sizeof records->has);
    for (size_t i = 0; i < records->count; i++) {
        if (!follows_gap(bridging->part, records, i, start, end) || !bridge(bridging, &records->items[i]))
            append(bridging->list, &records->items[i]);
    }
}

static bool is_all_known(const struct sample_list *hours, int64_t start, int64_t end)
{
    int64_t reached = start;
    for (size_t i = 0; i < hours->count; i++) {
        const struct interval *hour = &hours->items[i].interval;
        if (!lies_within(hour, start, end))
            continue;
        if (llabs(hour->start - reached) > STAMP_TOLERANCE || isnan(hour->values[ENERGY]))
            return false;
        reached = hour->end;
    }
    return reached >= end - STAMP_TOLERANCE;
}

/* The day on which power failed may have hours on record, and no record of its own. If the outage runs from
 * that day into the one that has a record again, hours stand for all these days, so none counts twice. */
static bool bridge_with_hours(struct bridging *days, const struct sample *after)
{
    const struct part *part = days->part;
    const int64_t start = last_of(days->list)->interval.end, end = after->interval.end;
    struct sample_list records, hours;
    struct bridging bridging = {part, &hours, INT64_MAX, INT64_MIN};
    part_read(part, heat_archive(part->model, part->model->heat->hourly), start, end, &records);
    copy_bridged(&bridging, &records, start, end, bridge_gap);
    const bool is_outage = bridging.first_start < start + SECONDS_PER_DAY &&
                           bridging.last_end > after->interval.start && is_all_known(&hours, start, end);
    for (size_t i = 0; is_outage && i < hours.count; i++) {
        if (lies_within(&hours.items[i].interval, start, end))
            append(days->list, &hours.items[i]);
    }
    if (is_outage)
        note_outage(days, start, end, hours.has[POWER_LOSS_TIME]);
    samples_free(&records);
    samples_free(&hours);
    return is_outage;
}

/* A meter that wrote to any archive in the gap had power then. */
static bool bridge_days(struct bridging *bridging, const struct sample *after)
{
    const struct part *part = bridging->part;
    const int64_t start = last_of(bridging->list)->interval.end, end = after->interval.start;
    if (!has_record_within(part, part->model->heat->hourly, start, end)) {
        if (has_record_within(part, part->model->heat->totals, start, end))
            return false;
        if (bridge_gap(bridging, after))
            return true;
    }
    return !has_record_within(part, bridging->list->archive->name, start, end) &&
           bridge_with_hours(bridging, after);
}

/* An outage may begin long before the period, or end long after it. False when the list reaches far enough.
 */
static bool read_further(const struct part *part, const struct sample_list *list, struct sample_list *wider)
{
    struct held_records *records = part->request->past->records;
    const struct past_meter *meter = part->term->meter;
    const struct interval *first = list->count > 0 ? &list->items->interval : NULL;
    int64_t start = part->start, end = part->end, stamp = 0;
    if ((!first || first->end > start + STAMP_TOLERANCE) &&
        held_records_last(records, range_of(meter, list->archive, start - LONGEST_OUTAGE, start - 1), &stamp))
        start = stamp;
    if ((!first || last_of(list)->interval.start < end - STAMP_TOLERANCE) &&
        held_records_first(
            records, range_of(meter, list->archive, end + STAMP_TOLERANCE, end + LONGEST_OUTAGE), &stamp))
        end = stamp;
    if (start == part->start && end == part->end)
        return false;
    part_read(part, list->archive, start, end, wider);
    return true;
}

/* Hours that add up to a day need the time without power in each. It is 0 where the meter counted throughout.
 */
static void complete_power_loss(struct sample_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        struct interval *record = &list->items[i].interval;
        if (isnan(record->values[POWER_LOSS_TIME]) && hours_switched_off(record) == 0)
            record->values[POWER_LOSS_TIME] = 0;
    }
}

/* Most lists have none, and a long one is not worth copying then. */
static bool has_gap(const struct part *part, const struct sample_list *records)
{
    for (size_t i = 0; i < records->count; i++) {
        if (follows_gap(part, records, i, part->start, part->end))
            return true;
    }
    return false;
}

bool outages_bridge(const struct part *part, const struct sample_list *list, struct sample_list *bridged)
{
    struct sample_list wider = {0};
    struct bridging bridging = {part, bridged, INT64_MAX, INT64_MIN};
    *bridged = (struct sample_list){0};
    if (!list->archive)
        return false;
    const struct sample_list *records = read_further(part, list, &wider) ? &wider : list;
    if (has_gap(part, records))
        copy_bridged(&bridging, records, part->start, part->end,
                     list->archive->period == PERIOD_SECONDS ? bridge_gap : bridge_days);
    if (bridged->has[POWER_LOSS_TIME] && !records->has[POWER_LOSS_TIME])
        complete_power_loss(bridged);
    samples_free(&wider);
    return bridging.last_end != INT64_MIN;
}
