/* The TVK's measurements and input registers: a heating system, a hot-water system and cold water. */
#include "tvk.h"

#define COMMISSIONED 1577836800 /* 2020-01-01, from which the time counters run */
#define PULSE_M3 0.01

enum { WAVE_PRESSURE = 30 };
enum { IN_VOLUME = 0x3A, IN_MASS = 0x52, IN_Q3 = 0x66, IN_VOLUME_FLOW = 0x6A, IN_SYSTEM_TOTAL_WORDS = 40 };

static const uint16_t system_base[TVK_SYSTEMS] = {0xD8, 0x12B};
static const Circuit circuits[] = {{CIRCUIT_HEATING, 12, 11.95, 88, 58},
                                   {CIRCUIT_HOT_WATER, 3.5, 2.2, 63, 46},
                                   {CIRCUIT_ONE_PIPE, 0.15, 0, 9, 0},
                                   {CIRCUIT_ONE_PIPE, 1.9, 0, 9, 0}};

static uint16_t cold_water_setting(const Tvk *tvk)
{
    if (tvk->holding[TVK_COLD_WATER_SOURCE])
        return tvk->holding[TVK_REMOTE_COLD_WATER];
    return tvk->holding[TVK_CONTRACT_COLD_WATER + (tvk->holding[TVK_SEASON] & 1U)];
}

void tvk_apply_cold_water(Tvk *tvk)
{
    plant_set_cold_water(&tvk->plant, (int16_t)cold_water_setting(tvk) / 100.0);
}

void tvk_init_plant(SimMeter *meter)
{
    Tvk *tvk = sim_state(meter);
    plant_init(&tvk->plant, meter, circuits, COUNT_OF(circuits));
    tvk_apply_cold_water(tvk);
}

static double combine(const Tvk *tvk, const TvkAmounts *amounts)
{
    const uint16_t formula = tvk->holding[TVK_Q3_FORMULA];
    if (formula == 0)
        return 0;
    return amounts->energy[0][0] + (formula == 1 ? -amounts->energy[1][0] : amounts->energy[1][0]);
}

/* In the meter's unit of heat, and to its resolution. */
static TvkAmounts measure(const Tvk *tvk, const PlantValues *values, uint32_t minutes)
{
    const double per_gj = tvk->holding[TVK_ENERGY_UNIT] ? 1 : 1 / GJ_PER_GCAL;
    TvkAmounts amounts = {.minutes = minutes, .cold_water = values->cold_celsius};

    for (unsigned i = 0; i < TVK_VOLUMES; i++)
        amounts.volume[i] = rounded(values->pipes[i].volume, 1e6);
    for (unsigned i = 0; i < TVK_MASSES; i++)
        amounts.mass[i] = rounded(values->pipes[i].mass, 1e6);
    for (unsigned i = 0; i < TVK_TEMPERATURES; i++)
        amounts.temperature[i] = rounded(values->pipes[i].celsius, 100);
    for (unsigned i = 0; i < TVK_SYSTEMS; i++) {
        double *energy = amounts.energy[i];
        energy[0] = rounded(per_gj * values->circuits[i].heat, 1e6);
        energy[2] = rounded(per_gj * values->circuits[i].drawn_heat, 1e6);
        energy[1] = energy[0] - energy[2];
        energy[3] = energy[0]; /* all of it in normal operation */
    }
    amounts.combined = combine(tvk, &amounts);
    return amounts;
}

static uint32_t minutes_run(const Tvk *tvk, int64_t instant)
{
    const int64_t since = tvk->erased_at ? tvk->erased_at : COMMISSIONED;
    return instant > since ? (uint32_t)((instant - since) / 60) : 0;
}

TvkAmounts tvk_totals(SimMeter *meter, int64_t instant)
{
    const Tvk *tvk = sim_state(meter);
    const PlantValues totals = plant_totals(&tvk->plant, tvk->erased_at, instant);
    return measure(tvk, &totals, minutes_run(tvk, instant));
}

TvkAmounts tvk_amounts(SimMeter *meter, int64_t start, int64_t end)
{
    const Tvk *tvk = sim_state(meter);
    const PlantValues amounts =
        plant_amounts(&tvk->plant, start > tvk->erased_at ? start : tvk->erased_at, end);
    return measure(tvk, &amounts, minutes_run(tvk, end) - minutes_run(tvk, start));
}

