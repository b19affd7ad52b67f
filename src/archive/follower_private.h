/* What the follower's parts share. Each kind of access has a strategy that finds the new cells and puts
 * them in order; batch.c turns them into records and events. */
#pragma once

#include "backfill.h"
#include "stamps.h"

#include "heat2mqtt/archive/follower.h"
#include "heat2mqtt/archive/second_reading.h"

#define CELL_READ_ATTEMPTS 3
/* Bounds the memory of a batch, and what must be read again after a crash. */
#define BATCH_MAX_CELLS 128

struct cell {
    uint32_t place; /* see record_print */
    enum record_state state;
    int64_t wall;
    uint32_t period; /* in seconds, where its neighbours show what the meter was set to then; else 0 */
    uint64_t print;
    const uint8_t *raw;  /* NULL when the meter gave none; the state is then RECORD_ERASED */
    enum status refusal; /* why the meter, which gives other cells, does not give this one */
};

/* The anchor is gone from the meter. What that means shows at the next new record. */
struct loss {
    bool open;
    bool archive_is_full;
    bool anchor_within; /* its cell is still among the written ones */
    bool found_seen;    /* an older record is still there */
    bool adjoins;       /* the oldest record follows the anchor's cell, and no lap fits between */
    int64_t anchor_utc, covered_utc;
};

/* All that a failed commit must leave as it was. */
struct progress {
    struct cursor cursor;
    struct loss loss;
    struct backfill backfill;
    uint32_t erased_run; /* cells after the anchor, which a later check reads again */
};

/* A read that keeps ending in silence or noise. */
struct failed_reads {
    uint32_t cell, count;
};

/* What is known of cells that the meter never answers for. */
struct silent_cells {
    bool exist;            /* the last suspect proved to be one, so the next silence is looked into at once */
    uint32_t first, count; /* one of these may be one: they are asked for one by one */
};

struct follower {
    struct meter *meter;
    size_t archive_index;
    struct follower_sink sink;
    size_t batch_max; /* cells in one commit; 0 for any number */
    const struct strategy *strategy;
    void *state; /* the strategy's */
    struct progress progress;
    struct failed_reads failed;
    struct silent_cells silent;
    struct stamp_memory stamps;
    int64_t ceiling;
    uint32_t unread;       /* at a commit: the cells that are newer than the batch */
    uint32_t cells;        /* as the meter states them, where it does */
    uint32_t generation;   /* the meter's, when the check began */
    uint32_t checks;       /* that came to their end */
    struct error *failure; /* of the last check, if it failed */
    bool busy;
    bool trusted;
    bool has_one_check;
};

/* Cells for a second reading, oldest first. */
struct portion {
    uint32_t next_cell, cells_left; /* what follows them */
    struct cell *cells;
    size_t count;
    struct buffer bytes;
    struct failed_reads failed;
    const struct reread_watcher *watcher; /* may be NULL; for a strategy that reads all in one step */
};

struct strategy {
    size_t state_size;
    /* Clears follower->busy when the check is over. */
    enum status (*step)(struct follower *follower, struct error *error);
    /* Ends a check, however it went: frees what it held. */
    void (*rest)(struct follower *follower);
    /* Optional, after a failure of the line: true when the next check can go on with what this one holds. */
    bool (*pause)(struct follower *follower);

    /* For a second reading. The first sets out all cells that may hold a record, the second reads on. */
    enum status (*plan_portions)(struct follower *follower, struct portion *portion, struct error *error);
    enum status (*extend_portion)(struct follower *follower, struct portion *portion, struct error *error);
};

extern const struct strategy ring_strategy, blind_ring_strategy, stream_strategy;

/* follower.c */
const struct archive *follower_archive(const struct follower *follower);
struct cell follower_cell(const struct follower *follower, uint32_t place, const uint8_t *raw);
/* The fingerprint of a ring's cell whatever it holds. */
uint64_t follower_place_print(const struct follower *follower, uint32_t place);
bool follower_has_seen(const struct follower *follower, const struct cell *cell);
enum status follower_look_up(const struct follower *follower, uint64_t print, int64_t utc,
                             struct known_cell *known, struct error *error);
/* Makes sure that what was just read came from the same unit, and still decodes the same way. */
enum status follower_confirm_meter(struct follower *follower, bool ask_identity, struct error *error);

/* cells.c */
#define PORTION_CELLS 32
#define CONTROL_CELLS 3

struct cell_request {
    uint32_t first, count;
    uint32_t controls[CONTROL_CELLS]; /* other places, of which the meter should give at least one */
    struct failed_reads *failed;
};

/* Reads cells into `raw`. STATUS_NO_ADDRESS: ask for them one by one. A single cell (in a blind ring, a page)
 * that the meter lacks or withholds, while it gives a control, comes back without bytes. */
enum status cells_fetch(struct follower *follower, const struct cell_request *request, uint8_t *raw,
                        struct cell *cells, struct error *error);
/* Adds up to `count` cells from portion->next_cell on, in a ring of `cells`. A count of 0 adds
 * one cell as erased, without reading it. */
enum status cells_extend_portion(struct follower *follower, struct portion *portion, uint32_t cells,
                                 struct cell_request request, struct error *error);

/* batch.c */
/* Opens a loss unless there is no anchor to lose. */
void batch_note_loss(struct follower *follower, const struct loss *loss);
/* For a strategy that has all cells of the archive at hand, oldest first. */
void batch_survey(struct follower *follower, const struct cell *cells, size_t count);
/* Whether a cell is better committed together with the one after it. */
bool batch_wants_next(const struct follower *follower, const struct cell *cell);
/* Commits the cells, oldest first. `last`: the newest cell of the archive is among or before them. */
enum status batch_commit(struct follower *follower, const struct cell *cells, size_t count, bool last,
                         struct error *error);
/* The last cell is only looked at, and must open the next batch. */
enum status batch_commit_but_last(struct follower *follower, const struct cell *cells, size_t count,
                                  struct error *error);
