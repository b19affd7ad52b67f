/* Shares the size limit out. Readings and notices have an eighth each, whether or not they use it, so that
 * a broker's outage takes nothing from the history, which has the rest. */
#include "room.h"

#include "dropping.h"

#include "heat2mqtt/store/sizes.h"
#include "heat2mqtt/util/calendar.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"

#define KIB UINT64_C(1024)
#define SIZE_LIMIT_MIN (256 * KIB)
#define EMPTY_SIZE (64 * KIB) /* the tables, and a few layouts */
#define SLACK_MAX (128 * KIB)
/* Transactions of one tidying; the rest waits for the next. */
#define EXPIRY_ROUNDS 20

enum drop { DROP_HOURS, DROP_BACKLOG, DROP_READINGS, DROP_RESENDS, DROP_PARKED, DROP_EVENTS };

struct usage {
    uint64_t history, shares[SHARES], total;
};

static uint64_t less(uint64_t amount, uint64_t part)
{
    return amount > part ? amount - part : 0;
}

static uint64_t smaller(uint64_t first, uint64_t second)
{
    return first < second ? first : second;
}

static uint64_t share_of(uint64_t size_limit)
{
    return size_limit / 8;
}

/* Of the notices' share. The audit trail, notes and issued statements can be written however full the rest
 * is. */
static uint64_t reserve_of(uint64_t size_limit)
{
    return size_limit / 32;
}

static uint64_t history_share_of(uint64_t size_limit)
{
    return database_capacity(size_limit) - SHARES * share_of(size_limit);
}

/* Dropping a little more than is needed spares the next writes a transaction of their own. */
static uint64_t slack_of(uint64_t size_limit)
{
    return smaller(size_limit / 64, SLACK_MAX);
}

uint64_t room_for_row(size_t size)
{
    return 2 * size + 256;
}

uint64_t store_record_size(size_t raw_size, size_t value_count)
{
    return raw_size * 2 / 3 + value_count + 120;
}

uint64_t store_history_room(uint64_t size_limit)
{
    return history_share_of(size_limit > SIZE_LIMIT_MIN ? size_limit : SIZE_LIMIT_MIN) - EMPTY_SIZE;
}

uint64_t store_least_limit(uint64_t history_size)
{
    uint64_t limit = SIZE_LIMIT_MIN;
    while (store_history_room(limit) < history_size + 2 * slack_of(limit))
        limit += limit / 64;
    return limit;
}

static struct usage usage_of(struct database *database)
{
    struct usage usage = {.total = database_used(database)};
    usage.history = usage.total;
    for (int64_t share = 0; share < SHARES; share++) {
        const int64_t size =
            database_integer(database, "SELECT size FROM shares WHERE share = ?", "i", share);
        usage.shares[share] = size > 0 ? (uint64_t)size : 0;
        usage.history = less(usage.history, usage.shares[share]);
    }
    return usage;
}

static struct usage look(struct store *store)
{
    const struct usage usage = usage_of(store_lock(store));
    database_unlock(store->database, NULL);
    return usage;
}

/* Returns whether any were dropped. Each kind is logged once. */
static bool note_drop(struct store *store, enum drop drop, int64_t count)
{
    static const char *const messages[] = {
        [DROP_HOURS] = "the size limit is reached; dropping the oldest delivered records of under a day",
        [DROP_BACKLOG] = "the size limit is reached; dropping the oldest hours that another destination has "
                         "received, for one that takes nothing or refuses them; it will get a gap event",
        [DROP_READINGS] = "waiting readings have filled their share of the size limit; dropping the oldest "
                          "undelivered readings",
        [DROP_RESENDS] = "a destination does not take what `resend` queued; it will get a gap event instead",
        [DROP_PARKED] =
            "dropping parked messages that another destination has received; a gap event says which",
        [DROP_EVENTS] =
            "dropping the oldest events of a destination that takes nothing; it will get a gap event"};
    if (count > 0 && !(store->drops_logged & 1U << drop))
        log_line(drop == DROP_HOURS ? LOG_LEVEL_INFO : LOG_LEVEL_WARNING, "store: %s", messages[drop]);
    store->drops_logged |= count > 0 ? 1U << drop : 0;
    return count > 0;
}

/* Ends a transaction of drops. */
static bool conclude(struct store *store, bool fits)
{
    if (store_end(store, NULL) != STATUS_OK)
        return true;
    store_notify(store, 1U << QUEUE_NOTICES);
    return fits;
}

static void drop_hours_down_to(struct store *store, uint64_t needed)
{
    struct database *database = store->database;
    const uint64_t wanted = less(needed, slack_of(database->size_limit));
    int64_t after = INT64_MIN;
    if (usage_of(database).history <= needed)
        return;
    while (usage_of(database).history > wanted &&
           note_drop(store, DROP_HOURS, drop_delivered_hours(store, &after)))
        continue;
    after = INT64_MIN;
    if (usage_of(database).history <= needed)
        return;
    while (usage_of(database).history > wanted &&
           note_drop(store, DROP_BACKLOG, drop_hours_delivered_somewhere(store, &after)))
        continue;
}

static bool file_has_room(const struct database *database, struct usage usage, uint64_t size)
{
    return usage.total + size + reserve_of(database->size_limit) <= database->ceiling;
}

/* Once days have filled the history, new hours must still pass through it, to be published and judged. While
 * a broker takes them, and so no reading waits, they may borrow the readings' share. */
