/* Finds a damaged stamp in a ring. A record may have no checksum, and any four bytes are a date.
 *
 * Being far off proves nothing, since clocks do fall to 1970 and jump to 2099. But a meter closes its records
 * on the hour by whatever its clock shows. So a stamp is damaged only when it is odd in itself, and neither a
 * neighbour nor the clock comes near it. */
#include "follower_private.h"

#include <stdlib.h>

#define NEAR (366 * SECONDS_PER_DAY)
/* A meter may take a moment to close a record. */
#define BOUND_TOLERANCE 30

/* Seconds since 1970 from flash that is erased but for a few bits: FFFFFFxx, in 2106. */
static bool is_nearly_erased(int64_t wall)
{
    return wall >= UINT32_MAX - UINT8_MAX && wall <= UINT32_MAX;
}

static bool is_on_bound(const struct archive *archive, int64_t wall)
{
    const bool is_short = archive->period == PERIOD_SECONDS && archive->period_seconds > 0 &&
                          archive->period_seconds < SECONDS_PER_HOUR;
    const int64_t step = is_short ? archive->period_seconds : SECONDS_PER_HOUR;
    const int64_t past = llabs(wall) % step;
    return past <= BOUND_TOLERANCE || step - past <= BOUND_TOLERANCE;
}

static bool is_odd(const struct archive *archive, int64_t wall)
{
    return is_nearly_erased(wall) ||
           (archive->period != PERIOD_NONE && !archive->is_journal && !is_on_bound(archive, wall));
}

static bool is_near(int64_t other, int64_t wall)
{
    return other != TIME_UNKNOWN && llabs(other - wall) <= NEAR;
}

/* *wall stays as it is unless the cell has a stamp. Damage may leave the same bytes in several cells. */
static enum status read_neighbour(const struct follower *follower, const struct cell *cell, int distance,
                                  int64_t *wall, struct error *error)
{
    const struct archive *archive = follower_archive(follower);
    const uint32_t cells = follower->cells ? follower->cells : archive->cells;
    const uint32_t place = (cell->place + 2 * cells + (uint32_t)distance) % cells;
    const uint32_t page = smallest_read(archive);
    uint8_t raw[RECORD_MAX_SIZE];
    if (follower->meter->driver->fetch(follower->meter, archive, place - place % page, page, raw, error) !=
        STATUS_OK)
        return error->status;
    const struct cell other = follower_cell(follower, place, raw + place % page * archive->record_size);
    if (other.state == RECORD_VALID && other.wall != cell->wall && !is_nearly_erased(other.wall))
        *wall = other.wall;
    return STATUS_OK;
}

/* A verdict for which an answer was lacking is not remembered, so the cell's next reading asks again. */
static enum status compare_with_others(struct follower *follower, struct cell *cell, struct error *error)
{
    static const int distances[] = {-1, 1, -2, 2};
    struct meter *meter = follower->meter;
    struct stamp_memory *memory = &follower->stamps;
    bool lacks_answer = false;
    for (size_t i = 0; i < COUNT_OF(distances) + (meter->driver->read_clock != NULL); i++) {
        const bool is_clock = i == COUNT_OF(distances);
        int64_t other = TIME_UNKNOWN;
        const enum status status = is_clock ? meter->driver->read_clock(meter, &other, error)
                                            : read_neighbour(follower, cell, distances[i], &other, error);
        if (status == STATUS_LINE_DOWN || status == STATUS_CANCELLED)
            return status;
        lacks_answer |= status != STATUS_OK && status != STATUS_REFUSED && status != STATUS_NO_ADDRESS;
        if (status != STATUS_OK || other == TIME_UNKNOWN)
            continue;
        if (is_near(other, cell->wall))
            return STATUS_OK;
        memory->keeps_bounds |= !is_clock && is_on_bound(follower_archive(follower), other);
    }
    if (memory->keeps_bounds || is_nearly_erased(cell->wall))
        cell->state = RECORD_CORRUPT;
    if (cell->state == RECORD_CORRUPT && !lacks_answer) {
        memory->damaged = cell->wall;
        memory->damaged_place = cell->place;
    }
    return STATUS_OK;
}

enum status stamp_judge(struct follower *follower, struct cell *cell, struct error *error)
{
    const struct archive *archive = follower_archive(follower);
    struct stamp_memory *memory = &follower->stamps;
    /* A record that is asked for by its date has been compared with that date. */
    if (cell->state != RECORD_VALID || archive->access == ACCESS_BY_DATE)
        return STATUS_OK;
    const bool odd = is_odd(archive, cell->wall);
    if (odd && cell->wall == memory->damaged && cell->place == memory->damaged_place)
        cell->state = RECORD_CORRUPT;
    else if (odd && !is_near(memory->credible, cell->wall) &&
             compare_with_others(follower, cell, error) != STATUS_OK)
        return error->status;
    if (cell->state == RECORD_VALID) {
        memory->credible = cell->wall;
        memory->keeps_bounds |= !odd;
    }
    return STATUS_OK;
}
