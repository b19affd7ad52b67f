/* Links, checks and chooses among points of one name. */
#include "heat2mqtt/model/namesakes.h"

#include "reader.h"

#include <stdlib.h>
#include <string.h>

/* A choice may hang on other namesakes, whose own choice then hangs on plain points. */
#define MAX_CHOICE_DEPTH 2

struct choice namesake_choose(const struct point_list *points, const struct point *point, raw_source source,
                              const void *context)
{
    if (!point->has_namesakes)
        return (struct choice){point, true};
    for (point = namesake_first(points, point); point; point = namesake_next(points, point)) {
        const enum truth truth = condition_truth(point->present_if, points, source, context);
        if (truth != TRUTH_FALSE)
            return (struct choice){point, truth == TRUTH_TRUE};
    }
    return (struct choice){NULL, true};
}

bool points_share_unit(const struct point *first, const struct point *second)
{
    return first->unit && second->unit ? strcmp(first->unit, second->unit) == 0 : first->unit == second->unit;
}

bool namesakes_differ_in_unit(const struct point_list *points, const struct point *point)
{
    const struct point *other = namesake_first(points, point);
    while (other && points_share_unit(point, other))
        other = namesake_next(points, other);
    return other != NULL;
}

static int compare_names(const void *first, const void *second)
{
    const struct point *a = *(const struct point *const *)first;
    const struct point *b = *(const struct point *const *)second;
    const int order = strcmp(a->name, b->name);
    return order ? order : (a > b) - (a < b);
}

static enum status check_pair(const struct point *earlier, const struct point *later, size_t count,
                              struct error *error)
{
    if (!earlier->present_if || !later->present_if)
        return error_set(error, STATUS_INVALID,
                         "duplicate name; rename one of the two, or give each a present_if");
    if (count > MAX_NAMESAKES)
        return error_set(error, STATUS_INVALID, "more than %d points have this name; leave some out",
                         MAX_NAMESAKES);
    if (earlier->only_if || later->only_if)
        return error_set(error, STATUS_INVALID,
                         "fields of one name cannot have an only_if; the record itself must choose");
    if (earlier->role == ROLE_POINTER || later->role == ROLE_POINTER ||
        strcmp(later->name, "serial_number") == 0)
        return error_set(error, STATUS_INVALID,
                         "duplicate name; a pointer and the serial number need a name of their own");
    return STATUS_OK;
}

const struct point *namesakes_link(struct point_list *points, struct error *error)
{
    struct point **sorted = memory_zeroed(points->count, sizeof(struct point *));
    for (size_t i = 0; i < points->count; i++) {
        sorted[i] = &points->items[i];
        sorted[i]->has_namesakes = false;
        sorted[i]->next_namesake = 0;
    }
    qsort(sorted, points->count, sizeof(struct point *), compare_names);
    const struct point *faulty = NULL;
    for (size_t i = 1, first = 0; i < points->count && !faulty; i++) {
        struct point *earlier = sorted[i - 1], *later = sorted[i];
        if (strcmp(earlier->name, later->name) != 0) {
            first = i;
            continue;
        }
        earlier->has_namesakes = later->has_namesakes = true;
        earlier->first_namesake = later->first_namesake = (uint16_t)(sorted[first] - points->items);
        earlier->next_namesake = (uint16_t)(later - points->items);
        faulty = check_pair(earlier, later, i - first + 1, error) == STATUS_OK ? NULL : later;
    }
    free(sorted);
    return faulty;
}

bool points_repeat_name(const struct point_list *points, const struct point *first)
{
    for (const struct point *other = first + 1; other < points->items + points->count; other++) {
        if (strcmp(other->name, first->name) == 0)
            return true;
    }
    return false;
}

static bool choice_ends_within(const struct point_list *points, const struct point *point, unsigned depth)
{
    for (size_t i = 0; i < point->present_if->count; i++) {
        const struct condition_term *term = &point->present_if->terms[i];
        if (term->is_for_namesake &&
            (depth == 1 || !choice_ends_within(points, &points->items[term->point], depth - 1)))
            return false;
    }
    return true;
}

enum status namesake_check_depth(const struct point_list *points, const struct point *point,
                                 struct error *error)
{
    if (!point->has_namesakes || choice_ends_within(points, point, MAX_CHOICE_DEPTH))
        return STATUS_OK;
    return error_set(
        error, STATUS_INVALID,
        "its present_if leads through more than one other name that several points have, or in a "
        "circle; name a plain point");
}

static void watch(struct point *point)
{
    point->is_watched_quietly = point->is_watched_quietly || !point->watch;
    point->watch = true;
}

static void watch_terms(struct point_list *points, const struct condition *condition)
{
    for (size_t i = 0; condition && i < condition->count; i++)
        watch(&points->items[condition->terms[i].point]);
}

/* The read planner knows only the first point of a name as a part. */
static void watch_parts(struct point_list *points, const struct point *point, bool is_below_namesake)
{
    const struct reference references[] = {point->exponent, point->plus};
    for (size_t i = 0; i < COUNT_OF(references); i++) {
        const struct point *part = references[i].name ? &points->items[references[i].point] : NULL;
        for (; part && (is_below_namesake || part->has_namesakes); part = namesake_next(points, part)) {
            watch(&points->items[part - points->items]);
            watch_terms(points, part->valid_if);
            watch_terms(points, part->present_if);
            watch_parts(points, part, true);
        }
    }
}

void namesakes_watch(struct model *model)
{
    struct point_list *points = &model->points;
    for (const struct point *point = points->items; point < points->items + points->count; point++) {
        model->has_namesakes = model->has_namesakes || point->has_namesakes;
        if (point->has_namesakes)
            watch_terms(points, point->present_if);
        watch_parts(points, point, false);
    }
}
