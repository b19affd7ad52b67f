/* Chooses the rows to drop, and notes who loses by it. */
#include "dropping.h"

#include "heat2mqtt/store/sizes.h"

#define ROWS_AT_ONCE 8
#define EXPIRED_AT_ONCE INT64_C(1000)
#define TEXT_OF(number) #number
#define NUMBER(number) TEXT_OF(number)

#define ADD_TO_GAP                                                                                           \
    " ON CONFLICT DO UPDATE SET count = count + 1, first_utc = min(first_utc, excluded.first_utc),"          \
    " last_utc = max(last_utc, excluded.last_utc)"

/* The hours within a day of a replacement stay, because a statement makes that day from them. */
#define MAY_GO                                                                                               \
    " may_go = 1 AND records.seq <= streams.seq - " NUMBER(                                                  \
        STORE_SPARED_RECORDS) " AND NOT EXISTS (SELECT 1 FROM stays WHERE stays.device = streams.device AND" \
                              " (utc BETWEEN until_utc - 93600 AND until_utc + 93600 OR"                     \
                              " utc BETWEEN installed - 93600 AND installed + 93600))"
#define HOURS_AFTER                                                                                          \
    "SELECT records.id FROM records INDEXED BY records_that_may_go CROSS JOIN streams ON streams.id = "      \
    "stream"                                                                                                 \
    " WHERE records.id > ? AND" MAY_GO
#define DELIVERED                                                                                            \
    " AND records.id <= (SELECT min(position) FROM destinations)"                                            \
    " AND NOT EXISTS (SELECT 1 FROM outbox WHERE source = records.id)"
#define DELIVERED_SOMEWHERE(id)                                                                              \
    " " id " <= (SELECT max(position) FROM destinations) AND EXISTS (SELECT 1 FROM destinations WHERE"       \
    " position >= " id " AND NOT EXISTS (SELECT 1 FROM outbox AS other WHERE other.source = " id             \
    " AND other.lane = 4 AND other.destination = name))"

struct ids {
    int64_t items[ROWS_AT_ONCE];
    int64_t count;
};

static struct ids first_ids(struct database *database, sqlite3_stmt *rows)
{
    struct ids ids = {0};
    while (ids.count < ROWS_AT_ONCE && database_row(database, rows))
        ids.items[ids.count++] = sqlite3_column_int64(rows, 0);
    sqlite3_reset(rows);
    return ids;
}

static void drop_record(struct database *database, int64_t id)
{
    database_run(database, "DELETE FROM records WHERE id = ?", "i", id);
    database_run(database, "DELETE FROM damaged WHERE record = ?", "i", id);
}

int64_t drop_delivered_hours(struct store *store, int64_t *after)
{
    struct database *database = store->database;
    const struct ids ids = first_ids(
        database, database_query(database, HOURS_AFTER DELIVERED " ORDER BY records.id", "i", *after));
    for (int64_t i = 0; i < ids.count; i++)
        drop_record(database, *after = ids.items[i]);
    store->dropped_delivered += (uint64_t)ids.count;
    return ids.count;
}

int64_t drop_outbox_row(struct database *database, int64_t id)
{
    database_run(
        database,
        "INSERT OR IGNORE INTO gaps SELECT destination, device, kind, archive, 1, utc, utc FROM outbox"
        " WHERE id = ?" ADD_TO_GAP,
        "i", id);
    return database_run(database, "DELETE FROM outbox WHERE id = ?", "i", id);
}

int64_t drop_hours_delivered_somewhere(struct store *store, int64_t *after)
{
    struct database *database = store->database;
    const struct ids ids = first_ids(
        database,
        database_query(database, HOURS_AFTER " AND" DELIVERED_SOMEWHERE("records.id") " ORDER BY records.id",
                       "i", *after));
    int64_t count = 0;
    for (; count < ids.count && !readers_are_catching_up(store, ids.items[count]); count++) {
        *after = ids.items[count];
        database_run(
            database,
            "INSERT INTO gaps SELECT name, device, 0, archive, 1, utc, utc FROM destinations, records"
            " JOIN streams ON streams.id = stream WHERE records.id = ?1 AND (position < ?1 OR name IN"
            " (SELECT destination FROM outbox WHERE source = ?1))" ADD_TO_GAP,
            "i", *after);
        database_run(database, "DELETE FROM outbox WHERE source = ?", "i", *after);
        drop_record(database, *after);
    }
    store->dropped_backlog += (uint64_t)count;
    return count;
}

