/* The gateway's own topics, under <prefix>/<gateway id>/. Payloads pass through unread. */
#include "format.h"

#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/text.h"

#include <string.h>

#define RESPONSE_TOPIC_MAX 256

static const struct {
    const char *name;
    bool retained;
} topics[] = {
    [ITEM_STATUS] = {"status", true},     [ITEM_DIAGNOSTICS] = {"diagnostics", false},
    [ITEM_META] = {"meta", true},         [ITEM_AVAILABILITY] = {"availability", true},
    [ITEM_SETTINGS] = {"settings", true}, [ITEM_STATE] = {"state", true},
    [ITEM_ALERTS] = {"alerts", true},     [ITEM_STATEMENT] = {"statement/", true},
    [ITEM_HISTORY] = {"history", false},  [ITEM_RECORD] = {"archive/", false},
    [ITEM_EVENT] = {"event", false},      [ITEM_RESULT] = {"result", false},
};

void native_topic_root(const struct site *site, const struct destination_config *config, struct buffer *out)
{
    buffer_text(out, config->prefix);
    buffer_char(out, '/');
    buffer_text(out, site->id);
    buffer_char(out, '/');
}

static struct message *add_message(const struct format_context *context, const struct item *item,
                                   struct messages *out)
{
    struct buffer topic = {0};
    native_topic_root(context->site, context->config, &topic);
    if (item->device) {
        buffer_text(&topic, item->device);
        buffer_char(&topic, '/');
    }
    buffer_text(&topic, topics[item->kind].name);
    if (item->kind == ITEM_RECORD || item->kind == ITEM_STATEMENT)
        buffer_text(&topic, item->kind == ITEM_RECORD ? item->archive : item->system);
    struct message *message = messages_add(out, topic.data, item->payload, item->size);
    message->retain = topics[item->kind].retained && context->retain;
    buffer_free(&topic);
    return message;
}

static void encode_removal(const struct format_context *context, const char *device, struct messages *out)
{
    for (enum item_kind kind = ITEM_META; context->retain && kind <= ITEM_STATE; kind++)
        add_message(context, &(struct item){.kind = kind, .device = device, .payload = ""}, out);
}

static void correlate(struct message *message, const struct item *item)
{
    message->correlation = item->correlation;
    message->correlation_size = item->correlation_size;
}

static void encode_result(const struct format_context *context, const struct item *item, struct messages *out)
{
    correlate(add_message(context, item, out), item);
    if (item->reply_to) {
        struct message *response = messages_add(out, item->reply_to, item->payload, item->size);
        response->optional = true;
        correlate(response, item);
    }
}

static void encode(const struct format_context *context, const struct item *item, struct messages *out)
{
    if (item->kind == ITEM_REMOVAL)
        encode_removal(context, item->device, out);
    else if (item->kind == ITEM_RESULT)
        encode_result(context, item, out);
    else if (item->size > 0 || (item->kind == ITEM_STATEMENT && context->retain))
        add_message(context, item, out);
}

static void subscribe(const struct format_context *context, struct messages *filters)
{
    struct buffer filter = {0};
    native_topic_root(context->site, context->config, &filter);
    buffer_text(&filter, "+/cmd/+");
    messages_add_filter(filters, ACTION_SUBSCRIBE, filter.data);
    buffer_free(&filter);
}

/* What follows `levels` and a slash, "" when the topic is just that, and otherwise NULL. */
static const char *below(const char *topic, const char *levels)
{
    const size_t length = topic && levels ? strlen(levels) : 0;
    if (length == 0 || strncmp(topic, levels, length) != 0)
        return NULL;
    return topic[length] == '/' ? topic + length + 1 : topic[length] == '\0' ? "" : NULL;
}

/* Brokers hang up on control characters and on Unicode's non-characters. */
static bool is_topic_text(const char *topic, size_t length)
{
    for (const unsigned char *at = (const unsigned char *)topic; *at; at++) {
        const bool control = *at < 0x20 || *at == 0x7F || (at[0] == 0xC2 && at[1] < 0xA0);
        const bool unassigned = (at[0] == 0xBF && at[1] >= 0xBE) || (at[0] == 0xEF && at[1] == 0xB7);
        if (control || unassigned || *at == '+' || *at == '#')
            return false;
    }
    return length > 0 && length <= RESPONSE_TOPIC_MAX && text_is_utf8(topic, length);
}

/* A sender must not make the gateway overwrite its own topics, or command another gateway. */
static bool may_respond_on(const struct site *site, const char *topic)
{
    if (topic[0] == '$' || !is_topic_text(topic, strlen(topic)) || below(topic, site->home_assistant.prefix))
        return false;
    for (size_t i = 0; i < site->destination_count; i++) {
        const char *rest = below(topic, site->destinations[i].prefix);
        if (rest && (below(rest, site->id) || strstr(rest, "/cmd/")))
            return false;
    }
    return true;
}

static void decode_command(const struct format_context *context, const struct incoming *incoming,
                           const char *levels, const struct receiver *receiver)
{
    const size_t device_length = strcspn(levels, "/");
    const char *verb = levels[device_length] ? below(levels + device_length + 1, "cmd") : NULL;
    const bool clears_retained = incoming->size == 0 && (incoming->retained || !incoming->retain_known);
    if (!verb || clears_retained)
        return;
    const char *reply_to = incoming->response_topic;
    if (reply_to && !may_respond_on(context->site, reply_to)) {
        log_debug("mqtt %s: a command's response topic is not allowed", context->config->name);
        reply_to = NULL;
    }
    struct buffer device = {0};
    buffer_append(&device, levels, device_length);
    receiver->command(receiver, &(struct command_text){.device = device.data,
                                                       .verb = verb,
                                                       .payload = buffer_string(&incoming->payload),
                                                       .size = incoming->size,
                                                       .reply_to = reply_to});
    buffer_free(&device);
}

static void decode(const struct format_context *context, const struct incoming *incoming,
                   const struct receiver *receiver)
{
    const char *levels = below(below(incoming->topic, context->config->prefix), context->site->id);
    if (levels)
        decode_command(context, incoming, levels, receiver);
}

const struct format format_native = {.encode = encode, .subscribe = subscribe, .decode = decode};
