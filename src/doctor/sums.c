/* The check `sums`: hours against their day, and days against their month. */
#include "adding.h"
#include "cures.h"

#include <math.h>
#include <stdlib.h>

/* Two archives may keep their own sums, in single floats. */
#define TOLERANCE 0.005
#define FLOAT_NOISE 1e-5
/* Round amounts, such as 10 t in every hour, are no proof of a coarse counter. */
#define MOST_ROUNDING 0.05
#define FINEST_DECIMALS 6
#define FACTOR_TOLERANCE 0.02

/* One value's sum over the parts, beside its whole. */
struct pair {
    uint32_t channel;
    enum quantity quantity;
    double sum, whole;
    double rounding; /* how far the parts' last digits may take their sum */
};

struct sum_comparison {
    size_t row, parts;               /* of the whole; how many make it up */
    size_t compared, inexact, wrong; /* values; those off by more than rounding; by more than the tolerance */
    struct pair shown;               /* the first that is wrong, or else the first */
};

/* The last decimal place that a number has in its own unit. */
static double last_place(double number)
{
    double place = 1;
    for (int i = 0; i < FINEST_DECIMALS && fabs(number / place - round(number / place)) > 1e-4; i++)
        place /= 10;
    return place;
}

/* The rows that tile the whole's interval when they are moved by `shift`; none if they leave a hole. */
static size_t find_parts(const struct heat_table *parts, const struct interval *whole, int64_t shift,
                         size_t *first)
{
    *first = 0;
    while (*first < parts->count && table_row(parts, *first)->start + shift < whole->start - BOUND_TOLERANCE)
        ++*first;
    int64_t reached = whole->start;
    size_t end = *first;
    while (end < parts->count && reached < whole->end - BOUND_TOLERANCE &&
           llabs(table_row(parts, end)->start + shift - reached) <= BOUND_TOLERANCE)
        reached = table_row(parts, end++)->end + shift;
    return llabs(reached - whole->end) <= BOUND_TOLERANCE ? end - *first : 0;
}

static void add_up(const struct heat_table *parts, size_t first, size_t count, struct pair *pair)
{
    const struct point *point = table_point(parts, pair->channel, pair->quantity, false);
    const struct unit *unit = point ? unit_find(point->unit) : NULL;
    const double size = unit ? unit->size : 1;
    double place = 1;
    for (size_t i = first; i < first + count; i++) {
        const double value = table_value(parts, i, pair->channel, pair->quantity);
        pair->sum += value;
        place = fmin(place, last_place(value / size));
    }
    const double scale = fabs(pair->whole);
    pair->rounding =
        fmin((double)(count + 1) * place * size, MOST_ROUNDING * scale + fmin(place * size, 0.1)) +
        FLOAT_NOISE * scale;
}

static void note_pair(struct sum_comparison *comparison, struct pair pair)
{
    const double difference = fabs(pair.sum - pair.whole);
    if (isnan(difference) || (pair.sum == 0 && pair.whole == 0))
        return;
    const bool is_wrong = difference > pair.rounding + TOLERANCE * fabs(pair.whole);
    if (comparison->compared++ == 0 || (is_wrong && comparison->wrong == 0))
        comparison->shown = pair;
    comparison->inexact += difference > pair.rounding;
    comparison->wrong += is_wrong;
}

/* With the newest whole whose parts are all at hand. */
static struct sum_comparison compare(const struct heat_table *parts, const struct heat_table *whole,
                                     int64_t shift)
{
    struct sum_comparison comparison = {0};
    for (size_t row = whole->count; comparison.compared == 0 && row-- > 0;) {
        size_t first = 0;
        comparison.row = row;
        /* The first record after an outage may also hold what was counted before it. */
        const bool follows_gap =
            row > 0 && table_row(whole, row)->start - table_row(whole, row - 1)->end > BOUND_TOLERANCE;
        comparison.parts = follows_gap ? 0 : find_parts(parts, table_row(whole, row), shift, &first);
        for (size_t i = 0; i < COUNTED_QUANTITIES && comparison.parts > 0; i++) {
            for (uint32_t channel = 1; channel <= HEAT_MAX_CHANNEL; channel++) {
                struct pair pair = {channel, counted_quantities[i],
                                    .whole = table_value(whole, row, channel, counted_quantities[i])};
                if (!isnan(pair.whole))
                    add_up(parts, first, comparison.parts, &pair);
                note_pair(&comparison, pair);
            }
        }
    }
    return comparison;
}

