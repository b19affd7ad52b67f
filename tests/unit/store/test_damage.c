#include "support/store_rig.h"

#include "heat2mqtt/store/audit.h"
#include "heat2mqtt/store/records.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define PAGE_SIZE 1024

static void count_damage(void *context, const struct damaged_records *damaged)
{
    assert_string_equal(damaged->archive, "hourly");
    *(int64_t *)context += damaged->count;
}

static int64_t take_damage(void)
{
    int64_t count = 0;
    store_take_damage(stored.store, "meter", count_damage, &count);
    return count;
}

static void a_bad_row_is_passed_over_and_owed_only_to_who_missed_it(void **state)
{
    (void)state;
    reopen(MIB, 2);
    add_records(3, 10);
    drain("local", QUEUE_LOG);
    tamper("UPDATE records SET body = CAST(body || 'x' AS BLOB) WHERE seq = 2");
    assert_string_equal(drain("cloud", QUEUE_LOG), "1 3");
    assert_int_equal(take_damage(), 1);
    assert_int_equal(take_damage(), 0);

    reopen(MIB, 2);
    assert_int_equal(look_up_hour(2).holding, RECORD_WANTED);
    assert_int_equal(put_record(ENTRY_RESTORED, 2, 10), STATUS_OK);
    assert_string_equal(drain("cloud", QUEUE_RESEND), "2");
    assert_string_equal(drain("local", QUEUE_RESEND), "");
    assert_int_equal(size_of("store.db.damaged-*", NULL), 0);
}

static void a_record_moved_to_another_time_is_damaged_too(void **state)
{
    (void)state;
    reopen(MIB, 1);
    add_records(2, 10);
    tamper("UPDATE records SET utc = utc + 1 WHERE seq = 1");
    assert_string_equal(drain("local", QUEUE_LOG), "2");
}

static void a_bad_event_becomes_a_gap(void **state)
{
    (void)state;
    reopen(MIB, 1);
    store_event(stored.store, "meter", "first");
    store_event(stored.store, "meter", "second");
    tamper("UPDATE log SET payload = 'fir5t', utc = 3600 WHERE payload = 'first'");
    assert_string_equal(drain("local", QUEUE_LOG), "second");
    assert_string_equal(gaps("local"), "1::1:1-1");
}

static void a_layout_outlives_damage_to_either_copy(void **state)
{
    (void)state;
    reopen(MIB, 2);
    add_records(1, 10);
    tamper("CREATE TABLE whole AS SELECT document FROM shared;"
           "UPDATE shared SET document = CAST(zeroblob(9) || substr(document, 10) AS BLOB)");
    assert_string_equal(drain("local", QUEUE_LOG), "1");
    reopen(MIB, 2);
    tamper("UPDATE shared SET document ="
           " (SELECT CAST(substr(document, 1, length(document) - 3) || zeroblob(3) AS BLOB) FROM whole)");
    assert_string_equal(drain("cloud", QUEUE_LOG), "1");
}

static void count_row(void *context, const struct audit_row *row)
{
    *(int *)context += strcmp(row->command, "set") == 0;
}

/* Each page in turn is overwritten. The first ones hold the tables' definitions, without which all is lost.
 */
static void a_destroyed_page_costs_only_its_own_rows(void **state)
{
    (void)state;
    enum { RECORDS = 60, DEFINITION_PAGES = 12 };
    stored.prints_kept = 1000;
    reopen(MIB, 1);
    add_records(RECORDS, 100);
    drain("local", QUEUE_LOG);
    const struct audit_row row = {.source = "console", .command = "set", .status = "ok"};
    assert_int_equal(audit_save(audit_of(stored.store), &row, &(int64_t){0}, &stored.error), STATUS_OK);
    store_close(stored.store);
    const size_t size = (size_t)size_of("store.db", NULL);
    char *whole = malloc(size);
    FILE *file = fopen(stored.path, "rb");
    assert_true(whole && file && fread(whole, 1, size, file) == size && fclose(file) == 0);

    size_t intact = 0, audits = 0, mended = 0;
    const size_t pages = size / PAGE_SIZE;
    for (size_t page = 1; page < pages; page++) {
        char noise[PAGE_SIZE];
        int rows = 0;
        memset(noise, 0x5A, sizeof noise);
        file = fopen(stored.path, "wb");
        assert_true(file && fwrite(whole, 1, size, file) == size &&
                    fseek(file, (long)(page * PAGE_SIZE), SEEK_SET) == 0);
        assert_true(fwrite(noise, 1, sizeof noise, file) == sizeof noise && fclose(file) == 0);
        stored.store = NULL;
        reopen(MIB, 1);
        const int64_t lost = take_damage(), left = (int64_t)coverage_of("hourly").records - lost;
        audit_each(audit_of(stored.store), &(struct audit_filter){0}, count_row, &rows, &stored.error);
        if (left > 0 && left < RECORDS) {
            assert_in_range(left, RECORDS - 8, RECORDS);
            assert_int_equal(left + lost, RECORDS);
            mended++;
        }
        for (uint64_t seq = 1; left == RECORDS && seq <= RECORDS; seq++)
            assert_int_equal(look_up_hour(seq).edition.seq, seq);
        intact += left == RECORDS;
        audits += (size_t)rows;
        store_close(stored.store);
    }
    stored.store = NULL;
    free(whole);
    assert_true(mended >= RECORDS / 8 && intact + mended + DEFINITION_PAGES >= pages);
    assert_true(audits + DEFINITION_PAGES >= pages);
}

