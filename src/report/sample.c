/* Takes a heat system's quantities out of records, by the model's names and in fixed units. */
#include "sample.h"

#include "heat2mqtt/report/checks.h"
#include "heat2mqtt/util/text.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define GJ_PER_GCAL 4.1868
/* The hours or days read around a period, to notice totals or a clock that strayed across its ends. */
#define MARGIN_RECORDS 10
#define KEY_SIZE (HEAT_NAME_SIZE + sizeof "\"\":")

/* Where one quantity is in a record. */
struct source {
    char key[KEY_SIZE]; /* with its quotes and colon; empty when the archive lacks it */
    double factor;
};

struct reading {
    const struct series_request *request;
    const struct archive *archive;
    struct sample_list *list;
    struct source values[QUANTITIES], counters[AMOUNTS], reset_flag, faults[SERIES_MAX_FAULTS];
    enum mark fault_marks[SERIES_MAX_FAULTS];
    size_t fault_count;
    const char *energy_unit; /* the field's own, for records that name none */
    bool lists_fields;       /* else the unit decides what its records hold, and every name is tried */
};

/* In GJ, t, m³, h and MPa. */
static double unit_size(const char *unit)
{
    static const struct {
        const char *name;
        double size;
    } units[] = {{"Gcal", GJ_PER_GCAL}, {"Mcal", GJ_PER_GCAL / 1000},
                 {"MJ", 0.001},         {"MWh", 3.6},
                 {"kWh", 0.0036},       {"kg", 0.001},
                 {"L", 0.001},          {"l", 0.001},
                 {"s", 1 / 3600.0},     {"min", 1 / 60.0},
                 {"kPa", 0.001},        {"bar", 0.1},
                 {"kgf/cm²", 0.0980665}};
    for (size_t i = 0; unit && i < COUNT_OF(units); i++) {
        if (strcmp(unit, units[i].name) == 0)
            return units[i].size;
    }
    return 1;
}

static void set_key(struct source *source, const char *name)
{
    snprintf(source->key, sizeof source->key, "\"%s\":", name);
}

static const struct point *find_source(const struct reading *reading, const char *pattern, uint32_t channel,
                                       struct source *source)
{
    char name[HEAT_NAME_SIZE];
    if (!pattern || (channel == 0 && strstr(pattern, "{n}")))
        return NULL;
    heat_name(pattern, reading->request->system->energy, channel, name);
    const struct point *field = points_find(&reading->archive->fields, name);
    if (field || !reading->lists_fields)
        set_key(source, name);
    source->factor = unit_size(field ? field->unit : NULL);
    return field;
}

static void find_quantity(struct reading *reading, enum quantity quantity, enum heat_field field,
                          uint32_t channel)
{
    const struct heat_map *map = reading->request->device->meter.model->heat;
    find_source(reading, map->values[field], channel, &reading->values[quantity]);
    if (quantity < AMOUNTS)
        find_source(reading, map->counters[field], channel, &reading->counters[quantity]);
}

static void find_energy(struct reading *reading)
{
    const struct heat_map *map = reading->request->device->meter.model->heat;
    const struct point *amount = find_source(reading, map->values[FIELD_ENERGY], 0, &reading->values[ENERGY]);
    const struct point *total =
        find_source(reading, map->counters[FIELD_ENERGY], 0, &reading->counters[ENERGY]);
    reading->lists_fields = amount || total;
    reading->energy_unit = amount ? amount->unit : total ? total->unit : NULL;
    reading->values[ENERGY].factor = reading->counters[ENERGY].factor = 1;
    if (reading->lists_fields && !amount)
        reading->values[ENERGY].key[0] = '\0';
}

static void find_faults(struct reading *reading)
{
    const struct point_list *fields = &reading->archive->fields;
    for (size_t i = 0; i < fields->count && reading->fault_count < SERIES_MAX_FAULTS; i++) {
        const enum fault_kind kind = fault_kind_of(reading->request->device->meter.model,
                                                   reading->request->system, fields->items[i].name);
        if (kind == FAULT_NONE)
            continue;
        set_key(&reading->faults[reading->fault_count], fields->items[i].name);
        reading->fault_marks[reading->fault_count] = kind == FAULT_POWER ? MARK_POWER : MARK_METER_FAULT;
        reading->list->fault_fields[reading->fault_count++] = &fields->items[i];
    }
}

static void find_sources(struct reading *reading)
{
    const struct heat_system *system = reading->request->system;
    find_energy(reading);
    find_quantity(reading, SUPPLY_MASS, FIELD_MASS, system->supply);
    find_quantity(reading, RETURN_MASS, FIELD_MASS, system->back);
    find_quantity(reading, SUPPLY_VOLUME, FIELD_VOLUME, system->supply);
    find_quantity(reading, RETURN_VOLUME, FIELD_VOLUME, system->back);
    for (unsigned i = 0; i < AMOUNTS - NORMAL_TIME; i++)
        find_quantity(reading, NORMAL_TIME + i, FIELD_NORMAL_TIME + i, system->supply);
    find_quantity(reading, SUPPLY_TEMPERATURE, FIELD_TEMPERATURE, system->supply_temperature);
    find_quantity(reading, RETURN_TEMPERATURE, FIELD_TEMPERATURE, system->return_temperature);
    find_quantity(reading, SUPPLY_PRESSURE, FIELD_PRESSURE, system->supply_pressure);
    find_quantity(reading, RETURN_PRESSURE, FIELD_PRESSURE, system->return_pressure);
    find_quantity(reading, OUTDOOR_TEMPERATURE,
                  system->outdoor_temperature ? FIELD_TEMPERATURE : FIELD_OUTDOOR_TEMPERATURE,
                  system->outdoor_temperature);
    find_source(reading, reading->request->device->meter.model->heat->reset_flag, 0, &reading->reset_flag);
    find_faults(reading);
}

