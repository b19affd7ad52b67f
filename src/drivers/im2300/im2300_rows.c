/* An IM2300's constants, measuring inputs, analog outputs and MicroLAN devices. */
#include "im2300_build.h"

#include "heat2mqtt/util/bytes.h"

#include <string.h>

#define CONSTANT_CODE_BITS 12
#define INPUT_TYPE_MASK 0xF0
#define INPUT_MICROLAN 0xA0
#define OUTPUT_MICROLAN 0x84
#define ANALOG_OUTPUT_MICROLAN 4
#define MICROLAN_DEVICES 32
enum { PASSPORT_FUNCTION = 2, PASSPORT_INPUT = 4 };
enum { FUNCTION_MICROLAN_TEMPERATURE = 0x90, FUNCTION_MICROLAN_SWITCH = 0x91 };
enum { SETPOINT_MAX_OUTPUT = 15, SETPOINT_MIN_OUTPUT = 17, SETPOINT_ANALOG_OUTPUT = 19 };

static size_t rows_held(const struct im_builder *builder, enum im_table table)
{
    return im_has(builder, table) ? im_blocks[table].rows.count : 0;
}

/* A row that repeats an earlier one's key has its own number added to its name. */
static const char *unique_name(struct im_builder *builder, enum im_table table, size_t row, const char *name)
{
    const uint8_t *key = im_row(builder->meter, table, row);
    for (size_t i = 0; i < row; i++)
        if (memcmp(im_row(builder->meter, table, i), key, im_blocks[table].rows.key_size) == 0)
            return arena_format(&builder->model->arena, "%s_row_%zu", name, row + 1);
    return name;
}

static void read_limit(const config_setting_t *entry, const char *key, double *limit,
                       struct im_builder *builder)
{
    if (builder->status == STATUS_OK && !cfg_number(entry, key, -1e30, 1e30, limit, builder->error))
        builder->status = STATUS_INVALID;
}

/* An identifier is the number of a heat system (0 for all), then 12 bits of code. */
static void add_constant(struct im_builder *builder, size_t row)
{
    struct arena *arena = &builder->model->arena;
    const unsigned identifier = bytes_le16(im_row(builder->meter, IM_CONSTANTS, row));
    const unsigned system = identifier >> CONSTANT_CODE_BITS;
    const unsigned code = identifier - (system << CONSTANT_CODE_BITS);
    const char *ending;
    const config_setting_t *entry = im_entry(builder, "constants", (int)code, &ending);
    if (!entry)
        ending = arena_format(arena, "%04x", code);
    const char *prefix = system ? arena_format(arena, "system_%u_", system) : "";
    const char *name = arena_format(arena, "%s%s%s", prefix, im_text(entry, "name", "constant_"), ending);
    const struct im_subject subject = {
        .name = unique_name(builder, IM_CONSTANTS, row, name),
        .label = arena_format(arena, "%s%s", im_text(entry, "label", "Константа "), ending),
        .unit = im_text(entry, "unit", NULL),
        .scale = 1,
    };
    struct point *point = im_add(builder, NULL, "constant", im_row_address(IM_CONSTANTS, row), &subject);
    if (point && entry) {
        read_limit(entry, "min", &point->min, builder);
        read_limit(entry, "max", &point->max, builder);
    }
}

void im_add_constants(struct im_builder *builder)
{
    const size_t count = im_has(builder, IM_CONSTANTS) ? im_bytes(builder->meter, IM_CONSTANTS)[0] : 0;
    for (size_t row = 0; row < count; row++)
        add_constant(builder, row);
}

/* NULL for an input that is off. */
static const config_setting_t *input_type(const struct im_builder *builder, enum im_table table, size_t row)
{
    const char *ending;
    return im_entry(builder, "inputs", im_row(builder->meter, table, row)[0] & INPUT_TYPE_MASK, &ending);
}

