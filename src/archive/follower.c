/* Runs an archive's checks with the strategy that its kind of access needs. */
#include "follower_private.h"
#include "tiling.h"

#include "heat2mqtt/archive/record.h"
#include "heat2mqtt/util/bytes.h"

#include <stdlib.h>

#define MAX_LOST_CALLS 8

/* A change of the device's zone, or of the model's `stamp`, is no hole in the archive. */
static void mend_times(struct cursor *cursor, const struct zone *zone, const struct archive *archive)
{
    if (cursor->covered_utc && zone_to_wall(zone, cursor->covered_utc) != cursor->covered_wall) {
        const int64_t change = zone_to_utc(zone, cursor->covered_wall, TIME_UNKNOWN) - cursor->covered_utc;
        cursor->covered_utc += change;
        cursor->anchor_utc += cursor->anchor_utc ? change : 0;
    }
    const struct utc_range anchor = tiling_interval(zone, archive, cursor->anchor_utc, 0);
    /* Store format 1 did not keep where the anchor ends. */
    if (cursor->anchor_utc && (!cursor->covered_utc || cursor->covered_utc <= anchor.from)) {
        cursor->covered_utc = anchor.to;
        cursor->covered_wall = zone_to_wall(zone, anchor.to);
    }
}

struct follower *follower_new(struct meter *meter, size_t archive, const struct cursor *cursor,
                              const struct follower_sink *sink)
{
    static const struct strategy *const strategies[] = {[ACCESS_RING] = &ring_strategy,
                                                        [ACCESS_BLIND_RING] = &blind_ring_strategy,
                                                        [ACCESS_STREAM] = &stream_strategy,
                                                        [ACCESS_WHOLE] = &stream_strategy,
                                                        [ACCESS_BY_DATE] = &dated_strategy};
    struct follower *follower = memory_zeroed(1, sizeof *follower);
    follower->meter = meter;
    follower->archive_index = archive;
    follower->sink = *sink;
    follower->strategy = strategies[follower_archive(follower)->access];
    follower->state = memory_zeroed(follower->strategy->state_size, 1);
    follower->ceiling = INT64_MAX;
    follower->stamps.credible = TIME_UNKNOWN;
    follower->progress.cursor = *cursor;
    /* Another unit's archive starts from its beginning, but the device's numbering and time go on. */
    if (cursor->meter_print != meter_print(meter))
        follower->progress.cursor = (struct cursor){.seq = cursor->seq,
                                                    .covered_utc = cursor->covered_utc,
                                                    .covered_wall = cursor->covered_wall,
                                                    .interrupted = true};
    mend_times(&follower->progress.cursor, meter->options->zone, follower_archive(follower));
    return follower;
}

void follower_free(struct follower *follower)
{
    if (!follower)
        return;
    follower->strategy->rest(follower);
    free(follower->failure);
    free(follower->state);
    free(follower);
}

void follower_limit_backfill(struct follower *follower, double days)
{
    if (follower->progress.cursor.meter_print == 0)
        follower->progress.backfill = backfill_of_days(follower_archive(follower), days);
}

void follower_set_floor(struct follower *follower, int64_t wall)
{
    if (follower->progress.cursor.meter_print == 0)
        follower->progress.backfill = backfill_from(wall);
}

void follower_distrust(struct follower *follower)
{
    follower->trusted = false;
}

void follower_check(struct follower *follower)
{
    if (!follower->busy)
        follower->generation = follower->meter->generation;
    follower->busy = true;
}

bool follower_busy(const struct follower *follower)
{
    return follower->busy;
}

uint32_t follower_unread(const struct follower *follower)
{
    return follower->unread;
}

const struct cursor *follower_cursor(const struct follower *follower)
{
    return &follower->progress.cursor;
}

const struct archive *follower_archive(const struct follower *follower)
{
    return &follower->meter->model->archives[follower->archive_index];
}

uint32_t follower_cut_place(const struct follower *follower, uint32_t place)
{
    return follower_archive(follower)->access == ACCESS_BY_DATE ? place % follower->cells : place;
}

struct cell follower_cell(const struct follower *follower, uint32_t place, uint8_t *raw)
{
    const struct archive *archive = follower_archive(follower);
    struct cell cell = {.place = place, .raw = raw, .size = archive->record_size};
    cell.print = record_print(follower->meter, archive, place, raw, cell.size);
    cell.state = follower->meter->driver->inspect(archive, raw, &cell.wall);
    return cell;
}

uint64_t follower_place_print(const struct follower *follower, uint32_t place)
{
    uint8_t bytes[4];
    bytes_put_be32(bytes, follower_cut_place(follower, place));
    return bytes_hash(meter_print(follower->meter), bytes, sizeof bytes) | 1;
}

bool follower_has_seen(const struct follower *follower, const struct cell *cell)
{
    return follower->sink.has_seen(follower->sink.context, follower_archive(follower)->name, cell->print);
}

