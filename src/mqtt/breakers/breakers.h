/* Decides who is to blame for what a broker does not take, and when to try again. It is given the time and
 * does no input or output.
 *
 * A suspect has a breaker from its first trouble until the broker takes one of its messages:
 *   doubted    it was in flight, among others, when the connection ended. Its next messages go alone, so that
 *              another hang-up can only be its own
 *   failed     it was refused, passed over, or hung up on while alone. It is tried again soon
 *   set aside  it keeps failing, although the broker has taken something else since: a witness. It is tried
 *              seldom, and what is stored of it gives way to others. Without a witness the fault is the
 *              broker's own, and everything waits in order
 * A suspect is a topic or a subscription. Three failed topics of one device, or of one kind, make that whole
 * group a suspect too, so that 150 meters under one wrong rule do not each cost their own connections. The
 * rate is the one other suspect, and has quota.h. */
#pragma once

#include "../formats/format.h"

/* From best to worst: an item's outcome is the worst of its messages'. */
enum delivery_outcome {
    OUTCOME_DELIVERED,
    OUTCOME_INTERRUPTED, /* through no fault of its own */
    OUTCOME_SUSPECTED,   /* the connection ended while it was in flight */
    OUTCOME_REFUSED,     /* from here on it has failed */
    OUTCOME_TOO_LARGE,
    OUTCOME_IGNORED, /* the broker answers later messages, but not this */
    OUTCOME_HUNG_UP,
};

enum suspect_standing { STANDING_CLEAR, STANDING_DOUBTED, STANDING_FAILED, STANDING_SET_ASIDE };

struct suspect {
    const char *device; /* "" for the gateway's own */
    enum item_kind kind;
    const char *name;                                     /* a record's archive, or which request; else "" */
    enum { SCALE_TOPIC, SCALE_DEVICE, SCALE_KIND } scale; /* only the breakers themselves make groups */
};

struct delivery_attempt {
    struct suspect suspect;
    int64_t started_us;
    enum delivery_outcome outcome;
    char *reason; /* of a failure */
};

/* What the log has not been told yet. */
enum news { NEWS_NONE, NEWS_TOPIC_FAILS, NEWS_DEVICE_SET_ASIDE, NEWS_MENDED };

/* Zeroed, it suspects nobody. */
struct breakers {
    struct breaker **items; /* sorted by suspect */
    size_t count;
    size_t failing;               /* topics that have failed or are set aside */
    int64_t line_us;              /* of the first connection since a suspect was hung up on */
    int64_t accepted_us;          /* when the broker last took a message */
    struct breaker *last_refused; /* or NULL */
    /* For the caller to act on, and clear. */
    bool pauses_cut;    /* something may go sooner than breakers_ready_us has said */
    bool wants_witness; /* a verdict waits for any other message to be sent */
};

/* It then suspects nobody again. */
void breakers_free(struct breakers *breakers);

/* The time from which the suspect may be tried. */
int64_t breakers_ready_us(const struct breakers *breakers, struct suspect suspect);
/* Returns whether its messages must go alone. One that has failed is not ready again until this ends. */
bool breakers_start(struct breakers *breakers, struct suspect suspect);
enum news breakers_end(struct breakers *breakers, const struct delivery_attempt *attempt, int64_t now_us);
bool breakers_just_refused(const struct breakers *breakers, int64_t now_us);
/* The connection has ended. Some brokers refuse a message and then hang up, which makes trying it costly. */
void breakers_note_hang_up(struct breakers *breakers, int64_t now_us);
void breakers_note_connection(struct breakers *breakers, int64_t now_us);
/* For when the broker's rules may have changed: everything is ready at once. */
void breakers_cut_pauses(struct breakers *breakers);

enum suspect_standing breakers_standing(const struct breakers *breakers, struct suspect suspect);
/* The reason for which what is stored of the suspect should give way to others, or NULL. */
const char *breakers_set_aside_for(const struct breakers *breakers, struct suspect suspect);
/* Whether the broker hangs up on any request, so that it had better be spared those that are not needed. */
bool breakers_hang_up_on_requests(const struct breakers *breakers, int64_t now_us);
/* It is clear unless one of the device's topics has failed since the broker last took any. */
enum suspect_standing breakers_device_standing(const struct breakers *breakers, struct suspect suspect);
/* Whether its device or its kind may be failing as a whole, and not one of its messages. */
bool breakers_blame_group(const struct breakers *breakers, struct suspect suspect);
