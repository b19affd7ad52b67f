/* /metrics in Prometheus's text format, and /healthz. */
#include "view.h"

#include "heat2mqtt/command/result.h"
#include "heat2mqtt/util/number.h"

#include <string.h>

#define MAX_METRICS 12

struct metric {
    const char *key;  /* in the diagnostics */
    const char *name; /* a counter's ends in _total */
};

/* Metrics of one section of the diagnostics. */
static const struct family {
    const char *section, *prefix;
    const char *label;     /* NULL for a section that is one thing, not several */
    const char *label_key; /* NULL when the members' names are the labels */
    struct metric metrics[MAX_METRICS];
} families[] = {
    {NULL, "", NULL, NULL, {{"uptime", "uptime_seconds"}, {"clock_synchronised", "clock_synchronised"}}},
    {"buses",
     "bus_",
     "port",
     "port",
     {{"up", "up"},
      {"load", "load_ratio"},
      {"exchanges", "exchanges_total"},
      {"timeouts", "timeouts_total"},
      {"bad_frames", "bad_frames_total"},
      {"noise_bytes", "noise_bytes_total"},
      {"echoes", "echoes_total"},
      {"foreign_frames", "foreign_frames_total"},
      {"bytes_sent", "sent_bytes_total"},
      {"bytes_received", "received_bytes_total"},
      {"opens", "opens_total"}}},
    {"devices",
     "device_",
     "device",
     NULL,
     {{"online", "online"},
      {"readings", "readings_total"},
      {"failures", "failures_total"},
      {"overruns", "overruns_total"},
      {"clock_drift", "clock_drift_seconds"}}},
    {"destinations",
     "destination_",
     "destination",
     "name",
     {{"connected", "connected"},
      {"backlog", "backlog"},
      {"parked", "parked"},
      {"connects", "connects_total"},
      {"sent", "sent_total"},
      {"refused", "refused_total"},
      {"skipped", "skipped_total"},
      {"dropped", "dropped_total"}}},
    {"store",
     "store_",
     NULL,
     NULL,
     {{"size", "size_bytes"},
      {"limit", "limit_bytes"},
      {"writable", "writable"},
      {"full", "full"},
      {"dropped_delivered", "dropped_delivered_total"},
      {"dropped_readings", "dropped_readings_total"},
      {"dropped_backlog", "dropped_backlog_total"},
      {"rebuilds", "rebuilds_total"}}},
    {"commands",
     "commands_",
     NULL,
     NULL,
     {{"waiting", "waiting"}, {"repeated", "repeated_total"}, {"writes", "writes_total"}}},
};

struct label {
    const char *name, *text;
};

static void write_type(struct buffer *out, const char *prefix, const char *name)
{
    buffer_format(out, "# TYPE heat2mqtt_%s%s %s\n", prefix, name,
                  strstr(name, "_total") ? "counter" : "gauge");
}

static void write_label(struct buffer *out, const struct label *label)
{
    buffer_format(out, "%s=\"", label->name);
    for (const char *text = label->text; *text; text++) {
        if (strchr("\\\"\n", *text))
            buffer_char(out, '\\');
        buffer_append(out, *text == '\n' ? "n" : text, 1);
    }
    buffer_char(out, '"');
}

/* A value that is not known has no sample. */
static void write_sample(struct buffer *out, const char *prefix, const char *name, const struct label *labels,
                         size_t label_count, const cJSON *value)
{
    if (!cJSON_IsNumber(value) && !cJSON_IsBool(value))
        return;
    char number[NUMBER_TEXT_SIZE];
    number_format(cJSON_IsBool(value) ? cJSON_IsTrue(value) : cJSON_GetNumberValue(value), number);
    buffer_format(out, "heat2mqtt_%s%s", prefix, name);
    for (size_t i = 0; i < label_count; i++) {
        buffer_char(out, i ? ',' : '{');
        write_label(out, &labels[i]);
    }
    buffer_format(out, "%s %s\n", label_count ? "}" : "", number);
}

