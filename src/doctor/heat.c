/* The check `heat`: each system's heat against its water, in the records and in the present values. */
#include "search.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/report/checks.h"

#include <math.h>
#include <stdlib.h>

/* Hours are the best evidence. A day's temperatures may be plain means, and a present power may lag behind
 * the flow. So once one source is judged, a later one fails only for a cause that can be named, or grossly.
 */
static const enum data_source sources[] = {SOURCE_HOURS, SOURCE_DAYS, SOURCE_READING};
#define GROSS_FACTOR 2
#define DENSITY_TOLERANCE 0.1

struct weighing {
    struct heat_table table;
    struct excerpt excerpt;
    struct heat_balance balance;
    struct explanation explanation;
};

struct examination {
    const struct meter_evidence *evidence;
    struct suspicions *suspicions;
    struct system_list systems;
    struct heat_system *system; /* the one in hand */
    struct weighing parts[COUNT_OF(sources)];
};

static struct system_list find_systems(const struct meter_evidence *evidence)
{
    const struct meter *meter = evidence->meter;
    const struct point_list *points = &meter->model->points;
    struct device_config device = *evidence->device;
    struct values settings = {0};
    const size_t opened = values_open(&settings, "settings", VALUE_GROUP);
    for (const struct point *point = points->items; point < points->items + points->count; point++) {
        if (point->role == ROLE_SETTING && meter_shows(meter, point)) {
            struct point plain = *point;
            plain.options = NULL;
            point_value(&settings, point->name, &plain, meter_valid_raw(meter, point));
        }
    }
    values_close(&settings, opened);
    device.meter.model = meter->model;
    struct system_list list = systems_find(&device, settings.items);
    values_free(&settings);
    /* A meter without archives of heat may still have a power and a flow. */
    const struct heat_system usual = {"system_1", 1, 1, 2, 1, 2, .supply_pressure = 1, .return_pressure = 2};
    return list.count > 0 ? list : (struct system_list){{usual}, 1, SYSTEMS_ASSUMED};
}

static void append_sensor(struct buffer *out, const char *key, uint32_t number, uint32_t pipe)
{
    if (number != pipe)
        buffer_format(out, " %s = %u;", key, number);
}

