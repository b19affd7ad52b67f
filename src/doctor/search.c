/* Tries factors, other totals and pipes, and lenses on a system whose heat does not fit, and keeps the best.
 */
#include "search.h"

#include <math.h>
#include <stdlib.h>

/* Among so many trials one may fit within the tolerance by chance, so an explanation must do better. */
#define WORST_ERROR 0.07
/* What each kind adds to its error: of two that fit, the likelier is named. Another total costs nothing. */
#define COST_OF_SWAPPING 0.002
#define COST_OF_A_UNIT 0.005
#define COST_OF_OTHER_PIPES 0.005
#define COST_OF_A_SCALE 0.007
#define COST_OF_UNIT_AND_SCALE 0.035
#define COST_OF_A_LENS 0.00001 /* for each one before it */
/* A coarse counter scatters whatever the explanation. */
#define MOST_SCATTER 0.02
#define VAST_POWER 50 /* GJ/h: a town's, and no building's */
#define FAR_SMALLER 1000

struct heat_search {
    const struct heat_table *table;
    const struct heat_system *system;
    size_t least_rows; /* that an explanation must be judged in */
    double most_heat;  /* that it may give */
    struct interval *rows;
    struct heat_balance *each;
    double *errors;
    struct explanation best;
};

/* As a share of what the water gives; negative when less was counted. */
static double error_of(const struct heat_balance *balance)
{
    return (balance->counted - fmin(fmax(balance->counted, balance->least), balance->most)) /
           balance->expected;
}

static int compare_numbers(const void *first, const void *second)
{
    const double a = *(const double *)first, b = *(const double *)second;
    return (a > b) - (a < b);
}

static double median_of(double *numbers, size_t count)
{
    qsort(numbers, count, sizeof *numbers, compare_numbers);
    return numbers[count / 2];
}

/* The sum is right despite a coarse counter, and the median despite a few hours of fault, so the better of
 * the two counts. A chance fit scatters from row to row, and a formula with a wide range proves less. */
static double misfit(const struct heat_search *search, const struct heat_system *system, size_t count)
{
    const struct heat_balance whole =
        balance_judge(&(struct balance_request){.system = system,
                                                .series = &search->table->channels[1]->series,
                                                .rows = search->rows,
                                                .count = count,
                                                .energy_unit = SYMBOL_GJ},
                      search->each);
    size_t judged = 0;
    for (size_t i = 0; i < count; i++) {
        if (search->each[i].judged > 0 && search->each[i].expected > 0)
            search->errors[judged++] = error_of(&search->each[i]);
    }
    if (whole.fit != HEAT_FITS || judged < search->least_rows ||
        !(whole.expected > 0 && whole.counted < search->most_heat))
        return INFINITY;
    const double median = median_of(search->errors, judged);
    for (size_t i = 0; i < judged; i++)
        search->errors[i] = fabs(search->errors[i] - median);
    return fmin(fabs(median), fabs(error_of(&whole))) +
           fmin(2 * median_of(search->errors, judged), MOST_SCATTER) +
           (whole.most - whole.least) / whole.expected / 20;
}

