/* Adds an archive's records to the history, together with their fingerprints and the cursor. */
#include "history/meter_rows.h"
#include "room.h"

#include "heat2mqtt/store/sizes.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"

#include <inttypes.h>
#include <string.h>

#define DISK_RETRY_US (3 * US_PER_SECOND)
/* Of the journal: a record dirties pages of its own, of its indexes and among the fingerprints. */
#define WRITTEN_PER_RECORD 6000
/* A search of a large, full store is long, and every device asks. It gets a tenth of the time at most. */
#define LONG_SEARCH_US (20 * US_PER_MS)
#define REST_PER_SEARCH 10

struct commit {
    struct store *store;
    const struct archive_batch *batch;
    int64_t stream, meter;
    int64_t prints; /* ever noted */
};

static void set_refusal(struct store *store, bool are_permanent, struct refusal refusal)
{
    pthread_mutex_lock(&store->lock);
    if (store->refusals[false].size == 0 && store->refusals[true].size == 0)
        store->full_utc = clock_utc();
    store->refusals[are_permanent] = refusal;
    pthread_mutex_unlock(&store->lock);
}

bool store_accepts_records(struct store *store, bool are_permanent)
{
    pthread_mutex_lock(&store->lock);
    const struct refusal refusal = store->refusals[are_permanent];
    pthread_mutex_unlock(&store->lock);
    const int64_t began_us = clock_now_us();
    if (began_us < refusal.retry_us || refusal.size == 0)
        return began_us >= refusal.retry_us;
    const bool fits = room_for_records(store, refusal.size, are_permanent);
    const int64_t took_us = clock_now_us() - began_us;
    if (fits)
        set_refusal(store, are_permanent, (struct refusal){0});
    else if (took_us > LONG_SEARCH_US)
        set_refusal(store, are_permanent,
                    (struct refusal){refusal.size, began_us + REST_PER_SEARCH * took_us});
    return fits;
}

bool store_is_full(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    const bool is_full = store->refusals[false].size > 0 || store->refusals[true].size > 0;
    pthread_mutex_unlock(&store->lock);
    return is_full;
}

/* Half of the journal's share of the limit, as the other half may be waiting for a checkpoint. */
size_t store_batch_max(const struct store *store)
{
    return (size_t)(store->database->size_limit / 12 / WRITTEN_PER_RECORD);
}

static void write_row(const struct commit *commit, int64_t id, const struct archive_entry *entry)
{
    const struct record_row place = {
        .id = id, .stream = commit->stream, .utc = entry->utc, .meter = commit->meter};
    record_row_write(commit->store->database, place, entry->record,
                     (struct blob){entry->raw, entry->raw_size}, !commit->batch->is_permanent);
}

/* It goes back to its own place, which the destinations have passed. Only one that had to pass it over
 * because of the damage gets it. */
static int64_t restore(const struct commit *commit, int64_t id, const struct archive_entry *entry)
{
    struct database *database = commit->store->database;
    write_row(commit, id, entry);
    sqlite3_stmt *owed = database_query(
        database, "SELECT destination FROM damaged WHERE record = ? AND destination <> ''", "i", id);
    while (database_row(database, owed))
        resend_one(commit->store, database_text(owed, 0), id);
    return id;
}

/* A damaged row that has lost its fingerprint too is known only by its stamp. */
static int64_t damaged_twin(const struct commit *commit, const struct archive_entry *entry)
{
    return database_integer(commit->store->database,
                            "SELECT id FROM records WHERE stream = ?1 AND utc = ?2 AND meter = ?3 AND id IN "
                            "(SELECT record FROM damaged)"
                            " AND NOT EXISTS (SELECT 1 FROM seen WHERE stream = ?1 AND record = records.id)",
                            "iii", commit->stream, entry->utc, commit->meter);
}

/* A revision takes the place of the one before it, and goes to every destination. */
static int64_t append(const struct commit *commit, int64_t earlier, const struct archive_entry *entry)
{
    struct database *database = commit->store->database;
    if (earlier) {
        database_run(database, "DELETE FROM records WHERE id = ?", "i", earlier);
        database_run(database, "DELETE FROM outbox WHERE source = ?", "i", earlier);
    }
    write_row(commit, ++commit->store->last_id, entry);
    return commit->store->last_id;
}

/* The id under which a record was stored before, or 0. Were the fingerprint's row damaged, it could name
 * another record, which must not be overwritten. */
static int64_t earlier_id(const struct commit *commit, uint64_t print)
{
    struct database *database = commit->store->database;
    struct record_row row;
    struct decoded_record stored = {0};
    const int64_t id = database_integer(database, "SELECT record FROM seen WHERE stream = ? AND print = ?",
                                        "ii", commit->stream, (int64_t)print);
    const bool is_another =
        record_row_find(database, id, &row) && record_row_peek(&row, &stored) && stored.print != print;
    return is_another || id > commit->store->last_id ? 0 : id;
}

static void write_record(struct commit *commit, const struct archive_entry *entry)
{
    struct database *database = commit->store->database;
    const struct edition *edition = &entry->edition;
    const bool is_new = entry->kind == ENTRY_RECORD && edition->revision == 0;
    const int64_t print = (int64_t)entry->print;
    const int64_t earlier = is_new ? damaged_twin(commit, entry) : earlier_id(commit, entry->print);
    const int64_t id = entry->kind == ENTRY_RESTORED && earlier ? restore(commit, earlier, entry)
                                                                : append(commit, earlier, entry);
    if (earlier)
        database_run(database, "DELETE FROM damaged WHERE record = ?", "i", earlier);
    if (print)
        database_run(database,
                     "REPLACE INTO seen VALUES (?1, ?2, coalesce(nullif(?3, 0), (SELECT number FROM seen"
                     " WHERE stream = ?1 AND print = ?2), 1), ?, ?, ?, ?, ?, ?, ?)",
                     "iiiiiiiiii", commit->stream, print, is_new ? ++commit->prints : 0, (int64_t)entry->use,
                     id, (int64_t)edition->seq, (int64_t)edition->revision, (int64_t)(int32_t)edition->digest,
                     edition->shift, edition_marks(edition));
}

