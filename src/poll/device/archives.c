/* A device's archives: when they are checked, and what is said of a failure. */
#include "bus_state.h"

#include "heat2mqtt/archive/export.h"
#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/util/json.h"

#include <stdlib.h>

#define FIRST_RETRY_US (500 * US_PER_MS)
#define STEPS_BETWEEN_CHECKS 200
/* An archive that a live meter never answers for rests 5, 10... 80 s, so that it costs the line little. */
#define FIRST_REST_US (5 * US_PER_SECOND)
#define LONGEST_REST_US (80 * US_PER_SECOND)

void device_drop_archives(struct device *device)
{
    device_end_rereads(device, STATUS_CANCELLED,
                       "the gateway stopped or restarted this bus, or the meter or the store was replaced");
    device_drop_verification(device);
    for (size_t i = 0; device->followers && i < archive_count(device); i++)
        follower_free(device->followers[i]);
    free(device->followers);
    device->followers = NULL;
    stored_archives_close(&device->stored);
    device->check.began_us = task_of(device, TASK_RECORDS)->due_us = 0;
    device_plan_archives(device);
}

void device_distrust_archives(struct device *device)
{
    for (size_t i = 0; device->followers && i < archive_count(device); i++)
        follower_distrust(device->followers[i]);
    for (size_t i = 0; i < archive_count(device); i++)
        device->stats.archives[i].rests_until_us = 0;
    task_of(device, TASK_RECORDS)->due_us = 0;
    device_plan_archives(device);
}

static bool are_open(const struct device *device)
{
    return device->followers && stored_archives_are_current(&device->stored);
}

enum status device_open_archives(struct device *device, struct error *error)
{
    struct store *store = device->bus->services->store;
    if (are_open(device))
        return STATUS_OK;
    device_drop_archives(device);
    if (stored_archives_open(&device->stored, store, device->config, device->meter, error) != STATUS_OK)
        return error->status;
    device->followers = memory_zeroed(archive_count(device), sizeof(struct follower *));
    for (size_t i = 0; i < archive_count(device); i++) {
        device->followers[i] = stored_archive_follower(&device->stored, device->meter, i, error);
        if (!device->followers[i]) {
            device_drop_archives(device);
            return error->status;
        }
    }
    if (device_plan_verification(device, error) == STATUS_OK)
        return STATUS_OK;
    device_drop_archives(device);
    return error->status;
}

/* The busy follower with the least left to read, so that no archive waits for another's backfill. */
static size_t next_follower(const struct device *device)
{
    size_t next = archive_count(device);
    for (size_t i = 0; device->followers && i < archive_count(device); i++) {
        if (follower_busy(device->followers[i]) &&
            (next == archive_count(device) ||
             follower_unread(device->followers[i]) < follower_unread(device->followers[next])))
            next = i;
    }
    return next;
}

bool device_reads_pointers(const struct device *device)
{
    return device->check.began_us != 0 && !device->check.pointers.done;
}

void device_plan_archives(struct device *device)
{
    struct device_task *records = task_of(device, TASK_RECORDS);
    records->is_under_way = device_reads_pointers(device) || next_follower(device) < archive_count(device);
    if (archive_count(device) == 0)
        records->due_us = CLOCK_NEVER;
    /* A user's request goes before the periodic round. */
    task_of(device, TASK_SECOND_READING)->due_us = !are_open(device) ? CLOCK_NEVER
                                                   : device->rereads ? device_reread_due(device)
                                                                     : device->verification.due_us;
}

static void check_by(struct device *device, int64_t time_us)
{
    struct device_task *records = task_of(device, TASK_RECORDS);
    records->due_us = earlier(records->due_us, time_us);
}

static void note_failure(struct device *device, const struct error *error)
{
    device_note_silence(device, error->status);
    if (error->status == STATUS_LINE_DOWN)
        device_failed(device, error);
}

static void plan_retry(struct device *device, const struct error *error)
{
    const int64_t interval = seconds_to_us(device->config->archive_interval);
    check_by(device, clock_now_us() +
                         backoff_fail(&task_of(device, TASK_RECORDS)->backoff, FIRST_RETRY_US, interval));
    note_failure(device, error);
}

static bool has_room_for(const struct device *device, size_t index)
{
    return store_accepts_records(device->bus->services->store,
                                 archive_is_permanent(&device->config->meter.model->archives[index]));
}

static bool has_room_for_any(const struct device *device)
{
    size_t index = 0;
    while (index < archive_count(device) && !has_room_for(device, index))
        index++;
    return index < archive_count(device);
}

static enum status begin_check(struct device *device, struct error *error)
{
    const enum status status = device_open_archives(device, error);
    const bool reads_pointers = status == STATUS_OK && has_room_for_any(device);
    if (status == STATUS_OK)
        device_fetch_damaged(device);
    device->check = (struct archive_check){.began_us = clock_now_us(),
                                           .pointers = {.kind = SWEEP_POINTERS, .done = !reads_pointers}};
    task_of(device, TASK_RECORDS)->due_us =
        device->check.began_us + seconds_to_us(device->config->archive_interval);
    for (size_t i = 0; i < archive_count(device); i++)
        device->stats.archives[i].is_complete = false;
    return status;
}

void device_report_archive(struct device *device, const char *archive, const struct error *error)
{
    log_warning("%s: archive %s (%s): %s", device->config->id, archive, status_name(error->status),
                error->text);
    if (error->status == STATUS_TIMEOUT || error->status == STATUS_FULL || error->status == STATUS_FAILED)
        return;
    struct buffer event = {0};
    payload_event_open(&event, device->config->meter.zone, "archive_error", error->text);
    json_string(&event, "archive", archive);
    json_string(&event, "error", status_name(error->status));
    json_close(&event);
    store_event(device->bus->services->store, device->config->id, buffer_string(&event));
    buffer_free(&event);
}

