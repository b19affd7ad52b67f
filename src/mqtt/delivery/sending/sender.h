/* The messages on one connection: those that wait for their turn, and those in flight. */
#pragma once

#include "../../link/connection.h"
#include "quota.h"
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

enum priority {
    PRIORITY_FIRST, /* the status; and results, where a quota can make the rest wait for minutes */
    PRIORITY_NORMAL,
    PRIORITY_LAST, /* metadata, under a quota */
    PRIORITIES,
};

/* An item in flight. */
struct job {
    void (*finish)(const struct job *job);
    void *part;  /* the part of delivery that started it */
    void *owner; /* that part's note of the item */
    enum item_kind kind;
    bool can_wait;
    uint64_t number;                /* of a live item: they count up as they are started */
    struct shared_payload *payload; /* of a live item; released with the job */
    bool owed;                      /* a reading that goes to history unless it is acknowledged */
    unsigned unanswered;
    enum outcome outcome;
};

struct sender {
    const struct scope *scope;
    struct wakeup *wakeup;
    struct connection *connection; /* NULL while out of reach */
    int64_t connected_us;
    struct messages unsent[PRIORITIES], flying;
    bool doubts_answers;      /* the platform acknowledges what it refuses, and only then hangs up */
    struct messages unproven; /* acknowledged there, until the connection has outlived that */
    unsigned run;             /* of messages since the last that could wait */
    struct quota quota;
    bool explainable_accepted;      /* on this connection, a message on a topic that explain_silence knows */
    bool over_quota;                /* the platform has refused a message for its rate, on this connection */
    struct traffic earlier_traffic; /* of the connections before this one */
    size_t max_in_flight;
    uint32_t packet_size, aliases;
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
enum ending {
    ENDING_GOODBYE,   /* the broker drops the will */
    ENDING_CUT,       /* it publishes the will */
    ENDING_SUSPECTED, /* likewise, and a lone message in flight is taken for the cause */
};

/* Closes the connection, if there is one, and finishes every job. */
void sender_close(struct sender *sender, enum ending ending);

/* Takes the messages. `job`, which has its kind, is copied, and may be finished before this returns. */
void sender_submit(struct sender *sender, struct messages *messages, struct job job);
/* Likewise for an entry of the store, which must live as long as the job. */
void sender_start_entry(struct sender *sender, const struct queue_entry *entry, struct job job);

/* Whether `max_in_flight` and `max_rate` allow a message now. */
bool sender_has_room(const struct sender *sender);
/* False when no message of that priority waits, or the quota does not allow it yet. */
bool sender_send_next(struct sender *sender, enum priority priority);
/* Whether what can wait has waited for its share of messages. */
bool sender_last_is_due(const struct sender *sender);
struct traffic sender_traffic(const struct sender *sender);
/* Finishes the jobs whose messages have all been answered. */
void sender_collect(struct sender *sender);
/* Finishes those whose acknowledgements have stood long enough. Only while the connection is up. */
void sender_take_proven(struct sender *sender);
bool sender_window_full(const struct sender *sender);
bool sender_timed_out(const struct sender *sender);
bool sender_is_idle(const struct sender *sender);
