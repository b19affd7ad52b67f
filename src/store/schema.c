/* The store's tables. A new store goes through every format in turn, so it equals an upgraded one. */
#include "schema.h"

#include "heat2mqtt/archive/record.h"

#include <stdlib.h>

static const char *const format_1[] = {
    /* Commands. */
    "CREATE TABLE audit (row INTEGER PRIMARY KEY, utc INTEGER NOT NULL, source TEXT NOT NULL, user TEXT, "
    "device TEXT, command TEXT NOT NULL, point TEXT, id TEXT, old_value TEXT, new_value TEXT, "
    "status TEXT NOT NULL, detail TEXT, wrote INTEGER NOT NULL, owed_result TEXT)",
    "CREATE TABLE command_id (user TEXT NOT NULL, device TEXT NOT NULL, id TEXT NOT NULL, "
    "digest BLOB NOT NULL, noted INTEGER NOT NULL, signed_until INTEGER NOT NULL, result TEXT NOT NULL, "
    "UNIQUE (user, device, id))",
    "CREATE TABLE command_horizon (user TEXT PRIMARY KEY, signed_until INTEGER NOT NULL) WITHOUT ROWID",

    /* Delivery. A stream is one archive of one device; `prints` counts the fingerprints ever noted. */
    "CREATE TABLE streams (id INTEGER PRIMARY KEY, device TEXT NOT NULL, archive TEXT NOT NULL,"
    " meter_print INTEGER, anchored INTEGER, anchor_cell INTEGER, anchor_print INTEGER, anchor_utc INTEGER,"
    " seq INTEGER, prints INTEGER NOT NULL DEFAULT 0, UNIQUE (device, archive));"
    "CREATE TABLE seen (stream INTEGER, print INTEGER, number INTEGER NOT NULL,"
    " PRIMARY KEY (stream, print)) WITHOUT ROWID;"
    "CREATE TABLE serials (device TEXT PRIMARY KEY, serial TEXT NOT NULL) WITHOUT ROWID",

    /* Records, and events (which have no stream), for all destinations. */
    "CREATE TABLE log (id INTEGER PRIMARY KEY, stream INTEGER, utc INTEGER NOT NULL, device TEXT NOT NULL,"
    " archive TEXT NOT NULL, checksum INTEGER NOT NULL, payload TEXT NOT NULL, raw BLOB);"
    "CREATE INDEX log_by_time ON log (stream, utc) WHERE stream IS NOT NULL",

    /* The log is acknowledged up to `position`; up to `lost` some of it was dropped unsent. */
    "CREATE TABLE destinations (name TEXT PRIMARY KEY, position INTEGER NOT NULL,"
    " lost INTEGER NOT NULL DEFAULT 0) WITHOUT ROWID;"
    "CREATE TABLE gaps (destination TEXT, device TEXT, kind INTEGER, archive TEXT, count INTEGER NOT NULL,"
    " first_utc INTEGER NOT NULL, last_utc INTEGER NOT NULL,"
    " PRIMARY KEY (destination, device, kind, archive)) WITHOUT ROWID;"
    "CREATE TABLE retained (destination TEXT, device TEXT, discovery TEXT NOT NULL DEFAULT '',"
    " PRIMARY KEY (destination, device)) WITHOUT ROWID",

    /* What waits for one destination, deleted once delivered. `lane` and `kind` are those of queue.h.
     * A row of the resend lane holds only its `source` in the log. */
    "CREATE TABLE outbox (id INTEGER PRIMARY KEY, destination TEXT NOT NULL, lane INTEGER NOT NULL,"
    " source INTEGER, kind INTEGER, utc INTEGER, device TEXT, archive TEXT, checksum INTEGER, reply_to TEXT,"
    " correlation BLOB, payload TEXT);"
    "CREATE INDEX outbox_by_lane ON outbox (destination, lane);"
    "CREATE UNIQUE INDEX outbox_by_source ON outbox (lane, source, destination) WHERE source IS NOT NULL;"
    "CREATE INDEX outbox_parked ON outbox (destination, device, kind, archive) WHERE lane = 4",

    NULL,
};

static const char *const format_2[] = {
    /* What other parts of the gateway remember of a device. */
    "CREATE TABLE notes (device TEXT, key TEXT, text TEXT NOT NULL, PRIMARY KEY (device, key)) WITHOUT ROWID",

    /* A device's records in the log from the id `since` on came from this meter. In format 1 only the
     * events tell. */
    "CREATE TABLE units (device TEXT, since INTEGER, serial TEXT NOT NULL, PRIMARY KEY (device, since))"
    " WITHOUT ROWID;"
    "WITH swaps AS (SELECT device, id, payload FROM log WHERE stream IS NULL AND"
    " CASE WHEN json_valid(payload) THEN payload ->> 'type' = 'meter_replaced' END)"
    " INSERT OR IGNORE INTO units SELECT device, id, payload ->> 'serial' FROM swaps UNION ALL"
    " SELECT device, 0, (SELECT payload ->> 'previous_serial' FROM swaps WHERE device = serials.device"
    " ORDER BY id LIMIT 1) FROM serials;"
    "INSERT OR IGNORE INTO units SELECT device, 0, serial FROM serials",

    /* The columns are those of cursor.h. */
    "ALTER TABLE streams ADD covered_utc INTEGER; ALTER TABLE streams ADD covered_wall INTEGER;"
    "ALTER TABLE streams ADD blanks INTEGER; ALTER TABLE streams ADD interrupted INTEGER;"
    "ALTER TABLE streams ADD head_is_proven INTEGER; ALTER TABLE streams ADD past INTEGER DEFAULT 2;"
    "ALTER TABLE streams ADD is_kept_longest INTEGER DEFAULT 0;"
    "UPDATE streams SET is_kept_longest = archive LIKE 'daily%' OR archive LIKE 'monthly%';"
    "ALTER TABLE seen ADD fate INTEGER NOT NULL DEFAULT 0",

    /* How each record was last published, and as which row of the log. This outlasts that row. */
    "CREATE TABLE editions (stream INTEGER, print INTEGER, seq INTEGER NOT NULL, revision INTEGER NOT NULL,"
    " digest INTEGER NOT NULL, shift INTEGER NOT NULL, source INTEGER NOT NULL, PRIMARY KEY (stream, print))"
    " WITHOUT ROWID",

    NULL,
};

