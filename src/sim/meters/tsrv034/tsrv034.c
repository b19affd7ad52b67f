/* Vzljot TSRV-033 and TSRV-034, firmware 63.01.03.31 or later: three pipes, six heats, three archives.
 * Registers are named by their logical addresses, as in the vendor's document. */
#include "../../plant/outage.h"
#include "../../plant/plant.h"
#include "../fields.h"

#include <stdio.h>

enum { HOLDING = 400001, INPUT = 300001, RANGES = 4, RANGE_MAX = 128, MOST_REGISTERS = 124 };
enum { ILLEGAL_FUNCTION = 1, ILLEGAL_ADDRESS, ILLEGAL_VALUE };
enum { PIPES = 3, HEATS = 6, ARCHIVES = 3, HOURLY_SIZE = 53, LONG_SIZE = 60 };
enum { CLOCK = 432785 };
enum { STATE_FLOW_UNPOWERED = 1 << 5, STATE_THERMOMETER_FAILED = 1 << 12, STATE_OPEN_JUMPER = 1 << 15 };
#define COUNTER_WRAP 1e9
#define LARGEST_CORRECTION 60 /* seconds, in Work mode */
#define COLD_WATER 5.0

/* Each range starts at a multiple of 0x4000: bytes, words, longs, floats. */
static const uint16_t holding_sizes[RANGES] = {102, 27, 22, 128};
static const uint16_t input_sizes[RANGES] = {24, 22, 100, 96};
static const char *const levels[] = {"work", "service", "setup"};
static const char *const firmwares[] = {"63.01.03.50", "61.01.03.54"};

typedef struct {
    uint16_t words[RANGES][RANGE_MAX];
} Table;

typedef struct {
    Table holding;
    unsigned level, firmware, pipes;
    bool keeps_amounts, stamps_start;
    Plant plant;
    Outages thermometers[PIPES], flow_meters[PIPES];
    int64_t corrected_at;
    SimRing *rings[ARCHIVES];
} Tsrv034;

/* Heating on pipes 1 and 2, hot water on 3. */
static const Circuit circuits[] = {{CIRCUIT_HEATING, 3.2, 3.19, 86, 56}, {CIRCUIT_ONE_PIPE, 0.4, 0, 60, 0}};

static uint16_t *word(Table *table, uint32_t logical)
{
    uint32_t wire = logical - (logical >= HOLDING ? HOLDING : INPUT);
    return &table->words[wire >> 14][wire & 0x3FFF];
}

static void set_long(Table *table, uint32_t logical, uint32_t value)
{
    word(table, logical)[0] = (uint16_t)(value >> 16);
    word(table, logical)[1] = (uint16_t)value;
}

static void set_float(Table *table, uint32_t logical, double value)
{
    set_long(table, logical, float_bits(value));
}

/* In litres, kg or MJ, from m³, t or GJ. */
static uint32_t counter(double total)
{
    return (uint32_t)fmod(total * 1000, COUNTER_WRAP);
}

/* W1-W3 are the pipes' own, W4 the heating, W5 the hot water and W6 their sum. Without hot water, W6 counts
 * alone. */
static double heat(const Tsrv034 *tsrv, const PlantValues *values, uint32_t index)
{
    const double heating = values->pipes[plant_pipe_of(&tsrv->plant, 0)].heat -
                           values->pipes[plant_pipe_of(&tsrv->plant, 1)].heat;
    const double hot_water = values->pipes[2].heat;
    const double combined[] = {tsrv->pipes == PIPES ? heating : 0, hot_water, heating + hot_water};
    return index < PIPES ? values->pipes[index].heat : combined[index - PIPES];
}

static uint32_t running_seconds(int64_t instant)
{
    return (uint32_t)(instant % 1000000000);
}

static uint16_t pipe_state(uint32_t pipe, bool has_no_thermometer, bool has_no_power)
{
    return (uint16_t)(((has_no_thermometer ? STATE_THERMOMETER_FAILED : 0) |
                       (has_no_power ? STATE_FLOW_UNPOWERED : 0))
                      << pipe);
}

