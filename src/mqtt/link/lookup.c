#include "scout.h"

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

struct scout {
    struct endpoint endpoint;
    struct tls_config tls;
    struct arena arena;
    bool probe;

    pthread_mutex_t lock;
    struct mailbox *mailbox; /* NULL once abandoned */
    bool done;
    struct scout_report report;
};

struct endpoint endpoint_parse(const char *url)
{
    struct endpoint endpoint = {.secure = strncmp(url, "ssl:", 4) == 0 || strncmp(url, "wss:", 4) == 0,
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

static void scout_destroy(struct scout *scout)
{
    pthread_mutex_destroy(&scout->lock);
    arena_free(&scout->arena);
    free(scout);
}

/* Returns whether the address answered, whatever came of the handshake. */
static bool try_address(const struct scout *scout, const struct addrinfo *address,
                        struct scout_report *report)
{
    getnameinfo(address->ai_addr, address->ai_addrlen, report->address, sizeof report->address, NULL, 0,
                NI_NUMERICHOST);
    report->error.status = STATUS_OK;
    if (!scout->probe)
        return true;
    const int fd = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const struct timeval timeout = {.tv_sec = SOCKET_TIMEOUT_SECONDS};
    const bool reached = fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout) == 0 &&
                         setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout) == 0 &&
                         connect(fd, address->ai_addr, address->ai_addrlen) == 0;
    if (!reached)
        error_set(&report->error, STATUS_LINE_DOWN, UNREACHABLE_TEXT);
    else if (scout->endpoint.secure)
        tls_probe(fd, scout->endpoint.host, &scout->tls, &report->error);
    if (fd >= 0)
        close(fd);
    return reached;
}

static void explore(const struct scout *scout, struct scout_report *report)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM};
    struct addrinfo *addresses = NULL;
    const int code = getaddrinfo(scout->endpoint.host, scout->endpoint.port, &hints, &addresses);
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
                reached = try_address(scout, address, report);
        }
    }
    freeaddrinfo(addresses);
}

static void finish(struct scout *scout, const struct scout_report *report)
{
    pthread_mutex_lock(&scout->lock);
    scout->report = *report;
    scout->done = true;
    const bool abandoned = !scout->mailbox;
    if (!abandoned)
        mailbox_wake(scout->mailbox);
    pthread_mutex_unlock(&scout->lock);
    if (abandoned)
        scout_destroy(scout);
}

static void *run(void *context)
{
    struct scout_report report = {0};
    explore(context, &report);
    finish(context, &report);
    return NULL;
}

static const char *keep(struct arena *arena, const char *text)
{
    return text ? arena_string(arena, text) : NULL;
}

struct scout *scout_start(const struct endpoint *endpoint, const struct tls_config *tls, bool probe,
                          struct mailbox *mailbox)
{
    struct scout *scout = memory_zeroed(1, sizeof *scout);
    scout->endpoint = *endpoint;
    scout->tls = (struct tls_config){.ca_file = keep(&scout->arena, tls->ca_file),
                                     .cert_file = keep(&scout->arena, tls->cert_file),
                                     .key_file = keep(&scout->arena, tls->key_file),
                                     .key_password = keep(&scout->arena, tls->key_password),
                                     .alpn = keep(&scout->arena, tls->alpn),
                                     .verify_host = tls->verify_host};
    scout->probe = probe;
    scout->mailbox = mailbox;
    pthread_mutex_init(&scout->lock, NULL);
    pthread_t thread;
    const int failure = pthread_create(&thread, NULL, run, scout);
    if (failure) {
        error_set(&scout->report.error, STATUS_FAILED, "cannot start a thread: %s", strerror(failure));
        scout->done = true;
        mailbox_wake(mailbox);
    } else {
        pthread_detach(thread);
    }
    return scout;
}

bool scout_report(struct scout *scout, struct scout_report *report)
{
    pthread_mutex_lock(&scout->lock);
    const bool done = scout->done;
    if (done)
        *report = scout->report;
    pthread_mutex_unlock(&scout->lock);
    return done;
}

void scout_free(struct scout *scout)
{
    if (!scout)
        return;
    pthread_mutex_lock(&scout->lock);
    const bool done = scout->done;
    scout->mailbox = NULL;
    pthread_mutex_unlock(&scout->lock);
    if (done)
        scout_destroy(scout);
}
