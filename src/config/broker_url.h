/* A broker's URL as people write it, and as Paho wants it. */
#pragma once

#include "heat2mqtt/util/memory.h"

#include <stdbool.h>
#include <stdint.h>

struct broker_url {
    const char *text; /* scheme://host:port[/path], without credentials */
    const char *host;
    uint16_t port;
    bool secure;
    const char *user, *password; /* each may be NULL */
};

/* Returns NULL, or what is wrong without quoting the URL: it may hold a password.
 * `wants_tls` decides for a URL that has no scheme. */
const char *broker_url_parse(const char *text, bool wants_tls, struct arena *arena, struct broker_url *url);
