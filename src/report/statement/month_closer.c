/* Watches for billing months to close, and issues and posts their statements. */
#include "heat2mqtt/report/month_closer.h"

#include "heat2mqtt/report/statement.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define TOPICS_NOTE "statement_topics"
#define LONGEST_PAUSE_SECONDS 300
/* A changed statement is posted only once it has stood this long, since the records that close a month come
 * from several archives, one after another. */
#define SETTLING_US (2 * US_PER_SECOND)
#define CLEARED 1 /* in place of a hash */

struct month_watch {
    const struct device_config *device;
    int64_t due_us;
    uint64_t seen[HEAT_MAX_SYSTEMS], posted[HEAT_MAX_SYSTEMS]; /* hashes of payloads */
};

struct month_closer {
    struct site *site;
    struct closer_services services;
    struct month_watch *watches;
    size_t count;
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t stop_asked;
    atomic_bool stopping;
};

static void post(const struct month_closer *closer, const char *device, const char *system,
                 const struct buffer *payload)
{
    struct live_cache *cache = closer->services.cache;
    live_cache_post_statement(cache, live_cache_add(cache, device), system, payload);
}

/* The names are noted in the store, since a system may be removed while the gateway is stopped. */
static void clear_removed(const struct month_closer *closer, const struct device_config *device)
{
    struct buffer names = {0}, earlier = {0};
    for (size_t i = 0; i < device->heat.system_count; i++)
        buffer_format(&names, "%s ", device->heat.systems[i].name);
    if (store_load_note(closer->services.store, device->id, TOPICS_NOTE, &earlier) == STATUS_OK &&
        strcmp(buffer_string(&names), buffer_string(&earlier)) != 0)
        store_save_note(closer->services.store, device->id, TOPICS_NOTE, names.data, NULL);
    char *rest = earlier.data;
    for (const char *name = NULL; (name = strsep(&rest, " ")) != NULL && *name;) {
        bool stays = false;
        for (size_t i = 0; i < device->heat.system_count; i++)
            stays = stays || strcmp(name, device->heat.systems[i].name) == 0;
        if (!stays)
            post(closer, device->id, name, &(struct buffer){0});
    }
    buffer_free(&names);
    buffer_free(&earlier);
}

/* What was issued stands while the store lacks records that it had then, and while a changed configuration
 * may be meant for a meter that has yet to answer. */
static enum status make_closed(struct held_records *records, const struct statement_request *request,
                               struct statement *statement, struct error *error)
{
    if (statement_make(records, request, statement, error) != STATUS_OK)
        return error->status;
    if (statement->standing == STANDING_NONE_ISSUED && billing_awaits_settings(statement->past))
        return error_set(error, STATUS_FAILED, "the meter has yet to tell its billing day");
    const bool stands = statement->standing == STANDING_ISSUED ||
                        statement->standing == STANDING_LACKS_RECORDS ||
                        (statement->standing != STANDING_NONE_ISSUED && statement->past->is_unconfirmed);
    return stands ? statement_recall(records, statement, error) : STATUS_OK;
}

/* Replaces the payload. */
static uint64_t write_payload(const struct statement *statement, struct buffer *payload)
{
    struct error error;
    buffer_clear(payload);
    statement_write(statement, STATEMENT_JSON, NULL, payload, &error);
    return bytes_hash_text(BYTES_HASH_START, buffer_string(payload));
}

static bool is_catching_up(const struct month_closer *closer, const struct month_watch *watch,
                           bool with_hours)
{
    return closer->services.is_catching_up(closer->services.context, watch->device->id, with_hours);
}

/* The day of a replacement is made from hours, and they may show that a day which seems idle was not. */
static bool depends_on_hours(const struct statement *statement)
{
    for (size_t i = 0; i < statement->series.count; i++) {
        const double *values = statement->series.rows[i].values;
        if (values[ENERGY] == 0 && isnan(values[SUPPLY_TEMPERATURE]))
            return true;
    }
    return statement->total.marks & MARK_METER_REPLACED;
}

/* Returns whether the statement has changed and has yet to settle. One that the disk will not take is posted
 * without a revision, and issued at a later look. */
