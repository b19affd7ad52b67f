/* The check `heat`: each system's heat against its water, in the records and in the present values. */
#include "weighing.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/report/checks.h"

#include <math.h>
#include <stdlib.h>

/* Hours are the best evidence. A day's temperatures may be plain means, and a present power may lag behind
 * the flow. So once one source is judged, a later one fails only for a cause that can be named, or grossly.
 */
static const enum data_source sources[WEIGHINGS] = {SOURCE_HOURS, SOURCE_DAYS, SOURCE_READING, SOURCE_MONTHS};
#define LIVE 2
#define GROSS_FACTOR 2
#define MOST_BY_PLAIN_MEANS 3.5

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
    const struct heat_system usual = {
        "system_1", 1, 1, 2, 1, 2, .supply_pressure = 1, .return_pressure = 2, .limits = device.heat.limits};
    return list.count > 0 ? list : (struct system_list){{usual}, 1, SYSTEMS_ASSUMED};
}

bool weighing_fits(const struct weighing *part)
{
    return part->balance.fit == HEAT_FITS && part->balance.expected > 0 &&
           part->explanation.kind == EXPLAINED_BY_NOTHING;
}

static void weigh_part(const struct examination *examination, struct weighing *part)
{
    const struct heat_system *system = examination->system;
    struct explanation *explanation = &part->explanation;
    excerpt_free(&part->excerpt);
    table_system(&part->table, system, &part->excerpt);
    part->balance = check_heat(system, &part->excerpt.series, SYMBOL_GJ, 1, NULL);
    *explanation = explain_heat(&part->table, &examination->systems, system, &part->balance);
    /* Heat from a return that is the hotter means swapped pipes, whatever second mistake keeps them from
     * fitting. */
    if (explanation->kind == EXPLAINED_BY_NOTHING && part->balance.fit == HEAT_MISMATCH &&
        part->balance.expected < 0 && part->balance.counted > 0)
        *explanation = (struct explanation){
            .kind = EXPLAINED_BY_PIPES,
            .system = system_with_pipes(*system, system->return_temperature, system->supply_temperature)};
    /* A month's mean temperatures prove little, so it tells only of values that are plainly misread. */
    if (part->table.source == SOURCE_MONTHS &&
        (explanation->kind != EXPLAINED_BY_LENS || explanation->lens.kind == LENS_OTHER_KIND))
        *part = (struct weighing){.table = part->table, .excerpt = part->excerpt};
}

/* Mean temperatures that are taken by time, while water flows in bursts, give less heat than it carried. */
static bool may_be_plain_means(const struct examination *examination, const struct weighing *part)
{
    const struct weighing *live = &examination->parts[LIVE];
    const struct heat_system *system = examination->system;
    const double ratio = part->balance.counted / part->balance.expected;
    const double flow_now = fmax(table_value(&live->table, 0, system->supply, SUPPLY_MASS),
                                 table_value(&live->table, 0, system->supply, SUPPLY_VOLUME));
    const bool may_pause = system->is_open || system->return_temperature == 0 || flow_now == 0;
    return part != live && part->balance.fit == HEAT_MISMATCH &&
           part->explanation.kind == EXPLAINED_BY_NOTHING && ratio > 1 && ratio < MOST_BY_PLAIN_MEANS &&
           (weighing_fits(live) || (may_pause && live->balance.fit == HEAT_UNJUDGED));
}

static void weigh_parts(struct examination *examination)
{
    for (size_t i = 0; i < WEIGHINGS; i++)
        weigh_part(examination, &examination->parts[i]);
}

static bool tells_anything(const struct weighing *part)
{
    return part->balance.fit != HEAT_UNJUDGED || part->explanation.kind != EXPLAINED_BY_NOTHING;
}

/* The source that speaks for the system; NULL when none tells anything. */
static const struct weighing *first_telling(const struct examination *examination)
{
    for (const struct weighing *part = examination->parts; part < examination->parts + WEIGHINGS; part++) {
        if (tells_anything(part))
            return part;
    }
    return NULL;
}

