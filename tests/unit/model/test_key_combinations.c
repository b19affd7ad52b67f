/* Random combinations of a point's keys, read and written, against plain arithmetic.
 * The reference builds a number from its digits; the code under test goes the other way. */
#include "support/check.h"
#include "support/dice.h"

#include "heat2mqtt/meter/catalog.h"
#include "heat2mqtt/model/codec.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define ROUNDS 6000
#define PICK(dice, array) (array)[dice_roll(dice, COUNT_OF(array))]

enum kind { NUMBER, FLAG, OPTION };

static const struct type {
    const char *name;
    unsigned bytes;
    bool is_signed, is_bcd, is_float;
} types[] = {
    {.name = "u8", .bytes = 1},
    {.name = "s8", .bytes = 1, .is_signed = true},
    {.name = "u16", .bytes = 2},
    {.name = "s16", .bytes = 2, .is_signed = true},
    {.name = "u32", .bytes = 4},
    {.name = "s32", .bytes = 4, .is_signed = true},
    {.name = "u48", .bytes = 6},
    {.name = "s48", .bytes = 6, .is_signed = true},
    {.name = "u64", .bytes = 8},
    {.name = "s64", .bytes = 8, .is_signed = true},
    {.name = "bcd8", .bytes = 1, .is_bcd = true},
    {.name = "bcd16", .bytes = 2, .is_bcd = true},
    {.name = "bcd32", .bytes = 4, .is_bcd = true},
    {.name = "f32", .bytes = 4, .is_float = true},
    {.name = "f64", .bytes = 8, .is_float = true},
};

struct trial {
    struct type type;
    const char *order;
    enum kind kind;
    unsigned bit, width, radix;
    double scale, offset, addend;
    int exponent;
    bool has_exponent, is_masked; /* is_masked: valid_if names this very code */
    int64_t code;
    uint64_t field, word; /* the code's own bits, and those with their neighbours */
    struct buffer keys;
};

static uint64_t low_bits(unsigned count)
{
    return count >= 64 ? UINT64_MAX : (UINT64_C(1) << count) - 1;
}

static void spell_digits(uint64_t *dice, struct trial *trial, unsigned base, unsigned digit_bits)
{
    const int sign = trial->type.is_signed && dice_roll(dice, 2) ? -1 : 1;
    for (unsigned place = trial->width / digit_bits; place-- > 0;) {
        const int64_t digit =
            place > 7 || (digit_bits > 4 && place > 2) ? 0 : sign * (int)dice_roll(dice, base);
        trial->code = trial->code * base + digit;
        trial->field = trial->field << digit_bits | ((uint64_t)digit & low_bits(digit_bits));
    }
}

static void choose_code(uint64_t *dice, struct trial *trial)
{
    if (trial->type.is_bcd || trial->radix) {
        spell_digits(dice, trial, trial->radix ? trial->radix : 10, trial->radix ? 16 : 4);
        return;
    }
    const unsigned most = trial->type.is_float ? 12 : trial->width - trial->type.is_signed;
    trial->code = (int64_t)(dice_next(dice) & low_bits(dice_roll(dice, 1 + (most < 40 ? most : 40))));
    if ((trial->type.is_signed || trial->type.is_float) && dice_roll(dice, 2))
        trial->code = -trial->code - 1;
    trial->field = (uint64_t)trial->code & low_bits(trial->width);
    const float single = (float)trial->code;
    const double twice = (double)trial->code;
    uint32_t single_bits = 0;
    memcpy(&single_bits, &single, sizeof single);
    if (trial->type.is_float && trial->type.bytes == 4)
        trial->field = single_bits;
    else if (trial->type.is_float)
        memcpy(&trial->field, &twice, sizeof twice);
}

static void choose_layout(uint64_t *dice, struct trial *trial)
{
    static const char *const orders[] = {"ABCD", "BADC", "CDAB", "DCBA"};
    static const unsigned radixes[] = {100, 1000, 10000};
    trial->type = PICK(dice, types);
    trial->order = PICK(dice, orders);
    trial->width = 8 * trial->type.bytes;
    buffer_format(&trial->keys, "type=\"%s\"; order=\"%s\";", trial->type.name, trial->order);
    const unsigned way = trial->type.is_float ? 0 : dice_roll(dice, 4);
    if (way == 1) {
        const unsigned all = trial->width;
        trial->width = trial->type.is_bcd ? 4 + 4 * dice_roll(dice, all / 4) : 2 + dice_roll(dice, all - 1);
        trial->bit = dice_roll(dice, all - trial->width + 1);
        buffer_format(&trial->keys, "bit=%u; bits=%u;", trial->bit, trial->width);
    } else if (way == 2 && trial->type.bytes >= 4 && !trial->type.is_bcd) {
        trial->radix = PICK(dice, radixes);
        buffer_format(&trial->keys, "radix=%u;", trial->radix);
    }
    choose_code(dice, trial);
    trial->word = (dice_next(dice) & ~(low_bits(trial->width) << trial->bit)) | trial->field << trial->bit;
}

static double value_of(const struct trial *trial)
{
    return ((double)trial->code * trial->scale + trial->offset + trial->addend) * pow(10, trial->exponent);
}

