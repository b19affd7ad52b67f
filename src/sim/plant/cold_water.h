/* The cold water temperatures that a meter was given, so that a new one leaves past heat as it was. */
#ifndef HEAT2MQTT_SIM_PLANT_COLD_WATER_H
#define HEAT2MQTT_SIM_PLANT_COLD_WATER_H

#include "rhythms.h"

enum { COLD_WATER_STEPS = 32 };

typedef struct {
    struct {
        int64_t since; /* the first step holds for all earlier time too */
        double celsius;
    } steps[COLD_WATER_STEPS];
    size_t count;
} ColdWater;

void cold_water_set(ColdWater *cold, const Climate *climate, int64_t instant, double celsius);
double cold_water_at(const ColdWater *cold, int64_t instant);
/* Weighted by the water drawn. */
double cold_water_mean(const ColdWater *cold, const Climate *climate, int64_t start, int64_t end);

#endif
