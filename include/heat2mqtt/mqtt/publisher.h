/* Delivers the live cache and the store to every destination, and takes commands from them. */
#pragma once

#include "heat2mqtt/config/site.h"
#include "heat2mqtt/store/live_cache.h"
#include "heat2mqtt/store/store.h"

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

struct publisher;

/* Keeps a reference to `site`. Connects only after publisher_start, but takes results before. */
struct publisher *publisher_new(struct site *site, struct live_cache *cache, struct store *store,
                                struct error *error);
void publisher_start(struct publisher *publisher, command_handler handler, void *context);
/* Destinations whose configuration is unchanged stay connected. */
void publisher_reload(struct publisher *publisher, struct site *site);
/* Sends what it can and "offline", saves the rest, and frees all, within a second. */
void publisher_stop(struct publisher *publisher);

/* Publishes a result and frees the route; with a NULL route it goes to the device's result topic on
 * every destination. A `durable` result waits in the store through outages and restarts; the others
 * wait in bounded memory, so that a flood of refusals costs no disk, and the call never blocks. */
void publisher_reply(struct publisher *publisher, const char *device, struct reply_route *route,
                     const char *payload, bool durable);
void reply_route_free(struct reply_route *route);

/* Appends one object a destination to an open array: name, url, connected, backlog, counters, error. */
void publisher_diagnostics(struct publisher *publisher, struct buffer *out);
