/* A meter's identity, its adapted model and the values last read. */
#include "heat2mqtt/meter/meter.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void meter_forget_holes(struct meter *meter)
{
    for (int kind = 0; kind < SWEEP_KINDS; kind++) {
        plan_free(&meter->plans[kind]);
        plan_build(&meter->plans[kind], meter->model, (enum sweep_kind)kind);
    }
    meter->hole_found_us = 0;
    meter->generation++;
}

static bool same_place(const struct point *first, const struct point *second)
{
    return first->table == second->table && first->position == second->position &&
           first->size == second->size && strcmp(first->name, second->name) == 0;
}

/* Takes `adapted` over; NULL goes back to the base model. */
static void use_model(struct meter *meter, struct model *adapted, bool keep_values)
{
    const struct model *model = adapted ? adapted : meter->base;
    uint8_t *raw = memory_zeroed(model->raw_size, 1);
    bool *is_read = memory_zeroed(model->points.count, sizeof *is_read);
    for (size_t i = 0; keep_values && i < model->points.count && i < meter->model->points.count; i++) {
        const struct point *old = &meter->model->points.items[i];
        is_read[i] = meter->is_read[i] && same_place(old, &model->points.items[i]);
        if (is_read[i])
            memcpy(raw + model->points.items[i].slot, meter->raw + old->slot, old->size);
    }
    free(meter->raw);
    free(meter->is_read);
    model_free(meter->adapted);
    meter->raw = raw;
    meter->is_read = is_read;
    meter->adapted = adapted;
    meter->model = model;
    meter_forget_holes(meter);
}

static struct model *with_float_order(const struct model *source, enum byte_order order)
{
    struct model *model = model_copy(source);
    for (size_t i = 0; i < model->points.count; i++) {
        if (model->points.items[i].encoding == ENCODING_FLOAT)
            model->points.items[i].order = order;
    }
    return model;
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
    meter->peer = (struct peer){.line = line,
                                .settings = options->line,
                                .family = meter->driver->family,
                                .address = options->address,
                                .timeout_ms = options->timeout_ms,
                                .quiet_after_foreign_ms = meter->driver->quiet_after_foreign_ms,
                                .retries = options->retries};
    use_model(meter, NULL, false);
    return meter;
}

void meter_free(struct meter *meter)
{
    if (!meter)
        return;
    for (int kind = 0; kind < SWEEP_KINDS; kind++)
        plan_free(&meter->plans[kind]);
    model_free(meter->adapted);
    model_free(meter->own_base);
    free(meter->raw);
    free(meter->is_read);
    free(meter->state);
    free(meter);
}

enum status meter_adopt(struct meter *meter, struct model *copy, struct error *error)
{
    const enum status status = model_finish(copy, error);
    if (status == STATUS_OK && model_hash(copy) != model_hash(meter->model))
        use_model(meter, copy, true);
    else
        model_free(copy);
    return status;
}

static enum status ask_identity(struct meter *meter, struct identity *identity, struct error *error)
{
    *identity = (struct identity){0};
    return meter->driver->identify ? meter->driver->identify(meter, identity, error) : STATUS_OK;
}

enum status meter_identify(struct meter *meter, struct error *error)
{
    struct identity identity;
    enum status status = ask_identity(meter, &identity, error);
    if (status == STATUS_OK && meter->is_identified && strcmp(identity.serial, meter->identity.serial) != 0) {
        memset(meter->state, 0, meter->driver->state_size);
        use_model(meter, NULL, false);
        meter->is_identified = false;
        meter->password_refused = false;
        meter->settings_stale = true;
        status = ask_identity(meter, &identity, error); /* the driver learns this unit afresh */
    }
    if (status != STATUS_OK)
        return status;
    meter->identity = identity;
    meter->is_identified = true;
    return meter->driver->adapt ? meter->driver->adapt(meter, error) : STATUS_OK;
}

uint64_t meter_print(const struct meter *meter)
{
    return bytes_hash_text(bytes_hash_text(BYTES_HASH_START, meter->driver->protocol.name),
                           meter->identity.serial) |
           1;
}

static const uint8_t *raw_by_index(const void *context, size_t index)
{
    const struct meter *meter = context;
    return meter->is_read[index] ? meter->raw + meter->model->points.items[index].slot : NULL;
}

const uint8_t *meter_raw(const struct meter *meter, const struct point *point)
{
    return raw_by_index(meter, (size_t)(point - meter->model->points.items));
}

bool meter_holds(const struct meter *meter, const struct condition *condition, bool if_unread)
{
    return !condition || condition_holds(condition, &meter->model->points, raw_by_index, meter, if_unread);
}

const uint8_t *meter_valid_raw(const struct meter *meter, const struct point *point)
{
    return meter_holds(meter, point->valid_if, false) ? meter_raw(meter, point) : NULL;
}

bool meter_code(const struct meter *meter, const char *name, int64_t *code)
{
    const struct point *point = points_find(&meter->model->points, name);
    const uint8_t *raw = point ? meter_raw(meter, point) : NULL;
    if (raw)
        *code = point_code(point, raw);
    return raw != NULL;
}

bool meter_shows(const struct meter *meter, const struct point *point)
{
    return !point->is_hidden && !point->is_secret && !point->is_absent &&
           (point->role == ROLE_READING || point->role == ROLE_SETTING) &&
           meter_holds(meter, point->present_if, true);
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
