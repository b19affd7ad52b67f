/* Works out the heat that an interval's water gives, and compares the meter's heat with it. */
#include "heat2mqtt/report/balance.h"

#include "heat2mqtt/model/units.h"
#include "heat2mqtt/util/memory.h"

#include <math.h>
#include <string.h>

#define GJ_PER_TONNE_DEGREE 0.0041868
#define LEAST_COOLING 5 /* °C; below it the rounding of two temperatures matters */
#define LEAST_FLOW 0.02 /* t/h; less is a drip, or a flow meter's noise */
#define LEAST_HEAT 0.1  /* GJ in all; less may not have moved a coarse counter yet */
#define COLDEST_HEAT 25 /* °C; with both pipes below it, the water stands or carries cold */
#define HOTTEST_WATER 160
#define WARMEST_COLD_WATER 20
#define FINE_STEP 0.02  /* a total that is kept as a float moves in steps up to this */
#define SHORTER_BY 0.05 /* the share of an interval that a sound meter may not have counted */
#define BROKEN_OFF                                                                                           \
    (MARK_MISSING | MARK_NO_OPENING | MARK_NO_VALUE | MARK_RESET | MARK_METER_REPLACED | MARK_UNIT_CHANGED | \
     MARK_REPEATED)

/* The ways in which meters count. Few say which one they use, and in a closed system all agree. */
enum formula {
    BY_SUPPLY, /* M1 (t1 - t2) */
    BY_RETURN, /* M2 (t1 - t2) */
    BY_BOTH,   /* M1 (t1 - cold) - M2 (t2 - cold) */
    FORMULAS,
};

struct heat_range {
    double least, most; /* NAN where the formula does not apply */
};

/* What an interval's water gives by each formula, in the series' unit. */
struct water {
    struct heat_range by[FORMULAS];
    double mass; /* the larger of the two, in t */
};

double water_density(double celsius)
{
    return 1.0006 - celsius * (0.00008 + celsius * 0.0000031);
}

static double mass_of(const double *values, enum quantity mass, enum quantity volume, double celsius)
{
    return isnan(values[mass]) ? values[volume] * water_density(celsius) : values[mass];
}

/* Steam carries five times the heat of water. It boils near 100 °C times the fourth root of its bars. */
static bool may_be_steam(const double *values)
{
    const double boiling = 100 * pow(10 * values[SUPPLY_PRESSURE] + 1, 0.25);
    return values[SUPPLY_TEMPERATURE] > HOTTEST_WATER ||
           (values[SUPPLY_TEMPERATURE] > 100 && values[SUPPLY_PRESSURE] > 0 &&
            values[SUPPLY_TEMPERATURE] > boiling - 10);
}

static struct heat_range range_between(double first, double second)
{
    return (struct heat_range){fmin(first, second), fmax(first, second)};
}

/* False when the interval tells nothing. `per_degree` is the heat of a tonne and a degree. */
static bool find_water(const struct heat_system *system, const struct interval *interval, double per_degree,
                       struct water *water)
{
    const double *values = interval->values;
    const double hot = values[SUPPLY_TEMPERATURE], cool = values[RETURN_TEMPERATURE];
    const bool has_return = system->return_temperature > 0;
    const double least = LEAST_FLOW * (double)(interval->end - interval->start) / SECONDS_PER_HOUR;
    const double supplied = mass_of(values, SUPPLY_MASS, SUPPLY_VOLUME, hot);
    const double returned = fmax(mass_of(values, RETURN_MASS, RETURN_VOLUME, cool), 0);
    const double cooling = hot - (has_return ? cool : WARMEST_COLD_WATER);
    water->mass = fmax(supplied, returned);
    if (isnan(values[ENERGY]) || !(water->mass >= least) || !(fabs(cooling) >= LEAST_COOLING) ||
        !(fmax(hot, has_return ? cool : hot) >= COLDEST_HEAT) || may_be_steam(values))
        return false;
    const double by_supply = has_return && supplied >= least ? supplied * cooling * per_degree : NAN;
    const double by_return = has_return && returned >= least ? returned * cooling * per_degree : NAN;
    /* Without a return flow meter, only a system that is known to be open gives its water away. */
    const bool may_draw = supplied >= least && (returned > 0 || system->is_open || !has_return);
    const double carried = may_draw ? supplied * hot - (has_return ? returned * cool : 0) : NAN;
    const double drawn = supplied - (has_return ? returned : 0);
    water->by[BY_SUPPLY] = range_between(by_supply, by_supply);
    water->by[BY_RETURN] = range_between(by_return, by_return);
    water->by[BY_BOTH] =
        range_between(carried * per_degree, (carried - drawn * WARMEST_COLD_WATER) * per_degree);
    return !isnan(by_supply) || !isnan(by_return) || may_draw;
}

/* Neither a gauge's fault nor running on a battery changes how heat is counted, and either may last for
 * years. */
static bool changes_counting(const struct series_fault *fault)
{
    return fault->is_power ? strstr(fault->name, "flow") != NULL : !strstr(fault->name, "pressure");
}

