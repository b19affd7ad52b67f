/* What an archive follower keeps between runs, and what it hands over. The numbers of the enumerations
 * are part of the store's format. */
#pragma once

#include "heat2mqtt/archive/decoded.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Whether the meter still holds records from before the first start's backfill that have no fingerprint. */
enum unread_past {
    PAST_NONE = 0,
    PAST_LEFT_OUT = 1,
    PAST_UNKNOWN = 2, /* store format 1 did not say */
};

/* A position alone cannot show a full lap, an erase or a swapped meter, so the last record taken (the
 * anchor) is also remembered by its fingerprint. A zeroed cursor has not started. */
struct cursor {
    uint64_t meter_print; /* of the unit that it belongs to; 0 before the first run */
    bool anchored;
    uint32_t anchor_cell;
    uint64_t anchor_print;
    int64_t anchor_utc;
    uint64_t seq; /* of the last record taken */

    int64_t covered_utc;  /* where the last record ended; 0 before the first */
    int64_t covered_wall; /* the same on the meter's clock, which outlasts a change of zone */
    uint32_t blanks;      /* cells without data since then */
    bool interrupted;     /* the next record will not come from the very next cell */
    bool head_is_proven;  /* in a ring without a pointer: the meter writes right after the anchor */
    enum unread_past past;
};

/* What became of a cell whose fingerprint is remembered. */
enum cell_use {
    USE_PUBLISHED = 0,
    USE_UNUSABLE = 1,      /* corrupt or empty, by the model of that time */
    USE_BACKFILL_EDGE = 2, /* before the backfill; every later cell was read */
    USE_OLD = 3,           /* before the backfill, and met by a second reading */
    USE_ASKED_FOR = 4,     /* before the backfill, and published on request */
    USE_UNSENT = 5,        /* unusable or before the backfill: store format 1 did not say */
};

/* What it takes to tell whether a published record decodes differently, and to revise or restore it. It
 * outlasts the record in the store. */
struct edition {
    uint64_t seq;
    uint32_t revision;
    bool is_late;
    uint32_t digest; /* see decoded_digest; 0 when an earlier release forgot it */
    enum digest_kind digest_kind;
    int64_t shift; /* see struct record */
};

/* Whether the store still has a record that was published. */
enum holding_state {
    RECORD_HELD,
    RECORD_WANTED,   /* it was dropped or damaged, and the store would take it back */
    RECORD_UNWANTED, /* an hour for which the store has no room */
    RECORD_EXPIRED,  /* an hour older than the site keeps */
};

struct known_cell {
    enum cell_use use;
    int64_t order; /* rises with each fingerprint that an archive gains */
    struct edition edition;
    enum holding_state holding;
};

enum entry_kind {
    ENTRY_RECORD,
    ENTRY_RESTORED, /* a record that goes back into the store, and is not sent again */
    ENTRY_EVENT,
    ENTRY_PASSED, /* nothing to publish, but not to be taken later either */
};

struct archive_entry {
    enum entry_kind kind;
    uint64_t print; /* to remember as seen; 0 for none */
    int64_t utc;    /* a record's stamp */
    const struct decoded_record *record;
    const char *payload; /* an event's; in an export a record's too */
    const uint8_t *raw;  /* a record's bytes */
    size_t raw_size;
    enum cell_use use;
    struct edition edition;   /* a record's */
    int64_t from_utc, to_utc; /* the time that an event speaks of; either may be TIME_UNKNOWN */
};

/* Who wrote a record. */
struct meter_identity {
    uint64_t unit;      /* see meter_print */
    const char *serial; /* "" for none */
    const char *model;
};

/* Entries that are kept together with the cursor that follows them, or not at all. */
struct archive_batch {
    const char *archive;
    const struct archive_entry *entries;
    size_t count;
    struct cursor cursor;
    uint32_t prints_kept; /* how many of the newest fingerprints to remember */
    struct meter_identity meter;
    bool is_permanent; /* see archive_is_permanent */
};
