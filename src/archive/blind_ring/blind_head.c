/* The newest record of a ring without a pointer. The best evidence is the unwritten part of a young ring, the
 * next best the end of the only run of new records. Failing both it lies at a break in the stamps, but a
 * clock that was set leaves such breaks too. */
#include "blind_head.h"

#include <stdlib.h>

/* The next valid cell after `index`; that cell itself when there is no other. */
static const struct cell *next_valid(const struct cell *cells, uint32_t count, uint32_t index)
{
    uint32_t next = (index + 1) % count;
    while (next != index && cells[next].state != RECORD_VALID)
        next = (next + 1) % count;
    return &cells[next];
}

static bool find_before_unwritten(const struct cell *cells, uint32_t count, uint32_t *head)
{
    uint32_t longest_run = 0;
    for (uint32_t i = 0; i < count; i++) {
        if (cells[i].state != RECORD_VALID)
            continue;
        uint32_t erased = 0;
        for (uint32_t next = (i + 1) % count; cells[next].state != RECORD_VALID; next = (next + 1) % count)
            erased += cells[next].state == RECORD_ERASED && cells[next].refusal == STATUS_OK;
        if (erased >= UNWRITTEN_RUN && erased > longest_run) {
            longest_run = erased;
            *head = i;
        }
    }
    return longest_run > 0;
}

/* From a record's stamp to the next one's. */
enum stamp_break { BREAK_NONE, BREAK_FALL, BREAK_LEAP };

static enum stamp_break break_after(const struct cell *cells, uint32_t count, uint32_t index)
{
    if (cells[index].state != RECORD_VALID)
        return BREAK_NONE;
    const int64_t step = next_valid(cells, count, index)->wall - cells[index].wall;
    return step < 0 ? BREAK_FALL : step > SECONDS_PER_DAY ? BREAK_LEAP : BREAK_NONE;
}

/* A run that ends at no break is an old record that could not be read before. */
static bool find_end_of_new(const struct follower *follower, const struct cell *cells, uint32_t count,
                            uint32_t *head)
{
    uint32_t ends = 0;
    uint32_t end = 0;
    for (uint32_t i = 0; i < count; i++) {
        if (break_after(cells, count, i) != BREAK_NONE && !follower_has_seen(follower, &cells[i]) &&
            follower_has_seen(follower, next_valid(cells, count, i))) {
            ends++;
            end = i;
        }
    }
    if (ends == 1)
        *head = end;
    return ends == 1;
}

/* The break nearest to `now` wins; a leap forward only when the meter's clock stands right at it. */
static uint32_t nearest_break(const struct cell *cells, uint32_t count, int64_t now)
{
    uint32_t head = count - 1;
    int64_t least = INT64_MAX;
    for (uint32_t i = 0; i < count; i++) {
        const enum stamp_break kind = break_after(cells, count, i);
        const int64_t distance = llabs(now - cells[i].wall);
        if ((kind == BREAK_FALL || (kind == BREAK_LEAP && distance < SECONDS_PER_DAY)) && distance <= least) {
            least = distance;
            head = i;
        }
    }
    return head;
}

/* The records after `head` are the ring's oldest, unless a clock that had fallen wrote them and has been set
 * right since. Then they end in a leap forward, and took no longer than the time since `head`. */
static uint32_t past_fallen_clock(const struct cell *cells, uint32_t count, uint32_t head, int64_t now)
{
    const int64_t first = next_valid(cells, count, head)->wall;
    uint32_t end = (head + 1) % count;
    while (end != head && break_after(cells, count, end) == BREAK_NONE)
        end = (end + 1) % count;
    const int64_t took = cells[end].wall - first;
    const bool fits = took > 0 && took < now - cells[head].wall;
    const bool had_fallen = stamp_is_stray(first) && !stamp_is_stray(now);
    return fits && had_fallen && break_after(cells, count, end) == BREAK_LEAP ? end : head;
}

enum status blind_head_find(struct follower *follower, const struct cell *cells, uint32_t *head,
                            struct head_rivals *rivals, struct error *error)
{
    struct meter *meter = follower->meter;
    const uint32_t count = follower_archive(follower)->cells;
    rivals->count = 0;
    if (find_before_unwritten(cells, count, head) || find_end_of_new(follower, cells, count, head))
        return STATUS_OK;
    uint32_t breaks = 0;
    for (uint32_t i = 0; i < count; i++)
        breaks += break_after(cells, count, i) != BREAK_NONE;
    int64_t now = 0;
    if (breaks > 1 && meter->driver->read_clock &&
        meter->driver->read_clock(meter, &now, error) != STATUS_OK && error->status != STATUS_BAD_REPLY)
        return error->status;
    *head = past_fallen_clock(cells, count, nearest_break(cells, count, now), now);
    for (uint32_t i = 0; i < count && rivals->count < MAX_HEAD_RIVALS; i++) {
        if (i != *head && break_after(cells, count, i) != BREAK_NONE)
            rivals->cells[rivals->count++] = (i + 1) % count;
    }
    return STATUS_OK;
}
