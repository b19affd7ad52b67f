#include "support/check.h"

#include "heat2mqtt/store/queue.h"
#include "heat2mqtt/store/records.h"
#include "store/database.h"

#include <fcntl.h>
#include <ftw.h>
#include <glob.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#define MIB (UINT64_C(1024) * 1024)
#define HOUR 3600

static struct {
    char folder[64], path[96];
    struct store *store;
    uint64_t seq;
    const char *serial;
    bool is_daily;
    struct error error;
} rig;

static const char *const destinations[] = {"local", "cloud"};

static void reopen(uint64_t limit, size_t destination_count)
{
    store_close(rig.store);
    rig.store = store_open(rig.folder, limit, &rig.error);
    assert_non_null(rig.store);
    queue_set_destinations(rig.store, destinations, destination_count);
}

static int set_up(void **state)
{
    (void)state;
    memset(&rig, 0, sizeof rig);
    snprintf(rig.folder, sizeof rig.folder, "/tmp/heat2mqtt-store-XXXXXX");
    const bool made = mkdtemp(rig.folder) != NULL;
    snprintf(rig.path, sizeof rig.path, "%s/store.db", rig.folder);
    return made ? 0 : -1;
}

static int remove_one(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

static int tear_down(void **state)
{
    (void)state;
    store_close(rig.store);
    return nftw(rig.folder, remove_one, 4, FTW_DEPTH);
}

/* The next record of "meter": its payload is its number, padded to `size`. */
static enum status add_record(int size)
{
    const uint64_t seq = rig.seq + 1;
    struct buffer payload = {0};
    buffer_format(&payload, "%-*" PRIu64, size, seq);
    const uint8_t raw[200] = {1};
    const struct archive_entry entry = {.kind = ENTRY_RECORD,
                                        .print = seq,
                                        .utc = (int64_t)seq * HOUR,
                                        .payload = payload.data,
                                        .raw = raw,
                                        .raw_size = sizeof raw,
                                        .edition.seq = seq};
    const struct archive_batch batch = {
        .archive = rig.is_daily ? "daily" : "hourly",
        .entries = &entry,
        .count = 1,
        .cursor = {.meter_print = UINT64_MAX, .anchored = true, .anchor_print = seq, .seq = seq},
        .prints_kept = 16,
        .serial = rig.serial,
        .is_kept_longest = rig.is_daily};
    const enum status status = store_commit(rig.store, "meter", &batch, &rig.error);
    rig.seq += status == STATUS_OK;
    buffer_free(&payload);
    return status;
}

static void add_records(int count, int size)
{
    for (int i = 0; i < count; i++)
        assert_int_equal(add_record(size), STATUS_OK);
}

/* Acknowledges all that a queue holds, and returns the payloads' first words. */
static const char *drain(const char *destination, enum queue_number queue)
{
    static char words[4096];
    size_t length = 0;
    words[0] = '\0';
    struct queue_entry *entries = NULL;
    assert_int_equal(queue_fetch(rig.store, destination, queue, 0, 500, &entries), STATUS_OK);
    for (const struct queue_entry *entry = entries; entry && length < sizeof words; entry = entry->next) {
        length += (size_t)snprintf(words + length, sizeof words - length, "%s%.*s", length ? " " : "",
                                   (int)strcspn(entry->payload, " "), entry->payload);
        queue_acknowledge(rig.store, destination, queue, entry->id);
    }
    queue_entries_free(entries);
    return words;
}

static uint64_t size_of(const char *pattern, size_t *count)
{
    char path[128];
    snprintf(path, sizeof path, "%s/%s", rig.folder, pattern);
    glob_t found = {0};
    glob(path, 0, NULL, &found);
    uint64_t size = 0;
    struct stat status;
    for (size_t i = 0; i < found.gl_pathc; i++)
        size += stat(found.gl_pathv[i], &status) == 0 ? (uint64_t)status.st_size : 0;
    if (count)
        *count = found.gl_pathc;
    globfree(&found);
    return size;
}

static struct cursor load_cursor(void)
{
    struct cursor cursor;
    assert_int_equal(store_load_cursor(rig.store, "meter", "hourly", &cursor, &rig.error), STATUS_OK);
    return cursor;
}

static void describe(void *context, const struct queue_gap *gap, struct buffer *out)
{
    (void)context;
    buffer_format(out, "%d:%s:%" PRId64 ":%" PRId64 "-%" PRId64, gap->kind, gap->archive, gap->count,
                  gap->first_utc / HOUR, gap->last_utc / HOUR);
}

static const char *gaps(const char *destination)
{
    assert_int_equal(queue_report_gaps(rig.store, destination, describe, NULL), STATUS_OK);
    return drain(destination, QUEUE_NOTICES);
}

static void a_restart_keeps_cursors_and_each_position(void **state)
{
    (void)state;
    reopen(MIB, 2);
    assert_int_equal(load_cursor().meter_print, 0);
    add_records(2, 10);
    assert_string_equal(drain("local", QUEUE_LOG), "1 2");
    store_save_serial(rig.store, "meter", "007", "replaced");
    add_records(1, 10);
    reopen(MIB, 2);

    assert_true(load_cursor().meter_print == UINT64_MAX && load_cursor().seq == 3);
    assert_true(store_has_seen(rig.store, "meter", "hourly", 3));
    assert_false(store_has_seen(rig.store, "meter", "daily", 3));
    char serial[8];
    assert_true(store_load_serial(rig.store, "meter", serial, sizeof serial));
    assert_string_equal(serial, "007");
    assert_int_equal(queue_backlog(rig.store, "local").waiting, 2);
    assert_string_equal(drain("local", QUEUE_LOG), "replaced 3");
    assert_string_equal(drain("cloud", QUEUE_LOG), "1 2 replaced 3");
    assert_int_equal(queue_backlog(rig.store, "cloud").waiting, 0);
}

static void the_newest_fingerprints_are_kept(void **state)
{
    (void)state;
    reopen(MIB, 1);
    add_records(40, 10);
    for (uint64_t print = 25; print <= 40; print++)
        assert_true(store_has_seen(rig.store, "meter", "hourly", print));
    assert_false(store_has_seen(rig.store, "meter", "hourly", 20));
}

static bool count_record(void *context, int64_t utc, const char *payload)
{
    assert_int_equal(strtol(payload, NULL, 10) * HOUR, utc);
    return ++*(int *)context > 0;
}

static void repeated_resends_take_no_more_room(void **state)
{
    (void)state;
    reopen(MIB, 2);
    add_records(5, 10);
    uint64_t count = 0;
    for (int i = 0; i < 10; i++)
        assert_int_equal(store_resend(rig.store, "meter", "hourly", 2 * HOUR, 4 * HOUR, &count, &rig.error),
                         STATUS_OK);
    assert_int_equal(count, 3);
    assert_string_equal(drain("local", QUEUE_RESEND), "2 3 4");
    assert_int_equal(store_resend(rig.store, "meter", "hourly", 0, 2 * HOUR, &count, &rig.error), STATUS_OK);
    assert_string_equal(drain("local", QUEUE_RESEND), "1 2");
    assert_string_equal(drain("cloud", QUEUE_RESEND), "3 4 1 2");

    const struct archive_coverage coverage = store_coverage(rig.store, "meter", "hourly");
    assert_true(coverage.records == 5 && coverage.first_utc == HOUR && coverage.last_utc == 5 * HOUR);
    int visited = 0;
    store_each_record(rig.store, "meter", "hourly", 0, INT64_MAX, count_record, &visited, &rig.error);
    assert_int_equal(visited, 5);
}

static void add_readings(int count)
{
    for (int i = 1; i <= count; i++) {
        char payload[4000];
        snprintf(payload, sizeof payload, "%-3900d", i);
        const struct queue_entry reading = {
            .kind = QUEUED_READING, .utc = i * HOUR, .device = "meter", .archive = "", .payload = payload};
        assert_int_equal(queue_add_readings(rig.store, "local", &reading), 1);
    }
}

static void delivered_go_first_then_readings_and_never_records(void **state)
{
    (void)state;
    reopen(MIB, 1);
    add_records(50, 4000);
    drain("local", QUEUE_LOG);
    add_readings(60);
    while (store_coverage(rig.store, "meter", "hourly").first_utc < 40 * HOUR)
        add_records(1, 4000);
    assert_string_equal(gaps("local"), "");
    while (add_record(4000) == STATUS_OK)
        assert_in_range(size_of("*", NULL), 1, MIB);
    assert_int_equal(rig.error.status, STATUS_FULL);
    assert_false(store_accepts_records(rig.store));
    assert_int_equal(load_cursor().seq, rig.seq);
    assert_string_equal(gaps("local"), "2::60:1-60");
    assert_int_equal(store_coverage(rig.store, "meter", "hourly").records, rig.seq - 50);

    store_event(rig.store, "meter", "event");
    assert_contains(drain("local", QUEUE_LOG), " event");
    assert_true(store_accepts_records(rig.store));
    add_records(1, 4000);
}

static void a_dead_destination_gives_way_and_a_removed_one_is_forgotten(void **state)
{
    (void)state;
    reopen(MIB, 2);
    for (int i = 0; i < 250; i++) {
        add_records(1, 4000);
        drain("local", QUEUE_LOG);
    }
    const int64_t lost = 250 - (int64_t)store_coverage(rig.store, "meter", "hourly").records;
    char expected[64];
    snprintf(expected, sizeof expected, "0:hourly:%" PRId64 ":1-%" PRId64, lost, lost);
    assert_string_equal(gaps("cloud"), expected);
    assert_string_equal(gaps("local"), "");

    reopen(MIB / 2, 1);
    assert_in_range(size_of("store.db", NULL), 1, MIB / 2);
    reopen(MIB / 2, 2);
    assert_string_equal(gaps("cloud"), "");
    assert_int_equal(queue_backlog(rig.store, "cloud").waiting,
                     store_coverage(rig.store, "meter", "hourly").records);
}

static void a_destination_that_is_alive_is_waited_for(void **state)
{
    (void)state;
    reopen(MIB / 2, 2);
    do {
        drain("local", QUEUE_LOG);
        queue_note_alive(rig.store, "cloud");
    } while (add_record(4000) == STATUS_OK && rig.seq < 200);
    assert_int_equal(rig.error.status, STATUS_FULL);
    assert_string_equal(gaps("cloud"), "");
}

static void park_all(const char *destination)
{
    struct queue_entry *entries = NULL;
    queue_fetch(rig.store, destination, QUEUE_LOG, 0, 10, &entries);
    for (const struct queue_entry *entry = entries; entry; entry = entry->next) {
        assert_int_equal(queue_park(rig.store, destination, entry), STATUS_OK);
        queue_acknowledge(rig.store, destination, QUEUE_LOG, entry->id);
    }
    queue_entries_free(entries);
}

static void parked_records_are_dropped_only_when_received_elsewhere(void **state)
{
    (void)state;
    reopen(MIB / 2, 2);
    for (int i = 0; i < 20; i++) {
        add_records(1, 4000);
        drain("local", QUEUE_LOG);
        park_all("cloud");
    }
    while (add_record(4000) == STATUS_OK) {
        park_all("local");
        park_all("cloud");
    }
    assert_string_equal(gaps("cloud"), "0:hourly:20:1-20");
    assert_int_equal(queue_backlog(rig.store, "local").parked, rig.seq - 20);
    assert_int_equal(queue_backlog(rig.store, "cloud").parked, rig.seq - 20);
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
    store_event(rig.store, "meter", "event");
    setrlimit(RLIMIT_FSIZE, &before);
    clearerr(stderr);

    assert_int_not_equal(status, STATUS_OK);
    assert_int_equal(load_cursor().seq, 1);
    assert_false(store_has_seen(rig.store, "meter", "hourly", 2));
    add_records(1, 10);
    assert_int_equal(queue_backlog(rig.store, "local").waiting, 3);
    assert_string_equal(drain("local", QUEUE_LOG), "1 event 2");
}

static void after_damage_an_old_cursor_is_refused(void **state)
{
    (void)state;
    reopen(MIB, 1);
    add_records(2, 10);
    drain("local", QUEUE_LOG);
    struct database *database = store_database(rig.store);
    database_begin(database);
    database_run(database, "UPDATE log SET payload = '9'", "");
    assert_int_equal(database_commit(database, NULL), STATUS_OK);

    int visited = 0;
    assert_int_equal(
        store_each_record(rig.store, "meter", "hourly", 0, INT64_MAX, count_record, &visited, &rig.error),
        STATUS_FAILED);
    assert_int_equal(store_generation(rig.store), 1);
    assert_int_equal(add_record(10), STATUS_FAILED);
    rig.seq = load_cursor().seq;
    add_records(1, 10);
    assert_string_equal(drain("local", QUEUE_LOG), "1");
}

static void each_damaged_file_is_kept(void **state)
{
    (void)state;
    static const char text[] = "This is not a database, and it is long enough to be taken for one.";
    for (int i = 0; i < 2; i++) {
        FILE *file = fopen(rig.path, "w");
        assert_true(file && fputs(text, file) >= 0 && fclose(file) == 0);
        reopen(MIB, 1);
        add_records(1, 10);
        store_close(rig.store);
        rig.store = NULL;
    }
    size_t count = 0;
    assert_int_equal(size_of("store.db.damaged-*", &count), 2 * strlen(text));
    assert_int_equal(count, 2);
}

static void describe_tables(struct buffer *out)
{
    struct database *database = store_database(rig.store);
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
    store_close(rig.store);
    rig.store = NULL;

    FILE *from = fopen(SOURCE_DIR "/tests/fixtures/store-format-1.db", "rb");
    FILE *to = fopen(rig.path, "wb");
    assert_true(from && to);
    for (int byte = getc(from); byte != EOF; byte = getc(from))
        putc(byte, to);
    assert_true(fclose(from) == 0 && fclose(to) == 0);

    reopen(MIB, 2);
    describe_tables(&old_tables);
    assert_string_equal(buffer_string(&old_tables), buffer_string(&new_tables));
    buffer_free(&new_tables);
    buffer_free(&old_tables);
    rig.seq = load_cursor().seq;
    add_records(1, 10);
    assert_string_equal(drain("local", QUEUE_LOG), "replaced 3 4");
    assert_string_equal(drain("cloud", QUEUE_LOG), "1 2 replaced 3 4");
    assert_string_equal(drain("local", QUEUE_HISTORY), "1");
    assert_true(store_has_seen(rig.store, "meter", "hourly", 1));
    assert_int_equal(size_of("store.db.damaged-*", NULL), 0);
}

static void a_note_outlives_a_restart_and_brings_its_event(void **state)
{
    (void)state;
    struct buffer text = {0};
    reopen(MIB, 1);
    assert_int_equal(store_save_note(rig.store, "meter", "alerts", "old", NULL), STATUS_OK);
    assert_int_equal(store_save_note(rig.store, "meter", "alerts", "new", "raised"), STATUS_OK);
    reopen(MIB, 1);
    assert_false(store_load_note(rig.store, "other", "alerts", &text));
    assert_true(store_load_note(rig.store, "meter", "alerts", &text));
    assert_string_equal(buffer_string(&text), "new");
    assert_string_equal(drain("local", QUEUE_LOG), "raised");
    assert_int_equal(store_save_note(rig.store, "meter", "alerts", NULL, NULL), STATUS_OK);
    assert_false(store_load_note(rig.store, "meter", "alerts", &text));
    buffer_free(&text);
}

static bool expect_next(void *context, const struct held_record *record)
{
    int64_t *hour = context;
    assert_int_equal(record->utc, ++*hour * HOUR);
    assert_string_equal(record->serial, *hour <= 100 ? "001" : "002");
    return true;
}

static void a_reader_beside_the_gateway_learns_each_records_meter(void **state)
{
    (void)state;
    reopen(MIB, 1);
    rig.serial = "001";
    add_records(100, 10);
    rig.serial = "002";
    add_records(100, 10);
    struct held_records *records = held_records_open(rig.folder, &rig.error);
    assert_non_null(records);
    int64_t hour = 9;
    assert_int_equal(held_records_each(records, "meter", "hourly", INT64_C(10) * HOUR, INT64_C(190) * HOUR,
                                       expect_next, &hour, &rig.error),
                     STATUS_OK);
    assert_int_equal(hour, 190);
    int64_t first = 0;
    int64_t last = 0;
    assert_true(held_records_span(records, "meter", "hourly", &first, &last));
    assert_true(first == HOUR && last == INT64_C(200) * HOUR);
    assert_false(held_records_span(records, "meter", "daily", &first, &last));
    held_records_close(records);
}

static void days_outlast_hours_when_room_is_needed(void **state)
{
    (void)state;
    reopen(MIB / 2, 1);
    for (int i = 0; i < 600; i++) {
        rig.is_daily = i % 24 == 0;
        add_records(1, 2000);
        drain("local", QUEUE_LOG);
    }
    assert_int_equal(store_coverage(rig.store, "meter", "daily").records, 25);
    const struct archive_coverage hours = store_coverage(rig.store, "meter", "hourly");
    assert_in_range(hours.records, 24, 200);
    assert_int_equal(hours.last_utc, 600 * HOUR);
}

static void the_least_limit_holds_that_many_fingerprints(void **state)
{
    (void)state;
    enum { KEPT = 8000, AT_ONCE = 100 };
    reopen(store_least_limit(KEPT), 1);
    struct archive_entry entries[AT_ONCE];
    const struct archive_batch batch = {
        .archive = "hourly", .entries = entries, .count = AT_ONCE, .prints_kept = KEPT};
    for (uint64_t print = 1; print < UINT64_C(3) * KEPT;) {
        for (size_t i = 0; i < AT_ONCE; i++)
            entries[i] =
                (struct archive_entry){.kind = ENTRY_PASSED, .print = print++ * UINT64_C(0x9E3779B97F4A7C15)};
        assert_int_equal(store_commit(rig.store, "meter", &batch, &rig.error), STATUS_OK);
        rig.is_daily = true;
        add_records(1, 5000);
        drain("local", QUEUE_LOG);
    }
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
        add_records(1, 300 + i % 15 * 300);
        drain("local", QUEUE_LOG);
        queue_save(rig.store);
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
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        TEST(a_restart_keeps_cursors_and_each_position),
        TEST(the_newest_fingerprints_are_kept),
        TEST(repeated_resends_take_no_more_room),
        TEST(delivered_go_first_then_readings_and_never_records),
        TEST(a_dead_destination_gives_way_and_a_removed_one_is_forgotten),
        TEST(a_destination_that_is_alive_is_waited_for),
        TEST(parked_records_are_dropped_only_when_received_elsewhere),
        TEST(a_refusing_disk_keeps_nothing_of_a_batch_and_events_wait),
        TEST(after_damage_an_old_cursor_is_refused),
        TEST(each_damaged_file_is_kept),
        TEST(a_store_of_format_1_is_read),
        TEST(a_note_outlives_a_restart_and_brings_its_event),
        TEST(a_reader_beside_the_gateway_learns_each_records_meter),
        TEST(days_outlast_hours_when_room_is_needed),
        TEST(the_least_limit_holds_that_many_fingerprints),
        TEST(a_day_of_five_meters_writes_under_5_mb),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
