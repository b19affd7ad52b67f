/* Finds a meter's running totals at both ends of its part of a period. */
#include "part.h"

#include <math.h>
#include <stdlib.h>

/* How far from a replacement a meter's first or last counters are looked for. */
#define NEAR_REPLACEMENT (2 * SECONDS_PER_DAY)

static bool has_counters(const struct sample_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        if (!isnan(list->items[i].counters[ENERGY]))
            return true;
    }
    return false;
}

/* Days may be amounts while hours are totals. */
const struct archive *counters_archive_beside(const struct model *model, const struct sample_list *list)
{
    const struct archive *totals = heat_archive(model, model->heat->totals);
    const struct archive *hourly = heat_archive(model, model->heat->hourly);
    return totals || hourly == list->archive || list->count == 0 || has_counters(list) ? totals : hourly;
}

/* What befell the running totals shows in the row where its day ends, though the amounts there stand. */
static void mark_breaks(const struct part *part, const struct sample_list *totals)
{
    const struct series *series = part->series;
    size_t row = 0;
    for (size_t i = 0; i < totals->count; i++) {
        const struct interval *day = &totals->items[i].interval;
        while (row < series->count && series->rows[row].end < day->end - STAMP_TOLERANCE)
            row++;
        if (row < series->count && series->rows[row].start < day->end - STAMP_TOLERANCE &&
            part_holds(part, day->end - 1, day->end))
            series->rows[row].marks |=
                day->marks & (MARK_RESET | MARK_TIME_RESET | MARK_WRAPPED | MARK_UNIT_CHANGED);
    }
}

/* Of the records with counters that end within the part, the nearest to `utc`; else `best`. */
static const struct sample *nearest(const struct part *part, const struct sample_list *list, int64_t utc,
                                    const struct sample *best)
{
    for (size_t i = 0; i < list->count; i++) {
        const struct sample *sample = &list->items[i];
        const int64_t end = sample->interval.end;
        if (!isnan(sample->counters[ENERGY]) && part_holds(part, end, end) &&
            (!best || llabs(end - utc) < llabs(best->interval.end - utc)))
            best = sample;
    }
    return best;
}

/* Where an end of the period lies in an outage, the totals there are those at which the meter stopped. */
static const struct sample *standing_at(const struct part *part, const struct sample_list *own, int64_t utc,
                                        struct sample_list *bridged)
{
    const struct sample *sample = outages_bridge(part, own, bridged) ? samples_ending_at(bridged, utc) : NULL;
    return sample && !isnan(sample->counters[ENERGY]) ? sample : NULL;
}

/* At an end of the period only the record that ends there will do. At a replacement the nearest does, which
 * is usually an hour's. What is not in `totals` is read into `more`. */
static const struct sample *counters_at(const struct part *part, const struct sample_list *own,
                                        const struct sample_list *totals, int64_t utc,
                                        struct sample_list *more)
{
    if (utc == part->request->start || utc == part->request->end) {
        const struct sample *recorded = samples_ending_at(totals, utc);
        return recorded ? recorded : standing_at(part, own, utc, more);
    }
    part_read(part, heat_archive(part->model, part->model->heat->hourly), utc - NEAR_REPLACEMENT,
              utc + NEAR_REPLACEMENT, more);
    return nearest(part, more, utc, nearest(part, totals, utc, NULL));
}

static struct counters counters_between(const struct part *part, const struct sample_list *totals,
                                        const struct sample *first, const struct sample *last)
{
    struct counters counters;
    uint32_t marks = 0, fallen = 0;
    int wraps[AMOUNTS] = {0};
    for (size_t index = 0; first && last && index < totals->count; index++) {
        const struct sample *sample = &totals->items[index];
        if (sample->interval.end <= first->interval.end + STAMP_TOLERANCE ||
            sample->interval.end > last->interval.end + STAMP_TOLERANCE)
            continue;
        marks |= sample->interval.marks;
        fallen |= sample->fallen;
        for (size_t i = 0; i < NORMAL_TIME; i++)
            wraps[i] += sample->wraps[i];
    }
    for (size_t i = 0; i < AMOUNTS; i++) {
        counters.opening[i] = first ? amount_tidy(first->counters[i]) : NAN;
        counters.closing[i] = last ? amount_tidy(last->counters[i]) : NAN;
        const double range = last ? sample_range(last, part->model->heat, i) : 0;
        const double advance = counters.closing[i] - counters.opening[i] + wraps[i] * range;
        const bool is_broken =
            marks & MARK_RESET || fallen >> i & 1 || (i == ENERGY && marks & MARK_UNIT_CHANGED);
        counters.advance[i] = is_broken ? NAN : amount_tidy(advance);
    }
    return counters;
}

struct series_meter counters_find(const struct part *part, const struct sample_list *list)
{
    struct sample_list beside, at_start = {0}, at_end = {0};
    part_read(part, counters_archive_beside(part->model, list), part->start, part->end, &beside);
    mark_breaks(part, &beside);
    rows_mark_damage(part, &beside, false);
    const struct sample_list *totals = beside.archive ? &beside : list;
    const struct sample *first = counters_at(part, list, totals, part->start, &at_start);
    const struct sample *last = counters_at(part, list, totals, part->end, &at_end);
    const struct series_meter meter = {
        .serial = part->term->meter->serial,
        .model = part->model->name,
        .title = part->model->title,
        .start = first && part->start != part->request->start ? first->interval.end : part->start,
        .end = last && part->end != part->request->end ? last->interval.end : part->end,
        .counters = counters_between(part, totals, first, last)};
    samples_free(&beside);
    samples_free(&at_start);
    samples_free(&at_end);
    return meter;
}
