/* One SQLite file: a log of what must be delivered, the archive cursors, and how far each destination
 * has acknowledged. Every call is safe from any thread. */
#pragma once

#include "heat2mqtt/archive/cursor.h"
#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/error.h"

struct store;

/* NULL only for a store that must not be touched: one of a newer format, or in use by another gateway.
 * On a full or read-only disk it opens all the same, refuses what it cannot keep, and recovers by itself. */
struct store *store_open(const char *state_dir, uint64_t size_limit, struct error *error);
void store_close(struct store *store);

/* Zeroed when there is none. */
enum status store_load_cursor(struct store *store, const char *device, const char *archive,
                              struct cursor *cursor, struct error *error);
/* If the device had this unit (see meter_print) before its last one, moves the cursor to the place reached in
 * it then. The device's numbering and covered time stay. */
enum status store_recall_unit(struct store *store, const char *device, const char *archive, uint64_t unit,
                              struct cursor *cursor, struct error *error);
bool store_has_seen(struct store *store, const char *device, const char *archive, uint64_t print);
/* Zeroed when the fingerprint is not remembered. */
enum status store_look_up(struct store *store, const char *device, const char *archive, uint64_t print,
                          struct known_cell *known, struct error *error);
/* Whether this unit (see meter_print) is the one that the device had at its very first start. It never is in
 * a store that replaced a damaged one. The first call notes the unit. */
enum status store_is_first_unit(struct store *store, const char *device, uint64_t unit, bool *is_first,
                                struct error *error);
/* The least size limit that leaves room for records beside so many fingerprints. */
uint64_t store_least_limit(uint64_t prints);
/* False while there is no room for records, so that archives are not read in vain. */
bool store_accepts_records(struct store *store);
/* How many records one batch may have, so that it fits however small the store is. */
size_t store_batch_max(const struct store *store);
/* Durable on return, and the destinations are woken. STATUS_FULL when there is no room. */
enum status store_commit(struct store *store, const char *device, const struct archive_batch *batch,
                         struct error *error);
/* Rises when the store starts afresh after damage; cursors must then be loaded again. */
uint32_t store_generation(struct store *store);

/* Queues an event; in memory, up to a limit, while the disk refuses. */
void store_event(struct store *store, const char *device, const char *payload);

/* The serial number last noted for a device; false when there is none. */
bool store_load_serial(struct store *store, const char *device, char *serial, size_t capacity);
/* Notes it together with an event (or NULL). */
void store_save_serial(struct store *store, const char *device, const char *serial, const char *event);

#define STORE_NOTE_MAX 4096

/* Appends the text last noted under a device's key; false when there is none. */
bool store_load_note(struct store *store, const char *device, const char *key, struct buffer *out);
/* Notes up to STORE_NOTE_MAX bytes that outlive a restart; a NULL text forgets the note. An `event` (or NULL)
 * is queued in the same transaction, and then both are durable on return. Without one, a power cut may
 * bring the previous text back. On failure the event waits in memory, as with store_event. */
enum status store_save_note(struct store *store, const char *device, const char *key, const char *text,
                            const char *event);

struct archive_coverage {
    uint64_t records;
    int64_t first_utc, last_utc; /* meaningful when records > 0 */
};

struct archive_coverage store_coverage(struct store *store, const char *device, const char *archive);
/* Visits held records stamped from..to, both included, oldest first; false from `visit` stops.
 * `visit` must not call the store. */
enum status store_each_record(struct store *store, const char *device, const char *archive, int64_t from_utc,
                              int64_t to_utc, bool (*visit)(void *context, int64_t utc, const char *payload),
                              void *context, struct error *error);
/* Queues the held records of that range for every destination again, unchanged. */
enum status store_resend(struct store *store, const char *device, const char *archive, int64_t from_utc,
                         int64_t to_utc, uint64_t *count, struct error *error);

/* Appends the members of the `store` object of the diagnostics. */
void store_diagnostics(struct store *store, struct buffer *out);
