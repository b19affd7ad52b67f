/* Finds in the store which total an assumed system counts in; see totals/. */
#pragma once

#include "part.h"

struct total_choice {
    uint32_t number;
    enum total_reason reason;
};

/* The part's daily records with the usual total, where the search has read just those. */
struct searched_days {
    struct sample_list list; /* its archive is NULL otherwise */
    struct series remarks;   /* what reading them has noted */
};

/* `part` has the assumed system, with the usual total. See held_records_check.
 * `days` is zeroed or NULL. */
struct total_choice total_search(const struct part *part, struct searched_days *days);