/* A payload is the gateway's own JSON: flat, without blanks, and with every quote inside a text escaped. So a
 * search for the key finds its member, several times faster than parsing the 200 others. */
static const char *member(const char *json, const char *key)
{
    const char *at = *key ? strstr(json, key) : NULL;
    return at ? at + strlen(key) : "";
}

static double number_at(const char *text)
{
    return *text == '-' || (*text >= '0' && *text <= '9') ? strtod(text, NULL) : NAN;
}

static bool time_member(const char *payload, const char *key, int64_t *utc)
{
    char text[TIME_TEXT_SIZE];
    const char *at = member(payload, key);
    snprintf(text, sizeof text, "%.*s", (int)strcspn(at, "\""), at);
    return time_parse(text, NULL, utc);
}

bool record_times(const char *payload, int64_t *start, int64_t *end)
{
    return time_member(payload, "\"start\":\"", start) && time_member(payload, "\"end\":\"", end) &&
           *start < *end;
}

uint64_t record_seq(const char *payload)
{
    const double seq = number_at(member(payload, "\"seq\":"));
    return seq > 0 && seq < 1e18 ? (uint64_t)seq : 0;
}

/* A record names GJ or Gcal when its meter can count in either. */
static double energy_factor(const struct reading *reading, const char *payload)
{
    const char *named = member(payload, "\"energy_unit\":\"");
    const char *unit = strncmp(named, "Gcal\"", 5) == 0 ? "Gcal"
                       : strncmp(named, "GJ\"", 3) == 0 ? "GJ"
                                                        : NULL;
    const char *own = reading->energy_unit;
    if (own && (!*named || (strcmp(own, "GJ") != 0 && strcmp(own, "Gcal") != 0)))
        unit = own;
    return unit ? unit_size(unit) / unit_size(reading->request->energy_unit) : NAN;
}

static void take_faults(const struct reading *reading, const char *values, struct interval *interval)
{
    for (size_t i = 0; i < reading->fault_count; i++) {
        const char *text = member(values, reading->faults[i].key);
        cJSON *value = *text && *text != 'f' ? cJSON_ParseWithOpts(text, NULL, false) : NULL;
        if (fault_is_active(reading->request->device->meter.model, value)) {
            interval->faults |= UINT64_C(1) << i;
            interval->marks |= reading->fault_marks[i];
        }
        cJSON_Delete(value);
    }
    interval->marks |= interval->values[FAULT_TIME] > 0 ? MARK_METER_FAULT : 0;
    interval->marks |= interval->values[POWER_LOSS_TIME] > 0 ? MARK_POWER : 0;
}

static void take_numbers(const struct reading *reading, const char *values, struct sample *sample)
{
    for (size_t i = 0; i < QUANTITIES; i++) {
        const struct source *source = &reading->values[i];
        const double factor = i == ENERGY ? sample->energy_factor : source->factor;
        sample->interval.values[i] = amount_tidy(number_at(member(values, source->key)) * factor);
        reading->list->has[i] |= !isnan(sample->interval.values[i]);
    }
    for (size_t i = 0; i < AMOUNTS; i++) {
        const struct source *source = &reading->counters[i];
        const double factor = i == ENERGY ? sample->energy_factor : source->factor;
        sample->counters[i] = number_at(member(values, source->key)) * factor;
        reading->list->has[i] |= !isnan(sample->counters[i]);
    }
}

static uint16_t meter_index(struct sample_list *list, const char *serial)
{
    size_t index = list->serial_count;
    while (index > 0 && strncmp(list->serials[index - 1], serial, SERIAL_TEXT_SIZE - 1) != 0)
        index--;
    if (index > 0)
        return (uint16_t)(index - 1);
    list->serials = memory_resize(list->serials, list->serial_count + 1, sizeof *list->serials);
    text_copy(list->serials[list->serial_count], SERIAL_TEXT_SIZE, serial);
    return (uint16_t)list->serial_count++;
}

static bool take_record(void *context, const struct held_record *record)
{
    struct reading *reading = context;
    struct sample_list *list = reading->list;
    struct sample sample = {0};
    if (!record_times(record->payload, &sample.interval.start, &sample.interval.end))
        return true;
    const char *values = member(record->payload, "\"values\":");
    sample.seq = record_seq(record->payload);
    sample.meter = meter_index(list, record->serial);
    sample.energy_factor = energy_factor(reading, values);
    sample.says_reset = *member(values, reading->reset_flag.key) == 't';
    take_numbers(reading, values, &sample);
    take_faults(reading, values, &sample.interval);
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

enum status samples_read(struct held_records *records, const struct series_request *request,
                         const struct archive *archive, struct sample_list *list, struct error *error)
{
    const int64_t margin =
        MARGIN_RECORDS * (archive->period == PERIOD_SECONDS ? SECONDS_PER_HOUR : SECONDS_PER_DAY);
    struct reading *reading = memory_zeroed(1, sizeof *reading);
    *list = (struct sample_list){0};
    reading->request = request;
    reading->archive = archive;
    reading->list = list;
    find_sources(reading);
    const enum status status =
        held_records_each(records, request->device->id, archive->name, request->start - margin,
                          request->end + margin, take_record, reading, error);
    free(reading);
    if (list->count > 0)
        qsort(list->items, list->count, sizeof *list->items, compare_samples);
    return status;
}

void samples_free(struct sample_list *list)
{
    free(list->items);
    free(list->serials);
}
