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
#define UNSEEN_STEP 0.5 /* GJ, taken for the step of a counter that has not moved at all */
#define STEADY_ROWS 3
#define FINEST_PLACE 1e-4
/* An error and its rounding together may be so many times the tolerance, which stays short of a wrong unit.
 */
#define MOST_DOUBT 1.35
#define SHORTER_BY 0.05 /* the share of an interval that a sound meter may not have counted */
#define BROKEN_OFF                                                                                           \
    (MARK_MISSING | MARK_NO_OPENING | MARK_NO_VALUE | MARK_RESET | MARK_METER_REPLACED | MARK_UNIT_CHANGED | \
     MARK_REPEATED)

struct heat_range {
    double least, most; /* NAN where a formula does not apply */
};

/* Some time's water. Heat is in tonne-degrees. */
struct water {
    double supplied, returned;
    double by_supply, by_return; /* M1 (t1 - t2), M2 (t1 - t2) */
    double carried;              /* M1 t1 - M2 t2 */
    double least;                /* the mass that makes a flow in that time */
    double degrees;              /* by which a tonne more or less changes the heat */
};

/* What a request's rows share, in their unit of heat. */
struct scales {
    const struct balance_request *request;
    double tolerance, per_gj, per_degree;
    double heat_step, water_step;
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

/* False when the interval tells nothing, however much flows. */
static bool find_water(const struct heat_system *system, const struct interval *interval, struct water *water)
{
    const double *values = interval->values;
    const bool has_return = system->return_temperature > 0;
    const double hot = values[SUPPLY_TEMPERATURE], cool = has_return ? values[RETURN_TEMPERATURE] : 0;
    const double supplied = mass_of(values, SUPPLY_MASS, SUPPLY_VOLUME, hot);
    const double returned = has_return ? mass_of(values, RETURN_MASS, RETURN_VOLUME, cool) : NAN;
    const double cooling = hot - (has_return ? cool : WARMEST_COLD_WATER);
    *water =
        (struct water){.supplied = fmax(supplied, 0),
                       .returned = fmax(returned, 0),
                       .least = LEAST_FLOW * (double)(interval->end - interval->start) / SECONDS_PER_HOUR,
                       .degrees = system->is_open ? hot : fabs(hot - cool)};
    water->by_supply = water->supplied * cooling;
    water->by_return = water->returned * cooling;
    water->carried = water->supplied * hot - water->returned * cool;
    return !isnan(values[ENERGY]) && !isnan(fmax(supplied, returned)) && fabs(cooling) >= LEAST_COOLING &&
           fmax(hot, cool) >= COLDEST_HEAT && !may_be_steam(values);
}

static bool flows(const struct water *water)
{
    return fmax(water->supplied, water->returned) >= water->least;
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

static double distance_of(double counted, struct heat_range range)
{
    return fmax(fmax(range.least - counted, counted - range.most), 0);
}

/* How far the heat lies outside what is allowed; not above 0 within it. */
static double excess_of(const struct scales *scales, const struct heat_balance *balance)
{
    return fmax(balance->least - fabs(balance->least) * scales->tolerance - balance->counted,
                balance->counted - balance->most - fabs(balance->most) * scales->tolerance);
}

/* Few meters say by which formula they count, so the nearest is taken. In a closed system all agree. */
static struct heat_balance weigh(const struct scales *scales, double counted, const struct water *water)
{
    const struct heat_system *system = scales->request->system;
    const bool has_return = system->return_temperature > 0, is_supplied = water->supplied >= water->least;
    /* Without a return flow meter, only a system that is known to be open gives its water away. */
    const bool may_draw = is_supplied && (water->returned > 0 || system->is_open || !has_return);
    const double unit = scales->per_degree, drawn = water->supplied - water->returned;
    const double by_supply = has_return && is_supplied ? water->by_supply * unit : NAN;
    const double by_return = water->returned >= water->least ? water->by_return * unit : NAN;
    const double carried = may_draw ? water->carried * unit : NAN;
    const struct heat_range formulas[] = {
        {by_supply, by_supply},
        {by_return, by_return},
        range_between(carried, carried - drawn * WARMEST_COLD_WATER * unit)};
    struct heat_range nearest = {NAN, NAN};
    for (size_t i = 0; i < COUNT_OF(formulas); i++) {
        if (isnan(nearest.least) ||
            (!isnan(formulas[i].least) && distance_of(counted, formulas[i]) < distance_of(counted, nearest)))
            nearest = formulas[i];
    }
    struct heat_balance balance = {.judged = 1,
                                   .counted = counted,
                                   .expected = (nearest.least + nearest.most) / 2,
                                   .least = nearest.least,
                                   .most = nearest.most,
                                   .rounding =
                                       scales->heat_step + scales->water_step * water->degrees * unit};
    balance.fit = excess_of(scales, &balance) <= 0 ? HEAT_FITS : HEAT_MISMATCH;
    return balance;
}

/* The last decimal place that the amounts have after this factor; 0 when it is finer than matters. */
static double common_place(const struct balance_request *request, enum quantity amount, double factor)
{
    double place = 1;
    bool has_any = false;
    for (size_t i = 0; i < request->count && place > FINEST_PLACE / 2; i++) {
        const double number = request->rows[i].values[amount] * factor;
        has_any = has_any || fabs(number) > 0;
        while (place > FINEST_PLACE / 2 && (fabs(number / place - round(number / place)) > 1e-4 ||
                                            (number != 0 && fabs(number) < place / 2)))
            place /= 10;
    }
    return has_any && place > FINEST_PLACE / 2 ? place : 0;
}

/* The step in which a counter moves. One that counts whole GJ gives 0, 1, 0, 1 for a steady half. */
static double step_of(const struct balance_request *request, enum quantity amount)
{
    static const char *const counted_in[] = {SYMBOL_GJ, SYMBOL_GCAL, "MWh"};
    double step = 0, least_change = INFINITY;
    for (size_t i = 0; i < (amount == ENERGY ? COUNT_OF(counted_in) : 1); i++) {
        const double factor =
            amount == ENERGY ? unit_factor(unit_find(request->energy_unit), unit_find(counted_in[i])) : 1;
        step = fmax(step, common_place(request, amount, factor) / factor);
    }
    for (size_t i = 1; i < request->count; i++) {
        const double change = fabs(request->rows[i].values[amount] - request->rows[i - 1].values[amount]);
        least_change = amount_tidy(change) > 0 ? fmin(least_change, change) : least_change;
    }
    /* Round amounts that never vary are a steady flow, and no sign of a coarse counter. */
    if (isinf(least_change) && request->count >= STEADY_ROWS)
        return 0;
    return step == 0 && least_change < FINE_STEP ? least_change : step;
}

static struct scales scales_of(const struct balance_request *request)
{
    const double per_gj = unit_factor(unit_find(SYMBOL_GJ), unit_find(request->energy_unit));
    const double mass_step = step_of(request, SUPPLY_MASS);
    bool has_counted = false;
    for (size_t i = 0; i < request->count; i++)
        has_counted = has_counted || fabs(request->rows[i].values[ENERGY]) > 0;
    return (struct scales){.request = request,
                           .tolerance = request->tolerance > 0 ? request->tolerance : BALANCE_TOLERANCE,
                           .per_gj = per_gj,
                           .per_degree = GJ_PER_TONNE_DEGREE * per_gj,
                           .heat_step = has_counted ? step_of(request, ENERGY) : UNSEEN_STEP * per_gj,
                           .water_step = mass_step > 0 ? mass_step : step_of(request, SUPPLY_VOLUME)};
}

struct running_sum {
    struct water water;
    double counted;
    size_t judged, mismatches;
    size_t runs; /* of rows in a row: within one, rounding evens out */
};

/* False for a row that is left out. One in which a coarse flow meter has not moved is not judged, but its
 * heat belongs to the water that a later row shows. */
static bool add_row(const struct scales *scales, const struct interval *row, struct running_sum *sum,
                    struct heat_balance *own)
{
    const double counted = row->values[ENERGY];
    struct water water;
    *own = (struct heat_balance){0};
    if (!find_water(scales->request->system, row, &water))
        return false;
    const struct heat_balance balance = weigh(scales, counted, &water);
    const bool is_sound = !has_excuse(scales->request->series, row);
    if (flows(&water) ? balance.fit == HEAT_MISMATCH && !is_sound
                      : !is_sound || fabs(counted) >
                                         balance.rounding + water.least * water.degrees * scales->per_degree)
        return false;
    if (flows(&water)) {
        *own = balance;
        sum->judged++;
        sum->mismatches += balance.fit == HEAT_MISMATCH;
        sum->water.least += water.least;
        sum->water.degrees += (water.degrees - sum->water.degrees) / (double)sum->judged;
    }
    sum->counted += counted;
    sum->water.supplied += water.supplied;
    sum->water.returned += water.returned;
    sum->water.by_supply += water.by_supply;
    sum->water.by_return += water.by_return;
    sum->water.carried += water.carried;
    return true;
}

/* A few stray rows may put the sum off, so where rows are fine enough to be judged singly, most must agree.
 */
static struct heat_balance judge_sum(const struct scales *scales, const struct running_sum *sum)
{
    if (sum->judged == 0)
        return (struct heat_balance){0};
    struct heat_balance whole = weigh(scales, sum->counted, &sum->water);
    const double allowed = scales->tolerance * fabs(whole.expected), excess = excess_of(scales, &whole);
    const bool are_rows_fine = 2 * whole.rounding * (double)sum->judged <= allowed;
    whole.judged = sum->judged;
    whole.rounding *= sqrt((double)sum->runs);
    const double doubt =
        distance_of(whole.counted, (struct heat_range){whole.least, whole.most}) + whole.rounding;
    if ((are_rows_fine && 2 * sum->mismatches <= sum->judged) ||
        (excess <= 0 && doubt <= MOST_DOUBT * allowed) || (excess <= 0 && are_rows_fine))
        whole.fit = HEAT_FITS;
    else if (excess > whole.rounding &&
             fmax(fabs(whole.expected), fabs(whole.counted)) >= LEAST_HEAT * scales->per_gj)
        whole.fit = HEAT_MISMATCH;
    else
        whole.fit = HEAT_UNJUDGED;
    return whole;
}

struct heat_balance balance_judge(const struct balance_request *request, struct heat_balance *each)
{
    const struct scales scales = scales_of(request);
    struct running_sum sum = {0};
    bool is_in_run = false;
    for (size_t i = 0; i < request->count; i++) {
        struct heat_balance own;
        const bool is_added = add_row(&scales, &request->rows[i], &sum, each ? &each[i] : &own);
        sum.runs += is_added && !is_in_run;
        is_in_run = is_added;
    }
    const struct heat_balance whole = judge_sum(&scales, &sum);
    /* Rounding excuses single rows, unless their sum shows the same mismatch. */
    for (size_t i = 0; each && whole.fit != HEAT_MISMATCH && i < request->count; i++) {
        const bool is_too_little =
            whole.fit == HEAT_UNJUDGED &&
            fmax(fabs(each[i].expected), fabs(each[i].counted)) < LEAST_HEAT * scales.per_gj;
        if (each[i].fit == HEAT_MISMATCH &&
            (is_too_little || excess_of(&scales, &each[i]) <= each[i].rounding))
            each[i].fit = HEAT_UNJUDGED;
    }
    return whole;
}
