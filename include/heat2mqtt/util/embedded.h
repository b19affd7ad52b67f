/* A file compiled into the program. A list of them ends with a NULL name. */
#pragma once

#include <stddef.h>

struct embedded_file {
    const char *name;
    const char *bytes; /* followed by a NUL */
    size_t size;
};
