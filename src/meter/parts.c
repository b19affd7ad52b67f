/* Checks that the parts of a value, when they come in different replies, were in the meter at one time. What
 * chooses a value among its namesakes counts as a part. */
#include "meter_private.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/log.h"

/* As a `since`: the point's present bytes came in no reply of this sweep. */
#define UNSEEN UINT16_MAX

/* The replies of one sweep from which and up to which a point is known to have held its bytes. */
struct stay {
    uint16_t since, until;
    bool is_doubted;
};

/* Readings and settings take turns on the line, so each counts its own replies. */
struct holding {
    struct stay in_readings, in_settings;
};

/* What all the parts of one value share. */
struct overlap {
    enum sweep_kind kind;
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

static struct stay *stay_of(const struct meter *meter, enum sweep_kind kind, size_t index)
{
    struct holding *holding = &meter->holdings[index];
    return kind == SWEEP_SETTINGS ? &holding->in_settings : &holding->in_readings;
}

bool parts_are_checked(const struct meter *meter, enum sweep_kind kind)
{
    return meter->holdings && (kind == SWEEP_READINGS || kind == SWEEP_SETTINGS);
}

void parts_note_value(struct meter *meter, size_t index, const uint8_t *value)
{
    if (!meter->holdings)
        return;
    const struct point *point = &meter->model->points.items[index];
    const uint8_t *before = meter_raw(meter, point);
    if (!before || !point_same(point, before, value))
        meter->holdings[index].in_readings.since = meter->holdings[index].in_settings.since = UNSEEN;
}

void parts_note_reply(struct meter *meter, const struct sweep *sweep, size_t index)
{
    if (!parts_are_checked(meter, sweep->kind))
        return;
    struct stay *stay = stay_of(meter, sweep->kind, index);
    if (sweep->repeats == 0 || stay->since == UNSEEN)
        stay->since = sweep->replies;
    stay->until = sweep->replies;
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

static void visit_parts(const struct meter *meter, const struct point *named, part_visitor visit,
                        void *context)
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
    const struct stay *stay = stay_of(meter, overlap->kind, index);
    overlap->since = stay->since > overlap->since ? stay->since : overlap->since;
    overlap->until = stay->until < overlap->until ? stay->until : overlap->until;
    overlap->has_unread |= !(meter->states[index] & POINT_READ);
    overlap->has_factor |= point->exponent.name || point->has_namesakes;
}

/* A watched setting is read with the readings too, and may be published from there. */
static bool is_read_in(const struct point *point, enum sweep_kind kind)
{
    return point->role == ROLE_SETTING ? kind == SWEEP_SETTINGS || point->watch
                                       : point->role == ROLE_READING && kind == SWEEP_READINGS;
}

static bool may_be_torn(const struct meter *meter, enum sweep_kind kind, size_t index,
                        struct overlap *overlap)
{
    const struct point *point = &meter->model->points.items[index];
    if (!is_read_in(point, kind) || !has_parts(point) || meter_choice(meter, point).point != point)
        return false;
    *overlap = (struct overlap){.kind = kind, .until = UINT16_MAX};
    visit_parts(meter, point, narrow, overlap);
    return !overlap->has_unread && overlap->since > overlap->until;
}

static void doubt(const struct meter *meter, size_t index, void *context)
{
    stay_of(meter, ((const struct overlap *)context)->kind, index)->is_doubted = true;
}

void parts_judge(struct meter *meter, enum sweep_kind kind)
{
    struct overlap overlap;
    for (size_t i = 0; i < meter->model->points.count; i++)
        stay_of(meter, kind, i)->is_doubted = false;
    for (size_t i = 0; i < meter->model->points.count; i++) {
        if (may_be_torn(meter, kind, i, &overlap))
            visit_parts(meter, &meter->model->points.items[i], doubt, &overlap);
    }
}

bool parts_are_doubted(const struct meter *meter, enum sweep_kind kind, size_t index)
{
    return stay_of(meter, kind, index)->is_doubted;
}

/* A sum stays: if it is still torn, it has carried twice in this reading, and so has moved by more than its
 * error. A wrong exponent or unit would be a factor of ten. */
bool parts_drop_torn(struct meter *meter, enum sweep_kind kind)
{
    bool has_dropped = false;
    struct overlap overlap;
    for (size_t i = 0; i < meter->model->points.count; i++) {
        if (!may_be_torn(meter, kind, i, &overlap) || !overlap.has_factor)
            continue;
        if (!(meter->states[i] & POINT_TOLD_TORN))
            log_warning("address %s: %s is null in a reading during which its exponent or unit changes; if "
                        "the device "
                        "can give both in one request, raise max_gap in the model file",
                        peer_address(&meter->peer).text, meter->model->points.items[i].name);
        meter->states[i] |= POINT_IMPOSSIBLE | POINT_TOLD_TORN;
        has_dropped = true;
    }
    return has_dropped;
}
