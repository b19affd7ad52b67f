/* The check `totals`: the newest records against the running totals that the meter shows now. */
#include "adding.h"
#include "cures.h"

#include <math.h>

/* Since the newest record, the meter may have counted so many times faster than it is known to. */
#define SURGE 10
/* In GJ, t or m³: a live total may be shown in whole Gcal. */
#define ROUNDING 5
#define TINY 1e-9
#define FLOAT_NOISE 1e-6
/* Over hours of which no record was read, heating may have run that is off again now. */
#define UNSEEN_HOURS 2
#define UNSEEN_SHARE 0.05
/* A live total so many times a record's is no continuation of it. */
#define FAR_BEYOND 10

static const enum data_source sources[] = {SOURCE_HOURS, SOURCE_DAYS, SOURCE_TOTALS};

struct tables {
    struct heat_table of[SOURCES];
};

/* One running total, from a record to now. */
struct course {
    enum data_source source;
    uint32_t channel;
    enum quantity quantity;
    double recorded, live;
    double least, most; /* what it may have advanced by */
    double range;       /* at which it starts again from 0; or 0 */
};

struct course_tally {
    size_t compared, wrong;
    unsigned wrong_families;
    struct course shown; /* the first that is wrong, or else the first */
};

static unsigned family_counting(enum quantity quantity)
{
    return quantity == ENERGY ? FAMILY_HEAT : FAMILY_WATER;
}

static double hours_of(const struct interval *row)
{
    return (double)(row->end - row->start) / SECONDS_PER_HOUR;
}

static double fastest_rate(const struct heat_table *table, const struct course *course)
{
    double rate = 0;
    for (size_t i = 0; i < table->count; i++)
        rate = fmax(rate, fabs(table_value(table, i, course->channel, course->quantity)) /
                              hours_of(table_row(table, i)));
    return rate;
}

static void bound_advance(const struct tables *tables, struct course *course)
{
    const struct heat_table *own = &tables->of[course->source], *hours = &tables->of[SOURCE_HOURS];
    const struct heat_map *map = own->evidence->meter->model->heat;
    const int64_t recorded_at = table_row(own, own->count - 1)->end;
    double known = 0, unseen = fmax((double)(own->evidence->after - recorded_at) / SECONDS_PER_HOUR, 0);
    for (size_t i = 0; i < hours->count; i++) {
        const double amount = table_value(hours, i, course->channel, course->quantity);
        if (table_row(hours, i)->start >= recorded_at - BOUND_TOLERANCE && !isnan(amount)) {
            known += amount;
            unseen = fmax(unseen - hours_of(table_row(hours, i)), 0);
        }
    }
    const double rate =
        fmax(fastest_rate(own, course),
             fmax(fastest_rate(hours, course), fastest_rate(&tables->of[SOURCE_READING], course)));
    const double rounding = ROUNDING + FLOAT_NOISE * fabs(course->recorded) + fabs(known) / SURGE;
    const double open =
        SURGE * rate * (unseen + 1) + (unseen > UNSEEN_HOURS ? UNSEEN_SHARE * fabs(course->recorded) : 0);
    const struct point *point = table_point(own, course->channel, course->quantity, true);
    const struct unit *unit = course->quantity == ENERGY && point ? unit_find(point->unit) : NULL;
    course->least = known - rounding - (course->quantity == ENERGY && map->energy_may_fall ? open : 0);
    course->most = known + rounding + open;
    course->range = map->wrap * (unit ? unit->size : 1);
}

/* What a float gives in a wrong byte order, and no counter. */
static bool is_tiny(double total)
{
    return total != 0 && fabs(total) < TINY;
}

/* The record and the live total may each have passed the maximum, or only one may know of any. */
static bool leads_up(const struct course *course, double live)
{
    const double advance = live - course->recorded;
    if (is_tiny(live) || is_tiny(course->recorded))
        return false;
    const double wrapped = course->range > 0 ? remainder(advance, course->range) : advance;
    return (advance >= course->least && advance <= course->most) ||
           (wrapped >= course->least && wrapped <= course->most);
}

/* From the source whose newest running total is the latest. False when no record has that total. */
static bool find_course(const struct tables *tables, struct course *course)
{
    int64_t latest = TIME_UNKNOWN;
    for (size_t i = 0; i < COUNT_OF(sources); i++) {
        const struct heat_table *table = &tables->of[sources[i]];
        const double counter = table_counter(table, table->count - 1, course->channel, course->quantity);
        if (!isnan(counter) && table_row(table, table->count - 1)->end > latest) {
            latest = table_row(table, table->count - 1)->end;
            course->source = sources[i];
            course->recorded = counter;
        }
    }
    course->live = table_counter(&tables->of[SOURCE_READING], 0, course->channel, course->quantity);
    if (latest == TIME_UNKNOWN || isnan(course->live) || (course->live == 0 && course->recorded == 0))
        return false;
    bound_advance(tables, course);
    return true;
}

