/* Reads a meter's points, a planned request at a time. */
#include "meter_private.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"

#include <string.h>

/* A model that keeps changing under the settings must not hold the line for ever. */
#define MAX_RESTARTS 3
/* One carry can spoil two passes, whichever part is read first. */
#define MAX_REPEATS 2
#define REJOIN_US (3600 * US_PER_SECOND)
/* A device that refuses all that it used to give, as some do while they start, is not asked for each value.
 */
#define MAX_FRUITLESS_REFUSALS 16
/* A refused reading rests for 0, 1, 3... polls: up to these many, by whether it has ever been given. */
#define LONGEST_REST_IF_KNOWN 3
#define LONGEST_REST 31
#define BUSY_PAUSE_US (200 * US_PER_MS)

static bool is_refusal(enum status status)
{
    return status == STATUS_NO_ADDRESS || status == STATUS_REFUSED;
}

/* As against a driver that holds a request back. */
static bool says_busy(const struct meter *meter, enum status status)
{
    return status == STATUS_BUSY && meter->peer.has_exception;
}

static bool pause_for_busy(struct meter *meter)
{
    return line_pause(meter->peer.line, clock_now_us() + BUSY_PAUSE_US) == STATUS_OK;
}

/* `bytes` starts at `address` of the point's table. */
static const uint8_t *find_value(const struct meter *meter, size_t index, uint32_t address,
                                 const uint8_t *bytes)
{
    const struct point *point = &meter->model->points.items[index];
    return bytes + (point->position - address * meter->model->protocol->tables[point->table].unit_size);
}

static void keep_value(struct meter *meter, size_t index, const uint8_t *value)
{
    const struct point *point = &meter->model->points.items[index];
    uint8_t *slot = meter->raw + point->slot;
    uint8_t *state = &meter->states[index];
    if (point->watch && (*state & POINT_REFUSED || (*state & POINT_READ && !point_same(point, slot, value))))
        meter->settings_stale = true;
    memcpy(slot, value, point->size);
    *state = (uint8_t)((*state | POINT_READ | POINT_WAS_READ) & ~(POINT_REFUSED | POINT_IMPOSSIBLE));
}

