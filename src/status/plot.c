/* Hourly energy and temperatures of a meter's last two days in the store, as inline SVG. */
#include "view.h"

#include "heat2mqtt/util/text.h"

#include <math.h>
#include <string.h>

#define HOURS 48
#define CURVES 2
#define LEFT 30.0
#define HOUR_WIDTH 6.0
#define TOP 8.0
#define BOTTOM 104.0

struct hour {
    double energy;
    uint32_t energy_count;
    double temperature_sums[CURVES];
    uint32_t temperature_counts[CURVES];
};

struct plot {
    const struct zone *zone;
    int64_t first_hour_utc;
    struct hour hours[HOURS];
    char curve_names[CURVES][POINT_MAX_NAME + 1];
    char energy_unit[16];
    double previous_total;
    int64_t previous_end;
};

static int64_t time_field(const cJSON *record, const char *key, int64_t otherwise)
{
    time_parse(field_text(record, key), NULL, &otherwise);
    return otherwise;
}

/* A running total gives an amount only when the record before ends where this one starts. */
static double energy_of(struct plot *plot, const cJSON *values, int64_t start, int64_t end)
{
    const double total = field_number(values, "energy_1");
    const double rise =
        start == plot->previous_end && total >= plot->previous_total ? total - plot->previous_total : NAN;
    plot->previous_total = total;
    plot->previous_end = end;
    return field(values, "energy_1_delta") ? field_number(values, "energy_1_delta") : rise;
}

static void choose_curves(struct plot *plot, const cJSON *values)
{
    size_t chosen = 0;
    for (const cJSON *value = values ? values->child : NULL; value && chosen < CURVES; value = value->next) {
        if (cJSON_IsNumber(value) && strstr(value->string, "temperature_"))
            text_copy(plot->curve_names[chosen++], sizeof plot->curve_names[0], value->string);
    }
}

static void add_to_hour(struct plot *plot, struct hour *hour, const cJSON *values, double energy)
{
    if (!isnan(energy)) {
        hour->energy += energy;
        hour->energy_count++;
    }
    if (!*plot->curve_names[0])
        choose_curves(plot, values);
    for (size_t curve = 0; curve < CURVES; curve++) {
        const double temperature = field_number(values, plot->curve_names[curve]);
        if (!isnan(temperature)) {
            hour->temperature_sums[curve] += temperature;
            hour->temperature_counts[curve]++;
        }
    }
}

static bool add_record(void *context, int64_t utc, const char *payload)
{
    struct plot *plot = context;
    cJSON *record = cJSON_Parse(payload);
    const int64_t start = time_field(record, "start", utc);
    const double energy = energy_of(plot, field(record, "values"), start, time_field(record, "end", utc));
    const int64_t hour = (start - plot->first_hour_utc) / SECONDS_PER_HOUR;
    if (start >= plot->first_hour_utc && hour < HOURS)
        add_to_hour(plot, &plot->hours[hour], field(record, "values"), energy);
    text_copy(plot->energy_unit, sizeof plot->energy_unit, field_text(record, "energy_unit"));
    cJSON_Delete(record);
    return true;
}

static double temperature_at(const struct plot *plot, size_t curve, size_t hour)
{
    const uint32_t count = plot->hours[hour].temperature_counts[curve];
    return count ? plot->hours[hour].temperature_sums[curve] / count : NAN;
}

static double tenths(double number)
{
    return round(number * 10) / 10;
}

/* Returns whether there are any. The bars take the lower half, to keep clear of the curves. */
static bool write_bars(struct buffer *out, const struct plot *plot)
{
    double highest = 0;
    for (size_t i = 0; i < HOURS; i++)
        highest = fmax(highest, plot->hours[i].energy);
    if (highest <= 0)
        return false;
    const double half = (BOTTOM - TOP) / 2;
    for (size_t i = 0; i < HOURS; i++) {
        const double energy = plot->hours[i].energy;
        const double height = tenths(fmax(energy, 0) / highest * half);
        if (plot->hours[i].energy_count)
            html(out, "<rect x=\"$n\" y=\"$n\" width=\"$n\" height=\"$n\"><title>$n $s</title></rect>",
                 LEFT + (double)i * HOUR_WIDTH, tenths(BOTTOM - height), HOUR_WIDTH - 1, height,
                 round(energy * 1e4) / 1e4, plot->energy_unit);
    }
    html(out, "<text x=\"$n\" y=\"$n\">$n</text>", LEFT + HOURS * HOUR_WIDTH + 3, BOTTOM - half + 3,
         round(highest * 1000) / 1000);
    return true;
}

