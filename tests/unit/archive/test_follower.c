/* Seeded property tests: whatever a meter does to its archive between any two exchanges, each record comes
 * once and in order, and none goes missing without an event. */
#include "support/check.h"
#include "support/dice.h"

#include "heat2mqtt/archive/export.h"
#include "heat2mqtt/archive/record.h"
#include "heat2mqtt/archive/second_reading.h"
#include "heat2mqtt/util/bytes.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CELLS 40
#define RECORD_SIZE 8
#define MAX_RECORDS 8192
#define FIRST_STAMP INT64_C(1767225600) /* 2026-01-01 */
#define SEEDS 150

enum kind { WITH_TAIL, WITHOUT_TAIL, BLIND, STREAM, KINDS };
enum mischief { CALM = 0, LAPS = 1, ERASES = 2, SETBACKS = 4, FAILURES = 8, RACES = 16 };

/* A record is its stamp and its number, counted from 1. */
static struct world {
    enum kind kind;
    unsigned mischief;
    uint64_t dice;
    uint8_t cells[CELLS][RECORD_SIZE];
    uint32_t head, held, written;
    int64_t stamp;
    uint32_t told_head, told_held, told_written; /* as the pointers were last read */
    uint32_t fetches, lost_fetch;
    uint64_t silent_cells; /* a bit each */
    bool pleads_busy;      /* for those cells, in place of silence */

    struct cursor cursor;
    uint64_t seen[MAX_RECORDS];
    enum fate fates[MAX_RECORDS];
    uint32_t late;
    uint64_t skipped_print; /* the follower is told that it has seen this record */
    size_t seen_count;
    uint32_t last_number, records, gaps, resets, excuses;
    bool excused;
    bool delivered[MAX_RECORDS];
} world;

static uint32_t capacity(void)
{
    return world.kind == WITH_TAIL ? CELLS - 1 : CELLS;
}

static void append(uint32_t count)
{
    while (count-- > 0) {
        world.stamp += SECONDS_PER_HOUR;
        bytes_put_be32(world.cells[world.head], (uint32_t)world.stamp);
        bytes_put_be32(world.cells[world.head] + 4, ++world.written);
        world.head = (world.head + 1) % CELLS;
        world.held += world.held < capacity();
    }
}

static void erase(void)
{
    if (world.kind != WITH_TAIL) /* that kind only moves its pointers */
        memset(world.cells, 0, sizeof world.cells);
    world.head = world.held = 0;
}

static bool strikes(enum mischief mischief, uint32_t one_in)
{
    return (world.mischief & mischief) && dice_roll(&world.dice, one_in) == 0;
}

static enum status exchange(struct error *error)
{
    if (strikes(RACES, 25))
        append(1 + dice_roll(&world.dice, 2));
    return strikes(FAILURES, 40) ? error_set(error, STATUS_TIMEOUT, "silence") : STATUS_OK;
}

static enum status read_pointers(struct meter *meter, uint8_t table, uint32_t address, uint32_t units,
                                 uint8_t *out, struct error *error)
{
    (void)meter, (void)table, (void)address;
    const enum status status = exchange(error);
    memset(out, 0, 2 * units);
    world.told_head = world.head;
    world.told_held = world.held;
    world.told_written = world.written;
    return status;
}

static enum status locate(struct meter *meter, const struct archive *archive, struct ring_position *position,
                          struct error *error)
{
    (void)meter, (void)archive, (void)error;
    *position = (struct ring_position){.cells = CELLS,
                                       .capacity = capacity(),
                                       .empty = world.told_held == 0,
                                       .newest = (world.told_head + CELLS - 1) % CELLS};
    if (world.kind == WITH_TAIL) {
        position->oldest_known = true;
        position->oldest = (world.told_head + CELLS - world.told_held) % CELLS;
    } else {
        position->mark = world.told_written;
    }
    return STATUS_OK;
}

