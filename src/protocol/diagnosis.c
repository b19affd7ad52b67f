/* What the bytes heard say about the line and its devices. */
#include "diagnosis.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/memory.h"

#include <inttypes.h>

#define SILENCES_BEFORE_RECONNECT 3U
#define MAX_RECONNECT_DOUBLINGS 3U
#define MIN_BYTES_OF_ANOTHER_RATE 3
/* A request this soon after a reply, beyond its pause_ms, is a prompt one. */
#define PROMPT_US (40 * US_PER_MS)
#define SIGNS_OF_DEAFNESS 2
#define SUGGESTED_PAUSE_MS 100U
/* More than a bus may have devices; only a scan can ask at more. */
#define MAX_ASKED_ADDRESSES 1024

static struct asked_address *find_asked(const struct wire *wire, uint64_t number)
{
    for (size_t i = 0; i < wire->asked_count; i++) {
        if (wire->asked[i].number == number)
            return &wire->asked[i];
    }
    return NULL;
}

/* Returns whether the address had answered the request before this one. */
static bool note_asked(struct wire *wire, uint64_t number, bool has_answered)
{
    struct asked_address *asked = find_asked(wire, number);
    const bool had_answered = asked && asked->has_answered;
    if (!asked && wire->asked_count < MAX_ASKED_ADDRESSES) {
        wire->asked = memory_resize(wire->asked, wire->asked_count + 1U, sizeof *wire->asked);
        asked = &wire->asked[wire->asked_count++];
    }
    if (asked)
        *asked = (struct asked_address){number, has_answered};
    return had_answered;
}

static bool any_answers(const struct wire *wire)
{
    for (size_t i = 0; i < wire->asked_count; i++) {
        if (wire->asked[i].has_answered)
            return true;
    }
    return false;
}

static void report_second_master(const struct peer *peer, uint64_t sender)
{
    struct wire *wire = wire_of(peer->line);
    const struct asked_address *asked = find_asked(wire, sender);
    const bool may_be_late_reply = asked && !asked->has_answered;
    if (wire->second_master_reported || may_be_late_reply)
        return;
    wire->second_master_reported = true;
    log_warning("%s: heard a frame of another address while waiting for address %s; is a second master "
                "polling this bus?",
                wire_port(peer->line), peer_address(peer).text);
}

/* A converter that restarted may leave a connection that looks open and carries nothing. One dead meter
 * must not cost its neighbours their connection, so this waits until they have fallen silent too. */
static void reconnect_if_dead(struct line *line)
{
    struct wire *wire = wire_of(line);
    if (wire->silences < SILENCES_BEFORE_RECONNECT << wire->futile_reconnects ||
        (any_answers(wire) && wire->silenced < SILENCES_BEFORE_RECONNECT))
        return;
    log_debug("%s: nothing heard in %" PRIu32 " exchanges; connecting anew", wire_port(line), wire->silences);
    wire->silences = wire->silenced = 0;
    wire->futile_reconnects += wire->futile_reconnects < MAX_RECONNECT_DOUBLINGS;
    line_close(line);
}

static bool was_prompt(const struct peer *peer)
{
    return peer->gap_us < peer->settings.pause_ms * US_PER_MS + PROMPT_US;
}

static unsigned better_pause_ms(const struct peer *peer)
{
    return 2U * peer->settings.pause_ms + SUGGESTED_PAUSE_MS;
}

bool peer_seems_deaf(const struct peer *peer)
{
    return peer->deaf_signs >= SIGNS_OF_DEAFNESS;
}

static void watch_for_deafness(struct peer *peer, bool answered)
{
    if (was_prompt(peer) && answered) {
        peer->deaf_signs = 0;
    } else if (was_prompt(peer)) {
        peer->deaf_signs = peer_seems_deaf(peer) ? SIGNS_OF_DEAFNESS : (uint8_t)(peer->deaf_signs + 1);
    } else if (answered && peer_seems_deaf(peer) && !peer->deafness_reported) {
        peer->deafness_reported = true;
        log_warning("%s: address %s misses the requests that follow its replies at once; set pause_ms = %u",
                    wire_port(peer->line), peer_address(peer).text, better_pause_ms(peer));
    }
}

