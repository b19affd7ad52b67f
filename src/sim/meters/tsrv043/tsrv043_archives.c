/* The TSRV-043's archive records, and function 65, which reads them. */
#include "tsrv043.h"

#include <math.h>
#include <time.h>

enum { HOURLY_SIZE = 149, LONG_SIZE = 178, LOG_SIZE = 16, STATUS_FROM_END = 8 };
enum { IN_SERVICE = 1 << 3, IN_SETUP = 1 << 4, CLOCK_SET = 1 << 5, NO_DATA = 1 << 6, BAD_CHECKSUM = 1 << 7 };

static void put_be32(uint8_t *bytes, uint32_t value)
{
    sim_put_be16(bytes, (uint16_t)(value >> 16));
    sim_put_be16(bytes + 2, (uint16_t)value);
}

static uint8_t mirrored(uint8_t byte)
{
    unsigned mirror = 0;
    for (unsigned bit = 0; bit < 8; bit++)
        mirror = mirror << 1 | ((unsigned)byte >> bit & 1U);
    return (uint8_t)mirror;
}

static void tell_truth(const TsrvPlant *plant, cJSON *values)
{
    cJSON_AddNumberToObject(values, "volume_1", trunc(plant->totals[0]) / 1000);
    cJSON_AddNumberToObject(values, "mass_1", trunc(plant->totals[TSRV_FLOWS]) / 1000);
    cJSON_AddNumberToObject(values, "energy_1", trunc(plant->totals[2 * TSRV_FLOWS + TSRV_SYSTEMS]) / 1000);
    cJSON_AddNumberToObject(values, "temperature_1", round(plant->temperature[0] * 100) / 100);
    cJSON_AddNumberToObject(values, "temperature_2", round(plant->temperature[1] * 100) / 100);
    cJSON_AddNumberToObject(values, "pressure_1", round(plant->pressure[0] * 10000) / 10000);
}

/* Only for days and months: printing numbers is most of what a start with full archives costs. */
static void tell_other_masses(const TsrvPlant *plant, cJSON *values)
{
    cJSON_AddNumberToObject(values, "mass_2", trunc(plant->totals[TSRV_FLOWS + 1]) / 1000);
    cJSON_AddNumberToObject(values, "mass_3", trunc(plant->totals[TSRV_FLOWS + 2]) / 1000);
}

/* The three interval records differ only in the width of their minute counters, which stay 0. */
static void encode_interval(SimMeter *meter, size_t archive, SimRecord *record, uint8_t *cell)
{
    Tsrv *tsrv = sim_state(meter);
    TsrvPlant plant;
    tsrv_observe_record(meter, record, &plant);
    record->stamped = tsrv->stamps_start ? record->start : record->end - 1;

    put_be32(cell, (uint32_t)sim_wall_at(record->stamped));
    sim_put_be16(cell + 4, (uint16_t)sim_ring_head(tsrv->rings[archive]));
    put_be32(cell + 6, plant.running_seconds);
    for (size_t i = 0; i < sizeof plant.totals / sizeof *plant.totals; i++)
        put_be32(cell + 10 + i * 4, (uint32_t)(int32_t)plant.totals[i]);
    for (size_t i = 0; i <= TSRV_THERMOMETERS; i++)
        sim_put_be16(cell + 90 + i * 2, (uint16_t)lround(plant.temperature[i] * 100));
    for (size_t i = 0; i <= TSRV_GAUGES; i++)
        sim_put_be16(cell + 102 + i * 2, (uint16_t)lround(plant.pressure[i] * 10000));

    uint8_t *status = cell + (archive == TSRV_HOURLY ? HOURLY_SIZE : LONG_SIZE) - STATUS_FROM_END;
    *status = tsrv->level == TSRV_SERVICE ? IN_SERVICE : tsrv->level == TSRV_SETUP ? IN_SETUP : 0;
    if (tsrv->clock_set_at >= record->start && tsrv->clock_set_at < record->end)
        *status |= CLOCK_SET;
    uint8_t flags[10];
    tsrv_flags(&plant, flags);
    for (size_t i = 0; i < STATUS_FROM_END - 1; i++)
        status[1 + i] = tsrv->flags_from_high_bit ? mirrored(flags[i]) : flags[i];
    tell_truth(&plant, record->values);
    if (archive != TSRV_HOURLY)
        tell_other_masses(&plant, record->values);
}

static void encode_hourly(SimMeter *meter, SimRecord *record, uint8_t *cell)
{
    encode_interval(meter, TSRV_HOURLY, record, cell);
}

static void encode_daily(SimMeter *meter, SimRecord *record, uint8_t *cell)
{
    encode_interval(meter, TSRV_DAILY, record, cell);
}

static void encode_monthly(SimMeter *meter, SimRecord *record, uint8_t *cell)
{
    encode_interval(meter, TSRV_MONTHLY, record, cell);
}

