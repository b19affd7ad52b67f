/* Allocation that cannot fail, and arenas. */
#include "heat2mqtt/util/memory.h"

#include <stdalign.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ARENA_BLOCK_SIZE 4096

struct arena_block {
    struct arena_block *next;
    size_t used, size;
    alignas(max_align_t) unsigned char bytes[];
};

static _Noreturn void out_of_memory(void)
{
    fputs("heat2mqtt: out of memory\n", stderr);
    abort();
}

static size_t product(size_t count, size_t size)
{
    if (size != 0 && count > SIZE_MAX / 2 / size)
        out_of_memory();
    const size_t bytes = count * size;
    return bytes == 0 ? 1 : bytes;
}

/* calloc never takes a block from the thread's cache, so small blocks that come and go would fill it. The
 * compiler would turn malloc and memset back into calloc. */
void *memory_zeroed(size_t count, size_t size)
{
    const size_t bytes = product(count, size);
    void *memory = bytes <= MEMORY_SMALL_BLOCK ? malloc(bytes) : calloc(1, bytes);
    if (!memory)
        out_of_memory();
    if (bytes <= MEMORY_SMALL_BLOCK)
        explicit_bzero(memory, bytes);
    return memory;
}

void *memory_resize(void *memory, size_t count, size_t size)
{
    void *resized = realloc(memory, product(count, size));
    if (!resized)
        out_of_memory();
    return resized;
}

void *memory_copy(const void *source, size_t size)
{
    void *copy = memory_resize(NULL, size, 1);
    if (size > 0)
        memcpy(copy, source, size);
    return copy;
}

char *memory_string(const char *text)
{
    return memory_copy(text, strlen(text) + 1);
}

static void *arena_take(struct arena *arena, size_t size, size_t alignment)
{
    struct arena_block *block = arena->blocks;
    size_t start = block ? (block->used + alignment - 1) / alignment * alignment : 0;
    if (!block || start + size > block->size) {
        const size_t capacity = size > ARENA_BLOCK_SIZE ? size : ARENA_BLOCK_SIZE;
        block = memory_zeroed(1, sizeof *block + capacity);
        block->size = capacity;
        block->next = arena->blocks;
        arena->blocks = block;
        start = 0;
    }
    block->used = start + size;
    return block->bytes + start;
}

void *arena_zeroed(struct arena *arena, size_t count, size_t size)
{
    return arena_take(arena, product(count, size), alignof(max_align_t));
}

char *arena_string(struct arena *arena, const char *text)
{
    const size_t size = strlen(text) + 1;
    return memcpy(arena_take(arena, size, 1), text, size);
}

char *arena_trimmed(struct arena *arena, const char *text)
{
    char *copy = arena_string(arena, text + strspn(text, " \t"));
    for (size_t length = strlen(copy); length > 0 && strchr(" \t", copy[length - 1]);)
        copy[--length] = '\0';
    return copy;
}

char *arena_format(struct arena *arena, const char *format, ...)
{
    char *text = NULL;
    va_list arguments;
    va_start(arguments, format);
    const int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    if (length < 0)
        out_of_memory();
    char *kept = arena_string(arena, text);
    free(text);
    return kept;
}

void arena_take_over(struct arena *arena, struct arena *other)
{
    struct arena_block **end = &arena->blocks;
    while (*end)
        end = &(*end)->next;
    *end = other->blocks;
    other->blocks = NULL;
}

void arena_free(struct arena *arena)
{
    while (arena->blocks) {
        struct arena_block *block = arena->blocks;
        arena->blocks = block->next;
        free(block);
    }
}
