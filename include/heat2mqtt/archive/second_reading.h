/* Compares an archive with what was published, cell by cell and an exchange at a time. It trusts no anchor,
 * stamp or search, so it finds what the follower has missed. */
#pragma once

#include "heat2mqtt/archive/follower.h"

/* How far a second reading has come. Zeroed, it has not begun. */
struct bookmark {
    bool begun;
    uint32_t next_cell, cells_left;
    int64_t horizon;     /* the order of the newest fingerprint when it began */
    bool is_in_backfill; /* it has left behind the cells from before the first start's backfill */
};

/* Records stamped within this range are decoded anew, and published even from before the backfill. */
struct reread_range {
    int64_t from_utc, to_utc; /* both included */
};

struct reread_counts {
    uint32_t held, late, revised;
    uint32_t restored;     /* had left the store, and are back without being sent again */
    uint32_t without_room; /* hours that have left the store, which has no room for them */
    uint32_t uncompared;   /* published, but the store no longer knows as what */
    uint32_t unreadable;   /* corrupt or refused cells of the whole archive */
};

/* Whether some records could not be compared; `warning` then says so to the user. */
bool reread_left_doubt(const struct reread_counts *counts, struct error *warning);

/* Hears how far a reading has come, in cells; of a stream, `total` is an upper bound. The meter may be
 * waiting meanwhile, so it must be quick. */
struct reread_watcher {
    void (*progress)(void *context, uint32_t done, uint32_t total); /* may be NULL */
    void *context;
};

struct second_reading;

/* The follower, whose sink must have `look_up`, outlives it. `range` is NULL for the periodic reading. */
struct second_reading *second_reading_new(struct follower *follower, const struct bookmark *bookmark,
                                          const struct reread_range *range);
void second_reading_free(struct second_reading *reading);
void second_reading_watch(struct second_reading *reading, struct reread_watcher watcher);

/* In a gateway, which waits for its line and for its meter to settle. */
#define EXCUSED_IN_GATEWAY (1U << STATUS_CANCELLED | 1U << STATUS_LINE_DOWN | 1U << STATUS_WRONG_MODEL)

/* How long a reading is kept up while its steps fail. */
struct patience {
    uint32_t failures; /* without the bookmark moving */
    uint32_t excused;  /* 1 << status, for each that says nothing against the archive and is not counted */
    int64_t first_pause_us, longest_pause_us;
};

enum reading_state { READING_GOES_ON, READING_DONE, READING_GIVEN_UP };

/* Makes one step: an exchange or a whole stream, at times for a check of the follower. It leaves the step's
 * status in `error`, and says how long to pause. After a failure the next step goes on from the same place.
 */
enum reading_state second_reading_advance(struct second_reading *reading, const struct patience *patience,
                                          int64_t *pause_us, struct error *error);
/* All before the bookmark is committed. */
const struct bookmark *second_reading_bookmark(const struct second_reading *reading);
const struct reread_counts *second_reading_counts(const struct second_reading *reading);
