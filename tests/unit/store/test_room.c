#include "support/store_rig.h"

#include "heat2mqtt/store/sizes.h"

#include <inttypes.h>
#include <stdio.h>

static void add_readings(int count)
{
    for (int i = 1; i <= count; i++) {
        char payload[64];
        snprintf(payload, sizeof payload, "{\"values\":{\"t\":%d.25,\"ok\":true}}", i);
        const struct queue_entry reading = {
            .kind = QUEUED_READING, .utc = i * HOUR, .device = "meter", .archive = "", .payload = payload};
        assert_int_equal(queue_add_readings(stored.store, "local", &reading), 1);
    }
}

static void add_delivered(int count, int size)
{
    for (int i = 0; i < count; i++) {
        add_records(1, size);
        drain("local", QUEUE_LOG);
    }
}

static void readings_and_events_take_nothing_from_a_full_history(void **state)
{
    (void)state;
    reopen(MIB / 2, 1);
    add_delivered(1200, 200);
    const struct archive_coverage before = coverage_of("hourly");
    assert_true(before.first_utc > HOUR);
    add_readings(2000);
    for (int i = 0; i < 600; i++)
        store_event(stored.store, "meter", "event");
    add_records(1, 200);
    assert_in_range(coverage_of("hourly").records, before.records - 40, before.records + 1);
    assert_in_range(size_of("*", NULL), 1, MIB / 2);

    struct queue_entry *oldest = NULL;
    char expected[64];
    assert_int_equal(queue_fetch(stored.store, "local", QUEUE_HISTORY, 0, 1, &oldest), STATUS_OK);
    const int64_t first = oldest->utc / HOUR;
    snprintf(expected, sizeof expected, "{\"values\":{\"t\":%" PRId64 ".25,\"ok\":true}}", first);
    assert_string_equal(oldest->payload, expected);
    queue_entries_free(oldest);
    snprintf(expected, sizeof expected, "2::%" PRId64 ":1-%" PRId64, first - 1, first - 1);
    assert_string_equal(gaps("local"), expected);
}

static void parked_readings_make_room_for_parked_records(void **state)
{
    (void)state;
    reopen(MIB / 2, 1);
    struct queue_entry entry = {
        .kind = QUEUED_READING, .device = "meter", .archive = "", .payload = "{\"values\":{\"t\":1}}"};
    for (int i = 1; i <= 2000; i++) {
        entry.utc = i * HOUR;
        assert_int_equal(queue_park(stored.store, "local", &entry), STATUS_OK);
    }
    add_records(1, 200);
    struct queue_entry *record = NULL;
    assert_int_equal(queue_fetch(stored.store, "local", QUEUE_LOG, 0, 1, &record), STATUS_OK);
    assert_int_equal(queue_park(stored.store, "local", record), STATUS_OK);
    queue_entries_free(record);
    assert_contains(gaps("local"), ":1-");
    assert_in_range(size_of("*", NULL), 1, MIB / 2);
}

static void undelivered_records_stop_the_archives_until_they_are_taken(void **state)
{
    (void)state;
    reopen(MIB, 1);
    while (add_record(4000) == STATUS_OK)
        assert_in_range(size_of("*", NULL), 1, MIB);
    assert_int_equal(stored.error.status, STATUS_FULL);
    assert_true(store_is_full(stored.store) && !store_accepts_records(stored.store, false));
    assert_int_equal(load_cursor().seq, stored.seq);
    assert_int_equal(coverage_of("hourly").records, stored.seq);

    store_event(stored.store, "meter", "event");
    assert_contains(drain("local", QUEUE_LOG), " event");
    while (!store_accepts_records(stored.store, false))
        continue; /* it rests after a slow search */
    assert_false(store_is_full(stored.store));
    add_records(1, 4000);
}

static void days_never_go_and_hours_still_pass_when_they_fill_the_store(void **state)
{
    (void)state;
    reopen(MIB / 2, 1);
    add_delivered(300, 200);
    stored.is_daily = true;
    while (add_record(200) == STATUS_OK)
        drain("local", QUEUE_LOG);
    assert_contains(stored.error.text, "never dropped");
    assert_int_equal(coverage_of("daily").records, stored.daily_seq);
    assert_int_equal(coverage_of("hourly").records, STORE_SPARED_RECORDS);

    stored.is_daily = false;
    add_delivered(300, 200);
    assert_int_equal(coverage_of("hourly").last_utc, 600 * HOUR);
    assert_int_equal(look_up_hour(590).holding, RECORD_HELD);
    assert_int_equal(coverage_of("daily").records, stored.daily_seq);

    store_set_limits(stored.store, (struct store_limits){.size = MIB});
    stored.is_daily = true;
    add_records(100, 200);
    reopen(MIB / 4, 1);
    assert_int_equal(coverage_of("daily").records, stored.daily_seq);
    store_event(stored.store, "meter", "event");
    assert_null(queue_take_unsaved(stored.store));
}

