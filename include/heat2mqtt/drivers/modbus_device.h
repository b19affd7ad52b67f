/* The plain Modbus device, and the parts of it that Modbus meters with quirks build on. */
#pragma once

#include "heat2mqtt/meter/driver.h"

enum modbus_table { TABLE_INPUT, TABLE_HOLDING, TABLE_COIL, TABLE_DISCRETE, MODBUS_TABLES };

/* Starts a driver's table list; tables of its own may follow. */
#define MODBUS_TABLE_LIST                                                                                    \
    {.name = "input", .unit_size = 2, .max_units = 125, .read_function = 4},                                 \
        {.name = "holding", .unit_size = 2, .max_units = 125, .read_function = 3, .writable = true},         \
        {.name = "coil",                                                                                     \
         .unit_size = 1,                                                                                     \
         .max_units = 2000,                                                                                  \
         .read_function = 1,                                                                                 \
         .holds_bits = true,                                                                                 \
         .writable = true},                                                                                  \
    {                                                                                                        \
        .name = "discrete", .unit_size = 1, .max_units = 2000, .read_function = 2, .holds_bits = true        \
    }

enum status modbus_device_read(struct meter *meter, uint8_t table, uint32_t address, uint32_t units,
                               uint8_t *out, struct error *error);

/* Where a write goes. */
struct modbus_span {
    uint8_t table;
    uint16_t address, count;
    uint8_t write_function; /* as a point's */
    bool is_secret;
};

enum status modbus_device_write(struct meter *meter, const struct modbus_span *span, const uint8_t *units,
                                struct error *error);
