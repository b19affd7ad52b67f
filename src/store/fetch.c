/* Reads a destination's queues, writing each record's payload from its values. A damaged row is passed over.
 */
#include "dropping.h"
#include "history/packed_reading.h"

#include "heat2mqtt/util/log.h"

#include <stdlib.h>

#define ENTRY_COLUMNS "id, source, kind, utc, device, archive, payload, checksum, reply_to, correlation"

/* A row that could not be read. */
struct bad_row {
    int64_t id;
    struct record_row record; /* its id is 0 unless the row stands for a record that is there */
};

struct fetch {
    struct store *store;
    const char *destination;
    enum queue_number queue;
    struct queue_entry *first, **end;
    size_t count;
    struct bad_row *bad_rows;
    size_t bad_count;
    struct decoded_record decoded;
    struct buffer payload;
};

static bool load_record(struct fetch *fetch, struct queue_entry *entry, struct record_row *row)
{
    struct store *store = fetch->store;
    struct database *database = store->database;
    if (!record_row_find(database, entry->source, row) ||
        !record_row_unpack(row, &store->layouts, database, &fetch->decoded))
        return false;
    sqlite3_stmt *names =
        database_query(database, "SELECT device, archive FROM streams WHERE id = ?", "i", row->stream);
    if (!database_row(database, names))
        return false;
    decoded_json(&fetch->payload, &fetch->decoded);
    entry->utc = row->utc;
    entry->device = database_text(names, 0);
    entry->archive = database_text(names, 1);
    return true;
}

static bool load_payload(struct fetch *fetch, sqlite3_stmt *row)
{
    const bool is_packed = sqlite3_column_type(row, 6) == SQLITE_BLOB;
    const struct blob stored = is_packed ? database_blob(row, 6) : text_blob(database_text(row, 6));
    if (payload_checksum(stored) != sqlite3_column_int64(row, 7))
        return false;
    if (is_packed)
        return reading_unpack(&fetch->store->layouts, fetch->store->database, stored, &fetch->payload);
    buffer_text(&fetch->payload, (const char *)stored.bytes);
    return true;
}

static void take_row(struct fetch *fetch, sqlite3_stmt *row)
{
    struct queue_entry entry = {.id = sqlite3_column_int64(row, 0),
                                .source = sqlite3_column_int64(row, 1),
                                .kind = (enum queue_kind)(sqlite3_column_int(row, 2) & 3),
                                .utc = sqlite3_column_int64(row, 3),
                                .device = database_text(row, 4),
                                .archive = database_text(row, 5),
                                .reply_to = (const char *)sqlite3_column_text(row, 8),
                                .correlation = sqlite3_column_blob(row, 9)};
    entry.correlation_size = (size_t)sqlite3_column_bytes(row, 9);
    struct bad_row bad = {.id = entry.id};
    buffer_clear(&fetch->payload);
    if (sqlite3_column_type(row, 6) == SQLITE_NULL ? load_record(fetch, &entry, &bad.record)
                                                   : load_payload(fetch, row)) {
        entry.payload = buffer_string(&fetch->payload);
        *fetch->end = queue_entry_copy(&entry);
        fetch->end = &(*fetch->end)->next;
        fetch->count++;
        return;
    }
    fetch->bad_rows = memory_resize(fetch->bad_rows, fetch->bad_count + 1, sizeof bad);
    fetch->bad_rows[fetch->bad_count++] = bad;
}

/* The destination goes on only once it is noted what it is owed, or it would never get that record. */
static enum status note_bad_rows(const struct fetch *fetch)
{
    struct database *database = store_begin(fetch->store, true);
    for (const struct bad_row *bad = fetch->bad_rows; bad < fetch->bad_rows + fetch->bad_count; bad++) {
        if (bad->record.id) {
            record_note_damage(database, &bad->record, fetch->destination);
            if (fetch->queue != QUEUE_LOG)
                database_run(database, "DELETE FROM outbox WHERE id = ?", "i", bad->id);
        } else if ((fetch->queue == QUEUE_LOG ? drop_event : drop_outbox_row)(database, bad->id) > 0) {
            log_warning("store: a message that waits for %s is damaged, and is dropped", fetch->destination);
        }
    }
    const enum status status = store_end(fetch->store, NULL);
    store_notify(fetch->store, 1U << QUEUE_NOTICES);
    return status;
}

/* Releases the lock. */
static enum status take_rows(struct fetch fetch, sqlite3_stmt *rows, size_t limit,
                             struct queue_entry **entries)
{
    fetch.end = &fetch.first;
    while (fetch.count < limit && database_row(fetch.store->database, rows))
        take_row(&fetch, rows);
    enum status status = database_unlock(fetch.store->database, NULL);
    if (status == STATUS_OK && fetch.bad_count > 0)
        status = note_bad_rows(&fetch);
    *entries = status == STATUS_OK ? fetch.first : NULL;
    if (status != STATUS_OK)
        queue_entries_free(fetch.first);
    free(fetch.bad_rows);
    values_free(&fetch.decoded.values);
    buffer_free(&fetch.payload);
    return status;
}

/* With a bare `lane = ?`, SQLite would compile the query anew each time to weigh the partial index. */
static sqlite3_stmt *query_queue(struct database *database, const char *destination, enum queue_number queue,
                                 int64_t after)
{
    if (queue == QUEUE_LOG)
        return database_query(database,
                              "SELECT id, id, 1, utc, device, '', payload, checksum, NULL, NULL FROM log"
                              " WHERE id > ?1 UNION ALL SELECT id, id, 0, 0, '', '', NULL, 0, NULL, NULL"
                              " FROM records WHERE id > ?1 ORDER BY 1",
                              "i", after);
    return database_query(database,
                          "SELECT " ENTRY_COLUMNS
                          " FROM outbox WHERE destination = ? AND lane = ? + 0 AND id > ? ORDER BY id",
                          "tii", destination, (int64_t)queue, after);
}

enum status queue_fetch(struct store *store, const char *destination, enum queue_number queue, int64_t after,
                        size_t limit, struct queue_entry **entries)
{
    struct database *database = store_lock(store);
    const int64_t position = reader_position(store, destination, queue);
    return take_rows((struct fetch){.store = store, .destination = destination, .queue = queue},
                     query_queue(database, destination, queue, after > position ? after : position), limit,
                     entries);
}

enum status queue_fetch_parked(struct store *store, const char *destination, const struct queue_entry *like,
                               int64_t after, struct queue_entry **entry)
{
    sqlite3_stmt *rows =
        database_query(store_lock(store),
                       "SELECT " ENTRY_COLUMNS " FROM outbox WHERE lane = 4 AND destination = ?"
                       " AND device = ? AND kind = ? AND archive = ? AND id > ? ORDER BY id",
                       "ttiti", destination, like->device, (int64_t)like->kind, like->archive, after);
    return take_rows((struct fetch){.store = store, .destination = destination, .queue = QUEUE_PARKED}, rows,
                     1, entry);
}

enum status queue_parked_topics(struct store *store, const char *destination, struct queue_entry **entries)
{
    sqlite3_stmt *rows = database_query(store_lock(store),
                                        "SELECT 0, 0, kind, 0, device, archive, '', ?, NULL, NULL"
                                        " FROM outbox WHERE lane = 4 AND destination = ?"
                                        " GROUP BY device, kind, archive",
                                        "it", payload_checksum(text_blob("")), destination);
    return take_rows((struct fetch){.store = store, .destination = destination, .queue = QUEUE_PARKED}, rows,
                     SIZE_MAX, entries);
}
