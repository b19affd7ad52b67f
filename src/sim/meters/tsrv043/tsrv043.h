/* The simulated TSRV-043. Registers are named by their logical addresses, as in the vendor's document. */
#ifndef HEAT2MQTT_SIM_TSRV043_H
#define HEAT2MQTT_SIM_TSRV043_H

#include "../../plant/outage.h"
#include "../../plant/plant.h"

#include <string.h>

#define TSRV_HOLDING 400001U /* the logical address of wire address 0 */
#define TSRV_INPUT 300001U
#define TSRV_RANGES 4 /* each starts at a multiple of 0x4000: bytes, words, longs, floats */
#define TSRV_RANGE_MAX 304

enum { TSRV_THERMOMETERS = 5, TSRV_GAUGES = 4, TSRV_FLOWS = 6, TSRV_SYSTEMS = 4 };
enum { TSRV_HOURLY, TSRV_DAILY, TSRV_MONTHLY, TSRV_SETTINGS_LOG, TSRV_ARCHIVES };
enum { TSRV_ILLEGAL_FUNCTION = 1, TSRV_ILLEGAL_ADDRESS, TSRV_ILLEGAL_VALUE };
typedef enum { TSRV_WORK, TSRV_SERVICE, TSRV_SETUP } TsrvLevel;

typedef struct {
    uint16_t words[TSRV_RANGES][TSRV_RANGE_MAX];
} TsrvTable;

typedef struct {
    TsrvTable holding;
    TsrvLevel level;
    uint8_t denied_code;
    char name[64]; /* for function 17 */
    uint16_t most_registers;
    bool flows_in_kg, keeps_no_stamps, flags_from_high_bit, keeps_amounts, stamps_start;
    Plant plant;
    Outages thermometers[TSRV_THERMOMETERS], gauges[TSRV_GAUGES];
    uint16_t thermometer_fault[TSRV_THERMOMETERS], gauge_fault[TSRV_GAUGES]; /* a state above 1, or 0 */
    int64_t totals_reset_at, clock_set_at;
    SimRing *rings[TSRV_ARCHIVES];
} Tsrv;

typedef struct {
    uint16_t address;
    uint32_t value, previous;
} TsrvChange;

/* What the meter makes of its plant, at an instant or in a record. The last temperature and pressure are the
 * cold water's. */
typedef struct {
    uint16_t thermometer_state[TSRV_THERMOMETERS], gauge_state[TSRV_GAUGES];
    double measured_temperature[TSRV_THERMOMETERS], measured_pressure[TSRV_GAUGES];
    double temperature[TSRV_THERMOMETERS + 1], pressure[TSRV_GAUGES + 1];
    bool temperature_valid[TSRV_THERMOMETERS + 1], pressure_valid[TSRV_GAUGES + 1];
    bool flow_used[TSRV_FLOWS], system_used[TSRV_SYSTEMS];
    double volume_flow[TSRV_FLOWS], mass_flow[TSRV_FLOWS], system_flow[TSRV_SYSTEMS], power[TSRV_SYSTEMS];
    /* In the registers' order and units: 6 volumes in l, 6 + 4 masses in kg, 4 energies in MJ. */
    double totals[2 * TSRV_FLOWS + 2 * TSRV_SYSTEMS];
    uint32_t running_seconds;
} TsrvPlant;

static inline uint16_t *tsrv_word(TsrvTable *table, uint32_t logical)
{
    uint32_t wire = logical - (logical >= TSRV_HOLDING ? TSRV_HOLDING : TSRV_INPUT);
    return &table->words[wire >> 14][wire & 0x3FFF];
}

static inline uint32_t tsrv_long(TsrvTable *table, uint32_t logical)
{
    const uint16_t *words = tsrv_word(table, logical);
    return (uint32_t)words[0] << 16 | words[1];
}

static inline void tsrv_set_long(TsrvTable *table, uint32_t logical, uint32_t value)
{
    uint16_t *words = tsrv_word(table, logical);
    words[0] = (uint16_t)(value >> 16);
    words[1] = (uint16_t)value;
}

static inline uint32_t tsrv_float_bits(double value)
{
    float single = (float)value;
    uint32_t bits;
    memcpy(&bits, &single, sizeof bits);
    return bits;
}

static inline double tsrv_bits_float(uint32_t bits)
{
    float single;
    memcpy(&single, &bits, sizeof single);
    return single;
}

void tsrv_reset_settings(SimMeter *meter, TsrvLevel up_to);
void tsrv_apply_billing(Tsrv *tsrv);
/* Writes whole values from a wire address, all or none. Returns an exception code, or 0. */
uint8_t tsrv_write(SimMeter *meter, uint16_t address, const uint8_t *data, size_t count);

void tsrv_init_plant(SimMeter *meter);
/* Call when the settings may have changed. */
void tsrv_apply_cold_water(Tsrv *tsrv);
void tsrv_observe(SimMeter *meter, TsrvPlant *plant);
/* Means, the faults of any part of the interval, and the sums at its end. */
void tsrv_observe_record(SimMeter *meter, const SimRecord *record, TsrvPlant *plant);
/* Discrete inputs 100001..100080, the first in the lowest bit. */
void tsrv_flags(const TsrvPlant *plant, uint8_t flags[10]);
void tsrv_fill_inputs(SimMeter *meter, TsrvTable *input, bool zero_totals);

void tsrv_add_archives(SimMeter *meter);
size_t tsrv_read_archive(SimMeter *meter, const uint8_t *request, uint8_t *reply);

#endif
