/* What the core must know of a protocol's frames. Several drivers may share one. Zero is the usual case of
 * each trait. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A protocol's frames in one framing. */
struct frame_format {
    uint8_t tail_size; /* from the checksum to the frame's end; the trace hides that much beside a secret */
    bool has_crc;      /* unlike a sum, it can tell which bytes of a reply were a modem's heartbeats */
    bool is_text;      /* characters, with a mark at the frame's end */
    uint32_t pause_ms; /* for which a device may stop in the middle of a frame */
    uint32_t overtime_ms; /* by which such a frame may then outlast the time-out */
    /* The address in a whole frame. With it, a second master on the line is reported. */
    uint64_t (*sender)(const uint8_t *frame);
    const char *silence_advice; /* what else to check when no reply comes; it follows a list */
};

/* Devices of one protocol share one set of addresses, and know each other's frames well enough to ignore
 * them. */
struct wire_protocol {
    const char *name; /* as people call it */
    struct frame_format binary;
    const struct frame_format *ascii, *modbus_tcp; /* NULL when it cannot travel so */
    size_t state_size;                             /* of peer->state, which is zeroed at first */

    bool marks_address;     /* with a ninth bit: mark parity on the address byte, space parity on the rest */
    bool zero_is_broadcast; /* every device on a shared line would carry out a write to address 0 */
    uint8_t unused_address; /* no device may have it, so one that answers it answers any; or 0 */
    bool is_open_standard;  /* many makers speak it, so a scan also reports a device of no known model */

    uint32_t quiet_after_foreign_ms; /* the silence that a device needs after another protocol's frames */
    /* For replies that name neither device nor request: a device's first request on a newly opened line
     * waits for this much silence, lest a reply to whoever asked before pass for its own. */
    uint32_t slowest_reply_ms;
    bool repeats_only_at_once; /* a damaged reply must be asked for again without waiting for more bytes */
};
