/* The reads that the gateway adds of its own accord: to get back in step with a meter, and to learn whether
 * it is there. Each is a request of the meter's plans, or some whole values from the start of one. */
#include "meter_private.h"

#include <string.h>

/* A device may answer only the very requests of its plan, which is worth so many registers more. */
#define COST_OF_A_PART 16
#define PARTS_OFFERED 2
/* Of a meter that has been heard but has given no value yet, so many requests are tried. */
#define MAX_UNPROVEN_WITNESSES 3

struct offers {
    struct register_span spans[PEER_MODEL_READS]; /* the cheapest first, and one of each shape */
    uint32_t costs[PEER_MODEL_READS];
    size_t count;
};

static void offer(struct offers *offers, struct register_span span, uint32_t cost)
{
    size_t place = 0;
    while (place < offers->count &&
           (offers->spans[place].function != span.function || offers->spans[place].count != span.count))
        place++;
    if (place == offers->count && offers->count < PEER_MODEL_READS)
        offers->costs[offers->count++] = UINT32_MAX;
    place -= place == PEER_MODEL_READS;
    if (cost >= offers->costs[place])
        return;
    for (; place > 0 && offers->costs[place - 1] > cost; place--) {
        offers->spans[place] = offers->spans[place - 1];
        offers->costs[place] = offers->costs[place - 1];
    }
    offers->spans[place] = span;
    offers->costs[place] = cost;
}

static void offer_request(struct offers *offers, const struct model *model, const struct plan *plan,
                          const struct request *request)
{
    const struct table *table = &model->protocol->tables[request->table];
    if (table->read_function == 0 || request->is_odd)
        return;
    const uint32_t per_register = table->holds_bits ? 16 : 1;
    struct register_span span = {table->read_function, (uint16_t)request->address, (uint16_t)request->units};
    offer(offers, span, span.count / per_register);
    span.count = 0;
    for (int i = 0; i < PARTS_OFFERED; i++) {
        span.count = (uint16_t)plan_leading_units(plan, model, request, span.count + 1U);
        offer(offers, span, span.count / per_register + COST_OF_A_PART);
    }
}

void probe_offer_fences(struct meter *meter)
{
    struct offers offers = {0};
    for (const struct plan *plan = meter->plans; plan < meter->plans + SWEEP_KINDS; plan++) {
        for (size_t i = 0; i < plan->count; i++)
            offer_request(&offers, meter->model, plan, &plan->requests[i]);
    }
    memcpy(meter->peer.model_reads, offers.spans, sizeof offers.spans);
}

static bool can_witness(const struct meter *meter, const struct request *request,
                        const struct request *suspect)
{
    return !meter->model->protocol->tables[request->table].whole &&
           (!suspect || request->table != suspect->table ||
            request->address >= suspect->address + suspect->units ||
            request->address + request->units <= suspect->address);
}

/* The requests that may speak for the meter. */
struct witnesses {
    size_t count;
    const struct request *proven;   /* the shortest that was answered when last made, or NULL */
    const struct request *numbered; /* the one that was asked for by its number */
};

static struct witnesses find_witnesses(const struct meter *meter, const struct request *suspect,
                                       size_t number)
{
    struct witnesses found = {0};
    for (const struct plan *plan = meter->plans; plan < meter->plans + SWEEP_WATCHED; plan++) {
        for (size_t i = 0; i < plan->count; i++) {
            const struct request *request = &plan->requests[i];
            if (!can_witness(meter, request, suspect))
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

bool probe_has_witness(const struct meter *meter, const struct request *suspect)
{
    return find_witnesses(meter, suspect, 0).count > 0;
}

const struct request *probe_find_cover(const struct meter *meter, const struct request *inner)
{
    for (const struct plan *plan = meter->plans; plan < meter->plans + SWEEP_KINDS; plan++) {
        for (size_t i = 0; i < plan->count; i++) {
            const struct request *outer = &plan->requests[i];
            if (outer->table == inner->table && outer->units > inner->units &&
                outer->address <= inner->address &&
                outer->address + outer->units >= inner->address + inner->units && outer->refusals == 0 &&
                request_points_are(meter, plan, outer, POINT_READ))
                return outer;
        }
    }
    return NULL;
}

/* Even a refusal is an answer. */
static enum status ask(struct meter *meter, const struct request *request, struct error *error)
{
    uint8_t bytes[EXCHANGE_MAX_FRAME];
    meter->reads_afresh = true;
    const enum status status =
        meter->driver->read(meter, request->table, request->address, request->units, bytes, error);
    meter->reads_afresh = false;
    return status_is_refusal(status) || meter_says_busy(meter, status) ? STATUS_OK : status;
}

enum status probe_witness(struct meter *meter, const struct request *suspect, size_t turn,
                          struct error *error)
{
    const struct witnesses all = find_witnesses(meter, suspect, 0);
    if (all.proven && turn % 2 == 0)
        return ask(meter, all.proven, error);
    const size_t first = all.proven ? turn / 2 : turn;
    const size_t tries = turn == 0 && meter->peer.replied_us != 0 ? MAX_UNPROVEN_WITNESSES : 1;
    enum status status = STATUS_TIMEOUT;
    for (size_t i = 0; i < tries && i < all.count && (status == STATUS_TIMEOUT || status == STATUS_BAD_REPLY);
         i++)
        status = ask(meter, find_witnesses(meter, suspect, (first + i) % all.count).numbered, error);
    return status;
}

enum status probe_anything(struct meter *meter, struct error *error)
{
    if (probe_has_witness(meter, NULL))
        return probe_witness(meter, NULL, 0, error);
    if (meter->driver->identify)
        return meter_confirm_identity(meter, error);
    /* A model whose points are only written has no read to lend. */
    return ask(meter, &(struct request){.units = 1}, error);
}
