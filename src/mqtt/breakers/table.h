/* The breakers of one destination, found by suspect. */
#pragma once

#include "breakers.h"

struct breaker {
    struct suspect suspect;
    enum suspect_standing standing;
    enum delivery_outcome outcome; /* of the last failure */
    unsigned count; /* of a topic: items still to go alone. Of a group: its topics that have failed */
    bool named;     /* in the log */
    int64_t since_us, failed_us, ready_us;
    int64_t accepted_us; /* when the broker had last taken anything, at the last failure */
    char *reason;
};

int suspect_compare(struct suspect a, struct suspect b);
/* Where the suspect's breaker is, or belongs. */
size_t table_place(const struct breakers *breakers, struct suspect suspect);
/* NULL when nothing is held against the suspect. */
struct breaker *table_find(const struct breakers *breakers, struct suspect suspect);
struct breaker *table_find_or_add(struct breakers *breakers, struct suspect suspect);
void table_discard(struct breakers *breakers, struct breaker *breaker);
