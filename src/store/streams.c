/* What the store knows of each archive: its cursor, its fingerprints, and which records it lacks. */
#include "room.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/calendar.h"

#include <stdlib.h>

/* The key of the note that keeps a replaced unit's place in an archive. */
#define NOTE_FORMER_UNIT "place %s %016llx"

int64_t stream_find(struct database *database, const char *device, const char *archive)
{
    return database_integer(database, "SELECT id FROM streams WHERE device = ? AND archive = ?", "tt", device,
                            archive);
}

static uint64_t stream_hash(const char *device, const char *archive)
{
    return bytes_hash_text(bytes_hash_text(BYTES_HASH_START, device), archive);
}

/* A cursor from before the damage must not enter the new store, or the archive would not be read again. */
bool stream_is_reloaded(struct store *store, const char *device, const char *archive)
{
    const uint64_t hash = stream_hash(device, archive);
    if (store->reloaded_generation != store->database->generation) {
        store->reloaded_generation = store->database->generation;
        store->reloaded_count = 0;
    }
    for (size_t i = 0; i < store->reloaded_count; i++) {
        if (store->reloaded[i] == hash)
            return true;
    }
    return store->reloaded_generation == 0;
}

enum status store_load_cursor(struct store *store, const char *device, const char *archive,
                              struct cursor *cursor, struct error *error)
{
    *cursor = (struct cursor){0};
    struct database *database = store_lock(store);
    sqlite3_stmt *row =
        database_query(database,
                       "SELECT meter_print, anchored, anchor_cell, anchor_print, anchor_utc,"
                       " seq, covered_utc, covered_wall, blanks, interrupted, head_is_proven, past"
                       " FROM streams WHERE device = ? AND archive = ?",
                       "tt", device, archive);
    if (database_row(database, row)) {
        *cursor = (struct cursor){.meter_print = (uint64_t)sqlite3_column_int64(row, 0),
                                  .anchored = sqlite3_column_int(row, 1) != 0,
                                  .anchor_cell = (uint32_t)sqlite3_column_int64(row, 2),
                                  .anchor_print = (uint64_t)sqlite3_column_int64(row, 3),
                                  .anchor_utc = sqlite3_column_int64(row, 4),
                                  .seq = (uint64_t)sqlite3_column_int64(row, 5),
                                  .covered_utc = sqlite3_column_int64(row, 6),
                                  .covered_wall = sqlite3_column_int64(row, 7),
                                  .blanks = (uint32_t)sqlite3_column_int64(row, 8),
                                  .interrupted = sqlite3_column_int(row, 9) != 0,
                                  .head_is_proven = sqlite3_column_int(row, 10) != 0,
                                  .past = (enum unread_past)sqlite3_column_int(row, 11)};
    } else if (!database->failure && !stream_is_reloaded(store, device, archive)) {
        store->reloaded = memory_resize(store->reloaded, store->reloaded_count + 1, sizeof *store->reloaded);
        store->reloaded[store->reloaded_count++] = stream_hash(device, archive);
    }
    return database_unlock(database, error);
}

enum status store_recall_unit(struct store *store, const char *device, const char *archive, uint64_t unit,
                              struct cursor *cursor, struct error *error)
{
    struct database *database = store_lock(store);
    sqlite3_stmt *row = database_query(
        database,
        "SELECT text ->> 0, text ->> 1, text ->> 2, text ->> 3, text ->> 4, text ->> 5 FROM notes"
        " WHERE device = ? AND key = printf('" NOTE_FORMER_UNIT "', ?, ?) AND json_valid(text)",
        "tti", device, archive, (int64_t)unit);
    if (database_row(database, row)) {
        cursor->meter_print = unit;
        cursor->anchored = sqlite3_column_int(row, 0) != 0;
        cursor->anchor_cell = (uint32_t)sqlite3_column_int64(row, 1);
        cursor->anchor_print = (uint64_t)sqlite3_column_int64(row, 2);
        cursor->anchor_utc = sqlite3_column_int64(row, 3);
        cursor->head_is_proven = sqlite3_column_int(row, 4) != 0;
        cursor->past = (enum unread_past)sqlite3_column_int(row, 5);
        cursor->blanks = 0;
        cursor->interrupted = true;
    }
    return database_unlock(database, error);
}

/* The row is read, not only looked for, so that a second reading also finds damage. */
static enum holding_state holding_of(struct store *store, int64_t stream, int64_t id, int64_t utc,
                                     bool *is_damaged)
{
    struct database *database = store->database;
    struct record_row row;
    if (record_row_find(database, id, &row)) {
        struct decoded_record record = {0};
        *is_damaged = !record_row_unpack(&row, &store->layouts, database, &record);
        values_free(&record.values);
        if (!*is_damaged && !database_integer(database,
                                              "SELECT 1 FROM records INDEXED BY records_by_time"
                                              " WHERE stream = ? AND utc = ? AND id + 0 = ?",
                                              "iii", row.stream, row.utc, id))
            database_fail(database, SQLITE_CORRUPT, "a record is missing from its index");
        return *is_damaged ? RECORD_WANTED : RECORD_HELD;
    }
    if (database_integer(database,
                         "SELECT is_permanent OR ? IN (SELECT record FROM damaged) FROM streams WHERE id = ?",
                         "ii", id, stream))
        return RECORD_WANTED;
    return utc < room_expiry(store) ? RECORD_EXPIRED : room_is_ample(store) ? RECORD_WANTED : RECORD_UNWANTED;
}

