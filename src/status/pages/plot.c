/* Heat and two temperatures by the hour or by the day, as inline SVG. */
#include "view.h"

#include "heat2mqtt/report/series.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define CURVES 2
#define LEFT 30.0
#define WIDTH 288.0
#define TOP 8.0
#define BOTTOM 104.0

struct plot {
    const struct view *view;
    const struct plot_request *request;
    struct series series;
    const char *energy_unit;
    const char *curve_names[CURVES];
    const struct point *fields[CURVES]; /* of a device that counts no heat */
    uint32_t (*counts)[CURVES];         /* of the records in each of its rows */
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

bool store_failure_write(const struct view *view)
{
    struct error error;
    const bool has_failed = held_records_check(view->records, &error) != STATUS_OK;
    if (has_failed)
        html(view->out, "<p class=\"error\">$s</p>", error.text);
    return has_failed;
}

/* The unit that the page's other figures of this meter have. */
static const char *energy_unit_of(const struct view *view, const struct device_config *device)
{
    cJSON *state = posted(view, device->id, LIVE_STATE);
    const char *unit = state ? field_text(state, "energy_unit") : device->heat.statement.energy_unit;
    unit = strcmp(unit, SYMBOL_GJ) == 0 ? SYMBOL_GJ : SYMBOL_GCAL;
    cJSON_Delete(state);
    return unit;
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
    plot->energy_unit = energy_unit_of(plot->view, plot->request->device);
    const struct series_request wanted = series_of(plot);
    const enum status status = series_read(&wanted, &plot->series, &error);
    if (status != STATUS_OK && status != STATUS_INVALID)
        held_records_fail(plot->view->records, &error);
    plot->curve_names[0] =
        plot->series.has[SUPPLY_TEMPERATURE] ? in_language(plot->view, "supply", "подача") : NULL;
    plot->curve_names[1] =
        plot->series.has[RETURN_TEMPERATURE] ? in_language(plot->view, "return", "обратка") : NULL;
}

static void choose_curves(struct plot *plot, const struct values *values)
{
    const struct point_list *fields = &plotted_archive(plot->request->device->meter.model)->fields;
    for (size_t i = 0, chosen = 0; i < fields->count && chosen < CURVES; i++) {
        const struct point *point = &fields->items[i];
        if (unit_find(point->unit) != unit_base(DIMENSION_TEMPERATURE) ||
            namesake_first(fields, point) != point || namesakes_differ_in_unit(fields, point) ||
            isnan(value_number(values_find(values, point->name))))
            continue;
        plot->curve_names[chosen] =
            in_language(plot->view, point->name, point->label ? point->label : point->name);
        plot->fields[chosen++] = point;
    }
}

static bool add_temperatures(void *context, const struct held_record *record)
{
    struct plot *plot = context;
    size_t row = 0;
    if (!record->decoded)
        return true;
    while (plot->series.rows[row].end <= record->utc)
        row++;
    const struct values *values = &record->decoded->values;
    if (!plot->fields[0])
        choose_curves(plot, values);
    for (size_t curve = 0; curve < CURVES && plot->fields[curve]; curve++) {
        const double value = value_number(values_find(values, plot->fields[curve]->name));
        double *mean = &plot->series.rows[row].values[SUPPLY_TEMPERATURE + curve];
        if (isnan(value))
            continue;
        *mean = plot->counts[row][curve]++ ? *mean + (value - *mean) / plot->counts[row][curve] : value;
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
    plot->counts = memory_zeroed(plot->series.count, sizeof *plot->counts);
    if (archive)
        held_records_each(plot->view->records,
                          (struct held_range){request->device->id, archive->name, 0, request->span.start,
                                              request->span.end - 1},
                          add_temperatures, plot);
}

static double tenths(double number)
{
    return round(number * 10) / 10;
}

static double x_of(const struct plot *plot, double row)
{
    return tenths(LEFT + WIDTH * row / (double)plot->series.count);
}

static struct date date_of(const struct plot *plot, int64_t utc)
{
    return date_from_wall(zone_to_wall(plot->request->device->meter.zone, utc));
}

/* A day's bar leads to its hours. */
static void write_bar(const struct plot *plot, size_t row, double height)
{
    const struct view *view = plot->view;
    const struct date date = date_of(plot, plot->series.rows[row].start);
    if (!plot->request->hourly) {
        link_open(view, plot->request->device->id, "/history");
        buffer_format(view->out, "&amp;system=%s&amp;day=%04d-%02d-%02d\">", plot->request->system->name,
                      date.year, date.month, date.day);
    }
    html(view->out, "<rect x=\"$n\" y=\"$n\" width=\"$n\" height=\"$n\"><title>$n $s</title></rect>",
         x_of(plot, (double)row), tenths(BOTTOM - height), tenths(WIDTH / (double)plot->series.count - 1),
         height, round(plot->series.rows[row].values[ENERGY] * 1e4) / 1e4,
         unit_in_language(view, plot->energy_unit));
    html(view->out, plot->request->hourly ? "" : "</a>");
}

/* Returns whether there are any. The bars take the lower half, to keep clear of the curves. */
static bool write_bars(const struct plot *plot)
{
    const struct series *series = &plot->series;
    double highest = 0;
    for (size_t i = 0; i < series->count; i++)
        highest = fmax(highest, series->rows[i].values[ENERGY]);
    if (highest <= 0)
        return false;
    const double half = (BOTTOM - TOP) / 2;
    for (size_t i = 0; i < series->count; i++) {
        if (!isnan(series->rows[i].values[ENERGY]))
            write_bar(plot, i, tenths(fmax(series->rows[i].values[ENERGY], 0) / highest * half));
    }
    buffer_format(plot->view->out, "<text x=\"%g\" y=\"%g\">%.*f</text>", LEFT + WIDTH + 3, BOTTOM - half + 3,
                  highest >= 100  ? 0
                  : highest >= 10 ? 1
                  : highest >= 1  ? 2
                                  : 3,
                  highest);
    return true;
}

static double temperature_at(const struct plot *plot, size_t curve, size_t row)
{
    return plot->series.rows[row].values[SUPPLY_TEMPERATURE + curve];
}

static void write_curves(const struct plot *plot)
{
    struct buffer *out = plot->view->out;
    double low = 0;
    double high = 10;
    for (size_t i = 0; i < CURVES * plot->series.count; i++) {
        low = fmin(low, floor(temperature_at(plot, i % CURVES, i / CURVES) / 10) * 10);
        high = fmax(high, ceil(temperature_at(plot, i % CURVES, i / CURVES) / 10) * 10);
    }
    for (int line = 0; line <= 2; line++) {
        const double y = BOTTOM - (BOTTOM - TOP) * line / 2;
        html(out,
             "<path class=\"grid\" d=\"M$n $nh$n\"/><text x=\"$n\" y=\"$n\" text-anchor=\"end\">$n°</text>",
             LEFT, y, WIDTH, LEFT - 3, y + 3, low + (high - low) * line / 2);
    }
    for (size_t curve = 0; curve < CURVES; curve++) {
        html(out, "<path class=\"curve$n\" d=\"", (double)curve);
        for (size_t i = 0; i < plot->series.count; i++) {
            const double y = BOTTOM - (temperature_at(plot, curve, i) - low) / (high - low) * (BOTTOM - TOP);
            const bool continues = i > 0 && !isnan(temperature_at(plot, curve, i - 1));
            if (!isnan(y))
                html(out, continues ? "L$n $n" : "M$n $nh0", x_of(plot, (double)i + 0.5), tenths(y));
        }
        html(out, "\"/>");
    }
}

static void write_axis(const struct plot *plot)
{
    const struct series *series = &plot->series;
    const bool hourly = plot->request->hourly;
    for (size_t i = 0; i < series->count + hourly; i++) {
        const struct date date =
            date_of(plot, i < series->count ? series->rows[i].start : plot->request->span.end);
        if (hourly ? date.hour % (series->count > 25 ? 12 : 6) != 0 : i % 5 != 0)
            continue;
        html(plot->view->out, "<text x=\"$n\" y=\"$n\" text-anchor=\"middle\">",
             x_of(plot, (double)i + (hourly ? 0 : 0.5)), BOTTOM + 12);
        if (hourly && date.hour != 0)
            buffer_format(plot->view->out, "%02d:00</text>", date.hour);
        else
            buffer_format(plot->view->out, "%02d.%02d</text>", date.day, date.month);
    }
}

static void write_figure(const struct plot *plot)
{
    const struct view *view = plot->view;
    html(view->out, "<figure><svg viewBox=\"0 0 352 120\" role=\"img\" aria-label=\"$s\">",
         in_language(view, "Heat and temperatures", "Тепло и температуры"));
    const bool has_energy = write_bars(plot);
    write_curves(plot);
    write_axis(plot);
    html(view->out, "</svg><figcaption>");
    if (has_energy)
        html(view->out, "<span class=\"bars\">Q$n, $s $s</span>", (double)plot->request->system->energy,
             unit_in_language(view, plot->energy_unit),
             plot->request->hourly ? in_language(view, "an hour", "за час")
                                   : in_language(view, "a day", "за сутки"));
    for (size_t curve = 0; curve < CURVES; curve++) {
        if (plot->curve_names[curve])
            html(view->out, "<span class=\"curve$n\">$s</span>", (double)curve, plot->curve_names[curve]);
    }
    html(view->out, "</figcaption></figure>\n");
}

bool plot_write(const struct view *view, const struct plot_request *request)
{
    struct plot plot = {.view = view, .request = request};
    (request->system ? read_heat : read_temperatures)(&plot);
    const bool has_failed = store_failure_write(view), has_records = plot.series.filled > 0;
    if (has_records && !has_failed)
        write_figure(&plot);
    series_free(&plot.series);
    free(plot.counts);
    return has_records || has_failed;
}
