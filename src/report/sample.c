/* Takes a heat system's quantities out of one meter's records, by its model's names and in fixed units. */
#include "sample.h"

#include "heat2mqtt/model/namesakes.h"
#include "heat2mqtt/report/checks.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* The hours or days read around a period, to notice totals or a clock that strayed across its ends. */
#define MARGIN_RECORDS 10
#define ABSENT SIZE_MAX

/* Where one quantity is among a record's values. */
struct source {
    size_t index;
    const char *unit;
    double factor;
};

struct reading {
    const struct sampling *sampling;
    const struct model *model;
    struct sample_list *list;
    int64_t layout; /* that the sources were found in */
    struct source values[QUANTITIES], counters[AMOUNTS], reset_flag, faults[SERIES_MAX_FAULTS];
};

struct unit {
    const char *name, *base;
    double size; /* in `base` */
};

/* NULL for one that is not converted. */
static const struct unit *find_unit(const char *name)
{
    static const struct unit units[] = {{"GJ", "GJ", 1},
                                        {"Gcal", "GJ", GJ_PER_GCAL},
                                        {"Mcal", "GJ", GJ_PER_GCAL / 1000},
                                        {"MJ", "GJ", 0.001},
                                        {"MWh", "GJ", 3.6},
                                        {"kWh", "GJ", 0.0036},
                                        {"t", "t", 1},
                                        {"kg", "t", 0.001},
                                        {"m³", "m³", 1},
                                        {"m3", "m³", 1},
                                        {"L", "m³", 0.001},
                                        {"l", "m³", 0.001},
                                        {"h", "h", 1},
                                        {"s", "h", 1 / 3600.0},
                                        {"min", "h", 1 / 60.0},
                                        {"MPa", "MPa", 1},
                                        {"kPa", "MPa", 0.001},
                                        {"bar", "MPa", 0.1},
                                        {"kgf/cm²", "MPa", 0.0980665},
                                        {"°C", "°C", 1},
                                        {"°F", "°C", NAN}};
    for (size_t i = 0; name && i < COUNT_OF(units); i++) {
        if (strcmp(name, units[i].name) == 0)
            return &units[i];
    }
    return NULL;
}

static const char *base_unit(enum heat_field field)
{
    switch (field) {
    case FIELD_ENERGY:
        return "GJ";
    case FIELD_MASS:
        return "t";
    case FIELD_VOLUME:
        return "m³";
    case FIELD_PRESSURE:
        return "MPa";
    case FIELD_TEMPERATURE:
    case FIELD_OUTDOOR_TEMPERATURE:
        return "°C";
    default:
        return "h";
    }
}

/* Any other unit is taken for a spelling of the statement's own. */
static double unit_size(const char *name)
{
    const struct unit *unit = find_unit(name);
    return unit ? unit->size : 1;
}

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
static struct source find_named(const struct reading *reading, const struct decoded_record *record,
                                const char *name)
{
    const struct value *value = values_find(&record->values, name);
    if (!value)
        return (struct source){.index = ABSENT};
    const struct point *field =
        record->has_units ? NULL : points_find(&reading->sampling->archive->fields, name);
    const char *unit = field ? field->unit : value->unit;
    return (struct source){(size_t)(value - record->values.items), unit, unit_size(unit)};
}

static struct source find_source(const struct reading *reading, const struct decoded_record *record,
                                 const char *pattern, uint32_t channel)
{
    char name[HEAT_NAME_SIZE];
    if (!pattern || (channel == 0 && strstr(pattern, "{n}")))
        return (struct source){.index = ABSENT};
    return find_named(reading, record, heat_name(pattern, reading->sampling->system->energy, channel, name));
}

/* Of several units, one that is not converted cannot be taken for the statement's own, and gives no figure.
 */
static struct source find_measure(const struct reading *reading, const struct decoded_record *record,
                                  const char *const *patterns, enum heat_field field, uint32_t channel)
{
    struct source source = find_source(reading, record, patterns[field], channel);
    const struct unit *unit = find_unit(source.unit);
    if (source.index != ABSENT && !(unit && strcmp(unit->base, base_unit(field)) == 0) &&
        has_several_units(&reading->sampling->archive->fields, record->values.items[source.index].name))
        source.factor = NAN;
    return source;
}

