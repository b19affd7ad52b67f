/* Any Modbus device, described by its model file alone. */
#include "heat2mqtt/drivers/modbus_device.h"

#include "heat2mqtt/meter/meter.h"
#include "heat2mqtt/protocol/modbus.h"

#define ILLEGAL_FUNCTION 1

static const struct table tables[] = {MODBUS_TABLE_LIST};

enum status modbus_device_read(struct meter *meter, uint8_t table, uint32_t address, uint32_t units,
                               uint8_t *out, struct error *error)
{
    static const enum modbus_function functions[MODBUS_TABLES] = {MODBUS_READ_INPUT, MODBUS_READ_HOLDING,
                                                                  MODBUS_READ_COILS, MODBUS_READ_DISCRETE};
    return modbus_read(&meter->peer, functions[table], (uint16_t)address, (uint16_t)units, out, error);
}

static enum status write_singly(struct meter *meter, const struct modbus_span *span, const uint8_t *units,
                                struct error *error)
{
    const enum modbus_function function =
        span->table == TABLE_COIL ? MODBUS_WRITE_COIL : MODBUS_WRITE_REGISTER;
    for (uint16_t i = 0; i < span->count; i++) {
        const enum status status = modbus_write(&meter->peer, function, (uint16_t)(span->address + i), 1,
                                                units + (size_t)2 * i, span->is_secret, error);
        if (status != STATUS_OK && i > 0) {
            /* Not a refusal any more: the caller must look at what the device holds. */
            error->status = STATUS_BAD_REPLY;
            return error_prefix(error, "only %u of %u registers were written: ", i, span->count);
        }
        if (status != STATUS_OK)
            return status;
    }
    return STATUS_OK;
}

/* Devices have the function for several addresses, the one for a single address, or both. The former
 * goes first: its acknowledgement cannot be mistaken for an echo. */
enum status modbus_device_write(struct meter *meter, const struct modbus_span *span, const uint8_t *units,
                                struct error *error)
{
    if (span->write_function == MODBUS_WRITE_REGISTER)
        return write_singly(meter, span, units, error);
    const enum status status =
        modbus_write(&meter->peer, span->table == TABLE_COIL ? MODBUS_WRITE_COILS : MODBUS_WRITE_REGISTERS,
                     span->address, span->count, units, span->is_secret, error);
    const bool is_refused = status == STATUS_REFUSED || status == STATUS_NO_ADDRESS;
    if (span->write_function != 0 || !is_refused)
        return status;
    if (span->count == 1 && modbus_last_exception(&meter->peer) == ILLEGAL_FUNCTION)
        return write_singly(meter, span, units, error);
    const struct error cause = *error;
    return error_set(error, status,
                     "%s; if the device only takes single writes, add write_function = 6; to its model file",
                     cause.text);
}

static enum status write_point(struct meter *meter, const struct point *point, const uint8_t *units,
                               struct error *error)
{
    const struct modbus_span span = {point->table, (uint16_t)point_address(meter->model, point),
                                     (uint16_t)point_units(meter->model, point), point->write_function,
                                     point->is_secret};
    return modbus_device_write(meter, &span, units, error);
}

const struct driver modbus_driver = {
    .protocol = {.name = "modbus", .tables = tables, .table_count = COUNT_OF(tables), .max_address = 255},
    .family = WIRE_MODBUS,
    .read = modbus_device_read,
    .write = write_point,
};
