/* The standard reads and writes. */
#include "modbus_frame.h"

#include "heat2mqtt/util/bytes.h"

#include <string.h>

#define MAX_READ_BYTES 250
#define MAX_WRITE_BYTES 246
#define COIL_ON 0xFF00

static size_t data_size(bool bits, uint16_t count)
{
    return bits ? (count + 7U) / 8 : 2U * count;
}

static enum status refuse_count(enum modbus_function function, uint16_t count, struct error *error)
{
    return error_set(error, STATUS_INVALID, "Modbus function %d cannot carry %u values", (int)function,
                     count);
}

enum status modbus_read(struct peer *peer, enum modbus_function function, uint16_t address, uint16_t count,
                        uint8_t *out, struct error *error)
{
    const bool bits = function == MODBUS_READ_COILS || function == MODBUS_READ_DISCRETE;
    const size_t size = data_size(bits, count);
    if (size == 0 || size > MAX_READ_BYTES)
        return refuse_count(function, count, error);

    uint8_t request[5] = {(uint8_t)function};
    bytes_put_be16(request + 1, address);
    bytes_put_be16(request + 3, count);
    struct modbus_call call = {.request = request, .request_size = sizeof request, .expected_size = 2 + size};
    const enum status status = modbus_call(peer, &call, error);
    if (status != STATUS_OK)
        return status;

    const uint8_t *data = call.reply + 2;
    if (!bits)
        memcpy(out, data, size);
    for (size_t i = 0; bits && i < count; i++)
        out[i] = data[i / 8] >> i % 8 & 1;
    return STATUS_OK;
}

enum status modbus_write(struct peer *peer, enum modbus_function function, uint16_t address, uint16_t count,
                         const uint8_t *data, bool secret, struct error *error)
{
    const bool single = modbus_repeats_request((uint8_t)function);
    const size_t size = data_size(function == MODBUS_WRITE_COILS, count);
    if (size == 0 || size > MAX_WRITE_BYTES || (single && count != 1))
        return refuse_count(function, count, error);

    uint8_t request[MODBUS_STANDARD_PDU] = {(uint8_t)function};
    bytes_put_be16(request + 1, address);
    const size_t start = single ? 3 : 6;
    if (!single) {
        bytes_put_be16(request + 3, count);
        request[5] = (uint8_t)size;
    }
    if (function == MODBUS_WRITE_COIL) {
        bytes_put_be16(request + start, data[0] ? COIL_ON : 0);
    } else if (function == MODBUS_WRITE_COILS) {
        for (size_t i = 0; i < count; i++)
            request[start + i / 8] |= (uint8_t)((data[i] != 0) << i % 8);
    } else {
        memcpy(request + start, data, size);
    }

    struct modbus_call call = {
        .request = request,
        .request_size = start + size,
        .expected_size = 5,
        .no_byte_count = true,
        .is_write = true,
        .secret = {start, secret ? size : 0},
    };
    return modbus_call(peer, &call, error);
}
