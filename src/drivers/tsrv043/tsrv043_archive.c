/* What the TSRV-043's archives need beyond their rules: the size of the monthly ring, the check of a record's
 * index, and the settings that a log entry names.
 *
 *   record:    stamp (4), index (2), ..., status (1), measurement flags (7)
 *   log entry: stamp (4), index (2), register (2), new value (4), old value (4) */
#include "tsrv043.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/bytes.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define EXCEPTION_DEVICE_FAILURE 4

enum { INDEX_OFFSET = 4, BODY_OFFSET = 6 };
enum { LOG_REGISTER = 6, LOG_NEW_VALUE = 8, LOG_OLD_VALUE = 12, LOG_VALUE_SIZE = 4, LOG_ENTRY_SIZE = 16 };

/* The vendor gives the monthly ring 48 cells in one table, and an index of 0..23 in another. */
enum { MONTHLY_HALF = 24, MONTHLY_FULL = 48 };

static bool is_refusal(enum status status)
{
    return status == STATUS_NO_ADDRESS || status == STATUS_REFUSED;
}

static bool is_written(const struct archive *archive, const uint8_t *raw)
{
    int64_t wall = 0;
    return tsrv_inspect(archive, raw, &wall) != RECORD_ERASED;
}

static bool has_unsure_size(const struct archive *archive)
{
    return archive->period == PERIOD_MONTH && archive->cells == MONTHLY_FULL && !archive->rule->held;
}

static bool may_be_other_cell(const struct archive *archive, const uint8_t *raw, uint32_t cell)
{
    return is_written(archive, raw) && bytes_be16(raw + INDEX_OFFSET) != cell;
}

enum status tsrv_fetch(struct meter *meter, const struct archive *archive, uint32_t cell, uint32_t count,
                       uint8_t *out, struct error *error)
{
    struct tsrv_state *state = meter->state;
    enum status status = modbus_fetch(meter, archive, cell, count, out, error);
    if (is_refusal(status) && has_unsure_size(archive) && state->monthly.upper_refused &&
        cell >= MONTHLY_HALF) {
        memset(out, 0, (size_t)count * archive->record_size);
        return STATUS_OK;
    }
    if (status != STATUS_OK || state->index_is_not_cell || !may_be_other_cell(archive, out, cell))
        return status;

    /* Either a late reply to an earlier request, or a unit that numbers its records another way. */
    const uint16_t first_index = bytes_be16(out + INDEX_OFFSET);
    status = modbus_fetch(meter, archive, cell, count, out, error);
    if (status != STATUS_OK || !may_be_other_cell(archive, out, cell))
        return status;
    if (bytes_be16(out + INDEX_OFFSET) != first_index)
        return error_set(error, STATUS_BAD_REPLY,
                         "%s: cell %" PRIu32
                         " came back as two other records; is a second master on the line?",
                         archive->name, cell);
    state->index_is_not_cell = true;
    return STATUS_OK;
}

/* A refusal, but for a failure, is believed when it is repeated, and then reads as an unwritten cell. */
static enum status probe_upper_cell(struct meter *meter, const struct archive *archive,
                                    struct tsrv_monthly *ring, uint8_t *out, struct error *error)
{
    enum status status = modbus_fetch(meter, archive, ring->index + MONTHLY_HALF, 1, out, error);
    if (is_refusal(status))
        status = modbus_fetch(meter, archive, ring->index + MONTHLY_HALF, 1, out, error);
    ring->upper_refused =
        is_refusal(status) && modbus_last_exception(&meter->peer) != EXCEPTION_DEVICE_FAILURE;
    if (!is_refusal(status))
        return status;
    memset(out, 0, archive->record_size);
    return STATUS_OK;
}

/* The indexed cell and its twin 24 further on are one cell under two numbers, or two years apart. */
static void compare_twins(const struct archive *archive, struct tsrv_monthly *ring, const uint8_t *lower,
                          const uint8_t *upper)
{
    const int64_t lower_distance = llabs((int64_t)bytes_be32(lower) - ring->stamp);
    const int64_t upper_distance = llabs((int64_t)bytes_be32(upper) - ring->stamp);
    if (bytes_be32(lower) == bytes_be32(upper) &&
        memcmp(lower + BODY_OFFSET, upper + BODY_OFFSET, archive->record_size - BODY_OFFSET) == 0)
        ring->cells = MONTHLY_HALF;
    else if (upper_distance < lower_distance && upper_distance < 365 * SECONDS_PER_DAY)
        ring->newest = ring->index + MONTHLY_HALF;
}

/* The last of the first 24 cells that the meter gives, of those after the indexed one. */
static enum status fetch_end_of_half(struct meter *meter, const struct archive *archive,
                                     const struct tsrv_monthly *ring, uint8_t *out, struct error *error)
{
    enum status status = STATUS_REFUSED;
    for (uint32_t cell = MONTHLY_HALF - 1; cell > ring->index && is_refusal(status); cell--)
        status = modbus_fetch(meter, archive, cell, 1, out, error);
    return status;
}

/* Until the ring is seen to wrap at 24 it counts as 48 cells: both give the same order till then. */
static enum status survey_monthly(struct meter *meter, const struct archive *archive,
                                  struct tsrv_monthly *ring, struct error *error)
{
    ring->cells = MONTHLY_FULL;
    ring->newest = ring->index;
    if (ring->index >= MONTHLY_HALF)
        return STATUS_OK;

