/* The store's life, its events, serial numbers and notes. */
#include "rebuild/rebuild.h"
#include "room.h"

#include "heat2mqtt/util/calendar.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/json.h"
#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/memory.h"

#include <stdlib.h>
#include <string.h>

#define UNSAVED_EVENTS_MAX 256

struct store *store_open(const char *state_dir, struct store_limits limits, struct error *error)
{
    struct database *database = database_open(state_dir, rebuild_copy, error);
    if (!database)
        return NULL;
    struct store *store = memory_zeroed(1, sizeof *store);
    store->database = database;
    pthread_mutex_init(&store->lock, NULL);
    store->keep_hourly_days = limits.keep_hourly_days;
    room_set_limit(store, limits.size, true);
    room_count_shares(store);
    return store;
}

void store_set_limits(struct store *store, struct store_limits limits)
{
    store_lock(store);
    store->keep_hourly_days = limits.keep_hourly_days;
    database_unlock(store->database, NULL);
    room_set_limit(store, limits.size, false);
    pthread_mutex_lock(&store->lock);
    memset(store->refusals, 0, sizeof store->refusals);
    pthread_mutex_unlock(&store->lock);
}

/* A reader beside the gateway notes record 0 when SQLite itself finds the file damaged. */
void store_tidy(struct store *store)
{
    struct database *database = store_lock(store);
    if (database_integer(database, "SELECT 1 FROM damaged WHERE record = 0", ""))
        database_fail(database, SQLITE_CORRUPT, "a reader has met a damaged page");
    database_unlock(database, NULL);
    room_drop_expired(store);
}

void store_close(struct store *store)
{
    if (!store)
        return;
    queue_save(store);
    database_close(store->database);
    for (size_t i = 0; i < store->reader_count; i++)
        free(store->readers[i].name);
    queue_entries_free(store->unsaved);
    pthread_mutex_destroy(&store->lock);
    free(store->readers);
    free(store->reloaded);
    layouts_free(&store->layouts);
    free(store);
}

struct database *store_database(struct store *store)
{
    return store->database;
}

uint32_t store_generation(struct store *store)
{
    return store->database->generation;
}

static void raise_to(int64_t *id, int64_t floor)
{
    if (*id < floor)
        *id = floor;
}

static void load_if_reopened(struct store *store)
{
    struct database *database = store->database;
    if (store->opening == database->openings)
        return;
    static const char *const highest_ids[] = {"SELECT max(id) FROM log", "SELECT max(id) FROM records",
                                              "SELECT max(record) FROM damaged",
                                              "SELECT max(position) FROM destinations"};
    for (size_t i = 0; i < COUNT_OF(highest_ids); i++)
        raise_to(&store->last_id, database_integer(database, highest_ids[i], ""));
    raise_to(&store->last_outbox, database_integer(database, "SELECT max(id) FROM outbox", ""));
    readers_load(store);
    if (!database->failure)
        store->opening = database->openings;
}

struct database *store_lock(struct store *store)
{
    database_lock(store->database);
    load_if_reopened(store);
    return store->database;
}

struct database *store_begin(struct store *store, bool durable)
{
    if (durable)
        database_begin(store->database);
    else
        database_begin_lazy(store->database);
    load_if_reopened(store);
    store->last_id_at_begin = store->last_id;
    readers_save(store);
    return store->database;
}

enum status store_end(struct store *store, struct error *error)
{
    /* The ids of a failed write are used again, so that a backlog is a difference of ids. */
    if (!database_try_commit(store->database))
        store->last_id = store->last_id_at_begin;
    return database_unlock(store->database, error);
}

void queue_listen(struct store *store, void (*changed)(void *context, unsigned queues), void *context)
{
    pthread_mutex_lock(&store->lock);
    store->changed = changed;
    store->changed_context = context;
    pthread_mutex_unlock(&store->lock);
}

void store_notify(struct store *store, unsigned queues)
{
    pthread_mutex_lock(&store->lock);
    if (store->changed)
        store->changed(store->changed_context, queues);
    pthread_mutex_unlock(&store->lock);
}

void store_append_event(struct store *store, const char *device, int64_t utc, const char *payload)
{
    database_run(store->database, "INSERT INTO log VALUES (?, ?, ?, ?, ?)", "iitit", ++store->last_id, utc,
                 device, payload_checksum(text_blob(payload)), payload);
}

static void keep_unsaved(struct store *store, const struct queue_entry *event)
{
    pthread_mutex_lock(&store->lock);
    const bool fits = store->unsaved_count < UNSAVED_EVENTS_MAX;
    if (fits) {
        struct queue_entry **end = &store->unsaved;
        while (*end)
            end = &(*end)->next;
        *end = queue_entry_copy(event);
        store->unsaved_count++;
    }
    pthread_mutex_unlock(&store->lock);
    if (!fits)
        log_warning("store: no room for an event of %s: %s", event->device, event->payload);
}

struct queue_entry *queue_take_unsaved(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    struct queue_entry *events = store->unsaved;
    store->unsaved = NULL;
    store->unsaved_count = 0;
    pthread_mutex_unlock(&store->lock);
    return events;
}

