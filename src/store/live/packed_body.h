/* Deflated text, kept once however many payloads end in it. Every call is safe from any thread. */
#pragma once

#include <stddef.h>

struct packed_body;

/* NULL when zlib has no memory. */
struct packed_body *packed_body_take(const char *text, size_t size);
/* Takes NULL. */
void packed_body_release(struct packed_body *body);
/* `size` is that of the text which was packed. */
void packed_body_unpack(const struct packed_body *body, char *text, size_t size);