int64_t drop_hours_before(struct store *store, int64_t utc)
{
    const int64_t count =
        database_run(store->database,
                     "DELETE FROM records WHERE id IN (SELECT records.id FROM streams CROSS JOIN"
                     " records INDEXED BY records_by_time ON stream = streams.id WHERE"
                     " is_permanent IS NOT 1 AND utc < ? AND" MAY_GO DELIVERED " LIMIT ?)",
                     "ii", utc, EXPIRED_AT_ONCE);
    store->dropped_delivered += (uint64_t)count;
    return count;
}

int64_t drop_readings(struct store *store)
{
    const int64_t id = database_integer(store->database,
                                        "SELECT min((SELECT min(id) FROM outbox WHERE destination = name AND"
                                        " lane = 3)) FROM destinations",
                                        "");
    const int64_t count = drop_outbox_row(store->database, id);
    store->dropped_readings += (uint64_t)count;
    return count;
}

int64_t drop_parked_readings(struct store *store)
{
    struct database *database = store->database;
    const struct ids ids = first_ids(
        database,
        database_query(
            database,
            "SELECT id FROM outbox WHERE lane = 4 AND kind = 2 ORDER BY id LIMIT " NUMBER(ROWS_AT_ONCE), ""));
    for (int64_t i = 0; i < ids.count; i++)
        drop_outbox_row(database, ids.items[i]);
    store->dropped_readings += (uint64_t)ids.count;
    return ids.count;
}

int64_t drop_resends(struct store *store, const char *destination)
{
    const int64_t id = database_integer(store->database,
                                        "SELECT min((SELECT min(id) FROM outbox WHERE destination = name AND"
                                        " lane = 2)) FROM destinations WHERE name = coalesce(?, name)",
                                        "t", destination);
    const int64_t count = drop_outbox_row(store->database, id);
    store->dropped_backlog += (uint64_t)count;
    return count;
}

int64_t drop_delivered_events(struct store *store)
{
    const int64_t count =
        database_run(store->database,
                     "DELETE FROM log WHERE id IN (SELECT id FROM log WHERE id <= (SELECT min(position)"
                     " FROM destinations) ORDER BY id LIMIT " NUMBER(ROWS_AT_ONCE) ")",
                     "");
    store->dropped_delivered += (uint64_t)count;
    return count;
}

/* A parked record stays in the history, from where `resend` can bring it. */
int64_t drop_parked_delivered_elsewhere(struct store *store)
{
    const int64_t id =
        database_integer(store->database,
                         "SELECT id FROM outbox WHERE lane = 4 AND source IS NOT NULL"
                         " AND" DELIVERED_SOMEWHERE("outbox.source") " ORDER BY source LIMIT 1",
                         "");
    const int64_t count = drop_outbox_row(store->database, id);
    store->dropped_backlog += (uint64_t)count;
    return count;
}

int64_t drop_event(struct database *database, int64_t id)
{
    database_run(database,
                 "INSERT OR IGNORE INTO gaps SELECT name, device, 1, '', 1, utc, utc FROM log, destinations"
                 " WHERE id = ? AND id > position" ADD_TO_GAP,
                 "i", id);
    return database_run(database, "DELETE FROM log WHERE id = ?", "i", id);
}

int64_t drop_events_delivered_somewhere(struct store *store)
{
    const int64_t id = database_integer(
        store->database, "SELECT min(id) FROM log WHERE id <= (SELECT max(position) FROM destinations)", "");
    const int64_t count = readers_are_catching_up(store, id) ? 0 : drop_event(store->database, id);
    store->dropped_backlog += (uint64_t)count;
    return count;
}
