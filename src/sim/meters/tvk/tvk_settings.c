/* The TVK's holding registers: what they hold, who may write them, and what a write sets off. */
#include "tvk.h"

#define PASSWORD_OPENS_MS 300000
#define ERASE_DELAY_S 30

/* `count` neighbouring settings of one kind. */
typedef struct {
    uint16_t address;
    uint8_t count;
    TvkType type;
    TvkMode level;
    uint16_t journal; /* the index of the first in the operator's journal; 0 if changes are not logged */
    double initial;
    int32_t min, max; /* of the raw value; equal where the document gives no range */
} Setting;

/* clang-format off */
#define HEAT_SYSTEM(at, log, scheme) \
    {(at) + 0, 1, TVK_U8, TVK_SETUP, (log) + 0, scheme, 0, 0x64}, \
    {(at) + 1, 3, TVK_U8, TVK_SETUP, (log) + 1, 0, 0, 0}, \
    {(at) + 4, 1, TVK_TEMPERATURE, TVK_SETUP, (log) + 4, 300, 0, 0}, \
    {(at) + 5, 1, TVK_PRESSURE, TVK_SETUP, (log) + 5, 200, 0, 0}, \
    {(at) + 6, 1, TVK_FLOAT, TVK_SETUP, (log) + 6, 0.25, 0, 0}, \
    {(at) + 8, 1, TVK_FLOAT, TVK_SETUP, (log) + 7, 1.04, 0, 0}, \
    {(at) + 18, 9, TVK_U8, TVK_SETUP, (log) + 16, 1, 0, 0}, \
    {(at) + 30, 9, TVK_U8, TVK_SETUP, (log) + 28, 1, 0, 0}
#define PRESSURE_CALIBRATION(n) \
    {0x2E + 2 * (n), 1, TVK_U16, TVK_CALIBRATION, 21 + 2 * (n), 32768, 0, 0}, \
    {0x2F + 2 * (n), 1, TVK_S16, TVK_CALIBRATION, 22 + 2 * (n), -3, 0, 0}
#define OPEN(at, count, type, initial) {at, count, type, TVK_WORK, 0, initial, 0, 0}
#define MASK_SIGNAL(at) OPEN(at, 2, TVK_U8, 0), OPEN((at) + 2, 1, TVK_U16, 0)
#define LEVEL_SIGNAL(at) OPEN(at, 3, TVK_U8, 0), OPEN((at) + 3, 3, TVK_U16, 0), OPEN((at) + 6, 1, TVK_FLOAT, 1)
#define TIMER_SIGNAL(at) \
    OPEN(at, 3, TVK_U8, 0), OPEN((at) + 3, 4, TVK_U16, 0), OPEN((at) + 7, 2, TVK_FLOAT, 1), \
    OPEN((at) + 11, 1, TVK_U16, 0), OPEN((at) + 12, 1, TVK_U32, 0), OPEN((at) + 14, 2, TVK_U16, 0)

