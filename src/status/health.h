/* /healthz. Monitors ask often, so an answer does not walk the devices unless one of them has changed. */
#pragma once

#include "heat2mqtt/status/diagnostics.h"

#include <event2/buffer.h>

/* What is kept between the answers about one site. It starts zeroed. */
struct health {
    struct evbuffer *offline; /* a line for each meter. Answers refer to it, and do not copy it */
    unsigned generation;      /* of the live cache, when they were written */
};

/* False when the gateway is stuck. A user with a `devices` list is told of those devices alone. */
bool health_write(struct health *health, const struct gateway_parts *parts, const struct site *site,
                  const struct user_config *user, struct evbuffer *out);
void health_free(struct health *health);