static void write_entries(struct commit *commit, const char *device)
{
    struct database *database = commit->store->database;
    const struct archive_batch *batch = commit->batch;
    const int64_t before = commit->prints;
    for (const struct archive_entry *entry = batch->entries; entry < batch->entries + batch->count; entry++) {
        if (entry->kind == ENTRY_EVENT)
            store_append_event(commit->store, device, clock_utc(), entry->payload);
        if (entry->record)
            write_record(commit, entry);
        else if (entry->print)
            database_run(database, "REPLACE INTO seen (stream, print, number, fate) VALUES (?, ?, ?, ?)",
                         "iiii", commit->stream, (int64_t)entry->print, ++commit->prints,
                         (int64_t)entry->use);
    }
    /* Forgetting rewrites all of a stream's fingerprints, so it is done seldom. */
    const int64_t period = batch->prints_kept / 8 + 1;
    if (commit->prints / period != before / period)
        database_run(database, "DELETE FROM seen WHERE stream = ? AND number <= ?", "ii", commit->stream,
                     commit->prints - batch->prints_kept);
}

/* An upgrade could not tell which records of this stream may go, and kept them all. */
static void classify_upgraded(const struct commit *commit)
{
    struct database *database = commit->store->database;
    if (!commit->batch->is_permanent &&
        database_integer(database, "SELECT is_permanent IS NULL FROM streams WHERE id = ?", "i",
                         commit->stream))
        database_run(database, "UPDATE records SET may_go = 1 WHERE stream = ? AND may_go = 0", "i",
                     commit->stream);
}

static enum status refuse(struct store *store, const struct archive_batch *batch, uint64_t size,
                          struct error *error)
{
    struct database *database = store_lock(store);
    /* A few hours are on their way at any moment, also when it is days that fill the store. */
    const bool waits_for_broker = database_integer(database,
                                                   "SELECT 1 FROM records WHERE may_go = 1 AND id > (SELECT "
                                                   "min(position) FROM destinations) LIMIT 1 OFFSET ?",
                                                   "i", (int64_t)store_batch_max(store));
    database_unlock(database, NULL);
    error_set(error, STATUS_FULL,
              "the store is full of %s (limit %" PRIu64 " KiB); archives wait in the meters until %s",
              waits_for_broker ? "undelivered records" : "days, months and journals, which are never dropped",
              database_size_limit(database) / 1024,
              waits_for_broker
                  ? "a broker takes some, or gateway.store_limit_mb is raised"
                  : "gateway.store_limit_mb is raised; `heat2mqtt check` says how long a limit lasts");
    if (!store_is_full(store))
        log_warning("store: %s", error->text);
    set_refusal(store, batch->is_permanent, (struct refusal){.size = size});
    return STATUS_FULL;
}

static enum status make_room(struct store *store, const struct archive_batch *batch, struct error *error)
{
    uint64_t records = 0, events = 0;
    for (const struct archive_entry *entry = batch->entries; entry < batch->entries + batch->count; entry++) {
        if (entry->record)
            records += store_record_size(entry->raw_size, entry->record->values.count) + STORE_PRINT_SIZE;
        if (entry->kind == ENTRY_EVENT)
            events += room_for_row(strlen(entry->payload));
    }
    /* Events go with their batch even where their share is used up, as long as the file has room. */
    const uint64_t size = records + (events == 0 || room_for_notices(store, events) ? 0 : events);
    if (size > 0 && !room_for_records(store, size, batch->is_permanent))
        return refuse(store, batch, size, error);
    return STATUS_OK;
}

enum status store_commit(struct store *store, const char *device, const struct archive_batch *batch,
                         struct error *error)
{
    store_write_unsaved(store);
    if (make_room(store, batch, error) != STATUS_OK)
        return error->status;

    struct database *database = store_begin(store, true);
    struct commit commit = {store, batch, stream_find(database, device, batch->archive), 0, 0};
    if (!commit.stream && !database->failure && !stream_is_reloaded(store, device, batch->archive)) {
        store_end(store, NULL);
        return error_set(error, STATUS_FAILED, "the store has started afresh; the archive is read again");
    }
    if (!commit.stream) {
        database_run(database, "INSERT INTO streams (device, archive) VALUES (?, ?)", "tt", device,
                     batch->archive);
        commit.stream = database_last_row_id(database);
    }
    commit.meter = meter_rows_enter(database, device, &batch->meter);
    commit.prints = database_integer(database, "SELECT prints FROM streams WHERE id = ?", "i", commit.stream);
    classify_upgraded(&commit);
    write_entries(&commit, device);
    stream_save_cursor(database, commit.stream, batch, commit.prints);
    const enum status status = store_end(store, error);

    pthread_mutex_lock(&store->lock);
    for (size_t i = 0; status != STATUS_OK && i < COUNT_OF(store->refusals); i++)
        store->refusals[i].retry_us = clock_now_us() + DISK_RETRY_US;
    pthread_mutex_unlock(&store->lock);
    if (status == STATUS_OK && batch->count > 0)
        store_notify(store, 1U << QUEUE_LOG | 1U << QUEUE_RESEND);
    return status;
}
