/* Keeps each device's alerts: judges it, publishes the changes, and notes them for the next run. */
#include "heat2mqtt/alerts/alerts.h"

#include "watch.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/json.h"

#include <math.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#define NOTE_KEY "alerts"
#define FURTHEST_UTC 1e11

/* A watch belongs to its device's bus. The lock guards the table, a watch's `next` and `edition`, and all of
 * a watch whose alerts are turned off. */
struct alerts {
    struct live_cache *cache;
    struct store *store;
    char *state_dir;
    pthread_mutex_t lock;
    void *table;
    struct watch *watches;
    uint32_t edition;
};

struct alerts *alerts_new(struct live_cache *cache, struct store *store, const char *state_dir)
{
    struct alerts *alerts = memory_zeroed(1, sizeof *alerts);
    alerts->cache = cache;
    alerts->store = store;
    alerts->state_dir = memory_string(state_dir);
    pthread_mutex_init(&alerts->lock, NULL);
    return alerts;
}

static void post(const struct alerts *alerts, struct watch *watch, const struct zone *zone)
{
    struct buffer payload = {0};
    json_open(&payload, NULL);
    json_time(&payload, "time", zone, clock_utc());
    json_open_array(&payload, "active");
    for (size_t type = 0; type < ALERT_TYPES; type++) {
        const struct alert *alert = &watch->alerts[type];
        if (!alert->message)
            continue;
        json_open(&payload, NULL);
        json_string(&payload, "type", alert_names[type]);
        json_time(&payload, "since", zone, alert->since_utc);
        json_string(&payload, "message", alert->message);
        json_close(&payload);
    }
    json_close_array(&payload);
    json_close(&payload);
    live_cache_post(alerts->cache, watch->posts, LIVE_ALERTS, &payload);
    watch->is_posted = true;
    buffer_free(&payload);
}

/* The event and the note are one transaction, so a restart neither repeats an event nor loses one. */
static void save(const struct alerts *alerts, const struct watch *watch, const char *event)
{
    struct buffer note = {0};
    json_open(&note, NULL);
    for (size_t type = 0; type < ALERT_TYPES; type++) {
        const struct alert *alert = &watch->alerts[type];
        if (!alert->message)
            continue;
        json_open(&note, alert_names[type]);
        json_integer(&note, "since", alert->since_utc);
        json_integer(&note, "cause", alert->cause);
        json_string(&note, "message", alert->message);
        json_close(&note);
    }
    json_close(&note);
    store_save_note(alerts->store, watch->id, NOTE_KEY, note.data, event);
    buffer_free(&note);
}

static int64_t noted_number(const struct value *entry, const char *key)
{
    const double number = value_number(value_member(entry, key));
    return fabs(number) < FURTHEST_UTC ? (int64_t)number : 0;
}

/* True when an alert is active. */
static bool load(const struct alerts *alerts, struct watch *watch)
{
    struct buffer text = {0};
    watch->is_loaded = store_load_note(alerts->store, watch->id, NOTE_KEY, &text) == STATUS_OK;
    struct values note = {0};
    values_parse(&note, buffer_string(&text));
    bool any = false;
    for (size_t type = 0; type < ALERT_TYPES; type++) {
        const struct value *entry = values_find(&note, alert_names[type]);
        const char *message = value_text(value_member(entry, "message"));
        if (!message || watch->alerts[type].changed_us != 0)
            continue;
        free(watch->alerts[type].message);
        watch->alerts[type] = (struct alert){.message = memory_string(message),
                                             .since_utc = noted_number(entry, "since"),
                                             .cause = (uint32_t)noted_number(entry, "cause")};
        any = true;
    }
    values_free(&note);
    buffer_free(&text);
    return any;
}

static int compare_ids(const void *first, const void *second)
{
    return strcmp(*(const char *const *)first, *(const char *const *)second);
}

/* Finds or adds it. The caller locks. */
static struct watch *watch_of(struct alerts *alerts, const struct device_config *device)
{
    struct watch *const *found =
        (struct watch *const *)tfind((const void *)&device->id, &alerts->table, compare_ids);
    if (found)
        return *found;
    struct watch *watch = memory_zeroed(1, sizeof *watch);
    watch->id = memory_string(device->id);
    watch->clock_offset_us = clock_offset_us();
    watch->reading_us = clock_now_us();
    watch->posts = live_cache_add(alerts->cache, device->id);
    watch->next = alerts->watches;
    alerts->watches = watch;
    if (!tsearch(watch, &alerts->table, compare_ids))
        abort(); /* out of memory */
    if (load(alerts, watch))
        post(alerts, watch, device->meter.zone);
    return watch;
}

static void remove_watch(struct alerts *alerts, struct watch **link)
{
    struct watch *watch = *link;
    *link = watch->next;
    tdelete(watch, &alerts->table, compare_ids);
    for (size_t type = 0; type < ALERT_TYPES; type++)
        free(watch->alerts[type].message);
    free(watch->fault_points);
    free(watch->archives);
    free(watch->id);
    free(watch);
}

