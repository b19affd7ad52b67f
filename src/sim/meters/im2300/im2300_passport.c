/* The IM2300's task: the channels in its passport, and the values that follow from each one's kind and unit.
 */
#include "im2300.h"

#include <stdio.h>

#define COMMISSIONED 1577836800 /* 2020-01-01, from which the time channels run */
#define COLD_WATER 5.0

enum { SUMMING = 0x00, MEASURING = 0x20, TIMING = 0x40, TYPE_BITS = 0xE0, NUMBER_BITS = 0x1F };
enum { ROW_UNIT = 31, SETPOINT_ROW = 32, DESCRIPTION_ROW = 64, FIRST_DESCRIPTION = 66, UNITS_MAX = 5 };

enum { CODE_T = 0x08, CODE_P = 0x10, CODE_QO = 0x28, CODE_GO = 0x30, CODE_QM = 0x38, CODE_GM = 0x40 };
enum { CODE_QT = 0x58, CODE_WT = 0x60, CODE_DT = 0xE8, PIPES = 4 };

/* The default task measures only the first. */
static const Circuit circuits[] = {{CIRCUIT_HEATING, 13.6, 13.54, 88, 59},
                                   {CIRCUIT_HOT_WATER, 3.5, 2.2, 63, 46}};

typedef struct {
    const char *symbol;
    uint8_t code, type, function;
    const char *name; /* the gateway's, for the ground truth; NULL to leave it out */
    double typical;   /* in the unit whose code is 0; per hour for a total */
    double per_unit_0[UNITS_MAX];
} Kind;

static const Kind kinds[] = {
    {"T", CODE_T, MEASURING, 0x02, "temperature", 88, {1}},
    {"P", CODE_P, MEASURING, 0x01, "pressure", 0.66, {1, 1 / 0.0980665, 1 / 9.80665e-6, 1000, 7500.616}},
    {"dP", 0x18, MEASURING, 0x01, NULL, 0.04, {1, 1 / 0.0980665, 1 / 9.80665e-6, 1000, 7500.616}},
    {"Qo", CODE_QO, MEASURING, 0x03, "volume_flow", 14, {1, 0.001, 1 / 3.6, 1 / 60.0}},
    {"Go", CODE_GO, SUMMING, 0x04, "volume", 14, {1, 0.001, 1000}},
    {"Qm", CODE_QM, MEASURING, 0x0E, "mass_flow", 13.6, {1, 1000, 1000 / 3.6}},
    {"Gm", CODE_GM, SUMMING, 0x0F, "mass", 13.6, {1, 1000}},
    {"Qn", 0x48, MEASURING, 0x20, NULL, 120, {1, 0.001, 1 / 60.0}},
    {"Gn", 0x50, SUMMING, 0x21, NULL, 120, {1, 0.001}},
    {"Qt", CODE_QT, SUMMING, 0x11, "energy", 0.4, {1, GJ_PER_GCAL, 1.163, 1163}},
    {"Wt", CODE_WT, MEASURING, 0x10, "power", 0.4, {1, GJ_PER_GCAL, 1.163, 1163}},
    {"tm", 0x68, TIMING, 0xFE, NULL, 0.98, {1}},
    {"ts", 0x78, TIMING, 0xFF, "operating_time", 1, {1}},
    {"Pb", 0x88, MEASURING, 0x01, NULL, 0.0995, {1, 1 / 0.0980665, 1 / 9.80665e-6, 1000, 7500.616}},
    {"L", 0x90, MEASURING, 0x01, NULL, 2.4, {1, 100}},
    {"Ge", 0xB0, SUMMING, 0x08, NULL, 5.5, {1, 1000, 0.001, 3.6}},
    {"dT", CODE_DT, MEASURING, 0xF1, NULL, 29, {1}},
};

static const Kind *kind_in(const uint8_t *row)
{
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        if (kinds[i].code == row[0])
            return &kinds[i];
    return NULL;
}

static double unit_factor(const Kind *kind, uint8_t unit)
{
    return unit < UNITS_MAX && kind->per_unit_0[unit] > 0 ? kind->per_unit_0[unit] : 1;
}

