/* A record's fingerprint, interval and values. */
#include "heat2mqtt/archive/record.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/model/heat_unit.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/text.h"

#include <stdlib.h>
#include <string.h>

uint32_t record_place_count(const struct archive *archive)
{
    uint32_t count = 2;
    while (count < 2 * archive->cells)
        count *= 2;
    return count;
}

uint64_t record_print(const struct meter *meter, const struct archive *archive, uint32_t place,
                      const uint8_t *raw, size_t size)
{
    uint8_t place_bytes[4];
    bytes_put_be32(place_bytes, place);
    uint64_t print = bytes_hash_text(meter_print(meter), archive->name);
    print = bytes_hash(print, place_bytes, sizeof place_bytes);
    print = bytes_hash(print, raw, size);
    return print ? print : 1;
}

int64_t record_utc(const struct zone *zone, const struct archive *archive, int64_t wall, int64_t previous_utc)
{
    const int64_t not_before =
        previous_utc == TIME_UNKNOWN ? TIME_UNKNOWN : previous_utc + !archive->is_journal;
    const int64_t utc = zone_to_utc(zone, wall, not_before);
    /* When neither reading follows the previous record, the clock was set back and tells nothing. */
    return utc >= not_before ? utc : zone_to_utc(zone, wall, TIME_UNKNOWN);
}

/* Days and months follow the wall clock, so a day may have 23 or 25 hours. */
static int64_t one_period_on(const struct zone *zone, const struct archive *archive, int64_t utc,
                             int64_t wall, int direction)
{
    if (archive->period == PERIOD_SECONDS)
        return utc + direction * (int64_t)archive->period_seconds;
    wall =
        archive->period == PERIOD_DAY ? wall + direction * SECONDS_PER_DAY : wall_add_months(wall, direction);
    return zone_to_utc(zone, wall, TIME_UNKNOWN);
}

bool record_interval(const struct zone *zone, const struct archive *archive, int64_t utc, int64_t *start,
                     int64_t *end)
{
    *start = *end = utc;
    if (archive->period == PERIOD_NONE)
        return false;
    const int64_t wall = zone_to_wall(zone, utc);
    if (archive->stamp == STAMP_START) {
        *end = one_period_on(zone, archive, utc, wall, 1);
        return true;
    }
    const int64_t rest = archive_stamp_rest(archive);
    *end = utc + rest;
    *start = one_period_on(zone, archive, *end, wall + rest, -1);
    return true;
}

struct fields {
    const struct point_list *list;
    const uint8_t *raw;
};

static const uint8_t *field_raw(const void *context, size_t index)
{
    const struct fields *fields = context;
    return fields->raw + fields->list->items[index].position;
}

struct decoding {
    const struct meter *meter;
    const struct record *record;
    struct decoded_record *out;
    bool names_own_unit; /* the record chooses among fields of heat in several units */
};

/* Heat is in the unit that the record names, which for a revision may not be the meter's present one. */
static void add_point(const struct decoding *decoding, const char *name, const struct point *point,
                      const uint8_t *raw)
{
    const struct model *model = decoding->meter->model;
    struct values *values = &decoding->out->values;
    const size_t first = values->count;
    point_value(values, name, point, raw);
    if (decoding->names_own_unit || !payload_is_energy(model, point))
        return;
    const char *unit = decoding->record->energy_unit ? decoding->record->energy_unit : model->energy_unit;
    text_copy(decoding->out->energy_unit, sizeof decoding->out->energy_unit, unit);
    if (strcmp(unit, model->energy_unit) != 0)
        values->items[first].unit =
            arena_format(&values->texts, "%s%s", unit, point->unit + strlen(model->energy_unit));
}

