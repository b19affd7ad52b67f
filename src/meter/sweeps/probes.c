/* The reads that the gateway adds to learn whether a meter is there. Each is a request of its plans. */
#include "../meter_private.h"

/* Of a meter that has been heard but has given no value yet, so many requests are tried. */
#define MAX_UNPROVEN_REQUESTS 3

static bool is_independent(const struct meter *meter, const struct request *request,
                           const struct request *suspect)
{
    return !meter->model->protocol->tables[request->table].whole &&
           (!suspect || request->table != suspect->table ||
            request->address >= suspect->address + suspect->units ||
            request->address + request->units <= suspect->address);
}

/* The requests that can serve as a cross-check. */
struct candidates {
    size_t count;
    const struct request *proven;   /* the shortest that was answered when last made, or NULL */
    const struct request *numbered; /* the one that was asked for by its number */
};

static struct candidates find_candidates(const struct meter *meter, const struct request *suspect,
                                         size_t number)
{
    struct candidates found = {0};
    for (const struct plan *plan = meter->plans; plan < meter->plans + SWEEP_WATCHED; plan++) {
        for (size_t i = 0; i < plan->count; i++) {
            const struct request *request = &plan->requests[i];
            if (!is_independent(meter, request, suspect))
                continue;
            if (found.count++ == number)
                found.numbered = request;
            if ((!found.proven || request->units < found.proven->units) &&
                request_points_are(meter, plan, request, POINT_READ))
                found.proven = request;
        }
    }
    return found;
}

bool probe_can_cross_check(const struct meter *meter, const struct request *suspect)
{
    return find_candidates(meter, suspect, 0).count > 0;
}

const struct request *probe_find_cover(const struct meter *meter, const struct request *inner)
{
    for (const struct plan *plan = meter->plans; plan < meter->plans + SWEEP_KINDS; plan++) {
        for (size_t i = 0; i < plan->count; i++) {
            const struct request *outer = &plan->requests[i];
            if (outer->table == inner->table && outer->units > inner->units &&
                outer->address <= inner->address &&
                outer->address + outer->units >= inner->address + inner->units &&
                outer->state == REQUEST_GOOD && request_points_are(meter, plan, outer, POINT_READ))
                return outer;
        }
    }
    return NULL;
}

/* Even a refusal is an answer. */
static enum status ask(struct meter *meter, const struct request *request, enum persistence persistence,
                       struct error *error)
{
    uint8_t bytes[EXCHANGE_MAX_FRAME];
    meter->reads_afresh = true;
    const enum status status = request_make(meter, request, persistence, bytes, error);
    meter->reads_afresh = false;
    return status_is_refusal(status) || meter_says_busy(meter, status) ? STATUS_OK : status;
}

enum status probe_cross_check(struct meter *meter, const struct request *suspect, size_t turn,
                              enum persistence persistence, struct error *error)
{
    const struct candidates all = find_candidates(meter, suspect, 0);
    if (all.proven && turn % 2 == 0)
        return ask(meter, all.proven, persistence, error);
    const size_t first = all.proven ? turn / 2 : turn;
    const size_t tries = turn == 0 && meter->peer.replied_us != 0 ? MAX_UNPROVEN_REQUESTS : 1;
    enum status status = STATUS_TIMEOUT;
    for (size_t i = 0; i < tries && i < all.count && (status == STATUS_TIMEOUT || status == STATUS_BAD_REPLY);
         i++)
        status =
            ask(meter, find_candidates(meter, suspect, (first + i) % all.count).numbered, persistence, error);
    return status;
}

enum status probe_anything(struct meter *meter, struct error *error)
{
    if (probe_can_cross_check(meter, NULL))
        return probe_cross_check(meter, NULL, 0, WITH_RETRIES, error);
    if (meter->driver->identify)
        return meter_confirm_identity(meter, error);
    /* A model whose points are only written has no read to lend. */
    return ask(meter, &(struct request){.units = 1}, WITH_RETRIES, error);
}
