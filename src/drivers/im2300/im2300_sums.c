/* Tells whether an archive's sums are running totals or the amounts of their intervals. The vendor does not
 * say, and drivers in the field differ. Amounts add up to no more than the live total, and totals to more. */
#include "im2300.h"

#include "../switches.h"
#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"

#include <string.h>

#define DELTA "_delta"
#define OPERATING_TIME "operating_time_"
#define VALUE_SIZE 4
#define FLOAT_SLACK 1.001
/* Fewer records than this may be a new meter's first totals, and settle nothing. */
#define ENOUGH_RECORDS 3
/* So few count as amounts for now when the live total is this many times their sum. */
#define CLEAR_MARGIN 10
/* As shares of an interval: the error of its hours, and the length of the one before (31 days to 28). */
#define TIME_SLACK 0.05
#define LONGEST_NEIGHBOUR 1.2

static const char *const kinds[] = {"auto", "totals", "amounts", NULL};

bool im_check_sums(const struct model *model, struct error *error)
{
    const config_setting_t *group = switch_setting(model, "sums");
    const char *names[IM_MAX_ARCHIVES + 1] = {NULL};
    size_t count = 0;
    for (size_t i = 0; i < model->archive_count && i < IM_MAX_ARCHIVES; i++)
        if (model->archives[i].access == ACCESS_STREAM)
            names[count++] = model->archives[i].name;
    bool is_sound = !group || cfg_check_keys(group, names, error);
    int kind = 0;
    for (size_t i = 0; group && is_sound && i < count; i++)
        is_sound = cfg_choice(group, names[i], kinds, &kind, error);
    return is_sound;
}

static enum im_sums stated(const struct model *model, const struct archive *archive)
{
    const config_setting_t *group = switch_setting(model, "sums");
    int kind = IM_SUMS_UNKNOWN;
    struct error ignored;
    if (group)
        cfg_choice(group, archive->name, kinds, &kind, &ignored);
    return (enum im_sums)kind;
}

static size_t stem_length(const char *name)
{
    const size_t length = strlen(name);
    return length > strlen(DELTA) && strcmp(name + length - strlen(DELTA), DELTA) == 0
               ? length - strlen(DELTA)
               : length;
}

static const struct point *live_point(const struct model *model, const struct point *field)
{
    const size_t length = stem_length(field->name);
    for (size_t i = 0; i < model->points.count; i++) {
        const struct point *point = &model->points.items[i];
        if (point->table == IM_CURRENT && strncmp(point->name, field->name, length) == 0 &&
            !point->name[length])
            return point;
    }
    return NULL;
}

static void rename_sums(const struct im_state *state, struct model *model, struct archive *archive,
                        bool are_amounts)
{
    for (size_t i = 0; i < archive->fields.count; i++) {
        struct point *field = &archive->fields.items[i];
        const struct point *live = live_point(model, field);
        if (!live || !(state->summing_rows >> live->position / VALUE_SIZE & 1))
            continue;
        field->name = are_amounts ? arena_format(&model->arena, "%s" DELTA, live->name) : live->name;
        field->is_total = live->is_total && !are_amounts;
    }
}

void im_name_sums(const struct meter *meter, struct model *model)
{
    const struct im_state *state = meter->state;
    for (size_t i = 0; i < model->archive_count && i < IM_MAX_ARCHIVES; i++) {
        const enum im_sums kind = stated(model, &model->archives[i]);
        if ((kind == IM_SUMS_UNKNOWN ? state->sums[i].kind : kind) == IM_SUMS_AMOUNTS)
            rename_sums(state, model, &model->archives[i], true);
    }
}

bool im_sums_are_settled(const struct meter *meter, const struct archive *archive)
{
    const struct im_state *state = meter->state;
    const size_t index = (size_t)(archive - meter->model->archives);
    return !meter->adapted || index >= IM_MAX_ARCHIVES || state->sums[index].is_settled ||
           stated(meter->model, archive) != IM_SUMS_UNKNOWN;
}

/* One channel's values above 0 in a block. */
struct channel_series {
    double newest, sum;
    unsigned count, falls;
};

