/* Keeps a watch for each device, and judges it as evidence arrives and time passes. */
#include "keeper.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

#define FIRST_SAVING_US (2 * US_PER_SECOND)
#define SAVING_US (15 * 60 * US_PER_SECOND)
#define LONGEST_REST_US (60 * US_PER_SECOND)
/* Each change waits for the disk, and thousands may be due at once. Signals are answered in between. */
#define LONGEST_PASS_US (300 * US_PER_MS)

struct alerts *alerts_new(struct live_cache *cache, struct store *store, const char *state_dir)
{
    struct alerts *alerts = memory_zeroed(1, sizeof *alerts);
    alerts->cache = cache;
    alerts->store = store;
    alerts->saved_all_us = clock_now_us();
    alerts->state_dir = memory_string(state_dir);
    pthread_mutex_init(&alerts->lock, NULL);
    return alerts;
}

static int compare_ids(const void *first, const void *second)
{
    return strcmp(*(const char *const *)first, *(const char *const *)second);
}

struct watch *watch_find(struct alerts *alerts, const char *id)
{
    struct watch *const *found = (struct watch *const *)tfind((const void *)&id, &alerts->table, compare_ids);
    return found ? *found : NULL;
}

/* True when an alert is active. */
static bool load(const struct alerts *alerts, struct watch *watch)
{
    struct buffer text = {0};
    watch->is_loaded = store_load_note(alerts->store, watch->id, ALERTS_NOTE, &text) == STATUS_OK &&
                       silence_load(alerts, watch);
    const bool any = keeper_read_note(watch->alerts, buffer_string(&text));
    buffer_clear(&text);
    if (watch->alerts[ALERT_LIMIT].message && watch->breach_count == 0 &&
        store_load_note(alerts->store, watch->id, BOUNDS_NOTE, &text) == STATUS_OK)
        bounds_read_note(watch, buffer_string(&text));
    buffer_free(&text);
    return any;
}

/* Finds or adds it. The caller locks. */
static struct watch *watch_of(struct alerts *alerts, const struct device_config *device)
{
    struct watch *watch = watch_find(alerts, device->id);
    if (watch)
        return watch;
    watch = memory_zeroed(1, sizeof *watch);
    pthread_mutex_init(&watch->lock, NULL);
    watch->contact = (struct contact){
        .quiet_from_us = clock_now_us(), .earlier_utc = TIME_UNKNOWN, .watched_utc = clock_utc()};
    watch->id = memory_string(device->id);
    watch->clock_offset_us = clock_offset_us();
    watch->reading_us = clock_now_us();
    watch->posts = live_cache_add(alerts->cache, device->id);
    watch->next = alerts->watches;
    alerts->watches = watch;
    if (!tsearch(watch, &alerts->table, compare_ids))
        abort(); /* out of memory */
    if (load(alerts, watch))
        keeper_post(alerts, watch, device->meter.zone);
    return watch;
}

static void remove_watch(struct alerts *alerts, struct watch **link)
{
    struct watch *watch = *link;
    *link = watch->next;
    tdelete(watch, &alerts->table, compare_ids);
    for (size_t type = 0; type < ALERT_TYPES; type++)
        free(watch->alerts[type].message);
    pthread_mutex_destroy(&watch->lock);
    free(watch->fault_points);
    free(watch->breaches);
    free(watch->archives);
    free(watch->id);
    free(watch);
}

