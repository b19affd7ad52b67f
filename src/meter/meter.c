/* A meter's adapted model and the values last read. */
#include "meter_private.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void meter_plan(struct meter *meter, enum sweep_kind kind)
{
    struct plan *plan = &meter->plans[kind];
    plan_free(plan);
    plan_build(plan, meter->model, kind);
    if (kind != SWEEP_READINGS)
        return;
    meter->has_no_readings = plan->count == 0 && !meter->driver->read_values;
    if (meter->has_no_readings) {
        plan_free(plan);
        plan_build(plan, meter->model, SWEEP_SETTINGS);
    }
}

void meter_note_plans(struct meter *meter)
{
    if (meter->driver->note_plans)
        meter->driver->note_plans(meter);
}

void meter_forget_holes(struct meter *meter)
{
    for (int kind = 0; kind < SWEEP_KINDS; kind++)
        meter_plan(meter, (enum sweep_kind)kind);
    meter_note_plans(meter);
    meter->split_us = 0;
    meter->generation++;
}

static bool same_place(const struct point *first, const struct point *second)
{
    return first->table == second->table && first->position == second->position &&
           first->size == second->size && strcmp(first->name, second->name) == 0;
}

void meter_use_model(struct meter *meter, struct model *adapted, bool keep_values)
{
    const struct model *model = adapted ? adapted : meter->base;
    uint8_t *raw = memory_zeroed(model->raw_size, 1);
    uint8_t *states = memory_zeroed(model->points.count, sizeof *states);
    for (size_t i = 0; keep_values && i < model->points.count && i < meter->model->points.count; i++) {
        const struct point *old = &meter->model->points.items[i];
        if (same_place(old, &model->points.items[i])) {
            states[i] = meter->states[i];
            memcpy(raw + model->points.items[i].slot, meter->raw + old->slot, old->size);
        }
    }
    free(meter->raw);
    free(meter->states);
    free(meter->holdings);
    shared_model_release(meter->adapted);
    meter->raw = raw;
    meter->states = states;
    meter->holdings = holdings_new(model);
    meter->adapted = adapted;
    meter->model = model;
    meter_forget_holes(meter);
}

static void order_floats(struct point_list *points, enum byte_order order)
{
    for (size_t i = 0; i < points->count; i++)
        point_set_float_order(&points->items[i], order);
}

/* A driver's own archives have byte orders of their own. */
static struct model *with_float_order(const struct model *source, enum byte_order order)
{
    struct model *model = model_copy(source);
    order_floats(&model->points, order);
    for (size_t i = 0; model->protocol->archive_rules == RULES_REQUIRED && i < model->archive_count; i++)
        order_floats(&model->archives[i].fields, order);
    return shared_model_take(source, model);
}

struct meter *meter_new(const struct meter_options *options, struct line *line)
{
    struct meter *meter = memory_zeroed(1, sizeof *meter);
    meter->options = options;
    meter->patience_us = CLOCK_NEVER;
    meter->driver = driver_of(options->model);
    meter->own_base =
        options->has_float_order ? with_float_order(options->model, options->float_order) : NULL;
    meter->base = meter->own_base ? meter->own_base : options->model;
    meter->state = memory_zeroed(meter->driver->state_size, 1);
    meter->is_told =
        meter->base->has_namesakes ? memory_zeroed(meter->base->points.count, sizeof(bool)) : NULL;
    const struct wire_protocol *wire = meter->driver->wire;
    meter->peer = (struct peer){.line = line,
                                .settings = options->line,
                                .protocol = wire,
                                .state = wire->state_size > 0 ? memory_zeroed(wire->state_size, 1) : NULL,
                                .address = options->address,
                                .timeout_ms = options->timeout_ms,
                                .quiet_after_foreign_ms = wire->quiet_after_foreign_ms,
                                .retries = options->retries};
    meter_use_model(meter, NULL, false);
    return meter;
}

void meter_free(struct meter *meter)
{
    if (!meter)
        return;
    for (int kind = 0; kind < SWEEP_KINDS; kind++)
        plan_free(&meter->plans[kind]);
    shared_model_release(meter->adapted);
    shared_model_release(meter->own_base);
    free(meter->raw);
    free(meter->states);
    free(meter->holdings);
    free(meter->is_told);
    named_values_free(meter->named_values);
    free(meter->state);
    free(meter->peer.state);
    free(meter);
}

static enum status recognise_twin(void *context, struct error *error)
{
    struct meter *twin = context;
    bool is_same = true;
    const enum status status = twin->is_identified ? meter_recognise(twin, &is_same, error) : STATUS_OK;
    if (status != STATUS_OK || is_same)
        return status;
    return error_set(error, STATUS_WRONG_MODEL, "another meter answers since the modem called again");
}

struct meter *meter_new_twin(const struct meter *first)
{
    struct meter *twin = meter_new(first->options, first->peer.line);
    free(twin->peer.state);
    twin->peer.state = first->peer.state;
    twin->peer.recognise = first->peer.recognise ? recognise_twin : NULL;
    twin->peer.context = twin;
    meter_note_plans(twin);
    return twin;
}

void meter_free_twin(struct meter *twin)
{
    twin->peer.state = NULL;
    meter_free(twin);
}

