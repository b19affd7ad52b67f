/*
 * The installation that the TSRV-043 measures, and its input registers: heating on pipes 1 and 2,
 * hot water on 3 and 4, and single pipes on 5 and 6.
 */
#include "tsrv043.h"

#include <math.h>

enum { PRESSURE_WAVES = 10, SENSOR_SOUND = 1, SENSOR_FAILED = 4, COLD_WATER_SETTINGS = 3 };
enum { MASSES = TSRV_FLOWS, SYSTEM_MASSES = 2 * TSRV_FLOWS, ENERGIES = SYSTEM_MASSES + TSRV_SYSTEMS };

static const Circuit circuits[] = {{CIRCUIT_HEATING, 4.2, 4.18, 88, 56},
                                   {CIRCUIT_HOT_WATER, 1.3, 0.9, 62, 47},
                                   {CIRCUIT_ONE_PIPE, 0.5, 0, 40, 0},
                                   {CIRCUIT_ONE_PIPE, 0.45, 0, 40, 0}};
static const double usual_pressure[] = {0.62, 0.44, 0.55, 0.41};

static uint16_t setting(Tsrv *tsrv, uint32_t logical)
{
    return *tsrv_word(&tsrv->holding, logical);
}

static double real_setting(Tsrv *tsrv, uint32_t logical)
{
    return tsrv_bits_float(tsrv_long(&tsrv->holding, logical));
}

void tsrv_apply_cold_water(Tsrv *tsrv)
{
    static const uint32_t sources[COLD_WATER_SETTINGS] = {449227, 449229, 449225};
    uint16_t source = setting(tsrv, 400023);
    if (source < COLD_WATER_SETTINGS)
        plant_set_cold_water(&tsrv->plant, real_setting(tsrv, sources[source]));
}

void tsrv_init_plant(SimMeter *meter)
{
    Tsrv *tsrv = sim_state(meter);
    plant_init(&tsrv->plant, meter, circuits, sizeof circuits / sizeof *circuits);
    tsrv_apply_cold_water(tsrv);
}

typedef struct {
    uint16_t state;
    double measured, applied;
    bool is_valid;
} Sensed;

/* `record` is NULL for the present. `substitute` is NAN where the settings allow no contract value. */
static Sensed sense(const Outages *outages, uint16_t fault, const SimRecord *record, double value,
                    double substitute)
{
    if (record)
        return (Sensed){.state = outages_touch(outages, record) ? SENSOR_FAILED : SENSOR_SOUND,
                        .applied = outages_mean(outages, record, value, substitute)};
    if (!fault)
        return (Sensed){SENSOR_SOUND, value, value, true};
    return (Sensed){fault, 0, isnan(substitute) ? 0 : substitute, !isnan(substitute)};
}

static void observe_temperatures(Tsrv *tsrv, const PlantValues *values, const SimRecord *record,
                                 TsrvPlant *plant)
{
    for (uint32_t i = 0; i < TSRV_THERMOMETERS; i++) {
        if (!setting(tsrv, 400008 + i))
            continue;
        double substitute = setting(tsrv, 400018 + i) ? real_setting(tsrv, 449197 + i * 6) : NAN;
        Sensed sensed = sense(&tsrv->thermometers[i], tsrv->thermometer_fault[i], record,
                              values->pipes[i].celsius, substitute);
        plant->thermometer_state[i] = sensed.state;
        plant->measured_temperature[i] = sensed.measured;
        plant->temperature[i] = sensed.applied;
        plant->temperature_valid[i] = sensed.is_valid;
    }
    uint16_t source = setting(tsrv, 400023);
    plant->temperature[TSRV_THERMOMETERS] =
        source < COLD_WATER_SETTINGS ? values->cold_celsius
                                     : plant->temperature[(source - COLD_WATER_SETTINGS) % TSRV_THERMOMETERS];
    plant->temperature_valid[TSRV_THERMOMETERS] = true;
}

