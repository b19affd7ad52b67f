/* Seeded property tests: whatever a meter does to its archive between any two exchanges, each record comes
 * once and in order, and none goes missing without an event. */
#include "support/check.h"
#include "support/dice.h"
#include "support/follower_rig.h"

#include "heat2mqtt/archive/export.h"
#include "heat2mqtt/archive/record.h"
#include "heat2mqtt/archive/second_reading.h"
#include "heat2mqtt/util/bytes.h"

#include <stdlib.h>
#include <string.h>

#define SEEDS 150

static void check(struct follower_rig *rig)
{
    struct error error;
    if (meter_sweep(rig->meter, SWEEP_POINTERS, &error) != STATUS_OK)
        return;
    follower_check(rig->follower);
    for (int steps = 0; follower_busy(rig->follower); steps++) {
        assert_true(steps < 20000);
        follower_step(rig->follower, &error);
        if (world_strikes(FAILURES, 150))
            follower_rig_restart(rig);
    }
}

/* With FAILURES, the gateway is restarted now and then, and goes on from the bookmark. */
static void read_a_second_time(struct follower_rig *rig)
{
    struct error error;
    struct second_reading *reading = second_reading_new(rig->follower, &(struct bookmark){0}, NULL);
    const struct patience endless = {.failures = UINT32_MAX};
    int64_t pause_us = 0;
    for (int steps = 0; second_reading_advance(reading, &endless, &pause_us, &error) != READING_DONE;
         steps++) {
        assert_true(steps < 20000);
        if (world_strikes(FAILURES, 150)) {
            const struct bookmark bookmark = *second_reading_bookmark(reading);
            second_reading_free(reading);
            follower_rig_restart(rig);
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
    struct follower_rig rig;
    follower_rig_open(&rig, kind, mischief, seed);
    world_append(dice_roll(&world.dice, 2 * CELLS + 2));
    for (int round = 0; round < 25; round++) {
        check(&rig);
        world_append(dice_roll(&world.dice, 3));
        if (round % 8 == 7)
            read_a_second_time(&rig);
        const bool is_outage = world_strikes(LAPS, 6);
        if (is_outage)
            world_append(CELLS - 3 + dice_roll(&world.dice, 5) + CELLS * dice_roll(&world.dice, 2));
        if (world_strikes(ERASES, 10))
            world_erase();
        if (world_strikes(SETBACKS, 10))
            world.stamp -= (1 + dice_roll(&world.dice, 5)) * SECONDS_PER_HOUR;
        if (is_outage)
            follower_distrust(rig.follower);
    }
    world.mischief = CALM;
    world_append(1);
    follower_distrust(rig.follower); /* an erase can leave the pointers where they were */
    check(&rig);
    assert_all_held_are_delivered();
    assert_int_equal(world.late, 0);
    if (!(mischief & (ERASES | SETBACKS))) {
        assert_int_equal(world.resets, 0);
        assert_int_equal(world.gaps, world.excuses);
    }
    follower_rig_close(&rig);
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
            struct follower_rig rig;
            follower_rig_open(&rig, WITHOUT_TAIL, CALM, 1);
            world.head = first;
            world_append(WRITTEN);
            memset(world.cells[(first + hole) % CELLS], 0, RECORD_SIZE);
            check(&rig);
            assert_int_equal(world.records, WRITTEN - 1);
            follower_rig_close(&rig);
        }
    }
}

static void test_an_empty_meter_that_is_put_in_during_a_call_is_no_erased_archive(void **state)
{
    (void)state;
    for (enum kind kind = WITH_TAIL; kind < KINDS; kind++) {
        struct follower_rig rig;
        follower_rig_open(&rig, kind, CALM, 1);
        world_append(3);
        check(&rig);
        rig.meter->peer.recognised_at++;
        world_erase();
        world.identity = (struct identity){.serial = "2"};
        check(&rig);
        assert_int_equal(world.resets, 0);
        assert_string_equal(rig.meter->identity.serial, "2");
        follower_rig_close(&rig);
    }
}

static void test_an_erased_blind_ring_goes_on_where_it_stood(void **state)
{
    (void)state;
    struct follower_rig rig;
    follower_rig_open(&rig, BLIND, CALM, 1);
    world_append(30);
    check(&rig);
    world_erase();
    check(&rig);
    world.head = 30;
    world_append(1);
    check(&rig);
    check(&rig);
    assert_int_equal(world.records, 31);
    follower_rig_close(&rig);
}

