/* What each HTTP connection needs when it closes. */
#pragma once

#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>

/* The socket closes now, but the server keeps its bufferevent until it needs the place. Left enabled, that
 * would still be watching the descriptor's number when another part of the gateway is given it. */
static inline void stop_watching(struct evhttp_connection *connection, void *unused)
{
    (void)unused;
    bufferevent_disable(evhttp_connection_get_bufferevent(connection), EV_READ | EV_WRITE);
}
