/* How followers reach the store. */
#include "heat2mqtt/poll/stored_archives.h"

#include "heat2mqtt/util/log.h"

#include <math.h>

#define MAX_FAILURES 4 /* in a row */
#define BYTES_PER_MB (1024.0 * 1024.0)

static bool has_seen(void *context, const char *archive, uint64_t print)
{
    const struct stored_archives *archives = context;
    return store_has_seen(archives->store, archives->config->id, archive, print);
}

static enum status check_generation(const struct stored_archives *archives, struct error *error)
{
    if (store_generation(archives->store) == archives->generation)
        return STATUS_OK;
    return error_set(error, STATUS_CANCELLED, "the store has started afresh");
}

static enum status look_up(void *context, const char *archive, uint64_t print, struct known_cell *known,
                           struct error *error)
{
    const struct stored_archives *archives = context;
    const enum status status =
        store_look_up(archives->store, archives->config->id, archive, print, known, error);
    return status == STATUS_OK ? check_generation(archives, error) : status;
}

static enum status commit(void *context, const struct archive_batch *batch, struct error *error)
{
    struct stored_archives *archives = context;
    const char *id = archives->config->id;
    if (check_generation(archives, error) != STATUS_OK ||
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

    const struct follower_sink sink = {
        .has_seen = has_seen, .commit = commit, .look_up = look_up, .context = archives};
    struct follower *follower = follower_new(meter, index, &cursor, &sink);
    if (is_first_unit && config->backfill_days >= 0)
        follower_limit_backfill(follower, config->backfill_days);
    follower_set_batch_max(follower, store_batch_max(archives->store));
    return follower;
}

enum status stored_archive_reread(struct store *store, const struct device_config *config,
                                  struct meter *meter, size_t index, const struct reread_range *range,
                                  struct reread_watcher watcher, struct reread_counts *counts,
                                  struct error *error)
{
    struct stored_archives archives = {store, config, store_generation(store), 0};
    struct follower *follower = stored_archive_follower(&archives, meter, index, error);
    *counts = (struct reread_counts){0};
    if (!follower)
        return error->status;
    struct second_reading *reading = second_reading_new(follower, &(struct bookmark){0}, range);
    second_reading_watch(reading, watcher);
    enum status status = STATUS_OK;
    for (int failures = 0;
         failures < MAX_FAILURES && status != STATUS_WRONG_MODEL && !second_reading_is_done(reading);) {
        const uint32_t left = second_reading_bookmark(reading)->cells_left;
        status = meter->settings_stale ? meter_sweep(meter, SWEEP_SETTINGS, error) : STATUS_OK;
        if (status == STATUS_OK)
            status = second_reading_step(reading, error);
        failures =
            second_reading_bookmark(reading)->cells_left != left ? 0 : failures + (status != STATUS_OK);
    }
    *counts = *second_reading_counts(reading);
    second_reading_free(reading);
    follower_free(follower);
    return status;
}

bool stored_archives_fit(const struct site *site, struct error *warning)
{
    uint64_t prints = 0;
    for (const struct bus_config *bus = site->buses; bus < site->buses + site->bus_count; bus++) {
        for (size_t i = 0; i < bus->device_count; i++) {
            const struct model *model = bus->devices[i].meter.model;
            for (size_t j = 0; j < model->archive_count; j++)
                prints += archive_prints_kept(model->archives[j].cells);
        }
    }
    const uint64_t least = store_least_limit(prints);
    if (prints == 0 || least <= site->store_limit)
        return true;
    error_set(
        warning, STATUS_FULL,
        "gateway.store_limit_mb is too small to remember which of these meters' records were published, and "
        "their archives may stop; the least limit is store_limit_mb = %g",
        ceil((double)least / BYTES_PER_MB * 4) / 4);
    return false;
}
