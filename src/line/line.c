/* A line's life, and waiting on it. */
#include "transport.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/memory.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define WRITE_TIMEOUT_US (5 * US_PER_SECOND)
/* A converter that takes one client needs a moment to see that the last one has left. */
#define REOPEN_PAUSE_US (100 * US_PER_MS)
/* Converters deliver a frame in pieces up to 200 ms apart. */
#define PIECE_GAP_US (300 * US_PER_MS)
/* How often a line that got no descriptor for line_cancel looks at the flag instead. */
#define CANCEL_CHECK_US (200 * US_PER_MS)

struct line *line_new(const char *port, bool adds_ninth_bit)
{
    static const struct transport *const transports[] = {
        [LINE_SERIAL] = &serial_transport,   [LINE_RAW_TCP] = &tcp_transport,
        [LINE_RFC2217] = &rfc2217_transport, [LINE_MODBUS_TCP] = &tcp_transport,
        [LINE_LISTEN] = &listen_transport,
    };
    struct line *line = memory_zeroed(1, sizeof *line);
    struct error reported_on_opening;
    line_parse_port(port, &line->kind, &reported_on_opening);
    line->port = memory_string(port);
    line->adds_ninth_bit = adds_ninth_bit;
    line->transport = transports[line->kind];
    line->fd = -1;
    /* A converter may pass on a reply to the client before, which must not have counted the same. */
    line->wire.transaction = (uint16_t)clock_now_us();
    line->wire.is_down = true;
    line->wire.piece_gap_us = PIECE_GAP_US;
    line->cancel_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    pthread_mutex_init(&line->stats_mutex, NULL);
    return line;
}

void line_set_options(struct line *line, const struct port_options *options)
{
    line->options = *options;
}

void line_free(struct line *line)
{
    if (!line)
        return;
    line_close(line);
    if (line->transport->leave)
        line->transport->leave(line);
    if (line->cancel_fd >= 0)
        close(line->cancel_fd);
    pthread_mutex_destroy(&line->stats_mutex);
    free(line->wire.asked);
    free(line->port);
    free(line);
}

enum line_kind line_kind(const struct line *line)
{
    return line->kind;
}

enum status line_open(struct line *line, struct error *error)
{
    if (line->cancelled)
        return line_cancelled(error);
    if (line->fd >= 0)
        return STATUS_OK;
    if (line->closed_us && line->kind != LINE_LISTEN &&
        line_pause(line, line->closed_us + REOPEN_PAUSE_US) != STATUS_OK)
        return line_cancelled(error);

    line->wire.heard_since_open = false;
    line->wire.echo = line->kind == LINE_MODBUS_TCP ? ECHO_ABSENT : ECHO_UNKNOWN;
    const enum status status = line->transport->open(line, error);
    if (status != STATUS_OK) {
        line_close(line);
        line->wire.is_down = true;
        return status;
    }
    line->wire.takeovers += line->wire.is_down;
    line->wire.is_down = false;
    line->wire.opened_us = clock_now_us();
    line->wire.stats.opens++;
    wire_publish_stats(line);
    return STATUS_OK;
}

void line_close(struct line *line)
{
    if (line->fd < 0)
        return;
    line->transport->close(line);
    line->fd = -1;
    line->session = (struct session){0};
    line->closed_us = clock_now_us();
}

void line_expect_silence(struct line *line)
{
    line->wire.expects_silence = line->wire.trusts_first_reply = true;
}

bool line_abandoned_reply(const struct line *line)
{
    return line->wire.abandoned_reply;
}

void line_expect_leftovers(struct line *line)
{
    line->wire.expects_leftovers_since_us = clock_now_us();
}

void line_cancel(struct line *line)
{
    line->cancelled = true;
    if (line->cancel_fd >= 0)
        eventfd_write(line->cancel_fd, 1);
}

void line_wake(struct line *line)
{
    line->woken = true;
    if (line->cancel_fd >= 0)
        eventfd_write(line->cancel_fd, 1);
}