void meter_take(struct meter *meter, uint8_t table, uint32_t address, uint32_t units, const uint8_t *bytes)
{
    const struct model *model = meter->model;
    for (size_t i = 0; i < model->points.count; i++) {
        const struct point *point = &model->points.items[i];
        if (point->table == table && !point->is_secret && point_address(model, point) >= address &&
            point_address(model, point) + point_units(model, point) <= address + units)
            keep_value(meter, i, find_value(meter, i, address, bytes));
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
    enum status status = meter->driver->read(meter, point->table, first, span, bytes, error);
    if (says_busy(meter, status) ? pause_for_busy(meter) : is_refusal(status) && meter->peer.has_exception)
        status = meter->driver->read(meter, point->table, first, span, bytes, error);
    meter->reads_afresh = false;
    if (status != STATUS_OK)
        return status;
    meter_take(meter, point->table, first, span, bytes);
    if (units)
        memcpy(units, bytes + (address - first) * table->unit_size, count * table->unit_size);
    return STATUS_OK;
}

static bool all_are(const struct meter *meter, const struct plan *plan, const struct request *request,
                    enum point_state state)
{
    for (size_t i = 0; i < request->count; i++) {
        if (!(meter->states[plan->order[request->first + i]] & state))
            return false;
    }
    return true;
}

static void forget_values(struct meter *meter, const struct plan *plan, const struct request *request)
{
    meter->has_refused = true;
    for (size_t i = 0; i < request->count; i++) {
        const size_t index = plan->order[request->first + i];
        uint8_t *state = &meter->states[index];
        /* What the watch vouched for is no longer known. */
        if (meter->model->points.items[index].watch && *state & POINT_READ)
            meter->settings_stale = true;
        *state = (uint8_t)((*state | POINT_REFUSED) & ~POINT_READ);
    }
}

static void tell_refusal(struct meter *meter, const struct plan *plan, const struct request *request,
                         const struct error *error)
{
    if (all_are(meter, plan, request, POINT_TOLD_REFUSED))
        return;
    for (size_t i = 0; i < request->count; i++)
        meter->states[plan->order[request->first + i]] |= POINT_TOLD_REFUSED;
    log_warning("address %u: the meter %s %s address %u, so %s%s null until it gives it (%s); if that lasts, "
                "check the model file",
                meter->peer.address, error->status == STATUS_NO_ADDRESS ? "has no" : "refuses",
                meter->model->protocol->tables[request->table].name, request->address,
                meter->model->points.items[plan->order[request->first]].name,
                request->count > 1 ? " and its neighbours are" : " is", error->text);
}

static bool split(struct meter *meter, struct sweep *sweep, const struct error *error)
{
    struct plan *plan = &meter->plans[sweep->kind];
    const struct request whole = plan->requests[sweep->next];
    const bool is_fruitless = !sweep->any_read && sweep->refusals_in_row >= MAX_FRUITLESS_REFUSALS &&
                              all_are(meter, plan, &whole, POINT_WAS_READ);
    if (is_fruitless || meter->driver->unsplit_tables >> whole.table & 1 ||
        !plan_split(plan, meter->model, sweep->next))
        return false;
    if (!meter->told_of_splitting)
        log_warning("address %u: the meter refuses %s addresses %u to %u at once, so they are read in parts "
                    "(%s); max_gap and max_registers in the model file spare it such requests",
                    meter->peer.address, meter->model->protocol->tables[whole.table].name, whole.address,
                    whole.address + whole.units - 1, error->text);
    meter->told_of_splitting = sweep->is_split = true;
    meter->split_us = meter->split_us ? meter->split_us : clock_now_us();
    return true;
}

static void plan_rest(const struct meter *meter, const struct plan *plan, struct request *request)
{
    const unsigned longest =
        all_are(meter, plan, request, POINT_WAS_READ) ? LONGEST_REST_IF_KNOWN : LONGEST_REST;
    const unsigned rest = (1U << request->refusals) - 1;
    request->rest = (uint8_t)(rest < longest ? rest : longest);
    if (rest < LONGEST_REST)
        request->refusals++;
}

/* Asks again, then for each half, and in the end goes on without the value. */
static void take_refusal(struct meter *meter, struct sweep *sweep, const struct error *error)
{
    struct plan *plan = &meter->plans[sweep->kind];
    struct request *request = &plan->requests[sweep->next];
    /* The driver of a table that comes whole repeats, rests and tells by itself. */
    const bool is_whole = meter->model->protocol->tables[request->table].whole;
    if (sweep->refusals_in_row < UINT8_MAX)
        sweep->refusals_in_row++;
    sweep->is_retry = !is_whole && !sweep->is_retry && !sweep->is_split && request->refusals == 0;
    if (sweep->is_retry || split(meter, sweep, error))
        return;
    forget_values(meter, plan, request);
    sweep->next++;
    if (is_whole)
        return;
    tell_refusal(meter, plan, request, error);
    plan_rest(meter, plan, request);
    sweep->any_refused = true;
}

static void take_reply(struct meter *meter, struct sweep *sweep, const uint8_t *bytes)
{
    struct plan *plan = &meter->plans[sweep->kind];
    struct request *request = &plan->requests[sweep->next++];
    sweep->replies++;
    for (size_t i = 0; i < request->count; i++) {
        const size_t index = plan->order[request->first + i];
        const uint8_t *value = find_value(meter, index, request->address, bytes);
        /* A value that is known to be whole must not be torn by a newer part. */
        if (sweep->repeats > 0 && !parts_are_doubted(meter, index))
            continue;
        parts_note_reply(meter, sweep, index, value);
        keep_value(meter, index, value);
    }
    sweep->any_healed = sweep->any_healed || request->refusals > 0;
    request->refusals = request->rest = 0;
    sweep->any_read = true;
    sweep->is_retry = false;
    sweep->refusals_in_row = 0;
    if (sweep->kind == SWEEP_READINGS && meter->has_no_readings)
        sweep->next = plan->count;
}

/* A device may answer "busy" for ever to a request that it does not like. */
static bool is_busy_for_now(struct meter *meter, const struct sweep *sweep, const struct request *request)
{
    uint8_t *replies = &meter->busy_replies[sweep->kind];
    if (request->refusals > 0 || *replies == METER_MAX_BUSY_REPLIES)
        return false;
    ++*replies;
    return true;
}

/* Some devices meet a request that they do not like with silence. Modbus TCP has had no short read first. */
static enum status explain_silence(const struct meter *meter, const struct sweep *sweep, struct error *error)
{
    const struct plan *plan = &meter->plans[sweep->kind];
    const struct request *request = &plan->requests[sweep->next];
    const bool may_be_there =
        meter->peer.replied_us != 0 || (meter->peer.line && line_kind(meter->peer.line) == LINE_MODBUS_TCP);
    if (strcmp(meter->model->protocol->name, "modbus") != 0 || request->count == 1 || !may_be_there ||
        all_are(meter, plan, request, POINT_WAS_READ))
        return STATUS_TIMEOUT;
    const struct error cause = *error;
    return error_set(error, STATUS_TIMEOUT,
                     "%s; if it only ignores this read of %s addresses %u to %u, set max_gap = 0 or a lower "
                     "max_registers in the model file",
                     cause.text, meter->model->protocol->tables[request->table].name, request->address,
                     request->address + request->units - 1);
}

static enum status read_request(struct meter *meter, struct sweep *sweep, struct error *error)
{
    const struct request *request = &meter->plans[sweep->kind].requests[sweep->next];
    uint8_t bytes[EXCHANGE_MAX_FRAME];
    const enum status status =
        meter->driver->read(meter, request->table, request->address, request->units, bytes, error);
    if (status == STATUS_TIMEOUT)
        return explain_silence(meter, sweep, error);
    sweep->is_put_off = says_busy(meter, status) && is_busy_for_now(meter, sweep, request);
    if (sweep->is_put_off || (status != STATUS_OK && !is_refusal(status) && !says_busy(meter, status)))
        return status;
    const bool was_stale = meter->settings_stale;
    if (status == STATUS_OK) {
        take_reply(meter, sweep, bytes);
    } else {
        sweep->refusal = status;
        take_refusal(meter, sweep, error);
    }
    if (sweep->kind == SWEEP_SETTINGS) {
        meter->awaits_adapting = meter->awaits_adapting || meter->settings_stale;
        meter->settings_stale = was_stale;
    }
    return STATUS_OK;
}

static bool holds_doubted(const struct meter *meter, const struct plan *plan, const struct request *request)
{
    for (size_t i = 0; i < request->count; i++) {
        if (parts_are_doubted(meter, plan->order[request->first + i]))
            return true;
    }
    return false;
}

static void skip_to_doubted(struct meter *meter, struct sweep *sweep)
{
    const struct plan *plan = &meter->plans[sweep->kind];
    parts_judge(meter);
    for (;;) {
        while (sweep->next < plan->count && !holds_doubted(meter, plan, &plan->requests[sweep->next]))
            sweep->next++;
        if (sweep->next < plan->count || sweep->repeats == MAX_REPEATS)
            return;
        sweep->repeats++;
        sweep->next = 0;
    }
}

/* Only readings come often enough for a refused request to need a rest. */
static void skip_needless(struct meter *meter, struct sweep *sweep)
{
    const struct plan *plan = &meter->plans[sweep->kind];
    for (; sweep->repeats == 0 && sweep->next < plan->count; sweep->next++) {
        struct request *request = &plan->requests[sweep->next];
        if (sweep->kind == SWEEP_READINGS && request->rest > 0)
            request->rest--;
        else if (sweep->restarts == 0 || !all_are(meter, plan, request, POINT_READ))
            return;
    }
    if (sweep->kind == SWEEP_READINGS && meter->holdings)
        skip_to_doubted(meter, sweep);
}

/* A model with nothing to read can still be heard: even a refusal is an answer. */
static enum status ask_anything(struct meter *meter, struct error *error)
{
    uint8_t bytes[EXCHANGE_MAX_FRAME];
    const enum status status = meter->driver->read(meter, 0, 0, 1, bytes, error);
    return is_refusal(status) ? STATUS_OK : status;
}

/* `error` holds the last refusal, if this step met one. */
static enum status all_refused(struct meter *meter, const struct sweep *sweep, struct error *error)
{
    meter_plan(meter, sweep->kind);
    if (sweep->refusal == STATUS_REFUSED || sweep->refusal == STATUS_BUSY)
        return error_set(error, sweep->refusal,
                         "the device refuses every read of model %s%s%s; check the model and the device's "
                         "display",
                         meter->model->name, *error->text ? ": " : "", error->text);
    return error_set(error, sweep->kind == SWEEP_READINGS ? STATUS_WRONG_MODEL : STATUS_NO_ADDRESS,
                     "the device has none of the %s of model %s; check the model and the address",
                     sweep->kind == SWEEP_READINGS ? "addresses" : "archive pointers", meter->model->name);
}

static enum status check_heard(struct meter *meter, const struct sweep *sweep, struct error *error)
{
    if (sweep->any_read || (sweep->kind != SWEEP_READINGS && sweep->kind != SWEEP_POINTERS))
        return STATUS_OK;
    if (meter->plans[sweep->kind].count > 0)
        return all_refused(meter, sweep, error);
    return sweep->kind == SWEEP_READINGS ? ask_anything(meter, error) : STATUS_OK;
}

static enum status finish(struct meter *meter, struct sweep *sweep, struct error *error)
{
    enum status status = check_heard(meter, sweep, error);
    /* Asked last, so that it vouches for all that was read before. */
    if (status == STATUS_OK && sweep->kind != SWEEP_POINTERS)
        status = meter_confirm_serial(meter, error);
    if (status == STATUS_OK && sweep->kind == SWEEP_SETTINGS && meter->driver->adapt)
        status = meter->driver->adapt(meter, error);
    if (status != STATUS_OK)
        return status;
    if (meter->generation != sweep->generation && sweep->restarts++ < MAX_RESTARTS) {
        sweep->generation = meter->generation;
        sweep->next = 0;
        sweep->repeats = 0;
        return STATUS_OK;
    }
    if (sweep->repeats > 0)
        parts_drop_torn(meter);
    /* A settings sweep under way has seen the change, so this reading's own watch could not. */
    if (sweep->kind == SWEEP_READINGS && meter->awaits_adapting)
        meter->settings_stale = true;
    meter->awaits_adapting = meter->awaits_adapting && sweep->kind != SWEEP_SETTINGS;
    if (sweep->kind == SWEEP_READINGS || sweep->kind == SWEEP_SETTINGS)
        meter_find_impossible(meter, sweep->kind == SWEEP_READINGS ? ROLE_READING : ROLE_SETTING);
    if (sweep->any_healed && sweep->kind == SWEEP_READINGS)
        meter_plan(meter, sweep->kind);
    meter->busy_replies[sweep->kind] = 0;
    sweep->done = true;
    return STATUS_OK;
}

enum status meter_sweep_step(struct meter *meter, struct sweep *sweep, struct error *error)
{
    if (sweep->generation != meter->generation) {
        if (meter->split_us && clock_now_us() - meter->split_us > REJOIN_US)
            meter_forget_holes(meter);
        *sweep = (struct sweep){.kind = sweep->kind, .generation = meter->generation};
        if (sweep->kind == SWEEP_SETTINGS)
            meter->settings_stale = meter->settings_put_off = false;
    }
    *error->text = '\0';
    sweep->is_put_off = false;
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
    while (status == STATUS_OK ? !sweep.done : sweep.is_put_off && pause_for_busy(meter))
        status = meter_sweep_step(meter, &sweep, error);
    return status;
}

/* Whether the point tells that a reading's channel is on. */
static bool is_channel_state(const struct meter *meter, size_t index)
{
    const struct model *model = meter->model;
    for (size_t i = 0; i < model->points.count; i++) {
        const struct condition *is_on = model->points.items[i].present_if;
        if (is_on && is_on->terms[0].point == index && model->points.items[i].role == ROLE_READING)
            return true;
    }
    return false;
}

enum status meter_read_channel_states(struct meter *meter, struct error *error)
{
    const struct plan *plan = &meter->plans[SWEEP_READINGS];
    struct sweep sweep = {.kind = SWEEP_READINGS};
    enum status status = STATUS_OK;
    while (status == STATUS_OK && meter->model->archive_count > 0 && sweep.next < plan->count) {
        const struct request *request = &plan->requests[sweep.next];
        bool is_needed = false;
        for (size_t i = request->first; !is_needed && i < request->first + request->count; i++)
            is_needed =
                !(meter->states[plan->order[i]] & POINT_READ) && is_channel_state(meter, plan->order[i]);
        if (is_needed)
            status = read_request(meter, &sweep, error);
        else
            sweep.next++;
    }
    return status;
}

enum status meter_connect(struct meter *meter, struct error *error)
{
    enum status status = meter_identify(meter, error);
    if (status == STATUS_OK)
        status = meter_sweep(meter, SWEEP_SETTINGS, error);
    return status == STATUS_OK ? meter_read_channel_states(meter, error) : status;
}
