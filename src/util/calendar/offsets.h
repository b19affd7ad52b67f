/* A zone's offsets from UTC, and the two forms that they are read from. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct offset_change {
    int64_t utc, offset;
};

/* In the order of time. The first is the offset of 1970-01-01, which also stands for all time before. */
struct offsets {
    struct offset_change *changes;
    size_t count;
};

/* The offset holds from `utc` on, in place of whatever was added for that time or later. */
void offsets_add(struct offsets *offsets, int64_t utc, int64_t offset);
/* Adds what a POSIX rule such as "CET-1CEST,M3.5.0,M10.5.0/3" gives from `from_utc` up to 2141, which is past
 * any meter's 32-bit clock. False when the text is no such rule. */
bool offsets_add_rule(struct offsets *offsets, const char *rule, int64_t from_utc);
/* Reads a file of the zone database (TZif, RFC 8536). False, with nothing added, when it is not one. */
bool offsets_read_file(struct offsets *offsets, const char *path);
