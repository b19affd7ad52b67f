/* What a second reading makes of the cells that it has read: late, revised or restored records. */
#pragma once

#include "../entries.h"

/* All that a failed commit must leave as it was. */
struct tally {
    struct bookmark bookmark;
    struct reread_counts counts;
    struct predecessor previous;
    bool has_blank_past; /* a cell among those before the backfill gave no record, and may yet */
    size_t judged;       /* of the portion's cells */
};

/* One commit's worth of judging. The last three members hold the outcome. */
struct judging {
    const struct cell_walk *portion;
    const struct cell_walk *again;    /* a late record must be in it too; NULL for a trial */
    const struct reread_range *range; /* NULL for the periodic reading */
    struct entries entries;
    struct tally tally;
    struct cursor cursor;
};

/* How many cells are to be judged: the last may be there only to tell where the one before it ends. */
size_t judging_cell_count(const struct follower *follower, const struct cell_walk *portion);
/* Judges on from tally.judged, until `most` entries are gathered. */
enum status judging_run(struct judging *judging, size_t most, struct error *error);
