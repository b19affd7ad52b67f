/* Takes a heat system's quantities out of one meter's records, in fixed units. */
#include "fields.h"

#include "heat2mqtt/report/checks.h"
#include "heat2mqtt/util/text.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The hours or days read around a period, to notice totals or a clock that strayed across its ends. */
#define MARGIN_RECORDS 10

struct reading {
    const struct sampling *sampling;
    const struct model *model;
    struct sample_list *list;
    const struct unit *energy_unit; /* the series' */
    int64_t layout;                 /* that the places were found in */
    struct field_places places;
    size_t fault_bits[SERIES_MAX_FAULTS]; /* for each of their faults; SERIES_MAX_FAULTS where the series has
                                             no room */
};

/* The meters of a series share its faults, so each gets its place there by its name. */
static void place_faults(struct reading *reading)
{
    struct series *series = reading->sampling->series;
    const size_t earlier = series->fault_count;
    for (size_t i = 0; i < reading->places.fault_count; i++) {
        const struct fault_source *fault = &reading->places.faults[i];
        size_t index = 0;
        while (index < earlier && !text_equal(series->faults[index].name, fault->field->name))
            index++;
        reading->fault_bits[i] = index < earlier ? index : series->fault_count;
        if (index == earlier && series->fault_count < SERIES_MAX_FAULTS)
            series->faults[series->fault_count++] =
                (struct series_fault){fault->field->name, fault->field->label, fault->is_power};
    }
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
    for (size_t i = 0; i < reading->places.fault_count; i++) {
        const size_t index = reading->places.faults[i].index, bit = reading->fault_bits[i];
        if (index != ABSENT && bit < SERIES_MAX_FAULTS &&
            fault_is_active(reading->model, &record->values.items[index])) {
            interval->faults |= UINT64_C(1) << bit;
            interval->marks |= series->faults[bit].is_power ? MARK_POWER : MARK_METER_FAULT;
        }
    }
    for (const struct sign *sign = reading->places.signs;
         sign < reading->places.signs + reading->places.sign_count; sign++)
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
    return reading->places.values[amount].index != ABSENT ? &reading->places.values[amount]
                                                          : &reading->places.counters[amount];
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
            reading->places.values[i].index == ABSENT
                ? NAN
                : amount_tidy(take_number(reading, record, &reading->places.values[i], i, &interval->marks));
    /* A counter beside an amount is not billed, so its unit leaves no mark on the row. */
    for (enum quantity i = 0; i < AMOUNTS; i++)
        sample->counters[i] =
            reading->places.counters[i].index == ABSENT
                ? NAN
                : take_number(reading, record, &reading->places.counters[i], i,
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
    if (held->layout != reading->layout) {
        fields_find(reading->sampling, held, &reading->places);
        place_faults(reading);
        reading->sampling->series->converted |= reading->places.converted;
        reading->layout = held->layout;
    }
    const struct value *reset = value_at(record, &reading->places.reset_flag);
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
