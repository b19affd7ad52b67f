/* Finds a damaged stamp in a ring. A record may have no checksum, and any four bytes are a date.
 *
 * Being far off proves nothing, since clocks do fall to 1970 and jump to 2099. But a meter closes its records
 * on the hour by whatever its clock shows. So a stamp is damaged only when it is odd in itself, and neither a
 * neighbour nor the clock comes near it. */
#include "stamps.h"

#include "heat2mqtt/archive/record.h"
#include "heat2mqtt/model/rules.h"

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

/* A record that is asked for by its date has been compared with that date. */
static bool is_odd(const struct archive *archive, int64_t wall)
{
    if (archive->rule && archive->rule->fetch == FETCH_WINDOW)
        return false;
    return is_nearly_erased(wall) ||
           (archive->period != PERIOD_NONE && !archive->is_journal && !is_on_bound(archive, wall));
}

static bool is_near(int64_t witness, int64_t wall)
{
    return llabs(witness - wall) <= NEAR;
}

static enum status read_neighbour(const struct stamp_question *question, uint32_t place, int64_t *wall,
                                  struct error *error)
{
    const struct archive *archive = question->archive;
    const uint32_t page = archive->access == ACCESS_BLIND_RING ? archive->per_request : 1;
    uint8_t raw[RECORD_MAX_SIZE];
    const enum status status =
        question->meter->driver->fetch(question->meter, archive, place - place % page, page, raw, error);
    /* Damage may leave the same bytes in several cells. */
    if (status != STATUS_OK ||
        record_inspect(question->meter, archive, raw + place % page * archive->record_size, wall) !=
            RECORD_VALID ||
        *wall == question->wall || is_nearly_erased(*wall))
        *wall = TIME_UNKNOWN;
    return status;
}

enum verdict {
    VERDICT_CREDIBLE,
    VERDICT_DAMAGED,
    VERDICT_DAMAGED_FOR_NOW, /* a witness did not answer, and is asked again when the cell is read again */
};

static enum status compare_with_others(const struct stamp_question *question, struct stamp_memory *memory,
                                       enum verdict *verdict, struct error *error)
{
    struct meter *meter = question->meter;
    const uint32_t here = question->place + 2 * question->cells; /* so that no place is below zero */
    const uint32_t neighbours[] = {here - 1, here + 1, here - 2, here + 2};
    bool lacks_answer = false;
    *verdict = VERDICT_CREDIBLE;
    for (size_t i = 0; i < COUNT_OF(neighbours) + (meter->driver->read_clock != NULL); i++) {
        const bool is_clock = i == COUNT_OF(neighbours);
        int64_t witness = TIME_UNKNOWN;
        const enum status status =
            is_clock ? meter->driver->read_clock(meter, &witness, error)
                     : read_neighbour(question, neighbours[i] % question->cells, &witness, error);
        if (status == STATUS_LINE_DOWN || status == STATUS_CANCELLED)
            return status;
        lacks_answer |= status != STATUS_OK && status != STATUS_REFUSED && status != STATUS_NO_ADDRESS;
        if (status != STATUS_OK || witness == TIME_UNKNOWN)
            continue;
        if (is_near(witness, question->wall))
            return STATUS_OK;
        memory->keeps_bounds |= !is_clock && is_on_bound(question->archive, witness);
    }
    if (memory->keeps_bounds || is_nearly_erased(question->wall))
        *verdict = lacks_answer ? VERDICT_DAMAGED_FOR_NOW : VERDICT_DAMAGED;
    return STATUS_OK;
}

enum status stamp_judge(const struct stamp_question *question, struct stamp_memory *memory,
                        enum record_state *state, struct error *error)
{
    const int64_t wall = question->wall;
    if (*state != RECORD_VALID)
        return STATUS_OK;
    const bool odd = is_odd(question->archive, wall);
    enum verdict verdict = VERDICT_CREDIBLE;
    if (odd && wall == memory->damaged && question->place == memory->damaged_place) {
        verdict = VERDICT_DAMAGED;
    } else if (odd && !(memory->has_credible && is_near(memory->credible, wall))) {
        const enum status status = compare_with_others(question, memory, &verdict, error);
        if (status != STATUS_OK)
            return status;
    }
    if (verdict == VERDICT_CREDIBLE) {
        memory->has_credible = true;
        memory->credible = wall;
        memory->keeps_bounds |= !odd;
        return STATUS_OK;
    }
    *state = RECORD_CORRUPT;
    if (verdict == VERDICT_DAMAGED) {
        memory->damaged = wall;
        memory->damaged_place = question->place;
    }
    return STATUS_OK;
}
