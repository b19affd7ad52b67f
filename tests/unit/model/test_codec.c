/* Expected bytes follow from IEEE 754 and two's complement. */
#include "support/check.h"
#include "support/dice.h"

#include "heat2mqtt/meter/catalog.h"
#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/json.h"
#include "heat2mqtt/util/number.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static struct model *model_of(const char *keys)
{
    char text[512];
    struct error error;
    snprintf(text, sizeof text,
             "name = \"m\"; protocol = \"modbus\"; points = ({name = \"p\"; table = \"holding\"; address = "
             "0; %s});",
             keys);
    struct model *model = catalog_load(cfgfile_parse("m.cfg", text, strlen(text), &error), &error);
    if (!model)
        fail_msg("%s", error.text);
    return model;
}

static enum status encode(const struct point *point, const char *json, uint8_t *raw)
{
    struct error error;
    cJSON *value = cJSON_Parse(json);
    const enum status status = point_encode(point, value, raw, &error);
    cJSON_Delete(value);
    return status;
}

enum direction { BOTH, DECODES, ENCODES, REFUSED };

static const struct example {
    const char *keys, *hex, *json;
    enum direction direction;
} examples[] = {
    {"type=\"f32\";", "42 76 CC CD", "61.7", BOTH},
    {"type=\"f32\"; order=\"CDAB\";", "CC CD 42 76", "61.7", BOTH},
    {"type=\"f32\"; order=\"BADC\";", "48 C1 00 00", "-12.5", BOTH},
    {"type=\"f32\"; order=\"DCBA\";", "00 00 48 C1", "-12.5", BOTH},
    {"type=\"f32\"; divisor=2.55;", "41 E0 66 66", "11", BOTH},
    {"type=\"f32\";", "7F C0 00 00", "null", DECODES},
    {"type=\"f32\";", "7F 80 00 00", "null", DECODES},
    {"type=\"f32\";", "FF FF FF FF", "null", DECODES},
    {"type=\"f32\";", "80 00 00 00", "0", DECODES},
    {"type=\"f64\";", "3F D3 33 33 33 33 33 34", "0.30000000000000004", BOTH},
    {"type=\"u32_f32\";", "00 12 D6 87 3F 64 18 93", "1234567.891", DECODES},
    {"type=\"s32_f32\"; scale=0.001;", "FF FF FF FB BF 00 00 00", "-0.0055", DECODES},
    {"type=\"hours_minutes\";", "42 C8 99 9A", "100.5", BOTH},
    {"type=\"s16\"; order=\"BADC\";", "2A EE", "-4566", BOTH},
    {"type=\"i32\"; order=\"CDAB\";", "FF FE FF FF", "-2", BOTH},
    {"type=\"u64\";", "FF FF FF FF FF FF FF FF", "18446744073709551615", DECODES},
    {"type=\"s64\"; order=\"DCBA\";", "00 00 00 00 00 00 00 80", "-9223372036854775808", DECODES},
    {"type=\"u64\"; order=\"CDAB\";", "00 04 00 03 00 02 00 01", "281483566841860", BOTH},
    {"type=\"u16\"; scale=0.1;", "00 A4", "16.4", BOTH},
    {"type=\"u16\"; scale=0.1;", "00 A5", "16.45", ENCODES},
    {"type=\"u8\"; scale=0.01; offset=0.5;", "32", "1", BOTH},
    {"type=\"u16\"; bit=9;", "02 00", "true", BOTH},
    {"type=\"s16\"; bit=4; bits=4;", "00 F0", "-1", BOTH},
    {"type=\"u16\"; enum=[\"off\",\"on\"];", "00 01", "\"on\"", BOTH},
    {"type=\"u16\"; enum=[\"off\",\"on\"];", "00 07", "\"unknown_7\"", DECODES},
    {"type=\"u8\"; length=3;", "01 02 03", "[1,2,3]", BOTH},
    {"type=\"string\"; length=4;", "C8 D2 CF 00", "\"ИТП\"", BOTH},
    {"type=\"string\"; length=4; order=\"BADC\";", "42 41 00 22", "\"AB\\\"\"", BOTH},
    {"type=\"string\"; length=3; order=\"BADC\";", "42 41 00 43", "\"ABC\"", BOTH},
    {"type=\"bcd16\";", "00 23", "23", BOTH},
    {"type=\"bcd32\"; order=\"CDAB\"; scale=0.01;", "56 78 12 34", "123456.78", BOTH},
    {"type=\"bcd16\";", "00 2A", "null", DECODES},
    {"type=\"bcd16\";", "F0 23", "null", DECODES},
    {"type=\"sbcd8\"; byte=0;", "F7", "-7", BOTH},
    {"type=\"sbcd16\"; scale=0.1;", "F0 23", "-2.3", BOTH},
    {"type=\"sbcd16\";", "99 99", "9999", BOTH},
    {"type=\"sbcd16\";", "F9 99", "-999", BOTH},
    {"type=\"sbcd16\";", "F0 00", "0", DECODES},
    {"type=\"sbcd16\";", "FF FF", "null", DECODES},
    {"type=\"sbcd16\";", "E0 23", "null", DECODES},
    {"type=\"sbcd16\"; bits=12;", "0F 42", "-42", BOTH},
    {"type=\"sbcd32\"; order=\"DCBA\";", "18 00 00 F0", "-18", BOTH},
    {"type=\"sbcd48\";", "F9 87 65 43 21 09", "-98765432109", BOTH},
    {"type=\"sbcd64\";", "F9 99 99 99 99 99 99 99", "-999999999999999", BOTH},
    {"type=\"u48\";", "00 01 00 02 00 03", "4295098371", BOTH},
    {"type=\"s48\"; order=\"CDAB\";", "FF FE FF FF FF FF", "-2", BOTH},
    {"type=\"u32\"; radix=1000;", "00 44 02 E2", "68738", BOTH},
    {"type=\"u32\"; radix=1000;", "FF FF 03 E7", "65535999", BOTH},
    {"type=\"u32\"; radix=1000;", "00 44 03 E8", "null", DECODES},
    {"type=\"u64\"; offset=-1;", "FF FF FF FF FF FF FF FF", "18446744073709551614", DECODES},
    {"type=\"u32_f32\";", "00 00 00 05 3F 00 00 00", "5.5", BOTH},
    {"type=\"u16\"; flag=true; offset=-1;", "00 01", "false", BOTH},
    {"type=\"u16\"; flag=true; offset=-1;", "00 02", "true", BOTH},
    {"type=\"u16\"; bit=1; scale=-1; offset=1;", "00 02", "false", BOTH},
    {"type=\"u16\"; bit=1; offset=1;", "00 02", "2", BOTH},
    {"type=\"u16\"; offset=-1; enum=[\"off\",\"on\"];", "00 02", "\"on\"", BOTH},
    {"type=\"s16\"; enum=((0xFFFF,\"fault\"));", "FF FF", "\"fault\"", BOTH},
    {"type=\"u32\"; enum=((0xFFFFFFFF,\"fault\"));", "FF FF FF FF", "\"fault\"", BOTH},
    {"type=\"u16\"; max=100;", "00 65", "null", DECODES},
    {"type=\"u16\"; max=100; level=\"operate\";", "00 65", "101", DECODES},
    {"type=\"u16\"; scale=0.1; offset=-40; points=({flag=true;});", "00 01", "true", BOTH},
    {"type=\"u16\"; scale=0.1; points=({enum=[\"off\",\"on\"];});", "00 01", "\"on\"", BOTH},
    {"type=\"u16\"; flag=true; points=({enum=[\"off\",\"on\"];});", "00 01", "\"on\"", BOTH},
    {"type=\"u16\"; flag=true; min=1;", "", "false", REFUSED},
    {"type=\"bcd16\";", "", "10000", REFUSED},
    {"type=\"bcd16\";", "", "-1", REFUSED},
    {"type=\"sbcd16\";", "", "-1000", REFUSED},
    {"type=\"sbcd16\";", "", "10000", REFUSED},
    {"type=\"u32\"; radix=1000;", "", "65536000", REFUSED},
    {"type=\"f32\";", "", "1e99", REFUSED},
    {"type=\"f32\";", "", "1e999", REFUSED},
    {"type=\"f32\";", "", "\"21,5\"", REFUSED},
    {"type=\"f32\";", "", "null", REFUSED},
    {"type=\"u16\";", "", "-1", REFUSED},
    {"type=\"u16\";", "", "65536", REFUSED},
    {"type=\"u16\";", "", "true", REFUSED},
    {"type=\"u64\";", "", "9007199254740993", REFUSED},
    {"type=\"u16\"; scale=0.1; min=5.04;", "", "5.04", REFUSED},
    {"type=\"u16\"; enum=[\"off\",\"on\"];", "", "2", REFUSED},
    {"type=\"u8\"; length=3; max=9;", "", "[1,2,10]", REFUSED},
    {"type=\"string\"; length=2;", "", "\"abc\"", REFUSED},
};

