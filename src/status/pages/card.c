/* One meter on the status page: state, values, clock drift and archive coverage. */
#include "view.h"

#include "heat2mqtt/report/statement.h"
#include "heat2mqtt/util/text.h"

#include <math.h>
#include <string.h>

#define MAX_TILES 6
#define PLOTTED_HOURS 48

struct card {
    const struct view *view;
    const struct device_config *config;
    const cJSON *points; /* of `meta` */
    cJSON *own_labels;   /* of the points that this unit has and its model file does not */
};

/* The vendor's name of a point; "" when it has none. */
static const char *label_of(const struct card *card, const char *name)
{
    if (field(card->own_labels, name))
        return field_text(card->own_labels, name);
    const struct point *point = points_find(&card->config->meter.model->points, name);
    return point && point->label ? point->label : "";
}

static void write_value(const struct view *view, const cJSON *value)
{
    if (cJSON_IsArray(value)) {
        for (const cJSON *element = value->child; element; element = element->next) {
            write_value(view, element);
            buffer_char(view->out, ' ');
        }
    } else if (cJSON_IsBool(value)) {
        html(view->out,
             cJSON_IsTrue(value) ? in_language(view, "yes", "да") : in_language(view, "no", "нет"));
    } else if (cJSON_IsString(value)) {
        html(view->out, "$s", value->valuestring);
    } else {
        html(view->out, "$n", cJSON_GetNumberValue(value));
    }
}

static void write_unit(const struct card *card, const cJSON *value)
{
    html(card->view->out, " <small>$s</small>",
         unit_in_language(card->view, field_text(field(card->points, value->string), "unit")));
}

/* A tile is for a glance; the device's own page has every digit. */
static void write_tile(const struct card *card, const cJSON *value)
{
    const struct view *view = card->view;
    const double number = cJSON_GetNumberValue(value);
    const double steps = fabs(number) >= 10 ? 10 : fabs(number) >= 1 ? 100 : 1000;
    const char *label = label_of(card, value->string);
    char words[POINT_MAX_NAME + 1];
    text_copy(words, sizeof words, value->string);
    for (char *joint = words; (joint = strchr(joint, '_'));)
        *joint = ' ';
    html(view->out, "<div><dt title=\"$s\">$s</dt><dd>", in_language(view, label, value->string),
         in_language(view, words, *label ? label : words));
    if (cJSON_IsNumber(value))
        html(view->out, "$n", round(number * steps) / steps);
    else
        write_value(view, value);
    write_unit(card, value);
    html(view->out, "</dd></div>");
}

static bool is_main(const struct card *card, const char *name)
{
    return strcmp(field_text(field(card->points, name), "rank"), "main") == 0;
}

/* The number of the heat that is billed: 1, unless the model ranks that lower, as the TSRV-034 does the heat
 * of one pipe. Then it is the first system's, or else the largest main total, since the others are its parts
 * or stand still. */
static uint32_t billed_heat(const struct card *card, const cJSON *values)
{
    uint32_t billed = 1;
    double largest = -INFINITY;
    if (is_main(card, "energy_1"))
        return billed;
    if (card->config->heat.system_count > 0)
        return card->config->heat.systems[0].energy;
    for (uint32_t number = 2; number <= HEAT_MAX_CHANNEL; number++) {
        char name[HEAT_NAME_SIZE];
        const double total = cJSON_GetNumberValue(field(values, heat_name("energy_{s}", number, 0, name)));
        if (is_main(card, name) && total >= largest) {
            largest = total;
            billed = number;
        }
    }
    return billed;
}

