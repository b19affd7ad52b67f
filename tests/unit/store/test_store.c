#include "support/store_rig.h"

#include "heat2mqtt/store/records.h"
#include "store/sqlite/database.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

static void a_restart_keeps_cursors_and_each_position(void **state)
{
    (void)state;
    reopen(MIB, 2);
    assert_int_equal(load_cursor().meter_print, 0);
    add_records(2, 10);
    assert_string_equal(drain("local", QUEUE_LOG), "1 2");
    store_save_serial(stored.store, "meter", "007", "replaced");
    add_records(1, 10);
    reopen(MIB, 2);

    assert_true(load_cursor().meter_print == UINT64_MAX && load_cursor().seq == 3);
    assert_true(look_up_hour(3).order > 0);
    struct buffer serial = {0};
    assert_int_equal(store_load_serial(stored.store, "meter", &serial), STATUS_OK);
    assert_string_equal(buffer_string(&serial), "007");
    buffer_free(&serial);
    assert_int_equal(queue_backlog(stored.store, "local").waiting, 2);
    assert_string_equal(drain("local", QUEUE_LOG), "replaced 3");
    assert_string_equal(drain("cloud", QUEUE_LOG), "1 2 replaced 3");
    assert_int_equal(queue_backlog(stored.store, "cloud").waiting, 0);
}

static void the_newest_fingerprints_are_kept(void **state)
{
    (void)state;
    reopen(MIB, 1);
    add_records(40, 10);
    for (uint64_t print = 25; print <= 40; print++)
        assert_true(look_up_hour(print).order > 0);
    assert_int_equal(look_up_hour(20).order, 0);
}

static void repeated_resends_take_no_more_room(void **state)
{
    (void)state;
    reopen(MIB, 2);
    add_records(5, 10);
    uint64_t count = 0;
    for (int i = 0; i < 10; i++)
        assert_int_equal(
            store_resend(stored.store, "meter", "hourly", 2 * HOUR, 4 * HOUR, &count, &stored.error),
            STATUS_OK);
    assert_int_equal(count, 3);
    assert_string_equal(drain("local", QUEUE_RESEND), "2 3 4");
    assert_int_equal(store_resend(stored.store, "meter", "hourly", 0, 2 * HOUR, &count, &stored.error),
                     STATUS_OK);
    assert_string_equal(drain("local", QUEUE_RESEND), "1 2");
    assert_string_equal(drain("cloud", QUEUE_RESEND), "3 4 1 2");

    const struct archive_coverage coverage = coverage_of("hourly");
    assert_true(coverage.records == 5 && coverage.first_utc == HOUR && coverage.last_utc == 5 * HOUR);
}

static void a_refusing_disk_keeps_nothing_of_a_batch_and_events_wait(void **state)
{
    (void)state;
    reopen(MIB, 1);
    add_records(1, 10);
    struct rlimit before;
    getrlimit(RLIMIT_FSIZE, &before);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){1024, before.rlim_max});
    const enum status status = add_record(10);
    store_event(stored.store, "meter", "event");
    setrlimit(RLIMIT_FSIZE, &before);
    clearerr(stderr);

    assert_int_not_equal(status, STATUS_OK);
    assert_int_equal(load_cursor().seq, 1);
    assert_int_equal(look_up_hour(2).order, 0);
    add_records(1, 10);
    assert_int_equal(queue_backlog(stored.store, "local").waiting, 3);
    assert_string_equal(drain("local", QUEUE_LOG), "1 event 2");
}

static void describe_tables(struct buffer *out)
{
    struct database *database = store_database(stored.store);
    database_lock(database);
    sqlite3_stmt *rows = database_query(database, "SELECT sql FROM sqlite_master ORDER BY name", "");
    while (database_row(database, rows))
        buffer_format(out, "%s\n", database_text(rows, 0));
    assert_int_equal(database_unlock(database, NULL), STATUS_OK);
}

/* The fixture stands for the stores that users have: other tables need a new format and a migration. */
static void a_store_of_format_1_is_read(void **state)
{
    (void)state;
    struct buffer new_tables = {0};
    struct buffer old_tables = {0};
    reopen(MIB, 2);
    describe_tables(&new_tables);
    store_close(stored.store);
    stored.store = NULL;

    FILE *from = fopen(SOURCE_DIR "/tests/fixtures/store-format-1.db", "rb");
    FILE *to = fopen(stored.path, "wb");
    assert_true(from && to);
    for (int byte = getc(from); byte != EOF; byte = getc(from))
        putc(byte, to);
    assert_true(fclose(from) == 0 && fclose(to) == 0);

    reopen(MIB, 2);
    describe_tables(&old_tables);
    assert_string_equal(buffer_string(&old_tables), buffer_string(&new_tables));
    buffer_free(&new_tables);
    buffer_free(&old_tables);
    stored.seq = load_cursor().seq;
    add_records(1, 10);
    assert_string_equal(drain("local", QUEUE_LOG), "replaced 3 4");
    assert_string_equal(drain("cloud", QUEUE_LOG), "1 2 replaced 3 4");
    assert_string_equal(drain("local", QUEUE_HISTORY), "1");
    assert_true(look_up_hour(1).order > 0);
    assert_int_equal(size_of("store.db.damaged-*", NULL), 0);
}

