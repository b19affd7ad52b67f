/* A meter's readings, settings and metadata as JSON. */
#include "heat2mqtt/meter/payload.h"

#include "heat2mqtt/model/codec.h"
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

static void write_range(struct buffer *out, const struct meter *meter, const struct point *point)
{
    double min = point->min;
    double max = point->max;
    for (size_t i = 0; i < meter->options->limit_count; i++) {
        const struct point_limit *limit = &meter->options->limits[i];
        if (strcmp(limit->point, point->name) == 0) {
            min = fmax(min, limit->min);
            max = fmin(max, limit->max);
        }
    }
    if (isfinite(min))
        json_number(out, "min", min);
    if (isfinite(max))
        json_number(out, "max", max);
    if (!point->is_flag && !point->options && !point->exponent.name &&
        (point->encoding == ENCODING_UNSIGNED || point->encoding == ENCODING_SIGNED))
        json_number(out, "step", number_tidy(fabs(point->scale)));
}

static void write_point(struct buffer *out, const struct meter *meter, const struct point *point)
{
    json_open(out, point->name);
    json_string(out, "unit", point->unit);
    if (type_name(point))
        json_string(out, "type", type_name(point));
    if (point->role == ROLE_SETTING)
        json_string(out, "role", "setting");
    if (point->is_total)
        json_bool(out, "total", true);
    if (point->rank != RANK_DETAIL)
        json_string(out, "rank", point->rank == RANK_MAIN ? "main" : "diagnostic");
    const bool writable = point->level != LEVEL_NONE && point->level != LEVEL_CONSOLE;
    if (writable) {
        json_string(out, "level", level_names[point->level]);
        write_range(out, meter, point);
    }
    if (writable && point->options) {
        json_open_array(out, "options");
        for (size_t i = 0; i < point->options->count; i++)
            json_string(out, NULL, point->options->entries[i].name);
        json_close_array(out);
    }
    json_close(out);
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
        if (field->unit && !field->is_hidden && !field->is_absent)
            json_string(out, field->name, field->unit);
    }
    json_close(out);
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
    for (size_t i = meter->base->points.count; i < points->count; i++) {
        if (points->items[i].label && meter_shows(meter, &points->items[i]))
            json_string(out, points->items[i].name, points->items[i].label);
    }
    json_close(out);
}

bool payload_is_energy(const struct model *model, const struct point *point)
{
    return model->energy_unit && point->unit &&
           strncmp(point->unit, model->energy_unit, strlen(model->energy_unit)) == 0;
}

void payload_values(struct buffer *out, const struct meter *meter, enum role role, int64_t utc,
                    double clock_drift)
{
    const struct model *model = meter->model;
    bool has_energy = false;
    json_open(out, NULL);
    json_time(out, "time", meter->options->zone, utc);
    json_open(out, "values");
    for (size_t i = 0; i < model->points.count; i++) {
        const struct point *point = &model->points.items[i];
        if (point->role != role || !meter_shows(meter, point))
            continue;
        struct point resolved;
        meter_resolve(meter, point, &resolved);
        point_json(out, point->name, &resolved, meter_valid_raw(meter, point));
        has_energy = has_energy || payload_is_energy(model, point);
    }
    json_close(out);
    if (has_energy)
        json_string(out, "energy_unit", model->energy_unit);
    if (!isnan(clock_drift))
        json_number(out, "clock_drift", round(clock_drift));
    json_close(out);
}

void payload_event_open(struct buffer *out, const struct zone *zone, const char *type, const char *message)
{
    json_open(out, NULL);
    json_time(out, "time", zone, clock_utc());
    json_string(out, "type", type);
    json_string(out, "message", message);
}
