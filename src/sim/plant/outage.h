/* When a sensor was broken, so that every record of that time bears the fault, however long its interval. */
#ifndef HEAT2MQTT_SIM_PLANT_OUTAGE_H
#define HEAT2MQTT_SIM_PLANT_OUTAGE_H

#include "../meter.h"

enum { OUTAGES_KEPT = 8 };

/* Zeroed, it is a sensor that never broke. */
typedef struct {
    struct {
        uint32_t start, end;
    } past[OUTAGES_KEPT];
    uint32_t mended; /* how many times */
    uint32_t since;
    bool is_broken;
} Outages;

/* Breaks or mends the sensor, from the start of the meter's present minute. */
void outages_set(Outages *outages, const SimMeter *meter, bool is_broken);
bool outages_touch(const Outages *outages, const SimRecord *record);
/*
 * The record's mean, with `substitute` for the time that the sensor was broken. A meter that has none
 * passes NAN: it averages what it measured, and records 0 if that is nothing.
 */
double outages_mean(const Outages *outages, const SimRecord *record, double measured, double substitute);

#endif
