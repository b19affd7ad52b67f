/* Turns records and the reading into tables of heat, water and temperatures, through a lens. */
#include "table.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/report/checks.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define READING_HOURS 24
#define GJ_PER_KWH 0.0036

const enum quantity counted_quantities[COUNTED_QUANTITIES] = {ENERGY, SUPPLY_MASS, SUPPLY_VOLUME};

/* How a quantity is called among a meter's present values. */
static const struct live_name {
    enum quantity quantity;
    enum heat_field field;
    const char *value, *counter;
    enum dimension dimension; /* of the value */
    double factor;            /* from its base unit to a row's */
} live_names[] = {
    {ENERGY, FIELD_ENERGY, "power_{s}", "energy_{s}", DIMENSION_POWER, GJ_PER_KWH *READING_HOURS},
    {SUPPLY_MASS, FIELD_MASS, "mass_flow_{n}", "mass_{n}", DIMENSION_MASS_FLOW, READING_HOURS},
    {SUPPLY_VOLUME, FIELD_VOLUME, "volume_flow_{n}", "volume_{n}", DIMENSION_VOLUME_FLOW, READING_HOURS},
    {SUPPLY_TEMPERATURE, FIELD_TEMPERATURE, "temperature_{n}", NULL, DIMENSION_TEMPERATURE, 1},
    {SUPPLY_PRESSURE, FIELD_PRESSURE, "pressure_{n}", NULL, DIMENSION_PRESSURE, 1},
};

static const struct point *find_named(const struct heat_table *table, const char *pattern, uint32_t channel)
{
    char name[HEAT_NAME_SIZE];
    if (!pattern || table->count == 0 || channel == 0 || (channel > 1 && !strchr(pattern, '{')))
        return NULL;
    heat_name(pattern, channel, channel, name);
    if (table->source == SOURCE_READING)
        return meter_find_point(table->evidence->meter, name);
    const struct point *field = points_find(&table->evidence->archives[table->source].archive->fields, name);
    return field && !field->is_absent ? field : NULL;
}

const struct point *table_point(const struct heat_table *table, uint32_t channel, enum quantity quantity,
                                bool is_counter)
{
    const struct heat_map *map = table->evidence->meter->model->heat;
    const struct live_name *names = live_names;
    while (names->quantity != quantity)
        names++;
    const struct point *counter = find_named(table, map->counters[names->field], channel);
    if (table->source != SOURCE_READING) {
        const struct point *value = is_counter ? NULL : find_named(table, map->values[names->field], channel);
        return value ? value : counter;
    }
    if (is_counter)
        return counter ? counter : find_named(table, names->counter, channel);
    const struct point *mean = names->counter ? NULL : find_named(table, map->values[names->field], channel);
    return mean ? mean : find_named(table, names->value, channel);
}

/* In the base unit. */
static double live_number(const struct heat_table *table, const struct point *point, enum dimension dimension)
{
    const struct meter *meter = table->evidence->meter;
    const bool is_heat = dimension == DIMENSION_ENERGY || dimension == DIMENSION_POWER;
    struct point resolved;
    if (!point || !meter_shows(meter, point) || !meter_resolve(meter, point, &resolved))
        return NAN;
    const bool is_changed = lens_changes(&table->lens, point);
    const uint8_t *raw = is_changed ? meter_raw(meter, point) : meter_valid_raw(meter, point);
    const struct unit *unit =
        point->unit || is_heat ? unit_find_in(dimension, point->unit) : unit_base(dimension);
    if (!raw || !unit)
        return NAN;
    return unit_to_base(unit,
                        is_changed ? lens_number(&table->lens, resolved, raw) : point_number(&resolved, raw));
}

static void make_one_row(struct excerpt *excerpt, int64_t start)
{
    const struct interval row = interval_empty(start, start + READING_HOURS * SECONDS_PER_HOUR);
    *excerpt = (struct excerpt){.series = {.rows = memory_copy(&row, sizeof row), .count = 1},
                                .counters = memory_copy(row.values, sizeof *excerpt->counters)};
}

