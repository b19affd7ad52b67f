/* The quantities and their units. docs/units.md lists them, and a test holds it to this table. */
#include "heat2mqtt/model/units.h"

#include "heat2mqtt/util/memory.h"

const struct dimension_facts dimensions[DIMENSIONS] = {
    [DIMENSION_ENERGY] = {"energy", SYMBOL_GJ, 0, 0, "energy", 3, 3},
    [DIMENSION_POWER] = {"power", "kW", 0, 0, "power", -1, 1},
    [DIMENSION_MASS] = {"mass", "t", 0, 0, "weight", -1, 0},
    [DIMENSION_MASS_FLOW] = {"mass flow", "t/h", 0, 0, NULL, -1, -1},
    [DIMENSION_VOLUME] = {"volume", "m³", 0, 0, "volume", 3, 3},
    [DIMENSION_VOLUME_FLOW] = {"volume flow", "m³/h", 0, 0, "volume_flow_rate", 3, 3},
    [DIMENSION_TEMPERATURE] = {"temperature", "°C", -273.15, 4000, "temperature", 1, 1},
    [DIMENSION_PRESSURE] = {"pressure", "MPa", -1000, 1000, "pressure", -1, 2},
    [DIMENSION_TIME] = {"time", "h", 0, 0, "duration", -1, -1},
    [DIMENSION_LENGTH] = {"length", "mm", 0, 0, NULL, -1, -1},
    [DIMENSION_FREQUENCY] = {"frequency", "Hz", 0, 0, "frequency", -1, -1},
    [DIMENSION_CURRENT] = {"current", "A", 0, 0, "current", -1, -1},
    [DIMENSION_VOLTAGE] = {"voltage", "V", 0, 0, "voltage", -1, -1},
    [DIMENSION_OTHER] = {"others", NULL, 0, 0, NULL, -1, -1},
};

/* The calorie is the international one of 4.1868 J, as in heat metering. Home Assistant refuses an entity
 * whose unit is not in its class's list, so `shown_as` keeps to the lists of its release 2024.12. */
