/* Resolves a broker's name and tries the way to it, off the publisher's thread. */
#include "lookup.h"

#include "tls_probe.h"

#include "heat2mqtt/util/memory.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define SOCKET_TIMEOUT_SECONDS 5

struct lookup {
    struct broker_endpoint endpoint;
    struct tls_config tls;
    struct arena arena;
    bool probe;

    pthread_mutex_t lock;
    struct wakeup *wakeup; /* NULL once abandoned */
    bool done;
    struct lookup_report report;
};

struct broker_endpoint endpoint_parse(const char *url)
{
    struct broker_endpoint endpoint = {.secure = strncmp(url, "ssl:", 4) == 0 || strncmp(url, "wss:", 4) == 0,
                                       .websocket = url[0] == 'w'};
    const char *host = strchr(url, '/') + 2;
    const bool bracketed = *host == '[';
    host += bracketed;
    const size_t length = strcspn(host, bracketed ? "]" : ":");
    const char *port = host + length + bracketed + 1;
    snprintf(endpoint.host, sizeof endpoint.host, "%.*s", (int)length, host);
    snprintf(endpoint.port, sizeof endpoint.port, "%.*s", (int)strcspn(port, "/"), port);
    struct in_addr address;
    endpoint.named = !bracketed && inet_pton(AF_INET, endpoint.host, &address) != 1;
    return endpoint;
}

static void lookup_destroy(struct lookup *lookup)
{
    pthread_mutex_destroy(&lookup->lock);
    arena_free(&lookup->arena);
    free(lookup);
}

/* Returns whether the address answered, whatever came of the handshake. */
static bool try_address(const struct lookup *lookup, const struct addrinfo *address,
                        struct lookup_report *report)
{
    getnameinfo(address->ai_addr, address->ai_addrlen, report->address, sizeof report->address, NULL, 0,
                NI_NUMERICHOST);
    report->error.status = STATUS_OK;
    if (!lookup->probe)
        return true;
    const int fd = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const struct timeval timeout = {.tv_sec = SOCKET_TIMEOUT_SECONDS};
    const bool reached = fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout) == 0 &&
                         setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout) == 0 &&
                         connect(fd, address->ai_addr, address->ai_addrlen) == 0;
    if (!reached)
        error_set(&report->error, STATUS_LINE_DOWN, UNREACHABLE_TEXT);
    else if (lookup->endpoint.secure)
        tls_probe(fd, lookup->endpoint.host, &lookup->tls, &report->error);
    if (fd >= 0)
        close(fd);
    return reached;
}

static void explore(const struct lookup *lookup, struct lookup_report *report)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM};
    struct addrinfo *addresses = NULL;
    const int code = getaddrinfo(lookup->endpoint.host, lookup->endpoint.port, &hints, &addresses);
    if (code != 0) {
        error_set(&report->error, STATUS_LINE_DOWN,
                  "the host name cannot be resolved (%s); check the URL and the name servers",
                  gai_strerror(code));
        return;
    }
    /* IPv4 first, as Paho does. */
    bool reached = false;
    for (int pass = 0; pass < 2; pass++) {
        for (const struct addrinfo *address = addresses; address && !reached; address = address->ai_next) {
            if ((address->ai_family == AF_INET) == (pass == 0))
                reached = try_address(lookup, address, report);
        }
    }
    freeaddrinfo(addresses);
}

static void finish(struct lookup *lookup, const struct lookup_report *report)
{
    pthread_mutex_lock(&lookup->lock);
    lookup->report = *report;
    lookup->done = true;
    const bool abandoned = !lookup->wakeup;
    if (!abandoned)
        wakeup_signal(lookup->wakeup);
    pthread_mutex_unlock(&lookup->lock);
    if (abandoned)
        lookup_destroy(lookup);
}

static void *run(void *context)
{
    struct lookup_report report = {0};
    explore(context, &report);
    finish(context, &report);
    return NULL;
}

static const char *keep(struct arena *arena, const char *text)
{
    return text ? arena_string(arena, text) : NULL;
}

struct lookup *lookup_start(const struct broker_endpoint *endpoint, const struct tls_config *tls, bool probe,
                            struct wakeup *wakeup)
{
    struct lookup *lookup = memory_zeroed(1, sizeof *lookup);
    lookup->endpoint = *endpoint;
    lookup->tls = (struct tls_config){.ca_file = keep(&lookup->arena, tls->ca_file),
                                      .cert_file = keep(&lookup->arena, tls->cert_file),
                                      .key_file = keep(&lookup->arena, tls->key_file),
                                      .key_password = keep(&lookup->arena, tls->key_password),
                                      .alpn = keep(&lookup->arena, tls->alpn),
                                      .verify_host = tls->verify_host};
    lookup->probe = probe;
    lookup->wakeup = wakeup;
    pthread_mutex_init(&lookup->lock, NULL);
    pthread_t thread;
    const int failure = pthread_create(&thread, NULL, run, lookup);
    if (failure) {
        error_set(&lookup->report.error, STATUS_FAILED, "cannot start a thread: %s", strerror(failure));
        lookup->done = true;
        wakeup_signal(wakeup);
    } else {
        pthread_detach(thread);
    }
    return lookup;
}

bool lookup_report(struct lookup *lookup, struct lookup_report *report)
{
    pthread_mutex_lock(&lookup->lock);
    const bool done = lookup->done;
    if (done)
        *report = lookup->report;
    pthread_mutex_unlock(&lookup->lock);
    return done;
}

void lookup_free(struct lookup *lookup)
{
    if (!lookup)
        return;
    pthread_mutex_lock(&lookup->lock);
    const bool done = lookup->done;
    lookup->wakeup = NULL;
    pthread_mutex_unlock(&lookup->lock);
    if (done)
        lookup_destroy(lookup);
}
