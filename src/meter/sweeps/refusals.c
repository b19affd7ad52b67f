/* What follows when a meter will not give what it is asked for: a repeat, a split, a rest, or advice. */
#include "../meter_private.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"

/* A device that refuses all that it used to give, as some do while they start, is not asked for each value.
 */
#define MAX_FRUITLESS_REFUSALS 16
/* A refused reading rests for 0, 1, 3... polls: up to these many, by whether it has ever been given. */
#define LONGEST_REST_IF_KNOWN 3
#define LONGEST_REST 31
/* So many attempts must fail, with answers to another request in between, before the request is blamed and
 * not a noisy line. */
#define MISSES_IF_KNOWN 12
#define MISSES 9
#define BUSY_PAUSE_US (200 * US_PER_MS)

bool status_is_refusal(enum status status)
{
    return status == STATUS_NO_ADDRESS || status == STATUS_REFUSED;
}

bool meter_says_busy(const struct meter *meter, enum status status)
{
    return status == STATUS_BUSY && meter->peer.has_error_reply;
}

bool meter_pause_for_busy(struct meter *meter)
{
    return line_pause(meter->peer.line, clock_now_us() + BUSY_PAUSE_US) == STATUS_OK;
}

bool request_points_are(const struct meter *meter, const struct plan *plan, const struct request *request,
                        enum point_state state)
{
    for (size_t i = 0; i < request->count; i++) {
        if (!(meter->states[plan->order[request->first + i]] & state))
            return false;
    }
    return true;
}

/* Watched values have requests of their own. If an odd block of settings lost them, each reading would find
 * them anew, and have the settings read again. */
static bool is_kept_by_watch(const struct meter *meter, const struct plan *plan,
                             const struct request *request, size_t index)
{
    return request->state == REQUEST_ODD && plan == &meter->plans[SWEEP_SETTINGS] &&
           meter->model->points.items[index].watch && meter->states[index] & POINT_READ;
}

static bool is_forgotten(const struct meter *meter, const struct plan *plan, const struct request *request)
{
    for (size_t i = 0; i < request->count; i++) {
        const size_t index = plan->order[request->first + i];
        if (!(meter->states[index] & POINT_REFUSED) && !is_kept_by_watch(meter, plan, request, index))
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
        if (is_kept_by_watch(meter, plan, request, index))
            continue;
        /* What the watch vouched for is no longer known. */
        if (meter->model->points.items[index].watch && *state & POINT_READ)
            meter->settings_stale = true;
        *state = (uint8_t)((*state | POINT_REFUSED) & ~POINT_READ);
    }
}

static void tell_refusal(struct meter *meter, const struct plan *plan, const struct request *request,
                         const struct error *error)
{
    if (request_points_are(meter, plan, request, POINT_TOLD_REFUSED))
        return;
    for (size_t i = 0; i < request->count; i++)
        meter->states[plan->order[request->first + i]] |= POINT_TOLD_REFUSED;
    log_warning("address %s: the meter %s %s address %u, so %s%s null until it gives it (%s); if that lasts, "
                "check the model file",
                peer_address(&meter->peer).text,
                request->state == REQUEST_ODD        ? "gives no fitting reply for"
                : error->status == STATUS_NO_ADDRESS ? "has no"
                                                     : "refuses",
                meter->model->protocol->tables[request->table].name, request->address,
                meter->model->points.items[plan->order[request->first]].name,
                request->count > 1 ? " and its neighbours are" : " is", error->text);
}

static bool split(struct meter *meter, struct sweep *sweep, const struct error *error)
{
    struct plan *plan = &meter->plans[sweep->kind];
    const struct request whole = plan->requests[sweep->next];
    const bool is_fruitless = !sweep->any_read && sweep->refusals_in_row >= MAX_FRUITLESS_REFUSALS &&
                              request_points_are(meter, plan, &whole, POINT_WAS_READ);
    if (is_fruitless || meter->driver->unsplit_tables >> whole.table & 1 ||
        !plan_split(plan, meter->model, sweep->next))
        return false;
    if (!meter->told_of_splitting)
        log_warning("address %s: the meter refuses %s addresses %u to %u at once, so they are read in parts "
                    "(%s); max_gap and max_registers in the model file spare it such requests",
                    peer_address(&meter->peer).text, meter->model->protocol->tables[whole.table].name,
                    whole.address, whole.address + whole.units - 1, error->text);
    meter->told_of_splitting = sweep->is_split = true;
    meter->split_us = meter->split_us ? meter->split_us : clock_now_us();
    return true;
}

