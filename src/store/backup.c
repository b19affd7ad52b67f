/* Copies the store to a file, and such a file to an empty state folder. */
#include "heat2mqtt/store/backup.h"

#include "history/record_rows.h"
#include "sqlite/folder.h"
#include "sqlite/schema.h"

#include "heat2mqtt/util/memory.h"
#include "heat2mqtt/util/whole_file.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* The audit trail says who set what, which is not for every account to read. */
#define FILE_MODE 0640

/* Nothing else reads an old record, so its damage would otherwise outlast every backup that still has it. */
static void count_damaged(struct database *from, struct backup_summary *summary)
{
    sqlite3_stmt *rows = database_query(from, "SELECT " RECORD_COLUMNS " FROM records", "");
    while (database_row(from, rows)) {
        const struct record_row row = record_row_of(rows);
        if (!record_row_peek(&row, &(struct decoded_record){0}) && summary->damaged++ == 0)
            record_row_name(from, &row, summary->first_damaged, sizeof summary->first_damaged);
    }
}

/* SQLite reads one snapshot, row by row, so the copy is consistent and a damaged page is noticed. */
static enum status copy_into(struct database *from, const char *draft, struct backup_summary *summary,
                             struct error *error)
{
    const bool is_old = from->format < STORE_FORMAT;
    database_lock(from);
    database_run(from, "VACUUM INTO ?", "t", draft);
    summary->records = is_old
                           ? database_integer(from, "SELECT count(*) FROM log WHERE stream IS NOT NULL", "")
                           : database_integer(from, "SELECT count(*) FROM records", "");
    summary->statements = is_old ? 0 : database_integer(from, "SELECT count(*) FROM issued", "");
    if (!is_old)
        count_damaged(from, summary);
    const int code = from->failure;
    struct stat file;
    if (database_unlock(from, error) == STATUS_OK) {
        summary->size = stat(draft, &file) == 0 ? (uint64_t)file.st_size : 0;
        return STATUS_OK;
    }
    if (database_is_damage(code))
        return error->status;
    return error_set(error, STATUS_FAILED, "%s; check the free space there", sqlite3_errstr(code));
}

static bool is_of_store(const struct database *database, const char *path)
{
    char *target = realpath(path, NULL);
    char *store = realpath(database->path, NULL);
    const char *suffix =
        target && store && strncmp(target, store, strlen(store)) == 0 ? target + strlen(store) : "?";
    const bool is_one = !*suffix || strcmp(suffix, "-wal") == 0 || strcmp(suffix, "-shm") == 0;
    free(target);
    free(store);
    return is_one;
}

static enum status write_backup(struct database *database, const char *path, struct backup_summary *summary,
                                struct error *error)
{
    struct whole_file file;
    struct stat earlier;
    const bool exists = stat(path, &earlier) == 0;
    if (is_of_store(database, path))
        return error_set(error, STATUS_INVALID, "that is the store itself; name another file");
    if (exists && !S_ISREG(earlier.st_mode))
        return error_set(error, STATUS_INVALID,
                         "that is not a file; name one, as in -o /srv/heat2mqtt.backup");
    if (!whole_file_open_draft(&file, path))
        return error_set(error, STATUS_FAILED, "%s", strerror(errno));
    if (!exists)
        chmod(file.draft, FILE_MODE);
    if (copy_into(database, file.draft, summary, error) != STATUS_OK) {
        whole_file_abandon(&file);
        return error->status;
    }
    return whole_file_finish(&file) ? STATUS_OK : error_set(error, STATUS_FAILED, "%s", strerror(errno));
}

enum status store_backup(const char *state_dir, const char *path, struct backup_summary *summary,
                         struct error *error)
{
    struct database *database = database_open_beside(state_dir, false, error);
    if (!database)
        return error->status;
    const enum status status = write_backup(database, path, summary, error);
    database_close(database);
    return status == STATUS_OK ? STATUS_OK : error_prefix(error, "no backup was written to %s: ", path);
}

/* NULL with an error. */
static struct database *open_backup(const char *path, struct error *error)
{
    if (access(path, R_OK) != 0) {
        error_set(error, STATUS_FAILED, "cannot read %s: %s", path, strerror(errno));
        return NULL;
    }
    struct database *backup = database_new("");
    free(backup->path);
    backup->path = memory_string(path);
    const bool is_open = database_file_open_unlocked(backup) == SQLITE_OK;
    database_lock(backup);
    const bool is_whole =
        is_open && database_integer(backup, "SELECT quick_check = 'ok' FROM pragma_quick_check", "");
    database_run(backup, store_schema_probe, "");
    if (database_unlock(backup, NULL) != STATUS_OK || !is_whole || backup->format < 1)
        error_set(error, STATUS_FAILED,
                  "%s is not a whole backup of heat2mqtt: it is cut short, damaged or another kind of file",
                  path);
    else if (backup->format > STORE_FORMAT)
        error_set(error, STATUS_FAILED,
                  "%s has format %" PRId64 ", newer than this program's format %d; upgrade heat2mqtt", path,
                  backup->format, STORE_FORMAT);
    else
        return backup;
    database_close(backup);
    return NULL;
}

static enum status place_backup(struct database *store, struct database *backup,
                                struct backup_summary *summary, struct error *error)
{
    const enum status claimed = folder_claim(store);
    if (claimed == STATUS_LOCKED)
        return error_set(error, STATUS_FAILED, "a gateway uses the store %s; stop it first", store->path);
    if (claimed != STATUS_OK)
        return error_set(error, STATUS_FAILED, "%s", store->open_error.text);
    if (access(store->path, F_OK) == 0)
        return error_set(
            error, STATUS_FAILED,
            "the store %s exists, and is never replaced; if you no longer need it, move store.db* "
            "out of that folder first",
            store->path);
    char *draft = folder_path(store, DRAFT_SUFFIX);
    unlink(draft);
    enum status status = copy_into(backup, draft, summary, error);
    if (status == STATUS_OK && (chmod(draft, FILE_MODE) != 0 || !folder_take_draft(store)))
        status = error_set(error, STATUS_FAILED, "%s", strerror(errno));
    unlink(draft);
    free(draft);
    return status == STATUS_OK ? STATUS_OK : error_prefix(error, "cannot write %s: ", store->path);
}

enum status store_restore(const char *state_dir, const char *path, struct backup_summary *summary,
                          struct error *error)
{
    signal(SIGXFSZ, SIG_IGN);
    struct database *backup = open_backup(path, error);
    if (!backup)
        return error_prefix(error, "nothing was restored: ");
    struct database *store = database_new(state_dir);
    store->owner = true;
    const enum status status = place_backup(store, backup, summary, error);
    database_close(store);
    database_close(backup);
    return status == STATUS_OK ? STATUS_OK : error_prefix(error, "nothing was restored: ");
}
