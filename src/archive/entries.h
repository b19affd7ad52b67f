/* The records and events of one commit, as they are being gathered. */
#pragma once

#include "follower_private.h"
#include "tiling.h"

#include "heat2mqtt/archive/record.h"

struct entries {
    struct follower *follower;
    const struct archive *archive;
    const struct zone *zone;
    struct month_closing billing;
    struct archive_entry *items;
    size_t count;
    struct utc_range named; /* by the last event that had both bounds */
    struct buffer text;     /* of the event that is being written */
    struct arena payloads;
};

/* The last record before a cell. */
struct predecessor {
    int64_t utc, end; /* its stamp and the end of its interval, or TIME_UNKNOWN */
    bool is_adjacent; /* no cell that may have held a record lies between them */
};

struct entries entries_begin(struct follower *follower);
/* Hands them to the sink, with the cursor that follows them. */
enum status entries_commit(const struct entries *entries, const struct cursor *cursor, struct error *error);
void entries_free(struct entries *entries);

/* The cell after this one, if it is at hand (before `end`) and valid; else NULL. */
const struct cell *valid_successor(const struct cell *cell, const struct cell *end);
/* The record in a valid cell, placed in time between its predecessor and the cells at hand after it. */
struct record entries_place(const struct entries *entries, const struct cell *cell, const struct cell *end,
                            struct predecessor previous, struct utc_range *interval);
/* Whether the record decodes to the values that it was published with. */
bool entries_is_unchanged(const struct entries *entries, const struct record *record,
                          const struct edition *edition);
/* `kind` is ENTRY_RECORD or ENTRY_RESTORED. */
void entries_add_record(struct entries *entries, enum entry_kind kind, const struct record *record,
                        enum cell_use use);
void entries_add_passed(struct entries *entries, uint64_t print, enum cell_use use);

void entries_add_gap(struct entries *entries, struct utc_range span, bool certain);
void entries_add_reset(struct entries *entries, struct utc_range span, bool partial);
void entries_add_set_back(struct entries *entries, struct utc_range span, uint64_t print);
void entries_add_missing(struct entries *entries, struct utc_range span, uint32_t blanks);
void entries_add_corrupt(struct entries *entries, struct utc_range span, const struct cell *cell,
                         int64_t after_utc);
void entries_add_withheld(struct entries *entries, int64_t from_utc, const struct cell *cell);
