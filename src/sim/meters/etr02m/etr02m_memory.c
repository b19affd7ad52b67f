/* The ETR-02M's EEPROM, archive and measurements. */
#include "etr02m.h"

#include <stdio.h>

enum { TYPE = 0x10, SPEED = 0x12, INTERVAL = 0x13, CIRCUIT_2_KIND = 0x4B, INPUT_KINDS = 0x5A };
enum { FLAGS = 0x20, SENSORS = 0x24, MONITORING = 4, RECORD_SIZE = 16, SCHEDULE_SIZE = 168 };

/* By the code at INTERVAL. Code 0 records nothing: its interval outlasts any run. */
static const uint32_t interval_seconds[] = {UINT32_MAX, 60, 300, 600, 1800, 3600};

uint8_t etr_bcd(uint8_t value)
{
    return (uint8_t)(value / 10 << 4 | value % 10);
}

static bool is_pressure(const Etr *etr, unsigned input)
{
    return input >= 4 && etr->eeprom[CIRCUIT_2_KIND] == MONITORING &&
           etr->eeprom[INPUT_KINDS + input - 4] != 0;
}

/* °C, or bar on a pressure input; 0 without a sensor. */
static double measure(SimMeter *meter, unsigned input, int64_t instant)
{
    static const double mean[ETR_INPUTS] = {58, 84, 47, -9, 66, 49, 21, 35};
    const Etr *etr = sim_state(meter);

    if (!(etr->memory[SENSORS] >> input & 1))
        return 0;
    if (etr->pinned[input])
        return etr->pinned_value[input];
    if (is_pressure(etr, input))
        return rounded(sim_wave(meter, input, instant, 0.5 * input, 0.3), 16);
    return rounded(sim_wave(meter, input, instant, mean[input], 3), 16);
}

/* minute hour weekday day month year (BCD), sensors, 8 x (value + 0x40), inverted sum */
static void encode(SimMeter *meter, SimRecord *record, uint8_t *cell)
{
    static const uint8_t order[] = {DATE_MINUTE, DATE_HOUR, 0, DATE_DAY, DATE_MONTH, DATE_YEAR};
    const Etr *etr = sim_state(meter);
    uint8_t date[DATE_SIZE];
    const uint8_t weekday = date_split(record->wall_end, date);

    for (size_t i = 0; i < sizeof order; i++)
        cell[i] = etr_bcd(date[order[i]]);
    cell[2] = weekday;
    cell[6] = etr->memory[SENSORS];
    for (unsigned i = 0; i < ETR_INPUTS; i++) {
        const double value = fmin(191, fmax(-64, round(measure(meter, i, record->end))));
        char name[40];
        cell[7 + i] = (uint8_t)(value + 0x40);
        snprintf(name, sizeof name, "circuit_%u_temperature_%u", i / 4 + 1, i % 4 + 1);
        if (cell[6] >> i & 1 && !is_pressure(etr, i))
            cJSON_AddNumberToObject(record->values, name, cell[7 + i] - 0x40);
    }
    cell[15] = byte_sum(cell, 15) ^ (etr->plain_checksum ? 0 : 0xFF);
}

/* Circuit 1 holds hot water at a fixed temperature; circuit 2 heats to a weekly schedule. */
void etr_default_circuit(Etr *etr, unsigned circuit)
{
    static const uint8_t settings[2][32] = {
        {1, 6, 24, 58, 60, 2, 1, 50, 50, 61, 0x00, 1, 5, 88, 1, 0, 1, 1, 5, 2, 0, 10, 1, 0},
        {2, 11, 24, 18, 60, 2, 1, 70, 50, 61, 0x10, 2, 5, 88, 1, 0, 1, 1, 5, 2, 7, 10, 1, 2, 2, 27},
    };
    uint8_t *schedule = &etr->eeprom[circuit ? 0x140 : 0x80];

    memcpy(&etr->eeprom[0x20 + 0x20 * circuit], settings[circuit], sizeof settings[circuit]);
    for (unsigned i = 0; i < SCHEDULE_SIZE; i++) {
        const unsigned day = i / 24, hour = i % 24;
        const bool daytime = hour >= (day == 0 || day == 6 ? 8U : 6U) && hour < 23;
        schedule[i] = (uint8_t)(circuit ? 17 + 4 * daytime : 50 + 10 * daytime);
    }
}

