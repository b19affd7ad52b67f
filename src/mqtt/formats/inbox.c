/* Turns what a broker sends into commands. */
#include "inbox.h"

#include <stdlib.h>

struct delivery {
    struct receiver receiver; /* first, so that one is the other */
    const struct format_context *source;
    const struct incoming *incoming;
    command_handler handler;
    void *context;
};

void reply_route_free(struct reply_route *route)
{
    if (!route)
        return;
    free(route->destination);
    free(route->reply_to);
    buffer_free(&route->correlation);
    free(route);
}

static struct reply_route *route_new(const struct delivery *delivery, const char *reply_to)
{
    struct reply_route *route = memory_zeroed(1, sizeof *route);
    route->destination = memory_string(delivery->source->config->name);
    route->reply_to = reply_to ? memory_string(reply_to) : NULL;
    const struct buffer *correlation = &delivery->incoming->correlation;
    if (correlation->size > 0)
        buffer_append(&route->correlation, correlation->data, correlation->size);
    return route;
}

static void pass_command(const struct receiver *receiver, const struct command_text *request)
{
    const struct delivery *delivery = (const struct delivery *)receiver;
    const struct destination_config *config = delivery->source->config;
    if (!config->commands)
        return;
    struct buffer topic = {0};
    native_topic_root(delivery->source->site, config, &topic);
    buffer_format(&topic, "%s/cmd/%s", request->device, request->verb);
    struct buffer payload = {0};
    buffer_append(&payload, request->payload,
                  request->size < COMMAND_MAX_PAYLOAD ? request->size : COMMAND_MAX_PAYLOAD);
    delivery->handler(delivery->context,
                      &(struct incoming_command){.destination = config->name,
                                                 .topic = topic.data,
                                                 .device = request->device,
                                                 .verb = request->verb,
                                                 .payload = payload.data,
                                                 .size = request->size,
                                                 .retained = delivery->incoming->retained,
                                                 .expires_us = delivery->incoming->expires_us,
                                                 .route = route_new(delivery, request->reply_to)});
    buffer_free(&payload);
    buffer_free(&topic);
}

void inbox_dispatch(const struct format *format, const struct format_context *context,
                    const struct incoming *incoming, command_handler handler, void *handler_context)
{
    const struct delivery delivery = {{pass_command}, context, incoming, handler, handler_context};
    format->decode(context, incoming, &delivery.receiver);
}
