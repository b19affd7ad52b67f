/* One destination, served by the publisher's thread alone. Its parts:
 *   destination.c  connects, runs and leaves
 *   sender.c       turns items into messages, and keeps the window, the rate and the time-out
 *   live.c         retained topics and readings
 *   history.c      readings that missed their turn
 *   lanes.c        what waits in the store
 *   parking.c      what the broker refuses
 *   notices.c      events about delivery
 *   inbox.c        commands */
#pragma once

#include "dialer.h"
#include "roster.h"

#include "heat2mqtt/mqtt/publisher.h"
#include "heat2mqtt/store/queue.h"
#include "heat2mqtt/util/clock.h"

struct destination;

/* What all destinations share. */
struct surroundings {
    struct store *store;
    struct live_cache *cache;
    struct roster roster;
    struct mailbox mailbox;
    int64_t now_us, started_us;
    int64_t wake_us; /* the earliest time that anyone has asked for in this turn */
    int64_t save_us; /* when the positions are next written */
};

/* From best to worst: an item's outcome is the worst of its messages'. */
enum outcome {
    OUTCOME_DELIVERED,
    OUTCOME_INTERRUPTED,
    OUTCOME_HUNG_UP, /* the connection ended with nothing else in flight */
    OUTCOME_REFUSED,
    OUTCOME_TOO_LARGE,
};

/* An item in flight. */
struct job {
    void (*finish)(struct destination *destination, const struct job *job);
    void *owner;
    enum item_kind kind;
    struct snapshot *payload; /* of a live item; released with the job */
    bool owed;                /* a reading that goes to history unless it is acknowledged */
    unsigned unanswered;
    enum outcome outcome;
};

struct sender {
    struct messages unsent, flying;
    size_t window;
    uint32_t packet_size;
    int qos;
    int64_t next_send_us;     /* by the rate cap */
    int64_t progress_us;      /* when the oldest message in flight was last answered */
    int64_t careful_until_us; /* one message at a time, to find the one that ends connections */
    unsigned losses;          /* connections in a row that ended with messages in flight */
    unsigned turn;
    int64_t accepted_us;           /* of the last acknowledgement */
    bool live_refused;             /* since then */
    char refusal[ERROR_TEXT_SIZE]; /* the topic and reason of the last one */
    uint64_t sent, refused;
};

struct live {
    struct view **views; /* by the live cache's slot */
    size_t view_count;
    struct view *gateway;
    struct view *first_due, *last_due;
    int64_t retry_us; /* of refused retained items; 0 for none */
    unsigned retries, complaints;
    uint64_t skipped;
};

struct history {
    struct queue_entry *first, *last;
    size_t bytes;
    int64_t save_us;
    unsigned saves; /* in this outage */
    bool failing;
    uint64_t dropped;
};

#define LANE_MEMORY QUEUE_LANES /* what the store has not got */

struct lane {
    struct waiting *first, *last;
    size_t count, bytes;
    int64_t fetched; /* the highest id so far */
    bool exhausted;
    int64_t retry_us;
};

struct parking {
    struct parked_topic *topics;
    bool loaded;
    struct queue_entry *flying;
};

struct destination {
    struct destination *next;
    struct surroundings *around;
    struct site *site;
    struct format_context context;
    const struct format *format;
    const char *name;

    struct dialer dialer;
    struct connection *connection; /* NULL while out of reach */
    bool subscription_logged, flood_logged, qos_logged;
    bool was_never_answered; /* on the last connection */
    int64_t leave_us;        /* when it was told to leave, or 0 */
    bool said_farewell;
    uint64_t connects, dropped;

    struct sender sender;
    struct live live;
    struct history history;
    struct lane lanes[QUEUE_LANES + 1];
    unsigned lane_turn;
    struct parking parking;
};

/* Whether the time has come; if not, the thread wakes up for it. */
static inline bool is_due(struct destination *destination, int64_t time_us)
{
    struct surroundings *around = destination->around;
    if (time_us > around->now_us)
        around->wake_us = earlier(around->wake_us, time_us);
    return time_us <= around->now_us;
}

struct destination *destination_new(struct surroundings *around, struct site *site,
                                    const struct destination_config *config);
void destination_free(struct destination *destination);
/* For a reloaded site in which this destination is unchanged. */
void destination_rebind(struct destination *destination, struct site *site,
                        const struct destination_config *config);
/* A turn has two halves, and the live cache is read between them: a record fetched in the first then never
 * overtakes the `meta` that was posted before it. */
void destination_receive(struct destination *destination, bool may_dial);
void destination_send(struct destination *destination);
bool destination_has_left(const struct destination *destination);
void destination_diagnostics(struct destination *destination, struct buffer *out);

void sender_connected(struct destination *destination, const struct broker_limits *limits);
/* Encodes the item; `job` is copied, and may be finished before this returns. */
void sender_start(struct destination *destination, const struct item *item, struct job job);
/* Likewise for messages that are ready, which it takes; the job has its kind. */
void sender_submit(struct destination *destination, struct messages *messages, struct job job);
/* Sends as much as the window and the rate allow. */
void sender_pump(struct destination *destination);
/* Sends what has been started, whatever the window and the rate. */
void sender_flush(struct destination *destination);
void sender_collect(struct destination *destination);
bool sender_window_full(const struct destination *destination);
bool sender_timed_out(struct destination *destination);
/* After the connection is closed: finishes every job. `blame` when the broker ended it. */
void sender_abort(struct destination *destination, bool blame);

void live_init(struct destination *destination);
void live_free(struct destination *destination);
/* The two are called around roster_apply. */
void live_before_change(struct destination *destination, const struct live_change *change);
void live_after_change(struct destination *destination, const struct live_change *change);
void live_announce(struct destination *destination);
void live_retry_refused(struct destination *destination);
/* These return whether they started an item. */
bool live_start_next(struct destination *destination);
bool live_start_introduction(struct destination *destination, const char *device);
/* Whether a device that has just been started has yet to say what it is. */
bool live_awaits_meta(struct destination *destination, const char *device);
void live_start_farewell(struct destination *destination);

void history_add(struct destination *destination, const char *device, const struct snapshot *reading);
/* Saves the batch if it is due, or at once with `now`. */
void history_save(struct destination *destination, bool now);
void history_free(struct destination *destination);

void lanes_wake(struct destination *destination, unsigned lanes);
void lanes_refill(struct destination *destination);
bool lanes_start_next(struct destination *destination);
bool lanes_want_refill(struct destination *destination);
/* Takes the entry, and drops it when the memory lane is full. */
void lanes_add_to_memory(struct destination *destination, struct queue_entry *entry);
void lanes_hand_over_memory(struct destination *from, struct destination *to);
void lanes_clear(struct destination *destination);
struct item item_of_entry(const struct queue_entry *entry);

/* False while the store cannot be read. */
bool parking_load(struct destination *destination);
/* Whether the entry must queue behind parked ones of its topic. */
bool parking_holds_topic(struct destination *destination, const struct queue_entry *entry);
/* `refused`: for its own sake, not to keep the order. False when the store has no room. */
bool parking_add(struct destination *destination, const struct queue_entry *entry, bool refused);
bool parking_start_next(struct destination *destination);
void parking_retry_now(struct destination *destination);
void parking_free(struct destination *destination);

void notices_report_parked(struct destination *destination, const struct queue_entry *entry);
enum status notices_report_gaps(struct destination *destination);

struct reply_route {
    char *destination;
    char *reply_to;
    struct buffer correlation;
};

void inbox_dispatch(struct destination *destination, command_handler handler, void *context);
