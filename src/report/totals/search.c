/* Gathers the evidence for a choice among totals. A day or a summer says little, so it looks at a month at
 * least, and then further from the period until a total fits. */
#include "../total_search.h"

#include "heat2mqtt/report/checks.h"
#include "heat2mqtt/report/totals.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define LEAST_DAYS 28
/* Three steps of days reach across any summer. Hours are many, so their steps are short. */
#define STEPS 3
#define DAYS_IN_STEP 120
#define HOURS_IN_STEP 240
#define MAX_TOTALS HEAT_MAX_SYSTEMS
#define LAST_PIPE 8

struct window {
    const struct archive *archive; /* may be NULL */
    int64_t start, end;
};

struct total_inquiry {
    const struct part *part;
    struct searched_days *days;               /* NULL once they are kept, or where they are not wanted */
    struct total_evidence totals[MAX_TOTALS]; /* the usual one first */
    size_t count;                             /* 0 until a record has been seen */
    struct series scratch; /* takes the names of faults, which differ from total to total */
};

static bool has_total(const struct heat_map *map, const struct decoded_record *record, uint32_t number)
{
    const char *const patterns[] = {map->counters[FIELD_ENERGY], map->values[FIELD_ENERGY]};
    for (size_t i = 0; i < COUNT_OF(patterns); i++) {
        char name[HEAT_NAME_SIZE];
        if (patterns[i] && strstr(patterns[i], "{s}") &&
            values_find(&record->values, heat_name(patterns[i], number, 0, name)))
            return true;
    }
    return false;
}

/* From a record, since not every model can tell which totals its unit has. */
static bool list_totals(void *context, const struct held_record *record)
{
    struct total_inquiry *inquiry = context;
    if (!record->decoded)
        return true;
    inquiry->count = 1;
    for (uint32_t number = 1; number <= HEAT_MAX_CHANNEL; number++) {
        if (number != inquiry->totals->number && inquiry->count < MAX_TOTALS &&
            has_total(inquiry->part->model->heat, record->decoded, number))
            inquiry->totals[inquiry->count++].number = number;
    }
    return false;
}

static void find_totals(struct total_inquiry *inquiry, struct window window)
{
    const struct part *part = inquiry->part;
    if (window.archive)
        held_records_seek(part->request->past->records,
                          range_of(part->term->meter, window.archive, window.start, window.end), list_totals,
                          inquiry);
}

static void read_around(struct total_inquiry *inquiry, const struct heat_system *system, struct window window,
                        struct sample_list *list)
{
    struct part part = *inquiry->part;
    memset(&inquiry->scratch, 0, sizeof inquiry->scratch);
    part.system = *system;
    part.series = &inquiry->scratch;
    part_read(&part, window.archive, window.start, window.end, list);
}

static bool counts_in(const struct part *part, struct window window, const struct interval *interval)
{
    return interval->end > window.start + STAMP_TOLERANCE && interval->start < window.end - STAMP_TOLERANCE &&
           part_holds(part, interval->start, interval->end);
}

/* Leaves in the list only the window's records that count for the device. */
static void read_window(struct total_inquiry *inquiry, const struct heat_system *system, struct window window,
                        struct sample_list *list)
{
    size_t kept = 0;
    read_around(inquiry, system, window, list);
    for (size_t i = 0; i < list->count; i++) {
        if (counts_in(inquiry->part, window, &list->items[i].interval))
            list->items[kept++] = list->items[i];
    }
    list->count = kept;
}

static bool carries_water(const struct sample_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        if (interval_has_flow(&list->items[i].interval))
            return true;
    }
    return false;
}

static void keep_or_free(struct total_inquiry *inquiry, struct window window, uint32_t total,
                         struct sample_list *list)
{
    const struct part *part = inquiry->part;
    if (inquiry->days && total == part->system.energy && window.start == part->start &&
        window.end == part->end && window.archive == heat_archive(part->model, part->model->heat->daily)) {
        inquiry->days->list = *list;
        inquiry->days->remarks = inquiry->scratch;
        inquiry->days = NULL;
    } else {
        samples_free(list);
    }
}

/* Returns whether water flowed. The site's limit has no say, or it would change what is billed. */
static bool weigh(struct total_inquiry *inquiry, struct window window, struct total_evidence *total)
{
    struct heat_system system = inquiry->part->system;
    struct sample_list list;
    system.energy = total->number;
    read_around(inquiry, &system, window, &list);
    struct interval *rows = memory_resize(NULL, list.count + 1, sizeof *rows);
    size_t count = 0;
    bool has_flowed = false;
    total->reading = NAN;
    for (size_t i = 0; i < list.count; i++) {
        if (!counts_in(inquiry->part, window, &list.items[i].interval))
            continue;
        rows[count++] = list.items[i].interval;
        total->reading = list.items[i].counters[ENERGY];
        has_flowed = has_flowed || interval_has_flow(&list.items[i].interval);
    }
    const struct balance_request request = {.system = &system,
                                            .series = &inquiry->scratch,
                                            .rows = rows,
                                            .count = count,
                                            .energy_unit = inquiry->part->request->energy_unit};
    total->balance = balance_judge(&request, NULL);
    total->amount = interval_sum_of(rows, count, ENERGY);
    free(rows);
    keep_or_free(inquiry, window, total->number, &list);
    return has_flowed;
}

