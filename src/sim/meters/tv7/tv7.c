/* Termotronic TV7 in its RTU mode. A record is chosen by writing its date, and read from a window.
 * Long values go low word first; a date is month, day, hour, year - 2000, second, minute. */
#include "../../plant/outage.h"
#include "../../plant/plant.h"
#include "../fields.h"

enum { SELECTOR = 99, SELECTOR_SIZE = 6, BILLING = 105, LIMITS = 2676, WINDOW = 2740, TOTALS_WINDOW = 2868 };
enum { TOTALS = 3412, CURRENT = 3540, POWER = 3615, PIPE_FAULTS = 3625, THERMOMETER_FAILED = 4 };
enum { REGISTERS = 3700, WINDOW_SIZE = 128, MOST_REGISTERS = 125 };
enum {
    ILLEGAL_FUNCTION = 1,
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    TOO_MANY_TO_READ = 16,
    NO_SUCH_DATE = 132,
    NO_DATA
};
enum { HOURLY, DAILY, MONTHLY, DAILY_TOTALS, ARCHIVES };
enum { PIPES = 6, USED_PIPES = 2, INPUTS = 2, RECORD_SIZE = 218, WRITE_AND_READ = 0x48 };
#define HOURS_OF_LOW_DT 194 /* in its past */
#define COLD_WATER 5.0

typedef struct {
    uint8_t memory[REGISTERS * 2];
    bool old_firmware, keeps_window, lacks_function_72, gives_newer;
    bool keeps_totals, totals_are_amounts, stamps_end;
    Plant plant;
    Outages thermometers[USED_PIPES];
    SimRing *rings[ARCHIVES];
} Tv7;

static uint8_t *at(Tv7 *tv7, size_t address)
{
    return tv7->memory + 2 * address;
}

static void put_words(uint8_t *bytes, uint64_t bits, size_t words)
{
    for (size_t i = 0; i < words; i++)
        put_be16(bytes + 2 * i, (uint16_t)(bits >> 16 * i));
}

static void put_float(uint8_t *bytes, double value)
{
    put_words(bytes, float_bits(value), 2);
}

static void put_double(uint8_t *bytes, double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    put_words(bytes, bits, 4);
}

static void put_date(uint8_t *bytes, int64_t wall, size_t size)
{
    uint8_t date[DATE_SIZE];
    date_split(wall, date);
    const uint8_t order[] = {date[DATE_MONTH], date[DATE_DAY],    date[DATE_HOUR],
                             date[DATE_YEAR],  date[DATE_SECOND], date[DATE_MINUTE]};
    memcpy(bytes, order, size);
}

/* One closed heating system on pipes 1 and 2. What is not in the scheme is NaN. */
static const Circuit heating = {CIRCUIT_HEATING, 2.5, 2.49, 85, 55};

static double in_scheme(bool is_used, double value, double steps)
{
    return is_used ? rounded(value, steps) : NAN;
}

static double pressure(SimMeter *meter, unsigned channel, int64_t instant)
{
    const unsigned pipe = plant_pipe_of(&((const Tv7 *)sim_state(meter))->plant, channel);
    return in_scheme(pipe < USED_PIPES, sim_wave(meter, 5 + pipe, instant, pipe ? 0.4 : 0.6, 0.02), 1000);
}

static uint32_t hours_run(int64_t instant)
{
    return (uint32_t)(instant / 3600 % 60000);
}

/* V and M of each pipe, then dM, Q, Q12, Qg and seven times of each input; 0 for what is not in the scheme.
 */
static void put_totals(uint8_t *pipes, const PlantValues *totals, uint32_t hours, uint32_t hours_of_low_dt)
{
    uint8_t *input = pipes + 16 * PIPES;
    for (unsigned pipe = 0; pipe < PIPES; pipe++) {
        put_double(pipes + 16 * pipe, totals->pipes[pipe].volume);
        put_double(pipes + 16 * pipe + 8, totals->pipes[pipe].mass);
    }
    memset(input, 0, 46 * INPUTS);
    put_double(input, totals->circuits[0].lost_mass);
    put_double(input + 8, totals->circuits[0].heat);
    put_double(input + 16, totals->circuits[0].heat);
    put_be16(input + 32, hours);
    put_be16(input + 40, hours_of_low_dt);
}

