/* When a device's archives are read a second time, at the lowest priority and across restarts. */
#include "bus_state.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/util/json.h"

#include <inttypes.h>
#include <stdlib.h>

#define NOTE_KEY "archive_verified"
#define NOTE_INTERVAL_US (10 * US_PER_SECOND)
#define HOST_CLOCK_WAIT_US (600 * US_PER_SECOND)

/* After so many failures in a row an archive is left until the next round. */
static const struct patience patience = {12, EXCUSED_IN_GATEWAY | 1U << STATUS_BUSY, US_PER_SECOND,
                                         600 * US_PER_SECOND};

/* The numbers of the note, in their order. */
enum {
    NOTE_UTC,
    NOTE_UNIT,
    NOTE_MODEL,
    NOTE_ARCHIVE,
    NOTE_BEGUN,
    NOTE_CELL,
    NOTE_LEFT,
    NOTE_HORIZON,
    NOTE_IN_BACKFILL,
    NOTE_SIZE
};

static int64_t model_mark(const struct device *device)
{
    return (int64_t)(device->config->meter.model->file->hash >> 1);
}

static void save_note(struct device *device)
{
    struct verification *verify = &device->verification;
    const struct bookmark *mark = &verify->bookmark;
    const int64_t numbers[NOTE_SIZE] = {
        clock_utc(),     verify->unit,     model_mark(device), (int64_t)verify->archive, mark->begun,
        mark->next_cell, mark->cells_left, mark->horizon,      mark->is_in_backfill};
    struct buffer text = {0};
    for (size_t i = 0; i < NOTE_SIZE; i++)
        buffer_format(&text, "%" PRId64 " ", numbers[i]);
    store_save_note(device->bus->services->store, device->config->id, NOTE_KEY, text.data, NULL);
    buffer_free(&text);
    verify->noted_us = clock_now_us();
}

static enum status load_note(const struct device *device, int64_t numbers[NOTE_SIZE], bool *is_noted)
{
    struct buffer text = {0};
    const enum status status =
        store_load_note(device->bus->services->store, device->config->id, NOTE_KEY, &text);
    char *rest = text.data;
    *is_noted = text.size > 0;
    for (size_t i = 0; rest && i < NOTE_SIZE; i++)
        numbers[i] = strtoll(rest, &rest, 10);
    buffer_free(&text);
    return status;
}

static void end_round(struct device *device)
{
    struct verification *verify = &device->verification;
    verify->archive = archive_count(device);
    const double interval = device->config->verify_interval;
    verify->due_us = interval > 0 ? clock_now_us() + seconds_to_us(interval) : CLOCK_NEVER;
    save_note(device);
}

static bool has_read_before(const struct device *device)
{
    for (size_t i = 0; i < archive_count(device); i++) {
        const struct cursor *cursor = follower_cursor(device->followers[i]);
        if (cursor->seq > 0 || cursor->anchored)
            return true;
    }
    return false;
}

/* A host's clock that went back does not tell how long ago the last round was. It gets some time to be set,
 * as after a start without a battery, and then a round is due. */
static void plan_next_round(struct device *device, int64_t last_utc)
{
    struct verification *verify = &device->verification;
    const double interval = device->config->verify_interval;
    const double passed = (double)clock_utc() - (double)last_utc;
    verify->due_us = 0;
    verify->awaits_host_clock = passed < 0 && !verify->awaits_host_clock;
    if (verify->awaits_host_clock)
        verify->due_us = clock_now_us() + earlier(seconds_to_us(interval), HOST_CLOCK_WAIT_US);
    else if (passed >= 0 && passed < interval)
        verify->due_us = clock_now_us() + seconds_to_us(interval - passed);
}

enum status device_plan_verification(struct device *device, struct error *error)
{
    struct verification *verify = &device->verification;
    int64_t note[NOTE_SIZE] = {0};
    bool is_noted = false;
    if (load_note(device, note, &is_noted) != STATUS_OK)
        return error_set(error, STATUS_FAILED, "the store cannot be read");
    const bool has_same_model = is_noted && note[NOTE_MODEL] == model_mark(device);
    const bool is_under_way = has_same_model && (uint64_t)note[NOTE_ARCHIVE] < archive_count(device);
    verify->archive = archive_count(device);
    verify->unit = (int64_t)(meter_print(device->meter) >> 1);
    if (device->config->verify_interval <= 0 && !is_under_way) {
        /* With no interval, only damaged records begin a round, and such a round is finished. */
        verify->due_us = CLOCK_NEVER;
    } else if (is_noted ? note[NOTE_UNIT] != verify->unit : !has_read_before(device)) {
        /* The meter is new, or has taken another's place. The followers' own reading counts as its round. */
        end_round(device);
    } else if (is_under_way) {
        verify->due_us = 0;
        verify->archive = (size_t)note[NOTE_ARCHIVE];
        verify->bookmark =
            (struct bookmark){note[NOTE_BEGUN] != 0, (uint32_t)note[NOTE_CELL], (uint32_t)note[NOTE_LEFT],
                              note[NOTE_HORIZON], note[NOTE_IN_BACKFILL] != 0};
    } else if (has_same_model) {
        plan_next_round(device, note[NOTE_UTC]);
    } else {
        /* The cells were read before an upgrade, or by another model, which may have found valid ones
         * corrupt. */
        verify->due_us = 0;
    }
    return STATUS_OK;
}