void alerts_free(struct alerts *alerts)
{
    silence_save(alerts, true);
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

static void check_store(const struct alerts *alerts, struct alert_finding *finding)
{
    finding->kind = FINDING_GOOD;
    finding->is_momentary = true; /* a small store is also full for moments while a broker catches up */
    if (!store_is_full(alerts->store))
        return;
    finding_add(finding, "The gateway's store is full, so archives wait in the meter, which overwrites them "
                         "in time; raise gateway.store_limit_mb, or bring the broker back if it is away");
    finding_add_russian(
        finding, "Хранилище шлюза заполнено, поэтому архивы ждут в приборе, а он со временем их затрёт");
}

/* Each check runs only on its own evidence, so nothing is counted twice. */
static void run_checks(const struct alerts *alerts, struct watch *watch, struct device *device,
                       enum evidence evidence, struct alert_finding findings[ALERT_FINDINGS])
{
    if (evidence == EVIDENCE_CLOCK)
        clock_check(watch, device, findings);
    stalls_check(watch, device, evidence, &findings[ALERT_ARCHIVE_STALLED]);
    if (evidence == EVIDENCE_READING) {
        faults_check(watch, device, findings);
        bounds_check(watch, device, &findings[ALERT_LIMIT]);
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
    case ALERT_LIMIT:
        return config->heat.limits.bound_count > 0;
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
        keeper_save(alerts, watch, NULL);
}

/* Once the store can be read, what it noted is taken over, but for what this run has found meanwhile. */
static void follow_store(const struct alerts *alerts, struct watch *watch)
{
    if (!watch->is_loaded && load(alerts, watch))
        watch->is_posted = false;
}

/* A device's first list waits for a reading, unless it has an alert to tell. */
static void take_findings(const struct alerts *alerts, struct watch *watch, const struct zone *zone,
                          const struct alert_finding findings[ALERT_FINDINGS], int64_t interval_us,
                          bool has_reading)
{
    const int64_t now_us = clock_now_us();
    bool is_due = has_reading && !watch->is_posted;
    for (enum alert_type type = ALERT_METER_FAULT; type < ALERT_FINDINGS; type++) {
        struct alert *alert = &watch->alerts[type];
        enum alert_change change = alert_step(alert, &findings[type], interval_us, now_us);
        /* An earlier release raised it, without the Russian. */
        if (change == ALERT_UNCHANGED && findings[type].kind == FINDING_BAD && alert->message &&
            !*alert_russian(alert) && findings[type].russian.size > 0)
            change = ALERT_REWORDED;
        if (change != ALERT_UNCHANGED)
            keeper_announce(alerts, watch, zone, type, change, &findings[type]);
        is_due = is_due || change != ALERT_UNCHANGED;
    }
    if (is_due)
        keeper_post(alerts, watch, zone);
}

/* The caller locks. */
static void turn_off(const struct alerts *alerts, struct watch *watch, const struct device_config *config,
                     bool has_reading)
{
    struct alert_finding findings[ALERT_FINDINGS] = {0};
    for (size_t type = 0; type < ALERT_FINDINGS; type++)
        findings[type].kind = FINDING_OFF;
    pthread_mutex_lock(&watch->lock);
    follow_store(alerts, watch);
    take_findings(alerts, watch, config->meter.zone, findings, 0, has_reading);
    pthread_mutex_unlock(&watch->lock);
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
    struct alert_finding findings[ALERT_FINDINGS] = {0};
    run_checks(alerts, watch, device, evidence, findings);
    for (enum alert_type type = ALERT_METER_FAULT; type < ALERT_FINDINGS; type++) {
        const bool matters = findings[type].kind == FINDING_BAD || watch->alerts[type].message;
        if (matters && !can_be_judged(watch, device, type))
            findings[type].kind = FINDING_OFF;
    }
    pthread_mutex_lock(&watch->lock);
    take_findings(alerts, watch, device_config(device)->meter.zone, findings,
                  reading_pace_us(watch, device, evidence), evidence == EVIDENCE_READING);
    pthread_mutex_unlock(&watch->lock);
    findings_free(findings);
}

void alerts_judge(struct alerts *alerts, struct device *device, enum evidence evidence)
{
    const struct device_config *config = device_config(device);
    pthread_mutex_lock(&alerts->lock);
    struct watch *watch = watch_of(alerts, config);
    if (!config->heat.limits.enabled && evidence == EVIDENCE_READING)
        turn_off(alerts, watch, config, true);
    pthread_mutex_unlock(&alerts->lock);
    const bool is_judged =
        config->heat.limits.enabled &&
        (evidence == EVIDENCE_READING || evidence == EVIDENCE_CLOCK || evidence == EVIDENCE_RECORDS);
    pthread_mutex_lock(&watch->lock);
    if (is_judged) {
        follow_store(alerts, watch);
        follow_clock(alerts, watch);
    }
    silence_take(alerts, watch, device, evidence);
    pthread_mutex_unlock(&watch->lock);
    if (is_judged)
        judge(alerts, watch, device, evidence);
    else if (evidence == EVIDENCE_NO_READING)
        stalls_excuse_failures(watch);
}

/* Their notes stay, as their records do, since a row that was deleted by mistake soon comes back. */
static void remove_gone(struct alerts *alerts)
{
    struct watch **link = &alerts->watches;
    while (*link && (*link)->edition == alerts->edition)
        link = &(*link)->next;
    if (*link)
        silence_save(alerts, true);
    while (*link) {
        if ((*link)->edition == alerts->edition)
            link = &(*link)->next;
        else
            remove_watch(alerts, link);
    }
}

void alerts_apply(struct alerts *alerts, const struct site *site)
{
    pthread_mutex_lock(&alerts->lock);
    alerts->edition++;
    alerts->applied_us = clock_now_us();
    alerts->saving_due_us = alerts->applied_us + FIRST_SAVING_US;
    for (const struct bus_config *bus = site->buses; bus < site->buses + site->bus_count; bus++) {
        for (size_t i = 0; i < bus->device_count; i++) {
            struct watch *watch = watch_of(alerts, &bus->devices[i]);
            watch->edition = alerts->edition;
            /* Now, since a dead meter or an absent modem brings no evidence. */
            if (!bus->devices[i].heat.limits.enabled)
                turn_off(alerts, watch, &bus->devices[i], false);
        }
    }
    remove_gone(alerts);
    pthread_mutex_unlock(&alerts->lock);
}

/* The quiet of meters that are away is also saved soon after a start, and then ever more rarely. Otherwise a
 * gateway that keeps crashing would never count up to their silence. */
static void save_contacts(struct alerts *alerts, int64_t now_us)
{
    const bool is_for_all = now_us >= alerts->saved_all_us + SAVING_US;
    silence_save(alerts, is_for_all);
    if (is_for_all)
        alerts->saved_all_us = now_us;
    alerts->saving_due_us = earlier(now_us + (now_us - alerts->applied_us), alerts->saved_all_us + SAVING_US);
}

int64_t alerts_pass_time(struct alerts *alerts, const struct site *site)
{
    const int64_t now_us = clock_now_us();
    if (now_us >= alerts->saving_due_us)
        save_contacts(alerts, now_us);
    int64_t due_us = earlier(alerts->saving_due_us, now_us + LONGEST_REST_US);
    const int64_t deadline_us = clock_now_us() + LONGEST_PASS_US;
    for (struct watch *watch = alerts->watches; watch; watch = watch->next) {
        pthread_mutex_lock(&watch->lock);
        const int64_t changed_us = watch->alerts[ALERT_SILENT].changed_us;
        due_us = earlier(due_us, silence_judge(alerts, watch, site_device(site, watch->id, NULL)));
        const bool has_changed = watch->alerts[ALERT_SILENT].changed_us != changed_us;
        pthread_mutex_unlock(&watch->lock);
        if (has_changed && clock_now_us() > deadline_us)
            return now_us;
    }
    return later(due_us, now_us + US_PER_SECOND);
}