/* Text is TVK_NONE, a register at a time. Addresses that are not here are reserved. */
static const Setting settings[] = {
    {0x00, 1, TVK_U8, TVK_SETUP, 0, 0, 0, 99},
    {0x01, 1, TVK_U8, TVK_SETUP, 0, 1, 1, 12},
    {0x02, 1, TVK_U8, TVK_SETUP, 0, 1, 1, 31},
    {0x03, 1, TVK_U8, TVK_SETUP, 0, 0, 0, 23},
    {0x04, 2, TVK_U8, TVK_SETUP, 0, 0, 0, 59},
    {0x06, 1, TVK_S8, TVK_SETUP, 0, -2, -30, 30},
    {0x07, 1, TVK_U8, TVK_SETUP, 0, 0, 0, 30},
    {0x08, 2, TVK_BOOL, TVK_SETUP, 0, 0, 0, 1},
    OPEN(TVK_PASSWORD_ENTRY, 4, TVK_NONE, 0),
    {TVK_PASSWORD, 4, TVK_NONE, TVK_SETUP, 0, 0, 0, 0},
    {TVK_PASSWORD_ENABLED, 2, TVK_BOOL, TVK_SETUP, 64, 0, 0, 1},
    {TVK_SERIAL, 1, TVK_U32, TVK_CALIBRATION, 16, 0, 0, 0},
    {0x26, 1, TVK_U32, TVK_CALIBRATION, 17, 1000420, 0, 0},
    {0x28, 1, TVK_S32, TVK_CALIBRATION, 18, -35, 0, 0},
    {0x2A, 1, TVK_U32, TVK_CALIBRATION, 19, 999870, 0, 0},
    {0x2C, 1, TVK_S32, TVK_CALIBRATION, 20, 12, 0, 0},
    PRESSURE_CALIBRATION(0), PRESSURE_CALIBRATION(1), PRESSURE_CALIBRATION(2),
    PRESSURE_CALIBRATION(3), PRESSURE_CALIBRATION(4), PRESSURE_CALIBRATION(5),
    {0x4A, 3, TVK_BOOL, TVK_CALIBRATION, 0, 0, 0, 1},
    {0x4D, 1, TVK_U16, TVK_CALIBRATION, 0, 12, 0, 0},
    HEAT_SYSTEM(0x4E, 128, 0x13),
    {0x7D, 1, TVK_U8, TVK_SETUP, 173, 1, 1, 5},
    {0x7E, 2, TVK_U8, TVK_SETUP, 174, 2, 2, 4},
    HEAT_SYSTEM(0x80, 192, 0x42),
    {TVK_Q3_FORMULA, 1, TVK_U8, TVK_SETUP, 256, 2, 0, 2},
    {TVK_ENERGY_UNIT, 2, TVK_U8, TVK_SETUP, 257, 0, 0, 1},
    {TVK_BILLING_DAY, 1, TVK_U8, TVK_SETUP, 259, 1, 1, 31},
    {TVK_COLD_WATER_SOURCE, 1, TVK_U8, TVK_SETUP, 260, 0, 0, 1},
    {0xB7, 1, TVK_TEMPERATURE, TVK_SETUP, 261, 500, 0, 0},
    {0xB8, 1, TVK_TEMPERATURE, TVK_SETUP, 262, 1500, 0, 0},
    {0xB9, 2, TVK_PRESSURE, TVK_SETUP, 263, 3000, 0, 0},
    OPEN(TVK_REMOTE_COLD_WATER, 1, TVK_TEMPERATURE, 500),
    {TVK_SEASON, 1, TVK_U8, TVK_SETUP, 3, 0, 0, 1},
    {0xBD, 1, TVK_U8, TVK_SETUP, 265, 0, 0, 2},
    {0xBE, 1, TVK_U8, TVK_SETUP, 266, 5, 1, 12},
    {0xBF, 1, TVK_U8, TVK_SETUP, 266, 15, 1, 31},
    {0xC0, 1, TVK_U8, TVK_SETUP, 267, 10, 1, 12},
    {0xC1, 1, TVK_U8, TVK_SETUP, 267, 1, 1, 31},
    {0xCA, 5, TVK_U8, TVK_SETUP, 268, 0, 0, 2},
    {0xCF, 1, TVK_U8, TVK_SETUP, 273, 2, 0, 2},
    {0xD0, 2, TVK_U8, TVK_SETUP, 274, 1, 0, 0},
    {0xD2, 1, TVK_U8, TVK_SETUP, 278, 1, 0, 0},
    {0xD3, 1, TVK_U8, TVK_SETUP, 277, 1, 0, 0},
    {0xD4, 1, TVK_U8, TVK_SETUP, 276, 1, 0, 0},
    {0xD7, 6, TVK_U16, TVK_SETUP, 0, 50, 0, 0},
    {0xDD, 6, TVK_FLOAT, TVK_SETUP, 279, 0.01, 0, 0},
    {0xE9, 6, TVK_FLOAT, TVK_SETUP, 285, 10, 0, 0},
    {0xF5, 6, TVK_FLOAT, TVK_SETUP, 291, 72, 0, 0},
    {0x101, 6, TVK_FLOAT, TVK_SETUP, 297, 0.08, 0, 0},
    {0x10D, 6, TVK_FLOAT, TVK_SETUP, 303, 0.04, 0, 0},
    {0x119, 6, TVK_U8, TVK_SETUP, 309, 0, 0, 1},
    {0x11F, 6, TVK_U8, TVK_SETUP, 315, 1, 0, 4},
    {0x125, 6, TVK_U8, TVK_SETUP, 321, 0, 0, 5},
    {0x12B, 1, TVK_U8, TVK_SETUP, 66, 0, 0, 0},
    {0x12C, 1, TVK_U8, TVK_SETUP, 67, 2, 1, 4},
    {0x12D, 1, TVK_FLOAT, TVK_SETUP, 68, 1.5, 0, 0},
    {0x12F, 5, TVK_U8, TVK_SETUP, 327, 0, 0, 3},
    {TVK_CONTRACT_TEMPERATURE, 5, TVK_TEMPERATURE, TVK_SETUP, 332, 7000, -5000, 18000},
    {0x139, 5, TVK_TEMPERATURE, TVK_SETUP, 337, 15000, -5000, 18000},
    {0x13E, 5, TVK_TEMPERATURE, TVK_SETUP, 342, 0, -5000, 18000},
    {0x143, 6, TVK_U8, TVK_SETUP, 347, 2, 0, 4},
    {TVK_CONTRACT_PRESSURE, 6, TVK_PRESSURE, TVK_SETUP, 353, 5000, 0, 25000},
    {0x14F, 1, TVK_U8, TVK_SETUP, 69, 0, 0, 0},
    {0x150, 1, TVK_BOOL, TVK_SETUP, 70, 0, 0, 1},
    {0x151, 1, TVK_U16, TVK_SETUP, 71, 5, 0, 0},
    {0x152, 1, TVK_U8, TVK_SETUP, 72, 0, 0, 0},
    {0x156, 1, TVK_PRESSURE, TVK_SETUP, 359, 0, 0, 25000},
    OPEN(0x157, 1, TVK_U8, 0),
    {0x158, 2, TVK_U8, TVK_SETUP, 73, 0, 0, 0},
    {0x15A, 1, TVK_U16, TVK_SETUP, 75, 0, 0, 0},
    OPEN(0x163, 1, TVK_U8, 30), OPEN(0x164, 4, TVK_U8, 0),
    {0x168, 1, TVK_U8, TVK_WORK, 0, 1, 0, 2},
    {TVK_PORT_SPEED, 1, TVK_U8, TVK_WORK, 0, 3, 0, 7},
    OPEN(TVK_PORT_ADDRESS, 3, TVK_U8, 0),
    {0x170, 1, TVK_U8, TVK_WORK, 0, 3, 0, 7},
    OPEN(0x171, 1, TVK_U8, 1), OPEN(0x172, 2, TVK_U8, 0),
    OPEN(0x178, 16, TVK_NONE, 0), OPEN(0x188, 2, TVK_U16, 0),
    OPEN(0x18E, 3, TVK_U8, 0), OPEN(0x191, 1, TVK_U16, 0),
    OPEN(0x196, 28, TVK_NONE, 0), OPEN(0x1B2, 3, TVK_U8, 0),
    OPEN(0x1B9, 4, TVK_U32, 0), OPEN(0x1C1, 2, TVK_U16, 502), OPEN(0x1C3, 2, TVK_U8, 0),
    OPEN(0x1C9, 2, TVK_U8, 0), OPEN(0x1CB, 1, TVK_U16, 0),
    MASK_SIGNAL(0x1D0), MASK_SIGNAL(0x1D3), MASK_SIGNAL(0x1D6), MASK_SIGNAL(0x1D9),
    MASK_SIGNAL(0x1DC), MASK_SIGNAL(0x1DF), MASK_SIGNAL(0x1E2), MASK_SIGNAL(0x1E5),
    LEVEL_SIGNAL(0x1E8), LEVEL_SIGNAL(0x1F0), LEVEL_SIGNAL(0x1F8), LEVEL_SIGNAL(0x200),
    TIMER_SIGNAL(0x208), TIMER_SIGNAL(0x218), TIMER_SIGNAL(0x228), TIMER_SIGNAL(0x238),
    OPEN(0x248, 16, TVK_U8, 0),
};
/* clang-format on */

