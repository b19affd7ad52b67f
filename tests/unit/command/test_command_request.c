#include "heat2mqtt/command/credentials.h"
#include "heat2mqtt/command/request.h"
#include "heat2mqtt/util/memory.h"
#include "support/check.h"

#include <stdlib.h>
#include <string.h>

#define ZEROS "0000000000000000000000000000000000000000000000000000000000000000"

/* From an exact copy, so that ASan sees any read past the end. */
static enum status parse(struct command_request *request, enum verb verb, const char *text, size_t size,
                         struct error *error)
{
    char *bytes = memory_copy(text, size);
    const enum status status = request_parse(request, verb, bytes, size, error);
    free(bytes);
    return status;
}

static void assert_refused(const char *text, size_t size, const char *cause, const char *id)
{
    struct command_request request;
    struct error error;
    assert_int_equal(parse(&request, VERB_SET, text, size, &error), STATUS_INVALID);
    assert_contains(error.text, cause);
    assert_null(strstr(error.text, "hunter2"));
    assert_string_equal(request.id ? request.id : "none", id);
    request_free(&request);
}

static void takes_every_field(void **state)
{
    (void)state;
    static const char text[] =
        "{\"id\":\"c-1\",\"user\":\"u\",\"password\":\"p\",\"point\":\"x\",\"value\":7.5,"
        "\"expires\":\"2027-01-01T03:00:00.250+03:00\",\"note\":[1,{}]}\r\n";
    struct command_request request;
    struct error error;
    assert_int_equal(parse(&request, VERB_SET, text, strlen(text), &error), STATUS_OK);
    assert_string_equal(request.id, "\"c-1\"");
    assert_string_equal(request.user, "u");
    assert_string_equal(request.password, "p");
    assert_string_equal(request.point, "x");
    assert_true(request.value->valuedouble == 7.5);
    assert_int_equal(request.expires, 1798761600);
    assert_null(request.signed_body);
    request_free(&request);
}

static void names_the_cause_and_keeps_the_id(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"", "not valid JSON", "none"},
        {"hunter2", "not valid JSON", "none"},
        {"[1]", "JSON object", "none"},
        {"{\"id\":7,\"point\":\"x\",\"value\":nan}", "not valid JSON", "7"},
        {"{\"id\":\"a\",\"point\":\"x\",\"value\":1} {}", "not valid JSON", "\"a\""},
        {"{\"id\":\"a\",\"point\":\"x\",\"value\":1e999}", "finite", "\"a\""},
        {"{\"value\":1,\"point\":\"x\",\"v\\u0061lue\":2, \"id\" : \"a\"}", "twice", "\"a\""},
        {"{\"x\":{\"id\":1},\"point\":\"x\\u0000hunter2\",\"value\":1}", "NUL", "none"},
        {"{\"point\":\"\xD2\xE5\",\"value\":1}", "UTF-8", "none"},
        {"{\"value\":[[[[[[[[1]]]]]]]],\"id\":\"a\"}", "deep", "\"a\""},
        {"{\"id\":1.5,\"point\":\"x\",\"value\":1}", "\"id\" must be", "none"},
        {"{\"id\":[],\"point\":\"x\",\"value\":1}", "\"id\" must be", "none"},
        {"{\"point\":\"x\",\"value\":null}", "needs \"value\"", "none"},
        {"{\"Point\":\"x\",\"value\":1}", "needs \"point\"", "none"},
        {"{\"user\":\"u\",\"password\":1234,\"point\":\"x\",\"value\":1}", "in quotes", "none"},
        {"{\"expires\":\"hunter2\",\"point\":\"x\",\"value\":1}", "RFC 3339", "none"},
        {"{\"expires\":\"2027-01-01T03:00:00\",\"point\":\"x\",\"value\":1}", "RFC 3339", "none"},
        {"{\"expiry\":\"2020-01-01T03:00:00Z\",\"point\":\"x\",\"value\":1}", "spelt", "none"},
        {"{\"user\":\"u\",\"body\":{},\"signature\":\"" ZEROS "\"}", "as text", "none"},
        {"{\"user\":\"u\",\"body\":\"{\\\"id\\\":3}\",\"signature\":\"hunter2\"}", "64 hex", "3"},
        {"{\"user\":\"u\",\"body\":\"{\\\"id\\\":3}\",\"signature\":\"" ZEROS "\"}", "\"expires\"", "3"},
        {"{\"body\":\"{\\\"id\\\":3}\",\"signature\":\"" ZEROS "\"}", "needs \"user\"", "3"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_refused(cases[i][0], strlen(cases[i][0]), cases[i][1], cases[i][2]);
    static const char with_nul[] = "{\"point\":\"x\",\"value\":1}\0hunter2";
    assert_refused(with_nul, sizeof with_nul - 1, "NUL", "none");
}

