/* What the files of this folder share, and what only the store itself may do with a database. */
#pragma once

#include "database.h"

#include "heat2mqtt/util/buffer.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stddef.h>

#define DATABASE_PAGE_SIZE 1024 /* a commit rewrites about six pages: small ones spare an SD card */

struct cached_statement {
    const char *sql;
    sqlite3_stmt *statement;
};

/* Copies all that can be read of a damaged store, or of one of an earlier format, into a new file at `draft`.
 * STATUS_FULL when the disk lacks the room, STATUS_LOCKED when it takes no file at all. *is_whole tells
 * whether nothing was passed over. */
typedef enum status (*database_copier)(struct database *from, const char *draft, bool *is_whole,
                                       struct error *error);

struct database {
    pthread_mutex_t lock;
    sqlite3 *connection; /* NULL while the file cannot be opened */
    char *directory, *path;
    bool owner;       /* the gateway's connection, not the console's */
    int directory_fd; /* holds the lock against a second gateway */
    int64_t format;   /* of the file that is open */
    _Atomic uint64_t size_limit;
    uint64_t ceiling; /* what the tables may take; 0 for no bound */
    database_copier copy;

    struct cached_statement *statements;
    size_t statement_count;
    bool has_stepped; /* since the statements were last reset */

    int failure; /* SQLite's code for the first failure under the lock */
    struct error failure_error;
    struct error open_error;
    bool durable;       /* commits wait for the disk */
    int64_t faulty_utc; /* since when, while it is `faulty` */
    bool faulty;        /* the disk refused the last write */
    bool must_reopen;
    int64_t reopen_us;
    uint32_t openings;
    atomic_uint generation;
};

/* With no file open yet. */
struct database *database_new(const char *state_dir);
/* NULL only for a file that must not be touched, or that cannot be upgraded. Set its bounds next. */
struct database *database_open(const char *state_dir, database_copier copy, struct error *error);
/* A new, empty store in a file that is thrown away after any failure, or in memory for a NULL path. */
struct database *database_open_scratch(const char *path, struct error *error);
/* As database_begin, but the commit survives only a crash of the process, not a power cut. */
void database_begin_lazy(struct database *database);
/* Commits or rolls back, and keeps the lock. */
bool database_try_commit(struct database *database);
/* Fails what runs under the lock. For SQLITE_CORRUPT the owner rebuilds the file when it lets the lock go. */
void database_fail(struct database *database, int code, const char *cause);
/* Bytes that the tables take now, and what the size limit leaves them. */
uint64_t database_used(struct database *database);
uint64_t database_capacity(uint64_t size_limit);
/* Under the lock. The ceiling may be above the limit's capacity, where history has outgrown that. */
void database_set_bounds(struct database *database, uint64_t size_limit, uint64_t ceiling);

/* Sets `connection` or `open_error`. STATUS_LOCKED: in use, of a newer format, or not to be upgraded. */
enum status database_file_open(struct database *database, bool writable);
/* For reading a file that nobody writes. Returns SQLite's code. */
int database_file_open_unlocked(struct database *database);
void database_file_close(struct database *database);
/* Sets the damaged file aside, and leaves in its place what could be read of it. */
enum status database_file_salvage(struct database *database, const char *cause);
bool database_is_damage(int code);
