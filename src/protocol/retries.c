/* Reaching a device: opening its line, recognising it on a new connection, and when to try again. */
#include "heat2mqtt/protocol/attempt.h"

/* A modem's link drops every few minutes, and an exchange outlives that. */
#define MODEM_REOPENINGS 8U

static enum status recognise(struct peer *peer, struct error *error)
{
    const uint64_t *opens = &wire_of(peer->line)->stats.opens;
    enum status status = STATUS_OK;
    peer->is_recognising = true;
    /* What was begun on one connection and ended on the next proves nothing of either. */
    while (status == STATUS_OK && peer->recognised_at != *opens) {
        const uint64_t began_at = *opens;
        status = peer->recognise(peer->context, error);
        if (status == STATUS_OK)
            peer->recognised_at = began_at;
    }
    peer->is_recognising = false;
    return status;
}

const struct frame_format *peer_format(const struct peer *peer)
{
    const struct wire_protocol *protocol = peer->protocol;
    if (line_kind(peer->line) == LINE_MODBUS_TCP)
        return protocol->modbus_tcp;
    return peer->settings.framing == FRAMING_ASCII && protocol->ascii ? protocol->ascii : &protocol->binary;
}

enum status peer_open(struct peer *peer, bool for_write, struct error *error)
{
    struct line *line = peer->line;
    if (line_kind(line) == LINE_MODBUS_TCP && !peer->protocol->modbus_tcp)
        return error_set(error, STATUS_FAILED,
                         "%s carries only Modbus, which this meter does not speak; put the converter in "
                         "transparent mode and use tcp:// or rfc2217://",
                         wire_port(line));
    /* What a write carries, such as the time, may be stale by the next call. */
    if (for_write && line_kind(line) == LINE_LISTEN && !wire_is_open(line))
        return error_set(error, STATUS_LINE_DOWN, "%s: the modem hung up before the write; send it again",
                         wire_port(line));
    if (peer->is_in_dialogue && !wire_is_open(line))
        return error_set(error, STATUS_LINE_DOWN, "%s: the modem hung up", wire_port(line));
    const enum status status = line_open(line, error);
    return status == STATUS_OK && peer->recognise && !peer->is_recognising ? recognise(peer, error) : status;
}

static bool may_reopen(const struct peer *peer, const struct retries *retries)
{
    const struct wire *wire = wire_of(peer->line);
    if (line_kind(peer->line) == LINE_LISTEN)
        return !wire->is_down && retries->reopenings < MODEM_REOPENINGS;
    /* Many converters close a connection that is idle; that is no outage. */
    return wire->heard_since_open && retries->reopenings == 0;
}

/* Whether a call has just ended at this request, after the device had answered others in it. */
static bool note_hang_up(struct peer *peer)
{
    const struct wire *wire = wire_of(peer->line);
    const bool is_recognised = !peer->recognise || peer->recognised_at == wire->stats.opens;
    if (line_kind(peer->line) != LINE_LISTEN || !is_recognised || peer->hung_up_at == wire->stats.opens ||
        peer->replied_us < wire->opened_us || peer->sent_us < peer->replied_us)
        return false;
    peer->hung_up_at = wire->stats.opens;
    peer->hang_ups++;
    return true;
}

bool peer_retries(struct peer *peer, struct retries *retries, enum status status)
{
    if (peer->writes_sent != retries->writes_before)
        return false;
    if (status == STATUS_LINE_DOWN && note_hang_up(peer) && peer->asks_in_one_call)
        return false;
    if (status == STATUS_LINE_DOWN && may_reopen(peer, retries)) {
        retries->reopenings++;
        return true;
    }
    if (status != STATUS_TIMEOUT && status != STATUS_BAD_REPLY)
        return false;
    if (wire_of(peer->line)->was_first_of_call)
        return true;
    const unsigned allowed = peer->retries > 0 ? peer->retries : retries->device_lives;
    return retries->used++ < allowed;
}

enum status peer_exchange(struct peer *peer, struct exchange *exchange, struct error *error)
{
    struct retries retries = {.writes_before = peer->writes_sent};
    enum status status = STATUS_OK;
    exchange->reply_size = 0;
    do {
        status = peer_open(peer, exchange->is_write, error);
        if (status == STATUS_OK)
            status = peer_attempt(peer, exchange, error);
    } while (!exchange->continues && exchange->request_size > 0 && peer_retries(peer, &retries, status));
    return status;
}

enum status peer_dialogue(struct peer *peer, enum status (*talk)(void *context, struct error *error),
                          void *context, struct error *error)
{
    if (line_kind(peer->line) != LINE_LISTEN)
        return talk(context, error);
    const uint64_t *opens = &wire_of(peer->line)->stats.opens;
    struct retries retries = {0};
    enum status status = STATUS_OK;
    do {
        status = peer_open(peer, false, error);
        const uint64_t began_at = *opens;
        peer->is_in_dialogue = true;
        if (status == STATUS_OK)
            status = talk(context, error);
        peer->is_in_dialogue = false;
        if (*opens != began_at && status != STATUS_CANCELLED)
            status = error_set(error, STATUS_LINE_DOWN, "%s: the modem called again", wire_port(peer->line));
        retries.reopenings++;
    } while (status == STATUS_LINE_DOWN && may_reopen(peer, &retries));
    return status;
}
