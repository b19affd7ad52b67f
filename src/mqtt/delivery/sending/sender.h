/* The messages on one connection: those that wait for their turn, and those in flight. */
#pragma once

#include "../../breakers/breakers.h"
#include "../../breakers/quota.h"
#include "../../link/connection.h"
#include "scope.h"

#include "heat2mqtt/store/live_changes.h"

enum priority {
    PRIORITY_FIRST, /* requests and the status; and results, where a quota can make the rest wait for minutes
                     */
    PRIORITY_OWN,   /* the diagnostics, where a quota of their own can make them wait */
    PRIORITY_NORMAL,
    PRIORITY_LAST, /* metadata, under a quota */
    PRIORITIES,
};

/* An item in flight. */
struct delivery_job {
    void (*finish)(const struct delivery_job *job);
    void *part;  /* the part of delivery that started it */
    void *owner; /* that part's note of the item */
    struct delivery_attempt attempt;
    const char *loss; /* of a request: what the user goes without if it fails */
    bool can_wait, alone;
    uint64_t number;                /* of a live item: they count up as they are started */
    struct shared_payload *payload; /* of a live item; released with the job */
    bool owed;                      /* a reading that goes to history unless it is acknowledged */
    unsigned unanswered;
};

struct sender {
    const struct delivery_scope *scope;
    struct wakeup *wakeup;
    struct breakers breakers;
    struct quota quota, own_quota;
    struct platform_limits stated;
    int64_t next_send_us; /* by the rate cap */
    unsigned run;         /* of messages since the last that could wait */
    size_t to_confirm;    /* readings that go at QoS 1 after all, to show which one ends connections */

    struct connection *connection; /* NULL while out of reach */
    struct broker_limits limits;   /* of this connection, or the last */
    size_t max_in_flight;
    struct messages unsent[PRIORITIES], flying;
    struct messages unproven; /* answered, but the meaning of that depends on whether a hang-up follows */
    struct messages ignored;  /* given up, but Paho may yet answer them */
    uint64_t last_number, last_answered;
    int64_t progress_us;    /* when the oldest message in flight was last answered */
    int64_t accepted_us;    /* of the last acknowledgement */
    int64_t witness_us;     /* when a witness was last called */
    int64_t unconfirmed_us; /* when a reading last went at QoS 0 */

    bool took_a_device;             /* the broker has, at any time */
    char refusal[ERROR_TEXT_SIZE];  /* the topic and reason of the last one */
    struct traffic earlier_traffic; /* of the connections before this one */
    uint64_t sent, refused;
};

/* Takes the connection, until sender_close. */
void sender_open(struct sender *sender, struct connection *connection);
enum ending {
    ENDING_GOODBYE,   /* the broker drops the will */
    ENDING_CUT,       /* it publishes the will */
    ENDING_SUSPECTED, /* likewise, and what is in flight may be the cause */
    ENDING_FLOODED,   /* likewise, and the cause is what a new subscription has brought */
};

/* Closes the connection, if there is one, and finishes every job. */
void sender_close(struct sender *sender, enum ending ending);

/* Takes the messages. `job`, which has its suspect, is copied, and may be finished before this returns. */
void sender_submit(struct sender *sender, struct messages *messages, struct delivery_job job);
struct suspect suspect_of_entry(const struct queue_entry *entry);
/* Likewise for an entry of the store, which must live as long as the job. */
void sender_start_entry(struct sender *sender, const struct queue_entry *entry, struct delivery_job job);

/* Whether `max_in_flight` and `max_rate` allow a message now. */
bool sender_has_room(const struct sender *sender);
/* False when no message of that priority waits, or the quota does not allow it yet. */
bool sender_send_next(struct sender *sender, enum priority priority);
/* Whether what can wait has waited for its share of messages. */
bool sender_last_is_due(const struct sender *sender);
struct traffic sender_traffic(const struct sender *sender);
/* Finishes the jobs whose messages have all been answered. */
void sender_collect(struct sender *sender);
/* Finishes those whose outcome the passing of time has shown. Only while the connection is up. */
void sender_watch(struct sender *sender);
bool sender_is_full(const struct sender *sender);
/* True once when any message should be sent, even beyond the limit in flight, to see whether the broker
 * answers. */
bool sender_take_call_for_witness(struct sender *sender);
bool sender_timed_out(const struct sender *sender);
/* What a broker has ignored counts against its limit until the connection ends. True when half is used up. */
bool sender_is_clogged(const struct sender *sender);
size_t sender_most_unanswered(const struct sender *sender);
/* Whether a platform has just refused a message with a reason that, before a hang-up, means its rate. */
bool sender_is_told_over_quota(const struct sender *sender);
bool sender_is_idle(const struct sender *sender);
