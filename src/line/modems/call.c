/* A line's side of its modem's calls: waiting for one, taking it, and keeping it between exchanges. */
#include "../transport.h"
#include "modem_server.h"

#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/memory.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* Some modems take ten minutes to call again. */
#define CONSOLE_PATIENCE_US (600 * US_PER_SECOND)
/* What comes late of a greeting may hold its password. */
#define GREETING_TAIL_US (30 * US_PER_SECOND)
#define PIECE_GAP_US (3 * US_PER_SECOND)

static const struct modem_type *type_of(const struct line *line)
{
    return modem_type_of(line->options.modem->kind);
}

static void add_heartbeat(struct wire *wire, const struct modem_bytes *bytes)
{
    if (bytes->size > 0)
        wire->heartbeats[wire->heartbeat_count++] = (struct heartbeat){bytes->bytes, bytes->size};
}

/* Many lines share a port, so the log and the trace name each as PORT/ID. */
static void name_line(struct line *line)
{
    const struct modem_config *config = line->options.modem;
    char id[MODEM_SHOWN_SIZE];
    struct buffer name = {0};
    modem_show_bytes(config->kind, &config->id, id);
    for (char *blank = strchr(id, ' '); blank; blank = strchr(blank, ' '))
        *blank = '_';
    buffer_format(&name, "%s%s%s", line->port, *id ? "/" : "", id);
    free(line->port);
    line->port = memory_string(buffer_string(&name));
    buffer_free(&name);
}

void modem_expect(struct line *line, const struct modem_hooks *hooks)
{
    const struct modem_config *config = line->options.modem;
    if (hooks)
        line->modem_hooks = *hooks;
    add_heartbeat(&line->wire, &config->heartbeat);
    add_heartbeat(&line->wire, &type_of(line)->heartbeat);
    if (type_of(line)->repeats_id)
        add_heartbeat(&line->wire, &config->id);
    line->wire.piece_gap_us = PIECE_GAP_US;
    line->known_modem = modem_server_join(line, line->port, config);
    name_line(line);
}

/* Probes are paid for, and a call that was given up may not come again soon: so they are few and patient. */
static void tune(int fd)
{
    static const struct socket_option options[] = {
        {IPPROTO_TCP, TCP_NODELAY, 1},    {SOL_SOCKET, SO_KEEPALIVE, 1},
        {IPPROTO_TCP, TCP_KEEPIDLE, 600}, {IPPROTO_TCP, TCP_KEEPINTVL, 60},
        {IPPROTO_TCP, TCP_KEEPCNT, 5},    {IPPROTO_TCP, TCP_USER_TIMEOUT, 300000},
    };
    tcp_set_options(fd, options, COUNT_OF(options));
}

static enum status take_call(struct line *line, struct error *error)
{
    struct known_modem *known_modem = line->known_modem;
    char address[MODEM_ADDRESS_SIZE];
    pthread_mutex_lock(&modem_server_lock);
    line->fd = known_modem->fd;
    known_modem->is_taken = line->fd >= 0;
    memcpy(address, known_modem->status.address, sizeof address);
    *error = known_modem->listener->error;
    pthread_mutex_unlock(&modem_server_lock);
    if (line->fd >= 0) {
        tune(line->fd);
        line->wire.secret_until_us = clock_now_us() + GREETING_TAIL_US;
        log_info("%s: the modem calls from %s", line->port, address);
        if (line->modem_hooks.called)
            line->modem_hooks.called(line->modem_hooks.context);
        return STATUS_OK;
    }
    if (error->status != STATUS_OK)
        return error->status;
    return error_set(error, STATUS_LINE_DOWN,
                     *address
                         ? "%s: the modem has hung up and has not called again; check its power, signal "
                           "and balance"
                         : "%s: the modem has not called yet; check the server's address and port in its "
                           "settings, the firewall, and the list of callers that were turned away",
                     line->port);
}

static bool cannot_listen(const struct line *line)
{
    pthread_mutex_lock(&modem_server_lock);
    const bool has_failed = line->known_modem->listener->error.status != STATUS_OK;
    pthread_mutex_unlock(&modem_server_lock);
    return has_failed;
}

static int64_t end_of_patience(const struct line *line, const struct error *reason, int64_t began_us)
{
    const struct modem_hooks *hooks = &line->modem_hooks;
    if (line->only_picks_up)
        return 0;
    if (hooks->wait_until)
        return hooks->wait_until(hooks->context, reason, line->closed_us);
    /* Nobody here could tell whether a second call comes from the same meter. */
    return line->wire.stats.opens > 0 || cannot_listen(line) ? 0 : began_us + CONSOLE_PATIENCE_US;
}

