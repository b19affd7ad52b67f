/* Looks a broker up, and tries the way to it, on a thread of its own. Paho looks names up while holding
 * the lock that all its clients share, and does not say why a TLS handshake failed. */
#pragma once

#include "wakeup.h"

#include "heat2mqtt/config/site.h"

#define HOST_SIZE 256
#define UNREACHABLE_TEXT                                                                                     \
    "the connection is refused or the host is unreachable; check the URL, and that the broker runs"

struct broker_endpoint {
    char host[HOST_SIZE]; /* without brackets */
    char port[8];
    bool named; /* not a numeric address */
    bool secure, websocket;
};

/* `url` is scheme://host:port[/path], as the configuration gives it. */
struct broker_endpoint endpoint_parse(const char *url);

struct lookup_report {
    struct error error;      /* STATUS_OK when the way is clear */
    char address[HOST_SIZE]; /* numeric */
};

struct lookup;

/* With `probe` it also connects, and shakes hands if the endpoint is secure. */
struct lookup *lookup_start(const struct broker_endpoint *endpoint, const struct tls_config *tls, bool probe,
                            struct wakeup *wakeup);
/* False while it is under way. */
bool lookup_report(struct lookup *lookup, struct lookup_report *report);
/* Does not wait for the thread. */
void lookup_free(struct lookup *lookup);