void diagnosis_note_hearing(struct peer *peer, const struct hearing *hearing, bool expected_reply)
{
    struct wire *wire = wire_of(peer->line);
    const struct finding *finding = &hearing->finding;
    const bool answered = finding->reply.size > 0;
    wire->stats.echoes += finding->echo.size > 0;
    wire->stats.foreign_frames += finding->foreign_frames + finding->stray_frames;
    wire->stats.noise_bytes += finding->noise_bytes;
    if (answered)
        wire->stats.noise_bytes += hearing->size - finding->reply.offset - finding->reply.size;
    const struct frame_format *format = peer_format(peer);
    if (finding->foreign_frames > 0 && format->sender)
        report_second_master(peer, format->sender(hearing->bytes + finding->foreign_offset));

    if (hearing->size > 0)
        wire->silences = wire->silenced = wire->futile_reconnects = 0;
    if (!expected_reply)
        return;
    if (answered || (hearing->size == finding->echo.size && !wire->was_first_of_call))
        watch_for_deafness(peer, answered);
    const bool has_stopped = note_asked(wire, peer->address.number, answered);
    /* Only a modem itself can call again, and it may take ten minutes to. */
    const bool can_reconnect = line_kind(peer->line) != LINE_SERIAL && line_kind(peer->line) != LINE_LISTEN;
    if (hearing->size == 0 && can_reconnect && !wire->expects_silence) {
        wire->silences++;
        wire->silenced += has_stopped;
        reconnect_if_dead(peer->line);
    }
}

enum status diagnosis_explain(const struct peer *peer, const struct exchange *exchange,
                              const struct hearing *hearing, uint32_t timeout_ms, struct error *error)
{
    const struct finding *finding = &hearing->finding;
    const struct address_text shown = peer_address(peer);
    const char *address = shown.text, *more_to_check = peer_format(peer)->silence_advice;
    if (exchange->criticise && exchange->criticise(exchange->context, hearing->bytes, hearing->size, error))
        return error->status;
    if (finding->damaged)
        return error_set(error, STATUS_BAD_REPLY,
                         "the reply from address %s is damaged (bad checksum or length); check the wiring, "
                         "the termination and the parity, and that no two devices share the address",
                         address);
    if (finding->partial > 1)
        return error_set(error, STATUS_BAD_REPLY,
                         "short reply from address %s: it broke off after %zu bytes; check the wiring, the "
                         "baud rate and the model, or raise timeout_ms",
                         address, finding->partial);
    if (finding->stray_frames > 0)
        return error_set(error, STATUS_BAD_REPLY,
                         "address %s sent a reply that does not fit the request; if it is a late one, raise "
                         "timeout_ms, else check the model",
                         address);

    if (finding->foreign_frames > 0)
        error_set(error, STATUS_TIMEOUT, "only other devices were heard; is a second master on this bus?");
    else if (finding->noise_bytes >= MIN_BYTES_OF_ANOTHER_RATE)
        error_set(error, STATUS_TIMEOUT,
                  "%zu bytes came that form no frame, which looks like another baud rate or parity than "
                  "this one (%" PRIu32 " baud), or swapped A and B wires; `heat2mqtt scan` finds the rate",
                  finding->noise_bytes, peer->settings.baud);
    else if (peer->deaf_signs > 0 && was_prompt(peer))
        error_set(error, STATUS_TIMEOUT,
                  "it had answered a moment before; if it needs a rest after each reply, set pause_ms = %u",
                  better_pause_ms(peer));
    else if (line_kind(peer->line) == LINE_MODBUS_TCP)
        error_set(
            error, STATUS_TIMEOUT,
            "the server takes the connection, so check the unit id (`address`) and, behind a converter, "
            "the meter's power and wiring");
    else if (finding->echo.size > 0)
        error_set(error, STATUS_TIMEOUT,
                  "only the echo of the request was heard, so the adapter works; check the meter's power, "
                  "wiring, address and baud rate");
    else
        error_set(error, STATUS_TIMEOUT,
                  "check the meter's power, wiring, address and baud rate%s, or look for it with `heat2mqtt "
                  "scan`",
                  more_to_check ? more_to_check : "");
    /* One that is still at work on a slow request seems dead to the next ones too. */
    const struct error advice = *error;
    return error_set(error, STATUS_TIMEOUT,
                     "no reply from address %s within %" PRIu32
                     " ms: %s; if it is only slow, raise timeout_ms",
                     address, timeout_ms, advice.text);
}