static enum status wait_for(struct line *line, int fd, short events, int64_t deadline_us, bool is_doze)
{
    struct pollfd watched[] = {{.fd = fd, .events = events}, {.fd = line->cancel_fd, .events = POLLIN}};
    while (!line->cancelled) {
        if (is_doze && atomic_exchange(&line->woken, false))
            return STATUS_OK;
        const int64_t now = clock_now_us();
        const int64_t left = deadline_us > now ? deadline_us - now : 0;
        const int64_t longest = line->cancel_fd < 0 ? CANCEL_CHECK_US : 3600 * US_PER_SECOND;
        const int64_t slice = left < longest ? left : longest;
        const struct timespec timeout = {.tv_sec = (time_t)(slice / US_PER_SECOND),
                                         .tv_nsec = (long)(slice % US_PER_SECOND * 1000)};
        const int ready = ppoll(watched, COUNT_OF(watched), &timeout, NULL);
        if (ready > 0 && watched[0].revents)
            return STATUS_OK;
        if (ready > 0)
            eventfd_read(line->cancel_fd, &(eventfd_t){0});
        if (ready == 0 ? slice == left : ready < 0 && errno != EINTR)
            return STATUS_TIMEOUT;
    }
    return STATUS_CANCELLED;
}

enum status line_wait(struct line *line, int fd, short events, int64_t deadline_us)
{
    return wait_for(line, fd, events, deadline_us, false);
}

enum status line_doze(struct line *line, int64_t deadline_us)
{
    return wait_for(line, line->fd, POLLIN, deadline_us, true);
}

enum status line_pause(struct line *line, int64_t deadline_us)
{
    if (deadline_us > clock_now_us())
        line_wait(line, -1, 0, deadline_us);
    return line->cancelled ? STATUS_CANCELLED : STATUS_OK;
}

enum status line_cancelled(struct error *error)
{
    return error_set(error, STATUS_CANCELLED, "stopped");
}

enum status line_lost(const struct line *line, int code, struct error *error)
{
    if (line->kind == LINE_SERIAL)
        return error_set(error, STATUS_LINE_DOWN, "%s was lost (%s); was the adapter unplugged?", line->port,
                         code ? strerror(code) : "hang-up");
    if (line->kind == LINE_LISTEN)
        return error_set(error, STATUS_LINE_DOWN, "%s: the modem's call ended (%s); wait for its next one",
                         line->port, code ? strerror(code) : "it hung up, or called anew");
    return error_set(error, STATUS_LINE_DOWN,
                     "the connection to %s was lost (%s); the converter may have restarted, or be serving "
                     "another client",
                     line->port, code ? strerror(code) : "closed by the other side");
}

enum status line_write_all(struct line *line, ssize_t (*put)(struct line *, const uint8_t *, size_t),
                           const uint8_t *bytes, size_t size, struct error *error)
{
    const int64_t deadline = clock_now_us() + WRITE_TIMEOUT_US;
    for (size_t done = 0; done < size;) {
        const ssize_t count = put(line, bytes + done, size - done);
        if (count > 0) {
            done += (size_t)count;
            continue;
        }
        if (count < 0 && errno != EAGAIN && errno != EINTR)
            return line_lost(line, errno, error);
        const enum status status = line_wait(line, line->fd, POLLOUT, deadline);
        if (status == STATUS_CANCELLED)
            return line_cancelled(error);
        if (status == STATUS_TIMEOUT || clock_now_us() > deadline)
            return line_lost(line, ETIMEDOUT, error);
    }
    return STATUS_OK;
}

struct line_stats line_stats(struct line *line)
{
    pthread_mutex_lock(&line->stats_mutex);
    const struct line_stats stats = line->published_stats;
    pthread_mutex_unlock(&line->stats_mutex);
    return stats;
}

void wire_publish_stats(struct line *line)
{
    pthread_mutex_lock(&line->stats_mutex);
    line->published_stats = line->wire.stats;
    pthread_mutex_unlock(&line->stats_mutex);
}

int64_t line_wire_time_us(const struct line_settings *settings, size_t bytes)
{
    if (settings->baud == 0)
        return 0;
    const int64_t bits = 1 + (settings->has_seven_bits ? 7 : 8) + (settings->parity != PARITY_NONE) +
                         (settings->stop_bits == 2 ? 2 : 1);
    return ((int64_t)bytes * bits * US_PER_SECOND + settings->baud - 1) / settings->baud;
}