enum status follower_look_up(const struct follower *follower, uint64_t print, int64_t utc,
                             struct known_cell *known, struct error *error)
{
    return follower->sink.look_up(follower->sink.context, follower_archive(follower)->name, print, utc, known,
                                  error);
}

static enum status check_unchanged(const struct follower *follower, struct error *error)
{
    if (follower->meter->generation == follower->generation && !follower->meter->settings_stale)
        return STATUS_OK;
    return error_set(error, STATUS_CANCELLED,
                     "the meter's settings changed while its archive was read; try again");
}

/* A watched value that is lost at each check, and found again with the settings, is no change to wait out. */
static enum status check_watch(const struct meter *meter, struct error *error)
{
    const struct plan *plan = &meter->plans[SWEEP_WATCHED];
    for (size_t i = 0; meter->settings_stale && i < plan->count; i++) {
        const struct request *request = &plan->requests[i];
        if (request->rest.backoff.failures > 1)
            return error_set(
                error, STATUS_BAD_REPLY,
                "the meter does not give %s addresses %u to %u, which show whether its settings have "
                "changed, so its records wait; lower max_gap or max_registers in the model file",
                meter->model->protocol->tables[request->table].name, request->address,
                request->address + request->units - 1);
    }
    return STATUS_OK;
}

enum status follower_confirm_meter(struct follower *follower, bool ask_identity, struct error *error)
{
    struct meter *meter = follower->meter;
    const uint64_t print = meter_print(meter);
    /* Each call of a modem begins by recognising the meter, which vouches for all that earlier calls read. */
    const bool is_recognised = meter->peer.recognised_at > follower->read_in_call;
    enum status status = ask_identity && !is_recognised ? meter_identify(meter, error) : STATUS_OK;
    if (meter_print(meter) != print)
        return error_set(error, STATUS_WRONG_MODEL, "another meter, number %s, answers at this address now",
                         meter->identity.serial);
    /* A unit that has just taken another's place has had no reading yet. */
    if (status == STATUS_OK)
        status = meter_read_channel_states(meter, error);
    if (status == STATUS_OK)
        status = meter_sweep(meter, SWEEP_WATCHED, error);
    if (status == STATUS_OK)
        status = check_watch(meter, error);
    return status == STATUS_OK ? check_unchanged(follower, error) : status;
}

bool archive_is_readable(const struct driver *driver, const struct archive *archive)
{
    if (archive->access == ACCESS_BY_DATE)
        return driver->read_span && driver->fetch_date;
    if (!driver->inspect || archive->record_size == 0)
        return false;
    if (archive->access == ACCESS_STREAM || archive->access == ACCESS_WHOLE)
        return driver->stream != NULL;
    return driver->fetch && (driver->locate || archive->access == ACCESS_BLIND_RING);
}

static void end_check(struct follower *follower, enum status status, const struct error *error)
{
    const struct strategy *strategy = follower->strategy;
    const bool is_the_line = status == STATUS_TIMEOUT || status == STATUS_LINE_DOWN;
    if (!is_the_line || !strategy->pause || !strategy->pause(follower))
        strategy->rest(follower);
    follower->checks += status == STATUS_OK;
    free(follower->failure);
    follower->failure = status == STATUS_OK ? NULL : memory_copy(error, sizeof *error);
    follower->unread = follower->progress.erased_run = 0;
}

enum status count_lost_calls(uint32_t *count, const struct peer *before, const struct peer *peer,
                             enum status status, struct error *error)
{
    const uint64_t call = before->recognised_at;
    if (status != STATUS_LINE_DOWN || !peer->recognise)
        *count = 0;
    else if (peer->replied_us > before->replied_us)
        *count += peer->recognised_at > call ? (uint32_t)(peer->recognised_at - call) : 1;
    if (*count < MAX_LOST_CALLS)
        return status;
    *count = 0;
    return error_set(error, STATUS_BAD_REPLY,
                     "the modem hung up in %d calls in a row before one read of this archive could end; make "
                     "its calls longer",
                     MAX_LOST_CALLS);
}

enum status follower_step(struct follower *follower, struct error *error)
{
    const struct peer *peer = &follower->meter->peer;
    const struct peer before = *peer;
    enum status status = check_unchanged(follower, error);
    if (status == STATUS_OK && !archive_is_readable(follower->meter->driver, follower_archive(follower)))
        status =
            error_set(error, STATUS_INVALID, "the driver cannot read it; check its access and record_size");
    if (status == STATUS_OK)
        status = backfill_find_floor(&follower->progress.backfill, follower->meter, error);
    if (status == STATUS_OK)
        status = follower->strategy->step(follower, error);
    status = count_lost_calls(&follower->lost_calls, &before, peer, status, error);
    /* A modem's hang-up only interrupts the check. */
    if (status == STATUS_LINE_DOWN && peer->recognise && follower->busy)
        return status;
    if (status != STATUS_OK)
        follower->busy = follower->trusted = false;
    if (!follower->busy)
        end_check(follower, status, error);
    return status;
}
