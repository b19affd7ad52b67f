/* Passwords and signatures. Every comparison takes constant time. */
#pragma once

#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/error.h"

#include <stdbool.h>
#include <stdint.h>

struct digest {
    uint8_t bytes[32];
};

/* HMAC-SHA256. */
struct digest digest_keyed(const void *key, size_t key_size, const void *data, size_t size);
/* Of several texts, each of which may be NULL, so that no two lists give the same bytes. */
struct digest digest_of_texts(const struct digest *key, const char *const *texts, size_t count);
/* A key that only this process knows. */
struct digest digest_random(void);
bool digest_equal(const struct digest *first, const struct digest *second);

/* The signature covers the topic, a line feed and the body. */
bool signature_matches(const char *key, const char *topic, const char *body, const uint8_t *signature);

/* Both are slow by design. */
bool password_matches(const char *password, const char *hash);
/* Appends a crypt(3) hash with a fresh salt. */
enum status password_hash(const char *password, struct buffer *out, struct error *error);