bool request_costs_a_call(const struct meter *meter, const struct request *request)
{
    return request->state == REQUEST_ODD && line_kind(meter->peer.line) == LINE_LISTEN;
}

/* Only readings come often enough to need a rest, unless a request costs a call. Even then, a value that
 * another plan has read since must be kept fresh. */
bool refusal_rests(const struct meter *meter, struct sweep *sweep, struct request *request)
{
    const bool is_costly =
        request_costs_a_call(meter, request) && is_forgotten(meter, &meter->plans[sweep->kind], request);
    if ((sweep->kind != SWEEP_READINGS && !is_costly) || !turn_backoff_rests(&request->rest))
        return false;
    sweep->any_refused = true;
    return true;
}

static void plan_rest(const struct meter *meter, const struct plan *plan, struct request *request)
{
    const bool is_wanted_soon =
        plan != &meter->plans[SWEEP_READINGS] || request_points_are(meter, plan, request, POINT_WAS_READ);
    /* The first failure earns no rest, which a request that costs a call cannot afford. */
    if (request->rest.backoff.failures == 0 && request_costs_a_call(meter, request))
        request->rest.backoff.failures = 1;
    turn_backoff_fail(&request->rest, is_wanted_soon ? LONGEST_REST_IF_KNOWN : LONGEST_REST);
}

static void pass_over(struct meter *meter, struct sweep *sweep, const struct error *error)
{
    struct plan *plan = &meter->plans[sweep->kind];
    struct request *request = &plan->requests[sweep->next++];
    forget_values(meter, plan, request);
    tell_refusal(meter, plan, request, error);
    plan_rest(meter, plan, request);
    meter_note_plans(meter);
    sweep->any_refused = true;
}

void refusal_take(struct meter *meter, struct sweep *sweep, const struct error *error)
{
    struct plan *plan = &meter->plans[sweep->kind];
    struct request *request = &plan->requests[sweep->next];
    /* The driver of a table that comes whole repeats, rests and tells by itself. */
    const bool is_whole = meter->model->protocol->tables[request->table].whole;
    if (sweep->refusals_in_row < UINT8_MAX)
        sweep->refusals_in_row++;
    sweep->is_retry = !is_whole && !sweep->is_retry && !sweep->is_split && request->state == REQUEST_GOOD;
    if (sweep->is_retry || split(meter, sweep, error))
        return;
    if (is_whole) {
        forget_values(meter, plan, request);
        sweep->next++;
    } else {
        request->state = request->state == REQUEST_GOOD ? REQUEST_REFUSED : request->state;
        pass_over(meter, sweep, error);
    }
}

/* A device may answer "busy" for ever to a request that it does not like. */
bool refusal_is_put_off(struct meter *meter, const struct sweep *sweep, const struct request *request)
{
    uint8_t *replies = &meter->busy_replies[sweep->kind];
    if (request->state != REQUEST_GOOD || *replies == METER_MAX_BUSY_REPLIES)
        return false;
    ++*replies;
    return true;
}

bool refusal_is_behind_converter(struct meter *meter, const struct sweep *sweep)
{
    const struct plan *plan = &meter->plans[sweep->kind];
    const struct request *request = &plan->requests[sweep->next];
    const uint32_t units = plan_leading_units(plan, meter->model, request, 1);
    if (!meter->peer.has_error_reply || !meter->model->protocol->is_generic || units == request->units ||
        (request_points_are(meter, plan, request, POINT_WAS_READ) && !meter->told_of_splitting))
        return false;
    uint8_t bytes[EXCHANGE_MAX_FRAME];
    struct error ignored;
    return meter->driver->read(meter, request->table, request->address, units, bytes, &ignored) == STATUS_OK;
}

/* Adds the keys that may cure it: some devices meet a request that they do not like with silence, or hang up.
 * Modbus TCP has had no short read first. */
static enum status explain_silence(const struct meter *meter, const struct sweep *sweep, struct error *error)
{
    const struct plan *plan = &meter->plans[sweep->kind];
    const struct request *request = &plan->requests[sweep->next];
    const bool may_be_there =
        meter->peer.replied_us != 0 || (meter->peer.line && line_kind(meter->peer.line) == LINE_MODBUS_TCP);
    if (error->status == STATUS_BAD_REPLY || !meter->model->protocol->is_generic || request->count == 1 ||
        !may_be_there || request_points_are(meter, plan, request, POINT_WAS_READ))
        return error->status;
    const struct error cause = *error;
    return error_set(error, cause.status,
                     "%s; if it only %s this read of %s addresses %u to %u, set max_gap = 0 or a lower "
                     "max_registers in the model file",
                     cause.text, cause.status == STATUS_TIMEOUT ? "ignores" : "hangs up at",
                     meter->model->protocol->tables[request->table].name, request->address,
                     request->address + request->units - 1);
}

