/* How followers reach the store. */
#include "heat2mqtt/poll/stored_archives.h"

#include "heat2mqtt/report/past.h"
#include "heat2mqtt/util/log.h"

#include <stdlib.h>

static const struct patience console_patience = {.failures = 4};

enum status stored_archives_open(struct stored_archives *archives, struct store *store,
                                 const struct device_config *config, const struct meter *meter,
                                 struct error *error)
{
    *archives =
        (struct stored_archives){.store = store, .config = config, .generation = store_generation(store)};
    return past_note_meter(store, config, meter, error);
}

void stored_archives_close(struct stored_archives *archives)
{
    free(archives->failure);
    archives->failure = NULL;
}

bool stored_archives_are_current(const struct stored_archives *archives)
{
    return !archives->failure && store_generation(archives->store) == archives->generation;
}

static enum status check_current(const struct stored_archives *archives, struct error *error)
{
    if (archives->failure)
        return error_set(error, STATUS_FAILED, "%s", archives->failure->text);
    return stored_archives_are_current(archives)
               ? STATUS_OK
               : error_set(error, STATUS_CANCELLED, "the store was rebuilt");
}

static enum status look_up(void *context, const char *archive, uint64_t print, int64_t utc,
                           struct known_cell *known, struct error *error)
{
    const struct stored_archives *archives = context;
    const enum status status =
        store_look_up(archives->store, archives->config->id, archive, print, utc, known, error);
    return status == STATUS_OK ? check_current(archives, error) : status;
}

/* After a failure the follower would take an old record for a new one, so nothing more of it is committed. */
static bool has_seen(void *context, const char *archive, uint64_t print)
{
    struct stored_archives *archives = context;
    struct known_cell known;
    struct error error;
    if (look_up(context, archive, print, TIME_UNKNOWN, &known, &error) != STATUS_OK && !archives->failure &&
        error.status != STATUS_CANCELLED)
        archives->failure = memory_copy(&error, sizeof error);
    return known.order > 0;
}

static enum status commit(void *context, const struct archive_batch *batch, struct error *error)
{
    struct stored_archives *archives = context;
    const char *id = archives->config->id;
    if (check_current(archives, error) != STATUS_OK ||
        store_commit(archives->store, id, batch, error) != STATUS_OK)
        return error->status;
    for (size_t i = 0; i < batch->count; i++) {
        if (batch->entries[i].kind == ENTRY_EVENT)
            log_warning("%s: archive %s: %s", id, batch->archive, batch->entries[i].payload);
    }
    archives->commits++;
    return STATUS_OK;
}

struct follower *stored_archive_follower(struct stored_archives *archives, struct meter *meter, size_t index,
                                         struct error *error)
{
    const struct device_config *config = archives->config;
    const char *archive = meter->model->archives[index].name;
    const uint64_t unit = meter_print(meter);
    struct cursor cursor;
    bool is_first_unit = false;
    if (store_load_cursor(archives->store, config->id, archive, &cursor, error) != STATUS_OK)
        return NULL;
    if (cursor.meter_print != unit &&
        store_recall_unit(archives->store, config->id, archive, unit, &cursor, error) != STATUS_OK)
        return NULL;
    if (cursor.meter_print == 0 &&
        store_is_first_unit(archives->store, config->id, unit, &is_first_unit, error) != STATUS_OK)
        return NULL;
    if (cursor.past == PAST_UNKNOWN)
        cursor.past = config->backfill_days >= 0 ? PAST_LEFT_OUT : PAST_NONE;

    const struct follower_sink sink = {.has_seen = has_seen,
                                       .commit = commit,
                                       .look_up = look_up,
                                       .context = archives,
                                       .batch_max = store_batch_max(archives->store)};
    struct follower *follower = follower_new(meter, index, &cursor, &sink);
    if (is_first_unit && config->backfill_days >= 0)
        follower_limit_backfill(follower, config->backfill_days);
    return follower;
}

enum status stored_archive_reread(struct store *store, const struct device_config *config,
                                  struct meter *meter, size_t index, const struct reread_range *range,
                                  struct reread_watcher watcher, struct reread_counts *counts,
                                  struct error *error)
{
    struct stored_archives archives;
    struct follower *follower = stored_archives_open(&archives, store, config, meter, error) == STATUS_OK
                                    ? stored_archive_follower(&archives, meter, index, error)
                                    : NULL;
    *counts = (struct reread_counts){0};
    if (!follower)
        return error->status;
    struct second_reading *reading = second_reading_new(follower, &(struct bookmark){0}, range);
    second_reading_watch(reading, watcher);
    int64_t pause_us = 0;
    enum reading_state state = READING_GOES_ON;
    do {
        if (meter->settings_stale && meter_sweep(meter, SWEEP_SETTINGS, error) != STATUS_OK)
            break;
        state = second_reading_advance(reading, &console_patience, &pause_us, error);
    } while (state == READING_GOES_ON && error->status != STATUS_WRONG_MODEL);
    *counts = *second_reading_counts(reading);
    second_reading_free(reading);
    follower_free(follower);
    stored_archives_close(&archives);
    return error->status;
}
