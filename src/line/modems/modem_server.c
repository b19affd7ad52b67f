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

pthread_mutex_t switchboard_lock = PTHREAD_MUTEX_INITIALIZER;

static struct {
    struct listener *listeners;
    pthread_cond_t released;
    unsigned holds;
    bool is_running, is_stopping;
    pthread_t thread;
    int epoll_fd, wake_fd;
} board = {.released = PTHREAD_COND_INITIALIZER};

/* Returns whether anything waits for time to pass. */
static bool review(void)
{
    bool is_waiting = false;
    for (struct listener *listener = board.listeners; listener; listener = listener->next) {
        if (listener->socket.fd < 0 && listener->retry_us <= clock_now_us())
            listener_open(listener, board.epoll_fd);
        listener_review(listener, board.epoll_fd);
        is_waiting = is_waiting || listener->socket.fd < 0 || listener->caller_count > 0;
    }
    return is_waiting;
}

/* Events are fetched under the lock, since another thread may free what they point to. Calls are accepted
 * last, since that may drop other callers. */
static bool serve_events(void)
{
    struct epoll_event events[EVENTS_AT_ONCE];
    const int count = epoll_wait(board.epoll_fd, events, EVENTS_AT_ONCE, 0);
    for (int i = 0; i < count; i++) {
        struct caller *caller = events[i].data.ptr;
        if (!caller) {
            eventfd_read(board.wake_fd, &(eventfd_t){0});
        } else if (caller->listener) {
            listener_hear(caller, board.epoll_fd);
            events[i].data.ptr = NULL;
        }
    }
    for (int i = 0; i < count; i++) {
        if (events[i].data.ptr)
            listener_accept(events[i].data.ptr, board.epoll_fd);
    }
    return count == EVENTS_AT_ONCE;
}

static void *run(void *unused)
{
    int64_t reviewed_us = 0;
    pthread_mutex_lock(&switchboard_lock);
    while (!board.is_stopping) {
        if (board.holds > 0) {
            pthread_cond_wait(&board.released, &switchboard_lock);
            continue;
        }
        bool is_waiting = true;
        /* Silence is judged only when no greeting's bytes lie unread. */
        if (!serve_events() && clock_now_us() - reviewed_us >= REVIEW_MS * US_PER_MS) {
            is_waiting = review();
            reviewed_us = clock_now_us();
        }
        pthread_mutex_unlock(&switchboard_lock);
        epoll_wait(board.epoll_fd, &(struct epoll_event){0}, 1, is_waiting ? REVIEW_MS : -1);
        pthread_mutex_lock(&switchboard_lock);
    }
    pthread_mutex_unlock(&switchboard_lock);
    return unused;
}

static void start(void)
{
    sigset_t all, before;
    board.epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    board.wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    board.is_running = epoll_ctl(board.epoll_fd, EPOLL_CTL_ADD, board.wake_fd,
                                 &(struct epoll_event){.events = EPOLLIN}) == 0 &&
                       pthread_create(&board.thread, NULL, run, NULL) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (board.is_running)
        return;
    log_error("cannot answer modems' calls; raise the limits on open files and tasks");
    close(board.epoll_fd);
    close(board.wake_fd);
    board.epoll_fd = -1;
}

/* Gives the lock up for a while. Lines are made and freed by one thread, so none joins meanwhile. */
static void stop(void)
{
    board.is_stopping = true;
    pthread_mutex_unlock(&switchboard_lock);
    pthread_join(board.thread, NULL);
    pthread_mutex_lock(&switchboard_lock);
    close(board.epoll_fd);
    close(board.wake_fd);
    board.is_running = board.is_stopping = false;
}

static void remove_abandoned(struct listener *listener)
{
    for (size_t i = listener->extension_count; i-- > 0;) {
        if (!listener->extensions[i]->line)
            directory_remove(listener->extensions[i]);
    }
}

static void close_unused_listeners(void)
{
    for (struct listener **link = &board.listeners; *link;) {
        struct listener *listener = *link;
        if (listener->extension_count > 0) {
            link = &listener->next;
            continue;
        }
        *link = listener->next;
        listener_drop_callers(listener);
        if (listener->socket.fd >= 0)
            close(listener->socket.fd);
        free(listener->extensions);
        free(listener->port);
        free(listener);
    }
}

/* Brings the sockets and the thread into line with the extensions. */
static void settle(void)
{
    close_unused_listeners();
    if (board.listeners && !board.is_running)
        start();
    for (struct listener *listener = board.listeners; listener; listener = listener->next) {
        if (listener->socket.fd < 0)
            listener_open(listener, board.epoll_fd);
    }
    if (!board.is_running)
        return;
    pthread_cond_signal(&board.released);
    eventfd_write(board.wake_fd, 1);
    if (!board.listeners)
        stop();
}

static struct listener *listener_for(const char *port, enum modem_kind kind)
{
    struct listener *listener = board.listeners;
    while (listener && strcmp(listener->port, port) != 0)
        listener = listener->next;
    if (!listener) {
        listener = memory_zeroed(1, sizeof *listener);
        listener->socket.fd = -1;
        listener->port = memory_string(port);
        listener->next = board.listeners;
        board.listeners = listener;
    }
    if (listener->kind != kind) {
        listener_drop_callers(listener);
        remove_abandoned(listener);
        listener->kind = kind;
    }
    return listener;
}

struct extension *switchboard_join(struct line *line, const char *port, const struct modem_config *config)
{
    pthread_mutex_lock(&switchboard_lock);
    struct extension *extension = directory_add(listener_for(port, config->kind), config);
    extension->line = line;
    strangers_forget(port, config);
    if (board.holds == 0)
        settle();
    pthread_mutex_unlock(&switchboard_lock);
    return extension;
}

void switchboard_leave(struct extension *extension)
{
    pthread_mutex_lock(&switchboard_lock);
    extension->line = NULL;
    if (board.holds == 0) {
        directory_remove(extension);
        settle();
    }
    pthread_mutex_unlock(&switchboard_lock);
}

void switchboard_hold(void)
{
    pthread_mutex_lock(&switchboard_lock);
    board.holds++;
    pthread_mutex_unlock(&switchboard_lock);
}

void switchboard_release(void)
{
    pthread_mutex_lock(&switchboard_lock);
    if (--board.holds == 0) {
        for (struct listener *listener = board.listeners; listener; listener = listener->next)
            remove_abandoned(listener);
        settle();
    }
    pthread_mutex_unlock(&switchboard_lock);
}
