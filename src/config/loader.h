/* What the readers of the file's sections share. Each returns false with loader->error set. */
#pragma once

#include "heat2mqtt/config/site.h"
#include "heat2mqtt/util/text.h"

#define MAX_ID_LENGTH 64
#define MAX_TEXT_LENGTH 1024
#define MAX_SECONDS (31.0 * 86400)
#define MAX_BACKFILL_DAYS 36500
#define MAX_DEVICES 10000

#define KEYS(...) ((const char *const[]){__VA_ARGS__, NULL})

/* Names that must not repeat, and where each was first seen. A zeroed set is empty. */
struct name_set {
    void *tree;
};

/* A line of the file or a row of a sheet. */
struct source_place {
    const char *sheet; /* NULL for the file */
    unsigned number;
};

struct claim {
    const char *name;
    struct source_place place;
    const struct bus_config *bus; /* for the claimant to fill in */
};

struct loader {
    struct site *site;
    struct arena *arena;
    struct error *error;
    const char *folder;   /* of the file, absolute */
    double backfill_days; /* the devices' default */
    size_t device_count;
    struct name_set device_ids, ports;
    /* Set while a sheet's rows are loaded: it is given each failure, and loading goes on to find the rest. */
    void (*note_mistake)(void *context, struct cfg_blame blame, const char *message);
    void *mistakes_context;
};

/* A bus, or a device on it, while it is loaded. */
struct bus_entry {
    const config_setting_t *bus_group, *group; /* `group` is the device's */
    enum line_kind kind;
    struct bus_config *bus;
    struct device_config *device;
};

typedef bool (*load_step)(struct loader *loader, struct bus_entry *entry);

/* In a sheet, a value that fails the step is noted and taken out, and the step is run again. */
bool run_step(struct loader *loader, load_step step, struct bus_entry *entry);
/* Gives `is_sound` back, after noting a sheet's failure. */
bool note_failure(struct loader *loader, bool is_sound);
/* Whether loading goes on after a step with this result. */
bool goes_on(const struct loader *loader, bool is_sound);

extern const char *const *const common_device_keys;
extern const char *const log_level_names[];
extern const char *const format_names[];
extern const char *const version_names[];

bool load_gateway(struct loader *loader, const config_setting_t *root);
/* Once the buses are loaded: a limit that was not given grows with the meters that have archives. */
void index_devices(struct site *site);
void settle_store_limit(struct site *site);
void warn_of_login(const struct site *site, const config_setting_t *root);
void warn_of_idle_limits(const struct site *site, const config_setting_t *root);
bool load_destinations(struct loader *loader, const config_setting_t *root);
bool load_buses(struct loader *loader, const config_setting_t *root);
bool load_bus(struct loader *loader, const config_setting_t *group, struct bus_config *bus);
bool load_device(struct loader *loader, struct bus_entry *entry);
/* Adds the sheets' buses to those of `buses`. `listing` may be NULL. */
bool load_sheets(struct loader *loader, const config_setting_t *root, struct buffer *listing);
/* Whether a device of some model takes this key. Offers each such key to `suggestion`, which may be NULL. */
bool devices_take_key(const char *key, struct suggestion *suggestion);
/* Checks a device's keys against the common ones and its driver's. `model` is NULL when the device names none
 * that is known. */
bool check_device_keys(struct loader *loader, const config_setting_t *group, const struct model *model);
/* The address and the driver's own keys. */
bool load_driver_keys(struct loader *loader, const config_setting_t *group, enum line_kind kind,
                      struct meter_options *meter);
bool load_site_heat(struct loader *loader, const config_setting_t *root);
bool load_device_heat(struct loader *loader, const config_setting_t *group, struct device_config *device);
bool load_access(struct loader *loader, const config_setting_t *root);
bool load_limits(struct loader *loader, const config_setting_t *group, struct meter_options *meter);
/* Checks the keys that a bus and a device share, and applies them to `meter` unless it is NULL. */
bool load_line_settings(struct loader *loader, const config_setting_t *group, struct meter_options *meter);

uint64_t heat_hash(uint64_t hash, const struct heat_config *heat);
uint64_t bus_hash(const struct bus_config *bus);
/* For a sheet's bus, whose rows are sorted now this way and now that. */
uint64_t bus_hash_in_any_order(const struct bus_config *bus);
uint64_t destination_hash(const struct site *site, const struct destination_config *destination);

/* The setting `key`, or the group itself when it lacks it: the place to name in an error. */
const config_setting_t *place_of(const config_setting_t *group, const char *key);
/* Puts the place before the error that another module has set. */
bool blame(struct loader *loader, const config_setting_t *group, const char *key);

/* A list's entries. Anything else counts as a list of one, and NULL as an empty one. */
size_t entry_count(const config_setting_t *list);
const config_setting_t *entry_at(const config_setting_t *list, size_t index);
bool check_count(struct loader *loader, const config_setting_t *list, size_t limit);

/* As the cfg_ readers, these leave *value alone when the key is absent. */
bool load_text(struct loader *loader, const config_setting_t *group, const char *key, const char **value);
/* A whole number gives its digits. */
bool load_text_or_number(struct loader *loader, const config_setting_t *group, const char *key,
                         const char **value);
bool load_id(struct loader *loader, const config_setting_t *group, const char *key, const char **value);
bool load_topic(struct loader *loader, const config_setting_t *group, const char *key, const char **value);
bool load_path(struct loader *loader, const config_setting_t *group, const char *key, const char **value);
bool load_readable_path(struct loader *loader, const config_setting_t *group, const char *key,
                        const char **path);
bool load_zone(struct loader *loader, const config_setting_t *group, const struct zone **value);
bool load_count(struct loader *loader, const config_setting_t *group, const char *key, uint32_t min,
                uint32_t max, uint32_t *value);
/* From `key`, or from the file that `key`_file names. */
bool load_secret(struct loader *loader, const config_setting_t *group, const char *key, const char **value);

struct source_place source_of(const config_setting_t *setting);
/* "line 5", or "row 5 of sites.csv". */
const char *source_text(struct loader *loader, struct source_place place);

/* NULL while nobody holds the name. */
struct claim *name_set_find(const struct name_set *set, const char *name);
/* Returns the earlier holder of the name, or NULL after noting this one. `place` may be NULL. */
const struct claim *name_set_claim(struct name_set *set, const char *name, const config_setting_t *place);
void name_set_free(struct name_set *set);
