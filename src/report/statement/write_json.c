/* A statement as JSON, for programs and for MQTT. */
#include "findings.h"
#include "sheet.h"

#include "heat2mqtt/util/json.h"

#include <math.h>

void write_figures(const struct statement_figures *figures, struct buffer *out)
{
    static const char *const derived[] = {"leak_mass", "admixture_mass", "drawn_mass", "drawn_volume"};
    for (size_t i = 0; i < STATEMENT_FIGURES; i++) {
        if (figures->given >> i & 1)
            json_number(out, i < QUANTITIES ? quantity_names[i] : derived[i - QUANTITIES],
                        figures->values[i]);
    }
}

static void write_span(struct buffer *out, const struct statement *statement, int64_t start, int64_t end)
{
    json_time(out, "start", statement->request.device->meter.zone, start);
    json_time(out, "end", statement->request.device->meter.zone, end);
}

static void write_row(struct buffer *out, const char *key, const struct statement *statement, size_t index)
{
    const struct series *series = &statement->series;
    const struct interval *row = index < series->count ? &series->rows[index] : &statement->total;
    const struct statement_figures figures = statement_figures_of(statement, index);
    json_open(out, key);
    write_span(out, statement, row->start, row->end);
    write_figures(&figures, out);
    json_close(out);
}

static void write_counters(struct buffer *out, const struct counters *counters)
{
    for (int end = 0; end < 2; end++) {
        json_open(out, end ? "closing" : "opening");
        for (size_t i = 0; i < AMOUNTS; i++) {
            if (i <= RETURN_MASS || !isnan(counters->opening[i]) || !isnan(counters->closing[i]))
                json_number(out, quantity_names[i], (end ? counters->closing : counters->opening)[i]);
        }
        json_close(out);
    }
}

static void write_meters(struct buffer *out, const struct statement *statement)
{
    const struct series *series = &statement->series;
    json_open_array(out, "meters");
    for (const struct series_meter *meter = series->meters; meter < series->meters + series->meter_count;
         meter++) {
        json_open(out, NULL);
        json_string(out, "serial", *meter->serial ? meter->serial : NULL);
        json_string(out, "model", meter->model);
        if (!statement->is_of_first_edition)
            json_integer(out, "energy", meter->energy);
        write_span(out, statement, meter->start, meter->end);
        write_counters(out, &meter->counters);
        json_close(out);
    }
    json_close_array(out);
}

static void write_revision(struct buffer *out, const struct statement *statement)
{
    const char *change = statement->change[statement->request.language];
    json_integer(out, "revision", statement->revision);
    json_time(out, "issued", statement->request.device->meter.zone, statement->issued_utc);
    if (!change)
        return;
    json_open(out, "replaces");
    json_integer(out, "revision", statement->revision - 1);
    json_string(out, "message", change);
    json_close(out);
}

static void write_findings(struct buffer *out, const struct statement *statement)
{
    const struct interval *rows = statement->series.rows;
    struct buffer message = {0};
    json_open_array(out, "findings");
    for (enum statement_finding finding = 0; finding < FINDINGS; finding++) {
        for (struct row_run run = {0}; finding_next_run(statement, finding, &run);) {
            buffer_clear(&message);
            finding_explain(&message, statement, finding, run);
            json_open(out, NULL);
            json_string(out, "type", finding_type(finding));
            write_span(out, statement, rows[run.first].start, rows[run.end - 1].end);
            json_string(out, "message", buffer_string(&message));
            json_close(out);
        }
    }
    json_close_array(out);
    buffer_free(&message);
}

static void write_scheme(struct buffer *out, const struct statement *statement)
{
    static const char *const sources[] = {
        [SYSTEMS_CONFIGURED] = "configuration", [SYSTEMS_OF_METER] = "meter", [SYSTEMS_ASSUMED] = "assumed"};
    static const char *const reasons[TOTAL_REASONS] = {
        [TOTAL_FITS_WATER] = "fits_water", [TOTAL_COUNTS_ALONE] = "counts_alone"};
    json_open(out, "scheme");
    json_string(out, "source", sources[statement->source]);
    json_integer(out, "energy", statement->system.energy);
    if (statement->series.total_reason != TOTAL_USUAL)
        json_string(out, "energy_choice", reasons[statement->series.total_reason]);
    json_integer(out, "supply", statement->system.supply);
    json_number(out, "return", statement->system.back ? (double)statement->system.back : NAN);
    json_close(out);
}

void write_json(const struct statement *statement, struct buffer *out)
{
    const struct device_config *device = statement->request.device;
    const struct series *series = &statement->series;
    json_open(out, NULL);
    json_string(out, "device", device->id);
    json_string(out, "serial", *statement->serial ? statement->serial : NULL);
    json_string(out, "system", statement->system.name);
    write_span(out, statement, statement->total.start, statement->total.end);
    json_string(out, "energy_unit", statement->energy_unit);
    json_bool(out, "complete", statement->complete);
    if (statement->standing == STANDING_ISSUED)
        write_revision(out, statement);
    json_string(out, "name", device->name);
    json_string(out, "model", device->meter.model->name);
    for (size_t i = 0; i < HEAD_TEXTS; i++) {
        if (device->heat.statement.texts[i])
            json_string(out, head_text_names[i], device->heat.statement.texts[i]);
    }
    write_scheme(out, statement);
    json_open_array(out, "rows");
    for (size_t i = 0; i < series->count; i++)
        write_row(out, NULL, statement, i);
    json_close_array(out);
    write_row(out, "total", statement, series->count);
    write_counters(out, &series->counters);
    if (statement_is_split(statement))
        write_meters(out, statement);
    write_findings(out, statement);
    json_close(out);
}