/* All of the device's systems, with `mended` in place of the one in hand. */
static void append_systems(struct buffer *out, const struct examination *examination,
                           const struct heat_system *mended)
{
    buffer_text(out, "systems = ( ");
    for (size_t i = 0; i < examination->systems.count; i++) {
        const struct heat_system *own = &examination->systems.items[i];
        const struct heat_system *system = own == examination->system ? mended : own;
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

/* How many times the part's masses are those that its volumes give; NAN unless it has both. */
static double mass_for_volume(const struct weighing *part, uint32_t pipe, uint32_t thermometer)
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
    for (const struct weighing *other = examination->parts; other < examination->parts + COUNT_OF(sources);
         other++) {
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

static void append_explanation(struct buffer *out, const struct examination *examination,
                               const struct weighing *part)
{
    const struct explanation *explanation = &part->explanation;
    const struct heat_system *system = examination->system, *mended = &explanation->system;
    if (explanation->kind == EXPLAINED_BY_FACTOR) {
        append_factor(out, examination, part);
    } else if (explanation->kind == EXPLAINED_BY_LENS) {
        buffer_text(out, part->balance.fit == HEAT_FITS ? "Both are far too large, and they also fit if "
                                                        : "It fits if ");
        cure_lens(out, &part->table, &explanation->lens);
        buffer_char(out, '.');
    } else if (explanation->kind != EXPLAINED_BY_NOTHING) {
        const bool is_swap = mended->supply_temperature == system->return_temperature &&
                             mended->return_temperature == system->supply_temperature;
        buffer_text(out, explanation->kind == EXPLAINED_BY_TOTAL ? "Another total fits this water."
                         : is_swap                               ? "The supply and the return are swapped."
                                                                 : "Other pipes fit this heat.");
        buffer_text(out, " Give the device this line: ");
        append_systems(out, examination, mended);
    } else if (part->balance.expected < 0) {
        buffer_text(out, "The return is hotter than the supply, so the thermometers are swapped at the "
                         "meter, and it counts wrongly. Have it inspected.");
    } else {
        buffer_text(out, "No unit, scale, byte order, total or pair of pipes explains that. Compare these "
                         "values with the display, and the device's `systems` with the meter's formula.");
    }
}

static void append_figures(struct buffer *out, const struct heat_system *system, const struct weighing *part)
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

static bool fits(const struct weighing *part)
{
    return part->balance.fit == HEAT_FITS && part->balance.expected > 0 &&
           part->explanation.kind == EXPLAINED_BY_NOTHING;
}

static void weigh_part(const struct heat_system *system, struct weighing *part)
{
    excerpt_free(&part->excerpt);
    table_system(&part->table, system, &part->excerpt);
    struct heat_system limited = *system;
    if (!(limited.limits.heat_mismatch > 0))
        limited.limits = heat_config_defaults().limits;
    part->balance = check_heat(&limited, &part->excerpt.series, SYMBOL_GJ, 1, NULL);
    part->explanation = explain_heat(&part->table, system, &part->balance);
}

static void weigh_parts(struct examination *examination)
{
    for (size_t i = 0; i < COUNT_OF(sources); i++)
        weigh_part(examination->system, &examination->parts[i]);
}

static bool tells_anything(const struct weighing *part)
{
    return part->balance.fit != HEAT_UNJUDGED || part->explanation.kind != EXPLAINED_BY_NOTHING;
}

/* Without `systems`, a statement takes the total that fits the water, so that is no failure. */
static void take_fitting_total(struct examination *examination, struct verdict *verdict)
{
    const struct weighing *part = examination->parts;
    while (part + 1 < examination->parts + COUNT_OF(sources) && !tells_anything(part))
        part++;
    if (examination->systems.source != SYSTEMS_ASSUMED || part->explanation.kind != EXPLAINED_BY_TOTAL ||
        part->table.source == SOURCE_READING)
        return;
    struct buffer line = {0};
    *examination->system = part->explanation.system;
    append_systems(&line, examination, examination->system);
    verdict_add(verdict, VERDICT_UNJUDGED,
                "The total that fits the water is number %u, and the statement takes it. To settle that, "
                "give the device this line: %s",
                examination->system->energy, line.data);
    buffer_free(&line);
    weigh_parts(examination);
}

static bool has_failed(const struct weighing *part, bool is_first)
{
    const double ratio = part->balance.counted / part->balance.expected;
    const enum explanation_kind kind = part->explanation.kind;
    /* The pipes and the total are the same in every source, so the first has settled them. */
    const bool is_named = kind == EXPLAINED_BY_FACTOR || kind == EXPLAINED_BY_LENS;
    const bool is_gross =
        part->balance.fit == HEAT_MISMATCH && !(ratio > 1.0 / GROSS_FACTOR && ratio < GROSS_FACTOR);
    return !fits(part) && tells_anything(part) &&
           (is_first || is_named || (is_gross && ratio > 0 && part->table.source != SOURCE_DAYS));
}

static void judge_volumes(const struct examination *examination, const struct weighing *part,
                          struct verdict *verdict)
{
    const struct heat_system *system = examination->system;
    const double ratio = mass_for_volume(part, system->supply, system->supply_temperature);
    const struct point *volume = table_point(&part->table, system->supply, SUPPLY_VOLUME, false);
    struct factor factor;
    struct buffer cure = {0};
    if (!(fabs(log(ratio)) > log(GROSS_FACTOR)))
        return;
    if (factor_near(volume, ratio, DENSITY_TOLERANCE / 2, &factor))
        cure_factor(&cure, examination->evidence, volume, &factor);
    else
        buffer_format(&cure, "check the `unit`, `scale` and `order` of %s in the model file", volume->name);
    verdict_add(verdict, VERDICT_FAILED,
                "In %s, the mass fits the heat, but is %.4g times what the volume weighs, so %s.",
                table_name(&part->table), ratio, cure.data);
    buffer_free(&cure);
}

static bool has_same_cause(const struct weighing *part, const struct weighing *other)
{
    const struct explanation *own = &part->explanation, *others = &other->explanation;
    const bool is_pipes = own->kind == EXPLAINED_BY_TOTAL || own->kind == EXPLAINED_BY_PIPES;
    const bool were_pipes = others->kind == EXPLAINED_BY_TOTAL || others->kind == EXPLAINED_BY_PIPES;
    return were_pipes || is_pipes || own->kind == EXPLAINED_BY_NOTHING ||
           (own->kind == others->kind && own->lens.kind == others->lens.kind &&
            own->lens.order == others->lens.order && own->lens.factor == others->lens.factor &&
            own->factor == others->factor &&
            (part->table.source != SOURCE_READING || own->kind == EXPLAINED_BY_LENS));
}

static void judge_part(struct examination *examination, const struct weighing *part, bool is_first,
                       const struct weighing **failed, struct verdict *verdict)
{
    struct buffer text = {0};
    const char *unknown = part->excerpt.series.unknown_units;
    append_figures(&text, examination->system, part);
    if (unknown[0] && !fits(part)) {
        verdict_add(verdict, VERDICT_FAILED,
                    "In %s, these units are unknown: %s. Mend each `unit` in the model file.",
                    table_name(&part->table), unknown);
    } else if (fits(part)) {
        if (is_first)
            verdict_add(verdict, VERDICT_OK, "%s", text.data);
        else
            verdict_add(verdict, VERDICT_OK, "It fits in %s too.", table_name(&part->table));
        judge_volumes(examination, part, verdict);
    } else if (has_failed(part, is_first)) {
        examination->suspicions->misfits_water[part->table.source] = true;
        if (part->explanation.lens.kind == LENS_OTHER_KIND)
            examination->suspicions->holds_other_kind[part->table.source] = true;
        buffer_char(&text, ' ');
        append_explanation(&text, examination, part);
        if (!*failed || !has_same_cause(part, *failed))
            verdict_add(verdict, VERDICT_FAILED, "%s", text.data);
        else if (part->explanation.kind == (*failed)->explanation.kind &&
                 part->explanation.kind == EXPLAINED_BY_FACTOR)
            verdict_add(verdict, VERDICT_FAILED, "The same holds for %s.", table_name(&part->table));
        *failed = *failed ? *failed : part;
    }
    buffer_free(&text);
}

/* True when anything could be judged. */
static bool judge_system(struct examination *examination, struct verdict *verdict)
{
    const struct weighing *failed = NULL;
    bool is_judged = false;
    weigh_parts(examination);
    take_fitting_total(examination, verdict);
    for (const struct weighing *part = examination->parts; part < examination->parts + COUNT_OF(sources);
         part++) {
        if (part->table.count > 0)
            judge_part(examination, part, !is_judged, &failed, verdict);
        is_judged = is_judged || tells_anything(part);
    }
    if (!is_judged)
        verdict_add(verdict, VERDICT_UNJUDGED,
                    "The heat of %s is not judged. That needs heat, a flow and temperatures that differ by 5 "
                    "°C, at a time without a fault.",
                    examination->system->name);
    return is_judged;
}

/* In summer no heat shows a wrong byte order, but the temperatures do. */
static void judge_temperatures(const struct heat_table *live, struct verdict *verdict)
{
    const struct meter *meter = live->evidence->meter;
    size_t impossible = 0, possible = 0;
    for (uint32_t channel = 1; channel <= HEAT_MAX_CHANNEL && live->count > 0; channel++) {
        const struct point *point = table_point(live, channel, SUPPLY_TEMPERATURE, false);
        impossible += point && meter->states[point - meter->model->points.items] & POINT_IMPOSSIBLE;
        possible += isnan(table_value(live, 0, channel, SUPPLY_TEMPERATURE)) ? 0 : 1;
    }
    if (impossible >= 2 && possible == 0 && verdict->status == VERDICT_UNJUDGED)
        verdict_add(verdict, VERDICT_FAILED,
                    "No present temperature is one that a sensor can give. Check the device's `order` and "
                    "`float_order`, and the temperatures' `type` and `scale` in the model file.");
}

void judge_heat(const struct meter_evidence *evidence, struct suspicions *suspicions, struct verdict *verdict)
{
    struct examination *examination = memory_zeroed(1, sizeof *examination);
    examination->evidence = evidence;
    examination->suspicions = suspicions;
    examination->systems = find_systems(evidence);
    for (size_t i = 0; i < COUNT_OF(sources); i++)
        table_open(&examination->parts[i].table, evidence, sources[i], (struct lens){0});
    bool is_first_judged = false;
    for (size_t i = 0; i < examination->systems.count; i++) {
        examination->system = &examination->systems.items[i];
        is_first_judged |= judge_system(examination, verdict) && i == 0;
    }
    /* The first system is the heating, and the hot water of a summer does not vouch for it. */
    if (!is_first_judged && verdict->status == VERDICT_OK)
        verdict->status = VERDICT_UNJUDGED;
    judge_temperatures(&examination->parts[COUNT_OF(sources) - 1].table, verdict);
    for (size_t i = 0; i < COUNT_OF(sources); i++) {
        excerpt_free(&examination->parts[i].excerpt);
        table_close(&examination->parts[i].table);
    }
    free(examination);
}
