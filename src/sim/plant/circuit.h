/* What one pipe of a circuit carries, for plant.c. */
#ifndef HEAT2MQTT_SIM_PLANT_CIRCUIT_H
#define HEAT2MQTT_SIM_PLANT_CIRCUIT_H

#include "plant.h"

typedef enum { PIPE_SUPPLY, PIPE_RETURN } PipeRole;

typedef struct {
    double mass, volume;
    double tonne_degrees; /* mass times temperature */
} Carried;

/* Per hour if `rhythms` are values, and for an interval if they are integrals. */
Carried circuit_carries(const Circuit *circuit, PipeRole role, Season season, const Rhythms *rhythms);

#endif