static enum status fetch(struct meter *meter, const struct archive *archive, uint32_t cell, uint32_t count,
                         uint8_t *out, struct error *error)
{
    (void)meter;
    assert_true(count <= archive->per_request && cell + count <= CELLS);
    if (++world.fetches == world.lost_fetch || (world.silent_cells >> cell & ((1U << count) - 1)))
        return error_set(error, world.pleads_busy ? STATUS_BUSY : STATUS_TIMEOUT, "no cell");
    const enum status status = exchange(error);
    memcpy(out, world.cells[cell], (size_t)count * RECORD_SIZE);
    return status;
}

static enum status stream(struct meter *meter, const struct archive *archive, record_visitor visit,
                          void *context, enum stream_end *end, struct error *error)
{
    (void)meter, (void)archive;
    world.fetches++;
    const enum status status = exchange(error);
    *end = world.held == CELLS ? STREAM_FULL : STREAM_EXHAUSTED;
    for (uint32_t age = 1; age <= world.held && *end != STREAM_STOPPED; age++) {
        if (strikes(FAILURES, 300)) {
            *end = STREAM_SILENT;
            break;
        }
        if (!visit(context, world.cells[(world.head + CELLS - age) % CELLS]))
            *end = STREAM_STOPPED;
    }
    return status;
}

static enum status read_clock(struct meter *meter, int64_t *wall, struct error *error)
{
    (void)meter, (void)error;
    *wall = world.stamp + 1;
    return STATUS_OK;
}

static enum record_state inspect(const struct archive *archive, const uint8_t *raw, int64_t *wall)
{
    (void)archive;
    *wall = bytes_be32(raw);
    return *wall ? RECORD_VALID : RECORD_ERASED;
}

static const struct table tables[] = {{.name = "input", .unit_size = 2, .max_units = 125}};
static const struct driver driver = {
    .protocol = {.name = "modbus", .tables = tables, .table_count = 1, .reads_archives = true},
    .read = read_pointers,
    .read_clock = read_clock,
    .locate = locate,
    .fetch = fetch,
    .stream = stream,
    .inspect = inspect,
};

static enum status look_up(void *context, const char *archive, uint64_t print, struct known_cell *known,
                           struct error *error)
{
    (void)context, (void)archive, (void)error;
    size_t order = world.seen_count;
    while (order > 0 && world.seen[order - 1] != print)
        order--;
    *known =
        (struct known_cell){.fate = order ? world.fates[order - 1] : FATE_PUBLISHED, .order = (int64_t)order};
    return STATUS_OK;
}

static bool has_seen(void *context, const char *archive, uint64_t print)
{
    struct known_cell known;
    look_up(context, archive, print, &known, NULL);
    return known.order > 0 || print == world.skipped_print;
}

static void take_record(const struct archive_entry *entry)
{
    const uint32_t number = bytes_be32(entry->raw + 4);
    char seq[32];
    snprintf(seq, sizeof seq, "\"seq\":%u,", ++world.records);
    assert_contains(entry->payload, seq);
    assert_false(world.delivered[number]);
    if (strstr(entry->payload, "\"late\":true")) {
        world.late++;
        world.delivered[number] = true;
        return;
    }
    assert_in_range(number, world.last_number + 1, world.written);
    if (world.last_number > 0 && !world.excused && !world.skipped_print)
        assert_int_equal(number, world.last_number + 1);
    world.excuses += world.last_number > 0 && number > world.last_number + 1;
    world.delivered[number] = true;
    world.last_number = number;
    world.excused = false;
}

static enum status commit(void *context, const struct archive_batch *batch, struct error *error)
{
    (void)context;
    if (strikes(FAILURES, 10))
        return error_set(error, STATUS_FULL, "no room");
    for (const struct archive_entry *entry = batch->entries; entry < batch->entries + batch->count; entry++) {
        assert_true(world.seen_count < MAX_RECORDS);
        world.fates[world.seen_count] = entry->fate;
        world.seen[world.seen_count++] = entry->print;
        if (entry->kind == ENTRY_RECORD)
            take_record(entry);
        if (entry->kind == ENTRY_EVENT) {
            world.gaps += strstr(entry->payload, "archive_gap") != NULL;
            world.resets += strstr(entry->payload, "archive_reset") != NULL;
            world.excused = true;
        }
    }
    world.cursor = batch->cursor;
    return STATUS_OK;
}

