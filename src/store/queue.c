/* The queues of each destination. */
#include "store_private.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/memory.h"

#include <stdlib.h>
#include <string.h>

#define READINGS_WRITE_MAX (UINT64_C(256) * 1024)

static const char *pack(char **space, const void *bytes, size_t size)
{
    if (!bytes)
        return NULL;
    char *start = memcpy(*space, bytes, size);
    *space += size;
    return start;
}

static size_t text_size(const char *text)
{
    return text ? strlen(text) + 1 : 0;
}

struct queue_entry *queue_entry_copy(const struct queue_entry *entry)
{
    const size_t device = text_size(entry->device);
    const size_t archive = text_size(entry->archive);
    const size_t payload = text_size(entry->payload);
    const size_t reply_to = text_size(entry->reply_to);
    struct queue_entry *copy = memory_resize(
        NULL, 1, sizeof *copy + device + archive + payload + reply_to + entry->correlation_size);
    *copy = *entry;
    copy->next = NULL;
    char *space = (char *)(copy + 1);
    copy->device = pack(&space, entry->device, device);
    copy->archive = pack(&space, entry->archive, archive);
    copy->payload = pack(&space, entry->payload, payload);
    copy->reply_to = pack(&space, entry->reply_to, reply_to);
    copy->correlation = pack(&space, entry->correlation, entry->correlation_size);
    return copy;
}

void queue_entries_free(struct queue_entry *first)
{
    while (first) {
        struct queue_entry *next = first->next;
        free(first);
        first = next;
    }
}

static struct queue_entry *read_entries(struct store *store, sqlite3_stmt *rows)
{
    struct queue_entry *first = NULL;
    struct queue_entry **end = &first;
    while (database_row(store->database, rows)) {
        struct queue_entry entry = {.id = sqlite3_column_int64(rows, 0),
                                    .source = sqlite3_column_int64(rows, 1),
                                    .kind = (enum queue_kind)(sqlite3_column_int(rows, 2) & 3),
                                    .utc = sqlite3_column_int64(rows, 3),
                                    .device = database_text(rows, 4),
                                    .archive = database_text(rows, 5),
                                    .payload = store_checked_payload(store, rows, 6),
                                    .reply_to = (const char *)sqlite3_column_text(rows, 8),
                                    .correlation = sqlite3_column_blob(rows, 9)};
        entry.correlation_size = (size_t)sqlite3_column_bytes(rows, 9);
        if (!entry.payload)
            break;
        *end = queue_entry_copy(&entry);
        end = &(*end)->next;
    }
    return first;
}

static enum status finish_reading(struct store *store, struct queue_entry **entries)
{
    const enum status status = database_unlock(store->database, NULL);
    if (status != STATUS_OK) {
        queue_entries_free(*entries);
        *entries = NULL;
    }
    return status;
}

#define ENTRY_COLUMNS "id, source, kind, utc, device, archive, payload, checksum, reply_to, correlation"

/* With a bare `lane = ?`, SQLite would compile the query anew each time to weigh the partial index. */
static sqlite3_stmt *query_queue(struct database *database, const char *destination, enum queue_number queue,
                                 int64_t after, int64_t limit)
{
    if (queue == QUEUE_LOG)
        return database_query(
            database,
            "SELECT id, id, stream IS NULL, utc, device, archive, payload, checksum, NULL, NULL"
            " FROM log WHERE id > ? ORDER BY id LIMIT ?",
            "ii", after, limit);
    const char *sql =
        queue == QUEUE_RESEND
            ? "SELECT outbox.id, source, 0, log.utc, log.device, log.archive, log.payload, log.checksum, "
              "NULL,"
              " NULL FROM outbox CROSS JOIN log ON log.id = source"
              " WHERE destination = ? AND lane = ? + 0 AND outbox.id > ? ORDER BY outbox.id LIMIT ?"
            : "SELECT " ENTRY_COLUMNS " FROM outbox"
              " WHERE destination = ? AND lane = ? + 0 AND id > ? ORDER BY id LIMIT ?";
    return database_query(database, sql, "tiii", destination, (int64_t)queue, after, limit);
}

