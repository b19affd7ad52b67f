#include "heat2mqtt/store/command_log.h"
#include "heat2mqtt/util/calendar.h"
#include "support/check.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NOW INT64_C(1800000000)
#define SMALL_STORE (UINT64_C(1024) * 1024) /* keeps 50 audit rows of each kind, and 150 ids */

static char folder[64];
static struct store *store;
static const uint8_t digest[COMMAND_DIGEST_SIZE] = {1};

static int open_store(void **state)
{
    (void)state;
    struct error error;
    snprintf(folder, sizeof folder, "/tmp/command-log-XXXXXX");
    store = mkdtemp(folder) ? store_open(folder, (struct store_limits){.size = SMALL_STORE}, &error) : NULL;
    return store ? 0 : -1;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status;
    (void)kind;
    (void)walk;
    return remove(path);
}

static int close_store(void **state)
{
    (void)state;
    store_close(store);
    return nftw(folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}

static struct command_key key_of(const char *id, int64_t signed_until)
{
    return (struct command_key){"u", "d", id, digest, signed_until};
}

static void note(struct command_key key, int64_t utc, bool wrote)
{
    const struct command_note entry = {
        .key = key,
        .audit = {.utc = utc, .source = "s", .device = "d", .command = "set", .status = "ok", .wrote = wrote},
        .result = "first"};
    int64_t row_id = 0;
    assert_int_equal(command_log_save(store, &entry, &row_id, NULL), STATUS_OK);
}

static enum command_history history_of(struct command_key key)
{
    enum command_history history = COMMAND_NEW;
    struct buffer result = {0};
    assert_int_equal(command_log_find(store, &key, &history, &result, NULL), STATUS_OK);
    assert_string_equal(buffer_string(&result), history == COMMAND_REPEATED ? "first" : "");
    buffer_free(&result);
    return history;
}

static void an_id_lasts_a_day_for_one_user_and_device(void **state)
{
    (void)state;
    static const uint8_t other[COMMAND_DIGEST_SIZE] = {2};
    note(key_of("1", 0), NOW, false);
    command_log_forget(store, NOW + SECONDS_PER_DAY);
    assert_int_equal(history_of(key_of("1", 0)), COMMAND_REPEATED);
    assert_int_equal(history_of((struct command_key){"u", "d", "1", other, 0}), COMMAND_ID_TAKEN);
    assert_int_equal(history_of((struct command_key){"v", "d", "1", digest, 0}), COMMAND_NEW);
    assert_int_equal(history_of((struct command_key){"u", "e", "1", digest, 0}), COMMAND_NEW);
    command_log_forget(store, NOW + SECONDS_PER_DAY + 1);
    assert_int_equal(history_of(key_of("1", 0)), COMMAND_NEW);
}

static void an_id_from_1970_outlasts_the_step(void **state)
{
    (void)state;
    note(key_of("1", 0), 100, false);
    command_log_forget(store, NOW);
    assert_int_equal(history_of(key_of("1", 0)), COMMAND_REPEATED);
}

static void a_forgotten_signed_command_stays_dead(void **state)
{
    (void)state;
    note(key_of("1", NOW + 60), NOW, true);
    command_log_forget(store, NOW + 400 * SECONDS_PER_DAY);
    assert_int_equal(history_of(key_of("1", NOW + 60)), COMMAND_MAY_BE_OLD);
    assert_int_equal(history_of(key_of("2", NOW + 61)), COMMAND_NEW);
}

static void count_row(void *context, const struct audit_row *row)
{
    ((int *)context)[row->wrote]++;
}

static void a_flood_pushes_out_neither_writes_nor_live_signed_ids(void **state)
{
    (void)state;
    note(key_of("signed", NOW + 60), NOW, true);
    char id[16];
    for (int i = 0; i < 500; i++) {
        snprintf(id, sizeof id, "%d", i);
        note(key_of(id, 0), NOW, false);
    }
    command_log_forget(store, NOW);
    assert_int_equal(history_of(key_of("signed", NOW + 60)), COMMAND_REPEATED);
    assert_int_equal(history_of(key_of("349", 0)), COMMAND_NEW);
    assert_int_equal(history_of(key_of("350", 0)), COMMAND_REPEATED);

    int rows[2] = {0};
    const struct audit_filter all = {.from_utc = INT64_MIN, .to_utc = INT64_MAX};
    assert_int_equal(audit_each(audit_of(store), &all, count_row, rows, NULL), STATUS_OK);
    assert_in_range(rows[0], 50, 100);
    assert_int_equal(rows[1], 1);
}

static void too_many_live_signed_ids_refuse_the_next(void **state)
{
    (void)state;
    char id[16];
    for (int i = 0; i <= 300; i++) {
        snprintf(id, sizeof id, "%d", i);
        note(key_of(id, NOW + 60), NOW, false);
    }
    command_log_forget(store, NOW);
    assert_int_equal(history_of(key_of("new", NOW + 90)), COMMAND_MEMORY_FULL);
    command_log_forget(store, NOW + 61);
    assert_int_equal(history_of(key_of("new", NOW + 90)), COMMAND_NEW);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(an_id_lasts_a_day_for_one_user_and_device, open_store, close_store),
        cmocka_unit_test_setup_teardown(an_id_from_1970_outlasts_the_step, open_store, close_store),
        cmocka_unit_test_setup_teardown(a_forgotten_signed_command_stays_dead, open_store, close_store),
        cmocka_unit_test_setup_teardown(a_flood_pushes_out_neither_writes_nor_live_signed_ids, open_store,
                                        close_store),
        cmocka_unit_test_setup_teardown(too_many_live_signed_ids_refuse_the_next, open_store, close_store),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
