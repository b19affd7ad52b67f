/* The messages on one connection: those that wait for their turn, and those in flight. */
#pragma once

#include "../link/connection.h"
#include "scope.h"

#include "heat2mqtt/store/live_changes.h"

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
    void (*finish)(const struct job *job);
    void *part;  /* the part of delivery that started it */
    void *owner; /* that part's note of the item */
    enum item_kind kind;
    struct snapshot *payload; /* of a live item; released with the job */
    bool owed;                /* a reading that goes to history unless it is acknowledged */
    unsigned unanswered;
    enum outcome outcome;
};

struct sender {
    const struct scope *scope;
    struct wakeup *wakeup;
    struct connection *connection; /* NULL while out of reach */
    int64_t connected_us;
    struct messages unsent, flying;
    size_t window;
    uint32_t packet_size;
    int qos;
    int64_t next_send_us;          /* by the rate cap */
    int64_t progress_us;           /* when the oldest message in flight was last answered */
    int64_t careful_until_us;      /* one message at a time, to find the one that ends connections */
    unsigned losses;               /* connections in a row that ended with messages in flight */
    int64_t accepted_us;           /* of the last acknowledgement */
    bool live_refused;             /* since then */
    char refusal[ERROR_TEXT_SIZE]; /* the topic and reason of the last one */
    uint64_t sent, refused;
};

/* Takes the connection, until sender_close. */
void sender_open(struct sender *sender, struct connection *connection, const struct broker_limits *limits);
/* Closes the connection and finishes every job. `blame` when the broker ended it. */
void sender_close(struct sender *sender, bool blame);

/* Takes the messages. `job`, which has its kind, is copied, and may be finished before this returns. */
void sender_submit(struct sender *sender, struct messages *messages, struct job job);
/* Likewise for an entry of the store, which must live as long as the job. */
void sender_start_entry(struct sender *sender, const struct queue_entry *entry, struct job job);

/* Whether the window and the rate allow a message now. */
bool sender_has_room(const struct sender *sender);
/* False when nothing has been started that is still to be sent. */
bool sender_send_next(struct sender *sender);
/* Finishes the jobs whose messages have all been answered. */
void sender_collect(struct sender *sender);
bool sender_window_full(const struct sender *sender);
bool sender_timed_out(const struct sender *sender);
