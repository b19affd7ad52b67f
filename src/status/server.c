/* The status page's HTTP server: its thread and its connections. */
#include "heat2mqtt/status/server.h"

#include "closing.h"
#include "routes.h"

#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#define MAX_CONNECTIONS 32
#define MAX_HEADER_BYTES 8192
#define IDLE_SECONDS 15

struct web_server {
    struct routes routes;
    struct site *site;
    struct event_base *base;
    struct evhttp *http;
    struct event *stop_event;
    int stop_descriptor;
    pthread_t thread;
    struct bufferevent *connections[MAX_CONNECTIONS];
    size_t next_victim;
};

/* libevent drops a connection's callbacks when it is done with it. */
static bool is_open(struct bufferevent *connection)
{
    bufferevent_event_cb callback = NULL;
    if (connection)
        bufferevent_getcb(connection, NULL, NULL, &callback, NULL);
    return callback != NULL;
}

/* libevent 2.1 has no limit on connections, so when all places are taken one of them is hung up on. */
static struct bufferevent *on_connection(struct event_base *base, void *context)
{
    struct web_server *server = context;
    size_t place = 0;
    while (place < MAX_CONNECTIONS && is_open(server->connections[place]))
        place++;
    if (place == MAX_CONNECTIONS) {
        place = server->next_victim++ % MAX_CONNECTIONS;
        shutdown(bufferevent_getfd(server->connections[place]), SHUT_RDWR);
    }
    if (server->connections[place])
        bufferevent_decref(server->connections[place]);
    server->connections[place] = bufferevent_socket_new(base, -1, 0);
    if (server->connections[place])
        bufferevent_incref(server->connections[place]);
    return server->connections[place];
}

static void on_request(struct evhttp_request *request, void *routes)
{
    evhttp_connection_set_closecb(evhttp_request_get_connection(request), stop_watching, NULL);
    routes_answer(routes, request, NULL);
}

static void on_stop(evutil_socket_t descriptor, short what, void *base)
{
    (void)descriptor;
    (void)what;
    event_base_loopbreak(base);
}

static void on_library_log(int severity, const char *message)
{
    (void)severity;
    log_debug("status page: %s", message);
}

static void *serve(void *base)
{
    event_base_dispatch(base);
    return NULL;
}

static void free_server(struct web_server *server)
{
    if (server->http)
        evhttp_free(server->http);
    for (size_t i = 0; i < MAX_CONNECTIONS; i++) {
        if (server->connections[i])
            bufferevent_decref(server->connections[i]);
    }
    if (server->stop_event)
        event_free(server->stop_event);
    if (server->base)
        event_base_free(server->base);
    if (server->stop_descriptor >= 0)
        close(server->stop_descriptor);
    site_release(server->site);
    free(server);
}

static bool listen_and_serve(struct web_server *server)
{
    server->base = event_base_new();
    if (!server->base || server->stop_descriptor < 0)
        return false;
    server->http = evhttp_new(server->base);
    server->stop_event = event_new(server->base, server->stop_descriptor, EV_READ, on_stop, server->base);
    if (!server->http || !server->stop_event || event_add(server->stop_event, NULL) != 0)
        return false;
    evhttp_set_max_headers_size(server->http, MAX_HEADER_BYTES);
    evhttp_set_max_body_size(server->http, MAX_HEADER_BYTES);
    evhttp_set_timeout(server->http, IDLE_SECONDS);
    evhttp_set_bevcb(server->http, on_connection, server);
    evhttp_set_gencb(server->http, on_request, &server->routes);
    errno = EADDRNOTAVAIL; /* for a name that does not resolve */
    if (evhttp_bind_socket(server->http, server->site->web.address, server->site->web.port) != 0)
        return false;
    errno = pthread_create(&server->thread, NULL, serve, server->base);
    return errno == 0;
}

struct web_server *web_start(const struct gateway_parts *parts, struct site *site, struct error *error)
{
    struct web_server *server = memory_zeroed(1, sizeof *server);
    server->routes = (struct routes){.parts = parts, .site = site};
    server->site = site_retain(site);
    server->stop_descriptor = eventfd(0, EFD_CLOEXEC);
    event_set_log_callback(on_library_log);
    if (listen_and_serve(server))
        return server;
    error_set(error, STATUS_FAILED, "no status page on %s port %u: %s; change web.address or web.port",
              site->web.address, site->web.port, strerror(errno));
    free_server(server);
    return NULL;
}

void web_stop(struct web_server *server)
{
    if (!server)
        return;
    eventfd_write(server->stop_descriptor, 1);
    pthread_join(server->thread, NULL);
    free_server(server);
}
