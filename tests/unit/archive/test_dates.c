/* Reading by date, through a made-up driver that is not Modbus and whose records differ in size. */
#include "support/check.h"

#include "heat2mqtt/archive/export.h"
#include "heat2mqtt/archive/second_reading.h"
#include "heat2mqtt/util/bytes.h"

#include <string.h>

#define HOUR SECONDS_PER_HOUR
#define DAY SECONDS_PER_DAY
#define NEW_YEAR INT64_C(1767225600) /* 2026-01-01 */
#define DEPTH 100
#define MOST 1024

/* The meter wants a record's very stamp. A record is its number, and then as many bytes as its size asks. */
static struct {
    int64_t stamps[MOST];
    size_t sizes[MOST];
    bool is_lost[MOST];
    uint32_t first, count;
    uint32_t call_length, asked_in_call; /* of a modem; 0 for a wire */
    uint32_t fetches, identifications;
    struct identity identity;

    struct model *model;
    struct meter_options options;
    struct meter *meter;
    struct follower *follower;

    struct cursor cursor;
    uint64_t prints[MOST];
    struct known_cell known[MOST];
    size_t print_count;
    uint32_t taken[MOST], records, late;
    int64_t starts[MOST];
    struct buffer events;
} rig;

static void write_at(int64_t stamp)
{
    rig.stamps[rig.count] = stamp;
    rig.sizes[rig.count] = 4 + rig.count * 1021 % (DATED_RECORD_MAX_SIZE - 3);
    rig.count++;
    rig.first += rig.count - rig.first > DEPTH;
}

static void write_days(uint32_t count)
{
    while (count-- > 0)
        write_at(rig.count ? rig.stamps[rig.count - 1] + DAY : NEW_YEAR);
}

static enum status exchange(struct error *error)
{
    struct peer *peer = &rig.meter->peer;
    peer->replied_us++;
    if (rig.call_length == 0 || ++rig.asked_in_call < rig.call_length)
        return STATUS_OK;
    rig.asked_in_call = 0;
    peer->recognised_at++;
    return error_set(error, STATUS_LINE_DOWN, "the modem hung up");
}

static enum status identify(struct meter *meter, struct identity *identity, struct error *error)
{
    (void)meter;
    *identity = rig.identity;
    rig.identifications++;
    return exchange(error);
}

static enum status read_span(struct meter *meter, const struct archive *archive, struct date_span *span,
                             struct error *error)
{
    (void)meter, (void)archive;
    *span = (struct date_span){rig.count == rig.first, rig.stamps[rig.first],
                               rig.stamps[rig.count - (rig.count > 0)], TIME_UNKNOWN};
    return exchange(error);
}

static enum status fetch_date(struct meter *meter, const struct archive *archive, int64_t wall,
                              struct dated_record *record, struct error *error)
{
    (void)meter, (void)archive;
    if (exchange(error) != STATUS_OK)
        return error->status;
    rig.fetches++;
    uint32_t found = MOST;
    for (uint32_t i = rig.first; i < rig.count; i++) {
        if (!rig.is_lost[i] &&
            (rig.stamps[i] == wall || (found == MOST && rig.stamps[i] / DAY == wall / DAY)))
            found = i;
    }
    if (found == MOST)
        return STATUS_OK;
    uint8_t bytes[DATED_RECORD_MAX_SIZE + 1] = {0};
    bytes_put_be32(bytes, found);
    bytes[rig.sizes[found] - 1] |= rig.sizes[found] > 4;
    buffer_append(&record->bytes, bytes, rig.sizes[found]);
    record->wall = rig.stamps[found];
    return STATUS_OK;
}

static void decode_record(const struct meter *meter, const struct archive *archive, const uint8_t *raw,
                          size_t size, struct values *values)
{
    (void)meter, (void)archive;
    if (size > 4)
        values_add_number(values, "size", (double)size * raw[size - 1]);
}

static const struct table tables[] = {{.name = "memory", .unit_size = 1, .max_units = 8}};
static const struct driver driver = {
    .protocol = {.name = "made_up", .tables = tables, .table_count = 1, .reads_archives = true},
    .wire = &(const struct wire_protocol){.name = "made up"},
    .identify = identify,
    .read_span = read_span,
    .fetch_date = fetch_date,
    .decode_record = decode_record,
};

