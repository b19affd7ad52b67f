/* The check `heat`: each system's heat against its water, in the records and in the present values. */
#include "weighing.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/report/checks.h"

#include <math.h>
#include <stdlib.h>

/* Hours are the best evidence. A day's temperatures may be plain means, and a present power may lag behind
 * the flow. So once one source is judged, a later one fails only for a cause that can be named, or grossly.
 */
static const enum data_source sources[WEIGHINGS] = {SOURCE_HOURS, SOURCE_DAYS, SOURCE_READING};
#define GROSS_FACTOR 2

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
    for (size_t i = 0; i < WEIGHINGS; i++)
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
    while (part + 1 < examination->parts + WEIGHINGS && !tells_anything(part))
        part++;
    if (examination->systems.source != SYSTEMS_ASSUMED || part->explanation.kind != EXPLAINED_BY_TOTAL ||
        part->table.source == SOURCE_READING)
        return;
    struct buffer line = {0};
    *examination->system = part->explanation.system;
    tell_systems(&line, examination, examination->system);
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
    tell_balance(&text, examination->system, part);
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
        tell_explanation(&text, examination, part);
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
    for (const struct weighing *part = examination->parts; part < examination->parts + WEIGHINGS; part++) {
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
    for (size_t i = 0; i < WEIGHINGS; i++)
        table_open(&examination->parts[i].table, evidence, sources[i], (struct lens){0});
    bool is_first_judged = false;
    for (size_t i = 0; i < examination->systems.count; i++) {
        examination->system = &examination->systems.items[i];
        is_first_judged |= judge_system(examination, verdict) && i == 0;
    }
    /* The first system is the heating, and the hot water of a summer does not vouch for it. */
    if (!is_first_judged && verdict->status == VERDICT_OK)
        verdict->status = VERDICT_UNJUDGED;
    judge_temperatures(&examination->parts[WEIGHINGS - 1].table, verdict);
    for (size_t i = 0; i < WEIGHINGS; i++) {
        excerpt_free(&examination->parts[i].excerpt);
        table_close(&examination->parts[i].table);
    }
    free(examination);
}
