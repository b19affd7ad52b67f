/* Tries factors, other totals and pipes, and lenses on a system whose heat does not fit, and keeps the best. */
#include "search.h"

#include <math.h>
#include <stdlib.h>

/* Among so many trials one may fit within the tolerance by chance, so an explanation must do better. */
#define WORST_ERROR 0.05
/* What each kind adds to its error: of two that fit, the likelier is named. */
#define COST_OF_A_SCALE 0.002
#define COST_OF_UNIT_AND_SCALE 0.025
#define COST_OF_SWAPPING 0.005
#define COST_OF_OTHER_PIPES 0.015
#define COST_OF_A_LENS 0.00001 /* for each one before it */
#define MOST_SCATTER 0.2

struct search {
    const struct heat_table *table;
    const struct heat_system *system;
    size_t least_rows; /* that an explanation must be judged in */
    struct interval *rows;
    struct heat_balance *each;
    double *errors;
    struct explanation best;
};

static double error_of(const struct heat_balance *balance)
{
    const double distance = fmax(fmax(balance->least - balance->counted, balance->counted - balance->most), 0);
    return distance / fabs(balance->expected);
}

static int compare_numbers(const void *first, const void *second)
{
    const double a = *(const double *)first, b = *(const double *)second;
    return (a > b) - (a < b);
}

/* The sum is right despite a coarse counter, and the median despite a few hours of fault. The better of the
 * two counts, and the other tells a true fit from a chance one. A formula with a wide range proves less. */
static double misfit(const struct search *search, const struct heat_system *system, size_t count)
{
    const struct heat_balance whole = balance_judge(
        &(struct balance_request){.system = system, .series = &search->table->channels[1]->series, .rows = search->rows, .count = count, .energy_unit = SYMBOL_GJ},
        search->each);
    size_t judged = 0;
    for (size_t i = 0; i < count; i++) {
        if (search->each[i].judged > 0 && search->each[i].expected > 0)
            search->errors[judged++] = error_of(&search->each[i]);
    }
    if (whole.fit != HEAT_FITS || judged < search->least_rows || !(whole.expected > 0))
        return INFINITY;
    qsort(search->errors, judged, sizeof *search->errors, compare_numbers);
    const double median = search->errors[judged / 2], sum = error_of(&whole);
    return fmin(median, sum) + fmin(fmax(median, sum), MOST_SCATTER) / 5 + (whole.most - whole.least) / whole.expected / 20;
}

static void try_one(struct search *search, const struct heat_table *table, struct explanation trial)
{
    table_compose(table, &trial.system, search->rows);
    for (size_t i = 0; i < table->count && trial.kind == EXPLAINED_BY_FACTOR; i++)
        search->rows[i].values[ENERGY] *= trial.factor;
    trial.error += misfit(search, &trial.system, table->count);
    if (trial.error < search->best.error)
        search->best = trial;
}

const struct point *water_point(const struct heat_table *table, const struct heat_system *system)
{
    const uint32_t pipe = system->supply;
    bool has_mass = false;
    for (size_t i = 0; i < table->count; i++)
        has_mass = has_mass || !isnan(table_value(table, i, pipe, SUPPLY_MASS));
    return table_point(table, pipe, has_mass ? SUPPLY_MASS : SUPPLY_VOLUME, false);
}

static void try_factors(struct search *search, const struct point *point, bool is_water)
{
    struct factor factors[MOST_FACTORS];
    const size_t count = factors_of(point, factors);
    for (const struct factor *factor = factors; factor < factors + count; factor++) {
        try_one(search, search->table,
            (struct explanation){.kind = EXPLAINED_BY_FACTOR,
                                 .error = !factor->decades && !is_water ? 0 : factor->unit && factor->decades ? COST_OF_UNIT_AND_SCALE : COST_OF_A_SCALE,
                                 .factor = is_water ? 1 / factor->size : factor->size,
                                 .system = *search->system});
    }
}

