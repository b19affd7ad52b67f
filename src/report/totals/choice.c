/* Chooses among a meter's heat totals by what each has counted. */
#include "heat2mqtt/report/totals.h"

#include <math.h>

/* Each total is rounded by itself, so a sum agrees with its terms only to this share of the lesser. */
#define SUM_TOLERANCE 0.05
#define CLOSE_FIT 0.03

static bool counts(const struct total_evidence *total)
{
    return fabs(total->amount) > 0;
}

static bool fits(const struct total_evidence *total)
{
    return total->balance.fit == HEAT_FITS && counts(total);
}

/* Heating plus hot water may fit by chance, just when the heating's own total is short. */
static bool is_sum(const struct total_evidence *total, const struct total_evidence *totals, size_t count)
{
    for (const struct total_evidence *first = totals; first < totals + count; first++) {
        for (const struct total_evidence *second = first + 1; second < totals + count; second++) {
            const double rest = total->amount - first->amount - second->amount;
            if (fabs(rest) < SUM_TOLERANCE * fmin(first->amount, second->amount))
                return true;
        }
    }
    return false;
}

static double miss_of(const struct total_evidence *total)
{
    return fabs(total->balance.counted / total->balance.expected - 1);
}

bool total_fits_closely(const struct total_evidence *total)
{
    return fits(total) && miss_of(total) <= CLOSE_FIT;
}

const struct total_evidence *total_that_fits(const struct total_evidence *totals, size_t count)
{
    const struct total_evidence *best = NULL;
    if (total_fits_closely(totals) || (fits(totals) && !is_sum(totals, totals, count)))
        return totals;
    /* Its faults may excuse it, and then nothing speaks against it. */
    if (counts(totals) && totals->balance.fit == HEAT_UNJUDGED)
        return NULL;
    for (const struct total_evidence *total = totals + 1; total < totals + count; total++) {
        if (fits(total) && !is_sum(total, totals, count) && (!best || miss_of(total) < miss_of(best)))
            best = total;
    }
    return best || !fits(totals) ? best : totals;
}

const struct total_evidence *total_that_counts_alone(const struct total_evidence *totals, size_t count)
{
    const struct total_evidence *found = NULL;
    bool any_counts = false;
    for (size_t i = 0; i < count; i++)
        any_counts = any_counts || counts(&totals[i]);
    for (const struct total_evidence *total = totals; total < totals + count; total++) {
        if (!(any_counts ? counts(total) : total->reading > 0))
            continue;
        if (found)
            return NULL;
        found = total;
    }
    return found;
}
