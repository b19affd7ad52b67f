/* One meter on the status page: state, values, clock drift and archive coverage. */
#include "view.h"

#include "heat2mqtt/util/text.h"

#include <math.h>
#include <string.h>

#define MAX_TILES 6
#define MINUTE_TEXT_LENGTH 16 /* 2026-01-31T10:00 */

static cJSON *posted(const struct view *view, const char *id, enum live_topic topic)
{
    struct buffer text = {0};
    cJSON *payload =
        live_cache_copy(view->parts->cache, id, topic, &text) ? cJSON_Parse(buffer_string(&text)) : NULL;
    buffer_free(&text);
    return payload;
}

static void write_value(struct buffer *out, const cJSON *value)
{
    if (cJSON_IsArray(value)) {
        for (const cJSON *element = value->child; element; element = element->next) {
            write_value(out, element);
            buffer_char(out, ' ');
        }
    } else if (cJSON_IsBool(value)) {
        html(out, cJSON_IsTrue(value) ? "yes" : "no");
    } else if (cJSON_IsString(value)) {
        html(out, "$s", value->valuestring);
    } else {
        html(out, "$n", cJSON_GetNumberValue(value));
    }
}

static bool has_rank(const cJSON *points, const cJSON *value, const char *rank)
{
    return strcmp(field_text(field(points, value->string), "rank"), rank) == 0;
}

/* A tile is for a glance; the device's own page has every digit. */
static void write_tile(struct buffer *out, const cJSON *points, const cJSON *value)
{
    const double number = cJSON_GetNumberValue(value);
    const double steps = fabs(number) >= 10 ? 10 : fabs(number) >= 1 ? 100 : 1000;
    char words[POINT_MAX_NAME + 1];
    text_copy(words, sizeof words, value->string);
    for (char *joint = words; (joint = strchr(joint, '_'));)
        *joint = ' ';
    html(out, "<div><dt>$s</dt><dd>", words);
    if (cJSON_IsNumber(value))
        html(out, "$n", round(number * steps) / steps);
    else
        write_value(out, value);
    html(out, " <small>$s</small></dd></div>", field_text(field(points, value->string), "unit"));
}

/* The values that tell most of a heat meter come first, then others that its model ranks as main. */
static void write_tiles(struct buffer *out, const cJSON *points, const cJSON *values)
{
    static const char *const favourites[MAX_TILES] = {"temperature_1", "temperature_2", "pressure_1",
                                                      "volume_flow_1", "power_1",       "energy_1"};
    int count = 0;
    html(out, "<dl class=\"tiles\">");
    for (size_t i = 0; i < MAX_TILES; i++) {
        if (field(values, favourites[i])) {
            write_tile(out, points, field(values, favourites[i]));
            count++;
        }
    }
    const cJSON *value = NULL;
    cJSON_ArrayForEach(value, values)
    {
        bool shown = false;
        for (size_t i = 0; i < MAX_TILES; i++)
            shown = shown || strcmp(value->string, favourites[i]) == 0;
        if (!shown && has_rank(points, value, "main") && count++ < MAX_TILES)
            write_tile(out, points, value);
    }
    html(out, "</dl>\n");
}

static void write_table(struct buffer *out, const char *heading, const cJSON *points, const cJSON *payload)
{
    if (!payload)
        return;
    html(out, "<section><h2>$s</h2><p>$s</p><table>\n", heading, field_text(payload, "time"));
    const cJSON *value = NULL;
    cJSON_ArrayForEach(value, field(payload, "values"))
    {
        html(out, "<tr><td>$s</td><td>", value->string);
        write_value(out, value);
        html(out, " <small>$s</small></td></tr>\n", field_text(field(points, value->string), "unit"));
    }
    html(out, "</table></section>\n");
}

static const char *minute_text(const struct zone *zone, int64_t utc, char text[TIME_TEXT_SIZE])
{
    time_format(zone, utc, text);
    text[MINUTE_TEXT_LENGTH] = '\0';
    text[strcspn(text, "T")] = ' ';
    return text;
}

static void write_coverage(const struct view *view, const struct device_config *config, const cJSON *archive)
{
    const struct archive_coverage held = store_coverage(view->parts->store, config->id, archive->string);
    char first[TIME_TEXT_SIZE];
    char last[TIME_TEXT_SIZE];
    html(view->out, "<tr><td>$s</td><td>$n</td><td>", archive->string, (double)held.records);
    if (held.records > 0)
        html(view->out, "<time>$s</time> – <time>$s</time>",
             minute_text(config->meter.zone, held.first_utc, first),
             minute_text(config->meter.zone, held.last_utc, last));
    if (field_number(archive, "backlog") > 0)
        html(view->out, " <span class=\"badge\">$n to read</span>", field_number(archive, "backlog"));
    if (strcmp(field_text(archive, "status"), "ok") != 0)
        html(view->out, " <span class=\"badge bad\">$s</span>", field_text(archive, "status"));
    html(view->out, "</td></tr>\n");
}

static void write_archives(const struct view *view, const struct device_config *config, const cJSON *archives)
{
    if (!archives || !archives->child)
        return;
    plot_write(view, config, archives->child->string);
    html(view->out,
         "<table class=\"coverage\"><tr><th>archive</th><th>records</th><th>in the store</th></tr>\n");
    for (const cJSON *archive = archives->child; archive; archive = archive->next)
        write_coverage(view, config, archive);
    html(view->out, "</table>\n");
}

static void write_heading(struct buffer *out, const cJSON *device, const cJSON *meta, bool linked)
{
    const bool online = field_flag(device, "online");
    if (linked)
        html(out, "<div class=\"title\"><h2><a href=\"device/$s\">$s</a></h2>", device->string,
             field_text(device, "name"));
    else
        html(out, "<div class=\"title\"><h2>$s</h2>", field_text(device, "name"));
    html(out, "<span class=\"badge $s\">$s</span></div><p>$s", online ? "good" : "bad",
         online ? "online" : "offline", meta ? field_text(meta, "title") : field_text(device, "model"));
    if (*field_text(meta, "serial"))
        html(out, " · № $s", field_text(meta, "serial"));
    if (!isnan(field_number(device, "clock_drift")))
        html(out, " · clock drift $n s", field_number(device, "clock_drift"));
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
    const cJSON *points = field(meta, "points");
    html(view->out, "<section class=\"meter\" id=\"meter-$s\">", config->id);
    write_heading(view->out, device, meta, !in_full);
    write_tiles(view->out, points, field(state, "values"));
    write_archives(view, config, field(device, "archives"));
    html(view->out, "</section>\n");
    write_table(view->out, "Readings", points, in_full ? state : NULL);
    write_table(view->out, "Settings", points, settings);
    cJSON_Delete(meta);
    cJSON_Delete(state);
    cJSON_Delete(settings);
}