static void try_totals(struct search *search)
{
    struct explanation trial = {.kind = EXPLAINED_BY_TOTAL, .system = *search->system};
    for (trial.system.energy = 1; trial.system.energy <= HEAT_MAX_CHANNEL; trial.system.energy++) {
        if (search->table->channels[trial.system.energy] && trial.system.energy != search->system->energy)
            try_one(search, search->table, trial);
    }
}

static void try_pair(struct search *search, uint32_t supply, uint32_t back)
{
    const struct heat_system *own = search->system;
    const bool is_swap = supply == own->back && back == own->supply;
    struct explanation trial = {.kind = EXPLAINED_BY_PIPES, .error = is_swap ? COST_OF_SWAPPING : COST_OF_OTHER_PIPES, .system = *own};
    trial.system.supply = trial.system.supply_temperature = trial.system.supply_pressure = supply;
    trial.system.back = trial.system.return_temperature = trial.system.return_pressure = back;
    try_one(search, search->table, trial);
    /* The flow meters may be named rightly, and only the thermometers swapped. */
    trial.system.supply = own->supply;
    trial.system.back = own->back;
    trial.error += COST_OF_SWAPPING;
    if (is_swap)
        try_one(search, search->table, trial);
}

static void try_pipes(struct search *search)
{
    struct excerpt *const *channels = search->table->channels;
    for (uint32_t supply = 1; supply <= HEAT_MAX_CHANNEL; supply++) {
        for (uint32_t back = 0; channels[supply] && back <= HEAT_MAX_CHANNEL; back++) {
            if ((back == 0 || channels[back]) && back != supply)
                try_pair(search, supply, back);
        }
    }
}

static void try_lenses(struct search *search, bool with_kind)
{
    struct explanation trial = {.kind = EXPLAINED_BY_LENS, .system = *search->system};
    for (size_t i = 0; lens_at(i, &trial.lens); i++) {
        if (trial.lens.kind == LENS_OTHER_KIND && (!with_kind || search->table->source == SOURCE_READING))
            continue;
        struct heat_table table;
        table_open(&table, search->table->evidence, search->table->source, trial.lens);
        trial.error = (double)i * COST_OF_A_LENS;
        try_one(search, &table, trial);
        table_close(&table);
    }
}

/* Whether the rows would be judged but for the meter's faults. */
static bool is_excused(const struct search *search)
{
    const struct heat_table *table = search->table;
    table_compose(table, search->system, search->rows);
    return balance_judge(&(struct balance_request){.system = search->system, .series = &table->channels[1]->series, .rows = search->rows, .count = table->count, .energy_unit = SYMBOL_GJ}, NULL).fit != HEAT_UNJUDGED;
}

/* A system that is not judged may be idle, or misread so badly that it shows no water. Only what cannot
 * make an idle one fit by chance is tried on it: its life's totals, taken for amounts, would. */
struct explanation explain_heat(const struct heat_table *table, const struct heat_system *system,
                                const struct heat_balance *balance)
{
    const bool is_judged = balance->fit != HEAT_UNJUDGED;
    struct search search = {.table = table,
                            .system = system,
                            .least_rows = ((is_judged ? balance->judged : table->count) + 1) / 2,
                            .rows = memory_zeroed(table->count + 1, sizeof *search.rows),
                            .each = memory_zeroed(table->count + 1, sizeof *search.each),
                            .errors = memory_zeroed(table->count + 1, sizeof *search.errors),
                            .best.error = WORST_ERROR};
    if (is_judged) {
        try_factors(&search, table_point(table, system->energy, ENERGY, false), false);
        try_factors(&search, water_point(table, system), true);
    }
    if (is_judged || (table->count > 0 && !is_excused(&search))) {
        try_totals(&search);
        try_pipes(&search);
        try_lenses(&search, is_judged);
    }
    free(search.rows);
    free(search.each);
    free(search.errors);
    return search.best;
}
