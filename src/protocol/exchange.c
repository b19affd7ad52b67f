/* The timing of one exchange: silence, request, reply. */
#include "diagnosis.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/memory.h"

#include <stdlib.h>
#include <string.h>

/* Room for an echo, a reply and some noise. */
#define HEARING_CAPACITY (2 * EXCHANGE_MAX_FRAME + 512)
/* What most exchanges need. Thousands of threads may be in one, and each page of their stacks counts. */
#define USUAL_HEARING 640
#define MIN_FRAME_GAP_US 1750 /* above 19200 baud, devices do not shorten the gap with the rate */
/* The first request of a modem's call is often lost, and the call may be short. */
#define FIRST_OF_CALL_LONGEST_MS 8000
#define FIRST_OF_CALL_SHORTEST_MS 1000
#define FIRST_OF_CALL_SHARE 8 /* of the previous call */
#define MAX_EXTENSIONS 4
#define AFTER_MISFIT_US US_PER_SECOND
#define MAX_OVERTIME_US (5 * US_PER_SECOND)
/* A device that repeats a damaged reply only at once may leave about 100 ms in which to ask. */
#define HURRIED_GAP_US (30 * US_PER_MS)
#define LONGEST_SETTLING_US (3 * US_PER_SECOND)
#define QUIET_GAP_US (5 * US_PER_MS)

static int64_t first_of_call_timeout_ms(const struct wire *wire)
{
    if (wire->last_call_us == 0)
        return FIRST_OF_CALL_LONGEST_MS;
    const int64_t share = wire->last_call_us / US_PER_MS / FIRST_OF_CALL_SHARE;
    return earlier(later(share, FIRST_OF_CALL_SHORTEST_MS), FIRST_OF_CALL_LONGEST_MS);
}

static uint32_t timeout_ms(const struct peer *peer, const struct exchange *exchange)
{
    const uint32_t usual = exchange->timeout_ms ? exchange->timeout_ms : peer->timeout_ms;
    const struct wire *wire = wire_of(peer->line);
    return wire->was_first_of_call ? (uint32_t)earlier(usual, first_of_call_timeout_ms(wire)) : usual;
}

static struct trace_mask mask_of(const struct peer *peer, struct byte_range secret)
{
    const size_t tail = peer_format(peer)->tail_size;
    return (struct trace_mask){secret.offset, secret.size, secret.size > 0 ? tail : 0};
}

/* Bytes outside a known frame may be a garbled or late copy of a secret. */
static void trace_stray(struct line *line, const uint8_t *bytes, size_t size)
{
    const struct wire *wire = wire_of(line);
    const struct trace_mask mask = {.size = wire->heard_us < wire->secret_until_us ? size : 0};
    wire_trace(line, '<', wire->heard_us, bytes, size, mask);
}

static void trace_hearing(const struct peer *peer, const struct exchange *exchange,
                          const struct hearing *hearing)
{
    const struct finding *finding = &hearing->finding;
    const bool reply_is_checksum = exchange->secret.size > 0 && finding->reply.size == 1;
    const struct byte_range frames[] = {finding->echo, finding->reply};
    const struct byte_range secrets[] = {exchange->secret, reply_is_checksum ? (struct byte_range){0, 1}
                                                                             : exchange->reply_secret};
    size_t done = 0;
    for (size_t i = 0; i < 2; i++) {
        if (frames[i].size == 0)
            continue;
        trace_stray(peer->line, hearing->bytes + done, frames[i].offset - done);
        wire_trace(peer->line, '<', wire_of(peer->line)->heard_us, hearing->bytes + frames[i].offset,
                   frames[i].size, mask_of(peer, secrets[i]));
        done = frames[i].offset + frames[i].size;
    }
    trace_stray(peer->line, hearing->bytes + done, hearing->size - done);
}

static int64_t silence_needed_us(const struct peer *peer, const struct exchange *exchange)
{
    const struct wire *wire = wire_of(peer->line);
    const int64_t pause = peer->settings.pause_ms * US_PER_MS;
    if (exchange->continues)
        return 0;
    if (line_kind(peer->line) == LINE_MODBUS_TCP)
        return pause;
    const int64_t gap = later(later(line_wire_time_us(&peer->settings, 7) / 2 + 1, MIN_FRAME_GAP_US), pause);
    const bool follows_foreign = wire->protocol && wire->protocol != peer->protocol;
    return follows_foreign ? later(gap, peer->quiet_after_foreign_ms * US_PER_MS) : gap;
}

/* The silence that a line owes after it was opened, for the replies to whoever asked before. */
static int64_t settling_us(const struct peer *peer, const struct exchange *exchange)
{
    const struct wire *wire = wire_of(peer->line);
    const int64_t timeout = timeout_ms(peer, exchange) * US_PER_MS;
    if (wire->trusts_first_reply || line_kind(peer->line) == LINE_MODBUS_TCP)
        return 0;
    const bool is_first_request = peer->sent_us < wire->opened_us;
    const int64_t usual =
        is_first_request ? earlier(timeout, peer->protocol->slowest_reply_ms * US_PER_MS) : 0;
    const int64_t since = wire->expects_leftovers_since_us;
    /* The time for which a modem was away counts too, or short calls would never get a request. */
    const int64_t spent = line_kind(peer->line) == LINE_LISTEN ? later(0, wire->opened_us - since) : 0;
    return since ? later(usual, earlier(timeout, LONGEST_SETTLING_US) - spent) : usual;
}

