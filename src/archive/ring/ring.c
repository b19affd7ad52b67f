/* Follows a ring that has a pointer. Cells are read in batches, and a batch is committed only after the
 * pointer has been read again: the meter may have overwritten the oldest cells meanwhile. */
#include "ring.h"

#include "../tiling.h"

/* One stamp past an export's range may be from a wrong clock, so it takes this many to end the export. */
#define RECORDS_PAST_CEILING 3

static bool same_position(const struct ring_position *first, const struct ring_position *second)
{
    return first->cells == second->cells && first->empty == second->empty &&
           first->newest == second->newest && first->oldest == second->oldest && first->mark == second->mark;
}

static enum status locate(struct follower *follower, struct ring_position *position, struct error *error)
{
    *position = (struct ring_position){0};
    const enum status status =
        follower->meter->driver->locate(follower->meter, follower_archive(follower), position, error);
    if (status != STATUS_OK)
        return status;
    if (position->empty && position->cells == 0)
        position->cells = 1;
    if (!position->empty && (position->newest >= position->cells || position->oldest >= position->cells))
        return error_set(error, STATUS_BAD_REPLY, "the meter's pointer lies outside its %u cells",
                         position->cells);
    follower->cells = position->cells;
    return STATUS_OK;
}

static struct cell_request request_for(const struct follower *follower, const struct ring_position *position,
                                       uint32_t first, uint32_t count)
{
    const struct cursor *cursor = &follower->progress.cursor;
    const uint32_t before_newest = (position->newest + position->cells - 1) % position->cells;
    const bool has_anchor = cursor->anchored && cursor->anchor_cell < position->cells;
    return (struct cell_request){
        .first = first,
        .count = count,
        .controls = {position->newest, before_newest, has_anchor ? cursor->anchor_cell : position->oldest}};
}

enum status ring_probe(struct follower *follower, uint32_t place, struct cell *cell, struct error *error)
{
    const struct ring *ring = follower->state;
    return cells_probe(follower, request_for(follower, &ring->position, place, 1), cell, error);
}

/* Cells outside the meter's own bounds are left over from an erase. */
static bool may_hold_record(const struct ring_position *position, uint32_t cell)
{
    return !position->empty && cell < position->cells &&
           (!position->oldest_known || ring_distance(position, position->oldest, cell) <=
                                           ring_distance(position, position->oldest, position->newest));
}

static enum status extend(struct follower *follower, const struct ring_position *position,
                          struct cell_walk *walk, struct error *error)
{
    uint32_t count = 0;
    while (count < smaller(follower_archive(follower)->per_request, walk->left) &&
           may_hold_record(position, walk->next + count))
        count++;
    const enum status status =
        walk_extend(follower, walk, request_for(follower, position, walk->next, count), error);
    walk->next %= position->cells;
    return status;
}

void ring_begin_reading(struct follower *follower, uint32_t first, uint32_t count)
{
    struct ring *ring = follower->state;
    walk_restart(&ring->walk, first, count);
    follower->unread = count;
    ring->phase = RING_READ;
}

static void settle(struct follower *follower)
{
    struct ring *ring = follower->state;
    const struct cursor *cursor = &follower->progress.cursor;
    /* The pointer may have moved before its record was written: look again a few times. */
    const bool blank_head =
        !ring->position.empty && (!cursor->anchored || cursor->anchor_cell != ring->position.newest);
    ring->blank_checks = blank_head ? ring->blank_checks + 1 : 0;
    ring->settled = ring->position;
    follower->trusted = !blank_head || ring->blank_checks >= CELL_READ_ATTEMPTS;
    follower->busy = false;
}

static enum status verify_anchor(struct follower *follower, struct error *error)
{
    struct ring *ring = follower->state;
    const struct ring_position *position = &ring->position;
    const struct cursor *cursor = &follower->progress.cursor;

    struct cell cell;
    const enum status status = ring_probe(follower, cursor->anchor_cell, &cell, error);
    if (status != STATUS_OK)
        return status;

    /* In a ring with a spare cell, the anchor may have just left the records and still be whole. */
    const uint32_t newer = ring_distance(position, cursor->anchor_cell, position->newest);
    const uint32_t held = ring_distance(position, position->oldest, position->newest) + 1;
    const bool leads_on =
        !position->oldest_known || newer < held || (newer == held && held == position->capacity);
    if (cell.print != cursor->anchor_print || !leads_on || follower->progress.loss.open)
        ring_begin_search(follower);
    else if (newer == 0)
        settle(follower);
    else
        ring_begin_reading(follower, (cursor->anchor_cell + 1) % position->cells, newer);
    return STATUS_OK;
}

static void begin_at_position(struct follower *follower)
{
    struct ring *ring = follower->state;
    const struct cursor *cursor = &follower->progress.cursor;
    follower->progress.erased_run = 0;
    if (cursor->anchored && !ring->position.empty && cursor->anchor_cell < ring->position.cells)
        ring->phase = RING_VERIFY;
    else
        ring_begin_search(follower);
}

