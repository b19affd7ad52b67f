/* Shows the follower an archive that is read by date as a ring.
 *
 * Hours, days or months are numbered from 1970, and a period's cell is its number
 * modulo the ring's size, so a record keeps its cell, and with it its id, for as long as the meter holds it.
 * A period without a record is an erased cell. */
#include "modbus_window.h"

#include "heat2mqtt/util/bytes.h"

#include <string.h>

#define LAST_HOUR 23
#define LAST_DAY 31

static uint32_t ring_size(const struct archive *archive)
{
    uint32_t size = 2;
    while (size < 2 * archive->cells)
        size *= 2;
    return size;
}

int64_t window_period_of(const struct archive *archive, int64_t wall)
{
    if (archive->period != PERIOD_MONTH)
        return wall / (archive->period == PERIOD_DAY ? SECONDS_PER_DAY : archive->period_seconds);
    const struct date date = date_from_wall(wall);
    return (date.year - 1970) * 12 + date.month - 1;
}

int64_t window_date_in(const struct archive *archive, int64_t period, int64_t pattern)
{
    const int64_t distance = period - window_period_of(archive, pattern);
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
    const int64_t length = window_period_of(archive, span->last) - window_period_of(archive, span->first);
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
    *wall = window_date_in(archive, window_period_of(archive, now) - (archive->stamp != STAMP_END), 0);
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
        span->first =
            window_date_in(archive, window_period_of(archive, span->last) - archive->cells, span->last);
    return status;
}

/* An optional archive that gives no record is empty, until the meter names a newer one. */
static enum status check_served(struct meter *meter, const struct archive *archive, struct error *error)
{
    struct window_state *state = meter->state;
    struct date_span *span = window_span(meter, archive);
    const size_t index = archive->rule->index;
    bool found = false;
    if (!archive->rule->is_optional || span->is_empty || state->is_served[index])
        return STATUS_OK;
    if (state->unserved_at[index] != span->last) {
        const enum status status = window_gives_an_end(meter, archive, &found, error);
        if (status != STATUS_OK && !modbus_meter_lacks(meter, status))
            return status;
        state->unserved_at[index] = span->last;
    }
    span->is_empty = !found;
    return STATUS_OK;
}

/* The setting's value, or `otherwise` while it is unknown or out of range. */
static int64_t closing(const struct meter *meter, const char *name, int64_t least, int64_t most,
                       int64_t otherwise)
{
    int64_t value = 0;
    return name && meter_code(meter, name, &value) && value >= least && value <= most ? value : otherwise;
}

/* The given hour of the period; in a month, on the given day or else its last. */
static int64_t closing_in(const struct archive *archive, int64_t period, int64_t day, int64_t hour)
{
    const int64_t days = archive->period == PERIOD_MONTH ? day - 1 : 0;
    return window_date_in(archive, period, days * SECONDS_PER_DAY + hour * SECONDS_PER_HOUR);
}

/* A meter whose newest record bears hour 0, though its days close at another, leaves the hour out. */
int64_t window_complete_stamp(const struct meter *meter, const struct archive *archive, int64_t wall)
{
    const int64_t hour = closing(meter, archive->rule->last_hour, 0, LAST_HOUR, 0);
    if (hour == 0 || wall % SECONDS_PER_DAY != 0 ||
        date_from_wall(window_span(meter, archive)->last).hour != 0)
        return wall;
    const int day = date_from_wall(wall).day;
    return closing_in(archive, window_period_of(archive, wall),
                      day == 1 ? closing(meter, archive->rule->last_day, 1, LAST_DAY, 1) : day, hour);
}

int64_t window_id_stamp(const struct archive *archive, const uint8_t *raw, int64_t wall)
{
    modbus_inspect(archive, raw, &wall);
    return wall;
}

static bool is_among(const int64_t *dates, size_t count, int64_t date)
{
    while (count > 0 && dates[count - 1] != date)
        count--;
    return count > 0;
}

/* For a meter that wants the very stamp, a day or a month is asked for as the archive's two ends are dated,
 * and as the settings have it. */