void alerts_free(struct alerts *alerts)
{
    while (alerts->watches)
        remove_watch(alerts, &alerts->watches);
    pthread_mutex_destroy(&alerts->lock);
    free(alerts->state_dir);
    free(alerts);
}

static void follow_model(struct watch *watch, const struct meter *meter)
{
    const struct model *model = meter->model;
    const uint64_t facts[] = {meter->base->file->hash, meter_print(meter),  meter->generation,
                              meter->renamings,        model->points.count, model->archive_count};
    const uint64_t key = bytes_hash(BYTES_HASH_START, facts, sizeof facts);
    if (key == watch->model_key)
        return;
    watch->model_key = key;
    faults_list_points(watch, model);
    free(watch->archives);
    watch->archives = memory_zeroed(model->archive_count, sizeof *watch->archives);
    watch->archive_count = (uint16_t)model->archive_count;
}

static void announce(const struct alerts *alerts, struct watch *watch, const struct zone *zone,
                     enum alert_type type, enum alert_change change, const char *message)
{
    struct alert *alert = &watch->alerts[type];
    struct buffer text = {0};
    struct buffer event = {0};
    if (change == ALERT_RAISED) {
        alert->since_utc = clock_utc();
        alert->raised_us = clock_now_us();
    }
    if (change == ALERT_CLEARED)
        buffer_format(&text, "No longer so: %s", alert->message);
    else
        buffer_text(&text, message);
    log_line(change == ALERT_CLEARED ? LOG_LEVEL_INFO : LOG_LEVEL_WARNING, "%s: alert %s: %s", watch->id,
             alert_names[type], text.data);
    if (change != ALERT_REWORDED) {
        payload_event_open(&event, zone, change == ALERT_RAISED ? "alert_raised" : "alert_cleared",
                           text.data);
        json_string(&event, "alert", alert_names[type]);
        json_time(&event, "since", zone, alert->since_utc);
        json_close(&event);
    }
    free(alert->message);
    alert->message = change == ALERT_CLEARED ? NULL : memory_string(message);
    save(alerts, watch, event.data);
    buffer_free(&event);
    buffer_free(&text);
}

static void check_store(const struct alerts *alerts, struct alert_finding *finding)
{
    finding->kind = FINDING_GOOD;
    finding->is_momentary = true; /* a small store is also full for moments while a broker catches up */
    if (store_is_full(alerts->store))
        finding_add(finding,
                    "The gateway's store is full, so archives wait in the meter, which overwrites them "
                    "in time; raise gateway.store_limit_mb, or bring the broker back if it is away");
}

/* Each check runs only on its own evidence, so nothing is counted twice. */
static void run_checks(const struct alerts *alerts, struct watch *watch, struct device *device,
                       enum evidence evidence, struct alert_finding findings[ALERT_TYPES])
{
    if (evidence == EVIDENCE_CLOCK)
        clock_check(watch, device, findings);
    stalls_check(watch, device, evidence, &findings[ALERT_ARCHIVE_STALLED]);
    if (evidence == EVIDENCE_READING) {
        faults_check(watch, device, findings);
        check_store(alerts, &findings[ALERT_STORE_FULL]);
    } else {
        records_check(watch, device, alerts->state_dir, findings);
    }
}

static bool has_intervals(const struct model *model)
{
    size_t index = 0;
    while (index < model->archive_count && archive_period(&model->archives[index]) == 0)
        index++;
    return index < model->archive_count;
}

/* A reload may turn a check off, or name a model that will never bring the evidence to clear an alert. */
static bool can_be_judged(const struct watch *watch, struct device *device, enum alert_type type)
{
    const struct device_config *config = device_config(device);
    const struct model *model = config->meter.model;
    switch (type) {
    case ALERT_METER_FAULT:
    case ALERT_POWER:
        return faults_are_in_readings(watch, type) || records_can_show(watch, model, type);
    case ALERT_CLOCK_DRIFT:
    case ALERT_TIMEZONE:
        return config->heat.limits.clock_drift > 0 && device_meter(device)->driver->read_clock;
    case ALERT_ARCHIVE_STALLED:
        return config->heat.limits.archive_stalled > 0 && has_intervals(device_meter(device)->model);
    case ALERT_STORE_FULL:
        return model->archive_count > 0;
    default:
        return records_can_show(watch, model, type);
    }
}

/* After a step of the host's clock, what this run has dated is dated again. */
static void follow_clock(const struct alerts *alerts, struct watch *watch)
{
    if (!clock_has_stepped(watch->clock_offset_us))
        return;
    watch->clock_offset_us = clock_offset_us();
    watch->drift = 0;
    watch->is_posted = false;
    bool any = false;
    for (struct alert *alert = watch->alerts; alert < watch->alerts + ALERT_TYPES; alert++) {
        if (!alert->message || alert->raised_us == 0)
            continue;
        alert->since_utc = (alert->raised_us + watch->clock_offset_us) / US_PER_SECOND;
        any = true;
    }
    if (any)
        save(alerts, watch, NULL);
}