static void put_padded(uint8_t *out, size_t size, const char *text)
{
    memset(out, ' ', size);
    memcpy(out, text, strnlen(text, size));
}

static void describe_channel(ImMemory *memory, unsigned channel, const Kind *kind, uint8_t number,
                             uint8_t unit)
{
    uint8_t *row = &memory->passport[channel * IM_PASSPORT_ROW];
    uint8_t *setpoint = &memory->setpoints[channel * SETPOINT_ROW];
    const double factor = unit_factor(kind, unit);
    char text[DESCRIPTION_ROW];

    row[0] = setpoint[0] = kind->code;
    row[1] = kind->type | number;
    setpoint[1] = number;
    put_le16(&row[2], kind->function);
    row[21] = 1; /* node */
    put_le32(&row[22], float_bits(kind->type == MEASURING ? 2 * kind->typical * factor : 1e6));
    row[30] = (uint8_t)channel;
    row[ROW_UNIT] = unit;
    put_le32(&row[32], float_bits(factor));
    snprintf(text, sizeof text, "%-3s%u", kind->symbol, number);
    put_padded(&row[36], 10, text);
    if (kind->type == MEASURING) {
        setpoint[4] = 3; /* signal at both limits */
        put_le32(&setpoint[7], float_bits(rounded(1.25 * kind->typical * factor, 100)));
        put_le32(&setpoint[11], float_bits(rounded(0.25 * kind->typical * factor, 100)));
    }
    snprintf(text, sizeof text, "\xCA\xE0\xED\xE0\xEB %s%u", kind->symbol, number); /* "Канал" in CP1251 */
    put_padded(&memory->descriptions[FIRST_DESCRIPTION + channel * DESCRIPTION_ROW], DESCRIPTION_ROW, text);
}

bool im_set_channel(Im2300 *im, unsigned channel, const char *kind, uint8_t number, uint8_t unit)
{
    const Kind *found = NULL;

    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        if (strcmp(kinds[i].symbol, kind) == 0)
            found = &kinds[i];
    if (!found && strcmp(kind, "off") != 0)
        return false;
    memset(&im->memory.passport[channel * IM_PASSPORT_ROW], 0, IM_PASSPORT_ROW);
    memset(&im->memory.setpoints[channel * SETPOINT_ROW], 0, SETPOINT_ROW);
    put_padded(&im->memory.descriptions[FIRST_DESCRIPTION + channel * DESCRIPTION_ROW], DESCRIPTION_ROW, "");
    if (found)
        describe_channel(&im->memory, channel, found, number, unit);
    return true;
}

static void default_constants(uint8_t *block)
{
    static const struct {
        uint16_t id; /* the node in the top four bits */
        double value;
        const char *name;
    } constants[] = {
        {0x0003, 746, "Pbar"},  {0x0004, 0, "CReg"},   {0x1001, 0, "Pr/Ob"}, {0x1002, COLD_WATER, "Txv"},
        {0x1011, 0.2, "Qomin"}, {0x1012, 40, "Qomax"}, {0x1014, 6, "Pir"},   {0x1015, 70, "tn"},
    };
    block[0] = COUNT_OF(constants);
    for (size_t i = 0; i < COUNT_OF(constants); i++) {
        uint8_t *row = &block[1 + 11 * i];
        put_le16(row, constants[i].id);
        put_le32(&row[2], float_bits(constants[i].value));
        put_padded(&row[6], 5, constants[i].name);
    }
}

/* Two each of platinum thermometers, 4-20 mA transmitters and pulse inputs, wired to channels 1-6. */
static void default_inputs(ImMemory *memory)
{
    static const uint8_t inputs[][2] = {{0x11, 0x12}, {0x12, 0x12}, {0x21, 0x11},
                                        {0x22, 0x11}, {0x31, 0x11}, {0x32, 0x11}};
    static const double pulse_input[] = {10, 40, 0.2, 50, 60000};

    memory->hardware[0] = memory->inputs[0] = memory->corrections[0] = 3; /* the measuring block's pattern */
    for (size_t i = 0; i < COUNT_OF(inputs); i++) {
        uint8_t *row = &memory->inputs[2 + 32 * i], *correction = &memory->corrections[2 + 13 * i];
        memory->hardware[2 + i] = memory->passport[i * IM_PASSPORT_ROW + 4] = correction[0] = inputs[i][0];
        memcpy(row, inputs[i], 2);
        for (size_t k = 0; inputs[i][0] >> 4 == 3 && k < COUNT_OF(pulse_input); k++)
            put_le32(&row[2 + 4 * k], float_bits(pulse_input[k]));
        put_le32(&correction[5], float_bits(1));
    }
}

