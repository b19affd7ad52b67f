/* Compares each record with the one before: doubles, breaks, and the amounts that follow from running totals.
 */
#include "sample.h"

#include <math.h>
#include <stdlib.h>

/* A total that falls has wrapped only if that takes it less than this share of its range further. */
#define WRAP_SHARE 0.1

static bool overlap(const struct sample *earlier, const struct sample *later)
{
    return later->interval.start < earlier->interval.end - STAMP_TOLERANCE;
}

static bool adjoin(const struct sample *earlier, const struct sample *later)
{
    return llabs(later->interval.start - earlier->interval.end) <= STAMP_TOLERANCE;
}

static bool same_numbers(const double *first, const double *second, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (first[i] != second[i] && !(isnan(first[i]) && isnan(second[i])))
            return false;
    }
    return true;
}

/* A record that comes of a clock set back has counted on from all before it. One whose totals are near its
 * twin's, and short of the next interval's older record, is another version of that twin. */
static bool is_rewritten(const struct sample *twin, const struct sample *sample, const struct sample *end)
{
    const struct sample *next = sample + 1;
    bool is_short = false;
    while (next < end && next < sample + NEIGHBOURS && overlap(sample, next))
        next++;
    if (next == end || !adjoin(sample, next) || next->seq > sample->seq)
        return false;
    for (size_t i = 0; i < AMOUNTS; i++) {
        const double lack = next->counters[i] - sample->counters[i];
        if (lack < 0 || lack > 2 * (next->counters[i] - twin->counters[i]))
            return false;
        is_short = is_short || lack > 0;
    }
    return is_short;
}

/* Where the totals have not moved, other means make no other record. */
static bool is_double(const struct sample *twin, const struct sample *sample)
{
    const size_t compared = isnan(sample->counters[ENERGY]) ? QUANTITIES : AMOUNTS;
    return same_numbers(twin->interval.values, sample->interval.values, compared) &&
           same_numbers(twin->counters, sample->counters, AMOUNTS);
}

static void settle_overlap(struct sample *first, struct sample *second, const struct sample *end)
{
    first->interval.marks |= MARK_REPEATED;
    second->interval.marks |= MARK_REPEATED;
    second->is_repeat = true;
    if (is_double(first, second)) {
        second->is_dropped = true;
        first->double_seq = second->seq;
    } else if (!first->is_repeat && is_rewritten(first, second, end)) {
        first->is_dropped = true;
        second->is_repeat = false;
        second->seq = first->seq;
    }
}

static void drop_doubles(struct sample_list *list)
{
    struct sample *const end = list->items + list->count;
    size_t kept = 0;
    for (struct sample *sample = list->items; sample < end; sample++) {
        for (struct sample *next = sample + 1;
             next < end && next <= sample + NEIGHBOURS && !sample->is_dropped && overlap(sample, next);
             next++) {
            if (!next->is_dropped)
                settle_overlap(next->seq < sample->seq ? next : sample,
                               next->seq < sample->seq ? sample : next, end);
        }
        if (!sample->is_dropped && sample != &list->items[kept++])
            list->items[kept - 1] = *sample;
    }
    list->count = kept;
}

static bool is_written_next(const struct sample *earlier, const struct sample *later)
{
    return earlier->seq + 1 == later->seq || (earlier->double_seq && earlier->double_seq + 1 == later->seq);
}

static void find_predecessor(const struct sample_list *list, size_t index)
{
    struct sample *sample = &list->items[index];
    const struct sample *nearest = NULL, *in_turn = NULL;
    for (size_t i = index; i-- > 0 && !nearest;)
        nearest = overlap(&list->items[i], sample) ? NULL : &list->items[i];
    sample->before = nearest;
    /* A repeat did not follow the interval before its own, unless the order of writing says so. */
    sample->is_next = nearest && adjoin(nearest, sample) && !sample->is_repeat;
    if (!((sample->interval.marks | (nearest ? nearest->interval.marks : 0)) & MARK_REPEATED))
        return;
    for (size_t i = index > NEIGHBOURS ? index - NEIGHBOURS : 0; i < list->count && i < index + NEIGHBOURS;
         i++)
        in_turn = is_written_next(&list->items[i], sample) ? &list->items[i] : in_turn;
    if (in_turn &&
        (adjoin(in_turn, sample) || (sample->interval.marks & MARK_REPEATED && overlap(in_turn, sample)))) {
        sample->before = in_turn;
        sample->is_next = true;
    }
}

