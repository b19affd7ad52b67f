/* Checks that the parts of a value, when they come in different replies, were in the meter at one time. What
 * chooses a value among its namesakes counts as a part. */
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
    bool has_unread, has_factor;
};

static bool has_parts(const struct point *point)
{
    return point->exponent.name || point->plus.name || point->has_namesakes;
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

typedef void (*part_visitor)(const struct meter *meter, size_t index, void *context);

/* A chooser that is unread leaves the value null, unless the other terms decide without it. */
static void visit_choosers(const struct meter *meter, const struct point *chosen, part_visitor visit,
                           void *context)
{
    const struct point_list *points = &meter->model->points;
    for (const struct point *point = namesake_first(points, chosen); point && point <= chosen;
         point = namesake_next(points, point)) {
        for (size_t i = 0; i < point->present_if->count; i++) {
            const struct condition_term *term = &point->present_if->terms[i];
            const struct point *chooser = &points->items[term->point];
            if (term->is_for_namesake && meter_choice(meter, chooser).point != chooser)
                continue;
            if (meter->states[term->point] & POINT_READ)
                visit(meter, term->point, context);
            if (term->is_for_namesake)
                visit_choosers(meter, chooser, visit, context);
        }
    }
}

static void visit_parts(const struct meter *meter, const struct point *named, part_visitor visit, void *context)
{
    const struct point *points = meter->model->points.items;
    const struct point *chosen = meter_choice(meter, named).point;
    const struct point *point = chosen ? chosen : named;
    visit(meter, (size_t)(point - points), context);
    if (point->has_namesakes)
        visit_choosers(meter, point, visit, context);
    if (point->exponent.name)
        visit_parts(meter, &points[point->exponent.point], visit, context);
    if (point->plus.name)
        visit_parts(meter, &points[point->plus.point], visit, context);
}

static void narrow(const struct meter *meter, size_t index, void *context)
{
    struct overlap *overlap = context;
    const struct point *point = &meter->model->points.items[index];
    const struct holding *holding = &meter->holdings[index];
    overlap->since = holding->since > overlap->since ? holding->since : overlap->since;
    overlap->until = holding->until < overlap->until ? holding->until : overlap->until;
    overlap->has_unread |= !(meter->states[index] & POINT_READ);
    overlap->has_factor |= point->exponent.name || point->has_namesakes;
}

static bool may_be_torn(const struct meter *meter, size_t index, struct overlap *overlap)
{
    const struct point *point = &meter->model->points.items[index];
    if (point->role != ROLE_READING || !has_parts(point) || meter_choice(meter, point).point != point)
        return false;
    *overlap = (struct overlap){.until = UINT16_MAX};
    visit_parts(meter, point, narrow, overlap);
    return !overlap->has_unread && overlap->since > overlap->until;
}

static void doubt(const struct meter *meter, size_t index, void *context)
{
    (void)context;
    meter->holdings[index].is_doubted = true;
}

void parts_judge(struct meter *meter)
{
    struct overlap overlap;
    for (size_t i = 0; i < meter->model->points.count; i++)
        meter->holdings[i].is_doubted = false;
    for (size_t i = 0; i < meter->model->points.count; i++) {
        if (may_be_torn(meter, i, &overlap))
            visit_parts(meter, &meter->model->points.items[i], doubt, NULL);
    }
}

bool parts_are_doubted(const struct meter *meter, size_t index)
{
    return meter->holdings[index].is_doubted;
}

/* A sum stays: if it is still torn, it has carried twice in this reading, and so has moved by more than its
 * error. A wrong exponent or unit would be a factor of ten. */
void parts_drop_torn(struct meter *meter)
{
    struct overlap overlap;
    for (size_t i = 0; i < meter->model->points.count; i++) {
        if (!may_be_torn(meter, i, &overlap) || !overlap.has_factor)
            continue;
        if (!(meter->states[i] & POINT_TOLD_TORN))
            log_warning(
                "address %u: %s is null in a reading during which its exponent or unit changes; if the device "
                "can give both in one request, raise max_gap in the model file",
                meter->peer.address, meter->model->points.items[i].name);
        meter->states[i] |= POINT_IMPOSSIBLE | POINT_TOLD_TORN;
    }
}
