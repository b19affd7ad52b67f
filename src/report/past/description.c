/* The members of a model and of a device that a statement depends on. Buses share the models and the systems,
 * so each is described through a copy: saving must not write to them. */
#include "description.h"

#include "heat2mqtt/report/checks.h"

#include <string.h>

#define HEAT_ARCHIVES 4

static void describe_names(const struct codec *codec, const char *name, const char *names[HEAT_FIELDS])
{
    static const char *const keys[] = {"energy",
                                       "mass",
                                       "volume",
                                       "normal_time",
                                       "operating_time",
                                       "low_flow_time",
                                       "high_flow_time",
                                       "low_dt_time",
                                       "power_loss_time",
                                       "fault_time",
                                       "fault_1_time",
                                       "fault_2_time",
                                       "fault_3_time",
                                       "fault_4_time",
                                       "temperature",
                                       "pressure",
                                       "outdoor_temperature"};
    _Static_assert(COUNT_OF(keys) == HEAT_FIELDS, "each field has its key");
    const struct codec group = codec_group(codec, name);
    for (size_t i = 0; i < HEAT_FIELDS; i++)
        codec_text(&group, keys[i], &names[i]);
    codec_leave(&group);
}

static void describe_patterns(const struct codec *codec, const char *name, struct name_patterns *patterns)
{
    struct codec array;
    const char **items = codec_array(codec, name, patterns->items, &patterns->count, sizeof *items, &array);
    for (size_t i = 0; i < patterns->count; i++) {
        const struct codec item = codec_item(&array);
        codec_text(&item, "pattern", &items[i]);
        codec_leave(&item);
    }
    codec_leave(&array);
    patterns->items = items;
}

static void describe_heat_map(const struct codec *codec, struct heat_map *map)
{
    codec_flag(codec, "has_heat_section", &map->has_heat_section);
    describe_names(codec, "counters", map->counters);
    describe_names(codec, "values", map->values);
    codec_text(codec, "hourly", &map->hourly);
    codec_text(codec, "daily", &map->daily);
    codec_text(codec, "monthly", &map->monthly);
    codec_text(codec, "totals", &map->totals);
    codec_number(codec, "wrap", &map->wrap);
    codec_text(codec, "reset_flag", &map->reset_flag);
    codec_flag(codec, "energy_may_fall", &map->energy_may_fall);
    codec_count(codec, "systems", &map->scheme.systems);
    codec_text(codec, "formula", &map->scheme.formula);
    codec_count(codec, "one_pipe", &map->scheme.one_pipe);
    codec_text(codec, "supply", &map->scheme.supply);
    codec_text(codec, "return", &map->scheme.back);
    codec_text(codec, "supply_temperature", &map->scheme.supply_temperature);
    codec_text(codec, "return_temperature", &map->scheme.return_temperature);
    describe_patterns(codec, "faults", &map->faults);
    describe_patterns(codec, "power", &map->power);
    describe_patterns(codec, "substitutes", &map->substitutes);
    describe_patterns(codec, "good_states", &map->good_states);
}

static void describe_archive(const struct codec *codec, const struct model *model, struct archive *archive)
{
    struct codec array;
    struct point_list *fields = &archive->fields;
    codec_text(codec, "name", &archive->name);
    archive->period = codec_choice(codec, "period", archive->period, PERIOD_MONTH + 1);
    codec_count(codec, "period_seconds", &archive->period_seconds);
    archive->stamp = codec_choice(codec, "stamp", archive->stamp, STAMP_LAST_HOUR + 1);
    fields->items =
        codec_array(codec, "fields", fields->items, &fields->count, sizeof *fields->items, &array);
    for (struct point *field = fields->items; field < fields->items + fields->count; field++) {
        const bool is_fault = codec->out && fault_kind_of(model, NULL, field->name) != FAULT_NONE;
        const struct codec item = codec_item(&array);
        codec_text(&item, "name", &field->name);
        codec_text(&item, "unit", &field->unit);
        if (is_fault || !codec->out)
            codec_text(&item, "label", &field->label);
        codec_leave(&item);
    }
    codec_leave(&array);
}

static size_t list_heat_archives(const struct model *model, struct archive archives[HEAT_ARCHIVES])
{
    const struct heat_map *map = model->heat;
    const char *const names[HEAT_ARCHIVES] = {map->hourly, map->daily, map->monthly, map->totals};
    size_t count = 0;
    for (size_t i = 0; i < HEAT_ARCHIVES; i++) {
        if (heat_archive(model, names[i]))
            archives[count++] = *heat_archive(model, names[i]);
    }
    return count;
}