/* A closed heating system. The first 15 channels are archived. */
void im_default_task(SimMeter *meter)
{
    static const char *const energy_units[] = {"gcal", "gj", "mwh", "kwh"};
    static const char *const counts[] = {"15", "3", "7", "11", "23", "31"};
    static const uint8_t archived[] = {15, 3, 7, 11, 23, 31};
    Im2300 *im = sim_state(meter);
    uint8_t *passport = im->memory.passport;
    const uint8_t energy = (uint8_t)option_choice(meter, "energy_unit", energy_units, COUNT_OF(energy_units));
    const struct {
        const char *kind;
        uint8_t number, unit;
    } task[] = {{"T", 1, 0},       {"T", 2, 0},       {"P", 1, 1},  {"P", 2, 0},  {"Qo", 1, 0}, {"Qo", 2, 0},
                {"Qt", 1, energy}, {"Go", 1, 0},      {"Go", 2, 0}, {"Gm", 1, 0}, {"ts", 1, 0}, {"Gm", 2, 0},
                {"Qm", 1, 0},      {"Wt", 1, energy}, {"tm", 1, 0}, {"Qm", 2, 1}, {"dT", 1, 0}, {"Pb", 1, 4}};

    for (unsigned i = 0; i < IM_CHANNELS; i++)
        im_set_channel(im, i, "off", 0, 0);
    for (unsigned i = 0; i < COUNT_OF(task); i++)
        im_set_channel(im, i, task[i].kind, task[i].number, task[i].unit);
    put_le32(&passport[1984], 60 * (uint32_t)sim_option_int(meter, "archive_minutes", 60, 1, 1440));
    passport[IM_ARCHIVED_COUNT] = archived[option_choice(meter, "archived", counts, COUNT_OF(counts))] + 1;
    memset(&passport[1990], 0x44, 3); /* sensors may pass their limits by 1% */
    passport[1994] = (uint8_t)sim_option_int(meter, "billing_hour", 0, 0, 23);
    passport[1995] = (uint8_t)sim_option_int(meter, "billing_day", 1, 1, 28);
    passport[1996] = sim_zone_has_summer_time();
    put_le16(im->memory.descriptions, 12);
    im->memory.descriptions[2] = 1;
    put_padded(&im->memory.descriptions[3], 63, "\xD3\xF7\xE5\xF2 \xF2\xE5\xEF\xEB\xE0"); /* "Учет тепла" */
    default_constants(im->memory.constants);
    default_inputs(&im->memory);
    plant_init(&im->plant, meter, circuits, COUNT_OF(circuits));
    plant_set_cold_water(&im->plant, COLD_WATER);
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        put_le16(&im->memory.functions[2 * i], kinds[i].function);
}

bool im_is_total(const Im2300 *im, unsigned channel)
{
    const uint8_t *row = &im->memory.passport[channel * IM_PASSPORT_ROW];
    return row[0] != 0 && (row[1] & TYPE_BITS) == SUMMING;
}

ImSample im_sample_present(SimMeter *meter)
{
    const Im2300 *im = sim_state(meter);
    const int64_t now = sim_instant(meter);
    return (ImSample){.rates = plant_rates(&im->plant, now),
                      .sums = plant_totals(&im->plant, im->reset_at, now),
                      .start = now,
                      .end = now};
}

