/* JSON text that is deflated, and kept once however many payloads hold it. Safe from any thread. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Give the result to interned_release. NULL when zlib has no memory. */
const uint8_t *deflated_take(const char *text, size_t size);
/* `size` is that of the text which was deflated. */
void deflated_read(const uint8_t *deflated, char *text, size_t size);
