/* Values as bytes. Names and units, which are the same in every record of an archive, make up a layout that
 * is stored once. All of this is part of the store's format. */
#pragma once

#include "../sqlite/database.h"

#include "heat2mqtt/util/values.h"

/* A failure sticks: reading past the end gives zeros and sets `is_broken`. */
struct unpacker {
    struct blob rest;
    bool is_broken;
};

/* Seven bits a byte, the lowest first. A signed number has its sign in the lowest bit. */
void pack_count(struct buffer *out, uint64_t count);
void pack_signed(struct buffer *out, int64_t number);
void pack_fixed(struct buffer *out, uint64_t bits, size_t size);
/* Takes NULL too. */
void pack_text(struct buffer *out, const char *text);
/* Runs of zeros shrink to two bytes. */
void pack_sparse(struct buffer *out, const uint8_t *bytes, size_t size);

uint64_t unpack_count(struct unpacker *in);
int64_t unpack_signed(struct unpacker *in);
uint64_t unpack_fixed(struct unpacker *in, size_t size);
/* Points into the packed bytes. */
const char *unpack_text(struct unpacker *in);

void pack_layout(struct buffer *out, const struct values *values);
void pack_values(struct buffer *out, const struct values *values);
/* Replaces `values` by nulls with the layout's names and units, which it copies. */
void unpack_layout(struct unpacker *in, struct values *values);
/* Fills in the values of a list that has their layout. */
void unpack_values(struct unpacker *in, struct values *values);