static uint32_t silent_steps(struct meter *meter)
{
    if (meter->peer.replied_us > meter->silence.last_us)
        meter->silence.steps = 0;
    return meter->silence.steps;
}

static enum status note_silence(struct meter *meter, uint32_t steps_before, enum status status)
{
    meter->silence = (struct silence){steps_before + 1, clock_now_us()};
    return status;
}

enum status refusal_vary_probe(struct meter *meter, const struct request *request, struct error *error)
{
    const uint32_t steps = silent_steps(meter);
    if (steps == 0 || (steps % 2 == 1 && request->state != REQUEST_ODD) ||
        !probe_can_cross_check(meter, request))
        return STATUS_OK;
    const enum status status = probe_cross_check(meter, request, steps / 2, ONCE, error);
    if (status != STATUS_OK)
        return note_silence(meter, steps, status);
    meter->silence.steps = 0;
    return STATUS_OK;
}

/* There is less cause to suspect the line when the request, or the one before it, has failed so already. */
static unsigned misses_needed(const struct meter *meter, const struct plan *plan,
                              const struct request *request)
{
    if (is_forgotten(meter, plan, request))
        return 1;
    if (request_points_are(meter, plan, request, POINT_WAS_READ))
        return MISSES_IF_KNOWN;
    return request > plan->requests && request[-1].state == REQUEST_ODD ? 1 : MISSES;
}

/* Another plan may get the same values within a longer request, as the settings do the watched ones. */
static bool widen(struct meter *meter, struct request *request)
{
    const struct request *cover = probe_find_cover(meter, request);
    if (!cover)
        return false;
    log_warning(
        "address %s: the meter gives no fitting reply for %s addresses %u to %u, so they are read with "
        "%u to %u, which it gives",
        peer_address(&meter->peer).text, meter->model->protocol->tables[request->table].name,
        request->address, request->address + request->units - 1, cover->address,
        cover->address + cover->units - 1);
    request->address = cover->address;
    request->units = cover->units;
    request->state =
        request->state == REQUEST_ODD ? REQUEST_REFUSED : request->state; /* it gets retries again */
    meter_note_plans(meter);
    return true;
}

static void count_misses(struct meter *meter, struct sweep *sweep, uint32_t misses, const struct error *error)
{
    struct plan *plan = &meter->plans[sweep->kind];
    struct request *request = &plan->requests[sweep->next];
    if (request->misses + misses < misses_needed(meter, plan, request)) {
        request->misses = (uint8_t)(request->misses + misses);
        return;
    }
    request->misses = 0;
    sweep->is_retry = false;
    if (widen(meter, request))
        return;
    request->state = REQUEST_ODD;
    pass_over(meter, sweep, error);
}

enum status refusal_take_silence(struct meter *meter, struct sweep *sweep, uint32_t hang_ups,
                                 struct error *error)
{
    const struct request *request = &meter->plans[sweep->kind].requests[sweep->next];
    explain_silence(meter, sweep, error);
    if (meter->model->protocol->tables[request->table].whole)
        return error->status;
    /* A modem's call and a serial port end for reasons of their own, but hardly at one request each time. The
     * sweep fails even so, since the next call may be hours away. */
    const enum line_kind kind = line_kind(meter->peer.line);
    if (error->status == STATUS_LINE_DOWN && kind != LINE_RAW_TCP && kind != LINE_MODBUS_TCP) {
        if (hang_ups > 0 && probe_can_cross_check(meter, request))
            count_misses(meter, sweep, hang_ups, error);
        return error->status;
    }
    /* A converter's "no answer" is a reply too, but not the meter's. */
    const uint32_t steps = meter->peer.has_error_reply ? meter->silence.steps : silent_steps(meter);
    if (steps > 0 || !probe_can_cross_check(meter, request))
        return note_silence(meter, steps, error->status);
    struct error second;
    const enum status status = probe_cross_check(meter, request, 0, ONCE, &second);
    if (status == STATUS_CANCELLED || status == STATUS_LINE_DOWN)
        *error = second;
    if (status != STATUS_OK)
        return note_silence(meter, 0, error->status);
    count_misses(meter, sweep, hang_ups + 1 + meter->peer.retries, error);
    return STATUS_OK;
}

enum status refusal_of_all(struct meter *meter, const struct sweep *sweep, struct error *error)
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
