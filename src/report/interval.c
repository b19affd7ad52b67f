/* The quantities of an interval, and how intervals add up. */
#include "heat2mqtt/report/interval.h"

#include <math.h>

const char *const quantity_names[QUANTITIES] = {
    "energy",          "supply_mass",        "return_mass",
    "supply_volume",   "return_volume",      "normal_time",
    "operating_time",  "low_flow_time",      "high_flow_time",
    "low_dt_time",     "power_loss_time",    "fault_time",
    "fault_1_time",    "fault_2_time",       "fault_3_time",
    "fault_4_time",    "supply_temperature", "return_temperature",
    "supply_pressure", "return_pressure",    "outdoor_temperature"};

const struct thermometer thermometers[THERMOMETERS] = {{SUPPLY_TEMPERATURE, MARK_SUPPLY_SUBSTITUTE},
                                                       {RETURN_TEMPERATURE, MARK_RETURN_SUBSTITUTE},
                                                       {OUTDOOR_TEMPERATURE, MARK_OUTDOOR_SUBSTITUTE}};

/* What weighs in a mean: an amount, and another for an interval that lacks it. */
struct weight {
    enum quantity amount, otherwise; /* QUANTITIES for time */
};

static const struct weight by_time = {QUANTITIES, QUANTITIES};
static const struct weight by_supply = {SUPPLY_MASS, SUPPLY_VOLUME}, by_return = {RETURN_MASS, RETURN_VOLUME};

struct interval interval_empty(int64_t start, int64_t end)
{
    struct interval interval = {.start = start, .end = end};
    for (size_t i = 0; i < QUANTITIES; i++)
        interval.values[i] = NAN;
    return interval;
}

/* Nine decimals are finer than any meter counts, and drop the noise of binary arithmetic. */
double amount_tidy(double number)
{
    if (number == 0) /* as most times of faults are */
        return 0;
    return fabs(number) < 1e6 ? round(number * 1e9) / 1e9 + 0.0 : number;
}

static double plus(double sum, double value)
{
    return isnan(value) ? sum : isnan(sum) ? value : amount_tidy(sum + value);
}

double interval_sum_of(const struct interval *intervals, size_t count, size_t quantity)
{
    double sum = NAN;
    for (size_t i = 0; i < count; i++)
        sum = plus(sum, intervals[i].values[quantity]);
    return sum;
}

static double weight_of(const struct interval *interval, struct weight by)
{
    if (by.amount == QUANTITIES)
        return (double)(interval->end - interval->start);
    return interval->values[isnan(interval->values[by.amount]) ? by.otherwise : by.amount];
}

/* A pipe whose flow meter is absent or counts nothing carries the other pipe's water. */
static struct weight water_of(const struct interval *sum, struct weight own, struct weight other)
{
    const struct weight choices[] = {
        own, {own.otherwise, own.otherwise}, other, {other.otherwise, other.otherwise}};
    for (size_t i = 0; i < COUNT_OF(choices); i++) {
        if (sum->values[choices[i].amount] > 0)
            return choices[i];
    }
    return by_time;
}

static double mean_of(const struct interval *intervals, size_t count, size_t quantity, struct weight by)
{
    double sum = 0, weights = 0;
    for (const struct interval *interval = intervals; interval < intervals + count; interval++) {
        const double weight = weight_of(interval, by);
        if (weight > 0 && !isnan(interval->values[quantity])) {
            sum += weight * interval->values[quantity];
            weights += weight;
        }
    }
    return weights > 0 ? amount_tidy(sum / weights) : NAN;
}

struct interval interval_sum(const struct interval *intervals, size_t count)
{
    struct interval sum =
        interval_empty(count ? intervals[0].start : 0, count ? intervals[count - 1].end : 0);
    /* Row by row, since each step of one sum waits for the one before. */
    for (size_t i = 0; i < count; i++) {
        sum.marks |= intervals[i].marks;
        sum.faults |= intervals[i].faults;
        for (size_t amount = 0; amount < AMOUNTS; amount++)
            sum.values[amount] = plus(sum.values[amount], intervals[i].values[amount]);
    }
    sum.values[SUPPLY_TEMPERATURE] =
        mean_of(intervals, count, SUPPLY_TEMPERATURE, water_of(&sum, by_supply, by_return));
    sum.values[RETURN_TEMPERATURE] =
        mean_of(intervals, count, RETURN_TEMPERATURE, water_of(&sum, by_return, by_supply));
    for (size_t i = AMOUNTS; i < QUANTITIES; i++) {
        if (isnan(sum.values[i]))
            sum.values[i] = mean_of(intervals, count, i, by_time);
    }
    return sum;
}

struct interval interval_as_measured(const struct interval *interval)
{
    struct interval measured = *interval;
    for (size_t i = 0; i < THERMOMETERS; i++) {
        if (interval->marks & thermometers[i].substitute)
            measured.values[thermometers[i].quantity] = NAN;
    }
    return measured;
}

bool interval_has_flow(const struct interval *interval)
{
    const double *values = interval->values;
    return values[SUPPLY_MASS] > 0 || values[RETURN_MASS] > 0 || values[SUPPLY_VOLUME] > 0 ||
           values[RETURN_VOLUME] > 0;
}
