/* Who is blamed for a broker's refusals, and how often each is tried, in simulated time. */
#include "support/check.h"

#include "heat2mqtt/util/clock.h"
#include "mqtt/breakers/breakers.h"

#include <stdio.h>
#include <string.h>

#define SECOND US_PER_SECOND
#define DEVICES 150
#define BREAKER_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

static const enum item_kind kinds[] = {ITEM_DISCOVERY, ITEM_META,  ITEM_AVAILABILITY,
                                       ITEM_SETTINGS,  ITEM_STATE, ITEM_RECORD};
static const struct suspect status = {"", ITEM_STATUS, "", SCALE_TOPIC};
static const struct suspect commands = {"", ITEM_REQUEST, "+/cmd/+", SCALE_TOPIC};
static const struct suspect hourly = {"m1", ITEM_RECORD, "hourly", SCALE_TOPIC};

static struct breakers breakers;
static int64_t now_us;
static unsigned told[NEWS_MENDED + 1];

static int set_up(void **state)
{
    (void)state;
    breakers = (struct breakers){0};
    now_us = 1000 * SECOND;
    memset(told, 0, sizeof told);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    breakers_free(&breakers);
    return 0;
}

/* Takes a millisecond, and a new connection 3 s. Returns whether the messages had to go alone. */
static bool try(struct suspect suspect, enum delivery_outcome outcome)
{
    const struct delivery_attempt attempt = {suspect, now_us, outcome, (char[]){"why"}};
    const bool alone = breakers_start(&breakers, suspect);
    now_us += US_PER_MS;
    told[breakers_end(&breakers, &attempt, now_us)]++;
    if (outcome == OUTCOME_HUNG_UP)
        breakers_note_connection(&breakers, now_us += 3 * SECOND);
    return alone;
}

static bool is_ready(struct suspect suspect)
{
    return breakers_ready_us(&breakers, suspect) <= now_us;
}

/* Tries the suspect whenever it may be, for that long. Returns how often. */
static unsigned keep_trying(struct suspect suspect, enum delivery_outcome outcome,
                            enum delivery_outcome others, int seconds)
{
    unsigned tries = 0;
    for (const int64_t end_us = now_us + seconds * SECOND; now_us < end_us; now_us += SECOND / 4) {
        if (is_ready(suspect)) {
            try(suspect, outcome);
            tries++;
        }
        if (is_ready(status))
            try(status, others);
    }
    return tries;
}

static void what_was_in_flight_goes_alone_and_is_not_blamed(void **state)
{
    (void)state;
    for (int i = 0; i < 48; i++)
        try(hourly, OUTCOME_SUSPECTED);
    assert_true(is_ready(hourly));
    assert_false(try(status, OUTCOME_DELIVERED));
    unsigned alone = 0;
    for (int i = 0; i < 48; i++)
        alone += try(hourly, OUTCOME_DELIVERED);
    assert_in_range(alone, 1, 8);
    assert_int_equal(breakers.count + told[NEWS_TOPIC_FAILS], 0);
}

static void a_subscription_that_ends_connections_is_named_once_and_tried_seldom(void **state)
{
    (void)state;
    try(commands, OUTCOME_SUSPECTED);
    assert_true(try(commands, OUTCOME_HUNG_UP));
    assert_false(is_ready(commands));
    assert_in_range(keep_trying(commands, OUTCOME_HUNG_UP, OUTCOME_DELIVERED, 60), 1, 3);
    assert_in_range(keep_trying(commands, OUTCOME_HUNG_UP, OUTCOME_DELIVERED, 86400), 24, 28);
    assert_int_equal(told[NEWS_TOPIC_FAILS], 1);
    breakers_cut_pauses(&breakers);
    now_us += 5 * SECOND;
    assert_true(is_ready(commands));
    try(commands, OUTCOME_DELIVERED);
    assert_int_equal(told[NEWS_MENDED], 1);
    assert_int_equal(breakers.count, 0);
}

static void without_a_witness_nothing_is_set_aside_for_an_hour(void **state)
{
    (void)state;
    for (enum delivery_outcome outcome = OUTCOME_REFUSED; outcome <= OUTCOME_HUNG_UP;
         outcome += OUTCOME_HUNG_UP - OUTCOME_REFUSED) {
        try(commands, OUTCOME_DELIVERED);
        assert_true(keep_trying(hourly, outcome, outcome, 3000) > 3000 / 20);
        assert_null(breakers_set_aside_for(&breakers, hourly));
        assert_int_equal(breakers.wants_witness, outcome == OUTCOME_REFUSED);
        keep_trying(hourly, outcome, outcome, 700);
        assert_string_equal(breakers_set_aside_for(&breakers, hourly), "why");
        breakers_free(&breakers);
    }
}

