/* A device's `limits`: narrower ranges for writable points. */
#include "../loader.h"

#include "heat2mqtt/util/text.h"

#include <float.h>
#include <math.h>
#include <string.h>

#define MAX_LIMITS 256

static bool fail_unknown_point(struct loader *loader, const config_setting_t *group,
                               const struct model *model, const char *name)
{
    struct suggestion suggestion = {.word = name};
    for (size_t i = 0; i < model->points.count; i++)
        if (model->points.items[i].level != LEVEL_NONE)
            suggestion_offer(&suggestion, model->points.items[i].name);
    if (suggestion.best)
        return cfg_fail(place_of(group, "point"), loader->error,
                        "%s has no writable point \"%s\"; did you mean \"%s\"?", model->name, name,
                        suggestion.best);
    return cfg_fail(place_of(group, "point"), loader->error,
                    "%s has no writable point \"%s\"; `heat2mqtt models %s` lists them", model->name, name,
                    model->name);
}

static bool check_bound(struct loader *loader, const config_setting_t *group, const char *key, double bound,
                        const struct point *point)
{
    return isinf(bound) || (bound >= point->min && bound <= point->max) ||
           cfg_fail(place_of(group, key), loader->error,
                    "a limit can only narrow the range of %s, which is %g to %g; a model file can widen it",
                    point->name, point->min, point->max);
}

static bool load_limit(struct loader *loader, const config_setting_t *group, const struct model *model,
                       struct point_limit *limit)
{
    struct error *error = loader->error;
    *limit = (struct point_limit){.point = "", .min = -INFINITY, .max = INFINITY};
    if (!cfg_check_keys(group, KEYS("point", "min", "max"), error) ||
        !cfg_require(group, "point", "\"circuit_1_setpoint\"", error) ||
        !load_text(loader, group, "point", &limit->point) ||
        !cfg_number(group, "min", -DBL_MAX, DBL_MAX, &limit->min, error) ||
        !cfg_number(group, "max", -DBL_MAX, DBL_MAX, &limit->max, error))
        return false;
    if (isinf(limit->min) && isinf(limit->max))
        return cfg_fail(group, error, "this limits nothing; add min, max or both");
    if (limit->min > limit->max)
        return cfg_fail(place_of(group, "min"), error, "is above max; swap them");
    const struct point *point = points_find(&model->points, limit->point);
    if (!point && driver_of(model)->makes_points)
        return true;
    if (!point || point->level == LEVEL_NONE)
        return fail_unknown_point(loader, group, model, limit->point);
    if (point->encoding == ENCODING_STRING || point->is_flag || point->options)
        return cfg_fail(place_of(group, "point"), error, "%s is not a number, so it has no range to narrow",
                        point->name);
    return check_bound(loader, group, "min", limit->min, point) &&
           check_bound(loader, group, "max", limit->max, point);
}

bool load_limits(struct loader *loader, const config_setting_t *group, struct meter_options *meter)
{
    const config_setting_t *list = config_setting_get_member(group, "limits");
    const size_t count = entry_count(list);
    if (count == 0)
        return true;
    if (!check_count(loader, list, MAX_LIMITS))
        return false;
    struct point_limit *limits = arena_zeroed(loader->arena, count, sizeof *limits);
    for (size_t i = 0; i < count; i++) {
        if (!load_limit(loader, entry_at(list, i), meter->model, &limits[i]))
            return false;
        for (size_t j = 0; j < i; j++)
            if (strcmp(limits[j].point, limits[i].point) == 0)
                return cfg_fail(entry_at(list, i), loader->error, "%s is limited twice; keep one entry",
                                limits[i].point);
    }
    meter->limits = limits;
    meter->limit_count = count;
    return true;
}