static bool agrees(struct sum_comparison comparison)
{
    return comparison.compared > 0 && comparison.wrong == 0;
}

/* Tries a lens on the parts, on the whole and on both. A new meter's first total equals its first amount, so
 * a whole needs a record before it. */
static bool append_lens(struct buffer *out, const struct heat_table sides[2], const struct lens *lens,
                        size_t least_compared, struct suspicions *suspicions)
{
    struct heat_table seen[2];
    unsigned changed = 1; /* a bit for each side */
    for (size_t i = 0; i < 2; i++)
        table_open(&seen[i], sides[i].evidence, sides[i].source, *lens);
    for (; changed < 4; changed++) {
        const struct sum_comparison trial =
            compare(changed & 1 ? &seen[0] : &sides[0], changed & 2 ? &seen[1] : &sides[1], 0);
        if (agrees(trial) && trial.row > 0 && trial.compared >= least_compared)
            break;
    }
    for (size_t i = 0; i < 2; i++) {
        table_close(&seen[i]);
        if (changed == 4 || !(changed >> i & 1))
            continue;
        buffer_format(out, "%s%s%s", out->size > 0 ? "; and " : "They agree if ",
                      lens->kind == LENS_OTHER_KIND ? "" : table_name(&sides[i]),
                      lens->kind == LENS_OTHER_KIND ? "" : " is read otherwise, so ");
        cure_lens(out, &sides[i], lens, changed != 3);
        if (lens->kind == LENS_OTHER_KIND)
            suspicions->other_kind[sides[i].source] = lens->families;
    }
    return changed < 4;
}

static bool append_factor(struct buffer *out, const struct heat_table sides[2],
                          const struct suspicions *suspicions, const struct pair *pair)
{
    const bool blames_parts =
        suspicions->misfits_water[sides[0].source] && !suspicions->misfits_water[sides[1].source];
    const struct heat_table *side = &sides[!blames_parts];
    const struct point *point = table_point(side, pair->channel, pair->quantity, false);
    struct factor factor;
    if (!factor_near(point, blames_parts ? pair->whole / pair->sum : pair->sum / pair->whole,
                     FACTOR_TOLERANCE / 4, &factor))
        return false;
    buffer_format(out, "That is a factor of %.4g. Unless the display says that %s is wrong, in %s ",
                  fmax(factor.size, 1 / factor.size), table_name(&sides[blames_parts]), table_name(side));
    cure_factor(out, side->evidence, point, &factor);
    return true;
}

/* Amounts that vary add up exactly only in their true places. */
static bool append_shift(struct buffer *out, const struct heat_table sides[2],
                         const struct sum_comparison *comparison)
{
    const struct interval *part = table_row(&sides[0], 0);
    for (int direction = -1; direction <= 1 && comparison->inexact > 1; direction += 2) {
        const struct sum_comparison trial =
            compare(&sides[0], &sides[1], direction * (part->end - part->start));
        if (trial.compared == comparison->compared && trial.inexact == 0 && trial.row == comparison->row) {
            buffer_format(out,
                          "They agree exactly if %s is one period %s, so the `stamp` of one of the two is "
                          "wrong in the model file",
                          table_name(&sides[0]), direction < 0 ? "earlier" : "later");
            return true;
        }
    }
    return false;
}

static bool append_stamp(struct buffer *out, const struct heat_table sides[2],
                         const struct suspicions *suspicions)
{
    const struct heat_table *side = &sides[suspicions->stamp[sides[1].source] != NULL];
    const char *stamp = suspicions->stamp[side->source];
    if (stamp)
        buffer_format(out, "Set stamp = \"%s\" on the archive %s first", stamp, table_name(side));
    return stamp != NULL;
}