static void test_a_run_of_erased_cells_does_not_end_a_blind_ring(void **state)
{
    (void)state;
    for (uint32_t run = 1; run <= 8; run++) {
        struct follower_rig rig;
        follower_rig_open(&rig, BLIND, CALM, 1);
        world_append(5);
        check(&rig);
        world_append(run + 1);
        memset(world.cells[5], 0, (size_t)run * RECORD_SIZE);
        for (int i = 0; i < 3; i++)
            check(&rig);
        assert_int_equal(world.records, 6);
        follower_rig_close(&rig);
    }
}

static void test_a_lost_page_costs_a_blind_sweep_only_that_page(void **state)
{
    (void)state;
    uint32_t fetches[2];
    for (uint32_t losses = 0; losses < 2; losses++) {
        struct follower_rig rig;
        follower_rig_open(&rig, BLIND, CALM, 1);
        world_append(CELLS);
        world.lost_fetch = losses ? 6 : 0;
        check(&rig);
        assert_int_equal(world.records, CELLS);
        fetches[losses] = world.fetches;
        follower_rig_close(&rig);
    }
    assert_int_equal(fetches[1], fetches[0] + 1);
}

static void withhold_cells(bool pleads_busy)
{
    enum { WRITTEN = 36 };
    static const uint64_t patterns[] = {1, 3, 5, 0x21};
    for (int kind = 0; kind < STREAM; kind++) {
        for (uint32_t seed = 0; seed < 2 * COUNT_OF(patterns) * 12; seed++) {
            struct follower_rig rig;
            follower_rig_open(&rig, (enum kind)kind, CALM, seed);
            world_append(WRITTEN);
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
            follower_rig_close(&rig);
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
        struct follower_rig rig;
        struct error error;
        uint32_t records = 0;
        follower_rig_open(&rig, (enum kind)kind, CALM, 0);
        world_append(20);
        world.silent_cells = 1 << 7;
        const struct export_request request = {
            .from_utc = TIME_UNKNOWN, .to_utc = TIME_UNKNOWN, .take = count_record, .context = &records};
        assert_int_equal(archive_export(rig.meter, &request, &error), STATUS_OK);
        assert_int_equal(records, 19);
        follower_rig_close(&rig);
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
        struct follower_rig rig;
        follower_rig_open(&rig, (enum kind)kind, CALM, 0);
        for (int round = 0; round < 2 * CELLS; round++) {
            check(&rig);
            world.fetches = 0;
            check(&rig);
            assert_in_range(world.fetches, 0, most_fetches[kind]);
            world_append(1);
        }
        follower_rig_close(&rig);
    }
}

static void test_floor_leaves_older_records_out_for_good(void **state)
{
    (void)state;
    for (int kind = 0; kind < KINDS; kind++) {
        for (uint32_t wanted = 0; wanted <= 30; wanted += 5) {
            struct follower_rig rig;
            follower_rig_open(&rig, (enum kind)kind, CALM, wanted);
            world_append(CELLS + 7);
            follower_set_floor(rig.follower, world.stamp + 1 - wanted * SECONDS_PER_HOUR);
            check(&rig);
            assert_int_equal(world.records, wanted);
            follower_rig_restart(&rig);
            world_append(2);
            check(&rig);
            assert_int_equal(world.records, wanted + 2);
            assert_int_equal(world.last_number, world.written);
            follower_rig_close(&rig);
        }
    }
}

static void test_the_second_reading_alone_recovers_a_skipped_record(void **state)
{
    (void)state;
    for (int kind = 0; kind < KINDS; kind++) {
        for (uint32_t cell = 0; cell < 35; cell++) {
            struct follower_rig rig;
            follower_rig_open(&rig, (enum kind)kind, CALM, cell);
            world_append(35);
            world.skipped_print = record_print(rig.meter, &rig.model->archives[0], kind == STREAM ? 0 : cell,
                                               world.cells[cell], RECORD_SIZE);
            check(&rig);
            world_append(1);
            check(&rig);
            assert_false(world.delivered[cell + 1]);
            world.mischief = FAILURES;
            read_a_second_time(&rig);
            read_a_second_time(&rig);
            assert_int_equal(world.late, 1);
            assert_all_held_are_delivered();
            follower_rig_close(&rig);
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
            struct follower_rig rig;
            follower_rig_open(&rig, (enum kind)kind, CALM, seed);
            world_append(WRITTEN);
            follower_limit_backfill(rig.follower, WANTED / 24.0);
            check(&rig);
            assert_int_equal(world.records, WANTED);
            follower_rig_restart(&rig);
            if (seed % 4 < 2) {
                erase_newest(3);
                world_append(1);
                check(&rig);
            }
            world.mischief = seed % 4 < 2 ? FAILURES : FAILURES | RACES;
            read_a_second_time(&rig);
            read_a_second_time(&rig);
            for (uint32_t number = 1; number <= WRITTEN - WANTED; number++)
                assert_false(world.delivered[number]);
            assert_int_equal(world.late, 0);
            follower_rig_close(&rig);
        }
    }
}

static void test_no_stamp_moves_the_window(void **state)
{
    (void)state;
    static const int64_t strays[] = {INT64_C(946684800), INT64_C(1420070400), INT64_C(4070908800)};
    for (int kind = 0; kind < KINDS; kind++) {
        for (size_t i = 0; i < COUNT_OF(strays); i++) {
            struct follower_rig rig;
            follower_rig_open(&rig, (enum kind)kind, CALM, i);
            world_append(CELLS - 10);
            const int64_t true_stamp = world.stamp;
            world.stamp = strays[i];
            world_append(6);
            world.stamp = true_stamp + 6 * SECONDS_PER_HOUR;
            world_append(9);
            follower_limit_backfill(rig.follower, 1);
            check(&rig);
            assert_int_equal(world.records, 24);
            follower_rig_close(&rig);
        }
    }
}

static void test_a_damaged_stamp_is_no_record(void **state)
{
    (void)state;
    enum { WRITTEN = 12 };
    static const uint32_t stamps[] = {0xFFFFFFFE, 0x7FFFFFFF, FIRST_STAMP ^ 0x80000000, 0x00000400};
    for (int kind = 0; kind < STREAM; kind++) {
        for (uint32_t seed = 0; seed < COUNT_OF(stamps) * 2 * (WRITTEN - 1); seed++) {
            const uint32_t run = 1 + seed / COUNT_OF(stamps) % 2, first = seed / COUNT_OF(stamps) / 2;
            struct follower_rig rig;
            int64_t newest = 0;
            struct error error;
            follower_rig_open(&rig, (enum kind)kind, CALM, first);
            world_append(WRITTEN);
            for (uint32_t cell = first; cell < first + run; cell++)
                bytes_put_be32(world.cells[cell], stamps[seed % COUNT_OF(stamps)]);
            check(&rig);
            assert_int_equal(archive_newest_stamp(rig.meter, &world.cursor, &newest, &error), STATUS_OK);
            assert_true(newest <= world.stamp);
            world_append(1);
            check(&rig);
            read_a_second_time(&rig);
            assert_int_equal(world.records, WRITTEN + 1 - run);
            assert_int_equal(world.corruptions, run);
            assert_int_equal(world.late, 0);
            follower_rig_close(&rig);
        }
    }
}

/* The gateway is away while the clock jumps and comes back. */
static void test_the_records_of_a_clock_that_was_wrong_are_no_damage(void **state)
{
    (void)state;
    static const struct {
        int64_t before; /* an hour before the first wrong stamp */
        uint32_t records, later;
    } spells[] = {
        {INT64_C(4070908800), 1, 5},        /* one record of 2099, on the hour */
        {0, 1, 5},                          /* one of 1970 */
        {INT64_C(4070908800) + 1234, 2, 5}, /* two at odd times, which vouch for each other */
        {INT64_C(0xFFFFFFFE) - 3600, 1, 0}, /* the clock still shows 2106 */
    };
    for (int kind = 0; kind < STREAM; kind++) {
        for (size_t i = 0; i < COUNT_OF(spells); i++) {
            struct follower_rig rig;
            follower_rig_open(&rig, (enum kind)kind, CALM, i);
            world_append(5);
            check(&rig);
            const int64_t true_stamp = world.stamp;
            world.stamp = spells[i].before;
            world_append(spells[i].records);
            if (spells[i].later > 0)
                world.stamp = true_stamp + spells[i].records * SECONDS_PER_HOUR;
            world_append(spells[i].later);
            follower_rig_restart(&rig);
            check(&rig);
            assert_int_equal(world.records, world.written);
            follower_rig_close(&rig);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_cells_that_are_always_busy_stop_nothing),
        cmocka_unit_test(test_a_cell_that_is_never_answered_does_not_end_an_export),
        cmocka_unit_test(test_calm_meter),
        cmocka_unit_test(test_an_empty_meter_that_is_put_in_during_a_call_is_no_erased_archive),
        cmocka_unit_test(test_a_damaged_stamp_is_no_record),
        cmocka_unit_test(test_the_records_of_a_clock_that_was_wrong_are_no_damage),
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