static enum status ask_period(struct meter *meter, const struct archive *archive, int64_t period,
                              uint8_t *out, bool *found, struct error *error)
{
    const struct date_span *span = window_span(meter, archive);
    const struct date last = date_from_wall(span->last);
    const int usual_day = date_from_wall(span->last + SECONDS_PER_DAY).day == 1 ? LAST_DAY : last.day;
    int64_t dates[] = {
        window_date_in(archive, period, span->last), window_date_in(archive, period, span->first),
        closing_in(archive, period, closing(meter, archive->rule->last_day, 1, LAST_DAY, usual_day),
                   closing(meter, archive->rule->last_hour, 0, LAST_HOUR, last.hour))};
    const size_t count = archive->period == PERIOD_SECONDS ? 1 : COUNT_OF(dates);
    enum status status = STATUS_OK;
    for (size_t i = 0; i < count && !*found && (status == STATUS_OK || modbus_meter_lacks(meter, status));
         i++) {
        if (!is_among(dates, i, dates[i]))
            status = window_ask(meter, archive, dates[i], out, found, error);
    }
    return status;
}

/* The clock says only which record is due. Until that is written, which may be at a billing day weeks later,
 * the one before it is the newest: the follower looks for records when the newest changes. */
static enum status check_arrived(struct meter *meter, const struct archive *archive, struct error *error)
{
    struct date_span *span = window_span(meter, archive);
    int64_t *arrived = &((struct window_state *)meter->state)->arrived[archive->rule->index];
    if (archive->rule->last_date.size > 0 || *arrived == span->last)
        return STATUS_OK;
    const int64_t due = window_period_of(archive, span->last);
    uint8_t raw[RECORD_MAX_SIZE];
    bool found = false;
    int64_t stamp = 0;
    const enum status status = ask_period(meter, archive, due, raw, &found, error);
    if (status != STATUS_OK && !modbus_meter_lacks(meter, status))
        return status;
    if (found && modbus_inspect(archive, raw, &stamp) != RECORD_NO_DATA)
        *arrived = span->last;
    else if (due > window_period_of(archive, span->first))
        span->last = window_date_in(archive, due - 1, span->last);
    return STATUS_OK;
}

enum status window_locate(struct meter *meter, const struct archive *archive, struct ring_position *position,
                          struct error *error)
{
    struct date_span span = {0};
    const enum status status = read_span(meter, archive, &span, error);
    if (status != STATUS_OK)
        return status;
    /* A new date is about to be written, and another meter may have taken this one's place. */
    if (span.last != window_span(meter, archive)->last && meter_confirm_identity(meter, error) != STATUS_OK)
        return error->status;
    *window_span(meter, archive) = span;
    if (check_served(meter, archive, error) != STATUS_OK || check_arrived(meter, archive, error) != STATUS_OK)
        return error->status;
    span = *window_span(meter, archive);
    *position = (struct ring_position){
        .cells = ring_size(archive), .capacity = archive->cells, .empty = span.is_empty};
    if (span.is_empty)
        return STATUS_OK;
    const int64_t last = window_period_of(archive, span.last);
    position->newest = cell_of(archive, last);
    position->oldest_known = true;
    position->oldest =
        cell_of(archive, is_one_stretch(archive, &span) ? window_period_of(archive, span.first) : last + 1);
    position->mark = (uint64_t)span.last;
    return STATUS_OK;
}

/* One lost record is the meter's; when it names two and gives neither, the description is wrong, and an
 * archive must not pass for empty. */
static enum status check_description(struct meter *meter, const struct archive *archive, struct error *error)
{
    const struct date_span *span = window_span(meter, archive);
    bool found = archive->rule->first_date.size == 0 || archive->rule->last_date.size == 0 ||
                 span->first == span->last;
    const enum status status = found ? STATUS_OK : window_gives_an_end(meter, archive, &found, error);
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
    const struct date_span *span = window_span(meter, archive);
    const int64_t first = window_period_of(archive, span->first),
                  last = window_period_of(archive, span->last);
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
        status = check_description(meter, archive, error);
    if (!found)
        memset(out, 0, archive->record_size);
    return status;
}
