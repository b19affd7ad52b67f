/* Archive records, their cursors and fingerprints. */
#include "store_private.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/memory.h"

#include <inttypes.h>
#include <string.h>

#define DISK_RETRY_US (3 * US_PER_SECOND)
#define LARGE_RECORD_SIZE 6000
#define RESEND_ROW_SIZE 96
/* The key of the note that keeps a replaced unit's place in an archive. */
#define NOTE_FORMER_UNIT "place %s %016llx"

static int64_t find_stream(struct database *database, const char *device, const char *archive)
{
    return database_integer(database, "SELECT id FROM streams WHERE device = ? AND archive = ?", "tt", device,
                            archive);
}

static uint64_t stream_hash(const char *device, const char *archive)
{
    return bytes_hash_text(bytes_hash_text(BYTES_HASH_START, device), archive);
}

/* A cursor from before the damage must not enter the new store, or the archive would not be read again. */
static bool is_reloaded(struct store *store, uint64_t hash)
{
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
    } else if (!database->failure && !is_reloaded(store, stream_hash(device, archive))) {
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

bool store_has_seen(struct store *store, const char *device, const char *archive, uint64_t print)
{
    struct database *database = store_lock(store);
    const bool seen = database_integer(database, "SELECT 1 FROM seen WHERE stream = ? AND print = ?", "ii",
                                       find_stream(database, device, archive), (int64_t)print) != 0;
    database_unlock(database, NULL);
    return seen;
}

enum status store_look_up(struct store *store, const char *device, const char *archive, uint64_t print,
                          struct known_cell *known, struct error *error)
{
    *known = (struct known_cell){0};
    struct database *database = store_lock(store);
    sqlite3_stmt *row =
        database_query(database,
                       "SELECT fate, number, seq, revision, digest, shift FROM seen"
                       " LEFT JOIN editions USING (stream, print) WHERE stream = ? AND print = ?",
                       "ii", find_stream(database, device, archive), (int64_t)print);
    if (database_row(database, row))
        *known = (struct known_cell){.fate = (enum fate)sqlite3_column_int(row, 0),
                                     .order = sqlite3_column_int64(row, 1),
                                     .edition = {.seq = (uint64_t)sqlite3_column_int64(row, 2),
                                                 .revision = (uint32_t)sqlite3_column_int64(row, 3),
                                                 .digest = (uint32_t)sqlite3_column_int64(row, 4),
                                                 .shift = sqlite3_column_int64(row, 5)}};
    return database_unlock(database, error);
}

bool store_accepts_records(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    const uint64_t refused_size = store->refused_size;
    const int64_t retry_us = store->retry_us;
    pthread_mutex_unlock(&store->lock);
    if (retry_us && clock_now_us() < retry_us)
        return false;
    return refused_size == 0 || room_make(store, refused_size, ROOM_FOR_RECORDS);
}

/* Half of the journal's share of the limit, as the other half may be waiting for a checkpoint. */
size_t store_batch_max(const struct store *store)
{
    return (size_t)(store->database->size_limit / 12 / LARGE_RECORD_SIZE);
}

/* A revision takes the place of the one before it. */
static void write_record(struct store *store, int64_t stream, const char *device, const char *archive,
                         const struct archive_entry *entry)
{
    struct database *database = store->database;
    const struct edition *edition = &entry->edition;
    if (edition->revision > 0) {
        const int64_t source =
            database_integer(database, "SELECT source FROM editions WHERE stream = ? AND print = ?", "ii",
                             stream, (int64_t)entry->print);
        database_run(database, "DELETE FROM log WHERE id = ?", "i", source);
        database_run(database, "DELETE FROM outbox WHERE lane = ? AND source = ?", "ii",
                     (int64_t)QUEUE_RESEND, source);
    }
    store_append(store, stream, device, archive, entry);
    database_run(database, "REPLACE INTO editions VALUES (?, ?, ?, ?, ?, ?, ?)", "iiiiiii", stream,
                 (int64_t)entry->print, (int64_t)edition->seq, (int64_t)edition->revision,
                 (int64_t)(int32_t)edition->digest, edition->shift, store->last_log);
}

static void forget_prints(struct database *database, int64_t stream, int64_t up_to)
{
    database_run(database,
                 "DELETE FROM editions WHERE stream = ?1 AND print IN"
                 " (SELECT print FROM seen WHERE stream = ?1 AND number <= ?2)",
                 "ii", stream, up_to);
    database_run(database, "DELETE FROM seen WHERE stream = ? AND number <= ?", "ii", stream, up_to);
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

static void write_cursor(struct database *database, int64_t stream, const struct archive_batch *batch,
                         int64_t prints)
{
    const struct cursor *cursor = &batch->cursor;
    database_run(database,
                 "UPDATE streams SET meter_print = ?, anchored = ?, anchor_cell = ?, anchor_print = ?,"
                 " anchor_utc = ?, seq = ?, covered_utc = ?, covered_wall = ?, blanks = ?, interrupted = ?,"
                 " head_is_proven = ?, past = ?, is_kept_longest = ?, prints = ? WHERE id = ?",
                 "iiiiiiiiiiiiiii", (int64_t)cursor->meter_print, (int64_t)cursor->anchored,
                 (int64_t)cursor->anchor_cell, (int64_t)cursor->anchor_print, cursor->anchor_utc,
                 (int64_t)cursor->seq, cursor->covered_utc, cursor->covered_wall, (int64_t)cursor->blanks,
                 (int64_t)cursor->interrupted, (int64_t)cursor->head_is_proven, (int64_t)cursor->past,
                 (int64_t)batch->is_kept_longest, prints, stream);
}

static void write_batch(struct store *store, int64_t stream, const char *device,
                        const struct archive_batch *batch)
{
    struct database *database = store->database;
    const int64_t before = database_integer(database, "SELECT prints FROM streams WHERE id = ?", "i", stream);
    int64_t prints = before;
    database_run(database,
                 "REPLACE INTO units SELECT ?1, ?2, ?3 WHERE ?3 IS NOT"
                 " (SELECT serial FROM units WHERE device = ?1 ORDER BY since DESC LIMIT 1)",
                 "tit", device, store->last_log + 1, batch->serial ? batch->serial : "");
    for (size_t i = 0; i < batch->count; i++) {
        struct archive_entry entry = batch->entries[i];
        if (entry.kind == ENTRY_RECORD)
            write_record(store, stream, device, batch->archive, &entry);
        entry.utc = clock_utc();
        if (entry.kind == ENTRY_EVENT)
            store_append(store, 0, device, "", &entry);
        if (entry.print && entry.edition.revision == 0)
            database_run(database, "REPLACE INTO seen VALUES (?, ?, ?, ?)", "iiii", stream,
                         (int64_t)entry.print, ++prints, (int64_t)entry.fate);
    }
    /* Forgetting rewrites all of a stream's fingerprints, so it is done seldom. */
    const int64_t period = batch->prints_kept / 8 + 1;
    if (prints / period != before / period)
        forget_prints(database, stream, prints - batch->prints_kept);
    note_former_unit(database, stream, batch->cursor.meter_print);
    write_cursor(database, stream, batch, prints);
}

static uint64_t batch_size(const struct archive_batch *batch)
{
    uint64_t size = 0;
    for (size_t i = 0; i < batch->count; i++) {
        const struct archive_entry *entry = &batch->entries[i];
        if (entry->kind != ENTRY_PASSED)
            size += room_for_row(strlen(entry->payload) + entry->raw_size);
    }
    return size;
}

static enum status refuse_batch(struct store *store, uint64_t size, struct error *error)
{
    struct database *database = store_lock(store);
    const bool has_records =
        database_integer(database, "SELECT 1 FROM log WHERE stream IS NOT NULL", "") != 0;
    database_unlock(database, NULL);
    error_set(error, STATUS_FULL,
              "the store is full of %s (limit %" PRIu64 " KiB); archives wait in the meters until %s",
              has_records ? "undelivered records" : "the fingerprints of delivered records",
              store->database->size_limit / 1024,
              has_records ? "a broker takes some, or the limit is raised"
                          : "gateway.store_limit_mb is raised; `heat2mqtt check` names the least limit");
    pthread_mutex_lock(&store->lock);
    const bool news = store->refused_size == 0;
    store->refused_size = size;
    pthread_mutex_unlock(&store->lock);
    if (news)
        log_warning("store: %s", error->text);
    return STATUS_FULL;
}

enum status store_commit(struct store *store, const char *device, const struct archive_batch *batch,
                         struct error *error)
{
    store_write_unsaved(store);
    const uint64_t size = batch_size(batch);
    if (size > 0 && !room_make(store, size, ROOM_FOR_RECORDS))
        return refuse_batch(store, size, error);

    struct database *database = store_begin(store, true);
    int64_t stream = find_stream(database, device, batch->archive);
    if (!stream && !database->failure && !is_reloaded(store, stream_hash(device, batch->archive))) {
        store_end(store, NULL);
        return error_set(error, STATUS_FAILED, "the store has started afresh; the archive is read again");
    }
    if (!stream) {
        database_run(database, "INSERT INTO streams (device, archive) VALUES (?, ?)", "tt", device,
                     batch->archive);
        stream = database_last_row_id(database);
    }
    write_batch(store, stream, device, batch);
    const enum status status = store_end(store, error);

    pthread_mutex_lock(&store->lock);
    store->retry_us = status == STATUS_OK ? 0 : clock_now_us() + DISK_RETRY_US;
    if (size > 0)
        store->refused_size = 0;
    pthread_mutex_unlock(&store->lock);
    if (status == STATUS_OK && size > 0)
        store_notify(store, 1U << QUEUE_LOG);
    return status;
}

struct archive_coverage store_coverage(struct store *store, const char *device, const char *archive)
{
    struct archive_coverage coverage = {0};
    struct database *database = store_lock(store);
    sqlite3_stmt *row =
        database_query(database, "SELECT count(*), min(utc), max(utc) FROM log WHERE stream = ?", "i",
                       find_stream(database, device, archive));
    if (database_row(database, row))
        coverage = (struct archive_coverage){.records = (uint64_t)sqlite3_column_int64(row, 0),
                                             .first_utc = sqlite3_column_int64(row, 1),
                                             .last_utc = sqlite3_column_int64(row, 2)};
    database_unlock(database, NULL);
    return coverage;
}

enum status store_each_record(struct store *store, const char *device, const char *archive, int64_t from_utc,
                              int64_t to_utc, bool (*visit)(void *context, int64_t utc, const char *payload),
                              void *context, struct error *error)
{
    struct database *database = store_lock(store);
    sqlite3_stmt *rows = database_query(
        database,
        "SELECT utc, payload, checksum FROM log WHERE stream = ? AND utc BETWEEN ? AND ? ORDER BY utc, id",
        "iii", find_stream(database, device, archive), from_utc, to_utc);
    while (database_row(database, rows)) {
        const char *payload = store_checked_payload(store, rows, 1);
        if (!payload || !visit(context, sqlite3_column_int64(rows, 0), payload))
            break;
    }
    return database_unlock(database, error);
}

/* The reserve is used first: making room might drop the very records that are asked for. */
static void make_resend_room(struct store *store, const char *device, const char *archive, int64_t from_utc,
                             int64_t to_utc)
{
    struct database *database = store_lock(store);
    const int64_t records =
        database_integer(database, "SELECT count(*) FROM log WHERE stream = ? AND utc BETWEEN ? AND ?", "iii",
                         find_stream(database, device, archive), from_utc, to_utc);
    const uint64_t size = (uint64_t)records * store->reader_count * RESEND_ROW_SIZE;
    const bool fits = database_used(database) + size <= database_capacity(database);
    database_unlock(database, NULL);
    if (!fits)
        room_make(store, size, ROOM_FOR_READINGS);
}

enum status store_resend(struct store *store, const char *device, const char *archive, int64_t from_utc,
                         int64_t to_utc, uint64_t *count, struct error *error)
{
    make_resend_room(store, device, archive, from_utc, to_utc);
    struct database *database = store_begin(store, true);
    sqlite3_stmt *rows = database_query(
        database, "SELECT id FROM log WHERE stream = ? AND utc BETWEEN ? AND ? ORDER BY utc, id", "iii",
        find_stream(database, device, archive), from_utc, to_utc);
    uint64_t found = 0;
    for (; database_row(database, rows); found++) {
        /* A record that waits already moves to its new place, so repeating a request takes no more room. */
        for (size_t i = 0; i < store->reader_count; i++)
            database_run(database, "REPLACE INTO outbox (id, destination, lane, source) VALUES (?, ?, ?, ?)",
                         "itii", ++store->last_outbox, store->readers[i].name, (int64_t)QUEUE_RESEND,
                         (int64_t)sqlite3_column_int64(rows, 0));
    }
    const enum status status = store_end(store, error);
    *count = status == STATUS_OK ? found : 0;
    store_notify(store, 1U << QUEUE_RESEND);
    return status;
}
