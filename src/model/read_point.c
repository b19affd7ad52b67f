/* Reads one point, with what it inherits from the groups around it. */
#include "raw_bits.h"
#include "reader.h"

#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/text.h"

#include <ctype.h>
#include <math.h>
#include <string.h>
#include <strings.h>

#define MAX_ADDRESS 0xFFFF
#define MAX_TEXT 512

const char *const order_names[] = {"ABCD", "BADC", "CDAB", "DCBA", NULL};
static const char *const role_names[] = {"reading", "setting", "pointer", "action", NULL};
static const char *const rank_names[] = {"detail", "diagnostic", "main", NULL};

static const struct type {
    const char *names[3];
    enum encoding encoding;
    uint8_t size; /* 0: one address of the table */
} types[] = {
    {{"u8", "uint8"}, ENCODING_UNSIGNED, 1},
    {{"s8", "i8", "int8"}, ENCODING_SIGNED, 1},
    {{"u16", "uint16"}, ENCODING_UNSIGNED, 2},
    {{"s16", "i16", "int16"}, ENCODING_SIGNED, 2},
    {{"u32", "uint32"}, ENCODING_UNSIGNED, 4},
    {{"s32", "i32", "int32"}, ENCODING_SIGNED, 4},
    {{"u48", "uint48"}, ENCODING_UNSIGNED, 6},
    {{"s48", "i48", "int48"}, ENCODING_SIGNED, 6},
    {{"bcd8"}, ENCODING_UNSIGNED, 1},
    {{"bcd16"}, ENCODING_UNSIGNED, 2},
    {{"bcd32"}, ENCODING_UNSIGNED, 4},
    {{"bcd48"}, ENCODING_UNSIGNED, 6},
    {{"bcd64"}, ENCODING_UNSIGNED, 8},
    {{"sbcd8"}, ENCODING_SIGNED, 1},
    {{"sbcd16"}, ENCODING_SIGNED, 2},
    {{"sbcd32"}, ENCODING_SIGNED, 4},
    {{"sbcd48"}, ENCODING_SIGNED, 6},
    {{"sbcd64"}, ENCODING_SIGNED, 8},
    {{"u64", "uint64"}, ENCODING_UNSIGNED, 8},
    {{"s64", "i64", "int64"}, ENCODING_SIGNED, 8},
    {{"f32", "float", "float32"}, ENCODING_FLOAT, 4},
    {{"f64", "double", "float64"}, ENCODING_FLOAT, 8},
    {{"u32_f32"}, ENCODING_UNSIGNED_FRACTION, 8},
    {{"s32_f32"}, ENCODING_SIGNED_FRACTION, 8},
    {{"hours_minutes"}, ENCODING_HOURS_MINUTES, 4},
    {{"string", "text"}, ENCODING_STRING, 1},
    {{"bool", "bit", "boolean"}, ENCODING_UNSIGNED, 0},
};

/* A model file is asked for some 100,000 keys, and config_setting_get_member parses each as a path. */
static bool has_key(const config_setting_t *entry, const char *key)
{
    const config_list_t *members = config_setting_is_group(entry) ? entry->value.list : NULL;
    for (unsigned i = 0; members && i < members->length; i++) {
        if (text_equal(config_setting_name(members->elements[i]), key))
            return true;
    }
    return false;
}

const config_setting_t *scope_owner(const struct scope *scope, const char *key)
{
    for (const struct scope *around = scope; around->entry; around = around->parent) {
        if (has_key(around->entry, key))
            return around->entry;
    }
    return scope->entry;
}

const config_setting_t *scope_member(const struct scope *scope, const char *key)
{
    return config_setting_get_member(scope_owner(scope, key), key);
}

const config_setting_t *scope_blame(const struct scope *scope, const char *key)
{
    const config_setting_t *setting = scope_member(scope, key);
    return setting ? setting : scope->entry;
}

void scope_warn(const struct scope *scope, const char *key, const char *text)
{
    if (!scope->is_repeat)
        cfg_warn(scope_blame(scope, key), "%s", text);
}

void scope_warn_of_own(const struct scope *scope, const char *const *keys, const char *text)
{
    for (; *keys; keys++) {
        if (config_setting_get_member(scope->entry, *keys))
            scope_warn(scope, *keys, text);
    }
}

static const char *bound_text(const struct scope *scope, const char *name, size_t length)
{
    for (; scope; scope = scope->parent) {
        for (size_t i = 0; i < scope->binding_count; i++) {
            const struct binding *binding = &scope->bindings[i];
            if (strncmp(binding->name, name, length) == 0 && !binding->name[length])
                return binding->text;
        }
    }
    return NULL;
}

