/* Name lookup. getaddrinfo cannot be interrupted, so it runs in a thread that can be left behind. */
#include "transport.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/memory.h"

#include <netdb.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

struct lookup {
    struct endpoint endpoint;
    struct addrinfo *addresses;
    atomic_int result;
    int done_fd;
    atomic_int owners;
};

static void release(struct lookup *lookup)
{
    if (atomic_fetch_sub(&lookup->owners, 1) > 1)
        return;
    if (lookup->addresses)
        freeaddrinfo(lookup->addresses);
    if (lookup->done_fd >= 0)
        close(lookup->done_fd);
    free(lookup);
}

static void *look_up(void *context)
{
    struct lookup *lookup = context;
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    lookup->result = getaddrinfo(lookup->endpoint.host, lookup->endpoint.service, &hints, &lookup->addresses);
    eventfd_write(lookup->done_fd, 1);
    release(lookup);
    return NULL;
}

enum status line_resolve(struct line *line, const struct endpoint *endpoint, struct addrinfo **addresses,
                         struct error *error)
{
    const struct addrinfo numeric = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICHOST | AI_NUMERICSERV};
    if (getaddrinfo(endpoint->host, endpoint->service, &numeric, addresses) == 0)
        return STATUS_OK;

    struct lookup *lookup = memory_zeroed(1, sizeof *lookup);
    lookup->endpoint = *endpoint;
    lookup->result = EAI_AGAIN;
    lookup->done_fd = eventfd(0, EFD_CLOEXEC);
    lookup->owners = 2;
    pthread_t thread;
    enum status status = STATUS_OK;
    if (lookup->done_fd >= 0 && pthread_create(&thread, NULL, look_up, lookup) == 0) {
        pthread_detach(thread);
        status = line_wait(line, lookup->done_fd, POLLIN, CLOCK_NEVER);
    } else {
        lookup->owners = 1;
    }

    const int result = lookup->result;
    if (status == STATUS_CANCELLED) {
        line_cancelled(error);
    } else if (result != 0) {
        status = error_set(error, STATUS_LINE_DOWN,
                           "%s: the host cannot be found (%s); check its name, or give its IP address",
                           line->port, gai_strerror(result));
    } else {
        status = STATUS_OK;
        *addresses = lookup->addresses;
        lookup->addresses = NULL;
    }
    release(lookup);
    return status;
}