const struct model *describe_model(const struct codec *codec, const struct model *model)
{
    struct archive archives[HEAT_ARCHIVES];
    struct heat_map map = codec->out ? *model->heat : (struct heat_map){0};
    struct model copy = codec->out ? *model : (struct model){.name = "", .title = ""};
    struct codec array;
    codec_text(codec, "name", &copy.name);
    codec_text(codec, "title", &copy.title);
    codec_text(codec, "title_ru", &copy.title_ru);
    codec_text(codec, "energy_unit", &copy.energy_unit);
    describe_heat_map(codec, &map);
    copy.archive_count = codec->out ? list_heat_archives(model, archives) : 0;
    copy.archives = codec_array(codec, "archives", archives, &copy.archive_count, sizeof *archives, &array);
    for (size_t i = 0; i < copy.archive_count; i++) {
        const struct codec item = codec_item(&array);
        describe_archive(&item, model, &copy.archives[i]);
        codec_leave(&item);
    }
    codec_leave(&array);
    if (codec->out)
        return model;
    if (!copy.title_ru && model && copy.title && strcmp(model->title, copy.title) == 0)
        copy.title_ru = model->title_ru;
    copy.heat = memcpy(arena_zeroed(codec->arena, 1, sizeof map), &map, sizeof map);
    return memcpy(arena_zeroed(codec->arena, 1, sizeof copy), &copy, sizeof copy);
}

/* The default is not saved, so that a setup which an earlier release noted does not look changed. */
static void describe_later_limit(const struct codec *codec, const char *name, double *limit, double usual)
{
    if (!codec->out)
        *limit = usual;
    if (!codec->out || *limit != usual)
        codec_number(codec, name, limit);
}

static void describe_limits(const struct codec *codec, struct alert_limits *limits)
{
    struct codec array;
    codec_number(codec, "mass_imbalance", &limits->mass_imbalance);
    codec_number(codec, "small_dt", &limits->small_dt);
    codec_number(codec, "return_excess", &limits->return_excess);
    describe_later_limit(codec, "heat_mismatch", &limits->heat_mismatch,
                         heat_config_defaults().limits.heat_mismatch);
    struct schedule_point *points =
        codec_array(codec, "schedule", limits->schedule, &limits->schedule_count, sizeof *points, &array);
    for (size_t i = 0; i < limits->schedule_count; i++) {
        const struct codec item = codec_item(&array);
        codec_number(&item, "outdoor", &points[i].outdoor);
        codec_number(&item, "supply", &points[i].supply);
        codec_number(&item, "return", &points[i].back);
        codec_leave(&item);
    }
    codec_leave(&array);
    limits->schedule = points;
}

void describe_system(const struct codec *codec, struct heat_system *system)
{
    codec_text(codec, "name", &system->name);
    codec_count(codec, "energy", &system->energy);
    codec_count(codec, "supply", &system->supply);
    codec_count(codec, "return", &system->back);
    codec_count(codec, "supply_temperature", &system->supply_temperature);
    codec_count(codec, "return_temperature", &system->return_temperature);
    codec_count(codec, "outdoor_temperature", &system->outdoor_temperature);
    codec_count(codec, "supply_pressure", &system->supply_pressure);
    codec_count(codec, "return_pressure", &system->return_pressure);
    codec_flag(codec, "open", &system->is_open);
    describe_limits(codec, &system->limits);
}

/* A name that this host does not know leaves the zone as it is, or else gives the host's. */
void describe_zone(const struct codec *codec, const struct zone **zone)
{
    struct error error;
    const char *name = codec->out ? zone_name(*zone) : NULL;
    codec_text(codec, "timezone", &name);
    if (codec->out)
        return;
    const struct zone *found = name ? zone_find(name, &error) : NULL;
    *zone = found ? found : *zone ? *zone : zone_find(NULL, &error);
}

void describe_setup(const struct codec *codec, struct device_config *device)
{
    struct heat_config *heat = &device->heat;
    struct codec array;
    describe_zone(codec, &device->meter.zone);
    describe_limits(codec, &heat->limits);
    struct heat_system *systems =
        codec_array(codec, "systems", heat->systems, &heat->system_count, sizeof *systems, &array);
    for (size_t i = 0; i < heat->system_count; i++) {
        const struct codec item = codec_item(&array);
        struct heat_system copy = systems[i];
        describe_system(&item, codec->out ? &copy : &systems[i]);
        codec_leave(&item);
    }
    codec_leave(&array);
    heat->systems = systems;
}

void describe_head(const struct codec *codec, struct device_config *device)
{
    struct statement_config *statement = &device->heat.statement;
    codec_text(codec, "name", &device->name);
    for (size_t i = 0; i < HEAD_TEXTS; i++)
        codec_text(codec, head_text_names[i], &statement->texts[i]);
    statement->language = codec_choice(codec, "language", statement->language, LANGUAGE_RU + 1);
    codec_text(codec, "energy_unit", &statement->energy_unit);
    codec_text(codec, "pressure_unit", &statement->pressure_unit);
}