/* A payload of format 1 begins {"id":"20260115115959-<fingerprint>","seq":<number>,
 * Only the records whose fingerprints are remembered are read, which keeps a large store's upgrade short. */
static const char *const editions_of_format_1[] = {
    "INSERT OR REPLACE INTO editions SELECT stream, from_hex(substr(payload, 23, 16)),"
    " CAST(substr(payload, 47, 20) AS INTEGER), 0, digest(payload), 0, id FROM log"
    " WHERE id IN (SELECT id FROM (SELECT id, stream, row_number() OVER (PARTITION BY stream ORDER BY id "
    "DESC)"
    " AS age FROM log INDEXED BY log_by_time WHERE stream IS NOT NULL)"
    " JOIN (SELECT stream, count(*) AS remembered FROM seen GROUP BY stream) USING (stream)"
    " WHERE age <= remembered) AND substr(payload, 39, 8) = '\",\"seq\":'",

    /* The log loses its oldest rows first. So from its first record on, and throughout where it has lost
     * none, a fingerprint without a record was never published. */
    "WITH firsts AS MATERIALIZED (SELECT stream, CASE WHEN min(seq) = 1 THEN 0 ELSE min(number) END AS number"
    " FROM editions JOIN seen USING (stream, print) GROUP BY stream"
    " UNION ALL SELECT id, 0 FROM streams WHERE seq = 0)"
    " UPDATE seen SET fate = 5 FROM firsts WHERE seen.stream = firsts.stream AND seen.number > firsts.number"
    " AND NOT EXISTS (SELECT 1 FROM editions WHERE stream = seen.stream AND print = seen.print)",

    /* A window left a fingerprint at its edge, with neither a record nor an event. Without any such, nothing
     * was left out; when the very first fingerprint may be one, something was. */
    "WITH corrupt AS MATERIALIZED (SELECT device, payload ->> 'archive' AS archive, count(*) AS cells FROM "
    "log"
    " WHERE stream IS NULL AND CASE WHEN json_valid(payload) THEN payload ->> 'type' = 'record_corrupt' END"
    " GROUP BY 1, 2)"
    " UPDATE streams SET past = CASE WHEN prints <= seq + coalesce((SELECT cells FROM corrupt"
    " WHERE device = streams.device AND archive = streams.archive), 0) THEN 0"
    " WHEN seq = 0 AND prints > 1 AND (SELECT min(id) FROM log) > 1 THEN 2"
    " WHEN EXISTS (SELECT 1 FROM editions WHERE stream = streams.id AND seq = 1 AND print IN"
    " (SELECT print FROM seen WHERE stream = streams.id AND number = 1)) THEN 2 ELSE 1 END",

    /* Format 1 also applied the window to a meter that replaced another: what it left out there is owed. */
    "UPDATE streams SET past = 0 WHERE"
    " (SELECT serial FROM units WHERE device = streams.device ORDER BY since LIMIT 1) <>"
    " (SELECT serial FROM units WHERE device = streams.device ORDER BY since DESC LIMIT 1)",

    /* What a stream with a window passed before its first record lies before that window. */
    "WITH firsts AS MATERIALIZED (SELECT id, coalesce((SELECT min(number) FROM seen WHERE stream = id AND"
    " fate = 0), prints + 1) AS number FROM streams WHERE past = 1)"
    " UPDATE seen SET fate = 3 FROM firsts WHERE stream = firsts.id AND seen.number < firsts.number",

    NULL,
};

static int run_all(sqlite3 *connection, const char *const *statements)
{
    int code = SQLITE_OK;
    for (; code == SQLITE_OK && *statements; statements++)
        code = sqlite3_exec(connection, *statements, NULL, NULL, NULL);
    return code;
}

static const char *text_of(sqlite3_value *value)
{
    const unsigned char *text = sqlite3_value_text(value);
    return text ? (const char *)text : "";
}

static void from_hex(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    sqlite3_result_int64(context, (int64_t)strtoull(text_of(values[0]), NULL, 16));
}

static void digest(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    sqlite3_result_int64(context, (int32_t)record_digest(text_of(values[0])));
}

static int upgrade_to_2(sqlite3 *connection)
{
    int code = run_all(connection, format_2);
    if (code == SQLITE_OK)
        code = sqlite3_create_function(connection, "from_hex", 1, SQLITE_UTF8, NULL, from_hex, NULL, NULL);
    if (code == SQLITE_OK)
        code = sqlite3_create_function(connection, "digest", 1, SQLITE_UTF8, NULL, digest, NULL, NULL);
    return code == SQLITE_OK ? run_all(connection, editions_of_format_1) : code;
}

int schema_upgrade(sqlite3 *connection, int64_t format)
{
    int code = format < 1 ? run_all(connection, format_1) : SQLITE_OK;
    if (code == SQLITE_OK && format < 2)
        code = upgrade_to_2(connection);
    return code;
}

const char store_schema_probe[] = "SELECT 1 FROM streams, seen, serials, log, destinations, gaps, retained, "
                                  "outbox, audit, command_id, command_horizon LIMIT 0";
