/* Applies the switches of the Alfalog's model file that move its points. */
#include "alfalog100m.h"

#include <stdio.h>

/* Where the vendor's table has the main copies. */
static const struct place {
    uint32_t main, registers;
} documented[ALFALOG_AREAS] = {{0x3C, 7}, {0xA0, 60}, {0x168, 36}};

static bool check_area(const struct model *model, const char *name, struct error *error)
{
    static const char *const keys[] = {"main", "backup", "registers", NULL};
    const config_setting_t *group = switch_setting(model, name);
    int64_t number = 0;
    return !group ||
           (cfg_check_keys(group, keys, error) && cfg_require(group, "main", "0x03C", error) &&
            cfg_require(group, "backup", "0x06E", error) && cfg_require(group, "registers", "7", error) &&
            cfg_integer(group, "main", 0, UINT16_MAX - ALFALOG_MAX_REGISTERS, &number, error) &&
            cfg_integer(group, "backup", 0, UINT16_MAX - ALFALOG_MAX_REGISTERS, &number, error) &&
            cfg_integer(group, "registers", 1, ALFALOG_MAX_REGISTERS, &number, error));
}

/* Where the area is to be. A file whose points were moved by hand is left as it is. */
static struct place place_of(const struct model *model, size_t area)
{
    const config_setting_t *group = switch_setting(model, alfalog_area_names[area]);
    const struct point *word = alfalog_checksum_point(model, area);
    int64_t main_copy = documented[area].main, registers = documented[area].registers;
    struct error ignored;
    if (group && word && point_address(model, word) == main_copy + registers) {
        cfg_integer(group, "main", 0, UINT16_MAX, &main_copy, &ignored);
        cfg_integer(group, "registers", 0, UINT16_MAX, &registers, &ignored);
    }
    return (struct place){(uint32_t)main_copy, (uint32_t)registers};
}

static uint32_t moved(const struct place *places, uint8_t table, uint32_t address)
{
    for (size_t i = 0; (table == TABLE_HOLDING || table == ALFALOG_TABLE_PROTECTED) && i < ALFALOG_AREAS;
         i++) {
        const uint32_t offset = address - documented[i].main;
        if (offset <= documented[i].registers)
            return places[i].main + (offset == documented[i].registers ? places[i].registers : offset);
    }
    return address;
}

static void move_areas(struct model *model)
{
    struct place places[ALFALOG_AREAS];
    for (size_t i = 0; i < ALFALOG_AREAS; i++)
        places[i] = place_of(model, i);
    for (size_t i = 0; i < model->points.count; i++) {
        struct point *point = &model->points.items[i];
        point->position = 2 * moved(places, point->table, point->position / 2) + point->position % 2;
    }
    struct readable_range *ranges = arena_zeroed(&model->arena, model->readable_count, sizeof *ranges);
    for (size_t i = 0; i < model->readable_count; i++) {
        const struct readable_range *range = &model->readable[i];
        ranges[i] = (struct readable_range){range->table, moved(places, range->table, range->first),
                                            moved(places, range->table, range->last)};
    }
    model->readable = ranges;
}

static void swap_halves(struct model *model)
{
    for (size_t i = 0; i < model->points.count; i++) {
        struct point *point = &model->points.items[i];
        if (point->size == 1 && model->protocol->tables[point->table].unit_size == 2)
            point->position ^= 1;
    }
}

const struct point *alfalog_checksum_point(const struct model *model, size_t area)
{
    char name[POINT_MAX_NAME + 1];
    snprintf(name, sizeof name, "%s_checksum", alfalog_area_names[area]);
    return points_find(&model->points, name);
}

bool alfalog_prepare(struct model *model, struct error *error)
{
    static const char *const clocks[] = {"binary", "bcd", NULL};
    static const struct switch_rule rules[] = {
        {.key = "general", .type = SWITCH_OTHER},
        {.key = "channels", .type = SWITCH_OTHER},
        {.key = "alarms", .type = SWITCH_OTHER},
        {.key = "hi_byte_first", .type = SWITCH_FLAG},
        {.key = "scale_by_decimals", .type = SWITCH_FLAG},
        {.key = "clock", .type = SWITCH_CHOICE, .choices = clocks},
        {.key = "first_year", .type = SWITCH_INTEGER, .min = 1900, .max = 2020},
    };
    bool is_sound = switches_check(model, rules, COUNT_OF(rules), error);
    for (size_t i = 0; is_sound && i < ALFALOG_AREAS; i++)
        is_sound = check_area(model, alfalog_area_names[i], error);
    if (!is_sound)
        return false;
    move_areas(model);
    if (!switch_flag(model, "hi_byte_first", true))
        swap_halves(model);
    return true;
}
