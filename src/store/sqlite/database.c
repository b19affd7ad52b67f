/* Statements and transactions on the SQLite connection. */
#include "database_file.h"

#include "heat2mqtt/util/calendar.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/memory.h"

#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <unistd.h>

#define REOPEN_INTERVAL_US (2 * US_PER_SECOND)

struct database *database_new(const char *state_dir)
{
    struct database *database = memory_zeroed(1, sizeof *database);
    pthread_mutex_init(&database->lock, NULL);
    struct buffer path = {0};
    buffer_format(&path, "%s/store.db", state_dir);
    database->path = path.data;
    database->directory = memory_string(state_dir);
    database->directory_fd = -1;
    return database;
}

void database_close(struct database *database)
{
    if (!database)
        return;
    database_file_close(database);
    if (database->directory_fd >= 0)
        close(database->directory_fd);
    pthread_mutex_destroy(&database->lock);
    free(database->statements);
    free(database->directory);
    free(database->path);
    free(database);
}

static void note_fault(struct database *database, const struct error *error)
{
    if (!database->faulty && database->owner)
        log_error("store: %s. Live readings go on; archives wait in the meters until the disk takes writes",
                  error->text);
    if (!database->faulty)
        database->faulty_utc = clock_utc();
    database->faulty = true;
}

struct database *database_open(const char *state_dir, database_copier copy, struct error *error)
{
    signal(SIGXFSZ, SIG_IGN); /* a limit on file size is a full disk, not a reason to die */
    struct database *database = database_new(state_dir);
    database->owner = true;
    database->copy = copy;
    const enum status status = database_file_open(database, true);
    if (status == STATUS_LOCKED) {
        error_set(error, STATUS_FAILED, "%s", database->open_error.text);
        database_close(database);
        return NULL;
    }
    if (status != STATUS_OK)
        note_fault(database, &database->open_error);
    return database;
}

struct database *database_open_beside(const char *state_dir, bool writable, struct error *error)
{
    signal(SIGXFSZ, SIG_IGN);
    struct database *database = database_new(state_dir);
    if (database_file_open(database, writable) == STATUS_OK)
        return database;
    error_set(error, STATUS_FAILED, "%s", database->open_error.text);
    database_close(database);
    return NULL;
}

uint64_t database_size_limit(const struct database *database)
{
    return database->size_limit;
}

void database_fail(struct database *database, int code, const char *cause)
{
    if (database->failure)
        return;
    database->failure = code & 0xFF;
    const bool full = database->failure == SQLITE_FULL;
    error_set(&database->failure_error, full ? STATUS_FULL : STATUS_FAILED, "%s: %s%s", database->path, cause,
              full || database->failure == SQLITE_IOERR ? "; check the disk and its free space" : "");
}

static void take_lock(struct database *database, bool writing)
{
    pthread_mutex_lock(&database->lock);
    database->failure = SQLITE_OK;
    const bool wanted = !database->connection || (writing && database->must_reopen);
    if (wanted && database->owner && clock_now_us() >= database->reopen_us) {
        database_file_close(database);
        database_file_open(database, true);
        database->must_reopen = false;
        database->reopen_us = clock_now_us() + REOPEN_INTERVAL_US;
    }
    if (!database->connection) {
        database->failure = SQLITE_CANTOPEN;
        database->failure_error = database->open_error;
    }
}

void database_lock(struct database *database)
{
    take_lock(database, false);
}

static void reset_statements(struct database *database)
{
    for (size_t i = 0; database->has_stepped && i < database->statement_count; i++) {
        if (sqlite3_stmt_busy(database->statements[i].statement))
            sqlite3_reset(database->statements[i].statement);
    }
    database->has_stepped = false;
}

enum status database_unlock(struct database *database, struct error *error)
{
    reset_statements(database);
    const enum status status = database->failure ? database->failure_error.status : STATUS_OK;
    if (status != STATUS_OK && error)
        *error = database->failure_error;
    if (database_is_damage(database->failure) && database->owner &&
        database_file_salvage(database, database->failure_error.text) == STATUS_OK)
        database_file_open(database, true);
    pthread_mutex_unlock(&database->lock);
    return status;
}

static void begin(struct database *database, bool durable)
{
    take_lock(database, true);
    if (!database->failure && database->durable != durable) {
        const char *sql = durable ? "PRAGMA synchronous = FULL" : "PRAGMA synchronous = NORMAL";
        const int code = sqlite3_exec(database->connection, sql, NULL, NULL, NULL);
        if (code == SQLITE_OK)
            database->durable = durable;
        else
            database_fail(database, code, sqlite3_errstr(code));
    }
    database_run(database, "BEGIN IMMEDIATE", "");
}

void database_begin(struct database *database)
{
    begin(database, true);
}

void database_begin_lazy(struct database *database)
{
    begin(database, false);
}

static void note_outcome(struct database *database)
{
    const int code = database->failure;
    /* SQLite opens a write-protected file for reading only, and it stays that way. */
    if (code == SQLITE_READONLY)
        database->must_reopen = true;
    if (code != SQLITE_OK && !database_is_damage(code)) {
        note_fault(database, &database->failure_error);
    } else if (code == SQLITE_OK && database->faulty && database->durable) {
        /* A lazy commit may have written nothing, so it proves nothing. */
        database->faulty = false;
        database->must_reopen = false;
        log_info("store: %s takes writes again", database->path);
    }
}