/* A record bears the beginning of its last hour. */
static void stamp(const Tv7 *tv7, SimRecord *record, uint8_t *cell)
{
    memset(cell, 0, RECORD_SIZE);
    record->stamped = tv7->stamps_end ? record->end : record->end - 3600;
    put_date(cell, sim_wall_at(record->stamped), 4);
}

static uint32_t hours_in(const SimRecord *record)
{
    return (uint32_t)((record->end - record->start) / 3600);
}

static void encode_totals(SimMeter *meter, SimRecord *record, uint8_t *cell)
{
    const Tv7 *tv7 = sim_state(meter);
    const PlantValues sums = tv7->totals_are_amounts ? plant_amounts(&tv7->plant, record->start, record->end)
                                                     : plant_totals(&tv7->plant, 0, record->end);
    stamp(tv7, record, cell);
    if (tv7->totals_are_amounts)
        put_totals(cell + 4, &sums, hours_in(record), 0);
    else
        put_totals(cell + 4, &sums, hours_run(record->end), HOURS_OF_LOW_DT);
    cJSON_AddNumberToObject(record->values, "energy_1", sums.circuits[0].heat);
}

static void put_floats(uint8_t *bytes, const double *values, size_t count)
{
    for (size_t i = 0; i < count; i++)
        put_float(bytes + 4 * i, values[i]);
}

static void put_pipes(SimMeter *meter, const SimRecord *record, const PlantValues *means,
                      const PlantValues *sums, uint8_t *bytes)
{
    for (unsigned pipe = 0; pipe < PIPES; pipe++) {
        const bool is_used = pipe < USED_PIPES;
        const double fields[] = {in_scheme(is_used, means->pipes[pipe].celsius, 100),
                                 pressure(meter, pipe, (record->start + record->end) / 2),
                                 in_scheme(is_used, sums->pipes[pipe].volume, 1e6),
                                 in_scheme(is_used, sums->pipes[pipe].mass, 1e6)};
        put_floats(bytes + 16 * pipe, fields, COUNT_OF(fields));
    }
}

static void put_inputs(const PlantValues *means, const PlantValues *sums, uint8_t *bytes)
{
    for (unsigned input = 0; input < INPUTS; input++) {
        const double heat = in_scheme(input == 0, sums->circuits[0].heat, 1e6);
        const double cooling = in_scheme(input == 0, means->circuits[0].cooling, 100);
        const double lost = in_scheme(input == 0, sums->circuits[0].lost_mass, 1e6);
        const double fields[] = {NAN, input ? NAN : COLD_WATER, NAN, cooling, lost, heat, heat, NAN};
        put_floats(bytes + 36 * input, fields, COUNT_OF(fields));
    }
}

static void encode_interval(SimMeter *meter, SimRecord *record, uint8_t *cell)
{
    const Tv7 *tv7 = sim_state(meter);
    const PlantValues means = plant_amounts(&tv7->plant, record->start, record->end);
    const PlantValues sums = tv7->keeps_totals ? plant_totals(&tv7->plant, 0, record->end) : means;
    stamp(tv7, record, cell);
    put_pipes(meter, record, &means, &sums, cell + 4);
    put_inputs(&means, &sums, cell + 100);
    put_be16(cell + 132, tv7->keeps_totals ? hours_run(record->end) : hours_in(record));
    put_float(cell + 172, NAN);
    for (unsigned pipe = 0; pipe < USED_PIPES; pipe++)
        cell[176 + (pipe ^ 1)] = outages_touch(&tv7->thermometers[pipe], record) ? THERMOMETER_FAILED : 0;
    cJSON_AddNumberToObject(record->values, "temperature_1", rounded(means.pipes[0].celsius, 100));
    cJSON_AddNumberToObject(record->values, "temperature_2", rounded(means.pipes[1].celsius, 100));
    cJSON_AddNumberToObject(record->values, "mass_1_delta", rounded(sums.pipes[0].mass, 1e6));
    cJSON_AddNumberToObject(record->values, "energy_1_delta", rounded(sums.circuits[0].heat, 1e6));
}

