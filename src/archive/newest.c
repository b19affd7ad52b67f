/* The stamp of a meter's newest record, which its clock must not be set back past. */
#include "heat2mqtt/archive/export.h"

#include "follower_private.h"

/* How far to look back from a ring's head for a record that has a stamp. */
#define MAX_CELLS_BACK 8
/* A stamp that falls by less is from a clock set back, or from the autumn hour, not from the lap before. */
#define MAX_FALL (2 * SECONDS_PER_HOUR)

struct newest_search {
    struct follower *follower;
    int64_t wall;
};

static bool until_valid(void *context, const uint8_t *raw)
{
    struct newest_search *finding = context;
    int64_t wall = 0;
    if (finding->follower->meter->driver->inspect(follower_archive(finding->follower), raw, &wall) ==
        RECORD_VALID)
        finding->wall = wall;
    return finding->wall == TIME_UNKNOWN;
}

static bool keep_last(void *context, const struct archive_entry *entry)
{
    if (entry->kind == ENTRY_RECORD)
        ((struct newest_search *)context)->wall = entry->record->id_wall;
    return true;
}

/* With a pointer, it looks back from the newest cell. Without, it goes on from the anchor's page, and after
 * the anchor for as long as the stamps rise. */
static enum status look_in_ring(struct follower *follower, int64_t *wall, struct error *error)
{
    const bool has_pointer = follower_archive(follower)->access == ACCESS_RING;
    const uint32_t anchor = follower->progress.cursor.anchor_cell;
    struct cell_walk walk = {0};
    enum status status = follower->strategy->plan_walk(follower, &walk, error);
    const uint32_t oldest = walk.next, count = walk.left;
    for (uint32_t back = 1; has_pointer && *wall == TIME_UNKNOWN && back <= smaller(count, MAX_CELLS_BACK);
         back++) {
        walk_restart(&walk, (oldest + count - back) % follower->cells, 1);
        while (status == STATUS_OK && walk.left > 0)
            status = follower->strategy->read_on(follower, &walk, error);
        *wall = walk.count > 0 && walk.cells[0].state == RECORD_VALID ? walk.wall : TIME_UNKNOWN;
    }
    const uint32_t within = anchor % follower_archive(follower)->per_request;
    walk_restart(&walk, anchor - within, count);
    for (size_t i = within; !has_pointer && i < count; i++) {
        while (status == STATUS_OK && i >= walk.count)
            status = follower->strategy->read_on(follower, &walk, error);
        if (status != STATUS_OK || walk.cells[i].state == RECORD_ERASED ||
            (walk.cells[i].state == RECORD_VALID && walk.cells[i].wall + MAX_FALL < *wall))
            break;
        if (walk.cells[i].state == RECORD_VALID && walk.cells[i].wall > *wall)
            *wall = walk.cells[i].wall;
    }
    walk_restart(&walk, 0, 0);
    return status;
}

static enum status look_in(struct newest_search *finding, struct error *error)
{
    struct follower *follower = finding->follower;
    struct meter *meter = follower->meter;
    const struct archive *archive = follower_archive(follower);
    if (archive->access == ACCESS_BY_DATE) {
        struct date_span span = {.is_empty = true};
        const enum status status = meter->driver->read_span(meter, archive, &span, error);
        finding->wall = span.is_empty ? TIME_UNKNOWN : span.last;
        return status;
    }
    if (archive->access == ACCESS_STREAM)
        return meter->driver->stream(meter, archive, until_valid, finding, &(enum stream_end){0}, error);
    if (archive->access == ACCESS_RING ||
        (archive->access == ACCESS_BLIND_RING && follower->progress.cursor.anchored))
        return look_in_ring(follower, &finding->wall, error);
    const struct export_request all = {
        follower->archive_index, TIME_UNKNOWN, TIME_UNKNOWN, keep_last, NULL, finding, NULL};
    return archive_export(meter, &all, error);
}

enum status archive_newest_stamp(struct meter *meter, const struct cursor *cursors, int64_t *wall,
                                 struct error *error)
{
    *wall = TIME_UNKNOWN;
    enum status status = meter_sweep(meter, SWEEP_POINTERS, error);
    for (size_t i = 0; status == STATUS_OK && i < meter->model->archive_count; i++) {
        const struct archive *archive = &meter->model->archives[i];
        if (archive->is_journal || !archive_is_readable(meter->driver, archive))
            continue;
        struct newest_search finding = {
            follower_new(meter, i, cursors ? &cursors[i] : &(struct cursor){0}, &(struct follower_sink){0}),
            TIME_UNKNOWN};
        status = look_in(&finding, error);
        follower_free(finding.follower);
        *wall = finding.wall > *wall ? finding.wall : *wall;
    }
    return status;
}
