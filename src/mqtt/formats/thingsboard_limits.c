/* Reads the limits of a ThingsBoard session:
 *   {"maxPayloadSize":65536,"maxInflightMessages":100,"rateLimits":{...},
 *    "gatewayRateLimits":{"messages":"10:1,300:60","telemetryMessages":null,"telemetryDataPoints":"100:1"}}
 */
#include "thingsboard_limits.h"

#include "heat2mqtt/util/json_span.h"

#include <stdlib.h>
#include <string.h>

#define LARGEST 1e9
#define LONGEST_SECONDS (366.0 * 86400)
#define LEAST_PAYLOAD 1024

void thingsboard_ask_limits(struct messages *out)
{
    static const char request[] = "{\"method\":\"getSessionLimits\",\"params\":{}}";
    messages_add_filter(out, ACTION_SUBSCRIBE, "v1/devices/me/rpc/response/+");
    messages_add(out, "v1/devices/me/rpc/request/1", request, strlen(request));
}

/* "count:seconds,count:seconds" */
static void add_rates(struct rate_limits *rates, struct json_span text, bool counts_keys)
{
    struct buffer list = {0};
    for (char *at = span_string(text, &list) ? list.data : NULL; at && rates->count < RATE_LIMITS_MAX;) {
        const double count = strtod(at, &at);
        const double seconds = *at == ':' ? strtod(at + 1, &at) : 0;
        if (count >= 1 && count <= LARGEST && seconds >= 1 && seconds <= LONGEST_SECONDS)
            rates->items[rates->count++] = (struct platform_rate){count, seconds, counts_keys};
        at = *at == ',' ? at + 1 : NULL;
    }
    buffer_free(&list);
}

static void add_group(struct rate_limits *rates, struct json_span group)
{
    add_rates(rates, span_member(group, "telemetryDataPoints"), true);
    add_rates(rates, span_member(group, "telemetryMessages"), false);
    add_rates(rates, span_member(group, "messages"), false);
}

static size_t size_of(struct json_span number, double least)
{
    const double size = strtod(number.text, NULL);
    return size >= least && size <= LARGEST ? (size_t)size : 0;
}

bool thingsboard_read_limits(const struct incoming *incoming, struct platform_limits *limits)
{
    if (strcmp(incoming->topic, "v1/devices/me/rpc/response/1") != 0)
        return false;
    const struct json_span answer = span_of(buffer_string(&incoming->payload));
    *limits =
        (struct platform_limits){.max_payload = size_of(span_member(answer, "maxPayloadSize"), LEAST_PAYLOAD),
                                 .max_in_flight = size_of(span_member(answer, "maxInflightMessages"), 1)};
    add_group(&limits->rates, span_member(answer, "gatewayRateLimits"));
    add_group(&limits->own_rates, span_member(answer, "rateLimits"));
    return true;
}
