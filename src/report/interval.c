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
    return fabs(number) < 1e6 ? round(number * 1e9) / 1e9 + 0.0 : number;
}

static double sum_of(const struct interval *intervals, size_t count, size_t quantity)
{
    double sum = NAN;
    for (size_t i = 0; i < count; i++) {
        const double value = intervals[i].values[quantity];
        sum = isnan(value) ? sum : isnan(sum) ? value : amount_tidy(sum + value);
    }
    return sum;
}

/* `by` is the amount that weighs, or QUANTITIES for time. */
static double mean_of(const struct interval *intervals, size_t count, size_t quantity, size_t by)
{
    double sum = 0, weights = 0;
    for (const struct interval *interval = intervals; interval < intervals + count; interval++) {
        const double weight =
            by == QUANTITIES ? (double)(interval->end - interval->start) : interval->values[by];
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
    for (size_t i = 0; i < count; i++) {
        sum.marks |= intervals[i].marks;
        sum.faults |= intervals[i].faults;
    }
    for (size_t i = 0; i < AMOUNTS; i++)
        sum.values[i] = sum_of(intervals, count, i);
    /* A return pipe without a flow meter carries the supply's water. */
    const size_t return_mass = isnan(sum.values[RETURN_MASS]) ? SUPPLY_MASS : RETURN_MASS;
    sum.values[SUPPLY_TEMPERATURE] = mean_of(intervals, count, SUPPLY_TEMPERATURE, SUPPLY_MASS);
    sum.values[RETURN_TEMPERATURE] = mean_of(intervals, count, RETURN_TEMPERATURE, return_mass);
    for (size_t i = AMOUNTS; i < QUANTITIES; i++) {
        if (isnan(sum.values[i]))
            sum.values[i] = mean_of(intervals, count, i, QUANTITIES);
    }
    return sum;
}
