#include "support/check.h"

#include <stdlib.h>
#include <string.h>

size_t from_hex(const char *hex, uint8_t *out, size_t capacity)
{
    for (size_t size = 0;; size++) {
        char *end = NULL;
        const unsigned long byte = strtoul(hex, &end, 16);
        if (end == hex)
            return size;
        assert_true(size < capacity && byte <= UINT8_MAX);
        out[size] = (uint8_t)byte;
        hex = end;
    }
}

void assert_contains(const char *text, const char *part)
{
    if (!strstr(text, part))
        fail_msg("\"%s\" is not in \"%s\"", part, text);
}
