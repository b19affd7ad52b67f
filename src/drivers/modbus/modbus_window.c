/* Archives that are read by writing a date and then reading a window of registers.
 *
 * The follower sees a ring. Hours, days or months are numbered from 1970, and a period's cell is its number
 * modulo the ring's size, so a record keeps its cell, and with it its id, for as long as the meter holds it.
 * A period without a record is an erased cell. */
#include "modbus_rules.h"

#include "heat2mqtt/util/bytes.h"

#include <string.h>

#define ATTEMPTS 2
#define MAX_DATES 3

static struct date_span *span_of(const struct meter *meter, const struct archive *archive)
{
    return &((struct window_state *)meter->state)->spans[archive->rule->index];
}

static uint32_t ring_size(const struct archive *archive)
{
    uint32_t size = 2;
    while (size < 2 * archive->cells)
        size *= 2;
    return size;
}

static int64_t period_of(const struct archive *archive, int64_t wall)
{
    if (archive->period != PERIOD_MONTH)
        return wall / (archive->period == PERIOD_DAY ? SECONDS_PER_DAY : archive->period_seconds);
    const struct date date = date_from_wall(wall);
    return (date.year - 1970) * 12 + date.month - 1;
}

/* The date in `period` that has the hour, and for a month the day, of `pattern`. */
static int64_t date_in(const struct archive *archive, int64_t period, int64_t pattern)
{
    const int64_t distance = period - period_of(archive, pattern);
    if (archive->period == PERIOD_MONTH)
        return wall_add_months(pattern, (int)distance);
    return pattern + distance * (archive->period == PERIOD_DAY ? SECONDS_PER_DAY : archive->period_seconds);
}

static uint32_t cell_of(const struct archive *archive, int64_t period)
{
    return (uint32_t)((uint64_t)period % ring_size(archive));
}

/* False after the meter's clock has jumped by more than the ring's size, or backwards. */
static bool is_one_stretch(const struct archive *archive, const struct date_span *span)
{
    const int64_t length = period_of(archive, span->last) - period_of(archive, span->first);
    return length >= 0 && length < ring_size(archive);
}

static enum status read_date(struct meter *meter, const struct archive *archive,
                             const struct time_layout *layout, int64_t *wall, bool *is_unset,
                             struct error *error)
{
    uint8_t bytes[TIME_MAX_SIZE];
    const enum status status =
        modbus_read_bytes(meter, layout->table, layout->address, layout->size, bytes, error);
    if (status != STATUS_OK)
        return status;
    *is_unset = bytes_all(bytes, layout->size, 0xFF);
    const enum time_state state = time_decode(layout, bytes, wall, NULL);
    *is_unset = *is_unset || state == TIME_UNSET;
    if (state == TIME_IMPOSSIBLE)
        return error_set(
            error, STATUS_BAD_REPLY,
            "%s: register %u holds no date; if it stays so, check first_date and last_date in the model file",
            archive->name, layout->address);
    return STATUS_OK;
}

/* The newest record of a meter that does not say is that of the period just closed. */
static enum status last_by_clock(struct meter *meter, const struct archive *archive, int64_t *wall,
                                 struct error *error)
{
    int64_t now = 0;
    const enum status status = modbus_read_clock(meter, &now, error);
    *wall = date_in(archive, period_of(archive, now) - (archive->stamp != STAMP_END), 0);
    return status;
}

static enum status read_span(struct meter *meter, const struct archive *archive, struct date_span *span,
                             struct error *error)
{
    const struct archive_rule *rule = archive->rule;
    enum status status = rule->last_date.size > 0 ? read_date(meter, archive, &rule->last_date, &span->last,
                                                              &span->is_empty, error)
                                                  : last_by_clock(meter, archive, &span->last, error);
    if (status != STATUS_OK || span->is_empty)
        return status;
    bool lacks_first = true;
    if (rule->first_date.size > 0)
        status = read_date(meter, archive, &rule->first_date, &span->first, &lacks_first, error);
    /* One more than it holds, as the period just closed may not have been written yet. */
    if (lacks_first)
        span->first = date_in(archive, period_of(archive, span->last) - archive->cells, span->last);
    return status;
}

