/* The TVK's seven rings: their little-endian pages, and functions 0x41 and 0x42. */
#include "tvk.h"

#include <stdlib.h>

enum { PAGE_SIZE = 256, PAGE_CRC = 254, ENTRY_SIZE = 16, REPLY_HEADER = 6, REPLY_DATA_MAX = 1024 };
enum { ENTRY_CLOCK_SET = 1, DAY_S = 86400 };

uint16_t tvk_crc(const uint8_t *bytes, size_t length)
{
    unsigned crc = 0xFFFF;
    for (size_t i = 0; i < length; i++) {
        crc ^= (unsigned)bytes[i] << 8;
        for (unsigned bit = 0; bit < 8; bit++)
            crc = crc & 0x8000 ? crc << 1 ^ 0x1021 : crc << 1;
    }
    return (uint16_t)crc;
}

size_t tvk_page_size(TvkArchive archive)
{
    return archive < TVK_FAULT_LOG ? PAGE_SIZE : ENTRY_SIZE;
}

static void put_floats(uint8_t *bytes, const double *values, size_t count)
{
    for (size_t i = 0; i < count; i++)
        put_le32(&bytes[4 * i], float_bits(values[i]));
}

/* The first 52 bytes, which both kinds of page share. */
static void start_page(const Tvk *tvk, SimRecord *record, const TvkAmounts *amounts, uint8_t *page)
{
    uint8_t date[DATE_SIZE];

    record->stamped = tvk->ways.stamps_end ? record->end : record->start;
    date_split(tvk->ways.stamps_end ? record->wall_end : record->wall_start, date);
    if (record->end - record->start > DAY_S / 2)
        date[DATE_HOUR] = tvk->ways.day_hour;
    memset(page, 0, PAGE_SIZE);
    memcpy(page, date, 4);
    put_floats(&page[4], amounts->volume, TVK_VOLUMES);
    put_floats(&page[28], amounts->mass, TVK_MASSES);
    put_floats(&page[48], &amounts->combined, 1);
}

static void seal_page(const Tvk *tvk, uint8_t *page)
{
    const uint16_t crc = tvk_crc(page, PAGE_CRC);
    (tvk->ways.crc == TVK_CRC_HIGH_FIRST ? put_be16 : put_le16)(
        &page[PAGE_CRC], tvk->ways.crc == TVK_CRC_OTHER ? crc ^ 0xFFFFU : crc);
}

/* What the channel has now, which a test may have poked, and the faults of any part of the interval. */
static uint8_t channel_faults(const Tvk *tvk, unsigned channel, const SimRecord *record)
{
    uint8_t faults = (uint8_t)tvk->input[TVK_IN_CHANNEL_FAULTS + channel];
    for (TvkSensor sensor = 0; sensor < TVK_SENSOR_KINDS; sensor++)
        if (outages_touch(&tvk->outages[sensor][channel], record))
            faults |= tvk_fault_bit(sensor);
    return faults;
}

/* A failed sensor's contract value stands in for it. */
static void put_means(SimMeter *meter, SimRecord *record, const TvkAmounts *means, uint8_t *page)
{
    const Tvk *tvk = sim_state(meter);
    const int64_t middle = record->start + (record->end - record->start) / 2;

    for (unsigned i = 0; i < TVK_TEMPERATURES; i++) {
        const double celsius = outages_mean(&tvk->outages[TVK_THERMOMETER][i], record, means->temperature[i],
                                            (int16_t)tvk->holding[TVK_CONTRACT_TEMPERATURE + i] / 100.0);
        put_le16(&page[52 + 2 * i], (uint32_t)lround(celsius * 100));
    }
    put_le16(&page[62], (uint32_t)lround(means->cold_water * 100));
    for (unsigned i = 0; i < TVK_PRESSURES; i++) {
        const double mpa = outages_mean(&tvk->outages[TVK_GAUGE][i], record, tvk_pressure(meter, i, middle),
                                        tvk->holding[TVK_CONTRACT_PRESSURE + i] / 10000.0);
        put_le16(&page[64 + 2 * i], (uint32_t)lround(mpa * 10000));
        page[110 + i] = channel_faults(tvk, i, record);
    }
    cJSON_AddNumberToObject(record->values, "temperature_1", (int16_t)get_le16(&page[52]) / 100.0);
    cJSON_AddNumberToObject(record->values, "pressure_1", get_le16(&page[64]) / 10000.0);
}