static enum status look_up(void *context, const char *archive, uint64_t print, int64_t utc,
                           struct known_cell *known, struct error *error)
{
    (void)context, (void)archive, (void)utc, (void)error;
    *known = (struct known_cell){0};
    for (size_t i = 0; i < rig.print_count; i++)
        *known = rig.prints[i] == print ? rig.known[i] : *known;
    return STATUS_OK;
}

static bool has_seen(void *context, const char *archive, uint64_t print)
{
    struct known_cell known;
    look_up(context, archive, print, TIME_UNKNOWN, &known, NULL);
    return known.order > 0;
}

static bool take(void *context, const struct archive_entry *entry)
{
    (void)context;
    if (entry->kind == ENTRY_EVENT)
        buffer_text(&rig.events, entry->payload);
    if (entry->kind != ENTRY_RECORD)
        return true;
    const struct values *values = &entry->record->values;
    const uint32_t number = (uint32_t)value_number(values_find(values, "number"));
    const struct value *size = values_find(values, "size");
    assert_int_equal(entry->raw_size, rig.sizes[number]);
    assert_int_equal(size ? (size_t)value_number(size) : 4, rig.sizes[number]);
    assert_int_equal(entry->utc, rig.stamps[number]);
    rig.starts[number] = entry->record->start.utc;
    rig.late += entry->record->is_late;
    rig.taken[rig.records++] = number;
    return true;
}

static enum status commit(void *context, const struct archive_batch *batch, struct error *error)
{
    (void)error;
    for (const struct archive_entry *entry = batch->entries; entry < batch->entries + batch->count; entry++) {
        rig.prints[rig.print_count] = entry->print;
        rig.known[rig.print_count] =
            (struct known_cell){entry->use, (int64_t)rig.print_count + 1, entry->edition, RECORD_HELD};
        rig.print_count++;
        take(context, entry);
    }
    rig.cursor = batch->cursor;
    return STATUS_OK;
}

static const struct protocol *find_protocol(const char *name)
{
    (void)name;
    return &driver.protocol;
}

static void restart(void)
{
    follower_free(rig.follower);
    rig.follower =
        follower_new(rig.meter, 0, &rig.cursor,
                     &(struct follower_sink){.has_seen = has_seen, .commit = commit, .look_up = look_up});
}

static int open_rig(void **state)
{
    static const char text[] =
        "name = \"m\"; protocol = \"made_up\";"
        "points = ({name = \"p\"; table = \"memory\"; address = 0; type = \"u8\";});"
        "archives = ({name = \"daily\"; access = \"by_date\"; cells = 100; record_size = 4; period = \"day\";"
        "fields = ({name = \"number\"; address = 0; type = \"u32\";});});";
    struct error error;
    (void)state;
    memset(&rig, 0, sizeof rig);
    rig.model = model_load(cfgfile_parse("m.cfg", text, strlen(text), &error), find_protocol, &error);
    assert_non_null(rig.model);
    rig.options = (struct meter_options){.model = rig.model, .zone = zone_find("UTC", &error)};
    rig.meter = meter_new(&rig.options, NULL);
    restart();
    return 0;
}

static int close_rig(void **state)
{
    (void)state;
    follower_free(rig.follower);
    meter_free(rig.meter);
    model_free(rig.model);
    buffer_free(&rig.events);
    return 0;
}

static enum status check(void)
{
    struct error error;
    enum status status = STATUS_OK;
    follower_check(rig.follower);
    for (int steps = 0; follower_busy(rig.follower); steps++) {
        assert_true(steps < 5000);
        status = follower_step(rig.follower, &error);
    }
    return status;
}

static struct reread_counts read_a_second_time(struct bookmark bookmark, const struct reread_range *range)
{
    struct error error;
    struct second_reading *reading = second_reading_new(rig.follower, &bookmark, range);
    const struct patience endless = {.failures = UINT32_MAX};
    int64_t pause_us = 0;
    for (int steps = 0; second_reading_advance(reading, &endless, &pause_us, &error) != READING_DONE; steps++)
        assert_true(steps < 5000);
    const struct reread_counts counts = *second_reading_counts(reading);
    second_reading_free(reading);
    return counts;
}