/* The values that tell most of a heat meter come first, then others that its model ranks as main. */
static void write_tiles(const struct card *card, const cJSON *values)
{
    const uint32_t billed = billed_heat(card, values);
    char power[HEAT_NAME_SIZE], energy[HEAT_NAME_SIZE];
    const char *const favourites[MAX_TILES] = {"temperature_1",
                                               "temperature_2",
                                               "pressure_1",
                                               "volume_flow_1",
                                               heat_name("power_{s}", billed, 0, power),
                                               heat_name("energy_{s}", billed, 0, energy)};
    int count = 0;
    html(card->view->out, "<dl class=\"tiles\">");
    for (size_t i = 0; i < MAX_TILES; i++) {
        if (field(values, favourites[i])) {
            write_tile(card, field(values, favourites[i]));
            count++;
        }
    }
    const cJSON *value = NULL;
    cJSON_ArrayForEach(value, values)
    {
        bool shown = false;
        for (size_t i = 0; i < MAX_TILES; i++)
            shown = shown || strcmp(value->string, favourites[i]) == 0;
        if (!shown && is_main(card, value->string) && count++ < MAX_TILES)
            write_tile(card, value);
    }
    html(card->view->out, "</dl>\n");
}

static void write_table(const struct card *card, const char *heading, const cJSON *payload)
{
    const struct view *view = card->view;
    if (!payload)
        return;
    html(view->out, "<section><h2>$s</h2><p>", heading);
    minute_write(view, field_text(payload, "time"));
    html(view->out, "</p><table class=\"values\">\n");
    const cJSON *value = NULL;
    cJSON_ArrayForEach(value, field(payload, "values"))
    {
        const char *label = label_of(card, value->string);
        const bool label_first = view->language == LANGUAGE_RU && *label;
        html(view->out, "<tr><td>$s<p>$s</p></td><td>", label_first ? label : value->string,
             label_first ? value->string : label);
        write_value(view, value);
        write_unit(card, value);
        html(view->out, "</td></tr>\n");
    }
    html(view->out, "</table></section>\n");
}

static void write_coverage(const struct card *card, const cJSON *archive)
{
    const struct view *view = card->view;
    const struct device_config *config = card->config;
    struct archive_coverage held;
    struct error error;
    const bool is_told =
        store_coverage(view->parts->store, config->id, archive->string, &held, &error) == STATUS_OK;
    char text[TIME_TEXT_SIZE];
    html(view->out, "<tr><td><a href=\"$sdevice/$s/archive/$s.csv?lang=$s\">$s</a></td>", view->root,
         config->id, archive->string, language_names[view->language],
         archive_in_language(view, config, archive->string));
    html(view->out, is_told ? "<td>$n</td><td>" : "<td>?</td><td>", (double)held.records);
    if (held.records > 0) {
        minute_write(view, time_format(config->meter.zone, held.first_utc, text));
        html(view->out, " – ");
        minute_write(view, time_format(config->meter.zone, held.last_utc, text));
    }
    if (field_number(archive, "backlog") > 0)
        html(view->out,
             in_language(view, " <span class=\"badge\">$n to read</span>",
                         " <span class=\"badge\">осталось $n</span>"),
             field_number(archive, "backlog"));
    if (strcmp(field_text(archive, "status"), "ok") != 0)
        html(view->out, " <span class=\"badge bad\">$s</span>", field_text(archive, "status"));
    html(view->out, "</td></tr>\n");
}

static void write_latest(const struct view *view, const struct device_config *config)
{
    struct device_past past;
    struct plot_request request = {.device = config, .past = &past, .hourly = true};
    struct error error;
    if (!view->records)
        return;
    if (past_load(view->records, config->id, config, &past, &error) != STATUS_OK) {
        held_records_fail(view->records, &error);
    } else if (plot_newest_end(&past, &request.span.end)) {
        const struct system_list systems = systems_find(config, past_present(&past)->settings);
        request.system = systems.count > 0 ? systems.items : NULL;
        request.choice = systems_choose(&systems, 0);
        request.span.start = request.span.end - PLOTTED_HOURS * SECONDS_PER_HOUR;
        plot_write(view, &request);
    }
    store_failure_write(view);
    past_free(&past);
}

