/* The store's SQLite file: one connection behind one lock.
 *
 *     database_begin(database);
 *     database_run(database, "INSERT INTO t VALUES (?, ?)", "ti", text, (int64_t)number);
 *     return database_commit(database, error);
 *
 * The first failure sticks: later calls do nothing, and database_commit or database_unlock reports it.
 * They also note a full or read-only disk, and have a damaged file rebuilt. */
#pragma once

#include "heat2mqtt/util/error.h"

#include <sqlite3.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct database;
struct store;

/* The gateway's own connection; it lives as long as the store. */
struct database *store_database(struct store *store);

/* A second connection, for the console, whether or not a gateway runs. It never rebuilds a file.
 * When `writable`, a missing store is created. NULL with an error. */
struct database *database_open_beside(const char *state_dir, bool writable, struct error *error);
void database_close(struct database *database);

/* For reading. `error` may be NULL here and in database_commit. */
void database_lock(struct database *database);
enum status database_unlock(struct database *database, struct error *error);

/* For writing: takes the lock too. Durable once database_commit returns STATUS_OK, else rolled back.
 * STATUS_FULL when the disk is full. */
void database_begin(struct database *database);
enum status database_commit(struct database *database, struct error *error);

/* All below need the lock. `sql` must be a literal: statements are cached by its address.
 * `types` has a letter for each parameter: i int64_t, d double, t text (or NULL), b a pointer and a size_t,
 * u a time that is NULL for TIME_UNKNOWN. What is bound is not copied. A statement is reset when it is next
 * asked for, or the lock is released. */
sqlite3_stmt *database_query(struct database *database, const char *sql, const char *types, ...);
/* False at the end, and after a failure (when the statement may be NULL). */
bool database_row(struct database *database, sqlite3_stmt *statement);
/* Returns the number of rows changed. */
int64_t database_run(struct database *database, const char *sql, const char *types, ...);
/* The first column of the first row; 0 when there is none. */
int64_t database_integer(struct database *database, const char *sql, const char *types, ...);
int64_t database_last_row_id(struct database *database);
/* Never NULL. */
const char *database_text(sqlite3_stmt *statement, int column);
/* TIME_UNKNOWN for NULL. */
int64_t database_time(sqlite3_stmt *statement, int column);

struct blob {
    const uint8_t *bytes; /* never NULL */
    size_t size;
};

struct blob database_blob(sqlite3_stmt *statement, int column);

/* The store's size limit in bytes, or 0 when opened beside the gateway. The store keeps a 32nd of it
 * free even when it is full; the audit trail and the notes must bound themselves well within that. */
uint64_t database_size_limit(const struct database *database);