enum status window_locate(struct meter *meter, const struct archive *archive, struct ring_position *position,
                          struct error *error)
{
    struct date_span span = {0};
    const enum status status = read_span(meter, archive, &span, error);
    if (status != STATUS_OK)
        return status;
    *span_of(meter, archive) = span;
    *position = (struct ring_position){
        .cells = ring_size(archive), .capacity = archive->cells, .empty = span.is_empty};
    if (span.is_empty)
        return STATUS_OK;
    const int64_t last = period_of(archive, span.last);
    position->newest = cell_of(archive, last);
    position->oldest_known = true;
    position->oldest =
        cell_of(archive, is_one_stretch(archive, &span) ? period_of(archive, span.first) : last + 1);
    position->mark = (uint64_t)span.last;
    return STATUS_OK;
}

static bool says_missing(const struct meter *meter, const struct archive_rule *rule)
{
    const int exception = modbus_last_exception(&meter->peer);
    return exception > 0 && memchr(rule->missing, exception, rule->missing_count) != NULL;
}

/* Selecting a date again does no harm, so unlike other writes it is retried. */
static enum status select_date(struct meter *meter, const struct archive *archive, int64_t wall,
                               struct error *error)
{
    enum status status = STATUS_TIMEOUT;
    for (int i = 0; i <= meter->peer.retries && (status == STATUS_TIMEOUT || status == STATUS_BAD_REPLY); i++)
        status = modbus_write_time(meter, &archive->rule->select, wall, archive->code, error);
    return status;
}

static enum status read_window(struct meter *meter, const struct archive *archive, uint8_t *out,
                               struct error *error)
{
    return modbus_read_bytes(meter, archive->rule->table, archive->rule->address, archive->record_size, out,
                             error);
}

/* Notes what an earlier reader has left in the window. */
static enum status look_once(struct meter *meter, const struct archive *archive, uint8_t *out,
                             struct error *error)
{
    struct window_state *state = meter->state;
    const enum status status = state->has_looked ? STATUS_OK : read_window(meter, archive, out, error);
    if (status == STATUS_OK && !state->has_looked)
        state->shown = bytes_hash(BYTES_HASH_START, out, archive->record_size);
    state->has_looked = status == STATUS_OK || status == STATUS_REFUSED || status == STATUS_NO_ADDRESS;
    return state->has_looked ? STATUS_OK : status;
}

/* Some meters leave the window as it was when they have no such record. What stands there may be another
 * archive's record of the very date asked for: an hour's amounts would pass for the day's. */
static bool is_left_over(struct meter *meter, const struct archive *archive, const uint8_t *raw)
{
    struct window_state *state = meter->state;
    const uint64_t hash = bytes_hash(BYTES_HASH_START, raw, archive->record_size);
    if (hash != state->shown)
        state->owner = archive->rule;
    state->shown = hash;
    return state->owner != archive->rule;
}

/* The meter vouches for the records at both ends of the archive. */
static bool is_vouched_for(const struct archive *archive, const struct date_span *span, int64_t wall)
{
    return (archive->rule->first_date.size > 0 && wall == span->first) ||
           (archive->rule->last_date.size > 0 && wall == span->last);
}

/* Puts another of this archive's records into the window, so that what comes next cannot be left over. */
static enum status clear_window(struct meter *meter, const struct archive *archive, int64_t wall,
                                uint8_t *out, struct error *error)
{
    const struct date_span *span = span_of(meter, archive);
    const bool is_last = period_of(archive, wall) == period_of(archive, span->last);
    const int64_t other = is_last ? date_in(archive, period_of(archive, wall) - 1, wall) : span->last;
    enum status status = select_date(meter, archive, other, error);
    if (status == STATUS_OK)
        status = read_window(meter, archive, out, error);
    if (status == STATUS_OK)
        is_left_over(meter, archive, out);
    return says_missing(meter, archive->rule) ? STATUS_OK : status;
}

