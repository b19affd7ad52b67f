/* cmocka with the headers that it needs, and small aids for tests. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

/* "01 0A FF" into bytes; returns their number. */
size_t from_hex(const char *hex, uint8_t *out, size_t capacity);
void assert_contains(const char *text, const char *part);