ImSample im_sample_record(SimMeter *meter, const SimRecord *record, bool as_amounts)
{
    const Im2300 *im = sim_state(meter);
    const double hours = fmax(1, (double)(record->end - record->start)) / 3600;
    const int64_t counted_from = as_amounts && record->start > im->reset_at ? record->start : im->reset_at;
    ImSample sample = {.rates = plant_amounts(&im->plant, record->start, record->end),
                       .sums = as_amounts ? plant_amounts(&im->plant, counted_from, record->end)
                                          : plant_totals(&im->plant, counted_from, record->end),
                       .start = record->start,
                       .end = record->end,
                       .has_amounts = as_amounts};

    for (unsigned i = 0; i < PIPES; i++) {
        sample.rates.pipes[i].mass /= hours;
        sample.rates.pipes[i].volume /= hours;
    }
    for (size_t i = 0; i < COUNT_OF(circuits); i++)
        sample.rates.circuits[i].heat /= hours;
    return sample;
}

/* In the kind's unit 0; NAN for a kind that is no part of the plant. Numbers past the plant's start over. */
static double plant_quantity(const Kind *kind, unsigned number, const ImSample *sample)
{
    const PlantValues *values = kind->type == SUMMING ? &sample->sums : &sample->rates;
    const unsigned pipe = (number - 1) % PIPES, circuit = (number - 1) % COUNT_OF(circuits);

    switch (kind->code) {
    case CODE_T:
        return values->pipes[pipe].celsius;
    case CODE_QO:
    case CODE_GO:
        return values->pipes[pipe].volume;
    case CODE_QM:
    case CODE_GM:
        return values->pipes[pipe].mass;
    case CODE_QT:
    case CODE_WT:
        return values->circuits[circuit].heat / GJ_PER_GCAL;
    case CODE_DT:
        return values->circuits[circuit].cooling;
    default:
        return NAN;
    }
}

/* Any other kind, in its unit 0. A return pipe is at a lower pressure. */
static double made_up_quantity(SimMeter *meter, const Kind *kind, unsigned number, int64_t instant)
{
    const Im2300 *im = sim_state(meter);
    const unsigned wave = kind->code + number;
    const bool is_return = kind->code == CODE_P && plant_pipe_of(&im->plant, number - 1) % 2;
    const double typical = kind->typical * (is_return ? 0.67 : 1);
    const int64_t since = im->reset_at ? im->reset_at : COMMISSIONED;

    if (kind->type == TIMING)
        return floor(fmax(0, (double)(instant - since)) * kind->typical / 60) / 60;
    if (kind->type == MEASURING)
        return sim_wave(meter, wave, instant, typical, typical / 25);
    const double before = im->reset_at ? sim_total(meter, wave, since, typical) : 0;
    return fmax(0, sim_total(meter, wave, instant, typical) - before);
}

static double quantity(SimMeter *meter, const Kind *kind, unsigned number, const ImSample *sample)
{
    const double of_plant = plant_quantity(kind, number, sample);
    if (!isnan(of_plant))
        return of_plant;
    const bool is_amount = sample->has_amounts && kind->type != MEASURING;
    return made_up_quantity(meter, kind, number, sample->end) -
           (is_amount ? made_up_quantity(meter, kind, number, sample->start) : 0);
}

void im_put_value(SimMeter *meter, unsigned channel, const ImSample *sample, uint8_t *out, cJSON *truth)
{
    const Im2300 *im = sim_state(meter);
    const uint8_t *row = &im->memory.passport[channel * IM_PASSPORT_ROW];
    const Kind *kind = kind_in(row);

    if (!kind) {
        put_le32(out, 0);
        return;
    }
    const unsigned number = row[1] & NUMBER_BITS;
    const bool is_amount = sample->has_amounts && kind->type != MEASURING;
    const double factor = unit_factor(kind, row[ROW_UNIT]);
    double value = quantity(meter, kind, number, sample);
    if (kind->type == TIMING) { /* hours.minutes */
        put_le32(out, float_bits(floor(value) + round((value - floor(value)) * 60) / 100));
    } else {
        const float sent = (float)rounded(value * factor, 10000);
        put_le32(out, float_bits(sent));
        value = sent / factor;
    }
    if (truth && kind->name) {
        const bool in_gj = (kind->code == CODE_QT || kind->code == CODE_WT) && row[ROW_UNIT] != 0;
        char name[48];
        snprintf(name, sizeof name, "%s_%u%s", kind->name, number, is_amount ? "_delta" : "");
        cJSON_AddNumberToObject(truth, name, in_gj ? value * GJ_PER_GCAL : value);
    }
}