enum status queue_fetch(struct store *store, const char *destination, enum queue_number queue, int64_t after,
                        size_t limit, struct queue_entry **entries)
{
    struct database *database = store_lock(store);
    const int64_t position = reader_position(store, destination, queue);
    *entries = read_entries(store, query_queue(database, destination, queue,
                                               after > position ? after : position, (int64_t)limit));
    return finish_reading(store, entries);
}

static void insert_entry(struct store *store, const char *destination, enum queue_number queue,
                         const struct queue_entry *entry)
{
    database_run(store->database,
                 "INSERT OR IGNORE INTO outbox SELECT ?, name, ?, nullif(?, 0), ?, ?, ?, ?, ?, ?, ?, ?"
                 " FROM destinations WHERE name = ?",
                 "iiiiittitbtt", ++store->last_outbox, (int64_t)queue, entry->source, (int64_t)entry->kind,
                 entry->utc, entry->device, entry->archive, store_checksum(entry->payload), entry->reply_to,
                 entry->correlation, entry->correlation_size, entry->payload, destination);
}

static uint64_t entry_size(const struct queue_entry *entry)
{
    return room_for_row(strlen(entry->payload) + text_size(entry->reply_to) + entry->correlation_size);
}

enum status queue_add_notice(struct store *store, const char *destination, const struct queue_entry *entry)
{
    if (!room_make(store, entry_size(entry), ROOM_FOR_NOTICES))
        return STATUS_FULL;
    store_begin(store, true);
    for (size_t i = 0; i < store->reader_count; i++) {
        if (!destination || strcmp(destination, store->readers[i].name) == 0)
            insert_entry(store, store->readers[i].name, QUEUE_NOTICES, entry);
    }
    const enum status status = store_end(store, NULL);
    store_notify(store, 1U << QUEUE_NOTICES);
    return status;
}

size_t queue_add_readings(struct store *store, const char *destination, const struct queue_entry *readings)
{
    const uint64_t share = store->database->size_limit / 32;
    const uint64_t most = share < READINGS_WRITE_MAX ? share : READINGS_WRITE_MAX;
    uint64_t size = 0;
    size_t count = 0;
    const struct queue_entry *end = readings;
    for (; end && size < most; end = end->next, count++)
        size += entry_size(end);
    if (!room_make(store, size, ROOM_FOR_READINGS))
        return 0;
    store_begin(store, false);
    for (const struct queue_entry *reading = readings; reading != end; reading = reading->next)
        insert_entry(store, destination, QUEUE_HISTORY, reading);
    if (store_end(store, NULL) != STATUS_OK)
        return 0;
    store_notify(store, 1U << QUEUE_HISTORY);
    return count;
}

enum status queue_report_gaps(struct store *store, const char *destination,
                              void (*describe)(void *context, const struct queue_gap *gap,
                                               struct buffer *out),
                              void *context)
{
    struct database *database = store_lock(store);
    const bool any = database_integer(database, "SELECT 1 FROM gaps WHERE destination = ?", "t", destination);
    const enum status status = database_unlock(database, NULL);
    if (!any)
        return status;

    store_begin(store, false);
    sqlite3_stmt *rows = database_query(
        database, "SELECT kind, device, archive, count, first_utc, last_utc FROM gaps WHERE destination = ?",
        "t", destination);
    struct buffer payload = {0};
    while (database_row(database, rows)) {
        const struct queue_gap gap = {.kind = (enum queue_kind)(sqlite3_column_int(rows, 0) & 3),
                                      .device = database_text(rows, 1),
                                      .archive = database_text(rows, 2),
                                      .count = sqlite3_column_int64(rows, 3),
                                      .first_utc = sqlite3_column_int64(rows, 4),
                                      .last_utc = sqlite3_column_int64(rows, 5)};
        buffer_clear(&payload);
        describe(context, &gap, &payload);
        insert_entry(store, destination, QUEUE_NOTICES,
                     &(struct queue_entry){.kind = QUEUED_EVENT,
                                           .utc = clock_utc(),
                                           .device = gap.device,
                                           .archive = "",
                                           .payload = buffer_string(&payload)});
    }
    buffer_free(&payload);
    database_run(database, "DELETE FROM gaps WHERE destination = ?", "t", destination);
    return store_end(store, NULL);
}

