/* Turns the tables of formats 1 and 2 into those of format 3. */
#include "earlier_formats.h"

#include "earlier_payloads.h"

#include "../history/meter_rows.h"
#include "../history/packed_reading.h"

#include "heat2mqtt/store/queue.h"
#include "heat2mqtt/util/calendar.h"

#define LOG_COLUMNS "id, stream, utc, device, checksum, payload, raw"
#define OUTBOX_COLUMNS                                                                                       \
    "id, destination, lane, source, kind, utc, device, archive, checksum, reply_to, correlation, payload"

/* Tables of format 2 that the conversion works on. This `seen` hides the new store's own. A device's
 * records from the id `since` on came from the meter of that row of `units`. */
static const char working_tables[] =
    "CREATE TEMP TABLE units (device TEXT, since INTEGER, serial TEXT NOT NULL, meter INTEGER, stay INTEGER,"
    " PRIMARY KEY (device, since)) WITHOUT ROWID;"
    "CREATE TEMP TABLE seen (stream INTEGER, print INTEGER, number INTEGER NOT NULL,"
    " fate INTEGER NOT NULL DEFAULT 0, PRIMARY KEY (stream, print)) WITHOUT ROWID;"
    "CREATE TEMP TABLE editions (stream INTEGER, print INTEGER, seq INTEGER, revision INTEGER,"
    " digest INTEGER, shift INTEGER, source INTEGER, marks INTEGER DEFAULT 4, PRIMARY KEY (stream, print))"
    " WITHOUT ROWID";
_Static_assert(DIGEST_OF_TEXT << 1 == 4, "the marks of an edition whose record has left the log");

/* In format 1 only the events tell of a replacement. */
static const char units_of_format_1[] =
    "WITH swaps AS (SELECT device, id, payload FROM log WHERE"
    " CASE WHEN json_valid(payload) THEN payload ->> 'type' = 'meter_replaced' END)"
    " INSERT OR IGNORE INTO units (device, since, serial) SELECT device, id, payload ->> 'serial' FROM swaps"
    " UNION ALL SELECT device, 0, (SELECT payload ->> 'previous_serial' FROM swaps"
    " WHERE device = serials.device ORDER BY id LIMIT 1) FROM serials";

/* Every device with archives has a meter, if need be one without a serial number. */
static const char first_units[] =
    "INSERT OR IGNORE INTO units (device, since, serial) SELECT device, 0, coalesce(serial, '')"
    " FROM streams LEFT JOIN serials USING (device) WHERE device NOT IN (SELECT device FROM units)";

/* Format 1 did not note what became of a cell; the numbers are those of enum cell_use and enum unread_past.
 */
static const char fates_of_format_1[] =
    /* The log lost its oldest rows first. So from its first record on, and throughout where it has lost
     * none, a fingerprint without a record was never published. */
    "WITH firsts AS MATERIALIZED (SELECT stream, CASE WHEN min(seq) = 1 THEN 0 ELSE min(number) END AS number"
    " FROM editions JOIN seen USING (stream, print) GROUP BY stream"
    " UNION ALL SELECT id, 0 FROM streams WHERE seq = 0)"
    " UPDATE seen SET fate = 5 FROM firsts WHERE seen.stream = firsts.stream AND seen.number > firsts.number"
    " AND NOT EXISTS (SELECT 1 FROM editions WHERE stream = seen.stream AND print = seen.print);"

    /* A window left a fingerprint at its edge, with neither a record nor an event. Without any such, nothing
     * was left out; when the very first fingerprint may be one, something was. */
    "WITH corrupt AS MATERIALIZED (SELECT device, payload ->> 'archive' AS archive, count(*) AS cells"
    " FROM log WHERE CASE WHEN json_valid(payload) THEN payload ->> 'type' = 'record_corrupt' END"
    " GROUP BY 1, 2)"
    " UPDATE streams SET past = CASE WHEN prints <= seq + coalesce((SELECT cells FROM corrupt"
    " WHERE device = streams.device AND archive = streams.archive), 0) THEN 0"
    " WHEN seq = 0 AND prints > 1 AND (SELECT min(id) FROM (SELECT min(id) AS id FROM log"
    " UNION ALL SELECT min(id) FROM records)) > 1 THEN 2"
    " WHEN EXISTS (SELECT 1 FROM editions WHERE stream = streams.id AND seq = 1 AND print IN"
    " (SELECT print FROM seen WHERE stream = streams.id AND number = 1)) THEN 2 ELSE 1 END;"

    /* Format 1 also applied the window to a meter that replaced another: what it left out there is owed. */
    "UPDATE streams SET past = 0 WHERE"
    " (SELECT serial FROM units WHERE device = streams.device ORDER BY since LIMIT 1) <>"
    " (SELECT serial FROM units WHERE device = streams.device ORDER BY since DESC LIMIT 1);"

    /* What a stream with a window passed before its first record lies before that window. */
    "WITH firsts AS MATERIALIZED (SELECT id, coalesce((SELECT min(number) FROM seen WHERE stream = id AND"
    " fate = 0), prints + 1) AS number FROM streams WHERE past = 1)"
    " UPDATE seen SET fate = 3 FROM firsts WHERE stream = firsts.id AND seen.number < firsts.number";

