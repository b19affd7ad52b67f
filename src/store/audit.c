/* Writes, prunes and reads the audit trail. */
#include "audit_rows.h"

#include "heat2mqtt/util/text.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define MOST_ROWS 10000
#define FEWEST_ROWS 50
#define STORE_BYTES_PER_ROW 26000
#define PRUNE_EVERY 32
/* The table has no column for the time of a write, so that goes before the detail. */
#define WRITTEN_AT "written at @"

int64_t audit_row_limit(const struct database *database)
{
    const uint64_t size_limit = database_size_limit(database);
    const uint64_t rows = size_limit / STORE_BYTES_PER_ROW;
    if (size_limit == 0 || rows > MOST_ROWS)
        return MOST_ROWS;
    return rows < FEWEST_ROWS ? FEWEST_ROWS : (int64_t)rows;
}

static void prune(struct database *database)
{
    for (int64_t wrote = 0; wrote <= 1; wrote++) {
        database_run(database,
                     "DELETE FROM audit WHERE wrote = ?1 AND owed_result IS NULL AND row <= "
                     "(SELECT row FROM audit WHERE wrote = ?1 ORDER BY row DESC LIMIT 1 OFFSET ?2)",
                     "ii", wrote, audit_row_limit(database));
    }
}

int64_t audit_put(struct database *database, const struct audit_row *row, int64_t row_id,
                  const char *owed_result)
{
    struct buffer detail = {0};
    if (row->wrote && row->written_utc != 0)
        buffer_format(&detail, WRITTEN_AT "%" PRId64 " %s", row->written_utc, row->detail ? row->detail : "");
    /* A store that started afresh in the meantime may have given the id to another row. */
    if (row_id != 0)
        database_run(database, "DELETE FROM audit WHERE row = ? AND utc = ? AND device IS ?", "iit", row_id,
                     row->utc, row->device);
    database_run(database,
                 "INSERT INTO audit (row, utc, source, user, device, command, point, id, old_value, "
                 "new_value, status, detail, wrote, owed_result) VALUES ("
                 "CASE WHEN ?1 > 0 AND NOT EXISTS (SELECT 1 FROM audit WHERE row = ?1) THEN ?1 END, "
                 "?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                 "iittttttttttit", row_id, row->utc, row->source, row->user, row->device, row->command,
                 row->point, row->id, row->old_value, row->new_value, row->status,
                 detail.data ? detail.data : row->detail, (int64_t)row->wrote, owed_result);
    buffer_free(&detail);
    const int64_t saved_id = database_last_row_id(database);
    if (row_id == 0 && saved_id % PRUNE_EVERY == 0)
        prune(database);
    return saved_id;
}

enum status audit_save(struct database *database, const struct audit_row *row, int64_t *row_id,
                       struct error *error)
{
    database_begin(database);
    const int64_t saved_id = audit_put(database, row, *row_id, NULL);
    const enum status status = database_commit(database, error);
    if (status == STATUS_OK)
        *row_id = saved_id;
    return status;
}

static const char *text_or_null(sqlite3_stmt *statement, int column)
{
    return (const char *)sqlite3_column_text(statement, column);
}

static void split_detail(struct audit_row *row)
{
    if (!row->detail || strncmp(row->detail, WRITTEN_AT, strlen(WRITTEN_AT)) != 0)
        return;
    char *rest = NULL;
    row->written_utc = strtoll(row->detail + strlen(WRITTEN_AT), &rest, 10);
    row->detail = rest[0] && rest[1] ? rest + 1 : NULL;
}

enum status audit_each(struct database *database, const struct audit_filter *filter,
                       void (*visit)(void *context, const struct audit_row *row), void *context,
                       struct error *error)
{
    database_lock(database);
    sqlite3_stmt *rows = database_query(
        database,
        "SELECT utc, source, user, device, command, point, id, old_value, new_value, status, detail, wrote "
        "FROM audit WHERE (?1 IS NULL OR device = ?1) AND (?2 IS NULL OR user = ?2) "
        "AND utc BETWEEN ?3 AND ?4 ORDER BY row",
        "ttii", filter->device, filter->user, filter->from_utc, filter->to_utc);
    while (database_row(database, rows)) {
        struct audit_row row = {
            .utc = sqlite3_column_int64(rows, 0),
            .source = database_text(rows, 1),
            .user = text_or_null(rows, 2),
            .device = text_or_null(rows, 3),
            .command = database_text(rows, 4),
            .point = text_or_null(rows, 5),
            .id = text_or_null(rows, 6),
            .old_value = text_or_null(rows, 7),
            .new_value = text_or_null(rows, 8),
            .status = database_text(rows, 9),
            .detail = text_or_null(rows, 10),
            .wrote = sqlite3_column_int(rows, 11) != 0,
        };
        split_detail(&row);
        visit(context, &row);
    }
    return database_unlock(database, error);
}

enum status audit_known_serial(struct database *database, const char *device, char *serial, size_t size,
                               struct error *error)
{
    database_lock(database);
    sqlite3_stmt *found =
        database_query(database, "SELECT serial FROM serials WHERE device = ?", "t", device);
    text_copy(serial, size, database_row(database, found) ? database_text(found, 0) : "");
    return database_unlock(database, error);
}

struct database *audit_of(struct store *store)
{
    return store_database(store);
}

struct database *audit_open(const char *state_dir, bool writable, struct error *error)
{
    return database_open_beside(state_dir, writable, error);
}

void audit_close(struct database *database)
{
    database_close(database);
}
