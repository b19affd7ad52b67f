/* The destinations: how far each has acknowledged, and whose retained topics it holds. */
#include "store_private.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/memory.h"

#include <stdlib.h>
#include <string.h>

#define ALIVE_US (3 * US_PER_SECOND)

static struct store_reader *find_reader(struct store *store, const char *name)
{
    for (size_t i = 0; i < store->reader_count; i++) {
        if (strcmp(store->readers[i].name, name) == 0)
            return &store->readers[i];
    }
    return NULL;
}

int64_t reader_position(struct store *store, const char *destination, enum queue_number queue)
{
    pthread_mutex_lock(&store->lock);
    const struct store_reader *reader = find_reader(store, destination);
    const int64_t position = reader ? reader->positions[queue] : INT64_MAX;
    pthread_mutex_unlock(&store->lock);
    return position;
}

void queue_acknowledge(struct store *store, const char *destination, enum queue_number queue, int64_t id)
{
    pthread_mutex_lock(&store->lock);
    struct store_reader *reader = find_reader(store, destination);
    if (reader && reader->positions[queue] < id)
        reader->positions[queue] = id;
    pthread_mutex_unlock(&store->lock);
}

void queue_note_alive(struct store *store, const char *destination)
{
    pthread_mutex_lock(&store->lock);
    struct store_reader *reader = find_reader(store, destination);
    if (reader)
        reader->alive_until_us = clock_now_us() + ALIVE_US;
    pthread_mutex_unlock(&store->lock);
}

bool readers_are_catching_up(struct store *store, int64_t id)
{
    bool any = false;
    pthread_mutex_lock(&store->lock);
    for (size_t i = 0; i < store->reader_count; i++)
        any |=
            store->readers[i].positions[QUEUE_LOG] < id && clock_now_us() < store->readers[i].alive_until_us;
    pthread_mutex_unlock(&store->lock);
    return any;
}

void readers_load(struct store *store)
{
    for (size_t i = 0; i < store->reader_count; i++) {
        const char *name = store->readers[i].name;
        queue_acknowledge(
            store, name, QUEUE_LOG,
            database_integer(store->database, "SELECT position FROM destinations WHERE name = ?", "t", name));
    }
}

/* Returns whether there was one. */
static bool forget_a_removed_destination(struct store *store)
{
    struct database *database = store->database;
    sqlite3_stmt *rows = database_query(database, "SELECT name FROM destinations", "");
    while (database_row(database, rows)) {
        if (find_reader(store, database_text(rows, 0)))
            continue;
        char *name = memory_string(database_text(rows, 0));
        sqlite3_reset(rows);
        database_run(database, "DELETE FROM outbox WHERE destination = ?", "t", name);
        database_run(database, "DELETE FROM damaged WHERE destination = ?", "t", name);
        database_run(database, "DELETE FROM gaps WHERE destination = ?", "t", name);
        database_run(database, "DELETE FROM retained WHERE destination = ?", "t", name);
        database_run(database, "DELETE FROM destinations WHERE name = ?", "t", name);
        free(name);
        return true;
    }
    return false;
}

/* Writes nothing unless something has changed. */
void readers_save(struct store *store)
{
    while (store->reader_count > 0 && forget_a_removed_destination(store))
        continue;
    for (size_t i = 0; i < store->reader_count; i++) {
        const char *name = store->readers[i].name;
        database_run(store->database,
                     "INSERT INTO destinations (name, position) VALUES (?1, ?2)"
                     " ON CONFLICT DO UPDATE SET position = ?2 WHERE position < ?2",
                     "ti", name, reader_position(store, name, QUEUE_LOG));
        for (enum queue_number queue = 0; queue < ORDERED_QUEUES; queue++) {
            const int64_t position = reader_position(store, name, queue);
            if (queue != QUEUE_LOG && position > 0)
                database_run(store->database,
                             "DELETE FROM outbox WHERE destination = ? AND lane = ? + 0 AND id <= ?", "tii",
                             name, (int64_t)queue, position);
        }
    }
}

enum status queue_save(struct store *store)
{
    store_write_unsaved(store);
    store_begin(store, false);
    return store_end(store, NULL);
}

void queue_set_destinations(struct store *store, const char *const *names, size_t count)
{
    struct database *database = store_lock(store);
    struct store_reader *readers = memory_zeroed(count + 1, sizeof *readers);
    pthread_mutex_lock(&store->lock);
    for (size_t i = 0; i < count; i++) {
        const struct store_reader *known = find_reader(store, names[i]);
        if (known)
            readers[i] = *known;
        readers[i].name = memory_string(names[i]);
    }
    for (size_t i = 0; i < store->reader_count; i++)
        free(store->readers[i].name);
    free(store->readers);
    store->readers = readers;
    store->reader_count = count;
    pthread_mutex_unlock(&store->lock);
    readers_load(store);
    database_unlock(database, NULL);
    queue_save(store);
}

void queue_note_devices(struct store *store, const char *const *devices, size_t count)
{
    struct database *database = store_begin(store, false);
    for (size_t i = 0; i < count; i++)
        database_run(database, "INSERT OR IGNORE INTO retained SELECT name, ?, '' FROM destinations", "t",
                     devices[i]);
    first_start_settle(database, devices, count);
    store_end(store, NULL);
}

void queue_each_device(struct store *store, void (*visit)(void *context, const char *device), void *context)
{
    struct database *database = store_lock(store);
    sqlite3_stmt *rows = database_query(database, "SELECT device FROM retained", "");
    while (database_row(database, rows))
        visit(context, database_text(rows, 0));
    database_unlock(database, NULL);
}

void queue_forget_device(struct store *store, const char *destination, const char *device)
{
    database_run(store_begin(store, false), "DELETE FROM retained WHERE destination = ? AND device = ?", "tt",
                 destination, device);
    store_end(store, NULL);
}

void queue_discovery(struct store *store, const char *destination, const char *device, struct buffer *out)
{
    struct database *database = store_lock(store);
    sqlite3_stmt *row =
        database_query(database, "SELECT discovery FROM retained WHERE destination = ? AND device = ?", "tt",
                       destination, device);
    if (database_row(database, row))
        buffer_text(out, database_text(row, 0));
    database_unlock(database, NULL);
}

void queue_note_discovery(struct store *store, const char *destination, const char *device, const char *text)
{
    database_run(
        store_begin(store, false),
        "UPDATE retained SET discovery = ?3 WHERE destination = ?1 AND device = ?2 AND discovery != ?3",
        "ttt", destination, device, text);
    store_end(store, NULL);
}
