/* The keys of a device that its driver states: its address, and any others. */
#include "../loader.h"

#include "heat2mqtt/config/device_rules.h"

#include <string.h>

#define MAX_DEVICE_KEYS 96

struct key_list {
    const char *names[MAX_DEVICE_KEYS + 1];
    size_t count;
};

static void add_key(struct key_list *list, const char *name)
{
    if (list->count < MAX_DEVICE_KEYS)
        list->names[list->count++] = name;
}

/* With a NULL model, those of every driver. */
static void list_keys(const struct model *model, struct key_list *list)
{
    for (const char *const *common = common_device_keys; *common; common++)
        add_key(list, *common);
    const struct driver *own[] = {model ? driver_of(model) : NULL, NULL};
    for (const struct driver *const *driver = model ? own : all_drivers; *driver; driver++) {
        for (const struct address_form *form = (*driver)->addresses; form->key; form++)
            add_key(list, form->key);
        for (size_t i = 0; i < (*driver)->key_count; i++)
            add_key(list, (*driver)->keys[i].name);
    }
}

/* When the model's name is misspelt, that is the fault to report, so any driver's keys pass. */
bool check_device_keys(struct loader *loader, const config_setting_t *group, const struct model *model)
{
    struct key_list list = {0};
    list_keys(model, &list);
    return cfg_check_keys(group, list.names, loader->error);
}

bool devices_take_key(const char *key, struct suggestion *suggestion)
{
    struct key_list list = {0};
    list_keys(NULL, &list);
    for (size_t i = 0; i < list.count; i++) {
        if (strcmp(list.names[i], key) == 0)
            return true;
        if (suggestion)
            suggestion_offer(suggestion, list.names[i]);
    }
    return false;
}

/* The one form whose key the device has; NULL with an error. */
static const struct address_form *choose_form(const config_setting_t *group, const struct address_form *forms,
                                              struct error *error)
{
    const struct address_form *chosen = NULL;
    for (const struct address_form *form = forms; form->key; form++) {
        const config_setting_t *setting = config_setting_get_member(group, form->key);
        if (setting && chosen) {
            cfg_fail(setting, error, "the device has %s too; keep one of the two", chosen->key);
            return NULL;
        }
        chosen = setting ? form : chosen;
    }
    if (!chosen && forms->parse)
        cfg_fail(group, error, "%s is missing; add it as %s", forms->key, forms->spelling);
    else if (!chosen)
        cfg_require(group, forms->key, "1", error);
    return chosen;
}

static bool load_address(struct loader *loader, const config_setting_t *group, enum line_kind kind,
                         struct meter_options *meter)
{
    struct error *error = loader->error;
    const struct address_form *form = choose_form(group, driver_of(meter->model)->addresses, error);
    if (!form)
        return false;
    if (form->parse) {
        const char *text = NULL;
        return load_text_or_number(loader, group, form->key, &text) &&
               (device_parse_address(meter->model, form, text, &meter->address, error) == STATUS_OK ||
                blame(loader, group, form->key));
    }
    int64_t number = 0;
    if (!cfg_integer(group, form->key, INT32_MIN, INT32_MAX, &number, error))
        return false;
    meter->address = (struct address){(uint64_t)number, form};
    return device_check_address(meter->model, form, kind, number, error) == STATUS_OK ||
           blame(loader, group, form->key);
}

static bool load_own_key(const config_setting_t *group, const struct device_key *key, int32_t *value,
                         struct error *error)
{
    bool flag = *value != 0;
    int64_t number = *value;
    const bool is_read = key->is_flag ? cfg_bool(group, key->name, &flag, error)
                                      : cfg_integer(group, key->name, key->min, key->max, &number, error);
    *value = key->is_flag ? flag : (int32_t)number;
    return is_read;
}

bool load_driver_keys(struct loader *loader, const config_setting_t *group, enum line_kind kind,
                      struct meter_options *meter)
{
    const struct driver *driver = driver_of(meter->model);
    for (size_t i = 0; i < driver->key_count; i++) {
        if (!load_own_key(group, &driver->keys[i], &meter->own[i], loader->error))
            return false;
    }
    return load_address(loader, group, kind, meter);
}