static void a_passing_refusal_sets_nothing_aside(void **state)
{
    (void)state;
    const struct delivery_attempt burst = {hourly, now_us, OUTCOME_REFUSED, (char[]){"busy"}};
    for (int i = 0; i < 48; i++) {
        try(status, OUTCOME_DELIVERED);
        breakers_end(&breakers, &burst, now_us += SECOND / 10);
    }
    assert_null(breakers_set_aside_for(&breakers, hourly));
    assert_true(is_ready(hourly));
}

static void only_one_try_is_under_way_and_an_interrupted_one_is_repeated(void **state)
{
    (void)state;
    try(hourly, OUTCOME_IGNORED);
    now_us += 60 * SECOND;
    assert_false(breakers_start(&breakers, hourly));
    assert_false(is_ready(hourly));
    breakers_end(&breakers, &(struct delivery_attempt){hourly, now_us, OUTCOME_INTERRUPTED, NULL}, now_us);
    assert_true(is_ready(hourly) && breakers.pauses_cut);
}

static void a_refusal_that_a_hang_up_follows_is_as_costly_as_one(void **state)
{
    (void)state;
    keep_trying(hourly, OUTCOME_REFUSED, OUTCOME_DELIVERED, 10);
    now_us = breakers_ready_us(&breakers, hourly);
    try(hourly, OUTCOME_REFUSED);
    breakers_note_hang_up(&breakers, now_us + 5 * SECOND);
    assert_true(breakers_ready_us(&breakers, hourly) <= now_us + 20 * SECOND);
    breakers_note_hang_up(&breakers, now_us);
    assert_true(breakers_ready_us(&breakers, hourly) >= now_us + 30 * SECOND);
}

static void a_device_waits_for_its_greeting_and_is_set_aside_with_it(void **state)
{
    (void)state;
    const struct suspect greeting = {"m1", ITEM_GREETING, "", SCALE_TOPIC};
    struct delivery_attempt attempt = {greeting, now_us, OUTCOME_IGNORED, (char[]){"why"}};
    assert_false(breakers_start(&breakers, greeting));
    assert_false(is_ready(hourly));
    try(status, OUTCOME_DELIVERED);
    assert_int_equal(breakers_end(&breakers, &attempt, now_us += 10 * SECOND), NEWS_DEVICE_SET_ASIDE);
    assert_string_equal(breakers_set_aside_for(&breakers, hourly), "why");
    now_us = breakers_ready_us(&breakers, greeting);
    assert_false(is_ready(hourly));
    try(greeting, OUTCOME_DELIVERED);
    assert_true(is_ready(hourly) && breakers.pauses_cut);
    assert_int_equal(breakers.count, 0);
}

static void a_link_that_keeps_breaking_starves_nothing(void **state)
{
    (void)state;
    try(hourly, OUTCOME_HUNG_UP);
    for (int i = 0; i < 6; i++) {
        try(status, OUTCOME_DELIVERED);
        breakers_note_hang_up(&breakers, now_us += 2 * SECOND);
        breakers_note_connection(&breakers, now_us += SECOND);
    }
    assert_true(is_ready(hourly));
}

static void a_command_can_name_any_device(void **state)
{
    (void)state;
    const struct suspect result = {"+", ITEM_RESULT, "", SCALE_TOPIC};
    try(result, OUTCOME_REFUSED);
    assert_int_equal(breakers.failing, 1);
    try(result, OUTCOME_DELIVERED);
    assert_int_equal(breakers.count + breakers.failing, 0);
}

struct site_run {
    unsigned hang_ups;
    bool delivered[DEVICES][COUNT_OF(kinds)];
};

/* Each device offers a reading, and its other topics until they are delivered. A hang-up ends the round. */
static void run_round(struct site_run *run, bool (*is_forbidden)(int device, enum item_kind kind))
{
    for (int device = 0; device < DEVICES; device++) {
        char id[16];
        snprintf(id, sizeof id, "m%d", device);
        for (size_t i = 0; i < COUNT_OF(kinds); i++) {
            const struct suspect topic = {id, kinds[i], "", SCALE_TOPIC};
            if ((run->delivered[device][i] && kinds[i] != ITEM_STATE) || !is_ready(topic))
                continue;
            run->delivered[device][i] = !is_forbidden(device, kinds[i]);
            run->hang_ups += !run->delivered[device][i];
            try(topic, run->delivered[device][i] ? OUTCOME_DELIVERED : OUTCOME_HUNG_UP);
            if (!run->delivered[device][i])
                return;
        }
    }
}