static struct channel_series series_of(const struct archive *archive, const struct point *field,
                                       const uint8_t *block)
{
    struct channel_series series = {0};
    double later = 0;
    for (uint32_t at = 0; at + archive->record_size <= IM_ARCHIVE_PAYLOAD; at += archive->record_size) {
        int64_t wall = 0;
        const double value = point_number(field, block + at + field->position);
        if (im_inspect(archive, block + at, &wall) != RECORD_VALID || !(value > 0))
            continue;
        if (series.count++ == 0)
            series.newest = value;
        else
            series.falls += later < value;
        series.sum += value;
        later = value;
    }
    return series;
}

/* Votes above 0 are for amounts, those below for totals. */
struct votes {
    int firm, weak;
};

static void vote(struct votes *votes, struct channel_series series, double live)
{
    /* One fall may be a reset of the totals, after which the live one tells nothing of older records. */
    const bool fits_in_live = series.sum <= live * FLOAT_SLACK;
    if (series.falls > 1 || (fits_in_live && series.count >= ENOUGH_RECORDS))
        votes->firm++;
    else if (fits_in_live && series.count > 0)
        votes->weak += CLEAR_MARGIN * series.sum < live ? 1 : -1;
    else if (series.count > 0 && series.falls == 0 && series.newest <= live * FLOAT_SLACK)
        votes->firm--;
}

/* How many records hold just the hours since the record before. A running total would hold that record's
 * hours as well. This needs no live total, so it also tells after a reset and in a new meter. */
static unsigned timed_records(const struct archive *archive, const struct point *field, const uint8_t *block)
{
    const uint32_t size = archive->record_size;
    unsigned count = 0;
    for (uint32_t at = 0; at + 2 * size <= IM_ARCHIVE_PAYLOAD; at += size) {
        const uint8_t *later = block + at, *earlier = later + size;
        int64_t end = 0, start = 0;
        if (im_inspect(archive, later, &end) != RECORD_VALID ||
            im_inspect(archive, earlier, &start) != RECORD_VALID)
            continue;
        const double length = (double)(end - start) / (double)SECONDS_PER_HOUR;
        const double hours = point_number(field, later + field->position);
        const double hours_before = point_number(field, earlier + field->position);
        /* A total that was reset may fit once by chance, but it is too long before or after. */
        if (hours > (1 + TIME_SLACK) * length || hours_before > LONGEST_NEIGHBOUR * length)
            return 0;
        count += hours > (1 - TIME_SLACK) * length && hours_before > 2 * TIME_SLACK * length;
    }
    return count;
}

void im_judge_sums(struct meter *meter, const struct archive *archive, const uint8_t *block)
{
    struct im_state *state = meter->state;
    struct votes votes = {0};
    unsigned timed = 0;
    for (size_t i = 0; i < archive->fields.count; i++) {
        const struct point *field = &archive->fields.items[i];
        const struct point *live = live_point(meter->model, field);
        if (live && live->is_total)
            vote(&votes, series_of(archive, field, block),
                 point_number(live, state->bytes.current + live->position));
        /* Of the channels of hours, only this one runs whenever the meter does. */
        if (timed == 0 && strncmp(field->name, OPERATING_TIME, strlen(OPERATING_TIME)) == 0)
            timed = timed_records(archive, field, block);
    }
    if (timed > 0)
        votes = (struct votes){.firm = timed + 1 >= ENOUGH_RECORDS, .weak = 1};
    const int verdict = votes.firm != 0 ? votes.firm : votes.weak;
    if (verdict == 0)
        return;
    const size_t index = (size_t)(archive - meter->model->archives);
    const bool were_amounts = state->sums[index].kind == IM_SUMS_AMOUNTS;
    state->sums[index].kind = verdict > 0 ? IM_SUMS_AMOUNTS : IM_SUMS_TOTALS;
    state->sums[index].is_settled = votes.firm != 0;
    if (were_amounts == (verdict > 0))
        return;
    /* In place, because the records of this very block are still to be decoded. */
    rename_sums(state, meter->adapted, &meter->adapted->archives[index], verdict > 0);
    meter->renamings++;
    log_info(
        "address %s: beside the live totals, the sums of archive %s are %s; driver.sums in the model file "
        "overrules that",
        peer_address(&meter->peer).text, archive->name,
        verdict > 0 ? "amounts for their intervals, so their names end in _delta" : "running totals");
}
