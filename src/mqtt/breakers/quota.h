/* Keeps within a platform's rate limits: those that it states, or else those that its refusals teach. */
#pragma once

#include "../formats/format.h"

struct quota {
    struct rate_limits rates;
    bool assumed;                 /* the platform has stated no rate, so the one in `rates` is a guess */
    bool refused;                 /* ever */
    double used[RATE_LIMITS_MAX]; /* of each rate's bucket, at `used_us` */
    int64_t used_us;
    int halvings; /* of every rate, for refusals; below 0 when an assumed rate has proved too low */
    int64_t reviewed_us;
    double keys_since_review;
};

void quota_take_stated(struct quota *quota, const struct rate_limits *rates);
/* Unless rates are known, takes those of the smallest hosted plan; returns whether it did. */
bool quota_assume_smallest(struct quota *quota);
void quota_note_refusal(struct quota *quota, int64_t now_us);

/* The most keys that one message should have; 0 for any number. */
unsigned quota_max_keys(const struct quota *quota);
/* The time from which a message with that many keys may go. One that `can_wait` leaves half of each
 * allowance for a minute or longer to others. */
int64_t quota_ready_us(const struct quota *quota, unsigned keys, bool can_wait);
void quota_charge(struct quota *quota, unsigned keys, int64_t now_us);
