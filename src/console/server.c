/* Listens on the console's socket, collects each request, and gives it a thread. */
#include "local_socket.h"
#include "served_command.h"

#include "heat2mqtt/console/overview.h"
#include "heat2mqtt/console/served_batches.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#define MAX_COMMANDS 16
#define MAX_CALLERS 32
#define OWN_WAITS 3
#define STACK_SIZE ((size_t)512 * 1024)
#define NO_DESCRIPTOR_PAUSE_MS 200

/* A connection whose request is not whole yet. */
struct console_caller {
    int fd;
    struct buffer request;
};

struct slot {
    struct console_server *server;
    struct console_caller caller;
    pthread_t thread;
    bool has_thread;
    atomic_bool is_busy;
};

struct console_server {
    struct console_services services;
    int listener, stop_fd;
    pthread_t thread;
    struct console_caller callers[MAX_CALLERS]; /* oldest first */
    size_t caller_count;
    struct slot slots[MAX_COMMANDS];
    struct served_batches *batches;

    pthread_mutex_t lock;
    struct site *site;
};

static void hang_up(struct console_caller *caller)
{
    close(caller->fd);
    buffer_free(&caller->request);
}

static void turn_away(struct console_caller caller, const char *reason)
{
    served_command_refuse(caller.fd, reason);
    hang_up(&caller);
}

static struct site *retain_site(struct console_server *server)
{
    pthread_mutex_lock(&server->lock);
    struct site *site = site_retain(server->site);
    pthread_mutex_unlock(&server->lock);
    return site;
}

static void *serve_slot(void *context)
{
    struct slot *slot = context;
    struct console_server *server = slot->server;
    struct site *site = retain_site(server);
    if (!overview_serve(slot->caller.request.data, server->services.parts, site, slot->caller.fd,
                        server->stop_fd))
        served_command_run(&(struct served_command_start){&server->services, site, slot->caller.request.data,
                                                          slot->caller.fd, server->stop_fd});
    site_release(site);
    hang_up(&slot->caller);
    slot->is_busy = false;
    return NULL;
}

static bool start_thread(pthread_t *thread, void *(*run)(void *), void *context)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    const int failure = pthread_create(thread, &attributes, run, context);
    pthread_attr_destroy(&attributes);
    return failure == 0;
}

static void start_command(struct console_server *server, struct console_caller caller)
{
    struct slot *slot = server->slots;
    while (slot < server->slots + MAX_COMMANDS && slot->is_busy)
        slot++;
    if (slot == server->slots + MAX_COMMANDS) {
        turn_away(caller, "the gateway is running 16 console commands already; end one, such as an export "
                          "that waits in a pager");
        return;
    }
    if (slot->has_thread)
        pthread_join(slot->thread, NULL);
    slot->server = server;
    slot->caller = caller;
    slot->is_busy = true;
    slot->has_thread = start_thread(&slot->thread, serve_slot, slot);
    if (!slot->has_thread) {
        slot->is_busy = false;
        turn_away(caller, "the gateway cannot start a thread; raise its limit on tasks");
    }
}

static void start_request(struct console_server *server, struct console_caller caller)
{
    struct site *site = retain_site(server);
    if (served_batches_take(server->batches, site, caller.request.data, caller.fd))
        buffer_free(&caller.request);
    else
        start_command(server, caller);
    site_release(site);
}

static struct console_caller take_caller(struct console_server *server, size_t index)
{
    const struct console_caller caller = server->callers[index];
    memmove(&server->callers[index], &server->callers[index + 1],
            (--server->caller_count - index) * sizeof caller);
    return caller;
}

static void hear_caller(struct console_server *server, size_t index)
{
    struct console_caller *caller = &server->callers[index];
    char bytes[1024];
    const ssize_t count = recv(caller->fd, bytes, sizeof bytes, MSG_DONTWAIT);
    if (count < 0 && errno == EAGAIN)
        return;
    if (count > 0)
        buffer_append(&caller->request, bytes, (size_t)count);
    if (count <= 0 || caller->request.size > LOCAL_SOCKET_MAX_REQUEST)
        turn_away(take_caller(server, index), "that is no console command");
    else if (memchr(bytes, '\0', (size_t)count))
        start_request(server, take_caller(server, index));
}

