/* What the system tests cannot make a meter or a broker produce. */
#include "support/check.h"

#include "heat2mqtt/util/json_span.h"
#include "mqtt/formats/format.h"

#include <stdio.h>
#include <string.h>

static struct destination_config config = {
    .name = "d", .prefix = "heat2mqtt", .client_id = "hub", .commands = true};
static const struct site site = {.id = "gw", .destinations = &config, .destination_count = 1};
static char text[1024];

/* The payloads, one a line. */
static const char *encode(const struct format *format, struct item item, size_t limit)
{
    item.size = strlen(item.payload);
    struct messages messages = {0};
    format->encode(&(struct format_context){.site = &site, .config = &config, .max_payload = limit}, &item,
                   &messages);
    size_t length = 0;
    text[0] = '\0';
    for (const struct message *message = messages.first; message; message = message->next)
        length += (size_t)snprintf(text + length, sizeof text - length, "%.*s\n", (int)message->size,
                                   message->payload);
    messages_free(&messages);
    return text;
}

static void note_command(const struct receiver *receiver, const struct command_text *command)
{
    (void)receiver;
    snprintf(text, sizeof text, "%s|%s|%.*s|%s", command->device, command->verb, (int)command->size,
             command->payload, command->reply_to ? command->reply_to : "-");
}

static const char *decode(const struct format *format, const char *topic, const char *payload, size_t size)
{
    struct incoming incoming = {.topic = (char *)topic, .size = size};
    buffer_append(&incoming.payload, payload, size);
    text[0] = '\0';
    format->decode(&(struct format_context){.site = &site, .config = &config}, &incoming,
                   &(struct receiver){.command = note_command});
    buffer_free(&incoming.payload);
    return text;
}

#define DECODE(format, topic, payload) decode(&(format), topic, payload, strlen(payload))

static void thingsboard_gets_numbers_as_printed_but_never_17_decimals(void **state)
{
    (void)state;
    const struct item reading = {.kind = ITEM_HISTORY,
                                 .device = "m",
                                 .payload =
                                     "{\"time\":\"2023-11-15T01:13:20+03:00\",\"values\":{\"a\":0.1,"
                                     "\"b\":null,\"c\":0.30000000000000004,\"d\":-1.26e-15,\"e\":1e+20}}"};
    assert_string_equal(encode(&format_thingsboard, reading, SIZE_MAX),
                        "{\"m\":[{\"ts\":1700000000000,\"values\":{\"a\":0.1,\"c\":0.3,"
                        "\"d\":-0.0000000000000013,\"e\":1e+20}}]}\n");
}

static void journal_entries_of_one_second_do_not_overwrite_each_other(void **state)
{
    (void)state;
    const struct item entry = {
        .kind = ITEM_RECORD,
        .device = "m",
        .archive = "log",
        .payload = "{\"seq\":1042,\"time\":\"2023-11-14T22:13:20Z\",\"values\":{\"t\":\"}\\\"\"}}"};
    assert_string_equal(encode(&format_thingsboard, entry, 60),
                        "{\"m\":[{\"ts\":1700000000042,\"values\":{\"log.seq\":1042}}]}\n"
                        "{\"m\":[{\"ts\":1700000000042,\"values\":{\"log.t\":\"}\\\"\"}}]}\n");
}

static void a_revision_replaces_every_value_of_its_record_in_thingsboard(void **state)
{
    (void)state;
    struct item record = {.kind = ITEM_RECORD,
                          .device = "m",
                          .archive = "h",
                          .shares_stamp = true,
                          .payload = "{\"seq\":999,\"time\":\"2023-11-14T22:13:20Z\",\"start\":\"s\","
                                     "\"values\":{\"a\":5,\"b\":null},\"late\":true}"};
    assert_string_equal(encode(&format_thingsboard, record, SIZE_MAX),
                        "{\"m\":[{\"ts\":1700000000001,\"values\":{\"h.seq\":999,\"h.start\":\"s\",\"h.a\":5,"
                        "\"h.late\":true}}]}\n");
    record.payload = "{\"seq\":999,\"time\":\"2023-11-14T22:13:20Z\",\"start\":\"s\",\"values\":{\"a\":null},"
                     "\"revision\":1}";
    assert_string_equal(encode(&format_thingsboard, record, SIZE_MAX),
                        "{\"m\":[{\"ts\":1700000000001,\"values\":{\"h.seq\":999,\"h.start\":\"s\",\"h.a\":"
                        "\"\",\"h.revision\":1}}]}\n");
}

