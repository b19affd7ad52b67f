/* The read-only status page, /metrics and /healthz, on a thread of their own. */
#pragma once

#include "heat2mqtt/status/diagnostics.h"

struct web_server;

/* Keeps a reference to `site`. NULL with an error when the address cannot be listened on. */
struct web_server *web_start(const struct gateway_parts *parts, struct site *site, struct error *error);
void web_stop(struct web_server *server);
