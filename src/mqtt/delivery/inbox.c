#include "destination.h"

#include <stdlib.h>

struct delivery {
    struct receiver receiver; /* first, so that one is the other */
    struct destination *destination;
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
    route->destination = memory_string(delivery->destination->name);
    route->reply_to = reply_to ? memory_string(reply_to) : NULL;
    const struct buffer *correlation = &delivery->incoming->correlation;
    if (correlation->size > 0)
        buffer_append(&route->correlation, correlation->data, correlation->size);
    return route;
}

static void pass_command(const struct receiver *receiver, const struct command_text *request)
{
    const struct delivery *delivery = (const struct delivery *)receiver;
    const struct destination *destination = delivery->destination;
    if (!destination->context.config->commands)
        return;
    struct buffer topic = {0};
    native_topic_root(destination->site, destination->context.config, &topic);
    buffer_format(&topic, "%s/cmd/%s", request->device, request->verb);
    struct buffer payload = {0};
    buffer_append(&payload, request->payload,
                  request->size < COMMAND_MAX_PAYLOAD ? request->size : COMMAND_MAX_PAYLOAD);
    delivery->handler(delivery->context,
                      &(struct incoming_command){.destination = destination->name,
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

static void announce(const struct receiver *receiver)
{
    live_announce(((const struct delivery *)receiver)->destination);
}

void inbox_dispatch(struct destination *destination, command_handler handler, void *context)
{
    struct delivery delivery = {.receiver = {.command = pass_command, .announce = announce},
                                .destination = destination,
                                .handler = handler,
                                .context = context};
    struct incoming *incoming =
        destination->connection ? connection_take_incoming(destination->connection) : NULL;
    while (incoming) {
        struct incoming *next = incoming->next;
        delivery.incoming = incoming;
        destination->format->decode(&destination->context, incoming, &delivery.receiver);
        incoming_free(incoming);
        incoming = next;
    }
}
