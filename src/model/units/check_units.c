/* Warns of the units in a model file that the gateway cannot use. */
#include "../reader.h"

#include "heat2mqtt/model/heat_map.h"
#include "heat2mqtt/model/units.h"
#include "heat2mqtt/util/log.h"

#include <stdio.h>
#include <string.h>

/* Such as "°C/min" or "1/mA". Nothing converts it, and it is no slip of the pen. */
static bool is_ratio(const char *text)
{
    char above[HEAT_NAME_SIZE];
    const char *slash = strchr(text, '/');
    if (!slash)
        return false;
    snprintf(above, sizeof above, "%.*s", (int)(slash - text), text);
    return (strcmp(above, "1") == 0 || unit_find(above)) && unit_find(slash + 1);
}

/* One entry of the file may give many points. */
static bool is_repeat(const struct point_list *points, const struct point *point)
{
    for (const struct point *other = points->items; other < point; other++) {
        if (other->source_line == point->source_line && other->unit && strcmp(other->unit, point->unit) == 0)
            return true;
    }
    return false;
}

static void check_point(const struct model *model, const struct point_list *points, const struct point *point)
{
    const enum heat_field field =
        points == &model->points ? HEAT_FIELDS : heat_field_of(model->heat, point->name);
    if (field == HEAT_FIELDS) {
        if (!unit_find(point->unit) && !is_ratio(point->unit) && !is_repeat(points, point))
            log_warning("%s:%u: \"%s\": the unit \"%.40s\" is unknown, so its values are published as they "
                        "are, and never "
                        "converted or billed; see units.md in the manual for the spellings",
                        model->file->path, point->source_line, point->name, point->unit);
        return;
    }
    const enum dimension dimension = heat_field_dimension(field);
    if (!unit_find_in(dimension, point->unit))
        log_warning(
            "%s:%u: \"%s\": the unit \"%.40s\" is unknown for %s, so statements leave this field out; write "
            "one from units.md in the manual, such as \"%s\"",
            model->file->path, point->source_line, point->name, point->unit, dimensions[dimension].name,
            dimensions[dimension].base);
}

static void check_list(const struct model *model, const struct point_list *points)
{
    for (const struct point *point = points->items; point < points->items + points->count; point++) {
        if (point->unit && strcmp(point->unit, UNIT_FROM_DRIVER) != 0)
            check_point(model, points, point);
    }
}

void warn_of_units(const struct model *model)
{
    check_list(model, &model->points);
    for (size_t i = 0; i < model->archive_count; i++)
        check_list(model, &model->archives[i].fields);
}