static bool look_at_system(const struct month_closer *closer, struct held_records *records,
                           struct month_watch *watch, size_t index)
{
    const struct device_config *device = watch->device;
    const struct statement_request request = {.id = device->id,
                                              .device = device,
                                              .system = device->heat.systems[index].name,
                                              .period = STATEMENT_LAST_MONTH,
                                              .language = device->heat.statement.language};
    struct statement statement;
    struct buffer payload = {0};
    struct error error;
    const bool is_made = make_closed(records, &request, &statement, &error) == STATUS_OK;
    uint64_t hash = is_made ? write_payload(&statement, &payload) : watch->posted[index];
    const bool waits = depends_on_hours(&statement) && is_catching_up(closer, watch, true);
    if (is_made && hash == watch->seen[index] && !waits) {
        if (statement.standing != STANDING_ISSUED &&
            statement_issue(records, &statement, &error) != STATUS_OK && hash != watch->posted[index])
            log_warning("%s: %s", device->id, error.text);
        hash = write_payload(&statement, &payload);
        if (hash != watch->posted[index])
            post(closer, device->id, request.system, &payload);
        watch->posted[index] = hash;
    }
    /* The broker would go on offering heat that was counted elsewhere. */
    if (statement.standing == STANDING_VOID && !statement.past->is_unconfirmed && hash != CLEARED) {
        post(closer, device->id, request.system, &payload);
        hash = watch->posted[index] = CLEARED;
    }
    watch->seen[index] = hash;
    statement_free(&statement);
    buffer_free(&payload);
    return watch->seen[index] != watch->posted[index];
}

static void look(const struct month_closer *closer, struct held_records *records, struct month_watch *watch)
{
    const bool waits = is_catching_up(closer, watch, false);
    bool unsettled = waits;
    for (size_t i = 0; records && !waits && i < watch->device->heat.system_count; i++)
        unsettled |= look_at_system(closer, records, watch, i);
    const double pause = fmax(1, fmin(watch->device->archive_interval, LONGEST_PAUSE_SECONDS));
    watch->due_us = clock_now_us() + (unsettled ? SETTLING_US : (int64_t)(pause * US_PER_SECOND));
}

/* The store is opened for each round, because the gateway replaces a damaged one. Returns when the next is
 * due. */
static int64_t make_round(struct month_closer *closer)
{
    struct error error;
    struct held_records *records = held_records_open(closer->site->state_dir, &error);
    const int64_t horizon_us = clock_now_us() + SETTLING_US / 10;
    int64_t next_us = CLOCK_NEVER;
    for (struct month_watch *watch = closer->watches; watch < closer->watches + closer->count; watch++) {
        if (watch->due_us <= horizon_us && !closer->stopping)
            look(closer, records, watch);
        next_us = watch->due_us < next_us ? watch->due_us : next_us;
    }
    held_records_close(records);
    return next_us;
}

static void *run(void *context)
{
    struct month_closer *closer = context;
    while (!closer->stopping) {
        const int64_t next_us = make_round(closer);
        pthread_mutex_lock(&closer->lock);
        while (!closer->stopping && clock_now_us() < next_us)
            clock_cond_wait(&closer->stop_asked, &closer->lock, next_us);
        pthread_mutex_unlock(&closer->lock);
    }
    return NULL;
}

static void add_device(struct month_closer *closer, const struct device_config *device)
{
    if (model_counts_heat(device->meter.model))
        clear_removed(closer, device);
    if (device->heat.system_count == 0)
        return;
    closer->watches = memory_resize(closer->watches, closer->count + 1, sizeof *closer->watches);
    closer->watches[closer->count++] = (struct month_watch){.device = device};
}

static void free_closer(struct month_closer *closer)
{
    pthread_cond_destroy(&closer->stop_asked);
    pthread_mutex_destroy(&closer->lock);
    site_release(closer->site);
    free(closer->watches);
    free(closer);
}

struct month_closer *month_closer_start(struct site *site, struct closer_services services)
{
    struct month_closer *closer = memory_zeroed(1, sizeof *closer);
    closer->site = site_retain(site);
    closer->services = services;
    pthread_mutex_init(&closer->lock, NULL);
    clock_cond_init(&closer->stop_asked);
    for (const struct bus_config *bus = site->buses; bus < site->buses + site->bus_count; bus++) {
        for (size_t i = 0; i < bus->device_count; i++)
            add_device(closer, &bus->devices[i]);
    }
    const int failure = closer->count > 0 ? pthread_create(&closer->thread, NULL, run, closer) : 0;
    if (failure)
        log_error("closed months will not be published: cannot start a thread: %s", strerror(failure));
    if (closer->count > 0 && !failure)
        return closer;
    free_closer(closer);
    return NULL;
}

void month_closer_stop(struct month_closer *closer)
{
    if (!closer)
        return;
    pthread_mutex_lock(&closer->lock);
    closer->stopping = true;
    pthread_cond_signal(&closer->stop_asked);
    pthread_mutex_unlock(&closer->lock);
    pthread_join(closer->thread, NULL);
    free_closer(closer);
}
