/* Reads a meter's points, a planned request at a time. */
#include "heat2mqtt/meter/meter.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"

#include <string.h>

/* A model that keeps changing under the settings must not hold the line for ever. */
#define MAX_RESTARTS 3
#define HOLE_RETRY_US (3600 * US_PER_SECOND)

/* `bytes` starts at `address` of the point's table. */
static void keep_value(struct meter *meter, size_t index, uint32_t address, const uint8_t *bytes)
{
    const struct point *point = &meter->model->points.items[index];
    const uint8_t *value =
        bytes + (point->position - address * meter->model->protocol->tables[point->table].unit_size);
    uint8_t *slot = meter->raw + point->slot;
    if (point->watch && meter->is_read[index] && !point_same(point, slot, value))
        meter->settings_stale = true;
    memcpy(slot, value, point->size);
    meter->is_read[index] = true;
}

void meter_take(struct meter *meter, uint8_t table, uint32_t address, uint32_t units, const uint8_t *bytes)
{
    const struct model *model = meter->model;
    for (size_t i = 0; i < model->points.count; i++) {
        const struct point *point = &model->points.items[i];
        if (point->table == table && !point->is_secret && point_address(model, point) >= address &&
            point_address(model, point) + point_units(model, point) <= address + units)
            keep_value(meter, i, address, bytes);
    }
}

enum status meter_read_point(struct meter *meter, const struct point *point, uint8_t *units,
                             struct error *error)
{
    const struct table *table = &meter->model->protocol->tables[point->table];
    const uint32_t address = point_address(meter->model, point);
    const uint32_t count = point_units(meter->model, point);
    const uint32_t first = table->whole ? 0 : address;
    const uint32_t span = table->whole ? table->max_units : count;
    uint8_t bytes[EXCHANGE_MAX_FRAME];
    meter->reads_afresh = true;
    const enum status status = meter->driver->read(meter, point->table, first, span, bytes, error);
    meter->reads_afresh = false;
    if (status != STATUS_OK)
        return status;
    meter_take(meter, point->table, first, span, bytes);
    if (units)
        memcpy(units, bytes + (address - first) * table->unit_size, count * table->unit_size);
    return STATUS_OK;
}

static void forget_values(struct meter *meter, const struct plan *plan, const struct request *request)
{
    for (size_t i = 0; i < request->count; i++)
        meter->is_read[plan->order[request->first + i]] = false;
}

static bool is_all_read(const struct meter *meter, const struct plan *plan, const struct request *request)
{
    for (size_t i = 0; i < request->count; i++) {
        if (!meter->is_read[plan->order[request->first + i]])
            return false;
    }
    return true;
}

static void note_hole(struct meter *meter, const struct plan *plan, struct request *request)
{
    request->missing = true;
    log_warning("address %u: the meter has no %s address %u, so %s is null; check the model file",
                meter->peer.address, meter->model->protocol->tables[request->table].name, request->address,
                meter->model->points.items[plan->order[request->first]].name);
}

static enum status read_request(struct meter *meter, struct sweep *sweep, struct error *error)
{
    struct plan *plan = &meter->plans[sweep->kind];
    struct request *request = &plan->requests[sweep->next];
    uint8_t bytes[EXCHANGE_MAX_FRAME];
    const enum status status =
        meter->driver->read(meter, request->table, request->address, request->units, bytes, error);
    if (status == STATUS_OK) {
        const bool was_stale = meter->settings_stale;
        for (size_t i = 0; i < request->count; i++)
            keep_value(meter, plan->order[request->first + i], request->address, bytes);
        if (sweep->kind == SWEEP_SETTINGS) {
            meter->awaits_adapting = meter->awaits_adapting || meter->settings_stale;
            meter->settings_stale = was_stale;
        }
        sweep->any_read = true;
        sweep->next++;
        return STATUS_OK;
    }
    if ((status != STATUS_NO_ADDRESS && status != STATUS_REFUSED) || sweep->kind == SWEEP_POINTERS)
        return status;

    forget_values(meter, plan, request);
    if (status == STATUS_NO_ADDRESS) {
        meter->hole_found_us = clock_now_us();
        if (plan_split(plan, meter->model, sweep->next))
            return STATUS_OK;
        note_hole(meter, plan, request);
    }
    sweep->next++;
    return sweep->next == plan->count && sweep->kind == SWEEP_READINGS && !sweep->any_read ? status
                                                                                           : STATUS_OK;
}

static void skip_needless(const struct meter *meter, struct sweep *sweep)
{
    const struct plan *plan = &meter->plans[sweep->kind];
    while (sweep->next < plan->count &&
           (plan->requests[sweep->next].missing ||
            (sweep->restarts > 0 && is_all_read(meter, plan, &plan->requests[sweep->next]))))
        sweep->next++;
}

static enum status finish(struct meter *meter, struct sweep *sweep, struct error *error)
{
    if (sweep->kind == SWEEP_READINGS && !sweep->any_read && meter->plans[sweep->kind].count > 0)
        return error_set(error, STATUS_WRONG_MODEL,
                         "the device has none of the addresses of model %s; check the model and the address",
                         meter->model->name);
    /* A settings sweep under way has seen the change, so this reading's own watch could not. */
    if (sweep->kind == SWEEP_READINGS && meter->awaits_adapting)
        meter->settings_stale = true;
    if (sweep->kind == SWEEP_SETTINGS && meter->driver->adapt) {
        const enum status status = meter->driver->adapt(meter, error);
        if (status != STATUS_OK)
            return status;
        if (meter->generation != sweep->generation && sweep->restarts++ < MAX_RESTARTS) {
            sweep->generation = meter->generation;
            sweep->next = 0;
            return STATUS_OK;
        }
    }
    meter->awaits_adapting = meter->awaits_adapting && sweep->kind != SWEEP_SETTINGS;
    sweep->done = true;
    return STATUS_OK;
}

enum status meter_sweep_step(struct meter *meter, struct sweep *sweep, struct error *error)
{
    if (sweep->generation != meter->generation) {
        if (meter->hole_found_us && clock_now_us() - meter->hole_found_us > HOLE_RETRY_US)
            meter_forget_holes(meter);
        *sweep = (struct sweep){.kind = sweep->kind, .generation = meter->generation};
        if (sweep->kind == SWEEP_SETTINGS)
            meter->settings_stale = meter->settings_put_off = false;
    }
    skip_needless(meter, sweep);
    if (sweep->next < meter->plans[sweep->kind].count) {
        const enum status status = read_request(meter, sweep, error);
        if (status != STATUS_OK)
            return status;
        skip_needless(meter, sweep);
    }
    return sweep->next < meter->plans[sweep->kind].count ? STATUS_OK : finish(meter, sweep, error);
}

enum status meter_sweep(struct meter *meter, enum sweep_kind kind, struct error *error)
{
    struct sweep sweep = {.kind = kind};
    enum status status = STATUS_OK;
    while (status == STATUS_OK && !sweep.done)
        status = meter_sweep_step(meter, &sweep, error);
    return status;
}

enum status meter_connect(struct meter *meter, struct error *error)
{
    const enum status status = meter_identify(meter, error);
    return status == STATUS_OK ? meter_sweep(meter, SWEEP_SETTINGS, error) : status;
}
