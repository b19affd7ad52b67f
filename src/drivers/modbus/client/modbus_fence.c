/* Chooses a fence among the reads that a device gets anyway. One that is made up may split a value or
 * touch an unknown register, which some devices meet with silence, a hang-up or a reply of another size. */
#include "modbus_fence.h"

#include "heat2mqtt/util/memory.h"

size_t span_reply_size(struct register_span span)
{
    return 2 + (span.function <= MODBUS_READ_DISCRETE ? (span.count + 7U) / 8 : 2U * span.count);
}

void fence_remember(struct peer *peer, struct register_span span)
{
    struct register_span *known = modbus_state(peer)->known_reads;
    if (known[0].count == 0 || span.count < known[0].count) {
        known[1] = known[0];
        known[0] = span;
    } else if ((known[1].count == 0 || span.count < known[1].count) &&
               (span.count != known[0].count || span.function != known[0].function)) {
        known[1] = span;
    }
}

/* 0 for a read that cannot serve. */
static unsigned merit_of(const struct peer *peer, const struct owed_reply *wanted, struct register_span span)
{
    const struct modbus_state *state = modbus_state(peer);
    const struct owed_reply reply = {.function = span.function, .size = (uint16_t)span_reply_size(span)};
    const struct register_span ignored = state->ignored_fence;
    if (span.count == 0 || (reply.function == wanted->function && reply.size == wanted->size))
        return 0;
    if (span.function == ignored.function && span.address == ignored.address && span.count == ignored.count)
        return 1;
    return owed_is_cleared_by(&state->owed, wanted, &reply) ? 3 : 2;
}

bool fence_choose(const struct peer *peer, const struct owed_reply *wanted, struct register_span *fence)
{
    const struct modbus_state *state = modbus_state(peer);
    const size_t known = COUNT_OF(state->known_reads);
    unsigned best = 0;
    for (size_t i = 0; i < known + COUNT_OF(state->model_reads); i++) {
        const struct register_span span = i < known ? state->known_reads[i] : state->model_reads[i - known];
        const unsigned merit = merit_of(peer, wanted, span);
        if (merit > best) {
            best = merit;
            *fence = span;
        }
    }
    return best > 0;
}
