/* One SQLite file with two things in it. The history has each record once, and shrinks only by its own rule.
 * Delivery has each destination's place in the history and what else waits for it, within shares of its own.
 * Every call is safe from any thread. */
#pragma once

#include "heat2mqtt/archive/cursor.h"
#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/error.h"

struct store;

struct store_limits {
    uint64_t size;           /* bytes */
    double keep_hourly_days; /* 0 for as long as there is room */
};

/* NULL only for a store that must not be touched: one of a newer format, one in use by another gateway, or
 * an old one that the disk lacks the room to upgrade. On a full or read-only disk it opens all the same,
 * refuses what it cannot keep, and recovers by itself. */
struct store *store_open(const char *state_dir, struct store_limits limits, struct error *error);
void store_close(struct store *store);
/* `watch` hears several times a second how far an upgrade or a salvage has come, and "" at its end. False
 * from it gives up. */
void store_watch_rebuilds(bool (*watch)(const char *progress));
void store_set_limits(struct store *store, struct store_limits limits);
/* For now and then: drops the hours that have grown too old, and mends damage that a reader has met. */
void store_tidy(struct store *store);

/* Zeroed when there is none. */
enum status store_load_cursor(struct store *store, const char *device, const char *archive,
                              struct cursor *cursor, struct error *error);
/* If the device had this unit (see meter_print) before its last one, moves the cursor to the place reached in
 * it then. The device's numbering and covered time stay. */
enum status store_recall_unit(struct store *store, const char *device, const char *archive, uint64_t unit,
                              struct cursor *cursor, struct error *error);
/* As follower_sink's look_up. */
enum status store_look_up(struct store *store, const char *device, const char *archive, uint64_t print,
                          int64_t utc, struct known_cell *known, struct error *error);
/* Whether this unit (see meter_print) is the one that the device had at its very first start. It never is in
 * a store that replaced a damaged one. The first call notes the unit. */
enum status store_is_first_unit(struct store *store, const char *device, uint64_t unit, bool *is_first,
                                struct error *error);
/* False while there is no room for records of that kind, so that archives are not read in vain. */
bool store_accepts_records(struct store *store, bool are_permanent);
/* Whether archives wait in the meters because nothing more may be dropped. */
bool store_is_full(struct store *store);
/* How many records one batch may have, so that it fits however small the store is. */
size_t store_batch_max(const struct store *store);
/* Durable on return, and the destinations are woken. STATUS_FULL when there is no room. */
enum status store_commit(struct store *store, const char *device, const struct archive_batch *batch,
                         struct error *error);
/* Rises when the store is rebuilt after damage; cursors must then be loaded again. */
uint32_t store_generation(struct store *store);

struct damaged_records {
    const char *archive;
    int64_t count;
    int64_t first_utc, last_utc; /* TIME_UNKNOWN when the stamps were lost too */
};

/* Hands over, once, the device's records that were found damaged. `visit` may call the store. */
void store_take_damage(struct store *store, const char *device,
                       void (*visit)(void *context, const struct damaged_records *damaged), void *context);

/* Queues an event; in memory, up to a limit, while the disk refuses. */
void store_event(struct store *store, const char *device, const char *payload);

/* Appends the serial number last noted for a device, if there is one. */
enum status store_load_serial(struct store *store, const char *device, struct buffer *serial);
/* Notes it together with an event (or NULL). */
void store_save_serial(struct store *store, const char *device, const char *serial, const char *event);

#define STORE_NOTE_MAX 16384
#define STORE_NOTES_AT_ONCE 256

/* Appends the text last noted under a device's key, if there is one. */
enum status store_load_note(struct store *store, const char *device, const char *key, struct buffer *out);
/* Notes up to STORE_NOTE_MAX bytes that outlive a restart; a NULL text forgets the note. An `event` (or NULL)
 * is queued in the same transaction, and then both are durable on return. Without one, a power cut may
 * bring the previous text back. On failure the event waits in memory, as with store_event. */
enum status store_save_note(struct store *store, const char *device, const char *key, const char *text,
                            const char *event);

struct store_note {
    const char *device, *text;
};

/* Saves up to STORE_NOTES_AT_ONCE short notes in one write. A power cut may bring the previous texts back. */
void store_save_notes(struct store *store, const char *key, const struct store_note *notes, size_t count);
/* Of the last record taken from any of the device's archives; TIME_UNKNOWN for none. */
int64_t store_newest_stamp(struct store *store, const char *device);

struct archive_coverage {
    uint64_t records;
    int64_t first_utc, last_utc; /* meaningful when records > 0 */
};

enum status store_coverage(struct store *store, const char *device, const char *archive,
                           struct archive_coverage *coverage, struct error *error);
/* Queues the held records stamped from..to, both included, for every destination again, unchanged. */
enum status store_resend(struct store *store, const char *device, const char *archive, int64_t from_utc,
                         int64_t to_utc, uint64_t *count, struct error *error);

/* Since when each has lasted, or TIME_UNKNOWN. */
struct store_troubles {
    int64_t full_utc, unwritable_utc;
};

struct store_troubles store_troubles(struct store *store);
/* Appends the members of the `store` object of the diagnostics. */
void store_diagnostics(struct store *store, struct buffer *out);
