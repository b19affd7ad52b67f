#include "support/check.h"

#include "heat2mqtt/archive/decoded.h"
#include "store/history/documents.h"
#include "store/rebuild/earlier_payloads.h"

#include <math.h>
#include <string.h>

static const char every_kind[] = "{\"flag\":true,\"off\":false,\"none\":null,\"zero\":0,\"t\":-61.7,\"tiny\":"
                                 "1.5e-20,\"third\":0.3333333333333333,"
                                 "\"large\":18446744073709551615,\"text\":\"\\\"Лесная\\\"\\u000a\","
                                 "\"empty\":\"\",\"list\":[1,null,\"a\"],"
                                 "\"group\":{\"inner\":[],\"n\":4294967295}}";

static void round_trip(const struct values *values, struct values *back)
{
    struct buffer packed = {0};
    document_pack(&packed, values);
    assert_true(document_unpack((struct blob){(const uint8_t *)packed.data, packed.size}, back));
    buffer_free(&packed);
}

static void every_kind_of_value_comes_back_byte_for_byte(void **state)
{
    (void)state;
    struct values values = {0}, back = {0};
    struct buffer text = {0};
    assert_true(values_parse(&values, every_kind));
    round_trip(&values, &back);
    values_json(&text, NULL, &back);
    assert_string_equal(text.data, every_kind);
    buffer_free(&text);
    values_free(&values);
    values_free(&back);
}

static void any_number_comes_back_exactly(void **state)
{
    (void)state;
    struct values values = {0}, back = {0};
    uint64_t bits = 1;
    for (int i = 0; i < 20000; i++) {
        double number = 0;
        bits = bits * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
        memcpy(&number, &bits, sizeof number);
        values_add_number(&values, "n", i % 2 ? number : (double)(int32_t)(bits >> 32) / pow(10, i % 13));
    }
    round_trip(&values, &back);
    for (size_t i = 0; i < values.count; i++)
        assert_true(back.items[i].kind == values.items[i].kind &&
                    (back.items[i].kind == VALUE_NULL || back.items[i].number == values.items[i].number));
    values_free(&values);
    values_free(&back);
}

static void bytes_that_are_cut_short_are_refused(void **state)
{
    (void)state;
    struct values values = {0}, back = {0};
    struct buffer packed = {0};
    values_parse(&values, every_kind);
    pack_layout(&packed, &values);
    pack_values(&packed, &values);
    for (size_t size = 0; size < packed.size; size++) {
        struct unpacker in = {{(const uint8_t *)packed.data, size}, false};
        unpack_layout(&in, &back);
        unpack_values(&in, &back);
        assert_true(in.is_broken);
    }
    buffer_free(&packed);
    values_free(&values);
    values_free(&back);
}

static uint32_t digest_of(const char *values)
{
    struct buffer payload = {0}, again = {0};
    struct decoded_record record;
    buffer_format(
        &payload,
        "{\"id\":\"20260115115959-00000000000000ab\",\"seq\":7,\"time\":\"2026-01-15T11:59:59+03:00\","
        "\"values\":{%s},\"energy_unit\":\"Gcal\"}",
        values);
    decoded_parse(&record, payload.data);
    decoded_json(&again, &record);
    assert_string_equal(again.data, payload.data);
    assert_null(record.verbatim);
    const uint32_t digest = decoded_digest(&record, 0, DIGEST_OF_VALUES);
    values_free(&record.values);
    buffer_free(&payload);
    buffer_free(&again);
    return digest;
}

static void a_revision_depends_on_values_and_not_on_their_spelling(void **state)
{
    (void)state;
    const uint32_t digest = digest_of("\"a\":1.5,\"b\":20");
    assert_string_equal(digest_energy_unit(digest), "Gcal");
    assert_int_equal(digest_of("\"b\":2e1,\"a\":1.50"), digest);
    assert_int_not_equal(digest_of("\"a\":20,\"b\":1.5"), digest);
    assert_int_not_equal(digest_of("\"a\":1.5,\"b\":\"20\""), digest);
    assert_int_not_equal(digest_of("\"a\":9007199254740993"), digest_of("\"a\":9007199254740992"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_kind_of_value_comes_back_byte_for_byte),
        cmocka_unit_test(any_number_comes_back_exactly),
        cmocka_unit_test(bytes_that_are_cut_short_are_refused),
        cmocka_unit_test(a_revision_depends_on_values_and_not_on_their_spelling),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