/* Drops what came unasked, and waits for the gap between frames, though not for ever. */
static enum status await_silence(struct peer *peer, const struct exchange *exchange, struct error *error)
{
    struct wire *wire = wire_of(peer->line);
    const int64_t settling = settling_us(peer, exchange);
    const int64_t silence = later(silence_needed_us(peer, exchange), settling);
    /* Transaction ids tell old frames apart, but a write must not go into a connection already closed. */
    if (line_kind(peer->line) == LINE_MODBUS_TCP && !exchange->is_write && silence == 0)
        return STATUS_OK;
    const int64_t give_up = clock_now_us() + silence + timeout_ms(peer, exchange) * US_PER_MS;
    const int64_t since = later(wire->sent_until_us, settling > 0 ? wire->opened_us : 0);
    for (;;) {
        uint8_t bytes[256];
        size_t size = 0;
        const int64_t quiet_at = silence > 0 ? later(wire->heard_us, since) + silence : 0;
        const enum status status = wire_receive(peer->line, bytes, sizeof bytes, &size, quiet_at, error);
        if (status != STATUS_OK || size == 0)
            return status;
        wire->stats.noise_bytes += size;
        trace_stray(peer->line, bytes, size);
        if (wire->heard_us >= give_up)
            return STATUS_OK;
    }
}

static enum status send_request(struct peer *peer, const struct exchange *exchange, struct error *error)
{
    const enum status status = await_silence(peer, exchange, error);
    if (status != STATUS_OK)
        return status;
    struct wire *wire = wire_of(peer->line);
    wire->protocol = peer->protocol;
    peer->writes_sent += exchange->is_write;
    wire->expects_leftovers_since_us = 0;
    wire->was_first_of_call =
        line_kind(peer->line) == LINE_LISTEN && wire->asked_at != wire->stats.opens && !exchange->is_write;
    wire->asked_at = wire->stats.opens;
    peer->sent_us = clock_now_us();
    peer->gap_us = peer->replied_us ? peer->sent_us - peer->replied_us : CLOCK_NEVER;
    wire_trace(peer->line, '>', peer->sent_us, exchange->request, exchange->request_size,
               mask_of(peer, exchange->secret));
    return wire_send(peer->line, exchange->request, exchange->request_size, exchange->mark_first_byte, error);
}

/* How long to listen on, given what has been heard so far. */
static int64_t listen_until(const struct peer *peer, const struct finding *finding, int64_t deadline_us)
{
    const int64_t heard = wire_of(peer->line)->heard_us;
    const struct frame_format *format = peer_format(peer);
    const int64_t next_piece = heard + wire_of(peer->line)->piece_gap_us + format->pause_ms * US_PER_MS;
    if (finding->reply.size > 0) {
        const int64_t gap = finding->noise_bytes > 0 ? HURRIED_GAP_US : QUIET_GAP_US;
        return earlier(heard + gap + line_wire_time_us(&peer->settings, 3), deadline_us + MAX_OVERTIME_US);
    }
    if (finding->damaged && peer->protocol->repeats_only_at_once)
        return earlier(heard + HURRIED_GAP_US + line_wire_time_us(&peer->settings, 4), deadline_us);
    if (finding->damaged || finding->tentative)
        return earlier(next_piece, deadline_us);
    if (finding->partial > 0)
        return later(deadline_us, earlier(next_piece, deadline_us + later(format->overtime_ms * US_PER_MS,
                                                                          MAX_OVERTIME_US)));
    return deadline_us;
}

static int64_t deadline_of(const struct peer *peer, const struct exchange *exchange)
{
    const struct wire *wire = wire_of(peer->line);
    const int64_t start = later(wire->sent_until_us, clock_now_us());
    if (!exchange->match)
        return wire->echo == ECHO_PRESENT ? start + wire->piece_gap_us : 0;
    return start + timeout_ms(peer, exchange) * US_PER_MS +
           line_wire_time_us(&peer->settings, exchange->reply_capacity);
}

/* The time that a slow link spent on an older request is not this one's. With none unanswered, the frame is
 * this one's answer, of a wrong size, or a copy that the true one soon follows; and the call may be short. */
static int64_t deadline_after_stray(const struct peer *peer, const struct exchange *exchange)
{
    const int64_t usual = deadline_of(peer, exchange);
    if (!exchange->is_only_question)
        return usual;
    const int64_t now = clock_now_us();
    return earlier(usual, now + AFTER_MISFIT_US + 2 * later(peer->last_trip_us, now - peer->sent_us) +
                              line_wire_time_us(&peer->settings, exchange->reply_capacity));
}

