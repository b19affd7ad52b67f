/* Draws a plot as inline SVG, with a band for each temperature and one for heat, and lists its figures. */
#include "plot.h"

#include <math.h>

#define LEFT 38.0
#define WIDTH 306.0
#define BAND 50.0 /* in height */
#define GAP 24.0
#define LEAST_DEGREES 1.0 /* that an axis spans, or a thermometer's last digit would look like a swing */

/* Its ends are whole steps, and a step is 1, 2 or 5 times a power of ten. */
struct plot_axis {
    double low, high, step;
    double top;
};

static struct plot_axis fit_axis(double low, double high, double top)
{
    const double least = (high - low) / 3, power = pow(10, floor(log10(least)));
    const double step = power * (least <= power ? 1 : least <= 2 * power ? 2 : least <= 5 * power ? 5 : 10);
    return (struct plot_axis){floor(low / step) * step, ceil(high / step) * step, step, top};
}

static double tenths(double number)
{
    return round(number * 10) / 10;
}

static double x_of(const struct plot *plot, double row)
{
    return tenths(LEFT + WIDTH * row / (double)plot->series.count);
}

static double y_of(const struct plot_axis *axis, double value)
{
    return tenths(axis->top + (axis->high - value) / (axis->high - axis->low) * BAND);
}

static int64_t wall_of(const struct plot *plot, int64_t utc)
{
    return zone_to_wall(plot->request->device->meter.zone, utc);
}

static void write_grid(const struct view *view, const struct plot_axis *axis, const char *sign)
{
    const int decimals = (int)fmin(fmax(-floor(log10(axis->step)), 0), 6);
    for (int line = 0; line <= (int)fmin(round((axis->high - axis->low) / axis->step), 10); line++) {
        const double value = axis->low + line * axis->step, y = y_of(axis, value);
        html(view->out,
             "<path class=\"grid\" d=\"M$n $nh$n\"/><text x=\"$n\" y=\"$n\" text-anchor=\"end\">$s$s</text>",
             LEFT, y, WIDTH, LEFT - 4, tenths(y + 3), decimals_in_language(view, value, decimals), sign);
    }
}

static double highest_heat(const struct plot *plot)
{
    double highest = 0;
    for (size_t i = 0; i < plot->series.count; i++)
        highest = fmax(highest, plot->series.rows[i].values[ENERGY]);
    return highest;
}

static void write_bars(const struct plot *plot, double top)
{
    const struct view *view = plot->view;
    const struct plot_axis axis = fit_axis(0, highest_heat(plot), top);
    write_grid(view, &axis, "");
    for (size_t i = 0; i < plot->series.count; i++) {
        const double heat = plot->series.rows[i].values[ENERGY], y = y_of(&axis, fmax(heat, 0));
        if (!isnan(heat))
            html(view->out, "<rect x=\"$n\" y=\"$n\" width=\"$n\" height=\"$n\"><title>$s $s</title></rect>",
                 x_of(plot, (double)i + 0.1), y, tenths(0.8 * WIDTH / (double)plot->series.count),
                 tenths(top + BAND - y), number_in_language(view, round(heat * 1e4) / 1e4),
                 unit_in_language(view, plot->energy_unit));
    }
}

struct curve_range {
    double low, high; /* NAN for a curve without a point */
};

static struct curve_range range_of(const struct plot *plot, size_t curve)
{
    struct curve_range range = {NAN, NAN};
    for (size_t i = 0; i < plot->series.count; i++) {
        range.low = fmin(range.low, plot_temperature(&plot->series.rows[i], curve));
        range.high = fmax(range.high, plot_temperature(&plot->series.rows[i], curve));
    }
    return range;
}

static bool has_curve(const struct plot *plot, size_t curve)
{
    return plot->curve_names[curve] && !isnan(range_of(plot, curve).low);
}

/* On one axis, a supply of 90 °C and a return of 50 °C would both look flat. */
static void write_curve(const struct plot *plot, size_t curve, double top)
{
    const struct interval *rows = plot->series.rows;
    const struct curve_range range = range_of(plot, curve);
    const double margin = fmax(LEAST_DEGREES - (range.high - range.low), 0) / 2;
    const struct plot_axis axis = fit_axis(range.low - margin, range.high + margin, top);
    html(plot->view->out, "<g class=\"curve$n\">", (double)curve);
    write_grid(plot->view, &axis, "°");
    html(plot->view->out, "<path d=\"");
    for (size_t i = 0; i < plot->series.count; i++) {
        const double y = y_of(&axis, plot_temperature(&rows[i], curve));
        const bool continues = i > 0 && !isnan(plot_temperature(&rows[i - 1], curve));
        if (!isnan(y))
            html(plot->view->out, continues ? "L$n $n" : "M$n $nh0", x_of(plot, (double)i + 0.5), y);
    }
    html(plot->view->out, "\"/></g>");
}

static void write_times(const struct plot *plot, double y)
{
    const struct series *series = &plot->series;
    const bool hourly = plot->request->hourly;
    for (size_t i = 0; i < series->count; i++) {
        const struct date date = date_from_wall(wall_of(plot, series->rows[i].start));
        if (hourly ? date.hour % (series->count > 25 ? 12 : 6) != 0 : i % 5 != 0)
            continue;
        html(plot->view->out, "<text x=\"$n\" y=\"$n\" text-anchor=\"middle\">",
             x_of(plot, (double)i + (hourly ? 0 : 0.5)), y);
        if (hourly && date.hour != 0)
            buffer_format(plot->view->out, "%02d:00</text>", date.hour);
        else
            buffer_format(plot->view->out, "%02d.%02d</text>", date.day, date.month);
    }
}