void etr_init_memory(SimMeter *meter)
{
    static const char *const minutes[] = {"10", "1", "5", "30", "60"};
    static const uint8_t interval_codes[] = {3, 1, 2, 4, 5};
    static const uint32_t speeds[] = {300,   600,   1200,  2400,  4800,  9600,
                                      14400, 19200, 28800, 38400, 57600, 115200};
    static const uint8_t monitored_inputs[] = {0, 3, 0, 6};
    Etr *etr = sim_state(meter);
    const bool monitoring = sim_option_int(meter, "monitoring", 0, 0, 1);

    etr->type_digits = (unsigned)sim_option_int(meter, "type_digits", 1, 0, 99);
    etr->eeprom[TYPE] = 0x83;
    for (size_t i = 0; i < COUNT_OF(speeds); i++)
        if (speeds[i] == sim_baud(meter))
            etr->eeprom[SPEED] = (uint8_t)i;
    etr->eeprom[INTERVAL] =
        interval_codes[option_choice(meter, "archive_minutes", minutes, COUNT_OF(minutes))];
    etr_default_circuit(etr, 0);
    etr_default_circuit(etr, 1);
    if (monitoring) {
        etr->eeprom[CIRCUIT_2_KIND] = MONITORING;
        memcpy(&etr->eeprom[INPUT_KINDS], monitored_inputs, sizeof monitored_inputs);
    }
    for (unsigned i = 0; i <= TYPE; i++)
        etr->sealed[i] = true;
    etr->memory[FLAGS] = 0x44; /* the first pump of each circuit runs */
    etr->memory[SENSORS] = (uint8_t)sim_option_int(meter, "sensors", monitoring ? 0xFF : 0x7F, 0, 0xFF);

    etr->ring =
        sim_ring_add(meter, &(SimRingSpec){.name = "temperatures",
                                           .period = SIM_EVERY,
                                           .seconds = interval_seconds[etr->eeprom[INTERVAL]],
                                           .cells = (ETR_EEPROM_SIZE - ETR_ARCHIVE) / RECORD_SIZE,
                                           .record_size = RECORD_SIZE,
                                           .erased = (uint8_t)sim_option_int(meter, "empty", 0xFF, 0, 0xFF),
                                           .encode = encode});
    sim_expose_bytes(meter, "eeprom", etr->eeprom, sizeof etr->eeprom);
    sim_expose_bytes(meter, "memory", etr->memory, sizeof etr->memory);
}

void etr_refresh_identity(SimMeter *meter)
{
    Etr *etr = sim_state(meter);
    char serial[ETR_SERIAL_SIZE + 1];

    snprintf(serial, sizeof serial, "%02u%06u", etr->type_digits % 100,
             (unsigned)(sim_serial(meter) % 1000000));
    memcpy(etr->eeprom, serial, ETR_SERIAL_SIZE);
    etr->eeprom[ETR_ADDRESS] = sim_address(meter);
}

void etr_read_eeprom(SimMeter *meter, unsigned address, uint8_t *out, size_t count)
{
    Etr *etr = sim_state(meter);
    uint8_t record[RECORD_SIZE];
    uint32_t loaded = UINT32_MAX;

    for (size_t i = 0; i < count; i++, address++) {
        const uint32_t cell = (address - ETR_ARCHIVE) / RECORD_SIZE;
        if (address < ETR_ARCHIVE) {
            out[i] = etr->eeprom[address];
        } else if (address >= ETR_EEPROM_SIZE || cell >= sim_ring_cells(etr->ring)) {
            out[i] = 0xFF;
        } else {
            if (cell != loaded)
                sim_ring_read(etr->ring, cell, record);
            loaded = cell;
            out[i] = record[address % RECORD_SIZE];
        }
    }
}

bool etr_write_eeprom(SimMeter *meter, unsigned address, const uint8_t *data, size_t count)
{
    Etr *etr = sim_state(meter);
    const uint8_t interval = etr->eeprom[INTERVAL];
    bool all = true;

    for (size_t i = 0; i < count; i++, address++) {
        if (address < ETR_ARCHIVE && !etr->sealed[address])
            etr->eeprom[address] = data[i];
        else
            all = false;
    }
    if (etr->eeprom[INTERVAL] != interval && etr->eeprom[INTERVAL] < COUNT_OF(interval_seconds))
        sim_ring_set_seconds(etr->ring, interval_seconds[etr->eeprom[INTERVAL]]);
    if (etr->eeprom[ETR_ADDRESS] != sim_address(meter) && etr->eeprom[ETR_ADDRESS] <= 127)
        sim_set_address(meter, etr->eeprom[ETR_ADDRESS]);
    return all;
}

void etr_read_ram(SimMeter *meter, uint8_t ram[ETR_RAM_SIZE])
{
    const int64_t now = sim_instant(meter);

    memset(ram, 0, ETR_RAM_SIZE);
    for (unsigned i = 0; i < ETR_INPUTS; i++)
        put_be32(&ram[4 * i], float_bits(sim_fault_nan(meter) ? NAN : measure(meter, i, now)));
    for (unsigned circuit = 0; circuit < 2; circuit++) {
        const double percent = round(sim_wave(meter, ETR_INPUTS + circuit, now, 45, 20));
        put_be32(&ram[0x2C + 0x10 * circuit], float_bits(percent * 2.55));
    }
}
