/* A growing, NUL-terminated byte string. A zeroed buffer is empty. */
#pragma once

#include <stddef.h>

struct buffer {
    char *data; /* NULL until the first append */
    size_t size;
    size_t capacity;
};

void buffer_append(struct buffer *buffer, const void *bytes, size_t size);
void buffer_text(struct buffer *buffer, const char *text);
void buffer_format(struct buffer *buffer, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Never NULL. */
const char *buffer_string(const struct buffer *buffer);
void buffer_clear(struct buffer *buffer);
void buffer_free(struct buffer *buffer);

/* Inline, since JSON takes four of these for each value. */
static inline void buffer_char(struct buffer *buffer, char character)
{
    if (!buffer->data || buffer->size + 2 > buffer->capacity) {
        buffer_append(buffer, &character, 1);
        return;
    }
    buffer->data[buffer->size++] = character;
    buffer->data[buffer->size] = '\0';
}
