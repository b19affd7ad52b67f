/* The one thread that answers every listener's calls, for as long as a line expects a modem. */
#include "modem_server.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/memory.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define REVIEW_MS 100
#define EVENTS_AT_ONCE 64

pthread_mutex_t modem_server_lock = PTHREAD_MUTEX_INITIALIZER;

static struct {
    struct listener *listeners;
    pthread_cond_t released;
    unsigned holds;
    bool is_running, is_stopping;
    pthread_t thread;
    int epoll_fd, wake_fd;
} server = {.released = PTHREAD_COND_INITIALIZER};

/* Returns whether anything waits for time to pass. */
static bool review(void)
{
    bool is_waiting = false;
    for (struct listener *listener = server.listeners; listener; listener = listener->next) {
        if (listener->socket.fd < 0 && listener->retry_us <= clock_now_us())
            listener_open(listener, server.epoll_fd);
        listener_review(listener, server.epoll_fd);
        is_waiting = is_waiting || listener->socket.fd < 0 || listener->caller_count > 0;
    }
    return is_waiting;
}

/* Events are fetched under the lock, since another thread may free what they point to. Calls are accepted
 * last, since that may drop other callers. */
static bool serve_events(void)
{
    struct epoll_event events[EVENTS_AT_ONCE];
    const int count = epoll_wait(server.epoll_fd, events, EVENTS_AT_ONCE, 0);
    for (int i = 0; i < count; i++) {
        struct caller *caller = events[i].data.ptr;
        if (!caller) {
            eventfd_read(server.wake_fd, &(eventfd_t){0});
        } else if (caller->listener) {
            listener_hear(caller, server.epoll_fd);
            events[i].data.ptr = NULL;
        }
    }
    for (int i = 0; i < count; i++) {
        if (events[i].data.ptr)
            listener_accept(events[i].data.ptr, server.epoll_fd);
    }
    return count == EVENTS_AT_ONCE;
}

static void *run(void *unused)
{
    int64_t reviewed_us = 0;
    pthread_mutex_lock(&modem_server_lock);
    while (!server.is_stopping) {
        if (server.holds > 0) {
            pthread_cond_wait(&server.released, &modem_server_lock);
            continue;
        }
        bool is_waiting = true;
        /* Silence is judged only when no greeting's bytes lie unread. */
        if (!serve_events() && clock_now_us() - reviewed_us >= REVIEW_MS * US_PER_MS) {
            is_waiting = review();
            reviewed_us = clock_now_us();
        }
        pthread_mutex_unlock(&modem_server_lock);
        epoll_wait(server.epoll_fd, &(struct epoll_event){0}, 1, is_waiting ? REVIEW_MS : -1);
        pthread_mutex_lock(&modem_server_lock);
    }
    pthread_mutex_unlock(&modem_server_lock);
    return unused;
}

static void start(void)
{
    sigset_t all, before;
    server.epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    server.wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    server.is_running = epoll_ctl(server.epoll_fd, EPOLL_CTL_ADD, server.wake_fd,
                                  &(struct epoll_event){.events = EPOLLIN}) == 0 &&
                        pthread_create(&server.thread, NULL, run, NULL) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (server.is_running)
        return;
    log_error("cannot answer modems' calls; raise the limits on open files and tasks");
    close(server.epoll_fd);
    close(server.wake_fd);
    server.epoll_fd = -1;
}

/* Gives the lock up for a while. Lines are made and freed by one thread, so none joins meanwhile. */
static void stop(void)
{
    server.is_stopping = true;
    pthread_mutex_unlock(&modem_server_lock);
    pthread_join(server.thread, NULL);
    pthread_mutex_lock(&modem_server_lock);
    close(server.epoll_fd);
    close(server.wake_fd);
    server.is_running = server.is_stopping = false;
}

static void remove_abandoned(struct listener *listener)
{
    for (size_t i = listener->known_modem_count; i-- > 0;) {
        if (!listener->known_modems[i]->line)
            directory_remove(listener->known_modems[i]);
    }
}

static void close_unused_listeners(void)
{
    for (struct listener **link = &server.listeners; *link;) {
        struct listener *listener = *link;
        if (listener->known_modem_count > 0) {
            link = &listener->next;
            continue;
        }
        *link = listener->next;
        listener_drop_callers(listener);
        if (listener->socket.fd >= 0)
            close(listener->socket.fd);
        free(listener->known_modems);
        free(listener->port);
        free(listener);
    }
}

/* Brings the sockets and the thread into line with the known modems. */
static void settle(void)
{
    close_unused_listeners();
    if (server.listeners && !server.is_running)
        start();
    for (struct listener *listener = server.listeners; listener; listener = listener->next) {
        if (listener->socket.fd < 0)
            listener_open(listener, server.epoll_fd);
    }
    if (!server.is_running)
        return;
    pthread_cond_signal(&server.released);
    eventfd_write(server.wake_fd, 1);
    if (!server.listeners)
        stop();
}

static struct listener *listener_for(const char *port, enum modem_kind kind)
{
    struct listener *listener = server.listeners;
    while (listener && strcmp(listener->port, port) != 0)
        listener = listener->next;
    if (!listener) {
        listener = memory_zeroed(1, sizeof *listener);
        listener->socket.fd = -1;
        listener->port = memory_string(port);
        listener->next = server.listeners;
        server.listeners = listener;
    }
    if (listener->kind != kind) {
        listener_drop_callers(listener);
        remove_abandoned(listener);
        listener->kind = kind;
    }
    return listener;
}

struct known_modem *modem_server_join(struct line *line, const char *port, const struct modem_config *config)
{
    pthread_mutex_lock(&modem_server_lock);
    struct known_modem *known_modem = directory_add(listener_for(port, config->kind), config);
    known_modem->line = line;
    strangers_forget(port, config);
    if (server.holds == 0)
        settle();
    pthread_mutex_unlock(&modem_server_lock);
    return known_modem;
}

void modem_server_leave(struct known_modem *known_modem)
{
    pthread_mutex_lock(&modem_server_lock);
    known_modem->line = NULL;
    if (server.holds == 0) {
        directory_remove(known_modem);
        settle();
    }
    pthread_mutex_unlock(&modem_server_lock);
}

void modem_server_hold(void)
{
    pthread_mutex_lock(&modem_server_lock);
    server.holds++;
    pthread_mutex_unlock(&modem_server_lock);
}

void modem_server_release(void)
{
    pthread_mutex_lock(&modem_server_lock);
    if (--server.holds == 0) {
        for (struct listener *listener = server.listeners; listener; listener = listener->next)
            remove_abandoned(listener);
        settle();
    }
    pthread_mutex_unlock(&modem_server_lock);
}
