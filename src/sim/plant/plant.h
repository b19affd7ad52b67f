/*
 * The pipes that a heat meter measures. Every value is a function of the meter's serial number and the
 * instant, and obeys physics: heat is mass times enthalpy, and totals are the integrals of the flows.
 */
#ifndef HEAT2MQTT_SIM_PLANT_PLANT_H
#define HEAT2MQTT_SIM_PLANT_PLANT_H

#include "cold_water.h"

#define PLANT_KJ_PER_KG_DEGREE 4.1868

enum { PLANT_PIPES = 6, PLANT_CIRCUITS = 4 };

typedef enum {
    CIRCUIT_HEATING,   /* closed: supply and return */
    CIRCUIT_HOT_WATER, /* supply and circulation; taps draw the difference */
    CIRCUIT_ONE_PIPE,  /* taps draw all of it */
} CircuitKind;

/* The usual flows in t/h and temperatures in °C; for heating, those of an endless winter. */
typedef struct {
    CircuitKind kind;
    double supply_flow, return_flow;
    double supply_celsius, return_celsius;
} Circuit;

typedef struct {
    const Circuit *circuits; /* they take the meter's pipes in order, supply before return */
    size_t circuit_count;
    Climate climate;
    ColdWater cold_water;
    double heat_factor, mass_factor;
    bool swaps_pipes;
} Plant;

/* Amounts in t, m³ and GJ, or those per hour. An interval's temperatures are weighted by mass. */
typedef struct {
    struct {
        double mass, volume, celsius;
        double heat; /* above that of cold water */
    } pipes[PLANT_PIPES];
    struct {
        double heat;
        double drawn_heat; /* the part of `heat` that left with water from taps */
        double lost_mass;  /* supply less return */
        double cooling;    /* likewise, in °C */
    } circuits[PLANT_CIRCUITS];
    double cold_celsius;
} PlantValues;

/* For init(): reads the options that all heat meters take. `circuits` must outlive the meter. */
void plant_init(Plant *plant, SimMeter *meter, const Circuit *circuits, size_t count);
/* From now on; the first value holds for the past too. */
void plant_set_cold_water(Plant *plant, double celsius);
/* Which pipe the meter's `channel` is on, both from 0. PlantValues are by channel already. */
unsigned plant_pipe_of(const Plant *plant, unsigned channel);
/* In t/m³. */
double plant_density(double celsius);

PlantValues plant_rates(const Plant *plant, int64_t instant);
PlantValues plant_amounts(const Plant *plant, int64_t start, int64_t end);
/* The amounts since `reset_at`, or if that is 0, in the plant's whole life. */
PlantValues plant_totals(const Plant *plant, int64_t reset_at, int64_t instant);

#endif
