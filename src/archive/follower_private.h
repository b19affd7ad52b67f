/* What the follower's parts share. Each kind of access has a strategy that finds the new cells and puts
 * them in order; batch.c turns them into records and events. */
#pragma once

#include "heat2mqtt/archive/follower.h"

#define CELL_READ_ATTEMPTS 3
/* Bounds the memory of a batch, and what must be read again after a crash. */
#define BATCH_MAX_CELLS 128

struct cell {
    uint32_t place; /* see record_print */
    enum record_state state;
    int64_t wall;
    uint64_t print;
    const uint8_t *raw;
};

/* The anchor is gone from the meter. What that means shows at the next new record. */
struct loss {
    bool open;
    bool archive_is_full;
    bool anchor_within; /* its cell is still among the written ones */
    bool found_seen;    /* an older record is still there */
    bool adjoins;       /* the oldest record follows the anchor's cell, and no lap fits between */
    int64_t anchor_utc;
};

/* All that a failed commit must leave as it was. */
struct progress {
    struct cursor cursor;
    struct loss loss;
    int64_t floor;      /* TIME_UNKNOWN once a record has been taken */
    uint32_t blank_run; /* cells without data since the last record */
};

struct follower {
    struct meter *meter;
    size_t archive_index;
    struct follower_sink sink;
    size_t batch_max; /* cells in one commit; 0 for any number */
    const struct strategy *strategy;
    void *state; /* the strategy's */
    struct progress progress;
    int64_t ceiling;
    uint32_t unread;
    uint32_t cells;      /* as the meter states them, where it does */
    uint32_t generation; /* the meter's, when the check began */
    bool busy;
    bool trusted;
};

struct strategy {
    size_t state_size;
    /* Clears follower->busy when the check is over. */
    enum status (*step)(struct follower *follower, struct error *error);
    /* Ends a check, however it went: frees what it held. */
    void (*rest)(struct follower *follower);
};

extern const struct strategy ring_strategy, blind_ring_strategy, stream_strategy;

const struct archive *follower_archive(const struct follower *follower);
struct cell follower_cell(const struct follower *follower, uint32_t place, const uint8_t *raw);
bool follower_has_seen(const struct follower *follower, const struct cell *cell);
/* Makes sure that what was just read came from the same unit, and still decodes the same way. */
enum status follower_confirm_meter(struct follower *follower, bool ask_identity, struct error *error);

/* Opens a loss unless there is no anchor to lose. */
void batch_note_loss(struct follower *follower, const struct loss *loss);
/* Commits the cells, oldest first. `last`: the newest cell of the archive is among or before them. */
enum status batch_commit(struct follower *follower, const struct cell *cells, size_t count, bool last,
                         struct error *error);