static const struct protocol *find_protocol(const char *name)
{
    (void)name;
    return &driver.protocol;
}

struct rig {
    struct model *model;
    struct meter_options options;
    struct meter *meter;
    struct follower *follower;
};

static void restart(struct rig *rig)
{
    follower_free(rig->follower);
    rig->follower =
        follower_new(rig->meter, 0, &world.cursor,
                     &(struct follower_sink){.has_seen = has_seen, .commit = commit, .look_up = look_up});
}

static void rig_open(struct rig *rig, enum kind kind, unsigned mischief, uint64_t seed)
{
    static const char *const accesses[] = {"ring", "ring", "blind_ring", "stream"};
    char text[512];
    struct error error;
    snprintf(
        text, sizeof text,
        "name = \"m\"; protocol = \"modbus\";"
        "points = ({name = \"p\"; table = \"input\"; address = 0; type = \"u16\"; role = \"pointer\";});"
        "archives = ({name = \"hourly\"; access = \"%s\"; cells = %d; record_size = %d; per_request = %d;"
        "period = \"hour\"; fields = ({name = \"number\"; address = 4; type = \"u32\";});});",
        accesses[kind], CELLS, RECORD_SIZE, kind == BLIND || seed % 2 ? 4 : 1);
    world = (struct world){.kind = kind, .mischief = mischief, .dice = seed, .stamp = FIRST_STAMP};
    *rig = (struct rig){
        .model = model_load(cfgfile_parse("m.cfg", text, strlen(text), &error), find_protocol, &error)};
    assert_non_null(rig->model);
    rig->options = (struct meter_options){.model = rig->model, .zone = zone_find("UTC", &error)};
    rig->meter = meter_new(&rig->options, NULL);
    rig->meter->driver = &driver;
    restart(rig);
}

static void rig_close(struct rig *rig)
{
    follower_free(rig->follower);
    meter_free(rig->meter);
    model_free(rig->model);
}

static void check(struct rig *rig)
{
    struct error error;
    if (meter_sweep(rig->meter, SWEEP_POINTERS, &error) != STATUS_OK)
        return;
    follower_check(rig->follower);
    for (int steps = 0; follower_busy(rig->follower); steps++) {
        assert_true(steps < 20000);
        follower_step(rig->follower, &error);
        if (strikes(FAILURES, 150))
            restart(rig);
    }
}

/* With FAILURES, the gateway is restarted now and then, and goes on from the bookmark. */
static void read_a_second_time(struct rig *rig)
{
    struct error error;
    struct second_reading *reading = second_reading_new(rig->follower, &(struct bookmark){0}, NULL);
    for (int steps = 0; !second_reading_is_done(reading); steps++) {
        assert_true(steps < 20000);
        second_reading_step(reading, &error);
        if (strikes(FAILURES, 150)) {
            const struct bookmark bookmark = *second_reading_bookmark(reading);
            second_reading_free(reading);
            restart(rig);
            reading = second_reading_new(rig->follower, &bookmark, NULL);
        }
    }
    second_reading_free(reading);
}

static void assert_all_held_are_delivered(void)
{
    for (uint32_t age = 0; age < world.held; age++)
        assert_true(world.delivered[world.written - age]);
}

