/* Reads a meter's points, a planned request at a time. */
#include "../meter_private.h"

#include "heat2mqtt/util/clock.h"

#include <stdlib.h>

/* A model that keeps changing under the settings must not hold the line for ever. */
#define MAX_RESTARTS 3
/* One carry can spoil two passes, whichever part is read first. */
#define MAX_REPEATS 2
#define REJOIN_US (3600 * US_PER_SECOND)

static void take_reply(struct meter *meter, struct sweep *sweep, const uint8_t *bytes)
{
    struct plan *plan = &meter->plans[sweep->kind];
    struct request *request = &plan->requests[sweep->next++];
    sweep->replies++;
    for (size_t i = 0; i < request->count; i++) {
        const size_t index = plan->order[request->first + i];
        const uint8_t *value = meter_find_value(meter, index, request->address, bytes);
        /* A value that is known to be whole must not be torn by a newer part. */
        if (sweep->repeats > 0 && !parts_are_doubted(meter, sweep->kind, index))
            continue;
        meter_keep_value(meter, index, value);
        parts_note_reply(meter, sweep, index);
    }
    sweep->any_healed = sweep->any_healed || request->state != REQUEST_GOOD;
    request->state = REQUEST_GOOD;
    request->rest = (struct turn_backoff){0};
    request->misses = 0;
    sweep->any_read = true;
    sweep->is_retry = false;
    sweep->refusals_in_row = 0;
    if (sweep->kind == SWEEP_READINGS && meter->has_no_readings)
        sweep->next = plan->count;
}

enum status request_make(struct meter *meter, const struct request *request, enum persistence persistence,
                         uint8_t *bytes, struct error *error)
{
    const uint8_t retries = meter->peer.retries;
    meter->peer.retries = persistence == WITH_RETRIES ? retries : 0;
    meter->peer.asks_in_one_call = persistence == ONCE_IN_ONE_CALL;
    const enum status status =
        meter->driver->read(meter, request->table, request->address, request->units, bytes, error);
    meter->peer.asks_in_one_call = false;
    meter->peer.retries = retries;
    return status;
}

/* As against a line that could not be opened, or a reply that its driver found fault with. */
static bool went_unanswered(const struct peer *peer, enum status status, int64_t sent_before)
{
    return peer->sent_us != sent_before && (status == STATUS_TIMEOUT || status == STATUS_LINE_DOWN ||
                                            (status == STATUS_BAD_REPLY && peer->sent_us > peer->replied_us));
}

enum status sweep_read_request(struct meter *meter, struct sweep *sweep, struct error *error)
{
    struct request *request = &meter->plans[sweep->kind].requests[sweep->next];
    enum status status = refusal_vary_probe(meter, request, error);
    if (status != STATUS_OK)
        return status;
    const int64_t sent_before = meter->peer.sent_us;
    const uint32_t hang_ups_before = meter->peer.hang_ups;
    uint8_t *bytes = memory_zeroed(request->units, meter->model->protocol->tables[request->table].unit_size);
    status = request_make(meter, request, request->state == REQUEST_ODD ? ONCE_IN_ONE_CALL : WITH_RETRIES,
                          bytes, error);
    if (status == STATUS_TIMEOUT && refusal_is_behind_converter(meter, sweep)) {
        status = STATUS_REFUSED;
        sweep->is_retry = true; /* it has had the retries of a time-out */
    }
    sweep->is_put_off = meter_says_busy(meter, status) && refusal_is_put_off(meter, sweep, request);
    const bool was_stale = meter->settings_stale;
    if (went_unanswered(&meter->peer, status, sent_before)) {
        status = refusal_take_silence(meter, sweep, meter->peer.hang_ups - hang_ups_before, error);
    } else if (status == STATUS_OK) {
        take_reply(meter, sweep, bytes);
    } else if (!sweep->is_put_off && (status_is_refusal(status) || meter_says_busy(meter, status))) {
        request->misses = 0;
        sweep->refusal = status;
        refusal_take(meter, sweep, error);
        status = STATUS_OK;
    }
    free(bytes);
    if (status != STATUS_OK)
        return status;
    if (sweep->kind == SWEEP_SETTINGS) {
        meter->awaits_adapting = meter->awaits_adapting || meter->settings_stale;
        meter->settings_stale = was_stale;
    }
    return STATUS_OK;
}