static void take_damage(void *context, const struct damaged_records *damaged)
{
    struct device *device = context;
    struct verification *verify = &device->verification;
    const struct meter_options *meter = &device->config->meter;
    const struct archive *archive = model_archive(meter->model, damaged->archive);
    struct buffer event = {0};
    payload_event_open(
        &event, meter->zone, "record_damaged",
        "records are damaged in the store; they are fetched again if the meter still has them");
    json_string(&event, "archive", damaged->archive);
    json_time(&event, "from", meter->zone, damaged->first_utc);
    json_time(&event, "to", meter->zone, damaged->last_utc);
    json_integer(&event, "count", damaged->count);
    json_close(&event);
    log_warning("%s: archive %s: %s", device->config->id, damaged->archive, event.data);
    store_event(device->bus->services->store, device->config->id, event.data);
    buffer_free(&event);
    if (archive && (size_t)(archive - meter->model->archives) < verify->archive) {
        verify->archive = (size_t)(archive - meter->model->archives);
        verify->due_us = 0;
        verify->awaits_host_clock = false;
        save_note(device);
    }
}

void device_fetch_damaged(struct device *device)
{
    struct verification *verify = &device->verification;
    if (verify->archive < archive_count(device))
        return;
    /* Damage begins a round at the damaged archive. A round that was due anyway begins at the first. */
    const bool was_due = verify->due_us <= clock_now_us();
    store_take_damage(device->bus->services->store, device->config->id, take_damage, device);
    if (was_due && verify->archive < archive_count(device))
        verify->archive = 0;
}

void device_drop_verification(struct device *device)
{
    struct verification *verify = &device->verification;
    if (verify->reading)
        save_note(device);
    second_reading_free(verify->reading);
    *verify = (struct verification){.due_us = CLOCK_NEVER};
}

static void end_archive(struct device *device, const struct error *failure)
{
    struct verification *verify = &device->verification;
    const char *id = device->config->id;
    const char *name = device->config->meter.model->archives[verify->archive].name;
    const uint32_t late = second_reading_counts(verify->reading)->late;
    const uint32_t restored = second_reading_counts(verify->reading)->restored;
    if (failure)
        device_report_archive(device, name, failure);
    if (restored > 0)
        log_info("%s: archive %s: %" PRIu32 " records are restored to the store", id, name, restored);
    log_line(late > 0 ? LOG_LEVEL_WARNING : LOG_LEVEL_DEBUG,
             "%s: archive %s: the second reading has ended; %" PRIu32 " records were published late", id,
             name, late);
    second_reading_free(verify->reading);
    verify->reading = NULL;
    verify->bookmark = (struct bookmark){0};
    if (++verify->archive == archive_count(device))
        end_round(device);
    else
        save_note(device);
}

enum status device_verification_step(struct device *device, struct error *error)
{
    struct verification *verify = &device->verification;
    const int64_t began = clock_now_us();
    if (verify->awaits_host_clock) {
        const enum status planned = device_plan_verification(device, error);
        verify->awaits_host_clock = false;
        return planned;
    }
    if (verify->archive == archive_count(device))
        verify->archive = 0;
    if (!verify->reading)
        verify->reading = second_reading_new(device->followers[verify->archive], &verify->bookmark, NULL);
    int64_t pause_us = 0;
    const enum reading_state state = second_reading_advance(verify->reading, &patience, &pause_us, error);
    const bool has_moved =
        second_reading_bookmark(verify->reading)->cells_left != verify->bookmark.cells_left;
    verify->bookmark = *second_reading_bookmark(verify->reading);
    /* Resting for as long as the step had the line leaves at least half of it to others. */
    const int64_t took_us = clock_now_us() - later(began, device->bus->schedule.call.began_us);
    verify->due_us = clock_now_us() + (error->status == STATUS_OK ? took_us : pause_us);
    if (state != READING_GOES_ON)
        end_archive(device, state == READING_DONE ? NULL : error);
    else if (has_moved && clock_now_us() - verify->noted_us >= NOTE_INTERVAL_US)
        save_note(device);
    return error->status;
}
