/* Hands the store what it must remember of meters and devices. */
#include "heat2mqtt/report/past.h"

#include "description.h"

#include "heat2mqtt/archive/follower.h"
#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/model/rules.h"
#include "heat2mqtt/report/billing.h"
#include "heat2mqtt/store/meters.h"

#include <fnmatch.h>
#include <math.h>
#include <string.h>

struct documents {
    struct values setup, facts, head;
};

static void documents_free(struct documents *documents)
{
    values_free(&documents->setup);
    values_free(&documents->facts);
    values_free(&documents->head);
}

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

/* NULL for a setting that is not among those that a statement knows by name. */
static const enum dimension *dimension_of(const char *name)
{
    static const struct {
        const char *pattern;
        enum dimension dimension;
    } common[] = {{"billing_day", DIMENSION_OTHER},
                  {"billing_hour", DIMENSION_OTHER},
                  {"temperature_difference_?_min", DIMENSION_TEMPERATURE},
                  {"flow_?_min", DIMENSION_VOLUME_FLOW},
                  {"flow_?_max", DIMENSION_VOLUME_FLOW},
                  {"flow_?_diameter", DIMENSION_LENGTH}};
    for (size_t i = 0; i < COUNT_OF(common); i++) {
        if (fnmatch(common[i].pattern, name, 0) == 0)
            return &common[i].dimension;
    }
    return NULL;
}

/* A statement prints flows in m³/h and judges differences in °C. A setting in an unknown unit is left out. */
static void add_setting(struct values *facts, const struct meter *meter, const struct point *point)
{
    const enum dimension *dimension = dimension_of(point->name);
    if (!dimension && !is_in_scheme(&meter->base->heat->scheme, point->name))
        return;
    struct point resolved;
    meter_resolve(meter, point, &resolved);
    if (dimension && *dimension != DIMENSION_OTHER && point->unit) {
        const struct unit *unit = unit_find_in(*dimension, point->unit);
        if (!unit)
            return;
        resolved.scale *= unit->size;
        resolved.offset *= unit->size;
        resolved.unit = dimensions[*dimension].base;
    }
    point_value(facts, point->name, &resolved, meter_valid_raw(meter, point));
}

static bool add_code(struct values *facts, const char *fact, const struct meter *meter, const char *setting)
{
    int64_t code = 0;
    const bool is_known = setting && meter_code(meter, setting, &code);
    if (setting)
        values_add_number(facts, fact, is_known ? (double)code : NAN);
    return is_known;
}

/* The settings that close days and months have any names, which the archives give. */
static void add_closing(struct values *facts, const struct meter *meter)
{
    const struct archive *daily = heat_archive(meter->model, meter->base->heat->daily);
    const struct archive *monthly = heat_archive(meter->model, meter->base->heat->monthly);
    const bool has_hour =
        daily && daily->rule && add_code(facts, BILLING_LAST_HOUR, meter, daily->rule->last_hour);
    if (!monthly || !monthly->rule)
        return;
    add_code(facts, BILLING_LAST_DAY, meter, monthly->rule->last_day);
    if (!has_hour && !values_find(facts, BILLING_LAST_HOUR))
        add_code(facts, BILLING_LAST_HOUR, meter, monthly->rule->last_hour);
}

/* The firmware, and those of the settings that a statement uses. */
static void gather_facts(struct values *facts, const struct meter *meter)
{
    const struct point_list *points = &meter->model->points;
    values_add_text(facts, "firmware", meter->identity.firmware);
    add_closing(facts, meter);
    const size_t opened = values_open(facts, "settings", VALUE_GROUP);
    for (const struct point *point = points->items; point < points->items + points->count; point++) {
        if (point->role == ROLE_SETTING && meter_shows(meter, point))
            add_setting(facts, meter, point);
    }
    values_close(facts, opened);
}

static void write_model(const void *model, struct values *out)
{
    const struct codec codec = codec_saving(out);
    describe_model(&codec, model);
}

static struct meter_note describe_device(struct documents *documents, const struct device_config *device)
{
    struct device_config copy = *device;
    const struct codec codec = codec_saving(&documents->setup);
    describe_setup(&codec, &copy);
    return (struct meter_note){.describe_model = write_model,
                               .model = device->meter.model,
                               .model_hash = device->meter.model->file->hash,
                               .setup = &documents->setup,
                               .installed = device->installed};
}

static enum status note_meter(struct store *store, const struct device_config *device,
                              const struct meter *meter, bool replaces_facts, struct error *error)
{
    struct documents documents = {0};
    struct meter_note note = {.installed = device->installed};
    if (device->meter.model->archive_count == 0)
        return STATUS_OK;
    if (model_counts_heat(device->meter.model))
        note = describe_device(&documents, device);
    if (note.model && !meter->settings_put_off) {
        gather_facts(&documents.facts, meter);
        note.facts = &documents.facts;
        note.replaces_facts = replaces_facts;
    }
    const struct meter_identity identity = meter_identity_of(meter);
    const enum status status = store_note_meter(store, device->id, &identity, &note, error);
    documents_free(&documents);
    return status;
}

enum status past_note_meter(struct store *store, const struct device_config *device,
                            const struct meter *meter, struct error *error)
{
    return note_meter(store, device, meter, false, error);
}

bool past_has_other_settings(struct store *store, const struct device_config *device,
                             const struct meter *meter)
{
    struct values facts = {0};
    if (!model_counts_heat(device->meter.model) || meter->settings_put_off)
        return false;
    gather_facts(&facts, meter);
    const bool differ = store_has_other_facts(store, device->id, &facts);
    values_free(&facts);
    return differ;
}

void past_confirm_settings(struct store *store, const struct device_config *device, const struct meter *meter)
{
    if (past_has_other_settings(store, device, meter))
        note_meter(store, device, meter, true, &(struct error){0});
}

struct site_walk {
    const struct site *site;
    size_t bus, device;
    struct documents documents;
};

static bool next_device(void *context, struct device_note *note)
{
    struct site_walk *walk = context;
    const struct site *site = walk->site;
    documents_free(&walk->documents);
    for (; walk->bus < site->bus_count; walk->bus++, walk->device = 0) {
        while (walk->device < site->buses[walk->bus].device_count) {
            struct device_config device = site->buses[walk->bus].devices[walk->device++];
            if (!model_counts_heat(device.meter.model))
                continue;
            const struct codec head = codec_saving(&walk->documents.head);
            describe_head(&head, &device);
            *note = (struct device_note){device.id, &walk->documents.head,
                                         describe_device(&walk->documents, &device)};
            return true;
        }
    }
    return false;
}

enum status past_note_site(struct store *store, const struct site *site, struct error *error)
{
    struct site_walk walk = {.site = site};
    const enum status status = store_note_devices(store, next_device, &walk, error);
    documents_free(&walk.documents);
    return status;
}
