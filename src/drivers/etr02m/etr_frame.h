/* The ETR-02M's frames. Requests and replies are 14 bytes:
 *
 *     00  address  command (+ 0x80 in a reply)  10 bytes of body  sum of the 13 before
 *
 * The reply to A has a 64-byte page after the first byte of its body; the reply to Q is a lone 00. */
#pragma once

#include "heat2mqtt/protocol/exchange.h"

#define ETR_FRAME_SIZE 14
#define ETR_BODY_OFFSET 3
#define ETR_BODY_SIZE 10
#define ETR_RUN_SIZE 8 /* the bytes of memory in one frame */
#define ETR_PAGE_SIZE 64
#define ETR_PAGE_FRAME_SIZE 69
#define ETR_BROADCAST 0x80
/* The regulator empties its receiver after 0.5 s of silence. */
#define ETR_RESET_MS 550

extern const struct wire_protocol etr_wire;

struct etr_call {
    uint8_t command;
    uint8_t body[ETR_BODY_SIZE];
    struct byte_range echoed; /* the part of the body that the reply repeats */
    struct byte_range secret, reply_secret;
    bool is_write;
    uint8_t reply[1 + ETR_PAGE_SIZE]; /* the reply's body */
};

/* What a reply must look like: the context of etr_match. */
struct etr_expectation {
    const uint8_t *request;
    struct byte_range echoed;
};

void etr_frame(uint8_t address, uint8_t command, const uint8_t body[ETR_BODY_SIZE],
               uint8_t frame[ETR_FRAME_SIZE]);
enum frame_verdict etr_match(const void *context, const uint8_t *bytes, size_t available, size_t *size);
enum status etr_call(struct peer *peer, struct etr_call *call, struct error *error);

/* Minute, hour, weekday, day, month and year in BCD. False for a date that cannot exist. */
bool etr_stamp_to_wall(const uint8_t stamp[6], int64_t *wall);
/* The same after a byte of seconds. */
bool etr_clock_to_wall(const uint8_t clock[7], int64_t *wall);
void etr_clock_from_wall(int64_t wall, uint8_t clock[7]);
