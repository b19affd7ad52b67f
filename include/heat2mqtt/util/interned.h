/* One copy of bytes that many hold and nobody changes. Every call is safe from any thread. */
#pragma once

#include <stddef.h>

/* Gives the copy, aligned like a pointer. Each call needs its interned_release. */
const void *interned_take(const void *bytes, size_t size) __attribute__((returns_nonnull));
/* Takes NULL. */
void interned_release(const void *copy);
size_t interned_size(const void *copy);