static unsigned width(TvkType type)
{
    return type == TVK_U32 || type == TVK_S32 || type == TVK_FLOAT ? 2 : 1;
}

static bool is_byte(TvkType type)
{
    return type == TVK_BOOL || type == TVK_U8 || type == TVK_S8;
}

static const Setting *setting_at(unsigned address)
{
    for (size_t i = 0; i < COUNT_OF(settings); i++)
        if (address - settings[i].address < settings[i].count * width(settings[i].type))
            return &settings[i];
    return NULL;
}

static uint32_t load(const Tvk *tvk, TvkType type, unsigned address)
{
    const uint16_t *words = &tvk->holding[address];
    return width(type) == 2 ? (uint32_t)words[0] << 16 | words[1] : words[0];
}

static void store(Tvk *tvk, TvkType type, unsigned address, uint32_t value)
{
    if (width(type) == 2)
        tvk->holding[address++] = (uint16_t)(value >> 16);
    tvk->holding[address] = is_byte(type) ? (uint8_t)value : (uint16_t)value;
}

static uint32_t from_wire(TvkType type, const uint8_t *data)
{
    if (width(type) == 2)
        return (uint32_t)sim_be16(data) << 16 | sim_be16(data + 2);
    return is_byte(type) ? data[1] : sim_be16(data);
}

