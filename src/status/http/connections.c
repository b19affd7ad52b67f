/* libevent does not say when it is done with a connection that never made a request. So each is held here
 * too, and its socket is closed when both have let go of it. */
#include "connections.h"

#include "heat2mqtt/util/memory.h"

#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <event2/event.h>

#include <stdbool.h>
#include <stdlib.h>
#include <sys/socket.h>

#define MAX_CONNECTIONS 32
#define MAX_UNREAD_BYTES 32768 /* more than a whole request */
#define SWEEP_US 200000

struct page_connections {
    SSL_CTX *tls;
    struct event *sweep;
    struct bufferevent *places[MAX_CONNECTIONS];
    size_t next_victim;
};

/* libevent drops a connection's callbacks when it is done with it. */
static bool is_in_use(struct bufferevent *connection)
{
    bufferevent_event_cb callback = NULL;
    bufferevent_getcb(connection, NULL, NULL, &callback, NULL);
    return callback != NULL;
}

static void let_go(struct bufferevent **place)
{
    if (*place)
        bufferevent_decref(*place);
    *place = NULL;
}

static void sweep_soon(struct page_connections *connections)
{
    if (!evtimer_pending(connections->sweep, NULL))
        evtimer_add(connections->sweep, &(struct timeval){.tv_usec = SWEEP_US});
}

static void on_sweep(evutil_socket_t descriptor, short what, void *context)
{
    (void)descriptor;
    (void)what;
    struct page_connections *connections = context;
    for (struct bufferevent **place = connections->places; place < connections->places + MAX_CONNECTIONS;
         place++) {
        if (*place && is_in_use(*place))
            sweep_soon(connections);
        else
            let_go(place);
    }
}

/* When all places are taken, one of them is hung up on. */
static struct bufferevent **find_place(struct page_connections *connections)
{
    for (struct bufferevent **place = connections->places; place < connections->places + MAX_CONNECTIONS;
         place++) {
        if (!*place || !is_in_use(*place))
            return place;
    }
    struct bufferevent **victim = &connections->places[connections->next_victim++ % MAX_CONNECTIONS];
    shutdown(bufferevent_getfd(*victim), SHUT_RDWR);
    return victim;
}

static struct bufferevent *open_connection(struct event_base *base, SSL_CTX *tls)
{
    if (!tls)
        return bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);
    SSL *session = SSL_new(tls);
    return session ? bufferevent_openssl_socket_new(base, -1, session, BUFFEREVENT_SSL_ACCEPTING,
                                                    BEV_OPT_CLOSE_ON_FREE)
                   : NULL;
}

static struct bufferevent *on_connection(struct event_base *base, void *context)
{
    struct page_connections *connections = context;
    struct bufferevent **place = find_place(connections);
    let_go(place);
    *place = open_connection(base, connections->tls);
    if (!*place)
        abort(); /* out of memory; given NULL, libevent would serve this client without TLS */
    bufferevent_incref(*place);
    bufferevent_setwatermark(*place, EV_READ, 0, MAX_UNREAD_BYTES);
    sweep_soon(connections);
    return *place;
}

struct page_connections *page_connections_new(struct event_base *base, struct evhttp *http, SSL_CTX *tls)
{
    struct page_connections *connections = memory_zeroed(1, sizeof *connections);
    connections->tls = tls;
    connections->sweep = evtimer_new(base, on_sweep, connections);
    if (!connections->sweep) {
        free(connections);
        return NULL;
    }
    evhttp_set_bevcb(http, on_connection, connections);
    return connections;
}

void page_connections_free(struct page_connections *connections)
{
    if (!connections)
        return;
    for (size_t i = 0; i < MAX_CONNECTIONS; i++)
        let_go(&connections->places[i]);
    event_free(connections->sweep);
    free(connections);
}

static void on_answer_sent(struct evhttp_request *request, void *unused)
{
    (void)unused;
    SSL *session = bufferevent_openssl_get_ssl(
        evhttp_connection_get_bufferevent(evhttp_request_get_connection(request)));
    if (session)
        SSL_shutdown(session);
}

void page_connection_end_after(struct evhttp_request *request)
{
    evhttp_request_set_on_complete_cb(request, on_answer_sent, NULL);
}
