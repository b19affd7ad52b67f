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

/* Devices have the function for several addresses, the one for a single address, or both. The former
 * goes first: its acknowledgement cannot be mistaken for an echo. */
static enum status write_point(struct meter *meter, const struct point *point, const uint8_t *units,
                               struct error *error)
{
    const bool is_coil = point->table == TABLE_COIL;
    const uint16_t address = (uint16_t)point_address(meter->model, point);
    const uint16_t count = (uint16_t)point_units(meter->model, point);
    const enum status status =
        modbus_write(&meter->peer, is_coil ? MODBUS_WRITE_COILS : MODBUS_WRITE_REGISTERS, address, count,
                     units, point->is_secret, error);
    if (count > 1 || status != STATUS_REFUSED || modbus_last_exception(&meter->peer) != ILLEGAL_FUNCTION)
        return status;
    return modbus_write(&meter->peer, is_coil ? MODBUS_WRITE_COIL : MODBUS_WRITE_REGISTER, address, 1, units,
                        point->is_secret, error);
}

const struct driver modbus_driver = {
    .protocol = {.name = "modbus", .tables = tables, .table_count = COUNT_OF(tables), .max_address = 255},
    .family = WIRE_MODBUS,
    .read = modbus_device_read,
    .write = write_point,
};
