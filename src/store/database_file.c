/* Opens, creates and sets aside the store's file. */
#include "database_file.h"
#include "schema.h"

#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define KIB UINT64_C(1024)
#define SHARED_MEMORY_SIZE (32 * KIB)
#define JOURNAL_MAX (2048 * KIB)
/* Checking a larger file would hold up the start; its damage is found when it is read. */
#define CHECKED_SIZE_MAX (16384 * KIB)
#define MARK_SUFFIX ".made"
#define BUSY_TIMEOUT_MS 1000
#define CONSOLE_BUSY_TIMEOUT_MS 5000

/* Of the files that make up a store. */
static const char *const suffixes[] = {"-wal", "-shm", ""};

static uint64_t journal_budget(const struct database *database)
{
    const uint64_t share = database->size_limit / 6;
    return share < JOURNAL_MAX ? share : JOURNAL_MAX;
}

uint64_t database_capacity(const struct database *database)
{
    return database->size_limit - journal_budget(database) - SHARED_MEMORY_SIZE;
}

bool database_is_damage(int code)
{
    return (code & 0xFF) == SQLITE_CORRUPT || (code & 0xFF) == SQLITE_NOTADB;
}

static int make_directories(const char *path)
{
    char *partial = memory_string(path);
    for (char *slash = strchr(partial, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        mkdir(partial, 0755);
        *slash = '/';
    }
    free(partial);
    return mkdir(path, 0750) == 0 || errno == EEXIST ? 0 : -1;
}

static enum status fail_directory(struct database *database)
{
    return error_set(&database->open_error, STATUS_FAILED,
                     "cannot use the folder %s: %s; check gateway.state_dir and its owner",
                     database->directory, strerror(errno));
}

/* The folder is locked, not a file in it, because that works on a full or read-only disk too. */
static enum status claim_directory(struct database *database)
{
    if (make_directories(database->directory) != 0)
        return fail_directory(database);
    if (!database->owner || database->directory_fd >= 0)
        return STATUS_OK;
    const int fd = open(database->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return fail_directory(database);
    if (flock(fd, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
        close(fd);
        return error_set(&database->open_error, STATUS_LOCKED,
                         "the store %s is in use by another gateway; stop that one, or give this one its "
                         "own gateway.state_dir",
                         database->path);
    }
    database->directory_fd = fd;
    return STATUS_OK;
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

static bool replaces_another(const struct database *database)
{
    struct buffer pattern = {0};
    glob_t found = {0};
    buffer_format(&pattern, "%s.damaged-*", database->path);
    const bool any = glob(pattern.data, GLOB_NOSORT, NULL, &found) == 0;
    globfree(&found);
    buffer_free(&pattern);
    return any || database->openings > 0;
}

static int create_or_upgrade(const struct database *database)
{
    sqlite3 *connection = database->connection;
    int code = set_pragma(connection, "page_size", DATABASE_PAGE_SIZE);
    if (code == SQLITE_OK)
        code = execute(connection, "PRAGMA journal_mode = WAL; BEGIN IMMEDIATE");
    int64_t format = 0; /* the console and the gateway may race to create it */
    if (code == SQLITE_OK)
        code = read_integer(connection, "PRAGMA user_version", &format);
    if (code == SQLITE_OK)
        code = schema_upgrade(connection, format);
    if (code == SQLITE_OK && format == 0 && replaces_another(database))
        code = execute(connection, "INSERT INTO notes VALUES ('', '" NOTE_FIRST_UNIT "', '')");
    if (code == SQLITE_OK)
        code = set_pragma(connection, "user_version", STORE_FORMAT);
    return code == SQLITE_OK ? execute(connection, "COMMIT") : code;
}

static int check_tables(const struct database *database)
{
    int64_t value = 0;
    int code = read_integer(database->connection, store_schema_probe, &value);
    if (code != SQLITE_OK)
        return (code & 0xFF) == SQLITE_ERROR ? SQLITE_CORRUPT : code;
    struct stat file;
    if (!database->owner || stat(database->path, &file) != 0 || (uint64_t)file.st_size > CHECKED_SIZE_MAX)
        return SQLITE_OK;
    code = read_integer(database->connection, "SELECT quick_check = 'ok' FROM pragma_quick_check", &value);
    return code == SQLITE_OK && !value ? SQLITE_CORRUPT : code;
}

static int checkpoint_when_due(void *context, sqlite3 *connection, const char *name, int pages)
{
    const uint64_t budget = journal_budget(context);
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

/* Nothing here is needed for reading, so a failure is left for the first write to report. */
static void tune_for_writing(struct database *database)
{
    execute(database->connection,
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF");
    database->durable = true;
    if (!database->owner)
        return;
    set_pragma(database->connection, "journal_size_limit", (int64_t)journal_budget(database));
    set_pragma(database->connection, "max_page_count",
               (int64_t)(database_capacity(database) / DATABASE_PAGE_SIZE));
    sqlite3_wal_hook(database->connection, checkpoint_when_due, database);
}

/* What root makes in the service's folder, the service must be able to write. SQLite gives the files that
 * it adds later to the owner of the first. */
static void give_to_folders_owner(const struct database *database)
{
    struct stat folder;
    if (geteuid() != 0 || stat(database->directory, &folder) != 0 || folder.st_uid == 0)
        return;
    struct buffer path = {0};
    for (size_t i = 0; i < COUNT_OF(suffixes); i++) {
        buffer_clear(&path);
        buffer_format(&path, "%s%s", database->path, suffixes[i]);
        /* The folder's owner may have put a link to a file of root's there. */
        const int fd = open(path.data, O_PATH | O_NOFOLLOW | O_CLOEXEC);
        if (fd < 0)
            continue;
        struct stat file;
        if (fstat(fd, &file) == 0 && S_ISREG(file.st_mode) && file.st_nlink == 1 && file.st_uid == 0 &&
            fchownat(fd, "", folder.st_uid, folder.st_gid, AT_EMPTY_PATH) != 0)
            log_warning("%s cannot be given to its folder's owner: %s", path.data, strerror(errno));
        close(fd);
    }
    buffer_free(&path);
}

static char *mark_path(const struct database *database)
{
    struct buffer path = {0};
    buffer_format(&path, "%s" MARK_SUFFIX, database->path);
    return path.data;
}

/* To SQLite a file that has lost all its content is a new one. Only the mark beside it tells them apart. */
static bool was_made_before(const struct database *database)
{
    char *mark = mark_path(database);
    const bool is_gone = access(database->path, F_OK) != 0;
    const bool was_made = !is_gone && access(mark, F_OK) == 0;
    if (is_gone && database->owner)
        unlink(mark);
    free(mark);
    return was_made;
}

static void mark_as_made(const struct database *database)
{
    char *mark = mark_path(database);
    const int fd = open(mark, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
    if (fd >= 0)
        close(fd);
    free(mark);
}

static int open_connection(struct database *database, bool writable, int64_t *format)
{
    const bool was_made = was_made_before(database);
    const int flags = writable ? SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE : SQLITE_OPEN_READWRITE;
    int code = sqlite3_open_v2(database->path, &database->connection, flags | SQLITE_OPEN_NOMUTEX, NULL);
    if (code != SQLITE_OK)
        return code;
    give_to_folders_owner(database);
    sqlite3_busy_timeout(database->connection, database->owner ? BUSY_TIMEOUT_MS : CONSOLE_BUSY_TIMEOUT_MS);
    code = execute(database->connection, "PRAGMA cache_size = -192");
    int64_t tables = 0;
    if (code == SQLITE_OK)
        code = read_integer(database->connection, "SELECT count(*) FROM sqlite_master", &tables);
    if (code == SQLITE_OK)
        code = read_integer(database->connection, "PRAGMA user_version", format);
    if (code != SQLITE_OK || *format > STORE_FORMAT)
        return code;
    if (*format > 0) {
        code = check_tables(database);
        /* Only the owner upgrades: beside a console, a gateway of the older release may be running. */
        const bool upgrades = code == SQLITE_OK && *format < STORE_FORMAT && database->owner;
        return upgrades ? create_or_upgrade(database) : code;
    }
    if (tables > 0 || was_made)
        return SQLITE_NOTADB;
    if (database->openings > 0)
        database->generation++;
    return writable ? create_or_upgrade(database) : SQLITE_CANTOPEN;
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

static int rename_part(const char *from, const char *to, const char *suffix)
{
    struct buffer source = {0};
    struct buffer target = {0};
    buffer_format(&source, "%s%s", from, suffix);
    buffer_format(&target, "%s%s", to, suffix);
    const int failure = rename(source.data, target.data) == 0 || errno == ENOENT ? 0 : errno;
    buffer_free(&source);
    buffer_free(&target);
    return failure;
}

enum status database_file_set_aside(struct database *database, const char *cause)
{
    close_untouched(database);
    struct buffer aside = {0};
    int64_t stamp = clock_utc();
    do {
        buffer_clear(&aside);
        buffer_format(&aside, "%s.damaged-%" PRId64, database->path, stamp++);
    } while (access(aside.data, F_OK) == 0);

    int failure = 0;
    for (size_t i = 0; i < COUNT_OF(suffixes) && !failure; i++)
        failure = rename_part(database->path, aside.data, suffixes[i]);
    if (failure)
        error_set(&database->open_error, STATUS_FAILED, "%s is damaged (%s) and cannot be set aside: %s",
                  database->path, cause, strerror(failure));
    else
        log_error("store: %s is damaged (%s); it is set aside as %s, and a new store is filled from the "
                  "meters' archives",
                  database->path, cause, aside.data);
    buffer_free(&aside);
    return failure ? STATUS_FAILED : STATUS_OK;
}

/* SQLite's own message says more than its code, unless the code is our verdict on what it answered. */
static const char *cause_of(const struct database *database, int code)
{
    const bool is_sqlites = database->connection && sqlite3_errcode(database->connection) != SQLITE_OK;
    return is_sqlites ? sqlite3_errmsg(database->connection) : sqlite3_errstr(code);
}

enum status database_file_open(struct database *database, bool writable)
{
    if (writable && claim_directory(database) != STATUS_OK)
        return database->open_error.status;
    int64_t format = 0;
    int code = open_connection(database, writable, &format);
    if (database_is_damage(code) && database->owner) {
        struct error damage;
        error_set(&damage, STATUS_FAILED, "%s", cause_of(database, code));
        if (database_file_set_aside(database, damage.text) != STATUS_OK)
            return STATUS_FAILED;
        code = open_connection(database, writable, &format);
    }
    if (code != SQLITE_OK) {
        error_set(&database->open_error, code == SQLITE_FULL ? STATUS_FULL : STATUS_FAILED,
                  "cannot open the store %s: %s; check gateway.state_dir, its owner and the free space",
                  database->path, cause_of(database, code));
        close_untouched(database);
        return database->open_error.status;
    }
    if (format > STORE_FORMAT) {
        close_untouched(database);
        return error_set(&database->open_error, STATUS_LOCKED,
                         "the store %s has format %" PRId64 ", newer than this program's format %d; "
                         "upgrade heat2mqtt, or use another gateway.state_dir",
                         database->path, format, STORE_FORMAT);
    }
    if (writable && database->openings == 0 && access(database->path, W_OK) != 0 && errno == EACCES)
        log_error("store: this user may not write %s; give it to its folder's owner with: sudo chown "
                  "--reference=%s %s*",
                  database->path, database->directory, database->path);
    if (writable)
        tune_for_writing(database);
    if (database->owner)
        mark_as_made(database);
    database->openings++;
    return STATUS_OK;
}
