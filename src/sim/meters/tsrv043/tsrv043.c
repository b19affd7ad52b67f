/* Vzljot TSRV-043: its Modbus functions, options and control operations. */
#include "tsrv043.h"

#include "../fields.h"

#include <stdio.h>

#define MOST_REGISTERS 124
#define DISCRETE_INPUTS 80

static const uint16_t holding_sizes[TSRV_RANGES] = {202, 79, 38, 304};
static const uint16_t input_sizes[TSRV_RANGES] = {88, 80, 138, 172};

/* A request stays within one range, and from 0x8000 on takes only whole 4-byte values. */
static uint8_t check_span(const uint16_t *sizes, uint16_t address, size_t count)
{
    if (count == 0 || count > MOST_REGISTERS)
        return TSRV_ILLEGAL_VALUE;
    bool cuts_value = address >= 0x8000 && (address % 2 || count % 2);
    return cuts_value || (address & 0x3FFFU) + count > sizes[address >> 14] ? TSRV_ILLEGAL_ADDRESS : 0;
}

static size_t read_registers(SimMeter *meter, const uint8_t *request, uint8_t *reply)
{
    Tsrv *tsrv = sim_state(meter);
    bool holding = request[0] == 3;
    uint16_t address = sim_be16(request + 1), count = sim_be16(request + 3);
    uint8_t refusal = check_span(holding ? holding_sizes : input_sizes, address, count);
    if (refusal || count > tsrv->most_registers)
        return sim_exception(request, refusal ? refusal : TSRV_ILLEGAL_VALUE, reply);

    TsrvTable input;
    uint32_t first = (holding ? TSRV_HOLDING : TSRV_INPUT) + address;
    if (holding) {
        tsrv_set_long(&tsrv->holding, 432769, sim_serial(meter));
        tsrv_set_long(&tsrv->holding, 432773, (uint32_t)sim_wall(meter));
    } else {
        tsrv_fill_inputs(meter, &input,
                         first <= 332851 && first + count > 332773 && sim_take_zero_total(meter));
    }
    const uint16_t *words = tsrv_word(holding ? &tsrv->holding : &input, first);
    reply[1] = (uint8_t)(count * 2);
    for (size_t i = 0; i < count; i++)
        sim_put_be16(reply + 2 + i * 2, words[i]);
    return 2U + reply[1];
}

static size_t read_flags(SimMeter *meter, const uint8_t *request, uint8_t *reply)
{
    size_t first = sim_be16(request + 1), count = sim_be16(request + 3);
    if (count == 0 || first + count > DISCRETE_INPUTS)
        return sim_exception(request, count ? TSRV_ILLEGAL_ADDRESS : TSRV_ILLEGAL_VALUE, reply);
    TsrvPlant plant;
    uint8_t flags[DISCRETE_INPUTS / 8];
    tsrv_observe(meter, &plant);
    tsrv_flags(&plant, flags);
    reply[1] = (uint8_t)((count + 7) / 8);
    memset(reply + 2, 0, reply[1]);
    for (size_t i = 0; i < count; i++)
        if (flags[(first + i) / 8] >> (first + i) % 8 & 1)
            reply[2 + i / 8] |= (uint8_t)(1U << i % 8);
    return 2U + reply[1];
}

static size_t write_registers(SimMeter *meter, const uint8_t *request, uint8_t *reply)
{
    bool single = request[0] == 6;
    uint16_t address = sim_be16(request + 1);
    size_t count = single ? 1 : sim_be16(request + 3);
    uint8_t refusal =
        !single && request[5] != count * 2 ? TSRV_ILLEGAL_VALUE : check_span(holding_sizes, address, count);
    if (!refusal)
        refusal = tsrv_write(meter, address, request + (single ? 3 : 6), count);
    if (refusal)
        return sim_exception(request, refusal, reply);
    memcpy(reply, request, 5);
    return 5;
}

static size_t answer(SimMeter *meter, const uint8_t *request, size_t length, uint8_t reply[SIM_PDU_MAX])
{
    const Tsrv *tsrv = sim_state(meter);
    reply[0] = request[0];
    switch (request[0]) {
    case 2:
        return read_flags(meter, request, reply);
    case 3:
    case 4:
        return read_registers(meter, request, reply);
    case 6:
    case 16:
        return write_registers(meter, request, reply);
    case 7:
        reply[1] = 0;
        return 2;
    case 8:
        memcpy(reply, request, length);
        return sim_be16(request + 1) <= 1 ? length : sim_exception(request, TSRV_ILLEGAL_FUNCTION, reply);
    case 17:
        reply[1] = (uint8_t)(strlen(tsrv->name) + 1);
        memcpy(reply + 2, tsrv->name, reply[1]);
        return 2U + reply[1];
    case 65:
        return tsrv_read_archive(meter, request, reply);
    default:
        return sim_exception(request, TSRV_ILLEGAL_FUNCTION, reply);
    }
}

static size_t request_length(const uint8_t *request, size_t have)
{
    if (request[0] != 65)
        return 0;
    return have >= 6 && request[5] == 1 ? 12 : 8;
}

