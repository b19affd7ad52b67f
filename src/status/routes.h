/* Answers one HTTP request. */
#pragma once

#include "health.h"
#include "heat2mqtt/status/diagnostics.h"

#include <event2/http.h>

/* What the server's thread answers from. */
struct routes {
    const struct gateway_parts *parts;
    const struct site *site;
    size_t downloads, summaries, workbooks; /* under way */
    struct health health;
};

/* `user` is NULL without web.login. */
void routes_answer(struct routes *routes, struct evhttp_request *request, const struct user_config *user);
