/*
 * The waves of which every flow in a plant is a weighted sum. Waves have integrals in closed form, so any
 * interval costs the same, and intervals add up exactly.
 */
#ifndef HEAT2MQTT_SIM_PLANT_RHYTHMS_H
#define HEAT2MQTT_SIM_PLANT_RHYTHMS_H

#include "../meter.h"

enum {
    RHYTHM_STEADY,     /* always 1; the others swing from -1 to 1 */
    RHYTHM_MIDWINTER,  /* peaks on 15 January */
    RHYTHM_NIGHT,      /* peaks at 04:00 */
    RHYTHM_RUSH_HOURS, /* peaks at 08:00 and 20:00 */
    RHYTHM_LONG_SPELL, /* the three of cold weather, and the two below, have each meter's own phase */
    RHYTHM_SPELL,
    RHYTHM_SHORT_SPELL,
    RHYTHM_DEMAND,
    RHYTHM_RIPPLE, /* quick enough to see between two polls */
    RHYTHMS,
};

/* The waves' values at an instant, their integrals in hours, or the weights that mix them. */
typedef struct {
    double of[RHYTHMS];
} Rhythms;

typedef enum { SEASON_WINTER, SEASON_SUMMER, SEASON_YEAR } Season;

typedef struct {
    const SimMeter *meter; /* its serial number is the seed */
    Season season;
    int64_t zone_offset; /* in seconds; daylight saving does not move the rhythms */
} Climate;

/* rhythms.c */
Rhythms rhythms_at(const Climate *climate, int64_t instant);
Rhythms rhythms_over(const Climate *climate, int64_t start, int64_t end);
double rhythms_mix(const Rhythms *weights, const Rhythms *rhythms);
/* Water drawn from taps, as a share of its mean: never 0, and least at night. */
extern const Rhythms rhythms_of_taps;

/* season.c */
bool season_is_heating(const Climate *climate, int64_t instant);
/* rhythms_over(), but only while the heating runs. Not for SEASON_WINTER, in which it always does. */
Rhythms season_rhythms_over(const Climate *climate, int64_t start, int64_t end);

#endif
