/* Tells the span of an archive that a Modbus device shows in a window of registers, and fetches a date. */
#include "modbus_window.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/model/heat_map.h"
#include "heat2mqtt/util/bytes.h"

#include <stdlib.h>
#include <string.h>

#define LAST_HOUR 23
#define LAST_DAY 31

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
static enum status last_by_clock(struct meter *meter, const struct archive *archive, struct date_span *span,
                                 struct error *error)
{
    if (modbus_read_clock(meter, &span->now, error) != STATUS_OK)
        return error->status;
    const uint32_t present = period_of(archive, span->now);
    span->last = period_date(archive, present - (archive->stamp != STAMP_END && present > 0), 0);
    span->is_empty = false;
    return STATUS_OK;
}

/* The archives share one reading of the clock in each round of checks, unless it is behind their last date.
 * Records do not depend on it, so they do not wait for a clock that cannot be read. */
static enum status add_clock(struct meter *meter, const struct archive *archive, struct date_span *span,
                             struct error *error)
{
    struct window_state *state = meter->state;
    const uint32_t bit = UINT32_C(1) << archive->rule->index;
    if (!meter->model->clock || span->now != TIME_UNKNOWN)
        return STATUS_OK;
    const bool is_needed = (state->clock_users & bit) || state->clock < span->last;
    const enum status status = is_needed ? modbus_read_clock(meter, &state->clock, error) : STATUS_OK;
    state->clock_users = is_needed ? bit : state->clock_users | bit;
    span->now = status == STATUS_OK ? state->clock : TIME_UNKNOWN;
    return status == STATUS_LINE_DOWN || status == STATUS_CANCELLED ? status : STATUS_OK;
}

static enum status read_dates(struct meter *meter, const struct archive *archive, struct date_span *span,
                              struct error *error)
{
    const struct archive_rule *rule = archive->rule;
    const struct date_span before = *span;
    enum status status = rule->last_date.size > 0 ? read_date(meter, archive, &rule->last_date, &span->last,
                                                              &span->is_empty, error)
                                                  : last_by_clock(meter, archive, span, error);
    if (status != STATUS_OK || span->is_empty || (!before.is_empty && span->last == before.last))
        return status;
    bool lacks_first = true;
    if (rule->first_date.size > 0)
        status = read_date(meter, archive, &rule->first_date, &span->first, &lacks_first, error);
    /* One more than it holds, as the period just closed may not have been written yet. */
    const uint32_t last = period_of(archive, span->last);
    if (lacks_first)
        span->first = period_date(archive, last > archive->cells ? last - archive->cells : 0, span->last);
    return status;
}

/* An optional archive that gives no record is empty, until the meter names a newer one. */
static enum status check_served(struct meter *meter, const struct archive *archive, struct error *error)
{
    struct window_archive *window = window_of(meter, archive);
    bool found = false;
    if (!archive->rule->is_optional || window->span.is_empty || window->is_served)
        return STATUS_OK;
    if (window->unserved_at != window->span.last) {
        const enum status status = window_gives_an_end(meter, archive, &found, error);
        if (status != STATUS_OK && !modbus_meter_lacks(meter, status))
            return status;
        window->unserved_at = window->span.last;
    }
    window->span.is_empty = !found;
    return STATUS_OK;
}

/* The setting's value, or `otherwise` while it is unknown or out of range. */
static int64_t closing(const struct meter *meter, const char *name, int64_t least, int64_t most,
                       int64_t otherwise)
{
    int64_t value = 0;
    return name && meter_code(meter, name, &value) && value >= least && value <= most ? value : otherwise;
}

static bool bears_hour(int64_t wall)
{
    return wall % SECONDS_PER_DAY != 0;
}

/* Whether the days began at hour 0 and have another now. The months then bear hour 0 until the next closes.
 */
static enum status days_show_change(struct meter *meter, bool *shows, struct error *error)
{
    const struct model *model = meter->model;
    const struct archive *days = model->archives, *end = days + model->archive_count;
    while (days < end && !(days->period == PERIOD_DAY && days->rule->last_hour &&
                           days->rule->first_date.size > 0 && days->rule->last_date.size > 0))
        days++;
    int64_t first = 0, last = 0;
    bool is_unset = days == end;
    enum status status =
        is_unset ? STATUS_OK : read_date(meter, days, &days->rule->last_date, &last, &is_unset, error);
    if (status == STATUS_OK && !is_unset && bears_hour(last))
        status = read_date(meter, days, &days->rule->first_date, &first, &is_unset, error);
    *shows = !is_unset && bears_hour(last) && !bears_hour(first);
    return modbus_meter_lacks(meter, status) ? STATUS_OK : status;
}

/* Hour 0 in a date is either the billing hour, or a meter's way to leave the hour out. It is left out only if
 * neither end of the archive bears another, and the setting names another. The setting is read after each new
 * last date, since that record may be the first of a new billing hour. */
static enum status judge_hour(struct meter *meter, const struct archive *archive,
                              const struct date_span *span, struct error *error)
{
    struct window_archive *window = window_of(meter, archive);
    const char *name = archive->rule->last_hour;
    const struct point *setting = name ? meter_find_point(meter, name) : NULL;
    if (!setting || bears_hour(span->last) || bears_hour(span->first)) {
        window->leaves_hour_out = false;
        return STATUS_OK;
    }
    if (span->last != window->span.last) {
        const enum status status = meter_read_point(meter, setting, NULL, error);
        if (status != STATUS_OK && !modbus_meter_lacks(meter, status))
            return status;
    } else if (!window->leaves_hour_out) {
        return STATUS_OK; /* a later setting says nothing of records that were closed before it */
    }
    const bool names_another = closing(meter, name, 0, LAST_HOUR, 0) != 0;
    bool has_changed = false;
    if (names_another && archive->period == PERIOD_MONTH &&
        days_show_change(meter, &has_changed, error) != STATUS_OK)
        return error->status;
    window->leaves_hour_out = names_another && !has_changed;
    return STATUS_OK;
}