static void set_total(Table *input, uint32_t whole, uint32_t fraction, double total)
{
    set_long(input, whole, counter(total));
    set_float(input, fraction, total * 1000 - floor(total * 1000));
}

static void fill_present_values(SimMeter *meter, const PlantValues *rates, uint32_t pipe, Table *input)
{
    const Tsrv034 *tsrv = sim_state(meter);
    const bool broken = tsrv->thermometers[pipe].is_broken, unpowered = tsrv->flow_meters[pipe].is_broken;
    const double celsius = rounded(rates->pipes[pipe].celsius, 100);
    const double shown = broken ? 0 : sim_fault_nan(meter) ? NAN : celsius;
    *word(input, 300013 + pipe) = pipe >= tsrv->pipes ? 0 : broken ? 0x8B : 0x08;
    *word(input, 300016 + pipe) = unpowered ? 0xC3 : 0;
    *word(input, 316385) |= pipe_state(pipe, broken, unpowered);
    set_float(input, 349153 + 2 * pipe, shown);
    set_float(input, 349223 + 2 * pipe, shown);
    set_float(input, 349159 + 2 * pipe, 500 * (1 + 0.00385 * celsius));
    set_float(input, 349165 + 2 * pipe, heat(tsrv, rates, pipe));
    set_float(input, 349229 + 2 * pipe, heat(tsrv, rates, PIPES + pipe));
    set_float(input, 349171 + 2 * pipe, unpowered ? 0 : rates->pipes[pipe].mass);
    set_float(input, 349177 + 2 * pipe, unpowered ? 0 : rates->pipes[pipe].volume);
    set_float(input, 349189 + 2 * pipe, 1000 * plant_density(celsius));
}

static void fill_totals(const Tsrv034 *tsrv, const PlantValues *totals, uint32_t pipe, Table *input)
{
    set_total(input, 332769 + 2 * pipe, 349213 + 2 * pipe, heat(tsrv, totals, pipe));
    set_total(input, 332831 + 2 * pipe, 349235 + 2 * pipe, heat(tsrv, totals, PIPES + pipe));
    set_total(input, 332775 + 2 * pipe, 349207 + 2 * pipe, totals->pipes[pipe].mass);
    set_total(input, 332781 + 2 * pipe, 349201 + 2 * pipe, totals->pipes[pipe].volume);
}

static void fill_inputs(SimMeter *meter, Table *input)
{
    const Tsrv034 *tsrv = sim_state(meter);
    const PlantValues rates = plant_rates(&tsrv->plant, sim_instant(meter));
    const PlantValues totals = plant_totals(&tsrv->plant, 0, sim_instant(meter));
    *input = (Table){0};
    *word(input, 300001) = (uint16_t)tsrv->level;
    set_long(input, 332787, running_seconds(sim_instant(meter)));
    set_float(input, 349247, COLD_WATER);
    for (uint32_t pipe = 0; pipe < PIPES; pipe++) {
        fill_present_values(meter, &rates, pipe, input);
        fill_totals(tsrv, &totals, pipe, input);
    }
    for (uint32_t i = 0; i < ARCHIVES; i++) {
        const SimRing *ring = tsrv->rings[i];
        uint32_t newest = sim_ring_count(ring) ? sim_ring_cell(ring, 0) : 0;
        *word(input, 316389 + i) = (uint16_t)sim_ring_pointer(ring, newest);
        set_long(input, 332863 + 2 * i, (uint32_t)sim_ring_stamp(ring, newest));
    }
}

