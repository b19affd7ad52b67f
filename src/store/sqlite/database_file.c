/* Opens and creates the store's file, and has one that is old or damaged rebuilt. */
#include "folder.h"
#include "schema.h"

#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/memory.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define KIB UINT64_C(1024)
#define SHARED_MEMORY_SIZE (32 * KIB)
#define JOURNAL_MAX (2048 * KIB)
/* Checking a larger file would hold up the start; its damage is found when it is read. */
#define CHECKED_SIZE_MAX (16384 * KIB)
#define BUSY_TIMEOUT_MS 1000
#define CONSOLE_BUSY_TIMEOUT_MS 5000

static uint64_t journal_budget(uint64_t size_limit)
{
    const uint64_t share = size_limit / 6;
    return share < JOURNAL_MAX ? share : JOURNAL_MAX;
}

uint64_t database_capacity(uint64_t size_limit)
{
    return size_limit - journal_budget(size_limit) - SHARED_MEMORY_SIZE;
}

bool database_is_damage(int code)
{
    return (code & 0xFF) == SQLITE_CORRUPT || (code & 0xFF) == SQLITE_NOTADB;
}

static int read_integer(sqlite3 *connection, const char *sql, int64_t *value)
{
    sqlite3_stmt *statement = NULL;
    int code = sqlite3_prepare_v2(connection, sql, -1, &statement, NULL);
    if (code == SQLITE_OK && sqlite3_step(statement) == SQLITE_ROW)
        *value = sqlite3_column_int64(statement, 0);
    if (code == SQLITE_OK)
        code = sqlite3_finalize(statement);
    return code;
}

static int execute(sqlite3 *connection, const char *sql)
{
    return sqlite3_exec(connection, sql, NULL, NULL, NULL);
}

static int set_pragma(sqlite3 *connection, const char *name, int64_t value)
{
    char sql[80];
    snprintf(sql, sizeof sql, "PRAGMA %s = %" PRId64, name, value);
    return execute(connection, sql);
}

static int create(const struct database *database)
{
    sqlite3 *connection = database->connection;
    int code = set_pragma(connection, "page_size", DATABASE_PAGE_SIZE);
    if (code == SQLITE_OK)
        code = execute(connection, "PRAGMA journal_mode = WAL; BEGIN IMMEDIATE");
    int64_t format = 0; /* the console and the gateway may race to create it */
    if (code == SQLITE_OK)
        code = read_integer(connection, "PRAGMA user_version", &format);
    if (code == SQLITE_OK && format == 0)
        code = schema_create(connection);
    if (code == SQLITE_OK && format == 0 && (database->openings > 0 || folder_has_damaged_store(database)))
        code = execute(connection, MARK_AS_SUCCESSOR);
    return code == SQLITE_OK ? execute(connection, "COMMIT") : code;
}

struct database *database_open_scratch(const char *path, struct error *error)
{
    struct database *database = database_new("");
    free(database->path);
    database->path = memory_string(path ? path : ":memory:");
    database->format = STORE_FORMAT;
    int code = sqlite3_open_v2(database->path, &database->connection,
                               SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX, NULL);
    if (code == SQLITE_OK)
        code = set_pragma(database->connection, "page_size", DATABASE_PAGE_SIZE);
    if (code == SQLITE_OK)
        code = execute(database->connection,
                       "PRAGMA journal_mode = OFF; PRAGMA cache_size = -4096; PRAGMA temp_store = MEMORY;"
                       " PRAGMA secure_delete = OFF; BEGIN");
    if (code == SQLITE_OK)
        code = schema_create(database->connection);
    if (code == SQLITE_OK)
        code = execute(database->connection, "COMMIT");
    if (code == SQLITE_OK)
        return database;
    const bool lacks_room = code == SQLITE_FULL || code == SQLITE_IOERR;
    error_set(error, lacks_room ? STATUS_FULL : STATUS_FAILED, "%s: %s", database->path,
              sqlite3_errstr(code));
    database_close(database);
    return NULL;
}

static int check_tables(const struct database *database)
{
    int64_t value = 0;
    int code = read_integer(database->connection, store_schema_probe, &value);
    if (code != SQLITE_OK)
        return (code & 0xFF) == SQLITE_ERROR ? SQLITE_CORRUPT : code;
    if (!database->owner || folder_file_size(database, "") > CHECKED_SIZE_MAX)
        return SQLITE_OK;
    code = read_integer(database->connection, "SELECT integrity_check = 'ok' FROM pragma_integrity_check",
                        &value);
    return code == SQLITE_OK && !value ? SQLITE_CORRUPT : code;
}