static void bounds_size_and_values(void **state)
{
    (void)state;
    struct buffer text = {0};
    buffer_text(&text, "{\"id\":\"big\",\"point\":\"x\",\"value\":1}");
    while (text.size < 16384)
        buffer_char(&text, ' ');
    struct command_request request;
    struct error error;
    assert_int_equal(parse(&request, VERB_SET, text.data, text.size, &error), STATUS_OK);
    request_free(&request);
    buffer_char(&text, ' ');
    assert_refused(text.data, text.size, "at most 16384", "\"big\"");

    buffer_clear(&text);
    buffer_text(&text, "{\"point\":\"x\",\"value\":[0");
    for (int i = 0; i < 600; i++)
        buffer_text(&text, ",0");
    buffer_text(&text, "]}");
    assert_refused(text.data, text.size, "512 values", "none");
    buffer_free(&text);
}

static const char signed_set[] =
    "{\"user\":\"u\",\"id\":\"outer\",\"value\":99,\"signature\":\"" ZEROS
    "\",\"body\":\"{\\\"id\\\":\\\"inner\\\","
    "\\\"expires\\\":\\\"2027-01-01T00:00:00Z\\\",\\\"point\\\":\\\"x\\\",\\\"value\\\":1}\"}";

static void takes_nothing_from_outside_the_signature(void **state)
{
    (void)state;
    struct command_request request;
    struct error error;
    assert_int_equal(parse(&request, VERB_SET, signed_set, strlen(signed_set), &error), STATUS_OK);
    assert_string_equal(request.id, "\"inner\"");
    assert_true(request.value->valuedouble == 1);
    request_free(&request);
}

static void refuses_every_truncation(void **state)
{
    (void)state;
    for (size_t size = 1; size < strlen(signed_set); size++) {
        struct command_request request;
        struct error error;
        assert_int_equal(parse(&request, VERB_SET, signed_set, size, &error), STATUS_INVALID);
        request_free(&request);
    }
}

static bool same_essence(const char *first, const char *second)
{
    const char *const texts[] = {first, second};
    struct buffer essences[2] = {0};
    for (size_t i = 0; i < 2; i++) {
        struct command_request request;
        struct error error;
        assert_int_equal(parse(&request, VERB_SET, texts[i], strlen(texts[i]), &error), STATUS_OK);
        request_essence(&request, &essences[i]);
        request_free(&request);
    }
    const bool same = strcmp(essences[0].data, essences[1].data) == 0;
    buffer_free(&essences[0]);
    buffer_free(&essences[1]);
    return same;
}

static void tells_commands_apart_by_their_arguments(void **state)
{
    (void)state;
    static const char plain[] = "{\"point\":\"x\",\"value\":7}";
    assert_true(same_essence(plain, "{ \"value\":7.0, \"password\":\"p\", \"point\":\"x\" }"));
    assert_false(same_essence(plain, "{\"point\":\"x\",\"value\":\"7\"}"));
    assert_false(same_essence(plain, "{\"point\":\"x\",\"value\":[7]}"));
    assert_false(same_essence(plain, "{\"point\":\"y\",\"value\":7}"));
}

/* RFC 4231, test case 2. */
static void computes_hmac_sha256(void **state)
{
    (void)state;
    uint8_t expected[32];
    from_hex(
        "5b dc c1 46 bf 60 75 4e 6a 04 24 26 08 95 75 c7 5a 00 3f 08 9d 27 39 83 9d ec 58 b9 64 ec 38 43",
        expected, sizeof expected);
    const struct digest digest = digest_keyed("Jefe", 4, "what do ya want for nothing?", 28);
    assert_memory_equal(digest.bytes, expected, sizeof expected);
}

/* The hash is from `openssl passwd -6 -salt saltstring 'Hello world!'`. */
static void checks_crypt_hashes(void **state)
{
    (void)state;
    static const char hash[] = "$6$saltstring$svn8UoSVapNtMuq1ukKS4tPQd8iKwSMHWjl/"
                               "O817G3uBnIFNjnQJuesI68u4OTLiBFdcbYEdFCoEOfaS35inz1";
    assert_true(password_matches("Hello world!", hash));
    assert_false(password_matches("Hello world", hash));
    assert_false(password_matches("Hello world!", "$6$saltstring$"));
    assert_false(password_matches("*0", "*0"));
    assert_false(password_matches("", ""));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(takes_every_field),
        cmocka_unit_test(names_the_cause_and_keeps_the_id),
        cmocka_unit_test(bounds_size_and_values),
        cmocka_unit_test(takes_nothing_from_outside_the_signature),
        cmocka_unit_test(refuses_every_truncation),
        cmocka_unit_test(tells_commands_apart_by_their_arguments),
        cmocka_unit_test(computes_hmac_sha256),
        cmocka_unit_test(checks_crypt_hashes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
