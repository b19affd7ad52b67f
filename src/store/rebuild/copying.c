/* Reads tables around their damaged pages. */
#include "copying.h"

#define LOWEST_ROWID (-(INT64_C(1) << 48))
#define HIGHEST_ROWID (INT64_C(1) << 48)

static sqlite3_stmt *prepare(sqlite3 *connection, struct buffer *sql)
{
    sqlite3_stmt *statement = NULL;
    sqlite3_prepare_v2(connection, buffer_string(sql), -1, &statement, NULL);
    buffer_free(sql);
    return statement;
}

static bool can_read_after(sqlite3_stmt *rows, int64_t rowid)
{
    sqlite3_reset(rows);
    sqlite3_bind_int64(rows, 1, rowid);
    const int code = sqlite3_step(rows);
    return code == SQLITE_ROW || code == SQLITE_DONE;
}

/* The first place beyond a damaged page: the step doubles until it is clear of it, and then halves. */
static int64_t pass_damage(sqlite3_stmt *rows, int64_t rowid)
{
    int64_t step = 1;
    while (rowid < HIGHEST_ROWID && !can_read_after(rows, rowid + step)) {
        rowid += step;
        step *= 2;
    }
    while ((step /= 2) > 0)
        rowid += can_read_after(rows, rowid + step) ? 0 : step;
    return rowid + 1;
}

/* Returns whether the rows came to their end. *rowid follows the query's last column. */
static bool take_all(struct copying *copying, sqlite3_stmt *rows, int64_t *rowid,
                     void (*take)(struct copying *copying, sqlite3_stmt *row))
{
    int code = SQLITE_DONE;
    while (!copying->to->failure && (code = sqlite3_step(rows)) == SQLITE_ROW) {
        const int64_t reached = sqlite3_column_int64(rows, sqlite3_column_count(rows) - 1);
        *rowid = reached > *rowid && reached < HIGHEST_ROWID ? reached : *rowid;
        take(copying, rows);
        if (copying->advanced)
            copying->advanced(copying);
    }
    const bool has_ended = code == SQLITE_DONE || copying->to->failure;
    copying->has_losses |= !has_ended;
    return has_ended;
}

void copying_scan(struct copying *copying, const char *table, const char *columns,
                  void (*take)(struct copying *copying, sqlite3_stmt *row))
{
    struct buffer sql = {0};
    buffer_format(&sql, "SELECT %s, rowid FROM %s NOT INDEXED WHERE rowid > ? ORDER BY rowid", columns,
                  table);
    sqlite3_stmt *rows = prepare(copying->from, &sql);
    copying->has_losses |= !rows;
    for (int64_t rowid = LOWEST_ROWID; rows && rowid < HIGHEST_ROWID; rowid = pass_damage(rows, rowid)) {
        sqlite3_reset(rows);
        sqlite3_bind_int64(rows, 1, rowid);
        if (take_all(copying, rows, &rowid, take))
            break;
    }
    sqlite3_finalize(rows);
}

static void insert_row(struct copying *copying, sqlite3_stmt *row)
{
    sqlite3_stmt *insert = copying->insert;
    for (int i = 0; i < sqlite3_bind_parameter_count(insert); i++)
        sqlite3_bind_value(insert, i + 1, sqlite3_column_value(row, i));
    database_row(copying->to, insert);
    sqlite3_reset(insert);
}

/* A table without rowids is read from both ends, which loses only what lies between two damaged pages. */
static void scan_by_key(struct copying *copying, const char *table, const char *columns, const char *reversed)
{
    bool has_ended = false;
    for (int pass = 0; pass < 2 && !has_ended; pass++) {
        struct buffer sql = {0};
        buffer_format(&sql, "SELECT %s FROM %s %s", columns, table, pass ? reversed : "");
        sqlite3_stmt *rows = prepare(copying->from, &sql);
        has_ended = rows && take_all(copying, rows, &(int64_t){0}, insert_row);
        copying->has_losses |= !rows;
        sqlite3_finalize(rows);
    }
}

static bool has_column(sqlite3 *connection, const char *table, const char *column)
{
    struct buffer sql = {0};
    buffer_format(&sql, "SELECT %s FROM %s", column, table);
    sqlite3_stmt *statement = prepare(connection, &sql);
    sqlite3_finalize(statement);
    return statement != NULL;
}

void copying_table(struct copying *copying, const char *table)
{
    struct buffer columns = {0}, marks = {0}, reversed = {0}, sql = {0};
    sqlite3_stmt *names =
        database_query(copying->to, "SELECT name, pk FROM pragma_table_info(?)", "t", table);
    while (database_row(copying->to, names)) {
        const char *name = database_text(names, 0);
        if (!has_column(copying->from, table, name))
            continue;
        buffer_format(&columns, "%s%s", columns.size ? ", " : "", name);
        buffer_text(&marks, marks.size ? ", ?" : "?");
        if (sqlite3_column_int(names, 1))
            buffer_format(&reversed, "%s%s DESC", reversed.size ? ", " : "ORDER BY ", name);
    }
    buffer_format(&sql, "INSERT OR IGNORE INTO %s (%s) VALUES (%s)", table, buffer_string(&columns),
                  buffer_string(&marks));
    copying->insert = prepare(copying->to->connection, &sql);
    if (copying->insert && has_column(copying->from, table, "rowid"))
        copying_scan(copying, table, columns.data, insert_row);
    else if (copying->insert)
        scan_by_key(copying, table, columns.data, buffer_string(&reversed));
    copying->has_losses |= !copying->insert;
    sqlite3_finalize(copying->insert);
    buffer_free(&columns);
    buffer_free(&marks);
    buffer_free(&reversed);
}

void copying_run(struct copying *copying, const char *sql)
{
    sqlite3 *connection = copying->to->connection;
    const int code = copying->to->failure ? SQLITE_OK : sqlite3_exec(connection, sql, NULL, NULL, NULL);
    if (code != SQLITE_OK)
        database_fail(copying->to, code, sqlite3_errmsg(connection));
}

int64_t copying_count(const struct copying *copying, const char *sql)
{
    sqlite3_stmt *row = NULL;
    sqlite3_prepare_v2(copying->from, sql, -1, &row, NULL);
    const int64_t count = row && sqlite3_step(row) == SQLITE_ROW ? sqlite3_column_int64(row, 0) : 0;
    sqlite3_finalize(row);
    return count;
}