static void read_live_channel(const struct heat_table *table, uint32_t channel, struct excerpt *excerpt)
{
    make_one_row(excerpt, table->evidence->after);
    for (const struct live_name *names = live_names; names < live_names + COUNT_OF(live_names); names++) {
        excerpt->series.rows->values[names->quantity] =
            names->factor *
            live_number(table, table_point(table, channel, names->quantity, false), names->dimension);
        if (names->counter)
            excerpt->counters[0][names->quantity] =
                live_number(table, table_point(table, channel, names->quantity, true),
                            heat_field_dimension(names->field));
    }
}

/* Records from before a clock was set back would stand among the later ones, and are left out. */
static void take_records(struct heat_table *table)
{
    const struct archive_evidence *own = &table->evidence->archives[table->source];
    const struct tail_record *records = own->contents.records;
    size_t first = own->contents.count;
    while (first > 0 && records[first - 1].decoded.start.utc < records[first - 1].decoded.end.utc &&
           (first == own->contents.count ||
            records[first - 1].decoded.end.utc <= records[first].decoded.start.utc + BOUND_TOLERANCE))
        first--;
    table->count = own->contents.count - first;
    table->records = memory_zeroed(table->count + 1, sizeof *table->records);
    for (size_t i = 0; i < table->count; i++)
        table->records[i] = lens_record(&table->lens, &own->archive->fields, &records[first + i]);
}

static void make_excerpt(const struct heat_table *table, const struct model *model,
                         const struct heat_system *system, struct excerpt *excerpt)
{
    excerpt_make(&(struct excerpt_request){model, table->evidence->meter->options->zone,
                                           table->evidence->archives[table->source].archive, table->records,
                                           table->count, system},
                 excerpt);
}

static void read_archive_channel(const struct heat_table *table, uint32_t channel, struct excerpt *excerpt)
{
    struct model model = *table->evidence->meter->model;
    struct heat_map map = *model.heat;
    map.faults = map.power = (struct name_patterns){0};
    for (size_t i = FIELD_ENERGY; i <= FIELD_VOLUME && table->lens.kind == LENS_OTHER_KIND; i++) {
        if (!(table->lens.families & (i == FIELD_ENERGY ? FAMILY_HEAT : FAMILY_WATER)))
            continue;
        map.counters[i] = model.heat->values[i];
        map.values[i] = model.heat->counters[i];
    }
    model.heat = &map;
    const struct heat_system system = {
        .energy = channel, .supply = channel, .supply_temperature = channel, .supply_pressure = channel};
    make_excerpt(table, &model, &system, excerpt);
}

static bool has_channel(const struct heat_table *table, uint32_t channel)
{
    for (const struct live_name *names = live_names; names < live_names + COUNT_OF(live_names); names++) {
        if (table_point(table, channel, names->quantity, false) ||
            table_point(table, channel, names->quantity, true))
            return true;
    }
    return false;
}

void table_open(struct heat_table *table, const struct meter_evidence *evidence, enum data_source source,
                struct lens lens)
{
    *table = (struct heat_table){.evidence = evidence, .source = source, .lens = lens};
    if (source == SOURCE_READING)
        table->count = evidence->has_reading;
    else if (evidence->archives[source].archive)
        take_records(table);
    /* The first channel gives the rows their bounds, whatever it holds. */
    for (uint32_t channel = 1; channel <= HEAT_MAX_CHANNEL && table->count > 0; channel++) {
        if (channel > 1 && !has_channel(table, channel))
            continue;
        table->channels[channel] = memory_zeroed(1, sizeof(struct excerpt));
        (source == SOURCE_READING ? read_live_channel : read_archive_channel)(table, channel,
                                                                              table->channels[channel]);
    }
}

void table_close(struct heat_table *table)
{
    for (size_t i = 0; i < COUNT_OF(table->channels); i++) {
        if (table->channels[i])
            excerpt_free(table->channels[i]);
        free(table->channels[i]);
    }
    for (size_t i = 0; table->records && i < table->count; i++)
        free(table->records[i].values.items);
    free(table->records);
}