bool scope_text(struct reader *reader, const struct scope *scope, const char *key, const char **value)
{
    const char *text = NULL;
    if (!cfg_string(scope_owner(scope, key), key, &text, reader->error))
        return false;
    if (text && strlen(text) > MAX_TEXT)
        return cfg_fail(scope_blame(scope, key), reader->error, "is longer than %d bytes; shorten it",
                        MAX_TEXT);
    if (text && strchr(text, '{')) {
        struct buffer filled = {0};
        while (*text) {
            const size_t length = strcspn(text, "}");
            const char *bound = *text == '{' && text[length] ? bound_text(scope, text + 1, length - 1) : NULL;
            buffer_append(&filled, bound ? bound : text, bound ? strnlen(bound, MAX_TEXT) : 1);
            text += bound ? length + 1 : 1;
        }
        text = arena_string(&reader->model->arena, buffer_string(&filled));
        buffer_free(&filled);
    }
    *value = text && *text ? text : NULL;
    return true;
}

static bool read_condition(struct reader *reader, const struct scope *scope, const char *key,
                           const struct condition **value)
{
    const char *text = NULL;
    if (!scope_text(reader, scope, key, &text))
        return false;
    if (text) {
        struct condition *condition = arena_zeroed(&reader->model->arena, 1, sizeof *condition);
        condition->text = text;
        *value = condition;
    }
    return true;
}

static bool read_names(struct reader *reader, const struct scope *scope, struct point *point)
{
    if (!cfg_require(scope_owner(scope, "name"), "name", "\"temperature_1\"", reader->error) ||
        !scope_text(reader, scope, "name", &point->name))
        return false;
    point->name = point->name ? point->name : "";
    if (!text_is_id(point->name) || strlen(point->name) > POINT_MAX_NAME)
        return cfg_fail(scope_blame(scope, "name"), reader->error,
                        "\"%s\" cannot name a point; use up to %d Latin letters, digits, _ and -",
                        point->name, POINT_MAX_NAME);
    return scope_text(reader, scope, "label", &point->label) &&
           scope_text(reader, scope, "unit", &point->unit) &&
           scope_text(reader, scope, "warning", &point->warning) &&
           read_condition(reader, scope, "valid_if", &point->valid_if) &&
           read_condition(reader, scope, "present_if", &point->present_if) &&
           read_condition(reader, scope, "acts_if", &point->acts_if) &&
           read_condition(reader, scope, "only_if", &point->only_if) &&
           (!point->only_if ||
            (reader->archive && reader->model->protocol->archive_rules == RULES_REQUIRED) ||
            cfg_fail(scope_blame(scope, "only_if"), reader->error,
                     "is for the fields of an archive with protocol \"modbus\"; a point takes present_if"));
}

bool read_table(const struct model *model, const config_setting_t *group, uint8_t *table, struct error *error)
{
    const char *names[UINT8_MAX + 1] = {NULL};
    for (size_t i = 0; i < model->protocol->table_count; i++)
        names[i] = model->protocol->tables[i].name;
    int index = 0;
    if (!cfg_require(group, "table", "\"input\"", error) || !cfg_choice(group, "table", names, &index, error))
        return false;
    *table = (uint8_t)index;
    return true;
}

static const struct type *find_type(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        for (size_t j = 0; j < COUNT_OF(types[i].names) && types[i].names[j]; j++) {
            if (strcasecmp(types[i].names[j], name) == 0)
                return &types[i];
        }
    }
    return NULL;
}

static bool read_type(struct reader *reader, const struct scope *scope, const struct table *table,
                      struct point *point)
{
    struct error *error = reader->error;
    const char *name = "bool";
    int64_t length = 0;
    if ((!table->holds_bits && !cfg_require(scope_owner(scope, "type"), "type", "\"u16\"", error)) ||
        !cfg_string(scope_owner(scope, "type"), "type", &name, error) ||
        !cfg_integer(scope_owner(scope, "length"), "length", 1, POINT_MAX_SIZE, &length, error))
        return false;
    const struct type *type = find_type(name);
    if (!type)
        return cfg_fail(
            scope_blame(scope, "type"), error,
            "unknown type \"%s\"; use u8, s8, u16, s16, u32, s32, u48, s48, u64, s64, bcd16, bcd32, sbcd16, "
            "sbcd32, f32, f64, bool or string; a value that is kept in parts takes the key radix, exponent "
            "or plus",
            name);
    if (table->holds_bits && (type->size != 0 || length > 0))
        return cfg_fail(scope_blame(scope, "type"), error,
                        "the %s table holds single bits; write type = \"bool\";", table->name);
    const bool is_string = type->encoding == ENCODING_STRING;
    if (is_string && length == 0)
        return cfg_fail(scope_blame(scope, "type"), error,
                        "a string needs its size in bytes; add length = 8;");
    const int64_t size = (type->size ? type->size : table->unit_size) * (length ? length : 1);
    if (size > POINT_MAX_SIZE)
        return cfg_fail(scope_blame(scope, "length"), error, "takes over %d bytes; split the point",
                        POINT_MAX_SIZE);

