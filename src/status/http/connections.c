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

#define MAX_CONNECTIONS 128
#define MAX_UNREAD_BYTES 32768 /* more than a whole request */
#define SWEEP_US 200000

struct connection_place {
    struct bufferevent *connection; /* NULL for a free place */
    uint64_t number;                /* in the order of their coming */
    bool is_admitted;
};

struct page_connections {
    SSL_CTX *tls;
    struct event *sweep;
    struct connection_place places[MAX_CONNECTIONS];
    uint64_t count;
};

/* libevent drops a connection's callbacks when it is done with it. */
static bool is_in_use(const struct connection_place *place)
{
    bufferevent_event_cb callback = NULL;
    if (place->connection)
        bufferevent_getcb(place->connection, NULL, NULL, &callback, NULL);
    return callback != NULL;
}

static void let_go(struct connection_place *place)
{
    if (place->connection)
        bufferevent_decref(place->connection);
    place->connection = NULL;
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
    for (size_t i = 0; i < MAX_CONNECTIONS; i++) {
        if (is_in_use(&connections->places[i]))
            sweep_soon(connections);
        else
            let_go(&connections->places[i]);
    }
}

static bool goes_before(const struct connection_place *one, const struct connection_place *other)
{
    return one->is_admitted != other->is_admitted ? other->is_admitted : one->number < other->number;
}

/* When all places are taken, the oldest is hung up on. Those that are being answered go last, so that idlers
 * and guessers cut no download off. */
static struct connection_place *find_place(struct page_connections *connections)
{
    struct connection_place *victim = connections->places;
    for (struct connection_place *place = victim; place < connections->places + MAX_CONNECTIONS; place++) {
        if (!is_in_use(place))
            return place;
        if (goes_before(place, victim))
            victim = place;
    }
    shutdown(bufferevent_getfd(victim->connection), SHUT_RDWR);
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
    struct bufferevent *connection = open_connection(base, connections->tls);
    if (!connection)
        abort(); /* out of memory; given NULL, libevent would serve this client without TLS */
    bufferevent_incref(connection);
    bufferevent_setwatermark(connection, EV_READ, 0, MAX_UNREAD_BYTES);
    struct connection_place *place = find_place(connections);
    let_go(place);
    *place = (struct connection_place){.connection = connection, .number = connections->count++};
    sweep_soon(connections);
    return connection;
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

static struct bufferevent *connection_of(struct evhttp_request *request)
{
    return evhttp_connection_get_bufferevent(evhttp_request_get_connection(request));
}

void page_connections_admit(struct page_connections *connections, struct evhttp_request *request)
{
    const struct bufferevent *connection = connection_of(request);
    for (size_t i = 0; i < MAX_CONNECTIONS; i++)
        connections->places[i].is_admitted |= connections->places[i].connection == connection;
}

static void on_answer_sent(struct evhttp_request *request, void *unused)
{
    (void)unused;
    SSL *session = bufferevent_openssl_get_ssl(connection_of(request));
    if (session)
        SSL_shutdown(session);
}

void page_connection_end_after(struct evhttp_request *request)
{
    evhttp_request_set_on_complete_cb(request, on_answer_sent, NULL);
}
