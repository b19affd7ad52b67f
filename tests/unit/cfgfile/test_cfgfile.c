#include "support/check.h"

#include "heat2mqtt/cfgfile/cfgfile.h"
#include "heat2mqtt/util/buffer.h"

#include <stdlib.h>
#include <string.h>

#define BYTES(literal) literal, sizeof(literal) - 1

static struct cfgfile *parsed(const char *bytes, size_t size)
{
    struct error error;
    struct cfgfile *file = cfgfile_parse("f.cfg", bytes, size, &error);
    assert_string_equal(file ? "" : error.text, "");
    return file;
}

static void expect_text(const char *bytes, size_t size, const char *expected)
{
    struct cfgfile *file = parsed(bytes, size);
    struct error error;
    const char *text = "";
    assert_true(cfg_string(config_root_setting(&file->tree), "a", &text, &error));
    assert_string_equal(text, expected);
    cfgfile_free(file);
}

static void expect_refusal(const char *bytes, size_t size, const char *place, const char *cause)
{
    struct error error;
    assert_null(cfgfile_parse("f.cfg", bytes, size, &error));
    assert_int_equal(error.status, STATUS_INVALID);
    assert_contains(error.text, place);
    assert_contains(error.text, cause);
    assert_null(strstr(error.text, "hunter"));
}

static void encodings_give_the_same_text(void **state)
{
    (void)state;
    expect_text(BYTES("\xEF\xBB\xBF# note\r\na = \"ИТП №1\";\r\n\x1A"), "ИТП №1");
    expect_text(BYTES("# note\ra = \"x\" # no line end"), "x");
    expect_text(BYTES("a = \"\xC8\xD2\xCF \xB9 1, \xB0"
                      "C\";"),
                "ИТП № 1, °C");
    expect_text(BYTES("\xFF\xFE"
                      "a\0=\0\"\0\x18\x04\x3D\xD8\x25\xDD\"\0"),
                "И🔥");
    expect_text(BYTES("a\0=\0\"\0\x18\x04\"\0"), "И");
    expect_text(BYTES("\0a\0=\0\"\x04\x18\0\""), "И");
}

static void other_encodings_are_refused(void **state)
{
    (void)state;
    expect_refusal(BYTES("\na = \"W\xE4rme\";"), "f.cfg:2:", "UTF-8");
    expect_refusal(BYTES("\na = \"\xE4\xCF\xCD\";"), "f.cfg:2:", "UTF-8");             /* KOI8-R */
    expect_refusal(BYTES("\na = \"\x88\x92\x8F\";"), "f.cfg:2:", "UTF-8");             /* CP866 */
    expect_refusal(BYTES("b = \"Дом\";\na = \"\xC4\xEE\xEC\";"), "f.cfg:2:", "UTF-8"); /* two at once */
    expect_refusal(BYTES("a = 1;\n\nb\0 = 2;"), "f.cfg:3:", "NUL");
    expect_refusal(BYTES("\xFF\xFE"
                         "a\0=\0\x3D\xD8"),
                   "f.cfg:1:", "UTF-16");
}

static void quotes_of_any_shape(void **state)
{
    (void)state;
    expect_text(BYTES("a\u00A0=\u00A0“x y”\u00A0; b = “z”;"), "x y");
    expect_text(BYTES("a = «ИТП «Север»»;"), "ИТП «Север»");
    expect_text(BYTES("a = \"ИТП «Север», “2”; #\";"), "ИТП «Север», “2”; #");
    expect_text(BYTES("a = \"x”;"), "x");
    expect_text(BYTES("a = 'say \"x\"';"), "say \"x\"");
    expect_text(BYTES("a = \"x\\\"\\\\\" /* joined */\n \"y\";"), "x\"\\y");
}

static void numbers_keep_their_value(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        double value;
    } cases[] = {
        {"a = 10;", 10},     {"a = 10.0;", 10},   {"a = 0,5;", 0.5},     {"a = 0,125, b = 1", 0.125},
        {"a = 07;", 7},      {"a = −2.5;", -2.5}, {"a = \"1,5\";", 1.5}, {"a = 0xFFFFFFFF;", 4294967295.0},
        {"a = 1e-3;", 1e-3}, {"a = 5L;", 5},      {"a = \"0x10\";", 16}, {"a = 4294967297;", 4294967297.0},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct cfgfile *file = parsed(cases[i].text, strlen(cases[i].text));
        const config_setting_t *root = config_root_setting(&file->tree);
        struct error error;
        double number = 0;
        int64_t integer = 0;
        assert_true(cfg_number(root, "a", -1e12, 1e12, &number, &error));
        assert_true(number == cases[i].value);
        assert_int_equal(cfg_integer(root, "a", INT64_MIN, INT64_MAX, &integer, &error),
                         number == (double)(int64_t)number);
        assert_true(integer == 0 || (double)integer == number);
        cfgfile_free(file);
    }
}

