/* The store as the publisher sees it: for each destination, queues of entries that wait for an
 * acknowledgement. Destinations are known by name. Every call is safe from any thread. */
#pragma once

#include "heat2mqtt/store/store.h"

/* The numbers of both enumerations are part of the store's format, in the columns `lane` and `kind`. */
enum queue_number {
    QUEUE_NOTICES = 0, /* results, and events for this destination alone */
    QUEUE_LOG = 1,     /* records and events, shared by all destinations */
    QUEUE_RESEND = 2,
    QUEUE_HISTORY = 3,
    QUEUE_PARKED = 4, /* what the destination refuses; taken by topic, not in one order */
};
#define ORDERED_QUEUES 4 /* those that have a position */

enum queue_kind { QUEUED_RECORD = 0, QUEUED_EVENT = 1, QUEUED_READING = 2, QUEUED_RESULT = 3 };

struct queue_entry {
    struct queue_entry *next;
    int64_t id;     /* rises within a queue */
    int64_t source; /* the id in the log that it stands for, or 0 */
    enum queue_kind kind;
    int64_t utc;
    const char *device;
    const char *archive; /* "" unless a record */
    const char *payload;
    const char *reply_to; /* a result's response topic or request id, or NULL */
    const void *correlation;
    size_t correlation_size;
};

/* One allocation, to be released with free(). */
struct queue_entry *queue_entry_copy(const struct queue_entry *entry);
void queue_entries_free(struct queue_entry *first);

/* `changed` is called, on any thread, with a bit (1 << queue) for each queue that has grown. */
void queue_listen(struct store *store, void (*changed)(void *context, unsigned queues), void *context);
/* A new name starts with all that the log holds; what waits for a name left out is forgotten. */
void queue_set_destinations(struct store *store, const char *const *names, size_t count);

/* Up to `limit` unacknowledged entries with ids above `after`, as a list that the caller frees. */
enum status queue_fetch(struct store *store, const char *destination, enum queue_number queue, int64_t after,
                        size_t limit, struct queue_entry **entries);
/* All of the queue up to `id` is delivered. Touches only memory, until queue_save or the next write. */
void queue_acknowledge(struct store *store, const char *destination, enum queue_number queue, int64_t id);
/* For a few seconds, a full store waits for this destination instead of dropping its backlog. */
void queue_note_alive(struct store *store, const char *destination);
enum status queue_save(struct store *store);

/* Durable on return. A NULL destination stands for all. */
enum status queue_add_notice(struct store *store, const char *destination, const struct queue_entry *entry);
/* Takes from the list as many readings as one write may hold; returns their number, 0 without room. */
size_t queue_add_readings(struct store *store, const char *destination, const struct queue_entry *readings);
/* Hands over the events that the disk has refused. */
struct queue_entry *queue_take_unsaved(struct store *store);

/* What a destination has lost to the size limit. */
struct queue_gap {
    enum queue_kind kind;
    const char *device, *archive;
    int64_t count, first_utc, last_utc;
};

/* Turns each gap into a notice, whose payload `describe` writes. It must not call the store. */
enum status queue_report_gaps(struct store *store, const char *destination,
                              void (*describe)(void *context, const struct queue_gap *gap,
                                               struct buffer *out),
                              void *context);

enum status queue_park(struct store *store, const char *destination, const struct queue_entry *entry);
/* The oldest parked entry above `after` of the same kind, device and archive as `like`, or NULL. */
enum status queue_fetch_parked(struct store *store, const char *destination, const struct queue_entry *like,
                               int64_t after, struct queue_entry **entry);
/* One entry, without payload, for each kind, device and archive that has parked entries. */
enum status queue_parked_topics(struct store *store, const char *destination, struct queue_entry **entries);
enum status queue_unpark(struct store *store, int64_t id);

/* Whether the store holds a record of the same archive and stamp with a lower `seq`. */
bool queue_stamp_is_taken(struct store *store, const struct queue_entry *record);

struct queue_backlog {
    int64_t waiting, parked;
};

struct queue_backlog queue_backlog(struct store *store, const char *destination);

/* Notes that every destination may hold retained topics of these devices. */
void queue_note_devices(struct store *store, const char *const *devices, size_t count);
/* Visits the devices noted for any destination. `visit` must not call the store. */
void queue_each_device(struct store *store, void (*visit)(void *context, const char *device), void *context);
void queue_forget_device(struct store *store, const char *destination, const char *device);
/* A note on a noted device of what Home Assistant was told of it; empty at first. */
void queue_discovery(struct store *store, const char *destination, const char *device, struct buffer *out);
void queue_note_discovery(struct store *store, const char *destination, const char *device, const char *text);