static void alerts_and_statements_are_attributes_in_thingsboard(void **state)
{
    (void)state;
    struct item item = {
        .kind = ITEM_ALERTS, .device = "m", .payload = "{\"time\":\"t\",\"active\":[{\"type\":\"power\"}]}"};
    assert_string_equal(encode(&format_thingsboard, item, SIZE_MAX),
                        "{\"m\":{\"problem\":true,\"alerts\":[{\"type\":\"power\"}]}}\n");
    item =
        (struct item){.kind = ITEM_STATEMENT, .device = "m", .system = "heating", .payload = "{\"rows\":[]}"};
    assert_string_equal(encode(&format_thingsboard, item, SIZE_MAX),
                        "{\"m\":{\"statement.heating\":{\"rows\":[]}}}\n");
    assert_string_equal(encode(&format_azure, item, SIZE_MAX), "{\"rows\":[]}\n");
    item.payload = "";
    assert_string_equal(encode(&format_thingsboard, item, SIZE_MAX), "");
    assert_string_equal(encode(&format_azure, item, SIZE_MAX), "");
}

static void azure_parts_each_carry_the_records_identity(void **state)
{
    (void)state;
    const struct item record = {.kind = ITEM_RECORD,
                                .device = "m",
                                .archive = "a",
                                .payload = "{\"id\":\"x\",\"values\":{\"first\":1.5,\"second\":2.5}}"};
    const char topic[] =
        "devices/hub/messages/events/$.ct=application%2Fjson&$.ce=utf-8&kind=archive&device=m&archive=a";
    assert_string_equal(
        encode(&format_azure, record, strlen(topic) + 36),
        "{\"id\":\"x\",\"values\":{\"first\":1.5}}\n{\"id\":\"x\",\"values\":{\"second\":2.5}}\n");
}

static void wrapped_commands_keep_their_bytes(void **state)
{
    (void)state;
    assert_string_equal(DECODE(format_thingsboard, "v1/gateway/rpc",
                               " { \"data\" : {\"params\": {\"value\": 0.10}, \"id\": 7, "
                               "\"method\":\"set\"}, \"device\":\"m\"}"),
                        "m|set|{\"value\": 0.10}|7");
    assert_string_equal(
        DECODE(format_thingsboard, "v1/gateway/rpc", "{\"device\":\"m\",\"id\":7,\"data\":{\"id\":\"c\"}}"),
        "");
    assert_string_equal(DECODE(format_azure, "$iothub/methods/POST/m.read/?$rid=1f", "null"), "m|read|{}|1f");
    assert_string_equal(DECODE(format_azure, "$iothub/methods/POST/reboot/?$rid=2", "\"{}\""),
                        "reboot||{}|2");
    assert_string_equal(DECODE(format_native, "heat2mqtt/gw/m/cmd/set", "{ }"), "m|set|{ }|-");
    assert_string_equal(DECODE(format_native, "heat2mqtt/gw2/m/cmd/set", "{}"), "");
}

static void a_request_cut_anywhere_is_ignored_or_passed_on(void **state)
{
    (void)state;
    const char request[] =
        "{\"device\":\"m\",\"data\":{\"id\":7,\"method\":\"set\",\"params\":{\"a\":[\"\\\\\",{}]}}}";
    for (size_t size = 0; size < sizeof request; size++) {
        const char *command = decode(&format_thingsboard, "v1/gateway/rpc", request, size);
        assert_true(command[0] == '\0' || strncmp(command, "m|set|", 6) == 0);
    }
    assert_int_equal(span_member(span_of("{\"a\":,\"b\":1}"), "b").size, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(thingsboard_gets_numbers_as_printed_but_never_17_decimals),
        cmocka_unit_test(journal_entries_of_one_second_do_not_overwrite_each_other),
        cmocka_unit_test(a_revision_replaces_every_value_of_its_record_in_thingsboard),
        cmocka_unit_test(alerts_and_statements_are_attributes_in_thingsboard),
        cmocka_unit_test(azure_parts_each_carry_the_records_identity),
        cmocka_unit_test(wrapped_commands_keep_their_bytes),
        cmocka_unit_test(a_request_cut_anywhere_is_ignored_or_passed_on),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