static void encode_interval(SimMeter *meter, SimRecord *record, uint8_t *page)
{
    const Tvk *tvk = sim_state(meter);
    const TvkAmounts amounts = tvk_amounts(meter, record->start, record->end);
    const TvkAmounts sums = tvk->ways.keeps_totals ? tvk_totals(meter, record->end) : amounts;

    start_page(tvk, record, &sums, page);
    put_means(meter, record, &amounts, page);
    put_le16(&page[76], tvk->holding[TVK_CONTRACT_COLD_PRESSURE]);
    put_le16(&page[78], amounts.minutes); /* powered */
    put_le16(&page[92], amounts.minutes); /* cold water on channel 6 */
    put_le16(&page[116], tvk->input[0xC5]);
    for (unsigned i = 0; i < TVK_SYSTEMS; i++) {
        uint8_t *system = &page[130 + 62 * i];
        put_floats(system, sums.energy[i], TVK_SYSTEM_ENERGIES);
        put_le16(&system[36], amounts.minutes); /* counting */
        put_le16(&system[40], amounts.minutes); /* in normal operation */
    }
    seal_page(tvk, page);

    cJSON_AddNumberToObject(record->values, "volume_1_delta", sums.volume[0]);
    cJSON_AddNumberToObject(record->values, "mass_1_delta", sums.mass[0]);
    cJSON_AddNumberToObject(record->values, "mass_2_delta", sums.mass[1]);
    cJSON_AddNumberToObject(record->values, "energy_1_delta", sums.energy[0][0]);
    cJSON_AddNumberToObject(record->values, "energy_2_delta", sums.energy[1][0]);
}

static void encode_totals(SimMeter *meter, SimRecord *record, uint8_t *page)
{
    const Tvk *tvk = sim_state(meter);
    const TvkAmounts totals = tvk->ways.totals_are_amounts ? tvk_amounts(meter, record->start, record->end)
                                                           : tvk_totals(meter, record->end);

    start_page(tvk, record, &totals, page);
    put_le32(&page[52], totals.minutes);
    put_le32(&page[80], totals.minutes);
    for (unsigned i = 0; i < TVK_SYSTEMS; i++) {
        uint8_t *system = &page[118 + 68 * i];
        put_floats(system, totals.energy[i], TVK_SYSTEM_ENERGIES);
        put_le32(&system[36], totals.minutes);
        put_le32(&system[44], totals.minutes);
    }
    seal_page(tvk, page);

    cJSON_AddNumberToObject(record->values, "volume_1", (float)totals.volume[0]);
    cJSON_AddNumberToObject(record->values, "mass_1", (float)totals.mass[0]);
    cJSON_AddNumberToObject(record->values, "energy_1", (float)totals.energy[0][0]);
    cJSON_AddNumberToObject(record->values, "energy_2", (float)totals.energy[1][0]);
}

static void put_entry(const SimRecord *record, const TvkEntry *made_up, uint8_t *cell)
{
    const TvkEntry *entry = record->detail ? record->detail : made_up;

    date_split(record->wall_end, cell);
    put_le16(&cell[6], (uint32_t)entry->type << 12 | entry->index);
    put_le32(&cell[8], entry->before);
    put_le32(&cell[12], entry->after);
}

/* The old time takes six bytes across both value fields; the new time is the entry's own stamp. */
TvkEntry tvk_time_entry(int64_t previous_wall)
{
    uint8_t bytes[8] = {0};
    date_split(previous_wall, bytes);
    return (TvkEntry){ENTRY_CLOCK_SET, TVK_TIME, get_le32(bytes), get_le32(bytes + 4)};
}

static void encode_fault(SimMeter *meter, SimRecord *record, uint8_t *cell)
{
    static const TvkEntry history[] = {
        {0, TVK_U8, 0, 0x20},    {0, TVK_U8, 0x20, 0},    {6, TVK_U16, 0, 0x0008}, {6, TVK_U16, 0x0008, 0},
        {8, TVK_U16, 0, 0x0800}, {8, TVK_U16, 0x0800, 0}, {9, TVK_U16, 0, 0x0200}, {9, TVK_U16, 0x0200, 0},
    };
    (void)meter;
    put_entry(record, &history[record->number % COUNT_OF(history)], cell);
}

/* The made-up history goes through every value type. */
static void encode_change(SimMeter *meter, SimRecord *record, uint8_t *cell)
{
    const bool is_integer = ((const Tvk *)sim_state(meter))->ways.type_8_is_integer;
    const TvkEntry history[] = {
        {261, TVK_TEMPERATURE, 450, 500},
        {353, TVK_PRESSURE, 6000, 5000},
        {279, TVK_FLOAT, is_integer ? 100 : float_bits(0.1), is_integer ? 10 : float_bits(0.01)},
        {128, TVK_U8, 0x11, 0x13},
        {70, TVK_BOOL, 1, 0},
        tvk_time_entry(record->wall_end - 42),
        {71, TVK_U16, 300, 5},
        {22, TVK_S16, 0xFFFB, 0xFFFD},
        {17, TVK_U32, 1000000, 1000420},
        {18, TVK_S32, 0, (uint32_t)-35},
        {512, TVK_TOTAL, 1234567, float_bits(0.891)},
        {342, TVK_TEMPERATURE, 0xFE0C, 0},
        {4, TVK_S8, 0, 0xFF},
        {2, TVK_NONE, 0, 0},
    };
    put_entry(record, &history[record->number % COUNT_OF(history)], cell);
}

