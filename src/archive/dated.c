/* Follows an archive that is read by date. The driver tells the dates of the first and the last record, and
 * fetches the record of one date. A cell's place is the number of its hour, day or month, and a date without
 * a record is an erased cell. */
#include "entries.h"

#include "heat2mqtt/model/periods.h"

/* Stamps of one date that differ by less are the same record's. */
#define SECOND_RECORD_DISTANCE (SECONDS_PER_HOUR / 2)

enum dated_phase {
    DATED_SPAN,
    DATED_NEWEST, /* the span is as before, but its last record had not come: has it now? */
    DATED_SEEK,   /* is the anchor still there? If not, which is the newest record that was seen? */
    DATED_READ,
    DATED_COMMIT,
};

struct dated {
    enum dated_phase phase;
    struct date_span span;
    /* The periods to ask for, which an index counts through. After the meter's clock has jumped by years, or
     * back past the first record, there is a stretch at each end of the span. Otherwise the second is empty.
     */
    struct stretch {
        uint32_t first, count;
    } stretches[2];
    uint32_t index;  /* the next to look at in DATED_SEEK */
    uint32_t stride; /* from there to the next; 0 while the anchor vouches for the meter */
    struct cell_walk walk;
};

static uint32_t index_count(const struct dated *dated)
{
    return dated->stretches[0].count + dated->stretches[1].count;
}

static uint32_t place_at(const struct dated *dated, uint32_t index)
{
    const struct stretch *both = dated->stretches;
    return index < both[0].count ? both[0].first + index : both[1].first + index - both[0].count;
}

/* index_count for a place outside the span. */
static uint32_t index_of(const struct dated *dated, uint32_t place)
{
    const struct stretch *both = dated->stretches;
    if (place - both[0].first < both[0].count)
        return place - both[0].first;
    return both[0].count + smaller(place - both[1].first, both[1].count);
}

static uint32_t last_place(const struct follower *follower)
{
    return period_of(follower_archive(follower), ((const struct dated *)follower->state)->span.last);
}

/* Earlier releases stored an anchor's or a bookmark's place as fingerprints have it, cut to its low bits. */
static uint32_t whole_place(const struct follower *follower, uint32_t place)
{
    const struct dated *dated = follower->state;
    const uint32_t last = last_place(follower);
    const bool is_cut = place < follower->cells && index_of(dated, place) == index_count(dated);
    return is_cut && last >= follower->cells ? last - (last - place) % follower->cells : place;
}

static void take_span(struct follower *follower, struct date_span span)
{
    struct dated *dated = follower->state;
    const struct archive *archive = follower_archive(follower);
    const uint32_t last = period_of(archive, span.last), depth = smaller(archive->cells, last);
    const uint32_t first = span.first == TIME_UNKNOWN ? last - depth : period_of(archive, span.first);
    follower->cells = record_place_count(archive);
    const bool is_split = !span.is_empty && last - first >= follower->cells;
    dated->span = span;
    dated->stretches[0] = (struct stretch){first, span.is_empty ? 0
                                                  : is_split    ? archive->cells
                                                                : last - first + 1};
    dated->stretches[1] = (struct stretch){last + 1 - depth, is_split ? depth : 0};
}

static struct cell_request request_for(const struct follower *follower, uint32_t place, int64_t like)
{
    const struct dated *dated = follower->state;
    const uint32_t last = last_place(follower);
    return (struct cell_request){.first = place,
                                 .count = 1,
                                 .like = like ? like : dated->span.last,
                                 .controls = {last, last - (last > 0), dated->stretches[0].first}};
}

/* The stamp of the last record taken, or 0. */
static int64_t anchor_wall(const struct follower *follower)
{
    const int64_t utc = follower->progress.cursor.anchor_utc;
    return utc ? zone_to_wall(follower->meter->options->zone, utc) : 0;
}

/* When the billing time is moved later, the meter may close a second, short day or month on one date. */
static bool is_second_record(const struct archive *archive, int64_t earlier, int64_t later)
{
    return archive->period != PERIOD_SECONDS && later >= earlier + SECOND_RECORD_DISTANCE &&
           period_of(archive, earlier) == period_of(archive, later);
}

static bool lacks_second_record(const struct follower *follower)
{
    const struct dated *dated = follower->state;
    return is_second_record(follower_archive(follower), anchor_wall(follower), dated->span.last);
}

/* Asks for `date`, and puts it into the walk at `index` if it is a second record of the date of `earlier`. */
static enum status add_second_record(struct follower *follower, struct cell_walk *walk, size_t index,
                                     int64_t earlier, int64_t date, struct error *error)
{
    const struct archive *archive = follower_archive(follower);
    struct cell second = {0};
    if (!is_second_record(archive, earlier, date))
        return STATUS_OK;
    const enum status status = cells_fetch(follower, request_for(follower, period_of(archive, date), date),
                                           &walk->failed, &second, error);
    if (status == STATUS_OK && second.state == RECORD_VALID &&
        is_second_record(archive, earlier, second.wall))
        walk_insert(walk, index, second);
    else
        cells_free(&second, 1);
    return status;
}

