/* The gateway's counters, from its diagnostics, and each device's standing. */
#include "metrics.h"

#include "heat2mqtt/command/result.h"
#include "heat2mqtt/status/standing.h"
#include "heat2mqtt/util/number.h"

#include <cjson/cJSON.h>

#include <math.h>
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

static const struct metric archive_metrics[] = {
    {"seq", "records_total", "Records that were read from the archive."},
    {"backlog", "backlog", "Records in the meter that are still to be read."}};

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
                         size_t label_count, double value)
{
    if (!isfinite(value))
        return;
    char number[NUMBER_TEXT_SIZE];
    number_format(value, number);
    buffer_format(out, "heat2mqtt_%s%s", prefix, name);
    for (size_t i = 0; i < label_count; i++) {
        buffer_char(out, i ? ',' : '{');
        write_label(out, &labels[i]);
    }
    buffer_format(out, "%s %s\n", label_count ? "}" : "", number);
}

static const cJSON *member_of(const cJSON *object, const char *key)
{
    return key ? cJSON_GetObjectItemCaseSensitive(object, key) : object;
}

/* NAN unless it is a number or a flag. */
static double number_of(const cJSON *object, const char *key)
{
    const cJSON *value = member_of(object, key);
    return cJSON_IsBool(value) ? cJSON_IsTrue(value) : cJSON_GetNumberValue(value);
}

static void write_metric(struct buffer *out, const cJSON *section, const struct family *family,
                         const struct metric *metric)
{
    write_head(out, family->prefix, metric->name, metric->help);
    if (!family->labels[0].name) {
        write_sample(out, family->prefix, metric->name, NULL, 0, number_of(section, metric->key));
        return;
    }
    const cJSON *member = NULL;
    cJSON_ArrayForEach(member, section)
    {
        struct label labels[MAX_LABELS];
        size_t count = 0;
        for (size_t i = 0; i < MAX_LABELS && family->labels[i].name; i++) {
            const struct label_source *source = &family->labels[i];
            const char *text =
                source->key ? cJSON_GetStringValue(member_of(member, source->key)) : member->string;
            if (text && *text)
                labels[count++] = (struct label){source->name, text};
        }
        write_sample(out, family->prefix, metric->name, labels, count, number_of(member, metric->key));
    }
}

static void write_archive_metric(struct buffer *out, const cJSON *devices, const struct metric *metric)
{
    const cJSON *device = NULL;
    const cJSON *archive = NULL;
    write_head(out, "archive_", metric->name, metric->help);
    cJSON_ArrayForEach(device, devices)
    {
        cJSON_ArrayForEach(archive, member_of(device, "archives"))
        {
            const struct label labels[] = {{"device", device->string}, {"archive", archive->string}};
            write_sample(out, "archive_", metric->name, labels, COUNT_OF(labels),
                         number_of(archive, metric->key));
        }
    }
}

static void write_results(struct buffer *out, const cJSON *commands)
{
    write_head(out, "commands_", "results_total", "Results of commands, by status.");
    for (enum outcome outcome = OUTCOME_OK; outcome < OUTCOMES; outcome++) {
        const struct label label = {"status", outcome_name(outcome)};
        write_sample(out, "commands_", "results_total", &label, 1, number_of(commands, label.text));
    }
}

/* Leaves the user's own devices, and no other section. */
static void narrow_diagnostics(cJSON *diagnostics, const struct user_config *user)
{
    cJSON *devices = cJSON_GetObjectItemCaseSensitive(diagnostics, "devices");
    for (cJSON *device = devices ? devices->child : NULL, *next = NULL; device; device = next) {
        next = device->next;
        if (!user_may_reach(user, device->string))
            cJSON_Delete(cJSON_DetachItemViaPointer(devices, device));
    }
    for (const struct family *family = families; family < families + COUNT_OF(families); family++) {
        if (family->section && strcmp(family->section, "devices") != 0)
            cJSON_DeleteItemFromObjectCaseSensitive(diagnostics, family->section);
    }
}

static void write_counters(struct buffer *out, const cJSON *diagnostics)
{
    for (const struct family *family = families; family < families + COUNT_OF(families); family++) {
        const cJSON *section = member_of(diagnostics, family->section);
        for (size_t i = 0; section && i < MAX_METRICS && family->metrics[i].key; i++)
            write_metric(out, section, family, &family->metrics[i]);
    }
    for (size_t i = 0; i < COUNT_OF(archive_metrics); i++)
        write_archive_metric(out, member_of(diagnostics, "devices"), &archive_metrics[i]);
    if (member_of(diagnostics, "commands"))
        write_results(out, member_of(diagnostics, "commands"));
}

