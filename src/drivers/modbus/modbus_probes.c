/* The reads that the gateway adds of its own accord: to get back in step with a device, and to find one in a
 * scan. Each is a request of the meter's plans, or some whole values from the start of one. */
#include "modbus_meter.h"

#include <string.h>

/* A device may answer only the very requests of its plan, which is worth so many registers more. */
#define COST_OF_A_PART 16
#define PARTS_OFFERED 2

struct offers {
    struct register_span spans[MODBUS_MODEL_READS]; /* the cheapest first, and one of each shape */
    uint32_t costs[MODBUS_MODEL_READS];
    size_t count;
};

static void offer(struct offers *offers, struct register_span span, uint32_t cost)
{
    size_t place = 0;
    while (place < offers->count &&
           (offers->spans[place].function != span.function || offers->spans[place].count != span.count))
        place++;
    if (place == offers->count && offers->count < MODBUS_MODEL_READS)
        offers->costs[offers->count++] = UINT32_MAX;
    place -= place == MODBUS_MODEL_READS;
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
    if (table->read_function == 0 || request->state == REQUEST_ODD)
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

void modbus_offer_fences(struct meter *meter)
{
    struct offers offers = {0};
    for (const struct plan *plan = meter->plans; plan < meter->plans + SWEEP_KINDS; plan++) {
        for (size_t i = 0; i < plan->count; i++)
            offer_request(&offers, meter->model, plan, &plan->requests[i]);
    }
    memcpy(modbus_state(&meter->peer)->model_reads, offers.spans, sizeof offers.spans);
}

/* Asks for what the model would, if the user has named one. Otherwise register 0 may be half of a value,
 * which some devices answer with the whole of it. */
enum status modbus_probe(struct meter *meter, bool is_named, struct error *error)
{
    struct peer *peer = &meter->peer;
    const struct register_span own = modbus_state(peer)->model_reads[0];
    uint8_t values[EXCHANGE_MAX_FRAME];
    if (is_named && own.count > 0)
        return modbus_read(peer, (enum modbus_function)own.function, own.address, own.count, values, error);
    const enum status status = modbus_read(peer, MODBUS_READ_HOLDING, 0, 1, values, error);
    return status == STATUS_BAD_REPLY ? modbus_read(peer, MODBUS_READ_HOLDING, 0, 2, values, error) : status;
}
