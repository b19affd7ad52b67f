/* Takes a heat system's quantities out of one meter's records, by its model's names and in fixed units. */
#include "sample.h"

#include "heat2mqtt/model/namesakes.h"
#include "heat2mqtt/report/checks.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The hours or days read around a period, to notice totals or a clock that strayed across its ends. */
#define MARGIN_RECORDS 10
#define ABSENT SIZE_MAX
#define MAX_SIGNS 32

/* Where one quantity is among a record's values. */
struct source {
    size_t index;
    const char *text;        /* of its unit; NULL for none */
    const struct unit *unit; /* NULL when that is no unit of its quantity */
};

/* A field that tells of a substitute temperature. */
struct sign {
    size_t index;
    enum mark mark;
};

struct reading {
    const struct sampling *sampling;
    const struct model *model;
    struct sample_list *list;
    const struct unit *energy_unit; /* the series' */
    int64_t layout;                 /* that the sources were found in */
    struct source values[QUANTITIES], counters[AMOUNTS], reset_flag, faults[SERIES_MAX_FAULTS];
    struct sign signs[MAX_SIGNS];
    size_t sign_count;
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
static struct source find_named(const struct reading *reading, const struct decoded_record *record,
                                const char *name)
{
    const struct value *value = values_find(&record->values, name);
    if (!value)
        return (struct source){.index = ABSENT};
    const struct point *field =
        record->has_units ? NULL : points_find(&reading->sampling->archive->fields, name);
    return (struct source){.index = (size_t)(value - record->values.items),
                           .text = field ? field->unit : value->unit};
}

static struct source find_source(const struct reading *reading, const struct decoded_record *record,
                                 const char *pattern, uint32_t channel)
{
    char name[HEAT_NAME_SIZE];
    if (!pattern || (channel == 0 && strstr(pattern, "{n}")))
        return (struct source){.index = ABSENT};
    return find_named(reading, record, heat_name(pattern, reading->sampling->system->energy, channel, name));
}

/* A field that states no unit has that of its common name, unless a namesake of it states another. */
static struct source find_measure(const struct reading *reading, const struct decoded_record *record,
                                  const char *const *patterns, enum heat_field field, uint32_t channel)
{
    const enum dimension dimension = heat_field_dimension(field);
    struct source source = find_source(reading, record, patterns[field], channel);
    if (source.index == ABSENT)
        return source;
    if (source.text)
        source.unit = unit_find_in(dimension, source.text);
    else if (!has_several_units(&reading->sampling->archive->fields, record->values.items[source.index].name))
        source.unit = unit_base(dimension);
    return source;
}

static bool is_named_by_records(const char *text)
{
    return strcmp(text, SYMBOL_GJ) == 0 || strcmp(text, SYMBOL_GCAL) == 0;
}

static bool is_converted(const struct source *source, enum heat_field field)
{
    return source->text && !is_named_by_records(source->text) &&
           strcmp(source->text, dimensions[heat_field_dimension(field)].base) != 0;
}

static void find_quantity(struct reading *reading, const struct decoded_record *record,
                          enum quantity quantity, enum heat_field field, uint32_t channel)
{
    const struct heat_map *map = reading->model->heat;
    reading->values[quantity] = find_measure(reading, record, map->values, field, channel);
    if (quantity < AMOUNTS)
        reading->counters[quantity] = find_measure(reading, record, map->counters, field, channel);
    if (is_converted(&reading->values[quantity], field) ||
        (quantity < AMOUNTS && is_converted(&reading->counters[quantity], field)))
        reading->sampling->series->converted |= UINT32_C(1) << quantity;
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

static void find_signs(struct reading *reading, const struct decoded_record *record)
{
    const struct heat_system *system = reading->sampling->system;
    const uint32_t numbers[THERMOMETERS] = {system->supply_temperature, system->return_temperature,
                                            system->outdoor_temperature};
    const struct value *values = record->values.items;
    reading->sign_count = 0;
    for (size_t i = 0; i < THERMOMETERS; i++) {
        const size_t own = reading->values[thermometers[i].quantity].index;
        for (size_t at = 0; own != ABSENT && at < record->values.count; at += 1 + values[at].inner) {
            if (at != own && reading->sign_count < MAX_SIGNS &&
                fault_is_of_thermometer(reading->model, system, values[at].name, values[own].name,
                                        numbers[i]))
                reading->signs[reading->sign_count++] = (struct sign){at, thermometers[i].substitute};
        }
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
    find_signs(reading, record);
}

static const struct value *value_at(const struct decoded_record *record, const struct source *source)
{
    return source->index == ABSENT ? NULL : &record->values.items[source->index];
}

/* Heat has no usual unit, so a field that states none takes its record's. So does a field in GJ or Gcal in a
 * record of an earlier release, since its meter may count in either, whatever the model file says. */
static const struct unit *unit_of_heat(const struct source *source, const struct decoded_record *record)
{
    const bool takes_records =
        !source->text || (!record->has_units && record->energy_unit[0] && is_named_by_records(source->text));
    if (!source->unit || !takes_records)
        return source->unit;
    return is_named_by_records(record->energy_unit) ? unit_find(record->energy_unit) : NULL;
}

/* NAN when the unit is unknown. */
static double energy_factor(const struct reading *reading, const struct source *source,
                            const struct decoded_record *record)
{
    const struct unit *unit = unit_of_heat(source, record);
    return unit ? unit_factor(unit, reading->energy_unit) : NAN;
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
    for (const struct sign *sign = reading->signs; sign < reading->signs + reading->sign_count; sign++)
        interval->marks |=
            fault_is_active(reading->model, &record->values.items[sign->index]) ? sign->mark : 0;
    interval->marks |= interval->values[FAULT_TIME] > 0 ? MARK_METER_FAULT : 0;
    interval->marks |= interval->values[POWER_LOSS_TIME] > 0 ? MARK_POWER : 0;
}

static void name_unknown_unit(struct series *series, const char *field, const char *text)
{
    char note[SERIES_NOTE_SIZE];
    const size_t used = strlen(series->unknown_units);
    const size_t size = (size_t)snprintf(note, sizeof note, "%s \"%s\"", field, text ? text : "");
    if (used + strlen(", ") + size < SERIES_NOTE_SIZE && !strstr(series->unknown_units, note))
        stpcpy(stpcpy(series->unknown_units + used, used ? ", " : ""), note);
}

/* In the series' unit; NAN when the record has no such number, or its unit is unknown. */
static double take_number(const struct reading *reading, const struct decoded_record *record,
                          const struct source *source, enum quantity quantity, uint32_t *marks)
{
    struct series *series = reading->sampling->series;
    const struct value *value = value_at(record, source);
    const double number = value_number(value);
    if (isnan(number))
        return NAN;
    reading->list->has[quantity] = true;
    const double converted = quantity == ENERGY ? number * energy_factor(reading, source, record)
                             : source->unit     ? unit_to_base(source->unit, number)
                                                : NAN;
    if (isnan(converted)) {
        *marks |= MARK_UNKNOWN_UNIT | (quantity < NORMAL_TIME ? MARK_NO_VALUE : 0);
        name_unknown_unit(series, value->name, source->text);
    }
    return converted;
}

static const struct source *source_of(const struct reading *reading, enum quantity amount)
{
    return reading->values[amount].index != ABSENT ? &reading->values[amount] : &reading->counters[amount];
}

static bool has_unknown_weight(const struct reading *reading, enum quantity mass, enum quantity volume)
{
    const struct source *source =
        source_of(reading, source_of(reading, mass)->index != ABSENT ? mass : volume);
    return source->index != ABSENT && !source->unit;
}

static void take_numbers(const struct reading *reading, const struct decoded_record *record,
                         struct sample *sample)
{
    struct interval *interval = &sample->interval;
    uint32_t unbilled_marks = 0;
    for (enum quantity i = 0; i < QUANTITIES; i++)
        interval->values[i] =
            reading->values[i].index == ABSENT
                ? NAN
                : amount_tidy(take_number(reading, record, &reading->values[i], i, &interval->marks));
    /* A counter beside an amount is not billed, so its unit leaves no mark on the row. */
    for (enum quantity i = 0; i < AMOUNTS; i++)
        sample->counters[i] =
            reading->counters[i].index == ABSENT
                ? NAN
                : take_number(reading, record, &reading->counters[i], i,
                              isnan(interval->values[i]) ? &interval->marks : &unbilled_marks);
    /* Temperatures are weighted by their pipe's water. A plain mean in its place can be degrees off. */
    if (has_unknown_weight(reading, SUPPLY_MASS, SUPPLY_VOLUME))
        interval->values[SUPPLY_TEMPERATURE] = NAN;
    if (has_unknown_weight(reading, RETURN_MASS, RETURN_VOLUME))
        interval->values[RETURN_TEMPERATURE] = NAN;
    sample->energy_factor = energy_factor(reading, source_of(reading, ENERGY), record);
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

static struct reading *begin_reading(const struct sampling *sampling, struct sample_list *list)
{
    struct reading *reading = memory_zeroed(1, sizeof *reading);
    reading->sampling = sampling;
    reading->model = sampling->meter->device.meter.model;
    reading->list = list;
    reading->energy_unit = unit_find(sampling->energy_unit);
    return reading;
}

static void end_reading(struct reading *reading)
{
    struct sample_list *list = reading->list;
    size_t sorted = 1;
    while (sorted < list->count && compare_samples(&list->items[sorted - 1], &list->items[sorted]) < 0)
        sorted++;
    if (sorted < list->count)
        qsort(list->items, list->count, sizeof *list->items, compare_samples);
    samples_link(list, reading->model->heat);
    free(reading);
}

void samples_read(struct held_records *records, const struct sampling *sampling, struct sample_list *list)
{
    const struct archive *archive = sampling->archive;
    *list = (struct sample_list){.archive = archive};
    if (!archive)
        return;
    const int64_t margin =
        MARGIN_RECORDS * (archive->period == PERIOD_SECONDS ? SECONDS_PER_HOUR : SECONDS_PER_DAY);
    struct reading *reading = begin_reading(sampling, list);
    held_records_each(records,
                      range_of(sampling->meter, archive, sampling->start - margin, sampling->end + margin),
                      take_record, reading);
    end_reading(reading);
}

void samples_take(const struct decoded_record *records, size_t count, const struct sampling *sampling,
                  struct sample_list *list)
{
    *list = (struct sample_list){.archive = sampling->archive};
    struct reading *reading = begin_reading(sampling, list);
    for (size_t i = 0; i < count; i++)
        take_record(reading, &(struct held_record){.layout = (int64_t)i + 1, .decoded = &records[i]});
    end_reading(reading);
}

void samples_free(struct sample_list *list)
{
    free(list->items);
    free(list->damaged);
    *list = (struct sample_list){0};
}