static void encode_change(SimMeter *meter, SimRecord *record, uint8_t *cell)
{
    Tsrv *tsrv = sim_state(meter);
    /* A made-up entry moves the contract cold water temperature between 5 and 6 degrees. */
    double odd = (double)(record->number % 2);
    TsrvChange made_up = {449227 - TSRV_HOLDING, tsrv_float_bits(6 - odd), tsrv_float_bits(5 + odd)};
    const TsrvChange *change = record->detail ? record->detail : &made_up;
    put_be32(cell, (uint32_t)sim_wall_at(record->stamped));
    sim_put_be16(cell + 4, (uint16_t)sim_ring_head(tsrv->rings[TSRV_SETTINGS_LOG]));
    sim_put_be16(cell + 6, change->address);
    put_be32(cell + 8, change->value);
    put_be32(cell + 12, change->previous);
}

static void corrupt_hourly(uint8_t *cell)
{
    cell[HOURLY_SIZE - STATUS_FROM_END] |= BAD_CHECKSUM;
    cell[75] ^= 0x55;
}

static void corrupt_long(uint8_t *cell)
{
    cell[LONG_SIZE - STATUS_FROM_END] |= BAD_CHECKSUM;
    cell[75] ^= 0x55;
}

static void mark_hourly_empty(uint8_t *cell)
{
    cell[HOURLY_SIZE - STATUS_FROM_END] |= NO_DATA;
}

static void mark_long_empty(uint8_t *cell)
{
    cell[LONG_SIZE - STATUS_FROM_END] |= NO_DATA;
}

/* A log entry has no checksum: only a wrong index gives it away. */
static void corrupt_change(uint8_t *cell)
{
    cell[4] ^= 0xFF;
}

static const SimRingSpec specs[TSRV_ARCHIVES] = {
    {.name = "hourly",
     .period = SIM_HOURLY,
     .cells = 1440,
     .record_size = HOURLY_SIZE,
     .encode = encode_hourly,
     .corrupt = corrupt_hourly,
     .mark_no_data = mark_hourly_empty},
    {.name = "daily",
     .period = SIM_DAILY,
     .cells = 186,
     .record_size = LONG_SIZE,
     .encode = encode_daily,
     .corrupt = corrupt_long,
     .mark_no_data = mark_long_empty},
    {.name = "monthly",
     .period = SIM_MONTHLY,
     .cells = 48,
     .record_size = LONG_SIZE,
     .encode = encode_monthly,
     .corrupt = corrupt_long,
     .mark_no_data = mark_long_empty},
    {.name = "settings_log",
     .period = SIM_JOURNAL,
     .cells = 1700,
     .record_size = LOG_SIZE,
     .encode = encode_change,
     .corrupt = corrupt_change},
};

void tsrv_add_archives(SimMeter *meter)
{
    Tsrv *tsrv = sim_state(meter);
    for (size_t i = 0; i < TSRV_ARCHIVES; i++)
        tsrv->rings[i] = sim_ring_add(meter, &specs[i]);
}

static bool parse_wall(const uint8_t *bytes, int64_t *wall)
{
    struct tm parts = {.tm_sec = bytes[0],
                       .tm_min = bytes[1],
                       .tm_hour = bytes[2],
                       .tm_mday = bytes[3],
                       .tm_mon = bytes[4] - 1,
                       .tm_year = bytes[5] >= 70 && bytes[5] <= 99 ? bytes[5] : 100 + bytes[5]};
    *wall = timegm(&parts);
    return bytes[0] < 60 && bytes[1] < 60 && parts.tm_mday == bytes[3] && parts.tm_mon == bytes[4] - 1;
}

/* The oldest record stamped at or after `wall`, unless its interval begins later than that. */
static bool find_by_time(const SimRing *ring, size_t archive, int64_t wall, uint32_t *cell)
{
    static const int64_t longest[TSRV_ARCHIVES] = {3600, 86400, 31 * 86400, INT64_MAX};
    for (uint32_t age = sim_ring_count(ring); age-- > 0;) {
        *cell = sim_ring_cell(ring, age);
        if (sim_ring_stamp(ring, *cell) >= wall)
            return sim_ring_stamp(ring, *cell) - wall < longest[archive];
    }
    return false;
}

size_t tsrv_read_archive(SimMeter *meter, const uint8_t *request, uint8_t *reply)
{
    Tsrv *tsrv = sim_state(meter);
    size_t archive = sim_be16(request + 1);
    uint32_t count = sim_be16(request + 3);
    if (archive >= TSRV_ARCHIVES)
        return sim_exception(request, TSRV_ILLEGAL_ADDRESS, reply);
    SimRing *ring = tsrv->rings[archive];
    size_t size = specs[archive].record_size;
    bool by_time = request[5] == 1;
    int64_t wall = 0;
    if (count == 0 || count * size > UINT8_MAX || request[5] > 1 ||
        (by_time && !parse_wall(request + 6, &wall)))
        return sim_exception(request, TSRV_ILLEGAL_VALUE, reply);
    uint32_t cell = by_time ? 0 : sim_be16(request + 6);
    if (cell >= sim_ring_cells(ring))
        return sim_exception(request, TSRV_ILLEGAL_ADDRESS, reply);

    reply[0] = request[0];
    reply[1] = (uint8_t)(count * size);
    memset(reply + 2, 0, reply[1]);
    if (!by_time || find_by_time(ring, archive, wall, &cell))
        for (uint32_t i = 0; i < count; i++)
            sim_ring_read(ring, (cell + i) % sim_ring_cells(ring), reply + 2 + i * size);
    return 2U + reply[1];
}
