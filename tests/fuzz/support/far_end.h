/* Takes the place of a line's port at link time: nothing is opened, and no wait takes any time. */
#pragma once

#include "fuzz.h"

/* Appends what is heard after a request. */
typedef void (*responder)(struct input *input, const uint8_t *request, size_t size, struct buffer *reply);

/* `port` only tells the kind of line. One meter at a time. */
struct meter *far_end_open(const struct meter_options *options, const char *port, struct input *input,
                           responder respond);
void far_end_close(struct meter *meter);

/* A responder that gives the input's next reply, as pieces of: flags, length, bytes. */
enum piece_flag {
    PIECE_MORE = 1,  /* another piece follows */
    PIECE_ECHO = 2,  /* the request comes first */
    PIECE_SEAL = 4,  /* a right checksum is added; on Modbus TCP, a right header */
    PIECE_APART = 8, /* the reply comes a few bytes at a time */
    /* The upper four bits are the high bits of the length. */
};
void respond_from_input(struct input *input, const uint8_t *request, size_t size, struct buffer *reply);

/* Reads a memory that is the input, not empty, repeated without end. */
void far_end_recall(const struct input *memory, size_t address, uint8_t *out, size_t size);
/* A responder that serves Modbus RTU reads from such a memory. */
void respond_to_modbus_read(struct input *memory, const uint8_t *request, size_t size, struct buffer *reply);

/* Appends a frame with its checksum, or with its Modbus TCP header. */
void far_end_seal(struct buffer *reply, const uint8_t *request, const uint8_t *bytes, size_t size);
/* Requires that such a sealed frame was among the bytes heard since the opening. */
void require_heard(const uint8_t *bytes, size_t size);

/* Reads input registers, and requires that what is accepted was heard, unless heartbeats may lie in it. */
void fuzz_read_registers(struct meter *meter, uint8_t count);
/* Makes the call of the meter's driver that the input names: identify, clock, settings or an archive. */
void fuzz_driver_call(struct meter *meter, struct input *input);
