/* Finds the reply among the bytes heard after a request. It works on the bytes alone. */
#pragma once

#include "heat2mqtt/line/wire.h"
#include "heat2mqtt/protocol/exchange.h"

/* A frame shorter than this can turn up by chance in noise or in data. */
#define DISTINCT_FRAME_SIZE 4

struct finding {
    struct byte_range reply, echo; /* of size 0 when not heard */
    bool tentative;                /* a reply, unless more bytes show it to be the start of an echo */
    bool damaged;
    size_t partial; /* the bytes heard of a reply that is not complete */
    size_t noise_bytes, foreign_frames, stray_frames;
    size_t foreign_offset; /* of the last foreign frame */
};

/* Where the first pieces of a hearing began, in the order of their arrival. */
struct pieces {
    uint16_t starts[64];
    size_t count;
};

/* `final`: no more bytes will come. */
struct finding find_reply(const struct exchange *exchange, enum echo echo, const uint8_t *bytes, size_t size,
                          bool final);
/* What is known of the line's echo after this exchange. */
enum echo learn_echo(const struct exchange *exchange, enum echo echo, const struct finding *finding);
/* The same on a line whose modem has heartbeats. With a reply, or when `final`, takes them out of `bytes`. */
struct finding find_reply_among_heartbeats(const struct exchange *exchange, const struct frame_format *format,
                                           const struct wire *wire, const struct pieces *pieces,
                                           uint8_t *bytes, size_t *size, bool final);