static const struct excerpt *channel_at(const struct heat_table *table, size_t row, uint32_t channel)
{
    const struct excerpt *excerpt = channel <= HEAT_MAX_CHANNEL ? table->channels[channel] : NULL;
    return excerpt && row < excerpt->series.count ? excerpt : NULL;
}

double table_value(const struct heat_table *table, size_t row, uint32_t channel, enum quantity quantity)
{
    const struct excerpt *excerpt = channel_at(table, row, channel);
    return excerpt ? excerpt->series.rows[row].values[quantity] : NAN;
}

double table_counter(const struct heat_table *table, size_t row, uint32_t channel, enum quantity quantity)
{
    const struct excerpt *excerpt = channel_at(table, row, channel);
    return excerpt ? excerpt->counters[row][quantity] : NAN;
}

size_t table_falls(const struct heat_table *table, uint32_t channel, enum quantity quantity)
{
    size_t falls = 0;
    for (size_t i = 1; i < table->count; i++)
        falls += table_counter(table, i, channel, quantity) < table_counter(table, i - 1, channel, quantity);
    return falls;
}

const struct interval *table_row(const struct heat_table *table, size_t row)
{
    return &table->channels[1]->series.rows[row];
}

const char *table_name(const struct heat_table *table)
{
    return table->source == SOURCE_READING ? "the present values"
                                           : table->evidence->archives[table->source].archive->name;
}

void table_compose(const struct heat_table *table, const struct heat_system *system, struct interval *rows)
{
    for (size_t i = 0; i < table->count; i++) {
        rows[i] = interval_empty(table_row(table, i)->start, table_row(table, i)->end);
        double *values = rows[i].values;
        values[ENERGY] = table_value(table, i, system->energy, ENERGY);
        values[SUPPLY_MASS] = table_value(table, i, system->supply, SUPPLY_MASS);
        values[RETURN_MASS] = table_value(table, i, system->back, SUPPLY_MASS);
        values[SUPPLY_VOLUME] = table_value(table, i, system->supply, SUPPLY_VOLUME);
        values[RETURN_VOLUME] = table_value(table, i, system->back, SUPPLY_VOLUME);
        values[SUPPLY_TEMPERATURE] = table_value(table, i, system->supply_temperature, SUPPLY_TEMPERATURE);
        values[RETURN_TEMPERATURE] = table_value(table, i, system->return_temperature, SUPPLY_TEMPERATURE);
        values[SUPPLY_PRESSURE] = table_value(table, i, system->supply_pressure, SUPPLY_PRESSURE);
    }
}

static void note_live_faults(const struct meter *meter, const struct heat_system *system,
                             struct series *series)
{
    const struct point_list *points = &meter->model->points;
    struct values values = {0};
    for (const struct point *point = points->items; point < points->items + points->count; point++) {
        if (point->role != ROLE_READING || !meter_shows(meter, point) ||
            series->fault_count == SERIES_MAX_FAULTS ||
            fault_kind_of(meter->model, system, point->name) != FAULT_METER)
            continue;
        values_clear(&values);
        point_value(&values, point->name, point, meter_valid_raw(meter, point));
        if (fault_is_active(meter->model, values.items)) {
            series->rows->faults |= UINT64_C(1) << series->fault_count;
            series->faults[series->fault_count++].name = point->name;
        }
    }
    values_free(&values);
}

void table_system(const struct heat_table *table, const struct heat_system *system, struct excerpt *excerpt)
{
    *excerpt = (struct excerpt){0};
    if (table->count > 0 && table->source != SOURCE_READING) {
        make_excerpt(table, table->evidence->meter->model, system, excerpt);
    } else if (table->count > 0) {
        make_one_row(excerpt, 0);
        table_compose(table, system, excerpt->series.rows);
        note_live_faults(table->evidence->meter, system, &excerpt->series);
    }
}