bool is_archive_fault(enum status status)
{
    return status != STATUS_OK && status != STATUS_CANCELLED && status != STATUS_LINE_DOWN &&
           status != STATUS_WRONG_MODEL && status != STATUS_BUSY;
}

/* `error` is NULL after a step that went well. */
static void note_outcome(struct device *device, size_t index, const struct error *error)
{
    const struct follower *follower = device->followers[index];
    struct archive_stats *stats = &device->stats.archives[index];
    const bool is_fault = error && is_archive_fault(error->status);
    if (is_fault && error->status != stats->status)
        device_report_archive(device, device->config->meter.model->archives[index].name, error);
    pthread_mutex_lock(&device->bus->lock);
    if (is_fault || (!error && !follower_busy(follower)))
        stats->status = is_fault ? error->status : STATUS_OK;
    stats->is_complete = !error && !follower_busy(follower);
    stats->seq = follower_cursor(follower)->seq;
    stats->newest_utc = follower_cursor(follower)->anchor_utc;
    stats->backlog = follower_unread(follower);
    pthread_mutex_unlock(&device->bus->lock);
}

static enum status read_pointers(struct device *device, struct error *error)
{
    const enum status status = meter_sweep_step(device->meter, &device->check.pointers, error);
    if (status != STATUS_OK) {
        device->check.pointers.done = true;
        note_outcome(device, 0, error);
        plan_retry(device, error);
        return status;
    }
    for (size_t i = 0; device->check.pointers.done && i < archive_count(device); i++) {
        const int64_t rests_until = device->stats.archives[i].rests_until_us;
        if (rests_until > clock_now_us())
            check_by(device, rests_until);
        else if (has_room_for(device, i))
            follower_check(device->followers[i]);
    }
    return STATUS_OK;
}

static void plan_rest(struct archive_stats *stats, const struct follower *follower, enum status status)
{
    if (follower_cursor(follower)->seq != stats->seq || (status == STATUS_OK && !follower_busy(follower)))
        stats->silences = (struct backoff){0};
    if (status != STATUS_TIMEOUT)
        return;
    const int64_t rest = backoff_fail(&stats->silences, FIRST_REST_US / 2, LONGEST_REST_US);
    if (rest >= FIRST_REST_US) /* one silence may be the line's */
        stats->rests_until_us = clock_now_us() + rest;
}

static enum status step_follower(struct device *device, size_t index, struct error *error)
{
    struct follower *follower = device->followers[index];
    const uint32_t commits = device->stored.commits;
    const enum status status = follower_step(follower, error);
    const bool has_committed = device->stored.commits != commits;
    plan_rest(&device->stats.archives[index], follower, status);
    note_outcome(device, index, status == STATUS_OK ? NULL : error);
    if (status == STATUS_CANCELLED || has_committed)
        task_of(device, TASK_RECORDS)->backoff = (struct backoff){0};
    if (status != STATUS_OK)
        plan_retry(device, error);
    device->check.steps++;
    if (has_committed || !follower_busy(follower))
        device_show_evidence(device, EVIDENCE_RECORDS);
    device_check_unit(device);
    return status;
}

/* During a long backfill the other archives are still checked, but at a small cost to it. */
static bool may_check_again(const struct device *device)
{
    return device->check.steps >= STEPS_BETWEEN_CHECKS &&
           task_of(device, TASK_RECORDS)->due_us <= clock_now_us();
}

/* Records are decoded by the settings, so they wait when a sweep has seen those change. */
static bool waits_for_settings(struct device *device)
{
    const bool have_changed = device->meter->settings_stale || device->meter->awaits_adapting;
    if (have_changed)
        device_await_settings(device);
    return have_changed;
}

enum status device_records_step(struct device *device, struct error *error)
{
    const size_t next = next_follower(device);
    device->archives_stepped_us = clock_now_us();
    if (waits_for_settings(device))
        return STATUS_OK;
    if (device_reads_pointers(device))
        return read_pointers(device, error);
    if (next < archive_count(device) && !may_check_again(device))
        return step_follower(device, next, error);
    return begin_check(device, error);
}

enum status device_second_reading_step(struct device *device, struct error *error)
{
    /* The store may have been rebuilt since this step was planned. */
    if (!are_open(device) || waits_for_settings(device))
        return STATUS_OK;
    const enum status status =
        device->rereads ? device_reread_step(device, error) : device_verification_step(device, error);
    device->archives_stepped_us = clock_now_us();
    pthread_mutex_lock(&device->bus->lock);
    for (size_t i = 0; i < archive_count(device); i++)
        device->stats.archives[i].seq = follower_cursor(device->followers[i])->seq;
    pthread_mutex_unlock(&device->bus->lock);
    if (status != STATUS_OK)
        note_failure(device, error);
    device_check_unit(device);
    return status;
}

enum status device_newest_stamp(struct device *device, int64_t *wall, struct error *error)
{
    struct cursor *cursors = memory_zeroed(archive_count(device), sizeof *cursors);
    for (size_t i = 0; device->followers && i < archive_count(device); i++)
        cursors[i] = *follower_cursor(device->followers[i]);
    const enum status status = archive_newest_stamp(device->meter, cursors, wall, error);
    free(cursors);
    return status;
}