bool database_try_commit(struct database *database)
{
    reset_statements(database);
    database_run(database, "COMMIT", "");
    if (database->connection && !sqlite3_get_autocommit(database->connection))
        sqlite3_exec(database->connection, "ROLLBACK", NULL, NULL, NULL);
    note_outcome(database);
    return !database->failure;
}

enum status database_commit(struct database *database, struct error *error)
{
    database_try_commit(database);
    return database_unlock(database, error);
}

static sqlite3_stmt *cached_statement(struct database *database, const char *sql)
{
    for (size_t i = 0; i < database->statement_count; i++) {
        if (database->statements[i].sql == sql) {
            sqlite3_reset(database->statements[i].statement);
            return database->statements[i].statement;
        }
    }
    sqlite3_stmt *statement = NULL;
    const int code =
        sqlite3_prepare_v3(database->connection, sql, -1, SQLITE_PREPARE_PERSISTENT, &statement, NULL);
    if (code != SQLITE_OK) {
        database_fail(database, code, sqlite3_errmsg(database->connection));
        return NULL;
    }
    database->statements =
        memory_resize(database->statements, database->statement_count + 1, sizeof *database->statements);
    database->statements[database->statement_count++] = (struct cached_statement){sql, statement};
    return statement;
}

static int bind(sqlite3_stmt *statement, int index, char type, va_list *arguments)
{
    if (type == 'i')
        return sqlite3_bind_int64(statement, index, va_arg(*arguments, int64_t));
    if (type == 'd')
        return sqlite3_bind_double(statement, index, va_arg(*arguments, double));
    if (type == 't')
        return sqlite3_bind_text(statement, index, va_arg(*arguments, const char *), -1, SQLITE_STATIC);
    if (type == 'u') {
        const int64_t utc = va_arg(*arguments, int64_t);
        return utc == TIME_UNKNOWN ? sqlite3_bind_null(statement, index)
                                   : sqlite3_bind_int64(statement, index, utc);
    }
    const void *bytes = va_arg(*arguments, const void *);
    return sqlite3_bind_blob64(statement, index, bytes, va_arg(*arguments, size_t), SQLITE_STATIC);
}

static sqlite3_stmt *prepare(struct database *database, const char *sql, const char *types,
                             va_list *arguments)
{
    sqlite3_stmt *statement = database->failure ? NULL : cached_statement(database, sql);
    for (int i = 0; statement && types[i]; i++) {
        const int code = bind(statement, i + 1, types[i], arguments);
        if (code != SQLITE_OK) {
            database_fail(database, code, sqlite3_errstr(code));
            return NULL;
        }
    }
    return statement;
}

sqlite3_stmt *database_query(struct database *database, const char *sql, const char *types, ...)
{
    va_list arguments;
    va_start(arguments, types);
    sqlite3_stmt *statement = prepare(database, sql, types, &arguments);
    va_end(arguments);
    return statement;
}

bool database_row(struct database *database, sqlite3_stmt *statement)
{
    if (database->failure)
        return false;
    database->has_stepped = true;
    const int code = sqlite3_step(statement);
    if (code != SQLITE_ROW && code != SQLITE_DONE)
        database_fail(database, code, sqlite3_errmsg(database->connection));
    return code == SQLITE_ROW;
}

int64_t database_run(struct database *database, const char *sql, const char *types, ...)
{
    va_list arguments;
    va_start(arguments, types);
    sqlite3_stmt *statement = prepare(database, sql, types, &arguments);
    va_end(arguments);
    while (database_row(database, statement))
        continue;
    return database->failure ? 0 : sqlite3_changes(database->connection);
}

int64_t database_integer(struct database *database, const char *sql, const char *types, ...)
{
    va_list arguments;
    va_start(arguments, types);
    sqlite3_stmt *statement = prepare(database, sql, types, &arguments);
    va_end(arguments);
    if (!database_row(database, statement))
        return 0;
    const int64_t value = sqlite3_column_int64(statement, 0);
    sqlite3_reset(statement);
    return value;
}

int64_t database_last_row_id(struct database *database)
{
    return database->failure ? 0 : sqlite3_last_insert_rowid(database->connection);
}

const char *database_text(sqlite3_stmt *statement, int column)
{
    const unsigned char *text = sqlite3_column_text(statement, column);
    return text ? (const char *)text : "";
}

int64_t database_time(sqlite3_stmt *statement, int column)
{
    return sqlite3_column_type(statement, column) == SQLITE_NULL ? TIME_UNKNOWN
                                                                 : sqlite3_column_int64(statement, column);
}

struct blob database_blob(sqlite3_stmt *statement, int column)
{
    const uint8_t *bytes = sqlite3_column_blob(statement, column);
    return (struct blob){bytes ? bytes : (const uint8_t *)"",
                         (size_t)sqlite3_column_bytes(statement, column)};
}

uint64_t database_used(struct database *database)
{
    const int64_t pages = database_integer(database, "PRAGMA page_count", "") -
                          database_integer(database, "PRAGMA freelist_count", "");
    return (uint64_t)pages * DATABASE_PAGE_SIZE;
}
