/* What database.c and database_file.c share, and what only the store itself may do with a database. */
#pragma once

#include "database.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stddef.h>

#define DATABASE_PAGE_SIZE 1024 /* a commit rewrites about six pages: small ones spare an SD card */

struct cached_statement {
    const char *sql;
    sqlite3_stmt *statement;
};

struct database {
    pthread_mutex_t lock;
    sqlite3 *connection; /* NULL while the file cannot be opened */
    char *directory, *path;
    bool owner;       /* the gateway's connection, not the console's */
    int directory_fd; /* holds the lock against a second gateway */
    uint64_t size_limit;

    struct cached_statement *statements;
    size_t statement_count;

    int failure; /* SQLite's code for the first failure under the lock */
    struct error failure_error;
    struct error open_error;
    bool durable; /* commits wait for the disk */
    bool faulty;  /* the disk refused the last write */
    bool must_reopen;
    int64_t reopen_us;
    uint32_t openings;
    atomic_uint generation;
};

/* NULL only for a file that must not be touched. */
struct database *database_open(const char *state_dir, uint64_t size_limit, struct error *error);
/* As database_begin, but the commit survives only a crash of the process, not a power cut. */
void database_begin_lazy(struct database *database);
/* Commits or rolls back, and keeps the lock. */
bool database_try_commit(struct database *database);
/* Fails what runs under the lock; the file is set aside when the lock is released. */
void database_note_damage(struct database *database, const char *cause);
/* Bytes that the tables take now, and may take. */
uint64_t database_used(struct database *database);
uint64_t database_capacity(const struct database *database);

/* Sets `connection` or `open_error`. STATUS_LOCKED: in use, or of a newer format. */
enum status database_file_open(struct database *database, bool writable);
void database_file_close(struct database *database);
/* Renames the damaged file; the next database_file_open starts afresh. */
enum status database_file_set_aside(struct database *database, const char *cause);
bool database_is_damage(int code);