static bool append_any_lens(struct buffer *out, const struct heat_table sides[2], bool of_kind,
                            size_t least_compared, struct suspicions *suspicions)
{
    struct lens lens;
    for (size_t i = 0; lens_at(i, &lens); i++) {
        if ((lens.kind == LENS_OTHER_KIND) == of_kind && lens.families != FAMILY_TEMPERATURE &&
            append_lens(out, sides, &lens, least_compared, suspicions))
            return true;
    }
    return false;
}

/* What cannot be compared may be misread too: amounts that are taken for totals look like resets. */
static bool append_cause(struct buffer *out, const struct heat_table sides[2], struct suspicions *suspicions,
                         const struct sum_comparison *comparison)
{
    if (agrees(*comparison))
        return append_shift(out, sides, comparison);
    if (append_any_lens(out, sides, true, comparison->compared, suspicions))
        return true;
    if (comparison->compared > 0 && !append_factor(out, sides, suspicions, &comparison->shown) &&
        !append_stamp(out, sides, suspicions) && !append_shift(out, sides, comparison) &&
        !append_any_lens(out, sides, false, comparison->compared, suspicions))
        buffer_text(out, "Check the `stamp` of both archives, and the `address`, `type`, `scale` and `unit` "
                         "of that field in both, in the model file");
    return comparison->compared > 0;
}

static void append_figures(struct buffer *out, const struct heat_table sides[2],
                           const struct sum_comparison *comparison)
{
    const struct pair *pair = &comparison->shown;
    const struct point *point = table_point(&sides[1], pair->channel, pair->quantity, false);
    if (comparison->compared == 0 || !point) {
        buffer_format(out, "The records of %s cannot be compared with one of %s.", table_name(&sides[0]),
                      table_name(&sides[1]));
        return;
    }
    buffer_format(out, "For the time from %s, %s is %s in %s, and %s in %zu record%s of %s.",
                  moment_text(sides->evidence, table_row(&sides[1], comparison->row)->start).text,
                  point->name, amount_text(point, pair->whole).text, table_name(&sides[1]),
                  amount_text(point, pair->sum).text, comparison->parts, comparison->parts == 1 ? "" : "s",
                  table_name(&sides[0]));
}

void judge_adding(const struct meter_evidence *evidence, struct suspicions *suspicions,
                  enum data_source parts, enum data_source whole, struct verdict *verdict)
{
    if (!evidence->archives[parts].archive || !evidence->archives[whole].archive)
        return;
    struct heat_table sides[2];
    struct buffer figures = {0}, cause = {0};
    table_open(&sides[0], evidence, parts, (struct lens){0});
    table_open(&sides[1], evidence, whole, (struct lens){0});
    const struct sum_comparison comparison = compare(&sides[0], &sides[1], 0);
    append_figures(&figures, sides, &comparison);
    if (append_cause(&cause, sides, suspicions, &comparison))
        verdict_add(verdict, VERDICT_FAILED, "%s %s.", figures.data, cause.data);
    else
        verdict_add(verdict, agrees(comparison) ? VERDICT_OK : VERDICT_UNJUDGED, "%s", figures.data);
    buffer_free(&figures);
    buffer_free(&cause);
    table_close(&sides[0]);
    table_close(&sides[1]);
}

bool adds_up(const struct meter_evidence *evidence, enum data_source parts, enum data_source whole)
{
    struct heat_table sides[2];
    table_open(&sides[0], evidence, parts, (struct lens){0});
    table_open(&sides[1], evidence, whole, (struct lens){0});
    const bool do_agree = agrees(compare(&sides[0], &sides[1], 0));
    table_close(&sides[0]);
    table_close(&sides[1]);
    return do_agree;
}

void judge_sums(const struct meter_evidence *evidence, struct suspicions *suspicions, struct verdict *verdict)
{
    judge_adding(evidence, suspicions, SOURCE_HOURS, SOURCE_DAYS, verdict);
    judge_adding(evidence, suspicions, SOURCE_DAYS, SOURCE_MONTHS, verdict);
    if (verdict->message.size == 0)
        verdict_add(verdict, VERDICT_UNJUDGED, "The model has no two archives of which one sums the other.");
    else if (verdict->status == VERDICT_UNJUDGED)
        verdict_add(verdict, VERDICT_UNJUDGED,
                    "That needs a whole day or month with all its records, in which something was counted.");
}
