/* Finds where to begin in a ring when no anchor says so, by bisection. A cell that proves nothing always
 * moves the answer towards the older end: reading too much costs time, reading too little loses records. */
#include "ring.h"

static uint32_t cell_at(const struct ring *ring, uint32_t offset)
{
    return (ring->search.origin + offset) % ring->position.cells;
}

static void read_from(struct follower *follower, uint32_t offset)
{
    const struct ring *ring = follower->state;
    if (!follower->progress.cursor.anchored && follower->progress.backfill.is_open)
        follower->progress.cursor.past = offset > 0 ? PAST_LEFT_OUT : PAST_NONE;
    ring_begin_reading(follower, cell_at(ring, offset), ring->search.span - offset);
}

/* Reading begins with the last cell that the backfill leaves out, so that it becomes the anchor. */
static void search_backfill(struct follower *follower)
{
    struct search *search = &((struct ring *)follower->state)->search;
    const struct backfill *backfill = &follower->progress.backfill;
    const enum period period = follower_archive(follower)->period;
    if (backfill->is_open && backfill->most_age < UINT32_MAX)
        read_from(follower, search->high > backfill->most_age ? search->high - backfill->most_age : 0);
    else if (!backfill->is_open || backfill->floor == TIME_UNKNOWN)
        read_from(follower, 0);
    else
        search->goal = period == PERIOD_NONE ? SEARCH_FLOOR : SEARCH_REACH;
}

/* The written cells are known: `span` of them from `origin`. */
static void search_written(struct follower *follower, uint32_t origin, uint32_t span)
{
    struct ring *ring = follower->state;
    const struct ring_position *position = &ring->position;
    const struct cursor *cursor = &follower->progress.cursor;
    /* Where the oldest cell was sought, erased ones at the old end make a full ring look shorter. */
    const uint32_t slack = position->capacity / (position->oldest_known ? 100 : 10);
    batch_note_loss(follower,
                    &(struct loss){
                        .archive_is_full = span > 0 && span + slack >= position->capacity,
                        .anchor_within = cursor->anchor_cell < position->cells &&
                                         ring_distance(position, origin, cursor->anchor_cell) < span,
                    });
    ring->search = (struct search){.goal = cursor->past == PAST_NONE ? SEARCH_UNSEEN : SEARCH_EDGE,
                                   .origin = origin,
                                   .span = span,
                                   .high = span > 0 ? span - 1 : 0};
    if (span == 0)
        follower->progress.cursor.past = PAST_NONE;
    if (span <= 1)
        read_from(follower, 0);
    else if (!cursor->anchored)
        search_backfill(follower);
}

void ring_begin_search(struct follower *follower)
{
    struct ring *ring = follower->state;
    const struct ring_position *position = &ring->position;
    ring->phase = RING_SEARCH;
    ring->doubted = true;
    if (position->empty)
        search_written(follower, 0, 0);
    else if (position->oldest_known)
        search_written(follower, position->oldest,
                       ring_distance(position, position->oldest, position->newest) + 1);
    else
        ring->search = (struct search){.goal = SEARCH_OLDEST,
                                       .origin = (position->newest + 1) % position->cells,
                                       .span = position->cells,
                                       .high = position->cells - 1};
}

static enum status probe(struct follower *follower, uint32_t offset, struct cell *cell, struct error *error)
{
    struct ring *ring = follower->state;
    const enum status status = ring_probe(follower, cell_at(ring, offset), cell, error);
    ring->search.probes += status == STATUS_OK;
    return status;
}

/* A full ring begins right after the head, and one that is not yet full most likely at cell 0 or 1. With
 * those tried first, an erased cell among the written ones does not mislead the bisection. */
static uint32_t oldest_guess(const struct ring *ring)
{
    const struct search *search = &ring->search;
    const uint32_t cell_zero = ring_distance(&ring->position, search->origin, 0);
    const uint32_t likeliest[] = {0, 1, cell_zero, cell_zero + 1, cell_zero - 1};
    for (size_t i = 0; i < COUNT_OF(likeliest); i++) {
        if (likeliest[i] >= search->low && likeliest[i] < search->high)
            return likeliest[i];
    }
    return search->low + (search->high - search->low) / 2;
}

/* The erased cell that ended a bisection may be damage among the written ones, so a few cells before it
 * are tried too. False when no more are. */
static bool look_back(const struct search *search, uint32_t *offset)
{
    static const uint32_t distances[] = {2, 3, 5, 9, 48};
    if (search->looks_back == COUNT_OF(distances) || distances[search->looks_back] > search->high)
        return false;
    *offset = search->high - distances[search->looks_back];
    return true;
}

static enum status seek_oldest(struct follower *follower, struct error *error)
{
    struct ring *ring = follower->state;
    struct search *search = &ring->search;
    const bool bisects = search->low < search->high;
    uint32_t offset = bisects ? oldest_guess(ring) : 0;
    if (!bisects && !look_back(search, &offset)) {
        search_written(follower, cell_at(ring, search->low), search->span - search->low);
        return STATUS_OK;
    }
    struct cell cell;
    const enum status status = probe(follower, offset, &cell, error);
    if (status != STATUS_OK)
        return status;
    if (cell.state != RECORD_ERASED || cell.refusal != STATUS_OK) {
        search->high = offset;
        search->low = bisects ? search->low : 0;
        search->looks_back = 0;
    } else if (bisects) {
        search->low = offset + 1;
    } else {
        search->looks_back++;
    }
    return STATUS_OK;
}

