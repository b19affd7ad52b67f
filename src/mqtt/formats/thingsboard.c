/* ThingsBoard's gateway API: one connection speaks for all meters. */
#include "format.h"

#include "heat2mqtt/util/json_span.h"
#include "splitter.h"
#include "thingsboard_limits.h"
#include "wrapped_command.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/json.h"

#include <stdlib.h>
#include <string.h>

#define RPC_TOPIC "v1/gateway/rpc"
#define DEVICE_PROFILE "heat-meter"
#define DECIMALS_MAX 16 /* ThingsBoard stores a number with more as text */
#define RPC_ID_DIGITS_MAX 18

/* Members on their way into messages. */
struct member_batch {
    struct splitter splitter;
    struct buffer head;
    bool blanks_nulls; /* to replace the values of an earlier revision */
};

static long decimals_of(const char *number)
{
    const char *point = strchr(number, '.');
    const char *exponent = strpbrk(number, "eE");
    return (point ? (long)strspn(point + 1, "0123456789") : 0) -
           (exponent ? strtol(exponent + 1, NULL, 10) : 0);
}

static void append_value(struct buffer *out, struct json_span value)
{
    const size_t start = out->size;
    buffer_append(out, value.text, value.size);
    if (!strchr("-0123456789", value.text[0]) || decimals_of(out->data + start) <= DECIMALS_MAX)
        return;
    const double number = strtod(out->data + start, NULL);
    out->size = start;
    buffer_format(out, "%.*f", DECIMALS_MAX, number);
    while (out->data[out->size - 1] == '0' && out->data[out->size - 2] != '.')
        out->data[--out->size] = '\0';
}

/* The key is `prefix` and `name`, which is quoted already. ThingsBoard has no null. */
static void add(struct member_batch *sheet, const char *prefix, struct json_span name, struct json_span value)
{
    if (sheet->blanks_nulls && span_is(value, "null"))
        value = span_of("\"\"");
    if (value.size == 0 || span_is(value, "null"))
        return;
    struct buffer member = {0};
    buffer_format(&member, "\"%s%.*s:", prefix, (int)name.size - 1, name.text + 1);
    append_value(&member, value);
    splitter_add(&sheet->splitter, &member);
    buffer_free(&member);
}

static void add_all(struct member_batch *sheet, const char *prefix, struct json_span object)
{
    struct json_span name;
    struct json_span value;
    while (span_next(&object, &name, &value))
        add(sheet, prefix, name, value);
}

static void open_sheet(struct member_batch *sheet, const struct format_context *context, const char *topic,
                       const char *tail, struct messages *out)
{
    sheet->splitter = (struct splitter){.out = out,
                                        .topic = topic,
                                        .limit = context->max_payload,
                                        .max_keys = context->max_keys,
                                        .head = sheet->head.data,
                                        .tail = tail};
}

static void close_sheet(struct member_batch *sheet)
{
    splitter_finish(&sheet->splitter);
    buffer_free(&sheet->head);
}

static struct member_batch attributes(const struct format_context *context, const char *device,
                                      struct messages *out)
{
    struct member_batch sheet = {0};
    json_open(&sheet.head, NULL);
    json_open(&sheet.head, device);
    open_sheet(&sheet, context, "v1/gateway/attributes", "}}", out);
    return sheet;
}

static int64_t stamp_ms(struct json_span payload)
{
    struct buffer text = {0};
    int64_t utc = 0;
    if (!span_string(span_member(payload, "time"), &text) || !time_parse(text.data, NULL, &utc))
        utc = clock_utc();
    buffer_free(&text);
    return utc * 1000;
}

/* A value replaces one of the same key and time. Journal entries and events may share a second, and
 * records a stamp, so they get milliseconds that are the same whenever they are sent again, or revised. */
static int64_t milliseconds_of(const struct item *item)
{
    const struct json_span payload = span_of(item->payload);
    if (item->kind == ITEM_EVENT || item->kind == ITEM_RESULT)
        return (int64_t)(bytes_hash_text(BYTES_HASH_START, item->payload) % 1000);
    const bool journal = item->kind == ITEM_RECORD && !span_starts(span_member(payload, "start"), '"');
    if (!journal && !item->shares_stamp)
        return 0;
    const uint64_t seq = strtoull(span_member(payload, "seq").text, NULL, 10);
    return (int64_t)(journal ? seq % 1000 : seq % 999 + 1);
}

