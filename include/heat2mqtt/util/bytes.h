/* Integers and floats in wire bytes. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

uint16_t bytes_be16(const uint8_t *bytes);
uint32_t bytes_be32(const uint8_t *bytes);
uint16_t bytes_le16(const uint8_t *bytes);
uint32_t bytes_le32(const uint8_t *bytes);
void bytes_put_be16(uint8_t *bytes, uint16_t value);
void bytes_put_be32(uint8_t *bytes, uint32_t value);
void bytes_put_le16(uint8_t *bytes, uint16_t value);
void bytes_put_le32(uint8_t *bytes, uint32_t value);
float bytes_to_float(uint32_t bits);
uint32_t bytes_from_float(float value);

uint8_t bytes_sum(const uint8_t *bytes, size_t size);
/* Whether all `size` bytes equal `value`. */
bool bytes_all(const uint8_t *bytes, size_t size, uint8_t value);

/* 64-bit FNV-1a; chain calls from BYTES_HASH_START. Record ids are built on it, so it never changes. */
#define BYTES_HASH_START UINT64_C(0xCBF29CE484222325)
uint64_t bytes_hash(uint64_t hash, const void *bytes, size_t size);

#define HASH_LANES 4

struct hash_lane {
    uint64_t hash;
    const uint8_t *bytes;
    size_t size;
};

/* bytes_hash for each lane. Each step of a hash waits for the one before, so four take the time of one. */
void bytes_hash_abreast(struct hash_lane lanes[HASH_LANES]);
/* Hashes the text with its NUL, so that neighbouring texts cannot run together. */
uint64_t bytes_hash_text(uint64_t hash, const char *text);