static int checkpoint_when_due(void *context, sqlite3 *connection, const char *name, int pages)
{
    const uint64_t budget = journal_budget(database_size_limit(context));
    const uint64_t size = (uint64_t)pages * DATABASE_PAGE_SIZE;
    if (size < budget / 2)
        return SQLITE_OK;
    /* A reader that keeps its snapshot is not waited for: the journal shrinks at a later commit. */
    sqlite3_busy_timeout(connection, 0);
    sqlite3_wal_checkpoint_v2(connection, name,
                              size >= budget ? SQLITE_CHECKPOINT_TRUNCATE : SQLITE_CHECKPOINT_PASSIVE, NULL,
                              NULL);
    sqlite3_busy_timeout(connection, BUSY_TIMEOUT_MS);
    return SQLITE_OK;
}

void database_set_bounds(struct database *database, uint64_t size_limit, uint64_t ceiling)
{
    database->size_limit = size_limit;
    database->ceiling = ceiling;
    if (!database->connection)
        return;
    set_pragma(database->connection, "journal_size_limit", (int64_t)journal_budget(size_limit));
    set_pragma(database->connection, "max_page_count", (int64_t)(ceiling / DATABASE_PAGE_SIZE));
}

/* Nothing here is needed for reading, so a failure is left for the first write to report. */
static void tune_for_writing(struct database *database)
{
    /* Without recursive triggers, a row that REPLACE deletes would stay counted. */
    execute(database->connection, "PRAGMA recursive_triggers = ON; PRAGMA temp_store = MEMORY;"
                                  " PRAGMA secure_delete = OFF; PRAGMA journal_mode = WAL;"
                                  " PRAGMA synchronous = FULL");
    database->durable = true;
    if (!database->owner)
        return;
    database_set_bounds(database, database->size_limit, database->ceiling);
    sqlite3_wal_hook(database->connection, checkpoint_when_due, database);
}

static int connect_to(struct database *database, const char *name, int flags, const char *pragmas,
                      int64_t *tables)
{
    int code = sqlite3_open_v2(name, &database->connection, flags | SQLITE_OPEN_NOMUTEX, NULL);
    if (code != SQLITE_OK)
        return code;
    folder_give_to_owner(database);
    sqlite3_busy_timeout(database->connection, database->owner ? BUSY_TIMEOUT_MS : CONSOLE_BUSY_TIMEOUT_MS);
    code = execute(database->connection, pragmas);
    if (code == SQLITE_OK)
        code = execute(database->connection, "PRAGMA cell_size_check = ON; PRAGMA cache_size = -192");
    if (code == SQLITE_OK)
        code = read_integer(database->connection, "SELECT count(*) FROM sqlite_master", tables);
    return code == SQLITE_OK ? read_integer(database->connection, "PRAGMA user_version", &database->format)
                             : code;
}

/* Even a reader of SQLite's makes a file of shared memory, unless a gateway has. On a full or read-only disk
 * it cannot, and then no gateway is writing either, so the store is read without locks. */
int database_file_open_unlocked(struct database *database)
{
    struct buffer uri = {0};
    buffer_text(&uri, "file:");
    for (const char *at = database->path; *at; at++)
        buffer_format(&uri, "%%%02X", (unsigned char)*at);
    const bool has_journal = folder_file_size(database, "-wal") > 0;
    buffer_text(&uri, has_journal ? "?vfs=unix-none" : "?immutable=1");
    database_file_close(database);
    const int code = connect_to(database, uri.data, SQLITE_OPEN_READONLY | SQLITE_OPEN_URI,
                                "PRAGMA locking_mode = EXCLUSIVE", &(int64_t){0});
    buffer_free(&uri);
    return code;
}

static int open_connection(struct database *database, bool writable)
{
    const bool was_made = folder_had_store(database);
    int64_t tables = 0;
    int code = connect_to(database, database->path,
                          SQLITE_OPEN_READWRITE | (writable ? SQLITE_OPEN_CREATE : 0), "", &tables);
    const bool is_the_disk =
        code == SQLITE_CANTOPEN || code == SQLITE_READONLY || code == SQLITE_IOERR || code == SQLITE_FULL;
    if (is_the_disk && !writable)
        code = database_file_open_unlocked(database);
    if (code != SQLITE_OK || database->format > STORE_FORMAT)
        return code;
    if (database->format > 0)
        return check_tables(database);
    if (tables > 0 || was_made)
        return SQLITE_NOTADB;
    if (database->openings > 0)
        database->generation++;
    database->format = STORE_FORMAT;
    return writable ? create(database) : SQLITE_CANTOPEN;
}

void database_file_close(struct database *database)
{
    for (size_t i = 0; i < database->statement_count; i++)
        sqlite3_finalize(database->statements[i].statement);
    database->statement_count = 0;
    sqlite3_close(database->connection);
    database->connection = NULL;
}

