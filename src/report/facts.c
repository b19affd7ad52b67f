/* Keeps a meter's identity, scheme and billing times in the store. */
#include "heat2mqtt/report/facts.h"

#include "heat2mqtt/util/json.h"

#include <fnmatch.h>
#include <string.h>

#define NOTE_KEY "statement"

static bool is_in_scheme(const struct heat_scheme *scheme, const char *name)
{
    const char *const patterns[] = {scheme->formula, scheme->supply, scheme->back, scheme->supply_temperature,
                                    scheme->return_temperature};
    for (uint32_t system = 1; system <= scheme->systems; system++) {
        for (size_t i = 0; i < COUNT_OF(patterns); i++) {
            char own[HEAT_NAME_SIZE];
            if (patterns[i] && strcmp(heat_name(patterns[i], system, 0, own), name) == 0)
                return true;
        }
    }
    return false;
}

static bool is_wanted(const struct model *model, const char *name)
{
    static const char *const common[] = {"billing_day",      "billing_hour", "temperature_difference_?_min",
                                         "flow_?_min",       "flow_?_max",   "flow_?_diameter",
                                         "settings_checksum"};
    for (size_t i = 0; i < COUNT_OF(common); i++) {
        if (fnmatch(common[i], name, 0) == 0)
            return true;
    }
    return is_in_scheme(&model->heat->scheme, name);
}

void facts_save(struct store *store, const char *device, const struct meter *meter, const char *settings)
{
    if (!model_counts_heat(meter->base))
        return;
    struct buffer note = {0}, earlier = {0};
    cJSON *payload = cJSON_Parse(settings);
    const cJSON *value = NULL;
    json_open(&note, NULL);
    json_string(&note, "serial", meter->identity.serial);
    json_string(&note, "firmware", meter->identity.firmware);
    json_open(&note, "settings");
    cJSON_ArrayForEach(value, cJSON_GetObjectItemCaseSensitive(payload, "values"))
    {
        if (cJSON_IsNumber(value) && is_wanted(meter->base, value->string))
            json_number(&note, value->string, value->valuedouble);
    }
    json_close(&note);
    json_close(&note);
    if (!store_load_note(store, device, NOTE_KEY, &earlier) ||
        strcmp(buffer_string(&earlier), note.data) != 0)
        store_save_note(store, device, NOTE_KEY, note.data, NULL);
    cJSON_Delete(payload);
    buffer_free(&note);
    buffer_free(&earlier);
}

cJSON *facts_load(struct held_records *records, const char *device)
{
    struct buffer note = {0};
    cJSON *facts =
        held_records_note(records, device, NOTE_KEY, &note) ? cJSON_Parse(buffer_string(&note)) : NULL;
    buffer_free(&note);
    return facts;
}