static void live_one_life(enum kind kind, unsigned mischief, uint64_t seed)
{
    struct rig rig;
    rig_open(&rig, kind, mischief, seed);
    append(dice_roll(&world.dice, 2 * CELLS + 2));
    for (int round = 0; round < 25; round++) {
        check(&rig);
        append(dice_roll(&world.dice, 3));
        if (round % 8 == 7)
            read_a_second_time(&rig);
        const bool is_outage = strikes(LAPS, 6);
        if (is_outage)
            append(CELLS - 3 + dice_roll(&world.dice, 5) + CELLS * dice_roll(&world.dice, 2));
        if (strikes(ERASES, 10))
            erase();
        if (strikes(SETBACKS, 10))
            world.stamp -= (1 + dice_roll(&world.dice, 5)) * SECONDS_PER_HOUR;
        if (is_outage)
            follower_distrust(rig.follower);
    }
    world.mischief = CALM;
    append(1);
    follower_distrust(rig.follower); /* an erase can leave the pointers where they were */
    check(&rig);
    assert_all_held_are_delivered();
    assert_int_equal(world.late, 0);
    if (!(mischief & (ERASES | SETBACKS))) {
        assert_int_equal(world.resets, 0);
        assert_int_equal(world.gaps, world.excuses);
    }
    rig_close(&rig);
}

static void live_many_lives(unsigned mischief)
{
    for (int kind = 0; kind < KINDS; kind++) {
        for (uint64_t seed = 1; seed <= SEEDS; seed++) {
            if (getenv("SHOW_SEEDS"))
                print_message("kind %d, seed %u\n", kind, (unsigned)seed);
            live_one_life((enum kind)kind, mischief, seed);
        }
    }
}

static void test_an_erased_cell_hides_no_older_record(void **state)
{
    (void)state;
    enum { WRITTEN = 12 };
    for (uint32_t first = 0; first < CELLS; first++) {
        for (uint32_t hole = 1; hole < WRITTEN - 1; hole++) {
            struct rig rig;
            rig_open(&rig, WITHOUT_TAIL, CALM, 1);
            world.head = first;
            append(WRITTEN);
            memset(world.cells[(first + hole) % CELLS], 0, RECORD_SIZE);
            check(&rig);
            assert_int_equal(world.records, WRITTEN - 1);
            rig_close(&rig);
        }
    }
}

static void test_an_erased_blind_ring_goes_on_where_it_stood(void **state)
{
    (void)state;
    struct rig rig;
    rig_open(&rig, BLIND, CALM, 1);
    append(30);
    check(&rig);
    erase();
    check(&rig);
    world.head = 30;
    append(1);
    check(&rig);
    check(&rig);
    assert_int_equal(world.records, 31);
    rig_close(&rig);
}

static void test_a_run_of_erased_cells_does_not_end_a_blind_ring(void **state)
{
    (void)state;
    for (uint32_t run = 1; run <= 8; run++) {
        struct rig rig;
        rig_open(&rig, BLIND, CALM, 1);
        append(5);
        check(&rig);
        append(run + 1);
        memset(world.cells[5], 0, (size_t)run * RECORD_SIZE);
        for (int i = 0; i < 3; i++)
            check(&rig);
        assert_int_equal(world.records, 6);
        rig_close(&rig);
    }
}

static void test_a_lost_page_costs_a_blind_sweep_only_that_page(void **state)
{
    (void)state;
    uint32_t fetches[2];
    for (uint32_t losses = 0; losses < 2; losses++) {
        struct rig rig;
        rig_open(&rig, BLIND, CALM, 1);
        append(CELLS);
        world.lost_fetch = losses ? 6 : 0;
        check(&rig);
        assert_int_equal(world.records, CELLS);
        fetches[losses] = world.fetches;
        rig_close(&rig);
    }
    assert_int_equal(fetches[1], fetches[0] + 1);
}

static void withhold_cells(bool pleads_busy)
{
    enum { WRITTEN = 36 };
    static const uint64_t patterns[] = {1, 3, 5, 0x21};
    for (int kind = 0; kind < STREAM; kind++) {
        for (uint32_t seed = 0; seed < 2 * COUNT_OF(patterns) * 12; seed++) {
            struct rig rig;
            rig_open(&rig, (enum kind)kind, CALM, seed);
            append(WRITTEN);
            world.silent_cells = patterns[seed / 2 % COUNT_OF(patterns)] << (4 + seed / 8);
            world.pleads_busy = pleads_busy;
            for (int i = 0; i < 8; i++)
                check(&rig);
            read_a_second_time(&rig);
            for (uint32_t cell = 0; cell < WRITTEN; cell++) {
                const uint64_t read = kind == BLIND ? UINT64_C(15) << (cell - cell % 4) : UINT64_C(1) << cell;
                assert_int_equal(world.delivered[cell + 1], !(world.silent_cells & read));
            }
            world.silent_cells = 0;
            read_a_second_time(&rig);
            assert_all_held_are_delivered();
            rig_close(&rig);
        }
    }
}

