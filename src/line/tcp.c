/* The TCP connection to a converter. */
#include "transport.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/memory.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define CONNECT_TIMEOUT_US (5 * US_PER_SECOND)

void tcp_set_options(int fd, const struct socket_option *options, size_t count)
{
    for (size_t i = 0; i < count; i++)
        setsockopt(fd, options[i].level, options[i].name, &options[i].value, sizeof options[i].value);
}

/* Small frames leave at once, and a converter that vanished is noticed within a minute. */
static void tune(int fd)
{
    static const struct socket_option options[] = {
        {IPPROTO_TCP, TCP_NODELAY, 1},   {SOL_SOCKET, SO_KEEPALIVE, 1},
        {IPPROTO_TCP, TCP_KEEPIDLE, 30}, {IPPROTO_TCP, TCP_KEEPINTVL, 10},
        {IPPROTO_TCP, TCP_KEEPCNT, 3},   {IPPROTO_TCP, TCP_USER_TIMEOUT, 45000},
    };
    tcp_set_options(fd, options, COUNT_OF(options));
}

/* Returns 0 or an errno. */
static int connect_to(struct line *line, const struct addrinfo *address)
{
    const int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return errno;
    tune(fd);
    int code = connect(fd, address->ai_addr, address->ai_addrlen) == 0 ? 0 : errno;
    if (code == EINPROGRESS) {
        socklen_t size = sizeof code;
        if (line_wait(line, fd, POLLOUT, clock_now_us() + CONNECT_TIMEOUT_US) != STATUS_OK)
            code = ETIMEDOUT;
        else if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &code, &size) != 0)
            code = errno;
    }
    if (code == 0)
        line->fd = fd;
    else
        close(fd);
    return code;
}

static enum status explain_connect_failure(const char *port, int code, struct error *error)
{
    if (code == ECONNREFUSED)
        return error_set(error, STATUS_LINE_DOWN,
                         "%s: connection refused; check the TCP port, that the converter is in server mode, "
                         "and that no other program is connected to it",
                         port);
    if (code == EMFILE || code == ENFILE)
        return error_set(error, STATUS_LINE_DOWN, "%s: too many open files; raise the limit (ulimit -n)",
                         port);
    return error_set(error, STATUS_LINE_DOWN,
                     "%s is unreachable (%s); check the converter's power, cable and IP address", port,
                     strerror(code));
}

static enum status tcp_open(struct line *line, struct error *error)
{
    struct endpoint endpoint;
    enum line_kind kind = LINE_RAW_TCP;
    struct addrinfo *addresses = NULL;
    enum status status = port_parse(line->port, &kind, &endpoint, error);
    if (status == STATUS_OK)
        status = line_resolve(line, &endpoint, &addresses, error);
    if (status != STATUS_OK)
        return status;

    int code = EHOSTUNREACH;
    for (const struct addrinfo *next = addresses; next && code != 0 && !line->cancelled; next = next->ai_next)
        code = connect_to(line, next);
    freeaddrinfo(addresses);
    if (line->cancelled)
        return line_cancelled(error);
    return code == 0 ? STATUS_OK : explain_connect_failure(line->port, code, error);
}

static void tcp_close(struct line *line)
{
    close(line->fd);
}

ssize_t tcp_read(struct line *line, uint8_t *bytes, size_t capacity)
{
    /* A converter that passes bytes on as they come holds the next ones back until these are acknowledged. */
    if (line->kind != LINE_MODBUS_TCP)
        setsockopt(line->fd, IPPROTO_TCP, TCP_QUICKACK, &(int){1}, sizeof(int));
    return recv(line->fd, bytes, capacity, 0);
}

static ssize_t put(struct line *line, const uint8_t *bytes, size_t size)
{
    return send(line->fd, bytes, size, MSG_NOSIGNAL);
}

enum status tcp_send(struct line *line, const uint8_t *bytes, size_t size, struct error *error)
{
    return line_write_all(line, put, bytes, size, error);
}

const struct transport tcp_transport = {
    .open = tcp_open,
    .close = tcp_close,
    .read = tcp_read,
    .send = tcp_send,
};
