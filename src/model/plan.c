/* Groups points into as few requests as the device allows. */
#include "heat2mqtt/model/plan.h"

#include "heat2mqtt/util/interned.h"

#include <stdlib.h>
#include <string.h>

/* Reading more unused bytes than this takes longer than another request and its reply delay. */
#define LONGEST_BRIDGE_BYTES 96

static bool belongs(const struct point *point, enum sweep_kind kind)
{
    if (point->is_secret || point->is_absent || point->is_handed_over || point->role == ROLE_ACTION)
        return false;
    switch (kind) {
    case SWEEP_READINGS:
        return point->role == ROLE_READING || point->watch;
    case SWEEP_SETTINGS:
        return point->role == ROLE_SETTING || point->watch;
    case SWEEP_POINTERS:
        return point->role == ROLE_POINTER;
    default:
        return point->watch;
    }
}

static void mark_terms(const struct point_list *points, const struct condition *condition, bool all,
                       bool *is_wanted)
{
    for (size_t i = 0; condition && i < condition->count; i++) {
        const size_t term = condition->terms[i].point;
        is_wanted[term] = is_wanted[term] || all || points->items[term].role == ROLE_POINTER;
    }
}

/* The parts of a value are read with it, whatever their own roles; so is a pointer in its conditions, which
 * might else never be read. */
static void mark(const struct point_list *points, size_t index, bool is_part, bool *is_wanted)
{
    const struct point *point = &points->items[index];
    is_wanted[index] = true;
    mark_terms(points, point->valid_if, is_part, is_wanted);
    mark_terms(points, point->present_if, is_part, is_wanted);
    if (point->exponent.name)
        mark(points, point->exponent.point, true, is_wanted);
    if (point->plus.name)
        mark(points, point->plus.point, true, is_wanted);
}

static int compare_places(const void *first, const void *second, void *context)
{
    const struct point *points = context;
    const struct point *a = &points[*(const uint16_t *)first];
    const struct point *b = &points[*(const uint16_t *)second];
    if (a->table != b->table)
        return a->table - b->table;
    return (a->position > b->position) - (a->position < b->position);
}

static uint32_t point_end(const struct model *model, const struct point *point)
{
    return point_address(model, point) + point_units(model, point);
}

/* Whether the unused addresses from..to (not included) may be read along. */
static bool can_bridge(const struct model *model, uint8_t table, uint32_t from, uint32_t to)
{
    if (to <= from)
        return true;
    const struct table *space = &model->protocol->tables[table];
    const uint32_t bytes = space->holds_bits ? (to - from) / 8 : (to - from) * space->unit_size;
    bool readable = to - from <= model->max_gap;
    for (size_t i = 0; !readable && bytes <= LONGEST_BRIDGE_BYTES && i < model->readable_count; i++) {
        const struct readable_range *range = &model->readable[i];
        readable = range->table == table && range->first <= from && to - 1 <= range->last;
    }
    for (size_t i = 0; readable && i < model->points.count; i++) {
        const struct point *point = &model->points.items[i];
        readable = !point->is_secret || point->table != table || point_end(model, point) <= from ||
                   point_address(model, point) >= to;
    }
    return readable;
}

static bool can_join(const struct model *model, const struct request *request, const struct point *point)
{
    if (request->table != point->table)
        return false;
    return model->protocol->tables[point->table].whole ||
           (point_end(model, point) - request->address <= model_max_units(model, point->table) &&
            can_bridge(model, point->table, request->address + request->units, point_address(model, point)));
}

static void join(struct request *request, const struct model *model, const struct point *point)
{
    const struct table *table = &model->protocol->tables[point->table];
    if (request->count++ == 0) {
        request->table = point->table;
        request->address = table->whole ? 0 : point_address(model, point);
        request->units = table->whole ? table->max_units : 0;
    }
    if (point_end(model, point) > request->address + request->units)
        request->units = point_end(model, point) - request->address;
}

