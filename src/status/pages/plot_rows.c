/* Reads a plot's hours or days from the store. */
#include "plot.h"

#include <math.h>
#include <stdlib.h>

/* Of a device that counts no heat. */
struct temperature_means {
    struct plot *plot;
    const struct point *fields[PLOT_CURVES];
    uint32_t (*counts)[PLOT_CURVES]; /* of the records in each row */
};

static const struct archive *plotted_archive(const struct model *model)
{
    const struct archive *hourly = model_counts_heat(model) ? heat_archive(model, model->heat->hourly) : NULL;
    return hourly ? hourly : model->archive_count > 0 ? model->archives : NULL;
}

bool plot_newest_end(const struct device_past *past, int64_t *end)
{
    const struct past_meter *meter = past_present(past);
    const struct device_config *device = &meter->device;
    const struct archive *archive = plotted_archive(device->meter.model);
    struct bounds newest;
    if (!archive ||
        !held_records_last(past->records,
                           (struct held_range){device->id, archive->name, 0, INT64_MIN, INT64_MAX}, end))
        return false;
    /* An interval that ends a few seconds late does not open another hour. */
    *end = probe_newest(past->records, meter, archive->name, &newest) ? newest.end - 60 : *end;
    *end += SECONDS_PER_HOUR - zone_to_wall(device->meter.zone, *end) % SECONDS_PER_HOUR;
    return true;
}

static struct series_request series_of(const struct plot *plot)
{
    const struct plot_request *request = plot->request;
    return (struct series_request){.past = request->past,
                                   .system = request->choice,
                                   .zone = request->device->meter.zone,
                                   .start = request->span.start,
                                   .end = request->span.end,
                                   .hourly = request->hourly,
                                   .energy_unit = plot->energy_unit};
}

static void read_heat(struct plot *plot)
{
    struct error error;
    plot->energy_unit = plot->request->device->heat.statement.energy_unit;
    const struct series_request wanted = series_of(plot);
    const enum status status = series_read(&wanted, &plot->series, &error);
    if (status != STATUS_OK && status != STATUS_INVALID)
        held_records_fail(plot->view->records, &error);
    plot->curve_names[0] =
        plot->series.has[SUPPLY_TEMPERATURE] ? in_language(plot->view, "supply", "подача") : NULL;
    plot->curve_names[1] =
        plot->series.has[RETURN_TEMPERATURE] ? in_language(plot->view, "return", "обратка") : NULL;
}

static void choose_curves(struct temperature_means *means, const struct values *values)
{
    struct plot *plot = means->plot;
    const struct point_list *fields = &plotted_archive(plot->request->device->meter.model)->fields;
    for (size_t i = 0, chosen = 0; i < fields->count && chosen < PLOT_CURVES; i++) {
        const struct point *point = &fields->items[i];
        if (unit_find(point->unit) != unit_base(DIMENSION_TEMPERATURE) ||
            namesake_first(fields, point) != point || namesakes_differ_in_unit(fields, point) ||
            isnan(value_number(values_find(values, point->name))))
            continue;
        const char *label = label_in_language(plot->view, point->name, point->label);
        plot->curve_names[chosen] = in_language(plot->view, point->name, *label ? label : point->name);
        means->fields[chosen++] = point;
    }
}

static bool add_temperatures(void *context, const struct held_record *record)
{
    struct temperature_means *means = context;
    struct plot *plot = means->plot;
    size_t row = 0;
    if (!record->decoded)
        return true;
    while (plot->series.rows[row].end <= record->utc)
        row++;
    const struct values *values = &record->decoded->values;
    if (!means->fields[0])
        choose_curves(means, values);
    for (size_t curve = 0; curve < PLOT_CURVES && means->fields[curve]; curve++) {
        const double value = value_number(values_find(values, means->fields[curve]->name));
        double *mean = &plot->series.rows[row].values[SUPPLY_TEMPERATURE + curve];
        if (isnan(value))
            continue;
        *mean = means->counts[row][curve]++ ? *mean + (value - *mean) / means->counts[row][curve] : value;
        plot->series.filled++;
    }
    return true;
}

/* A controller has no heat system; the means of its first two temperatures take the places of the pipes'. */
static void read_temperatures(struct plot *plot)
{
    const struct plot_request *request = plot->request;
    const struct archive *archive = plotted_archive(request->device->meter.model);
    const struct series_request wanted = series_of(plot);
    series_lay_rows(&wanted, &plot->series);
    struct temperature_means means = {plot, {NULL}, memory_zeroed(plot->series.count, sizeof *means.counts)};
    if (archive)
        held_records_each(plot->view->records,
                          (struct held_range){request->device->id, archive->name, 0, request->span.start,
                                              request->span.end - 1},
                          add_temperatures, &means);
    free(means.counts);
}

struct plot plot_read(const struct view *view, const struct plot_request *request)
{
    struct plot plot = {.view = view, .request = request};
    (request->system ? read_heat : read_temperatures)(&plot);
    if (plot.series.filled > 0)
        plot.total = interval_sum(plot.series.rows, plot.series.count);
    return plot;
}
