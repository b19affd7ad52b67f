/* Modbus ASCII: a colon, two hex digits for each byte of address, PDU and LRC, then CR LF. */
#pragma once

#include "heat2mqtt/drivers/modbus.h"

#define ASCII_MAX_BODY (1 + MODBUS_MAX_PDU)
/* The characters of the LRC and the line's end. */
#define ASCII_TAIL 4
/* Where byte `index` of a body begins in its frame. */
#define ASCII_PLACE(index) (1 + 2 * (index))
#define ASCII_FRAME_SIZE(body_size) (ASCII_PLACE(body_size) + ASCII_TAIL)

enum ascii_state {
    ASCII_NONE, /* no colon */
    ASCII_UNFINISHED,
    ASCII_BROKEN, /* by a wrong character, length or LRC */
    ASCII_WHOLE,
};

struct ascii_frame {
    enum ascii_state state;
    uint8_t body[ASCII_MAX_BODY + 1]; /* address and PDU, or as much as could be read; room for the LRC */
    size_t body_size;
    size_t size; /* of a whole frame, in characters */
};

/* Returns ASCII_FRAME_SIZE(size). */
size_t ascii_encode(const uint8_t *body, size_t size, uint8_t *out);
/* Reads the frame that starts at the first character. It takes lower case, and LF without CR. */
void ascii_decode(const uint8_t *characters, size_t available, struct ascii_frame *frame);
/* The address in a whole frame. */
uint8_t ascii_address(const uint8_t *characters);