static uint64_t loan_to_hours(struct store *store)
{
    const bool are_taken = database_integer(
        store->database,
        "SELECT (SELECT max(position) FROM destinations) >= coalesce(max(id), 0) - ? FROM records", "i",
        (int64_t)store_batch_max(store));
    return are_taken ? share_of(store->database->size_limit) : 0;
}

bool room_for_records(struct store *store, uint64_t size, bool are_permanent)
{
    struct database *database = store_lock(store);
    const uint64_t share = history_share_of(database->size_limit);
    const struct usage before = usage_of(database);
    const bool fits_already = before.history + size <= share && file_has_room(database, before, size);
    if (database_unlock(database, NULL) != STATUS_OK || fits_already)
        return true;
    store_begin(store, false);
    drop_hours_down_to(store, less(share, size));
    if (usage_of(database).history + size > share + (are_permanent ? 0 : loan_to_hours(store)))
        return conclude(store, false);
    while (!file_has_room(database, usage_of(database), size) &&
           (drop_delivered_events(store) > 0 || note_drop(store, DROP_READINGS, drop_readings(store)) ||
            note_drop(store, DROP_RESENDS, drop_resends(store, NULL))))
        continue;
    return conclude(store, file_has_room(database, usage_of(database), size));
}

bool room_is_ample(struct store *store)
{
    const uint64_t share = history_share_of(store->database->size_limit);
    return usage_of(store->database).history <= share - share / 8;
}

static bool readings_fit(struct database *database, uint64_t size)
{
    const struct usage usage = usage_of(database);
    const uint64_t share = share_of(database->size_limit);
    return usage.shares[SHARE_READINGS] + size <=
           smaller(share, less(database->ceiling, usage.history + share));
}

bool room_for_readings(struct store *store, const char *destination, uint64_t size)
{
    struct database *database = store_lock(store);
    const bool fits_already = readings_fit(database, size);
    if (database_unlock(database, NULL) != STATUS_OK || fits_already)
        return true;
    store_begin(store, false);
    while (!readings_fit(database, size) &&
           (note_drop(store, DROP_READINGS, drop_readings(store)) ||
            note_drop(store, DROP_RESENDS, drop_resends(store, destination))))
        continue;
    return conclude(store, readings_fit(database, size));
}

static bool notices_fit(struct database *database, uint64_t size)
{
    const uint64_t size_limit = database->size_limit;
    return usage_of(database).shares[SHARE_NOTICES] + size <= share_of(size_limit) - reserve_of(size_limit);
}

/* A refused meter's readings are parked without end. They go first, or nothing more could be parked, and the
 * other meters' records would wait behind the refused one's. */
bool room_for_notices(struct store *store, uint64_t size)
{
    struct database *database = store_lock(store);
    const bool fits_already = notices_fit(database, size);
    if (database_unlock(database, NULL) != STATUS_OK || fits_already)
        return true;
    store_begin(store, false);
    while (!notices_fit(database, size) &&
           (note_drop(store, DROP_READINGS, drop_parked_readings(store)) ||
            drop_delivered_events(store) > 0 ||
            note_drop(store, DROP_PARKED, drop_parked_delivered_elsewhere(store)) ||
            note_drop(store, DROP_EVENTS, drop_events_delivered_somewhere(store))))
        continue;
    return conclude(store, notices_fit(database, size));
}

void room_count_shares(struct store *store)
{
    database_run(
        store_begin(store, false),
        "WITH sums (share, size) AS (SELECT 1, total(size) FROM outbox WHERE lane IN (2, 3) UNION ALL"
        " SELECT 0, total(size) + (SELECT total(size) FROM log) FROM outbox WHERE lane NOT IN (2, 3))"
        " REPLACE INTO shares SELECT * FROM sums WHERE (share, size) NOT IN (SELECT * FROM shares)",
        "");
    store_end(store, NULL);
}

void room_set_limit(struct store *store, uint64_t size_limit, bool shrinks)
{
    size_limit = size_limit > SIZE_LIMIT_MIN ? size_limit : SIZE_LIMIT_MIN;
    const uint64_t capacity = database_capacity(size_limit);
    struct database *database = store_lock(store);
    const uint64_t file_size =
        (uint64_t)database_integer(database, "PRAGMA page_count", "") * DATABASE_PAGE_SIZE;
    database_set_bounds(database, size_limit, capacity);
    database_unlock(database, NULL);
    if (file_size <= capacity)
        return;
    room_for_records(store, 0, true);
    room_for_readings(store, "", 0);
    room_for_notices(store, 0);
    /* A limit that was lowered below what may never go still leaves delivery its shares. */
    const uint64_t needed = look(store).history + SHARES * share_of(size_limit);
    store_lock(store);
    if (shrinks && database_used(database) < file_size - file_size / 16)
        database_run(database, "VACUUM", "");
    database_set_bounds(database, size_limit, needed > capacity ? needed : capacity);
    database_unlock(database, NULL);
}

int64_t room_expiry(const struct store *store)
{
    const int64_t now = clock_utc();
    if (store->keep_hourly_days <= 0 || now < EARLIEST_PLAUSIBLE_UTC)
        return INT64_MIN;
    return now - (int64_t)(store->keep_hourly_days * (double)SECONDS_PER_DAY);
}

void room_drop_expired(struct store *store)
{
    store_lock(store);
    const int64_t expiry = room_expiry(store);
    database_unlock(store->database, NULL);
    for (int round = 0; expiry != INT64_MIN && round < EXPIRY_ROUNDS; round++) {
        store_begin(store, false);
        const int64_t count = drop_hours_before(store, expiry);
        if (store_end(store, NULL) != STATUS_OK || count == 0)
            return;
    }
}