static const char final_tables[] =
    /* Where even the edition was forgotten, the order of the fingerprints gives the record's `seq`. Its id
     * lies below 0, where no destination looks, so that it is not sent once it is restored. */
    "INSERT INTO editions SELECT stream, print, max(1, seq + 1 - age), 0, 0, 0,"
    " -row_number() OVER (ORDER BY age), 0 FROM (SELECT stream, print, row_number()"
    " OVER (PARTITION BY stream ORDER BY number DESC) AS age FROM seen WHERE fate IN (0, 4)) AS published"
    " JOIN streams ON id = stream"
    " WHERE NOT EXISTS (SELECT 1 FROM editions WHERE stream = published.stream AND print = published.print);"
    "INSERT INTO main.seen SELECT stream, print, number, fate, source, seq, revision, digest, shift, marks"
    " FROM temp.seen LEFT JOIN editions USING (stream, print) ORDER BY stream, print;"

    /* Without its note, a device gets a second reading at once, which restores what was dropped. */
    "DELETE FROM notes WHERE key = 'archive_verified' AND device IN (SELECT device FROM streams WHERE id IN"
    " (SELECT stream FROM editions WHERE source NOT IN (SELECT id FROM records)))";

static bool is_sound(sqlite3_stmt *row, int checksum, int payload)
{
    return payload_checksum(text_blob(database_text(row, payload))) == sqlite3_column_int64(row, checksum);
}

/* A damaged event is copied as it is, and passed over when its turn comes. */
static void take_event(struct copying *copying, sqlite3_stmt *row)
{
    if (sqlite3_column_type(row, 1) == SQLITE_NULL)
        database_run(copying->to, "INSERT OR IGNORE INTO log VALUES (?, ?, ?, ?, ?)", "iitit",
                     (int64_t)sqlite3_column_int64(row, 0), (int64_t)sqlite3_column_int64(row, 2),
                     database_text(row, 3), (int64_t)sqlite3_column_int64(row, 4), database_text(row, 5));
}

/* The digest is taken again, now of the values. */
static void note_edition(struct database *to, const struct record_row *place,
                         const struct decoded_record *record)
{
    const int64_t print = (int64_t)record->print;
    const struct edition edition = {.is_late = record->is_late, .digest_kind = DIGEST_OF_VALUES};
    const int64_t shift = database_integer(to, "SELECT shift FROM editions WHERE stream = ? AND print = ?",
                                           "ii", place->stream, print);
    database_run(to,
                 "REPLACE INTO editions SELECT stream, print, ?, ?, ?, ?, ?, ? FROM seen"
                 " WHERE stream = ? AND print = ?",
                 "iiiiiiii", (int64_t)record->seq, (int64_t)record->revision,
                 (int64_t)(int32_t)decoded_digest(record, shift, DIGEST_OF_VALUES), shift, place->id,
                 edition_marks(&edition), place->stream, print);
}

/* The payload stays as a body that fails its checksum, so the record is named like any damaged one. */
static void keep_damaged(struct database *to, const struct record_row *place,
                         const struct decoded_record *record, const char *payload)
{
    database_run(to, "REPLACE INTO records VALUES (?, ?, ?, 0, ?, 0, 0, ?)", "iiiit", place->id,
                 place->stream, place->utc, place->meter, payload);
    database_run(to,
                 "INSERT OR IGNORE INTO editions SELECT stream, print, ?, 0, 0, 0, ?, 0 FROM seen"
                 " WHERE stream = ? AND print = ?",
                 "iiii", (int64_t)record->seq, place->id, place->stream, (int64_t)record->print);
    record_note_damage(to, place, NULL);
}

