/* Keeps track of which meter a device has had, and for what time. */
#include "meter_rows.h"

#include "heat2mqtt/util/calendar.h"
#include "heat2mqtt/util/clock.h"

/* More than a wrong zone puts a stamp ahead. */
#define PRESENT_MARGIN (2 * SECONDS_PER_DAY)
#define LONGEST_STEP (62 * SECONDS_PER_DAY)

#define OF_STAY " FROM records WHERE stream = ?1 AND meter = ?2 AND id < ?3"

struct covered {
    int64_t first, until; /* TIME_UNKNOWN before the first record */
};

/* A row that is damaged, or of a journal, covers no time. */
static void cover(struct covered *covered, sqlite3_stmt *row)
{
    const struct record_row stored = record_row_of(row);
    struct decoded_record record = {0};
    if (!record_row_peek(&stored, &record) || !record.has_interval)
        return;
    if (covered->first == TIME_UNKNOWN || record.start.utc < covered->first)
        covered->first = record.start.utc;
    if (record.end.utc > covered->until)
        covered->until = record.end.utc;
}

/* A meter is often replaced because its clock went wild. A stamp in the future counts only while it follows
 * on from the present, or this meter would claim all the years of its successor. */
static void cover_stream(struct database *database, struct covered *covered, int64_t stream, int64_t meter,
                         int64_t before_id)
{
    const int64_t now = clock_utc();
    const int64_t present = now < EARLIEST_PLAUSIBLE_UTC ? INT64_MAX : now + PRESENT_MARGIN;
    int64_t reached = TIME_UNKNOWN;
    sqlite3_stmt *rows =
        database_query(database, "SELECT " RECORD_COLUMNS OF_STAY " AND utc <= ?4 ORDER BY utc DESC LIMIT 2",
                       "iiii", stream, meter, before_id, present);
    while (database_row(database, rows)) {
        reached = reached == TIME_UNKNOWN ? record_row_of(rows).utc : reached;
        cover(covered, rows);
    }
    rows = database_query(database, "SELECT " RECORD_COLUMNS OF_STAY " AND utc > ?4 ORDER BY utc", "iiii",
                          stream, meter, before_id, present);
    while (database_row(database, rows) &&
           (reached == TIME_UNKNOWN || record_row_of(rows).utc <= reached + LONGEST_STEP)) {
        reached = record_row_of(rows).utc;
        cover(covered, rows);
    }
    rows = database_query(database, "SELECT " RECORD_COLUMNS OF_STAY " ORDER BY utc LIMIT 1", "iii", stream,
                          meter, before_id);
    if (database_row(database, rows))
        cover(covered, rows);
}

void meter_rows_end_stay(struct database *database, int64_t stay, int64_t before_id)
{
    struct covered covered = {TIME_UNKNOWN, TIME_UNKNOWN};
    sqlite3_stmt *streams = database_query(
        database, "SELECT streams.id, meter FROM stays JOIN streams USING (device) WHERE stays.id = ?", "i",
        stay);
    while (database_row(database, streams))
        cover_stream(database, &covered, sqlite3_column_int64(streams, 0), sqlite3_column_int64(streams, 1),
                     before_id);
    database_run(database,
                 "UPDATE stays SET first_utc = ?, until_utc = ?,"
                 " setup = (SELECT setup FROM meters WHERE id = meter) WHERE id = ?",
                 "uui", covered.first, covered.until, stay);
}

static int64_t find_or_add(struct database *database, const char *device, const struct meter_identity *meter)
{
    /* Without serial numbers, only the model tells two meters of one protocol apart. */
    const int64_t id =
        database_integer(database,
                         "SELECT id FROM meters WHERE device = ?1 AND iif(unit = 0, serial = ?3,"
                         " unit = ?2 AND (?3 <> '' OR model = ?4)) ORDER BY id DESC",
                         "titt", device, (int64_t)meter->unit, meter->serial, meter->model);
    if (!id) {
        database_run(database, "INSERT INTO meters (device, unit, serial, model) VALUES (?, ?, ?, ?)", "titt",
                     device, (int64_t)meter->unit, meter->serial, meter->model);
        return database_last_row_id(database);
    }
    database_run(database,
                 "UPDATE meters SET unit = ?2, serial = ?3, model = ?4"
                 " WHERE id = ?1 AND (unit, serial, model) <> (?2, ?3, ?4)",
                 "iitt", id, (int64_t)meter->unit, meter->serial, meter->model);
    return id;
}

int64_t meter_rows_enter(struct database *database, const char *device, const struct meter_identity *meter)
{
    const int64_t id = find_or_add(database, device, meter);
    const int64_t stay =
        database_integer(database, "SELECT max(id) FROM stays WHERE device = ?", "t", device);
    if (database_integer(database, "SELECT meter FROM stays WHERE id = ?", "i", stay) == id)
        return id;
    meter_rows_end_stay(database, stay, INT64_MAX);
    database_run(database, "INSERT INTO stays (device, meter, heard_utc) VALUES (?, ?, ?)", "tii", device, id,
                 clock_utc());
    return id;
}
