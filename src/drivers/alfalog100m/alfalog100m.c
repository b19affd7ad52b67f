/* Alfalog 100M: Modbus with little-endian words, no functions 5, 6 or 17, and a bit mask for an exception.
 * Holding 0-8, a byte each:
 *   version, type, year and month made, serial (2), variant, -, address, speed, -, -,
 *   day, month, year from 2000, hour, minute, second */
#include "alfalog100m.h"

#include "heat2mqtt/model/codec.h"

#include <stdio.h>

enum { HEAD_REGISTERS = 9, CLOCK_ADDRESS = 6, CLOCK_REGISTERS = 3 };
enum {
    HEAD_VERSION = 0,
    HEAD_MONTH_MADE = 3,
    HEAD_SERIAL = 4,
    HEAD_VARIANT = 6,
    HEAD_ADDRESS = 8,
    HEAD_SPEED = 9,
    HEAD_CLOCK = 12
};
enum { MAX_VARIANT = 2, MAX_SPEED = 4, MAX_ADDRESS = 127, ALL_SIGNS = 3 };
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

/* 1 when the model has each register's "HI" byte second, and else 0: to be XORed with a byte's place. */
static size_t swap_of(const struct meter *meter)
{
    const struct point *version = points_find(&meter->base->points, "firmware_version");
    return version ? version->position % 2 : 0;
}

static int first_year(const struct meter *meter)
{
    return switch_integer(meter->base, "first_year", 2000);
}

static enum status decode_clock(const struct meter *meter, const uint8_t *bytes, size_t swap, int64_t *wall,
                                struct error *error)
{
    const bool is_bcd = switch_is(meter->base, "clock", "bcd");
    int parts[2 * CLOCK_REGISTERS];
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        const uint8_t byte = bytes[i ^ swap];
        parts[i] = is_bcd && byte % 16 < 10 ? byte / 16 * 10 + byte % 16 : is_bcd ? UINT8_MAX : byte;
    }
    const int year = parts[2] + first_year(meter) - 2000;
    return modbus_meter_clock((struct date){year, parts[1], parts[0], parts[3], parts[4], parts[5]}, wall,
                              error);
}

/* Of a version, a date and its own address, how many the registers hold; 0 when they cannot be a recorder's.
 */
static int signs_of(const struct meter *meter, const uint8_t *head, size_t swap)
{
    const uint8_t address = head[HEAD_ADDRESS ^ swap];
    if (head[HEAD_VARIANT ^ swap] > MAX_VARIANT || head[HEAD_SPEED ^ swap] > MAX_SPEED ||
        address > MAX_ADDRESS)
        return 0;
    int64_t wall = 0;
    struct error ignored;
    const bool has_version = head[HEAD_VERSION ^ swap] != 0;
    const bool has_date = decode_clock(meter, head + HEAD_CLOCK, swap, &wall, &ignored) == STATUS_OK;
    const bool has_address = address == meter->peer.address.number || address == 0;
    return has_version + has_date + has_address;
}

static bool has_month_made(const uint8_t *head, size_t swap)
{
    return head[HEAD_MONTH_MADE ^ swap] >= 1 && head[HEAD_MONTH_MADE ^ swap] <= 12;
}

/* STATUS_WRONG_MODEL unless the main copy of some area ends in a checksum word. */
static enum status find_preamble(struct meter *meter, struct error *error)
{
    for (size_t area = 0; area < ALFALOG_AREAS; area++) {
        const struct point *point = alfalog_checksum_point(meter->base, area);
        uint8_t word[2] = {0};
        const enum status status =
            point ? alfalog_read(meter, TABLE_HOLDING, point_address(meter->base, point), 1, word, error)
                  : STATUS_OK;
        if (status != STATUS_OK && status != STATUS_REFUSED)
            return status;
        if (status == STATUS_OK && (word[0] == ALFALOG_PREAMBLE || word[1] == ALFALOG_PREAMBLE))
            return STATUS_OK;
    }
    return modbus_meter_foreign(meter, "it has no checksums of settings", error);
}

