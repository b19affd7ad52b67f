/* Reads an archive's newest records by their age, for any kind of access. */
#include "heat2mqtt/archive/tail.h"

#include "entries.h"

#include "heat2mqtt/model/periods.h"
#include "heat2mqtt/model/rules.h"

#include <stdlib.h>

/* So many dates in a row without a record end the search: each costs several exchanges. */
#define MOST_MISSING_DATES 4

struct tail {
    struct follower *follower;
    uint32_t newest; /* its cell, or the number of its period */
    uint32_t held;   /* how many ages may have a record */
    int64_t like;    /* by date: the newest stamp */
    struct month_closing billing;
    bool is_read[TAIL_MOST_RECORDS];
    struct cell cells[TAIL_MOST_RECORDS]; /* the newest last, as entries_place wants them */
};

static size_t index_of(uint32_t age)
{
    return TAIL_MOST_RECORDS - 1 - (size_t)age;
}

struct tail *tail_new(struct meter *meter, size_t archive)
{
    struct tail *tail = memory_zeroed(1, sizeof *tail);
    tail->follower = follower_new(meter, archive, &(struct cursor){0}, &(struct follower_sink){0});
    tail->billing.now = TIME_UNKNOWN;
    for (size_t i = 0; i < TAIL_MOST_RECORDS; i++)
        tail->cells[i].state = RECORD_ERASED;
    return tail;
}

void tail_free(struct tail *tail)
{
    if (!tail)
        return;
    cells_free(tail->cells, TAIL_MOST_RECORDS);
    follower_free(tail->follower);
    free(tail);
}

static void keep(struct tail *tail, uint32_t age, struct cell *cell)
{
    if (age >= tail->held || tail->is_read[age]) {
        cells_free(cell, 1);
        return;
    }
    tail->is_read[age] = true;
    tail->cells[index_of(age)] = *cell;
}

static enum status begin_ring(struct tail *tail, struct error *error)
{
    struct follower *follower = tail->follower;
    struct cell_walk walk = {0};
    const enum status status = follower->strategy->plan_walk(follower, &walk, error);
    if (status == STATUS_OK && walk.left > 0) {
        tail->newest = (walk.next + walk.left - 1) % follower->cells;
        tail->held = walk.left;
    }
    return status;
}

/* The cell with the latest stamp in that page; its state is RECORD_ERASED when the page has no record. */
static enum status find_latest(struct follower *follower, uint32_t page, struct cell *latest,
                               struct error *error)
{
    const uint32_t size = follower_archive(follower)->per_request;
    struct cell *cells = memory_zeroed(size, sizeof *cells);
    const enum status status =
        cells_fetch(follower, (struct cell_request){.first = page * size, .count = size}, &follower->failed,
                    cells, error);
    cells_free(cells, size);
    *latest = (struct cell){.state = RECORD_ERASED, .wall = TIME_UNKNOWN};
    for (uint32_t i = 0; status == STATUS_OK && i < size; i++) {
        if (cells[i].state == RECORD_VALID && cells[i].wall > latest->wall)
            *latest = cells[i];
    }
    free(cells);
    return status;
}

/* Without a pointer, the head is where the stamps stop rising from the first page on. */
static enum status begin_blind_ring(struct tail *tail, struct error *error)
{
    struct follower *follower = tail->follower;
    const struct archive *archive = follower_archive(follower);
    uint32_t low = 0, high = archive->cells / archive->per_request - 1;
    struct cell head, cell;
    follower->cells = archive->cells;
    enum status status = find_latest(follower, 0, &head, error);
    while (status == STATUS_OK && head.state == RECORD_VALID && low < high) {
        const uint32_t middle = low + (high - low + 1) / 2;
        status = find_latest(follower, middle, &cell, error);
        if (cell.wall > head.wall) {
            head = cell;
            low = middle;
        } else {
            high = middle - 1;
        }
    }
    tail->newest = head.place;
    tail->held = status == STATUS_OK && head.state == RECORD_VALID ? archive->cells : 0;
    return status;
}

