/* A line hides a serial port, a pty, a raw TCP converter, RFC 2217, Modbus TCP and a modem that dials in.
 * One thread uses a line; only line_cancel, line_wake and line_stats may be called from others. */
#pragma once

#include "heat2mqtt/util/error.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum line_kind { LINE_SERIAL, LINE_RAW_TCP, LINE_RFC2217, LINE_MODBUS_TCP, LINE_LISTEN };
enum parity { PARITY_NONE, PARITY_EVEN, PARITY_ODD, PARITY_MARK, PARITY_SPACE };
enum framing { FRAMING_RTU, FRAMING_ASCII }; /* FRAMING_RTU is any protocol's binary framing */

struct line_settings {
    uint32_t baud;
    enum parity parity;
    uint8_t stop_bits;
    uint16_t pause_ms; /* silence between a reply and the next request */
    enum framing framing;
    bool has_seven_bits; /* data bits; only ASCII fits them */
};

#define MAX_PAUSE_MS 10000

enum pin_level { PIN_UNTOUCHED, PIN_HIGH, PIN_LOW };

/* What a bus says of its port beside the name. Zeroed, it asks for nothing. */
struct port_options {
    enum pin_level rts, dtr;          /* steady levels */
    enum pin_level rts_to_send;       /* RS-485 direction: RTS has this level only while sending */
    const struct modem_config *modem; /* for listen://; it must outlive the line */
};

struct line_stats {
    uint64_t exchanges, timeouts, bad_frames, noise_bytes, foreign_frames, echoes;
    uint64_t bytes_sent, bytes_received, opens;
    int64_t busy_us; /* time spent in exchanges */
};

struct line;

/* Checks a port's spelling without touching it. */
enum status line_parse_port(const char *port, enum line_kind *kind, struct error *error);

/* Does not open the port. `adds_ninth_bit`: a raw TCP adapter that marks the address byte itself. */
struct line *line_new(const char *port, bool adds_ninth_bit);
/* Before the first opening. */
void line_set_options(struct line *line, const struct port_options *options);
void line_free(struct line *line);
enum line_kind line_kind(const struct line *line);

/* Cheap when already open. A port that fails later closes itself and gives STATUS_LINE_DOWN. */
enum status line_open(struct line *line, struct error *error);
void line_close(struct line *line);
/* For a search: silence is no sign of a dead connection, and a new one would miss a late reply. */
void line_expect_silence(struct line *line);
/* Whether line_cancel cut off the wait for a reply. */
bool line_abandoned_reply(const struct line *line);
/* For the successor of such a line: its first request waits for a long silence. */
void line_expect_leftovers(struct line *line);

/* Ends the wait in progress and every later one with STATUS_CANCELLED. Safe in a signal handler. */
void line_cancel(struct line *line);
/* Ends modem_idle, and has a wait for a call ask its owner again. */
void line_wake(struct line *line);
/* Keeps silent until a monotonic deadline; STATUS_CANCELLED after line_cancel. */
enum status line_pause(struct line *line, int64_t deadline_us);

struct line_stats line_stats(struct line *line);
/* The time that `bytes` take on the wire. */
int64_t line_wire_time_us(const struct line_settings *settings, size_t bytes);

/* Logs every frame of every line to stderr as
 * "TRACE <seconds> <port> <'>' or '<'> <hex bytes>", with ** for each secret byte. */
void line_trace_enable(void);
/* Hands the same lines to `take`, for the frames of the calling thread alone. */
void line_trace_thread(void (*take)(void *context, const char *text), void *context);
