/* /metrics, in Prometheus's text format. */
#pragma once

#include "heat2mqtt/status/diagnostics.h"

/* A user with a `devices` list gets those devices, and of the gateway only its uptime and clock. */
void metrics_write(const struct gateway_parts *parts, const struct site *site, const struct user_config *user,
                   struct buffer *out);
