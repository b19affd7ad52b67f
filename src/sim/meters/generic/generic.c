/* A plain Modbus device: moving floats from input register 0, and memory everywhere else. */
#include "../../meter.h"

#include <math.h>
#include <string.h>

#define ADDRESSES 65536

typedef struct {
    size_t size, floats;
    uint16_t input[ADDRESSES], holding[ADDRESSES];
    uint8_t discrete[ADDRESSES], coil[ADDRESSES];
} Generic;

static void init(SimMeter *meter)
{
    Generic *device = sim_state(meter);
    device->size = (size_t)sim_option_int(meter, "size", ADDRESSES, 1, ADDRESSES);
    device->floats = (size_t)sim_option_int(meter, "floats", 60, 0, ADDRESSES / 2);
    sim_expose_registers(meter, "input", 0, device->input, device->size);
    sim_expose_registers(meter, "holding", 0, device->holding, device->size);
    sim_expose_bytes(meter, "discrete", device->discrete, device->size);
    sim_expose_bytes(meter, "coil", device->coil, device->size);
}

/* Float number N, from 0, stays within 5 of 20 + N. */
static void measure(SimMeter *meter, size_t first, size_t count)
{
    Generic *device = sim_state(meter);
    bool broken = sim_fault_nan(meter);
    for (size_t i = first / 2; i < device->floats && i * 2 < first + count; i++) {
        float value =
            broken ? NAN : (float)sim_wave(meter, (unsigned)i, sim_instant(meter), 20 + (double)i, 5);
        uint32_t bits;
        memcpy(&bits, &value, sizeof bits);
        device->input[i * 2] = (uint16_t)(bits >> 16);
        device->input[i * 2 + 1] = (uint16_t)bits;
    }
}

static size_t read_bits(const uint8_t *bits, size_t count, uint8_t *reply)
{
    reply[1] = (uint8_t)((count + 7) / 8);
    memset(reply + 2, 0, reply[1]);
    for (size_t i = 0; i < count; i++)
        if (bits[i])
            reply[2 + i / 8] |= (uint8_t)(1U << i % 8);
    return 2U + reply[1];
}

static size_t read_registers(const uint16_t *words, size_t count, uint8_t *reply)
{
    reply[1] = (uint8_t)(count * 2);
    for (size_t i = 0; i < count; i++)
        sim_put_be16(reply + 2 + i * 2, words[i]);
    return 2U + reply[1];
}

static uint8_t check(const Generic *device, const uint8_t *request, size_t *count)
{
    static const uint16_t most[] = {
        [1] = 2000, [2] = 2000, [3] = 125, [4] = 125, [5] = 1, [6] = 1, [15] = 1968, [16] = 123};
    uint8_t function = request[0];
    if (function > 16 || !most[function])
        return 1;
    uint16_t argument = sim_be16(request + 3);
    *count = most[function] == 1 ? 1 : argument;
    if (*count == 0 || *count > most[function] || (function == 5 && argument != 0 && argument != 0xFF00) ||
        (function == 15 && request[5] != (*count + 7) / 8) || (function == 16 && request[5] != *count * 2))
        return 3;
    return sim_be16(request + 1) + *count > device->size ? 2 : 0;
}

static size_t answer(SimMeter *meter, const uint8_t *request, size_t length, uint8_t reply[SIM_PDU_MAX])
{
    (void)length;
    Generic *device = sim_state(meter);
    size_t count = 0;
    uint8_t refusal = check(device, request, &count);
    if (refusal)
        return sim_exception(request, refusal, reply);

    size_t first = sim_be16(request + 1);
    memcpy(reply, request, 5);
    switch (request[0]) {
    case 1:
        return read_bits(device->coil + first, count, reply);
    case 2:
        return read_bits(device->discrete + first, count, reply);
    case 3:
        return read_registers(device->holding + first, count, reply);
    case 4:
        measure(meter, first, count);
        return read_registers(device->input + first, count, reply);
    case 5:
        device->coil[first] = request[3] != 0;
        break;
    case 6:
        device->holding[first] = sim_be16(request + 3);
        break;
    case 15:
        for (size_t i = 0; i < count; i++)
            device->coil[first + i] = request[6 + i / 8] >> i % 8 & 1;
        break;
    default:
        for (size_t i = 0; i < count; i++)
            device->holding[first + i] = sim_be16(request + 6 + i * 2);
    }
    return 5;
}

const SimMeterType sim_generic = {
    .name = "generic",
    .summary = "any Modbus device: 60 moving floats from input register 0, and writable memory",
    .options = "floats=N size=ADDRESSES",
    .baud = 9600,
    .state_size = sizeof(Generic),
    .init = init,
    .modbus = answer,
};
