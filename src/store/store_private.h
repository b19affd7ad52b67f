/* What the store's files share. */
#pragma once

#include "history/record_rows.h"
#include "sqlite/database_file.h"

#include "heat2mqtt/store/queue.h"

struct store_reader {
    char *name;
    int64_t positions[ORDERED_QUEUES];
    int64_t alive_until_us;
};

/* Why batches of one kind are not taken at present. */
struct refusal {
    uint64_t size;    /* of the batch that found no room, or 0 */
    int64_t retry_us; /* nothing is tried before this */
};

struct store {
    struct database *database;

    /* Under the database's lock. */
    uint32_t opening;             /* of the file that the ids and positions were loaded from */
    int64_t last_id, last_outbox; /* ids only rise, even across damage, so positions stay valid */
    int64_t last_id_at_begin;
    uint32_t reloaded_generation; /* the one that `reloaded` belongs to */
    uint64_t *reloaded;           /* hashes of the archives whose cursor was loaded since damage */
    size_t reloaded_count;
    double keep_hourly_days;
    struct layouts layouts;
    unsigned drops_logged;
    uint64_t dropped_delivered, dropped_readings, dropped_backlog;

    /* Under `lock`, which is never held around disk work. The list of readers changes under both locks. */
    pthread_mutex_t lock;
    struct store_reader *readers;
    size_t reader_count;
    void (*changed)(void *context, unsigned queues);
    void *changed_context;
    struct queue_entry *unsaved;
    size_t unsaved_count;
    int64_t full_utc;           /* since when, while there is a refusal */
    struct refusal refusals[2]; /* of records that may go, and of permanent ones */
};

/* As database_lock, _begin and _commit, with ids and positions loaded. A write also saves the positions. */
struct database *store_lock(struct store *store);
struct database *store_begin(struct store *store, bool durable);
enum status store_end(struct store *store, struct error *error);
void store_notify(struct store *store, unsigned queues);
/* Within a transaction. */
void store_append_event(struct store *store, const char *device, int64_t utc, const char *payload);
void store_write_unsaved(struct store *store);

/* Under the lock. 0 when there is none. */
int64_t stream_find(struct database *database, const char *device, const char *archive);
/* Under the lock. False for a stream whose cursor is from before the store was rebuilt. */
bool stream_is_reloaded(struct store *store, const char *device, const char *archive);
/* Within a transaction. `prints` counts the fingerprints ever noted. */
void stream_save_cursor(struct database *database, int64_t stream, const struct archive_batch *batch,
                        int64_t prints);
/* Within a transaction. Queues a record for one destination again. */
void resend_one(struct store *store, const char *destination, int64_t record);

/* Within a transaction. These devices were there when the store replaced a damaged one, if it did. */
void first_start_settle(struct database *database, const char *const *devices, size_t count);

void readers_load(struct store *store);
void readers_save(struct store *store);
/* INT64_MAX for an unknown destination: nothing waits for it. */
int64_t reader_position(struct store *store, const char *destination, enum queue_number queue);

/* Whether a destination that is alive has yet to take the log up to `id`. */
bool readers_are_catching_up(struct store *store, int64_t id);