static void test_examples(void **state)
{
    (void)state;
    for (const struct example *example = examples; example < examples + COUNT_OF(examples); example++) {
        struct model *model = model_of(example->keys);
        const struct point *point = model->points.items;
        uint8_t expected[POINT_MAX_SIZE] = {0};
        uint8_t raw[POINT_MAX_SIZE] = {0};
        from_hex(example->hex, expected, sizeof expected);
        if (example->direction == BOTH || example->direction == DECODES) {
            struct buffer text = {0};
            point_json(&text, NULL, point, expected);
            assert_string_equal(buffer_string(&text), example->json);
            buffer_free(&text);
        }
        if (example->direction != DECODES) {
            assert_int_equal(encode(point, example->json, raw),
                             example->direction == REFUSED ? STATUS_INVALID : STATUS_OK);
            assert_memory_equal(raw, expected, sizeof raw);
        }
        model_free(model);
    }
}

static void test_a_bit_field_leaves_its_neighbours(void **state)
{
    (void)state;
    struct model *model = model_of("type=\"u16\"; bit=4; bits=3;");
    uint8_t raw[] = {0xFF, 0xFF};
    assert_int_equal(encode(model->points.items, "2", raw), STATUS_OK);
    assert_int_equal(bytes_be16(raw), 0xFFAF);
    model_free(model);
}

