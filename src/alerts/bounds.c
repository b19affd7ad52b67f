/* Finds readings outside the bounds of `alerts.limits`. */
#include "keeper.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/json.h"

#include <math.h>
#include <stdlib.h>

/* An alert ends only this far inside the bound that raised it. */
#define MARGIN_SHARE 0.01
#define FINEST_STEPS 1e15

/* The `min` or the `max` of one point. */
struct bound_side {
    const struct point *point;
    const char *unit;
    double bound; /* NAN when it is not given */
    double margin;
    bool is_low;
};

/* Above 0 outside the bound; NAN when that cannot be told. */
static double excess(const struct bound_side *side, double value)
{
    return side->is_low ? side->bound - value : value - side->bound;
}

/* To four digits, or to as many more as show that it is outside. */
static double rounded(const struct bound_side *side, double value)
{
    double steps = 1;
    while (steps < FINEST_STEPS &&
           (fabs(value) * steps < 1000 || excess(side, round(value * steps) / steps) <= 0))
        steps *= 10;
    return round(value * steps) / steps;
}

static void add_breach(struct alert_finding *finding, const struct bound_side *side,
                       const struct breach *breach, const struct zone *zone)
{
    const struct point *point = side->point;
    const char *joint = finding->kind == FINDING_BAD ? ". " : "";
    const double value = rounded(side, breach->value);
    char was[WORDS_AMOUNT_SIZE], allowed[WORDS_AMOUNT_SIZE], time[TIME_TEXT_SIZE];
    finding_add(finding, "%s%s%s%s%s %s to %s at %s; the %s allowed is %s", joint, point->name,
                point->label ? " (" : "", point->label ? point->label : "", point->label ? ")" : "",
                side->is_low ? "fell" : "rose", words_amount(value, side->unit, LANGUAGE_EN, was),
                words_time(zone, breach->utc, LANGUAGE_EN, time), side->is_low ? "least" : "most",
                words_amount(side->bound, side->unit, LANGUAGE_EN, allowed));
    finding_add_russian(
        finding, "%s%s: %s до %s при %s %s (%s)", joint, point->label ? point->label : point->name,
        side->is_low ? "снижение" : "рост", words_amount(value, side->unit, LANGUAGE_RU, was),
        side->is_low ? "минимуме" : "максимуме", words_amount(side->bound, side->unit, LANGUAGE_RU, allowed),
        words_time(zone, breach->utc, LANGUAGE_RU, time));
    finding->cause = (uint32_t)bytes_hash(finding->cause + breach->key, &side->bound, sizeof side->bound);
}

/* False when the bound has no breach to remember. A value that is not known leaves a breach standing. */
static bool follow_side(const struct watch *watch, const struct bound_side *side, double value,
                        struct breach *breach)
{
    const uint32_t key = (uint32_t)bytes_hash_text(BYTES_HASH_START + side->is_low, side->point->name);
    for (size_t i = 0; watch->alerts[ALERT_LIMIT].message && i < watch->breach_count; i++) {
        /* A reload may have moved the bound past the value that broke it. */
        if (watch->breaches[i].key == key && excess(side, watch->breaches[i].value) > 0) {
            *breach = watch->breaches[i];
            breach->is_over = excess(side, value) <= -side->margin;
            return breach->is_told || !breach->is_over;
        }
    }
    *breach = (struct breach){.value = value, .utc = clock_utc(), .key = key};
    return excess(side, value) > 0;
}

static void append_breach(struct breach **breaches, uint16_t *count, struct breach breach)
{
    *breaches = memory_resize(*breaches, *count + 1U, sizeof **breaches);
    (*breaches)[(*count)++] = breach;
}

void bounds_check(struct watch *watch, struct device *device, struct alert_finding *finding)
{
    const struct device_config *config = device_config(device);
    const struct meter *meter = device_meter(device);
    struct values values = {0};
    struct breach *breaches = NULL, breach;
    uint16_t count = 0;
    *finding = (struct alert_finding){.kind = FINDING_OFF, .is_momentary = true};
    for (size_t i = 0; i < config->heat.limits.bound_count; i++) {
        const struct reading_bounds *bounds = &config->heat.limits.bounds[i];
        const struct point *point = meter_find_point(meter, bounds->point);
        if (!point || point->role != ROLE_READING || !meter_shows(meter, point))
            continue;
        finding->kind = finding->kind == FINDING_OFF ? FINDING_GOOD : finding->kind;
        const struct value *read = payload_value(meter, point, &values);
        const double value = read->kind == VALUE_FLAG ? read->number : value_number(read);
        const double ends[] = {bounds->min, bounds->max};
        for (size_t end = 0; end < COUNT_OF(ends); end++) {
            const double margin = fmin(MARGIN_SHARE * fabs(ends[end]), (bounds->max - bounds->min) / 4);
            const struct bound_side side = {point, payload_unit(meter, point), ends[end], margin, end == 0};
            if (!follow_side(watch, &side, value, &breach))
                continue;
            append_breach(&breaches, &count, breach);
            if (!breach.is_over)
                add_breach(finding, &side, &breach, config->meter.zone);
        }
    }
    values_free(&values);
    free(watch->breaches);
    watch->breaches = breaches;
    watch->breach_count = count;
}

void bounds_tell(struct watch *watch, struct buffer *note)
{
    uint16_t kept = 0;
    json_open(note, NULL);
    json_open_array(note, "breaches");
    for (size_t i = 0; i < watch->breach_count; i++) {
        struct breach breach = watch->breaches[i];
        if (breach.is_over)
            continue;
        breach.is_told = true;
        watch->breaches[kept++] = breach;
        json_open(note, NULL);
        json_integer(note, "key", breach.key);
        json_integer(note, "time", breach.utc);
        json_number(note, "value", breach.value);
        json_close(note);
    }
    json_close_array(note);
    json_close(note);
    watch->breach_count = kept;
}

void bounds_read_note(struct watch *watch, const char *text)
{
    struct values note = {0};
    values_parse(&note, text);
    const struct value *list = values_find(&note, "breaches");
    for (const struct value *entry = list ? list + 1 : NULL;
         list && entry < value_next(list) && watch->breach_count < 2 * MAX_READING_BOUNDS;
         entry = value_next(entry))
        append_breach(&watch->breaches, &watch->breach_count,
                      (struct breach){.value = value_number(value_member(entry, "value")),
                                      .utc = noted_number(value_member(entry, "time")),
                                      .key = (uint32_t)noted_number(value_member(entry, "key")),
                                      .is_told = true});
    values_free(&note);
}