static void corrupt(uint8_t *cell)
{
    cell[0] = 19;
}

static void refresh_present_values(SimMeter *meter)
{
    Tv7 *tv7 = sim_state(meter);
    const PlantValues rates = plant_rates(&tv7->plant, sim_instant(meter));
    put_date(at(tv7, CURRENT), sim_wall(meter), 6);
    for (unsigned pipe = 0; pipe < PIPES; pipe++) {
        const bool is_used = pipe < USED_PIPES;
        put_float(at(tv7, 3543 + 2 * pipe),
                  in_scheme(is_used && !sim_fault_nan(meter), rates.pipes[pipe].celsius, 100));
        put_float(at(tv7, 3555 + 2 * pipe), pressure(meter, pipe, sim_instant(meter)));
        put_float(at(tv7, 3567 + 2 * pipe), in_scheme(is_used, rates.pipes[pipe].volume, 1e6));
        put_float(at(tv7, 3579 + 2 * pipe), in_scheme(is_used, rates.pipes[pipe].mass, 1e6));
    }
    for (unsigned input = 0; input < INPUTS; input++)
        put_float(at(tv7, POWER + 2 * input), in_scheme(input == 0, rates.circuits[0].heat, 1e6));
    /* A byte for each pipe, the first in a register's low half. */
    for (unsigned pipe = 0; pipe < USED_PIPES; pipe++)
        at(tv7, PIPE_FAULTS)[pipe ^ 1] = tv7->thermometers[pipe].is_broken ? THERMOMETER_FAILED : 0;
}

static void refresh(SimMeter *meter)
{
    Tv7 *tv7 = sim_state(meter);
    const PlantValues totals = plant_totals(&tv7->plant, 0, sim_instant(meter));
    put_words(at(tv7, 5), sim_serial(meter), 2);
    memset(at(tv7, LIMITS), 0xFF, 27 * 2);
    for (size_t i = 0; i < ARCHIVES; i++) {
        const SimRing *ring = tv7->rings[i];
        if (!sim_ring_count(ring))
            continue;
        put_date(at(tv7, LIMITS + 3 * i), sim_ring_stamp(ring, sim_ring_tail(ring)), 6);
        put_date(at(tv7, LIMITS + 12 + 3 * i), sim_ring_stamp(ring, sim_ring_cell(ring, 0)), 6);
    }
    put_date(at(tv7, TOTALS), sim_wall(meter), 6);
    put_totals(at(tv7, TOTALS + 3), &totals, hours_run(sim_instant(meter)), HOURS_OF_LOW_DT);
    refresh_present_values(meter);
}

/* Only an hourly record is chosen by its hour, and a monthly one by its month alone. */
static bool is_selected(const uint8_t *selector, size_t archive, int64_t wall)
{
    uint8_t date[4];
    put_date(date, wall, sizeof date);
    return date[3] == selector[3] && date[0] == selector[0] &&
           (archive == MONTHLY || date[1] == selector[1]) && (archive != HOURLY || date[2] == selector[2]);
}

