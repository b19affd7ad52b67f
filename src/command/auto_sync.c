/* Corrects meters' clocks when they drift, within the site's rule. */
#include "auto_sync.h"

#include "heat2mqtt/command/bus_writer.h"
#include "heat2mqtt/util/clock.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define HOUR_MARGIN_SECONDS 60
#define REST_US (SECONDS_PER_HOUR * US_PER_SECOND)
#define LONG_REST_US (SECONDS_PER_DAY * US_PER_SECOND)

/* A meter that is left alone for a while: each try costs an entry in its own journal. */
struct rest {
    struct rest *next;
    char *device;
    int64_t until_us;
    int64_t clock_offset_us; /* a step of the host's clock voids the reason for the rest */
};

struct auto_sync {
    struct recorder *recorder;
    struct store *store;
    pthread_mutex_t mutex;
    struct rest *rests;
};

struct correction {
    struct bus_writer bus;
    struct store *store;
    int64_t utc, row_id;
};

static bool is_clear_of_the_hour(int64_t wall)
{
    const int64_t second = wall % SECONDS_PER_HOUR;
    return second >= HOUR_MARGIN_SECONDS && second < SECONDS_PER_HOUR - HOUR_MARGIN_SECONDS;
}

enum correction_verdict correction_judge(const struct clock_correction *rule, int64_t wall, double drift)
{
    if (!rule->enabled || !(fabs(drift) >= rule->threshold))
        return CORRECTION_NOT_NEEDED;
    if (fabs(drift) > rule->max_step)
        return CORRECTION_TOO_LARGE;
    const int64_t right = wall - llround(drift);
    const bool clear = is_clear_of_the_hour(wall) && is_clear_of_the_hour(right) &&
                       wall / SECONDS_PER_HOUR == right / SECONDS_PER_HOUR;
    return clear ? CORRECTION_DUE : CORRECTION_NOT_NOW;
}

struct auto_sync *auto_sync_new(struct recorder *recorder, struct store *store)
{
    struct auto_sync *sync = memory_zeroed(1, sizeof *sync);
    sync->recorder = recorder;
    sync->store = store;
    pthread_mutex_init(&sync->mutex, NULL);
    return sync;
}

void auto_sync_forget(struct auto_sync *sync)
{
    pthread_mutex_lock(&sync->mutex);
    while (sync->rests) {
        struct rest *rest = sync->rests;
        sync->rests = rest->next;
        free(rest->device);
        free(rest);
    }
    pthread_mutex_unlock(&sync->mutex);
}

void auto_sync_free(struct auto_sync *sync)
{
    auto_sync_forget(sync);
    pthread_mutex_destroy(&sync->mutex);
    free(sync);
}

/* Lets the device rest at least until `until_us`, and returns when its rest ends. */
static int64_t rest_until(struct auto_sync *sync, const char *device, int64_t until_us)
{
    pthread_mutex_lock(&sync->mutex);
    struct rest **link = &sync->rests;
    while (*link && strcmp((*link)->device, device) != 0)
        link = &(*link)->next;
    if (!*link) {
        *link = memory_zeroed(1, sizeof **link);
        (*link)->device = memory_string(device);
    }
    if ((*link)->until_us < until_us || clock_has_stepped((*link)->clock_offset_us))
        (*link)->until_us = until_us;
    (*link)->clock_offset_us = clock_offset_us();
    until_us = (*link)->until_us;
    pthread_mutex_unlock(&sync->mutex);
    return until_us;
}

static struct audit_row row_of(const struct correction *correction, const struct result *result)
{
    struct audit_row row = {.utc = correction->utc,
                            .source = "gateway",
                            .device = device_config(correction->bus.device)->id,
                            .command = verb_name(VERB_SYNC_TIME)};
    result_audit(result, &row);
    return row;
}

static bool permit(void *context, enum level needed, struct result *result)
{
    (void)needed;
    struct correction *correction = context;
    const struct audit_row row = result_audit_pending(row_of(correction, result));
    struct error error;
    if (correction->row_id != 0 ||
        audit_save(audit_of(correction->store), &row, &correction->row_id, &error) == STATUS_OK)
        return true;
    return result_fail(result, OUTCOME_FAILED,
                       "nothing was written, because the write cannot be noted in the audit trail: %s",
                       error.text);
}

/* Returns how long the meter is then left alone. */
static int64_t correct(struct auto_sync *sync, struct device *device, enum correction_verdict verdict,
                       double drift)
{
    const struct device_config *config = device_config(device);
    struct correction correction = {.bus = {.device = device}, .store = sync->store, .utc = clock_utc()};
    struct site *site = recorder_site(sync->recorder);
    struct writer writer = bus_writer_open(&correction.bus, site);
    site_release(site);
    writer.level = LEVEL_SERVICE;
    writer.permit = permit;

    struct result result = {0};
    const bool host_is_right = sync_precheck(&config->meter, &writer, &result);
    if (host_is_right && verdict == CORRECTION_TOO_LARGE)
        result_fail(
            &result, OUTCOME_DENIED,
            "the clock is %.0f s off, more than the largest automatic step of %g s; check the device's "
            "time zone, then send sync_time",
            fabs(drift), config->auto_sync.max_step);
    else if (host_is_right)
        bus_writer_sync(&writer, sync->store, "gateway", &result);

    const struct audit_row row = row_of(&correction, &result);
    recorder_log(&row);
    audit_save(audit_of(sync->store), &row, &correction.row_id, NULL);
    const bool may_pass =
        !host_is_right || result.outcome == OUTCOME_OK || result.outcome == OUTCOME_UNREACHABLE;
    result_free(&result);
    return may_pass ? REST_US : LONG_REST_US;
}

void auto_sync_measured(struct auto_sync *sync, struct device *device, int64_t wall, double drift)
{
    const struct device_config *config = device_config(device);
    const enum correction_verdict verdict = correction_judge(&config->auto_sync, wall, drift);
    if (verdict == CORRECTION_NOT_NEEDED || verdict == CORRECTION_NOT_NOW ||
        rest_until(sync, config->id, 0) > clock_now_us())
        return;
    const int64_t rest_us = correct(sync, device, verdict, drift);
    rest_until(sync, config->id, clock_now_us() + rest_us);
}