static size_t significant_digits(const char *text)
{
    char digits[NUMBER_TEXT_SIZE];
    size_t count = 0;
    for (; *text && *text != 'e'; text++) {
        if (*text >= '0' && *text <= '9' && (count > 0 || *text != '0'))
            digits[count++] = *text;
    }
    while (count > 0 && digits[count - 1] == '0')
        count--;
    return count;
}

/* The C library is the reference: the text reads back as the same float, and no shorter one does. */
static void test_any_float_prints_shortest_and_reads_back(void **state)
{
    (void)state;
    uint64_t dice = 1;
    for (int i = 0; i < 60000; i++) {
        const float value =
            i % 2 ? bytes_to_float((uint32_t)dice_next(&dice)) : (float)dice_roll(&dice, 2000000) / 997;
        if (!isfinite(value))
            continue;
        char text[NUMBER_TEXT_SIZE];
        number_format(number_from_float(value, 1), text);
        assert_true((float)strtod(text, NULL) == value);
        const size_t digits = significant_digits(text);
        assert_true(digits <= 9);
        assert_true(snprintf(text, sizeof text, "%.*g", (int)digits - 1, (double)value) > 0);
        assert_true(digits <= 1 || (float)strtod(text, NULL) != value);
    }
}

static void test_whatever_is_decoded_encodes_to_the_same_bytes(void **state)
{
    (void)state;
    static const char *const types[] = {"u8", "s8", "u16", "s16", "u32", "s32", "f32"};
    static const char *const orders[] = {"ABCD", "BADC", "CDAB", "DCBA"};
    static const char *const scales[] = {"1", "0.1", "0.0001", "0.25", "-2", "1000"};
    uint64_t dice = 2;
    for (int round = 0; round < 400; round++) {
        char keys[128];
        snprintf(keys, sizeof keys, "type=\"%s\"; order=\"%s\"; scale=%s;", types[round % 7],
                 orders[round % 4], scales[dice_roll(&dice, 6)]);
        struct model *model = model_of(keys);
        const struct point *point = model->points.items;
        for (int i = 0; i < 50; i++) {
            uint8_t raw[4];
            uint8_t again[4] = {0};
            bytes_put_be32(raw, (uint32_t)dice_next(&dice));
            if (!(fabs(point_number(point, raw)) < 1e30))
                continue;
            struct buffer text = {0};
            point_json(&text, NULL, point, raw);
            assert_int_equal(encode(point, buffer_string(&text), again), STATUS_OK);
            assert_memory_equal(raw, again, point->size);
            buffer_free(&text);
        }
        model_free(model);
    }
}

static void test_text_stays_text_in_json(void **state)
{
    (void)state;
    struct buffer text = {0};
    json_open(&text, NULL);
    json_string(&text, "a\"", "\\\n\xFF№{");
    json_number(&text, "b", INFINITY);
    json_close(&text);
    assert_string_equal(buffer_string(&text), "{\"a\\\"\":\"\\\\\\u000a\xEF\xBF\xBD№{\",\"b\":null}");
    buffer_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_examples),
        cmocka_unit_test(test_a_bit_field_leaves_its_neighbours),
        cmocka_unit_test(test_any_float_prints_shortest_and_reads_back),
        cmocka_unit_test(test_whatever_is_decoded_encodes_to_the_same_bytes),
        cmocka_unit_test(test_text_stays_text_in_json),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