static enum status begin_by_date(struct tail *tail, struct error *error)
{
    struct meter *meter = tail->follower->meter;
    const struct archive *archive = follower_archive(tail->follower);
    struct date_span span = {.is_empty = true, .now = TIME_UNKNOWN};
    const enum status status = meter->driver->read_span(meter, archive, &span, error);
    tail->follower->cells = record_place_count(archive);
    if (status != STATUS_OK || span.is_empty)
        return status;
    /* A meter that tells no dates is asked for the record that its model makes due. If the model's `stamp` is
     * wrong, the meter has a later one. */
    const bool is_guessed = archive->rule && archive->rule->last_date.size == 0;
    const uint32_t first = span.first == TIME_UNKNOWN ? 0 : period_of(archive, span.first);
    tail->like = span.last;
    tail->newest = period_of(archive, span.last) + is_guessed;
    tail->held = smaller(first <= tail->newest ? tail->newest - first + 1 : tail->newest, archive->cells);
    return STATUS_OK;
}

static bool take_streamed(void *context, const uint8_t *raw)
{
    struct tail *tail = context;
    const size_t size = follower_archive(tail->follower)->record_size;
    struct cell cell = follower_cell(tail->follower, 0, memory_copy(raw, size));
    keep(tail, tail->newest++, &cell);
    return tail->newest < tail->held;
}

static enum status begin_stream(struct tail *tail, uint32_t depth, struct error *error)
{
    struct meter *meter = tail->follower->meter;
    tail->held = smaller(depth, TAIL_MOST_RECORDS);
    const enum status status = meter->driver->stream(meter, follower_archive(tail->follower), take_streamed,
                                                     tail, &(enum stream_end){0}, error);
    tail->held = smaller(tail->held, tail->newest);
    return status;
}

enum status tail_begin(struct tail *tail, uint32_t depth, struct error *error)
{
    const struct archive *archive = follower_archive(tail->follower);
    if (archive->access == ACCESS_WHOLE || !archive_is_readable(tail->follower->meter->driver, archive))
        return error_set(error, STATUS_INVALID,
                         "the driver cannot read it; check its access and record_size");
    const enum status status = archive->access == ACCESS_STREAM    ? begin_stream(tail, depth, error)
                               : archive->access == ACCESS_BY_DATE ? begin_by_date(tail, error)
                               : archive->access == ACCESS_RING    ? begin_ring(tail, error)
                                                                   : begin_blind_ring(tail, error);
    tail->held = smaller(tail->held, TAIL_MOST_RECORDS);
    return status;
}

bool tail_lacks_newest(const struct tail *tail, uint32_t count, uint32_t *age)
{
    for (*age = 0; *age < smaller(count, tail->held); ++*age) {
        if (!tail->is_read[*age])
            return true;
    }
    return false;
}

/* TIME_UNKNOWN for a cell that is no record. */
static int64_t end_of(const struct tail *tail, uint32_t age)
{
    const struct zone *zone = tail->follower->meter->options->zone;
    const struct cell *cell = &tail->cells[index_of(age)];
    if (cell->state != RECORD_VALID)
        return TIME_UNKNOWN;
    return tiling_interval(zone, follower_archive(tail->follower),
                           zone_to_utc(zone, cell->wall, TIME_UNKNOWN), 0)
        .to;
}

static uint32_t periods_in(int64_t seconds, int64_t period)
{
    const int64_t count = (seconds + period / 2) / period;
    return count < 0 ? 0 : count > TAIL_MOST_RECORDS ? TAIL_MOST_RECORDS : (uint32_t)count;
}

/* The age of the span's last record is worked out from the newest one's. After an outage it is less. */
bool tail_lacks_span(const struct tail *tail, int64_t first_end, int64_t last_end, uint32_t *age)
{
    const int64_t period = backfill_period(follower_archive(tail->follower));
    uint32_t known = 0;
    while (known < tail->held && end_of(tail, known) == TIME_UNKNOWN)
        known++;
    if (known == tail->held)
        return false;
    *age = smaller(known + periods_in(end_of(tail, known) - last_end, period), tail->held - 1);
    while (*age > known && tail->is_read[*age] && end_of(tail, *age) != TIME_UNKNOWN &&
           end_of(tail, *age) < last_end - period / 2)
        --*age;
    /* The autumn hour adds a record. */
    const uint32_t beyond = smaller(*age + periods_in(last_end - first_end, period) + 2, tail->held);
    for (; *age < beyond && tail->is_read[*age]; ++*age) {
        if (end_of(tail, *age) != TIME_UNKNOWN && end_of(tail, *age) < first_end + period / 2)
            return false;
    }
    return *age < beyond;
}

