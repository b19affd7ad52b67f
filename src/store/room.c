/* Keeps the store within its size limit. */
#include "store_private.h"

#include "heat2mqtt/util/log.h"

#define ROWS_AT_ONCE INT64_C(8)
#define PRINT_SIZE 26 /* with the unused parts of its pages */
#define EMPTY_SIZE (UINT64_C(64) * 1024)
#define SLACK_MAX (UINT64_C(128) * 1024)
#define ADD_TO_GAP                                                                                           \
    " ON CONFLICT DO UPDATE SET count = count + 1, first_utc = min(first_utc, excluded.first_utc),"          \
    " last_utc = max(last_utc, excluded.last_utc)"

/* Each step drops a few of the oldest rows of its kind, and returns their number. */
struct drop_step {
    int64_t (*drop)(struct store *store);
    enum room_purpose least_purpose;
    enum log_level level;
    const char *message;
};

uint64_t room_for_row(size_t size)
{
    return size + size / 4 + 256;
}

static int64_t oldest_rows_up_to(struct database *database, int64_t bound)
{
    return database_integer(database,
                            "SELECT max(id) FROM (SELECT id FROM log WHERE id <= ? ORDER BY id LIMIT ?)",
                            "ii", bound, ROWS_AT_ONCE);
}

static int64_t delivered_up_to(struct database *database)
{
    const int64_t bound = database_integer(database, "SELECT min(position) FROM destinations", "");
    const int64_t resent =
        database_integer(database, "SELECT min(source) FROM outbox WHERE lane = ? AND source IS NOT NULL",
                         "i", (int64_t)QUEUE_RESEND);
    return resent && resent <= bound ? resent - 1 : bound;
}

#define SHORT_LIVED                                                                                          \
    " id > ?1 AND id <= ?2 AND NOT EXISTS (SELECT 1 FROM streams WHERE streams.id = stream AND "             \
    "is_kept_longest)"

/* Spares days and months. */
static int64_t thin_delivered(struct store *store)
{
    struct database *database = store->database;
    const int64_t bound = delivered_up_to(database);
    const int64_t last = database_integer(
        database, "SELECT max(id) FROM (SELECT id FROM log WHERE" SHORT_LIVED " ORDER BY id LIMIT ?3)", "iii",
        store->thinned_up_to, bound, ROWS_AT_ONCE);
    const int64_t count =
        database_run(database, "DELETE FROM log WHERE" SHORT_LIVED, "ii", store->thinned_up_to, last);
    if (bound > store->thinned_up_to)
        store->thinned_up_to = last ? last : bound;
    store->dropped_delivered += (uint64_t)count;
    return count;
}

static int64_t drop_delivered(struct store *store)
{
    struct database *database = store->database;
    const int64_t count = database_run(database, "DELETE FROM log WHERE id <= ?", "i",
                                       oldest_rows_up_to(database, delivered_up_to(database)));
    store->dropped_delivered += (uint64_t)count;
    return count;
}

/* Only of records that have left the log; a row of each is much smaller than the room sought. */
static int64_t drop_editions(struct store *store)
{
    return database_run(store->database,
                        "DELETE FROM editions WHERE (stream, print) IN (SELECT stream, print FROM editions"
                        " WHERE source < coalesce((SELECT min(id) FROM log), source + 1) LIMIT ?)",
                        "i", 8 * ROWS_AT_ONCE);
}

static int64_t drop_outbox_row(struct database *database, int64_t id)
{
    database_run(database,
                 "INSERT INTO gaps SELECT destination, device, kind, archive, 1, utc, utc FROM outbox"
                 " WHERE id = ?" ADD_TO_GAP,
                 "i", id);
    return database_run(database, "DELETE FROM outbox WHERE id = ?", "i", id);
}

static int64_t drop_reading(struct store *store)
{
    const int64_t id =
        database_integer(store->database, "SELECT id FROM outbox WHERE kind = ? ORDER BY id LIMIT 1", "i",
                         (int64_t)QUEUED_READING);
    const int64_t count = drop_outbox_row(store->database, id);
    store->dropped_readings += (uint64_t)count;
    return count;
}

/* Drops what one destination has received and another has not. */
static int64_t drop_backlog(struct store *store)
{
    struct database *database = store->database;
    const int64_t last =
        oldest_rows_up_to(database, database_integer(database, "SELECT max(position) FROM destinations", ""));
    if (readers_are_catching_up(store, last))
        return 0;
    database_run(database,
                 "INSERT INTO gaps SELECT name, device, stream IS NULL, archive, 1, utc, utc"
                 " FROM log, destinations WHERE id <= ? AND id > position" ADD_TO_GAP,
                 "i", last);
    database_run(database, "UPDATE destinations SET lost = ?1 WHERE position < ?1", "i", last);
    database_run(database, "DELETE FROM outbox WHERE lane = ? AND source <= ?", "ii", (int64_t)QUEUE_RESEND,
                 last);
    const int64_t count = database_run(database, "DELETE FROM log WHERE id <= ?", "i", last);
    store->dropped_backlog += (uint64_t)count;
    return count;
}

