/* What the bytes heard say about the line and its devices. */
#include "attempt.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"

#include <inttypes.h>
#include <string.h>

#define SILENCES_BEFORE_RECONNECT 3U
#define MAX_RECONNECT_DOUBLINGS 3U
#define MIN_BYTES_OF_ANOTHER_RATE 3
/* A request this soon after a reply, beyond its pause_ms, is a prompt one. */
#define PROMPT_US (40 * US_PER_MS)
#define SIGNS_OF_DEAFNESS 2
#define SUGGESTED_PAUSE_MS 100U

static void report_second_master(const struct peer *peer, uint8_t address)
{
    struct wire *wire = wire_of(peer->line);
    const bool may_be_late_reply = wire->standing[address] == STANDING_SILENT;
    if (wire->second_master_reported || may_be_late_reply || line_kind(peer->line) == LINE_MODBUS_TCP)
        return;
    wire->second_master_reported = true;
    log_warning("%s: heard a frame of another address while waiting for address %u; is a second master "
                "polling this bus?",
                wire_port(peer->line), peer->address);
}

/* A converter that restarted may leave a connection that looks open and carries nothing. One dead meter
 * must not cost its neighbours their connection, so this waits until they have fallen silent too. */
static void reconnect_if_dead(struct line *line)
{
    struct wire *wire = wire_of(line);
    const bool others_answer = memchr(wire->standing, STANDING_ANSWERS, sizeof wire->standing) != NULL;
    if (wire->silences < SILENCES_BEFORE_RECONNECT << wire->futile_reconnects ||
        (others_answer && wire->silenced < SILENCES_BEFORE_RECONNECT))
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
        log_warning("%s: address %u misses the requests that follow its replies at once; set pause_ms = %u",
                    wire_port(peer->line), peer->address, better_pause_ms(peer));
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
    if (finding->foreign_frames > 0 && peer->family == WIRE_MODBUS)
        report_second_master(peer, finding->foreign_address);

    if (hearing->size > 0)
        wire->silences = wire->silenced = wire->futile_reconnects = 0;
    if (!expected_reply)
        return;
    if (answered || (hearing->size == finding->echo.size && !wire->was_first_of_call))
        watch_for_deafness(peer, answered);
    const bool has_stopped = wire->standing[peer->address] == STANDING_ANSWERS;
    wire->standing[peer->address] = answered ? STANDING_ANSWERS : STANDING_SILENT;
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
    const unsigned address = peer->address;
    if (exchange->criticise && exchange->criticise(exchange->context, hearing->bytes, hearing->size, error))
        return error->status;
    if (finding->damaged)
        return error_set(error, STATUS_BAD_REPLY,
                         "the reply from address %u is damaged (bad checksum or length); check the wiring, "
                         "the termination and the parity, and that no two devices share the address",
                         address);
    if (finding->partial > 1)
        return error_set(error, STATUS_BAD_REPLY,
                         "short reply from address %u: it broke off after %zu bytes; check the wiring, the "
                         "baud rate and the model, or raise timeout_ms",
                         address, finding->partial);
    if (finding->stray_frames > 0)
        return error_set(error, STATUS_BAD_REPLY,
                         "address %u sent a reply that does not fit the request; if it is a late one, raise "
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
                  exchange->is_ascii ? ", its data bits, and that it is set to Modbus ASCII" : "");
    /* One that is still at work on a slow request seems dead to the next ones too. */
    const struct error advice = *error;
    return error_set(error, STATUS_TIMEOUT,
                     "no reply from address %u within %" PRIu32
                     " ms: %s; if it is only slow, raise timeout_ms",
                     address, timeout_ms, advice.text);
}
