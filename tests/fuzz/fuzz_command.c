/* Input: a topic, a line feed, a payload. It is taken as each verb, and as each cloud platform's request. */
#include "support/fuzz.h"

#include "mqtt/formats/format.h"

#include "heat2mqtt/command/request.h"
#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/text.h"

#include <stdlib.h>
#include <string.h>

static void encode_value(const struct command_request *request)
{
    for (size_t model = 0; model < 5; model++) {
        const struct point *point = points_find(&fuzz_options_at(model).model->points, request->point);
        uint8_t raw[POINT_MAX_SIZE] = {0};
        struct error error = {0};
        if (point && point_encode(point, request->value, raw, &error) != STATUS_OK)
            require_message(&error);
    }
}

static void parse(enum verb verb, const char *payload, size_t size)
{
    struct command_request request;
    struct error error = {0};
    struct buffer text = {0};
    if (request_parse(&request, verb, payload, size, &error) == STATUS_OK) {
        request_essence(&request, &text);
        buffer_free(&text);
        if (verb == VERB_SET)
            encode_value(&request);
    } else {
        require_message(&error);
    }
    if (request.id) { /* it goes into the result as it is */
        buffer_format(&text, "{\"id\":%s}", request.id);
        require_json(&text);
    }
    request_free(&request);
}

static void take_command(const struct receiver *receiver, const struct command_text *command)
{
    (void)receiver;
    require(command->device && command->verb);
    parse(verb_find(command->verb), command->payload, command->size);
}

static void check_rates(const struct rate_limits *rates)
{
    require(rates->count <= RATE_LIMITS_MAX);
    for (size_t i = 0; i < rates->count; i++)
        require(rates->items[i].count >= 1 && rates->items[i].seconds >= 1);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const uint8_t *line_end = memchr(data, '\n', size);
    if (!line_end)
        return 0;
    struct buffer topic = {0};
    buffer_append(&topic, data, (size_t)(line_end - data));
    struct incoming incoming = {.topic = memory_string(buffer_string(&topic)), .size = size - topic.size - 1};
    buffer_append(&incoming.payload, line_end + 1, incoming.size);

    for (enum verb verb = 0; verb <= VERB_UNKNOWN; verb++)
        parse(verb, (const char *)line_end + 1, incoming.size);
    const struct format_context context = {.max_payload = SIZE_MAX};
    const struct receiver receiver = {.command = take_command};
    struct platform_limits limits;
    if (format_thingsboard.read_limits(&incoming, &limits)) {
        check_rates(&limits.rates);
        check_rates(&limits.own_rates);
    }
    format_thingsboard.decode(&context, &incoming, &receiver);
    format_azure.decode(&context, &incoming, &receiver);

    buffer_free(&incoming.payload);
    buffer_free(&topic);
    free(incoming.topic);
    return 0;
}
