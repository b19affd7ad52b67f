/* A line's endpoint: a pty, a TCP listener or a modem's call, which can be unplugged and plugged in again. */
#include "../core.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <termios.h>
#include <unistd.h>

static void hang_up(Watch *client)
{
    Line *line = client->line;
    loop_close_watch(client);
    client->dead = false;
    if (line->speaker == client) {
        line->speaker = NULL;
        wire_reset(line);
        if (line->modem)
            modem_plan_call(line->modem, false);
    }
}

void line_hang_up(Line *line)
{
    if (line->speaker)
        hang_up(line->speaker);
}

static void client_ready(Watch *client)
{
    Line *line = client->line;
    uint8_t bytes[2048];
    ssize_t length = read(client->fd, bytes, sizeof bytes);
    if (length == 0 || (length < 0 && errno != EAGAIN && errno != EINTR))
        hang_up(client);
    if (length <= 0 || client->dead)
        return;
    if (line->speaker != client)
        wire_reset(line);
    line->speaker = client;
    if (line->modem)
        modem_receive(line->modem, bytes, (size_t)length);
    else
        wire_receive(line, bytes, (size_t)length);
}

void line_take_connection(Line *line, int fd)
{
    fcntl(fd, F_SETFL, O_NONBLOCK);
    Watch *client = &line->clients[line->connections % MAX_CLIENTS]; /* turned out if all are taken */
    for (size_t i = 0; i < MAX_CLIENTS; i++)
        if (line->clients[i].fd < 0)
            client = &line->clients[i];
    hang_up(client);
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    client->dead = line->plug == UNPLUGGED_HALF_OPEN;
    if (loop_watch(client, fd) && !client->dead && !line->speaker)
        line->speaker = client;
}

static void listener_ready(Watch *listener)
{
    Line *line = listener->line;
    int fd = accept4(listener->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0)
        return;
    line->connections++;
    if (line->plug == UNPLUGGED_CLOSED) {
        close(fd);
        return;
    }
    line_take_connection(line, fd);
}

Line *line_new(const LineSettings *settings, uint64_t seed)
{
    Line *line = allocate(sizeof *line);
    line->settings = *settings;
    line->plug = UNPLUGGED_REFUSED;
    line->listener = (Watch){.fd = -1, .ready = listener_ready, .line = line};
    for (size_t i = 0; i < MAX_CLIENTS; i++)
        line->clients[i] = (Watch){.fd = -1, .ready = client_ready, .line = line};
    line->pty_slave = -1;
    line->due_ns = line->shortest_gap_ns = NEVER;
    line->random = seed;
    return line;
}

static bool make_link(const Line *line)
{
    const char *link = line->settings.link;
    struct stat info;
    if (lstat(link, &info) == 0 && !S_ISLNK(info.st_mode))
        return fail("%s exists and is not a symbolic link: choose another path", link);
    unlink(link);
    return symlink(line->pty_name, link) == 0 || fail("cannot make the link %s: %s", link, strerror(errno));
}

static void remove_link(const Line *line)
{
    char target[sizeof line->pty_name] = "";
    const char *link = line->settings.link;
    if (link && readlink(link, target, sizeof target - 1) > 0 && strcmp(target, line->pty_name) == 0)
        unlink(link);
}

static bool open_pty(Line *line)
{
    int master = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    if (master < 0 || !loop_watch(&line->clients[0], master) || unlockpt(master) != 0 ||
        ptsname_r(master, line->pty_name, sizeof line->pty_name) != 0)
        return fail("cannot make a pty: %s", strerror(errno));
    /* Held open so that the master does not report a hang-up whenever no gateway is attached. */
    line->pty_slave = open(line->pty_name, O_RDWR | O_NOCTTY | O_CLOEXEC);
    struct termios mode;
    if (line->pty_slave < 0 || tcgetattr(line->pty_slave, &mode) != 0)
        return fail("cannot open %s: %s", line->pty_name, strerror(errno));
    cfmakeraw(&mode);
    tcsetattr(line->pty_slave, TCSANOW, &mode);
    line->speaker = &line->clients[0];
    snprintf(line->port, sizeof line->port, "%s", line->settings.link ? line->settings.link : line->pty_name);
    return !line->settings.link || make_link(line);
}

