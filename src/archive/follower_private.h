/* What the follower's parts share. Each kind of access has a strategy that finds the new cells and puts
 * them in order; batch.c turns them into records and events. */
#pragma once

#include "backfill.h"

#include "heat2mqtt/archive/export.h"
#include "heat2mqtt/archive/second_reading.h"

#define CELL_READ_ATTEMPTS 3
/* Bounds the memory of a batch, and what must be read again after a crash. */
#define BATCH_MAX_CELLS 128

struct cell {
    uint32_t place; /* in a ring its number, by date its period's; in a stream see record_print */
    enum record_state state;
    int64_t wall;
    uint32_t period; /* in seconds, where its neighbours show what the meter was set to then; else 0 */
    uint32_t counted_seconds; /* see struct dated_record */
    uint64_t print;
    uint8_t *raw;
    size_t size;         /* 0 when the meter gave no bytes; the state is then RECORD_ERASED */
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

/* What earlier stamps have shown, which spares the meter most questions about an odd one. */
struct stamp_memory {
    int64_t credible; /* the last stamp that was believed, or TIME_UNKNOWN */
    int64_t damaged;  /* the last that was not, since a corrupt cell is read three times */
    uint32_t damaged_place;
    bool keeps_bounds; /* the meter stamps its records at the bounds of their periods */
};

struct follower {
    struct meter *meter;
    size_t archive_index;
    struct follower_sink sink;
    const struct export_request *export; /* NULL unless it serves one */
    const struct strategy *strategy;
    void *state; /* the strategy's */
    struct progress progress;
    struct failed_reads failed;
    struct silent_cells silent;
    struct stamp_memory stamps;
    int64_t ceiling;       /* an export may end once the records are stamped after this wall time */
    uint32_t unread;       /* at a commit: the cells that are newer than the batch */
    uint32_t cells;        /* as the meter states them, where it does */
    uint32_t generation;   /* the meter's, when the check began */
    uint32_t checks;       /* that came to their end */
    uint64_t read_in_call; /* peer.recognised_at, at the last follower_note_read */
    uint32_t lost_calls;   /* see count_lost_calls */
    struct error *failure; /* of the last check, if it failed */
    bool busy;
    bool trusted; /* an unmoved pointer or last date proves that nothing is new */
};

/* A walk over a range of an archive, oldest first. It owns the cells that it has read and not yet dropped. */
struct cell_walk {
    uint32_t next, left; /* the place to read next, and how many are left from there */
    struct cell *cells;
    size_t count;
    int64_t wall;      /* of the last valid cell, or 0 */
    uint32_t attempts; /* at a cell that came corrupt, or could not be read with others */
    uint32_t batches;  /* since it began */
    int64_t began_us;  /* when the batch did */
    bool spans_calls;  /* a modem hung up during the batch, and the meter was recognised in the next call */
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

