/* Follows a ring that has no pointer. With an anchor, new records are the unseen ones that follow it.
 * Without, the whole ring is read and its head found from the stamps. */
#include "blind_head.h"

#include "heat2mqtt/util/clock.h"

#include <stdlib.h>
#include <string.h>

#define MAX_HEAD_ROUNDS 8
#define CHECKS_A_LONG_LOOK 3
/* A shorter sweep is begun again after a failure, because pages that were read at different times mislead. */
#define LONG_SWEEP_US (45 * US_PER_SECOND)

enum phase { BLIND_FOLLOW, BLIND_PATROL, BLIND_SWEEP, BLIND_STEADY, BLIND_COMMIT };

struct page {
    bool loaded;
    uint8_t attempts;
};

struct blind {
    enum phase phase;

    struct cell *cells;
    uint32_t cell_count;
    struct page *pages;
    uint32_t exchanges;
    uint32_t first, count; /* the cells to take */
    uint32_t head, steady_pages, rounds;
    uint32_t failures; /* in a row, during a sweep */
    enum { ANCHOR_READ_ONCE, ANCHOR_READ_TWICE, ANCHOR_LOST } anchor;
    uint32_t rivals_read;
    int64_t began_us;
    enum { SWEEP_UNBROKEN, SWEEP_PAUSED, SWEEP_REPEATED } sweep;

    /* Kept from check to check. */
    uint32_t patrol_page;
    struct head_rivals rivals;
    bool has_swept;
};

static uint32_t page_count(const struct archive *archive)
{
    return archive->cells / archive->per_request;
}

static struct cell_request request_for(const struct archive *archive, uint32_t first)
{
    return (struct cell_request){.first = first,
                                 .count = archive->per_request,
                                 .controls = {0, archive->cells / 2, archive->cells - 1}};
}

/* A page with a corrupt record that is new to us stays unloaded for a few more attempts. */
static enum status load_page(struct follower *follower, uint32_t index, struct error *error)
{
    struct blind *blind = follower->state;
    const struct archive *archive = follower_archive(follower);
    const uint32_t first = index * archive->per_request;
    const enum status status =
        cells_fetch(follower, request_for(archive, first), &follower->failed, blind->cells + first, error);
    if (status != STATUS_OK)
        return status;
    bool sound = true;
    for (uint32_t i = first; i < first + archive->per_request; i++) {
        sound = sound &&
                (blind->cells[i].state != RECORD_CORRUPT || follower_has_seen(follower, &blind->cells[i]));
    }
    blind->exchanges++;
    blind->pages[index].loaded = sound || ++blind->pages[index].attempts >= CELL_READ_ATTEMPTS;
    return STATUS_OK;
}

static void begin_sweep(struct follower *follower)
{
    struct blind *blind = follower->state;
    memset(blind->pages, 0, page_count(follower_archive(follower)) * sizeof *blind->pages);
    blind->phase = BLIND_SWEEP;
}

static bool is_new(const struct follower *follower, const struct cell *cell)
{
    return cell->state != RECORD_ERASED && !follower_has_seen(follower, cell);
}

/* The ring was empty at the last check, or has not been read yet. An erased ring begins again at its first
 * cell or where it stood, so the checks look at these two in turn. */
static enum status look_without_anchor(struct follower *follower, struct error *error)
{
    struct blind *blind = follower->state;
    const struct archive *archive = follower_archive(follower);
    const struct cursor *cursor = &follower->progress.cursor;
    const uint32_t former_head = cursor->anchor_print ? (cursor->anchor_cell + 1) % archive->cells : 0;
    const uint32_t page = blind->patrol_page % 2 ? former_head / archive->per_request : 0;
    blind->phase = follower->trusted ? BLIND_PATROL : BLIND_SWEEP;
    return follower->trusted ? load_page(follower, page, error) : STATUS_OK;
}

static enum status follow_anchor(struct follower *follower, struct error *error)
{
    struct blind *blind = follower->state;
    const struct archive *archive = follower_archive(follower);
    const struct cursor *cursor = &follower->progress.cursor;
    if (!cursor->anchored || cursor->anchor_cell >= archive->cells)
        return look_without_anchor(follower, error);
    const uint32_t anchor_page = cursor->anchor_cell / archive->per_request;
    if (!blind->pages[anchor_page].loaded)
        return load_page(follower, anchor_page, error);
    if (blind->cells[cursor->anchor_cell].print != cursor->anchor_print) {
        blind->anchor = ANCHOR_LOST;
        begin_sweep(follower);
        return STATUS_OK;
    }