/* The date before that of the walk's last cell may have a second record, closed at the same new billing time.
 * A month that closed on its last day, as on 30 September, may stand for any later day, as for 31 August. */
static enum status add_record_before(struct follower *follower, struct cell_walk *walk, int64_t earlier,
                                     struct error *error)
{
    const struct archive *archive = follower_archive(follower);
    const size_t count = walk->count;
    const uint32_t place = period_of(archive, walk->wall);
    const bool ends_period = period_of(archive, walk->wall + SECONDS_PER_DAY) != place;
    int64_t date = period_date(archive, place - 1, walk->wall);
    enum status status = STATUS_OK;
    do {
        status = add_second_record(follower, walk, count - 1, earlier, date, error);
        date += SECONDS_PER_DAY;
    } while (status == STATUS_OK && walk->count == count && ends_period && period_of(archive, date) < place);
    return status;
}

/* Some meters want the very stamp, so each date is asked for with the hour and day of the record before. */
static enum status read_on(struct follower *follower, struct cell_walk *walk, struct error *error)
{
    const struct dated *dated = follower->state;
    const uint32_t place = whole_place(follower, walk->next), index = index_of(dated, place);
    const int64_t before = walk->wall;
    const size_t count = walk->count;
    struct cell_request request = request_for(follower, place, before);
    request.count = index < index_count(dated);
    enum status status = walk_extend(follower, walk, request, error);
    if (status != STATUS_OK || walk->count == count)
        return status;
    walk->next = index + 1 < index_count(dated) ? place_at(dated, index + 1) : place + 1;
    if (walk->cells[count].state != RECORD_VALID)
        return STATUS_OK;
    status = add_record_before(follower, walk, before, error);
    return status == STATUS_OK
               ? add_second_record(follower, walk, walk->count, walk->wall, dated->span.last, error)
               : status;
}

static enum status plan_walk(struct follower *follower, struct cell_walk *walk, struct error *error)
{
    const struct dated *dated = follower->state;
    (void)error;
    walk_restart(walk, place_at(dated, 0), index_count(dated));
    return STATUS_OK;
}

static void read_from(struct follower *follower, uint32_t index, int64_t wall_before)
{
    struct dated *dated = follower->state;
    walk_restart(&dated->walk, place_at(dated, index), index_count(dated) - index);
    dated->walk.wall = wall_before;
    follower->unread = dated->walk.left;
    dated->phase = dated->walk.left > 0 ? DATED_READ : DATED_COMMIT;
}

/* Reading begins with the last period that the backfill leaves out, so that it becomes the anchor. */
static uint32_t first_wanted(const struct follower *follower)
{
    const struct dated *dated = follower->state;
    const struct backfill *backfill = &follower->progress.backfill;
    const uint32_t newest = index_count(dated) - 1, first = dated->stretches[0].first;
    if (backfill->most_age < UINT32_MAX)
        return newest - smaller(backfill->most_age, newest);
    const uint32_t floor = period_of(follower_archive(follower), backfill->floor);
    return floor > first && dated->stretches[1].count == 0 ? smaller(floor - 1 - first, newest) : 0;
}

static void find_beginning(struct follower *follower)
{
    struct dated *dated = follower->state;
    struct progress *progress = &follower->progress;
    const uint32_t count = index_count(dated);
    if (progress->cursor.anchored && count > 0) {
        dated->index = smaller(index_of(dated, progress->cursor.anchor_cell), count - 1);
        dated->phase = DATED_SEEK;
        return;
    }
    const uint32_t index = count > 0 && progress->backfill.is_open ? first_wanted(follower) : 0;
    if (count == 0 || progress->backfill.is_open)
        progress->cursor.past = index > 0 ? PAST_LEFT_OUT : PAST_NONE;
    batch_note_loss(follower, &(struct loss){0});
    dated->stride = 1;
    read_from(follower, index, 0);
}

/* Where the meter will record a date again, its clock or its last date is behind what it has recorded. */
static bool was_set_back(const struct follower *follower)
{
    const struct date_span *span = &((const struct dated *)follower->state)->span;
    const struct cursor *cursor = &follower->progress.cursor;
    const uint32_t last = last_place(follower);
    return cursor->anchored && !span->is_empty &&
           (cursor->anchor_cell > last ||
            (span->now != TIME_UNKNOWN && period_of(follower_archive(follower), span->now) < last));
}

static enum status read_span(struct follower *follower, struct error *error)
{
    struct dated *dated = follower->state;
    struct cursor *cursor = &follower->progress.cursor;
    struct date_span span = follower->trusted ? dated->span : (struct date_span){.is_empty = true};
    span.now = TIME_UNKNOWN;
    if (follower->meter->driver->read_span(follower->meter, follower_archive(follower), &span, error) !=
        STATUS_OK)
        return error->status;
    follower_note_read(follower);
    const bool is_same =
        follower->trusted && span.is_empty == dated->span.is_empty && span.last == dated->span.last;
    follower->trusted = is_same;
    take_span(follower, span);
    cursor->anchor_cell = whole_place(follower, cursor->anchor_cell);
    if (was_set_back(follower) &&
        batch_report_set_back(follower, span.now != TIME_UNKNOWN ? span.now : span.last, error) != STATUS_OK)
        return error->status;
    if (!is_same)
        find_beginning(follower);
    else if (span.is_empty || (cursor->anchor_cell == last_place(follower) && !lacks_second_record(follower)))
        follower->busy = false;
    else
        dated->phase = DATED_NEWEST;
    return STATUS_OK;
}