void tvk_default_settings(Tvk *tvk)
{
    for (const Setting *row = settings; row < settings + COUNT_OF(settings); row++) {
        const uint32_t raw =
            row->type == TVK_FLOAT ? float_bits(row->initial) : (uint32_t)(int32_t)row->initial;
        for (unsigned i = 0; i < row->count; i++)
            store(tvk, row->type, row->address + i * width(row->type), raw);
    }
}

void tvk_refresh_holdings(SimMeter *meter)
{
    Tvk *tvk = sim_state(meter);
    uint8_t now[DATE_SIZE];

    date_split(sim_wall(meter), now);
    for (unsigned i = 0; i < DATE_SIZE; i++)
        tvk->holding[i] = now[i];
    store(tvk, TVK_U32, TVK_SERIAL, sim_serial(meter));
    tvk->holding[TVK_PORT_ADDRESS] = sim_address(meter);
}

uint16_t tvk_holding_word(const Tvk *tvk, uint16_t address)
{
    const Setting *row = tvk->high_byte ? setting_at(address) : NULL;
    if (row && is_byte(row->type))
        return (uint16_t)(tvk->high_byte << 8 | (tvk->holding[address] & 0xFF));
    return tvk->holding[address];
}

uint16_t tvk_settings_checksum(const Tvk *tvk, bool calibration)
{
    uint8_t bytes[2 * TVK_HOLDINGS];
    size_t length = 0;

    for (unsigned address = TVK_SECONDS + 1; address < TVK_HOLDINGS; address++) {
        const bool calibrates = address >= TVK_SERIAL && address <= 0x4D;
        if (calibrates == calibration) {
            put_le16(&bytes[length], tvk->holding[address]);
            length += 2;
        }
    }
    return tvk_crc(bytes, length);
}

static bool may_write(SimMeter *meter, const Setting *row)
{
    const Tvk *tvk = sim_state(meter);
    const bool by_password = sim_line_ms(meter) < tvk->open_until_ms && !tvk->holding[TVK_LOCK];
    return row->level <= tvk->mode || (row->level == TVK_SETUP && by_password);
}

static bool in_range(const Setting *row, uint32_t raw)
{
    int64_t value = raw;
    if (row->type == TVK_S8 && raw >= 0x80)
        value -= 0x100;
    if (row->type == TVK_TEMPERATURE && raw >= 0x8000)
        value -= 0x10000;
    return row->min == row->max || (value >= row->min && value <= row->max);
}