static void write_metric(const struct view *view, const struct family *family, const struct metric *metric)
{
    const cJSON *section = family->section ? field(view->diagnostics, family->section) : view->diagnostics;
    write_type(view->out, family->prefix, metric->name);
    if (!family->label) {
        write_sample(view->out, family->prefix, metric->name, NULL, 0, field(section, metric->key));
        return;
    }
    const cJSON *member = NULL;
    cJSON_ArrayForEach(member, section)
    {
        const struct label label = {family->label, family->label_key ? field_text(member, family->label_key)
                                                                     : member->string};
        write_sample(view->out, family->prefix, metric->name, &label, 1, field(member, metric->key));
    }
}

static void write_archive_metric(const struct view *view, const char *key, const char *name)
{
    const cJSON *device = NULL;
    const cJSON *archive = NULL;
    write_type(view->out, "archive_", name);
    cJSON_ArrayForEach(device, field(view->diagnostics, "devices"))
    {
        cJSON_ArrayForEach(archive, field(device, "archives"))
        {
            const struct label labels[] = {{"device", device->string}, {"archive", archive->string}};
            write_sample(view->out, "archive_", name, labels, COUNT_OF(labels), field(archive, key));
        }
    }
}

/* A device whose alerts have not been judged yet has no sample. */
static void write_alerts(const struct view *view)
{
    struct buffer active = {0};
    const cJSON *device = NULL;
    const cJSON *alert = NULL;
    cJSON number = {.type = cJSON_Number};
    write_type(view->out, "device_", "alerts");
    cJSON_ArrayForEach(device, field(view->diagnostics, "devices"))
    {
        struct label labels[] = {{"device", device->string}, {"type", NULL}};
        cJSON *alerts = posted(view, device->string, LIVE_ALERTS);
        number.valuedouble = cJSON_GetArraySize(field(alerts, "active"));
        write_sample(view->out, "device_", "alerts", labels, 1, alerts ? &number : NULL);
        number.valuedouble = 1;
        cJSON_ArrayForEach(alert, field(alerts, "active"))
        {
            labels[1].text = field_text(alert, "type");
            write_sample(&active, "alert_", "active", labels, COUNT_OF(labels), &number);
        }
        cJSON_Delete(alerts);
    }
    write_type(view->out, "alert_", "active");
    buffer_text(view->out, buffer_string(&active));
    buffer_free(&active);
}

void view_metrics(const struct view *view)
{
    write_alerts(view);
    for (const struct family *family = families; family < families + COUNT_OF(families); family++) {
        for (size_t i = 0; i < MAX_METRICS && family->metrics[i].key; i++)
            write_metric(view, family, &family->metrics[i]);
    }
    write_archive_metric(view, "seq", "records_total");
    write_archive_metric(view, "backlog", "backlog");
    write_type(view->out, "commands_", "results_total");
    for (enum outcome outcome = OUTCOME_OK; outcome < OUTCOMES; outcome++) {
        const struct label label = {"status", outcome_name(outcome)};
        write_sample(view->out, "commands_", "results_total", &label, 1,
                     field(field(view->diagnostics, "commands"), label.text));
    }
}

bool view_health(const struct view *view)
{
    struct buffer troubles = {0};
    const cJSON *member = NULL;
    cJSON_ArrayForEach(member, field(view->diagnostics, "devices"))
    {
        if (!field_flag(member, "online"))
            buffer_format(&troubles, "meter %s is offline\n", member->string);
    }
    cJSON_ArrayForEach(member, field(view->diagnostics, "destinations"))
    {
        if (!field_flag(member, "connected"))
            buffer_format(&troubles, "destination %s is not connected\n", field_text(member, "name"));
    }
    const cJSON *store = field(view->diagnostics, "store");
    if (field_flag(store, "full") || !field_flag(store, "writable"))
        buffer_text(&troubles, "the store takes no records\n");
    if (field_flag(store, "full"))
        buffer_text(&troubles, "the store is full, and archives wait in the meters\n");
    const bool alive = poller_is_alive(view->parts->poller);
    buffer_format(view->out, "%s\n%s",
                  !alive          ? "stuck"
                  : troubles.size ? "degraded"
                                  : "ok",
                  buffer_string(&troubles));
    buffer_free(&troubles);
    return alive;
}