static void write_archives(const struct card *card, const cJSON *archives)
{
    const struct view *view = card->view;
    if (!archives || !archives->child)
        return;
    write_latest(view, card->config);
    html(view->out, "<nav>");
    link_open(view, card->config->id, "/history");
    html(view->out, "\">$s</a></nav>", in_language(view, "Other days and months", "Другие дни и месяцы"));
    if (model_counts_heat(card->config->meter.model))
        statement_links_write(view, card->config->id, NULL, "last");
    html(view->out, "<table class=\"coverage\"><tr><th>$s</th><th>$s</th><th>$s</th></tr>\n",
         in_language(view, "archive (CSV)", "архив (CSV)"), in_language(view, "records", "записей"),
         in_language(view, "in the store", "в хранилище"));
    for (const cJSON *archive = archives->child; archive; archive = archive->next)
        write_coverage(card, archive);
    html(view->out, "</table>\n");
}

/* A meter that answers but has an alert must not look well. */
static void write_badge(const struct view *view, const cJSON *device)
{
    cJSON *alerts = posted(view, device->string, LIVE_ALERTS);
    const int count = cJSON_GetArraySize(field(alerts, "active"));
    cJSON_Delete(alerts);
    if (!field_flag(device, "online"))
        html(view->out, "<span class=\"badge bad\">$s</span>", in_language(view, "offline", "нет связи"));
    else if (count > 0)
        html(view->out, "<span class=\"badge bad\">$s $n</span>",
             in_language(view, "online, alerts:", "на связи, тревог:"), (double)count);
    else
        html(view->out, "<span class=\"badge good\">$s</span>", in_language(view, "online", "на связи"));
}

static void write_heading(const struct view *view, const cJSON *device, const cJSON *meta, bool linked)
{
    struct buffer *out = view->out;
    html(out, "<div class=\"title\"><h2>");
    if (linked)
        link_open(view, device->string, "");
    html(out, linked ? "\">$s</a></h2>" : "$s</h2>", field_text(device, "name"));
    write_badge(view, device);
    html(out, "</div><p>$s", meta ? field_text(meta, "title") : field_text(device, "model"));
    if (*field_text(meta, "serial"))
        html(out, " · № $s", field_text(meta, "serial"));
    if (!isnan(field_number(device, "clock_drift")))
        html(out, in_language(view, " · clock drift $n s", " · уход часов $n с"),
             field_number(device, "clock_drift"));
    if (*field_text(device, "modem"))
        html(out, in_language(view, " · modem $s", " · модем $s"), field_text(device, "modem"));
    html(out, "</p>\n");
    if (*field_text(device, "error"))
        html(out, "<p class=\"error\">$s</p>\n", field_text(device, "error"));
}

void card_write(const struct view *view, const cJSON *device, bool in_full)
{
    const struct device_config *config = site_device(view->site, device->string, NULL);
    if (!config) /* a reload is under way */
        return;
    cJSON *meta = posted(view, config->id, LIVE_META);
    cJSON *state = field_flag(device, "online") ? posted(view, config->id, LIVE_STATE) : NULL;
    cJSON *settings = in_full ? posted(view, config->id, LIVE_SETTINGS) : NULL;
    const struct card card = {view, config, field(meta, "points"), posted(view, config->id, LIVE_LABELS)};
    html(view->out, "<section class=\"meter\" id=\"meter-$s\">", config->id);
    write_heading(view, device, meta, !in_full);
    write_tiles(&card, field(state, "values"));
    write_archives(&card, field(device, "archives"));
    html(view->out, "</section>\n");
    write_table(&card, in_language(view, "Readings", "Показания"), in_full ? state : NULL);
    write_table(&card, in_language(view, "Settings", "Настройки"), settings);
    cJSON_Delete(card.own_labels);
    cJSON_Delete(meta);
    cJSON_Delete(state);
    cJSON_Delete(settings);
}