    int order = is_string ? ORDER_ABCD : (int)reader->order;
    point->encoding = type->encoding;
    point->size = (uint16_t)size;
    point->length = is_string ? 0 : (uint16_t)length;
    point->is_flag = type->size == 0;
    if (strstr(type->names[0], "bcd")) {
        point->radix = 10;
        point->digit_bits = BCD_DIGIT_BITS;
    }
    if (!cfg_choice(scope_owner(scope, "order"), "order", order_names, &order, error))
        return false;
    point->order = (enum byte_order)order;
    /* The last character of an odd number lies in the second byte of its swapped register. */
    point->is_padded = is_string && swaps_bytes(point) && table->unit_size == 2 && size % 2 != 0;
    point->size += point->is_padded;
    return true;
}

/* A bit_step without a bit counts from bit 0, where the bits of all its repeats exist. */
static bool steps_through_bits(const struct scope *scope, const struct table *table,
                               const struct point *point)
{
    if (!config_setting_get_member(scope->entry, "bit_step"))
        return false;
    const int64_t first = scope->parent->bit, last = scope->last_bit;
    const int64_t highest = first > last ? first : last;
    const bool fits = is_integer(point) && point->length == 0 && first >= 0 && last >= 0 &&
                      (table->holds_bits ? highest == 0 : point->size == 1 || highest < 8 * point->size);
    if (!fits)
        scope_warn(scope, "bit_step", "is passed over, since the point lacks some of those bits; remove it");
    return fits;
}

/* Adds to *byte the whole bytes that an 8-bit type's bit number passes over. */
static bool read_bit_field(struct reader *reader, const struct scope *scope, const struct table *table,
                           struct point *point, int64_t *byte)
{
    int64_t bit = 0;
    int64_t bits = 1;
    if (!scope_member(scope, "bit") && !scope_member(scope, "bits") &&
        !steps_through_bits(scope, table, point))
        return true;
    if (!cfg_integer(scope_owner(scope, "bit"), "bit", 0, 8 * POINT_MAX_SIZE, &bit, reader->error) ||
        !cfg_integer(scope_owner(scope, "bits"), "bits", 1, 64, &bits, reader->error))
        return false;
    bit += scope->bit;
    if (point->size == 1 && bit >= 0) {
        *byte += bit / 8;
        bit %= 8;
    }
    if (!is_integer(point) || point->length > 0 || bit < 0 || bit + bits > 8 * point->size)
        return cfg_fail(scope_blame(scope, "bit"), reader->error,
                        "the bits must lie within one integer; this type has bits 0 to %d",
                        8 * point->size - 1);
    if (is_signed_bcd(point) && (bits % BCD_DIGIT_BITS != 0 || bits == BCD_DIGIT_BITS))
        return cfg_fail(scope_blame(scope, "bits"), reader->error,
                        "a signed BCD needs two or more whole digits; write bits = 8, 12, 16 and so on");
    point->bit = (uint8_t)bit;
    point->bits = (uint8_t)bits;
    point->is_flag = point->is_flag || bits == 1;
    return true;
}

static bool read_place(struct reader *reader, const struct scope *scope, const struct table *table,
                       struct point *point)
{
    struct error *error = reader->error;
    int64_t address = 0;
    int64_t byte = point->size == 1 && point->encoding != ENCODING_STRING ? table->unit_size - 1 : 0;
    if (!cfg_require(scope_owner(scope, "address"), "address", "0", error) ||
        !cfg_integer(scope_owner(scope, "address"), "address", 0, MAX_ADDRESS, &address, error) ||
        !cfg_integer(scope_owner(scope, "byte"), "byte", 0, MAX_ADDRESS, &byte, error) ||
        !read_bit_field(reader, scope, table, point, &byte))
        return false;
    if (table->holds_bits && (byte != 0 || point->bit != 0))
        return cfg_fail(scope->entry, error, "each address of %s is one bit; remove byte and bit",
                        table->name);
    const int64_t position = (address + scope->address) * table->unit_size + byte + scope->byte;
    const int64_t limit = (table->whole ? table->max_units : MAX_ADDRESS + 1) * table->unit_size;
    const int64_t room = 2 * (int64_t)model_max_units(reader->model, point->table);
    if (point->is_padded && position % 2 != 0 && (position + point->size > limit || point->size >= room)) {
        scope_warn(
            scope, "length",
            "the string's last byte cannot be read with the rest, so the point is left out; shorten it");
        point->size--;
        point->is_padded = false;
        point->is_absent = true;
    }
    if (position < 0 || position + point->size > limit)
        return cfg_fail(scope_blame(scope, "address"), error,
                        "%s would lie outside addresses 0 to %d; check it", point->name,
                        (int)(limit / table->unit_size - 1));
    point->position = (uint32_t)position;
    return true;
}

