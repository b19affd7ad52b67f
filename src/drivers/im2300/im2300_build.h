/* Builds one IM2300's model: the model file's lists are added for each row of the meter's blocks. */
#pragma once

#include "im2300.h"

struct im_builder {
    struct meter *meter;
    struct model *model;
    struct error *error;
    enum status status; /* after a failure, nothing more is added */
};

/* A channel, constant, input, output or device. */
struct im_subject {
    const char *name, *label;
    const char *unit; /* for points whose unit is "row" */
    double scale;     /* likewise */
};

/* Adds a list at `address`, to `archive`'s fields unless that is NULL. Returns its last point, which
 * lasts until the next call, or NULL after a failure. */
struct point *im_add(struct im_builder *builder, struct archive *archive, const char *list, uint32_t address,
                     const struct im_subject *subject);
/* Whether the block was read. */
bool im_has(const struct im_builder *builder, enum im_table table);

/* A member of the model file's `driver` group, or NULL. */
const config_setting_t *im_data(const struct im_builder *builder, const char *key);
/* The entry of one of its tables for this code, or NULL. An entry with `each` stands for a run of
 * codes, and *ending is this one's; otherwise it is "". */
const config_setting_t *im_entry(const struct im_builder *builder, const char *table, int code,
                                 const char **ending);
/* `entry` may be NULL. */
const char *im_text(const config_setting_t *entry, const char *key, const char *fallback);
bool im_flag(const config_setting_t *entry, const char *key);

/* im2300_channels.c */
void im_add_channels(struct im_builder *builder);
/* im2300_rows.c */
void im_add_constants(struct im_builder *builder);
void im_add_inputs(struct im_builder *builder);
void im_add_outputs(struct im_builder *builder);
void im_add_microlan(struct im_builder *builder);
/* Whether anything in the blocks read so far makes use of this one. */
bool im_is_in_use(const struct im_builder *builder, enum im_table table);
bool im_channel_uses_microlan(const uint8_t *passport_row);