static size_t read_registers(SimMeter *meter, const uint8_t *request, uint8_t *reply)
{
    Tsrv034 *tsrv = sim_state(meter);
    bool holding = request[0] == 3;
    uint16_t address = sim_be16(request + 1), count = sim_be16(request + 3);
    if (count == 0 || count > MOST_REGISTERS)
        return sim_exception(request, ILLEGAL_VALUE, reply);
    bool cuts_value = address >= 0x8000 && (address % 2 || count % 2);
    if (cuts_value || (address & 0x3FFFU) + count > (holding ? holding_sizes : input_sizes)[address >> 14])
        return sim_exception(request, ILLEGAL_ADDRESS, reply);

    Table input;
    fill_inputs(meter, &input);
    set_long(&tsrv->holding, 432769, sim_serial(meter));
    set_long(&tsrv->holding, CLOCK, (uint32_t)sim_wall(meter));
    const uint16_t *words = holding ? word(&tsrv->holding, HOLDING + address) : word(&input, INPUT + address);
    reply[1] = (uint8_t)(count * 2);
    for (size_t i = 0; i < count; i++)
        sim_put_be16(reply + 2 + i * 2, words[i]);
    return 2U + reply[1];
}

/* The only write that is simulated. Work mode allows one small correction a day. */
static size_t write_clock(SimMeter *meter, const uint8_t *request, uint8_t *reply)
{
    Tsrv034 *tsrv = sim_state(meter);
    if (sim_be16(request + 1) != CLOCK - HOLDING || sim_be16(request + 3) != 2 || request[5] != 4)
        return sim_exception(request, ILLEGAL_ADDRESS, reply);
    int64_t wanted = (int64_t)sim_be16(request + 6) << 16 | sim_be16(request + 8);
    int64_t step = wanted - sim_wall(meter);
    if (tsrv->level == 0) {
        if (sim_instant(meter) - tsrv->corrected_at < 86400)
            return sim_exception(request, ILLEGAL_FUNCTION, reply);
        step = (int64_t)fmax(-LARGEST_CORRECTION, fmin((double)step, LARGEST_CORRECTION));
        tsrv->corrected_at = sim_instant(meter);
    }
    sim_set_wall(meter, sim_wall(meter) + step);
    memcpy(reply, request, 5);
    return 5;
}

/* The difference of two counters, so that amounts add up to the last digit. */
static uint32_t counted(double before, double after)
{
    return (counter(after) + (uint32_t)COUNTER_WRAP - counter(before)) % (uint32_t)COUNTER_WRAP;
}

static void put_sums(Tsrv034 *tsrv, SimRecord *record, uint8_t *cell)
{
    const PlantValues after = plant_totals(&tsrv->plant, 0, record->end);
    const PlantValues before =
        tsrv->keeps_amounts ? plant_totals(&tsrv->plant, 0, record->start) : (PlantValues){0};
    for (uint32_t i = 0; i < PIPES; i++) {
        const bool as_volume = *word(&tsrv->holding, 400084 + i) == 1;
        const uint32_t water = as_volume ? counted(before.pipes[i].volume, after.pipes[i].volume)
                                         : counted(before.pipes[i].mass, after.pipes[i].mass);
        const uint32_t energy = counted(heat(tsrv, &before, PIPES + i), heat(tsrv, &after, PIPES + i));
        put_be32(cell + 4 + 4 * i, energy);
        put_be32(cell + 16 + 4 * i, water);
        if (i == 0 && !tsrv->keeps_amounts) {
            cJSON_AddNumberToObject(record->values, as_volume ? "volume_1" : "mass_1", water / 1000.0);
            cJSON_AddNumberToObject(record->values, "energy_4", energy / 1000.0);
        }
    }
}

static void encode(SimMeter *meter, SimRecord *record, uint8_t *cell)
{
    Tsrv034 *tsrv = sim_state(meter);
    const PlantValues means = plant_amounts(&tsrv->plant, record->start, record->end);
    uint16_t state = tsrv->level ? STATE_OPEN_JUMPER : 0;
    record->stamped = tsrv->stamps_start ? record->start : record->end - 1;
    memset(cell, 0, HOURLY_SIZE);
    put_be32(cell, (uint32_t)sim_wall_at(record->stamped));
    put_sums(tsrv, record, cell);
    for (uint32_t i = 0; i < PIPES; i++) {
        const double celsius = outages_mean(&tsrv->thermometers[i], record, means.pipes[i].celsius, NAN);
        put_be16(cell + 28 + 2 * i, (uint32_t)lround(celsius * 100));
        state |= pipe_state(i, outages_touch(&tsrv->thermometers[i], record),
                            outages_touch(&tsrv->flow_meters[i], record));
        if (i < 2)
            cJSON_AddNumberToObject(record->values, i ? "temperature_2" : "temperature_1",
                                    rounded(celsius, 100));
    }
    put_be16(cell + 34, state);
    put_be32(cell + 36, running_seconds(record->end));
}

