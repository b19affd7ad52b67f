/* Writes, checks and reads a record's row. Its body holds the head, then the values with their layout's id,
 * and last the bytes that the meter gave. */
#include "record_rows.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/calendar.h"
#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/text.h"

#include <endian.h>
#include <stdio.h>
#include <string.h>

#define SUMMED_COLUMNS_SIZE (5 * sizeof(int64_t))

enum { IS_LATE = 1, HAS_INTERVAL = 2, HAS_UNITS = 4, HAS_VERBATIM = 8, FLAG_BITS = 4 };

int64_t payload_checksum(struct blob payload)
{
    return (int64_t)(bytes_hash(BYTES_HASH_START, payload.bytes, payload.size) >> 33);
}

struct blob text_blob(const char *text)
{
    return (struct blob){(const uint8_t *)text, strlen(text) + 1};
}

/* It covers the columns too, so a record cannot move to another time or meter unnoticed. */
static void pack_columns(const struct record_row *row, uint8_t bytes[SUMMED_COLUMNS_SIZE])
{
    const uint64_t columns[] = {htole64((uint64_t)row->id), htole64((uint64_t)row->stream),
                                htole64((uint64_t)row->utc), htole64((uint64_t)row->seq),
                                htole64((uint64_t)row->meter)};
    memcpy(bytes, columns, sizeof columns);
}

static int64_t folded(uint64_t hash)
{
    return (int32_t)(hash ^ hash >> 32);
}

static int64_t checksum_of(const struct record_row *row)
{
    uint8_t bytes[SUMMED_COLUMNS_SIZE];
    pack_columns(row, bytes);
    return folded(
        bytes_hash(bytes_hash(BYTES_HASH_START, bytes, sizeof bytes), row->body.bytes, row->body.size));
}

/* The last row fills the lanes that are left. */
static void verify_abreast(struct record_row *rows, size_t count)
{
    uint8_t columns[HASH_LANES][SUMMED_COLUMNS_SIZE];
    struct hash_lane lanes[HASH_LANES];
    for (size_t i = 0; i < HASH_LANES; i++) {
        pack_columns(&rows[i < count ? i : count - 1], columns[i]);
        lanes[i] = (struct hash_lane){BYTES_HASH_START, columns[i], sizeof columns[i]};
    }
    bytes_hash_abreast(lanes);
    for (size_t i = 0; i < HASH_LANES; i++) {
        const struct blob body = rows[i < count ? i : count - 1].body;
        lanes[i] = (struct hash_lane){lanes[i].hash, body.bytes, body.size};
    }
    bytes_hash_abreast(lanes);
    for (size_t i = 0; i < HASH_LANES && i < count; i++)
        rows[i].is_verified = folded(lanes[i].hash) == rows[i].checksum;
}

void record_rows_verify(struct record_row *rows, size_t count)
{
    for (size_t i = 0; i < count; i += HASH_LANES)
        verify_abreast(rows + i, count - i);
}

struct record_row record_row_of(sqlite3_stmt *row)
{
    return (struct record_row){.id = sqlite3_column_int64(row, 0),
                               .stream = sqlite3_column_int64(row, 1),
                               .utc = sqlite3_column_int64(row, 2),
                               .seq = sqlite3_column_int64(row, 3),
                               .meter = sqlite3_column_int64(row, 4),
                               .checksum = sqlite3_column_int64(row, 5),
                               .body = database_blob(row, 6)};
}

bool record_row_find(struct database *database, int64_t id, struct record_row *row)
{
    sqlite3_stmt *found =
        database_query(database, "SELECT " RECORD_COLUMNS " FROM records WHERE id = ?", "i", id);
    if (!database_row(database, found))
        return false;
    *row = record_row_of(found);
    return true;
}

/* As differences from another time, which are mostly a byte or two. */
static void pack_time(struct buffer *out, struct local_time time, struct local_time near)
{
    pack_signed(out, time.utc - near.utc);
    pack_signed(out, time.offset_minutes - near.offset_minutes);
}

static struct local_time unpack_time(struct unpacker *in, struct local_time near)
{
    near.utc += unpack_signed(in);
    near.offset_minutes += (int32_t)unpack_signed(in);
    return near;
}

static int64_t wall_of(struct local_time time)
{
    return time.utc + time.offset_minutes * 60;
}

static void pack_head(struct buffer *out, const struct decoded_record *record, int64_t utc)
{
    pack_count(out, (uint64_t)record->revision << FLAG_BITS | (record->is_late ? IS_LATE : 0U) |
                        (record->has_interval ? HAS_INTERVAL : 0U) | (record->has_units ? HAS_UNITS : 0U) |
                        (record->verbatim ? HAS_VERBATIM : 0U));
    pack_fixed(out, record->print, sizeof record->print);
    pack_time(out, record->time, (struct local_time){utc, 0});
    pack_signed(out, record->id_wall - wall_of(record->time));
    if (record->has_interval) {
        pack_time(out, record->start, record->time);
        pack_time(out, record->end, record->time);
    }
    pack_text(out, record->energy_unit[0] ? record->energy_unit : NULL);
    if (record->verbatim)
        pack_text(out, record->verbatim);
}

