/* The tables of the store. */
#pragma once

/* SQLite's user_version. A change to a released format needs a new number and a migration. */
#define STORE_FORMAT 1

/* The statements that create an empty store, up to a NULL. */
extern const char *const store_schema[];
/* A query that fails when a table is missing. */
extern const char store_schema_probe[];