static void add_fields(const struct decoding *decoding, const struct fields *fields)
{
    const char *own_unit = NULL;
    for (size_t i = 0; i < fields->list->count; i++) {
        const struct point *first = &fields->list->items[i];
        if (namesake_first(fields->list, first) != first)
            continue;
        const struct choice choice = namesake_choose(fields->list, first, field_raw, fields);
        const struct point *field = choice.point ? choice.point : first;
        if (field->is_hidden || field->is_secret || field->is_absent)
            continue;
        struct point resolved;
        point_resolve(fields->list, field, field_raw, fields, &resolved);
        const uint8_t *raw = fields->raw + field->position;
        const bool valid = choice.point && choice.is_sure &&
                           condition_holds(field->valid_if, fields->list, field_raw, fields, false) &&
                           meter_field_is_known(decoding->meter, &resolved, raw);
        add_point(decoding, field->name, &resolved, valid ? raw : NULL);
        if (valid && decoding->names_own_unit)
            own_unit = heat_unit_shared(own_unit, heat_unit_of(fields->list, field));
    }
    if (own_unit)
        text_copy(decoding->out->energy_unit, sizeof decoding->out->energy_unit, own_unit);
}

static void add_extras(const struct decoding *decoding, const struct archive *archive)
{
    const struct meter *meter = decoding->meter;
    if (!meter->driver->explain)
        return;
    struct values *values = &decoding->out->values;
    /* On the stack, these 23 KB would stay resident for as long as the bus has its thread. */
    struct record_extra *extras = memory_zeroed(RECORD_MAX_EXTRAS, sizeof *extras);
    const struct zone *zone = meter->options->zone;
    const size_t count = meter->driver->explain(meter->model, archive, decoding->record->raw, extras);
    for (const struct record_extra *extra = extras; extra < extras + count; extra++) {
        char time[TIME_TEXT_SIZE];
        const char *name = arena_string(&values->texts, extra->name);
        if (extra->text)
            values_add_text(values, name, extra->text);
        else if (extra->raw)
            add_point(decoding, name, &extra->as, extra->as.is_secret ? NULL : extra->raw);
        else if (extra->is_time)
            values_add_text(
                values, name,
                time_format(zone, zone_to_utc_near(zone, extra->wall, decoding->record->utc), time));
        else
            values_add_text(values, name, NULL);
    }
    free(extras);
}

static void add_own_values(const struct decoding *decoding, const struct archive *archive)
{
    const struct meter *meter = decoding->meter;
    struct decoded_record *out = decoding->out;
    size_t next = out->values.count;
    if (meter->driver->decode_record)
        meter->driver->decode_record(meter, archive, decoding->record->raw, decoding->record->size,
                                     &out->values);
    for (; next < out->values.count && meter->model->energy_unit; next++) {
        const char *unit = out->values.items[next].unit;
        if (unit && strcmp(unit, meter->model->energy_unit) == 0)
            text_copy(out->energy_unit, sizeof out->energy_unit, unit);
    }
}

static struct local_time local_time_of(const struct zone *zone, int64_t utc)
{
    return (struct local_time){utc, zone_offset_minutes(zone, utc)};
}

void record_decode(struct decoded_record *out, const struct meter *meter, const struct archive *archive,
                   const struct record *record)
{
    const struct zone *zone = meter->options->zone;
    int64_t start = 0, end = 0;
    const bool has_interval = record_interval(zone, archive, record->utc, &start, &end);
    *(archive->stamp == STAMP_START ? &end : &start) += record->shift;
    *out = (struct decoded_record){
        .print = record->print,
        .id_wall = meter->driver->id_stamp ? meter->driver->id_stamp(archive, record->raw, record->wall)
                                           : record->wall,
        .seq = record->seq,
        .revision = record->revision,
        .is_late = record->is_late,
        .has_interval = has_interval,
        .has_units = true,
        .time = local_time_of(zone, record->utc),
        .start = local_time_of(zone, start),
        .end = local_time_of(zone, end)};
    const struct decoding decoding = {meter, record, out, heat_unit_is_chosen(&archive->fields)};
    values_reserve(&out->values, archive->fields.count);
    add_fields(&decoding, &(struct fields){&archive->fields, record->raw});
    add_extras(&decoding, archive);
    add_own_values(&decoding, archive);
}

void record_payload(struct buffer *out, const struct meter *meter, const struct archive *archive,
                    const struct record *record)
{
    struct decoded_record decoded;
    record_decode(&decoded, meter, archive, record);
    decoded_json(out, &decoded);
    values_free(&decoded.values);
}