static void set_level(SimMeter *meter, const char *name)
{
    static const char *const names[] = {"work", "service", "setup"};
    Tsrv *tsrv = sim_state(meter);
    for (TsrvLevel level = TSRV_WORK; level <= TSRV_SETUP; level++) {
        if (strcmp(name, names[level]) == 0) {
            tsrv->level = level;
            return;
        }
    }
    sim_refuse(meter, "the level must be work, service or setup");
}

static void use_all_channels(Tsrv *tsrv)
{
    static const uint32_t switches[] = {400012, 400033, 400034, 400077, 400078, 400121};
    for (size_t i = 0; i < sizeof switches / sizeof *switches; i++)
        *tsrv_word(&tsrv->holding, switches[i]) = 1;
    *tsrv_word(&tsrv->holding, 416422) = 0x0822; /* Q3 = M5 (h5 - h of cold water) */
    *tsrv_word(&tsrv->holding, 416423) = 7;
}

static void init(SimMeter *meter)
{
    static const char *const sums[] = {"totals", "amounts"};
    Tsrv *tsrv = sim_state(meter);
    tsrv_add_archives(meter);
    tsrv_reset_settings(meter, TSRV_SETUP);
    tsrv_init_plant(meter);
    set_level(meter, sim_option(meter, "level", "work"));
    tsrv->denied_code = (uint8_t)sim_option_int(meter, "denied_code", TSRV_ILLEGAL_FUNCTION, 1, 255);
    snprintf(tsrv->name, sizeof tsrv->name, "%s", sim_option(meter, "name", "VZLJOT TSRV-043 76.30.04.05"));
    tsrv->most_registers =
        (uint16_t)sim_option_int(meter, "most_registers", MOST_REGISTERS, 4, MOST_REGISTERS);
    tsrv->flows_in_kg = sim_option_int(meter, "flows_in_kg", 0, 0, 1);
    tsrv->keeps_no_stamps = sim_option_int(meter, "no_stamps", 0, 0, 1);
    tsrv->flags_from_high_bit = sim_option_int(meter, "flags_from_high_bit", 0, 0, 1);
    tsrv->keeps_amounts = option_choice(meter, "sums", sums, COUNT_OF(sums)) == 1;
    tsrv->stamps_start = sim_option_int(meter, "stamps_start", 0, 0, 1);
    if (sim_option_int(meter, "all_channels", 0, 0, 1))
        use_all_channels(tsrv);

    uint8_t hour = (uint8_t)sim_option_int(meter, "billing_hour", 0, 0, 23);
    uint8_t day = (uint8_t)sim_option_int(meter, "billing_day", 1, 1, 28);
    *tsrv_word(&tsrv->holding, 400151) = hour;
    *tsrv_word(&tsrv->holding, 400152) = day;
    tsrv_apply_billing(tsrv);
    for (uint16_t range = 0; range < TSRV_RANGES; range++)
        sim_expose_registers(meter, "holding", (uint16_t)(range << 14), tsrv->holding.words[range],
                             holding_sizes[range]);
}

/* Thermometers count from 0, and gauges follow them. -1 for another name. */
static int find_sensor(const char *name)
{
    for (int i = 0; i < TSRV_THERMOMETERS + TSRV_GAUGES; i++) {
        char known[32];
        bool gauge = i >= TSRV_THERMOMETERS;
        snprintf(known, sizeof known, "%s_%d", gauge ? "pressure" : "temperature",
                 (gauge ? i - TSRV_THERMOMETERS : i) + 1);
        if (strcmp(name, known) == 0)
            return i;
    }
    return -1;
}

static void set_fault(SimMeter *meter, int sensor, uint16_t fault)
{
    Tsrv *tsrv = sim_state(meter);
    bool gauge = sensor >= TSRV_THERMOMETERS;
    int index = gauge ? sensor - TSRV_THERMOMETERS : sensor;
    (gauge ? tsrv->gauge_fault : tsrv->thermometer_fault)[index] = fault;
    outages_set(&(gauge ? tsrv->gauges : tsrv->thermometers)[index], meter, fault != 0);
}

static void set_sensor(SimMeter *meter, const cJSON *args)
{
    int sensor = find_sensor(sim_arg_text(args, "name", ""));
    double state = sim_arg_number(args, "state", 4);
    if (sensor >= 0 && state >= 1 && state <= 5)
        set_fault(meter, sensor, state < 2 ? 0 : (uint16_t)state);
    else
        sim_refuse(
            meter,
            "give a \"name\" such as temperature_1 or pressure_2, and a \"state\" from 1 (normal) to 5");
}

static bool control(SimMeter *meter, const char *op, const cJSON *args, cJSON *reply)
{
    (void)reply;
    if (strcmp(op, "level") == 0)
        set_level(meter, sim_arg_text(args, "level", ""));
    else if (strcmp(op, "sensor") == 0)
        set_sensor(meter, args);
    else
        return false;
    return true;
}

const SimMeterType sim_tsrv043 = {
    .name = "tsrv043",
    .summary = "Vzljot TSRV-043 heat calculator",
    .options = "level=work|service|setup all_channels=1 billing_hour=H billing_day=D denied_code=N "
               "name=TEXT most_registers=N flows_in_kg=1 no_stamps=1 flags_from_high_bit=1 "
               "sums=totals|amounts stamps_start=1",
    .baud = 4800,
    .state_size = sizeof(Tsrv),
    .init = init,
    .modbus = answer,
    .request_length = request_length,
    .control = control,
};