/* A checksum word may stand in for one sign, so that a recorder whose clock is lost can still be reached. */
static enum status check_head(struct meter *meter, const uint8_t *head, struct error *error)
{
    const size_t swap = swap_of(meter);
    const int signs = signs_of(meter, head, swap), swapped = signs_of(meter, head, !swap);
    const bool month_is_swapped = has_month_made(head, !swap) && !has_month_made(head, swap);
    if (swapped >= ALL_SIGNS - 1 && (swapped > signs || (swapped == signs && month_is_swapped)))
        return modbus_meter_foreign(meter,
                                    "or its HI and LO bytes are the other way round: then change "
                                    "driver.hi_byte_first in the model file",
                                    error);
    if (signs < ALL_SIGNS - 1)
        return modbus_meter_foreign(meter, "holding registers 0-8 hold no version, address and date", error);
    return signs == ALL_SIGNS ? STATUS_OK : find_preamble(meter, error);
}

static enum status identify(struct meter *meter, struct identity *identity, struct error *error)
{
    uint8_t head[2 * HEAD_REGISTERS];
    const enum status status = modbus_device_read(meter, TABLE_HOLDING, 0, HEAD_REGISTERS, head, error);
    if (status == STATUS_NO_ADDRESS)
        return modbus_meter_foreign(meter, "it lacks holding registers 0-8", error);
    if (status != STATUS_OK)
        return explain_exception(meter, status, error);
    if (check_head(meter, head, error) != STATUS_OK)
        return error->status;
    const struct point *serial = points_find(&meter->base->points, "serial_number");
    const struct point word = {.size = 2, .order = serial ? serial->order : ORDER_BADC};
    const uint8_t version = head[HEAD_VERSION ^ swap_of(meter)];
    snprintf(identity->serial, sizeof identity->serial, "%u",
             (unsigned)point_code(&word, head + HEAD_SERIAL));
    snprintf(identity->firmware, sizeof identity->firmware, "%d.%02d", version / 100, version % 100);
    return STATUS_OK;
}

static enum status read_units(struct meter *meter, uint8_t table, uint32_t address, uint32_t units,
                              uint8_t *out, struct error *error)
{
    return table == ALFALOG_TABLE_PROTECTED ? alfalog_area_read(meter, address, units, out, error)
                                            : alfalog_read(meter, table, address, units, out, error);
}

static enum status write_point(struct meter *meter, const struct point *point, const uint8_t *units,
                               struct error *error)
{
    meter->settings_stale = true; /* one setting can rescale or rename others */
    if (point->table == ALFALOG_TABLE_PROTECTED) {
        enum status status = alfalog_check_scale(meter, point, error);
        if (status == STATUS_OK)
            status = alfalog_check_range(meter, point, units, error);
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
    return status == STATUS_OK ? decode_clock(meter, bytes, swap_of(meter), wall, error) : status;
}

static enum status write_clock(struct meter *meter, struct error *error)
{
    int64_t wall = 0;
    const enum status status =
        meter_clock_moment(meter, MODBUS_WRITE_FRAME_SIZE(CLOCK_REGISTERS), &wall, error);
    if (status != STATUS_OK)
        return status;
    const struct date date = date_from_wall(wall);
    const int parts[] = {date.day,  date.month,  date.year - first_year(meter),
                         date.hour, date.minute, date.second};
    const bool is_bcd = switch_is(meter->base, "clock", "bcd");
    uint8_t bytes[COUNT_OF(parts)];
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        bytes[i ^ swap_of(meter)] = (uint8_t)(is_bcd ? parts[i] / 10 * 16 + parts[i] % 10 : parts[i]);
    return alfalog_write(meter, MODBUS_WRITE_REGISTERS, CLOCK_ADDRESS, CLOCK_REGISTERS, bytes, false, error);
}

static const struct table tables[] = {
    MODBUS_TABLE_LIST,
    {.name = "protected", .unit_size = 2, .max_units = 123, .writable = true},
};

static const struct scan_traits scan_traits = {
    .rates = {9600, 19200, 115200, 38400, 57600}, .common_rates = 2, .wait_ms = 60, .has_parity = true};

const struct driver alfalog100m_driver = {
    .protocol = {.name = "alfalog100m", .tables = tables, .table_count = COUNT_OF(tables)},
    MODBUS_DRIVER_TRAITS,
    .addresses = PLAIN_ADDRESSES(1, MAX_ADDRESS),
    .scan = &scan_traits,
    .state_size = sizeof(struct alfalog_state),
    .unsplit_tables = 1U << ALFALOG_TABLE_PROTECTED,
    .prepare = alfalog_prepare,
    .identify = identify,
    .read = read_units,
    .adapt = alfalog_adapt,
    .can_decode = alfalog_can_decode,
    .write = write_point,
    .needs_repair = alfalog_needs_repair,
    .read_clock = read_clock,
    .write_clock = write_clock,
};
