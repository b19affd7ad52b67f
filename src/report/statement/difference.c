/* Tells in what, and why, a statement differs from one that was issued. */
#include "findings.h"
#include "issued.h"
#include "sheet.h"

#include <math.h>
#include <string.h>

/* Converting heat from one unit to the other rounds it. */
#define TOLERANCE 1e-8
#define MAX_NAMED_DAYS 3
#define DATE_LENGTH 10 /* 2026-01-31 */

enum cause {
    CAUSE_PERIOD = 1 << 0,
    CAUSE_METER = 1 << 1,
    CAUSE_SCHEME = 1 << 2,
    CAUSE_GAINED = 1 << 3,
    CAUSE_LOST = 1 << 4,
    CAUSE_REVISED = 1 << 5,
    CAUSE_UNIT = 1 << 6,
    CAUSE_EDITION = 1 << 7,
    /* New counters, or other hours on the day of a replacement: late records and revised ones both bring
       them. */
    CAUSE_GAINED_OR_REVISED = 1 << 8,
};

struct contrast {
    const struct statement *issued, *now;
    double energy_factor; /* from the issued one's unit to the present one's */
    unsigned causes;
    int64_t days[MAX_NAMED_DAYS];
    size_t day_count; /* of all that differ */
};

static double issued_value(const struct contrast *contrast, const double *values, size_t quantity)
{
    return values[quantity] * (quantity == ENERGY ? contrast->energy_factor : 1);
}

static bool same_value(const struct contrast *contrast, const double *issued, const double *now,
                       size_t quantity)
{
    const double before = issued_value(contrast, issued, quantity), after = now[quantity];
    return isnan(before) ? isnan(after) : fabs(after - before) <= TOLERANCE * fmax(10, fabs(before));
}

/* Earlier releases took a unit that they did not know, such as Гкал, for GJ, and issued no `converted`. */
static unsigned cause_of_other_value(const struct contrast *contrast, size_t quantity)
{
    const uint32_t newly_converted = contrast->now->series.converted & ~contrast->issued->series.converted;
    return newly_converted >> quantity & 1 ? CAUSE_UNIT : CAUSE_REVISED;
}

/* Counters that are unknown now are no change: they may have been in hours, which can be dropped. Where some
 * were known, their record was there, so one more comes from a revision. */
static void compare_counters(struct contrast *contrast, const double *issued, const double *now)
{
    bool had_record = false;
    for (size_t i = 0; i < AMOUNTS; i++)
        had_record = had_record || !isnan(issued[i]);
    for (size_t i = 0; i < AMOUNTS; i++) {
        if (!isnan(now[i]) && !same_value(contrast, issued, now, i))
            contrast->causes |= had_record ? cause_of_other_value(contrast, i) : CAUSE_GAINED_OR_REVISED;
    }
}

static bool is_weighted(size_t quantity)
{
    return quantity == SUPPLY_TEMPERATURE || quantity == RETURN_TEMPERATURE;
}

/* The first edition took a plain mean of temperatures wherever a pipe had no mass. */
static bool was_weighted_otherwise(const struct contrast *contrast, const struct interval *issued,
                                   size_t quantity)
{
    return contrast->issued->is_of_first_edition && is_weighted(quantity) &&
           !(issued->values[quantity == SUPPLY_TEMPERATURE ? SUPPLY_MASS : RETURN_MASS] > 0);
}

static void compare_row(struct contrast *contrast, const struct interval *issued, const struct interval *now)
{
    unsigned causes = 0;
    for (size_t i = 0; i < QUANTITIES; i++) {
        if (!same_value(contrast, issued->values, now->values, i))
            causes |= was_weighted_otherwise(contrast, issued, i) ? CAUSE_EDITION
                                                                  : cause_of_other_value(contrast, i);
    }
    if (!causes)
        return;
    causes &= causes == CAUSE_EDITION ? causes : ~(unsigned)CAUSE_EDITION;
    const uint32_t lacking = MARK_MISSING | MARK_NO_OPENING | MARK_DAMAGED;
    contrast->causes |= now->marks & ~issued->marks & lacking   ? CAUSE_LOST
                        : issued->marks & ~now->marks & lacking ? CAUSE_GAINED
                        : now->marks & MARK_METER_REPLACED      ? CAUSE_GAINED_OR_REVISED
                                                                : causes;
    if (contrast->day_count < MAX_NAMED_DAYS)
        contrast->days[contrast->day_count] = now->start;
    contrast->day_count++;
}