static void assert_taken(uint32_t first, uint32_t count)
{
    assert_int_equal(rig.records, count);
    for (uint32_t i = 0; i < count; i++)
        assert_int_equal(rig.taken[i], first + i);
}

static void records_of_any_size_come_once_and_in_order(void **state)
{
    (void)state;
    assert_int_equal(check(), STATUS_OK);
    write_days(60);
    rig.sizes[7] = DATED_RECORD_MAX_SIZE;
    for (int round = 0; round < 60; round++) {
        check();
        rig.fetches = 0;
        check();
        assert_int_equal(rig.fetches, 0);
        write_days(3);
        if (round % 4 == 0)
            restart();
    }
    check();
    const struct reread_counts counts =
        read_a_second_time((struct bookmark){0}, &(struct reread_range){0, INT64_MAX});
    assert_int_equal(counts.held, DEPTH);
    assert_taken(0, rig.count);
    assert_int_equal(rig.events.size, 0);
}

static void a_record_over_the_limit_is_reported_and_passed(void **state)
{
    (void)state;
    write_days(5);
    rig.sizes[2] = DATED_RECORD_MAX_SIZE + 1;
    check();
    assert_int_equal(rig.records, 4);
    assert_contains(buffer_string(&rig.events), "archive_error");
    assert_contains(buffer_string(&rig.events), "\"from\":\"2026-01-02T00:00:00+00:00\",\"to\":\"2026-01-03");
}

static void a_missing_date_is_a_hole_and_comes_late_once_it_is_given(void **state)
{
    (void)state;
    write_days(9);
    rig.is_lost[4] = true;
    check();
    assert_contains(buffer_string(&rig.events), "record_missing");
    assert_int_equal(rig.starts[5], rig.stamps[4]);
    rig.is_lost[4] = false;
    read_a_second_time((struct bookmark){0}, NULL);
    assert_int_equal(rig.late, 1);
    assert_int_equal(rig.taken[8], 4);
}

static void an_outage_longer_than_the_archive_is_a_gap(void **state)
{
    (void)state;
    write_days(3);
    check();
    write_days(DEPTH + 2);
    check();
    assert_int_equal(rig.records, 3 + DEPTH);
    assert_contains(buffer_string(&rig.events), "\"from\":\"2026-01-03T00:00:00+00:00\",\"to\":\"2026-01-05");
    assert_contains(buffer_string(&rig.events), "archive_gap");
}

static void what_the_backfill_left_out_comes_only_on_request(void **state)
{
    (void)state;
    write_days(40);
    follower_limit_backfill(rig.follower, 7);
    check();
    rig.count -= 6; /* the newest records are erased */
    restart();
    check();
    read_a_second_time((struct bookmark){0}, NULL);
    assert_taken(33, 7);
    assert_contains(buffer_string(&rig.events), "archive_reset");
    read_a_second_time((struct bookmark){0}, &(struct reread_range){rig.stamps[2], rig.stamps[4]});
    assert_int_equal(rig.late, 3);
}

/* Those releases knew a date by its number modulo 256, which is the power of two from twice the depth on. */
static void a_cursor_and_a_bookmark_of_an_earlier_release_go_on(void **state)
{
    (void)state;
    write_days(9);
    rig.is_lost[4] = true;
    check();
    rig.is_lost[4] = false;
    rig.cursor.anchor_cell %= 256;
    restart();
    write_days(1);
    read_a_second_time((struct bookmark){true, (uint32_t)(rig.stamps[3] / DAY % 256), 6, 0, true}, NULL);
    assert_int_equal(rig.records, 10);
    assert_int_equal(rig.taken[8], 9);
    assert_int_equal(rig.taken[9], 4);
}

static void an_export_reads_only_its_range(void **state)
{
    (void)state;
    struct error error;
    int64_t newest = 0;
    write_days(DEPTH);
    const struct export_request request = {
        .from_utc = rig.stamps[50], .to_utc = rig.stamps[54], .take = take};
    assert_int_equal(archive_export(rig.meter, &request, &error), STATUS_OK);
    assert_taken(50, 5);
    assert_int_equal(rig.fetches, 7);
    assert_int_equal(archive_newest_stamp(rig.meter, NULL, &newest, &error), STATUS_OK);
    assert_int_equal(newest, rig.stamps[DEPTH - 1]);
}

