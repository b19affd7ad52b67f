/* The Alfalog's settings memory, and the measurements and alarms that follow from it. */
#include "alfalog100m.h"

enum { CHANNEL_BYTES = 20, ALARM_BYTES = 6, UNIT_BYTES = 5, UNITS = 0x1D3, CHECKSUM_MARK = 0xC3 };
enum { ON = 0x80, ALARM_BY_RATE = 0x40, ALARM_ABOVE = 0x20, ALARM_CHANNEL = 0x07 };

const AlfalogArea alfalog_areas[ALFALOG_AREAS] = {
    {"general", 0x3C, 0x6E, 7},
    {"channels", 0xA0, 0x104, 60},
    {"alarms", 0x168, 0x19A, 36},
};

static const struct {
    uint8_t sensor, range, point;
    int16_t low, high;         /* in steps of the decimal point */
    char unit[UNIT_BYTES + 1]; /* CP1251 */
    double mean, amplitude;
} channels[ALFALOG_CHANNELS] = {
    {11, 4, 1, 0, 1500, "\xB0\x43", 85, 6},          /* 100П, °C */
    {14, 0, 1, -500, 500, "\xB0\x43", -12, 4},       /* 50М, °C */
    {17, 0, 3, 0, 1600, "\xCC\xCF\xE0", 0.62, 0.03}, /* 4-20 mA, МПа */
    {1, 1, 0, 0, 600, "\xB0\x43", 310, 15},          /* type K, °C */
    {17, 0, 2, 0, 4000, "\xEC\x33/\xF7", 18, 2},     /* 4-20 mA, м3/ч */
    {16, 0, 1, 0, 1000, "%", 55, 8},                 /* 0-5 mA */
};

/* As set up, alarm 3 is raised and the others are not. */
static const struct {
    uint8_t flags;
    int16_t level;
    uint16_t return_zone;
} alarms[] = {
    {ON | ALARM_ABOVE | 0, 1050, 20},
    {ON | 1, -300, 10},
    {ON | ALARM_ABOVE | 2, 500, 20},
    {ON | 0, 400, 20},
};

void alfalog_put_float(const Alfalog *alfalog, uint8_t *bytes, double value)
{
    const uint32_t bits = float_bits(value);
    put_le32(bytes, alfalog->little_endian_floats ? bits : bits << 16 | bits >> 16);
}

bool alfalog_is_documented(unsigned address)
{
    static const uint16_t spans[][2] = {{0x000, 0x008}, {0x03C, 0x043}, {0x06E, 0x075}, {0x0A0, 0x0DC},
                                        {0x104, 0x140}, {0x168, 0x18C}, {0x19A, 0x1BE}, {0x1CC, 0x1E1},
                                        {0x2A4, 0x2A5}, {0x2B4, 0x2B7}, {0x2BC, 0x2C7}};
    for (size_t i = 0; i < COUNT_OF(spans); i++)
        if (address >= spans[i][0] && address <= spans[i][1])
            return true;
    return false;
}

bool alfalog_copy_whole(const Alfalog *alfalog, uint16_t first, uint16_t words)
{
    const uint8_t *copy = &alfalog->memory[2 * first];
    return copy[2 * words] == byte_sum(copy, 2U * words) && copy[2 * words + 1] == CHECKSUM_MARK;
}

void alfalog_save_area(Alfalog *alfalog, const AlfalogArea *area)
{
    uint8_t *copy = &alfalog->memory[2 * area->main];
    const size_t size = 2U * area->words;

    copy[size] = byte_sum(copy, size);
    copy[size + 1] = CHECKSUM_MARK;
    memcpy(&alfalog->memory[2 * area->backup], copy, size + 2);
}

static void default_channel(Alfalog *alfalog, unsigned channel, bool on)
{
    uint8_t *bytes = &alfalog->memory[2 * alfalog_areas[ALFALOG_CHANNEL_AREA].main + channel * CHANNEL_BYTES];

    bytes[0] = (uint8_t)((on ? ON : 0) | channels[channel].sensor);
    bytes[1] = channels[channel].range;
    bytes[2] = channels[channel].point;
    bytes[3] = 2;                             /* filter, s */
    for (unsigned at = 4; at <= 8; at += 4) { /* measuring range, then printing range */
        put_le16(&bytes[at], (uint16_t)channels[channel].low);
        put_le16(&bytes[at + 2], (uint16_t)channels[channel].high);
    }
    bytes[12] = (uint8_t)channel; /* pen colour */
    put_le16(&bytes[14], (uint16_t)(channel == 0 ? -3 : 0));
    alfalog_put_float(alfalog, &bytes[16], 1.5);
    memcpy(&alfalog->memory[2 * UNITS + channel * UNIT_BYTES], channels[channel].unit, UNIT_BYTES);
    alfalog_put_float(alfalog, &alfalog->memory[2 * (0x2BC + 2 * channel)], 49.9);
}

