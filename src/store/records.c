/* Reads held records beside the gateway. */
#include "heat2mqtt/store/records.h"

#include "store_private.h"

#include "heat2mqtt/util/memory.h"

#include <stdlib.h>

/* Between pages the file is let go, so that a slow visitor does not hold the gateway's journal open. */
#define PAGE_ROWS 128

struct held_records {
    struct database *database;
    bool is_format_1; /* no gateway of this release has upgraded it yet */
};

struct page {
    struct held_record rows[PAGE_ROWS];
    size_t count;
    int64_t last_utc, last_id;
    struct arena texts;
};

struct held_records *held_records_open(const char *state_dir, struct error *error)
{
    struct database *database = database_open_beside(state_dir, false, error);
    if (!database)
        return NULL;
    struct held_records *records = memory_zeroed(1, sizeof *records);
    records->database = database;
    database_lock(database);
    records->is_format_1 = database_integer(database, "PRAGMA user_version", "") == 1;
    database_unlock(database, NULL);
    return records;
}

void held_records_close(struct held_records *records)
{
    if (records)
        database_close(records->database);
    free(records);
}

#define STREAM "(SELECT id FROM streams WHERE device = ?1 AND archive = ?2)"
#define NEXT_PAGE                                                                                            \
    " FROM log WHERE stream = " STREAM " AND utc BETWEEN ?3 AND ?4 AND (utc > ?3 OR id > ?5)"                \
    " ORDER BY utc, id LIMIT ?6"

static enum status read_page(struct held_records *records, const char *device, const char *archive,
                             int64_t to_utc, struct page *page, struct error *error)
{
    struct database *database = records->database;
    const char *sql = records->is_format_1
                          ? "SELECT id, utc, payload, checksum, ''" NEXT_PAGE
                          : "SELECT id, utc, payload, checksum, (SELECT serial FROM units WHERE device = ?1"
                            " AND since <= log.id ORDER BY since DESC LIMIT 1)" NEXT_PAGE;
    database_lock(database);
    sqlite3_stmt *rows = database_query(database, sql, "ttiiii", device, archive, page->last_utc, to_utc,
                                        page->last_id, (int64_t)PAGE_ROWS);
    for (page->count = 0; database_row(database, rows); page->count++) {
        if (store_checksum(database_text(rows, 2)) != sqlite3_column_int64(rows, 3))
            database_note_damage(database, "a payload does not match its checksum");
        page->last_id = sqlite3_column_int64(rows, 0);
        page->last_utc = sqlite3_column_int64(rows, 1);
        page->rows[page->count] =
            (struct held_record){.utc = page->last_utc,
                                 .serial = arena_string(&page->texts, database_text(rows, 4)),
                                 .payload = arena_string(&page->texts, database_text(rows, 2))};
    }
    return database_unlock(database, error);
}

enum status held_records_each(struct held_records *records, const char *device, const char *archive,
                              int64_t from_utc, int64_t to_utc,
                              bool (*visit)(void *context, const struct held_record *record), void *context,
                              struct error *error)
{
    struct page page = {.count = PAGE_ROWS, .last_utc = from_utc};
    enum status status = STATUS_OK;
    bool goes_on = true;
    while (status == STATUS_OK && goes_on && page.count == PAGE_ROWS) {
        status = read_page(records, device, archive, to_utc, &page, error);
        for (size_t i = 0; status == STATUS_OK && goes_on && i < page.count; i++)
            goes_on = visit(context, &page.rows[i]);
        arena_free(&page.texts);
    }
    return status;
}

bool held_records_span(struct held_records *records, const char *device, const char *archive,
                       int64_t *first_utc, int64_t *last_utc)
{
    struct database *database = records->database;
    database_lock(database);
    sqlite3_stmt *row = database_query(database,
                                       "SELECT (SELECT min(utc) FROM log WHERE stream = " STREAM "),"
                                       " (SELECT max(utc) FROM log WHERE stream = " STREAM ")",
                                       "tt", device, archive);
    const bool any = database_row(database, row) && sqlite3_column_type(row, 0) != SQLITE_NULL;
    if (any) {
        *first_utc = sqlite3_column_int64(row, 0);
        *last_utc = sqlite3_column_int64(row, 1);
    }
    database_unlock(database, NULL);
    return any;
}

bool held_records_last_until(struct held_records *records, const char *device, const char *archive,
                             int64_t until_utc, int64_t *utc)
{
    struct database *database = records->database;
    database_lock(database);
    sqlite3_stmt *row = database_query(
        database, "SELECT utc FROM log WHERE stream = " STREAM " AND utc <= ?3 ORDER BY utc DESC LIMIT 1",
        "tti", device, archive, until_utc);
    const bool any = database_row(database, row);
    if (any)
        *utc = sqlite3_column_int64(row, 0);
    database_unlock(database, NULL);
    return any;
}

bool held_records_note(struct held_records *records, const char *device, const char *key, struct buffer *out)
{
    database_lock(records->database);
    const bool found = !records->is_format_1 && store_read_note(records->database, device, key, out);
    database_unlock(records->database, NULL);
    return found;
}
