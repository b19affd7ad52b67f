/* The TSRV-043's identity, clock and archive rules, for a copy of its model file that does not state them. */
#include "tsrv043.h"

enum { CLOCK_ADDRESS = 0x8004, HOURLY_SIZE = 149, DAILY_SIZE = 178, BIT_NO_DATA = 6, BIT_CORRUPT = 7 };

static const struct time_layout seconds = {
    .parts = {{.kind = PART_SECONDS, .size = 4}}, .count = 1, .size = 4};

static void complete_identity(struct model *model)
{
    static const char *const names[] = {"VZLJOT TSRV-043", "VZLJOT TSRV-043 *", "VZLJOT 76.30.0[45]",
                                        "VZLJOT 76.30.0[45].*", NULL};
    struct identity_rule *rule = arena_zeroed(&model->arena, 1, sizeof *rule);
    if (model->identity)
        *rule = *model->identity;
    rule->names = rule->names || rule->condition ? rule->names : names;
    rule->serial = rule->serial ? rule->serial : "serial_number";
    model->identity = rule;
}

static void add_clock(struct model *model)
{
    struct clock_rule *rule = arena_zeroed(&model->arena, 1, sizeof *rule);
    rule->read = seconds;
    rule->read.table = TABLE_HOLDING;
    rule->read.address = CLOCK_ADDRESS;
    rule->write = rule->read;
    model->clock = rule;
}

/* A sibling that borrows this driver has other records, and something else in that byte. */
static bool has_status_byte(const struct archive *archive)
{
    const struct point *first_flag = points_find(&archive->fields, "totals_reset");
    return !archive->is_journal &&
           (archive->record_size == HOURLY_SIZE || archive->record_size == DAILY_SIZE ||
            (first_flag && first_flag->position + TSRV_FLAGS_SIZE == archive->record_size));
}

/* Adds a bit of the status byte as a hidden field, and returns the condition that it is set. */
static const struct condition *add_status_bit(struct model *model, struct archive *archive, const char *name,
                                              uint8_t bit)
{
    struct point_list *fields = &archive->fields;
    fields->capacity = fields->count + 1;
    fields->items = memory_resize(fields->items, fields->capacity, sizeof *fields->items);
    fields->items[fields->count] = (struct point){.name = name,
                                                  .scale = 1,
                                                  .position = archive->record_size - TSRV_FLAGS_SIZE,
                                                  .code = -1,
                                                  .size = 1,
                                                  .bit = bit,
                                                  .bits = 1,
                                                  .is_flag = true,
                                                  .is_hidden = true};
    struct condition *condition = arena_zeroed(&model->arena, 1, sizeof *condition);
    struct condition_term *term = arena_zeroed(&model->arena, 1, sizeof *term);
    *term = (struct condition_term){.point = fields->count++, .comparison = COMPARE_NOT_EQUAL};
    *condition = (struct condition){.text = name, .terms = term, .count = 1};
    return condition;
}

static void add_archive_rule(struct model *model, size_t index)
{
    struct archive *archive = &model->archives[index];
    struct archive_rule *rule = arena_zeroed(&model->arena, 1, sizeof *rule);
    const char *stamp = arena_format(&model->arena, "%s_stamp", archive->name);
    *rule = (struct archive_rule){.fetch = FETCH_FUNCTION_65,
                                  .index = index,
                                  .time = seconds,
                                  .newest = arena_format(&model->arena, "%s_newest", archive->name),
                                  .newest_stamp = points_find(&model->points, stamp) ? stamp : NULL};
    if (has_status_byte(archive)) {
        /* No name in a file has a blank, so these cannot clash with one. */
        rule->empty_if = add_status_bit(model, archive, "status: no data", BIT_NO_DATA);
        rule->corrupt_if = add_status_bit(model, archive, "status: corrupt", BIT_CORRUPT);
    }
    archive->rule = rule;
}

bool tsrv_complete_rules(struct model *model, struct error *error)
{
    model->write_function = MODBUS_WRITE_REGISTERS;
    complete_identity(model);
    if (!model->clock)
        add_clock(model);
    for (size_t i = 0; i < model->archive_count; i++) {
        if (!model->archives[i].rule)
            add_archive_rule(model, i);
        if (model->archives[i].rule->fetch != FETCH_FUNCTION_65)
            return cfg_fail(
                config_setting_get_elem(config_lookup(&model->file->tree, "archives"), (unsigned)i), error,
                "the tsrv043 driver fetches with function 65 only; write protocol = \"modbus\";");
    }
    return true;
}