static void take_record(struct copying *copying, sqlite3_stmt *row)
{
    struct database *to = copying->to;
    if (sqlite3_column_type(row, 1) == SQLITE_NULL)
        return;
    struct record_row place = {.id = sqlite3_column_int64(row, 0),
                               .stream = sqlite3_column_int64(row, 1),
                               .utc = sqlite3_column_int64(row, 2)};
    /* A record from before the first row of `units` is the first meter's. */
    place.meter = database_integer(to,
                                   "SELECT meter FROM units WHERE device = (SELECT device FROM streams"
                                   " WHERE id = ?1) ORDER BY since > ?2, abs(since - ?2) LIMIT 1",
                                   "ii", place.stream, place.id);
    struct decoded_record record;
    decoded_parse(&record, database_text(row, 5));
    if (is_sound(row, 4, 5)) {
        /* A new billing hour can make a day short, so its stream has the last word. Without an interval, only
         * the model tells a journal from a controller's readings, and they stay until it has. */
        const bool may_go =
            record.has_interval && record.end.utc - record.start.utc <= SECONDS_PER_DAY / 2 &&
            !database_integer(to, "SELECT is_permanent FROM streams WHERE id = ?", "i", place.stream);
        record_row_write(to, place, &record, database_blob(row, 6), may_go);
        note_edition(to, &place, &record);
    } else {
        keep_damaged(to, &place, &record, database_text(row, 5));
    }
    values_free(&record.values);
}

static void take_either(struct copying *copying, sqlite3_stmt *row)
{
    take_event(copying, row);
    take_record(copying, row);
}

/* A parked record was a copy. It stays one only where the log had dropped or revised the original. */
static void take_waiting(struct copying *copying, sqlite3_stmt *row)
{
    struct database *to = copying->to;
    const int64_t id = sqlite3_column_int64(row, 0), lane = sqlite3_column_int64(row, 2);
    const int64_t source = sqlite3_column_int64(row, 3), kind = sqlite3_column_int64(row, 4);
    const char *destination = database_text(row, 1);
    if (source && (lane == QUEUE_RESEND || kind == QUEUED_RECORD) &&
        database_run(
            to,
            "INSERT OR IGNORE INTO outbox (id, destination, lane, source, kind, utc, device, archive)"
            " SELECT ?, ?, ?, records.id, 0, utc, device, archive FROM records"
            " JOIN streams ON streams.id = stream WHERE records.id = ?",
            "itii", id, destination, lane, source) > 0)
        return;
    if (lane == QUEUE_RESEND)
        return;
    struct buffer packed = {0};
    const char *payload = database_text(row, 11);
    const bool is_packed =
        kind == QUEUED_READING && is_sound(row, 8, 11) && reading_pack(to, payload, &packed);
    const int64_t checksum = is_packed ? payload_checksum((struct blob){(uint8_t *)packed.data, packed.size})
                                       : sqlite3_column_int64(row, 8);
    const struct blob correlation = database_blob(row, 10);
    database_run(
        to,
        "INSERT OR IGNORE INTO outbox VALUES (?, ?, ?, nullif(?, 0), ?, ?, ?, ?, ?, ?, nullif(?, x''),"
        " coalesce(?, ?))",
        "itiiiittitbbt", id, destination, lane, source, kind, (int64_t)sqlite3_column_int64(row, 5),
        database_text(row, 6), database_text(row, 7), checksum, (const char *)sqlite3_column_text(row, 9),
        (const void *)correlation.bytes, correlation.size, (const void *)packed.data, packed.size, payload);
    buffer_free(&packed);
}

static void make_meters(struct database *to)
{
    sqlite3_stmt *units = database_query(to, "SELECT device, since, serial FROM units ORDER BY 1, 2", "");
    while (database_row(to, units)) {
        const char *device = database_text(units, 0);
        const int64_t meter =
            meter_rows_enter(to, device, &(struct meter_identity){0, database_text(units, 2), ""});
        database_run(to,
                     "UPDATE units SET meter = ?3, stay = (SELECT max(id) FROM stays WHERE device = ?1)"
                     " WHERE device = ?1 AND since = ?2",
                     "tii", device, (int64_t)sqlite3_column_int64(units, 1), meter);
    }
}

