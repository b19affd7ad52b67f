/* The whole store as one file. */
#pragma once

#include "heat2mqtt/util/error.h"

#include <stdint.h>

struct backup_summary {
    int64_t records, statements;
    int64_t damaged;                     /* of the records */
    char first_damaged[ERROR_TEXT_SIZE]; /* its device, archive and stamp */
    uint64_t size;                       /* bytes */
};

/* Works beside a running gateway. A file that is at `path` already is replaced only by a whole backup. */
enum status store_backup(const char *state_dir, const char *path, struct backup_summary *summary,
                         struct error *error);
/* Refuses a folder that has a store, or that a gateway uses. */
enum status store_restore(const char *state_dir, const char *path, struct backup_summary *summary,
                          struct error *error);
