/* The IM2300's dialogues. A request is the address, with mark parity, and a command. A reply is a block
 * of known length that ends in its 8-bit sum: it has no header, so nothing shows where it starts. */
#pragma once

#include "heat2mqtt/protocol/exchange.h"

#define IM_MAX_FRAME 2811
#define IM_EPOCH INT64_C(946684800) /* timers count seconds from 2000-01-01 */

/* What a block must look like. */
struct im_shape {
    size_t size;                                                     /* with its sum */
    bool (*is_plausible)(const void *context, const uint8_t *bytes); /* may be NULL */
    const void *context;
};

/* What was heard beside the block. */
struct im_surroundings {
    size_t stray_bytes;
    bool is_ambiguous; /* the block can be framed in two ways */
};

/* The context of im_match. */
struct im_search {
    const struct im_shape *shape;
    struct im_surroundings *surroundings;
};

enum frame_verdict im_match(const void *context, const uint8_t *bytes, size_t available, size_t *size);

/* Sends a read command once; `out` takes shape->size bytes. *is_clean: no stray byte came with them. */
enum status im_request(struct peer *peer, uint8_t command, const struct im_shape *shape, uint8_t *out,
                       bool *is_clean, struct error *error);
/* Within an archive: sends an acknowledgement and takes the next block. */
enum status im_acknowledge(struct peer *peer, uint8_t byte, const struct im_shape *shape, uint8_t *out,
                           struct error *error);

/* Sends a write command and waits until the meter is ready for the block. */
enum status im_announce(struct peer *peer, uint8_t command, struct error *error);
/* Fills in the last three of `size` bytes, password and sum, and sends the block. */
enum status im_send_block(struct peer *peer, uint8_t *block, size_t size, uint16_t password,
                          struct error *error);
/* The lowest of the meter's baud rates at which a block is sent within the 0.8 s that it allows. */
uint32_t im_baud_needed(size_t size);