/* Once the store can be read, what it noted is taken over, but for what this run has found meanwhile. */
static void follow_store(const struct alerts *alerts, struct watch *watch)
{
    if (!watch->is_loaded && load(alerts, watch))
        watch->is_posted = false;
}

/* A device's first list waits for a reading, unless it has an alert to tell. */
static void take_findings(const struct alerts *alerts, struct watch *watch, const struct zone *zone,
                          const struct alert_finding findings[ALERT_TYPES], int64_t interval_us,
                          bool has_reading)
{
    const int64_t now_us = clock_now_us();
    bool is_due = has_reading && !watch->is_posted;
    for (enum alert_type type = ALERT_METER_FAULT; type < ALERT_TYPES; type++) {
        const enum alert_change change =
            alert_step(&watch->alerts[type], &findings[type], interval_us, now_us);
        if (change != ALERT_UNCHANGED)
            announce(alerts, watch, zone, type, change, findings[type].message);
        is_due = is_due || change != ALERT_UNCHANGED;
    }
    if (is_due)
        post(alerts, watch, zone);
}

/* The caller locks. */
static void turn_off(const struct alerts *alerts, struct watch *watch, const struct device_config *config,
                     bool has_reading)
{
    struct alert_finding findings[ALERT_TYPES] = {0};
    for (size_t type = 0; type < ALERT_TYPES; type++)
        findings[type].kind = FINDING_OFF;
    follow_store(alerts, watch);
    take_findings(alerts, watch, config->meter.zone, findings, 0, has_reading);
    watch->model_key = watch->records_key = 0; /* so that all is judged anew when they are turned on again */
}

/* A modem that calls once a day gives one reading a day, whatever `interval` says. */
static int64_t reading_pace_us(struct watch *watch, const struct device *device, enum evidence evidence)
{
    const int64_t interval_us = (int64_t)(device_config(device)->interval * (double)US_PER_SECOND);
    if (evidence != EVIDENCE_READING || !device_is_behind_modem(device))
        return interval_us;
    const int64_t previous_us = watch->reading_us;
    watch->reading_us = clock_now_us();
    return later(interval_us, watch->reading_us - previous_us);
}

static void judge(const struct alerts *alerts, struct watch *watch, struct device *device,
                  enum evidence evidence)
{
    follow_model(watch, device_meter(device));
    struct alert_finding findings[ALERT_TYPES] = {0};
    run_checks(alerts, watch, device, evidence, findings);
    for (enum alert_type type = ALERT_METER_FAULT; type < ALERT_TYPES; type++) {
        const bool matters = findings[type].kind == FINDING_BAD || watch->alerts[type].message;
        if (matters && !can_be_judged(watch, device, type))
            findings[type].kind = FINDING_OFF;
    }
    take_findings(alerts, watch, device_config(device)->meter.zone, findings,
                  reading_pace_us(watch, device, evidence), evidence == EVIDENCE_READING);
}

void alerts_judge(struct alerts *alerts, struct device *device, enum evidence evidence)
{
    const struct device_config *config = device_config(device);
    pthread_mutex_lock(&alerts->lock);
    struct watch *watch = watch_of(alerts, config);
    if (!config->heat.limits.enabled && evidence == EVIDENCE_READING)
        turn_off(alerts, watch, config, true);
    pthread_mutex_unlock(&alerts->lock);
    if (!config->heat.limits.enabled)
        return;
    if (evidence == EVIDENCE_NO_READING) {
        stalls_excuse_failures(watch);
        return;
    }
    follow_store(alerts, watch);
    follow_clock(alerts, watch);
    judge(alerts, watch, device, evidence);
}

void alerts_apply(struct alerts *alerts, const struct site *site)
{
    pthread_mutex_lock(&alerts->lock);
    alerts->edition++;
    for (const struct bus_config *bus = site->buses; bus < site->buses + site->bus_count; bus++) {
        for (size_t i = 0; i < bus->device_count; i++) {
            struct watch *watch = watch_of(alerts, &bus->devices[i]);
            watch->edition = alerts->edition;
            /* Now, since a dead meter or an absent modem brings no evidence. */
            if (!bus->devices[i].heat.limits.enabled)
                turn_off(alerts, watch, &bus->devices[i], false);
        }
    }
    for (struct watch **link = &alerts->watches; *link;) {
        if ((*link)->edition == alerts->edition) {
            link = &(*link)->next;
        } else {
            store_save_note(alerts->store, (*link)->id, NOTE_KEY, NULL, NULL);
            remove_watch(alerts, link);
        }
    }
    pthread_mutex_unlock(&alerts->lock);
}