static void observe_pressures(SimMeter *meter, const SimRecord *record, TsrvPlant *plant)
{
    Tsrv *tsrv = sim_state(meter);
    int64_t instant = record ? (record->start + record->end) / 2 : sim_instant(meter);
    for (uint32_t i = 0; i < TSRV_GAUGES; i++) {
        if (!setting(tsrv, 400031 + i))
            continue;
        unsigned pipe = plant_pipe_of(&tsrv->plant, i);
        double substitute = setting(tsrv, 400047 + i) ? real_setting(tsrv, 449269 + i * 6) : NAN;
        Sensed sensed =
            sense(&tsrv->gauges[i], tsrv->gauge_fault[i], record,
                  sim_wave(meter, PRESSURE_WAVES + pipe, instant, usual_pressure[pipe], 0.02), substitute);
        plant->gauge_state[i] = sensed.state;
        plant->measured_pressure[i] = sensed.measured;
        plant->pressure[i] = sensed.applied;
        plant->pressure_valid[i] = sensed.is_valid;
    }
    uint16_t source = setting(tsrv, 400051);
    plant->pressure[TSRV_GAUGES] =
        source < 2 ? real_setting(tsrv, 449291 + source * 2U) : plant->pressure[(source - 2) % TSRV_GAUGES];
    plant->pressure_valid[TSRV_GAUGES] = true;
}

static void observe_flows(Tsrv *tsrv, const PlantValues *rates, const PlantValues *sums, TsrvPlant *plant)
{
    for (uint32_t i = 0; i < TSRV_FLOWS; i++) {
        uint16_t use = setting(tsrv, 400073 + i);
        plant->flow_used[i] = use == 1 || use == 3;
        if (!plant->flow_used[i])
            continue;
        plant->mass_flow[i] = rates->pipes[i].mass;
        plant->volume_flow[i] = rates->pipes[i].volume;
        plant->totals[i] = sums->pipes[i].volume * 1000;
        plant->totals[MASSES + i] = sums->pipes[i].mass * 1000;
    }
}

static void observe_systems(Tsrv *tsrv, const PlantValues *rates, const PlantValues *sums, TsrvPlant *plant)
{
    const size_t sum = TSRV_SYSTEMS - 1;
    for (uint32_t i = 0; i < sum; i++) {
        plant->system_used[i] = (setting(tsrv, 416420 + i) & 7) != 0;
        plant->system_used[sum] |= plant->system_used[i];
        if (!plant->system_used[i] || !plant->flow_used[2 * i])
            continue;
        plant->system_flow[i] = rates->circuits[i].lost_mass;
        plant->power[i] = rates->circuits[i].heat;
        plant->totals[SYSTEM_MASSES + i] = sums->circuits[i].lost_mass * 1000;
        plant->totals[ENERGIES + i] = sums->circuits[i].heat * 1000;

        plant->system_flow[sum] += plant->system_flow[i];
        plant->power[sum] += plant->power[i];
        plant->totals[SYSTEM_MASSES + sum] += plant->totals[SYSTEM_MASSES + i];
        plant->totals[ENERGIES + sum] += plant->totals[ENERGIES + i];
    }
}

/* A clock that is set to before a reset finds the totals that were reset. */
static PlantValues totals_at(const Tsrv *tsrv, int64_t instant)
{
    return plant_totals(&tsrv->plant, instant >= tsrv->totals_reset_at ? tsrv->totals_reset_at : 0, instant);
}

static void observe(SimMeter *meter, const SimRecord *record, const PlantValues *values, TsrvPlant *plant)
{
    Tsrv *tsrv = sim_state(meter);
    int64_t instant = record ? record->end : sim_instant(meter);
    PlantValues sums = record && tsrv->keeps_amounts ? *values : totals_at(tsrv, instant);
    *plant = (TsrvPlant){.running_seconds = instant > 1420070400 ? (uint32_t)(instant - 1420070400) : 0};
    observe_temperatures(tsrv, values, record, plant);
    observe_pressures(meter, record, plant);
    observe_flows(tsrv, values, &sums, plant);
    observe_systems(tsrv, values, &sums, plant);
    for (size_t i = 0; i < ENERGIES + TSRV_SYSTEMS; i++)
        plant->totals[i] = fmod(plant->totals[i], 1e9);
}

