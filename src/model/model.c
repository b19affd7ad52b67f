/* A loaded model: look-ups, copies and the checks that span points. */
#include "reader.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/text.h"

#include <stdlib.h>
#include <string.h>

const char *const level_names[] = {"none", "operate", "service", "setup", "console", NULL};

struct point *points_find(const struct point_list *points, const char *name)
{
    for (size_t i = 0; i < points->count; i++) {
        if (text_equal(points->items[i].name, name))
            return &points->items[i];
    }
    return NULL;
}

struct archive *model_archive(const struct model *model, const char *name)
{
    for (size_t i = 0; i < model->archive_count; i++) {
        if (strcmp(model->archives[i].name, name) == 0)
            return &model->archives[i];
    }
    return NULL;
}

const struct enumeration *model_enumeration(const struct model *model, const char *name)
{
    for (size_t i = 0; i < model->enum_count; i++) {
        if (strcmp(model->enums[i].name, name) == 0)
            return &model->enums[i];
    }
    return NULL;
}

const char *enumeration_name(const struct enumeration *enumeration, int64_t code)
{
    for (size_t i = 0; enumeration && i < enumeration->count; i++) {
        if (enumeration->entries[i].code == code)
            return enumeration->entries[i].name;
    }
    return NULL;
}

const config_setting_t *model_driver_section(const struct model *model)
{
    return config_setting_get_member(config_root_setting(&model->file->tree), "driver");
}

uint32_t point_address(const struct model *model, const struct point *point)
{
    return point->position / model->protocol->tables[point->table].unit_size;
}

uint32_t point_units(const struct model *model, const struct point *point)
{
    const uint32_t unit_size = model->protocol->tables[point->table].unit_size;
    return (point->position % unit_size + point->size + unit_size - 1) / unit_size;
}

uint32_t model_max_units(const struct model *model, uint8_t table)
{
    const struct table *space = &model->protocol->tables[table];
    return space->unit_size == 2 && model->max_registers < space->max_units ? model->max_registers
                                                                            : space->max_units;
}

static struct point_list copy_points(const struct point_list *source)
{
    return (struct point_list){memory_copy(source->items, source->count * sizeof *source->items),
                               source->count, source->count};
}

struct model *model_copy(const struct model *source)
{
    struct model *copy = memory_copy(source, sizeof *source);
    copy->owns_file = false;
    copy->arena = (struct arena){0};
    copy->points = copy_points(&source->points);
    copy->archives = memory_copy(source->archives, source->archive_count * sizeof *source->archives);
    for (size_t i = 0; i < copy->archive_count; i++)
        copy->archives[i].fields = copy_points(&source->archives[i].fields);
    return copy;
}

void model_free(struct model *model)
{
    if (!model)
        return;
    for (size_t i = 0; i < model->archive_count; i++)
        free(model->archives[i].fields.items);
    free(model->archives);
    free(model->points.items);
    if (model->owns_file)
        cfgfile_free(model->file);
    arena_free(&model->arena);
    free(model);
}

static enum status blame_point(const struct model *model, const struct point *point, struct error *error)
{
    return error_prefix(error, "%s:%u: point \"%s\": ", model->file->path, point->source_line, point->name);
}

static enum status check_extent(const struct model *model, const struct archive *archive,
                                const struct point *point, struct error *error)
{
    if (archive && point->position + point->size > archive->record_size)
        return error_set(error, STATUS_INVALID, "lies past the record's %u bytes; check its address",
                         archive->record_size);
    if (!archive && !point->is_handed_over &&
        point_units(model, point) > model_max_units(model, point->table))
        return error_set(error, STATUS_INVALID,
                         "is longer than one request; shorten it or raise max_registers");
    return STATUS_OK;
}

