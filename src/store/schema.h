/* The tables of the store. */
#pragma once

#include <sqlite3.h>
#include <stdint.h>

/* SQLite's user_version. A change to a released format needs a new number and a migration. */
#define STORE_FORMAT 2

/* The key of a note. With no device it marks a store that took a damaged one's place. */
#define NOTE_FIRST_UNIT "archive_first_unit"

/* Within a transaction: brings a store of `format` (0 for an empty file) up to STORE_FORMAT.
 * Returns SQLite's code. */
int schema_upgrade(sqlite3 *connection, int64_t format);
/* A query that fails when a table that every format has is missing. */
extern const char store_schema_probe[];
