/* What the bytes heard say about the line and its devices. */
#include "attempt.h"

#include "heat2mqtt/util/log.h"

#include <inttypes.h>
#include <string.h>

#define SILENCES_BEFORE_RECONNECT 3U
#define MAX_RECONNECT_DOUBLINGS 3U
#define MIN_BYTES_OF_ANOTHER_RATE 3

static void report_second_master(const struct peer *peer, uint8_t address)
{
    struct wire *wire = wire_of(peer->line);
    const bool may_be_late_reply = wire->standing[address] == STANDING_SILENT;
    if (wire->second_master_reported || (may_be_late_reply && line_kind(peer->line) != LINE_MODBUS_TCP))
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
        report_second_master(peer, finding->foreign_start);

    if (hearing->size > 0)
        wire->silences = wire->silenced = wire->futile_reconnects = 0;
    if (!expected_reply)
        return;
    const bool has_stopped = wire->standing[peer->address] == STANDING_ANSWERS;
    wire->standing[peer->address] = answered ? STANDING_ANSWERS : STANDING_SILENT;
    if (hearing->size == 0 && line_kind(peer->line) != LINE_SERIAL && !wire->expects_silence) {
        wire->silences++;
        wire->silenced += has_stopped;
        reconnect_if_dead(peer->line);
    }
}

enum status diagnosis_explain(const struct peer *peer, const struct hearing *hearing, uint32_t timeout_ms,
                              struct error *error)
{
    const struct finding *finding = &hearing->finding;
    const unsigned address = peer->address;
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
    else if (finding->echo.size > 0)
        error_set(error, STATUS_TIMEOUT,
                  "only the echo of the request was heard, so the adapter works; check the meter's power, "
                  "wiring, address and baud rate");
    else
        error_set(error, STATUS_TIMEOUT,
                  "check the meter's power, wiring, address and baud rate, or look for it with `heat2mqtt "
                  "scan`");
    return error_prefix(error, "no reply from address %u within %" PRIu32 " ms: ", address, timeout_ms);
}