/* A copy of the model shares the conditions that are resolved, so a flaw is told once. */
static enum status resolve_own(struct model *model, const struct point_list *points,
                               const struct point *point, const struct condition **condition,
                               struct error *error)
{
    const struct condition *before = *condition;
    const enum status status = resolve_condition(&model->arena, points, point, condition, error);
    if (*condition != before && (*condition)->flaw)
        log_warning("%s:%u: point \"%s\": in \"%s\": %s", model->file->path, point->source_line, point->name,
                    (*condition)->text, (*condition)->flaw);
    return status;
}

static enum status finish_list(struct model *model, struct archive *archive, struct error *error)
{
    struct point_list *points = archive ? &archive->fields : &model->points;
    const struct point *faulty = namesakes_link(points, error);
    if (faulty)
        return blame_point(model, faulty, error);
    for (size_t i = 0; i < points->count; i++) {
        struct point *point = &points->items[i];
        if (check_extent(model, archive, point, error) != STATUS_OK ||
            link_references(points, point, error) != STATUS_OK ||
            resolve_condition(&model->arena, &model->points, NULL, &point->only_if, error) != STATUS_OK ||
            resolve_own(model, points, point, &point->valid_if, error) != STATUS_OK ||
            resolve_own(model, points, point, &point->present_if, error) != STATUS_OK ||
            resolve_own(model, points, point, &point->acts_if, error) != STATUS_OK)
            return blame_point(model, point, error);
    }
    for (size_t i = 0; i < points->count; i++) {
        if (namesake_check_depth(points, &points->items[i], error) != STATUS_OK)
            return blame_point(model, &points->items[i], error);
    }
    return STATUS_OK;
}

enum status model_finish(struct model *model, struct error *error)
{
    model->raw_size = 0;
    for (size_t i = 0; i < model->points.count; i++) {
        model->points.items[i].slot = (uint32_t)model->raw_size;
        model->raw_size += model->points.items[i].size;
    }
    enum status status = finish_list(model, NULL, error);
    if (status == STATUS_OK)
        namesakes_watch(model);
    for (size_t i = 0; status == STATUS_OK && i < model->archive_count; i++)
        status = finish_list(model, &model->archives[i], error);
    return status;
}

static uint64_t hash_optional(uint64_t hash, const char *text)
{
    return bytes_hash_text(hash, text ? text : "");
}

static uint64_t hash_points(uint64_t hash, const struct point_list *points)
{
    for (size_t i = 0; i < points->count; i++) {
        const struct point *point = &points->items[i];
        const double numbers[] = {point->scale,    point->offset,    point->min,       point->max,
                                  point->position, point->size,      point->length,    point->table,
                                  point->bit,      point->bits,      point->encoding,  point->order,
                                  point->role,     point->level,     point->rank,      point->is_flag,
                                  point->watch,    point->is_hidden, point->is_absent, point->is_total};
        const struct condition *conditions[] = {point->valid_if, point->present_if, point->acts_if};
        hash = bytes_hash(hash, numbers, sizeof numbers);
        if (point->has_fraction_order)
            hash = bytes_hash(hash, &point->fraction_order, sizeof point->fraction_order);
        hash = hash_optional(hash_optional(hash_optional(hash, point->name), point->unit), point->label);
        hash = hash_optional(hash, point->options ? point->options->name : NULL);
        for (size_t j = 0; j < COUNT_OF(conditions); j++)
            hash = hash_optional(hash, conditions[j] ? conditions[j]->text : NULL);
    }
    return hash;
}

uint64_t model_hash(const struct model *model)
{
    uint64_t hash = hash_points(hash_optional(BYTES_HASH_START, model->energy_unit), &model->points);
    for (size_t i = 0; i < model->archive_count; i++) {
        const struct archive *archive = &model->archives[i];
        const uint32_t shape[] = {archive->cells, archive->record_size, archive->period,
                                  archive->period_seconds};
        hash = hash_points(bytes_hash(hash, shape, sizeof shape), &archive->fields);
    }
    return hash;
}
