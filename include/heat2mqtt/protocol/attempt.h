/* Single attempts, for protocols that must do something between a failure and its retry. */
#pragma once

#include "heat2mqtt/line/wire.h"
#include "heat2mqtt/protocol/exchange.h"

/* A reply later than this is no longer expected. */
#define LATE_REPLY_HORIZON_US (30 * INT64_C(1000000))

struct retries {
    unsigned used;
    unsigned reopenings;
    bool device_lives;      /* it has just answered, which earns even a probe one retry */
    uint32_t writes_before; /* the peer's writes_sent before the first attempt */
};

/* Opens the line, and has the device recognised on a new connection. */
enum status peer_open(struct peer *peer, bool for_write, struct error *error);
/* After peer_open. */
enum status peer_attempt(struct peer *peer, struct exchange *exchange, struct error *error);
/* Listens for `wait_us`, but no longer than a time-out. */
enum status peer_hear_out(struct peer *peer, int64_t wait_us, bool *was_silent, struct error *error);
/* Whether to try again after `status`; counts the retry. */
bool peer_retries(struct peer *peer, struct retries *retries, enum status status);

/* The protocol's frames in the framing of the peer's line; NULL when it cannot travel so. */
const struct frame_format *peer_format(const struct peer *peer);
