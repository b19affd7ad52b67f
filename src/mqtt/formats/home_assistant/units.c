/* Chooses an entity's unit, device class and state class. Home Assistant refuses an entity whose unit is not
 * in its class's list, and takes any unit without a class. */
#include "entities.h"

#include "heat2mqtt/model/units.h"

#include <stdio.h>
#include <string.h>

/* Home Assistant stops an entity's statistics when its unit changes, as from "degC" to "°C", and keeps none
 * of an energy that is no total. Releases have given these spellings a class, so the list never changes. */
static bool had_class(const char *text)
{
    static const char spellings[] =
        " °С МПа кПа Па бар мбар кгс/см2 кгс/см² м3 м³ m3 л м3/ч м³/ч m3/h л/мин т кг ГДж МДж Гкал"
        " кВт·ч кВтч МВт·ч МВтч ГДж/ч Гкал/ч Вт кВт МВт В мВ кВ А мА Гц кГц ч мин"
        " GJ Gcal MJ Mcal Wh kWh MWh m³ L ";
    char word[sizeof spellings];
    snprintf(word, sizeof word, " %s ", text);
    return strstr(spellings, word) != NULL;
}

static bool only_counts(const struct unit *unit)
{
    return unit->dimension == DIMENSION_ENERGY || unit->dimension == DIMENSION_VOLUME;
}

static bool is_total(const cJSON *point)
{
    return cJSON_IsTrue(cJSON_GetObjectItemCaseSensitive(point, "total"));
}

/* NULL for a point that is shown in its own text, without a class. */
static const struct unit *classed_unit(const cJSON *point, const char *text, enum platform platform)
{
    const struct unit *unit = unit_find(text);
    if (!unit || !unit->shown_as)
        return NULL;
    if (strcmp(text, unit->symbol) == 0 && !only_counts(unit))
        return unit;
    /* Automations set a control in the meter's own unit: as bar, their 0.6 would write 0.06 МПа. */
    if (platform == PLATFORM_NUMBER && strcmp(unit->shown_as, unit->symbol) != 0)
        return NULL;
    /* Without its class, a total in "GCal" is of no use to the energy dashboard. */
    return had_class(text) || (only_counts(unit) && is_total(point)) ? unit : NULL;
}

static struct shown_unit show(const struct unit *unit)
{
    const struct dimension_facts *facts = &dimensions[unit->dimension];
    const struct unit *theirs = unit_find(unit->shown_as);
    return (struct shown_unit){theirs->symbol, facts->device_class, NULL, unit_factor(unit, theirs),
                               theirs == unit ? facts->precision : facts->converted_precision};
}

static const char *state_class_of(const cJSON *point, const struct unit *unit)
{
    const bool may_count =
        !unit || only_counts(unit) || unit->dimension == DIMENSION_MASS || unit->dimension == DIMENSION_TIME;
    /* The fall of a total that has no sign is a new meter, as no false zero is published. */
    if (may_count && is_total(point))
        return cJSON_HasObjectItem(point, "signed") ? "total" : "total_increasing";
    return (unit && only_counts(unit)) || member_is(point, "role", "setting") ? NULL : "measurement";
}

struct shown_unit discovery_unit(const cJSON *point, enum platform platform)
{
    static const char *const differences[] = {"difference", "delta",     "hysteresis", "offset",
                                              "correction", "deviation", "band",       "deadband",
                                              "shift",      "reduction", NULL};
    struct shown_unit shown = {.factor = 1, .precision = -1};
    if (member_text(point, "type"))
        return shown;
    const char *text = member_text(point, "unit");
    const struct unit *unit = classed_unit(point, text, platform);
    if (unit)
        shown = show(unit);
    else if (text && *text)
        shown.unit = text;
    shown.state_class = state_class_of(point, unit);
    /* As a temperature, a difference would gain 32 when shown in Fahrenheit. */
    if (unit && unit->dimension == DIMENSION_TEMPERATURE && name_has_word(point, differences))
        shown.device_class = NULL;
    return shown;
}