/* Puts the selected record into its window. Returns an exception code, or 0. */
static uint8_t load_window(Tv7 *tv7, size_t window)
{
    const uint8_t *selector = at(tv7, SELECTOR);
    size_t archive = sim_be16(selector + 6);
    if (archive >= ARCHIVES || (archive == DAILY_TOTALS) != (window == TOTALS_WINDOW))
        return ILLEGAL_VALUE;
    SimRing *ring = tv7->rings[archive];
    for (uint32_t i = 0, count = sim_ring_count(ring); i < count; i++) {
        uint32_t cell = sim_ring_cell(ring, tv7->gives_newer ? i : count - 1 - i);
        if (!is_selected(selector, archive, sim_ring_stamp(ring, cell)))
            continue;
        uint8_t record[RECORD_SIZE];
        sim_ring_read(ring, cell, record);
        if (record[0] == 0xFF)
            return tv7->keeps_window ? 0 : NO_DATA;
        memcpy(at(tv7, window), record, RECORD_SIZE);
        return 0;
    }
    return tv7->keeps_window ? 0 : NO_SUCH_DATE;
}

static uint8_t read_registers(SimMeter *meter, size_t address, size_t count, uint8_t *out)
{
    Tv7 *tv7 = sim_state(meter);
    if (count == 0 || count > MOST_REGISTERS)
        return ILLEGAL_VALUE;
    if (address + count > REGISTERS)
        return ILLEGAL_ADDRESS;
    if (tv7->old_firmware && address >= TOTALS && address < CURRENT && count > 64)
        return TOO_MANY_TO_READ;
    refresh(meter);
    bool in_window = address >= WINDOW && address < TOTALS_WINDOW + WINDOW_SIZE;
    uint8_t refusal = in_window ? load_window(tv7, address < TOTALS_WINDOW ? WINDOW : TOTALS_WINDOW) : 0;
    memcpy(out, at(tv7, address), 2 * count);
    return refusal;
}

/* Nothing but the selector can be written. */
static uint8_t write_registers(Tv7 *tv7, size_t address, size_t count, size_t size, const uint8_t *data)
{
    if (size != 2 * count)
        return ILLEGAL_VALUE;
    if (address < SELECTOR || address + count > SELECTOR + SELECTOR_SIZE)
        return ILLEGAL_ADDRESS;
    memcpy(at(tv7, address), data, size);
    return 0;
}

/* Request: read address and count, write address and count, byte count, request number, data.
 * Reply: byte count, request number, data. Refusal: the read's code, the write's, request number. */
static size_t write_and_read(SimMeter *meter, const uint8_t *request, uint8_t *reply)
{
    size_t count = sim_be16(request + 3), written = sim_be16(request + 7);
    uint8_t write_refusal = written ? write_registers(sim_state(meter), sim_be16(request + 5), written,
                                                      sim_be16(request + 9), request + 13)
                                    : 0;
    uint8_t read_refusal = write_refusal ? 0 : read_registers(meter, sim_be16(request + 1), count, reply + 5);
    memcpy(reply + 3, request + 11, 2);
    if (write_refusal || read_refusal) {
        sim_exception(request, read_refusal, reply);
        reply[2] = write_refusal;
        return 5;
    }
    put_be16(reply + 1, (uint32_t)(2 * count));
    return 5 + 2 * count;
}

static size_t answer(SimMeter *meter, const uint8_t *request, size_t length, uint8_t reply[SIM_PDU_MAX])
{
    (void)length;
    uint8_t refusal = ILLEGAL_FUNCTION;
    size_t size = 5;
    reply[0] = request[0];
    if (request[0] == WRITE_AND_READ && !((const Tv7 *)sim_state(meter))->lacks_function_72)
        return write_and_read(meter, request, reply);
    if (request[0] == 3) {
        refusal = read_registers(meter, sim_be16(request + 1), sim_be16(request + 3), reply + 2);
        reply[1] = (uint8_t)(2 * sim_be16(request + 3));
        size = 2U + reply[1];
    } else if (request[0] == 16) {
        refusal = write_registers(sim_state(meter), sim_be16(request + 1), sim_be16(request + 3), request[5],
                                  request + 6);
        memcpy(reply, request, size);
    }
    return refusal ? sim_exception(request, refusal, reply) : size;
}

static size_t request_length(const uint8_t *request, size_t have)
{
    return request[0] != WRITE_AND_READ ? 0 : have < 13 ? 13 : 13U + sim_be16(request + 9);
}