/* The same rows give another total only by the rules of another edition. */
static bool total_was_made_otherwise(const struct contrast *contrast)
{
    const struct statement *issued = contrast->issued, *now = contrast->now;
    return issued->is_of_first_edition &&
           (statement_lacks_return_meter(now) ||
            !same_value(contrast, issued->total.values, now->total.values, SUPPLY_TEMPERATURE) ||
            !same_value(contrast, issued->total.values, now->total.values, RETURN_TEMPERATURE));
}

static bool same_text(const char *first, const char *second)
{
    return strcmp(first ? first : "", second ? second : "") == 0;
}

static bool same_meters(const struct series *issued, const struct series *now)
{
    bool is_same = issued->meter_count == now->meter_count;
    for (size_t i = 0; is_same && i < now->meter_count; i++)
        is_same = same_text(issued->meters[i].serial, now->meters[i].serial) &&
                  (i == 0 || issued->meters[i].start == now->meters[i].start);
    return is_same;
}

static bool same_scheme(const struct heat_system *first, const struct heat_system *second)
{
    return first->energy == second->energy && first->supply == second->supply &&
           first->back == second->back && first->supply_temperature == second->supply_temperature &&
           first->return_temperature == second->return_temperature &&
           first->outdoor_temperature == second->outdoor_temperature &&
           first->supply_pressure == second->supply_pressure &&
           first->return_pressure == second->return_pressure && first->is_open == second->is_open;
}

/* Returns whether any figure differs. Another period, meter or scheme explains all that the rows show. */
static bool compare_figures(struct contrast *contrast)
{
    const struct statement *issued = contrast->issued, *now = contrast->now;
    const bool is_same_period = issued->total.start == now->total.start &&
                                issued->total.end == now->total.end &&
                                issued->series.count == now->series.count;
    for (size_t i = 0; is_same_period && i < now->series.count; i++)
        compare_row(contrast, &issued->series.rows[i], &now->series.rows[i]);
    compare_counters(contrast, issued->series.counters.opening, now->series.counters.opening);
    compare_counters(contrast, issued->series.counters.closing, now->series.counters.closing);
    if (contrast->causes & CAUSE_GAINED_OR_REVISED && !(contrast->causes & (CAUSE_REVISED | CAUSE_UNIT)))
        contrast->causes |= CAUSE_GAINED;
    if (!contrast->causes && total_was_made_otherwise(contrast))
        contrast->causes = CAUSE_EDITION;
    const bool has_same_meters = same_meters(&issued->series, &now->series);
    const bool differs =
        contrast->causes || !is_same_period || !has_same_meters || issued->complete != now->complete;
    unsigned wider = is_same_period ? 0U : CAUSE_PERIOD;
    if (!has_same_meters || (differs && issued->installed != now->installed))
        wider |= CAUSE_METER;
    if (has_same_meters && !same_scheme(&issued->system, &now->system))
        wider |= CAUSE_SCHEME;
    contrast->causes = wider ? wider : contrast->causes;
    return differs;
}

/* What the first edition judged otherwise in a row. An upgrade alone must not bring a new revision. */
static uint32_t judged_anew(const struct statement *issued, const struct interval *now)
{
    const uint32_t of_temperatures = 1U << FINDING_SMALL_DT | 1U << FINDING_RETURN_TEMPERATURE;
    if (!issued->is_of_first_edition)
        return 0;
    return 1U << FINDING_HEAT_MISMATCH | (now->marks & MARKS_OF_SUBSTITUTES ? of_temperatures : 0);
}

/* Some findings can come or go while all that was billed stays: a later meter's records of the same time, a
 * damaged record of counters, what was seen in counters whose hours have since been dropped, or the result of
 * an earlier comparison. */
static bool same_text_and_findings(const struct statement *issued, const struct statement *now)
{
    const uint32_t passing = 1U << FINDING_OTHER_METER | 1U << FINDING_DAMAGED |
                             1U << FINDING_TOTALS_MISMATCH | 1U << FINDING_WRAPPED | 1U << FINDING_RESET |
                             1U << FINDING_TIME_RESET | 1U << FINDING_DIFFERS_FROM_ISSUED;
    const struct device_config *before = issued->request.device, *after = now->request.device;
    bool is_same = same_text(before->name, after->name) && same_text(issued->energy_unit, now->energy_unit);
    for (size_t i = 0; i < HEAD_TEXTS; i++)
        is_same = is_same && same_text(before->heat.statement.texts[i], after->heat.statement.texts[i]);
    for (size_t i = 0; i < now->series.count; i++)
        is_same = is_same && !((issued->findings[i] ^ now->findings[i]) &
                               ~(passing | judged_anew(issued, &now->series.rows[i])));
    return is_same;
}