static void add_input_rows(struct im_builder *builder, enum im_table table)
{
    struct arena *arena = &builder->model->arena;
    for (size_t row = 0; row < rows_held(builder, table); row++) {
        const config_setting_t *type = input_type(builder, table, row);
        if (!type)
            continue;
        const unsigned number = im_row(builder->meter, table, row)[0] & 0x0FU;
        const char *name = arena_format(arena, "input_%s%u", im_text(type, "name", ""), number);
        const struct im_subject subject = {
            .name = unique_name(builder, table, row, name),
            .label = arena_format(arena, "Вход %s%u", im_text(type, "label", ""), number),
            .scale = 1,
        };
        const uint32_t address = im_row_address(table, row);
        im_add(builder, NULL, table == IM_INPUTS ? "input" : "input_calibration", address, &subject);
        if (table == IM_INPUTS && im_text(type, "list", NULL))
            im_add(builder, NULL, im_text(type, "list", NULL), address, &subject);
    }
}

void im_add_inputs(struct im_builder *builder)
{
    add_input_rows(builder, IM_INPUTS);
    add_input_rows(builder, IM_INPUT_CALIBRATION);
}

/* A row starts with the output's type and number. */
void im_add_outputs(struct im_builder *builder)
{
    struct arena *arena = &builder->model->arena;
    for (size_t row = 0; row < rows_held(builder, IM_OUTPUT_CALIBRATION); row++) {
        const uint8_t *bytes = im_row(builder->meter, IM_OUTPUT_CALIBRATION, row);
        const char *type = enumeration_name(model_enumeration(builder->model, "analog_output"), bytes[0]);
        if (bytes[0] == 0 || !type)
            continue;
        const char *name = arena_format(arena, "output_%s_%u", type, bytes[1]);
        const struct im_subject subject = {
            .name = unique_name(builder, IM_OUTPUT_CALIBRATION, row, name),
            .label = arena_format(arena, "Выход DAC %u", bytes[1]),
            .scale = 1,
        };
        im_add(builder, NULL, "output_calibration", im_row_address(IM_OUTPUT_CALIBRATION, row), &subject);
    }
}

void im_add_microlan(struct im_builder *builder)
{
    struct arena *arena = &builder->model->arena;
    for (size_t row = 0; row < rows_held(builder, IM_MICROLAN); row++) {
        const uint8_t number = im_row(builder->meter, IM_MICROLAN, row)[0];
        if (number >= MICROLAN_DEVICES)
            continue;
        const struct im_subject subject = {
            .name = unique_name(builder, IM_MICROLAN, row, arena_format(arena, "microlan_%u", number)),
            .label = arena_format(arena, "Устройство MicroLAN %u", number),
            .scale = 1,
        };
        im_add(builder, NULL, "microlan", im_row_address(IM_MICROLAN, row), &subject);
    }
}

bool im_channel_uses_microlan(const uint8_t *passport_row)
{
    const uint16_t function = bytes_le16(passport_row + PASSPORT_FUNCTION);
    return (passport_row[PASSPORT_INPUT] & INPUT_TYPE_MASK) == INPUT_MICROLAN ||
           function == FUNCTION_MICROLAN_TEMPERATURE || function == FUNCTION_MICROLAN_SWITCH;
}

static bool channel_uses(const struct meter *meter, size_t row, enum im_table table)
{
    const uint8_t *passport = im_row(meter, IM_PASSPORT, row);
    const uint8_t *setpoints = im_row(meter, IM_SETPOINTS, row);
    if (passport[0] == 0)
        return false;
    if (table == IM_OUTPUT_CALIBRATION)
        return setpoints[SETPOINT_ANALOG_OUTPUT] != 0;
    return im_channel_uses_microlan(passport) || setpoints[SETPOINT_MAX_OUTPUT] == OUTPUT_MICROLAN ||
           setpoints[SETPOINT_MIN_OUTPUT] == OUTPUT_MICROLAN ||
           setpoints[SETPOINT_ANALOG_OUTPUT] == ANALOG_OUTPUT_MICROLAN;
}

bool im_is_in_use(const struct im_builder *builder, enum im_table table)
{
    bool is_used = table < IM_INPUT_CALIBRATION;
    for (size_t row = 0; table == IM_INPUT_CALIBRATION && row < rows_held(builder, IM_INPUTS); row++)
        is_used = is_used || im_flag(input_type(builder, IM_INPUTS, row), "analog");
    for (size_t row = 0; table > IM_INPUT_CALIBRATION && row < IM_CHANNELS; row++)
        is_used = is_used || channel_uses(builder->meter, row, table);
    return is_used;
}