static void lists_take_mixed_numbers_and_a_last_comma(void **state)
{
    (void)state;
    struct cfgfile *file = parsed(BYTES("a = [1,5, 2.5,]; b = ( { c = 1; },\n); d = [1, 2];"));
    assert_int_equal(config_setting_length(config_lookup(&file->tree, "a")), 3);
    assert_int_equal(config_setting_length(config_lookup(&file->tree, "b")), 1);
    assert_true(config_setting_is_array(config_lookup(&file->tree, "d")));
    cfgfile_free(file);
}

static void mistakes_name_line_and_cure_but_no_value(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"\naddress = 010;", "f.cfg:2: address:", "leading zero"},
        {"a = 1,500;", "f.cfg:1: a:", "ambiguous"},
        {"a = 99999999999999999999;", "f.cfg:1: a:", "too large"},
        {"a = 1e999;", "f.cfg:1: a:", "too large"},
        {"a = 10s;", "f.cfg:1: a:", "no unit"},
        {"a = 10 s;\nb = 1;", "f.cfg:1: a:", "no unit"},
        {"password = hunter2;", "f.cfg:1: password:", "double quotes"},
        {"password = 0123;", "f.cfg:1: password:", "double quotes"},
        {"password = \"hunter2;\nb = \"x\";", "f.cfg:1: password:", "closing quote"},
        {"password = \"x\"hunter\";", "f.cfg:1: password:", "closing quote"},
        {"a = \"x\\x00y\";", "f.cfg:1: a:", "NUL"},
        {"a = 1;\n/* c\n */ a = 2;", "f.cfg:3: a:", "twice"},
        {"a = (\n{ b = 1; }\n{ b = 2; } );", "f.cfg:3:", "comma"},
        {"a = {\nb = 1;\n", "f.cfg:3:", "{ on line 1 is not closed"},
        {"a = 1;\n};", "f.cfg:2:", "closes nothing"},
        {"\n@include \"other.cfg\"", "f.cfg:2:", "@include"},
        {"\n/* never closed", "f.cfg:2:", "*/"},
        {"pаrity = 1;", "f.cfg:1:", "Latin"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        expect_refusal(cases[i][0], strlen(cases[i][0]), cases[i][1], cases[i][2]);
}

static void size_and_depth_are_limited(void **state)
{
    (void)state;
    struct buffer text = {0};
    buffer_text(&text, "a = ");
    for (int i = 0; i < 10000; i++)
        buffer_char(&text, '(');
    expect_refusal(text.data, text.size, "f.cfg:1:", "32 deep");
    buffer_free(&text);

    struct error error;
    assert_null(cfgfile_read("/dev/zero", &error));
    assert_contains(error.text, "8 MiB");
    assert_null(cfgfile_read(SOURCE_DIR, &error));
    assert_contains(error.text, "directory");
}

static void values_are_checked(void **state)
{
    (void)state;
    struct cfgfile *file = parsed(BYTES("g = {\n intervl = 300;\n parity = \"EVEN\";\n mode = \"od\"; };"));
    const config_setting_t *group = config_lookup(&file->tree, "g");
    const char *const parities[] = {"none", "even", "odd", NULL};
    struct error error;
    int index = 0;
    int64_t integer = 7;
    assert_false(cfg_check_keys(group, (const char *const[]){"interval", "parity", "mode", NULL}, &error));
    assert_string_equal(error.text, "f.cfg:2: intervl: unknown key; did you mean \"interval\"?");
    assert_false(cfg_require(group, "id", "\"x\"", &error));
    assert_string_equal(error.text, "f.cfg:1: g: id is missing; add id = \"x\";");
    assert_false(cfg_integer(group, "intervl", 1, 247, &integer, &error));
    assert_contains(error.text, "from 1 to 247");
    assert_true(cfg_integer(group, "absent", 1, 247, &integer, &error));
    assert_int_equal(integer, 7);
    assert_true(cfg_choice(group, "parity", parities, &index, &error));
    assert_int_equal(index, 1);
    assert_false(cfg_choice(group, "mode", parities, &index, &error));
    assert_contains(error.text, "did you mean \"odd\"");
    cfgfile_free(file);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(encodings_give_the_same_text),
        cmocka_unit_test(other_encodings_are_refused),
        cmocka_unit_test(quotes_of_any_shape),
        cmocka_unit_test(numbers_keep_their_value),
        cmocka_unit_test(lists_take_mixed_numbers_and_a_last_comma),
        cmocka_unit_test(mistakes_name_line_and_cure_but_no_value),
        cmocka_unit_test(size_and_depth_are_limited),
        cmocka_unit_test(values_are_checked),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
