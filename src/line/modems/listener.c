/* A listening socket, and the limits on callers that have yet to say who they are. */
#include "../transport.h"
#include "modem_server.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/memory.h"

#include <errno.h>
#include <netdb.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

/* A modem that only puts its id before packets first shows it with a heartbeat, commonly after 30 s. */
#define GREETING_TIMEOUT_US (40 * US_PER_SECOND)
/* Beyond one for each modem, since all may call at once. */
#define SPARE_CALLERS 128
#define ACCEPTS_AT_ONCE 32
#define BACKLOG 16384 /* the kernel lowers it to net.core.somaxconn */
#define RETRY_US (2 * US_PER_SECOND)

static bool watch(struct caller *caller, int epoll_fd)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = caller};
    return epoll_ctl(epoll_fd, EPOLL_CTL_ADD, caller->fd, &event) == 0;
}

static void fail(struct listener *listener, int code)
{
    if (listener->socket.fd >= 0)
        close(listener->socket.fd);
    listener->socket.fd = -1;
    listener->retry_us = clock_now_us() + RETRY_US;
    const bool is_news = listener->error.status == STATUS_OK;
    error_set(&listener->error, STATUS_LINE_DOWN, "%s: cannot listen (%s); %s", listener->port,
              strerror(code),
              code == EADDRINUSE      ? "another program has this port, perhaps the running gateway"
              : code == EADDRNOTAVAIL ? "give one of this machine's addresses, or 0.0.0.0 for all"
              : code == EACCES        ? "choose a port above 1023"
                                      : "raise the limit on open files (ulimit -n)");
    if (is_news)
        log_error("%s", listener->error.text);
}

void listener_open(struct listener *listener, int epoll_fd)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICHOST | AI_NUMERICSERV};
    struct addrinfo *address = NULL;
    struct endpoint endpoint;
    enum line_kind kind = LINE_LISTEN;
    struct error checked_before;
    if (port_parse(listener->port, &kind, &endpoint, &checked_before) != STATUS_OK ||
        getaddrinfo(endpoint.host, endpoint.service, &hints, &address) != 0) {
        fail(listener, EADDRNOTAVAIL);
        return;
    }
    const int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    listener->socket.fd = fd;
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) != 0 ||
        bind(fd, address->ai_addr, address->ai_addrlen) != 0 || listen(fd, BACKLOG) != 0 ||
        !watch(&listener->socket, epoll_fd)) {
        fail(listener, errno);
    } else {
        listener->error.status = STATUS_OK;
        log_info("%s: waiting for calls of type %s", listener->port, modem_kind_names[listener->kind]);
    }
    freeaddrinfo(address);
}

static uint32_t *crowd_of(const struct caller *caller)
{
    const uint64_t hash = bytes_hash(BYTES_HASH_START, caller->source.address, sizeof caller->source.address);
    return &caller->listener->callers_from[hash % SOURCE_BUCKETS];
}

static void forget(struct caller *caller)
{
    struct listener *listener = caller->listener;
    *(caller->older ? &caller->older->newer : &listener->oldest) = caller->newer;
    *(caller->newer ? &caller->newer->older : &listener->newest) = caller->older;
    listener->caller_count--;
    --*crowd_of(caller);
    free(caller);
}

static void drop(struct caller *caller)
{
    close(caller->fd);
    forget(caller);
}

void listener_drop_callers(struct listener *listener)
{
    for (struct caller *caller = listener->oldest, *next = NULL; caller; caller = next) {
        next = caller->newer;
        drop(caller);
    }
}

static void judge(struct caller *caller, bool is_final, int epoll_fd)
{
    const enum admission admission = directory_admit(caller, is_final);
    if (admission == ADMISSION_GRANTED) {
        epoll_ctl(epoll_fd, EPOLL_CTL_DEL, caller->fd, NULL);
        forget(caller);
    } else if (admission == ADMISSION_REFUSED) {
        drop(caller);
    }
}

/* The oldest from the address that has the most, so that a flood pushes out only its own. A silent one goes
 * before one that has spoken, but not from the newer half: a modem takes seconds to say its first word. */
static void make_room(struct listener *listener)
{
    struct caller *worst = listener->oldest;
    size_t place = 0;
    for (struct caller *caller = worst; caller; caller = caller->newer) {
        const bool is_idle = place++ < listener->caller_count / 2 && caller->size == 0;
        if (*crowd_of(caller) > *crowd_of(worst) ||
            (*crowd_of(caller) == *crowd_of(worst) && is_idle && worst->size > 0))
            worst = caller;
    }
    if (worst)
        drop(worst);
}

static void take_call(struct listener *listener, int fd, const struct sockaddr_storage *source, int epoll_fd)
{
    if (listener->caller_count >= listener->known_modem_count + SPARE_CALLERS)
        make_room(listener);
    struct caller *caller = memory_zeroed(1, sizeof *caller);
    *caller = (struct caller){
        .fd = fd, .listener = listener, .older = listener->newest, .source = network_of(source)};
    caller->called_us = caller->heard_us = clock_now_us();
    *(listener->newest ? &listener->newest->newer : &listener->oldest) = caller;
    listener->newest = caller;
    listener->caller_count++;
    ++*crowd_of(caller);

    const struct modem_type *type = modem_type_of(listener->kind);
    uint8_t challenge[ANSWER_MAX];
    if (type->challenge)
        send(fd, challenge, type->challenge(challenge), MSG_NOSIGNAL);
    if (watch(caller, epoll_fd))
        judge(caller, false, epoll_fd);
    else
        drop(caller);
}

void listener_accept(struct listener *listener, int epoll_fd)
{
    for (int i = 0; i < ACCEPTS_AT_ONCE; i++) {
        struct sockaddr_storage source = {0};
        socklen_t size = sizeof source;
        const int fd =
            accept4(listener->socket.fd, (struct sockaddr *)&source, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd >= 0) {
            take_call(listener, fd, &source, epoll_fd);
            continue;
        }
        /* With no descriptor left, the socket would stay ready for ever. */
        if (i == 0 && (errno == EMFILE || errno == ENFILE)) {
            if (listener->oldest)
                make_room(listener);
            else
                fail(listener, errno);
        }
        return;
    }
}

void listener_hear(struct caller *caller, int epoll_fd)
{
    const ssize_t count = recv(caller->fd, caller->bytes + caller->size, GREETING_MAX - caller->size, 0);
    if (count > 0) {
        caller->heard_us = clock_now_us();
        if (caller->size == 0)
            caller->first_heard_us = caller->heard_us;
        caller->size += (size_t)count;
        judge(caller, caller->size == GREETING_MAX, epoll_fd);
    } else if (count == 0 || (errno != EAGAIN && errno != EINTR)) {
        caller->has_hung_up = true;
        judge(caller, true, epoll_fd);
    }
}

void listener_review(struct listener *listener, int epoll_fd)
{
    const int64_t now = clock_now_us();
    for (struct caller *caller = listener->oldest, *next = NULL; caller; caller = next) {
        next = caller->newer;
        judge(caller, now - caller->called_us > GREETING_TIMEOUT_US, epoll_fd);
    }
}
