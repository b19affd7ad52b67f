/* Answers one HTTP request. */
#pragma once

#include "heat2mqtt/status/diagnostics.h"

#include <event2/http.h>

/* What the server's thread answers from. */
struct routes {
    const struct gateway_parts *parts;
    const struct site *site;
    size_t downloads; /* under way */
};

/* Fits evhttp_set_gencb; `context` is the routes. */
void routes_answer(struct evhttp_request *request, void *context);
