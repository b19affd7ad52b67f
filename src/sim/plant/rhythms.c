/* The waves of weather and demand, and their integrals. */
#include "rhythms.h"

#include "../support.h"

#include <math.h>

#define DAY_HOURS 24.0
#define OWN_PHASE (-1.0)

/* In hours, the peak from the local start of 1970. The periods of weather share no multiple. */
static const struct {
    double period, peak;
} waves[RHYTHMS] = {
    [RHYTHM_MIDWINTER] = {365.2425 * DAY_HOURS, 14.5 * DAY_HOURS},
    [RHYTHM_NIGHT] = {DAY_HOURS, 4},
    [RHYTHM_RUSH_HOURS] = {DAY_HOURS / 2, 8},
    [RHYTHM_LONG_SPELL] = {17.31 * DAY_HOURS, OWN_PHASE},
    [RHYTHM_SPELL] = {6.173 * DAY_HOURS, OWN_PHASE},
    [RHYTHM_SHORT_SPELL] = {2.719 * DAY_HOURS, OWN_PHASE},
    [RHYTHM_DEMAND] = {4.391 * DAY_HOURS, OWN_PHASE},
    [RHYTHM_RIPPLE] = {97.0 / 3600, OWN_PHASE},
};

const Rhythms rhythms_of_taps = {{[RHYTHM_STEADY] = 1,
                                  [RHYTHM_NIGHT] = -0.5,
                                  [RHYTHM_RUSH_HOURS] = 0.3,
                                  [RHYTHM_DEMAND] = 0.12,
                                  [RHYTHM_RIPPLE] = 0.02}};

static double angle(const Climate *climate, unsigned wave, int64_t instant)
{
    uint64_t state = (uint64_t)sim_serial(climate->meter) << 32 | wave;
    const double period = waves[wave].period;
    const double peak = waves[wave].peak < 0 ? random_fraction(&state) * period : waves[wave].peak;
    const double turns = ((double)(instant + climate->zone_offset) / 3600 - peak) / period;
    return 2 * M_PI * (turns - floor(turns));
}

Rhythms rhythms_at(const Climate *climate, int64_t instant)
{
    Rhythms values = {{[RHYTHM_STEADY] = 1}};
    for (unsigned wave = RHYTHM_STEADY + 1; wave < RHYTHMS; wave++)
        values.of[wave] = cos(angle(climate, wave, instant));
    return values;
}

Rhythms rhythms_over(const Climate *climate, int64_t start, int64_t end)
{
    Rhythms hours = {{0}};
    if (end <= start)
        return hours;
    hours.of[RHYTHM_STEADY] = (double)(end - start) / 3600;
    for (unsigned wave = RHYTHM_STEADY + 1; wave < RHYTHMS; wave++)
        hours.of[wave] = (sin(angle(climate, wave, end)) - sin(angle(climate, wave, start))) *
                         waves[wave].period / (2 * M_PI);
    return hours;
}

double rhythms_mix(const Rhythms *weights, const Rhythms *rhythms)
{
    double sum = 0;
    for (unsigned wave = 0; wave < RHYTHMS; wave++)
        sum += weights->of[wave] * rhythms->of[wave];
    return sum;
}
