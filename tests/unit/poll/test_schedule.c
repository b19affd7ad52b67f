/* The rules of "What a bus does next" in docs/architecture.md, one at a time. */
#include "support/check.h"

#include "poll/schedule/schedule.h"

#define MS US_PER_MS
#define SECOND US_PER_SECOND
#define START (1000 * SECOND)
#define DEVICES 3

static struct agenda agendas[DEVICES];
static struct schedule schedule;
static int64_t now;

/* Ready devices with nothing due, but for a reading and a check of the archives in an hour. */
static void begin(size_t count, bool is_by_calls)
{
    now = START;
    schedule = (struct schedule){.agendas = agendas, .count = count, .is_by_calls = is_by_calls};
    for (struct agenda *agenda = agendas; agenda < agendas + DEVICES; agenda++) {
        *agenda = (struct agenda){.readiness = READINESS_READY,
                                  .interval_us = 3600 * SECOND,
                                  .timeout_us = SECOND,
                                  .pace = PACE_KEPT};
        for (enum task_kind kind = TASK_PROBE; kind < TASK_KINDS; kind++)
            agenda->tasks[kind].due_us = CLOCK_NEVER;
        agenda->tasks[TASK_READING].due_us = agenda->tasks[TASK_RECORDS].due_us = now + 3600 * SECOND;
    }
}

static struct device_task *task(size_t device, enum task_kind kind)
{
    return &agendas[device].tasks[kind];
}

static void begin_step(size_t device, enum task_kind kind)
{
    const struct step step = schedule_next(&schedule, now);
    assert_non_null(step.agenda);
    assert_int_equal(step.agenda - agendas, device);
    assert_int_equal(step.kind, kind);
    schedule_begin_step(&schedule, step, now);
}

/* The next steps are this task's. Each takes 100 ms, and leaves more to do. */
static void expect(int count, size_t device, enum task_kind kind)
{
    for (int i = 0; i < count; i++) {
        begin_step(device, kind);
        task(device, kind)->is_under_way = true;
        now += 100 * MS;
        schedule_end_step(&schedule, now);
    }
}

static void expect_reading(int steps, size_t device)
{
    expect(steps, device, TASK_READING);
    schedule_end_reading(&schedule, &agendas[device], now, 100 * MS * steps, (uint32_t)steps);
}

static void finish(size_t device, enum task_kind kind)
{
    task(device, kind)->is_under_way = false;
    task(device, kind)->due_us = now + 3600 * SECOND;
}

static void call(void)
{
    now += 30 * SECOND;
    schedule_call_began(&schedule, now);
}

static int64_t pause_after_failure(size_t device)
{
    schedule_device_failed(&schedule, &agendas[device], now);
    return task(device, TASK_UPKEEP)->due_us - now;
}

static void an_idle_line_is_told_when_to_wake(void **state)
{
    (void)state;
    begin(2, false);
    task(1, TASK_UPKEEP)->due_us = now + 7 * SECOND;
    assert_null(schedule_next(&schedule, now).agenda);
    assert_int_equal(schedule_next(&schedule, now).due_us, now + 7 * SECOND);
    begin(0, false);
    assert_int_equal(schedule_next(&schedule, now).due_us, CLOCK_NEVER);
}

static void readings_go_first_in_the_order_that_they_are_due_and_unbroken(void **state)
{
    (void)state;
    begin(3, false);
    task(0, TASK_RECORDS)->due_us = 0;
    task(1, TASK_READING)->due_us = now - SECOND;
    task(2, TASK_READING)->due_us = now - 2 * SECOND;
    expect(1, 2, TASK_READING);
    task(1, TASK_READING)->due_us = 0;
    expect_reading(2, 2);
    task(1, TASK_READING)->due_us = now;
    expect_reading(3, 1);
    expect(1, 0, TASK_RECORDS);
}

static void readiness_decides_which_tasks_may_run(void **state)
{
    (void)state;
    begin(1, false);
    task(0, TASK_READING)->due_us = task(0, TASK_RECORDS)->due_us = task(0, TASK_SECOND_READING)->due_us =
        now;
    agendas[0].readiness = READINESS_CONNECTING;
    assert_null(schedule_next(&schedule, now).agenda);
    assert_int_equal(schedule_reading_due(&schedule), CLOCK_NEVER);
    agendas[0].readiness = READINESS_READABLE;
    expect_reading(1, 0);
    assert_null(schedule_next(&schedule, now).agenda);
    agendas[0].readiness = READINESS_READY;
    expect(5, 0, TASK_RECORDS);
    finish(0, TASK_RECORDS);
    expect(1, 0, TASK_SECOND_READING);
}

static void on_a_wire_devices_take_turns_and_records_wait_for_their_own_upkeep(void **state)
{
    (void)state;
    begin(3, false);
    task(0, TASK_UPKEEP)->due_us = 0;
    task(0, TASK_RECORDS)->due_us = task(1, TASK_RECORDS)->due_us = now;
    for (int i = 0; i < 3; i++) {
        expect(1, 0, TASK_UPKEEP);
        expect(1, 1, TASK_RECORDS);
    }
    agendas[2].switches_slowly = true;
    task(2, TASK_RECORDS)->due_us = 0;
    expect(20, 2, TASK_RECORDS);
    expect(1, 0, TASK_UPKEEP);
}

static void a_meter_that_starts_does_not_wait_for_a_gap(void **state)
{
    (void)state;
    begin(2, false);
    task(0, TASK_READING)->due_us = task(1, TASK_UPKEEP)->due_us = now;
    agendas[1].readiness = READINESS_STARTING;
    expect(3, 1, TASK_UPKEEP);
}