static bool holds_doubted(const struct meter *meter, enum sweep_kind kind, const struct request *request)
{
    for (size_t i = 0; i < request->count; i++) {
        if (parts_are_doubted(meter, kind, meter->plans[kind].order[request->first + i]))
            return true;
    }
    return false;
}

static void skip_to_doubted(struct meter *meter, struct sweep *sweep)
{
    const struct plan *plan = &meter->plans[sweep->kind];
    parts_judge(meter, sweep->kind);
    for (;;) {
        while (sweep->next < plan->count && !holds_doubted(meter, sweep->kind, &plan->requests[sweep->next]))
            sweep->next++;
        if (sweep->next < plan->count || sweep->repeats == MAX_REPEATS)
            return;
        sweep->repeats++;
        sweep->next = 0;
    }
}

static void skip_needless(struct meter *meter, struct sweep *sweep)
{
    const struct plan *plan = &meter->plans[sweep->kind];
    for (; sweep->repeats == 0 && sweep->next < plan->count; sweep->next++) {
        struct request *request = &plan->requests[sweep->next];
        if (!refusal_rests(meter, sweep, request) &&
            (sweep->restarts == 0 || !request_points_are(meter, plan, request, POINT_READ)))
            return;
    }
    if (parts_are_checked(meter, sweep->kind))
        skip_to_doubted(meter, sweep);
}

static bool has_odd_request(const struct plan *plan)
{
    for (size_t i = 0; i < plan->count; i++) {
        if (plan->requests[i].state == REQUEST_ODD)
            return true;
    }
    return false;
}

static enum status fail_for_odd_replies(const struct meter *meter, const struct sweep *sweep,
                                        struct error *error)
{
    return error_set(error, STATUS_BAD_REPLY,
                     "address %s answers, but gives no fitting reply for the %s of model %s; check the model",
                     peer_address(&meter->peer).text,
                     sweep->kind == SWEEP_READINGS ? "readings" : "archive pointers", meter->model->name);
}

/* A meter whose readings are all odd stays online for its settings and records, as long as it answers. */
static enum status check_heard(struct meter *meter, const struct sweep *sweep, struct error *error)
{
    if (sweep->any_read || (sweep->kind != SWEEP_READINGS && sweep->kind != SWEEP_POINTERS))
        return STATUS_OK;
    const bool is_odd = has_odd_request(&meter->plans[sweep->kind]);
    if (meter->plans[sweep->kind].count > 0 && !is_odd)
        return refusal_of_all(meter, sweep, error);
    if (sweep->kind == SWEEP_READINGS)
        return probe_anything(meter, error);
    return is_odd ? fail_for_odd_replies(meter, sweep, error) : STATUS_OK;
}

/* The values come with their points, so a model that they change is no reason to start over. */
static enum status read_named_values(struct meter *meter, struct sweep *sweep, struct error *error)
{
    const enum status status = named_values_read(meter, error);
    sweep->generation = meter->generation;
    return status;
}

static enum status finish(struct meter *meter, struct sweep *sweep, struct error *error)
{
    enum status status = sweep->kind == SWEEP_READINGS && meter->driver->read_values
                             ? read_named_values(meter, sweep, error)
                             : check_heard(meter, sweep, error);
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
    if (sweep->repeats > 0 && parts_drop_torn(meter, sweep->kind))
        sweep->any_refused = true;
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
        const enum status status = sweep_read_request(meter, sweep, error);
        if (status != STATUS_OK)
            return status;
        skip_needless(meter, sweep);
    }
    return sweep->next < meter->plans[sweep->kind].count ? STATUS_OK : finish(meter, sweep, error);
}

static bool has_main_value(const struct meter *meter)
{
    const struct point_list *points = &meter->model->points;
    for (const struct point *point = points->items; point < points->items + points->count; point++) {
        if (point->role == ROLE_READING && point->rank == RANK_MAIN && !point->is_flag &&
            meter_raw(meter, point))
            return true;
    }
    return false;
}

enum status meter_sweep(struct meter *meter, enum sweep_kind kind, struct error *error)
{
    struct sweep sweep = {.kind = kind};
    enum status status = STATUS_OK;
    while (status == STATUS_OK ? !sweep.done : sweep.is_put_off && meter_pause_for_busy(meter))
        status = meter_sweep_step(meter, &sweep, error);
    const bool is_empty = status == STATUS_OK && kind == SWEEP_READINGS &&
                          has_odd_request(&meter->plans[kind]) && !has_main_value(meter);
    return is_empty ? fail_for_odd_replies(meter, &sweep, error) : status;
}