enum status window_read_span(struct meter *meter, const struct archive *archive, struct date_span *span,
                             struct error *error)
{
    struct window_archive *window = window_of(meter, archive);
    if (read_dates(meter, archive, span, error) != STATUS_OK ||
        (!span->is_empty && add_clock(meter, archive, span, error) != STATUS_OK))
        return error->status;
    /* A new date is about to be written, and another meter may have taken this one's place. A modem's new
     * call has begun by ruling that out. */
    const bool is_recognised = meter->peer.recognised_at > window->span_call;
    if (!span->is_empty && span->last != window->span.last && !is_recognised &&
        meter_confirm_identity(meter, error) != STATUS_OK)
        return error->status;
    if (!span->is_empty && judge_hour(meter, archive, span, error) != STATUS_OK)
        return error->status;
    window->span = *span;
    window->span_call = meter->peer.recognised_at;
    const enum status status = check_served(meter, archive, error);
    span->is_empty = window->span.is_empty;
    return status;
}

/* The given hour of the period; in a month, on the given day or else its last. */
static int64_t closing_in(const struct archive *archive, uint32_t period, int64_t day, int64_t hour)
{
    const int64_t days = archive->period == PERIOD_MONTH ? day - 1 : 0;
    return period_date(archive, period, days * SECONDS_PER_DAY + hour * SECONDS_PER_HOUR);
}

static int64_t complete_stamp(const struct meter *meter, const struct archive *archive, int64_t wall)
{
    if (bears_hour(wall) || !window_of(meter, archive)->leaves_hour_out)
        return wall;
    const int day = date_from_wall(wall).day;
    return closing_in(archive, period_of(archive, wall),
                      day == 1 ? closing(meter, archive->rule->last_day, 1, LAST_DAY, 1) : day,
                      closing(meter, archive->rule->last_hour, 0, LAST_HOUR, 0));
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

/* For a meter that wants the very stamp, a day or a month is asked for as given, as the archive's two ends
 * are dated, and as the settings have it. */
static enum status ask_period(struct meter *meter, const struct archive *archive, int64_t wall, uint8_t *out,
                              bool *found, struct error *error)
{
    const struct date_span *span = &window_of(meter, archive)->span;
    const uint32_t period = period_of(archive, wall);
    const struct date last = date_from_wall(span->last);
    const int usual_day = date_from_wall(span->last + SECONDS_PER_DAY).day == 1 ? LAST_DAY : last.day;
    const int64_t like_last = period_date(archive, period, span->last);
    const bool is_as_given = archive->period != PERIOD_SECONDS && !window_of(meter, archive)->leaves_hour_out;
    const int64_t dates[] = {
        is_as_given ? wall : like_last, like_last, period_date(archive, period, span->first),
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

/* One lost record is the meter's; when it names two and gives neither, the description is wrong, and an
 * archive must not pass for empty. */
static enum status check_description(struct meter *meter, const struct archive *archive, struct error *error)
{
    const struct date_span *span = &window_of(meter, archive)->span;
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

/* The first heat system's time of normal work and of faults, where the record holds both; else 0. */
static uint32_t counted_seconds(const struct model *model, const struct archive *archive, const uint8_t *raw)
{
    static const enum heat_field timers[] = {FIELD_NORMAL_TIME, FIELD_FAULT_TIME};
    double seconds = 0;
    for (size_t i = 0; i < COUNT_OF(timers); i++) {
        char name[HEAT_NAME_SIZE];
        const char *pattern = model->heat->values[timers[i]];
        const struct point *field =
            pattern ? points_find(&archive->fields, heat_name(pattern, 1, 1, name)) : NULL;
        if (!field || !field->unit || strcmp(field->unit, "s") != 0)
            return 0;
        seconds += point_number(field, raw + field->position);
    }
    return seconds > 0 && seconds < UINT32_MAX ? (uint32_t)seconds : 0;
}

enum status window_fetch_date(struct meter *meter, const struct archive *archive, int64_t wall,
                              struct dated_record *record, struct error *error)
{
    const bool is_last = period_of(archive, wall) == period_of(archive, window_of(meter, archive)->span.last);
    /* A meter that tells no dates may refuse the record that is due, or show it empty, until it has written
     * it. */
    const bool may_be_early = is_last && archive->rule->last_date.size == 0;
    uint8_t *raw = memory_zeroed(archive->record_size, 1);
    bool found = false;
    enum status status = modbus_check_fields_known(meter, archive, error);
    if (status == STATUS_OK)
        status = ask_period(meter, archive, wall, raw, &found, error);
    if (status == STATUS_OK && !found && is_last)
        status = check_description(meter, archive, error);
    record->state = found ? modbus_inspect(archive, raw, &record->wall) : RECORD_ERASED;
    if (record->state == RECORD_VALID) {
        record->wall = complete_stamp(meter, archive, record->wall);
        record->counted_seconds = counted_seconds(meter->model, archive, raw);
    }
    if (found && !(may_be_early && record->state == RECORD_NO_DATA))
        buffer_append(&record->bytes, raw, archive->record_size);
    free(raw);
    return may_be_early && modbus_meter_lacks(meter, status) ? STATUS_OK : status;
}