static void an_overrun_line_gives_a_third_to_background_work(void **state)
{
    (void)state;
    begin(1, false);
    agendas[0].interval_us = 100 * MS;
    task(0, TASK_READING)->due_us = task(0, TASK_RECORDS)->due_us = now;
    for (int i = 0; i < 5; i++) {
        expect_reading(6, 0);
        assert_int_equal(agendas[0].pace, PACE_OVERRUN);
        expect(3, 0, TASK_RECORDS);
    }
}

static void a_dead_meter_is_asked_as_often_as_its_neighbours_can_bear(void **state)
{
    (void)state;
    static const struct {
        size_t count;
        int64_t interval_us;
        int64_t seconds[6];
    } cases[] = {{1, 0, {1, 2, 4, 5, 5, 5}},
                 {2, 60 * SECOND, {1, 2, 4, 8, 10, 10}},
                 {2, SECOND, {1, 4, 16, 64, 120, 120}}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        begin(cases[i].count, false);
        agendas[1].interval_us = cases[i].interval_us;
        for (size_t j = 0; j < 6; j++)
            assert_int_equal(pause_after_failure(0), cases[i].seconds[j] * SECOND);
    }
    begin(2, false);
    agendas[0].pace = PACE_UNKNOWN;
    agendas[1].pace = PACE_OVERRUN;
    assert_int_equal(pause_after_failure(0), 8 * SECOND);
}

static void a_long_outage_of_all_does_not_make_the_last_to_return_wait_long(void **state)
{
    (void)state;
    begin(2, false);
    agendas[1].interval_us = SECOND;
    agendas[1].readiness = READINESS_SILENT;
    for (int i = 0; i < 100; i++)
        pause_after_failure(0);
    agendas[1].readiness = READINESS_READY;
    assert_in_range(pause_after_failure(0), 5 * SECOND, 20 * SECOND);
}

static void a_lost_line_holds_all_back(void **state)
{
    (void)state;
    begin(2, false);
    task(0, TASK_READING)->due_us = now;
    for (int i = 0; i < 10; i++)
        schedule_line_failed(&schedule, now);
    assert_int_equal(schedule_next(&schedule, now).due_us, now + 5 * SECOND);
    now += 5 * SECOND;
    expect(1, 0, TASK_UPKEEP);
}

static void a_call_brings_a_reading_then_records_then_settings(void **state)
{
    (void)state;
    begin(1, true);
    for (int i = 0; i < 3; i++) {
        task(0, TASK_UPKEEP)->due_us = now + SECOND;
        call();
        expect_reading(5, 0);
        expect(10, 0, TASK_RECORDS);
        finish(0, TASK_RECORDS);
        expect(2, 0, TASK_UPKEEP);
    }
}

static void a_backfill_leaves_room_for_the_settings(void **state)
{
    (void)state;
    begin(1, true);
    task(0, TASK_UPKEEP)->due_us = now;
    call();
    expect_reading(5, 0);
    expect(24, 0, TASK_RECORDS);
    expect(24, 0, TASK_UPKEEP);
    expect(1, 0, TASK_RECORDS);
}

static void calls_that_a_reading_fills_take_turns_with_the_records(void **state)
{
    (void)state;
    begin(1, true);
    for (int i = 0; i < 3; i++) {
        call();
        expect_reading(4, 0);
        call();
        expect(4, 0, TASK_RECORDS);
    }
}

static void a_silent_meter_gets_the_rest_of_a_call(void **state)
{
    (void)state;
    begin(2, true);
    pause_after_failure(0);
    call();
    expect_reading(2, 1);
    expect(2, 1, TASK_RECORDS);
    finish(1, TASK_RECORDS);
    begin_step(0, TASK_UPKEEP);
    assert_int_equal(schedule_call_ended(&schedule, false, now + 50 * MS), CUT_STEP_IS_PUT_OFF);
    begin_step(0, TASK_UPKEEP);
    assert_int_equal(schedule_call_ended(&schedule, true, now + 50 * MS), CUT_STEP_GOES_ON);
    assert_int_equal(schedule_call_ended(&schedule, false, now + 5 * SECOND), CUT_STEP_TIMES_OUT);
}

static void a_meter_that_leaves_two_calls_unanswered_has_timed_out(void **state)
{
    (void)state;
    begin(2, true);
    call();
    begin_step(0, TASK_READING);
    assert_int_equal(schedule_call_ended(&schedule, false, now), CUT_STEP_GOES_ON);
    call();
    assert_int_equal(schedule_call_ended(&schedule, false, now), CUT_STEP_TIMES_OUT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_idle_line_is_told_when_to_wake),
        cmocka_unit_test(readings_go_first_in_the_order_that_they_are_due_and_unbroken),
        cmocka_unit_test(readiness_decides_which_tasks_may_run),
        cmocka_unit_test(on_a_wire_devices_take_turns_and_records_wait_for_their_own_upkeep),
        cmocka_unit_test(a_meter_that_starts_does_not_wait_for_a_gap),
        cmocka_unit_test(an_overrun_line_gives_a_third_to_background_work),
        cmocka_unit_test(a_dead_meter_is_asked_as_often_as_its_neighbours_can_bear),
        cmocka_unit_test(a_long_outage_of_all_does_not_make_the_last_to_return_wait_long),
        cmocka_unit_test(a_lost_line_holds_all_back),
        cmocka_unit_test(a_call_brings_a_reading_then_records_then_settings),
        cmocka_unit_test(a_backfill_leaves_room_for_the_settings),
        cmocka_unit_test(calls_that_a_reading_fills_take_turns_with_the_records),
        cmocka_unit_test(a_silent_meter_gets_the_rest_of_a_call),
        cmocka_unit_test(a_meter_that_leaves_two_calls_unanswered_has_timed_out),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
