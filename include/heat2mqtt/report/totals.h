/* Which of a meter's heat totals belongs to pipes 1 and 2, where neither the site nor the meter says. All are
 * pure functions. */
#pragma once

#include "heat2mqtt/report/balance.h"

/* What one total did over some time. */
struct total_evidence {
    uint32_t number;
    struct heat_balance balance; /* against the water of pipes 1 and 2 */
    double amount;               /* in all of that time, judged or not; NAN when unknown */
    double reading;              /* its running total at the end; NAN when unknown */
};

/* So closely that no other total need be looked at. */
bool total_fits_closely(const struct total_evidence *total);
/* The usual total, or else the one that fits best; NULL when none fits. `totals` begins with the usual one.
 */
const struct total_evidence *total_that_fits(const struct total_evidence *totals, size_t count);
/* The only one that counts, or where all stand still, the only one that ever has; else NULL. */
const struct total_evidence *total_that_counts_alone(const struct total_evidence *totals, size_t count);
