/* Rebuilds an IM2300's model when the blocks behind it have changed. */
#include "im2300_build.h"

#include "heat2mqtt/util/bytes.h"

#include <string.h>

struct point *im_add(struct im_builder *builder, struct archive *archive, const char *list, uint32_t address,
                     const struct im_subject *subject)
{
    struct point_list *points = archive ? &archive->fields : &builder->model->points;
    const size_t first = points->count;
    const struct binding bindings[] = {{"name", subject->name}, {"label", subject->label}};
    if (builder->status == STATUS_OK)
        builder->status = model_add_list(builder->model, archive, list, address, bindings, COUNT_OF(bindings),
                                         builder->error);
    if (builder->status != STATUS_OK)
        return NULL;
    for (struct point *point = points->items + first; point < points->items + points->count; point++) {
        if (point->unit && strcmp(point->unit, "row") == 0) {
            point->unit = subject->unit;
            point->scale *= subject->scale;
        }
    }
    return &points->items[points->count - 1];
}

bool im_has(const struct im_builder *builder, enum im_table table)
{
    const struct im_state *state = builder->meter->state;
    return state->copies[table].is_held;
}

const config_setting_t *im_data(const struct im_builder *builder, const char *key)
{
    const config_setting_t *section = model_driver_section(builder->meter->base);
    return section ? config_setting_get_member(section, key) : NULL;
}

const config_setting_t *im_entry(const struct im_builder *builder, const char *table, int code,
                                 const char **ending)
{
    const config_setting_t *entries = im_data(builder, table);
    for (int i = 0; entries && i < config_setting_length(entries); i++) {
        const config_setting_t *entry = config_setting_get_elem(entries, (unsigned)i);
        const config_setting_t *each = config_setting_get_member(entry, "each");
        int first = 0;
        if (!config_setting_lookup_int(entry, "code", &first) || first < 0 || code < first)
            continue;
        *ending = each ? config_setting_get_string_elem(each, code - first) : code == first ? "" : NULL;
        if (*ending)
            return entry;
    }
    *ending = "";
    return NULL;
}

const char *im_text(const config_setting_t *entry, const char *key, const char *fallback)
{
    if (entry)
        config_setting_lookup_string(entry, key, &fallback);
    return fallback;
}

bool im_flag(const config_setting_t *entry, const char *key)
{
    int flag = 0;
    return entry && config_setting_lookup_bool(entry, key, &flag) && flag;
}

/* A settings sweep has just read the large blocks; the small ones are read only where they are used. */
static enum status load_blocks(const struct im_builder *builder)
{
    for (enum im_table table = IM_SETPOINTS; table <= IM_MICROLAN; table++) {
        if (im_blocks[table].rows.count == 0 || im_copy_is_current(builder->meter, table) ||
            !im_is_in_use(builder, table))
            continue;
        const enum status status = im_load(builder->meter, table, builder->error);
        if (status != STATUS_OK && status != STATUS_REFUSED)
            return status;
    }
    return STATUS_OK;
}

static uint64_t source_hash(const struct im_builder *builder)
{
    uint64_t hash =
        bytes_hash(BYTES_HASH_START, im_bytes(builder->meter, IM_PASSPORT), im_tables[IM_PASSPORT].max_units);
    for (enum im_table table = 0; table < IM_TABLES; table++) {
        const bool counts = im_blocks[table].rows.count > 0 && im_has(builder, table);
        const uint64_t layout = counts ? im_layout(builder->meter, table) : 0;
        hash = bytes_hash(hash, &layout, sizeof layout);
    }
    return hash | 1;
}

static enum status rebuild(struct im_builder *builder)
{
    builder->model = model_copy(builder->meter->base);
    im_add_channels(builder);
    im_add_constants(builder);
    im_add_inputs(builder);
    im_add_outputs(builder);
    im_add_microlan(builder);
    if (builder->status == STATUS_OK)
        return meter_adopt(builder->meter, builder->model, builder->error);
    model_free(builder->model);
    return builder->status;
}

enum status im_adapt(struct meter *meter, struct error *error)
{
    struct im_state *state = meter->state;
    if (!im_copy_is_current(meter, IM_PASSPORT)) {
        /* Left to the settings sweep, which reads it an exchange at a time. */
        meter->settings_stale = true;
        return STATUS_OK;
    }
    struct im_builder builder = {.meter = meter, .error = error};
    enum status status = load_blocks(&builder);
    const uint64_t hash = source_hash(&builder);
    if (status == STATUS_OK && hash != state->adapted_hash)
        status = rebuild(&builder);
    if (status != STATUS_OK)
        return status;
    state->adapted_hash = hash;
    memcpy(state->adapted_code, state->copies[IM_PASSPORT].write_code, IM_WRITE_CODE_SIZE);
    for (enum im_table table = 0; table < IM_TABLES; table++)
        state->copies[table].adapted_layout = im_layout(meter, table);
    return STATUS_OK;
}
