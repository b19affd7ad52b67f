/* What the parts of the model reader share. */
#pragma once

#include "heat2mqtt/model/rules.h"

#define REFERENCE_MAX_DEPTH 4

/* One entry of a list at one of its repeats; its parents are the groups around it. */
struct scope {
    const struct scope *parent;
    const config_setting_t *entry; /* NULL for the outermost scope */
    const struct binding *bindings;
    size_t binding_count;
    int64_t address, byte, bit, code; /* shifts summed over the enclosing repeats */
    int64_t last_bit;                 /* `bit` at the entry's last repeat */
    unsigned depth;
    bool is_repeat; /* of an entry that has been read before, and warned of */
};

struct reader {
    struct model *model;
    struct archive *archive; /* whose fields are read; NULL for the model's points */
    enum byte_order order;
    struct error *error;
};

extern const char *const order_names[];

/* The innermost entry that sets `key`, or else the point's own. */
const config_setting_t *scope_owner(const struct scope *scope, const char *key);
const config_setting_t *scope_member(const struct scope *scope, const char *key);
/* The setting to name in an error about `key`. */
const config_setting_t *scope_blame(const struct scope *scope, const char *key);
/* A check that a release did not make warns with these, and goes on as that release did. */
void scope_warn(const struct scope *scope, const char *key, const char *text);
/* For each of `keys` (NULL-terminated) that the entry itself sets. */
void scope_warn_of_own(const struct scope *scope, const char *const *keys, const char *text);
/* Fills in {n}. Empty text counts as none. */
bool scope_text(struct reader *reader, const struct scope *scope, const char *key, const char **value);

bool read_entries(struct reader *reader, const config_setting_t *list, const struct scope *scope);
bool read_point(struct reader *reader, const struct scope *scope, struct point *point);
/* The keys that turn a point's code into its value; its type, place and use have been read. */
bool read_conversion(struct reader *reader, const struct scope *scope, struct point *point);
bool read_write_function(const struct model *model, const config_setting_t *group, uint8_t *function,
                         struct error *error);
bool read_table(const struct model *model, const config_setting_t *group, uint8_t *table,
                struct error *error);
bool read_enumeration(struct model *model, const config_setting_t *setting, struct enumeration *enumeration,
                      struct error *error);
/* Replaces a condition that holds only its text with one that has terms. `owner` is the point of that list
 * which has the condition, or NULL: its name stands for itself, and not for its namesakes. */
enum status resolve_condition(struct arena *arena, const struct point_list *points, const struct point *owner,
                              const struct condition **condition, struct error *error);
/* Finds the points that `exponent` and `plus` name. */
enum status link_references(const struct point_list *points, struct point *point, struct error *error);

/* namesakes.c */
/* Gives a point that may not have the name of an earlier one, with the reason in `error`; else NULL. */
const struct point *namesakes_link(struct point_list *points, struct error *error);
/* Whether a later point has the same name. It needs no links. */
bool points_repeat_name(const struct point_list *points, const struct point *first);
/* These two follow the resolving of all conditions. */
enum status namesake_check_depth(const struct point_list *points, const struct point *point,
                                 struct error *error);
/* Has all that a choice hangs on read at every poll. */
void namesakes_watch(struct model *model);

bool read_id(const config_setting_t *group, const char *example, const char **name, struct error *error);
bool read_archive(struct model *model, const config_setting_t *group, struct archive *archive,
                  struct error *error);
/* After the archives and the group `heat` have been read. */
bool check_archives(const struct model *model, const config_setting_t *root, struct error *error);
/* Likewise. */
void warn_of_units(const struct model *model);
bool select_overlaps(const struct time_layout *select, uint8_t table, uint32_t address, uint32_t count);
bool read_identity(struct model *model, const config_setting_t *root, struct error *error);
bool read_clock(struct model *model, const config_setting_t *root, struct error *error);

/* Each leaves its result NULL when the key is absent. */
bool read_rule_condition(struct model *model, const config_setting_t *group, const char *key,
                         const struct point_list *points, const struct condition **condition,
                         struct error *error);
bool read_point_name(const struct model *model, const config_setting_t *group, const char *key,
                     const char **name, struct error *error);
/* The keys `table` and `address` of `count` registers. */
bool read_registers(const struct model *model, const config_setting_t *group, uint32_t count, uint8_t *table,
                    uint32_t *address, struct error *error);
/* `layout` holds the defaults. The format must have every part down to `finest`. */
bool read_time_format(const config_setting_t *group, enum time_part_kind finest, struct time_layout *layout,
                      struct error *error);
/* The same, with the registers where it lies. */
bool read_time_registers(const struct model *model, const config_setting_t *group, enum time_part_kind finest,
                         struct time_layout *layout, struct error *error);
bool check_written_time(const struct model *model, const config_setting_t *group,
                        const struct time_layout *layout, struct error *error);