static enum status start_check(struct follower *follower, struct error *error)
{
    struct ring *ring = follower->state;
    const struct ring_position earlier = ring->position;
    const enum status status = locate(follower, &ring->position, error);
    if (status != STATUS_OK)
        return status;
    follower_note_read(follower);
    const bool resumes = ring->phase == RING_RESUME && same_position(&ring->position, &earlier);
    /* A pointer without a mark reads the same after a whole lap, which any silence may hide. */
    struct line *line = follower->meter->peer.line;
    const uint64_t timeouts = line && !ring->position.mark ? line_stats(line).timeouts : 0;
    const bool was_silent = timeouts != ring->timeouts;
    ring->timeouts = timeouts;
    if (resumes)
        ring->phase = RING_SEARCH;
    else if (follower->trusted && !was_silent && same_position(&ring->position, &ring->settled))
        follower->busy = false;
    else
        begin_at_position(follower);
    return STATUS_OK;
}

/* An export ends once a few records in a row lie just past its ceiling; a stamp far beyond it may be from a
 * wrong clock. The clock may also have been set back later on, so the newest record must be as many periods
 * past the ceiling as there are cells left. */
static enum status stop_at_ceiling(struct follower *follower, size_t first_new, struct error *error)
{
    struct ring *ring = follower->state;
    struct cell_walk *walk = &ring->walk;
    const int64_t period = backfill_period(follower_archive(follower));
    for (size_t i = first_new; i < walk->count && ring->past_ceiling < RECORDS_PAST_CEILING; i++) {
        const int64_t wall = walk->cells[i].wall;
        const bool is_just_past =
            wall > follower->ceiling && wall - follower->ceiling <= (RECORDS_PAST_CEILING + 2) * period;
        if (walk->cells[i].state == RECORD_VALID)
            ring->past_ceiling = is_just_past ? ring->past_ceiling + 1 : 0;
    }
    struct cell newest = {.state = RECORD_ERASED};
    if (ring->past_ceiling < RECORDS_PAST_CEILING || walk->left == 0)
        return STATUS_OK;
    if (follower_archive(follower)->period != PERIOD_NONE &&
        ring_probe(follower, ring->position.newest, &newest, error) != STATUS_OK)
        return error->status;
    if (newest.state == RECORD_VALID && newest.wall - walk->left * period <= follower->ceiling) {
        ring->past_ceiling = 0;
        follower->ceiling = INT64_MAX;
    } else {
        walk->left = 0;
    }
    return STATUS_OK;
}

static enum status read_cells(struct follower *follower, struct error *error)
{
    struct ring *ring = follower->state;
    struct cell_walk *walk = &ring->walk;
    const size_t count = walk->count;
    if ((walk->left > 0 && extend(follower, &ring->position, walk, error) != STATUS_OK) ||
        stop_at_ceiling(follower, count, error) != STATUS_OK)
        return error->status;
    follower->unread = walk->left;
    if (walk_has_batch(walk)) {
        ring->phase = RING_RELOCATE;
        ring->sweep = (struct sweep){.kind = SWEEP_POINTERS};
        ring->batch_first = ring->rechecked = 0;
    }
    return STATUS_OK;
}

static enum status relocate(struct follower *follower, struct error *error)
{
    struct ring *ring = follower->state;
    const enum status status = meter_sweep_step(follower->meter, &ring->sweep, error);
    if (status != STATUS_OK || !ring->sweep.done)
        return status;
    ring->phase = RING_RECHECK;
    return locate(follower, &ring->after, error);
}

static bool head_moved(const struct ring *ring)
{
    return !same_position(&ring->position, &ring->after);
}

static bool was_overwritten(const struct ring *ring, uint32_t cell)
{
    if (!head_moved(ring))
        return false;
    if (ring->after.empty || ring->after.cells != ring->position.cells)
        return true;
    const uint32_t advance = ring_distance(&ring->position, ring->position.newest, ring->after.newest);
    const uint32_t ahead = ring_distance(&ring->position, ring->position.newest, cell);
    return advance == 0 || (ahead > 0 && ahead <= advance);
}

/* A cell that reads the same now was read after the meter overwrote it: it is one of the newest records
 * and must wait its turn. One that differs was read in time, and ours is its only copy. */
