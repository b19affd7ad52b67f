/* What the store's files share. */
#pragma once

#include "database_file.h"

#include "heat2mqtt/store/queue.h"

struct reader {
    char *name;
    int64_t positions[ORDERED_QUEUES];
    int64_t alive_until_us;
};

struct store {
    struct database *database;

    /* Under the database's lock. */
    uint32_t opening;              /* of the file that the ids and positions were loaded from */
    int64_t last_log, last_outbox; /* ids only rise, even across damage, so positions stay valid */
    int64_t last_log_at_begin;
    uint32_t reloaded_generation; /* the one that `reloaded` belongs to */
    uint64_t *reloaded;           /* hashes of the archives whose cursor was loaded since damage */
    size_t reloaded_count;
    int64_t thinned_up_to; /* up to this id the log holds only what is kept longest */
    unsigned drops_logged;
    uint64_t dropped_delivered, dropped_readings, dropped_backlog;

    /* Under `lock`, which is never held around disk work. The list of readers changes under both locks. */
    pthread_mutex_t lock;
    struct reader *readers;
    size_t reader_count;
    void (*changed)(void *context, unsigned queues);
    void *changed_context;
    struct queue_entry *unsaved;
    size_t unsaved_count;
    uint64_t refused_size; /* of the batch that found no room, or 0 */
    int64_t retry_us;      /* after the disk refused a batch */
};

/* As database_lock, _begin and _commit, with ids and positions loaded. A write also saves the positions. */
struct database *store_lock(struct store *store);
struct database *store_begin(struct store *store, bool durable);
enum status store_end(struct store *store, struct error *error);
void store_notify(struct store *store, unsigned queues);
/* SQLite does not notice a flipped bit in a payload; this does. */
int64_t store_checksum(const char *payload);
/* The payload in `column`, with its checksum in the next one; NULL, and damage noted, when they differ. */
const char *store_checked_payload(struct store *store, sqlite3_stmt *row, int column);
/* Within a transaction. `stream` is 0 for an event. */
void store_append(struct store *store, int64_t stream, const char *device, const char *archive,
                  const struct archive_entry *entry);
void store_write_unsaved(struct store *store);
bool store_read_note(struct database *database, const char *device, const char *key, struct buffer *out);

/* Within a transaction. These devices were there when the store replaced a damaged one, if it did. */
void first_start_settle(struct database *database, const char *const *devices, size_t count);

void readers_load(struct store *store);
void readers_save(struct store *store);
/* INT64_MAX for an unknown destination: nothing waits for it. */
int64_t reader_position(struct store *store, const char *destination, enum queue_number queue);

/* Whether a destination that is alive has yet to take the log up to `id`. */
bool readers_are_catching_up(struct store *store, int64_t id);

enum room_purpose { ROOM_FOR_READINGS, ROOM_FOR_RECORDS, ROOM_FOR_NOTICES };

/* Drops what may be dropped until `size` more bytes fit. Call it without the lock. */
bool room_make(struct store *store, uint64_t size, enum room_purpose purpose);
/* What a row with this much text takes, with its indexes and unused parts of pages. */
uint64_t room_for_row(size_t size);
/* Gives back the disk space of a store whose limit was lowered. */
void room_shrink(struct store *store);
