/* The status page's HTTP server: its thread, and the way of a request to the routes. */
#include "heat2mqtt/status/server.h"

#include "../routes.h"
#include "connections.h"
#include "login.h"
#include "tls.h"

#include <event2/event.h>
#include <event2/http.h>

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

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
    SSL_CTX *tls; /* NULL for plain HTTP */
    struct page_connections *connections;
    struct page_login *login;
};

static void admit(void *context, struct evhttp_request *request, const struct user_config *user)
{
    struct web_server *server = context;
    page_connections_admit(server->connections, request);
    routes_answer(&server->routes, request, user);
}

static void on_request(struct evhttp_request *request, void *context)
{
    struct web_server *server = context;
    page_connection_end_after(request);
    if (server->site->web.login)
        page_login_check(server->login, request);
    else
        admit(server, request, NULL);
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
    page_login_free(server->login);
    if (server->http)
        evhttp_free(server->http);
    page_connections_free(server->connections);
    if (server->stop_event)
        event_free(server->stop_event);
    if (server->base)
        event_base_free(server->base);
    if (server->stop_descriptor >= 0)
        close(server->stop_descriptor);
    SSL_CTX_free(server->tls);
    health_free(&server->routes.health);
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
    evhttp_set_gencb(server->http, on_request, server);
    server->connections = page_connections_new(server->base, server->http, server->tls);
    server->login = page_login_new(server->base, server->site, admit, server);
    if (!server->connections || !server->login)
        return false;
    errno = EADDRNOTAVAIL; /* for a name that does not resolve */
    if (evhttp_bind_socket(server->http, server->site->web.address, server->site->web.port) != 0)
        return false;
    errno = pthread_create(&server->thread, NULL, serve, server->base);
    return errno == 0;
}

struct web_server *web_start(const struct gateway_parts *parts, struct site *site, struct error *error)
{
    SSL_CTX *tls = site->web.cert_file ? page_tls_open(site, error) : NULL;
    if (site->web.cert_file && !tls) {
        error_prefix(error, "no status page: ");
        return NULL;
    }
    struct web_server *server = memory_zeroed(1, sizeof *server);
    server->tls = tls;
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
