/* Finds running totals that were wrong for a while, so that the step into or out of them is no amount. */
#include "sample.h"

#include <math.h>
#include <stdlib.h>

/* How many times the usual amount a step must be to look wrong: with its opposite near, and by itself. */
#define PAIRED_FACTOR 10
#define LONE_FACTOR 100
/* In GJ or Gcal, t and m³. An idle system's usual amount is 0, against which any step would be large. */
#define LEAST_USUAL 1.0

struct total_track {
    struct sample_list *list;
    const struct heat_map *map;
    size_t quantity;
    double usual;
};

/* NAN across a missing record, where a large step is in order. */
static double amount_at(const struct total_track *totals, size_t index)
{
    if (index >= totals->list->count || !totals->list->items[index].is_next)
        return NAN;
    return sample_rise(&totals->list->items[index], totals->map, totals->quantity);
}

static int compare_numbers(const void *first, const void *second)
{
    const double a = *(const double *)first, b = *(const double *)second;
    return (a > b) - (a < b);
}

static double median_amount(const struct total_track *totals)
{
    double *amounts = memory_zeroed(totals->list->count, sizeof *amounts);
    size_t count = 0;
    for (size_t i = 0; i < totals->list->count; i++) {
        amounts[count] = fabs(amount_at(totals, i));
        count += isnan(amounts[count]) ? 0 : 1;
    }
    qsort(amounts, count, sizeof *amounts, compare_numbers);
    const double median = count > 0 ? amounts[(count - 1) / 2] : 0;
    free(amounts);
    return median;
}

static void mark_stray(struct sample *sample)
{
    sample->interval.marks = (sample->interval.marks & ~(uint32_t)MARK_WRAPPED) | MARK_RESET;
}

/* A wrap, or a rise by more than all that was counted before, that dwarfs the amounts beside it. */
static void mark_lone_leap(const struct total_track *totals, size_t index)
{
    struct sample *sample = &totals->list->items[index];
    const double beside = fmax(index > 0 ? amount_at(totals, index - 1) : NAN, amount_at(totals, index + 1));
    const double amount = amount_at(totals, index);
    /* A building passes hundreds of tonnes in a day, so the least usual amount of water is an hour's. */
    const double hours = (double)(sample->interval.end - sample->interval.start) / SECONDS_PER_HOUR;
    const double usual = fmax(totals->usual, totals->quantity == ENERGY ? 0 : LEAST_USUAL * hours);
    if (!isnan(beside) && amount > LONE_FACTOR * fmax(beside, usual) &&
        (sample->wraps[totals->quantity] || amount > fabs(sample->before->counters[totals->quantity])))
        mark_stray(sample);
}

/* A large fall, and a large rise over the same ground: the totals dipped and came back, or the reverse. */
static void mark_pairs(const struct total_track *totals, size_t index)
{
    struct sample *fall = &totals->list->items[index];
    if (!fall->before || fall->says_reset || isnan(sample_rise(fall, totals->map, totals->quantity)))
        return;
    const double high = fall->before->counters[totals->quantity], low = fall->counters[totals->quantity];
    const double least = fmax(PAIRED_FACTOR * totals->usual, (high - low) / PAIRED_FACTOR);
    if (high - low <= least)
        return;
    for (size_t i = index > NEIGHBOURS ? index - NEIGHBOURS : 0;
         i < totals->list->count && i < index + NEIGHBOURS; i++) {
        struct sample *step = &totals->list->items[i];
        const double amount = amount_at(totals, i), reached = step->counters[totals->quantity];
        if (amount > least && reached > low && reached - amount < high) {
            mark_stray(step);
            mark_stray(fall);
        }
    }
}

/* Every stray needs a fall, a wrap, or a total that more than doubles. Most lists have none, and are spared
 * the median. */
static bool may_have_strayed(const struct sample_list *list, size_t quantity)
{
    for (const struct sample *sample = list->items; sample < list->items + list->count; sample++) {
        const double from = sample->before ? sample->before->counters[quantity] : NAN;
        const double rise = sample->counters[quantity] - from;
        if (rise < 0 || rise > fabs(from) || sample->wraps[quantity])
            return true;
    }
    return false;
}

void samples_mark_strays(struct sample_list *list, const struct heat_map *map)
{
    for (size_t quantity = 0; quantity < NORMAL_TIME; quantity++) {
        if (!may_have_strayed(list, quantity))
            continue;
        struct total_track totals = {list, map, quantity, 0};
        totals.usual = fmax(median_amount(&totals), LEAST_USUAL);
        for (size_t i = 0; i < list->count; i++) {
            mark_lone_leap(&totals, i);
            mark_pairs(&totals, i);
        }
    }
}
