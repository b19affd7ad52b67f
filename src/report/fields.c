/* Finds a heat system's fields in a record by its model's names, and remembers them for other meters of its
 * kind. */
#include "fields.h"

#include "heat2mqtt/model/namesakes.h"
#include "heat2mqtt/report/checks.h"

#include <stdlib.h>
#include <string.h>

#define MEMO_ENTRIES 64

struct field_search {
    const struct sampling *sampling;
    const struct model *model;
    struct field_places *places;
};

/* All that the places depend on. */
struct field_key {
    const struct archive *archive;
    int64_t layout;
    uint32_t numbers[9];
};

struct field_memo {
    struct {
        struct field_key key;
        struct field_places places;
    } entries[MEMO_ENTRIES];
    size_t added; /* ever; the oldest makes room */
    struct arena units;
};

/* By names alone, because the model of a past meter has no links between its namesakes. */
static bool has_several_units(const struct point_list *fields, const char *name)
{
    const struct point *first = points_find(fields, name);
    for (const struct point *field = first; field && field < fields->items + fields->count; field++) {
        if (strcmp(field->name, name) == 0 && !points_share_unit(first, field))
            return true;
    }
    return false;
}

/* A record of an earlier release has no units of its own, and takes the model's. */
static struct source find_named(const struct field_search *search, const struct decoded_record *record,
                                const char *name)
{
    const struct value *value = values_find(&record->values, name);
    if (!value)
        return (struct source){.index = ABSENT};
    const struct point *field =
        record->has_units ? NULL : points_find(&search->sampling->archive->fields, name);
    return (struct source){.index = (size_t)(value - record->values.items),
                           .text = field ? field->unit : value->unit};
}

static struct source find_source(const struct field_search *search, const struct decoded_record *record,
                                 const char *pattern, uint32_t channel)
{
    char name[HEAT_NAME_SIZE];
    if (!pattern || (channel == 0 && strstr(pattern, "{n}")))
        return (struct source){.index = ABSENT};
    return find_named(search, record, heat_name(pattern, search->sampling->system->energy, channel, name));
}

/* A field that states no unit has that of its common name, unless a namesake of it states another. */
static struct source find_measure(const struct field_search *search, const struct decoded_record *record,
                                  const char *const *patterns, enum heat_field field, uint32_t channel)
{
    const enum dimension dimension = heat_field_dimension(field);
    struct source source = find_source(search, record, patterns[field], channel);
    if (source.index == ABSENT)
        return source;
    if (source.text)
        source.unit = unit_find_in(dimension, source.text);
    else if (!has_several_units(&search->sampling->archive->fields, record->values.items[source.index].name))
        source.unit = unit_base(dimension);
    return source;
}

bool is_named_by_records(const char *text)
{
    return strcmp(text, SYMBOL_GJ) == 0 || strcmp(text, SYMBOL_GCAL) == 0;
}

static bool is_converted(const struct source *source, enum heat_field field)
{
    return source->text && !is_named_by_records(source->text) &&
           strcmp(source->text, dimensions[heat_field_dimension(field)].base) != 0;
}

static void find_quantity(const struct field_search *search, const struct decoded_record *record,
                          enum quantity quantity, enum heat_field field, uint32_t channel)
{
    const struct heat_map *map = search->model->heat;
    search->places->values[quantity] = find_measure(search, record, map->values, field, channel);
    if (quantity < AMOUNTS)
        search->places->counters[quantity] = find_measure(search, record, map->counters, field, channel);
    if (is_converted(&search->places->values[quantity], field) ||
        (quantity < AMOUNTS && is_converted(&search->places->counters[quantity], field)))
        search->places->converted |= UINT32_C(1) << quantity;
}

static void find_faults(const struct field_search *search, const struct decoded_record *record)
{
    const struct point_list *fields = &search->sampling->archive->fields;
    struct field_places *places = search->places;
    places->fault_count = 0;
    for (const struct point *field = fields->items; field < fields->items + fields->count; field++) {
        const enum fault_kind kind = fault_kind_of(search->model, search->sampling->system, field->name);
        if (kind != FAULT_NONE && places->fault_count < SERIES_MAX_FAULTS &&
            points_find(fields, field->name) == field)
            places->faults[places->fault_count++] = (struct fault_source){
                field, find_named(search, record, field->name).index, kind == FAULT_POWER};
    }
}