static bool is_named_as_total(const char *name)
{
    static const char *const prefixes[] = {"volume_", "mass_", "energy_"};
    for (size_t i = 0; i < COUNT_OF(prefixes); i++) {
        const size_t length = strlen(prefixes[i]);
        if (strncmp(name, prefixes[i], length) == 0 && isdigit((unsigned char)name[length]))
            return !name[length + strspn(name + length, "0123456789")];
    }
    return false;
}

bool read_write_function(const struct model *model, const config_setting_t *group, uint8_t *function,
                         struct error *error)
{
    const config_setting_t *setting = config_setting_get_member(group, "write_function");
    int64_t number = 0;
    if (!setting)
        return true;
    if (!model->protocol->is_generic)
        return cfg_fail(setting, error, "the %s driver chooses its own function; remove the key",
                        model->protocol->name);
    if (!cfg_integer(group, "write_function", 5, 16, &number, error) || (number > 6 && number < 15))
        return cfg_fail(setting, error, "must be 6 (one register at a time) or 16 (several at once)");
    *function = number <= 6 ? 6 : 16;
    return true;
}

static bool read_use(struct reader *reader, const struct scope *scope, struct point *point)
{
    struct error *error = reader->error;
    int level = LEVEL_NONE;
    if (!cfg_choice(scope_owner(scope, "level"), "level", level_names, &level, error))
        return false;
    int role = level == LEVEL_NONE ? ROLE_READING : ROLE_SETTING;
    int rank = reader->model->protocol->is_generic ? RANK_MAIN : RANK_DETAIL;
    int64_t code = -1;
    int64_t meter_level = 0;
    point->is_total = is_named_as_total(point->name);
    if (!cfg_choice(scope_owner(scope, "role"), "role", role_names, &role, error) ||
        !cfg_choice(scope_owner(scope, "rank"), "rank", rank_names, &rank, error) ||
        !cfg_integer(scope_owner(scope, "code"), "code", 0, MAX_ADDRESS, &code, error) ||
        !cfg_integer(scope_owner(scope, "meter_level"), "meter_level", 0, UINT8_MAX, &meter_level, error) ||
        !cfg_bool(scope_owner(scope, "total"), "total", &point->is_total, error) ||
        !cfg_bool(scope_owner(scope, "watch"), "watch", &point->watch, error) ||
        !cfg_bool(scope_owner(scope, "hidden"), "hidden", &point->is_hidden, error) ||
        !cfg_bool(scope_owner(scope, "secret"), "secret", &point->is_secret, error))
        return false;
    point->level = (enum level)level;
    point->role = (enum role)role;
    point->rank = (enum rank)rank;
    point->code = (int32_t)(code < 0 ? code : code + scope->code);
    point->meter_level = (uint8_t)meter_level;
    point->write_function = reader->model->write_function;
    return read_write_function(reader->model, scope_owner(scope, "write_function"), &point->write_function,
                               error);
}

bool read_point(struct reader *reader, const struct scope *scope, struct point *point)
{
    static const struct table record = {.name = "record", .unit_size = 1};
    *point = (struct point){.scale = 1,
                            .min = -INFINITY,
                            .max = INFINITY,
                            .possible_min = -INFINITY,
                            .possible_max = INFINITY,
                            .source_line = (uint16_t)config_setting_source_line(scope->entry)};
    if (!read_names(reader, scope, point) ||
        (!reader->archive &&
         !read_table(reader->model, scope_owner(scope, "table"), &point->table, reader->error)))
        return false;
    const struct table *table = reader->archive ? &record : &reader->model->protocol->tables[point->table];
    if (!read_type(reader, scope, table, point) || !read_place(reader, scope, table, point) ||
        !read_use(reader, scope, point) || !read_conversion(reader, scope, point))
        return false;
    if (point->level != LEVEL_NONE && !table->writable)
        return cfg_fail(scope_blame(scope, "level"), reader->error,
                        "the %s table cannot be written; remove the level or change the table", table->name);
    return true;
}
