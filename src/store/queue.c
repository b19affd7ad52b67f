/* Adds to each destination's queues, and counts what waits in them. */
#include "history/packed_reading.h"
#include "room.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/memory.h"

#include <stdlib.h>
#include <string.h>

#define READINGS_WRITE_MAX (UINT64_C(256) * 1024)
/* A packed reading is about this many times smaller than its payload. */
#define PACKING_GAIN 6
#define RESEND_ROW_SIZE 200
/* Beyond so many, a backlog is taken from the ids, which is quick but counts dropped hours too. */
#define BACKLOG_COUNTED INT64_C(10000)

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

static void insert_entry(struct store *store, const char *destination, enum queue_number queue,
                         const struct queue_entry *entry)
{
    struct buffer packed = {0};
    const bool is_packed =
        entry->kind == QUEUED_READING && reading_pack(store->database, entry->payload, &packed);
    const struct blob stored =
        is_packed ? (struct blob){(const uint8_t *)packed.data, packed.size} : text_blob(entry->payload);
    /* A record is kept once, so a row only names it. One that the history no longer has needs the copy. */
    database_run(
        store->database,
        "INSERT OR IGNORE INTO outbox SELECT ?1, name, ?2, nullif(?3, 0), ?4, ?5, ?6, ?7, ?8, ?9, ?10,"
        " iif(EXISTS (SELECT 1 FROM records WHERE id = ?3), NULL, coalesce(?11, ?12))"
        " FROM destinations WHERE name = ?13",
        "iiiiittitbbtt", ++store->last_outbox, (int64_t)queue, entry->source, (int64_t)entry->kind,
        entry->utc, entry->device, entry->archive, payload_checksum(stored), entry->reply_to,
        entry->correlation, entry->correlation_size, (const void *)packed.data, packed.size, entry->payload,
        destination);
    buffer_free(&packed);
}

static uint64_t entry_size(const struct queue_entry *entry)
{
    if (entry->kind == QUEUED_RECORD)
        return RESEND_ROW_SIZE;
    if (entry->kind == QUEUED_READING)
        return room_for_row(strlen(entry->payload) / PACKING_GAIN);
    return room_for_row(strlen(entry->payload) + text_size(entry->reply_to) + entry->correlation_size);
}

enum status queue_add_notice(struct store *store, const char *destination, const struct queue_entry *entry)
{
    if (!room_for_notices(store, entry_size(entry)))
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
    const uint64_t share = store->database->size_limit / 64;
    const uint64_t most = share < READINGS_WRITE_MAX ? share : READINGS_WRITE_MAX;
    uint64_t size = 0;
    size_t count = 0;
    const struct queue_entry *end = readings;
    for (; end && size < most; end = end->next, count++)
        size += entry_size(end);
    if (!room_for_readings(store, destination, size))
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
    if (!room_for_notices(store, entry_size(entry)))
        return STATUS_FULL;
    /* Lazy is enough: the position that passes the original is written after it. */
    store_begin(store, false);
    insert_entry(store, destination, QUEUE_PARKED, entry);
    return store_end(store, NULL);
}

enum status queue_unpark(struct store *store, int64_t id)
{
    database_run(store_begin(store, false), "DELETE FROM outbox WHERE id = ?", "i", id);
    return store_end(store, NULL);
}

void resend_one(struct store *store, const char *destination, int64_t record)
{
    /* A record that waits already moves to its new place, so repeating a request takes no more room. */
    database_run(store->database,
                 "REPLACE INTO outbox (id, destination, lane, source, kind, utc, device, archive)"
                 " SELECT ?, name, ?, records.id, 0, utc, device, archive FROM destinations, records"
                 " JOIN streams ON streams.id = stream WHERE name = ? AND records.id = ?",
                 "iiti", ++store->last_outbox, (int64_t)QUEUE_RESEND, destination, record);
}

enum status store_resend(struct store *store, const char *device, const char *archive, int64_t from_utc,
                         int64_t to_utc, uint64_t *count, struct error *error)
{
    struct database *database = store_begin(store, true);
    sqlite3_stmt *rows = database_query(
        database, "SELECT id FROM records WHERE stream = ? AND utc BETWEEN ? AND ? ORDER BY utc, id", "iii",
        stream_find(database, device, archive), from_utc, to_utc);
    uint64_t found = 0;
    for (; database_row(database, rows); found++) {
        for (size_t i = 0; i < store->reader_count; i++)
            resend_one(store, store->readers[i].name, sqlite3_column_int64(rows, 0));
    }
    const enum status status = store_end(store, error);
    *count = status == STATUS_OK ? found : 0;
    store_notify(store, 1U << QUEUE_RESEND);
    return status;
}

static int64_t count_log(struct store *store, int64_t after)
{
    sqlite3_stmt *row = database_query(
        store->database,
        "SELECT count(*), max(id) FROM (SELECT id FROM log WHERE id > ?1 UNION ALL SELECT id FROM records"
        " WHERE id > ?1 AND id NOT IN (SELECT record FROM damaged) ORDER BY 1 LIMIT ?2)",
        "ii", after, BACKLOG_COUNTED);
    const int64_t count = database_row(store->database, row) ? sqlite3_column_int64(row, 0) : 0;
    return count < BACKLOG_COUNTED ? count : count + store->last_id - sqlite3_column_int64(row, 1);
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
        backlog.waiting += queue == QUEUE_LOG ? count_log(store, position)
                                              : count_queue(database, destination, queue, position);
    }
    database_unlock(database, NULL);
    return backlog;
}

/* In doubt it is taken, since that only moves the record by a moment and never overwrites another. */
bool queue_stamp_is_taken(struct store *store, const struct queue_entry *record)
{
    struct database *database = store_lock(store);
    const int64_t earlier =
        database_integer(database,
                         "SELECT count(*) FROM records WHERE stream = ? AND utc = ? AND"
                         " seq < coalesce((SELECT seq FROM records WHERE id = ?), ? ->> 'seq')",
                         "iiit", stream_find(database, record->device, record->archive), record->utc,
                         record->source, record->payload);
    return database_unlock(database, NULL) != STATUS_OK || earlier > 0;
}