enum status store_look_up(struct store *store, const char *device, const char *archive, uint64_t print,
                          int64_t utc, struct known_cell *known, struct error *error)
{
    *known = (struct known_cell){0};
    struct database *database = store_lock(store);
    const int64_t stream = stream_find(database, device, archive);
    sqlite3_stmt *row = database_query(database,
                                       "SELECT fate, number, record, seq, revision, digest, shift, marks"
                                       " FROM seen WHERE stream = ? AND print = ?",
                                       "ii", stream, (int64_t)print);
    struct record_row place = {.stream = stream, .utc = utc};
    bool is_damaged = false;
    if (database_row(database, row)) {
        place.id = sqlite3_column_int64(row, 2);
        *known = (struct known_cell){.use = (enum cell_use)sqlite3_column_int(row, 0),
                                     .order = sqlite3_column_int64(row, 1),
                                     .edition = edition_of(row, 3)};
    }
    if (place.id && utc != TIME_UNKNOWN)
        known->holding = holding_of(store, stream, place.id, utc, &is_damaged);
    const enum status status = database_unlock(database, error);
    if (status != STATUS_OK || !is_damaged)
        return status;
    record_note_damage(store_begin(store, false), &place, NULL);
    return store_end(store, error);
}

/* False when there is no more. */
static bool take_damaged_archive(struct store *store, const char *device, struct buffer *archive,
                                 struct damaged_records *damaged)
{
    struct database *database = store_lock(store);
    sqlite3_stmt *row =
        database_query(database,
                       "SELECT stream, archive, count(*), min(utc), max(utc) FROM damaged CROSS JOIN"
                       " streams ON id = stream WHERE is_new AND destination = '' AND device = ?"
                       " GROUP BY stream",
                       "t", device);
    const int64_t stream = database_row(database, row) ? sqlite3_column_int64(row, 0) : 0;
    if (stream) {
        buffer_clear(archive);
        buffer_text(archive, database_text(row, 1));
        *damaged = (struct damaged_records){archive->data, sqlite3_column_int64(row, 2),
                                            database_time(row, 3), database_time(row, 4)};
    }
    if (database_unlock(database, NULL) != STATUS_OK || !stream)
        return false;
    database_run(store_begin(store, false), "UPDATE damaged SET is_new = 0 WHERE stream = ?", "i", stream);
    return store_end(store, NULL) == STATUS_OK;
}

void store_take_damage(struct store *store, const char *device,
                       void (*visit)(void *context, const struct damaged_records *damaged), void *context)
{
    struct buffer archive = {0};
    for (struct damaged_records damaged; take_damaged_archive(store, device, &archive, &damaged);)
        visit(context, &damaged);
    buffer_free(&archive);
}

/* A meter that is taken away, as for its periodic verification, often comes back. */
static void note_former_unit(struct database *database, int64_t stream, uint64_t present_unit)
{
    database_run(database,
                 "REPLACE INTO notes SELECT device, printf('" NOTE_FORMER_UNIT "', archive, meter_print),"
                 " json_array(anchored, anchor_cell, anchor_print, anchor_utc, head_is_proven, past)"
                 " FROM streams WHERE id = ? AND meter_print NOT IN (0, ?)",
                 "ii", stream, (int64_t)present_unit);
}

void stream_save_cursor(struct database *database, int64_t stream, const struct archive_batch *batch,
                        int64_t prints)
{
    const struct cursor *cursor = &batch->cursor;
    note_former_unit(database, stream, cursor->meter_print);
    database_run(database,
                 "UPDATE streams SET meter_print = ?, anchored = ?, anchor_cell = ?, anchor_print = ?,"
                 " anchor_utc = ?, seq = ?, covered_utc = ?, covered_wall = ?, blanks = ?, interrupted = ?,"
                 " head_is_proven = ?, past = ?, is_permanent = ?, prints = ? WHERE id = ?",
                 "iiiiiiiiiiiiiii", (int64_t)cursor->meter_print, (int64_t)cursor->anchored,
                 (int64_t)cursor->anchor_cell, (int64_t)cursor->anchor_print, cursor->anchor_utc,
                 (int64_t)cursor->seq, cursor->covered_utc, cursor->covered_wall, (int64_t)cursor->blanks,
                 (int64_t)cursor->interrupted, (int64_t)cursor->head_is_proven, (int64_t)cursor->past,
                 (int64_t)batch->is_permanent, prints, stream);
}

enum status store_coverage(struct store *store, const char *device, const char *archive,
                           struct archive_coverage *coverage, struct error *error)
{
    *coverage = (struct archive_coverage){0};
    struct database *database = store_lock(store);
    sqlite3_stmt *row =
        database_query(database, "SELECT count(*), min(utc), max(utc) FROM records WHERE stream = ?", "i",
                       stream_find(database, device, archive));
    if (database_row(database, row))
        *coverage = (struct archive_coverage){.records = (uint64_t)sqlite3_column_int64(row, 0),
                                              .first_utc = sqlite3_column_int64(row, 1),
                                              .last_utc = sqlite3_column_int64(row, 2)};
    return database_unlock(database, error);
}

int64_t store_newest_stamp(struct store *store, const char *device)
{
    struct database *database = store_lock(store);
    const int64_t utc =
        database_integer(database, "SELECT max(anchor_utc) FROM streams WHERE device = ?", "t", device);
    database_unlock(database, NULL);
    return utc > 0 ? utc : TIME_UNKNOWN;
}
