/* The store's tables: the history, which is kept, and what waits for delivery, which is not. */
#include "schema.h"

#include <stddef.h>

#define TEXT_OF(number) #number
#define SET_FORMAT(number) "PRAGMA user_version = " TEXT_OF(number)

/* What a row of `bytes` takes at most: its share of a page, and its entries in indexes. */
#define ROW_SIZE(bytes)                                                                                      \
    "iif(" bytes " > 500, " bytes " + min(" bytes ", 1024), 1024 / (1016 / " bytes ")) * 9 / 8 + 64"
#define PAYLOAD_BYTES "coalesce(length(CAST(payload AS BLOB)), 0) + coalesce(length(device), 0)"
#define OUTBOX_BYTES "(" PAYLOAD_BYTES " + coalesce(length(reply_to) + length(correlation), 0) + 64)"
#define COUNTED(table, share_of_new, share_of_old)                                                           \
    "CREATE TRIGGER " table "_grows AFTER INSERT ON " table " BEGIN UPDATE shares"                           \
    " SET size = size + new.size WHERE share = " share_of_new "; END;"                                       \
    "CREATE TRIGGER " table "_shrinks AFTER DELETE ON " table " BEGIN UPDATE shares"                         \
    " SET size = size - old.size WHERE share = " share_of_old "; END"

