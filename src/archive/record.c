/* A record's fingerprint, interval and payload. */
#include "heat2mqtt/archive/record.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/json.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

uint64_t record_print(const struct meter *meter, const struct archive *archive, uint32_t place,
                      const uint8_t *raw)
{
    uint8_t place_bytes[4];
    bytes_put_be32(place_bytes, place);
    uint64_t print = bytes_hash_text(meter_print(meter), archive->name);
    print = bytes_hash(print, place_bytes, sizeof place_bytes);
    print = bytes_hash(print, raw, archive->record_size);
    return print ? print : 1;
}

enum record_state record_inspect(const struct meter *meter, const struct archive *archive, const uint8_t *raw,
                                 int64_t *wall)
{
    const enum record_state state = meter->driver->inspect(archive, raw, wall);
    if (meter->driver->complete_stamp && (state == RECORD_VALID || state == RECORD_NO_DATA))
        *wall = meter->driver->complete_stamp(meter, archive, *wall);
    return state;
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

/* Both return whether they wrote any energy. */
static bool write_fields(struct buffer *out, const struct meter *meter, const struct fields *fields)
{
    bool has_energy = false;
    for (size_t i = 0; i < fields->list->count; i++) {
        const struct point *field = &fields->list->items[i];
        if (field->is_hidden || field->is_secret || field->is_absent)
            continue;
        struct point resolved;
        point_resolve(fields->list, field, field_raw, fields, &resolved);
        const bool valid = condition_holds(field->valid_if, fields->list, field_raw, fields, false) &&
                           meter_field_is_known(meter, &resolved, field_raw(fields, i));
        point_json(out, field->name, &resolved, valid ? field_raw(fields, i) : NULL);
        has_energy = has_energy || payload_is_energy(meter->model, field);
    }
    return has_energy;
}

static bool write_extras(struct buffer *out, const struct meter *meter, const struct archive *archive,
                         const struct record *record)
{
    if (!meter->driver->explain)
        return false;
    struct record_extra extras[RECORD_MAX_EXTRAS] = {0};
    const struct zone *zone = meter->options->zone;
    const size_t count = meter->driver->explain(meter->model, archive, record->raw, extras);
    bool has_energy = false;
    for (const struct record_extra *extra = extras; extra < extras + count; extra++) {
        if (extra->text)
            json_string(out, extra->name, extra->text);
        else if (extra->raw)
            point_json(out, extra->name, &extra->as, extra->as.is_secret ? NULL : extra->raw);
        else
            json_time(out, extra->name, zone,
                      extra->is_time ? zone_to_utc_near(zone, extra->wall, record->utc) : TIME_UNKNOWN);
        has_energy = has_energy || (extra->raw && payload_is_energy(meter->model, &extra->as));
    }
    return has_energy;
}

void record_payload(struct buffer *out, const struct meter *meter, const struct archive *archive,
                    const struct record *record)
{
    const struct zone *zone = meter->options->zone;
    const struct date date = date_from_wall(
        meter->driver->id_stamp ? meter->driver->id_stamp(archive, record->raw, record->wall) : record->wall);
    char id[96];
    snprintf(id, sizeof id, "%04d%02d%02d%02d%02d%02d-%016" PRIx64, date.year, date.month, date.day,
             date.hour, date.minute, date.second, record->print);
    json_open(out, NULL);
    json_string(out, "id", id);
    json_integer(out, "seq", (int64_t)record->seq);
    if (record->is_late)
        json_bool(out, "late", true);
    if (record->revision > 0)
        json_integer(out, "revision", record->revision);
    json_time(out, "time", zone, record->utc);
    int64_t start = 0;
    int64_t end = 0;
    if (record_interval(zone, archive, record->utc, &start, &end)) {
        *(archive->stamp == STAMP_START ? &end : &start) += record->shift;
        json_time(out, "start", zone, start);
        json_time(out, "end", zone, end);
    }
    json_open(out, "values");
    const bool in_fields = write_fields(out, meter, &(struct fields){&archive->fields, record->raw});
    const bool in_extras = write_extras(out, meter, archive, record);
    json_close(out);
    if (in_fields || in_extras)
        json_string(out, "energy_unit",
                    record->energy_unit ? record->energy_unit : meter->model->energy_unit);
    json_close(out);
}

/* A digest's lowest bits are an index into this. */
static const char *const digest_units[] = {NULL, "GJ", "Gcal", NULL};
#define DIGEST_UNIT_MASK UINT32_C(3)

uint32_t record_digest(const char *payload)
{
    const char *decoded = strstr(payload, "\"time\":");
    const uint32_t hash = (uint32_t)(bytes_hash_text(BYTES_HASH_START, decoded ? decoded : payload) >> 32);
    const uint32_t unit = strstr(payload, "},\"energy_unit\":\"GJ\"")     ? 1
                          : strstr(payload, "},\"energy_unit\":\"Gcal\"") ? 2
                                                                          : 0;
    return (hash & ~DIGEST_UNIT_MASK) | unit;
}

const char *record_digest_unit(uint32_t digest)
{
    return digest_units[digest & DIGEST_UNIT_MASK];
}
