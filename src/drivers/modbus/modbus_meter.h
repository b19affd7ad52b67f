/* What the drivers of the built-in Modbus meters share. */
#pragma once

#include "heat2mqtt/drivers/modbus.h"
#include "heat2mqtt/drivers/modbus_device.h"
#include "heat2mqtt/meter/meter.h"

/* The bytes of a function 16 request that carries `registers`. */
#define MODBUS_WRITE_FRAME_SIZE(registers) (9 + 2 * (registers))

/* The members of `struct driver` that all Modbus drivers have alike. */
#define MODBUS_DRIVER_TRAITS .wire = &modbus_wire, .probe = modbus_probe, .note_plans = modbus_offer_fences

enum status modbus_probe(struct meter *meter, bool is_named, struct error *error);
/* Tells the client which reads it may make to get back in step. */
void modbus_offer_fences(struct meter *meter);

/* A point that the driver cannot do without; NULL with an error when a site's model file dropped it. */
const struct point *modbus_meter_point(const struct meter *meter, const char *name, struct error *error);
/* Reads an integer point afresh, leaving the meter's last values alone. */
enum status modbus_meter_read_code(struct meter *meter, const char *name, int64_t *code, struct error *error);
/* The pointer point "<archive>_<part>", as last read. */
enum status modbus_meter_pointer(const struct meter *meter, const struct archive *archive, const char *part,
                                 uint32_t *value, struct error *error);
/* Function 16. */
enum status modbus_meter_write(struct meter *meter, const struct point *point, const uint8_t *units,
                               struct error *error);

/* Whether the device lacks what was asked for, as opposed to being unwell or out of reach. */
bool modbus_meter_lacks(const struct meter *meter, enum status status);
/* After a reply of "busy": pauses, and says whether to ask again. *waits starts at 0. */
bool modbus_meter_waits(struct meter *meter, enum status status, unsigned *waits);
/* Function 17; the data follow the function code and the byte count in call->reply. */
enum status modbus_meter_report_id(struct meter *meter, struct modbus_call *call, struct error *error);
/* Reads the point "serial_number" into the identity. */
enum status modbus_meter_read_serial(struct meter *meter, struct identity *identity, struct error *error);
/* Sets STATUS_WRONG_MODEL, quoting what the device calls itself. */
enum status modbus_meter_foreign_name(const struct meter *meter, const uint8_t *name, size_t size,
                                      struct error *error);
/* The same, with any `evidence`, such as "it has no serial number". */
enum status modbus_meter_foreign(const struct meter *meter, const char *evidence, struct error *error);

/* Checks a clock that is kept in components, with its year counted from 2000. */
enum status modbus_meter_clock(struct date date, int64_t *wall, struct error *error);
