/* Copies a damaged store, and makes up for what is lost from what is left. */
#include "salvage.h"

#include "../history/meter_rows.h"
#include "../history/record_rows.h"
#include "../sqlite/schema.h"

#include "heat2mqtt/util/log.h"

/* The index of the streams' names is a second copy of them, and without a name no record could be found. */
static void recover_streams(struct copying *copying)
{
    sqlite3_stmt *names = NULL;
    sqlite3_prepare_v2(copying->from, "SELECT id, device, archive FROM streams ORDER BY device, archive", -1,
                       &names, NULL);
    while (names && sqlite3_step(names) == SQLITE_ROW)
        database_run(copying->to, "INSERT OR IGNORE INTO streams (id, device, archive) VALUES (?, ?, ?)",
                     "itt", (int64_t)sqlite3_column_int64(names, 0), database_text(names, 1),
                     database_text(names, 2));
    sqlite3_finalize(names);
    copying_run(copying, "UPDATE streams SET"
                         " seq = coalesce((SELECT max(seq) FROM seen WHERE stream = streams.id), 0),"
                         " prints = coalesce((SELECT max(number) FROM seen WHERE stream = streams.id), 0)"
                         " WHERE seq IS NULL");
}

/* A record without its fingerprint would be taken for new, and stored and sent a second time. */
static void recover_prints(struct database *to)
{
    sqlite3_stmt *rows = database_query(to, "SELECT " RECORD_COLUMNS " FROM records", "");
    while (database_row(to, rows)) {
        const struct record_row row = record_row_of(rows);
        struct decoded_record record = {0};
        if (record_row_peek(&row, &record))
            database_run(to,
                         "INSERT OR IGNORE INTO seen SELECT id, ?2, max(1, prints - seq + ?4), 0, ?3, ?4, ?5,"
                         " 0, 0, ?6 FROM streams WHERE id = ?1",
                         "iiiiii", row.stream, (int64_t)record.print, row.id, row.seq,
                         (int64_t)record.revision,
                         edition_marks(&(struct edition){.is_late = record.is_late}));
    }
}

/* A new stream would get the lost one's id, and with it the records of another archive. */
static const char drop_nameless[] =
    "DELETE FROM records WHERE stream NOT IN (SELECT id FROM streams);"
    "DELETE FROM seen WHERE stream NOT IN (SELECT id FROM streams);"
    "DELETE FROM damaged WHERE record = 0 OR stream NOT IN (SELECT id FROM streams)";

/* Fills the table `recorded`: each meter that has a sound record, with its device, its print and its last
 * record's id.
 */
static void list_recorded_meters(struct copying *copying)
{
    struct database *to = copying->to;
    copying_run(
        copying,
        "CREATE TEMP TABLE recorded (meter INTEGER PRIMARY KEY, device TEXT, unit INTEGER, last INTEGER)");
    sqlite3_stmt *rows = database_query(to, "SELECT " RECORD_COLUMNS " FROM records ORDER BY id DESC", "");
    while (database_row(to, rows)) {
        const struct record_row row = record_row_of(rows);
        if (record_row_peek(&row, &(struct decoded_record){0}))
            database_run(
                to,
                "INSERT OR IGNORE INTO recorded SELECT ?, device, meter_print, ? FROM streams WHERE id = ?",
                "iii", row.meter, row.id, row.stream);
    }
}

/* The records show which meters a device has had, and in what order. A lost one's months give an error, since
 * they must not be read as another meter's. The last is known by its print or its number, and so is described
 * anew when it answers. A model's document may be lost too, so each is written again. */
static const char recover_meters[] =
    "INSERT INTO meters (id, device, unit, serial, model, setup, facts) SELECT meter, device,"
    " iif(is_last, coalesce(unit, 0), -1), iif(is_last, coalesce(serial, ''), ''), '', " LOST_DOCUMENT
    ", " LOST_DOCUMENT
    " FROM (SELECT *, last = max(last) OVER (PARTITION BY device) AS is_last FROM recorded)"
    " LEFT JOIN serials USING (device) WHERE meter NOT IN (SELECT id FROM meters);"
    "DELETE FROM stays WHERE meter NOT IN (SELECT id FROM meters) OR device IN"
    " (SELECT device FROM recorded WHERE meter NOT IN (SELECT meter FROM stays));"
    "INSERT INTO stays (device, meter) SELECT device, meter FROM recorded"
    " WHERE device NOT IN (SELECT device FROM stays) ORDER BY last;"
    "UPDATE meters SET model_hash = NULL";

