/*
 * The installation that the TSRV-043 measures, and its input registers: heating on pipes 1 and 2,
 * hot water on 3 and 4, and a spare circuit on 5 and 6.
 */
#include "tsrv043.h"

#include <math.h>

enum { TEMPERATURE_WAVES = 0, PRESSURE_WAVES = 10, FLOW_WAVES = 20 };
enum { MASSES = TSRV_FLOWS, SYSTEM_MASSES = 2 * TSRV_FLOWS, ENERGIES = SYSTEM_MASSES + TSRV_SYSTEMS };

static const double usual_temperature[] = {88, 56, 62, 47, 40};
static const double usual_pressure[] = {0.62, 0.44, 0.55, 0.41};
static const double usual_mass_flow[] = {4.2, 4.18, 1.3, 0.9, 0.5, 0.45}; /* t/h */

static double density(double celsius)
{
    return 1.0006 - 0.0000805 * celsius - 0.00000345 * celsius * celsius;
}

static double enthalpy(double celsius)
{
    return 4.187 * celsius + 0.5;
}

static double pipe_temperature(const double *temperatures, size_t pipe)
{
    return temperatures[pipe < TSRV_THERMOMETERS ? pipe : TSRV_THERMOMETERS - 1];
}

static uint16_t setting(Tsrv *tsrv, uint32_t logical)
{
    return *tsrv_word(&tsrv->holding, logical);
}

static double real_setting(Tsrv *tsrv, uint32_t logical)
{
    return tsrv_bits_float(tsrv_long(&tsrv->holding, logical));
}

static void observe_temperatures(SimMeter *meter, int64_t instant, TsrvPlant *plant)
{
    Tsrv *tsrv = sim_state(meter);
    for (uint32_t i = 0; i < TSRV_THERMOMETERS; i++) {
        if (!setting(tsrv, 400008 + i))
            continue;
        uint16_t fault = tsrv->thermometer_fault[i];
        plant->thermometer_state[i] = fault ? fault : 1;
        plant->temperature_valid[i] = !fault || setting(tsrv, 400018 + i);
        if (!fault)
            plant->temperature[i] = plant->measured_temperature[i] = sim_wave(
                meter, TEMPERATURE_WAVES + i / 2, instant, usual_temperature[i], usual_temperature[i] / 14);
        else if (plant->temperature_valid[i])
            plant->temperature[i] = real_setting(tsrv, 449197 + i * 6);
    }
    static const uint32_t sources[] = {449227, 449229, 449225};
    uint16_t source = setting(tsrv, 400023);
    plant->temperature[TSRV_THERMOMETERS] =
        source < 3 ? real_setting(tsrv, sources[source]) : pipe_temperature(plant->temperature, source - 3U);
    plant->temperature_valid[TSRV_THERMOMETERS] = true;
}

static void observe_pressures(SimMeter *meter, int64_t instant, TsrvPlant *plant)
{
    Tsrv *tsrv = sim_state(meter);
    for (uint32_t i = 0; i < TSRV_GAUGES; i++) {
        if (!setting(tsrv, 400031 + i))
            continue;
        uint16_t fault = tsrv->gauge_fault[i];
        plant->gauge_state[i] = fault ? fault : 1;
        plant->pressure_valid[i] = !fault || setting(tsrv, 400047 + i);
        if (!fault)
            plant->pressure[i] = plant->measured_pressure[i] =
                sim_wave(meter, PRESSURE_WAVES + i, instant, usual_pressure[i], 0.02);
        else if (plant->pressure_valid[i])
            plant->pressure[i] = real_setting(tsrv, 449269 + i * 6);
    }
    uint16_t source = setting(tsrv, 400051);
    plant->pressure[TSRV_GAUGES] =
        source < 2 ? real_setting(tsrv, 449291 + source * 2U) : plant->pressure[(source - 2) % TSRV_GAUGES];
    plant->pressure_valid[TSRV_GAUGES] = true;
}

static void observe_flows(SimMeter *meter, int64_t instant, TsrvPlant *plant)
{
    Tsrv *tsrv = sim_state(meter);
    for (uint32_t i = 0; i < TSRV_FLOWS; i++) {
        uint16_t use = setting(tsrv, 400073 + i);
        plant->flow_used[i] = use == 1 || use == 3;
        if (!plant->flow_used[i])
            continue;
        unsigned wave = FLOW_WAVES + i / 2; /* a circuit's two pipes move together */
        double tonnes = sim_total(meter, wave, instant, usual_mass_flow[i]);
        if (tsrv->totals_reset_at && instant >= tsrv->totals_reset_at)
            tonnes -= sim_total(meter, wave, tsrv->totals_reset_at, usual_mass_flow[i]);
        plant->mass_flow[i] = sim_wave(meter, wave, instant, usual_mass_flow[i], usual_mass_flow[i] * 0.15);
        plant->volume_flow[i] = plant->mass_flow[i] / density(pipe_temperature(plant->temperature, i));
        plant->totals[i] = tonnes * 1000 / density(pipe_temperature(usual_temperature, i));
        plant->totals[MASSES + i] = tonnes * 1000;
    }
}

static void observe_systems(Tsrv *tsrv, TsrvPlant *plant)
{
    const size_t sum = TSRV_SYSTEMS - 1;
    for (uint32_t i = 0; i < sum; i++) {
        plant->system_used[i] = (setting(tsrv, 416420 + i) & 7) != 0;
        if (!plant->system_used[i])
            continue;
        size_t supply = i * 2, back = supply + 1;
        double cooling =
            plant->temperature[supply] - (back < TSRV_THERMOMETERS ? plant->temperature[back] : 25);
        double usual_cooling =
            usual_temperature[supply] - (back < TSRV_THERMOMETERS ? usual_temperature[back] : 25);
        plant->system_flow[i] = plant->mass_flow[supply] - plant->mass_flow[back];
        plant->power[i] = plant->mass_flow[supply] * cooling * 4.187 / 1000;
        plant->totals[SYSTEM_MASSES + i] = plant->totals[MASSES + supply] - plant->totals[MASSES + back];
        plant->totals[ENERGIES + i] = plant->totals[MASSES + supply] * usual_cooling * 4.187 / 1000;

        plant->system_used[sum] = true;
        plant->system_flow[sum] += plant->system_flow[i];
        plant->power[sum] += plant->power[i];
        plant->totals[SYSTEM_MASSES + sum] += plant->totals[SYSTEM_MASSES + i];
        plant->totals[ENERGIES + sum] += plant->totals[ENERGIES + i];
    }
}

void tsrv_observe(SimMeter *meter, int64_t instant, TsrvPlant *plant)
{
    *plant = (TsrvPlant){.running_seconds = instant > 1420070400 ? (uint32_t)(instant - 1420070400) : 0};
    observe_temperatures(meter, instant, plant);
    observe_pressures(meter, instant, plant);
    observe_flows(meter, instant, plant);
    observe_systems(sim_state(meter), plant);
    for (size_t i = 0; i < ENERGIES + TSRV_SYSTEMS; i++)
        plant->totals[i] = fmod(plant->totals[i], 1e9);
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
        put_float(input, 349223, i, plant->temperature_valid[i] ? density(plant->temperature[i]) : 0);
        put_float(input, 349235, i, plant->temperature_valid[i] ? enthalpy(plant->temperature[i]) : 0);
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
    tsrv_observe(meter, sim_instant(meter), &plant);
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