static void write_info(struct buffer *out, const char *name, const struct standing *standing)
{
    const struct device_config *device = standing->device;
    const struct label labels[] = {{"device", device->id},
                                   {"name", device->name},
                                   {"group", device->group ? device->group : ""},
                                   {"model", device->meter.model->name}};
    write_sample(out, "", name, labels, COUNT_OF(labels), 1);
}

static void write_last_heard(struct buffer *out, const char *name, const struct standing *standing)
{
    if (standing->last_heard != TIME_UNKNOWN)
        write_sample(out, "", name, &(struct label){"device", standing->device->id}, 1,
                     (double)standing->last_heard);
}

static void write_readings(struct buffer *out, const char *name, const struct standing *standing)
{
    for (size_t i = 0; standing->are_values_current && i < standing->values.count; i++) {
        const struct main_value *value = &standing->values.items[i];
        const struct label labels[] = {
            {"device", standing->device->id}, {"point", value->name}, {"unit", value->unit}};
        write_sample(out, "", name, labels, COUNT_OF(labels), value->number);
    }
}

static void write_alert_count(struct buffer *out, const char *name, const struct standing *standing)
{
    if (standing->is_judged)
        write_sample(out, "", name, &(struct label){"device", standing->device->id}, 1,
                     (double)standing->alert_count);
}

static void write_active_alerts(struct buffer *out, const char *name, const struct standing *standing)
{
    for (size_t i = 0; i < standing->alert_count; i++) {
        const struct label labels[] = {{"device", standing->device->id}, {"type", standing->alerts[i].type}};
        write_sample(out, "", name, labels, COUNT_OF(labels), 1);
    }
}

static void write_alert_facts(struct buffer *out, const char *name, const struct standing *standing)
{
    for (size_t i = 0; i < standing->alert_count; i++) {
        const struct active_alert *alert = &standing->alerts[i];
        const struct label labels[] = {{"device", standing->device->id},
                                       {"type", alert->type},
                                       {"en", alert->facts[LANGUAGE_EN]},
                                       {"ru", alert->facts[LANGUAGE_RU]}};
        write_sample(out, "", name, labels, COUNT_OF(labels), 1);
    }
}

static const struct standing_metric {
    const char *name, *help;
    void (*write)(struct buffer *out, const char *name, const struct standing *standing);
} standing_metrics[] = {
    {"device_info", "1 for each device, with its name, group and model.", write_info},
    {"device_last_heard_timestamp_seconds", "When the meter last answered.", write_last_heard},
    {"reading", "A main reading, while it is current.", write_readings},
    {"device_alerts", "How many alerts are active.", write_alert_count},
    {"alert_active", "1 for each active alert.", write_active_alerts},
    {"alert_info", "1 for each active alert, with its facts in English and Russian.", write_alert_facts},
};

static void write_standings(struct buffer *out, const struct standings *list)
{
    for (size_t i = 0; i < COUNT_OF(standing_metrics); i++) {
        const struct standing_metric *metric = &standing_metrics[i];
        write_head(out, "", metric->name, metric->help);
        for (size_t row = 0; row < list->count; row++)
            metric->write(out, metric->name, &list->rows[row]);
    }
}

static cJSON *load_diagnostics(const struct gateway_parts *parts, const struct site *site)
{
    struct buffer text = {0};
    diagnostics_write(parts, site, &text);
    cJSON *diagnostics = cJSON_Parse(buffer_string(&text));
    buffer_free(&text);
    return diagnostics;
}

void metrics_write(const struct gateway_parts *parts, const struct site *site, const struct user_config *user,
                   struct buffer *out)
{
    struct standings list;
    standings_list(parts, site, &(struct standing_filter){.user = user, .skips_store = true}, &list);
    write_standings(out, &list);
    standings_free(&list);

    cJSON *diagnostics = load_diagnostics(parts, site);
    if (user && user->devices)
        narrow_diagnostics(diagnostics, user);
    write_counters(out, diagnostics);
    cJSON_Delete(diagnostics);
}