double sample_range(const struct sample *sample, const struct heat_map *map, size_t quantity)
{
    return quantity >= NORMAL_TIME ? 0 : map->wrap * (quantity == ENERGY ? sample->energy_factor : 1);
}

static bool unit_changed(const struct sample *sample)
{
    return fabs(sample->before->energy_factor - sample->energy_factor) > 0;
}

double sample_rise(const struct sample *sample, const struct heat_map *map, size_t quantity)
{
    if (!sample->before || (quantity == ENERGY && unit_changed(sample)))
        return NAN;
    const double rise = sample->counters[quantity] - sample->before->counters[quantity];
    const bool has_wrapped = quantity < NORMAL_TIME && sample->wraps[quantity];
    return has_wrapped ? rise + sample->wraps[quantity] * sample_range(sample, map, quantity) : rise;
}

/* Returns MARK_WRAPPED, MARK_RESET, MARK_TIME_RESET or 0. */
static uint32_t judge_total(struct sample *sample, const struct heat_map *map, size_t quantity)
{
    const double range = sample_range(sample, map, quantity);
    const double from = sample->before->counters[quantity], rise = sample_rise(sample, map, quantity);
    const bool may_fall = quantity == ENERGY && map->energy_may_fall;
    if (quantity >= NORMAL_TIME) {
        /* Time that runs back, as after a step of the clock, says nothing against the other totals. */
        sample->fallen |= (uint16_t)(rise < 0 ? 1U << quantity : 0);
        return rise < 0 ? MARK_TIME_RESET : 0;
    }
    if (range > 0 && fabs(rise) > range * (1 - WRAP_SHARE) && (rise < 0 || (may_fall && from < 0))) {
        sample->wraps[quantity] = rise < 0 ? 1 : -1;
        return MARK_WRAPPED;
    }
    return !(rise < 0) || (may_fall && (from <= 0 || -rise < from / 2)) ? 0 : MARK_RESET;
}

static uint32_t find_breaks(struct sample *sample, const struct heat_map *map)
{
    uint32_t marks = 0;
    for (size_t i = 0; i < AMOUNTS; i++)
        marks |= isnan(sample->counters[i]) ? 0 : judge_total(sample, map, i);
    if (marks & MARK_RESET || (sample->says_reset && (marks & MARK_WRAPPED || !sample->before->says_reset)))
        marks = MARK_RESET;
    return marks | (unit_changed(sample) ? MARK_UNIT_CHANGED : 0);
}

static void find_amounts(struct sample *sample, const struct heat_map *map)
{
    struct interval *interval = &sample->interval;
    for (size_t i = 0; i < AMOUNTS && !(interval->marks & MARK_RESET); i++) {
        if (!isnan(interval->values[i]) || isnan(sample->counters[i]) || sample->fallen >> i & 1)
            continue;
        if (sample->is_next)
            interval->values[i] = amount_tidy(sample_rise(sample, map, i));
        else if (i < NORMAL_TIME)
            interval->marks |= MARK_NO_OPENING;
    }
}

void samples_link(struct sample_list *list, const struct heat_map *map)
{
    if (list->count == 0)
        return;
    drop_doubles(list);
    for (size_t i = 0; i < list->count; i++) {
        find_predecessor(list, i);
        if (list->items[i].before)
            list->items[i].interval.marks |= find_breaks(&list->items[i], map);
    }
    samples_mark_strays(list, map);
    for (size_t i = 0; i < list->count; i++)
        find_amounts(&list->items[i], map);
}

const struct sample *samples_ending_at(const struct sample_list *list, int64_t utc)
{
    for (size_t i = list->count; i-- > 0;) {
        if (llabs(list->items[i].interval.end - utc) <= STAMP_TOLERANCE)
            return &list->items[i];
    }
    return NULL;
}
