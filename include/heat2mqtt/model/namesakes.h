/* Points of one list that share a name. Each has a present_if, and the first that holds is the point. */
#pragma once

#include "heat2mqtt/model/codec.h"

#define MAX_NAMESAKES 32

/* The point itself when its name is its own. */
static inline const struct point *namesake_first(const struct point_list *points, const struct point *point)
{
    return point->has_namesakes ? &points->items[point->first_namesake] : point;
}

/* NULL after the last. */
static inline const struct point *namesake_next(const struct point_list *points, const struct point *point)
{
    return point->next_namesake ? &points->items[point->next_namesake] : NULL;
}

struct choice {
    const struct point *point; /* the first whose present_if is not false; NULL for none */
    bool is_sure;              /* false when that condition is unknown */
};

/* Chooses among the points of this one's name. A point without namesakes is chosen whatever its present_if.
 */
struct choice namesake_choose(const struct point_list *points, const struct point *point, raw_source source,
                              const void *context);
bool namesakes_differ_in_unit(const struct point_list *points, const struct point *point);
bool points_share_unit(const struct point *first, const struct point *second);
