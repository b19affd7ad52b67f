/* Names the key of a model file or of the configuration that would mend what a check has found. */
#include "cures.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#define MOST_DECADES 6

static bool is_decimal(double size)
{
    return fabs(log10(size) - round(log10(size))) < 1e-9;
}

static bool has_size(const struct factor *factors, size_t count, double size)
{
    for (size_t i = 0; i < count; i++) {
        if (fabs(factors[i].size / size - 1) < 1e-9)
            return true;
    }
    return false;
}

static size_t add_factor(struct factor *factors, size_t count, struct factor factor)
{
    if (count < MOST_FACTORS && fabs(factor.size - 1) > 1e-9 && !has_size(factors, count, factor.size))
        factors[count++] = factor;
    return count;
}

size_t factors_of(const struct point *point, struct factor factors[MOST_FACTORS])
{
    const struct unit *own = point ? unit_find(point->unit) : NULL;
    size_t count = 0;
    for (const struct unit *unit = unit_table; own && unit < unit_table + unit_count; unit++) {
        if (unit->dimension == own->dimension)
            count = add_factor(factors, count, (struct factor){unit_factor(unit, own), unit, 0, false});
    }
    const size_t units = count;
    for (int step = 2; point && step <= 2 * MOST_DECADES + 1; step++) {
        const int decades = step % 2 ? step / 2 : -step / 2;
        count = add_factor(factors, count, (struct factor){pow(10, decades), NULL, decades, false});
    }
    for (size_t i = 0; i < units; i++) {
        if (factors[i].unit->is_energy_unit)
            count =
                add_factor(factors, count, (struct factor){1 / factors[i].size, factors[i].unit, 0, true});
    }
    /* Meters count heat in three families of units, and a register may hold tenths of any. */
    for (size_t i = 0; i < units; i++) {
        for (int decades = -3; decades <= 3 && factors[i].unit->is_energy_unit; decades++)
            count = add_factor(
                factors, count,
                (struct factor){factors[i].size * pow(10, decades), factors[i].unit, decades, false});
    }
    return count;
}

bool factor_near(const struct point *point, double size, double share, struct factor *factor)
{
    struct factor factors[MOST_FACTORS];
    const size_t count = factors_of(point, factors);
    for (size_t i = 0; i < count; i++) {
        *factor = factors[i];
        if (fabs(size / factor->size - 1) <= share)
            return true;
    }
    return false;
}

static void append_scale(struct buffer *out, int decades)
{
    buffer_format(out, "%s its `scale` by %.0f, or %s its `divisor`", decades > 0 ? "multiply" : "divide",
                  pow(10, fabs((double)decades)), decades > 0 ? "divide" : "multiply");
}

void cure_factor(struct buffer *out, const struct meter_evidence *evidence, const struct point *point,
                 const struct factor *factor)
{
    const char *advice = evidence->meter->driver->advice.on_scale;
    if (advice) {
        buffer_format(out, "%s has another unit or scale%s%s: %s", point->name,
                      factor->unit ? ", such as " : "", factor->unit ? factor->unit->symbol : "", advice);
        return;
    }
    if (factor->is_inverse) {
        buffer_format(out,
                      "%s is converted from the unit %s, though the meter gives %s already: in the model "
                      "file, check its `unit`, or multiply its `scale` by %.5g",
                      point->name, factor->unit->symbol, point->unit, factor->size);
        return;
    }
    if (!factor->unit) {
        buffer_format(out, "%s has a wrong scale: in the model file, ", point->name);
        append_scale(out, factor->decades);
        return;
    }
    buffer_format(out, "%s is in %s and not in %s: set its unit = \"%s\" in the model file", point->name,
                  factor->unit->symbol, point->unit, factor->unit->symbol);
    if (factor->decades != 0 || is_decimal(factor->size)) {
        buffer_text(out, factor->decades != 0 ? ", and " : ", or else ");
        append_scale(out, factor->decades != 0 ? factor->decades : (int)lround(log10(factor->size)));
    }
}