static void each_damaged_file_is_kept(void **state)
{
    (void)state;
    static const char text[] = "This is not a database, and it is long enough to be taken for one.";
    for (int i = 0; i < 2; i++) {
        FILE *file = fopen(stored.path, "w");
        assert_true(file && fputs(text, file) >= 0 && fclose(file) == 0);
        reopen(MIB, 1);
        add_records(1, 10);
        store_close(stored.store);
        stored.store = NULL;
    }
    size_t count = 0;
    assert_int_equal(size_of("store.db.damaged-*", &count), 2 * strlen(text));
    assert_int_equal(count, 2);
}

static bool take_nothing(void *context, const struct held_record *record)
{
    (void)record;
    return ++*(int *)context > 0;
}

static void an_error_is_never_no_record(void **state)
{
    (void)state;
    struct known_cell known;
    struct buffer text = {0};
    int visited = 0;
    reopen(MIB, 1);
    add_records(1, 10);
    struct held_records *records = held_records_open(stored.folder, &stored.error);
    tamper("ALTER TABLE records RENAME TO r; ALTER TABLE seen RENAME TO s; ALTER TABLE serials RENAME TO n;"
           " ALTER TABLE notes RENAME TO t");
    held_records_each(records, (struct held_range){"meter", "hourly", 0, 0, INT64_MAX}, take_nothing,
                      &visited);
    assert_true(visited == 0 && held_records_check(records, &stored.error) == STATUS_FAILED);
    held_records_close(records);
    assert_int_equal(store_look_up(stored.store, "meter", "hourly", 1, HOUR, &known, &stored.error),
                     STATUS_FAILED);
    assert_int_equal(store_load_serial(stored.store, "meter", &text), STATUS_FAILED);
    assert_int_equal(store_load_note(stored.store, "meter", "alerts", &text), STATUS_FAILED);
}

static void read_hours(bool (*visit)(void *context, const struct held_record *record))
{
    int visited = 0;
    struct held_records *records = held_records_open(stored.folder, &stored.error);
    held_records_each(records, (struct held_range){"meter", "hourly", 0, 0, INT64_MAX}, visit, &visited);
    assert_true(visited > 0);
    held_records_close(records);
    store_tidy(stored.store);
}

/* At the first record, when the reader has copied the bad rows that follow it. */
static bool mend_one_and_drop_one(void *context, const struct held_record *record)
{
    (void)record;
    if (++*(int *)context == 1) {
        assert_int_equal(put_record(ENTRY_RESTORED, 2, 10), STATUS_OK);
        tamper("DELETE FROM records WHERE seq = 3");
    }
    return true;
}

static void a_row_that_is_mended_or_dropped_under_a_reader_is_no_damage(void **state)
{
    (void)state;
    reopen(MIB, 1);
    add_records(3, 10);
    tamper("UPDATE records SET body = CAST(body || 'x' AS BLOB) WHERE seq > 1");
    read_hours(mend_one_and_drop_one);
    assert_int_equal(take_damage(), 0);
    assert_int_equal(size_of("store.db.damaged-*", NULL), 0);
}

static void an_index_with_wrong_times_is_rebuilt(void **state)
{
    (void)state;
    reopen(MIB, 1);
    add_records(3, 10);
    tamper("DROP INDEX records_by_time; CREATE INDEX records_by_time ON records (stream, seq);"
           "PRAGMA writable_schema = ON;"
           "UPDATE sqlite_schema SET sql = replace(sql, 'seq', 'utc') WHERE name = 'records_by_time'");
    read_hours(take_nothing);
    assert_int_equal(take_damage(), 0);
    assert_true(size_of("store.db.damaged-*", NULL) > 0);
    assert_string_equal(drain("local", QUEUE_LOG), "1 2 3");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(a_bad_row_is_passed_over_and_owed_only_to_who_missed_it),
        STORE_TEST(a_record_moved_to_another_time_is_damaged_too),
        STORE_TEST(a_bad_event_becomes_a_gap),
        STORE_TEST(a_layout_outlives_damage_to_either_copy),
        STORE_TEST(a_destroyed_page_costs_only_its_own_rows),
        STORE_TEST(each_damaged_file_is_kept),
        STORE_TEST(an_error_is_never_no_record),
        STORE_TEST(a_row_that_is_mended_or_dropped_under_a_reader_is_no_damage),
        STORE_TEST(an_index_with_wrong_times_is_rebuilt),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
