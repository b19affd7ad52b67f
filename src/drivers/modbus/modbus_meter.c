/* Reading and writing points over Modbus, for every driver that speaks it. */
#include "modbus_meter.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/clock.h"

#include <inttypes.h>
#include <stdio.h>

#define EXCEPTION_DEVICE_FAILURE 4
#define BUSY_WAITS 3
#define BUSY_PAUSE_US (100 * US_PER_MS)
#define QUOTED_NAME_SIZE 40

const struct point *modbus_meter_point(const struct meter *meter, const char *name, struct error *error)
{
    const struct point *point = points_find(&meter->model->points, name);
    if (!point)
        error_set(error, STATUS_FAILED, "the model file of %s lacks the point \"%s\"; put it back",
                  meter->model->name, name);
    return point;
}

enum status modbus_meter_read_code(struct meter *meter, const char *name, int64_t *code, struct error *error)
{
    const struct point *point = modbus_meter_point(meter, name, error);
    if (!point)
        return STATUS_FAILED;
    uint8_t units[POINT_MAX_SIZE + 2];
    const enum status status = meter->driver->read(meter, point->table, point_address(meter->model, point),
                                                   point_units(meter->model, point), units, error);
    if (status != STATUS_OK)
        return status;
    const uint8_t unit_size = meter->model->protocol->tables[point->table].unit_size;
    *code = point_code(point, units + point->position % unit_size);
    return STATUS_OK;
}

enum status modbus_meter_pointer(const struct meter *meter, const struct archive *archive, const char *part,
                                 uint32_t *value, struct error *error)
{
    char name[POINT_MAX_NAME + 1];
    snprintf(name, sizeof name, "%s_%s", archive->name, part);
    int64_t code = 0;
    if (!meter_code(meter, name, &code))
        return error_set(error, STATUS_BAD_REPLY,
                         "the archive pointer \"%s\" could not be read; check its address in the model file",
                         name);
    *value = (uint32_t)code;
    return STATUS_OK;
}

enum status modbus_meter_write(struct meter *meter, const struct point *point, const uint8_t *units,
                               struct error *error)
{
    return modbus_write(&meter->peer, MODBUS_WRITE_REGISTERS, (uint16_t)point_address(meter->model, point),
                        (uint16_t)point_units(meter->model, point), units, point->is_secret, error);
}

enum status modbus_meter_foreign(const struct meter *meter, const char *evidence, struct error *error)
{
    return error_set(error, STATUS_WRONG_MODEL,
                     "wrong model: the device at address %s is no %s (%s); check the model and address, or "
                     "run \"heat2mqtt scan\"",
                     peer_address(&meter->peer).text, meter->model->title, evidence);
}

enum status modbus_meter_foreign_name(const struct meter *meter, const uint8_t *name, size_t size,
                                      struct error *error)
{
    char text[QUOTED_NAME_SIZE + 1] = "";
    for (size_t i = 0; i < size && i < QUOTED_NAME_SIZE && name[i] != 0; i++)
        text[i] = (char)(name[i] >= ' ' && name[i] <= '~' ? name[i] : '?');
    char evidence[sizeof text + 20];
    snprintf(evidence, sizeof evidence, "it calls itself \"%s\"", text);
    return modbus_meter_foreign(meter, evidence, error);
}

bool modbus_meter_lacks(const struct meter *meter, enum status status)
{
    return status == STATUS_NO_ADDRESS ||
           (status == STATUS_REFUSED && modbus_last_exception(&meter->peer) != EXCEPTION_DEVICE_FAILURE);
}

bool modbus_meter_waits(struct meter *meter, enum status status, unsigned *waits)
{
    return status == STATUS_BUSY && ++*waits <= BUSY_WAITS &&
           line_pause(meter->peer.line, clock_now_us() + (int64_t)*waits * BUSY_PAUSE_US) == STATUS_OK;
}

enum status modbus_meter_report_id(struct meter *meter, struct modbus_call *call, struct error *error)
{
    static const uint8_t request[] = {MODBUS_REPORT_ID};
    *call = (struct modbus_call){.request = request, .request_size = sizeof request};
    const enum status status = modbus_call(&meter->peer, call, error);
    return modbus_meter_lacks(meter, status) ? modbus_meter_foreign(meter, "it refuses function 17", error)
                                             : status;
}

enum status modbus_meter_read_serial(struct meter *meter, struct identity *identity, struct error *error)
{
    int64_t serial = 0;
    const enum status status = modbus_meter_read_code(meter, "serial_number", &serial, error);
    if (modbus_meter_lacks(meter, status))
        return modbus_meter_foreign(meter, "it lacks the register of the serial number", error);
    if (status == STATUS_OK)
        snprintf(identity->serial, sizeof identity->serial, "%" PRId64, serial);
    return status;
}

enum status modbus_meter_clock(struct date date, int64_t *wall, struct error *error)
{
    const bool has_two_digits = date.year < 100;
    date.year += 2000;
    if (has_two_digits && date_to_wall(&date, wall))
        return STATUS_OK;
    return error_set(
        error, STATUS_BAD_REPLY,
        "the meter's clock shows a date that cannot exist (%04d-%02d-%02d %02d:%02d:%02d); set it", date.year,
        date.month, date.day, date.hour, date.minute, date.second);
}
