/* cmocka with the headers that it needs, and small aids for tests. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#ifdef __clang_analyzer__
/* cmocka does not declare that a failed assertion ends the test. */
#include <stdlib.h>
#undef assert_true
#undef assert_non_null
#define assert_true(condition) ((condition) ? (void)0 : abort())
#define assert_non_null(pointer) assert_true((pointer) != NULL)
#endif

/* "01 0A FF" into bytes; returns their number. */
size_t from_hex(const char *hex, uint8_t *out, size_t capacity);
void assert_contains(const char *text, const char *part);