static void end_recovered_stays(struct database *to)
{
    sqlite3_stmt *stays = database_query(to,
                                         "SELECT id FROM stays WHERE heard_utc IS NULL AND id NOT IN"
                                         " (SELECT max(id) FROM stays GROUP BY device)",
                                         "");
    while (database_row(to, stays))
        meter_rows_end_stay(to, sqlite3_column_int64(stays, 0), INT64_MAX);
}

/* Returns whether all of it could be read. */
static bool copy_whole(struct copying *copying, const char *table)
{
    copying->has_losses = false;
    copying_table(copying, table);
    return !copying->has_losses;
}

void salvage_copy_all(struct copying *copying)
{
    static const char *const tables[] = {
        "streams", "shared",  "meters",          "stays", "heads",  "command_id", "serials", "notes",
        "records", "damaged", "command_horizon", "log",   "outbox", "retained",   "gaps",    "destinations"};
    for (size_t i = 0; i < COUNT_OF(tables); i++)
        copying_table(copying, tables[i]);
    if (!copy_whole(copying, "issued"))
        log_error(
            "store: issued statements are lost, and their numbers will be used again; restore a backup");
    if (!copy_whole(copying, "audit"))
        log_error("store: a part of the audit trail is lost; only a backup has it");
    const bool has_prints = copy_whole(copying, "seen");
    recover_streams(copying);
    copying_run(copying, drop_nameless);
    if (!has_prints)
        recover_prints(copying->to);
    list_recorded_meters(copying);
    copying_run(copying, recover_meters);
    end_recovered_stays(copying->to);
    copying->has_losses = true;
}

/* The index by time still names the records of a destroyed page. Each gets a row without a body, so that
 * statements show it as damaged until it is fetched again. */
static void name_lost_records(struct copying *copying)
{
    struct database *to = copying->to;
    sqlite3_stmt *rows = NULL;
    sqlite3_prepare_v2(copying->from,
                       copying->format < STORE_FORMAT
                           ? "SELECT id, stream, utc FROM log INDEXED BY log_by_time WHERE stream IS NOT NULL"
                           : "SELECT id, stream, utc FROM records INDEXED BY records_by_time",
                       -1, &rows, NULL);
    while (rows && !to->failure && sqlite3_step(rows) == SQLITE_ROW) {
        const struct record_row row = {.id = sqlite3_column_int64(rows, 0),
                                       .stream = sqlite3_column_int64(rows, 1),
                                       .utc = sqlite3_column_int64(rows, 2)};
        /* The index may be what is damaged, so an entry that only strays from a record names no loss. */
        if (database_integer(to, "SELECT 1 FROM records WHERE id = ? OR (stream = ? AND utc = ?)", "iii",
                             row.id, row.stream, row.utc))
            continue;
        database_run(
            to,
            "INSERT INTO records SELECT ?1, id, ?3, 0, coalesce((SELECT meter FROM records WHERE stream = ?2"
            " ORDER BY abs(records.id - ?1) LIMIT 1), (SELECT max(id) FROM meters WHERE device ="
            " streams.device)), is_permanent IS 0, 0, x'' FROM streams WHERE id = ?2",
            "iii", row.id, row.stream, row.utc);
        database_run(to,
                     "INSERT OR IGNORE INTO damaged (record, destination, stream, utc) VALUES (?, '', ?, ?)",
                     "iii", row.id, row.stream, row.utc);
    }
    sqlite3_finalize(rows);
}

/* Where the index is destroyed too, the fingerprints tell what is missing, though not from when. A
 * destination will not meet these rows, so it is noted here which of them it is owed. */
static const char note_missing_records[] =
    "INSERT OR IGNORE INTO damaged (record, destination, stream) SELECT record, '', stream FROM main.seen"
    " JOIN streams ON streams.id = stream WHERE record NOT IN (SELECT id FROM records) AND (is_permanent OR"
    " record > (SELECT max(position) FROM destinations));"
    "INSERT OR IGNORE INTO damaged (record, destination, stream) SELECT record, name, stream"
    " FROM damaged, destinations WHERE destination = '' AND record > position AND utc IS "
    "NULL;" MARK_AS_SUCCESSOR;

void salvage_note_lost_records(struct copying *copying)
{
    name_lost_records(copying);
    copying_run(copying, note_missing_records);
}
