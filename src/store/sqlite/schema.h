/* The tables of the store. */
#pragma once

#include <sqlite3.h>
#include <stdint.h>

/* SQLite's user_version. A change to a released format needs a new number and a step in rebuild/. */
#define STORE_FORMAT 3

/* The key of a note. With no device it marks a store that took a damaged one's place. */
#define NOTE_FIRST_UNIT "archive_first_unit"
#define MARK_AS_SUCCESSOR "INSERT OR IGNORE INTO notes VALUES ('', '" NOTE_FIRST_UNIT "', '')"
/* Stands in for a document that damage has taken. */
#define LOST_DOCUMENT "x'00'"

/* Within a transaction: makes the tables in an empty file. Returns SQLite's code. */
int schema_create(sqlite3 *connection);
/* A query that fails when a table that every format has is missing. */
extern const char store_schema_probe[];
