/* The one walk over a range of an archive: it gathers cells, and says when they make a batch. */
#include "follower_private.h"

#include "heat2mqtt/util/clock.h"

#include <stdlib.h>
#include <string.h>

/* The first records appear at once. Each later batch is four times as long, so that confirming it costs
 * little. */
#define FIRST_BATCH_CELLS 4
#define BATCH_MAX_US (30 * US_PER_SECOND)

void walk_restart(struct cell_walk *walk, uint32_t next, uint32_t left)
{
    cells_free(walk->cells, walk->count);
    free(walk->cells);
    *walk = (struct cell_walk){
        .next = next, .left = left, .wall = walk->wall, .began_us = clock_now_us(), .failed = walk->failed};
}

void walk_insert(struct cell_walk *walk, size_t index, struct cell cell)
{
    walk->cells = memory_resize(walk->cells, walk->count + 1, sizeof cell);
    memmove(walk->cells + index + 1, walk->cells + index, (walk->count - index) * sizeof cell);
    walk->cells[index] = cell;
    if (index == walk->count++ && cell.state == RECORD_VALID)
        walk->wall = cell.wall;
}

/* A driver that is asked for a date makes sure itself before it says that there is no record. */
static bool needs_another_reading(const struct archive *archive, const struct cell *cell)
{
    return cell->state == RECORD_CORRUPT ||
           (cell->size == 0 && cell->refusal == STATUS_OK && archive->access != ACCESS_BY_DATE);
}

/* How many cells come before the first that needs another reading. A blind ring is read by whole pages. */
static uint32_t count_sound(const struct archive *archive, const struct cell *cells, uint32_t count)
{
    const uint32_t page = smallest_read(archive);
    for (uint32_t i = 0; i < count; i++) {
        if (needs_another_reading(archive, &cells[i]))
            return page > 1 ? i - i % page : i;
    }
    return count;
}

static void take(struct cell_walk *walk, uint32_t first, const struct cell *cells, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        walk_insert(walk, walk->count, cells[i]);
    walk->next = first + count;
    walk->left -= smaller(count, walk->left);
}

enum status walk_extend(struct follower *follower, struct cell_walk *walk, struct cell_request request,
                        struct error *error)
{
    if (request.count == 0) {
        take(walk, request.first, &(struct cell){.place = request.first, .state = RECORD_ERASED}, 1);
        walk->attempts = 0;
        return STATUS_OK;
    }
    const struct archive *archive = follower_archive(follower);
    const uint64_t call = follower->read_in_call;
    if (walk->attempts > 0)
        request.count = smallest_read(archive);
    struct cell *cells = memory_zeroed(request.count, sizeof *cells);
    const enum status status = cells_fetch(follower, request, &walk->failed, cells, error);
    uint32_t taken = 0;
    if (status == STATUS_OK) {
        taken = ++walk->attempts < CELL_READ_ATTEMPTS ? count_sound(archive, cells, request.count)
                                                      : request.count;
        walk->attempts = taken == request.count ? 0 : walk->attempts;
    }
    walk->attempts += status == STATUS_NO_ADDRESS;
    walk->spans_calls |= walk->count > 0 && follower->read_in_call > call;
    take(walk, request.first, cells, taken);
    cells_free(cells + taken, request.count - taken);
    free(cells);
    return status == STATUS_NO_ADDRESS ? STATUS_OK : status;
}

/* A modem's next call may be hours away, so what earlier calls have brought does not wait for a full batch.
 */
bool walk_has_batch(const struct cell_walk *walk)
{
    const size_t limit = (size_t)FIRST_BATCH_CELLS << 2 * smaller(walk->batches, 3);
    return walk->left == 0 || walk->count >= limit || walk->count >= BATCH_MAX_CELLS ||
           (walk->count > 1 && (walk->spans_calls || clock_now_us() - walk->began_us >= BATCH_MAX_US));
}

void walk_begin_batch(struct cell_walk *walk, size_t kept)
{
    cells_free(walk->cells, walk->count - kept);
    for (size_t i = 0; i < kept; i++)
        walk->cells[i] = walk->cells[walk->count - kept + i];
    walk->count = kept;
    walk->batches++;
    walk->began_us = clock_now_us();
    walk->spans_calls = false;
}

/* The check fails, but all other cells have been read. So it counts as one that came to its end, and a second
 * reading that waits for it goes on. */
enum status walk_check_newest(struct follower *follower, const struct cell_walk *walk, struct error *error)
{
    if (walk->count == 0 || walk->cells[walk->count - 1].refusal == STATUS_OK)
        return STATUS_OK;
    const struct cell *newest = &walk->cells[walk->count - 1];
    follower->checks++;
    return error_set(
        error, newest->refusal,
        "the meter gives other cells but not its newest, number %u; it is asked for again until a "
        "newer one is written",
        follower_cut_place(follower, newest->place));
}
