/* Follows a ring that has a pointer. Cells are read in batches, and a batch is committed only after the
 * pointer has been read again: the meter may have overwritten the oldest cells meanwhile. */
#include "ring.h"

#include "heat2mqtt/util/clock.h"

#include <stdlib.h>

/* The first records appear at once; later batches grow, so that the pointer costs little. */
#define FIRST_BATCH_CELLS 4
#define BATCH_GROWTH 4
#define BATCH_MAX_US (30 * US_PER_SECOND)
/* A single stray stamp does not end an export. */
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

static struct cell_request with_controls(const struct follower *follower,
                                         const struct ring_position *position, uint32_t count)
{
    const struct cursor *cursor = &follower->progress.cursor;
    const uint32_t before_newest = (position->newest + position->cells - 1) % position->cells;
    const bool has_anchor = cursor->anchored && cursor->anchor_cell < position->cells;
    return (struct cell_request){
        .count = count,
        .controls = {position->newest, before_newest, has_anchor ? cursor->anchor_cell : position->oldest}};
}

enum status ring_fetch(struct follower *follower, uint32_t first, uint32_t count, uint8_t *raw,
                       struct cell *cells, struct error *error)
{
    const struct ring *ring = follower->state;
    struct cell_request request = with_controls(follower, &ring->position, count);
    request.first = first;
    request.failed = &follower->failed;
    return cells_fetch(follower, &request, raw, cells, error);
}

static void begin_batch(struct ring *ring)
{
    ring->phase = RING_READ;
    ring->batch_size = ring->batch_first = ring->rechecked = 0;
    ring->batch_began_us = clock_now_us();
}

