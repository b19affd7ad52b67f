/* Puts a heat balance and its explanation into words. */
#include "weighing.h"

#include <math.h>

static void append_sensor(struct buffer *out, const char *key, uint32_t number, uint32_t pipe)
{
    if (number != pipe)
        buffer_format(out, " %s = %u;", key, number);
}

void doctor_tell_systems(struct buffer *out, const struct heat_system *systems, size_t count)
{
    buffer_text(out, "systems = ( ");
    for (size_t i = 0; i < count; i++) {
        const struct heat_system *system = &systems[i];
        buffer_format(out, "%s{ name = \"%s\"; energy = %u; supply = %u;", i > 0 ? ", " : "", system->name,
                      system->energy, system->supply);
        append_sensor(out, "return", system->back, 0);
        append_sensor(out, "supply_temperature", system->supply_temperature, system->supply);
        append_sensor(out, "return_temperature", system->return_temperature, system->back);
        append_sensor(out, "supply_pressure", system->supply_pressure, system->supply);
        append_sensor(out, "return_pressure", system->return_pressure, system->back);
        append_sensor(out, "outdoor_temperature", system->outdoor_temperature, 0);
        buffer_text(out, system->is_open ? " open = true; }" : " }");
    }
    buffer_text(out, " );");
}

/* Over all of the part's rows, in an hour. */
static double hourly_mean(const struct weighing *part, uint32_t channel, enum quantity quantity)
{
    double sum = 0, hours = 0;
    for (size_t i = 0; i < part->table.count; i++) {
        const struct interval *row = table_row(&part->table, i);
        const double value = table_value(&part->table, i, channel, quantity);
        sum += isnan(value) ? 0 : value;
        hours += isnan(value) ? 0 : (double)(row->end - row->start) / SECONDS_PER_HOUR;
    }
    return hours > 0 ? sum / hours : NAN;
}

double mass_for_volume(const struct weighing *part, uint32_t pipe, uint32_t thermometer)
{
    double masses = 0, by_volume = 0;
    for (size_t i = 0; i < part->table.count; i++) {
        const double mass = table_value(&part->table, i, pipe, SUPPLY_MASS);
        const double weight = table_value(&part->table, i, pipe, SUPPLY_VOLUME) *
                              water_density(table_value(&part->table, i, thermometer, SUPPLY_TEMPERATURE));
        masses += mass > 0 && weight > 0 ? mass : 0;
        by_volume += mass > 0 && weight > 0 ? weight : 0;
    }
    return by_volume > 0 ? masses / by_volume : NAN;
}

enum culprit { EITHER, THE_HEAT, THE_WATER };

/* The balance cannot tell heat that is too large from water that is too small, but the volume beside the
 * mass can, and so can a source that fits. */
static enum culprit find_culprit(const struct examination *examination, const struct weighing *part)
{
    const struct heat_system *system = examination->system;
    const double factor = part->explanation.factor;
    if (fabs(mass_for_volume(part, system->supply, system->supply_temperature) / factor - 1) <
        DENSITY_TOLERANCE)
        return THE_WATER;
    for (const struct weighing *other = examination->parts; other < examination->parts + WEIGHINGS; other++) {
        const double ratio =
            hourly_mean(part, system->energy, ENERGY) / hourly_mean(other, system->energy, ENERGY);
        if (other->balance.fit == HEAT_FITS && ratio > 0 && fabs(log(factor)) > 2 * log(USUAL_SPREAD))
            return fabs(log(ratio)) < fabs(log(ratio * factor)) ? THE_WATER : THE_HEAT;
    }
    return EITHER;
}

static void append_factor(struct buffer *out, const struct examination *examination,
                          const struct weighing *part)
{
    const struct point *heat = table_point(&part->table, examination->system->energy, ENERGY, false);
    const struct point *water = water_point(&part->table, examination->system);
    const enum culprit culprit = find_culprit(examination, part);
    struct factor of_heat, of_water;
    const bool can_be_water = factor_near(water, 1 / part->explanation.factor, 1e-6, &of_water);
    const bool is_heat = factor_near(heat, part->explanation.factor, 1e-6, &of_heat) &&
                         (culprit != THE_WATER || !can_be_water);
    buffer_format(out, "That is a factor of %.4g, so ",
                  fmax(part->explanation.factor, 1 / part->explanation.factor));
    if (is_heat)
        cure_factor(out, part->table.evidence, heat, &of_heat);
    if (can_be_water && (culprit != THE_HEAT || !is_heat)) {
        buffer_text(out, is_heat ? ". If the display shows that heat, then " : "");
        cure_factor(out, part->table.evidence, water, &of_water);
        buffer_text(out, ", and likewise for the other pipes");
    }
    buffer_char(out, '.');
}

static bool fits_elsewhere(const struct examination *examination)
{
    for (size_t i = 0; i < WEIGHINGS; i++) {
        if (weighing_fits(&examination->parts[i]))
            return true;
    }
    return false;
}

void tell_explanation(struct buffer *out, const struct examination *examination, const struct weighing *part)
{
    const struct explanation *explanation = &part->explanation;
    const struct heat_balance *balance = &part->balance;
    if (explanation->kind == EXPLAINED_BY_FACTOR) {
        append_factor(out, examination, part);
    } else if (explanation->kind == EXPLAINED_BY_LENS) {
        buffer_text(out, balance->fit == HEAT_FITS ? "Both are far too large, and they also fit if "
                                                   : "It fits if ");
        cure_lens(out, &part->table, &explanation->lens, fits_elsewhere(examination));
        buffer_char(out, '.');
    } else if (explanation->kind == EXPLAINED_BY_TOTAL) {
        buffer_text(out, "Another total fits this water.");
    } else if (explanation->kind == EXPLAINED_BY_PIPES) {
        buffer_text(out, explanation_is_swap(explanation, examination->system)
                             ? "The supply and the return are swapped."
                             : "Other pipes fit this heat.");
    } else if (balance->expected < 0) {
        buffer_text(out, "The return is hotter than the supply, so the thermometers are swapped at the "
                         "meter, and it counts wrongly. Have it inspected.");
    } else {
        buffer_format(out,
                      "That is %.3g times as much, and no one `unit`, `scale`, `order`, total or pair of "
                      "pipes explains it. Compare these "
                      "values with the display, and the device's `systems` with the meter's formula.",
                      balance->counted / balance->expected);
    }
}

void tell_balance(struct buffer *out, const struct heat_system *system, const struct weighing *part)
{
    const struct heat_balance *balance = &part->balance;
    const struct point *heat = table_point(&part->table, system->energy, ENERGY, false);
    const bool is_live = part->table.source == SOURCE_READING;
    /* A reading's row holds a day's GJ, and a power's base unit is the kW. */
    const double factor = is_live ? unit_find("GJ/h")->size / 24 : 1;
    buffer_format(out, "In %s, ", table_name(&part->table));
    if (balance->fit == HEAT_UNJUDGED || !heat) {
        buffer_format(out, "the heat of %s cannot be compared with its water.", system->name);
        return;
    }
    buffer_format(out, "%s is %s", heat->name, amount_text(heat, balance->counted * factor).text);
    if (!is_live)
        buffer_format(out, " over %zu record%s", balance->judged, balance->judged == 1 ? "" : "s");
    buffer_format(out, ", and the water of %s gives %s", system->name,
                  amount_text(heat, balance->least * factor).text);
    if (balance->most - balance->least > fabs(balance->expected) * BALANCE_TOLERANCE / 5)
        buffer_format(out, " to %s", amount_text(heat, balance->most * factor).text);
    buffer_char(out, '.');
}