/* Entries have no CRC, so only a date that cannot exist shows damage. */
static void corrupt_entry(uint8_t *cell)
{
    cell[DATE_MONTH] = 19;
}

void tvk_apply_billing_day(Tvk *tvk)
{
    sim_ring_set_billing(tvk->rings[TVK_MONTHLY], 0, (uint8_t)tvk->holding[TVK_BILLING_DAY]);
    sim_ring_set_billing(tvk->rings[TVK_MONTHLY_TOTALS], 0, (uint8_t)tvk->holding[TVK_BILLING_DAY]);
}

void tvk_add_rings(SimMeter *meter)
{
    static const SimRingSpec specs[TVK_RINGS] = {
        {.name = "hourly", .period = SIM_HOURLY, .cells = 1441, .encode = encode_interval},
        {.name = "daily", .period = SIM_DAILY, .cells = 367, .encode = encode_interval},
        {.name = "monthly", .period = SIM_MONTHLY, .cells = 49, .encode = encode_interval},
        {.name = "daily_totals", .period = SIM_DAILY, .cells = 367, .encode = encode_totals},
        {.name = "monthly_totals", .period = SIM_MONTHLY, .cells = 49, .encode = encode_totals},
        {.name = "fault_log", .cells = 1001, .encode = encode_fault, .corrupt = corrupt_entry},
        {.name = "settings_log", .cells = 1001, .encode = encode_change, .corrupt = corrupt_entry},
    };
    Tvk *tvk = sim_state(meter);

    for (unsigned i = 0; i < TVK_RINGS; i++) {
        SimRingSpec spec = specs[i];
        spec.spare_cell = true;
        spec.erased = 0xFF;
        spec.record_size = tvk_page_size((TvkArchive)i);
        tvk->rings[i] = sim_ring_add(meter, &spec);
    }
    tvk_apply_billing_day(tvk);
}

/* 41 type direction page(2) count -> 41 type direction next-page(2) count pages; no byte count. */
size_t tvk_read_pages(SimMeter *meter, const uint8_t *request, uint8_t *reply)
{
    const Tvk *tvk = sim_state(meter);
    uint32_t page = get_le16(&request[3]);

    if (request[1] >= TVK_RINGS || request[2] > 1 || request[5] == 0 || request[5] > tvk->ways.most_pages)
        return sim_exception(request, TVK_BAD_VALUE, reply);
    SimRing *ring = tvk->rings[request[1]];
    const uint32_t cells = sim_ring_cells(ring);
    if (page >= cells)
        return sim_exception(request, TVK_BAD_VALUE, reply);

    const size_t size = tvk_page_size((TvkArchive)request[1]);
    const size_t count = request[5] * size > REPLY_DATA_MAX ? REPLY_DATA_MAX / size : request[5];
    for (size_t i = 0; i < count; i++) {
        sim_ring_read(ring, page, &reply[REPLY_HEADER + i * size]);
        page = (page + (request[2] ? cells - 1 : 1)) % cells;
    }
    memcpy(reply, request, 3);
    put_le16(&reply[3], page);
    reply[5] = (uint8_t)count;
    return REPLY_HEADER + count * size;
}

/* 42 type year month day -> 42 type year month day page(2): the first record of the nearest day. */
size_t tvk_find_page(SimMeter *meter, const uint8_t *request, uint8_t *reply)
{
    const Tvk *tvk = sim_state(meter);
    uint8_t date[DATE_SIZE] = {request[2], request[3], request[4]};
    int64_t wanted, nearest = INT64_MAX;
    uint32_t found = 0;

    if (request[1] >= TVK_RINGS || !date_join(date, &wanted))
        return sim_exception(request, TVK_BAD_VALUE, reply);
    const SimRing *ring = tvk->rings[request[1]];
    for (uint32_t age = 0; age < sim_ring_count(ring); age++) {
        const uint32_t cell = sim_ring_cell(ring, age);
        const int64_t stamp = sim_ring_stamp(ring, cell);
        const int64_t distance = llabs(stamp / DAY_S - wanted / DAY_S);
        if (stamp != 0 && distance <= nearest) {
            nearest = distance;
            found = cell;
        }
    }
    if (nearest == INT64_MAX)
        return sim_exception(request, TVK_BAD_VALUE, reply);
    date_split(sim_ring_stamp(ring, found), date);
    memcpy(reply, request, 2);
    memcpy(&reply[2], date, 3);
    put_le16(&reply[5], found);
    return 7;
}
