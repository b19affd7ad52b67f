/* A meter's readings, settings and metadata as JSON. */
#include "heat2mqtt/meter/payload.h"

#include "heat2mqtt/meter/main_values.h"
#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/model/heat_unit.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/json.h"
#include "heat2mqtt/util/number.h"

#include <math.h>
#include <string.h>

/* NULL for a plain number. */
static const char *type_name(const struct point *point)
{
    if (point->length > 0)
        return "array";
    if (point->encoding == ENCODING_STRING)
        return "string";
    return point->is_flag ? "bool" : point->options ? "enum" : NULL;
}

static bool is_plain_integer(const struct point *point)
{
    return (point->encoding == ENCODING_UNSIGNED || point->encoding == ENCODING_SIGNED) && !point->is_flag &&
           !point->options && point->scale == 1 && point->offset == trunc(point->offset) &&
           !point->exponent.name && !point->plus.name;
}

/* A database fixes the type of a name for good, so all points of that name must agree. */
static bool is_always_integer(const struct point_list *points, const struct point *point)
{
    point = namesake_first(points, point);
    while (point && is_plain_integer(point))
        point = namesake_next(points, point);
    return point == NULL;
}

static void write_range(struct buffer *out, const struct point *point)
{
    if (isfinite(point->min))
        json_number(out, "min", point->min);
    if (isfinite(point->max))
        json_number(out, "max", point->max);
    if (!point->is_flag && !point->options && !point->exponent.name &&
        (point->encoding == ENCODING_UNSIGNED || point->encoding == ENCODING_SIGNED))
        json_number(out, "step", number_tidy(fabs(point->scale)));
}

const char *payload_unit(const struct meter *meter, const struct point *point)
{
    return meter_choice(meter, point).is_sure || !namesakes_differ_in_unit(&meter->model->points, point)
               ? point->unit
               : NULL;
}

static void write_point(struct buffer *out, const struct meter *meter, const struct point *point)
{
    json_open(out, point->name);
    json_string(out, "unit", payload_unit(meter, point));
    if (type_name(point))
        json_string(out, "type", type_name(point));
    if (is_always_integer(&meter->model->points, point))
        json_bool(out, "integer", true);
    if (point->role == ROLE_SETTING)
        json_string(out, "role", "setting");
    if (point->is_total)
        json_bool(out, "total", true);
    if (point->rank != RANK_DETAIL)
        json_string(out, "rank", point->rank == RANK_MAIN ? "main" : "diagnostic");
    struct point limited = *point;
    const bool writable = point->level != LEVEL_NONE && point->level != LEVEL_CONSOLE &&
                          meter_apply_limit(meter->options, &limited);
    if (writable) {
        json_string(out, "level", level_names[point->level]);
        write_range(out, &limited);
    }
    if (writable && point->options) {
        json_open_array(out, "options");
        for (size_t i = 0; i < point->options->count; i++)
            json_string(out, NULL, point->options->entries[i].name);
        json_close_array(out);
    }
    json_close(out);
}

static bool is_listed(const struct point_list *fields, const struct point *field)
{
    return !field->is_hidden && !field->is_absent && namesake_first(fields, field) == field;
}

static void write_integer_fields(struct buffer *out, const struct point_list *fields)
{
    size_t count = 0;
    for (const struct point *field = fields->items; field < fields->items + fields->count; field++) {
        if (!is_listed(fields, field) || field->is_secret || !is_always_integer(fields, field))
            continue;
        if (count++ == 0)
            json_open_array(out, "integers");
        json_string(out, NULL, field->name);
    }
    if (count > 0)
        json_close_array(out);
}

static void write_archive(struct buffer *out, const struct archive *archive)
{
    json_open(out, archive->name);
    if (archive->period == PERIOD_SECONDS)
        json_integer(out, "period", archive->period_seconds);
    else
        json_string(out, "period",
                    archive->period == PERIOD_DAY     ? "day"
                    : archive->period == PERIOD_MONTH ? "month"
                                                      : NULL);
    json_open(out, "fields");
    for (size_t i = 0; i < archive->fields.count; i++) {
        const struct point *field = &archive->fields.items[i];
        if (field->unit && is_listed(&archive->fields, field) &&
            !namesakes_differ_in_unit(&archive->fields, field))
            json_string(out, field->name, field->unit);
    }
    json_close(out);
    write_integer_fields(out, &archive->fields);
    json_close(out);
}