static struct unpacker unpack_head(const struct record_row *row, struct decoded_record *record)
{
    struct unpacker in = {row->body, !row->is_verified && checksum_of(row) != row->checksum};
    const uint64_t flags = unpack_count(&in);
    *record = (struct decoded_record){.seq = (uint64_t)row->seq,
                                      .revision = (uint32_t)(flags >> FLAG_BITS),
                                      .is_late = flags & IS_LATE,
                                      .has_interval = flags & HAS_INTERVAL,
                                      .has_units = flags & HAS_UNITS,
                                      .values = record->values};
    if (in.is_broken)
        return in;
    record->print = unpack_fixed(&in, sizeof record->print);
    record->start = record->end = record->time = unpack_time(&in, (struct local_time){row->utc, 0});
    record->id_wall = wall_of(record->time) + unpack_signed(&in);
    if (record->has_interval) {
        record->start = unpack_time(&in, record->time);
        record->end = unpack_time(&in, record->time);
    }
    const char *unit = unpack_text(&in);
    text_copy(record->energy_unit, sizeof record->energy_unit, unit ? unit : "");
    record->verbatim = flags & HAS_VERBATIM ? unpack_text(&in) : NULL;
    return in;
}

bool record_row_peek(const struct record_row *row, struct decoded_record *record)
{
    return !unpack_head(row, record).is_broken;
}

int64_t record_row_unpack(const struct record_row *row, struct layouts *layouts, struct database *database,
                          struct decoded_record *record)
{
    struct unpacker in = unpack_head(row, record);
    return layouts_unpack(layouts, database, &in, &record->values);
}

int64_t record_row_unpack_head(const struct record_row *row, struct layouts *layouts,
                               struct database *database, struct decoded_record *record)
{
    struct unpacker in = unpack_head(row, record);
    return layouts_unpack(layouts, database, &in, NULL);
}

void record_row_write(struct database *database, struct record_row place, const struct decoded_record *record,
                      struct blob raw, bool may_go)
{
    struct buffer body = {0};
    pack_head(&body, record, place.utc);
    layouts_pack(database, &body, &record->values);
    pack_sparse(&body, raw.bytes, raw.size);
    place.seq = (int64_t)record->seq;
    place.body = (struct blob){(const uint8_t *)body.data, body.size};
    database_run(database, "REPLACE INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?)", "iiiiiiib", place.id,
                 place.stream, place.utc, place.seq, place.meter, (int64_t)may_go, checksum_of(&place),
                 (const void *)body.data, body.size);
    buffer_free(&body);
}

int64_t edition_marks(const struct edition *edition)
{
    return (int64_t)edition->digest_kind << 1 | edition->is_late;
}

struct edition edition_of(sqlite3_stmt *row, int column)
{
    const int marks = sqlite3_column_int(row, column + 4);
    return (struct edition){.seq = (uint64_t)sqlite3_column_int64(row, column),
                            .revision = (uint32_t)sqlite3_column_int64(row, column + 1),
                            .digest = (uint32_t)sqlite3_column_int64(row, column + 2),
                            .shift = sqlite3_column_int64(row, column + 3),
                            .is_late = marks & 1,
                            .digest_kind = (enum digest_kind)(marks >> 1 & 3)};
}

void record_row_name(struct database *database, const struct record_row *row, char *name, size_t size)
{
    char stamp[TIME_TEXT_SIZE];
    sqlite3_stmt *names =
        database_query(database, "SELECT device, archive FROM streams WHERE id = ?", "i", row->stream);
    const bool is_named = database_row(database, names);
    snprintf(name, size, "the record of %s in archive %s of %s",
             time_format_at(row->utc % (INT64_C(1) << 37), 0, stamp),
             is_named ? database_text(names, 1) : "?", is_named ? database_text(names, 0) : "?");
}

void record_note_damage(struct database *database, const struct record_row *row, const char *owed_to)
{
    static const char sql[] =
        "INSERT OR IGNORE INTO damaged (record, destination, stream, utc) VALUES (?, ?, ?, ?)";
    if (owed_to)
        database_run(database, sql, "itii", row->id, owed_to, row->stream, row->utc);
    if (database_run(database, sql, "itii", row->id, "", row->stream, row->utc) == 0)
        return;
    char name[ERROR_TEXT_SIZE];
    record_row_name(database, row, name, sizeof name);
    log_warning("store: %s is damaged; the gateway fetches it again", name);
}
