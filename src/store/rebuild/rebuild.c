/* Runs an upgrade or a salvage: checks the disk's room, tells of the progress, and mends what was lost. */
#include "rebuild.h"

#include "../history/record_rows.h"
#include "../sqlite/folder.h"
#include "../sqlite/schema.h"
#include "earlier_formats.h"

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

static void copy_present_format(struct copying *copying)
{
    static const char *const tables[] = {"streams",  "shared",  "meters",          "stays",   "heads",
                                         "issued",   "audit",   "command_id",      "serials", "notes",
                                         "records",  "damaged", "command_horizon", "log",     "outbox",
                                         "retained", "gaps",    "destinations"};
    for (size_t i = 0; i < COUNT_OF(tables); i++)
        copying_table(copying, tables[i]);
    copying->has_losses = false;
    copying_table(copying, "seen");
    recover_streams(copying);
    if (copying->has_losses)
        recover_prints(copying->to);
    copying->has_losses = true;
    copying_run(copying, "DELETE FROM damaged WHERE record = 0");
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
    (copying->format < STORE_FORMAT ? earlier_copy_all : copy_present_format)(copying);
    if (copying->has_losses) {
        name_lost_records(copying);
        copying_run(copying, note_missing_records);
    }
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
