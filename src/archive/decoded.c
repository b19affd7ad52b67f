/* A decoded record's payload and digest. */
#include "heat2mqtt/archive/decoded.h"

#include "heat2mqtt/model/heat_unit.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/calendar.h"
#include "heat2mqtt/util/json.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

/* A digest's lowest bits are an index into this. */
static const char *const digest_units[] = {NULL, SYMBOL_GJ, SYMBOL_GCAL, NULL};
#define DIGEST_UNIT_MASK UINT32_C(3)

static void write_time(struct buffer *out, const char *key, struct local_time time)
{
    char text[TIME_TEXT_SIZE];
    json_string(out, key, time_format_at(time.utc, time.offset_minutes, text));
}

static void write_units(struct buffer *out, const struct values *values)
{
    json_open(out, "units");
    for (const struct value *value = values->items; value < values->items + values->count; value++) {
        if (value->name && value->unit && value->kind != VALUE_NULL)
            json_string(out, value->name, value->unit);
    }
    json_close(out);
}

static void write_payload(struct buffer *out, const struct decoded_record *record)
{
    const struct date date = date_from_wall(record->id_wall);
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
    write_time(out, "time", record->time);
    if (record->has_interval) {
        write_time(out, "start", record->start);
        write_time(out, "end", record->end);
    }
    values_json(out, "values", &record->values);
    if (heat_unit_is_other(record->energy_unit))
        write_units(out, &record->values);
    if (record->energy_unit[0])
        json_string(out, "energy_unit", record->energy_unit);
    json_close(out);
}

void decoded_json(struct buffer *out, const struct decoded_record *record)
{
    if (record->verbatim)
        buffer_text(out, record->verbatim);
    else
        write_payload(out, record);
}

static uint64_t hash_text_of(const struct decoded_record *record)
{
    struct buffer payload = {0};
    write_payload(&payload, record);
    const uint64_t hash = bytes_hash_text(BYTES_HASH_START, strstr(payload.data, "\"time\":"));
    buffer_free(&payload);
    return hash;
}

static uint64_t hash_values_of(const struct decoded_record *record, bool with_units)
{
    const uint64_t parts[] = {values_hash(&record->values, with_units), (uint64_t)record->time.utc,
                              record->has_interval ? (uint64_t)record->start.utc : 0,
                              record->has_interval ? (uint64_t)record->end.utc : 0};
    uint64_t hash = BYTES_HASH_START;
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        uint8_t bytes[8];
        bytes_put_le32(bytes, (uint32_t)parts[i]);
        bytes_put_le32(bytes + 4, (uint32_t)(parts[i] >> 32));
        hash = bytes_hash(hash, bytes, sizeof bytes);
    }
    return bytes_hash_text(hash, record->energy_unit);
}

uint32_t decoded_digest(const struct decoded_record *record, int64_t shift, enum digest_kind kind)
{
    struct decoded_record usual = *record;
    /* A shift moves the bound that the stamp does not give. */
    (record->start.utc == record->time.utc ? &usual.end : &usual.start)->utc -= shift;
    const uint64_t hash = kind == DIGEST_OF_TEXT ? hash_text_of(&usual)
                                                 : hash_values_of(&usual, kind == DIGEST_OF_VALUES_AND_UNITS);
    uint32_t unit = DIGEST_UNIT_MASK;
    while (unit > 0 && !(digest_units[unit] && strcmp(digest_units[unit], record->energy_unit) == 0))
        unit--;
    return ((uint32_t)(hash >> 32) & ~DIGEST_UNIT_MASK) | unit;
}

const char *digest_energy_unit(uint32_t digest)
{
    return digest_units[digest & DIGEST_UNIT_MASK];
}
