/* Whatever the calls' lengths, and whichever neighbours are dead, every live meter's readings, records and
 * settings keep arriving, and its second reading goes on. Each seed draws a site, and runs the schedule on it
 * in simulated time. */
#include "support/check.h"
#include "support/dice.h"

#include "poll/schedule/schedule.h"

#include <stdio.h>

#define SECOND US_PER_SECOND
#define SEEDS 150
#define MAX_METERS 5
#define SHORTEST_CALL 5
/* Each third of a run must bring everything, though meters die and return between the thirds. */
#define PERIODS 3
#define EXCHANGES_A_PERIOD 12000

struct made_up_meter {
    bool is_dead;
    uint32_t recognition;            /* exchanges, once in each call */
    uint32_t round[TASK_KINDS];      /* steps of one exchange */
    int64_t interval_us[TASK_KINDS]; /* of the background tasks */
    uint32_t done[TASK_KINDS], rounds[TASK_KINDS];
    uint32_t recognised; /* exchanges of that in this call */
};

struct made_up_site {
    uint64_t dice;
    struct made_up_meter meters[MAX_METERS];
    struct agenda agendas[MAX_METERS];
    struct schedule schedule;
    int64_t now_us, exchange_us, away_us;
    uint32_t shortest, spread; /* a call's length, in exchanges */
    uint32_t timeout_cost;     /* the exchanges of a call that a time-out takes */
    bool loses_last_reply;     /* otherwise the hang-up is seen before the next step */
    int64_t left;              /* of this call */
    uint32_t exchanges;
};

static int64_t one_of(struct made_up_site *site, const int64_t choices[static 4])
{
    return choices[dice_roll(&site->dice, 4)];
}

static void draw_site(struct made_up_site *site, uint64_t seed)
{
    static const int64_t intervals[] = {SECOND, 10 * SECOND, 60 * SECOND, 300 * SECOND};
    *site = (struct made_up_site){.dice = seed, .now_us = 1000 * SECOND};
    uint64_t *dice = &site->dice;
    site->schedule =
        (struct schedule){site->agendas, 1 + dice_roll(dice, MAX_METERS), .is_by_calls = seed % 6 != 0};
    site->exchange_us = one_of(site, (const int64_t[]){100000, 200000, SECOND, 5 * SECOND});
    site->away_us = one_of(site, (const int64_t[]){100000, SECOND, 30 * SECOND, 3600 * SECOND});
    site->shortest =
        SHORTEST_CALL + dice_roll(dice, (uint32_t)one_of(site, (const int64_t[]){1, 4, 20, 200}));
    site->spread = (uint32_t)one_of(site, (const int64_t[]){1, 1, 3, 50});
    site->timeout_cost = (uint32_t)one_of(site, (const int64_t[]){1, 2, 5, 25});
    site->loses_last_reply = dice_roll(dice, 2);
    for (size_t i = 0; i < site->schedule.count; i++) {
        struct made_up_meter *meter = &site->meters[i];
        meter->recognition = site->schedule.is_by_calls ? dice_roll(dice, 4) : 0;
        for (enum task_kind kind = TASK_READING; kind < TASK_KINDS; kind++) {
            meter->round[kind] = 1 + dice_roll(dice, kind == TASK_READING ? 8 : 30);
            meter->interval_us[kind] = one_of(site, intervals);
        }
        site->agendas[i] = (struct agenda){.readiness = READINESS_STARTING,
                                           .interval_us = one_of(site, intervals),
                                           .timeout_us = site->timeout_cost * site->exchange_us,
                                           .switches_slowly = dice_roll(dice, 5) == 0,
                                           .tasks[TASK_PROBE].due_us = CLOCK_NEVER};
    }
}

static void call(struct made_up_site *site)
{
    site->now_us += site->away_us;
    site->left = site->shortest + dice_roll(&site->dice, site->spread);
    for (size_t i = 0; i < MAX_METERS; i++)
        site->meters[i].recognised = 0;
    schedule_call_began(&site->schedule, site->now_us);
}

/* False when the call ends before the reply or the time-out. */
static bool exchange(struct made_up_site *site, uint32_t cost)
{
    const int64_t spent = site->schedule.is_by_calls ? earlier(cost, site->left) : cost;
    site->now_us += spent * site->exchange_us;
    site->exchanges += (uint32_t)spent;
    site->left -= cost;
    return !site->schedule.is_by_calls || site->left >= site->loses_last_reply;
}

