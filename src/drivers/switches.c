/* Checks and reads the switches of a model file's `driver` group. */
#include "switches.h"

#include <limits.h>
#include <strings.h>

#define MAX_RULES 16

static bool fits(const config_setting_t *element, const struct switch_rule *rule)
{
    if (rule->type == SWITCH_TEXTS)
        return config_setting_type(element) == CONFIG_TYPE_STRING;
    const long long number = config_setting_get_int64(element);
    return config_setting_is_number(element) && config_setting_type(element) != CONFIG_TYPE_FLOAT &&
           number >= rule->min && number <= rule->max;
}

static bool check_array(const config_setting_t *setting, const struct switch_rule *rule, struct error *error)
{
    bool is_sound = config_setting_length(setting) > 0 && !config_setting_is_group(setting);
    const config_setting_t *element = NULL;
    for (int i = 0; is_sound && i < config_setting_length(setting); i++) {
        element = config_setting_get_elem(setting, (unsigned)i);
        is_sound = fits(element, rule);
    }
    if (is_sound)
        return true;
    setting = element && rule->is_set ? element : setting;
    return rule->type == SWITCH_TEXTS
               ? cfg_fail(setting, error, "write texts in brackets: [\"one\", \"two\"]")
               : cfg_fail(setting, error, "write numbers from %d to %d in brackets: [%d, %d]", rule->min,
                          rule->max, rule->min, rule->max);
}

static bool check(const config_setting_t *group, const struct switch_rule *rule, struct error *error)
{
    const config_setting_t *setting = config_setting_get_member(group, rule->key);
    bool flag = false;
    int64_t number = 0;
    int choice = 0;
    if (!setting || rule->type == SWITCH_OTHER)
        return true;
    if (rule->type == SWITCH_FLAG)
        return cfg_bool(group, rule->key, &flag, error);
    if (rule->type == SWITCH_INTEGER)
        return cfg_integer(group, rule->key, rule->min, rule->max, &number, error);
    if (rule->type == SWITCH_CHOICE)
        return cfg_choice(group, rule->key, rule->choices, &choice, error);
    return check_array(setting, rule, error);
}

bool switches_check(const struct model *model, const struct switch_rule *rules, size_t count,
                    struct error *error)
{
    const config_setting_t *group = model_driver_section(model);
    const char *keys[MAX_RULES + 1] = {NULL};
    for (size_t i = 0; i < count && i < MAX_RULES; i++)
        keys[i] = rules[i].key;
    bool is_sound = !group || cfg_check_keys(group, keys, error);
    for (size_t i = 0; group && is_sound && i < count; i++)
        is_sound = check(group, &rules[i], error);
    return is_sound;
}

const config_setting_t *switch_setting(const struct model *model, const char *key)
{
    const config_setting_t *group = model_driver_section(model);
    return group ? config_setting_get_member(group, key) : NULL;
}

bool switch_flag(const struct model *model, const char *key, bool fallback)
{
    struct error ignored;
    if (switch_setting(model, key))
        cfg_bool(model_driver_section(model), key, &fallback, &ignored);
    return fallback;
}

int switch_integer(const struct model *model, const char *key, int fallback)
{
    struct error ignored;
    int64_t number = fallback;
    if (switch_setting(model, key))
        cfg_integer(model_driver_section(model), key, INT_MIN, INT_MAX, &number, &ignored);
    return (int)number;
}

bool switch_is(const struct model *model, const char *key, const char *choice)
{
    const config_setting_t *setting = switch_setting(model, key);
    const char *text = setting ? config_setting_get_string(setting) : NULL;
    return text && strcasecmp(text, choice) == 0;
}
