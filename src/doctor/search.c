/* Tries factors, other totals and pipes, and lenses on a system whose heat does not fit, and keeps the best.
 */
#include "search.h"

#include <math.h>
#include <stdlib.h>

/* Among so many trials one fits within the tolerance by chance, so an explanation must do far better. */
#define MOST_BIAS 0.03
#define MOST_SCATTER 0.04
/* A formula whose range is wider than this share of its heat fits too much. */
#define WIDE 0.05
#define NEAR_ONE 3.5
#define SAME_WATER 0.1
#define DRIP_FACTOR 0.01
/* What each kind adds to its error: of two that fit, the likelier is named. Another total costs nothing. */
#define COST_OF_SWAPPING 0.002
#define COST_OF_A_UNIT 0.005
#define COST_OF_OTHER_PIPES 0.005
#define COST_OF_A_SCALE 0.007
#define COST_OF_UNIT_AND_SCALE 0.02
#define COST_OF_SWAPPING_HALF 0.02
#define COST_OF_A_LENS 0.00001 /* for each one before it */
#define VAST_POWER 50          /* GJ/h: a town's, and no building's */
#define IMPOSSIBLE_POWER 5000
#define FAR_SMALLER 1000

struct heat_search {
    const struct heat_table *table;
    const struct heat_system *system;
    const struct system_list *systems;
    bool is_judged;    /* the system, as it is described */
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

static struct heat_balance judge_rows(const struct heat_search *search, const struct heat_system *system)
{
    return balance_judge(&(struct balance_request){.system = system,
                                                   .series = &search->table->channels[1]->series,
                                                   .rows = search->rows,
                                                   .count = search->table->count,
                                                   .energy_unit = SYMBOL_GJ},
                         search->each);
}

/* The sum is right despite a coarse counter, and the median despite a few hours of fault, so the better of
 * the two counts. A chance fit scatters from row to row. INFINITY for no fit. */
static double misfit(const struct heat_search *search, const struct heat_balance *whole)
{
    size_t judged = 0;
    double rounding = 0;
    for (const struct heat_balance *row = search->each; row < search->each + search->table->count; row++) {
        if (row->judged > 0 && row->expected > 0) {
            search->errors[judged++] = error_of(row);
            rounding += row->rounding;
        }
    }
    if (whole->fit != HEAT_FITS || judged < search->least_rows ||
        !(whole->expected > 0 && whole->counted < search->most_heat))
        return INFINITY;
    const double median = median_of(search->errors, judged);
    for (size_t i = 0; i < judged; i++)
        search->errors[i] = fabs(search->errors[i] - median);
    const bool are_rows_fine = rounding < MOST_BIAS * whole->expected;
    const double bias = fmin(are_rows_fine ? fabs(median) : INFINITY, fabs(error_of(whole)));
    const double scatter = fmax(2 * median_of(search->errors, judged) - rounding / whole->expected, 0);
    return bias <= MOST_BIAS && scatter <= MOST_SCATTER ? bias + scatter : INFINITY;
}

static bool is_one_circuit(const struct heat_search *search)
{
    const struct interval sum = interval_sum(search->rows, search->table->count);
    const bool has_mass = sum.values[SUPPLY_MASS] > 0;
    const double supplied = sum.values[has_mass ? SUPPLY_MASS : SUPPLY_VOLUME],
                 returned = sum.values[has_mass ? RETURN_MASS : RETURN_VOLUME];
    return !(returned > 0) || fabs(returned / supplied - 1) < SAME_WATER;
}

static bool carries_water(const struct heat_table *table, uint32_t pipe)
{
    for (size_t i = 0; i < table->count; i++) {
        if (table_value(table, i, pipe, SUPPLY_MASS) > 0 || table_value(table, i, pipe, SUPPLY_VOLUME) > 0)
            return true;
    }
    return false;
}

/* An open system's heat lies in a wide range, into which some pair of pipes or small factor always falls. So
 * other pipes count only if they are of the system's own kind, or if its own carry nothing. */
static bool is_believable(const struct heat_search *search, const struct explanation *trial, bool is_wide)
{
    const struct heat_system *own = search->system;
    if (trial->kind == EXPLAINED_BY_FACTOR)
        return !is_wide || (fabs(log(trial->factor)) > log(NEAR_ONE) && trial->cost < COST_OF_UNIT_AND_SCALE);
    if (trial->kind != EXPLAINED_BY_PIPES || explanation_is_swap(trial, own))
        return true;
    if (!search->is_judged &&
        (trial->system.supply == own->supply || !carries_water(search->table, own->supply)))
        return true;
    return (trial->system.back == 0) == (own->return_temperature == 0) &&
           (own->is_open || own->return_temperature == 0 || (!is_wide && is_one_circuit(search)));
}

static void try_one(struct heat_search *search, const struct heat_table *table, struct explanation trial)
{
    table_compose(table, &trial.system, search->rows);
    for (size_t i = 0; i < table->count && trial.kind == EXPLAINED_BY_FACTOR; i++) {
        /* Water that is read a thousand times too small is a drip, until it is scaled itself. */
        const bool scales_water = trial.factor <= DRIP_FACTOR;
        for (enum quantity water = SUPPLY_MASS; water <= RETURN_VOLUME && scales_water; water++)
            search->rows[i].values[water] /= trial.factor;
        search->rows[i].values[ENERGY] *= scales_water ? 1 : trial.factor;
    }
    const struct heat_balance whole = judge_rows(search, &trial.system);
    const double width = (whole.most - whole.least) / whole.expected;
    trial.error = trial.cost + misfit(search, &whole) + width / 20;
    if (trial.error < search->best.error && is_believable(search, &trial, width > WIDE))
        search->best = trial;
}

bool explanation_is_swap(const struct explanation *explanation, const struct heat_system *system)
{
    return explanation->system.supply_temperature == system->return_temperature &&
           explanation->system.return_temperature == system->supply_temperature;
}

struct heat_system system_with_pipes(struct heat_system system, uint32_t supply, uint32_t back)
{
    system.supply = system.supply_temperature = system.supply_pressure = supply;
    system.back = system.return_temperature = system.return_pressure = back;
    return system;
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
                                     .cost = !factor->decades && !is_water && !factor->is_inverse
                                                 ? COST_OF_A_UNIT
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
                                .cost = is_swap ? COST_OF_SWAPPING : COST_OF_OTHER_PIPES,
                                .system = system_with_pipes(*own, supply, back)};
    try_one(search, search->table, trial);
    /* The flow meters may be named rightly, and only the thermometers swapped. */
    trial.system.supply = own->supply;
    trial.system.back = own->back;
    trial.cost += COST_OF_SWAPPING_HALF;
    if (is_swap)
        try_one(search, search->table, trial);
}