    /* Erased cells may be damage rather than the end. One is always looked past, more of them now and then.
     */
    blind->first = (cursor->anchor_cell + 1) % archive->cells;
    uint32_t reach = follower->checks % CHECKS_A_LONG_LOOK == 0 ? UNWRITTEN_RUN : 2;
    for (uint32_t ahead = blind->count; ahead < archive->cells - 1 && ahead < blind->count + reach; ahead++) {
        const uint32_t index = (blind->first + ahead) % archive->cells, page = index / archive->per_request;
        if (!blind->pages[page].loaded)
            return load_page(follower, page, error);
        if (!is_new(follower, &blind->cells[index])) {
            if (blind->cells[index].state != RECORD_ERASED)
                break;
            reach += blind->cells[index].refusal != STATUS_OK;
            continue;
        }
        /* The erased cell may have been written since its page was read. */
        const uint32_t erased_page = (blind->first + blind->count) % archive->cells / archive->per_request;
        if (erased_page != page && blind->pages[erased_page].attempts++ == 0) {
            blind->pages[erased_page].loaded = false;
            return STATUS_OK;
        }
        follower->unread = blind->count = ahead + 1;
    }
    /* After most of a lap, the meter may have overtaken us while we read. */
    if (blind->count > archive->cells / 2 && blind->anchor == ANCHOR_READ_ONCE) {
        blind->anchor = ANCHOR_READ_TWICE;
        blind->pages[anchor_page].loaded = false;
        return STATUS_OK;
    }
    blind->phase = blind->count > 0 ? BLIND_COMMIT : BLIND_PATROL;
    return STATUS_OK;
}

/* A check that needed one exchange spends a second on some other page. Should the head ever have been
 * misjudged, records written elsewhere are found this way. */
static enum status patrol(struct follower *follower, struct error *error)
{
    struct blind *blind = follower->state;
    const struct archive *archive = follower_archive(follower);
    /* Until a new record shows where the meter writes, every place where it might is watched. */
    const bool is_in_doubt = !follower->progress.cursor.head_is_proven;
    if (is_in_doubt && !blind->has_swept) {
        begin_sweep(follower);
        return STATUS_OK;
    }
    if (is_in_doubt && blind->rivals_read < blind->rivals.count)
        return load_page(follower, blind->rivals.cells[blind->rivals_read++] / archive->per_request, error);
    if (blind->exchanges < 2) {
        blind->patrol_page = (blind->patrol_page + 1) % page_count(archive);
        const enum status status = load_page(follower, blind->patrol_page, error);
        if (status != STATUS_OK)
            return status;
    }
    for (uint32_t i = 0; i < archive->cells; i++) {
        if (blind->cells[i].raw && blind->cells[i].state == RECORD_VALID &&
            is_new(follower, &blind->cells[i])) {
            begin_sweep(follower);
            return STATUS_OK;
        }
    }
    follower->busy = false;
    return STATUS_OK;
}

/* A sweep that began again at each lost page might never end on a poor line. */
static enum status sweep_page(struct follower *follower, uint32_t page, struct error *error)
{
    struct blind *blind = follower->state;
    const enum status status = load_page(follower, page, error);
    blind->failures = status == STATUS_TIMEOUT || status == STATUS_BAD_REPLY ? blind->failures + 1 : 0;
    return blind->failures > 0 && blind->failures < CELL_READ_ATTEMPTS ? STATUS_OK : status;
}

static enum status sweep(struct follower *follower, struct error *error)
{
    struct blind *blind = follower->state;
    const struct archive *archive = follower_archive(follower);
    for (uint32_t page = 0; page < page_count(archive); page++) {
        follower->unread = (page_count(archive) - page) * archive->per_request;
        if (!blind->pages[page].loaded)
            return sweep_page(follower, page, error);
    }
    if (blind_head_find(follower, blind->cells, &blind->head, &blind->rivals, error) != STATUS_OK)
        return error->status;
    /* What the meter wrote during a pause looks like another break in the stamps. */
    if (blind->sweep == SWEEP_PAUSED && blind->rivals.count > 0) {
        blind->sweep = SWEEP_REPEATED;
        begin_sweep(follower);
        return STATUS_OK;
    }
    blind->steady_pages = 0;
    blind->phase = BLIND_STEADY;
    return STATUS_OK;
}

static void take_whole_ring(struct follower *follower)
{
    struct blind *blind = follower->state;
    const uint32_t count = follower_archive(follower)->cells;
    const struct cursor *cursor = &follower->progress.cursor;
    blind->first = (blind->head + 1) % count;
    blind->count = count;
    blind->phase = BLIND_COMMIT;
    if (blind->anchor != ANCHOR_LOST)
        return;
    uint32_t erased = 0;
    for (uint32_t i = 0; i < count; i++)
        erased += blind->cells[i].state == RECORD_ERASED;
    const struct cell *oldest = &blind->cells[blind->first];
    const int64_t pause = oldest->wall - zone_to_wall(follower->meter->options->zone, cursor->anchor_utc);
    batch_note_loss(follower, &(struct loss){
                                  .archive_is_full = erased < UNWRITTEN_RUN,
                                  .anchor_within = erased < UNWRITTEN_RUN,
                                  .adjoins = blind->head == cursor->anchor_cell && pause > 0 &&
                                             pause < (blind->cells[blind->head].wall - oldest->wall) / 2,
                              });
}

