/* How a device lays a date out in bytes, as a model file's `format` describes it. */
#pragma once

#include "heat2mqtt/model/model.h"
#include "heat2mqtt/util/calendar.h"

#define TIME_MAX_PARTS 16
#define TIME_MAX_SIZE (4 * TIME_MAX_PARTS)

enum time_part_kind {
    PART_YEAR, /* from 2000 */
    PART_MONTH,
    PART_DAY,
    PART_HOUR,
    PART_MINUTE,
    PART_SECOND,
    PART_FULL_YEAR,
    PART_WEEKDAY, /* Monday is 1; only written */
    PART_SECONDS, /* wall seconds since the epoch */
    PART_ARCHIVE, /* the archive's code; only written */
    PART_FIXED,   /* a number that is written as it is, and passed over in reading */
};

struct time_part {
    enum time_part_kind kind;
    uint8_t size;   /* bytes */
    uint16_t fixed; /* for PART_FIXED */
};

struct time_layout {
    uint8_t table;
    uint32_t address; /* a register, or a byte of a record */
    struct time_part parts[TIME_MAX_PARTS];
    size_t count;
    size_t size; /* bytes; 0 when the file states no such time */
    enum byte_order order;
    bool is_bcd;
    int64_t epoch;
};

enum time_state {
    TIME_VALID,
    TIME_UNSET,      /* all zeros, or all ones in a date of parts */
    TIME_IMPOSSIBLE, /* such as month 13 */
};

/* *shown takes the parts as they stand, for a message; it may be NULL. */
enum time_state time_decode(const struct time_layout *layout, const uint8_t *raw, int64_t *wall,
                            struct date *shown);
void time_encode(const struct time_layout *layout, int64_t wall, uint32_t archive_code, uint8_t *raw);
bool time_has(const struct time_layout *layout, enum time_part_kind kind);