static void choose_meaning(uint64_t *dice, struct trial *trial)
{
    static const double scales[] = {1, -1, 2, 1, 0.1, 0.25, 1000, 0.001};
    static const double offsets[] = {0, -1, 40, 0, -273.15, 0.5};
    trial->kind = trial->type.is_float ? NUMBER : (enum kind)(dice_roll(dice, 5) % 3);
    trial->scale = trial->kind == NUMBER ? PICK(dice, scales) : scales[dice_roll(dice, 4)];
    trial->offset = trial->kind == NUMBER ? PICK(dice, offsets) : offsets[dice_roll(dice, 4)];
    if (trial->kind == FLAG) {
        trial->offset = -trial->scale * (double)(dice_roll(dice, 2) ? trial->code : 1);
        buffer_format(&trial->keys, "flag=true;");
    } else if (trial->kind == OPTION) {
        buffer_format(&trial->keys, "enum=((%.0f, \"chosen\"));", value_of(trial));
    }
    buffer_format(&trial->keys, "scale=%.17g; divisor=4; offset=%.17g;", 4 * trial->scale, trial->offset);
    trial->has_exponent = trial->kind == NUMBER && dice_roll(dice, 3) == 0;
    trial->exponent = trial->has_exponent ? (int)dice_roll(dice, 7) - 3 : 0;
    trial->addend = trial->kind == NUMBER && dice_roll(dice, 4) == 0 ? (1 + dice_roll(dice, 7)) / 8.0 : 0;
    buffer_format(&trial->keys, "%s%s", trial->has_exponent ? "exponent=\"e\";" : "",
                  trial->addend != 0 ? "plus=\"f\";" : "level=\"operate\";");
    trial->is_masked = !trial->type.is_float && dice_roll(dice, 4) == 0;
    if (trial->is_masked && dice_roll(dice, 2))
        buffer_format(&trial->keys, "valid_if=\"p != 0x%llX\";", (unsigned long long)trial->field);
    else if (!trial->type.is_float)
        buffer_format(&trial->keys, "valid_if=\"p > %lld\";", (long long)trial->code - !trial->is_masked);
}

static void lay_out(const struct trial *trial, uint64_t word, uint8_t *out)
{
    const unsigned size = trial->type.bytes;
    for (unsigned rank = 0; rank < size; rank++) {
        unsigned at = rank;
        if (size > 1 && strcmp(trial->order, "BADC") == 0)
            at = rank ^ 1;
        else if (size > 1 && strcmp(trial->order, "CDAB") == 0)
            at = (size - 1 - rank) ^ 1;
        else if (strcmp(trial->order, "DCBA") == 0)
            at = size - 1 - rank;
        out[at] = (uint8_t)(word >> 8 * (size - 1 - rank));
    }
}

static const uint8_t *slot_of(const void *context, size_t index)
{
    return (const uint8_t *)context + 8 * index;
}

static void check_reading(const struct trial *trial, const char *json)
{
    const double expected = value_of(trial);
    const double largest = (fabs((double)trial->code * trial->scale) + 300) * pow(10, trial->exponent);
    const bool is_right = trial->kind == FLAG ? strcmp(json, expected != 0 ? "true" : "false") == 0
                          : trial->kind == OPTION
                              ? strcmp(json, "\"chosen\"") == 0
                              : *json != 'n' && fabs(strtod(json, NULL) - expected) <= largest * 1e-13;
    if (!is_right)
        fail_msg("%s code %lld reads %s, not %.17g", trial->keys.data, (long long)trial->code, json,
                 expected);
}

static void check_writing(const struct trial *trial, const struct point *point, const char *json)
{
    uint8_t expected[8] = {0};
    uint8_t raw[8] = {0};
    lay_out(trial, trial->word, expected);
    lay_out(trial, trial->word ^ low_bits(trial->width) << trial->bit, raw);
    struct error error;
    cJSON *value = cJSON_Parse(json);
    if (point_encode(point, value, raw, &error) != STATUS_OK)
        fail_msg("%s refuses %s: %s", trial->keys.data, json, error.text);
    cJSON_Delete(value);
    struct buffer again = {0};
    point_json(&again, NULL, point, raw);
    check_reading(trial, buffer_string(&again));
    buffer_free(&again);
    /* Many codes are true, and a float may differ in its last bit. */
    if (!trial->type.is_float && strcmp(json, "true") != 0 && memcmp(raw, expected, sizeof raw) != 0)
        fail_msg("%s writes %s as other bits", trial->keys.data, json);
}

static void run_trial(const struct trial *trial)
{
    struct buffer text = {0};
    struct error error;
    buffer_format(
        &text,
        "name=\"m\"; protocol=\"modbus\"; points=({table=\"holding\"; points=({name=\"p\"; address=0; %s},"
        "{name=\"e\"; address=4; type=\"s8\";}, {name=\"f\"; address=5; type=\"u8\"; scale=0.125;});});",
        trial->keys.data);
    struct model *model = catalog_load(cfgfile_parse("m.cfg", text.data, text.size, &error), &error);
    if (!model) {
        fail_msg("%s %s", trial->keys.data, error.text);
        return;
    }
    uint8_t slots[24] = {[8] = (uint8_t)trial->exponent, [16] = (uint8_t)(8 * trial->addend)};
    lay_out(trial, trial->word, slots);
    struct point point;
    assert_true(point_resolve(&model->points, model->points.items, slot_of, slots, &point));
    if (condition_holds(point.valid_if, &model->points, slot_of, slots, false) == trial->is_masked)
        fail_msg("%s code %lld: the condition is wrong", trial->keys.data, (long long)trial->code);
    buffer_clear(&text);
    point_json(&text, NULL, &point, slots);
    check_reading(trial, buffer_string(&text));
    if (trial->addend == 0)
        check_writing(trial, &point, buffer_string(&text));
    buffer_free(&text);
    model_free(model);
}

static void test_any_combination_of_keys_follows_plain_arithmetic(void **state)
{
    (void)state;
    uint64_t dice = 13;
    for (int round = 0; round < ROUNDS; round++) {
        struct trial trial = {0};
        choose_layout(&dice, &trial);
        choose_meaning(&dice, &trial);
        run_trial(&trial);
        buffer_free(&trial.keys);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_any_combination_of_keys_follows_plain_arithmetic),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