static void append_number(struct buffer *out, double number, enum language language)
{
    const size_t start = out->size;
    buffer_format(out, isnan(number) ? "—" : "%.10g", round(number * 1e6) / 1e6 + 0.0);
    char *point = strchr(out->data + start, '.');
    if (point && language == LANGUAGE_RU)
        *point = ',';
}

static void append_totals(struct buffer *out, const struct contrast *contrast, enum language language)
{
    static const char *const names[][2] = {[ENERGY] = {"heat", "тепло"},
                                           [SUPPLY_MASS] = {"supply mass", "масса подачи"},
                                           [RETURN_MASS] = {"return mass", "масса обратки"}};
    const struct statement *now = contrast->now;
    for (size_t i = ENERGY; i <= RETURN_MASS; i++) {
        if (same_value(contrast, contrast->issued->total.values, now->total.values, i))
            continue;
        buffer_format(out, "; %s ", names[i][language]);
        append_number(out, issued_value(contrast, contrast->issued->total.values, i), language);
        buffer_text(out, " → ");
        append_number(out, now->total.values[i], language);
        const char *unit = i == ENERGY ? now->energy_unit : dimensions[DIMENSION_MASS].base;
        buffer_format(out, " %s", language == LANGUAGE_RU ? unit_in_russian(unit) : unit);
    }
}

static void append_days(struct buffer *out, const struct contrast *contrast, enum language language)
{
    for (size_t i = 0; i < contrast->day_count && i < MAX_NAMED_DAYS; i++) {
        char text[TIME_TEXT_SIZE];
        time_format(contrast->now->request.device->meter.zone, contrast->days[i], text);
        buffer_text(out, i > 0 ? ", " : language == LANGUAGE_RU ? "; строки: " : "; rows: ");
        if (language == LANGUAGE_RU)
            buffer_format(out, "%.2s.%.2s.%.4s", text + 8, text + 5, text);
        else
            buffer_append(out, text, DATE_LENGTH);
    }
    if (contrast->day_count > MAX_NAMED_DAYS)
        buffer_format(out, language == LANGUAGE_RU ? " и ещё %zu" : " and %zu more",
                      contrast->day_count - MAX_NAMED_DAYS);
}

static const char *explain(const struct contrast *contrast, enum language language, struct arena *arena)
{
    static const char *const causes[][2] = {
        {"the billing period is another", "изменился расчётный период"},
        {"another meter's records count, or `installed` has changed",
         "учтены записи другого прибора или изменён installed"},
        {"the system's scheme (`systems`) has changed", "изменена схема системы (systems)"},
        {"late records have come", "получены опоздавшие записи"},
        {"records are damaged or no longer in the store", "записи повреждены или отсутствуют в хранилище"},
        {"records were revised", "записи пересмотрены"},
        {"a unit was misread, or records were revised",
         "единица измерения была понята неверно, или записи пересмотрены"},
        {"mean temperatures or the leak are worked out anew for a pipe without masses",
         "средние температуры или утечка пересчитаны для трубопровода без учёта массы"}};
    struct buffer text = {0};
    for (size_t i = 0; i < COUNT_OF(causes); i++) {
        if (contrast->causes >> i & 1)
            buffer_format(&text, "; %s", causes[i][language]);
    }
    if (!contrast->causes)
        buffer_text(&text, language == LANGUAGE_RU ? "; изменены реквизиты или замечания"
                                                   : "; the head or the findings have changed");
    append_totals(&text, contrast, language);
    append_days(&text, contrast, language);
    const char *kept = arena_string(arena, buffer_string(&text) + strlen("; "));
    buffer_free(&text);
    return kept;
}

enum revision_standing difference_between(const struct statement *issued, struct statement *now)
{
    const struct unit *unit = unit_find(now->energy_unit), *issued_unit = unit_find(issued->energy_unit);
    struct contrast contrast = {.issued = issued,
                                .now = now,
                                .energy_factor = unit && issued_unit ? unit_factor(issued_unit, unit) : 1};
    const bool differs = compare_figures(&contrast);
    if (!differs && !contrast.causes && same_text_and_findings(issued, now))
        return STANDING_ISSUED;
    for (enum language language = LANGUAGE_EN; language <= LANGUAGE_RU; language++)
        now->change[language] = explain(&contrast, language, &now->arena);
    if (!differs)
        return STANDING_SAME_FIGURES;
    const bool has_lost = contrast.causes & CAUSE_LOST || now->total.marks & MARK_DAMAGED;
    return has_lost ? STANDING_LACKS_RECORDS : STANDING_OTHER_FIGURES;
}
