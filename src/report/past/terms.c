/* Settles whose records count when. `installed` says so where it is set. Otherwise the meter that was read
 * first was the one in place, for as long as its records go on: a later one brought its own from elsewhere.
 */
#include "../sample.h"

/* Where the meter's records of the time after `utc` begin; INT64_MAX while it has none. */
static int64_t first_start_after(const struct device_past *past, const struct past_meter *meter, int64_t utc)
{
    const struct heat_map *map = meter->device.meter.model->heat;
    const char *const archives[] = {map->hourly, map->daily};
    int64_t first = INT64_MAX;
    for (size_t i = 0; i < COUNT_OF(archives); i++) {
        struct bounds bounds;
        if (probe_first_ending(past->records, meter, archives[i], utc + STAMP_TOLERANCE + 1, INT64_MAX,
                               &bounds) &&
            bounds.start < first)
            first = bounds.start;
    }
    return first > utc ? first : utc;
}

static struct term term_of(const struct device_past *past, size_t index, int64_t from)
{
    const struct past_stay *stay = &past->stays[index];
    struct term term = {.meter = stay->meter,
                        .from = from,
                        .to = INT64_MAX,
                        .is_installed = stay->times.installed != TIME_UNKNOWN,
                        .first_rival = index + 1,
                        .end_rival = index + 1};
    while (term.end_rival < past->stay_count && past->stays[term.end_rival].times.installed == TIME_UNKNOWN)
        term.end_rival++;
    return term;
}

static void add_term(struct term_list *terms, struct term term)
{
    struct term *last = terms->count > 0 ? &terms->items[terms->count - 1] : NULL;
    if (last && last->meter->id == term.meter->id && !term.is_installed)
        return;
    while (terms->count > 0 && (terms->items[terms->count - 1].from >= term.from ||
                                terms->items[terms->count - 1].meter == term.meter))
        terms->count--;
    if (terms->count > 0)
        terms->items[terms->count - 1].to = term.from;
    terms->items[terms->count++] = term;
}

struct term_list past_terms(const struct device_past *past, int64_t before_utc)
{
    struct term_list terms = {memory_zeroed(past->stay_count, sizeof *terms.items), 0};
    int64_t reached = INT64_MIN; /* by the records of the meters so far */
    for (size_t i = 0; i < past->stay_count; i++) {
        const struct past_stay *stay = &past->stays[i];
        const struct held_stay *times = &stay->times;
        const bool is_present = i + 1 == past->stay_count, has_key = times->installed != TIME_UNKNOWN;
        if (!is_present && !has_key && (times->until_utc <= reached || times->first_utc >= before_utc))
            continue;
        const int64_t from = has_key                ? times->installed
                             : terms.count == 0     ? INT64_MIN
                             : reached == INT64_MAX ? INT64_MAX
                                                    : first_start_after(past, stay->meter, reached);
        if (from != INT64_MAX)
            add_term(&terms, term_of(past, i, from));
        reached = times->until_utc;
    }
    return terms;
}

const struct term *term_at(const struct term_list *terms, int64_t utc)
{
    size_t index = terms->count - 1;
    while (index > 0 && terms->items[index].from > utc)
        index--;
    return &terms->items[index];
}
