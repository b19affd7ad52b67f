/* Delivers the live cache and the store to every destination, and takes commands from them. */
#pragma once

#include "heat2mqtt/config/site.h"
#include "heat2mqtt/mqtt/command.h"
#include "heat2mqtt/store/live_cache.h"
#include "heat2mqtt/store/store.h"

struct publisher;

/* Call it before any thread starts: it changes the environment, which other threads read. */
void publisher_prepare_process(void);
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

/* Since when the destination of that name has had no connection; TIME_UNKNOWN while it has one. */
int64_t publisher_lost_since(struct publisher *publisher, const char *destination);
/* Appends one object a destination to an open array: name, url, connected, backlog, counters, error. */
void publisher_diagnostics(struct publisher *publisher, struct buffer *out);