double tvk_pressure(SimMeter *meter, unsigned channel, int64_t instant)
{
    static const double mean[TVK_PRESSURES] = {0.68, 0.42, 0.55, 0.47, 0.35, 0.31};
    const unsigned pipe = plant_pipe_of(&((const Tvk *)sim_state(meter))->plant, channel);
    return rounded(sim_wave(meter, WAVE_PRESSURE + pipe, instant, mean[pipe], 0.02), 10000);
}

uint8_t tvk_fault_bit(TvkSensor sensor)
{
    static const uint8_t bits[TVK_SENSOR_KINDS] = {0x01, 0x20, 0x80};
    return bits[sensor];
}

static void set_long(uint16_t *words, uint32_t value)
{
    words[0] = (uint16_t)(value >> 16);
    words[1] = (uint16_t)value;
}

static void set_total(uint16_t *words, double value)
{
    const double whole = floor(fmax(0, value));
    set_long(words, (uint32_t)fmod(whole, 2147483648.0));
    set_long(words + 2, float_bits(floor((fmax(0, value) - whole) * 1e6) / 1e6));
}

static void set_rate(const SimMeter *meter, uint16_t *words, double value)
{
    set_long(words, float_bits(sim_fault_nan(meter) ? NAN : value));
}

static void refresh_status(SimMeter *meter)
{
    Tvk *tvk = sim_state(meter);
    uint16_t *input = tvk->input;
    uint8_t started[DATE_SIZE];

    date_split(tvk->started_wall, started);
    for (unsigned i = 0; i < DATE_SIZE; i++)
        input[i] = started[i];
    input[0x06] =
        tvk->erase_at ? (uint16_t)fmin(30, fmax(0, (double)(tvk->erase_at - sim_instant(meter)))) : 0;
    input[0x07] = (uint16_t)tvk->mode;
    input[0x08] = 0x5C3A;
    input[0x09] = 0x91E7;
    input[0x0A] = tvk_settings_checksum(tvk, false);
    input[0x0B] = tvk_settings_checksum(tvk, true);
    for (unsigned i = 0; i < TVK_RINGS; i++) {
        const SimRing *ring = tvk->rings[i];
        input[0x1C + 3 * i] = (uint16_t)(sim_ring_cells(ring) - 1);
        input[0x1D + 3 * i] = (uint16_t)sim_ring_tail(ring);
        input[0x1E + 3 * i] = (uint16_t)sim_ring_pointer(ring, sim_ring_head(ring));
    }
    const unsigned mode_flag = tvk->mode == TVK_WORK ? 0 : 0x80U << tvk->mode;
    input[0xC6] = (uint16_t)((input[0xC6] & ~0x1700U) | mode_flag | (tvk->holding[TVK_SEASON] ? 0x1000U : 0));
}

/* A failed sensor reads 0 among the diagnostics, and metering goes on with the contract value. */
static void refresh_sensors(SimMeter *meter, const TvkAmounts *rates)
{
    Tvk *tvk = sim_state(meter);
    uint16_t *input = tvk->input;

    for (unsigned i = 0; i < TVK_TEMPERATURES; i++) {
        const bool good = input[TVK_IN_TEMPERATURE_STATUS + i] == 0;
        const double celsius = good ? rates->temperature[i] : 0;
        const double ohms = 100 + 0.385 * celsius;
        input[0x1A8 + i] = (uint16_t)lround(ohms * 200);
        set_long(&input[0x1AD + 2 * i], (uint32_t)lround(ohms * 1000));
        input[0x1B7 + i] = (uint16_t)lround(celsius * 100);
        input[0x82 + i] = good ? input[0x1B7 + i] : tvk->holding[TVK_CONTRACT_TEMPERATURE + i];
    }
    for (unsigned i = 0; i < TVK_PRESSURES; i++) {
        const bool good = input[TVK_IN_PRESSURE_STATUS + i] == 0;
        const double mpa = good ? tvk_pressure(meter, i, sim_instant(meter)) : 0;
        const double milliamps = good ? 4 + 16 * mpa / 1.6 : 0;
        input[0x1C1 + i] = (uint16_t)lround(milliamps * 2600);
        input[0x1C7 + i] = (uint16_t)lround(milliamps * 1000);
        input[0x1CD + i] = (uint16_t)lround(mpa * 10000);
        input[0x88 + i] = good ? input[0x1CD + i] : tvk->holding[TVK_CONTRACT_PRESSURE + i];
    }
    input[0x87] = cold_water_setting(tvk);
    input[0x8E] = tvk->holding[TVK_CONTRACT_COLD_PRESSURE + (tvk->holding[TVK_SEASON] & 1U)];
}