static uint64_t page_print(const struct follower *follower, uint32_t page)
{
    const uint32_t count = follower_archive(follower)->per_request;
    uint64_t print = 0;
    for (uint32_t i = 0; i < count; i++)
        print ^= ((const struct blind *)follower->state)->cells[page * count + i].print;
    return print;
}

/* The sweep took a while. The head stands once the three pages around it read the same again. */
static enum status steady_head(struct follower *follower, struct error *error)
{
    struct blind *blind = follower->state;
    const struct archive *archive = follower_archive(follower);
    const uint32_t pages = page_count(archive);
    const uint32_t page = (blind->head / archive->per_request + pages - 1 + blind->steady_pages) % pages;
    const uint64_t before = page_print(follower, page);
    const enum status status = load_page(follower, page, error);
    if (status != STATUS_OK)
        return status;
    if (page_print(follower, page) != before && blind->rounds++ < MAX_HEAD_ROUNDS)
        blind->phase = BLIND_SWEEP;
    else if (++blind->steady_pages == 3)
        take_whole_ring(follower);
    return STATUS_OK;
}

static enum status commit(struct follower *follower, struct error *error)
{
    struct blind *blind = follower->state;
    const uint32_t cells = follower_archive(follower)->cells;
    if (follower_confirm_meter(follower, blind->count == cells, error) != STATUS_OK)
        return error->status;
    struct cell *ordered = memory_zeroed(blind->count, sizeof *ordered);
    for (uint32_t i = 0; i < blind->count; i++)
        ordered[i] = blind->cells[(blind->first + i) % cells];
    follower->unread = 0;
    batch_survey(follower, ordered, blind->count);
    /* Records that follow the anchor show where the meter writes. A sweep shows it only when it found no
     * rival, and a stamp at the head: under a wrong checksum rule, no cell has one. */
    follower->progress.cursor.head_is_proven =
        blind->count < cells || (blind->rivals.count == 0 && blind->cells[blind->head].state == RECORD_VALID);
    const enum status status = batch_commit(follower, ordered, blind->count, BATCH_ENDS_ARCHIVE, error);
    free(ordered);
    blind->has_swept |= status == STATUS_OK && blind->count == cells;
    follower->trusted = true;
    follower->busy = status != STATUS_OK;
    return status;
}

static enum status step(struct follower *follower, struct error *error)
{
    static enum status (*const phases[])(struct follower *, struct error *) = {[BLIND_FOLLOW] = follow_anchor,
                                                                               [BLIND_PATROL] = patrol,
                                                                               [BLIND_SWEEP] = sweep,
                                                                               [BLIND_STEADY] = steady_head,
                                                                               [BLIND_COMMIT] = commit};
    struct blind *blind = follower->state;
    const struct archive *archive = follower_archive(follower);
    if (!blind->cells) {
        blind->began_us = clock_now_us();
        blind->cell_count = archive->cells;
        blind->cells = memory_zeroed(archive->cells, sizeof *blind->cells);
        blind->pages = memory_zeroed(page_count(archive), sizeof *blind->pages);
    }
    return phases[blind->phase](follower, error);
}

static void rest(struct follower *follower)
{
    struct blind *blind = follower->state;
    cells_free(blind->cells, blind->cell_count);
    free(blind->cells);
    free(blind->pages);
    *blind = (struct blind){
        .patrol_page = blind->patrol_page, .rivals = blind->rivals, .has_swept = blind->has_swept};
}

/* A long sweep may outlast each connection of a poor link, so its pages are kept. What the meter writes
 * meanwhile shows when the pages around the head are read again. */
static bool pause_sweep(struct follower *follower)
{
    struct blind *blind = follower->state;
    blind->failures = 0;
    if (blind->sweep == SWEEP_UNBROKEN)
        blind->sweep = SWEEP_PAUSED;
    return (blind->phase == BLIND_SWEEP || blind->phase == BLIND_STEADY) &&
           clock_now_us() - blind->began_us >= LONG_SWEEP_US;
}

static enum status plan_walk(struct follower *follower, struct cell_walk *walk, struct error *error)
{
    (void)error;
    const struct archive *archive = follower_archive(follower);
    const uint32_t oldest = (follower->progress.cursor.anchor_cell + 1) % archive->cells;
    walk_restart(walk, oldest - oldest % archive->per_request, archive->cells);
    return STATUS_OK;
}

static enum status read_on(struct follower *follower, struct cell_walk *walk, struct error *error)
{
    const struct archive *archive = follower_archive(follower);
    const enum status status = walk_extend(follower, walk, request_for(archive, walk->next), error);
    walk->next %= archive->cells;
    return status;
}

const struct strategy blind_ring_strategy = {sizeof(struct blind), step,      rest,
                                             pause_sweep,          plan_walk, read_on};