static void find_signs(const struct field_search *search, const struct decoded_record *record)
{
    const struct heat_system *system = search->sampling->system;
    const uint32_t numbers[THERMOMETERS] = {system->supply_temperature, system->return_temperature,
                                            system->outdoor_temperature};
    const struct value *values = record->values.items;
    search->places->sign_count = 0;
    for (size_t i = 0; i < THERMOMETERS; i++) {
        const size_t own = search->places->values[thermometers[i].quantity].index;
        for (size_t at = 0; own != ABSENT && at < record->values.count; at += 1 + values[at].inner) {
            if (at != own && search->places->sign_count < MAX_SIGNS &&
                fault_is_of_thermometer(search->model, system, values[at].name, values[own].name, numbers[i]))
                search->places->signs[search->places->sign_count++] =
                    (struct sign){at, thermometers[i].substitute};
        }
    }
}

static void find_sources(const struct field_search *search, const struct decoded_record *record)
{
    const struct heat_system *system = search->sampling->system;
    search->places->converted = 0;
    find_quantity(search, record, ENERGY, FIELD_ENERGY, 0);
    find_quantity(search, record, SUPPLY_MASS, FIELD_MASS, system->supply);
    find_quantity(search, record, RETURN_MASS, FIELD_MASS, system->back);
    find_quantity(search, record, SUPPLY_VOLUME, FIELD_VOLUME, system->supply);
    find_quantity(search, record, RETURN_VOLUME, FIELD_VOLUME, system->back);
    for (unsigned i = 0; i < AMOUNTS - NORMAL_TIME; i++)
        find_quantity(search, record, NORMAL_TIME + i, FIELD_NORMAL_TIME + i, system->supply);
    find_quantity(search, record, SUPPLY_TEMPERATURE, FIELD_TEMPERATURE, system->supply_temperature);
    find_quantity(search, record, RETURN_TEMPERATURE, FIELD_TEMPERATURE, system->return_temperature);
    find_quantity(search, record, SUPPLY_PRESSURE, FIELD_PRESSURE, system->supply_pressure);
    find_quantity(search, record, RETURN_PRESSURE, FIELD_PRESSURE, system->return_pressure);
    find_quantity(search, record, OUTDOOR_TEMPERATURE,
                  system->outdoor_temperature ? FIELD_TEMPERATURE : FIELD_OUTDOOR_TEMPERATURE,
                  system->outdoor_temperature);
    search->places->reset_flag = find_source(search, record, search->model->heat->reset_flag, 0);
    find_faults(search, record);
    find_signs(search, record);
}

struct field_memo *field_memo_new(void)
{
    return memory_zeroed(1, sizeof(struct field_memo));
}

void field_memo_free(struct field_memo *memo)
{
    if (memo)
        arena_free(&memo->units);
    free(memo);
}

static struct field_key key_of(const struct sampling *sampling, const struct held_record *record)
{
    const struct heat_system *system = sampling->system;
    return (struct field_key){sampling->archive,
                              record->layout,
                              {record->decoded->has_units, system->energy, system->supply, system->back,
                               system->supply_temperature, system->return_temperature,
                               system->supply_pressure, system->return_pressure,
                               system->outdoor_temperature}};
}

static bool is_same_key(const struct field_key *first, const struct field_key *second)
{
    return first->archive == second->archive && first->layout == second->layout &&
           memcmp(first->numbers, second->numbers, sizeof first->numbers) == 0;
}

/* A record's units last only while the store keeps its layout at hand. */
static void keep_units(struct field_memo *memo, struct source *sources, size_t count)
{
    for (struct source *source = sources; source < sources + count; source++)
        source->text = source->text ? arena_string(&memo->units, source->text) : NULL;
}

void fields_find(const struct sampling *sampling, const struct held_record *record,
                 struct field_places *places)
{
    struct field_memo *memo = sampling->memo;
    const struct field_key key = key_of(sampling, record);
    for (size_t i = 0; memo && i < memo->added && i < MEMO_ENTRIES; i++) {
        if (is_same_key(&memo->entries[i].key, &key)) {
            *places = memo->entries[i].places;
            return;
        }
    }
    find_sources(&(struct field_search){sampling, sampling->meter->device.meter.model, places},
                 record->decoded);
    if (!memo)
        return;
    keep_units(memo, places->values, QUANTITIES);
    keep_units(memo, places->counters, AMOUNTS);
    memo->entries[memo->added % MEMO_ENTRIES].key = key;
    memo->entries[memo->added++ % MEMO_ENTRIES].places = *places;
}
