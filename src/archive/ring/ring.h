/* A ring with a pointer: the state that its search and its reader share. */
#pragma once

#include "../follower_private.h"

enum ring_phase {
    RING_LOCATE,
    RING_RESUME, /* the line failed during a search, which goes on unless the pointer has moved */
    RING_VERIFY, /* is the anchor still there? */
    RING_SEARCH, /* if not, where to begin */
    RING_READ,
    RING_RELOCATE, /* did the head move while the batch was read? */
    RING_RECHECK,  /* if so, was a cell read before or after it was overwritten? */
    RING_CONFIRM,
};

enum search_goal {
    SEARCH_OLDEST,
    SEARCH_EDGE, /* is the oldest cell that was ever read still there? */
    SEARCH_UNSEEN,
    SEARCH_REACH, /* how far back from the newest record the floor lies, counted in periods */
    SEARCH_FLOOR,
};

/* Offsets count from the cell `origin`, in the order of writing; the newest has offset span - 1. */
struct search {
    enum search_goal goal;
    uint32_t origin, span;
    uint32_t low, high; /* the offset sought lies within these, both included */
    uint32_t probes;
    int64_t oldest_wall; /* the stamp at offset 0, where it can be believed; else 0 */
    uint32_t looks_back; /* past the oldest record found so far */
};

struct ring {
    enum ring_phase phase;
    struct ring_position position;
    struct ring_position settled; /* when the last check found nothing more to read */
    struct ring_position after;   /* when the batch had been read */
    uint64_t timeouts;            /* the line's, when the last check began */
    struct search search;
    struct sweep sweep;
    uint32_t blank_checks;
    bool doubted; /* the anchor did not vouch for the meter */

    struct cell_walk walk;
    uint32_t batch_first, rechecked; /* among the walk's cells */
    uint32_t past_ceiling;
};

static inline uint32_t ring_distance(const struct ring_position *position, uint32_t from, uint32_t to)
{
    return (to + position->cells - from) % position->cells;
}

enum status ring_probe(struct follower *follower, uint32_t place, struct cell *cell, struct error *error);
void ring_begin_reading(struct follower *follower, uint32_t first, uint32_t count);

void ring_begin_search(struct follower *follower);
enum status ring_search_step(struct follower *follower, struct error *error);