static bool is_anothers(const struct heat_search *search, uint32_t supply)
{
    for (const struct heat_system *other = search->systems->items;
         other < search->systems->items + search->systems->count; other++) {
        if (other->supply == supply && supply != search->system->supply && supply != search->system->back)
            return true;
    }
    return false;
}

/* Where a system's total fits another system's pipes, it is the totals that are exchanged. */
static void try_pipes(struct heat_search *search)
{
    struct excerpt *const *channels = search->table->channels;
    for (uint32_t supply = 1; supply <= HEAT_MAX_CHANNEL; supply++) {
        for (uint32_t back = 0; channels[supply] && !is_anothers(search, supply) && back <= HEAT_MAX_CHANNEL;
             back++) {
            if ((back == 0 || channels[back]) && back != supply)
                try_pair(search, supply, back);
        }
    }
}

/* Totals that only ever rise are totals, even if a lifetime's heat happens to fit a lifetime's water. */
static bool may_be_other_kind(const struct heat_search *search, const struct lens *lens)
{
    const struct heat_system *system = search->system;
    const bool is_water = lens->families == FAMILY_WATER;
    const uint32_t channel = is_water ? system->supply : system->energy;
    const enum quantity water =
        isnan(table_counter(search->table, 0, channel, SUPPLY_MASS)) ? SUPPLY_VOLUME : SUPPLY_MASS;
    const enum quantity quantity = is_water ? water : ENERGY;
    return search->is_judged && search->table->source != SOURCE_READING &&
           (isnan(table_counter(search->table, 0, channel, quantity)) ||
            table_falls(search->table, channel, quantity) > 0);
}

static void try_lenses(struct heat_search *search)
{
    struct explanation trial = {.kind = EXPLAINED_BY_LENS, .system = *search->system};
    for (size_t i = 0; lens_at(i, &trial.lens); i++) {
        if (trial.lens.kind == LENS_OTHER_KIND && !may_be_other_kind(search, &trial.lens))
            continue;
        struct heat_table table;
        table_open(&table, search->table->evidence, search->table->source, trial.lens);
        trial.cost = (double)i * COST_OF_A_LENS;
        try_one(search, &table, trial);
        table_close(&table);
    }
}

static double hours_in(const struct heat_table *table, size_t rows)
{
    return rows > 0 ? (double)rows * (double)(table_row(table, 0)->end - table_row(table, 0)->start) /
                          SECONDS_PER_HOUR
                    : 0;
}

/* Swapped words make the steps of heat and of water 65,536 times larger alike, so that they still fit. */
static void try_smaller(struct heat_search *search, const struct heat_balance *balance)
{
    search->most_heat = balance->counted / FAR_SMALLER;
    if (balance->judged > 1 && balance->counted > VAST_POWER * hours_in(search->table, balance->judged))
        try_lenses(search);
}

/* Whether water flows, though faults or too few counts keep it from being judged. */
static bool shows_water(const struct heat_search *search)
{
    table_compose(search->table, search->system, search->rows);
    return judge_rows(search, search->system).judged > 0;
}

/* A system that is not judged may be idle, or misread so badly that it shows no water. */
struct explanation explain_heat(const struct heat_table *table, const struct system_list *systems,
                                const struct heat_system *system, const struct heat_balance *balance)
{
    const bool is_judged = balance->fit != HEAT_UNJUDGED;
    struct heat_search search = {.table = table,
                                 .system = system,
                                 .systems = systems,
                                 .is_judged = is_judged,
                                 .least_rows = ((is_judged ? balance->judged : table->count) + 1) / 2,
                                 .rows = memory_zeroed(table->count + 1, sizeof *search.rows),
                                 .each = memory_zeroed(table->count + 1, sizeof *search.each),
                                 .errors = memory_zeroed(table->count + 1, sizeof *search.errors),
                                 .most_heat = IMPOSSIBLE_POWER * hours_in(table, table->count),
                                 .best.error = INFINITY};
    if (balance->fit == HEAT_FITS && balance->expected > 0) {
        try_smaller(&search, balance);
    } else if (is_judged || (table->count > 0 && !shows_water(&search))) {
        try_factors(&search, table_point(table, system->energy, ENERGY, false), false);
        try_factors(&search, water_point(table, system), true);
        try_totals(&search);
        try_pipes(&search);
        try_lenses(&search);
    }
    free(search.rows);
    free(search.each);
    free(search.errors);
    return search.best;
}