static bool has_excuse(const struct series *series, const struct interval *interval)
{
    const double *values = interval->values;
    const double hours = (double)(interval->end - interval->start) / SECONDS_PER_HOUR;
    for (size_t i = 0; i < series->fault_count; i++) {
        if (interval->faults >> i & 1 && changes_counting(&series->faults[i]))
            return true;
    }
    for (size_t i = LOW_FLOW_TIME; i < AMOUNTS; i++) {
        if (values[i] > 0)
            return true;
    }
    return interval->marks & BROKEN_OFF || values[NORMAL_TIME] < hours * (1 - SHORTER_BY);
}

/* How far `counted` lies outside what is allowed; not above 0 within it. */
static double excess_of(const struct balance_request *request, double counted, struct heat_range range)
{
    const double tolerance = request->tolerance > 0 ? request->tolerance : BALANCE_TOLERANCE;
    return fmax(range.least - fabs(range.least) * tolerance - counted,
                counted - range.most - fabs(range.most) * tolerance);
}

static struct heat_balance nearest_formula(const struct balance_request *request, double counted,
                                           const struct water *water)
{
    struct heat_range nearest = {NAN, NAN};
    double least_distance = INFINITY;
    for (const struct heat_range *range = water->by; range < water->by + FORMULAS; range++) {
        const double distance = fmax(fmax(range->least - counted, counted - range->most), 0);
        if (!isnan(range->least) && distance < least_distance) {
            nearest = *range;
            least_distance = distance;
        }
    }
    return (struct heat_balance){.fit = excess_of(request, counted, nearest) <= 0 ? HEAT_FITS : HEAT_MISMATCH,
                                 .judged = 1,
                                 .counted = counted,
                                 .expected = (nearest.least + nearest.most) / 2,
                                 .least = nearest.least,
                                 .most = nearest.most};
}

static bool is_power_of_ten(double number)
{
    return fabs(log10(number) - round(log10(number))) < 1e-6;
}

/* The step in which a counter moves: the least difference between two of its amounts. A meter that counts
 * whole GJ gives 0, 1, 0, 1 for a steady half. A large difference that is no decimal place is no step. */
static double step_of(const struct balance_request *request, enum quantity amount)
{
    static const char *const counted_in[] = {SYMBOL_GJ, SYMBOL_GCAL, "MWh"};
    double step = INFINITY;
    for (size_t i = 1; i < request->count; i++) {
        const double change = fabs(request->rows[i].values[amount] - request->rows[i - 1].values[amount]);
        step = amount_tidy(change) > 0 ? fmin(step, change) : step;
    }
    for (size_t i = 0; i < COUNT_OF(counted_in) && !isinf(step); i++) {
        const double factor =
            amount == ENERGY ? unit_factor(unit_find(request->energy_unit), unit_find(counted_in[i])) : 1;
        if (step * factor < FINE_STEP || is_power_of_ten(step * factor))
            return step;
    }
    return 0;
}

/* Rounding evens out in a sum, so it excuses single rows, and only those of a whole that fits. */
static void excuse_rounding(const struct balance_request *request, double per_degree,
                            struct heat_balance *each)
{
    const double heat_step = step_of(request, ENERGY);
    const double water_step = fmax(step_of(request, SUPPLY_MASS), step_of(request, SUPPLY_VOLUME));
    for (size_t i = 0; i < request->count; i++) {
        const double *values = request->rows[i].values;
        const double cooling = fabs(values[SUPPLY_TEMPERATURE] - fmax(values[RETURN_TEMPERATURE], 0));
        const double excess =
            excess_of(request, each[i].counted, (struct heat_range){each[i].least, each[i].most});
        if (each[i].fit == HEAT_MISMATCH && excess <= heat_step + water_step * cooling * per_degree)
            each[i].fit = HEAT_UNJUDGED;
    }
}

struct heat_balance balance_judge(const struct balance_request *request, struct heat_balance *each)
{
    const double per_gj = unit_factor(unit_find(SYMBOL_GJ), unit_find(request->energy_unit));
    const double per_degree = GJ_PER_TONNE_DEGREE * per_gj;
    struct heat_balance whole = {0};
    size_t mismatches = 0;
    for (size_t i = 0; i < request->count; i++) {
        const struct interval *row = &request->rows[i];
        struct heat_balance balance = {0};
        struct water water;
        if (find_water(request->system, row, per_degree, &water))
            balance = nearest_formula(request, row->values[ENERGY], &water);
        if (balance.fit == HEAT_MISMATCH && has_excuse(request->series, row))
            balance = (struct heat_balance){0};
        if (each)
            each[i] = balance;
        mismatches += balance.fit == HEAT_MISMATCH;
        whole.judged += balance.judged;
        whole.counted += balance.counted;
        whole.least += balance.least;
        whole.most += balance.most;
    }
    whole.expected = (whole.least + whole.most) / 2;
    const bool is_off = excess_of(request, whole.counted, (struct heat_range){whole.least, whole.most}) > 0;
    if (whole.judged > 0 && !(is_off && 2 * mismatches > whole.judged))
        whole.fit = HEAT_FITS;
    else if (fmax(fabs(whole.expected), fabs(whole.counted)) >= LEAST_HEAT * per_gj)
        whole.fit = HEAT_MISMATCH;
    if (each && whole.fit == HEAT_UNJUDGED)
        memset(each, 0, request->count * sizeof *each);
    if (each && whole.fit == HEAT_FITS)
        excuse_rounding(request, per_degree, each);
    return whole;
}
