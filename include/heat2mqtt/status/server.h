/* The read-only status page, /metrics and /healthz, on a thread of their own. */
#pragma once

#include "heat2mqtt/status/diagnostics.h"

struct web_server;

/* Whether the certificate and key of web.tls, if there are any, can be used. */
enum status web_check(const struct site *site, struct error *error);
/* Keeps a reference to `site`. NULL with an error when they cannot, or the address cannot be listened on. */
struct web_server *web_start(const struct gateway_parts *parts, struct site *site, struct error *error);
void web_stop(struct web_server *server);