void tsrv_observe(SimMeter *meter, TsrvPlant *plant)
{
    Tsrv *tsrv = sim_state(meter);
    tsrv_apply_cold_water(tsrv); /* it may have been poked */
    PlantValues rates = plant_rates(&tsrv->plant, sim_instant(meter));
    observe(meter, NULL, &rates, plant);
}

void tsrv_observe_record(SimMeter *meter, const SimRecord *record, TsrvPlant *plant)
{
    const Tsrv *tsrv = sim_state(meter);
    PlantValues amounts = plant_amounts(&tsrv->plant, record->start, record->end);
    observe(meter, record, &amounts, plant);
}

static void set_flag(uint8_t *flags, uint32_t logical, bool on)
{
    uint32_t bit = logical - 100001;
    flags[bit / 8] |= (uint8_t)((on ? 1U : 0U) << bit % 8);
}

void tsrv_flags(const TsrvPlant *plant, uint8_t flags[10])
{
    memset(flags, 0, 10);
    for (uint32_t i = 0; i < TSRV_THERMOMETERS; i++)
        set_flag(flags, 100025 + i, plant->thermometer_state[i] > 1);
    for (uint32_t i = 0; i < TSRV_GAUGES; i++)
        set_flag(flags, 100040 + i, plant->gauge_state[i] > 1);
}

static void fill_states(const TsrvPlant *plant, TsrvTable *input)
{
    for (uint32_t i = 0; i < TSRV_THERMOMETERS; i++)
        *tsrv_word(input, 300003 + i) = plant->thermometer_state[i];
    for (uint32_t i = 0; i <= TSRV_THERMOMETERS; i++)
        *tsrv_word(input, 300008 + i) = *tsrv_word(input, 300025 + i) = plant->temperature_valid[i];
    for (uint32_t i = 0; i < TSRV_GAUGES; i++)
        *tsrv_word(input, 300015 + i) = plant->gauge_state[i];
    for (uint32_t i = 0; i <= TSRV_GAUGES; i++)
        *tsrv_word(input, 300019 + i) = plant->pressure_valid[i];
    *tsrv_word(input, 300024) = 1;
    for (uint32_t i = 0; i < TSRV_FLOWS; i++) {
        *tsrv_word(input, 300031 + i) = plant->flow_used[i] ? 2 : 0;
        *tsrv_word(input, 300037 + i) = plant->flow_used[i] ? 3 : 0;
        *tsrv_word(input, 300060 + i) = i < 4 ? 100 : 10;
    }
    for (uint32_t i = 0; i < TSRV_SYSTEMS; i++) {
        *tsrv_word(input, 300043 + i) = plant->system_used[i] ? 2 : 0;
        *tsrv_word(input, 300047 + i) = plant->system_used[i];
    }
}

static void put_float(TsrvTable *input, uint32_t first, uint32_t index, double value)
{
    tsrv_set_long(input, first + index * 2, tsrv_float_bits(value));
}

