#include "support/check.h"

#include "heat2mqtt/export/record_output.h"
#include "heat2mqtt/util/buffer.h"

#include <stdio.h>

static bool collect(void *context, const char *line, size_t size)
{
    buffer_append(context, line, size);
    return true;
}

static void expect_csv(bool semicolon, const char *const *values, const char *expected)
{
    struct buffer text = {0};
    const struct archive journal = {.is_journal = true};
    struct record_output *output =
        record_output_open(&journal, semicolon ? RECORDS_CSV_SEMICOLON : RECORDS_CSV,
                           &(struct record_sink){.write = collect, .context = &text});
    for (; *values; values++) {
        char payload[512];
        snprintf(payload, sizeof payload, "{\"id\":\"x\",\"seq\":1,\"time\":\"t\",\"values\":{%s}}", *values);
        assert_true(
            record_output_take(output, &(struct archive_entry){.kind = ENTRY_RECORD, .payload = payload}));
    }
    assert_int_equal(record_output_close(output).losses, 0);
    assert_string_equal(text.data, expected);
    buffer_free(&text);
}

static void text_never_becomes_a_formula(void **state)
{
    (void)state;
    expect_csv(false,
               (const char *const[]){"\"a\":\"=1+2\"", "\"a\":\" @SUM(A1)\"", "\"a\":\"-5\"",
                                     "\"a\":\"\\t+1\"", "\"a\":\"x;=1\"", "\"a\":-5.25", NULL},
               "\uFEFFid,seq,time,start,end,a,energy_unit\r\n"
               "x,1,t,,,\"'=1+2\",\r\n"
               "x,1,t,,,\"' @SUM(A1)\",\r\n"
               "x,1,t,,,\"'-5\",\r\n"
               "x,1,t,,,\"'\t+1\",\r\n"
               "x,1,t,,,\"x;=1\",\r\n"
               "x,1,t,,,-5.25,\r\n");
}

static void only_numbers_get_a_decimal_comma(void **state)
{
    (void)state;
    expect_csv(true,
               (const char *const[]){"\"a\":\"v1.5 \\\"7\\\"\",\"b\":-0.5",
                                     "\"b\":null,\"c\":18446744073709551615,\"d\":[1.5,2]", NULL},
               "\uFEFFid;seq;time;start;end;a;b;c;d;energy_unit\r\n"
               "x;1;t;;;\"v1.5 \"\"7\"\"\";-0,5;;;\r\n"
               "x;1;t;;;;;18446744073709551615;\"[1.5,2]\";\r\n");
}

static void titles_are_repeated_when_a_unit_changes(void **state)
{
    (void)state;
    static const char *const units[] = {"GJ", "GJ", "Gcal"};
    for (int is_journal = 0; is_journal <= 1; is_journal++) {
        struct buffer text = {0};
        struct record_output *output =
            record_output_open(&(struct archive){.is_journal = is_journal}, RECORDS_CSV,
                               &(struct record_sink){.write = collect, .context = &text});
        for (size_t i = 0; i < COUNT_OF(units); i++) {
            record_output_name_unit(output, "a", units[i]);
            record_output_take(
                output, &(struct archive_entry){.kind = ENTRY_RECORD, .payload = "{\"values\":{\"a\":7}}"});
        }
        record_output_close(output);
        assert_string_equal(text.data,
                            "\uFEFFid,seq,time,start,end,\"a, GJ\",energy_unit\r\n,,,,,7,\r\n,,,,,7,\r\n"
                            "id,seq,time,start,end,\"a, Gcal\",energy_unit\r\n,,,,,7,\r\n");
        buffer_free(&text);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(text_never_becomes_a_formula),
        cmocka_unit_test(only_numbers_get_a_decimal_comma),
        cmocka_unit_test(titles_are_repeated_when_a_unit_changes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
