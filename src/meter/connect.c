/* Learns all that must be known of a unit before its values and records can be decoded. */
#include "meter_private.h"

/* Whether the point tells that a reading's channel is on. */
static bool is_channel_state(const struct meter *meter, size_t index)
{
    const struct model *model = meter->model;
    for (size_t i = 0; i < model->points.count; i++) {
        const struct condition *is_on = model->points.items[i].present_if;
        for (size_t term = 0; is_on && model->points.items[i].role == ROLE_READING && term < is_on->count;
             term++) {
            if (is_on->terms[term].point == index)
                return true;
        }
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
        /* One that may end the call at each try would let no record through. */
        if (!is_needed || request_costs_a_call(meter, request)) {
            sweep.next++;
            continue;
        }
        sweep.is_put_off = false;
        status = sweep_read_request(meter, &sweep, error);
        if (sweep.is_put_off && meter_pause_for_busy(meter))
            status = STATUS_OK;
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