static void fill_floats(Tsrv *tsrv, const TsrvPlant *plant, TsrvTable *input)
{
    for (uint32_t i = 0; i < TSRV_THERMOMETERS; i++) {
        put_float(input, 349153, i,
                  plant->thermometer_state[i] == 1 ? 500 + 1.925 * plant->measured_temperature[i] : 0);
        put_float(input, 349163, i, plant->measured_temperature[i]);
    }
    for (uint32_t i = 0; i <= TSRV_THERMOMETERS; i++) {
        put_float(input, 349173, i, plant->temperature[i]);
        put_float(input, 349223, i, plant->temperature_valid[i] ? plant_density(plant->temperature[i]) : 0);
        put_float(input, 349235, i,
                  plant->temperature_valid[i] ? PLANT_KJ_PER_KG_DEGREE * plant->temperature[i] : 0);
    }
    for (uint32_t i = 0; i < TSRV_GAUGES; i++) {
        put_float(input, 349187, i, plant->gauge_state[i] == 1 ? 4 + 10 * plant->measured_pressure[i] : 0);
        put_float(input, 349195, i, plant->measured_pressure[i]);
    }
    for (uint32_t i = 0; i <= TSRV_GAUGES; i++)
        put_float(input, 349211, i, plant->pressure[i]);
    put_float(input, 349221, 0, real_setting(tsrv, setting(tsrv, 400052) ? 449297 : 449295));
    for (uint32_t i = 0; i < TSRV_FLOWS; i++) {
        put_float(input, 349247, i, plant->volume_flow[i] / 3.6 * real_setting(tsrv, 449301 + i * 2));
        put_float(input, 349259, i, plant->volume_flow[i]);
        put_float(input, 349271, i, plant->volume_flow[i]);
        put_float(input, 349283, i, plant->mass_flow[i] * (tsrv->flows_in_kg ? 1000 : 1));
    }
    for (uint32_t i = 0; i < TSRV_SYSTEMS; i++) {
        put_float(input, 349295, i, plant->system_flow[i]);
        put_float(input, 349303, i, plant->power[i]);
    }
}

static void fill_totals(const TsrvPlant *plant, TsrvTable *input)
{
    for (uint32_t i = 0; i < ENERGIES + TSRV_SYSTEMS; i++) {
        double whole = trunc(plant->totals[i]);
        tsrv_set_long(input, 332773 + i * 4, (uint32_t)(int32_t)whole);
        put_float(input, 332775, i * 2, trunc((plant->totals[i] - whole) * 1024) / 1024);
    }
}

static void fill_pointers(Tsrv *tsrv, TsrvTable *input)
{
    static const uint32_t offsets[TSRV_ARCHIVES] = {0, 1, 2, 4};
    for (size_t i = 0; i < TSRV_ARCHIVES; i++) {
        const SimRing *ring = tsrv->rings[i];
        uint32_t newest = sim_ring_count(ring) ? sim_ring_cell(ring, 0) : 0;
        *tsrv_word(input, 316417 + offsets[i]) = (uint16_t)sim_ring_pointer(ring, newest);
        tsrv_set_long(input, 332855 + offsets[i] * 2,
                      tsrv->keeps_no_stamps ? 0 : (uint32_t)sim_ring_stamp(ring, newest));
    }
}

static uint16_t settings_checksum(Tsrv *tsrv)
{
    uint16_t sum = 0;
    for (size_t range = 0; range < TSRV_RANGES; range++)
        for (size_t i = 0; i < TSRV_RANGE_MAX; i++)
            if (range != 2 || i > 5) /* the serial number and the clock are no settings */
                sum = (uint16_t)(sum * 31U + tsrv->holding.words[range][i]);
    return sum;
}

void tsrv_fill_inputs(SimMeter *meter, TsrvTable *input, bool zero_totals)
{
    Tsrv *tsrv = sim_state(meter);
    TsrvPlant plant;
    tsrv_observe(meter, &plant);
    memset(input, 0, sizeof *input);
    *tsrv_word(input, 300001) = (uint16_t)tsrv->level;
    *tsrv_word(input, 316385) = 0x7A43;
    *tsrv_word(input, 316386) = 0x1C05;
    *tsrv_word(input, 316387) = settings_checksum(tsrv);
    *tsrv_word(input, 316389) = setting(tsrv, 416386);
    tsrv_set_long(input, 332769, plant.running_seconds / 6 % 65536);
    tsrv_set_long(input, 332771, plant.running_seconds);
    fill_states(&plant, input);
    fill_floats(tsrv, &plant, input);
    fill_pointers(tsrv, input);
    if (!zero_totals)
        fill_totals(&plant, input);

    static const uint32_t not_numbers[] = {0x7FC00000, 0x7F800000, 0xFFFFFFFF};
    for (uint32_t logical = 349153; logical <= 349309 && sim_fault_nan(meter); logical += 2)
        tsrv_set_long(input, logical, not_numbers[logical % 3]);
}
