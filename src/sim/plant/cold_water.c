/* The history of a meter's cold water temperature. */
#include "cold_water.h"

#include <string.h>

static double drawn(const Climate *climate, int64_t start, int64_t end)
{
    const Rhythms hours = rhythms_over(climate, start, end);
    return rhythms_mix(&rhythms_of_taps, &hours);
}

double cold_water_at(const ColdWater *cold, int64_t instant)
{
    size_t step = cold->count ? cold->count - 1 : 0;
    while (step > 0 && cold->steps[step].since > instant)
        step--;
    return cold->steps[step].celsius;
}

double cold_water_mean(const ColdWater *cold, const Climate *climate, int64_t start, int64_t end)
{
    double mean = cold_water_at(cold, start);
    for (size_t step = 1; step < cold->count; step++) {
        const int64_t since = cold->steps[step].since;
        if (since > start && since < end)
            mean += (cold->steps[step].celsius - cold->steps[step - 1].celsius) * drawn(climate, since, end) /
                    drawn(climate, start, end);
    }
    return mean;
}

/* The two oldest changes become one with their mean, which leaves all later totals as they were. */
static void make_room(ColdWater *cold, const Climate *climate)
{
    cold->steps[1].celsius = cold_water_mean(cold, climate, cold->steps[1].since, cold->steps[3].since);
    cold->count--;
    memmove(&cold->steps[2], &cold->steps[3], (cold->count - 2) * sizeof cold->steps[0]);
}

void cold_water_set(ColdWater *cold, const Climate *climate, int64_t instant, double celsius)
{
    /* After a step back of the clock, the changes that lie ahead never happened. */
    while (cold->count > 1 && cold->steps[cold->count - 1].since >= instant)
        cold->count--;
    if (cold->count && cold->steps[cold->count - 1].celsius == celsius)
        return;
    if (cold->count == COLD_WATER_STEPS)
        make_room(cold, climate);
    cold->steps[cold->count].since = instant;
    cold->steps[cold->count++].celsius = celsius;
}