/* A record has no checksum: only its time can give damage away. */
static void corrupt(uint8_t *cell)
{
    put_be32(cell, UINT32_MAX - 1);
}

static const SimRingSpec specs[ARCHIVES] = {
    {.name = "hourly",
     .period = SIM_HOURLY,
     .cells = 1080,
     .record_size = HOURLY_SIZE,
     .encode = encode,
     .corrupt = corrupt},
    {.name = "daily",
     .period = SIM_DAILY,
     .cells = 60,
     .record_size = LONG_SIZE,
     .encode = encode,
     .corrupt = corrupt},
    {.name = "monthly",
     .period = SIM_MONTHLY,
     .cells = 48,
     .record_size = LONG_SIZE,
     .encode = encode,
     .corrupt = corrupt},
};

/* The request has second, minute, hour, day, month and year; the archive's period rounds it. */
static bool find_by_time(const SimRing *ring, size_t archive, const uint8_t *time, uint32_t *cell)
{
    const uint8_t wanted[] = {time[5], time[4], time[3], time[2]};
    for (uint32_t age = sim_ring_count(ring); age-- > 0;) {
        uint8_t date[DATE_SIZE];
        *cell = sim_ring_cell(ring, age);
        date_split(sim_ring_stamp(ring, *cell), date);
        if (memcmp(date, wanted, sizeof wanted - archive) == 0)
            return true;
    }
    return false;
}

static size_t read_archive(SimMeter *meter, const uint8_t *request, uint8_t *reply)
{
    Tsrv034 *tsrv = sim_state(meter);
    size_t archive = sim_be16(request + 1), count = sim_be16(request + 3);
    bool by_time = request[5] == 1;
    uint32_t cell = by_time ? 0 : sim_be16(request + 6);
    if (archive >= ARCHIVES || cell >= sim_ring_cells(tsrv->rings[archive]))
        return sim_exception(request, ILLEGAL_ADDRESS, reply);
    SimRing *ring = tsrv->rings[archive];
    size_t size = specs[archive].record_size;
    if (count == 0 || count * size > 251 || request[5] > 1)
        return sim_exception(request, ILLEGAL_VALUE, reply);
    reply[1] = (uint8_t)(count * size);
    memset(reply + 2, 0, reply[1]);
    if (!by_time || find_by_time(ring, archive, request + 6, &cell))
        for (uint32_t i = 0; i < count; i++)
            sim_ring_read(ring, (cell + i) % sim_ring_cells(ring), reply + 2 + i * size);
    return 2U + reply[1];
}

/* The name, then how many bits and how many registers of each range there are. */
static size_t identify(const Tsrv034 *tsrv, uint8_t *reply)
{
    char name[sizeof "VZLJOT 63.01.03.50 "];
    snprintf(name, sizeof name, "VZLJOT %.11s ", firmwares[tsrv->firmware]);
    uint8_t *counts = reply + 2 + sizeof name;
    memcpy(reply + 2, name, sizeof name);
    put_be32(counts, 0);
    for (size_t range = 0; range < RANGES; range++) {
        put_be16(counts + 4 + 2 * range, input_sizes[range] / (range < 2 ? 1U : 2U));
        put_be16(counts + 12 + 2 * range, holding_sizes[range] / (range < 2 ? 1U : 2U));
    }
    reply[1] = sizeof name + 20;
    return 2U + reply[1];
}

static size_t answer(SimMeter *meter, const uint8_t *request, size_t length, uint8_t reply[SIM_PDU_MAX])
{
    (void)length;
    reply[0] = request[0];
    switch (request[0]) {
    case 3:
    case 4:
        return read_registers(meter, request, reply);
    case 16:
        return write_clock(meter, request, reply);
    case 17:
        return identify(sim_state(meter), reply);
    case 65:
        return read_archive(meter, request, reply);
    default:
        return sim_exception(request, ILLEGAL_FUNCTION, reply);
    }
}