static const char *heat_text(const struct plot *plot, const struct interval *row)
{
    return decimals_in_language(plot->view, row->values[ENERGY], highest_heat(plot) < 1 ? 4 : 3);
}

static void write_legend(const struct plot *plot)
{
    const struct view *view = plot->view;
    size_t known = 0;
    html(view->out, "<figcaption>");
    for (size_t curve = 0; curve < PLOT_CURVES; curve++) {
        const struct curve_range range = range_of(plot, curve);
        if (has_curve(plot, curve))
            html(view->out, "<span class=\"curve$n\">$s $s…$s °C</span>", (double)curve,
                 plot->curve_names[curve], decimals_in_language(view, range.low, 1),
                 decimals_in_language(view, range.high, 1));
    }
    for (size_t i = 0; i < plot->series.count; i++)
        known += isnan(plot->series.rows[i].values[ENERGY]) ? 0 : 1;
    if (known > 0) {
        html(view->out, "<span class=\"bars\">Q$n <strong>$s $s</strong> ",
             (double)plot->series.system.energy, heat_text(plot, &plot->total),
             unit_in_language(view, plot->energy_unit));
        html(view->out,
             plot->request->hourly ? in_language(view, "in $n of $n hours</span>", "за $n ч из $n</span>")
                                   : in_language(view, "in $n of $n days</span>", "за $n сут из $n</span>"),
             (double)known, (double)plot->series.count);
    }
    html(view->out, "</figcaption>");
}

void plot_draw(const struct plot *plot)
{
    const struct view *view = plot->view;
    const bool has_heat = highest_heat(plot) > 0;
    const int bands = has_curve(plot, 0) + has_curve(plot, 1) + has_heat;
    double top = GAP / 2;
    html(view->out, "<figure><svg viewBox=\"0 0 360 $n\" role=\"img\" aria-label=\"$s\">",
         bands * (BAND + GAP) + GAP / 3, in_language(view, "Heat and temperatures", "Тепло и температуры"));
    for (size_t curve = 0; curve < PLOT_CURVES; curve++) {
        if (!has_curve(plot, curve))
            continue;
        write_curve(plot, curve, top);
        top += BAND + GAP;
    }
    if (has_heat)
        write_bars(plot, top);
    write_times(plot, bands * (BAND + GAP) + 2);
    html(view->out, "</svg>");
    write_legend(plot);
    html(view->out, "</figure>\n");
}

static void write_figures(const struct plot *plot, const struct interval *row)
{
    if (plot->energy_unit)
        html(plot->view->out, "<td>$s</td>", heat_text(plot, row));
    for (size_t curve = 0; curve < PLOT_CURVES; curve++) {
        if (plot->curve_names[curve])
            html(plot->view->out, "<td>$s</td>",
                 decimals_in_language(plot->view, plot_temperature(row, curve), 1));
    }
    html(plot->view->out, "</tr>\n");
}

static void write_row_title(const struct plot *plot, const struct interval *row)
{
    const struct view *view = plot->view;
    const struct plot_request *request = plot->request;
    const int64_t wall = wall_of(plot, row->start);
    const char *url = url_and(view, url_of_device(view, request->device, "/history"), "system",
                              request->system ? request->system->name : NULL);
    html(view->out, "<tr><td>");
    if (request->hourly)
        html(view->out, "<time>$s</time>", minute_in_language(view, request->device->meter.zone, row->start));
    else
        link_write(view, url_and(view, url, "day", day_in_query(view, wall)), day_in_language(view, wall));
    html(view->out, "</td>");
}

static bool is_blank(const struct interval *row)
{
    return isnan(row->values[ENERGY]) && isnan(plot_temperature(row, 0)) && isnan(plot_temperature(row, 1));
}

void plot_list(const struct plot *plot)
{
    const struct view *view = plot->view;
    size_t count = plot->series.count;
    while (count > 0 && is_blank(&plot->series.rows[count - 1])) /* the rest of a month that is under way */
        count--;
    html(view->out, "<table class=\"figures\"><tr><th>$s</th>",
         plot->request->hourly ? in_language(view, "Hour from", "Час с") : in_language(view, "Day", "Сутки"));
    if (plot->energy_unit)
        html(view->out, "<th>Q, $s</th>", unit_in_language(view, plot->energy_unit));
    for (size_t curve = 0; curve < PLOT_CURVES; curve++) {
        if (plot->curve_names[curve])
            html(view->out, "<th>$s, °C</th>", plot->curve_names[curve]);
    }
    html(view->out, "</tr>\n<tr class=\"total\"><td>$s</td>",
         plot->energy_unit ? in_language(view, "Total", "Итого") : in_language(view, "Mean", "Среднее"));
    write_figures(plot, &plot->total);
    for (size_t i = 0; i < count; i++) {
        write_row_title(plot, &plot->series.rows[i]);
        write_figures(plot, &plot->series.rows[i]);
    }
    html(view->out, "</table>\n");
}