/* The note `statement` had the settings of the meter that was there last. */
static void take_facts(struct database *to)
{
    sqlite3_stmt *notes = database_query(to, "SELECT device, text FROM notes WHERE key = 'statement'", "");
    while (database_row(to, notes)) {
        struct values facts = {0};
        struct buffer document = {0};
        if (values_parse(&facts, database_text(notes, 1))) {
            document_pack(&document, &facts);
            database_run(to, "UPDATE meters SET facts = ? WHERE device = ? AND serial = ?", "btt",
                         (const void *)document.data, document.size, database_text(notes, 0),
                         value_text(values_find(&facts, "serial")));
        }
        buffer_free(&document);
        values_free(&facts);
    }
    database_run(to, "DELETE FROM notes WHERE key = 'statement'", "");
}

static void mark_permanent(struct copying *copying, sqlite3_stmt *row)
{
    database_run(copying->to, "UPDATE streams SET is_permanent = nullif(?, 0) WHERE id = ?", "ii",
                 (int64_t)sqlite3_column_int64(row, 1), (int64_t)sqlite3_column_int64(row, 0));
}

void earlier_copy_meters(struct copying *copying)
{
    copying_run(copying, working_tables);
    copying_table(copying, "streams");
    copying_table(copying, "serials");
    copying_scan(copying, "streams",
                 copying->format == 1 ? "id, archive LIKE 'daily%' OR archive LIKE 'monthly%'"
                                      : "id, is_kept_longest",
                 mark_permanent);
    if (copying->format == 1) {
        copying_scan(copying, "log", "id, stream, utc, device, checksum, iif(stream IS NULL, payload, NULL)",
                     take_event);
        copying_run(copying, units_of_format_1);
    } else {
        copying_table(copying, "notes");
        copying_table(copying, "units");
    }
    copying_run(copying, first_units);
    make_meters(copying->to);
    take_facts(copying->to);
}

/* `device` is NULL for all. */
static void end_stays(struct database *to, const char *device)
{
    sqlite3_stmt *stays = database_query(
        to,
        "SELECT earlier.stay, min(later.since) FROM units AS earlier JOIN units AS later USING (device)"
        " WHERE later.stay > earlier.stay AND (?1 IS NULL OR device = ?1) GROUP BY earlier.stay",
        "t", device);
    while (database_row(to, stays))
        meter_rows_end_stay(to, sqlite3_column_int64(stays, 0), sqlite3_column_int64(stays, 1));
}

void earlier_copy_archive(struct copying *copying, const char *device, const char *archive)
{
    sqlite3_stmt *streams =
        database_query(copying->to,
                       "SELECT id FROM streams WHERE device = ?1 AND (?2 IS NULL OR archive = ?2)"
                       " AND NOT EXISTS (SELECT 1 FROM records WHERE stream = streams.id)",
                       "tt", device, archive);
    while (database_row(copying->to, streams)) {
        sqlite3_stmt *rows = NULL;
        int code = sqlite3_prepare_v2(copying->from, "SELECT " LOG_COLUMNS " FROM log WHERE stream = ?", -1,
                                      &rows, NULL);
        if (code == SQLITE_OK)
            code = sqlite3_bind_int64(rows, 1, sqlite3_column_int64(streams, 0));
        while ((code == SQLITE_OK || code == SQLITE_ROW) && (code = sqlite3_step(rows)) == SQLITE_ROW)
            take_record(copying, rows);
        copying->has_losses |= code != SQLITE_DONE;
        sqlite3_finalize(rows);
    }
}

/* A stay that has ended lasts as long as its records of all archives do. */
void earlier_turn_to(struct copying *copying, const char *device)
{
    copying_run(copying, "DELETE FROM records");
    if (database_integer(copying->to, "SELECT count(*) FROM stays WHERE device = ?", "t", device) < 2)
        return;
    earlier_copy_archive(copying, device, NULL);
    end_stays(copying->to, device);
}

void earlier_copy_all(struct copying *copying)
{
    static const char *const unchanged[] = {
        "audit", "command_id", "command_horizon", "destinations", "gaps", "retained", "seen"};
    earlier_copy_meters(copying);
    for (size_t i = 0; i < COUNT_OF(unchanged); i++)
        copying_table(copying, unchanged[i]);
    if (copying->format > 1)
        copying_table(copying, "editions");
    copying_scan(copying, "log", LOG_COLUMNS, take_either);
    copying_scan(copying, "outbox", OUTBOX_COLUMNS, take_waiting);
    end_stays(copying->to, NULL);
    if (copying->format == 1)
        copying_run(copying, fates_of_format_1);
    copying_run(copying, final_tables);
}
