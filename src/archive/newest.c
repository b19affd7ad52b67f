/* The stamp of a meter's newest record, which its clock must not be set back past. */
#include "heat2mqtt/archive/export.h"

#include "stamps.h"

#include "heat2mqtt/archive/record.h"

/* How far to look back from a ring's head for a record that has a stamp. */
#define MAX_CELLS_BACK 8
/* A stamp that falls by less is from a clock set back, or from the autumn hour, not from the lap before. */
#define MAX_FALL (2 * SECONDS_PER_HOUR)

struct newest_search {
    struct meter *meter;
    const struct archive *archive;
    int64_t wall;
    struct stamp_memory stamps;
};

/* `question` brings the ring's size and the cell, and takes the stamp. */
static enum status inspect_cell(struct newest_search *finding, const uint8_t *raw,
                                struct stamp_question *question, enum record_state *state,
                                struct error *error)
{
    question->meter = finding->meter;
    question->archive = finding->archive;
    *state = record_inspect(finding->meter, finding->archive, raw, &question->wall);
    return stamp_judge(question, &finding->stamps, state, error);
}

static bool until_valid(void *context, const uint8_t *raw)
{
    struct newest_search *finding = context;
    int64_t wall = 0;
    if (record_inspect(finding->meter, finding->archive, raw, &wall) == RECORD_VALID)
        finding->wall = wall;
    return finding->wall == TIME_UNKNOWN;
}

static bool keep_last(void *context, const struct archive_entry *entry)
{
    struct newest_search *finding = context;
    if (entry->kind == ENTRY_RECORD)
        record_inspect(finding->meter, finding->archive, entry->raw, &finding->wall);
    return true;
}

static enum status look_in_ring(struct meter *meter, struct newest_search *finding, struct error *error)
{
    struct ring_position position = {0};
    enum status status = meter->driver->locate(meter, finding->archive, &position, error);
    if (status != STATUS_OK || position.empty)
        return status;
    uint32_t cell = position.newest;
    for (int looked = 0; looked < MAX_CELLS_BACK;
         looked++, cell = (cell + position.cells - 1) % position.cells) {
        uint8_t raw[RECORD_MAX_SIZE];
        struct stamp_question stamp = {.cells = position.cells, .place = cell};
        enum record_state state = RECORD_ERASED;
        status = meter->driver->fetch(meter, finding->archive, cell, 1, raw, error);
        if (status == STATUS_OK)
            status = inspect_cell(finding, raw, &stamp, &state, error);
        if (state == RECORD_VALID)
            finding->wall = stamp.wall;
        if (status != STATUS_OK || state == RECORD_VALID ||
            (position.oldest_known && cell == position.oldest))
            break;
    }
    return status;
}

/* Walks on from the anchor for as long as the stamps rise. */
static enum status look_after_anchor(struct meter *meter, const struct cursor *cursor,
                                     struct newest_search *finding, struct error *error)
{
    const struct archive *archive = finding->archive;
    uint8_t page[RECORD_MAX_SIZE];
    for (uint32_t i = 0; i < archive->cells; i++) {
        const uint32_t cell = (cursor->anchor_cell + i) % archive->cells;
        const uint32_t within = cell % archive->per_request;
        if (i == 0 || within == 0) {
            const enum status status =
                meter->driver->fetch(meter, archive, cell - within, archive->per_request, page, error);
            if (status != STATUS_OK)
                return status;
        }
        struct stamp_question stamp = {.cells = archive->cells, .place = cell};
        enum record_state state = RECORD_ERASED;
        const enum status status =
            inspect_cell(finding, page + within * archive->record_size, &stamp, &state, error);
        if (status != STATUS_OK || state == RECORD_ERASED ||
            (state == RECORD_VALID && stamp.wall + MAX_FALL < finding->wall))
            return status;
        if (state == RECORD_VALID && stamp.wall > finding->wall)
            finding->wall = stamp.wall;
    }
    return STATUS_OK;
}

static enum status look_in(struct meter *meter, size_t index, const struct cursor *cursor,
                           struct newest_search *finding, struct error *error)
{
    const struct archive *archive = finding->archive;
    enum stream_end end = STREAM_STOPPED;
    if (archive->access == ACCESS_RING)
        return look_in_ring(meter, finding, error);
    if (archive->access == ACCESS_STREAM)
        return meter->driver->stream(meter, archive, until_valid, finding, &end, error);
    if (archive->access == ACCESS_BLIND_RING && cursor && cursor->anchored)
        return look_after_anchor(meter, cursor, finding, error);
    /* The export may adapt the model; the base's archive stays, and its stamps read the same. */
    finding->archive = &meter->base->archives[index];
    const struct export_request request = {index, TIME_UNKNOWN, TIME_UNKNOWN, keep_last, NULL, finding, NULL};
    return archive_export(meter, &request, error);
}

enum status archive_newest_stamp(struct meter *meter, const struct cursor *cursors, int64_t *wall,
                                 struct error *error)
{
    *wall = TIME_UNKNOWN;
    enum status status = meter_sweep(meter, SWEEP_POINTERS, error);
    for (size_t i = 0; status == STATUS_OK && i < meter->model->archive_count; i++) {
        struct newest_search finding = {
            .meter = meter, .archive = &meter->model->archives[i], .wall = TIME_UNKNOWN};
        if (!finding.archive->is_journal && archive_is_readable(meter->driver, finding.archive))
            status = look_in(meter, i, cursors ? &cursors[i] : NULL, &finding, error);
        *wall = finding.wall > *wall ? finding.wall : *wall;
    }
    return status;
}
