/* Azure IoT Hub: the gateway is one device with one topic up. Payloads are the native ones; the message's
 * properties say what each is and which meter it is of. */
#include "../link/sas_token.h"
#include "format.h"
#include "splitter.h"
#include "wrapped_command.h"

#include "heat2mqtt/util/json.h"

#include <ctype.h>
#include <string.h>

#define METHOD_TOPIC "$iothub/methods/POST/"
#define REQUEST_ID_MAX 64
#define PROPERTY_MAX 128

static const char *const kind_names[] = {
    [ITEM_STATUS] = "status",
    [ITEM_DIAGNOSTICS] = "diagnostics",
    [ITEM_REMOVAL] = "removed",
    [ITEM_META] = "meta",
    [ITEM_AVAILABILITY] = "availability",
    [ITEM_SETTINGS] = "settings",
    [ITEM_ALERTS] = "alerts",
    [ITEM_STATEMENT] = "statement",
    [ITEM_STATE] = "state",
    [ITEM_HISTORY] = "history",
    [ITEM_RECORD] = "archive",
    [ITEM_EVENT] = "event",
    [ITEM_RESULT] = "result",
};

static void add_property(struct buffer *topic, const char *name, const char *value)
{
    buffer_format(topic, "&%s=", name);
    url_encode(value, PROPERTY_MAX, topic);
}

/* Each part repeats the payload's plain members, and holds some of the members of one of its objects. */
static void split(const struct item *item, const char *topic, size_t limit, struct messages *out)
{
    struct json_span name;
    struct json_span value;
    struct buffer plain = {0};
    for (struct json_span rest = span_of(item->payload); span_next(&rest, &name, &value);) {
        if (!span_starts(value, '{'))
            json_span_member(&plain, name, value);
    }
    const size_t before = out->count;
    struct buffer head = {0};
    struct buffer member = {0};
    for (struct json_span rest = span_of(item->payload);
         plain.size < limit && span_next(&rest, &name, &value);) {
        buffer_clear(&head);
        buffer_format(&head, "{%s%s%.*s:{", buffer_string(&plain), plain.size > 0 ? "," : "", (int)name.size,
                      name.text);
        struct splitter splitter = {
            .out = out, .topic = topic, .limit = limit, .head = head.data, .tail = "}}"};
        for (struct json_span object = value; span_next(&object, &name, &value);) {
            buffer_clear(&member);
            json_span_member(&member, name, value);
            splitter_add(&splitter, &member);
        }
        splitter_finish(&splitter);
    }
    if (out->count == before)
        messages_add(out, topic, item->payload, item->size);
    buffer_free(&member);
    buffer_free(&head);
    buffer_free(&plain);
}

static void encode_event(const struct format_context *context, const struct item *item, struct messages *out)
{
    struct buffer topic = {0};
    buffer_format(&topic, "devices/%s/messages/events/$.ct=application%%2Fjson&$.ce=utf-8",
                  context->config->client_id);
    add_property(&topic, "kind", kind_names[item->kind]);
    if (item->device)
        add_property(&topic, "device", item->device);
    if (item->kind == ITEM_RECORD)
        add_property(&topic, "archive", item->archive);
    if (item->kind == ITEM_STATEMENT)
        add_property(&topic, "system", item->system);
    /* The hub counts the properties towards the size. */
    const size_t limit = context->max_payload > topic.size ? context->max_payload - topic.size : 0;
    if (item->payload[0] != '{') {
        struct buffer payload = {0};
        json_open(&payload, NULL);
        json_string(&payload, "status", item->kind == ITEM_REMOVAL ? "removed" : item->payload);
        json_close(&payload);
        messages_add_buffer(out, topic.data, &payload);
    } else if (item->size > limit) {
        split(item, topic.data, limit, out);
    } else {
        messages_add(out, topic.data, item->payload, item->size);
    }
    buffer_free(&topic);
}

static int http_status(const char *result)
{
    static const struct {
        const char *status;
        int code;
    } codes[] = {{"\"ok\"", 200},      {"\"invalid\"", 400}, {"\"denied\"", 403},
                 {"\"expired\"", 408}, {"\"locked\"", 423},  {"\"unreachable\"", 503}};
    const struct json_span status = span_member(span_of(result), "status");
    for (size_t i = 0; i < COUNT_OF(codes); i++) {
        if (span_is(status, codes[i].status))
            return codes[i].code;
    }
    return 500;
}

static bool is_request_id(const char *text)
{
    const size_t length = strlen(text);
    for (size_t i = 0; i < length; i++) {
        if (!isalnum((unsigned char)text[i]) && text[i] != '-')
            return false;
    }
    return length > 0 && length <= REQUEST_ID_MAX;
}

static void encode(const struct format_context *context, const struct item *item, struct messages *out)
{
    if (item->size > 0 || item->kind == ITEM_REMOVAL)
        encode_event(context, item, out);
    if (item->kind != ITEM_RESULT || !item->reply_to || !is_request_id(item->reply_to))
        return;
    struct buffer topic = {0};
    buffer_format(&topic, "$iothub/methods/res/%d/?$rid=%s", http_status(item->payload), item->reply_to);
    messages_add(out, topic.data, item->payload, item->size)->optional = true;
    buffer_free(&topic);
}

static void subscribe(const struct format_context *context, struct messages *filters)
{
    struct buffer filter = {0};
    buffer_format(&filter, "devices/%s/messages/devicebound/#", context->config->client_id);
    messages_add_filter(filters, ACTION_SUBSCRIBE, filter.data);
    messages_add_filter(filters, ACTION_SUBSCRIBE, METHOD_TOPIC "#");
    buffer_free(&filter);
}

/* Appends the value of `name` in a bag such as a=1&b=2. Ids and verbs have nothing to decode. */
static void find_property(const char *bag, const char *name, struct buffer *out)
{
    const size_t length = strlen(name);
    while (*bag) {
        const size_t size = strcspn(bag, "&");
        if (size > length && strncmp(bag, name, length) == 0 && bag[length] == '=') {
            buffer_append(out, bag + length + 1, size - length - 1);
            return;
        }
        bag += size + (bag[size] == '&');
    }
}

/* A direct method is named <device>.<verb>; a cloud-to-device message has the properties device and command.
 */
static void decode(const struct format_context *context, const struct incoming *incoming,
                   const struct receiver *receiver)
{
    (void)context;
    struct buffer device = {0};
    struct buffer verb = {0};
    struct buffer request_id = {0};
    const char *bag = strrchr(incoming->topic, '/');
    bag = bag ? bag + 1 + (bag[1] == '?') : "";
    if (strncmp(incoming->topic, METHOD_TOPIC, strlen(METHOD_TOPIC)) == 0) {
        const char *method = incoming->topic + strlen(METHOD_TOPIC);
        buffer_append(&device, method, strcspn(method, "./"));
        method += device.size + (method[device.size] == '.');
        buffer_append(&verb, method, strcspn(method, "/"));
        find_property(bag, "$rid", &request_id);
    } else {
        find_property(bag, "device", &device);
        find_property(bag, "command", &verb);
    }
    command_from_wrapped(incoming, span_of(buffer_string(&incoming->payload)),
                         (struct command_text){.device = buffer_string(&device),
                                               .verb = buffer_string(&verb),
                                               .reply_to = request_id.data},
                         receiver);
    buffer_free(&device);
    buffer_free(&verb);
    buffer_free(&request_id);
}

const struct format format_azure = {
    .encode = encode, .subscribe = subscribe, .decode = decode, .keeps_session = true};