static enum status look_at_newest(struct follower *follower, struct error *error)
{
    struct cell cell;
    if (cells_probe(follower, request_for(follower, last_place(follower), 0), &cell, error) != STATUS_OK)
        return error->status;
    if (cell.state != RECORD_ERASED && !follower_has_seen(follower, &cell))
        find_beginning(follower);
    else
        follower->busy = false;
    return STATUS_OK;
}

/* Goes back from the anchor in doubling strides. While records from before the backfill have no fingerprints,
 * a stride could land among them and take them for new, so it stays at one. */
static enum status seek(struct follower *follower, struct error *error)
{
    struct dated *dated = follower->state;
    const struct archive *archive = follower_archive(follower);
    struct cursor *cursor = &follower->progress.cursor;
    const uint32_t count = index_count(dated);
    const int64_t anchor = anchor_wall(follower);
    struct cell cell;
    if (cells_probe(follower, request_for(follower, place_at(dated, dated->index), anchor), &cell, error) !=
        STATUS_OK)
        return error->status;
    const bool is_anchor = cell.print == cursor->anchor_print;
    if (dated->stride == 0 && !follower->progress.loss.open &&
        (is_anchor || (cell.state == RECORD_VALID && is_second_record(archive, anchor, cell.wall)))) {
        read_from(follower, dated->index + (is_anchor && !lacks_second_record(follower)), anchor);
        return STATUS_OK;
    }
    if (dated->stride == 0 && !batch_has_reported_set_back(follower))
        batch_note_loss(follower,
                        &(struct loss){.archive_is_full = count + archive->cells / 100 >= archive->cells,
                                       .anchor_within = cell.place == cursor->anchor_cell});
    const bool is_seen = cell.state != RECORD_ERASED && follower_has_seen(follower, &cell);
    dated->stride = dated->stride > 0 && cursor->past == PAST_NONE ? 2 * dated->stride : 1;
    if (!is_seen && dated->index == 0)
        cursor->past = PAST_NONE;
    if (is_seen || dated->index == 0)
        read_from(follower, dated->index, 0);
    dated->index -= smaller(dated->stride, dated->index);
    return STATUS_OK;
}

static enum status read_batch(struct follower *follower, struct error *error)
{
    struct dated *dated = follower->state;
    struct cell_walk *walk = &dated->walk;
    const enum status status = read_on(follower, walk, error);
    if (walk->wall > follower->ceiling && dated->stretches[1].count == 0)
        walk->left = 0;
    follower->unread = walk->left;
    if (walk_has_batch(walk))
        dated->phase = DATED_COMMIT;
    return status;
}

/* Until the archive ends, the last cell is held back: it tells where the one before it ends, and behind a
 * modem it is the only one that was read since the meter was last recognised. */
static enum status commit_batch(struct follower *follower, struct error *error)
{
    struct dated *dated = follower->state;
    struct cell_walk *walk = &dated->walk;
    const bool is_last = walk->left == 0;
    const bool is_vouched_for = (dated->stride == 0 && walk->count <= 1) || (!is_last && walk->spans_calls);
    if (follower_confirm_meter(follower, !is_vouched_for, error) != STATUS_OK ||
        batch_commit(follower, walk->cells, walk->count, is_last ? BATCH_ENDS_ARCHIVE : BATCH_BUT_LAST,
                     error) != STATUS_OK)
        return error->status;
    if (!is_last) {
        walk_begin_batch(walk, 1);
        dated->phase = DATED_READ;
        return STATUS_OK;
    }
    /* The meter names a second record of the date and gives only the first, so the next must not take its
     * time. */
    follower->progress.cursor.interrupted |= lacks_second_record(follower);
    follower->trusted = true;
    follower->busy = false;
    return walk_check_newest(follower, walk, error);
}

static enum status step(struct follower *follower, struct error *error)
{
    static enum status (*const phases[])(struct follower *,
                                         struct error *) = {[DATED_SPAN] = read_span,
                                                            [DATED_NEWEST] = look_at_newest,
                                                            [DATED_SEEK] = seek,
                                                            [DATED_READ] = read_batch,
                                                            [DATED_COMMIT] = commit_batch};
    return phases[((const struct dated *)follower->state)->phase](follower, error);
}

static void rest(struct follower *follower)
{
    struct dated *dated = follower->state;
    walk_restart(&dated->walk, 0, 0);
    dated->phase = DATED_SPAN;
    dated->stride = 0;
}

const struct strategy dated_strategy = {sizeof(struct dated), step, rest, NULL, plan_walk, read_on};