static void a_dropped_hour_comes_back_unsent_where_there_is_room(void **state)
{
    (void)state;
    stored.prints_kept = 1000;
    reopen(MIB / 2, 1);
    add_delivered(200, 2000);
    assert_int_equal(look_up_hour(1).holding, RECORD_UNWANTED);
    store_set_limits(stored.store, (struct store_limits){.size = MIB});
    assert_int_equal(look_up_hour(1).holding, RECORD_WANTED);
    assert_int_equal(put_record(ENTRY_RESTORED, 1, 2000), STATUS_OK);
    assert_int_equal(look_up_hour(1).holding, RECORD_HELD);
    assert_string_equal(drain("local", QUEUE_LOG), "");
    assert_string_equal(drain("local", QUEUE_RESEND), "");
}

static void only_delivered_hours_expire(void **state)
{
    (void)state;
    stored.prints_kept = 1000;
    reopen(MIB, 1);
    stored.is_daily = true;
    add_delivered(50, 10);
    stored.is_daily = false;
    add_delivered(10, 10);
    add_records(90, 10);
    store_set_limits(stored.store, (struct store_limits){MIB, 1});
    store_tidy(stored.store);
    assert_int_equal(coverage_of("hourly").first_utc, 11 * HOUR);
    assert_int_equal(coverage_of("daily").records, 50);
    assert_int_equal(look_up_hour(1).holding, RECORD_EXPIRED);
}

static void a_dead_destination_gives_way_and_a_removed_one_is_forgotten(void **state)
{
    (void)state;
    reopen(MIB, 2);
    stored.is_daily = true;
    add_delivered(3, 10);
    stored.is_daily = false;
    add_delivered(250, 4000);
    const int64_t lost = 250 - (int64_t)coverage_of("hourly").records;
    char expected[64];
    snprintf(expected, sizeof expected, "0:hourly:%" PRId64 ":1-%" PRId64, lost, lost);
    assert_string_equal(gaps("cloud"), expected);
    assert_string_equal(gaps("local"), "");
    assert_int_equal(queue_backlog(stored.store, "cloud").waiting, 3 + 250 - lost);

    reopen(MIB / 2, 1);
    assert_in_range(size_of("store.db", NULL), 1, MIB / 2);
    reopen(MIB / 2, 2);
    assert_string_equal(gaps("cloud"), "");
    assert_int_equal(queue_backlog(stored.store, "cloud").waiting, 3 + coverage_of("hourly").records);
}

static void a_destination_that_is_alive_is_waited_for(void **state)
{
    (void)state;
    reopen(MIB / 2, 2);
    do {
        drain("local", QUEUE_LOG);
        queue_note_alive(stored.store, "cloud");
    } while (add_record(4000) == STATUS_OK && stored.seq < 200);
    assert_int_equal(stored.error.status, STATUS_FULL);
    assert_string_equal(gaps("cloud"), "");
}

static void park_all(const char *destination)
{
    struct queue_entry *entries = NULL;
    queue_fetch(stored.store, destination, QUEUE_LOG, 0, 10, &entries);
    for (const struct queue_entry *entry = entries; entry; entry = entry->next) {
        assert_int_equal(queue_park(stored.store, destination, entry), STATUS_OK);
        queue_acknowledge(stored.store, destination, QUEUE_LOG, entry->id);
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
    assert_int_equal(queue_backlog(stored.store, "local").parked, stored.seq - 20);
    assert_int_equal(queue_backlog(stored.store, "cloud").parked, stored.seq - 20);
}

static void the_least_limit_holds_that_many_fingerprints(void **state)
{
    (void)state;
    enum { KEPT = 8000, AT_ONCE = 100 };
    reopen(store_least_limit(KEPT * STORE_PRINT_SIZE * 9 / 8), 1);
    struct archive_entry entries[AT_ONCE];
    const struct archive_batch batch = {.archive = "hourly",
                                        .entries = entries,
                                        .count = AT_ONCE,
                                        .prints_kept = KEPT,
                                        .meter = {1, "001", "model"}};
    for (uint64_t print = 1; print < UINT64_C(3) * KEPT;) {
        for (size_t i = 0; i < AT_ONCE; i++)
            entries[i] =
                (struct archive_entry){.kind = ENTRY_PASSED, .print = print++ * UINT64_C(0x9E3779B97F4A7C15)};
        assert_int_equal(store_commit(stored.store, "meter", &batch, &stored.error), STATUS_OK);
        stored.is_daily = true;
        add_records(1, 10);
        drain("local", QUEUE_LOG);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(readings_and_events_take_nothing_from_a_full_history),
        STORE_TEST(parked_readings_make_room_for_parked_records),
        STORE_TEST(undelivered_records_stop_the_archives_until_they_are_taken),
        STORE_TEST(days_never_go_and_hours_still_pass_when_they_fill_the_store),
        STORE_TEST(a_dropped_hour_comes_back_unsent_where_there_is_room),
        STORE_TEST(only_delivered_hours_expire),
        STORE_TEST(a_dead_destination_gives_way_and_a_removed_one_is_forgotten),
        STORE_TEST(a_destination_that_is_alive_is_waited_for),
        STORE_TEST(parked_records_are_dropped_only_when_received_elsewhere),
        STORE_TEST(the_least_limit_holds_that_many_fingerprints),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