static void try_one(struct heat_search *search, const struct heat_table *table, struct explanation trial)
{
    table_compose(table, &trial.system, search->rows);
    for (size_t i = 0; i < table->count && trial.kind == EXPLAINED_BY_FACTOR; i++) {
        /* Water that is read a thousand times too small is a drip, until it is scaled itself. */
        for (enum quantity water = SUPPLY_MASS; water <= RETURN_VOLUME && trial.factor < 1; water++)
            search->rows[i].values[water] /= trial.factor;
        search->rows[i].values[ENERGY] *= fmax(trial.factor, 1);
    }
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

static void try_factors(struct heat_search *search, const struct point *point, bool is_water)
{
    struct factor factors[MOST_FACTORS];
    const size_t count = factors_of(point, factors);
    for (const struct factor *factor = factors; factor < factors + count; factor++) {
        try_one(search, search->table,
                (struct explanation){.kind = EXPLAINED_BY_FACTOR,
                                     .error = !factor->decades && !is_water     ? COST_OF_A_UNIT
                                              : factor->unit && factor->decades ? COST_OF_UNIT_AND_SCALE
                                                                                : COST_OF_A_SCALE,
                                     .factor = is_water ? 1 / factor->size : factor->size,
                                     .system = *search->system});
    }
}

static void try_totals(struct heat_search *search)
{
    struct explanation trial = {.kind = EXPLAINED_BY_TOTAL, .system = *search->system};
    for (trial.system.energy = 1; trial.system.energy <= HEAT_MAX_CHANNEL; trial.system.energy++) {
        if (search->table->channels[trial.system.energy] && trial.system.energy != search->system->energy)
            try_one(search, search->table, trial);
    }
}

static void try_pair(struct heat_search *search, uint32_t supply, uint32_t back)
{
    const struct heat_system *own = search->system;
    const bool is_swap = supply == own->back && back == own->supply;
    struct explanation trial = {.kind = EXPLAINED_BY_PIPES,
                                .error = is_swap ? COST_OF_SWAPPING : COST_OF_OTHER_PIPES,
                                .system = *own};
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

static void try_pipes(struct heat_search *search)
{
    struct excerpt *const *channels = search->table->channels;
    for (uint32_t supply = 1; supply <= HEAT_MAX_CHANNEL; supply++) {
        for (uint32_t back = 0; channels[supply] && back <= HEAT_MAX_CHANNEL; back++) {
            if ((back == 0 || channels[back]) && back != supply)
                try_pair(search, supply, back);
        }
    }
}

static void try_lenses(struct heat_search *search, bool with_kind)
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

/* Swapped words make the steps of heat and of water 65,536 times larger alike, so that they still fit. */
static void try_smaller(struct heat_search *search, const struct heat_balance *balance)
{
    const struct interval *row = table_row(search->table, 0);
    const double hours = (double)balance->judged * (double)(row->end - row->start) / SECONDS_PER_HOUR;
    search->most_heat = balance->counted / FAR_SMALLER;
    if (balance->counted > VAST_POWER * hours)
        try_lenses(search, false);
}

/* Whether the rows would be judged but for the meter's faults. */
static bool is_excused(const struct heat_search *search)
{
    const struct heat_table *table = search->table;
    table_compose(table, search->system, search->rows);
    return balance_judge(&(struct balance_request){.system = search->system,
                                                   .series = &table->channels[1]->series,
                                                   .rows = search->rows,
                                                   .count = table->count,
                                                   .energy_unit = SYMBOL_GJ},
                         NULL)
               .fit != HEAT_UNJUDGED;
}

/* A system that is not judged may be idle, or misread so badly that it shows no water. Only what cannot
 * make an idle one fit by chance is tried on it: its life's totals, taken for amounts, would. */
struct explanation explain_heat(const struct heat_table *table, const struct heat_system *system,
                                const struct heat_balance *balance)
{
    const bool is_judged = balance->fit != HEAT_UNJUDGED;
    struct heat_search search = {.table = table,
                                 .system = system,
                                 .least_rows = ((is_judged ? balance->judged : table->count) + 1) / 2,
                                 .rows = memory_zeroed(table->count + 1, sizeof *search.rows),
                                 .each = memory_zeroed(table->count + 1, sizeof *search.each),
                                 .errors = memory_zeroed(table->count + 1, sizeof *search.errors),
                                 .most_heat = INFINITY,
                                 .best.error = WORST_ERROR};
    if (balance->fit == HEAT_FITS && balance->expected > 0) {
        try_smaller(&search, balance);
    } else if (is_judged || (table->count > 0 && !is_excused(&search))) {
        try_factors(&search, table_point(table, system->energy, ENERGY, false), false);
        try_factors(&search, water_point(table, system), true);
        try_totals(&search);
        try_pipes(&search);
        try_lenses(&search, is_judged);
    }
    free(search.rows);
    free(search.each);
    free(search.errors);
    return search.best;
}