/* Asks the meter for the floor's day. The cell before its answer is tried first, and settles the search
 * when it is older than the floor. */
static bool ask_meter(struct follower *follower, uint32_t *offset)
{
    const struct ring *ring = follower->state;
    struct meter *meter = follower->meter;
    struct error ignored;
    uint32_t cell = 0;
    if (!meter->driver->find ||
        meter->driver->find(meter, follower_archive(follower), follower->progress.backfill.floor, &cell,
                            &ignored) != STATUS_OK ||
        cell >= ring->position.cells)
        return false;
    const uint32_t found = ring_distance(&ring->position, ring->search.origin, cell);
    if (found == 0 || found > ring->search.high + 1)
        return false;
    *offset = found - 1;
    return true;
}

/* A cell whose stamp is earlier than its distance from the oldest allows was written after the clock was set
 * back, and records of the range may precede it. */
static bool lies_before_floor(const struct follower *follower, uint32_t offset, const struct cell *cell)
{
    const struct search *search = &((const struct ring *)follower->state)->search;
    const struct archive *archive = follower_archive(follower);
    const struct backfill *backfill = &follower->progress.backfill;
    const bool can_count = archive->period != PERIOD_NONE && search->oldest_wall != 0;
    return cell->state == RECORD_VALID && backfill_is_after(backfill, cell->wall) &&
           (!can_count || search->oldest_wall + offset * backfill_period(archive) < backfill->floor);
}

/* Seeks the last cell that need not be taken; reading begins with it, so that it becomes the anchor. */
static enum status seek_first_wanted(struct follower *follower, struct error *error)
{
    struct ring *ring = follower->state;
    struct search *search = &ring->search;
    const bool is_first = search->probes == 0;
    uint32_t offset = is_first ? 0 : search->low + (search->high - search->low + 1) / 2;
    const bool hinted = search->probes == 1 && search->goal == SEARCH_FLOOR && ask_meter(follower, &offset);
    struct cell cell;
    const enum status status = probe(follower, offset, &cell, error);
    if (status != STATUS_OK)
        return status;

    if (offset == 0 && cell.state == RECORD_VALID && !stamp_is_stray(cell.wall))
        search->oldest_wall = cell.wall;
    const bool is_behind = search->goal == SEARCH_UNSEEN
                               ? cell.state != RECORD_ERASED && follower_has_seen(follower, &cell)
                               : lies_before_floor(follower, offset, &cell);
    if (is_behind)
        search->low = offset;
    else if (offset > 0 || cell.state == RECORD_VALID)
        search->high = offset > 0 ? offset - 1 : 0;
    if (search->low >= search->high || (hinted && is_behind))
        read_from(follower, search->low);
    return STATUS_OK;
}

static void begin_bisection(struct follower *follower, enum search_goal goal)
{
    struct search *search = &((struct ring *)follower->state)->search;
    search->goal = goal;
    search->probes = search->low > 0;
    if (search->low >= search->high)
        read_from(follower, search->low);
}

/* However wrong the stamps between may be, the range reaches at least so many cells back. */
static enum status seek_reach(struct follower *follower, struct error *error)
{
    struct search *search = &((struct ring *)follower->state)->search;
    const struct archive *archive = follower_archive(follower);
    struct cell newest;
    if (probe(follower, search->high, &newest, error) != STATUS_OK)
        return error->status;
    const int64_t floor = follower->progress.backfill.floor;
    if (newest.state == RECORD_VALID && !stamp_is_stray(newest.wall) && newest.wall >= floor) {
        const int64_t reach = (newest.wall - floor) / backfill_period(archive) + 1;
        search->high = reach < search->high ? search->high - (uint32_t)reach : 0;
    }
    begin_bisection(follower, SEARCH_FLOOR);
    return STATUS_OK;
}

/* The cells before the first start's backfill are unseen too, and must not be taken for new ones. They are
 * there for as long as the first cells that were read, which lie `seq` cells before the anchor. */
static enum status seek_edge(struct follower *follower, struct error *error)
{
    struct ring *ring = follower->state;
    struct search *search = &ring->search;
    struct cursor *cursor = &follower->progress.cursor;
    const uint32_t cells = ring->position.cells;
    const uint32_t edge =
        (cursor->anchor_cell + search->probes + cells - (uint32_t)(cursor->seq % cells)) % cells;
    const uint32_t offset = ring_distance(&ring->position, search->origin, edge);
    struct cell cell = {.state = RECORD_ERASED};
    if (offset >= search->span)
        search->probes++;
    else if (probe(follower, offset, &cell, error) != STATUS_OK)
        return error->status;
    if (cell.state != RECORD_ERASED && follower_has_seen(follower, &cell))
        search->low = offset;
    else if (search->probes < CELL_READ_ATTEMPTS)
        return STATUS_OK;
    else
        cursor->past = PAST_NONE;
    begin_bisection(follower, SEARCH_UNSEEN);
    return STATUS_OK;
}

enum status ring_search_step(struct follower *follower, struct error *error)
{
    static enum status (*const goals[])(struct follower *,
                                        struct error *) = {[SEARCH_OLDEST] = seek_oldest,
                                                           [SEARCH_EDGE] = seek_edge,
                                                           [SEARCH_UNSEEN] = seek_first_wanted,
                                                           [SEARCH_REACH] = seek_reach,
                                                           [SEARCH_FLOOR] = seek_first_wanted};
    const struct ring *ring = follower->state;
    return goals[ring->search.goal](follower, error);
}