/* The socket's mode says the same, but somebody may have changed it. */
static bool is_trusted(int fd)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    return getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
           (peer.uid == 0 || peer.uid == geteuid());
}

static void accept_caller(struct console_server *server)
{
    const struct console_caller caller = {.fd = accept4(server->listener, NULL, NULL, SOCK_CLOEXEC)};
    if (caller.fd < 0) {
        if (errno != EAGAIN)
            poll(NULL, 0, NO_DESCRIPTOR_PAUSE_MS);
    } else if (!is_trusted(caller.fd)) {
        turn_away(caller, "only the gateway's own user and root may use its console; use sudo");
    } else {
        if (server->caller_count == MAX_CALLERS)
            turn_away(take_caller(server, 0), "too many consoles are connecting; try again");
        server->callers[server->caller_count++] = caller;
    }
}

static void *serve(void *context)
{
    struct console_server *server = context;
    for (;;) {
        struct pollfd waits[OWN_WAITS + MAX_CALLERS] = {
            {.fd = server->stop_fd, .events = POLLIN},
            {.fd = server->listener, .events = POLLIN},
            {.fd = served_batches_fd(server->batches), .events = POLLIN}};
        for (size_t i = 0; i < server->caller_count; i++)
            waits[OWN_WAITS + i] = (struct pollfd){.fd = server->callers[i].fd, .events = POLLIN};
        poll(waits, OWN_WAITS + server->caller_count, -1);
        if (waits[0].revents)
            return NULL;
        for (size_t i = server->caller_count; i-- > 0;) {
            if (waits[OWN_WAITS + i].revents)
                hear_caller(server, i);
        }
        if (waits[1].revents)
            accept_caller(server);
        if (waits[2].revents)
            served_batches_serve(server->batches);
    }
}

static void free_server(struct console_server *server)
{
    served_batches_free(server->batches);
    if (server->listener >= 0) {
        local_socket_remove(server->site->state_dir);
        close(server->listener);
    }
    if (server->stop_fd >= 0)
        close(server->stop_fd);
    site_release(server->site);
    pthread_mutex_destroy(&server->lock);
    free(server);
}

struct console_server *console_server_start(const struct console_services *services, struct site *site,
                                            struct error *error)
{
    struct console_server *server = memory_zeroed(1, sizeof *server);
    server->services = *services;
    server->site = site_retain(site);
    pthread_mutex_init(&server->lock, NULL);
    server->stop_fd = eventfd(0, EFD_CLOEXEC);
    server->batches = server->stop_fd < 0 ? NULL : served_batches_new(&server->services);
    server->listener = server->batches ? local_socket_listen(site->state_dir) : -1;
    if (server->listener >= 0 && start_thread(&server->thread, serve, server))
        return server;
    error_set(error, STATUS_FAILED,
              "the console cannot use this gateway: %s/" LOCAL_SOCKET_NAME ": %s; mend that, then reload",
              site->state_dir, strerror(errno));
    free_server(server);
    return NULL;
}

void console_server_reload(struct console_server *server, struct site *site)
{
    pthread_mutex_lock(&server->lock);
    struct site *old = server->site;
    server->site = site_retain(site);
    pthread_mutex_unlock(&server->lock);
    site_release(old);
}

void console_server_stop(struct console_server *server)
{
    if (!server)
        return;
    eventfd_write(server->stop_fd, 1);
    pthread_join(server->thread, NULL);
    while (server->caller_count > 0)
        turn_away(take_caller(server, 0), "the gateway is stopping; run the command again");
    for (struct slot *slot = server->slots; slot < server->slots + MAX_COMMANDS; slot++) {
        if (slot->has_thread)
            pthread_join(slot->thread, NULL);
    }
    free_server(server);
}
