/* Finds in the store which total an assumed system counts in; see totals/. */
#pragma once

#include "part.h"

struct total_choice {
    uint32_t number;
    enum total_reason reason;
};

/* `part` has the assumed system, with the usual total. See held_records_check. */
struct total_choice total_search(const struct part *part);