static struct course_tally follow_totals(const struct tables *tables)
{
    struct course_tally tally = {0};
    for (size_t i = 0; i < COUNTED_QUANTITIES; i++) {
        for (uint32_t channel = 1; channel <= HEAT_MAX_CHANNEL; channel++) {
            struct course course = {.channel = channel, .quantity = counted_quantities[i]};
            if (!find_course(tables, &course))
                continue;
            const bool is_wrong = !leads_up(&course, course.live);
            if (tally.compared++ == 0 || (is_wrong && tally.wrong == 0))
                tally.shown = course;
            tally.wrong += is_wrong;
            tally.wrong_families |= is_wrong ? family_counting(course.quantity) : 0;
        }
    }
    return tally;
}

static size_t count_falls(const struct tables *tables, const struct course *course)
{
    return table_falls(&tables->of[course->source], course->channel, course->quantity);
}

/* Misread totals leap about, which makes any advance look possible. So one that a lens mends must be steady.
 */
static bool is_steady(const struct tables *tables, struct course course)
{
    return find_course(tables, &course) && count_falls(tables, &course) == 0 &&
           fabs(course.live / course.recorded - 1) < UNSEEN_SHARE;
}

/* `sides` has 1 for the live totals, and 2 for the records. */
static bool agree_through(const struct tables *tables, const struct lens *lens, unsigned sides,
                          const struct course_tally *plain)
{
    struct tables seen = *tables;
    for (enum data_source source = 0; source < SOURCES; source++) {
        if (tables->of[source].count > 0)
            table_open(&seen.of[source], tables->of->evidence, source,
                       sides & (source == SOURCE_READING ? 1 : 2) ? *lens : (struct lens){0});
    }
    const struct course_tally tally = follow_totals(&seen);
    const bool agree =
        tally.wrong == 0 && tally.compared >= plain->compared && is_steady(&seen, plain->shown);
    for (enum data_source source = 0; source < SOURCES; source++) {
        if (tables->of[source].count > 0)
            table_close(&seen.of[source]);
    }
    return agree;
}

static bool append_lens(struct buffer *out, const struct tables *tables, const struct course_tally *plain)
{
    struct lens lens;
    for (size_t i = 0; lens_at(i, &lens) && lens.families != FAMILY_TEMPERATURE; i++) {
        for (unsigned sides = 1; sides < 4; sides++) {
            const struct heat_table *table = &tables->of[sides == 1 ? SOURCE_READING : plain->shown.source];
            if (!agree_through(tables, &lens, sides, plain))
                continue;
            buffer_format(out, "They agree if in %s ", sides == 3 ? "both" : table_name(table));
            cure_lens(out, table, &lens, sides != 3);
            return true;
        }
    }
    return false;
}

/* The advance is known in the record's own measure, so the live total is brought to that. */
static bool append_factor(struct buffer *out, const struct tables *tables,
                          const struct suspicions *suspicions, const struct course *course)
{
    const bool blames_records =
        suspicions->misfits_water[course->source] && !suspicions->misfits_water[SOURCE_READING];
    const struct heat_table *table = &tables->of[blames_records ? course->source : SOURCE_READING];
    const struct point *point = table_point(table, course->channel, course->quantity, true);
    const double ratio = course->live / course->recorded;
    struct factor factor;
    if (!factor_near(point, blames_records ? ratio : 1 / ratio, 0.02, &factor) ||
        !leads_up(course, blames_records ? course->live / factor.size : course->live * factor.size))
        return false;
    buffer_format(out, "That is a factor of %.4g. Unless the display says that %s is wrong, in %s ",
                  fmax(factor.size, 1 / factor.size), blames_records ? "the live total" : "the record",
                  table_name(table));
    cure_factor(out, table->evidence, point, &factor);
    return true;
}

/* Whether the totals in a record are far below the live one, and near what flows in its interval now. Totals
 * with a wrong scale may be too, but they keep rising, by the same small share as the live one. */
static bool are_amounts(const struct tables *tables, const struct course *course)
{
    const struct heat_table *table = &tables->of[course->source];
    const double flowing =
        fastest_rate(&tables->of[SOURCE_READING], course) * hours_of(table_row(table, table->count - 1));
    const double rise = 1 - table_counter(table, 0, course->channel, course->quantity) / course->recorded;
    const bool rises_as_a_total = count_falls(tables, course) == 0 && rise > 0 &&
                                  rise < FAR_BEYOND * (double)table->count * flowing / course->live;
    return course->live > FAR_BEYOND * course->recorded &&
           fabs(log(course->recorded / flowing)) < log(USUAL_SPREAD) && !rises_as_a_total;
}