static void find_quantity(struct reading *reading, const struct decoded_record *record,
                          enum quantity quantity, enum heat_field field, uint32_t channel)
{
    const struct heat_map *map = reading->model->heat;
    reading->values[quantity] = find_measure(reading, record, map->values, field, channel);
    if (quantity < AMOUNTS)
        reading->counters[quantity] = find_measure(reading, record, map->counters, field, channel);
}

/* Its place among the series' faults, which the meters of a series share; SERIES_MAX_FAULTS for none. */
static size_t fault_index(struct series *series, const struct point *field, enum fault_kind kind)
{
    size_t index = 0;
    while (index < series->fault_count && strcmp(series->faults[index].name, field->name) != 0)
        index++;
    if (index == series->fault_count && index < SERIES_MAX_FAULTS)
        series->faults[series->fault_count++] =
            (struct series_fault){field->name, field->label, kind == FAULT_POWER};
    return index;
}

static void find_faults(struct reading *reading, const struct decoded_record *record)
{
    const struct sampling *sampling = reading->sampling;
    const struct point_list *fields = &sampling->archive->fields;
    for (size_t i = 0; i < SERIES_MAX_FAULTS; i++)
        reading->faults[i].index = ABSENT;
    for (const struct point *field = fields->items; field < fields->items + fields->count; field++) {
        const enum fault_kind kind = fault_kind_of(reading->model, sampling->system, field->name);
        const size_t index =
            kind == FAULT_NONE ? SERIES_MAX_FAULTS : fault_index(sampling->series, field, kind);
        if (index < SERIES_MAX_FAULTS)
            reading->faults[index] = find_named(reading, record, field->name);
    }
}

static void find_sources(struct reading *reading, const struct decoded_record *record)
{
    const struct heat_system *system = reading->sampling->system;
    find_quantity(reading, record, ENERGY, FIELD_ENERGY, 0);
    find_quantity(reading, record, SUPPLY_MASS, FIELD_MASS, system->supply);
    find_quantity(reading, record, RETURN_MASS, FIELD_MASS, system->back);
    find_quantity(reading, record, SUPPLY_VOLUME, FIELD_VOLUME, system->supply);
    find_quantity(reading, record, RETURN_VOLUME, FIELD_VOLUME, system->back);
    for (unsigned i = 0; i < AMOUNTS - NORMAL_TIME; i++)
        find_quantity(reading, record, NORMAL_TIME + i, FIELD_NORMAL_TIME + i, system->supply);
    find_quantity(reading, record, SUPPLY_TEMPERATURE, FIELD_TEMPERATURE, system->supply_temperature);
    find_quantity(reading, record, RETURN_TEMPERATURE, FIELD_TEMPERATURE, system->return_temperature);
    find_quantity(reading, record, SUPPLY_PRESSURE, FIELD_PRESSURE, system->supply_pressure);
    find_quantity(reading, record, RETURN_PRESSURE, FIELD_PRESSURE, system->return_pressure);
    find_quantity(reading, record, OUTDOOR_TEMPERATURE,
                  system->outdoor_temperature ? FIELD_TEMPERATURE : FIELD_OUTDOOR_TEMPERATURE,
                  system->outdoor_temperature);
    reading->reset_flag = find_source(reading, record, reading->model->heat->reset_flag, 0);
    find_faults(reading, record);
}

static const struct value *value_at(const struct decoded_record *record, const struct source *source)
{
    return source->index == ABSENT ? NULL : &record->values.items[source->index];
}

static bool is_named_by_records(const char *unit)
{
    return strcmp(unit, "GJ") == 0 || strcmp(unit, "Gcal") == 0;
}

/* A meter that can count in either GJ or Gcal names one in each record, whatever its model file says. */
static double energy_factor(const struct reading *reading, const struct decoded_record *record)
{
    const char *own =
        (reading->values[ENERGY].index != ABSENT ? reading->values : reading->counters)[ENERGY].unit;
    const char *unit = is_named_by_records(record->energy_unit) ? record->energy_unit : NULL;
    if (own && (record->has_units || !record->energy_unit[0] || !is_named_by_records(own)))
        unit = own;
    return unit ? unit_size(unit) / unit_size(reading->sampling->energy_unit) : NAN;
}

