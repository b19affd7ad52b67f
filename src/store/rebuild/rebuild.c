/* Runs an upgrade or a salvage: checks the disk's room, and tells of the progress. */
#include "rebuild.h"

#include "../sqlite/folder.h"
#include "../sqlite/schema.h"
#include "earlier_formats.h"
#include "salvage.h"

#include "heat2mqtt/store/store.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/statvfs.h>

#define MIB (UINT64_C(1024) * 1024)
/* At most, in the new store. */
#define ROW_SIZE 520
#define PRINT_SIZE 50
/* Flushing a large file all at once would keep a slow card silent for longer than the watchdog waits. */
#define ROWS_BETWEEN_FLUSHES 20000
#define LOGGED_STEP_PERCENT 10
#define ROWS_WORTH_STEPS 1000
#define TELLING_INTERVAL_US (250 * US_PER_MS)
#define INSTRUCTIONS_BETWEEN_TELLINGS 100000

struct rebuild {
    struct copying copying; /* first, so that `advanced` finds the rest */
    const char *path;
    int64_t rows_done, rows;
    int logged_percent;
    int64_t told_us;
    bool is_cancelled;
};

static bool (*watcher)(const char *progress);

void store_watch_rebuilds(bool (*watch)(const char *progress))
{
    watcher = watch;
}

static void tell(struct rebuild *rebuild, int percent)
{
    char text[ERROR_TEXT_SIZE];
    const bool is_logged = percent / LOGGED_STEP_PERCENT > rebuild->logged_percent / LOGGED_STEP_PERCENT &&
                           (percent % 100 == 0 || rebuild->rows >= ROWS_WORTH_STEPS);
    if (!is_logged && clock_now_us() - rebuild->told_us < TELLING_INTERVAL_US)
        return;
    if (rebuild->copying.format < STORE_FORMAT)
        snprintf(text, sizeof text, "upgrading %s from format %" PRId64 " to %d: %d%%", rebuild->path,
                 rebuild->copying.format, STORE_FORMAT, percent);
    else
        snprintf(text, sizeof text, "copying what can be read of %s: %d%%", rebuild->path, percent);
    if (is_logged) {
        log_info("store: %s", text);
        rebuild->logged_percent = percent;
    }
    rebuild->told_us = clock_now_us();
    rebuild->is_cancelled |= watcher && !watcher(text);
}

/* SQLite calls this within a long statement, which ends when it returns true. */
static int go_on(void *context)
{
    struct rebuild *rebuild = context;
    tell(rebuild, rebuild->rows_done < rebuild->rows ? (int)(rebuild->rows_done * 99 / rebuild->rows) : 99);
    return rebuild->is_cancelled;
}

static void advance(struct copying *copying)
{
    struct rebuild *rebuild = (struct rebuild *)copying;
    if (++rebuild->rows_done % ROWS_BETWEEN_FLUSHES == 0)
        copying_run(copying, "COMMIT; BEGIN");
    if (go_on(rebuild))
        database_fail(copying->to, SQLITE_INTERRUPT, "the gateway was told to stop");
}

/* Counts the rows, and returns the room that the new store may need. */
static uint64_t survey(struct rebuild *rebuild, uint64_t old_size)
{
    const struct copying *copying = &rebuild->copying;
    const bool is_old = copying->format < STORE_FORMAT;
    const int64_t records =
        copying_count(copying, is_old ? "SELECT count(*) FROM log WHERE stream IS NOT NULL"
                                      : "SELECT count(*) FROM records");
    const int64_t waiting = copying_count(copying, "SELECT count(*) FROM outbox");
    const int64_t prints = copying_count(copying, "SELECT count(*) FROM seen");
    rebuild->rows = records * (copying->format == 1 ? 2 : 1) + waiting + prints +
                    copying_count(copying, "SELECT count(*) FROM editions");
    const uint64_t rows_size = (uint64_t)(records + waiting) * ROW_SIZE;
    return is_old ? (rows_size < old_size ? rows_size : old_size) + (uint64_t)prints * PRINT_SIZE + MIB
                  : old_size;
}

static enum status lack_room(struct error *error, const struct database *from, uint64_t needed,
                             const char *cause)
{
    return error_set(error, STATUS_FULL,
                     "%s; a second copy needs up to %" PRIu64 " MB of free space in %s, so make room on that "
                     "disk and start again",
                     cause, needed / MIB + 1, from->directory);
}

enum status rebuild_copy(struct database *from, const char *draft, bool *is_whole, struct error *error)
{
    struct rebuild rebuild = {.copying = {.from = from->connection, .advanced = advance},
                              .path = from->path,
                              .logged_percent = -LOGGED_STEP_PERCENT};
    struct copying *copying = &rebuild.copying;
    copying->format = copying_count(copying, "PRAGMA user_version");
    if (copying->format < 1 || !copying_count(copying, "SELECT count(*) FROM pragma_table_info('streams')"))
        return error_set(error, STATUS_FAILED, "its tables cannot be read");
    tell(&rebuild, 0);
    struct statvfs disk;
    const uint64_t needed = survey(&rebuild, folder_file_size(from, "") + folder_file_size(from, "-wal"));
    if (statvfs(from->directory, &disk) == 0 && (uint64_t)disk.f_bavail * disk.f_frsize < needed)
        return lack_room(error, from, needed, "the disk is too small");
    copying->to = database_open_scratch(draft, error);
    if (!copying->to)
        return error->status == STATUS_FULL ? lack_room(error, from, needed, error->text)
                                            : error_set(error, STATUS_LOCKED, "%s", error->text);

    sqlite3_progress_handler(copying->to->connection, INSTRUCTIONS_BETWEEN_TELLINGS, go_on, &rebuild);
    database_begin(copying->to);
    (copying->format < STORE_FORMAT ? earlier_copy_all : salvage_copy_all)(copying);
    if (copying->has_losses)
        salvage_note_lost_records(copying);
    database_try_commit(copying->to);
    const int code = copying->to->failure;
    const enum status status = database_unlock(copying->to, error);
    database_close(copying->to);
    *is_whole = !copying->has_losses;
    if (rebuild.is_cancelled)
        return error_set(error, STATUS_CANCELLED, "the gateway was told to stop");
    if (code == SQLITE_FULL || code == SQLITE_IOERR)
        return lack_room(error, from, needed, "the disk took no more");
    if (status == STATUS_OK)
        tell(&rebuild, 100);
    if (watcher)
        watcher("");
    return status;
}