static uint8_t check_write(SimMeter *meter, unsigned first, unsigned end, const uint8_t *data)
{
    for (unsigned address = first; address < end;) {
        const Setting *row = setting_at(address);
        if (!row || (address - row->address) % width(row->type) != 0 || address + width(row->type) > end)
            return TVK_BAD_REGISTER;
        if (!may_write(meter, row))
            return TVK_CLOSED;
        if (!in_range(row, from_wire(row->type, &data[2 * (address - first)])))
            return TVK_BAD_VALUE;
        address += width(row->type);
    }
    return 0;
}

/* The date's parts wait until the seconds are written. False for a date that cannot exist. */
static bool write_clock(SimMeter *meter, unsigned first, unsigned end, const uint8_t *data)
{
    Tvk *tvk = sim_state(meter);
    uint8_t date[DATE_SIZE];
    int64_t wall;

    for (unsigned i = first; i < end && i < DATE_SIZE; i++) {
        tvk->staged_clock[i] = data[2 * (i - first) + 1];
        tvk->staged[i] = true;
    }
    if (!tvk->staged[TVK_SECONDS])
        return true;
    date_split(sim_wall(meter), date);
    for (unsigned i = 0; i < DATE_SIZE; i++) {
        date[i] = tvk->staged[i] ? tvk->staged_clock[i] : date[i];
        tvk->staged[i] = false;
    }
    if (!date_join(date, &wall))
        return false;
    const TvkEntry entry = tvk_time_entry(sim_wall(meter));
    sim_set_wall(meter, wall);
    sim_ring_append(tvk->rings[TVK_SETTINGS_LOG], &entry);
    return true;
}

/* A wrong password is acknowledged like a right one; an empty one closes access without counting. */
static void try_password(SimMeter *meter)
{
    Tvk *tvk = sim_state(meter);
    uint16_t *entry = &tvk->holding[TVK_PASSWORD_ENTRY];
    const size_t size = TVK_PASSWORD_WORDS * sizeof *entry;
    const bool right =
        tvk->holding[TVK_PASSWORD_ENABLED] && !memcmp(entry, &tvk->holding[TVK_PASSWORD], size);

    tvk->open_until_ms = right ? sim_line_ms(meter) + PASSWORD_OPENS_MS : 0;
    if (!right && entry[0] != 0) {
        tvk->wrong_passwords++;
        sim_log(meter, "wrong password");
    }
    memset(entry, 0, size);
}

static void write_setting(SimMeter *meter, const Setting *row, unsigned address, uint32_t value)
{
    Tvk *tvk = sim_state(meter);
    const unsigned place = (address - row->address) / width(row->type);
    const TvkEntry entry = {(uint16_t)(row->journal + place), row->type, load(tvk, row->type, address),
                            value};

    store(tvk, row->type, address, value);
    if (row->journal && entry.before != entry.after)
        sim_ring_append(tvk->rings[TVK_SETTINGS_LOG], &entry);
    tvk_apply_cold_water(tvk);
    if (address == TVK_ERASE)
        tvk->erase_at = value ? sim_instant(meter) + ERASE_DELAY_S : 0;
    if (address == TVK_BILLING_DAY)
        tvk_apply_billing_day(tvk);
    if (address == TVK_PORT_ADDRESS)
        sim_set_address(meter, (uint8_t)value);
}

uint8_t tvk_write(SimMeter *meter, uint16_t first, uint16_t count, const uint8_t *data)
{
    Tvk *tvk = sim_state(meter);
    const unsigned end = (unsigned)first + count;
    const uint8_t error = check_write(meter, first, end, data);

    tvk->closed_writes += error == TVK_CLOSED;
    if (error)
        return error;
    if (!write_clock(meter, first, end, data))
        return TVK_BAD_VALUE;
    for (unsigned address = first; address < end;) {
        const Setting *row = setting_at(address);
        write_setting(meter, row, address, from_wire(row->type, &data[2 * (address - first)]));
        address += width(row->type);
    }
    if (first < TVK_PASSWORD && end > TVK_PASSWORD_ENTRY)
        try_password(meter);
    return 0;
}