const struct unit unit_table[] = {
    {DIMENSION_ENERGY, SYMBOL_GJ, "ГДж", .size = 1, .shown_as = SYMBOL_GJ, .is_energy_unit = true},
    {DIMENSION_ENERGY, SYMBOL_GCAL, "Гкал", .size = 4.1868, .shown_as = SYMBOL_GCAL, .is_energy_unit = true,
     .spellings = {"Gkal"}},
    {DIMENSION_ENERGY, "kWh", "кВт·ч", .size = 0.0036, .shown_as = "kWh", .is_energy_unit = true},
    {DIMENSION_ENERGY, "MWh", "МВт·ч", .size = 3.6, .shown_as = "MWh", .is_energy_unit = true},
    {DIMENSION_ENERGY, "J", "Дж", .size = 1e-9, .shown_as = "J"},
    {DIMENSION_ENERGY, "kJ", "кДж", .size = 1e-6, .shown_as = "kJ"},
    {DIMENSION_ENERGY, "MJ", "МДж", .size = 0.001, .shown_as = "MJ"},
    {DIMENSION_ENERGY, "TJ", "ТДж", .size = 1000, .shown_as = SYMBOL_GJ},
    {DIMENSION_ENERGY, "cal", "кал", .size = 4.1868e-9, .shown_as = "cal"},
    {DIMENSION_ENERGY, "kcal", "ккал", .size = 4.1868e-6, .shown_as = "kcal"},
    {DIMENSION_ENERGY, "Mcal", "Мкал", .size = 0.0041868, .shown_as = "Mcal"},
    {DIMENSION_ENERGY, "Wh", "Вт·ч", .size = 3.6e-6, .shown_as = "Wh"},
    {DIMENSION_ENERGY, "GWh", "ГВт·ч", .size = 3600, .shown_as = "GWh"},

    {DIMENSION_POWER, "kW", "кВт", .size = 1, .shown_as = "kW"},
    {DIMENSION_POWER, "mW", "мВт", .size = 1e-6, .shown_as = "mW"},
    {DIMENSION_POWER, "W", "Вт", .size = 0.001, .shown_as = "W"},
    {DIMENSION_POWER, "MW", "МВт", .size = 1000, .shown_as = "MW"},
    {DIMENSION_POWER, "GJ/h", "ГДж/ч", .size = 1000 / 3.6, .shown_as = "kW"},
    {DIMENSION_POWER, "MJ/h", "МДж/ч", .size = 1 / 3.6},
    {DIMENSION_POWER, "Gcal/h", "Гкал/ч", .size = 1163, .shown_as = "kW"},
    {DIMENSION_POWER, "Mcal/h", "Мкал/ч", .size = 1.163},
    {DIMENSION_POWER, "kcal/h", "ккал/ч", .size = 0.001163},

    {DIMENSION_MASS, "t", "т", .size = 1, .shown_as = "kg", .spellings = {"tonne", "tonnes", "тонн", "тн"}},
    {DIMENSION_MASS, "kg", "кг", .size = 0.001, .shown_as = "kg"},
    {DIMENSION_MASS, "g", "г", .size = 1e-6, .shown_as = "g"},

    {DIMENSION_MASS_FLOW, "t/h", "т/ч", .size = 1},
    {DIMENSION_MASS_FLOW, "kg/h", "кг/ч", .size = 0.001},
    {DIMENSION_MASS_FLOW, "kg/s", "кг/с", .size = 3.6},
    {DIMENSION_MASS_FLOW, "g/s", "г/с", .size = 0.0036},

    {DIMENSION_VOLUME, "m³", "м³", .size = 1, .shown_as = "m³", .spellings = {"куб. м", "м куб.", "cbm"}},
    {DIMENSION_VOLUME, "L", "л", .size = 0.001, .shown_as = "L",
     .spellings = {"dm³", "дм³", "litre", "liter"}},
    {DIMENSION_VOLUME, "1000 m³", "тыс. м³", .size = 1000},

    {DIMENSION_VOLUME_FLOW, "m³/h", "м³/ч", .size = 1, .shown_as = "m³/h", .spellings = {"куб. м/ч"}},
    {DIMENSION_VOLUME_FLOW, "m³/min", "м³/мин", .size = 60},
    {DIMENSION_VOLUME_FLOW, "m³/s", "м³/с", .size = 3600},
    {DIMENSION_VOLUME_FLOW, "L/h", "л/ч", .size = 0.001},
    {DIMENSION_VOLUME_FLOW, "L/min", "л/мин", .size = 0.06, .shown_as = "L/min"},
    {DIMENSION_VOLUME_FLOW, "L/s", "л/с", .size = 3.6},

    {DIMENSION_TEMPERATURE, "°C", "°C", .size = 1, .shown_as = "°C",
     .spellings = {"°С", "degC", "C", "град. С"}},
    {DIMENSION_TEMPERATURE, "K", "К", .size = 1, .shown_as = "K", .zero = 273.15, .spellings = {"°K"}},
    {DIMENSION_TEMPERATURE, "°F", "°F", .size = 5.0 / 9, .shown_as = "°F", .zero = 32, .spellings = {"degF"}},

    {DIMENSION_PRESSURE, "MPa", "МПа", .size = 1, .shown_as = "bar"},
    {DIMENSION_PRESSURE, "Pa", "Па", .size = 1e-6, .shown_as = "Pa"},
    {DIMENSION_PRESSURE, "hPa", "гПа", .size = 1e-4, .shown_as = "hPa"},
    {DIMENSION_PRESSURE, "kPa", "кПа", .size = 0.001, .shown_as = "kPa"},
    {DIMENSION_PRESSURE, "bar", "бар", .size = 0.1, .shown_as = "bar"},
    {DIMENSION_PRESSURE, "mbar", "мбар", .size = 1e-4, .shown_as = "mbar"},
    {DIMENSION_PRESSURE, "kgf/cm²", "кгс/см²", .size = 0.0980665, .shown_as = "bar",
     .spellings = {"at", "ат", "kg/cm²", "кг/см²"}},
    {DIMENSION_PRESSURE, "kgf/m²", "кгс/м²", .size = 9.80665e-6, .spellings = {"mmH2O", "мм вод. ст."}},
    {DIMENSION_PRESSURE, "mH2O", "м вод. ст.", .size = 0.00980665},
    {DIMENSION_PRESSURE, "atm", "атм", .size = 0.101325},
    {DIMENSION_PRESSURE, "mmHg", "мм рт. ст.", .size = 0.000133322387415, .shown_as = "mmHg"},
    {DIMENSION_PRESSURE, "psi", "psi", .size = 0.006894757293168, .shown_as = "psi"},

    {DIMENSION_TIME, "h", "ч", .size = 1, .shown_as = "h", .spellings = {"hour", "hours", "часов"}},
    {DIMENSION_TIME, "ms", "мс", .size = 1 / 3600000.0, .shown_as = "ms"},
    {DIMENSION_TIME, "s", "с", .size = 1 / 3600.0, .shown_as = "s", .spellings = {"sec", "seconds"}},
    {DIMENSION_TIME, "min", "мин", .size = 1 / 60.0, .shown_as = "min", .spellings = {"minutes", "минут"}},
    {DIMENSION_TIME, "d", "сут", .size = 24, .shown_as = "d", .spellings = {"day", "days", "дн"}},

    {DIMENSION_LENGTH, "mm", "мм", .size = 1},
    {DIMENSION_LENGTH, "cm", "см", .size = 10},
    {DIMENSION_LENGTH, "m", "м", .size = 1000},
    {DIMENSION_LENGTH, "km", "км", .size = 1e6},

    {DIMENSION_FREQUENCY, "Hz", "Гц", .size = 1, .shown_as = "Hz"},
    {DIMENSION_FREQUENCY, "kHz", "кГц", .size = 1000, .shown_as = "kHz"},

    {DIMENSION_CURRENT, "A", "А", .size = 1, .shown_as = "A"},
    {DIMENSION_CURRENT, "mA", "мА", .size = 0.001, .shown_as = "mA"},

    {DIMENSION_VOLTAGE, "V", "В", .size = 1, .shown_as = "V"},
    {DIMENSION_VOLTAGE, "mV", "мВ", .size = 0.001, .shown_as = "mV"},
    {DIMENSION_VOLTAGE, "kV", "кВ", .size = 1000, .shown_as = "kV"},

    {DIMENSION_OTHER, "%", "%", .size = 1, .spellings = {"%RH"}},
    {DIMENSION_OTHER, "ppm", "ppm", .size = 1},
    {DIMENSION_OTHER, "rpm", "об/мин", .size = 1},
    {DIMENSION_OTHER, "Ω", "Ом", .size = 1, .spellings = {"Ohm"}},
    {DIMENSION_OTHER, "kΩ", "кОм", .size = 1, .spellings = {"kOhm"}},
    {DIMENSION_OTHER, "VA", "В·А", .size = 1},
    {DIMENSION_OTHER, "var", "вар", .size = 1},
    {DIMENSION_OTHER, "dB", "дБ", .size = 1},
    {DIMENSION_OTHER, "dBm", "дБм", .size = 1},
    {DIMENSION_OTHER, "lx", "лк", .size = 1},
    {DIMENSION_OTHER, "Nm³", "нм³", .size = 1},
    {DIMENSION_OTHER, "kg/m³", "кг/м³", .size = 1},
    {DIMENSION_OTHER, "t/m³", "т/м³", .size = 1},
    {DIMENSION_OTHER, "kJ/kg", "кДж/кг", .size = 1},
    {DIMENSION_OTHER, "1/L", "имп/л", .size = 1},
};

const size_t unit_count = COUNT_OF(unit_table);