static enum status recheck(struct follower *follower, struct error *error)
{
    struct ring *ring = follower->state;
    struct cell_walk *walk = &ring->walk;
    while (ring->rechecked < walk->count && !was_overwritten(ring, walk->cells[ring->rechecked].place))
        ring->rechecked++;
    if (ring->rechecked == walk->count) {
        ring->phase = RING_CONFIRM;
        return STATUS_OK;
    }
    struct cell *first_reading = &walk->cells[ring->rechecked];
    struct cell now;
    if (ring_probe(follower, first_reading->place, &now, error) != STATUS_OK)
        return error->status;
    if (now.print != first_reading->print) {
        ring->rechecked++;
    } else if (ring->rechecked == ring->batch_first) {
        ring->batch_first = ++ring->rechecked;
    } else {
        cells_free(first_reading, walk->count - ring->rechecked);
        walk->count = ring->rechecked;
    }
    return STATUS_OK;
}

/* The next cell tells where a month ends that is stamped with its start, and what time a bad cell leaves
 * open. */
static bool needs_next(const struct follower *follower, const struct cell *cell)
{
    return cell->state == RECORD_CORRUPT || cell->refusal != STATUS_OK ||
           tiling_needs_next(follower_archive(follower));
}

/* A last cell that needs the next one is left out, and read again with the next batch. */
static enum status commit_cells(struct follower *follower, bool last, struct error *error)
{
    struct ring *ring = follower->state;
    struct cell_walk *walk = &ring->walk;
    const size_t count = walk->count - ring->batch_first;
    const struct cell *cells = count > 0 ? walk->cells + ring->batch_first : NULL;
    if (ring->batch_first > 0 && count > 0)
        batch_note_loss(follower, &(struct loss){.archive_is_full = true});
    if (last)
        return batch_commit(follower, cells, count, BATCH_ENDS_ARCHIVE, error);
    if (count < 2 || !needs_next(follower, &cells[count - 1]))
        return count > 0 ? batch_commit(follower, cells, count, BATCH_GOES_ON, error) : STATUS_OK;
    if (batch_commit(follower, cells, count, BATCH_BUT_LAST, error) != STATUS_OK)
        return error->status;
    walk->next = cells[count - 1].place;
    follower->unread = ++walk->left;
    return STATUS_OK;
}

static enum status commit_batch(struct follower *follower, struct error *error)
{
    struct ring *ring = follower->state;
    const bool moved = head_moved(ring);
    const bool last = ring->walk.left == 0 && !moved;
    /* Another meter may have been put in since the anchor or the last batch was read. When only one cell has
     * been read since then, that is taken on trust, which spares the usual check an exchange. */
    if (follower_confirm_meter(follower, moved || ring->doubted || ring->walk.count > 1, error) !=
            STATUS_OK ||
        commit_cells(follower, last, error) != STATUS_OK ||
        (last && walk_check_newest(follower, &ring->walk, error) != STATUS_OK))
        return error->status;
    ring->doubted = false;
    ring->position = ring->after;
    ring->phase = RING_READ;
    walk_begin_batch(&ring->walk, 0);
    if (last || ring->past_ceiling >= RECORDS_PAST_CEILING)
        settle(follower);
    else if (moved)
        begin_at_position(follower);
    return STATUS_OK;
}

static enum status step(struct follower *follower, struct error *error)
{
    static enum status (*const phases[])(struct follower *, struct error *) = {
        [RING_LOCATE] = start_check,      [RING_RESUME] = start_check,  [RING_VERIFY] = verify_anchor,
        [RING_SEARCH] = ring_search_step, [RING_READ] = read_cells,     [RING_RELOCATE] = relocate,
        [RING_RECHECK] = recheck,         [RING_CONFIRM] = commit_batch};
    const struct ring *ring = follower->state;
    return phases[ring->phase](follower, error);
}

static void rest(struct follower *follower)
{
    struct ring *ring = follower->state;
    walk_restart(&ring->walk, 0, 0);
    *ring = (struct ring){.settled = ring->settled,
                          .timeouts = ring->timeouts,
                          .blank_checks = ring->blank_checks,
                          .walk = ring->walk};
}

/* On a link that keeps dropping, a search that began again each time might never end. */
static bool pause_search(struct follower *follower)
{
    struct ring *ring = follower->state;
    if (ring->phase == RING_SEARCH)
        ring->phase = RING_RESUME;
    return ring->phase == RING_RESUME;
}

static enum status plan_walk(struct follower *follower, struct cell_walk *walk, struct error *error)
{
    struct ring_position position;
    if (locate(follower, &position, error) != STATUS_OK)
        return error->status;
    const uint32_t oldest = position.oldest_known ? position.oldest : (position.newest + 1) % position.cells;
    walk_restart(walk, oldest, position.empty ? 0 : ring_distance(&position, oldest, position.newest) + 1);
    return STATUS_OK;
}

static enum status read_on(struct follower *follower, struct cell_walk *walk, struct error *error)
{
    struct ring_position position;
    return locate(follower, &position, error) == STATUS_OK ? extend(follower, &position, walk, error)
                                                           : error->status;
}

const struct strategy ring_strategy = {sizeof(struct ring), step, rest, pause_search, plan_walk, read_on};