static struct member_batch telemetry(const struct format_context *context, const struct item *item,
                                     struct messages *out)
{
    struct member_batch sheet = {0};
    json_open(&sheet.head, NULL);
    json_open_array(&sheet.head, item->device);
    json_open(&sheet.head, NULL);
    json_integer(&sheet.head, "ts", stamp_ms(span_of(item->payload)) + milliseconds_of(item));
    json_open(&sheet.head, "values");
    open_sheet(&sheet, context, "v1/gateway/telemetry", "}}]}", out);
    return sheet;
}

/* All but the time: the members of `values`, and those beside it. */
static void add_payload(struct member_batch *sheet, const char *prefix, struct json_span payload)
{
    struct json_span name;
    struct json_span value;
    while (span_next(&payload, &name, &value)) {
        if (span_is(name, "\"values\""))
            add_all(sheet, prefix, value);
        else if (!span_is(name, "\"time\""))
            add(sheet, prefix, name, value);
    }
}

static void encode_telemetry(const struct format_context *context, const struct item *item,
                             struct messages *out)
{
    struct member_batch sheet = telemetry(context, item, out);
    struct buffer prefix = {0};
    if (item->kind == ITEM_RECORD) {
        buffer_format(&prefix, "%s.", item->archive);
        sheet.blanks_nulls = span_member(span_of(item->payload), "revision").size > 0;
    }
    if (item->kind == ITEM_EVENT || item->kind == ITEM_RESULT)
        add(&sheet, "", span_of(item->kind == ITEM_EVENT ? "\"event\"" : "\"result\""),
            span_of(item->payload));
    else
        add_payload(&sheet, buffer_string(&prefix), span_of(item->payload));
    buffer_free(&prefix);
    close_sheet(&sheet);
}

/* Text that looks like a number would become one, and lose its leading zeros or trailing ".0". */
static void add_labelled(struct member_batch *sheet, struct json_span name, const char *label,
                         struct json_span text)
{
    if (!span_starts(text, '"') || text.size <= 2)
        return;
    struct buffer value = {0};
    buffer_format(&value, "\"%s%.*s", label, (int)text.size - 1, text.text + 1);
    add(sheet, "", name, span_of(value.data));
    buffer_free(&value);
}

static void add_meta(struct member_batch *sheet, struct json_span meta)
{
    struct json_span name;
    struct json_span value;
    while (span_next(&meta, &name, &value)) {
        if (span_is(name, "\"serial\""))
            add_labelled(sheet, name, "SN ", value);
        else if (span_is(name, "\"firmware\""))
            add_labelled(sheet, name, "FW ", value);
        else if (span_is(name, "\"points\""))
            add_all(sheet, "point.", value);
        else if (span_is(name, "\"archives\""))
            add_all(sheet, "archive.", value);
        else
            add(sheet, "", name, value);
    }
}

static void add_alerts(struct member_batch *sheet, struct json_span active)
{
    add(sheet, "", span_of("\"problem\""), span_of(span_is(active, "[]") ? "false" : "true"));
    add(sheet, "", span_of("\"alerts\""), active);
}

static void add_statement(struct member_batch *sheet, const struct item *item)
{
    struct buffer name = {0};
    json_string(&name, NULL, item->system);
    add(sheet, "statement.", span_of(name.data), span_of(item->payload));
    buffer_free(&name);
}

static void encode_attributes(const struct format_context *context, const struct item *item,
                              struct messages *out)
{
    struct member_batch sheet = attributes(context, item->device, out);
    const struct json_span payload = span_of(item->payload);
    if (item->kind == ITEM_META)
        add_meta(&sheet, payload);
    else if (item->kind == ITEM_SETTINGS)
        add_all(&sheet, "setting.", span_member(payload, "values"));
    else if (item->kind == ITEM_ALERTS)
        add_alerts(&sheet, span_member(payload, "active"));
    else if (item->kind == ITEM_STATEMENT)
        add_statement(&sheet, item);
    else
        add(&sheet, "", span_of("\"online\""), span_of(span_is(payload, "online") ? "true" : "false"));
    close_sheet(&sheet);
}

