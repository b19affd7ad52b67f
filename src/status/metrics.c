/* /metrics in Prometheus's text format, and /healthz. */
#include "pages/view.h"

#include "heat2mqtt/command/result.h"
#include "heat2mqtt/util/number.h"

#include <string.h>

#define MAX_METRICS 12
#define MAX_LABELS 2

struct metric {
    const char *key;  /* in the diagnostics */
    const char *name; /* a counter's ends in _total */
    const char *help; /* with no backslash or line break */
};

struct label_source {
    const char *name;
    const char *key; /* NULL for the member's own name. A member without this key gets no such label */
};

/* Metrics of one section of the diagnostics. */
static const struct family {
    const char *section, *prefix;
    struct label_source labels[MAX_LABELS]; /* none for a section that is one thing, not several */
    struct metric metrics[MAX_METRICS];
} families[] = {
    {NULL,
     "",
     {{0}},
     {{"uptime", "uptime_seconds", "Time since the gateway started."},
      {"clock_synchronised", "clock_synchronised", "1 if the kernel calls the host's clock synchronised."}}},
    {"buses",
     "bus_",
     {{"port", "port"}, {"bus", "bus"}},
     {{"up", "up", "1 if the line works."},
      {"load", "load_ratio", "The share of time spent in exchanges."},
      {"exchanges", "exchanges_total", "Exchanges with meters."},
      {"timeouts", "timeouts_total", "Exchanges that timed out."},
      {"bad_frames", "bad_frames_total", "Replies that were damaged."},
      {"noise_bytes", "noise_bytes_total", "Bytes passed over as noise."},
      {"echoes", "echoes_total", "Own requests that were heard back."},
      {"foreign_frames", "foreign_frames_total", "Frames passed over as not being the reply."},
      {"bytes_sent", "sent_bytes_total", "Bytes sent on the line."},
      {"bytes_received", "received_bytes_total", "Bytes received on the line."},
      {"opens", "opens_total", "Times that the line was opened."}}},
    {"devices",
     "device_",
     {{"device", NULL}},
     {{"online", "online", "1 if the meter answers."},
      {"readings", "readings_total", "Polls that were made."},
      {"failures", "failures_total", "Polls that failed."},
      {"overruns", "overruns_total", "Polls that ended after the next was due."},
      {"clock_drift", "clock_drift_seconds", "How far the meter's clock is ahead of the host's."}}},
    {"destinations",
     "destination_",
     {{"destination", "name"}},
     {{"connected", "connected", "1 if the broker is connected."},
      {"backlog", "backlog", "Entries that wait to be delivered."},
      {"parked", "parked", "Entries set aside because the broker refuses them."},
      {"connects", "connects_total", "Connections that were made."},
      {"sent", "sent_total", "Messages that the broker acknowledged."},
      {"refused", "refused_total", "Messages that the broker refused."},
      {"skipped", "skipped_total", "Readings passed over for a rate limit or min_interval."},
      {"dropped", "dropped_total", "Entries for which neither disk nor memory had room."}}},
    {"store",
     "store_",
     {{0}},
     {{"size", "size_bytes", "The store's size."},
      {"limit", "limit_bytes", "The size that the store may reach."},
      {"writable", "writable", "1 if the store can be written."},
      {"full", "full", "1 if the store is full, so that archives wait in the meters."},
      {"dropped_delivered", "dropped_delivered_total", "Delivered messages dropped for room."},
      {"dropped_readings", "dropped_readings_total", "Unsent readings dropped for room."},
      {"dropped_backlog", "dropped_backlog_total", "Unsent records and events dropped for room."},
      {"rebuilds", "rebuilds_total", "Times that a damaged file was set aside."}}},
    {"commands",
     "commands_",
     {{0}},
     {{"waiting", "waiting", "Commands that have no result yet."},
      {"repeated", "repeated_total", "Commands that came again with a known id."},
      {"writes", "writes_total", "Commands that wrote to a meter."}}},
};

struct label {
    const char *name, *text;
};

static void write_head(struct buffer *out, const char *prefix, const char *name, const char *help)
{
    buffer_format(out, "# HELP heat2mqtt_%s%s %s\n", prefix, name, help);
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
    write_head(view->out, family->prefix, metric->name, metric->help);
    if (!family->labels[0].name) {
        write_sample(view->out, family->prefix, metric->name, NULL, 0, field(section, metric->key));
        return;
    }
    const cJSON *member = NULL;
    cJSON_ArrayForEach(member, section)
    {
        struct label labels[MAX_LABELS];
        size_t count = 0;
        for (size_t i = 0; i < MAX_LABELS && family->labels[i].name; i++) {
            const struct label_source *source = &family->labels[i];
            const char *text = source->key ? field_text(member, source->key) : member->string;
            if (*text)
                labels[count++] = (struct label){source->name, text};
        }
        write_sample(view->out, family->prefix, metric->name, labels, count, field(member, metric->key));
    }
}

static void write_archive_metric(const struct view *view, const char *key, const char *name, const char *help)
{
    const cJSON *device = NULL;
    const cJSON *archive = NULL;
    write_head(view->out, "archive_", name, help);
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
    write_head(view->out, "device_", "alerts", "How many alerts are active.");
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
    write_head(view->out, "alert_", "active", "1 for each active alert.");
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
    write_archive_metric(view, "seq", "records_total", "Records that were read from the archive.");
    write_archive_metric(view, "backlog", "backlog", "Records in the meter that are still to be read.");
    write_head(view->out, "commands_", "results_total", "Results of commands, by status.");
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
