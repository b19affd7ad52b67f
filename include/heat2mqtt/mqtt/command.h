/* A command as it comes from a broker. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define COMMAND_MAX_PAYLOAD 16384

/* Where one command's result goes: its destination, response topic, correlation data or RPC id. */
struct reply_route;

/* Valid during the handler's call only, `route` excepted. */
struct incoming_command {
    const char *destination;
    const char *topic; /* in the gateway's own form whatever the platform: what a signature covers */
    const char *device;
    const char *verb;
    const char *payload; /* NUL-terminated, and cut at COMMAND_MAX_PAYLOAD */
    size_t size;         /* as received */
    bool retained;
    int64_t expires_us;        /* monotonic, by MQTT 5's message expiry; 0 for never */
    struct reply_route *route; /* the handler's, until publisher_reply or reply_route_free */
};

/* Called on a thread that serves MQTT: it must not block. It may call publisher_reply. */
typedef void (*command_handler)(void *context, const struct incoming_command *command);

void reply_route_free(struct reply_route *route);