static void a_note_outlives_a_restart_and_brings_its_event(void **state)
{
    (void)state;
    struct buffer text = {0};
    reopen(MIB, 1);
    assert_int_equal(store_save_note(stored.store, "meter", "alerts", "old", NULL), STATUS_OK);
    assert_int_equal(store_save_note(stored.store, "meter", "alerts", "new", "raised"), STATUS_OK);
    reopen(MIB, 1);
    assert_int_equal(store_load_note(stored.store, "other", "alerts", &text), STATUS_OK);
    assert_int_equal(store_load_note(stored.store, "meter", "alerts", &text), STATUS_OK);
    assert_string_equal(buffer_string(&text), "new");
    assert_string_equal(drain("local", QUEUE_LOG), "raised");
    buffer_clear(&text);
    assert_int_equal(store_save_note(stored.store, "meter", "alerts", NULL, NULL), STATUS_OK);
    assert_int_equal(store_load_note(stored.store, "meter", "alerts", &text), STATUS_OK);
    assert_int_equal(text.size, 0);
    buffer_free(&text);
}

static bool expect_next(void *context, const struct held_record *record)
{
    int64_t *hour = context;
    assert_int_equal(record->utc, ++*hour * HOUR);
    assert_int_equal(record->decoded->seq, *hour);
    assert_int_equal(record->meter, *hour <= 100 ? 1 : 2);
    return true;
}

static bool expect_hour(void *context, const struct held_record *record)
{
    int64_t *hour = context;
    assert_int_equal(record->utc, ++*hour * HOUR);
    assert_non_null(record->decoded);
    return true;
}

static void a_held_moment_gives_the_same_records_again_and_the_next_gives_new_ones(void **state)
{
    (void)state;
    reopen(MIB, 1);
    add_records(70, 10);
    struct held_records *records = held_records_open(stored.folder, &stored.error);
    for (int64_t newest = 70; newest <= 71; newest++) {
        held_records_hold(records);
        for (int64_t turn = 0; turn < 40; turn++) {
            int64_t hour = turn / 8 * 17;
            const int64_t last = turn & 4 ? hour + 2 : 1000;
            const struct held_range range = {"meter", "hourly", 0, (hour + 1) * HOUR, last * HOUR};
            (turn % 4 == 0   ? held_records_seek
             : turn % 4 == 3 ? held_records_each_head
                             : held_records_each)(records, range, expect_hour, &hour);
            assert_int_equal(hour, last < newest ? last : newest);
        }
        add_records(1, 10);
        held_records_let_go(records);
    }
    held_records_close(records);
}

static void a_reader_beside_the_gateway_learns_each_records_meter(void **state)
{
    (void)state;
    reopen(MIB, 1);
    add_records(100, 10);
    stored.serial = "002";
    add_records(100, 10);
    struct held_records *records = held_records_open(stored.folder, &stored.error);
    assert_non_null(records);
    int64_t hour = 9, first = 0, last = 0;
    held_records_each(records, (struct held_range){"meter", "hourly", 0, 10 * HOUR, 190 * HOUR}, expect_next,
                      &hour);
    assert_int_equal(hour, 190);
    struct held_range range = {"meter", "hourly", 2, INT64_MIN, INT64_MAX};
    assert_true(held_records_first(records, range, &first) && held_records_last(records, range, &last));
    assert_true(first == 101 * HOUR && last == 200 * HOUR);
    range.archive = "daily";
    assert_false(held_records_first(records, range, &first));
    struct held_meter meter;
    held_records_meter(records, 2, 0, &meter);
    assert_string_equal(meter.serial, "002");
    assert_int_equal(held_records_check(records, &stored.error), STATUS_OK);
    held_meter_free(&meter);
    held_records_close(records);
}

static uint64_t bytes_written(void)
{
    char text[512] = "";
    const int fd = open("/proc/self/io", O_RDONLY);
    assert_true(fd >= 0 && read(fd, text, sizeof text - 1) > 0);
    close(fd);
    const char *field = strstr(text, "\nwrite_bytes:");
    return field ? strtoull(field + strlen("\nwrite_bytes:"), NULL, 10) : 0;
}

/* As the kernel counts it, in whole pages, with each record and each position written on its own. */
static void a_day_of_five_meters_writes_under_5_mb(void **state)
{
    (void)state;
    reopen(256 * MIB, 1);
    const uint64_t before = bytes_written();
    for (int i = 0; i < 220; i++) {
        add_records(1, 100 + i % 15 * 20);
        drain("local", QUEUE_LOG);
        queue_save(stored.store);
    }
    reopen(256 * MIB, 1);
    const uint64_t written = bytes_written() - before;
    if (written == 0)
        skip(); /* a file system in memory */
    print_message("%" PRIu64 " bytes written\n", written);
    assert_in_range(written, 1, 5000000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(a_restart_keeps_cursors_and_each_position),
        STORE_TEST(the_newest_fingerprints_are_kept),
        STORE_TEST(repeated_resends_take_no_more_room),
        STORE_TEST(a_refusing_disk_keeps_nothing_of_a_batch_and_events_wait),
        STORE_TEST(a_store_of_format_1_is_read),
        STORE_TEST(a_note_outlives_a_restart_and_brings_its_event),
        STORE_TEST(a_held_moment_gives_the_same_records_again_and_the_next_gives_new_ones),
        STORE_TEST(a_reader_beside_the_gateway_learns_each_records_meter),
        STORE_TEST(a_day_of_five_meters_writes_under_5_mb),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