void payload_meta(struct buffer *out, const struct meter *meter, const char *name)
{
    const struct model *model = meter->model;
    json_open(out, NULL);
    json_string(out, "model", model->name);
    json_string(out, "name", name);
    json_string(out, "title", model->title);
    json_string(out, "vendor", model->vendor);
    json_string(out, "serial", meter->identity.serial);
    json_string(out, "firmware", meter->identity.firmware);
    json_string(out, "timezone", zone_name(meter->options->zone));
    json_bool(out, "has_clock", meter->driver->read_clock != NULL);
    json_open(out, "points");
    for (size_t i = 0; i < model->points.count; i++) {
        if (meter_shows(meter, &model->points.items[i]))
            write_point(out, meter, &model->points.items[i]);
    }
    json_close(out);
    json_open(out, "archives");
    for (size_t i = 0; i < model->archive_count; i++)
        write_archive(out, &model->archives[i]);
    json_close(out);
    json_close(out);
}

void payload_own_labels(struct buffer *out, const struct meter *meter)
{
    const struct point_list *points = &meter->model->points;
    json_open(out, NULL);
    for (size_t i = 0; i < points->count; i++) {
        const bool is_own = i >= meter->base->points.count || points->items[i].has_namesakes;
        if (is_own && points->items[i].label && meter_shows(meter, &points->items[i]))
            json_string(out, points->items[i].name, points->items[i].label);
    }
    json_close(out);
}

bool payload_is_energy(const struct model *model, const struct point *point)
{
    return model->energy_unit && point->unit &&
           strncmp(point->unit, model->energy_unit, strlen(model->energy_unit)) == 0;
}

/* A retained or stored reading may outlive the `meta` of its time, so it names the units that can change,
 * and those of all heat where `energy_unit` cannot. */
static void write_units(struct buffer *out, const struct meter *meter, enum role role,
                        const char *energy_unit)
{
    const struct point_list *points = &meter->model->points;
    size_t count = 0;
    for (const struct point *point = points->items; point < points->items + points->count; point++) {
        const bool is_named = namesakes_differ_in_unit(points, point) ||
                              (heat_unit_is_other(energy_unit) && heat_unit_of(points, point));
        if (point->role != role || !is_named || !meter_shows(meter, point))
            continue;
        if (count++ == 0)
            json_open(out, "units");
        json_string(out, point->name, payload_unit(meter, point));
    }
    if (count > 0)
        json_close(out);
}

static void write_value(struct buffer *out, const struct meter *meter, const struct point *point,
                        struct main_draft *draft)
{
    struct point resolved;
    meter_resolve(meter, point, &resolved);
    const uint8_t *raw = meter_valid_raw(meter, point);
    if (!draft || point->rank != RANK_MAIN || point->length > 0) {
        point_json(out, point->name, &resolved, raw);
        return;
    }
    char text[VALUE_TEXT_SIZE];
    const struct value value = point_element(point->name, &resolved, raw, text);
    value_json(out, &value);
    main_values_add(draft, point, payload_unit(meter, point), &value);
}

static void write_values(struct buffer *out, const struct meter *meter, enum role role, int64_t utc,
                         double clock_drift, struct main_draft *draft)
{
    const struct model *model = meter->model;
    const bool is_chosen = model->has_namesakes && heat_unit_is_chosen(&model->points);
    const char *energy_unit = NULL;
    json_open(out, NULL);
    json_time(out, "time", meter->options->zone, utc);
    json_open(out, "values");
    for (size_t i = 0; i < model->points.count; i++) {
        const struct point *point = &model->points.items[i];
        if (point->role != role || !meter_shows(meter, point))
            continue;
        write_value(out, meter, point, draft);
        if (!is_chosen && payload_is_energy(model, point))
            energy_unit = model->energy_unit;
        else if (is_chosen && payload_unit(meter, point))
            energy_unit = heat_unit_shared(energy_unit, heat_unit_of(&model->points, point));
    }
    json_close(out);
    if (model->has_namesakes)
        write_units(out, meter, role, energy_unit);
    if (energy_unit)
        json_string(out, "energy_unit", energy_unit);
    if (!isnan(clock_drift))
        json_number(out, "clock_drift", round(clock_drift));
    json_close(out);
}

void payload_values(struct buffer *out, const struct meter *meter, enum role role, int64_t utc,
                    double clock_drift)
{
    write_values(out, meter, role, utc, clock_drift, NULL);
}

struct packed_values *payload_state(struct buffer *out, const struct meter *meter, int64_t utc,
                                    double clock_drift)
{
    struct main_draft draft = {0};
    write_values(out, meter, ROLE_READING, utc, clock_drift, &draft);
    return main_values_pack(&draft, utc);
}

const struct value *payload_value(const struct meter *meter, const struct point *point, struct values *values)
{
    struct point resolved;
    meter_resolve(meter, point, &resolved);
    values_clear(values);
    point_value(values, NULL, &resolved, meter_valid_raw(meter, point));
    return values->items;
}

void payload_event_open(struct buffer *out, const struct zone *zone, const char *type, const char *message)
{
    json_open(out, NULL);
    json_time(out, "time", zone, clock_utc());
    json_string(out, "type", type);
    json_string(out, "message", message);
}
