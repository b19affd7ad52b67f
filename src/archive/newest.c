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
    struct newest_search *search = context;
    int64_t wall = 0;
    if (search->follower->meter->driver->inspect(follower_archive(search->follower), raw, &wall) ==
        RECORD_VALID)
        search->wall = wall;
    return search->wall == TIME_UNKNOWN;
}

static bool keep_last(void *context, const struct archive_entry *entry)
{
    if (entry->kind == ENTRY_RECORD)
        ((struct newest_search *)context)->wall = entry->record->id_wall;
    return true;
}

/* Reads on until the walk has the cell at `index`. A withheld cell may hold the newest record, and is an
 * error. */
static enum status read_up_to(struct follower *follower, struct cell_walk *walk, size_t index,
                              struct error *error)
{
    while (index >= walk->count) {
        if (follower->strategy->read_on(follower, walk, error) != STATUS_OK)
            return error->status;
    }
    return walk_check_newest(follower, walk, error);
}

static enum status look_back(struct follower *follower, struct cell_walk *walk, int64_t *wall,
                             struct error *error)
{
    enum status status = follower->strategy->plan_walk(follower, walk, error);
    const uint32_t end = walk->next + walk->left, most = smaller(walk->left, MAX_CELLS_BACK);
    for (uint32_t back = 1; status == STATUS_OK && *wall == TIME_UNKNOWN && back <= most; back++) {
        walk_restart(walk, (end - back) % follower->cells, 1);
        status = read_up_to(follower, walk, 0, error);
        if (status == STATUS_OK && walk->cells[0].state == RECORD_VALID)
            *wall = walk->wall;
    }
    return status;
}

/* Without a pointer, it goes on from the anchor for as long as the stamps rise. */
static enum status look_on(struct follower *follower, struct cell_walk *walk, int64_t *wall,
                           struct error *error)
{
    const struct archive *archive = follower_archive(follower);
    const uint32_t anchor = follower->progress.cursor.anchor_cell % archive->cells,
                   within = anchor % archive->per_request;
    walk_restart(walk, anchor - within, archive->cells + within);
    for (size_t i = within; i < archive->cells + within; i++) {
        if (read_up_to(follower, walk, i, error) != STATUS_OK)
            return error->status;
        const struct cell *cell = &walk->cells[i];
        if (cell->state == RECORD_ERASED || (cell->state == RECORD_VALID && cell->wall + MAX_FALL < *wall))
            break;
        if (cell->state == RECORD_VALID && cell->wall > *wall)
            *wall = cell->wall;
    }
    return STATUS_OK;
}

static enum status look_in(struct newest_search *search, struct error *error)
{
    struct follower *follower = search->follower;
    struct meter *meter = follower->meter;
    const struct archive *archive = follower_archive(follower);
    if (archive->access == ACCESS_BY_DATE) {
        struct date_span span = {.is_empty = true};
        const enum status status = meter->driver->read_span(meter, archive, &span, error);
        search->wall = span.is_empty ? TIME_UNKNOWN : span.last;
        return status;
    }
    if (archive->access == ACCESS_STREAM)
        return meter->driver->stream(meter, archive, until_valid, search, &(enum stream_end){0}, error);
    if (archive->access == ACCESS_RING ||
        (archive->access == ACCESS_BLIND_RING && follower->progress.cursor.anchored)) {
        struct cell_walk walk = {0};
        const enum status status =
            (archive->access == ACCESS_RING ? look_back : look_on)(follower, &walk, &search->wall, error);
        walk_restart(&walk, 0, 0);
        return status;
    }
    const struct export_request all = {
        follower->archive_index, TIME_UNKNOWN, TIME_UNKNOWN, keep_last, NULL, search, NULL};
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
        struct newest_search search = {
            follower_new(meter, i, cursors ? &cursors[i] : &(struct cursor){0}, &(struct follower_sink){0}),
            TIME_UNKNOWN};
        status = look_in(&search, error);
        follower_free(search.follower);
        *wall = search.wall > *wall ? search.wall : *wall;
    }
    return status;
}