/* A record of another date is asked for again: a late reply or a second master may have brought it. */
static enum status ask(struct meter *meter, const struct archive *archive, int64_t wall, uint8_t *out,
                       bool *found, struct error *error)
{
    const struct date_span *span = span_of(meter, archive);
    enum status status = look_once(meter, archive, out, error);
    for (int attempt = 0; status == STATUS_OK && attempt < ATTEMPTS && !*found; attempt++) {
        status = select_date(meter, archive, wall, error);
        if (status == STATUS_OK)
            status = read_window(meter, archive, out, error);
        if (status != STATUS_OK)
            return says_missing(meter, archive->rule) ? STATUS_OK : status;
        const bool is_own = !is_left_over(meter, archive, out);
        int64_t stamp = 0;
        const enum time_state time =
            time_decode(&archive->rule->time, out + archive->rule->time.address, &stamp, NULL);
        const bool fits = time == TIME_VALID && period_of(archive, stamp) == period_of(archive, wall);
        if (time == TIME_UNSET)
            break;
        /* A date that cannot exist is the follower's to report. */
        *found = is_own ? fits || time == TIME_IMPOSSIBLE
                        : fits && attempt > 0 && is_vouched_for(archive, span, stamp);
        if (fits && !*found && attempt == 0)
            status = clear_window(meter, archive, wall, out, error);
    }
    return status;
}

static bool ends_month(int64_t wall)
{
    return date_from_wall(wall + SECONDS_PER_DAY).day == 1;
}

/* A day or a month is asked for as the archive's two ends are dated, for a meter that wants the very stamp.
 */
static enum status ask_period(struct meter *meter, const struct archive *archive, int64_t period,
                              uint8_t *out, bool *found, struct error *error)
{
    const struct date_span *span = span_of(meter, archive);
    int64_t dates[MAX_DATES] = {date_in(archive, period, span->last), date_in(archive, period, span->first)};
    const int64_t last_of_january = 30 * SECONDS_PER_DAY + span->last % SECONDS_PER_DAY;
    dates[2] = archive->period == PERIOD_MONTH && ends_month(span->last)
                   ? date_in(archive, period, last_of_january)
                   : dates[0];
    enum status status = STATUS_OK;
    for (size_t i = 0; status == STATUS_OK && !*found && i < MAX_DATES; i++) {
        if (i == 0 || (dates[i] != dates[0] && dates[i] != dates[i - 1]))
            status = ask(meter, archive, dates[i], out, found, error);
    }
    return status;
}

/* One lost record is the meter's; when it names two and gives neither, the description is wrong, and an
 * archive must not pass for empty. */
static enum status check_description(struct meter *meter, const struct archive *archive, uint8_t *out,
                                     struct error *error)
{
    const struct date_span *span = span_of(meter, archive);
    bool found = archive->rule->first_date.size == 0 || archive->rule->last_date.size == 0 ||
                 span->first == span->last;
    const enum status status = found ? STATUS_OK : ask(meter, archive, span->first, out, &found, error);
    if (status != STATUS_OK || found)
        return status;
    return error_set(
        error, STATUS_BAD_REPLY,
        "%s: the meter gives neither its first record nor its last; check select and time in the model file",
        archive->name);
}

enum status window_fetch(struct meter *meter, const struct archive *archive, uint32_t cell, uint8_t *out,
                         struct error *error)
{
    const struct date_span *span = span_of(meter, archive);
    const int64_t first = period_of(archive, span->first), last = period_of(archive, span->last);
    const int64_t from_last = last - cell_of(archive, last - cell);
    const int64_t from_first = first + cell_of(archive, cell - first);
    const bool is_whole = is_one_stretch(archive, span);
    bool found = false;
    enum status status = STATUS_OK;
    /* After a jump of the clock the records lie in two stretches, one at each end. */
    if (!span->is_empty && from_last >= 0 &&
        (is_whole ? from_last >= first : last - from_last < archive->cells))
        status = ask_period(meter, archive, from_last, out, &found, error);
    if (status == STATUS_OK && !found && !is_whole && from_first - first < archive->cells)
        status = ask_period(meter, archive, from_first, out, &found, error);
    if (status == STATUS_OK && !found && !span->is_empty && from_last == last)
        status = check_description(meter, archive, out, error);
    if (!found)
        memset(out, 0, archive->record_size);
    return status;
}