static void test_cells_that_are_never_answered_stop_nothing_and_come_late_once_they_are(void **state)
{
    (void)state;
    withhold_cells(false);
}

static void test_cells_that_are_always_busy_stop_nothing(void **state)
{
    (void)state;
    withhold_cells(true);
}

static bool count_record(void *context, const struct archive_entry *entry)
{
    *(uint32_t *)context += entry->kind == ENTRY_RECORD;
    return true;
}

static void test_a_cell_that_is_never_answered_does_not_end_an_export(void **state)
{
    (void)state;
    for (int kind = 0; kind < BLIND; kind++) {
        struct rig rig;
        struct error error;
        uint32_t records = 0;
        rig_open(&rig, (enum kind)kind, CALM, 0);
        append(20);
        world.silent_cells = 1 << 7;
        const struct export_request request = {
            .from_utc = TIME_UNKNOWN, .to_utc = TIME_UNKNOWN, .take = count_record, .context = &records};
        assert_int_equal(archive_export(rig.meter, &request, &error), STATUS_OK);
        assert_int_equal(records, 19);
        rig_close(&rig);
    }
}

static void test_calm_meter(void **state)
{
    (void)state;
    live_many_lives(CALM);
}

static void test_head_moves_between_any_two_exchanges(void **state)
{
    (void)state;
    live_many_lives(RACES);
}

static void test_outages_of_about_a_lap_or_two(void **state)
{
    (void)state;
    live_many_lives(LAPS);
}

static void test_erases(void **state)
{
    (void)state;
    live_many_lives(ERASES);
}

static void test_clock_set_back(void **state)
{
    (void)state;
    live_many_lives(SETBACKS | FAILURES);
}

static void test_time_outs_full_store_and_restarts(void **state)
{
    (void)state;
    live_many_lives(FAILURES | RACES);
}

static void test_laps_erases_races_and_failures_together(void **state)
{
    (void)state;
    live_many_lives(LAPS | ERASES | RACES | FAILURES);
}

static void test_idle_check_is_cheap(void **state)
{
    (void)state;
    static const uint32_t most_fetches[KINDS] = {0, 0, 4, 1};
    for (int kind = 0; kind < KINDS; kind++) {
        struct rig rig;
        rig_open(&rig, (enum kind)kind, CALM, 0);
        for (int round = 0; round < 2 * CELLS; round++) {
            check(&rig);
            world.fetches = 0;
            check(&rig);
            assert_in_range(world.fetches, 0, most_fetches[kind]);
            append(1);
        }
        rig_close(&rig);
    }
}

static void test_floor_leaves_older_records_out_for_good(void **state)
{
    (void)state;
    for (int kind = 0; kind < KINDS; kind++) {
        for (uint32_t wanted = 0; wanted <= 30; wanted += 5) {
            struct rig rig;
            rig_open(&rig, (enum kind)kind, CALM, wanted);
            append(CELLS + 7);
            follower_set_floor(rig.follower, world.stamp + 1 - wanted * SECONDS_PER_HOUR);
            check(&rig);
            assert_int_equal(world.records, wanted);
            restart(&rig);
            append(2);
            check(&rig);
            assert_int_equal(world.records, wanted + 2);
            assert_int_equal(world.last_number, world.written);
            rig_close(&rig);
        }
    }
}

