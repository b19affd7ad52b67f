/* Checks that the parts of a value, when they come in different replies, were in the meter at one time. */
#include "meter_private.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/log.h"

/* The replies of this reading from which and up to which a point is known to have held its bytes. */
struct holding {
    uint16_t since, until;
    bool is_doubted;
};

/* What all the parts of one value share. */
struct overlap {
    uint16_t since, until;
    bool has_unread, has_exponent;
};

static bool has_parts(const struct point *point)
{
    return point->exponent.name || point->plus.name;
}

struct holding *holdings_new(const struct model *model)
{
    for (size_t i = 0; i < model->points.count; i++) {
        if (has_parts(&model->points.items[i]))
            return memory_zeroed(model->points.count, sizeof(struct holding));
    }
    return NULL;
}

void parts_note_reply(struct meter *meter, const struct sweep *sweep, size_t index, const uint8_t *value)
{
    if (!meter->holdings)
        return;
    const struct point *point = &meter->model->points.items[index];
    const uint8_t *before = sweep->repeats > 0 ? meter_raw(meter, point) : NULL;
    if (!before || !point_same(point, before, value))
        meter->holdings[index].since = sweep->replies;
    meter->holdings[index].until = sweep->replies;
}

static void narrow(const struct meter *meter, size_t index, struct overlap *overlap)
{
    const struct point *point = &meter->model->points.items[index];
    const struct holding *holding = &meter->holdings[index];
    overlap->since = holding->since > overlap->since ? holding->since : overlap->since;
    overlap->until = holding->until < overlap->until ? holding->until : overlap->until;
    overlap->has_unread |= !(meter->states[index] & POINT_READ);
    overlap->has_exponent |= point->exponent.name != NULL;
    if (point->exponent.name)
        narrow(meter, point->exponent.point, overlap);
    if (point->plus.name)
        narrow(meter, point->plus.point, overlap);
}

static bool may_be_torn(const struct meter *meter, size_t index, struct overlap *overlap)
{
    const struct point *point = &meter->model->points.items[index];
    if (point->role != ROLE_READING || !has_parts(point))
        return false;
    *overlap = (struct overlap){.until = UINT16_MAX};
    narrow(meter, index, overlap);
    return !overlap->has_unread && overlap->since > overlap->until;
}

static void doubt(struct meter *meter, size_t index)
{
    const struct point *point = &meter->model->points.items[index];
    meter->holdings[index].is_doubted = true;
    if (point->exponent.name)
        doubt(meter, point->exponent.point);
    if (point->plus.name)
        doubt(meter, point->plus.point);
}

void parts_judge(struct meter *meter)
{
    struct overlap overlap;
    for (size_t i = 0; i < meter->model->points.count; i++)
        meter->holdings[i].is_doubted = false;
    for (size_t i = 0; i < meter->model->points.count; i++) {
        if (may_be_torn(meter, i, &overlap))
            doubt(meter, i);
    }
}

bool parts_are_doubted(const struct meter *meter, size_t index)
{
    return meter->holdings[index].is_doubted;
}

/* A sum stays: if it is still torn, it has carried twice in this reading, and so has moved by more than its
 * error. A wrong exponent would be a factor of ten. */
void parts_drop_torn(struct meter *meter)
{
    struct overlap overlap;
    for (size_t i = 0; i < meter->model->points.count; i++) {
        if (!may_be_torn(meter, i, &overlap) || !overlap.has_exponent)
            continue;
        if (!(meter->states[i] & POINT_TOLD_TORN))
            log_warning(
                "address %u: %s is null in a reading during which its exponent changes; if the device "
                "can give both in one request, raise max_gap in the model file",
                meter->peer.address, meter->model->points.items[i].name);
        meter->states[i] |= POINT_IMPOSSIBLE | POINT_TOLD_TORN;
    }
}