static size_t request_length(const uint8_t *request, size_t have)
{
    return request[0] != 65 ? 0 : have >= 6 && request[5] == 1 ? 12 : 8;
}

static void set_up_channels(Table *holding, uint32_t pipes)
{
    static const uint32_t formulas[PIPES] = {400028, 400029, 400065};
    for (uint32_t i = 0; i < PIPES && i < pipes; i++) {
        *word(holding, formulas[i]) = 1; /* m1 * h1 */
        *word(holding, 400012 + i) = *word(holding, 400015 + i) = *word(holding, 400055 + i) = 1;
        set_float(holding, 449153 + 2 * i, 0.6);
        set_float(holding, 449163 + 2 * i, 10);
    }
    set_float(holding, 449161, COLD_WATER);
    *word(holding, 400002) = 2; /* 4800 baud */
    *word(holding, 400034) = 1; /* counting */
}

static void init(SimMeter *meter)
{
    static const char *const sums[] = {"totals", "amounts"};
    Tsrv034 *tsrv = sim_state(meter);
    tsrv->level = option_choice(meter, "level", levels, COUNT_OF(levels));
    tsrv->keeps_amounts = option_choice(meter, "sums", sums, COUNT_OF(sums)) == 1;
    tsrv->firmware = option_choice(meter, "firmware", firmwares, COUNT_OF(firmwares));
    tsrv->pipes = (unsigned)sim_option_int(meter, "pipes", PIPES, 2, PIPES);
    tsrv->stamps_start = sim_option_int(meter, "stamps_start", 0, 0, 1);
    plant_init(&tsrv->plant, meter, circuits, tsrv->pipes == PIPES ? COUNT_OF(circuits) : 1);
    plant_set_cold_water(&tsrv->plant, COLD_WATER);
    set_up_channels(&tsrv->holding, tsrv->pipes);
    *word(&tsrv->holding, 400001) = sim_address(meter);
    for (uint32_t i = 0; i < PIPES; i++)
        *word(&tsrv->holding, 400084 + i) = (uint16_t)sim_option_int(meter, "volumes", 0, 0, 1);
    for (size_t i = 0; i < ARCHIVES; i++)
        tsrv->rings[i] = sim_ring_add(meter, &specs[i]);
    for (size_t range = 0; range < RANGES; range++)
        sim_expose_registers(meter, "holding", (uint16_t)(range << 14), tsrv->holding.words[range],
                             holding_sizes[range]);
}

static bool control(SimMeter *meter, const char *op, const cJSON *args, cJSON *reply)
{
    (void)reply;
    Tsrv034 *tsrv = sim_state(meter);
    int32_t channel = 0;
    if (strcmp(op, "level") == 0) {
        int level = choice_of(meter, "level", sim_arg_text(args, "level", ""), levels, COUNT_OF(levels));
        tsrv->level = level < 0 ? tsrv->level : (unsigned)level;
    } else if (strcmp(op, "sensor") != 0 && strcmp(op, "flow_meter") != 0) {
        return false;
    } else if (whole_arg(meter, args, "channel", 0, 1, (int32_t)tsrv->pipes, &channel)) {
        Outages *sensors = strcmp(op, "sensor") == 0 ? tsrv->thermometers : tsrv->flow_meters;
        outages_set(&sensors[channel - 1], meter, sim_arg_flag(args, "broken", true));
    }
    return true;
}

const SimMeterType sim_tsrv034 = {
    .name = "tsrv034",
    .summary = "Vzljot TSRV-033 or TSRV-034 heat calculator",
    .options = "level=work|service|setup sums=totals|amounts stamps_start=1 volumes=1 pipes=3|2 "
               "firmware=63.01.03.50|61.01.03.54",
    .baud = 4800,
    .state_size = sizeof(Tsrv034),
    .init = init,
    .modbus = answer,
    .request_length = request_length,
    .control = control,
};