enum status meter_adopt(struct meter *meter, struct model *copy, struct error *error)
{
    const bool is_own = meter->driver->makes_points || meter->driver->read_values;
    named_values_add_points(meter->named_values, copy);
    const enum status status = model_finish(copy, error);
    if (status == STATUS_OK && model_hash(copy) != model_hash(meter->model))
        meter_use_model(meter, is_own ? copy : shared_model_take(meter->base, copy), true);
    else
        model_free(copy);
    return status;
}

void meter_forget_unit(struct meter *meter)
{
    memset(meter->state, 0, meter->driver->state_size);
    meter_use_model(meter, NULL, false);
    named_values_free(meter->named_values);
    meter->named_values = NULL;
    meter->is_identified = meter->has_refused = false;
    meter->settings_stale = true;
}

static const uint8_t *raw_by_index(const void *context, size_t index)
{
    const struct meter *meter = context;
    return meter->states[index] & POINT_READ ? meter->raw + meter->model->points.items[index].slot : NULL;
}

const uint8_t *meter_raw(const struct meter *meter, const struct point *point)
{
    return raw_by_index(meter, (size_t)(point - meter->model->points.items));
}

bool meter_holds(const struct meter *meter, const struct condition *condition, bool if_unread)
{
    return !condition || condition_holds(condition, &meter->model->points, raw_by_index, meter, if_unread);
}

bool meter_resolve(const struct meter *meter, const struct point *point, struct point *resolved)
{
    return point_resolve(&meter->model->points, point, raw_by_index, meter, resolved);
}

static bool hangs_on_refusal(const struct meter *meter, const struct condition *condition)
{
    for (size_t i = 0; condition && i < condition->count; i++) {
        if (meter->states[condition->terms[i].point] & POINT_REFUSED)
            return condition_truth(condition, &meter->model->points, raw_by_index, meter) == TRUTH_UNKNOWN;
    }
    return false;
}

const uint8_t *meter_valid_raw(const struct meter *meter, const struct point *point)
{
    const struct choice choice = namesake_choose(&meter->model->points, point, raw_by_index, meter);
    if (!choice.is_sure || choice.point != point)
        return NULL;
    if (meter->states[point - meter->model->points.items] & (POINT_IMPOSSIBLE | POINT_IN_DOUBT) ||
        !meter_holds(meter, point->valid_if, false))
        return NULL;
    if (meter->has_refused && (hangs_on_refusal(meter, point->present_if) ||
                               (meter->driver->can_decode && !meter->driver->can_decode(meter, point))))
        return NULL;
    return meter_raw(meter, point);
}

/* The present_if of the reading that a field is named after, or NULL. */
static const struct condition *channel_of(const struct meter *meter, const struct point *field)
{
    const struct point_list *points = &meter->model->points;
    for (const struct point *point = points->items; field->unit && point < points->items + points->count;
         point++) {
        if (!point->present_if || point->role != ROLE_READING || *point->name != *field->name)
            continue;
        const size_t length = strlen(point->name);
        if (strncmp(point->name, field->name, length) == 0 &&
            (!field->name[length] || strcmp(field->name + length, "_delta") == 0))
            return point->has_namesakes ? NULL : point->present_if; /* that chooses, and is no switch */
    }
    return NULL;
}

/* A record does not say which channels were on. One that is off now may have been on then, but then its
 * field is hardly 0. */
bool meter_field_is_known(const struct meter *meter, const struct point *field, const uint8_t *raw)
{
    if (!value_is_possible(field, raw))
        return false;
    const struct condition *is_on = bytes_all(raw, field->size, 0) ? channel_of(meter, field) : NULL;
    return meter_holds(meter, is_on, true) && !hangs_on_refusal(meter, is_on);
}

bool meter_code(const struct meter *meter, const char *name, int64_t *code)
{
    const struct point *point = meter_find_point(meter, name);
    const uint8_t *raw = point ? meter_raw(meter, point) : NULL;
    if (!raw || !point_has_code(point, raw))
        return false;
    *code = point_code(point, raw);
    return true;
}

bool meter_shows(const struct meter *meter, const struct point *point)
{
    return !point->is_hidden && !point->is_secret && !point->is_absent &&
           (point->role == ROLE_READING || point->role == ROLE_SETTING) &&
           (point->has_namesakes ? meter_choice(meter, point).point == point
                                 : meter_holds(meter, point->present_if, true));
}

/* A limit is checked against the first point of its name, and so is in that one's unit. */
bool meter_apply_limit(const struct meter_options *options, struct point *point)
{
    for (size_t i = 0; i < options->limit_count; i++) {
        const struct point_limit *limit = &options->limits[i];
        if (strcmp(limit->point, point->name) != 0)
            continue;
        const struct point *first = points_find(&options->model->points, point->name);
        if (point->has_namesakes && first && !points_share_unit(first, point))
            return false;
        point->min = fmax(point->min, limit->min);
        point->max = fmin(point->max, limit->max);
    }
    return true;
}

void meter_event(struct meter *meter, const char *type, const char *format, ...)
{
    char message[ERROR_TEXT_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (meter->hooks.event)
        meter->hooks.event(meter->hooks.context, type, message);
}