static void close_untouched(struct database *database)
{
    if (database->connection)
        sqlite3_db_config(database->connection, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    database_file_close(database);
}

/* The draft is left only on success. The write lock keeps a console from adding what the copy would lack. */
static enum status make_draft(struct database *database, bool *is_whole, struct error *error)
{
    char *draft = folder_path(database, DRAFT_SUFFIX);
    unlink(draft);
    execute(database->connection, "PRAGMA writable_schema = ON; BEGIN IMMEDIATE");
    const enum status status = database->copy(database, draft, is_whole, error);
    execute(database->connection, "ROLLBACK");
    if (status != STATUS_OK)
        unlink(draft);
    free(draft);
    return status;
}

static enum status set_aside(struct database *database, const char *cause, bool has_draft)
{
    struct buffer aside = {0};
    close_untouched(database);
    const bool is_done =
        folder_set_aside(database, has_draft, &aside) && (!has_draft || folder_take_draft(database));
    if (is_done)
        log_error("store: %s is damaged (%s); it is set aside as %s, and %s", database->path, cause,
                  aside.data,
                  has_draft ? "a new store has all that could be read; the rest is fetched from the meters"
                            : "a new store is filled from the meters' archives");
    else
        error_set(&database->open_error, STATUS_FAILED, "%s is damaged (%s) and cannot be set aside: %s",
                  database->path, cause, strerror(errno));
    database->generation += is_done && has_draft && database->openings > 0;
    buffer_free(&aside);
    return is_done ? STATUS_OK : STATUS_FAILED;
}

/* Where the copy lacks room, or the gateway is told to stop, the history is worth more than a fresh start. */
enum status database_file_salvage(struct database *database, const char *cause)
{
    bool is_whole = false;
    struct error error;
    const enum status status = make_draft(database, &is_whole, &error);
    if (status == STATUS_OK || status == STATUS_FAILED)
        return set_aside(database, cause, status == STATUS_OK);
    close_untouched(database);
    return error_set(&database->open_error, STATUS_FAILED, "%s is damaged (%s) and cannot be mended: %s",
                     database->path, cause, error.text);
}

static enum status upgrade(struct database *database)
{
    bool is_whole = false;
    struct error error;
    enum status status = make_draft(database, &is_whole, &error);
    if (status == STATUS_OK && !is_whole)
        return set_aside(database, "a part of it cannot be read", true);
    if (status == STATUS_OK)
        sqlite3_wal_checkpoint_v2(database->connection, NULL, SQLITE_CHECKPOINT_TRUNCATE, NULL, NULL);
    close_untouched(database);
    if (status == STATUS_OK && !folder_take_draft(database))
        status = error_set(&error, STATUS_FAILED, "%s", strerror(errno));
    if (status == STATUS_OK)
        return STATUS_OK;
    /* A folder that takes no writes at all is a fault like any other: readings go on meanwhile. */
    return error_set(&database->open_error, status == STATUS_LOCKED ? STATUS_FAILED : STATUS_LOCKED,
                     "the store %s cannot be upgraded to format %d, and is unchanged: %s", database->path,
                     STORE_FORMAT, error.text);
}

/* SQLite's own message says more than its code, unless the code is our verdict on what it answered. */
static const char *cause_of(const struct database *database, int code)
{
    const bool is_sqlites = database->connection && sqlite3_errcode(database->connection) != SQLITE_OK;
    return is_sqlites ? sqlite3_errmsg(database->connection) : sqlite3_errstr(code);
}

enum status database_file_open(struct database *database, bool writable)
{
    if (writable && folder_claim(database) != STATUS_OK)
        return database->open_error.status;
    int code = open_connection(database, writable);
    /* Only the owner rebuilds: beside a console, a gateway of the older release may be running. */
    const bool is_old = code == SQLITE_OK && database->format < STORE_FORMAT;
    if (database->owner && (is_old || database_is_damage(code))) {
        struct error damage;
        error_set(&damage, STATUS_FAILED, "%s", cause_of(database, code));
        if ((is_old ? upgrade(database) : database_file_salvage(database, damage.text)) != STATUS_OK)
            return database->open_error.status;
        code = open_connection(database, writable);
    }
    if (code != SQLITE_OK) {
        error_set(&database->open_error, code == SQLITE_FULL ? STATUS_FULL : STATUS_FAILED,
                  "cannot open the store %s: %s; check gateway.state_dir, its owner and the free space",
                  database->path, cause_of(database, code));
        close_untouched(database);
        return database->open_error.status;
    }
    if (database->format > STORE_FORMAT) {
        close_untouched(database);
        return error_set(&database->open_error, STATUS_LOCKED,
                         "the store %s has format %" PRId64 ", newer than this program's format %d; "
                         "upgrade heat2mqtt, or use another gateway.state_dir",
                         database->path, database->format, STORE_FORMAT);
    }
    if (writable && database->openings == 0 && access(database->path, W_OK) != 0 && errno == EACCES)
        log_error("store: this user may not write %s; give it to its folder's owner with: sudo chown "
                  "--reference=%s %s*",
                  database->path, database->directory, database->path);
    if (writable)
        tune_for_writing(database);
    if (database->owner)
        folder_mark_store(database);
    database->openings++;
    return STATUS_OK;
}
