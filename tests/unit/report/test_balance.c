/* Heat against water. A tonne that cools by one degree gives 0.001 Gcal. */
#include "heat2mqtt/report/balance.h"
#include "support/check.h"

#include <math.h>

#define DAYS 10

static const struct heat_system closed = {"heating", 1, 1, 2, 1, 2, .is_open = false};
static const struct heat_system open_loop = {"hot_water", 1, 1, 2, 1, 2, .is_open = true};
static const struct heat_system one_pipe = {"hot_water", 1, 1, 0, 1, 0, .is_open = true};
static const struct series series = {.faults = {{.name = "temperature_1_fault"},
                                                {.name = "pressure_1_fault"},
                                                {.name = "battery_low", .is_power = true}},
                                     .fault_count = 3};
static struct interval rows[DAYS];
static struct heat_balance each[DAYS];

static void fill(double heat, double supplied, double returned, double hot, double cool)
{
    for (int64_t i = 0; i < DAYS; i++) {
        rows[i] = interval_empty(i * SECONDS_PER_DAY, (i + 1) * SECONDS_PER_DAY);
        rows[i].values[ENERGY] = heat;
        rows[i].values[SUPPLY_MASS] = supplied;
        rows[i].values[RETURN_MASS] = returned;
        rows[i].values[SUPPLY_TEMPERATURE] = hot;
        rows[i].values[RETURN_TEMPERATURE] = cool;
    }
}

static enum heat_fit judge(const struct heat_system *system)
{
    return balance_judge(
               &(struct balance_request){
                   .system = system, .series = &series, .rows = rows, .count = DAYS, .energy_unit = "Gcal"},
               each)
        .fit;
}

static enum heat_fit fit_of(const struct heat_system *system, double heat, double supplied, double returned,
                            double hot, double cool)
{
    fill(heat, supplied, returned, hot, cool);
    return judge(system);
}

static void a_tenth_is_allowed_and_the_nearest_unit_is_not(void **state)
{
    (void)state;
    assert_int_equal(fit_of(&closed, 3.27, 100, 100, 90, 60), HEAT_FITS);
    assert_int_equal(fit_of(&closed, 2.73, 100, 100, 90, 60), HEAT_FITS);
    assert_int_equal(fit_of(&closed, 3 * 1.163, 100, 100, 90, 60), HEAT_MISMATCH);
    assert_int_equal(fit_of(&closed, 3 / 1.163, 100, 100, 90, 60), HEAT_MISMATCH);
    assert_int_equal(fit_of(&closed, 0, 100, 100, 90, 60), HEAT_MISMATCH);
}

static void each_usual_formula_fits(void **state)
{
    (void)state;
    assert_int_equal(fit_of(&closed, 3, NAN, 100, 90, 60), HEAT_FITS);
    assert_int_equal(fit_of(&open_loop, (30 * 55 - 20 * 40) / 1000.0, 30, 20, 60, 45), HEAT_FITS);
    assert_int_equal(fit_of(&one_pipe, 10 * 45 / 1000.0, 10, NAN, 60, NAN), HEAT_FITS);
    /* A closed system without a return flow meter keeps its water, so 4.19 times the heat is no open one's.
     */
    assert_int_equal(fit_of(&closed, 2 * 4.1868, 100, 0, 90, 70), HEAT_MISMATCH);
}

static void what_tells_nothing_is_not_judged(void **state)
{
    (void)state;
    assert_int_equal(fit_of(&closed, 0, 0, 0, 70, 20), HEAT_UNJUDGED);
    assert_int_equal(fit_of(&closed, 0, 100, 100, 62, 60), HEAT_UNJUDGED);
    assert_int_equal(fit_of(&closed, 0.6, 100, 100, 7, 13), HEAT_UNJUDGED);  /* chilled water */
    assert_int_equal(fit_of(&closed, 58, 100, 100, 180, 80), HEAT_UNJUDGED); /* steam */
    assert_int_equal(fit_of(&closed, NAN, 100, 100, 90, 60), HEAT_UNJUDGED);
}

static void a_fault_excuses_its_day_unless_it_is_a_gauges_or_a_batterys(void **state)
{
    (void)state;
    fill(3.003, 100.1, 100.1, 90, 60);
    rows[2].values[ENERGY] = rows[3].values[ENERGY] = rows[4].values[ENERGY] = 0;
    rows[2].faults = 1;
    rows[3].faults = 2 | 4;
    rows[4].values[NORMAL_TIME] = 2;
    assert_int_equal(judge(&closed), HEAT_FITS);
    assert_int_equal(each[2].fit, HEAT_UNJUDGED);
    assert_int_equal(each[3].fit, HEAT_MISMATCH);
    assert_int_equal(each[4].fit, HEAT_UNJUDGED);
}

static void a_counter_of_whole_units_is_no_mismatch(void **state)
{
    (void)state;
    fill(0, 20, 20, 85, 60);
    for (size_t i = 0; i < DAYS; i += 2)
        rows[i].values[ENERGY] = 1;
    assert_int_equal(judge(&closed), HEAT_UNJUDGED); /* five counts cannot tell Gcal from MWh */
    for (size_t i = 0; i < DAYS; i++)
        assert_int_not_equal(each[i].fit, HEAT_MISMATCH);
}

static void the_heat_of_days_on_which_the_flow_meter_did_not_tick_counts(void **state)
{
    (void)state;
    fill(0.0201, 0, 0, 90, 50);
    for (size_t i = 1; i < DAYS; i += 2)
        rows[i].values[SUPPLY_MASS] = rows[i].values[RETURN_MASS] = 1;
    assert_int_not_equal(judge(&closed), HEAT_MISMATCH);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_tenth_is_allowed_and_the_nearest_unit_is_not),
        cmocka_unit_test(each_usual_formula_fits),
        cmocka_unit_test(what_tells_nothing_is_not_judged),
        cmocka_unit_test(a_fault_excuses_its_day_unless_it_is_a_gauges_or_a_batterys),
        cmocka_unit_test(a_counter_of_whole_units_is_no_mismatch),
        cmocka_unit_test(the_heat_of_days_on_which_the_flow_meter_did_not_tick_counts),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
