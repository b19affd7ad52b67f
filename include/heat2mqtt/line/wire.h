/* The bytes of an open line, for the exchange code. A call that gives STATUS_LINE_DOWN has closed it. */
#pragma once

#include "heat2mqtt/line/line.h"

enum echo { ECHO_UNKNOWN, ECHO_ABSENT, ECHO_PRESENT };

/* An address that has been asked on a line. */
struct asked_address {
    uint64_t number;
    bool has_answered; /* its last request */
};

/* Bytes that a modem may put anywhere between the meters'. */
struct heartbeat {
    const uint8_t *bytes;
    size_t size;
};

/* What all devices on a line have in common. */
struct wire {
    struct line_stats stats; /* other threads see them after wire_publish_stats */
    int64_t heard_us;        /* when the last byte came */
    int64_t sent_until_us;   /* when the last byte sent leaves the wire */
    int64_t opened_us;
    /* Counts the openings before which another master may have asked on this line: the first, and each that
     * follows an outage. */
    uint32_t takeovers;
    bool trusts_first_reply;            /* whoever asked before is of no concern */
    int64_t expects_leftovers_since_us; /* or 0 */
    bool abandoned_reply;
    bool is_down; /* the last opening failed, or there was none */
    bool heard_since_open;
    int64_t piece_gap_us; /* how far apart the pieces of a frame may come */
    struct heartbeat heartbeats[3];
    size_t heartbeat_count;
    bool expects_silence;
    enum echo echo; /* unknown again after each opening */

    /* Kept by the exchange code. */
    const struct wire_protocol *protocol; /* of the last request; NULL before the first */
    uint16_t transaction;
    uint64_t asked_at;           /* the count of openings when the last request was sent */
    bool was_first_of_call;      /* that request, on a modem: it is often lost */
    int64_t last_call_us;        /* how long the modem's previous call lasted, or 0 */
    struct asked_address *asked; /* freed with the line */
    uint32_t asked_count;
    uint32_t silences; /* exchanges in a row that heard nothing */
    uint32_t silenced; /* addresses that stopped answering during those */
    uint32_t futile_reconnects;
    int64_t secret_until_us; /* until then, stray bytes may repeat a secret */
    bool second_master_reported;
};

struct wire *wire_of(struct line *line);
const char *wire_port(const struct line *line);
bool wire_is_open(const struct line *line);
void wire_publish_stats(struct line *line);

/* Touches the port only when something changes. */
enum status wire_configure(struct line *line, const struct line_settings *settings, struct error *error);
/* With `mark_first_byte`: mark parity on the first byte, space parity on the others. */
enum status wire_send(struct line *line, const uint8_t *bytes, size_t size, bool mark_first_byte,
                      struct error *error);
/* Waits for at least one byte; *size is 0 when the monotonic deadline comes first. */
enum status wire_receive(struct line *line, uint8_t *bytes, size_t capacity, size_t *size,
                         int64_t deadline_us, struct error *error);

/* Which bytes of a frame the trace hides: a range, and the last `tail` bytes. */
struct trace_mask {
    size_t offset, size, tail;
};

bool wire_is_traced(void);
void wire_trace(const struct line *line, char direction, int64_t time_us, const uint8_t *bytes, size_t size,
                struct trace_mask mask);