static struct request *insert_request(struct plan *plan, size_t index, size_t first_point)
{
    plan->requests = memory_resize(plan->requests, plan->count + 1, sizeof *plan->requests);
    struct request *request = &plan->requests[index];
    memmove(request + 1, request, (plan->count++ - index) * sizeof *request);
    *request = (struct request){.first = (uint16_t)first_point};
    return request;
}

void plan_build(struct plan *plan, const struct model *model, enum sweep_kind kind)
{
    const struct point_list *points = &model->points;
    uint16_t *order = memory_zeroed(points->count, sizeof *order);
    bool *is_wanted = memory_zeroed(points->count, sizeof *is_wanted);
    for (size_t i = 0; i < points->count; i++) {
        if (belongs(&points->items[i], kind))
            mark(points, i, false, is_wanted);
    }
    for (size_t i = 0; kind == SWEEP_SETTINGS && i < model->archive_count; i++) {
        for (size_t j = 0; j < model->archives[i].fields.count; j++)
            mark_terms(points, model->archives[i].fields.items[j].only_if, true, is_wanted);
    }
    size_t count = 0;
    for (size_t i = 0; i < points->count; i++) {
        if (is_wanted[i])
            order[count++] = (uint16_t)i;
    }
    free(is_wanted);
    qsort_r(order, count, sizeof *order, compare_places, points->items);
    *plan = (struct plan){.order = interned_take(order, count * sizeof *order)};
    free(order);

    struct request *requests = memory_zeroed(count, sizeof *requests), *request = NULL;
    for (size_t i = 0; i < count; i++) {
        const struct point *point = &points->items[plan->order[i]];
        if (!request || !can_join(model, request, point)) {
            request = &requests[plan->count++];
            request->first = (uint16_t)i;
        }
        join(request, model, point);
    }
    plan->requests = memory_copy(requests, plan->count * sizeof *requests);
    free(requests);
}

/* The place in `order` to cut at: at the widest gap, the likeliest hole, or else nearest the middle. */
static size_t find_cut(const struct plan *plan, const struct model *model, const struct request *request)
{
    size_t cut = 0;
    int64_t best = INT64_MIN;
    uint32_t end = 0;
    for (size_t i = 0; i < request->count; i++) {
        const struct point *point = &model->points.items[plan->order[request->first + i]];
        const int64_t gap = (int64_t)point_address(model, point) - end;
        const int64_t score = gap * 2 * MODEL_MAX_POINTS - llabs((int64_t)i - (int64_t)request->count / 2);
        if (i > 0 && gap >= 0 && score > best) {
            best = score;
            cut = request->first + i;
        }
        end = point_end(model, point) > end ? point_end(model, point) : end;
    }
    return cut;
}

bool plan_split(struct plan *plan, const struct model *model, size_t index)
{
    const struct request whole = plan->requests[index];
    const size_t cut = model->protocol->tables[whole.table].whole ? 0 : find_cut(plan, model, &whole);
    if (cut == 0)
        return false;
    insert_request(plan, index + 1, cut);
    plan->requests[index] = (struct request){.first = whole.first};
    for (size_t i = whole.first; i < whole.first + whole.count; i++)
        join(&plan->requests[index + (i >= cut)], model, &model->points.items[plan->order[i]]);
    return true;
}

uint32_t plan_leading_units(const struct plan *plan, const struct model *model, const struct request *request,
                            uint32_t least)
{
    uint32_t end = request->address;
    for (size_t i = 0; i < request->count; i++) {
        const struct point *point = &model->points.items[plan->order[request->first + i]];
        if (end - request->address >= least && point_address(model, point) >= end)
            break;
        end = point_end(model, point) > end ? point_end(model, point) : end;
    }
    return end - request->address;
}

void plan_free(struct plan *plan)
{
    free(plan->requests);
    interned_release(plan->order);
    *plan = (struct plan){0};
}
