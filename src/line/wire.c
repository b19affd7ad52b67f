/* Sending and receiving, with the settings and the parity that each byte needs. */
#include "transport.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"

#include <errno.h>
#include <poll.h>
#include <string.h>

/* A USB adapter or a converter reports "drained" while its last byte is still leaving. */
#define DRAIN_MARGIN_US (2 * US_PER_MS)

struct wire *wire_of(struct line *line)
{
    return &line->wire;
}

const char *wire_port(const struct line *line)
{
    return line->port;
}

bool wire_is_open(const struct line *line)
{
    return line->fd >= 0;
}

static enum status close_if_lost(struct line *line, enum status status)
{
    if (status == STATUS_LINE_DOWN)
        line_close(line);
    return status;
}

static bool is_ninth_bit(enum parity parity)
{
    return parity == PARITY_MARK || parity == PARITY_SPACE;
}

static bool sets_parity(const struct line *line)
{
    return line->transport->set_parity && !line->session.ignores_parity;
}

/* New settings act at once, also on bytes that are still on their way out. */
static enum status drain(struct line *line, struct error *error)
{
    if (!line->session.undrained)
        return STATUS_OK;
    line->session.undrained = false;
    const enum status status = line->transport->drain(line, error);
    if (status != STATUS_OK)
        return status;
    const int64_t now = clock_now_us();
    const int64_t last_byte_out = now + line_wire_time_us(&line->wanted, 1);
    const int64_t end = line->wire.sent_until_us > last_byte_out ? line->wire.sent_until_us : last_byte_out;
    return line_pause(line, end + DRAIN_MARGIN_US) == STATUS_OK ? STATUS_OK : line_cancelled(error);
}

static enum status try_parity(struct line *line, enum parity parity, bool *taken, struct error *error)
{
    const enum status status = drain(line, error);
    if (status != STATUS_OK)
        return status;
    line->session.has_parity = true;
    line->session.parity = parity;
    return line->transport->set_parity(line, parity, taken, error);
}

static enum status use_parity(struct line *line, enum parity parity, struct error *error)
{
    bool taken = false;
    if (line->session.has_parity && line->session.parity == parity)
        return STATUS_OK;
    return try_parity(line, parity, &taken, error);
}

static enum status learn_marks(struct line *line, struct error *error)
{
    bool has_mark = false;
    bool has_even = false;
    enum status status = try_parity(line, PARITY_MARK, &has_mark, error);
    if (status == STATUS_OK && !has_mark)
        status = try_parity(line, PARITY_EVEN, &has_even, error);
    if (status != STATUS_OK)
        return status;
    line->session.marks = has_even ? MARKS_BY_EVEN_AND_ODD : MARKS_NATIVE;
    if (has_even)
        log_debug("%s has no mark and space parity; choosing even or odd for each byte", line->port);
    return STATUS_OK;
}

static enum status use_data_bits(struct line *line, bool seven, struct error *error)
{
    if (line->session.has_seven_bits == seven)
        return STATUS_OK;
    enum status status = drain(line, error);
    if (status == STATUS_OK)
        status = line->transport->set_data_bits(line, seven ? 7 : 8, error);
    if (status == STATUS_OK)
        line->session.has_seven_bits = seven;
    return status;
}

enum status wire_configure(struct line *line, const struct line_settings *settings, struct error *error)
{
    struct session *session = &line->session;
    const uint8_t stop_bits = settings->stop_bits == 2 ? 2 : 1;
    enum status status = STATUS_OK;
    if (line->transport->set_speed && (session->baud != settings->baud || session->stop_bits != stop_bits)) {
        status = drain(line, error);
        if (status == STATUS_OK)
            status = line->transport->set_speed(line, settings->baud, stop_bits, error);
        session->baud = status == STATUS_OK ? settings->baud : 0;
        session->stop_bits = stop_bits;
    }
    if (status == STATUS_OK && line->transport->set_data_bits)
        status = use_data_bits(line, settings->has_seven_bits, error);
    line->wanted = *settings;
    if (status == STATUS_OK && sets_parity(line) && !is_ninth_bit(settings->parity))
        status = use_parity(line, settings->parity, error);
    if (status == STATUS_OK && line->transport->prepare)
        status = line->transport->prepare(line, error);
    return close_if_lost(line, status);
}