static void a_short_day_on_the_date_of_the_day_before_is_found(void **state)
{
    for (uint32_t checked_after = 1; checked_after <= 6; checked_after++) {
        close_rig(state);
        open_rig(state);
        static const int64_t hours[] = {10, 34, 58, 71, 95, 119};
        for (uint32_t i = 0; i < COUNT_OF(hours); i++) {
            write_at(NEW_YEAR + hours[i] * HOUR);
            if (i + 1 >= checked_after)
                check();
        }
        read_a_second_time((struct bookmark){0}, &(struct reread_range){0, INT64_MAX});
        assert_taken(0, 6);
        for (uint32_t i = 1; i < rig.count; i++)
            assert_int_equal(rig.starts[i], rig.stamps[i - 1]);
        assert_int_equal(rig.events.size, 0);
    }
}

static enum status recognise(void *context, struct error *error)
{
    (void)context, (void)error;
    return STATUS_OK;
}

static void each_short_call_commits_what_the_one_before_has_read(void **state)
{
    (void)state;
    struct error error;
    rig.meter->peer.recognise = recognise;
    rig.call_length = 3;
    write_days(50);
    follower_check(rig.follower);
    while (follower_busy(rig.follower)) {
        follower_step(rig.follower, &error);
        assert_in_range(rig.fetches - rig.records, 0, 3);
    }
    assert_taken(0, 50);
    assert_int_equal(rig.fetches, 50);
    assert_in_range(rig.identifications, 0, 1);
    assert_int_equal(read_a_second_time((struct bookmark){0}, &(struct reread_range){0, INT64_MAX}).held, 50);
}

static void a_step_that_fits_no_call_fails(void **state)
{
    (void)state;
    rig.meter->peer.recognise = recognise;
    rig.call_length = 1;
    write_days(1);
    assert_int_equal(check(), STATUS_BAD_REPLY);
}

static void a_second_reading_that_fits_no_call_is_given_up(void **state)
{
    (void)state;
    struct error error;
    int64_t pause_us = 0;
    write_days(9);
    check();
    rig.meter->peer.recognise = recognise;
    struct second_reading *reading = second_reading_new(rig.follower, &(struct bookmark){0}, NULL);
    const struct patience patience = {2, EXCUSED_IN_GATEWAY, 1, 100};
    for (int steps = 0; second_reading_advance(reading, &patience, &pause_us, &error) == READING_GOES_ON;
         steps++) {
        assert_true(steps < 100);
        rig.call_length = second_reading_bookmark(reading)->begun;
    }
    assert_contains(error.text, "make its calls longer");
    assert_int_equal(pause_us, 2);
    second_reading_free(reading);
}

static void an_empty_meter_that_is_put_in_during_a_call_is_no_erased_archive(void **state)
{
    (void)state;
    write_days(3);
    check();
    rig.meter->peer.recognised_at++;
    rig.identity = (struct identity){.serial = "2"};
    rig.first = rig.count;
    assert_int_equal(check(), STATUS_WRONG_MODEL);
    assert_int_equal(rig.events.size, 0);
}

#define WITH_RIG(test) cmocka_unit_test_setup_teardown(test, open_rig, close_rig)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_RIG(records_of_any_size_come_once_and_in_order),
        WITH_RIG(a_record_over_the_limit_is_reported_and_passed),
        WITH_RIG(a_missing_date_is_a_hole_and_comes_late_once_it_is_given),
        WITH_RIG(an_outage_longer_than_the_archive_is_a_gap),
        WITH_RIG(what_the_backfill_left_out_comes_only_on_request),
        WITH_RIG(a_cursor_and_a_bookmark_of_an_earlier_release_go_on),
        WITH_RIG(an_export_reads_only_its_range),
        WITH_RIG(a_short_day_on_the_date_of_the_day_before_is_found),
        WITH_RIG(each_short_call_commits_what_the_one_before_has_read),
        WITH_RIG(a_step_that_fits_no_call_fails),
        WITH_RIG(a_second_reading_that_fits_no_call_is_given_up),
        WITH_RIG(an_empty_meter_that_is_put_in_during_a_call_is_no_erased_archive),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