struct room {
    uint8_t usual[USUAL_HEARING];
    uint8_t *large; /* of HEARING_CAPACITY, once the usual has been filled */
};

static uint8_t *make_room(struct room *room, size_t used, size_t *left)
{
    if (!room->large && used == sizeof room->usual)
        room->large = memcpy(memory_resize(NULL, HEARING_CAPACITY, 1), room->usual, used);
    *left = (room->large ? HEARING_CAPACITY : sizeof room->usual) - used;
    return room->large ? room->large : room->usual;
}

static enum status hear(struct peer *peer, const struct exchange *exchange, struct room *room,
                        struct hearing *hearing, struct error *error)
{
    struct wire *wire = wire_of(peer->line);
    int64_t deadline = deadline_of(peer, exchange);
    size_t extensions = 0;
    struct pieces pieces = {0};
    struct finding *finding = &hearing->finding;
    for (bool final = false; !final && (finding->reply.size == 0 || exchange->hears_out);) {
        const int64_t until = listen_until(peer, finding, deadline);
        size_t size = 0, left = 0;
        uint8_t *bytes = make_room(room, hearing->size, &left);
        hearing->bytes = bytes;
        const enum status status = wire_receive(peer->line, bytes + hearing->size, left, &size, until, error);
        if (status != STATUS_OK)
            return status;
        if (size > 0 && pieces.count < COUNT_OF(pieces.starts))
            pieces.starts[pieces.count++] = (uint16_t)hearing->size;
        hearing->size += size;
        final = size == 0 || hearing->size == HEARING_CAPACITY;
        *finding = find_reply_among_heartbeats(exchange, peer_format(peer), wire, &pieces, bytes,
                                               &hearing->size, final);
        if (line_kind(peer->line) == LINE_LISTEN && finding->stray_frames > extensions &&
            extensions++ < MAX_EXTENSIONS)
            deadline = deadline_after_stray(peer, exchange);
        if (!exchange->match && finding->echo.size > 0)
            break;
    }
    if (line_kind(peer->line) != LINE_MODBUS_TCP)
        wire->echo = learn_echo(exchange, wire->echo, finding);
    return STATUS_OK;
}

static enum status receive_reply(struct peer *peer, struct exchange *exchange, struct room *room,
                                 struct error *error)
{
    struct wire *wire = wire_of(peer->line);
    struct hearing hearing = {.bytes = room->usual};
    enum status status = hear(peer, exchange, room, &hearing, error);
    if (exchange->secret.size > 0 || exchange->reply_secret.size > 0)
        wire->secret_until_us = clock_now_us() + LATE_REPLY_HORIZON_US;
    if (wire_is_traced())
        trace_hearing(peer, exchange, &hearing);
    wire->abandoned_reply |= status == STATUS_CANCELLED;
    if (status != STATUS_OK)
        return status;

    diagnosis_note_hearing(peer, &hearing, exchange->match != NULL);
    const struct byte_range reply = hearing.finding.reply;
    if (reply.size > 0) {
        memcpy(exchange->reply, hearing.bytes + reply.offset, reply.size);
        exchange->reply_size = reply.size;
        peer->replied_us = wire->heard_us;
        peer->reply_was_followed = hearing.size > reply.offset + reply.size;
        /* The request has left, even if sooner than its baud rate would have it. */
        wire->sent_until_us = earlier(wire->sent_until_us, wire->heard_us);
    } else if (exchange->match) {
        status = diagnosis_explain(peer, exchange, &hearing, timeout_ms(peer, exchange), error);
        wire->stats.timeouts += status == STATUS_TIMEOUT;
        wire->stats.bad_frames += status == STATUS_BAD_REPLY;
    }
    return status;
}

enum status peer_attempt(struct peer *peer, struct exchange *exchange, struct error *error)
{
    if (peer->most_attempts > 0 && peer->attempts >= peer->most_attempts)
        return error_set(error, STATUS_CANCELLED, "the exchanges allowed for this command are used up");
    peer->attempts++;
    const int64_t start = clock_now_us();
    enum status status = wire_configure(peer->line, &peer->settings, error);
    if (status == STATUS_OK && exchange->request_size > 0)
        status = send_request(peer, exchange, error);
    struct room room;
    room.large = NULL;
    if (status == STATUS_OK)
        status = receive_reply(peer, exchange, &room, error);
    free(room.large);

    struct wire *wire = wire_of(peer->line);
    wire->stats.exchanges++;
    wire->stats.busy_us += clock_now_us() - start;
    wire_publish_stats(peer->line);
    return status;
}

enum status peer_hear_out(struct peer *peer, int64_t wait_us, bool *was_silent, struct error *error)
{
    uint8_t bytes[256];
    size_t size = 0;
    const int64_t deadline = clock_now_us() + earlier(wait_us, peer->timeout_ms * US_PER_MS);
    const enum status status = wire_receive(peer->line, bytes, sizeof bytes, &size, deadline, error);
    wire_of(peer->line)->stats.noise_bytes += size;
    trace_stray(peer->line, bytes, size);
    *was_silent = size == 0;
    return status;
}
