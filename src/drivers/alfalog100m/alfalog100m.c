/* Alfalog 100M: Modbus with little-endian words, no functions 5, 6 or 17, and a bit mask for an exception.
 * Holding 0-8, a byte each:
 *   version, type, year and month made, serial (2), variant, -, address, speed, -, -,
 *   day, month, year from 2000, hour, minute, second */
#include "alfalog100m.h"

#include "heat2mqtt/util/bytes.h"

#include <stdio.h>

enum { HEAD_REGISTERS = 9, CLOCK_ADDRESS = 6, CLOCK_REGISTERS = 3, CALIBRATION_ADDRESS = 0x2A4 };
enum {
    HEAD_VERSION = 0,
    HEAD_SERIAL = 4,
    HEAD_VARIANT = 6,
    HEAD_ADDRESS = 8,
    HEAD_SPEED = 9,
    HEAD_CLOCK = 12
};
enum { MAX_VARIANT = 2, MAX_SPEED = 4, MAX_ADDRESS = 127 };
enum { MASK_FAULT = 0x01, MASK_LINK = 0x80 };

/* The Modbus client has read the mask as a standard code: only a converter's "no answer" really is one. */
static enum status explain_exception(const struct meter *meter, enum status status, struct error *error)
{
    if (status != STATUS_NO_ADDRESS && status != STATUS_REFUSED && status != STATUS_BUSY &&
        (status != STATUS_TIMEOUT || line_kind(meter->peer.line) == LINE_MODBUS_TCP))
        return status;
    const int mask = modbus_last_exception(&meter->peer);
    if (mask < 0)
        return status;
    return error_set(error, STATUS_REFUSED,
                     "the recorder answered with error mask 0x%02X%s%s; check its display", (unsigned)mask,
                     mask & MASK_FAULT ? ", general fault" : "",
                     mask & MASK_LINK ? ", fault in the exchange with the master" : "");
}

enum status alfalog_read(struct meter *meter, uint8_t table, uint32_t address, uint32_t units, uint8_t *out,
                         struct error *error)
{
    return explain_exception(meter, modbus_device_read(meter, table, address, units, out, error), error);
}

enum status alfalog_write(struct meter *meter, enum modbus_function function, uint32_t address,
                          uint32_t units, const uint8_t *data, bool secret, struct error *error)
{
    const enum status status =
        modbus_write(&meter->peer, function, (uint16_t)address, (uint16_t)units, data, secret, error);
    return explain_exception(meter, status, error);
}

static enum status decode_clock(const uint8_t *bytes, int64_t *wall, struct error *error)
{
    return modbus_meter_clock((struct date){bytes[2], bytes[1], bytes[0], bytes[3], bytes[4], bytes[5]}, wall,
                              error);
}

/* One of the three signs may be missing, so that a recorder whose clock is lost can still be reached. */
static bool is_plausible(const struct meter *meter, const uint8_t *head)
{
    if (head[HEAD_VARIANT] > MAX_VARIANT || head[HEAD_SPEED] > MAX_SPEED || head[HEAD_ADDRESS] > MAX_ADDRESS)
        return false;
    int64_t wall = 0;
    struct error ignored;
    const bool has_version = head[HEAD_VERSION] != 0;
    const bool has_date = decode_clock(head + HEAD_CLOCK, &wall, &ignored) == STATUS_OK;
    const bool has_address = head[HEAD_ADDRESS] == meter->peer.address || head[HEAD_ADDRESS] == 0;
    return has_version + has_date + has_address >= 2;
}

static enum status identify(struct meter *meter, struct identity *identity, struct error *error)
{
    uint8_t head[2 * HEAD_REGISTERS];
    const enum status status = modbus_device_read(meter, TABLE_HOLDING, 0, HEAD_REGISTERS, head, error);
    if (status == STATUS_NO_ADDRESS)
        return modbus_meter_foreign(meter, "it lacks holding registers 0-8", error);
    if (status != STATUS_OK)
        return explain_exception(meter, status, error);
    if (!is_plausible(meter, head))
        return modbus_meter_foreign(meter, "holding registers 0-8 hold no version, address and date", error);
    snprintf(identity->serial, sizeof identity->serial, "%u", bytes_le16(head + HEAD_SERIAL));
    snprintf(identity->firmware, sizeof identity->firmware, "%d.%02d", head[HEAD_VERSION] / 100,
             head[HEAD_VERSION] % 100);
    return STATUS_OK;
}

static enum status read_units(struct meter *meter, uint8_t table, uint32_t address, uint32_t units,
                              uint8_t *out, struct error *error)
{
    if (table == ALFALOG_TABLE_PROTECTED)
        return alfalog_area_read(meter, address, units, out, error);
    const enum status status = alfalog_read(meter, table, address, units, out, error);
    /* A recorder that keeps its calibration to itself is still worth reading. */
    if (status == STATUS_REFUSED && table == TABLE_HOLDING && address >= CALIBRATION_ADDRESS)
        return error->status = STATUS_NO_ADDRESS;
    return status;
}

static enum status write_point(struct meter *meter, const struct point *point, const uint8_t *units,
                               struct error *error)
{
    meter->settings_stale = true; /* one setting can rescale or rename others */
    if (point->table == ALFALOG_TABLE_PROTECTED) {
        const enum status status = alfalog_check_scale(meter, point, error);
        return status == STATUS_OK ? alfalog_area_write(meter, point, units, error) : status;
    }
    return alfalog_write(meter, point->table == TABLE_COIL ? MODBUS_WRITE_COILS : MODBUS_WRITE_REGISTERS,
                         point_address(meter->model, point), point_units(meter->model, point), units,
                         point->is_secret, error);
}

static enum status read_clock(struct meter *meter, int64_t *wall, struct error *error)
{
    uint8_t bytes[2 * CLOCK_REGISTERS];
    const enum status status =
        alfalog_read(meter, TABLE_HOLDING, CLOCK_ADDRESS, CLOCK_REGISTERS, bytes, error);
    return status == STATUS_OK ? decode_clock(bytes, wall, error) : status;
}

static enum status write_clock(struct meter *meter, struct error *error)
{
    int64_t wall = 0;
    const enum status status =
        meter_clock_moment(meter, MODBUS_WRITE_FRAME_SIZE(CLOCK_REGISTERS), &wall, error);
    if (status != STATUS_OK)
        return status;
    const struct date date = date_from_wall(wall);
    const uint8_t bytes[] = {(uint8_t)date.day,  (uint8_t)date.month,  (uint8_t)(date.year - 2000),
                             (uint8_t)date.hour, (uint8_t)date.minute, (uint8_t)date.second};
    return alfalog_write(meter, MODBUS_WRITE_REGISTERS, CLOCK_ADDRESS, CLOCK_REGISTERS, bytes, false, error);
}

static const struct table tables[] = {
    MODBUS_TABLE_LIST,
    {.name = "protected", .unit_size = 2, .max_units = 123, .writable = true},
};

const struct driver alfalog100m_driver = {
    .protocol = {.name = "alfalog100m",
                 .tables = tables,
                 .table_count = COUNT_OF(tables),
                 .min_address = 1,
                 .max_address = MAX_ADDRESS},
    .family = WIRE_MODBUS,
    .state_size = sizeof(struct alfalog_state),
    .identify = identify,
    .read = read_units,
    .adapt = alfalog_adapt,
    .write = write_point,
    .needs_repair = alfalog_needs_repair,
    .read_clock = read_clock,
    .write_clock = write_clock,
};