static void write_curves(struct buffer *out, const struct plot *plot)
{
    double low = 0;
    double high = 10;
    for (size_t i = 0; i < (size_t)CURVES * HOURS; i++) {
        low = fmin(low, floor(temperature_at(plot, i % CURVES, i / CURVES) / 10) * 10);
        high = fmax(high, ceil(temperature_at(plot, i % CURVES, i / CURVES) / 10) * 10);
    }
    for (int line = 0; line <= 2; line++) {
        const double y = BOTTOM - (BOTTOM - TOP) * line / 2;
        html(out,
             "<path class=\"grid\" d=\"M$n $nh$n\"/><text x=\"$n\" y=\"$n\" text-anchor=\"end\">$n°</text>",
             LEFT, y, HOURS * HOUR_WIDTH, LEFT - 3, y + 3, low + (high - low) * line / 2);
    }
    for (size_t curve = 0; curve < CURVES; curve++) {
        html(out, "<path class=\"curve$n\" d=\"", (double)curve);
        for (size_t i = 0; i < HOURS; i++) {
            const double y = BOTTOM - (temperature_at(plot, curve, i) - low) / (high - low) * (BOTTOM - TOP);
            const bool continues = i > 0 && !isnan(temperature_at(plot, curve, i - 1));
            if (!isnan(y))
                html(out, continues ? "L$n $n" : "M$n $nh0", LEFT + ((double)i + 0.5) * HOUR_WIDTH,
                     tenths(y));
        }
        html(out, "\"/>");
    }
}

static void write_hours(struct buffer *out, const struct plot *plot)
{
    for (int i = 0; i <= HOURS; i++) {
        const struct date date =
            date_from_wall(zone_to_wall(plot->zone, plot->first_hour_utc + i * SECONDS_PER_HOUR));
        if (date.hour % 12 != 0)
            continue;
        html(out, "<text x=\"$n\" y=\"$n\" text-anchor=\"middle\">", LEFT + i * HOUR_WIDTH, BOTTOM + 12);
        if (date.hour == 0)
            buffer_format(out, "%02d.%02d</text>", date.day, date.month);
        else
            buffer_text(out, "12:00</text>");
    }
}

void plot_write(const struct view *view, const struct device_config *device, const char *archive)
{
    struct store *store = view->parts->store;
    const struct archive_coverage held = store_coverage(store, device->id, archive);
    if (held.records == 0)
        return;
    struct plot plot = {.zone = device->meter.zone, .previous_end = TIME_UNKNOWN};
    plot.first_hour_utc = held.last_utc - zone_to_wall(plot.zone, held.last_utc) % SECONDS_PER_HOUR -
                          (HOURS - 1) * SECONDS_PER_HOUR;
    struct error error;
    if (store_each_record(store, device->id, archive, plot.first_hour_utc - SECONDS_PER_HOUR, held.last_utc,
                          add_record, &plot, &error) != STATUS_OK)
        return;

    html(view->out,
         "<figure><svg viewBox=\"0 0 352 120\" role=\"img\" aria-label=\"Hourly energy and temperatures\">");
    const bool has_energy = write_bars(view->out, &plot);
    write_curves(view->out, &plot);
    write_hours(view->out, &plot);
    html(view->out, "</svg><figcaption>");
    if (has_energy)
        html(view->out, "<span class=\"bars\">energy_1, $s an hour</span>", plot.energy_unit);
    for (size_t curve = 0; curve < CURVES && *plot.curve_names[curve]; curve++)
        html(view->out, "<span class=\"curve$n\">$s</span>", (double)curve, plot.curve_names[curve]);
    html(view->out, "</figcaption></figure>\n");
}
