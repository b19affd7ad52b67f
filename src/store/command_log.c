/* Notes commands and their results in the store. */
#include "heat2mqtt/store/command_log.h"

#include "audit_rows.h"
#include "sqlite/database_file.h"

#define IDS_PER_AUDIT_ROW 3

static int64_t id_limit(const struct database *database)
{
    return IDS_PER_AUDIT_ROW * audit_row_limit(database);
}

static enum command_history judge_unseen(struct database *database, const struct command_key *key)
{
    if (key->signed_until == 0)
        return COMMAND_NEW;
    if (key->signed_until <=
        database_integer(database, "SELECT signed_until FROM command_horizon WHERE user = ?", "t", key->user))
        return COMMAND_MAY_BE_OLD;
    /* Only signed commands that have yet to expire can hold the table over its limit. */
    const int64_t count = database_integer(database, "SELECT count(*) FROM command_id", "");
    return count > 2 * id_limit(database) ? COMMAND_MEMORY_FULL : COMMAND_NEW;
}

enum status command_log_find(struct store *store, const struct command_key *key,
                             enum command_history *history, struct buffer *result, struct error *error)
{
    struct database *database = store_database(store);
    database_lock(database);
    sqlite3_stmt *found = database_query(
        database, "SELECT digest = ?, result FROM command_id WHERE user = ? AND device = ? AND id = ?",
        "bttt", key->digest, (size_t)COMMAND_DIGEST_SIZE, key->user, key->device, key->id);
    if (!database_row(database, found)) {
        *history = judge_unseen(database, key);
    } else if (sqlite3_column_int(found, 0)) {
        *history = COMMAND_REPEATED;
        buffer_text(result, database_text(found, 1));
    } else {
        *history = COMMAND_ID_TAKEN;
    }
    return database_unlock(database, error);
}

enum status command_log_save(struct store *store, const struct command_note *note, int64_t *row_id,
                             struct error *error)
{
    struct database *database = store_database(store);
    const struct command_key *key = &note->key;
    if (note->durable)
        database_begin(database);
    else
        database_begin_lazy(database);
    const int64_t saved_id = audit_put(database, &note->audit, *row_id, note->owed ? note->result : NULL);
    if (key->id) {
        database_run(database,
                     "INSERT INTO command_id (user, device, id, digest, noted, signed_until, result) "
                     "VALUES (?, ?, ?, ?, ?, ?, ?) "
                     "ON CONFLICT (user, device, id) DO UPDATE SET result = excluded.result",
                     "tttbiit", key->user, key->device, key->id, key->digest, (size_t)COMMAND_DIGEST_SIZE,
                     note->audit.utc, key->signed_until, note->result);
    }
    const enum status status = database_commit(database, error);
    if (status == STATUS_OK)
        *row_id = saved_id;
    return status;
}

void command_log_settle(struct store *store, int64_t row_id)
{
    struct database *database = store_database(store);
    database_begin_lazy(database);
    database_run(database, "UPDATE audit SET owed_result = NULL WHERE row = ?", "i", row_id);
    database_commit(database, NULL);
}

static bool next_owed(struct database *database, int64_t *row_id, struct buffer *device,
                      struct buffer *result)
{
    database_lock(database);
    sqlite3_stmt *owed = database_query(database,
                                        "SELECT row, device, owed_result FROM audit "
                                        "WHERE row > ? AND owed_result IS NOT NULL ORDER BY row LIMIT 1",
                                        "i", *row_id);
    const bool found = database_row(database, owed);
    if (found) {
        *row_id = sqlite3_column_int64(owed, 0);
        buffer_clear(device);
        buffer_text(device, database_text(owed, 1));
        buffer_clear(result);
        buffer_text(result, database_text(owed, 2));
    }
    database_unlock(database, NULL);
    return found;
}

static void end_waits(struct database *database)
{
    database_begin_lazy(database);
    database_run(database, "UPDATE audit SET status = 'unreachable', detail = ? WHERE status = ?", "tt",
                 AUDIT_WAIT_CUT_OFF, AUDIT_WAITING);
    database_commit(database, NULL);
}

void command_log_recover(struct store *store,
                         void (*publish)(void *context, const char *device, const char *result),
                         void *context)
{
    struct buffer device = {0};
    struct buffer result = {0};
    for (int64_t row_id = 0; next_owed(store_database(store), &row_id, &device, &result);) {
        publish(context, buffer_string(&device), buffer_string(&result));
        command_log_settle(store, row_id);
    }
    end_waits(store_database(store));
    buffer_free(&device);
    buffer_free(&result);
}

/* ?1 is now, ?2 a day ago, ?3 the limit. */
#define FORGETTABLE "signed_until < ?1 AND (noted < ?2 OR rowid <= (SELECT max(rowid) FROM command_id) - ?3)"

void command_log_forget(struct store *store, int64_t now_utc)
{
    struct database *database = store_database(store);
    const int64_t day_ago = now_utc - SECONDS_PER_DAY;
    database_begin_lazy(database);
    /* The day of an id that came before the host's clock was set begins now. */
    if (now_utc >= EARLIEST_PLAUSIBLE_UTC)
        database_run(database, "UPDATE command_id SET noted = ? WHERE noted < ?", "ii", now_utc,
                     EARLIEST_PLAUSIBLE_UTC);
    /* The horizon keeps a forgotten signed command dead when the host's clock steps back. */
    database_run(database,
                 "INSERT INTO command_horizon (user, signed_until) SELECT user, max(signed_until) "
                 "FROM command_id WHERE signed_until > 0 AND " FORGETTABLE " GROUP BY user "
                 "ON CONFLICT (user) DO UPDATE SET signed_until = max(signed_until, excluded.signed_until)",
                 "iii", now_utc, day_ago, id_limit(database));
    database_run(database, "DELETE FROM command_id WHERE " FORGETTABLE, "iii", now_utc, day_ago,
                 id_limit(database));
    database_commit(database, NULL);
}
