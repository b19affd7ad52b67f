/* Finds readings outside the bounds of `alerts.limits`. */
#include "watch.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/util/bytes.h"

#include <math.h>

/* An alert ends only this far inside the bound that raised it. */
#define MARGIN_SHARE 0.01

_Static_assert(MAX_READING_BOUNDS <= 32, "watch.broken_bounds has a bit for each");

static double margin_of(const struct reading_bounds *bounds, double bound)
{
    return fmin(MARGIN_SHARE * fabs(bound), (bounds->max - bounds->min) / 4);
}

static void add_breach(struct alert_finding *finding, const struct point *point, const char *unit,
                       double value, double bound, bool is_low)
{
    const char *joint = finding->kind == FINDING_BAD ? ". " : "";
    char is[WORDS_AMOUNT_SIZE], allowed[WORDS_AMOUNT_SIZE];
    finding_add(finding, "%s%s%s%s%s is %s; the %s allowed is %s", joint, point->name,
                point->label ? " (" : "", point->label ? point->label : "", point->label ? ")" : "",
                words_amount(value, unit, LANGUAGE_EN, is), is_low ? "least" : "most",
                words_amount(bound, unit, LANGUAGE_EN, allowed));
    finding_add_russian(finding, "%s%s: %s при %s %s", joint, point->label ? point->label : point->name,
                        words_amount(value, unit, LANGUAGE_RU, is), is_low ? "минимуме" : "максимуме",
                        words_amount(bound, unit, LANGUAGE_RU, allowed));
    finding->cause = (uint32_t)bytes_hash_text(finding->cause + is_low, point->name);
}

void bounds_check(struct watch *watch, struct device *device, struct alert_finding *finding)
{
    const struct alert_limits *limits = &device_config(device)->heat.limits;
    const struct meter *meter = device_meter(device);
    const struct alert *alert = &watch->alerts[ALERT_LIMIT];
    const uint32_t were_broken = alert->message ? watch->broken_bounds : 0;
    struct values values = {0};
    bool is_in_doubt = false;
    *finding = (struct alert_finding){.kind = FINDING_OFF, .is_momentary = true};
    watch->broken_bounds = 0;
    for (size_t i = 0; i < limits->bound_count; i++) {
        const struct reading_bounds *bounds = &limits->bounds[i];
        const struct point *point = meter_find_point(meter, bounds->point);
        if (!point || point->role != ROLE_READING || !meter_shows(meter, point))
            continue;
        finding->kind = finding->kind == FINDING_OFF ? FINDING_GOOD : finding->kind;
        const struct value *read = payload_value(meter, point, &values);
        const double value = read->kind == VALUE_FLAG ? read->number : value_number(read);
        const bool was_broken = were_broken >> i & 1 || alert_mention(alert, point->name, " ");
        const bool is_low = value < bounds->min + (was_broken ? margin_of(bounds, bounds->min) : 0);
        const bool is_high = value > bounds->max - (was_broken ? margin_of(bounds, bounds->max) : 0);
        const bool stays_unknown = isnan(value) && was_broken;
        if (is_low || is_high)
            add_breach(finding, point, payload_unit(meter, point), value, is_low ? bounds->min : bounds->max,
                       is_low);
        if (is_low || is_high || stays_unknown)
            watch->broken_bounds |= UINT32_C(1) << i;
        is_in_doubt |= stays_unknown;
    }
    values_free(&values);
    if (finding->kind == FINDING_GOOD && is_in_doubt)
        finding->kind = FINDING_UNKNOWN;
}
