/* Asks the kernel about a broker connection. */
#include "socket.h"

#include "heat2mqtt/util/clock.h"

#include <fcntl.h>
#include <linux/tcp.h>
#include <netinet/in.h>
#include <sys/socket.h>

/* What an old kernel does not fill in stays 0. */
static bool ask(int fd, struct tcp_info *info)
{
    *info = (struct tcp_info){0};
    socklen_t size = sizeof *info;
    return fd >= 0 && getsockopt(fd, IPPROTO_TCP, TCP_INFO, info, &size) == 0;
}

int socket_share(int fd)
{
    struct tcp_info info;
    return ask(fd, &info) ? fcntl(fd, F_DUPFD_CLOEXEC, 0) : -1;
}

struct traffic socket_traffic(int handle)
{
    struct tcp_info info;
    ask(handle, &info);
    return (struct traffic){.sent = info.tcpi_bytes_acked, .received = info.tcpi_bytes_received};
}

int64_t socket_silence_us(int handle)
{
    struct tcp_info info;
    return ask(handle, &info) ? info.tcpi_last_data_recv * US_PER_MS : INT64_MAX;
}

void socket_cut(int handle)
{
    if (handle >= 0)
        shutdown(handle, SHUT_RDWR);
}