void ring_begin_reading(struct follower *follower, uint32_t first, uint32_t count)
{
    struct ring *ring = follower->state;
    ring->next = first;
    follower->unread = ring->remaining = count;
    if (!ring->batch)
        ring->batch_limit = FIRST_BATCH_CELLS;
    /* Most checks find a record or two, and thousands of meters may be in one at once. */
    const uint32_t room = count < BATCH_MAX_CELLS ? count : BATCH_MAX_CELLS;
    ring->batch = memory_resize(ring->batch, room, sizeof *ring->batch);
    ring->bytes = memory_resize(ring->bytes, room, follower_archive(follower)->record_size);
    begin_batch(ring);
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
    uint8_t raw[RECORD_MAX_SIZE];
    struct cell cell;
    const enum status status = ring_fetch(follower, cursor->anchor_cell, 1, raw, &cell, error);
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
    const bool resumes = ring->search_paused && same_position(&ring->position, &earlier);
    ring->search_paused = false;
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

static uint32_t smaller(uint32_t first, uint32_t second)
{
    return first < second ? first : second;
}

/* A stamp far beyond the ceiling may be from a wrong clock, with records of the range after it. */
static bool is_just_past_ceiling(const struct follower *follower, int64_t wall)
{
    const int64_t period = backfill_period(follower_archive(follower));
    return wall > follower->ceiling && wall - follower->ceiling <= (RECORDS_PAST_CEILING + 2) * period;
}

/* How many of the cells to keep: a corrupt one is asked for again, by itself. */
static uint32_t accept_cells(struct follower *follower, const struct cell *cells, uint32_t count)
{
    struct ring *ring = follower->state;
    for (uint32_t i = 0; i < count; i++) {
        const bool suspect =
            cells[i].state == RECORD_CORRUPT || (!cells[i].raw && cells[i].refusal == STATUS_OK);
        if (suspect && ++ring->attempts < CELL_READ_ATTEMPTS)
            return i;
        ring->attempts = 0;
        if (cells[i].state == RECORD_VALID && ring->past_ceiling < RECORDS_PAST_CEILING)
            ring->past_ceiling = is_just_past_ceiling(follower, cells[i].wall) ? ring->past_ceiling + 1 : 0;
    }
    return count;
}

/* An export may end here only if the clock was not set back later on: the newest record must then be as
 * many periods past the ceiling as there are cells left. */
static enum status confirm_ceiling(struct follower *follower, struct error *error)
{
    struct ring *ring = follower->state;
    const struct archive *archive = follower_archive(follower);
    uint8_t raw[RECORD_MAX_SIZE];
    struct cell newest;
    if (ring->past_ceiling < RECORDS_PAST_CEILING || ring->remaining == 0 || archive->period == PERIOD_NONE)
        return STATUS_OK;
    if (ring_fetch(follower, ring->position.newest, 1, raw, &newest, error) != STATUS_OK)
        return error->status;
    if (newest.state == RECORD_VALID &&
        newest.wall - ring->remaining * backfill_period(archive) <= follower->ceiling) {
        ring->past_ceiling = 0;
        follower->ceiling = INT64_MAX;
    }
    return STATUS_OK;
}

static enum status read_cells(struct follower *follower, struct error *error)
{
    struct ring *ring = follower->state;
    const struct archive *archive = follower_archive(follower);
    uint32_t count = smaller(ring->attempts > 0 ? 1 : archive->per_request, ring->remaining);
    count = smaller(count, smaller(ring->position.cells - ring->next, BATCH_MAX_CELLS - ring->batch_size));
    if (count > 0) {
        struct cell *cells = ring->batch + ring->batch_size;
        const enum status status = ring_fetch(
            follower, ring->next, count, ring->bytes + ring->batch_size * archive->record_size, cells, error);
        if (status == STATUS_NO_ADDRESS) {
            ring->attempts = 1;
            return STATUS_OK;
        }
        if (status != STATUS_OK)
            return status;
        count = accept_cells(follower, cells, count);
    }
    ring->batch_size += count;
    ring->next = (ring->next + count) % ring->position.cells;
    ring->remaining -= count;
    if (confirm_ceiling(follower, error) != STATUS_OK)
        return error->status;
    if (ring->past_ceiling >= RECORDS_PAST_CEILING)
        ring->remaining = 0;
    follower->unread = ring->remaining;
    if (ring->remaining == 0 || ring->batch_size >= ring->batch_limit ||
        (ring->batch_size > 1 && clock_now_us() - ring->batch_began_us >= BATCH_MAX_US)) {
        ring->phase = RING_RELOCATE;
        ring->sweep = (struct sweep){.kind = SWEEP_POINTERS};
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
    while (ring->rechecked < ring->batch_size && !was_overwritten(ring, ring->batch[ring->rechecked].place))
        ring->rechecked++;
    if (ring->rechecked == ring->batch_size) {
        ring->phase = RING_CONFIRM;
        return STATUS_OK;
    }
    const struct cell *first_reading = &ring->batch[ring->rechecked];
    uint8_t raw[RECORD_MAX_SIZE];
    struct cell now;
    const enum status status = ring_fetch(follower, first_reading->place, 1, raw, &now, error);
    if (status != STATUS_OK)
        return status;
    if (now.print != first_reading->print)
        ring->rechecked++;
    else if (ring->rechecked == ring->batch_first)
        ring->batch_first = ++ring->rechecked;
    else
        ring->batch_size = ring->rechecked;
    return STATUS_OK;
}

static enum status commit_cells(struct follower *follower, bool last, struct error *error)
{
    struct ring *ring = follower->state;
    const struct cell *cells = ring->batch + ring->batch_first;
    const uint32_t count = ring->batch_size - ring->batch_first;
    if (ring->batch_first > 0 && count > 0)
        batch_note_loss(follower, &(struct loss){.archive_is_full = true});
    if (last || count < 2 || !batch_wants_next(follower, &cells[count - 1]))
        return count > 0 || last ? batch_commit(follower, cells, count, last, error) : STATUS_OK;
    const enum status status = batch_commit_but_last(follower, cells, count, error);
    ring->next = cells[count - 1].place;
    follower->unread = ++ring->remaining;
    return status;
}

/* All else is read, but the archive is not known to end here. */
static enum status fail_at_withheld(struct follower *follower, const struct cell *newest, struct error *error)
{
    follower->checks++;
    return error_set(
        error, newest->refusal,
        "the meter gives other cells but not its newest, number %u; it is asked for again until a "
        "newer one is written",
        newest->place);
}

static enum status commit_batch(struct follower *follower, struct error *error)
{
    struct ring *ring = follower->state;
    const bool moved = head_moved(ring);
    /* A single cell is vouched for by the anchor, or by the batch, that was read just before it. */
    enum status status =
        follower_confirm_meter(follower, moved || ring->doubted || ring->batch_size > 1, error);
    if (status != STATUS_OK)
        return status;
    ring->doubted = false;
    const bool last = ring->remaining == 0 && !moved;
    status = commit_cells(follower, last, error);
    if (status != STATUS_OK)
        return status;
    if (last && ring->batch_size > 0 && ring->batch[ring->batch_size - 1].refusal != STATUS_OK)
        return fail_at_withheld(follower, &ring->batch[ring->batch_size - 1], error);

    ring->batch_limit = smaller(ring->batch_limit * BATCH_GROWTH, BATCH_MAX_CELLS);
    ring->position = ring->after;
    if (last || ring->past_ceiling >= RECORDS_PAST_CEILING)
        settle(follower);
    else if (moved)
        begin_at_position(follower);
    else
        begin_batch(ring);
    return STATUS_OK;
}

static enum status step(struct follower *follower, struct error *error)
{
    static enum status (*const phases[])(struct follower *, struct error *) = {
        [RING_LOCATE] = start_check,  [RING_VERIFY] = verify_anchor, [RING_SEARCH] = ring_search_step,
        [RING_READ] = read_cells,     [RING_RELOCATE] = relocate,    [RING_RECHECK] = recheck,
        [RING_CONFIRM] = commit_batch};
    const struct ring *ring = follower->state;
    return phases[ring->phase](follower, error);
}

static void rest(struct follower *follower)
{
    struct ring *ring = follower->state;
    free(ring->batch);
    free(ring->bytes);
    *ring = (struct ring){
        .settled = ring->settled, .timeouts = ring->timeouts, .blank_checks = ring->blank_checks};
}

/* A search may take longer than a modem's link lasts. */
static bool pause_search(struct follower *follower)
{
    struct ring *ring = follower->state;
    ring->search_paused |= ring->phase == RING_SEARCH;
    ring->phase = RING_LOCATE;
    return ring->search_paused;
}

/* Cells outside the meter's own bounds are left over from an erase. */
static bool may_hold_record(const struct ring_position *position, uint32_t cell)
{
    return !position->empty && cell < position->cells &&
           (!position->oldest_known || ring_distance(position, position->oldest, cell) <=
                                           ring_distance(position, position->oldest, position->newest));
}

static enum status plan_portions(struct follower *follower, struct portion *portion, struct error *error)
{
    struct ring_position position;
    if (locate(follower, &position, error) != STATUS_OK)
        return error->status;
    portion->next_cell = position.oldest_known ? position.oldest : (position.newest + 1) % position.cells;
    portion->cells_left =
        position.empty ? 0 : ring_distance(&position, portion->next_cell, position.newest) + 1;
    return STATUS_OK;
}

static enum status extend_portion(struct follower *follower, struct portion *portion, struct error *error)
{
    struct ring_position position;
    if (locate(follower, &position, error) != STATUS_OK)
        return error->status;
    uint32_t count = 0;
    while (count < smaller(follower_archive(follower)->per_request, portion->cells_left) &&
           may_hold_record(&position, portion->next_cell + count))
        count++;
    return cells_extend_portion(follower, portion, position.cells, with_controls(follower, &position, count),
                                error);
}

const struct strategy ring_strategy = {sizeof(struct ring), step,          rest,
                                       pause_search,        plan_portions, extend_portion};