static uint32_t place_of(const struct tail *tail, uint32_t age)
{
    const uint32_t cells = tail->follower->cells;
    return follower_archive(tail->follower)->access == ACCESS_BY_DATE
               ? tail->newest - age
               : (tail->newest + cells - age % cells) % cells;
}

static struct cell_request request_for(const struct tail *tail, uint32_t age, bool one_by_one)
{
    const struct archive *archive = follower_archive(tail->follower);
    const uint32_t place = place_of(tail, age), page = smallest_read(archive);
    const bool takes_several = archive->access == ACCESS_RING && !one_by_one;
    const uint32_t count =
        takes_several ? smaller(smaller(archive->per_request, tail->held - age), place + 1) : page;
    return (struct cell_request){
        .first = takes_several ? place + 1 - count : place - place % page,
        .count = count,
        .like = tail->like,
        .controls = {place_of(tail, 0), place_of(tail, tail->held > 1), place_of(tail, tail->held / 2)}};
}

static enum status fetch(struct tail *tail, uint32_t age, bool one_by_one, struct error *error)
{
    struct follower *follower = tail->follower;
    const struct cell_request request = request_for(tail, age, one_by_one);
    struct cell *cells = memory_zeroed(request.count, sizeof *cells);
    const enum status status = cells_fetch(follower, request, &follower->failed, cells, error);
    for (uint32_t i = 0; status == STATUS_OK && i < request.count; i++) {
        const uint32_t own_age = age + place_of(tail, age) - (request.first + i);
        /* In a page, the cells after the head are the ring's oldest. */
        keep(tail, own_age < tail->held ? own_age : UINT32_MAX, &cells[i]);
    }
    free(cells);
    return status;
}

static void stop_at_missing_dates(struct tail *tail, uint32_t age)
{
    uint32_t missing = 0;
    while (missing <= age && tail->is_read[age - missing] &&
           tail->cells[index_of(age - missing)].state == RECORD_ERASED)
        missing++;
    if (missing >= MOST_MISSING_DATES && follower_archive(tail->follower)->access == ACCESS_BY_DATE)
        tail->held = age + 1;
}

enum status tail_read(struct tail *tail, uint32_t age, struct error *error)
{
    struct follower *follower = tail->follower;
    const struct cell *newest = &tail->cells[index_of(0)];
    enum status status = fetch(tail, age, false, error);
    if (status == STATUS_NO_ADDRESS)
        status = fetch(tail, age, true, error);
    stop_at_missing_dates(tail, age);
    if (status != STATUS_OK || age > 0 || newest->state != RECORD_VALID)
        return status;
    return tiling_read_billing(follower->meter, follower_archive(follower), newest->wall, &tail->billing,
                               error);
}

struct tail_contents tail_decode(struct tail *tail)
{
    const struct archive *archive = follower_archive(tail->follower);
    const struct cell *end = tail->cells + TAIL_MOST_RECORDS, *newest = end - 1;
    const struct predecessor none = {TIME_UNKNOWN, TIME_UNKNOWN, false};
    struct predecessor previous = none;
    struct entries entries = entries_begin(tail->follower);
    /* A date without a record is no damage: the meter was off, or the period is not over. */
    const bool is_absent = archive->access == ACCESS_BY_DATE && newest->state == RECORD_ERASED;
    struct tail_contents contents = {.records = memory_zeroed(tail->held + 1, sizeof *contents.records),
                                     .lacks_the_newest = newest->state != RECORD_VALID &&
                                                         !(is_absent && newest->refusal == STATUS_OK)};
    entries.billing = tail->billing;
    for (const struct cell *cell = end - tail->held; cell < end; cell++) {
        contents.corrupt += cell->state == RECORD_CORRUPT;
        if (cell->state != RECORD_VALID) {
            previous = none;
            continue;
        }
        struct utc_range interval;
        const struct record record = entries_place(&entries, cell, end, previous, &interval);
        struct tail_record *out = &contents.records[contents.count++];
        record_decode(&out->decoded, tail->follower->meter, archive, &record);
        out->decoded.seq = contents.count;
        out->raw = cell->raw;
        previous = (struct predecessor){record.utc, interval.to, true};
    }
    entries_free(&entries);
    return contents;
}

void tail_contents_free(struct tail_contents *contents)
{
    for (size_t i = 0; i < contents->count; i++)
        values_free(&contents->records[i].decoded.values);
    free(contents->records);
    *contents = (struct tail_contents){0};
}