static const char *const statements[] = {
    /* History. A stream is one archive of one device, with the columns of cursor.h; `prints` counts the
     * fingerprints ever noted. `is_permanent` is NULL until a model has said it. */
    "CREATE TABLE streams (id INTEGER PRIMARY KEY, device TEXT NOT NULL, archive TEXT NOT NULL,"
    " meter_print INTEGER, anchored INTEGER, anchor_cell INTEGER, anchor_print INTEGER, anchor_utc INTEGER,"
    " seq INTEGER, prints INTEGER NOT NULL DEFAULT 0, covered_utc INTEGER, covered_wall INTEGER,"
    " blanks INTEGER, interrupted INTEGER, head_is_proven INTEGER, past INTEGER DEFAULT 2,"
    " is_permanent INTEGER, UNIQUE (device, archive))",

    /* Each record once, in its newest revision. history/record_rows.c has the form of `body`. */
    "CREATE TABLE records (id INTEGER PRIMARY KEY, stream INTEGER, utc INTEGER, seq INTEGER, meter INTEGER,"
    " may_go INTEGER, checksum INTEGER, body BLOB);"
    "CREATE INDEX records_by_time ON records (stream, utc);"
    "CREATE INDEX records_that_may_go ON records (may_go) WHERE may_go = 1",

    /* The cells that a meter may still hold. A published one has its edition, and its id in `records`. */
    "CREATE TABLE seen (stream INTEGER, print INTEGER, number INTEGER NOT NULL,"
    " fate INTEGER NOT NULL DEFAULT 0, record INTEGER, seq INTEGER, revision INTEGER, digest INTEGER,"
    " shift INTEGER, marks INTEGER, PRIMARY KEY (stream, print)) WITHOUT ROWID",

    /* A record to be fetched again: one row without a destination, and one for each that it is owed to. */
    "CREATE TABLE damaged (record INTEGER, destination TEXT, stream INTEGER, utc INTEGER,"
    " is_new INTEGER NOT NULL DEFAULT 1, PRIMARY KEY (record, destination)) WITHOUT ROWID",

    /* A meter that a device has had, and each stay of it there. All blobs from here on are documents (see
     * history/documents.h); `shared` has those that many rows need, by their hash. */
    "CREATE TABLE meters (id INTEGER PRIMARY KEY, device TEXT NOT NULL, unit INTEGER NOT NULL,"
    " serial TEXT NOT NULL, model TEXT NOT NULL, model_hash INTEGER, model_document INTEGER,"
    " setup BLOB, facts BLOB);"
    "CREATE INDEX meters_by_device ON meters (device);"
    "CREATE TABLE stays (id INTEGER PRIMARY KEY, device TEXT NOT NULL, meter INTEGER NOT NULL,"
    " installed INTEGER, heard_utc INTEGER, first_utc INTEGER, until_utc INTEGER, setup BLOB);"
    "CREATE INDEX stays_by_device ON stays (device);"
    "CREATE TABLE heads (device TEXT NOT NULL UNIQUE, head BLOB);"
    "CREATE TABLE shared (id INTEGER PRIMARY KEY, document BLOB);"
    "CREATE TABLE issued (device TEXT NOT NULL, system TEXT NOT NULL, month INTEGER NOT NULL,"
    " revision INTEGER NOT NULL, statement BLOB, UNIQUE (device, system, month, revision))",

    /* Commands. */
    "CREATE TABLE audit (row INTEGER PRIMARY KEY, utc INTEGER NOT NULL, source TEXT NOT NULL, user TEXT, "
    "device TEXT, command TEXT NOT NULL, point TEXT, id TEXT, old_value TEXT, new_value TEXT, "
    "status TEXT NOT NULL, detail TEXT, wrote INTEGER NOT NULL, owed_result TEXT);"
    "CREATE TABLE command_id (user TEXT NOT NULL, device TEXT NOT NULL, id TEXT NOT NULL, "
    "digest BLOB NOT NULL, noted INTEGER NOT NULL, signed_until INTEGER NOT NULL, result TEXT NOT NULL, "
    "UNIQUE (user, device, id));"
    "CREATE TABLE command_horizon (user TEXT PRIMARY KEY, signed_until INTEGER NOT NULL) WITHOUT ROWID",

    /* What other parts of the gateway remember of a device. */
    "CREATE TABLE serials (device TEXT PRIMARY KEY, serial TEXT NOT NULL) WITHOUT ROWID;"
    "CREATE TABLE notes (device TEXT, key TEXT, text TEXT NOT NULL, PRIMARY KEY (device, key)) WITHOUT ROWID",

    /* Delivery. Events and records take their ids from one sequence, in which a destination has acknowledged
     * all up to its `position`. */
    "CREATE TABLE log (id INTEGER PRIMARY KEY, utc INTEGER NOT NULL, device TEXT NOT NULL,"
    " checksum INTEGER NOT NULL, payload TEXT NOT NULL, size AS (" ROW_SIZE(
        "(" PAYLOAD_BYTES
        " + 24)") "));"
                  "CREATE TABLE destinations (name TEXT PRIMARY KEY, position INTEGER NOT NULL) WITHOUT "
                  "ROWID;"
                  "CREATE TABLE gaps (destination TEXT, device TEXT, kind INTEGER, archive TEXT, count "
                  "INTEGER NOT NULL,"
                  " first_utc INTEGER NOT NULL, last_utc INTEGER NOT NULL,"
                  " PRIMARY KEY (destination, device, kind, archive)) WITHOUT ROWID;"
                  "CREATE TABLE retained (destination TEXT, device TEXT, discovery TEXT NOT NULL DEFAULT '',"
                  " PRIMARY KEY (destination, device)) WITHOUT ROWID",

    /* What waits for one destination, deleted once delivered. `lane` and `kind` are those of queue.h.
     * A row without a payload stands for the record `source`; a reading's payload is packed. */
    "CREATE TABLE outbox (id INTEGER PRIMARY KEY, destination TEXT NOT NULL, lane INTEGER NOT NULL,"
    " source INTEGER, kind INTEGER, utc INTEGER, device TEXT, archive TEXT, checksum INTEGER, reply_to TEXT,"
    " correlation BLOB, payload, size AS (" ROW_SIZE(
        OUTBOX_BYTES) "));"
                      "CREATE INDEX outbox_by_lane ON outbox (destination, lane);"
                      "CREATE UNIQUE INDEX outbox_by_source ON outbox (source, lane, destination) WHERE "
                      "source IS NOT NULL;"
                      "CREATE INDEX outbox_parked ON outbox (destination, device, kind, archive) WHERE lane "
                      "= 4",

    /* How much delivery takes, so that the rest is known to be history. `share` is enum share of room.h. */
    "CREATE TABLE shares (share INTEGER PRIMARY KEY, size INTEGER NOT NULL);"
    "INSERT INTO shares VALUES (0, 0), (1, 0)",
    COUNTED("log", "0", "0"),
    COUNTED("outbox", "(new.lane IN (2, 3))", "(old.lane IN (2, 3))"),

    SET_FORMAT(STORE_FORMAT),
};

int schema_create(sqlite3 *connection)
{
    int code = SQLITE_OK;
    for (size_t i = 0; code == SQLITE_OK && i < sizeof statements / sizeof *statements; i++)
        code = sqlite3_exec(connection, statements[i], NULL, NULL, NULL);
    return code;
}

const char store_schema_probe[] = "SELECT 1 FROM streams, seen, serials, log, destinations, gaps, retained, "
                                  "outbox, audit, command_id, command_horizon LIMIT 0";