static void take_faults(const struct reading *reading, const struct decoded_record *record,
                        struct interval *interval)
{
    const struct series *series = reading->sampling->series;
    for (size_t i = 0; i < series->fault_count; i++) {
        if (fault_is_active(reading->model, value_at(record, &reading->faults[i]))) {
            interval->faults |= UINT64_C(1) << i;
            interval->marks |= series->faults[i].is_power ? MARK_POWER : MARK_METER_FAULT;
        }
    }
    interval->marks |= interval->values[FAULT_TIME] > 0 ? MARK_METER_FAULT : 0;
    interval->marks |= interval->values[POWER_LOSS_TIME] > 0 ? MARK_POWER : 0;
}

static void take_numbers(const struct reading *reading, const struct decoded_record *record,
                         struct sample *sample)
{
    for (size_t i = 0; i < QUANTITIES; i++) {
        const struct source *source = &reading->values[i];
        const double factor = i == ENERGY && !isnan(source->factor) ? sample->energy_factor : source->factor;
        sample->interval.values[i] = amount_tidy(value_number(value_at(record, source)) * factor);
        reading->list->has[i] |= !isnan(sample->interval.values[i]);
    }
    for (size_t i = 0; i < AMOUNTS; i++) {
        const struct source *source = &reading->counters[i];
        const double factor = i == ENERGY && !isnan(source->factor) ? sample->energy_factor : source->factor;
        sample->counters[i] = value_number(value_at(record, source)) * factor;
        reading->list->has[i] |= !isnan(sample->counters[i]);
    }
}

static bool take_record(void *context, const struct held_record *held)
{
    struct reading *reading = context;
    struct sample_list *list = reading->list;
    const struct decoded_record *record = held->decoded;
    struct bounds bounds;
    if (!record_bounds(reading->sampling->meter, reading->sampling->archive, held, &bounds) ||
        bounds.end <= reading->sampling->ignored_until)
        return true;
    if (!record) {
        list->damaged = memory_resize(list->damaged, list->damaged_count + 1, sizeof *list->damaged);
        list->damaged[list->damaged_count++] = (struct damaged_sample){held->utc, bounds};
        return true;
    }
    if (held->layout != reading->layout)
        find_sources(reading, record);
    reading->layout = held->layout;
    const struct value *reset = value_at(record, &reading->reset_flag);
    struct sample sample = {.interval = {.start = bounds.start, .end = bounds.end},
                            .seq = record->seq,
                            .energy_factor = energy_factor(reading, record),
                            .says_reset = reset && reset->kind == VALUE_FLAG && reset->number != 0};
    take_numbers(reading, record, &sample);
    take_faults(reading, record, &sample.interval);
    if (list->count == list->capacity) {
        list->capacity += list->capacity / 2 + 64;
        list->items = memory_resize(list->items, list->capacity, sizeof *list->items);
    }
    list->items[list->count++] = sample;
    return true;
}

static int compare_samples(const void *first, const void *second)
{
    const struct sample *a = first, *b = second;
    if (a->interval.start != b->interval.start)
        return a->interval.start < b->interval.start ? -1 : 1;
    return (a->seq > b->seq) - (a->seq < b->seq);
}

void samples_read(struct held_records *records, const struct sampling *sampling, struct sample_list *list)
{
    const struct archive *archive = sampling->archive;
    *list = (struct sample_list){.archive = archive};
    if (!archive)
        return;
    const int64_t margin =
        MARGIN_RECORDS * (archive->period == PERIOD_SECONDS ? SECONDS_PER_HOUR : SECONDS_PER_DAY);
    struct reading *reading = memory_zeroed(1, sizeof *reading);
    reading->sampling = sampling;
    reading->model = sampling->meter->device.meter.model;
    reading->list = list;
    held_records_each(records,
                      range_of(sampling->meter, archive, sampling->start - margin, sampling->end + margin),
                      take_record, reading);
    if (list->count > 0)
        qsort(list->items, list->count, sizeof *list->items, compare_samples);
    samples_link(list, reading->model->heat);
    free(reading);
}

void samples_free(struct sample_list *list)
{
    free(list->items);
    free(list->damaged);
    *list = (struct sample_list){0};
}
