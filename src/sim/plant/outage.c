/* The times at which a sensor was broken, and what they do to a record. */
#include "outage.h"

#include <math.h>

void outages_set(Outages *outages, const SimMeter *meter, bool is_broken)
{
    const uint32_t minute = (uint32_t)(sim_instant(meter) / 60 * 60);
    if (is_broken == outages->is_broken)
        return;
    outages->is_broken = is_broken;
    if (is_broken) {
        outages->since = minute;
        return;
    }
    const uint32_t place = outages->mended++ % OUTAGES_KEPT;
    outages->past[place].start = outages->since;
    outages->past[place].end = minute;
}

static int64_t overlap(const SimRecord *record, int64_t start, int64_t end)
{
    const int64_t from = start > record->start ? start : record->start;
    const int64_t to = end < record->end ? end : record->end;
    return to > from ? to - from : 0;
}

static double broken_share(const Outages *outages, const SimRecord *record)
{
    /* The clock went back while the sensor stayed broken. */
    if (outages->is_broken && outages->since >= record->end)
        return 1;
    int64_t seconds = outages->is_broken ? overlap(record, outages->since, record->end) : 0;
    for (uint32_t i = 0; i < outages->mended && i < OUTAGES_KEPT; i++)
        seconds += overlap(record, outages->past[i].start, outages->past[i].end);
    return seconds ? fmin(1, (double)seconds / (double)(record->end - record->start)) : 0;
}

bool outages_touch(const Outages *outages, const SimRecord *record)
{
    return broken_share(outages, record) > 0;
}

double outages_mean(const Outages *outages, const SimRecord *record, double measured, double substitute)
{
    const double share = broken_share(outages, record);
    if (isnan(substitute))
        return share < 1 ? measured : 0;
    return measured * (1 - share) + substitute * share;
}