/* Without `systems`, a statement takes the total that fits the water, so that is no failure. */
static void take_mended_system(struct examination *examination, struct verdict *verdict)
{
    const struct weighing *part = first_telling(examination);
    const enum explanation_kind kind = part ? part->explanation.kind : EXPLAINED_BY_NOTHING;
    if (kind != EXPLAINED_BY_TOTAL && kind != EXPLAINED_BY_PIPES)
        return;
    examination->mended.items[examination->system - examination->systems.items] = part->explanation.system;
    examination->has_mended = true;
    if (examination->systems.source != SYSTEMS_ASSUMED || kind != EXPLAINED_BY_TOTAL ||
        part->table.source == SOURCE_READING)
        return;
    *examination->system = part->explanation.system;
    verdict_add(verdict, VERDICT_UNJUDGED,
                "The total that fits the water is number %u, and the statement takes it.",
                examination->system->energy);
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
    return !weighing_fits(part) && tells_anything(part) &&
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
    if (unknown[0] && !weighing_fits(part)) {
        verdict_add(verdict, VERDICT_FAILED,
                    "In %s, these units are unknown: %s. Mend each `unit` in the model file.",
                    table_name(&part->table), unknown);
    } else if (weighing_fits(part)) {
        if (is_first)
            verdict_add(verdict, VERDICT_OK, "%s", text.data);
        else
            verdict_add(verdict, VERDICT_OK, "It fits in %s too.", table_name(&part->table));
        judge_volumes(examination, part, verdict);
    } else if (has_failed(part, is_first)) {
        examination->suspicions->misfits_water[part->table.source] = true;
        if (part->explanation.lens.kind == LENS_OTHER_KIND)
            examination->suspicions->other_kind[part->table.source] = part->explanation.lens.families;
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
    const char *name = examination->system->name;
    const struct weighing *failed = NULL;
    if (!(examination->system->limits.heat_mismatch > 0)) {
        verdict_add(verdict, VERDICT_UNJUDGED,
                    "The heat of %s is not judged, since its `heat_mismatch` is 0.", name);
        return false;
    }
    weigh_parts(examination);
    take_mended_system(examination, verdict);
    const struct weighing *first = first_telling(examination);
    if (first && may_be_plain_means(examination, first)) {
        struct buffer text = {0};
        tell_balance(&text, examination->system, first);
        verdict_add(verdict, VERDICT_UNJUDGED,
                    "%s Mean temperatures that are taken by time give that where water flows in bursts. If "
                    "the display shows the same heat, raise this system's `heat_mismatch`.",
                    text.data);
        buffer_free(&text);
        return false;
    }
    for (const struct weighing *part = examination->parts; part < examination->parts + WEIGHINGS; part++) {
        if (part->table.count > 0)
            judge_part(examination, part, part == first, &failed, verdict);
    }
    if (!first)
        verdict_add(verdict, VERDICT_UNJUDGED,
                    "The heat of %s is not judged. That needs temperatures that differ by 5 °C, and enough "
                    "heat and flow to move the counters, at a time without a fault.",
                    name);
    return first != NULL;
}

/* One line for all systems, since a second would undo the first. */
static void offer_systems(const struct examination *examination, struct verdict *verdict)
{
    struct buffer line = {0};
    doctor_tell_systems(&line, examination->mended.items, examination->mended.count);
    verdict_add(verdict, verdict->status, "Give the device this line: %s", line.data);
    buffer_free(&line);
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
    examination->systems = examination->mended = find_systems(evidence);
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
    if (examination->has_mended)
        offer_systems(examination, verdict);
    judge_temperatures(&examination->parts[LIVE].table, verdict);
    for (size_t i = 0; i < WEIGHINGS; i++) {
        excerpt_free(&examination->parts[i].excerpt);
        table_close(&examination->parts[i].table);
    }
    free(examination);
}