/* Drops a parked copy of what another destination has received. */
static int64_t drop_parked(struct store *store)
{
    const int64_t id = database_integer(
        store->database,
        "SELECT id FROM outbox AS parked, destinations WHERE lane = ?1 AND name <> destination"
        " AND source > lost AND source <= position AND NOT EXISTS"
        " (SELECT 1 FROM outbox WHERE lane = ?1 AND source = parked.source AND destination = name)"
        " ORDER BY source LIMIT 1",
        "i", (int64_t)QUEUE_PARKED);
    const int64_t count = drop_outbox_row(store->database, id);
    store->dropped_backlog += (uint64_t)count;
    return count;
}

static const struct drop_step steps[] = {
    {thin_delivered, ROOM_FOR_READINGS, LOG_LEVEL_INFO, "dropping the oldest delivered records"},
    {drop_delivered, ROOM_FOR_READINGS, LOG_LEVEL_INFO,
     "dropping the oldest delivered daily and monthly records, which statements need"},
    {drop_reading, ROOM_FOR_READINGS, LOG_LEVEL_WARNING, "dropping the oldest undelivered readings"},
    {drop_editions, ROOM_FOR_RECORDS, LOG_LEVEL_INFO,
     "forgetting how delivered records were decoded, so `reread` cannot revise them"},
    {drop_parked, ROOM_FOR_RECORDS, LOG_LEVEL_WARNING,
     "dropping parked records that another destination has received; a gap event says which"},
    {drop_backlog, ROOM_FOR_RECORDS, LOG_LEVEL_WARNING,
     "dropping the oldest backlog of a destination that takes nothing; it will get a gap event"},
};

/* Returns whether something undelivered was dropped. */
static bool drop_down_to(struct store *store, uint64_t needed, uint64_t wanted, enum room_purpose purpose)
{
    bool lost = false;
    for (unsigned i = 0; i < sizeof steps / sizeof *steps && purpose >= steps[i].least_purpose; i++) {
        if (database_used(store->database) <= needed)
            break;
        bool dropped = false;
        while (database_used(store->database) > wanted && steps[i].drop(store) > 0)
            dropped = true;
        if (dropped && !(store->drops_logged & 1U << i)) {
            log_line(steps[i].level, "store: the size limit is reached; %s", steps[i].message);
            store->drops_logged |= 1U << i;
        }
        lost |= dropped && steps[i].level == LOG_LEVEL_WARNING;
    }
    return lost;
}

static uint64_t less(uint64_t amount, uint64_t part)
{
    return amount > part ? amount - part : 0;
}

bool room_make(struct store *store, uint64_t size, enum room_purpose purpose)
{
    struct database *database = store_lock(store);
    const uint64_t reserve = database->size_limit / 8;
    const uint64_t needed = less(database_capacity(database) - reserve, size);
    uint64_t used = database_used(database);
    database_unlock(database, NULL);
    if (used <= needed)
        return true;

    /* Notices use the reserve before they cost a destination its backlog. */
    const uint64_t allowed = needed + (purpose == ROOM_FOR_NOTICES ? reserve / 2 : 0);
    const enum room_purpose urgency = used > allowed ? purpose : ROOM_FOR_READINGS;
    /* Dropping a little more than is needed spares the next writes a transaction of their own. */
    const uint64_t slack = reserve / 8 < SLACK_MAX ? reserve / 8 : SLACK_MAX;
    store_begin(store, false);
    const bool lost = drop_down_to(store, needed, less(needed, slack), urgency);
    used = database_used(database);
    if (store_end(store, NULL) != STATUS_OK)
        return true; /* a fault of the disk, which the write will report as such */
    if (lost)
        store_notify(store, 1U << QUEUE_NOTICES);
    return used <= allowed;
}

uint64_t store_least_limit(uint64_t prints)
{
    /* Fingerprints are forgotten an eighth at a time. The journal takes a sixth of the limit, the reserve an
     * eighth, and a batch of records a twelfth. */
    const uint64_t needed = (prints + prints / 8) * PRINT_SIZE + EMPTY_SIZE;
    return needed * 8 / 5;
}

void room_shrink(struct store *store)
{
    struct database *database = store_lock(store);
    const uint64_t size = (uint64_t)database_integer(database, "PRAGMA page_count", "") * DATABASE_PAGE_SIZE;
    database_unlock(database, NULL);
    if (size <= database_capacity(database) || !room_make(store, 0, ROOM_FOR_RECORDS))
        return;
    store_lock(store);
    database_run(database, "VACUUM", "");
    database_unlock(database, NULL);
}