static void encode_session(const struct item *item, struct messages *out)
{
    struct buffer payload = {0};
    json_open(&payload, NULL);
    json_string(&payload, "device", item->device);
    if (item->kind == ITEM_GREETING)
        json_string(&payload, "type", DEVICE_PROFILE);
    else if (item->kind == ITEM_RESULT) {
        json_raw(&payload, "id", item->reply_to);
        json_raw(&payload, "data", item->payload);
    }
    json_close(&payload);
    messages_add_buffer(out,
                        item->kind == ITEM_GREETING ? "v1/gateway/connect"
                        : item->kind == ITEM_RESULT ? RPC_TOPIC
                                                    : "v1/gateway/disconnect",
                        &payload);
}

static void encode_gateway(const struct format_context *context, const struct item *item,
                           struct messages *out)
{
    struct member_batch sheet = {0};
    json_open(&sheet.head, NULL);
    open_sheet(&sheet, context,
               item->kind == ITEM_STATUS ? "v1/devices/me/attributes" : "v1/devices/me/telemetry", "}", out);
    if (context->max_own_keys > 0 && (context->max_keys == 0 || context->max_own_keys < context->max_keys))
        sheet.splitter.max_keys = context->max_own_keys;
    if (item->kind == ITEM_STATUS) {
        add(&sheet, "", span_of("\"online\""),
            span_of(strcmp(item->payload, "online") == 0 ? "true" : "false"));
    } else {
        add_payload(&sheet, "", span_of(item->payload));
    }
    close_sheet(&sheet);
}

static bool is_rpc_id(struct json_span id)
{
    size_t digits = 0;
    while (digits < id.size && id.text[digits] >= '0' && id.text[digits] <= '9')
        digits++;
    return digits == id.size && digits > 0 && digits <= RPC_ID_DIGITS_MAX &&
           (digits == 1 || id.text[0] != '0');
}

static void encode(const struct format_context *context, const struct item *item, struct messages *out)
{
    /* A result may have waited in the store since this destination had another format. */
    const bool answers_rpc =
        item->kind == ITEM_RESULT && item->reply_to && is_rpc_id(span_of(item->reply_to));
    if (!item->device)
        encode_gateway(context, item, out);
    else if (item->kind == ITEM_GREETING || item->kind == ITEM_REMOVAL || answers_rpc)
        encode_session(item, out);
    else if (item->kind < LIVE_ITEMS && item->kind != ITEM_STATE)
        encode_attributes(context, item, out);
    else
        encode_telemetry(context, item, out);
}

static void subscribe(const struct format_context *context, struct messages *filters)
{
    (void)context;
    messages_add_filter(filters, ACTION_SUBSCRIBE, RPC_TOPIC);
}

/* {"device":"m1","data":{"id":7,"method":"set","params":{...}}}. A reply has no `id` in its `data`. */
static void decode(const struct format_context *context, const struct incoming *incoming,
                   const struct receiver *receiver)
{
    (void)context;
    const struct json_span message = span_of(buffer_string(&incoming->payload));
    const struct json_span data = span_member(message, "data");
    const struct json_span id = span_member(data, "id");
    struct buffer device = {0};
    struct buffer verb = {0};
    struct buffer reply_to = {0};
    if (strcmp(incoming->topic, RPC_TOPIC) == 0 && is_rpc_id(id) &&
        span_string(span_member(message, "device"), &device) &&
        span_string(span_member(data, "method"), &verb)) {
        buffer_append(&reply_to, id.text, id.size);
        command_from_wrapped(
            incoming, span_member(data, "params"),
            (struct command_text){.device = device.data, .verb = verb.data, .reply_to = reply_to.data},
            receiver);
    }
    buffer_free(&device);
    buffer_free(&verb);
    buffer_free(&reply_to);
}

const struct format format_thingsboard = {
    .encode = encode,
    .subscribe = subscribe,
    .decode = decode,
    .ask_limits = thingsboard_ask_limits,
    .read_limits = thingsboard_read_limits,
    .device_advice = "check the tenant's limit on devices in ThingsBoard",
    .silence_advice = "ThingsBoard answers for no meter: tick \"Is gateway\" on the device whose token this "
                      "is, or else check the tenant's limit on devices",
    .keys_by_stamp = true,
    .drops_the_quiet = true};