static void run_site(struct site_run *run, bool (*is_forbidden)(int device, enum item_kind kind), int seconds)
{
    run->hang_ups = 0;
    const int64_t step_us = seconds < 3600 ? SECOND : 10 * SECOND;
    for (const int64_t end_us = now_us + seconds * SECOND; now_us < end_us; now_us += step_us)
        run_round(run, is_forbidden);
}

static void assert_all_allowed_arrived(const struct site_run *run, bool (*is_forbidden)(int, enum item_kind))
{
    for (int device = 0; device < DEVICES; device++) {
        for (size_t i = 0; i < COUNT_OF(kinds); i++)
            assert_int_equal(run->delivered[device][i], !is_forbidden(device, kinds[i]));
    }
}

static bool nothing(int device, enum item_kind kind)
{
    (void)device;
    (void)kind;
    return false;
}

static bool five_devices(int device, enum item_kind kind)
{
    return device < 5 && kind != ITEM_DISCOVERY;
}

static bool all_discovery(int device, enum item_kind kind)
{
    (void)device;
    return kind == ITEM_DISCOVERY;
}

static bool all_but_one_devices_records(int device, enum item_kind kind)
{
    return device == 7 && kind != ITEM_RECORD;
}

static void forbidden_devices_are_named_and_share_their_tries(void **state)
{
    (void)state;
    struct site_run run = {0};
    run_site(&run, five_devices, 180);
    assert_all_allowed_arrived(&run, five_devices);
    run_site(&run, five_devices, 7200);
    assert_int_equal(told[NEWS_DEVICE_SET_ASIDE], 5);
    run_site(&run, five_devices, 3600);
    assert_in_range(run.hang_ups, 1, 10);
    run_site(&run, nothing, 3 * 3600);
    assert_all_allowed_arrived(&run, nothing);
    assert_int_equal(breakers.count + breakers.failing, 0);
}

static void one_rule_against_every_device_costs_few_connections_and_no_other_topic(void **state)
{
    (void)state;
    struct site_run run = {0};
    run_site(&run, all_discovery, 30);
    assert_all_allowed_arrived(&run, all_discovery);
    assert_in_range(run.hang_ups, 1, 10);
    run_site(&run, all_discovery, 3 * 3600);
    run_site(&run, all_discovery, 3600);
    assert_in_range(run.hang_ups, 0, 2);
    assert_int_equal(told[NEWS_DEVICE_SET_ASIDE], 0);
}

static bool everything(int device, enum item_kind kind)
{
    return !nothing(device, kind);
}

static void all_flows_soon_after_a_broker_has_hung_up_on_everything(void **state)
{
    (void)state;
    struct site_run run = {0};
    for (int i = 0; i < 30; i++) {
        try(status, OUTCOME_HUNG_UP);
        run_site(&run, everything, 10);
    }
    try(status, OUTCOME_DELIVERED);
    run_site(&run, nothing, 8);
    assert_all_allowed_arrived(&run, nothing);
}

static void an_allowed_topic_of_a_forbidden_device_gets_its_turn(void **state)
{
    (void)state;
    struct site_run run = {0};
    run_site(&run, all_but_one_devices_records, 300);
    assert_all_allowed_arrived(&run, all_but_one_devices_records);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BREAKER_TEST(what_was_in_flight_goes_alone_and_is_not_blamed),
        BREAKER_TEST(a_subscription_that_ends_connections_is_named_once_and_tried_seldom),
        BREAKER_TEST(without_a_witness_nothing_is_set_aside_for_an_hour),
        BREAKER_TEST(a_passing_refusal_sets_nothing_aside),
        BREAKER_TEST(only_one_try_is_under_way_and_an_interrupted_one_is_repeated),
        BREAKER_TEST(a_refusal_that_a_hang_up_follows_is_as_costly_as_one),
        BREAKER_TEST(a_device_waits_for_its_greeting_and_is_set_aside_with_it),
        BREAKER_TEST(a_link_that_keeps_breaking_starves_nothing),
        BREAKER_TEST(a_command_can_name_any_device),
        BREAKER_TEST(forbidden_devices_are_named_and_share_their_tries),
        BREAKER_TEST(one_rule_against_every_device_costs_few_connections_and_no_other_topic),
        BREAKER_TEST(all_flows_soon_after_a_broker_has_hung_up_on_everything),
        BREAKER_TEST(an_allowed_topic_of_a_forbidden_device_gets_its_turn),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