static void add_archives(SimMeter *meter, uint8_t last_day, uint8_t last_hour)
{
    static const SimRingSpec specs[ARCHIVES] = {
        {.name = "hourly", .period = SIM_HOURLY, .cells = 1440, .encode = encode_interval},
        {.name = "daily", .period = SIM_DAILY, .cells = 200, .encode = encode_interval},
        {.name = "monthly", .period = SIM_MONTHLY, .cells = 60, .encode = encode_interval},
        {.name = "daily_totals", .period = SIM_DAILY, .cells = 200, .encode = encode_totals},
    };
    Tv7 *tv7 = sim_state(meter);
    for (size_t i = 0; i < ARCHIVES; i++) {
        SimRingSpec spec = specs[i];
        spec.record_size = RECORD_SIZE;
        spec.erased = 0xFF;
        spec.corrupt = corrupt;
        tv7->rings[i] = sim_ring_add(meter, &spec);
        sim_ring_set_billing(tv7->rings[i], (uint8_t)(last_hour + 1),
                             (uint8_t)(last_hour == 23 ? last_day % 31 + 1 : last_day));
    }
}

static void init(SimMeter *meter)
{
    static const char *const firmwares[] = {"2.2", "1.0"}, *const answers[] = {"refused", "stale"};
    static const char *const served[] = {"yes", "no"}, *const repeats[] = {"older", "newer"};
    static const char *const sums[] = {"amounts", "totals"};
    Tv7 *tv7 = sim_state(meter);
    uint8_t *billing = at(tv7, BILLING);
    plant_init(&tv7->plant, meter, &heating, 1);
    plant_set_cold_water(&tv7->plant, COLD_WATER);
    tv7->keeps_totals = option_choice(meter, "sums", sums, COUNT_OF(sums)) == 1;
    tv7->totals_are_amounts = sim_option_int(meter, "totals_are_amounts", 0, 0, 1);
    tv7->stamps_end = sim_option_int(meter, "stamps_end", 0, 0, 1);
    tv7->old_firmware = option_choice(meter, "firmware", firmwares, COUNT_OF(firmwares)) == 1;
    tv7->keeps_window = option_choice(meter, "missing", answers, COUNT_OF(answers)) == 1;
    tv7->lacks_function_72 = option_choice(meter, "function_72", served, COUNT_OF(served)) == 1;
    tv7->gives_newer = option_choice(meter, "repeated", repeats, COUNT_OF(repeats)) == 1;
    put_be16(at(tv7, 0), 0x1702);
    put_be16(at(tv7, 1), tv7->old_firmware ? 0x0100 : 0x0202);
    billing[0] = (uint8_t)sim_option_int(meter, "billing_day", 31, 1, 31);
    billing[1] = (uint8_t)sim_option_int(meter, "billing_hour", 23, 0, 23);
    add_archives(meter, billing[0], billing[1]);
    sim_expose_bytes(meter, "memory", tv7->memory, sizeof tv7->memory);
}

static bool control(SimMeter *meter, const char *op, const cJSON *args, cJSON *reply)
{
    (void)reply;
    Tv7 *tv7 = sim_state(meter);
    int32_t channel = 0;
    if (strcmp(op, "sensor") != 0)
        return false;
    if (whole_arg(meter, args, "channel", 0, 1, USED_PIPES, &channel))
        outages_set(&tv7->thermometers[channel - 1], meter, sim_arg_flag(args, "broken", true));
    return true;
}

const SimMeterType sim_tv7 = {
    .name = "tv7",
    .summary = "Termotronic TV7 heat calculator",
    .options =
        "billing_day=31 billing_hour=23 firmware=2.2|1.0 missing=refused|stale "
        "function_72=yes|no repeated=older|newer sums=amounts|totals totals_are_amounts=1 stamps_end=1",
    .baud = 9600,
    .state_size = sizeof(Tv7),
    .init = init,
    .modbus = answer,
    .request_length = request_length,
    .control = control,
};
