/* Copies rows from one store to a new one, passing over what cannot be read. */
#pragma once

#include "../sqlite/database_file.h"

struct copying {
    sqlite3 *from;
    struct database *to; /* within a transaction; a failure sticks there and ends the copying */
    int64_t format;      /* of `from` */
    bool has_losses;
    sqlite3_stmt *insert; /* while a table is being copied */
    /* May be NULL. Called after each row. */
    void (*advanced)(struct copying *copying);
};

/* Visits a table's rows by rowid. The query has `columns` first. */
void copying_scan(struct copying *copying, const char *table, const char *columns,
                  void (*take)(struct copying *copying, sqlite3_stmt *row));
/* Copies the columns that both stores have. A temporary table of that name gets them, if there is one. */
void copying_table(struct copying *copying, const char *table);
/* Runs statements on the new store. */
void copying_run(struct copying *copying, const char *sql);
/* Asks the old store; 0 when it cannot tell. */
int64_t copying_count(const struct copying *copying, const char *sql);