static bool write_events(struct store *store, const struct queue_entry *events)
{
    uint64_t size = 0;
    for (const struct queue_entry *event = events; event; event = event->next)
        size += room_for_row(strlen(event->payload));
    if (!room_for_notices(store, size))
        return false;
    store_begin(store, true);
    for (const struct queue_entry *event = events; event; event = event->next)
        store_append_event(store, event->device, event->utc, event->payload);
    return store_end(store, NULL) == STATUS_OK;
}

void store_write_unsaved(struct store *store)
{
    struct queue_entry *events = queue_take_unsaved(store);
    if (!events)
        return;
    if (!write_events(store, events)) {
        for (const struct queue_entry *event = events; event; event = event->next)
            keep_unsaved(store, event);
    }
    queue_entries_free(events);
    store_notify(store, 1U << QUEUE_LOG);
}

static struct queue_entry event_entry(const char *device, const char *payload)
{
    return (struct queue_entry){
        .kind = QUEUED_EVENT, .utc = clock_utc(), .device = device, .archive = "", .payload = payload};
}

void store_event(struct store *store, const char *device, const char *payload)
{
    store_write_unsaved(store);
    const struct queue_entry event = event_entry(device, payload);
    if (!write_events(store, &event))
        keep_unsaved(store, &event);
    store_notify(store, 1U << QUEUE_LOG);
}

/* Releases the lock. */
static enum status take_text(struct database *database, sqlite3_stmt *row, struct buffer *out)
{
    if (database_row(database, row))
        buffer_text(out, database_text(row, 0));
    return database_unlock(database, NULL);
}

enum status store_load_serial(struct store *store, const char *device, struct buffer *serial)
{
    struct database *database = store_lock(store);
    return take_text(database,
                     database_query(database, "SELECT serial FROM serials WHERE device = ?", "t", device),
                     serial);
}

/* Ends a transaction, with an event (or NULL) as its last row. */
static enum status end_with_event(struct store *store, const char *device, const char *event)
{
    if (!event)
        return store_end(store, NULL);
    const struct queue_entry entry = event_entry(device, event);
    store_append_event(store, device, entry.utc, event);
    const enum status status = store_end(store, NULL);
    if (status != STATUS_OK)
        keep_unsaved(store, &entry);
    store_notify(store, 1U << QUEUE_LOG);
    return status;
}

void store_save_serial(struct store *store, const char *device, const char *serial, const char *event)
{
    /* A first note lost to a power cut is made again at the next start. */
    struct database *database = store_begin(store, event != NULL);
    database_run(
        database,
        "INSERT INTO serials VALUES (?1, ?2) ON CONFLICT DO UPDATE SET serial = ?2 WHERE serial <> ?2", "tt",
        device, serial);
    end_with_event(store, device, event);
}

enum status store_load_note(struct store *store, const char *device, const char *key, struct buffer *out)
{
    struct database *database = store_lock(store);
    return take_text(
        database,
        database_query(database, "SELECT text FROM notes WHERE device = ? AND key = ?", "tt", device, key),
        out);
}

static void write_note(struct database *database, const char *device, const char *key, const char *text)
{
    database_run(database,
                 "INSERT INTO notes VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET text = ?3 WHERE text <> ?3",
                 "ttt", device, key, text);
}

void store_save_notes(struct store *store, const char *key, const struct store_note *notes, size_t count)
{
    struct database *database = store_begin(store, false);
    for (size_t i = 0; i < count; i++)
        write_note(database, notes[i].device, key, notes[i].text);
    store_end(store, NULL);
}

enum status store_save_note(struct store *store, const char *device, const char *key, const char *text,
                            const char *event)
{
    const size_t size = text ? strlen(text) : 0;
    if (size > STORE_NOTE_MAX) {
        if (event)
            store_event(store, device, event);
        return STATUS_INVALID;
    }
    store_write_unsaved(store);
    if (event)
        room_for_notices(store, room_for_row(strlen(event)));
    struct database *database = store_begin(store, event != NULL);
    if (text)
        write_note(database, device, key, text);
    else
        database_run(database, "DELETE FROM notes WHERE device = ? AND key = ?", "tt", device, key);
    return end_with_event(store, device, event);
}

struct store_troubles store_troubles(struct store *store)
{
    const bool is_full = store_is_full(store);
    pthread_mutex_lock(&store->lock);
    struct store_troubles troubles = {.full_utc = is_full ? store->full_utc : TIME_UNKNOWN};
    pthread_mutex_unlock(&store->lock);
    struct database *database = store_lock(store);
    troubles.unwritable_utc = database->faulty ? database->faulty_utc : TIME_UNKNOWN;
    database_unlock(database, NULL);
    return troubles;
}

void store_diagnostics(struct store *store, struct buffer *out)
{
    const bool full = store_is_full(store);
    struct database *database = store_lock(store);
    json_integer(out, "size", (int64_t)database_used(database));
    json_integer(out, "limit", (int64_t)database->size_limit);
    json_bool(out, "writable", !database->faulty);
    json_bool(out, "full", full);
    json_integer(out, "dropped_delivered", (int64_t)store->dropped_delivered);
    json_integer(out, "dropped_readings", (int64_t)store->dropped_readings);
    json_integer(out, "dropped_backlog", (int64_t)store->dropped_backlog);
    json_integer(out, "rebuilds", database->generation);
    database_unlock(database, NULL);
}