    uint8_t upper[RECORD_MAX_SIZE], lower[RECORD_MAX_SIZE];
    enum status status = probe_upper_cell(meter, archive, ring, upper, error);
    if (status != STATUS_OK)
        return status;
    if (is_written(archive, upper)) {
        status = modbus_fetch(meter, archive, ring->index, 1, lower, error);
        if (is_refusal(status)) { /* the twin's stamp alone must tell */
            memset(lower, 0, archive->record_size);
            status = STATUS_OK;
        }
        if (status == STATUS_OK)
            compare_twins(archive, ring, lower, upper);
    } else if (ring->index < MONTHLY_HALF - 1) {
        status = fetch_end_of_half(meter, archive, ring, lower, error);
        if (status != STATUS_OK || !is_written(archive, lower))
            return status;
        /* Cell 23 is followed by cell 0, unless cell 24 is written and the twin was merely a hole. */
        if (!ring->upper_refused && ring->index > 0)
            status = modbus_fetch(meter, archive, MONTHLY_HALF, 1, upper, error);
        if (status == STATUS_OK && !is_written(archive, upper))
            ring->cells = MONTHLY_HALF;
    }
    return status;
}

void tsrv_reverse_flags(struct archive *archive)
{
    for (size_t i = 0; !archive->is_journal && i < archive->fields.count; i++) {
        struct point *field = &archive->fields.items[i];
        if (field->size == 1 && field->bits == 1 && field->position + TSRV_FLAGS_SIZE > archive->record_size)
            field->bit = (uint8_t)(7 - field->bit);
    }
}

enum status tsrv_locate(struct meter *meter, const struct archive *archive, struct ring_position *position,
                        struct error *error)
{
    enum status status = modbus_locate(meter, archive, position, error);
    if (status != STATUS_OK || position->empty || !has_unsure_size(archive) || position->mark == 0)
        return status;

    const uint32_t index = position->newest, stamp = (uint32_t)position->mark;
    struct tsrv_monthly *known = &((struct tsrv_state *)meter->state)->monthly;
    if (known->index != index || known->stamp != stamp) {
        struct tsrv_monthly ring = {.index = index, .stamp = stamp};
        status = survey_monthly(meter, archive, &ring, error);
        if (status != STATUS_OK)
            return status;
        *known = ring;
    }
    position->cells = position->capacity = known->cells;
    position->newest = known->newest;
    return STATUS_OK;
}

enum record_state tsrv_inspect(const struct archive *archive, const uint8_t *raw, int64_t *wall)
{
    return archive->record_size < LOG_ENTRY_SIZE ? RECORD_CORRUPT : modbus_inspect(archive, raw, wall);
}

/* A value shorter than four bytes lies in the last ones. */
static const uint8_t *logged_value(const struct point *point, const uint8_t *raw, size_t offset)
{
    return raw + offset + LOG_VALUE_SIZE - point->size;
}

/* Of several settings in one register: the one that changed, or else the register as a whole. */
static const struct point *logged_point(const struct model *model, const uint8_t *raw)
{
    const struct point *whole = NULL, *changed = NULL;
    size_t changes = 0;
    for (size_t i = 0; i < model->points.count; i++) {
        const struct point *point = &model->points.items[i];
        if (point->table != TABLE_HOLDING || point->size > LOG_VALUE_SIZE ||
            point_address(model, point) != bytes_be16(raw + LOG_REGISTER))
            continue;
        if (point->bits == 0) {
            whole = point;
        } else if (!point_same(point, logged_value(point, raw, LOG_OLD_VALUE),
                               logged_value(point, raw, LOG_NEW_VALUE))) {
            changed = point;
            changes++;
        }
    }
    return changes == 1 ? changed : whole;
}

static void explain_value(struct record_extra *extra, const struct point *point, const uint8_t *raw,
                          size_t offset)
{
    if (point->is_secret)
        return;
    extra->as = *point;
    extra->raw = logged_value(point, raw, offset);
}

size_t tsrv_explain(const struct model *model, const struct archive *archive, const uint8_t *raw,
                    struct record_extra *extras)
{
    static const struct point unknown = {.name = "unknown", .size = LOG_VALUE_SIZE, .scale = 1};
    if (!archive->is_journal)
        return 0;
    struct record_extra *parameter = &extras[0], *before = &extras[1], *after = &extras[2],
                        *unit = &extras[3];
    parameter->name = "parameter";
    before->name = "old_value";
    after->name = "new_value";
    unit->name = "unit";

    if (bytes_be16(raw + LOG_REGISTER) == model->clock->read.address) {
        parameter->text = "clock";
        before->is_time = after->is_time = true;
        before->wall = bytes_be32(raw + LOG_OLD_VALUE);
        after->wall = bytes_be32(raw + LOG_NEW_VALUE);
    } else {
        const struct point *point = logged_point(model, raw);
        point = point ? point : &unknown;
        parameter->text = point->name;
        unit->text = point->unit;
        explain_value(before, point, raw, LOG_OLD_VALUE);
        explain_value(after, point, raw, LOG_NEW_VALUE);
    }
    return 4;
}
