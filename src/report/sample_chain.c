/* Compares each record with the one before: doubles, breaks, and the amounts that follow from running totals.
 */
#include "sample.h"

#include <math.h>
#include <stdlib.h>

/* How far a clock that was set back may have put the record written before from its successor. */
#define NEIGHBOURS 256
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

/* Of two meters, the one read first was in place at the time; the other brought its record from elsewhere. */
static void settle_overlap(struct sample *first, struct sample *second)
{
    if (first->meter != second->meter) {
        first->interval.marks |= MARK_OTHER_METER;
        second->is_dropped = true;
        return;
    }
    first->interval.marks |= MARK_REPEATED;
    second->interval.marks |= MARK_REPEATED;
    second->is_dropped = same_numbers(first->interval.values, second->interval.values, QUANTITIES) &&
                         same_numbers(first->counters, second->counters, AMOUNTS);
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
                               next->seq < sample->seq ? sample : next);
        }
        if (!sample->is_dropped)
            list->items[kept++] = *sample;
    }
    list->count = kept;
}

/* The record that the meter wrote before this one, as far as that can be told; NULL for the first. */
static const struct sample *predecessor(const struct sample_list *list, size_t index, bool *is_next)
{
    const struct sample *sample = &list->items[index];
    const struct sample *nearest = NULL, *in_turn = NULL;
    for (size_t i = index; i-- > 0 && !nearest;)
        nearest = overlap(&list->items[i], sample) ? NULL : &list->items[i];
    *is_next = nearest && adjoin(nearest, sample);
    if (!((sample->interval.marks | (nearest ? nearest->interval.marks : 0)) & MARK_REPEATED))
        return nearest;
    for (size_t i = index > NEIGHBOURS ? index - NEIGHBOURS : 0; i < list->count && i < index + NEIGHBOURS;
         i++)
        in_turn = list->items[i].seq + 1 == sample->seq ? &list->items[i] : in_turn;
    if (!in_turn ||
        !(adjoin(in_turn, sample) || (sample->interval.marks & MARK_REPEATED && overlap(in_turn, sample))))
        return nearest;
    *is_next = true;
    return in_turn;
}

double sample_range(const struct sample *sample, const struct heat_map *map, size_t quantity)
{
    return quantity >= NORMAL_TIME ? 0 : map->wrap * (quantity == ENERGY ? sample->energy_factor : 1);
}

/* Returns MARK_WRAPPED, MARK_RESET or 0. */
static uint32_t rise_of(const struct sample *before, const struct sample *sample, const struct heat_map *map,
                        size_t quantity, double *rise)
{
    const double range = sample_range(sample, map, quantity);
    const double from = before->counters[quantity];
    const bool may_fall = quantity == ENERGY && map->energy_may_fall;
    *rise = sample->counters[quantity] - from;
    if (range > 0 && fabs(*rise) > range * (1 - WRAP_SHARE) && (*rise < 0 || (may_fall && from < 0))) {
        *rise -= copysign(range, *rise);
        return MARK_WRAPPED;
    }
    if (!(*rise < 0))
        return 0;
    return may_fall && (from <= 0 || -*rise < from / 2) ? 0 : MARK_RESET;
}

static uint32_t find_rises(const struct sample *before, const struct sample *sample,
                           const struct heat_map *map, double rises[AMOUNTS])
{
    uint32_t marks = 0;
    if (before->meter != sample->meter)
        return MARK_METER_REPLACED;
    const bool unit_changed = fabs(before->energy_factor - sample->energy_factor) > 0;
    for (size_t i = unit_changed ? ENERGY + 1 : ENERGY; i < AMOUNTS; i++) {
        const uint32_t mark = rise_of(before, sample, map, i, &rises[i]);
        /* Time that runs back, as after a step of the clock, says nothing against the other totals. */
        if (mark == MARK_RESET && i >= NORMAL_TIME)
            rises[i] = NAN;
        else
            marks |= mark;
    }
    if (marks & MARK_RESET || (sample->says_reset && (marks || !before->says_reset)))
        marks = MARK_RESET;
    return marks | (unit_changed ? MARK_UNIT_CHANGED : 0);
}

static void link_sample(struct sample_list *list, size_t index, const struct heat_map *map)
{
    struct sample *sample = &list->items[index];
    struct interval *interval = &sample->interval;
    bool is_next = false;
    const struct sample *before = predecessor(list, index, &is_next);
    struct interval rises = interval_empty(0, 0);
    if (before)
        interval->marks |= find_rises(before, sample, map, rises.values);
    const bool is_broken = interval->marks & (MARK_RESET | MARK_METER_REPLACED);
    for (size_t i = 0; i < AMOUNTS; i++) {
        if (!isnan(interval->values[i]) || isnan(sample->counters[i]) || is_broken)
            continue;
        if (is_next)
            interval->values[i] = amount_tidy(rises.values[i]);
        else if (i < NORMAL_TIME)
            interval->marks |= MARK_NO_OPENING;
    }
}

void samples_link(struct sample_list *list, const struct heat_map *map)
{
    if (list->count == 0)
        return;
    drop_doubles(list);
    for (size_t i = 0; i < list->count; i++)
        link_sample(list, i, map);
}