/* A socket that is bound but not listening refuses connections and still keeps its port. */
static bool bind_port(Line *line)
{
    LineSettings *settings = &line->settings;
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(settings->port)};
    socklen_t size = sizeof address;
    if (inet_pton(AF_INET, settings->host, &address.sin_addr) != 1)
        return fail("\"%s\" is not an IPv4 address", settings->host);
    int fd = line->listener.fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) != 0 ||
        bind(fd, (struct sockaddr *)&address, size) != 0 ||
        getsockname(fd, (struct sockaddr *)&address, &size) != 0)
        return fail("cannot listen on %s:%u: %s", settings->host, settings->port, strerror(errno));
    settings->port = ntohs(address.sin_port);
    snprintf(line->port, sizeof line->port, "%s://%s:%u", settings->kind == LINE_TCP ? "tcp" : "modbus-tcp",
             settings->host, settings->port);
    return true;
}

static bool open_listener(Line *line)
{
    if (line->listener.fd < 0 && !bind_port(line))
        return false;
    return (listen(line->listener.fd, 16) == 0 && loop_watch(&line->listener, line->listener.fd)) ||
           fail("cannot listen on %s: %s", line->port, strerror(errno));
}

static int64_t byte_time_ns(const Line *line)
{
    int64_t bits = line->settings.bits ? line->settings.bits : 10;
    for (size_t i = 0; i < line->meter_count && !line->settings.bits; i++)
        if (line->meters[i]->type->parity)
            bits = 11;
    return line->settings.baud ? bits * NS_PER_S / line->settings.baud : 0;
}

bool line_plug(Line *line)
{
    line->byte_ns = byte_time_ns(line);
    if (line->modem && line->plug != PLUGGED)
        modem_plan_call(line->modem, true);
    if (!line->modem && line->plug == UNPLUGGED_REFUSED &&
        !(line->settings.kind == LINE_PTY ? open_pty(line) : open_listener(line)))
        return false;
    line->plug = PLUGGED;
    return true;
}

static void close_all(Line *line)
{
    if (line->pty_slave >= 0) {
        remove_link(line);
        close(line->pty_slave);
        line->pty_slave = -1;
    }
    loop_close_watch(&line->listener);
    for (size_t i = 0; i < MAX_CLIENTS; i++)
        hang_up(&line->clients[i]);
}

void line_unplug(Line *line, Plug how)
{
    if (line->settings.kind == LINE_PTY || how == UNPLUGGED_REFUSED) {
        close_all(line);
        line->plug = UNPLUGGED_REFUSED;
        if (line->settings.kind != LINE_PTY && !line->modem)
            bind_port(line);
        return;
    }
    if (!line_plug(line))
        return;
    line->plug = how;
    line->speaker = NULL;
    wire_reset(line);
    for (size_t i = 0; i < MAX_CLIENTS; i++) {
        if (how == UNPLUGGED_CLOSED)
            hang_up(&line->clients[i]);
        else
            line->clients[i].dead = true;
    }
}

void line_free(Line *line)
{
    close_all(line);
    wire_reset(line);
    for (size_t i = 0; i < line->meter_count; i++)
        meter_free(line->meters[i]);
    replay_free(line->replay);
    free(line->modem);
    free(line->meters);
    free(line->faults);
    free(line);
}

/* What the other side has no room for is lost, as on a real wire. */
void line_write(Line *line, const uint8_t *bytes, size_t length)
{
    if (line->modem) {
        modem_send(line->modem, bytes, length);
        return;
    }
    ssize_t written = line->speaker ? write(line->speaker->fd, bytes, length) : 0;
    if (written > 0)
        line->bytes_out += (uint64_t)written;
}

uint32_t line_master_baud(const Line *line)
{
    static const struct {
        speed_t code;
        uint32_t baud;
    } speeds[] = {{B300, 300},   {B600, 600},     {B1200, 1200},   {B2400, 2400},   {B4800, 4800},
                  {B9600, 9600}, {B19200, 19200}, {B38400, 38400}, {B57600, 57600}, {B115200, 115200}};
    struct termios mode;
    if (tcgetattr(line->pty_slave, &mode) != 0)
        return 0;
    for (size_t i = 0; i < COUNT_OF(speeds); i++)
        if (speeds[i].code == cfgetospeed(&mode))
            return speeds[i].baud;
    return 0;
}
