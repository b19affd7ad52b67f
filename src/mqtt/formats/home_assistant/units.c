/* Home Assistant rejects an entity whose unit is not in its class's list, and takes any unit without one. */
#include "entities.h"

#include <string.h>

static const struct {
    const char *ours, *theirs;
    double factor;
    const char *device_class;
    int precision;
} conversions[] = {
    {"MPa", "bar", 10, "pressure", 2},
    {"kgf/cm²", "bar", 0.980665, "pressure", 2},
    {"t", "kg", 1000, "weight", 0},
    {"Gcal/h", "kW", 1163, "power", 1}, /* by the international calorie, 4.1868 J, as in heat metering */
    {"GJ/h", "kW", 1000 / 3.6, "power", 1},
};

static const struct {
    const char *device_class;
    int precision;
    const char *units[8];
} classes[] = {
    {"temperature", 1, {"°C", "°F", "K"}},
    {"energy", 3, {"GJ", "Gcal", "MJ", "Mcal", "Wh", "kWh", "MWh"}},
    {"power", -1, {"W", "kW", "MW"}},
    {"pressure", -1, {"Pa", "hPa", "kPa", "bar", "mbar", "mmHg", "psi"}},
    {"volume", 3, {"m³", "L"}},
    {"volume_flow_rate", 3, {"m³/h", "L/min"}},
    {"weight", -1, {"kg", "g"}},
    {"duration", -1, {"d", "h", "min", "s", "ms"}},
    {"frequency", -1, {"Hz", "kHz"}},
    {"current", -1, {"A", "mA"}},
    {"voltage", -1, {"V", "mV", "kV"}},
};

/* As users type them into a meter. */
static const struct {
    const char *typed, *ours;
} spellings[] = {
    {"°С", "°C"},
    {"МПа", "MPa"},
    {"кПа", "kPa"},
    {"Па", "Pa"},
    {"бар", "bar"},
    {"мбар", "mbar"},
    {"кгс/см2", "kgf/cm²"},
    {"кгс/см²", "kgf/cm²"},
    {"м3", "m³"},
    {"м³", "m³"},
    {"m3", "m³"},
    {"л", "L"},
    {"м3/ч", "m³/h"},
    {"м³/ч", "m³/h"},
    {"m3/h", "m³/h"},
    {"л/мин", "L/min"},
    {"т", "t"},
    {"кг", "kg"},
    {"ГДж", "GJ"},
    {"МДж", "MJ"},
    {"Гкал", "Gcal"},
    {"кВт·ч", "kWh"},
    {"кВтч", "kWh"},
    {"МВт·ч", "MWh"},
    {"МВтч", "MWh"},
    {"ГДж/ч", "GJ/h"},
    {"Гкал/ч", "Gcal/h"},
    {"Вт", "W"},
    {"кВт", "kW"},
    {"МВт", "MW"},
    {"В", "V"},
    {"мВ", "mV"},
    {"кВ", "kV"},
    {"А", "A"},
    {"мА", "mA"},
    {"Гц", "Hz"},
    {"кГц", "kHz"},
    {"ч", "h"},
    {"мин", "min"},
};

static const char *international(const char *unit)
{
    for (size_t i = 0; unit && i < COUNT_OF(spellings); i++) {
        if (strcmp(unit, spellings[i].typed) == 0)
            return spellings[i].ours;
    }
    return unit;
}

static struct shown_unit look_up(const char *unit)
{
    for (size_t i = 0; unit && i < COUNT_OF(conversions); i++) {
        if (strcmp(unit, conversions[i].ours) == 0)
            return (struct shown_unit){conversions[i].theirs, conversions[i].device_class, NULL,
                                       conversions[i].factor, conversions[i].precision};
    }
    for (size_t i = 0; unit && i < COUNT_OF(classes); i++) {
        for (const char *const *known = classes[i].units; *known; known++) {
            if (strcmp(unit, *known) == 0)
                return (struct shown_unit){unit, classes[i].device_class, NULL, 1, classes[i].precision};
        }
    }
    return (struct shown_unit){unit && unit[0] ? unit : NULL, NULL, NULL, 1, -1};
}

static bool has_class(const struct shown_unit *shown, const char *device_class)
{
    return shown->device_class && strcmp(shown->device_class, device_class) == 0;
}

static const char *state_class_of(const cJSON *point, const struct shown_unit *shown)
{
    const bool only_counts = has_class(shown, "energy") || has_class(shown, "volume");
    const bool may_count =
        only_counts || !shown->device_class || has_class(shown, "weight") || has_class(shown, "duration");
    /* The fall of a total that has no sign is a new meter, as no false zero is published. */
    if (may_count && cJSON_IsTrue(cJSON_GetObjectItemCaseSensitive(point, "total")))
        return cJSON_HasObjectItem(point, "signed") ? "total" : "total_increasing";
    return only_counts || member_is(point, "role", "setting") ? NULL : "measurement";
}

struct shown_unit discovery_unit(const cJSON *point, enum platform platform)
{
    static const char *const differences[] = {"difference", "delta",     "hysteresis", "offset",
                                              "correction", "deviation", "band",       "deadband",
                                              "shift",      "reduction", NULL};
    if (member_text(point, "type"))
        return look_up(NULL);
    const char *unit = member_text(point, "unit");
    struct shown_unit shown = look_up(international(unit));
    /* Automations set such a control in the meter's own unit: as bar, their 0.6 would write 0.06 МПа. */
    if (platform == PLATFORM_NUMBER && shown.factor != 1)
        shown = look_up(unit);
    shown.state_class = state_class_of(point, &shown);
    /* As a temperature, a difference would gain 32 when shown in Fahrenheit. */
    if (has_class(&shown, "temperature") && name_has_word(point, differences))
        shown.device_class = NULL;
    return shown;
}