static void test_the_second_reading_alone_recovers_a_skipped_record(void **state)
{
    (void)state;
    for (int kind = 0; kind < KINDS; kind++) {
        for (uint32_t cell = 0; cell < 35; cell++) {
            struct rig rig;
            rig_open(&rig, (enum kind)kind, CALM, cell);
            append(35);
            world.skipped_print = record_print(rig.meter, &rig.model->archives[0], kind == STREAM ? 0 : cell,
                                               world.cells[cell]);
            check(&rig);
            append(1);
            check(&rig);
            assert_false(world.delivered[cell + 1]);
            world.mischief = FAILURES;
            read_a_second_time(&rig);
            read_a_second_time(&rig);
            assert_int_equal(world.late, 1);
            assert_all_held_are_delivered();
            rig_close(&rig);
        }
    }
}

static void erase_newest(uint32_t count)
{
    for (; count > 0; count--, world.held--) {
        world.head = (world.head + CELLS - 1) % CELLS;
        memset(world.cells[world.head], 0, RECORD_SIZE);
        world.stamp -= SECONDS_PER_HOUR;
    }
}

static void test_what_lies_before_the_window_never_turns_up(void **state)
{
    (void)state;
    enum { WRITTEN = CELLS + 7, WANTED = 12 };
    for (int kind = 0; kind < KINDS; kind++) {
        for (uint64_t seed = 0; seed < 40; seed++) {
            struct rig rig;
            rig_open(&rig, (enum kind)kind, CALM, seed);
            append(WRITTEN);
            follower_limit_backfill(rig.follower, WANTED / 24.0);
            check(&rig);
            assert_int_equal(world.records, WANTED);
            restart(&rig);
            if (seed % 4 < 2) {
                erase_newest(3);
                append(1);
                check(&rig);
            }
            world.mischief = seed % 4 < 2 ? FAILURES : FAILURES | RACES;
            read_a_second_time(&rig);
            read_a_second_time(&rig);
            for (uint32_t number = 1; number <= WRITTEN - WANTED; number++)
                assert_false(world.delivered[number]);
            assert_int_equal(world.late, 0);
            rig_close(&rig);
        }
    }
}

static void test_no_stamp_moves_the_window(void **state)
{
    (void)state;
    static const int64_t strays[] = {INT64_C(946684800), INT64_C(1420070400), INT64_C(4070908800)};
    for (int kind = 0; kind < KINDS; kind++) {
        for (size_t i = 0; i < COUNT_OF(strays); i++) {
            struct rig rig;
            rig_open(&rig, (enum kind)kind, CALM, i);
            append(CELLS - 10);
            const int64_t true_stamp = world.stamp;
            world.stamp = strays[i];
            append(6);
            world.stamp = true_stamp + 6 * SECONDS_PER_HOUR;
            append(9);
            follower_limit_backfill(rig.follower, 1);
            check(&rig);
            assert_int_equal(world.records, 24);
            rig_close(&rig);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_cells_that_are_always_busy_stop_nothing),
        cmocka_unit_test(test_a_cell_that_is_never_answered_does_not_end_an_export),
        cmocka_unit_test(test_calm_meter),
        cmocka_unit_test(test_an_erased_blind_ring_goes_on_where_it_stood),
        cmocka_unit_test(test_an_erased_cell_hides_no_older_record),
        cmocka_unit_test(test_a_run_of_erased_cells_does_not_end_a_blind_ring),
        cmocka_unit_test(test_a_lost_page_costs_a_blind_sweep_only_that_page),
        cmocka_unit_test(test_head_moves_between_any_two_exchanges),
        cmocka_unit_test(test_outages_of_about_a_lap_or_two),
        cmocka_unit_test(test_erases),
        cmocka_unit_test(test_cells_that_are_never_answered_stop_nothing_and_come_late_once_they_are),
        cmocka_unit_test(test_clock_set_back),
        cmocka_unit_test(test_time_outs_full_store_and_restarts),
        cmocka_unit_test(test_laps_erases_races_and_failures_together),
        cmocka_unit_test(test_idle_check_is_cheap),
        cmocka_unit_test(test_the_second_reading_alone_recovers_a_skipped_record),
        cmocka_unit_test(test_what_lies_before_the_window_never_turns_up),
        cmocka_unit_test(test_no_stamp_moves_the_window),
        cmocka_unit_test(test_floor_leaves_older_records_out_for_good),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