static void refresh_system(SimMeter *meter, unsigned system, const TvkAmounts *totals,
                           const TvkAmounts *rates)
{
    Tvk *tvk = sim_state(meter);
    uint16_t *words = &tvk->input[system_base[system]];
    const unsigned supply = plant_pipe_of(&tvk->plant, 2 * system), back = supply ^ 1;

    for (unsigned k = 0; k < TVK_SYSTEM_ENERGIES; k++)
        set_total(&words[4 * k], totals->energy[system][k]);
    set_total(&words[36], totals->mass[supply] - totals->mass[back]);
    for (unsigned k = 0; k < 3; k++)
        set_rate(meter, &words[40 + 2 * k], rates->energy[system][k]);
    set_rate(meter, &words[46], rates->mass[supply] - rates->mass[back]);
    words[48] = (uint16_t)(tvk->input[0x82 + supply] - tvk->input[0x82 + back]);
    words[49] = (uint16_t)(tvk->input[0x88 + supply] - tvk->input[0x88 + back]);
    set_long(&words[51], totals->minutes); /* counting */
    set_long(&words[55], totals->minutes); /* in normal operation */
}

void tvk_refresh_inputs(SimMeter *meter)
{
    Tvk *tvk = sim_state(meter);
    uint16_t *input = tvk->input;
    tvk_apply_cold_water(tvk); /* it may have been poked */
    const PlantValues present = plant_rates(&tvk->plant, sim_instant(meter));
    const TvkAmounts rates = measure(tvk, &present, 0);
    const TvkAmounts totals = tvk_totals(meter, sim_instant(meter));

    refresh_status(meter);
    refresh_sensors(meter, &rates);
    for (unsigned i = 0; i < TVK_VOLUMES; i++) {
        const double flow = input[TVK_IN_FLOW_STATUS + i] == 0 ? rates.volume[i] : 0;
        set_total(&input[IN_VOLUME + 4 * i], totals.volume[i]);
        set_rate(meter, &input[IN_VOLUME_FLOW + 2 * i], flow);
        set_rate(meter, &input[0x17E + 2 * i], flow / PULSE_M3 / 3600);
        set_long(&input[0x18A + 2 * i], (uint32_t)fmod(totals.volume[i] / PULSE_M3, 4294967296.0));
        set_rate(meter, &input[0x196 + 2 * i], flow);
    }
    for (unsigned i = 0; i < TVK_MASSES; i++) {
        set_total(&input[IN_MASS + 4 * i], totals.mass[i]);
        set_rate(meter, &input[0x76 + 2 * i], input[TVK_IN_FLOW_STATUS + i] == 0 ? rates.mass[i] : 0);
    }
    set_total(&input[IN_Q3], totals.combined);
    set_rate(meter, &input[0x80], rates.combined);
    set_long(&input[0x9F], totals.minutes); /* powered */
    set_long(&input[0xAD], totals.minutes); /* channel 6 counts cold water */
    for (unsigned i = 0; i < TVK_SYSTEMS; i++)
        refresh_system(meter, i, &totals, &rates);
}

uint16_t tvk_input_word(const Tvk *tvk, uint16_t address)
{
    static const uint16_t one_byte[][2] = {{0x00, 0x07},   {0xBF, 0xC4},   {0xC7, 0xC7},
                                           {0x1A2, 0x1A7}, {0x1BC, 0x1C0}, {0x1D3, 0x1D8}};
    bool is_byte = tvk->ways.byte_pointers && address >= 0x1C && address < 0x1C + 3 * TVK_RINGS;
    for (size_t i = 0; i < COUNT_OF(one_byte); i++)
        if (address >= one_byte[i][0] && address <= one_byte[i][1])
            is_byte = true;
    return (uint16_t)(is_byte ? tvk->high_byte << 8 | (tvk->input[address] & 0xFF) : tvk->input[address]);
}

bool tvk_covers_total(uint16_t first, uint16_t count)
{
    bool covers = first < IN_VOLUME_FLOW && first + count > IN_VOLUME;
    for (unsigned i = 0; i < TVK_SYSTEMS; i++)
        covers |= first < system_base[i] + IN_SYSTEM_TOTAL_WORDS && first + count > system_base[i];
    return covers;
}

void tvk_zero_totals(Tvk *tvk)
{
    for (unsigned address = 0; address < TVK_INPUTS; address++)
        if (tvk_covers_total((uint16_t)address, 1))
            tvk->input[address] = 0;
}
