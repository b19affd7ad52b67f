/* Allocation that ends the process when memory runs out: the store makes a restart lossless. */
#pragma once

#include <stddef.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* The C library keeps freed blocks up to this size for the thread that freed them, seven of each size, until
 * the thread ends. An array that grows through many such sizes would leave one of each with every bus that
 * has work. */
#define MEMORY_SMALL_BLOCK 1032

void *memory_zeroed(size_t count, size_t size) __attribute__((returns_nonnull));
void *memory_resize(void *memory, size_t count, size_t size) __attribute__((returns_nonnull));
void *memory_copy(const void *source, size_t size) __attribute__((returns_nonnull));
char *memory_string(const char *text) __attribute__((returns_nonnull));

/* Many small allocations with one lifetime. A zeroed arena is empty. */
struct arena {
    struct arena_block *blocks;
};

void *arena_zeroed(struct arena *arena, size_t count, size_t size) __attribute__((returns_nonnull));
char *arena_string(struct arena *arena, const char *text) __attribute__((returns_nonnull));
/* Without the blanks and tabs at its ends. */
char *arena_trimmed(struct arena *arena, const char *text) __attribute__((returns_nonnull));
char *arena_format(struct arena *arena, const char *format, ...)
    __attribute__((format(printf, 2, 3), returns_nonnull));
/* All that `other` holds now lives as long as `arena`, and `other` is empty. */
void arena_take_over(struct arena *arena, struct arena *other);
void arena_free(struct arena *arena);