static void advance(struct made_up_site *site, struct made_up_meter *meter, struct step step)
{
    struct agenda *agenda = step.agenda;
    struct device_task *task = &agenda->tasks[step.kind];
    if (agenda->readiness == READINESS_SILENT)
        agenda->readiness = READINESS_CONNECTING;
    /* As in the gateway, a check plans the next when it begins, so each call that it runs into adds one. */
    if (step.kind == TASK_RECORDS && meter->done[TASK_RECORDS] == 0)
        task->due_us = site->now_us + meter->interval_us[TASK_RECORDS];
    if (step.kind == TASK_SECOND_READING) { /* it stays due, as under one reread after another */
        meter->rounds[TASK_SECOND_READING]++;
        return;
    }
    task->is_under_way = ++meter->done[step.kind] < meter->round[step.kind];
    if (task->is_under_way)
        return;
    meter->done[step.kind] = 0;
    meter->rounds[step.kind]++;
    if (step.kind == TASK_READING) {
        const uint32_t steps = meter->round[TASK_READING];
        agenda->readiness = READINESS_READY;
        agenda->tasks[TASK_PROBE].backoff = (struct backoff){0};
        task->due_us = earlier(task->due_us, site->now_us - steps * site->exchange_us);
        schedule_end_reading(&site->schedule, agenda, site->now_us, steps * site->exchange_us, steps);
        return;
    }
    if (step.kind == TASK_RECORDS)
        return;
    task->due_us = site->now_us + meter->interval_us[TASK_UPKEEP];
    if (agenda->readiness < READINESS_READABLE)
        agenda->readiness = READINESS_READABLE;
}

static void fail_meter(struct made_up_site *site, struct made_up_meter *meter, struct agenda *agenda)
{
    meter->done[TASK_READING] = meter->done[TASK_UPKEEP] = 0;
    schedule_device_failed(&site->schedule, agenda, site->now_us);
}

/* As in the gateway, a step that a hang-up cuts waits for the next call, unless the schedule ends it. */
static void make_step(struct made_up_site *site, struct step step)
{
    struct made_up_meter *meter = &site->meters[step.agenda - site->agendas];
    enum cut_step cut = CUT_STEP_GOES_ON;
    schedule_begin_step(&site->schedule, step, site->now_us);
    while (cut == CUT_STEP_GOES_ON) {
        if (!exchange(site, meter->is_dead ? site->timeout_cost : 1)) {
            cut = schedule_call_ended(&site->schedule, meter->recognised > 0, site->now_us);
            if (cut == CUT_STEP_GOES_ON)
                call(site);
        } else if (meter->is_dead) {
            cut = CUT_STEP_TIMES_OUT;
        } else if (meter->recognised++ >= meter->recognition) {
            advance(site, meter, step);
            break;
        }
    }
    schedule_end_step(&site->schedule, site->now_us);
    if (cut == CUT_STEP_TIMES_OUT)
        fail_meter(site, meter, step.agenda);
}

static void run_period(struct made_up_site *site)
{
    for (site->exchanges = 0; site->exchanges < EXCHANGES_A_PERIOD;) {
        if (site->schedule.is_by_calls && site->left <= 0)
            call(site);
        const struct step step = schedule_next(&site->schedule, site->now_us);
        if (step.agenda)
            make_step(site, step);
        else if (site->schedule.is_by_calls)
            site->left = 0;
        else
            site->now_us = step.due_us;
    }
}

static void everything_keeps_arriving(void **state)
{
    (void)state;
    static struct made_up_site site;
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        draw_site(&site, seed);
        for (int period = 0; period < PERIODS; period++) {
            for (size_t i = 0; i < site.schedule.count; i++) {
                site.meters[i].is_dead = dice_roll(&site.dice, 3) == 0;
                for (enum task_kind kind = TASK_READING; kind < TASK_KINDS; kind++)
                    site.meters[i].rounds[kind] = 0;
            }
            run_period(&site);
            for (size_t i = 0; i < site.schedule.count; i++) {
                for (enum task_kind kind = TASK_READING; !site.meters[i].is_dead && kind < TASK_KINDS;
                     kind++) {
                    if (site.meters[i].rounds[kind] < 2)
                        fail_msg("seed %d, period %d: task %d of meter %zu had %u rounds", (int)seed, period,
                                 (int)kind, i, site.meters[i].rounds[kind]);
                }
            }
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(everything_keeps_arriving)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