void alfalog_default_memory(Alfalog *alfalog, unsigned channel_off)
{
    static const uint8_t identity[] = {108, 21, 19, 6}; /* version 1.08, type, built in June 2019 */
    static const uint8_t general[] = {2, 1, 1, 1, 0xFB, 0, 0, 0, 0, 3, 1, 4};
    uint8_t *memory = alfalog->memory;

    memcpy(memory, identity, sizeof identity);
    memory[2 * 0x03] = alfalog->channels == 3 ? 0 : 2;
    memcpy(&memory[2 * alfalog_areas[ALFALOG_GENERAL].main], general, sizeof general);
    for (unsigned i = 0; i < ALFALOG_CHANNELS; i++)
        default_channel(alfalog, i, i < alfalog->channels && i + 1 != channel_off);
    for (size_t i = 0; i < COUNT_OF(alarms); i++) {
        uint8_t *bytes = &memory[2U * alfalog_areas[ALFALOG_ALARM_AREA].main + i * ALARM_BYTES];
        bytes[0] = alarms[i].flags;
        put_le16(&bytes[2], (uint16_t)alarms[i].level);
        put_le16(&bytes[4], alarms[i].return_zone);
    }
    for (unsigned i = 0; i < ALFALOG_AREAS; i++)
        alfalog_save_area(alfalog, &alfalog_areas[i]);
    alfalog_put_float(alfalog, &memory[2 * 0x1CD], -12.5); /* passwords: the document's example */
    alfalog_put_float(alfalog, &memory[2 * 0x1D1], 7319);
    alfalog_put_float(alfalog, &memory[2 * 0x2A4], 0.012);
    alfalog_put_float(alfalog, &memory[2 * 0x2B4], 48210);
    alfalog_put_float(alfalog, &memory[2 * 0x2B6], 1663);
}

/* The meter acts on the main copy, and on the backup while the main one is broken. */
static const uint8_t *settings_in_force(const Alfalog *alfalog, AlfalogAreaId id)
{
    const AlfalogArea *area = &alfalog_areas[id];
    const bool whole = alfalog_copy_whole(alfalog, area->main, area->words);
    return &alfalog->memory[2 * (whole ? area->main : area->backup)];
}

static double reading(const SimMeter *meter, unsigned channel, int64_t instant)
{
    return rounded(sim_wave(meter, channel, instant, channels[channel].mean, channels[channel].amplitude),
                   1000);
}

static bool alarm_raised(SimMeter *meter, const uint8_t *alarm, bool was_raised)
{
    const Alfalog *alfalog = sim_state(meter);
    const unsigned channel = alarm[0] & ALARM_CHANNEL;

    if (!(alarm[0] & ON) || channel >= alfalog->channels)
        return false;
    const uint8_t *setup = settings_in_force(alfalog, ALFALOG_CHANNEL_AREA) + channel * CHANNEL_BYTES;
    if (!(setup[0] & ON))
        return false;
    const double steps = pow(10, setup[2] & 3);
    const double direction = alarm[0] & ALARM_ABOVE ? 1 : -1;
    if (alarm[0] & ALARM_BY_RATE) { /* per cent of the range in a minute */
        const int64_t now = sim_instant(meter);
        const double change = (reading(meter, channel, now) - reading(meter, channel, now - 60)) * steps;
        return direction * change * 100 >
               alarm[1] * ((int16_t)get_le16(&setup[6]) - (int16_t)get_le16(&setup[4]));
    }
    const double excess = direction * (alfalog->values[channel] * steps - (int16_t)get_le16(&alarm[2]));
    return excess > (was_raised ? -get_le16(&alarm[4]) : 0);
}

void alfalog_measure(SimMeter *meter)
{
    Alfalog *alfalog = sim_state(meter);
    const uint8_t *setup = settings_in_force(alfalog, ALFALOG_CHANNEL_AREA);
    const uint8_t *levels = settings_in_force(alfalog, ALFALOG_ALARM_AREA);
    const int64_t now = sim_instant(meter);

    if (alfalog->flags[0])
        return;
    for (unsigned i = 0; i < ALFALOG_CHANNELS; i++)
        if (!alfalog->pinned[i])
            alfalog->values[i] =
                i < alfalog->channels && setup[i * CHANNEL_BYTES] & ON ? reading(meter, i, now) : 0;
    if (!alfalog->pinned[ALFALOG_CHANNELS])
        alfalog->values[ALFALOG_CHANNELS] = rounded(sim_wave(meter, ALFALOG_CHANNELS, now, 24, 1.5), 100);
    for (unsigned i = 0; i < ALFALOG_ALARMS; i++) {
        uint8_t *status = &alfalog->statuses[ALFALOG_FIRST_ALARM + i];
        *status = alarm_raised(meter, &levels[i * ALARM_BYTES], *status != 0);
    }
}