static enum status send_plain(struct line *line, const uint8_t *bytes, size_t size, struct error *error)
{
    const enum status status = line->transport->send(line, bytes, size, error);
    const int64_t now = clock_now_us();
    line->wire.sent_until_us = now + line_wire_time_us(&line->wanted, size);
    line->wire.stats.bytes_sent += size;
    line->session.undrained = true;
    return status;
}

/* The parity that gives `byte` the wanted ninth bit on this port. */
static enum parity parity_for(const struct line *line, uint8_t byte, bool ninth_bit)
{
    if (line->session.marks == MARKS_NATIVE)
        return ninth_bit ? PARITY_MARK : PARITY_SPACE;
    return (__builtin_parity(byte) != 0) == ninth_bit ? PARITY_EVEN : PARITY_ODD;
}

static enum status send_nine_bits(struct line *line, const uint8_t *bytes, size_t size, bool mark_first_byte,
                                  struct error *error)
{
    enum status status = line->session.marks == MARKS_UNTRIED ? learn_marks(line, error) : STATUS_OK;
    for (size_t start = 0; start < size && status == STATUS_OK;) {
        const enum parity parity = parity_for(line, bytes[start], mark_first_byte && start == 0);
        size_t end = start + 1;
        while (end < size && parity_for(line, bytes[end], false) == parity)
            end++;
        status = use_parity(line, parity, error);
        if (status == STATUS_OK)
            status = send_plain(line, bytes + start, end - start, error);
        start = end;
    }
    return status;
}

enum status wire_send(struct line *line, const uint8_t *bytes, size_t size, bool mark_first_byte,
                      struct error *error)
{
    if (mark_first_byte && !line->transport->set_parity && !line->adds_ninth_bit)
        return error_set(error, STATUS_FAILED,
                         "%s cannot send the address byte with mark parity; use a serial port or rfc2217://, "
                         "or set adds_ninth_bit for an adapter that marks it itself",
                         line->port);
    if (sets_parity(line) && (mark_first_byte || is_ninth_bit(line->wanted.parity)))
        return close_if_lost(line, send_nine_bits(line, bytes, size, mark_first_byte, error));
    return close_if_lost(line, send_plain(line, bytes, size, error));
}

static size_t take_early(struct session *session, uint8_t *bytes, size_t capacity)
{
    const size_t size = session->early_size < capacity ? session->early_size : capacity;
    memcpy(bytes, session->early, size);
    session->early_size -= size;
    memmove(session->early, session->early + size, session->early_size);
    return size;
}

enum status wire_receive(struct line *line, uint8_t *bytes, size_t capacity, size_t *size,
                         int64_t deadline_us, struct error *error)
{
    *size = take_early(&line->session, bytes, capacity);
    while (*size == 0) {
        const enum status status = line_wait(line, line->fd, POLLIN, deadline_us);
        if (status != STATUS_OK)
            return status == STATUS_TIMEOUT ? STATUS_OK : line_cancelled(error);
        const ssize_t count = line->transport->read(line, bytes, capacity);
        if (count > 0)
            *size = (size_t)count;
        else if (count == 0 || (errno != EAGAIN && errno != EINTR))
            return close_if_lost(line, line_lost(line, count == 0 ? 0 : errno, error));
        else if (clock_now_us() >= deadline_us)
            return STATUS_OK;
    }
    line->wire.heard_us = clock_now_us();
    line->wire.heard_since_open = true;
    line->wire.stats.bytes_received += *size;
    return STATUS_OK;
}