enum status queue_park(struct store *store, const char *destination, const struct queue_entry *entry)
{
    if (!room_make(store, entry_size(entry), ROOM_FOR_NOTICES))
        return STATUS_FULL;
    /* Lazy is enough: the position that passes the original is written after it. */
    store_begin(store, false);
    insert_entry(store, destination, QUEUE_PARKED, entry);
    return store_end(store, NULL);
}

enum status queue_fetch_parked(struct store *store, const char *destination, const struct queue_entry *like,
                               int64_t after, struct queue_entry **entry)
{
    struct database *database = store_lock(store);
    *entry = read_entries(
        store, database_query(database,
                              "SELECT " ENTRY_COLUMNS " FROM outbox WHERE lane = 4 AND destination = ?"
                              " AND device = ? AND kind = ? AND archive = ? AND id > ? ORDER BY id LIMIT 1",
                              "ttiti", destination, like->device, (int64_t)like->kind, like->archive, after));
    return finish_reading(store, entry);
}

enum status queue_parked_topics(struct store *store, const char *destination, struct queue_entry **entries)
{
    struct database *database = store_lock(store);
    *entries = read_entries(store, database_query(database,
                                                  "SELECT 0, 0, kind, 0, device, archive, '', ?, NULL, NULL"
                                                  " FROM outbox WHERE lane = 4 AND destination = ?"
                                                  " GROUP BY device, kind, archive",
                                                  "it", store_checksum(""), destination));
    return finish_reading(store, entries);
}

enum status queue_unpark(struct store *store, int64_t id)
{
    database_run(store_begin(store, false), "DELETE FROM outbox WHERE id = ?", "i", id);
    return store_end(store, NULL);
}

static int64_t count_queue(struct database *database, const char *destination, enum queue_number queue,
                           int64_t after)
{
    return database_integer(database,
                            "SELECT count(*) FROM outbox WHERE destination = ? AND lane = ? + 0 AND id > ?",
                            "tii", destination, (int64_t)queue, after);
}

struct queue_backlog queue_backlog(struct store *store, const char *destination)
{
    struct database *database = store_lock(store);
    struct queue_backlog backlog = {.parked = count_queue(database, destination, QUEUE_PARKED, 0)};
    for (enum queue_number queue = 0; queue < ORDERED_QUEUES; queue++) {
        const int64_t position = reader_position(store, destination, queue);
        if (queue == QUEUE_LOG)
            backlog.waiting += database_integer(database, "SELECT ? + 1 - min(id) FROM log WHERE id > ?",
                                                "ii", store->last_log, position);
        else
            backlog.waiting += count_queue(database, destination, queue, position);
    }
    database_unlock(database, NULL);
    return backlog;
}

bool queue_stamp_is_taken(struct store *store, const struct queue_entry *record)
{
    struct database *database = store_lock(store);
    const int64_t earlier = database_integer(
        database,
        "SELECT count(*) FROM log WHERE stream = (SELECT id FROM streams WHERE device = ? AND archive = ?)"
        " AND utc = ? AND json_extract(payload, '$.seq') < json_extract(?, '$.seq')",
        "ttit", record->device, record->archive, record->utc, record->payload);
    database_unlock(database, NULL);
    return earlier > 0;
}