/* `float_order` reaches neither the points that a driver makes, nor the archives that a driver reads itself.
 */
static bool heeds_float_order(const struct heat_table *table)
{
    const struct driver *driver = table->evidence->meter->driver;
    return table->source == SOURCE_READING ? !driver->makes_points
                                           : driver->protocol.archive_rules == RULES_REQUIRED;
}

static void cure_order(struct buffer *out, const struct heat_table *table, const struct lens *lens,
                       bool is_alone)
{
    static const char *const orders[] = {"ABCD", "BADC", "CDAB", "DCBA"};
    const char *order = orders[lens->order];
    buffer_text(out, "the byte order is another: set ");
    if (is_alone && lens->families == ALL_FAMILIES)
        buffer_format(out, "order = \"%s\" in the model file, on the %s in %s", order,
                      lens->kind == LENS_FLOAT_ORDER ? "floats" : "values", table_name(table));
    else if (lens->kind == LENS_FLOAT_ORDER && heeds_float_order(table))
        buffer_format(out,
                      "float_order = \"%s\" on the device (--float-order), or order = \"%s\" (--order) if "
                      "whole numbers are wrong too",
                      order, order);
    else if (lens->families == ALL_FAMILIES)
        buffer_format(out,
                      "order = \"%s\" on the device (--order), or in the model file on just these values, if "
                      "it gives them an order of their own or others are right",
                      order);
    else
        buffer_format(out, "order = \"%s\" in the model file, on the values of %s", order,
                      lens->families == FAMILY_HEAT    ? "heat"
                      : lens->families == FAMILY_WATER ? "water"
                                                       : "temperature");
}

static bool has_counters(const struct heat_table *table, bool of_water)
{
    for (size_t i = of_water; i < COUNTED_QUANTITIES; i++) {
        for (uint32_t channel = 1; channel <= HEAT_MAX_CHANNEL; channel++) {
            const struct point *point = table_point(table, channel, counted_quantities[i], false);
            if (point)
                return point == table_point(table, channel, counted_quantities[i], true);
        }
    }
    return false;
}

static void cure_kind(struct buffer *out, const struct heat_table *table, const struct lens *lens)
{
    const bool are_amounts = has_counters(table, lens->families == FAMILY_WATER);
    const char *key = table->evidence->meter->driver->advice.sums_key;
    const char *what = lens->families == FAMILY_HEAT    ? "heat"
                       : lens->families == FAMILY_WATER ? "water"
                                                        : "heat and water";
    buffer_format(out, "%s holds %s, and not %s: ", table_name(table),
                  are_amounts ? "the amounts of its intervals" : "running totals",
                  are_amounts ? "running totals" : "amounts");
    if (key)
        buffer_format(out, "set %s.%s = \"%s\" in the model file", key, table_name(table),
                      are_amounts ? "amounts" : "totals");
    else
        buffer_format(
            out, "in the model file, %s the names of its %s, and list them under `%s` if `heat` names any",
            are_amounts ? "add _delta to" : "take _delta off", what, are_amounts ? "amounts" : "counters");
}

void cure_lens(struct buffer *out, const struct heat_table *table, const struct lens *lens, bool is_alone)
{
    if (lens->kind == LENS_OTHER_KIND) {
        cure_kind(out, table, lens);
    } else if (lens->kind == LENS_TEMPERATURE_SCALE) {
        buffer_text(out, "each temperature has a wrong scale: in the model file, ");
        append_scale(out, (int)lround(log10(lens->factor)));
    } else {
        cure_order(out, table, lens, is_alone);
    }
}

struct amount_text amount_text(const struct point *point, double in_base_unit)
{
    const struct unit *unit = point ? unit_find(point->unit) : NULL;
    const double number = unit ? in_base_unit / unit->size : in_base_unit;
    struct amount_text amount;
    snprintf(amount.text, sizeof amount.text, "%.*g%s%s", fabs(number) < 1000 ? 5 : 9, number + 0.0,
             unit ? " " : "", unit ? unit->symbol : "");
    return amount;
}
