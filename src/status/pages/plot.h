/* Heat and two temperatures by the hour or by the day: read from the store, drawn, and listed. */
#pragma once

#include "parts.h"

#include "heat2mqtt/report/series.h"

#define PLOT_CURVES 2

struct plot_request {
    const struct device_config *device;
    const struct device_past *past;
    const struct heat_system *system; /* NULL for a device that counts no heat */
    struct system_choice choice;      /* that system, for the device's other meters */
    struct time_span span;
    bool hourly;
};

struct plot {
    const struct view *view;
    const struct plot_request *request;
    struct series series;
    struct interval total;
    const char *energy_unit;              /* the statement's; NULL for a device that counts no heat */
    const char *curve_names[PLOT_CURVES]; /* NULL for one that the records lack */
};

/* Where the present meter's newest record that can be plotted ends; false when there is none. */
bool plot_newest_end(const struct device_past *past, int64_t *end);
/* See held_records_check. Free the plot's series afterwards. */
struct plot plot_read(const struct view *view, const struct plot_request *request);
/* As inline SVG, with the total below. It must have a record. */
void plot_draw(const struct plot *plot);
/* The same as a table, in which a day leads to its hours. */
void plot_list(const struct plot *plot);

static inline double plot_temperature(const struct interval *row, size_t curve)
{
    return row->values[SUPPLY_TEMPERATURE + curve];
}
