/* Reads the records that store formats 1 and 2 kept as text. */
#include "earlier_payloads.h"

#include "heat2mqtt/util/calendar.h"
#include "heat2mqtt/util/text.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ID_STAMP_LENGTH 14 /* 20260115115959 */
#define WALL_LENGTH 19     /* 2026-01-15T11:59:59 */

static bool parse_time(const char *text, struct local_time *time)
{
    char bare[TIME_TEXT_SIZE];
    int64_t wall = 0;
    if (!text || !time_parse(text, NULL, &time->utc))
        return false;
    snprintf(bare, sizeof bare, "%.*sZ", WALL_LENGTH, text);
    time->offset_minutes = time_parse(bare, NULL, &wall) ? (int32_t)((wall - time->utc) / 60) : 0;
    return true;
}

static void parse_id(const char *id, struct decoded_record *record)
{
    char time[TIME_TEXT_SIZE];
    if (!id || strlen(id) <= ID_STAMP_LENGTH)
        return;
    snprintf(time, sizeof time, "%.4s-%.2s-%.2sT%.2s:%.2s:%.2sZ", id, id + 4, id + 6, id + 8, id + 10,
             id + 12);
    time_parse(time, NULL, &record->id_wall);
    record->print = strtoull(id + ID_STAMP_LENGTH + 1, NULL, 16);
}

static uint64_t count_in(const struct values *payload, const char *name)
{
    const double number = value_number(values_find(payload, name));
    return number > 0 && number < 1e18 ? (uint64_t)number : 0;
}

void decoded_parse(struct decoded_record *record, const char *payload)
{
    *record = (struct decoded_record){0};
    struct values *all = &record->values;
    values_parse(all, payload);
    const char *unit = value_text(values_find(all, "energy_unit"));
    text_copy(record->energy_unit, sizeof record->energy_unit, unit ? unit : "");
    parse_id(value_text(values_find(all, "id")), record);
    record->seq = count_in(all, "seq");
    record->revision = (uint32_t)count_in(all, "revision");
    record->is_late = values_find(all, "late") != NULL;
    parse_time(value_text(values_find(all, "time")), &record->time);
    record->has_interval = parse_time(value_text(values_find(all, "start")), &record->start) &&
                           parse_time(value_text(values_find(all, "end")), &record->end);
    const struct value *group = values_find(all, "values");
    all->count = group ? group->inner : 0;
    if (group)
        memmove(all->items, group + 1, all->count * sizeof *all->items);

    struct buffer again = {0};
    decoded_json(&again, record);
    record->verbatim = strcmp(again.data, payload) == 0 ? NULL : arena_string(&all->texts, payload);
    buffer_free(&again);
}
