/* What an archive follower keeps between runs, and what it hands over. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A position alone cannot show a full lap, an erase or a swapped meter, so the last record taken (the
 * anchor) is also remembered by its fingerprint. A zeroed cursor has not started. */
struct cursor {
    uint64_t meter_print; /* of the unit that it belongs to; 0 before the first run */
    bool anchored;
    uint32_t anchor_cell;
    uint64_t anchor_print;
    int64_t anchor_utc;
    uint64_t seq; /* of the last record taken */
};

enum entry_kind {
    ENTRY_RECORD,
    ENTRY_EVENT,
    ENTRY_PASSED, /* nothing to publish, but not to be taken later either */
};

struct archive_entry {
    enum entry_kind kind;
    uint64_t print; /* to remember as seen; 0 for none */
    int64_t utc;    /* a record's stamp */
    const char *payload;
    const uint8_t *raw; /* a record's bytes */
    size_t raw_size;
};

/* Entries that are kept together with the cursor that follows them, or not at all. */
struct archive_batch {
    const char *archive;
    const struct archive_entry *entries;
    size_t count;
    struct cursor cursor;
    uint32_t prints_kept; /* how many of the newest fingerprints to remember */
    const char *serial;   /* of the meter; NULL for none */
};
