/* Reads a range of an archive on request, with a follower that keeps nothing. */
#include "heat2mqtt/archive/export.h"

#include "follower_private.h"

#include <stdlib.h>

/* Stamps are sought by wall time, which repeats an hour in autumn. */
#define WALL_MARGIN SECONDS_PER_HOUR
#define MAX_CHECKS 3

/* A follower's sink in memory. */
struct export
{
    const struct export_request *request;
    uint64_t *prints;
    size_t print_count;
    uint32_t done;
    enum { EXPORT_GOES_ON, EXPORT_ENDED_BY_TAKER, EXPORT_CANCELLED } state;
};

static bool has_seen(void *context, const char *archive, uint64_t print)
{
    const struct export *export = context;
    (void)archive;
    for (size_t i = export->print_count; i-- > 0;) {
        if (export->prints[i] == print)
            return true;
    }
    return false;
}

static bool is_wanted(const struct export_request *request, const struct archive_entry *entry)
{
    if (entry->kind == ENTRY_PASSED)
        return false;
    if (entry->kind == ENTRY_EVENT)
        return (entry->to_utc == TIME_UNKNOWN || entry->to_utc > request->from_utc) &&
               (request->to_utc == TIME_UNKNOWN || entry->from_utc <= request->to_utc);
    return entry->utc >= request->from_utc &&
           (request->to_utc == TIME_UNKNOWN || entry->utc <= request->to_utc);
}

static enum status commit(void *context, const struct archive_batch *batch, struct error *error)
{
    struct export *export = context;
    const struct export_request *request = export->request;
    (void)error;
    export->prints =
        memory_resize(export->prints, export->print_count + batch->count, sizeof *export->prints);
    for (size_t i = 0; i < batch->count; i++) {
        struct archive_entry entry = batch->entries[i];
        export->prints[export->print_count++] = entry.print;
        if (export->state != EXPORT_GOES_ON || !is_wanted(request, &entry))
            continue;
        struct buffer payload = {0};
        if (entry.record) {
            decoded_json(&payload, entry.record);
            entry.payload = payload.data;
        }
        if (!request->take(request->context, &entry))
            export->state = EXPORT_ENDED_BY_TAKER;
        buffer_free(&payload);
    }
    return STATUS_OK;
}

static enum status run_check(struct meter *meter, struct follower *follower, struct export *export,
                             struct error *error)
{
    const struct export_request *request = export->request;
    enum status status = meter->settings_stale ? meter_sweep(meter, SWEEP_SETTINGS, error) : STATUS_OK;
    if (status == STATUS_OK)
        status = meter_sweep(meter, SWEEP_POINTERS, error);
    follower_check(follower);
    while (status == STATUS_OK && follower_busy(follower) && export->state == EXPORT_GOES_ON) {
        const uint32_t before = follower_unread(follower);
        status = follower_step(follower, error);
        const uint32_t after = follower_unread(follower);
        export->done += before > after ? before - after : 0;
        /* A stream comes within one step, and tells its progress itself. */
        if (status == STATUS_OK && request->progress && follower->strategy != &stream_strategy)
            request->progress(request->context, export->done, after);
        if (request->between_steps && !request->between_steps(request->context)) {
            export->state = EXPORT_CANCELLED;
            return error_set(error, STATUS_CANCELLED, "the export was stopped");
        }
    }
    return status;
}

enum status archive_export(struct meter *meter, const struct export_request *request, struct error *error)
{
    const struct zone *zone = meter->options->zone;
    struct export export = {.request = request};
    struct follower *follower =
        follower_new(meter, request->archive, &(struct cursor){0},
                     &(struct follower_sink){.has_seen = has_seen, .commit = commit, .context = &export});
    follower->export = request;
    if (request->from_utc != TIME_UNKNOWN) {
        const int64_t margin =
            zone_has_daylight_saving(zone, request->from_utc - SECONDS_PER_DAY) ? WALL_MARGIN : 0;
        follower_set_floor(follower, zone_to_wall(zone, request->from_utc) - margin);
    }
    if (request->to_utc != TIME_UNKNOWN)
        follower->ceiling = zone_to_wall(zone, request->to_utc);
    enum status status = STATUS_CANCELLED;
    for (int checks = 0;
         status == STATUS_CANCELLED && export.state != EXPORT_CANCELLED && checks < MAX_CHECKS; checks++)
        status = run_check(meter, follower, &export, error);
    follower_free(follower);
    free(export.prints);
    return status;
}