    /* The first restarts a walk over all cells that may hold a record; the second makes its next request. */
    enum status (*plan_walk)(struct follower *follower, struct cell_walk *walk, struct error *error);
    enum status (*read_on)(struct follower *follower, struct cell_walk *walk, struct error *error);
};

extern const struct strategy ring_strategy, blind_ring_strategy, stream_strategy, dated_strategy;

static inline uint32_t smaller(uint32_t first, uint32_t second)
{
    return first < second ? first : second;
}

static inline uint32_t smallest_read(const struct archive *archive)
{
    return archive->access == ACCESS_BLIND_RING ? archive->per_request : 1;
}

/* After reading anything that a commit rests on: cells, but also a pointer or dates that say there are none.
 * The meter may have been replaced since this call of its modem recognised it. */
static inline void follower_note_read(struct follower *follower)
{
    follower->read_in_call = follower->meter->peer.recognised_at;
}

/* follower.c */
/* Whether the driver has the hooks that the model file's `access` needs. */
bool archive_is_readable(const struct driver *driver, const struct archive *archive);
const struct archive *follower_archive(const struct follower *follower);
/* A place as fingerprints and events have it. */
uint32_t follower_cut_place(const struct follower *follower, uint32_t place);
/* Inspects the bytes of a ring's or a stream's record. */
struct cell follower_cell(const struct follower *follower, uint32_t place, uint8_t *raw);
/* The fingerprint of a cell whatever it holds. */
uint64_t follower_place_print(const struct follower *follower, uint32_t place);
bool follower_has_seen(const struct follower *follower, const struct cell *cell);
enum status follower_look_up(const struct follower *follower, uint64_t print, int64_t utc,
                             struct known_cell *known, struct error *error);
/* A step that has to begin again in each call of a modem, as a stream does, may never fit one. This counts
 * the calls in a row in which a step was begun and not ended; `before` is the peer as it was before the step.
 * It passes the step's status on, but gives STATUS_BAD_REPLY after eight such calls. */
enum status count_lost_calls(uint32_t *count, const struct peer *before, const struct peer *peer,
                             enum status status, struct error *error);
/* Makes sure that what was just read came from the same unit, and still decodes the same way. */
enum status follower_confirm_meter(struct follower *follower, bool ask_identity, struct error *error);

/* cells.c */
#define CONTROL_CELLS 3

struct cell_request {
    uint32_t first, count;
    int64_t like;                     /* by date: a stamp whose hour and day to ask with */
    uint32_t controls[CONTROL_CELLS]; /* other places, of which a sound meter gives at least one */
};

/* Reads cells in place of `cells`, which are zeroed or were read before. STATUS_NO_ADDRESS: ask for them one
 * by one. A single cell (in a blind ring, a page) that the meter lacks or withholds, while it gives a control
 * cell, comes back without bytes. */
enum status cells_fetch(struct follower *follower, struct cell_request request, struct failed_reads *failed,
                        struct cell *cells, struct error *error);
/* The same for one cell whose bytes are not needed. */
enum status cells_probe(struct follower *follower, struct cell_request request, struct cell *cell,
                        struct error *error);
void cells_free(struct cell *cells, size_t count);

/* walk.c: the first also frees the walk's cells. */
void walk_restart(struct cell_walk *walk, uint32_t next, uint32_t left);
/* Adds the cells of a request, but none from a corrupt one on until that has been read three times. A count
 * of 0 adds one cell as erased, without reading it. In a ring, the caller wraps `next` around. */
enum status walk_extend(struct follower *follower, struct cell_walk *walk, struct cell_request request,
                        struct error *error);
void walk_insert(struct cell_walk *walk, size_t index, struct cell cell);
/* Whether the cells at hand should be committed before more are read. */
bool walk_has_batch(const struct cell_walk *walk);
/* Drops all cells but the last `kept`. */
void walk_begin_batch(struct cell_walk *walk, size_t kept);
/* At the archive's end: fails when the meter has withheld the newest cell. */
enum status walk_check_newest(struct follower *follower, const struct cell_walk *walk, struct error *error);

/* stamps.c: makes a ring's valid cell RECORD_CORRUPT when its stamp is damaged. It may read the cells on both
 * sides and the meter's clock, and fails only when the line does. */
enum status stamp_judge(struct follower *follower, struct cell *cell, struct error *error);

/* batch.c */
/* Opens a loss unless there is no anchor to lose. */
void batch_note_loss(struct follower *follower, const struct loss *loss);
/* For a strategy that has all cells of the archive at hand, oldest first. */
void batch_survey(struct follower *follower, const struct cell *cells, size_t count);
/* Says, once for each anchor, that the meter records the time from `wall` on again. */
enum status batch_report_set_back(struct follower *follower, int64_t wall, struct error *error);
bool batch_has_reported_set_back(const struct follower *follower);

enum batch_end {
    BATCH_GOES_ON,
    BATCH_BUT_LAST,     /* the last cell is only looked at, and must open the next batch */
    BATCH_ENDS_ARCHIVE, /* the archive's newest cell is among these or before them */
};

/* Commits the cells, oldest first. */
enum status batch_commit(struct follower *follower, const struct cell *cells, size_t count,
                         enum batch_end end, struct error *error);