static enum status await_call(struct line *line, struct error *error)
{
    const int64_t began = clock_now_us();
    if (!line->options.modem)
        return error_set(error, STATUS_LINE_DOWN,
                         "%s needs its modem's type and id; describe the bus in a file, and name it with -c",
                         line->port);
    if (!line->known_modem)
        modem_expect(line, NULL);
    if (!line->only_picks_up && line->modem_hooks.gives_up &&
        line->modem_hooks.gives_up(line->modem_hooks.context))
        return error_set(error, STATUS_CANCELLED, "%s: the modem hung up before the meter answered",
                         line->port);
    while (take_call(line, error) != STATUS_OK) {
        const int64_t deadline = end_of_patience(line, error, began);
        if (deadline <= clock_now_us())
            return error->status;
        if (line_doze(line, deadline) == STATUS_CANCELLED)
            return line_cancelled(error);
    }
    return STATUS_OK;
}

/* A line that was stopped leaves its call to its successor. */
static void end_call(struct line *line)
{
    struct known_modem *known_modem = line->known_modem;
    line->wire.last_call_us = clock_now_us() - line->wire.opened_us;
    pthread_mutex_lock(&modem_server_lock);
    const bool is_latest = known_modem->is_taken;
    known_modem->is_taken = false;
    if (is_latest && !line->cancelled)
        known_modem->fd = -1;
    if (!is_latest || !line->cancelled)
        close(line->fd);
    pthread_mutex_unlock(&modem_server_lock);
    if (is_latest && !line->cancelled)
        log_info("%s: the modem has hung up", line->port);
}

static void leave(struct line *line)
{
    if (line->known_modem)
        modem_server_leave(line->known_modem);
}

static enum status prepare(struct line *line, struct error *error)
{
    return type_of(line)->prepare ? type_of(line)->prepare(line, error) : STATUS_OK;
}

const struct transport listen_transport = {
    .open = await_call,
    .close = end_call,
    .read = tcp_read,
    .send = tcp_send,
    .prepare = prepare,
    .leave = leave,
};

/* Passes over heartbeats and late replies, and closes a line whose modem is gone. */
static void drain(struct line *line)
{
    uint8_t bytes[256];
    size_t size = 0;
    struct error seen_as_closed;
    for (int turns = 0; turns < 16 && line->fd >= 0; turns++) {
        if (wire_receive(line, bytes, sizeof bytes, &size, 0, &seen_as_closed) != STATUS_OK || size == 0)
            break;
        line->wire.stats.noise_bytes += size;
    }
    wire_publish_stats(line);
}

enum status modem_pick_up(struct line *line, struct error *error)
{
    drain(line);
    line->only_picks_up = true;
    const enum status status = line_open(line, error);
    line->only_picks_up = false;
    return status;
}

static int64_t keep_alive_due_us(const struct line *line)
{
    const struct modem_type *type = type_of(line);
    const int64_t spoke_us = later(line->wire.sent_until_us, line->wire.opened_us);
    return line->fd >= 0 && type->keep_alive ? spoke_us + type->keep_alive_us : CLOCK_NEVER;
}

void modem_idle(struct line *line, int64_t deadline_us)
{
    const int64_t keep_alive_us = keep_alive_due_us(line);
    struct error seen_as_closed;
    if (keep_alive_us > clock_now_us())
        line_doze(line, earlier(keep_alive_us, deadline_us));
    else if (type_of(line)->keep_alive(line, &seen_as_closed) == STATUS_LINE_DOWN)
        line_close(line);
}

/* An exchange may have emptied the descriptor after a line_wake, and a line may have got no descriptor at
 * all. Only modem_idle notices the waking then. */
struct modem_vigil modem_vigil(const struct line *line)
{
    const bool needs_thread = line->woken || line->cancel_fd < 0;
    return (struct modem_vigil){needs_thread ? 0 : keep_alive_due_us(line), line->fd, line->cancel_fd};
}

bool modem_has_news(struct line *line)
{
    const int socket = line->fd;
    eventfd_read(line->cancel_fd, &(eventfd_t){0});
    drain(line);
    return atomic_exchange(&line->woken, false) || line->fd != socket;
}

void modem_note_signal(struct line *line, int signal)
{
    pthread_mutex_lock(&modem_server_lock);
    if (signal != MODEM_NO_SIGNAL)
        line->known_modem->status.signal = signal;
    pthread_mutex_unlock(&modem_server_lock);
}

struct modem_status modem_status(const struct line *line)
{
    pthread_mutex_lock(&modem_server_lock);
    struct modem_status status = line->known_modem->status;
    status.connected = line->known_modem->fd >= 0;
    pthread_mutex_unlock(&modem_server_lock);
    return status;
}
