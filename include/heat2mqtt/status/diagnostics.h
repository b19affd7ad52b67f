/* The counters of the whole gateway, as the `diagnostics` topic and the status page show them. */
#pragma once

#include "heat2mqtt/command/commands.h"

/* The running parts; they outlive every reload. */
struct gateway_parts {
    struct store *store;
    struct live_cache *cache;
    struct publisher *publisher;
    struct poller *poller;
    struct commands *commands;
    struct alerts *alerts;
    int64_t started_us;
};

/* Appends one object. Safe from any thread. */
void diagnostics_write(const struct gateway_parts *parts, const struct site *site, struct buffer *out);