static void append_cause(struct buffer *out, const struct tables *tables, const struct suspicions *suspicions,
                         const struct course_tally *tally)
{
    const struct course *course = &tally->shown;
    const struct heat_table *table = &tables->of[course->source];
    const bool is_known = suspicions->other_kind[course->source] & family_counting(course->quantity) ||
                          are_amounts(tables, course);
    if (!is_known && ((count_falls(tables, course) == 0 && append_factor(out, tables, suspicions, course)) ||
                      append_lens(out, tables, tally)))
        return;
    if (is_known || (course->live > FAR_BEYOND * course->recorded && course->recorded >= TINY)) {
        buffer_text(out, is_known ? "So " : "Most likely ");
        cure_lens(out, table, &(struct lens){.kind = LENS_OTHER_KIND, .families = tally->wrong_families},
                  true);
    } else {
        buffer_text(out, "Unless the totals have just been reset, check the `address`, `type`, `scale` and "
                         "`unit` of both in the model file");
    }
}

static void name_cause(const struct tables *tables, const struct suspicions *suspicions,
                       const struct course_tally *tally, struct verdict *verdict)
{
    const struct course *course = &tally->shown;
    const struct heat_table *table = &tables->of[course->source];
    const struct point *point =
        table_point(&tables->of[SOURCE_READING], course->channel, course->quantity, true);
    struct buffer cause = {0};
    if (tally->wrong > 0)
        append_cause(&cause, tables, suspicions, tally);
    verdict_add(verdict, tally->wrong > 0 ? VERDICT_FAILED : VERDICT_OK,
                "%s is %s now, and %s in the newest record of %s.%s%s%s", point->name,
                amount_text(point, course->live).text, amount_text(point, course->recorded).text,
                table_name(table), cause.size ? " " : "", buffer_string(&cause), cause.size ? "." : "");
    buffer_free(&cause);
}

/* Amounts cannot add up to more than the meter has counted in its life. Where they never fall, and the newest
 * is nearly all of that, they are totals. */
static bool holds_totals(const struct heat_table *table, const struct heat_table *live, uint32_t channel,
                         enum quantity quantity)
{
    const double total = table_counter(live, 0, channel, quantity);
    double sum = 0, last = 0;
    for (size_t i = 0; i < table->count; i++) {
        const double value = table_value(table, i, channel, quantity);
        if (!(value >= last) || !isnan(table_counter(table, i, channel, quantity)))
            return false;
        sum += last = value;
    }
    return sum > 1.5 * total + ROUNDING && last > total / 2 && last <= total + ROUNDING;
}

static void judge_amounts(const struct heat_table *table, const struct heat_table *live,
                          struct verdict *verdict)
{
    struct lens lens = {.kind = LENS_OTHER_KIND};
    const struct point *shown = NULL;
    for (size_t i = 0; i < COUNTED_QUANTITIES; i++) {
        for (uint32_t channel = 1; channel <= HEAT_MAX_CHANNEL; channel++) {
            if (!holds_totals(table, live, channel, counted_quantities[i]))
                continue;
            shown = shown ? shown : table_point(table, channel, counted_quantities[i], false);
            lens.families |= family_counting(counted_quantities[i]);
        }
    }
    if (!shown)
        return;
    struct buffer cure = {0};
    cure_lens(&cure, table, &lens, true);
    verdict_add(verdict, VERDICT_FAILED, "One record's %s is nearly the meter's whole total. So %s.",
                shown->name, cure.data);
    buffer_free(&cure);
}

void judge_totals(const struct meter_evidence *evidence, struct suspicions *suspicions,
                  struct verdict *verdict)
{
    struct tables tables;
    /* An archive with a wrong stamp would be followed from the wrong time. */
    for (enum data_source source = 0; source < SOURCES; source++) {
        tables.of[source] = (struct heat_table){.evidence = evidence, .source = source};
        if (source == SOURCE_READING || !suspicions->stamp[source])
            table_open(&tables.of[source], evidence, source, (struct lens){0});
        else
            verdict_add(verdict, VERDICT_UNJUDGED, "The archive %s is left out until its `stamp` is mended.",
                        evidence->archives[source].archive->name);
    }
    for (enum data_source source = 0; source < ARCHIVE_SOURCES; source++)
        judge_amounts(&tables.of[source], &tables.of[SOURCE_READING], verdict);
    const struct course_tally tally =
        verdict->status == VERDICT_FAILED ? (struct course_tally){0} : follow_totals(&tables);
    if (tally.compared > 0)
        name_cause(&tables, suspicions, &tally, verdict);
    else
        verdict_add(verdict, VERDICT_UNJUDGED,
                    "No running total was read both in a record and among the present values, as when the "
                    "records hold only amounts.");
    if (verdict->status == VERDICT_OK)
        judge_adding(evidence, suspicions, SOURCE_DAYS, SOURCE_TOTALS, verdict);
    for (enum data_source source = 0; source < SOURCES; source++)
        table_close(&tables.of[source]);
}