static const struct total_evidence *fitting_in(struct total_inquiry *inquiry, struct window window)
{
    if (!weigh(inquiry, window, inquiry->totals))
        return NULL;
    if (total_fits_closely(inquiry->totals))
        return inquiry->totals;
    for (size_t i = 1; i < inquiry->count; i++)
        weigh(inquiry, window, &inquiry->totals[i]);
    return total_that_fits(inquiry->totals, inquiry->count);
}

/* The past first, so that later records change the choice only where nothing before them tells. */
static const struct total_evidence *fitting_around(struct total_inquiry *inquiry, struct window near)
{
    const int64_t step = near.archive->period == PERIOD_SECONDS ? HOURS_IN_STEP * SECONDS_PER_HOUR
                                                                : DAYS_IN_STEP * SECONDS_PER_DAY;
    const struct total_evidence *found = NULL;
    for (int64_t i = 0; !found && i < STEPS + STEPS; i++) {
        const int64_t start = i < STEPS ? near.start - (i + 1) * step : near.end + (i - STEPS) * step;
        found = fitting_in(inquiry, (struct window){near.archive, start, start + step});
    }
    return found;
}

static bool has_ever_carried_water(const struct sample_list *list)
{
    struct interval readings = interval_empty(0, 0);
    if (list->count > 0)
        memcpy(readings.values, list->items[list->count - 1].counters, sizeof list->items->counters);
    return interval_has_flow(&readings);
}

static bool other_pipes_carry_water(struct total_inquiry *inquiry, struct window window, bool or_once_did)
{
    struct heat_system other = inquiry->part->system;
    bool carries = false;
    while (!carries && other.back < LAST_PIPE) {
        struct sample_list list;
        other.supply = other.back + 1;
        other.back += 2;
        read_window(inquiry, &other, window, &list);
        carries = carries_water(&list) || (or_once_did && has_ever_carried_water(&list));
        samples_free(&list);
    }
    return carries;
}

/* With water in another pipe, the one total that counts may be that pipe's, as hot water is in summer. */
static const struct total_evidence *alone_in(struct total_inquiry *inquiry, struct window window)
{
    for (size_t i = 0; i < inquiry->count; i++)
        weigh(inquiry, window, &inquiry->totals[i]);
    const struct total_evidence *alone = total_that_counts_alone(inquiry->totals, inquiry->count);
    if (!alone || alone == inquiry->totals)
        return alone;
    return other_pipes_carry_water(inquiry, window, !(fabs(alone->amount) > 0)) ? NULL : alone;
}

/* The period, lengthened into the past where it is shorter than that. */
static struct window window_of(const struct part *part, const char *archive, int64_t least_seconds)
{
    const int64_t start = part->end - least_seconds;
    return (struct window){heat_archive(part->model, archive), part->start < start ? part->start : start,
                           part->end};
}

static struct total_choice choose(struct total_inquiry *inquiry, struct window near)
{
    const struct part *part = inquiry->part;
    const struct total_evidence *usual = inquiry->totals, *found = fitting_in(inquiry, near);
    const bool is_judged = usual->balance.fit != HEAT_UNJUDGED;
    found = found ? found : fitting_around(inquiry, near);
    /* On the first day of a meter's first heating, only its hours tell. */
    if (!found && !is_judged && near.archive->period != PERIOD_SECONDS)
        found = fitting_in(inquiry, window_of(part, part->model->heat->hourly, SECONDS_PER_DAY));
    const enum total_reason reason = found ? TOTAL_FITS_WATER : TOTAL_COUNTS_ALONE;
    found = found ? found : alone_in(inquiry, near);
    if (!found || found == usual)
        return (struct total_choice){usual->number, TOTAL_USUAL};
    return (struct total_choice){found->number, reason};
}

struct total_choice total_search(const struct part *part, struct searched_days *days)
{
    struct total_choice choice = {part->system.energy, TOTAL_USUAL};
    struct total_inquiry *inquiry = memory_zeroed(1, sizeof *inquiry);
    inquiry->part = part;
    inquiry->days = days;
    inquiry->totals->number = choice.number;
    struct window near = window_of(part, part->model->heat->daily, LEAST_DAYS * SECONDS_PER_DAY);
    find_totals(inquiry, near);
    if (inquiry->count == 0) {
        near = window_of(part, part->model->heat->hourly, HOURS_IN_STEP * SECONDS_PER_HOUR);
        find_totals(inquiry, near);
    }
    if (inquiry->count > 1)
        choice = choose(inquiry, near);
    free(inquiry);
    return choice;
}
