/* Follows a ring that has no pointer. With an anchor, new records are the unseen ones that follow it.
 * Without, the whole ring is read and its head found from the stamps. */
#include "follower_private.h"

#include <stdlib.h>
#include <string.h>

/* So many erased cells in a row are the unwritten part of a young ring, not damage. */
#define UNWRITTEN_RUN 9
#define MAX_HEAD_ROUNDS 8

enum phase { BLIND_FOLLOW, BLIND_PATROL, BLIND_SWEEP, BLIND_STEADY, BLIND_COMMIT };

struct page {
    bool loaded;
    uint8_t attempts;
};

struct blind {
    enum phase phase;
    uint8_t *bytes;
    struct cell *cells;
    struct page *pages;
    uint32_t exchanges;
    uint32_t first, count; /* the cells to take */
    uint32_t head, steady_pages, rounds;
    uint32_t failures; /* in a row, during a sweep */
    bool lost_anchor, anchor_rechecked;
    uint32_t patrol_page; /* kept from check to check */
};

static uint32_t page_count(const struct archive *archive)
{
    return archive->cells / archive->per_request;
}

/* A page with a corrupt record that is new to us stays unloaded for a few more attempts. */
static enum status load_page(struct follower *follower, uint32_t index, struct error *error)
{
    struct blind *blind = follower->state;
    const struct archive *archive = follower_archive(follower);
    const uint32_t first = index * archive->per_request;
    const enum status status =
        follower->meter->driver->fetch(follower->meter, archive, first, archive->per_request,
                                       blind->bytes + first * archive->record_size, error);
    if (status != STATUS_OK)
        return status;
    bool sound = true;
    for (uint32_t i = first; i < first + archive->per_request; i++) {
        blind->cells[i] = follower_cell(follower, i, blind->bytes + i * archive->record_size);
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

static enum status follow_anchor(struct follower *follower, struct error *error)
{
    struct blind *blind = follower->state;
    const struct archive *archive = follower_archive(follower);
    const struct cursor *cursor = &follower->progress.cursor;
    if (!cursor->anchored || cursor->anchor_cell >= archive->cells) {
        /* An erased ring begins again at its first cell or where it stood: the checks take these in turn. */
        const uint32_t former_head = cursor->anchor_print ? (cursor->anchor_cell + 1) % archive->cells : 0;
        const uint32_t page = blind->patrol_page % 2 ? former_head / archive->per_request : 0;
        blind->phase = follower->trusted ? BLIND_PATROL : BLIND_SWEEP;
        return follower->trusted ? load_page(follower, page, error) : STATUS_OK;
    }
    if (!blind->pages[cursor->anchor_cell / archive->per_request].loaded)
        return load_page(follower, cursor->anchor_cell / archive->per_request, error);
    if (blind->cells[cursor->anchor_cell].print != cursor->anchor_print) {
        blind->lost_anchor = true;
        begin_sweep(follower);
        return STATUS_OK;
    }

    /* One erased cell is looked past: it may be damage rather than the end. */
    blind->first = (cursor->anchor_cell + 1) % archive->cells;
    for (uint32_t ahead = blind->count; ahead < archive->cells - 1 && ahead < blind->count + 2; ahead++) {
        const uint32_t index = (blind->first + ahead) % archive->cells;
        if (!blind->pages[index / archive->per_request].loaded)
            return load_page(follower, index / archive->per_request, error);
        if (!is_new(follower, &blind->cells[index])) {
            if (blind->cells[index].state != RECORD_ERASED)
                break;
            continue;
        }
        /* The erased cell may have been written since its page was read. */
        const uint32_t erased_page = (blind->first + blind->count) % archive->cells / archive->per_request;
        if (erased_page != index / archive->per_request && blind->pages[erased_page].attempts++ == 0)
            return load_page(follower, erased_page, error);
        follower->unread = blind->count = ahead + 1;
    }
    /* After most of a lap, the meter may have overtaken us while we read. */
    if (blind->count > archive->cells / 2 && !blind->anchor_rechecked) {
        blind->anchor_rechecked = true;
        return load_page(follower, cursor->anchor_cell / archive->per_request, error);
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

/* The next valid cell after `index`, and how many erased ones lie before it. */
static const struct cell *next_valid(const struct cell *cells, uint32_t count, uint32_t index,
                                     uint32_t *erased)
{
    *erased = 0;
    for (uint32_t i = 1; i < count; i++) {
        const struct cell *cell = &cells[(index + i) % count];
        if (cell->state == RECORD_VALID)
            return cell;
        *erased += cell->state == RECORD_ERASED;
    }
    return &cells[index];
}

/* The head is the record before the unwritten cells, or else one whose successor is older. A clock that
 * was set back leaves several such: the one nearest to `now` wins. *choices counts them. */
static uint32_t find_head(const struct cell *cells, uint32_t count, int64_t now, uint32_t *choices)
{
    uint32_t head = count - 1;
    uint32_t longest_run = 0;
    *choices = 0;
    for (uint32_t i = 0; i < count; i++) {
        uint32_t erased = 0;
        if (cells[i].state != RECORD_VALID)
            continue;
        const bool falls = next_valid(cells, count, i, &erased)->wall < cells[i].wall;
        if (erased >= UNWRITTEN_RUN && erased > longest_run) {
            longest_run = erased;
            head = i;
            *choices = 1;
        } else if (falls && longest_run == 0 &&
                   (++*choices == 1 || llabs(now - cells[i].wall) <= llabs(now - cells[head].wall))) {
            head = i;
        }
    }
    return head;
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
    struct meter *meter = follower->meter;
    const struct archive *archive = follower_archive(follower);
    for (uint32_t page = 0; page < page_count(archive); page++) {
        follower->unread = (page_count(archive) - page) * archive->per_request;
        if (!blind->pages[page].loaded)
            return sweep_page(follower, page, error);
    }
    uint32_t choices = 0;
    int64_t now = 0;
    blind->head = find_head(blind->cells, archive->cells, now, &choices);
    if (choices > 1 && meter->driver->read_clock) {
        const enum status status = meter->driver->read_clock(meter, &now, error);
        if (status != STATUS_OK)
            return status;
        blind->head = find_head(blind->cells, archive->cells, now, &choices);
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
    if (!blind->lost_anchor)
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

/* The sweep took a while. The head stands once the three pages around it read the same again. */
static enum status steady_head(struct follower *follower, struct error *error)
{
    struct blind *blind = follower->state;
    const struct archive *archive = follower_archive(follower);
    const uint32_t pages = page_count(archive);
    const uint32_t page = (blind->head / archive->per_request + pages - 1 + blind->steady_pages) % pages;
    const size_t size = archive->per_request * archive->record_size;
    uint8_t before[RECORD_MAX_SIZE];
    memcpy(before, blind->bytes + page * size, size);
    const enum status status = load_page(follower, page, error);
    if (status != STATUS_OK)
        return status;
    if (memcmp(before, blind->bytes + page * size, size) != 0 && blind->rounds++ < MAX_HEAD_ROUNDS)
        blind->phase = BLIND_SWEEP;
    else if (++blind->steady_pages == 3)
        take_whole_ring(follower);
    return STATUS_OK;
}

static enum status commit(struct follower *follower, struct error *error)
{
    struct blind *blind = follower->state;
    const uint32_t cells = follower_archive(follower)->cells;
    enum status status = follower_confirm_meter(follower, blind->count == cells, error);
    struct cell *ordered = memory_zeroed(blind->count, sizeof *ordered);
    for (uint32_t i = 0; i < blind->count; i++)
        ordered[i] = blind->cells[(blind->first + i) % cells];
    if (status == STATUS_OK)
        status = batch_commit(follower, ordered, blind->count, true, error);
    free(ordered);
    follower->trusted = true;
    follower->busy = false;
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
    if (!blind->bytes) {
        blind->bytes = memory_zeroed(archive->cells, archive->record_size);
        blind->cells = memory_zeroed(archive->cells, sizeof *blind->cells);
        blind->pages = memory_zeroed(page_count(archive), sizeof *blind->pages);
    }
    return phases[blind->phase](follower, error);
}

static void rest(struct follower *follower)
{
    struct blind *blind = follower->state;
    free(blind->bytes);
    free(blind->cells);
    free(blind->pages);
    *blind = (struct blind){.patrol_page = blind->patrol_page};
}

const struct strategy blind_ring_strategy = {sizeof(struct blind), step, rest};
