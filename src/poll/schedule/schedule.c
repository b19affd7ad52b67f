/* Picks a line's next step, and keeps the accounts that make the picks fair. */
#include "schedule.h"

#define LONG_TURN_US (2 * US_PER_SECOND)
/* In each call a meter must be recognised before it is asked anything, so tasks do not swap at every step. */
#define CALL_TURN_STEPS 24
/* Background work that had fewer steps than the first in a call leads the following calls, until it has had
 * as many as the second. */
#define ROOMY_CALL_STEPS 8
#define SHORTEST_LEAD_STEPS 4
/* A time-out may outlast a call, so silent meters wait for spare time, or else for so many steps. */
#define STEPS_BETWEEN_PROBES 50
/* A meter that leaves so many calls unanswered has timed out, however short they were. One that is alone
 * gets more than the nine after which a request is passed over, since its modem may hang up at that one only.
 */
#define UNANSWERED_CALLS_WITH_OTHERS 2
#define UNANSWERED_CALLS_ALONE 12

#define LINE_RETRY_FIRST_US (250 * US_PER_MS)
#define LINE_RETRY_LONGEST_US (5 * US_PER_SECOND)
#define FREE_PROBE_LONGEST_US (5 * US_PER_SECOND)
/* A probe costs one time-out, so at this pace a dead meter takes about 1% of a busy line. */
#define COSTLY_PROBE_TIMEOUTS 120
#define CHEAP_PROBE_TIMEOUTS 10
/* On a line with no time to spare, a meter that has never been read is taken to be absent. */
#define ABSENT_PROBE_TIMEOUTS 8

enum queue { QUEUE_STARTING, QUEUE_READINGS, QUEUE_BACKGROUND, QUEUE_SPARE_TIME, QUEUES };

/* The task that has waited longest in a queue. */
struct head {
    struct step step;
    int64_t stepped_us;
};

static struct agenda *end_of(const struct schedule *schedule)
{
    return schedule->agendas + schedule->count;
}

bool schedule_is_in_the_way(const struct schedule *schedule, const struct agenda *agenda)
{
    return schedule->is_by_calls && schedule->count > 1 && agenda->readiness == READINESS_SILENT;
}

static enum queue queue_of(const struct schedule *schedule, const struct agenda *agenda, enum task_kind kind)
{
    if (kind < TASK_RECORDS)
        return QUEUE_READINGS;
    if (agenda->readiness == READINESS_STARTING && !schedule->is_by_calls)
        return QUEUE_STARTING;
    return schedule_is_in_the_way(schedule, agenda) ? QUEUE_SPARE_TIME : QUEUE_BACKGROUND;
}

static bool is_allowed(const struct schedule *schedule, const struct agenda *agenda, enum task_kind kind)
{
    if (kind == TASK_UPKEEP)
        return true;
    if (kind < TASK_RECORDS)
        return agenda->readiness >= READINESS_READABLE;
    if (agenda->readiness < READINESS_READY)
        return false;
    if (agenda->tasks[TASK_RECORDS].is_under_way)
        return kind == TASK_RECORDS;
    /* A wire will still be there after the settings. A call may not be, and records matter more. */
    return schedule->is_by_calls || !agenda->tasks[TASK_UPKEEP].is_under_way;
}

static int64_t queued_since(const struct device_task *task)
{
    return task->is_under_way ? task->queued_us : later(task->due_us, task->queued_us);
}

/* A time to come for a task that is not due yet. */
static int64_t waiting_since(const struct schedule *schedule, const struct agenda *agenda,
                             enum task_kind kind)
{
    const struct device_task *task = &agenda->tasks[kind];
    if (!is_allowed(schedule, agenda, kind))
        return CLOCK_NEVER;
    /* The values of one reading should be of one moment, so nothing comes between its steps. */
    if (kind < TASK_RECORDS)
        return task->is_under_way ? INT64_MIN : task->due_us;
    return queued_since(task);
}

static bool goes_before(const struct head *one, const struct head *other)
{
    if (one->step.due_us != other->step.due_us)
        return one->step.due_us < other->step.due_us;
    return one->step.kind != other->step.kind ? one->step.kind < other->step.kind
                                              : one->stepped_us < other->stepped_us;
}

static void find_heads(const struct schedule *schedule, int64_t now_us, struct head heads[QUEUES])
{
    for (enum queue queue = QUEUE_STARTING; queue < QUEUES; queue++)
        heads[queue] = (struct head){.step.due_us = CLOCK_NEVER};
    for (struct agenda *agenda = schedule->agendas; agenda < end_of(schedule); agenda++) {
        for (enum task_kind kind = TASK_PROBE; kind < TASK_KINDS; kind++) {
            const struct device_task *task = &agenda->tasks[kind];
            if (task->due_us == CLOCK_NEVER && !task->is_under_way)
                continue;
            struct head candidate = {{agenda, kind, waiting_since(schedule, agenda, kind)}, task->stepped_us};
            struct head *head = &heads[queue_of(schedule, agenda, kind)];
            if (task == schedule->turn.task && schedule->turn.left > 0 && candidate.step.due_us <= now_us)
                candidate.step.due_us = INT64_MIN;
            if (goes_before(&candidate, head))
                *head = candidate;
        }
    }
}

/* QUEUES when nothing is due. */
static enum queue next_queue(const struct schedule *schedule, const struct head heads[QUEUES], int64_t now_us)
{
    bool is_due[QUEUES];
    for (enum queue queue = QUEUE_STARTING; queue < QUEUES; queue++)
        is_due[queue] = heads[queue].step.due_us <= now_us;
    const bool readings_yield = !is_due[QUEUE_READINGS] || schedule->credit > 0;
    const bool probe_is_overdue =
        is_due[QUEUE_SPARE_TIME] && schedule->call.steps_since_probe >= STEPS_BETWEEN_PROBES;
    if (heads[QUEUE_READINGS].step.due_us == INT64_MIN)
        return QUEUE_READINGS;
    if (is_due[QUEUE_STARTING])
        return QUEUE_STARTING;
    if (probe_is_overdue && (readings_yield || schedule->call.steps == 0))
        return QUEUE_SPARE_TIME;
    if (is_due[QUEUE_BACKGROUND] && readings_yield)
        return QUEUE_BACKGROUND;
    return is_due[QUEUE_READINGS] ? QUEUE_READINGS : is_due[QUEUE_SPARE_TIME] ? QUEUE_SPARE_TIME : QUEUES;
}

struct step schedule_next(const struct schedule *schedule, int64_t now_us)
{
    if (now_us < schedule->resumes_us)
        return (struct step){.due_us = schedule->resumes_us};
    struct head heads[QUEUES];
    find_heads(schedule, now_us, heads);
    const enum queue next = next_queue(schedule, heads, now_us);
    if (next < QUEUES)
        return heads[next].step;
    struct step none = {.due_us = CLOCK_NEVER};
    for (enum queue queue = QUEUE_STARTING; queue < QUEUES; queue++)
        none.due_us = earlier(none.due_us, heads[queue].step.due_us);
    return none;
}

int64_t schedule_reading_due(const struct schedule *schedule)
{
    int64_t due = CLOCK_NEVER;
    for (const struct agenda *agenda = schedule->agendas; agenda < end_of(schedule); agenda++) {
        if (is_allowed(schedule, agenda, TASK_READING))
            due = earlier(due, agenda->tasks[TASK_READING].due_us);
    }
    return due;
}

static bool background_is_due(const struct schedule *schedule, int64_t now_us)
{
    struct head heads[QUEUES];
    find_heads(schedule, now_us, heads);
    return heads[QUEUE_BACKGROUND].step.due_us <= now_us;
}

void schedule_begin_step(struct schedule *schedule, struct step step, int64_t now_us)
{
    schedule->step = step;
    schedule->step_began_us = now_us;
}

static void charge_background(struct schedule *schedule, const struct device_task *task, int64_t now_us)
{
    const int64_t cost = schedule->is_by_calls ? 1 : now_us - schedule->step_began_us;
    if (task != schedule->turn.task || schedule->turn.left <= 0) {
        schedule->turn.task = task;
        schedule->turn.left = schedule->is_by_calls                    ? CALL_TURN_STEPS
                              : schedule->step.agenda->switches_slowly ? LONG_TURN_US
                                                                       : 0;
    }
    schedule->turn.left -= cost;
    /* A check that ran into a new call is due again when it ends. With its turn it could fill every call. */
    if (schedule->step.kind == TASK_RECORDS && !task->is_under_way)
        schedule->turn.left = 0;
    schedule->credit = later(0, schedule->credit - cost);
    schedule->call.background_steps++;
}

void schedule_end_step(struct schedule *schedule, int64_t now_us)
{
    struct agenda *agenda = schedule->step.agenda;
    if (!agenda)
        return;
    const enum queue queue = queue_of(schedule, agenda, schedule->step.kind);
    struct device_task *task = &agenda->tasks[schedule->step.kind];
    task->stepped_us = task->queued_us = schedule->step_ended_us = now_us;
    if (queue == QUEUE_READINGS)
        schedule->call.reading_steps++;
    else if (queue != QUEUE_SPARE_TIME)
        charge_background(schedule, task, now_us);
    /* A step that a hang-up cut has had to go first in this call. The rest of its round takes its place. */
    if (schedule->step_began_us < schedule->call.began_us) {
        task->queued_us = schedule->call.began_us;
        schedule->turn.left = 0;
    }
    if (schedule->resumes_us <= now_us) /* or else the line has ended the step, which is no answer */
        schedule->call.unanswered = 0;
    schedule->call.steps++;
    schedule->call.steps_since_probe += schedule->call.steps_since_probe < STEPS_BETWEEN_PROBES;
    if (schedule->credit > 0 && !background_is_due(schedule, now_us))
        schedule->credit = 0;
    schedule->step.agenda = NULL;
}

void schedule_end_reading(struct schedule *schedule, struct agenda *agenda, int64_t now_us, int64_t took_us,
                          uint32_t steps)
{
    struct device_task *reading = &agenda->tasks[TASK_READING];
    reading->is_under_way = false;
    if (now_us - took_us < reading->due_us) /* a command asked for it ahead of its time */
        return;
    reading->due_us += agenda->interval_us;
    agenda->pace = reading->due_us < now_us ? PACE_OVERRUN : PACE_KEPT;
    if (agenda->pace == PACE_KEPT)
        return;
    /* Readings would take the whole line and records would be lost, so background work gets a third of it. */
    reading->due_us = now_us;
    schedule->credit += schedule->is_by_calls ? steps / 2 + 1 : took_us / 2;
}

/* What waiting out a dead meter's time-out does to the others on its line. */
enum probe_cost { PROBE_IS_FREE, PROBE_DELAYS, PROBE_COSTS_READINGS, PROBE_ADDS_TO_OVERRUN };

static enum probe_cost probe_cost(const struct schedule *schedule, const struct agenda *dead)
{
    enum probe_cost most = PROBE_IS_FREE;
    for (const struct agenda *other = schedule->agendas; other < end_of(schedule); other++) {
        if (other == dead || other->readiness <= READINESS_STARTING || other->pace == PACE_UNKNOWN)
            continue;
        const enum probe_cost cost = other->pace == PACE_OVERRUN                 ? PROBE_ADDS_TO_OVERRUN
                                     : other->interval_us < 2 * dead->timeout_us ? PROBE_COSTS_READINGS
                                                                                 : PROBE_DELAYS;
        most = cost > most ? cost : most;
    }
    return most;
}

static int64_t longest_pause(const struct schedule *schedule, const struct agenda *dead, enum probe_cost cost)
{
    if (cost >= PROBE_COSTS_READINGS)
        return COSTLY_PROBE_TIMEOUTS * dead->timeout_us;
    if (schedule->is_by_calls) /* each probe is paid for */
        return later(CHEAP_PROBE_TIMEOUTS * dead->timeout_us, dead->interval_us);
    return later(FREE_PROBE_LONGEST_US, cost == PROBE_DELAYS ? CHEAP_PROBE_TIMEOUTS * dead->timeout_us : 0);
}

static int64_t next_pause(const struct schedule *schedule, struct agenda *dead)
{
    struct backoff *backoff = &dead->tasks[TASK_PROBE].backoff;
    const enum probe_cost cost = probe_cost(schedule, dead);
    const int64_t first = earlier(dead->timeout_us, US_PER_SECOND);
    const int64_t longest = longest_pause(schedule, dead, cost);
    const bool is_absent = cost == PROBE_ADDS_TO_OVERRUN && dead->pace == PACE_UNKNOWN;
    const int64_t shortest = is_absent ? ABSENT_PROBE_TIMEOUTS * dead->timeout_us : 0;
    int64_t pause = backoff_fail(backoff, first, longest);
    while (pause < shortest)
        pause = backoff_fail(backoff, first, longest);
    backoff->failures += cost >= PROBE_COSTS_READINGS; /* these grow fourfold */
    /* After a power cut one meter may start before the others. Theirs are then costly probes, whose pauses
     * must grow from the short ones of the outage, however long that was. */
    while (backoff->failures > 1 && doubled(first, backoff->failures - 2, longest) == longest)
        backoff->failures--;
    return pause;
}

static void fall_silent(struct agenda *agenda, int64_t next_try_us)
{
    struct device_task *tasks = agenda->tasks;
    agenda->readiness = READINESS_SILENT;
    tasks[TASK_PROBE].is_under_way = tasks[TASK_READING].is_under_way = tasks[TASK_UPKEEP].is_under_way =
        false;
    tasks[TASK_UPKEEP].due_us = next_try_us;
}

void schedule_device_failed(struct schedule *schedule, struct agenda *agenda, int64_t now_us)
{
    fall_silent(agenda, now_us + next_pause(schedule, agenda));
    schedule->call.steps_since_probe = 0;
}

void schedule_line_failed(struct schedule *schedule, int64_t now_us)
{
    schedule->resumes_us =
        now_us + backoff_fail(&schedule->line_backoff, LINE_RETRY_FIRST_US, LINE_RETRY_LONGEST_US);
    for (struct agenda *agenda = schedule->agendas; agenda < end_of(schedule); agenda++) {
        agenda->tasks[TASK_PROBE].is_under_way = agenda->tasks[TASK_READING].is_under_way = false;
        if (!schedule->is_by_calls)
            fall_silent(agenda, schedule->resumes_us);
    }
}

/* Readings lead a call. Where they leave too little of it, they and the background work take turns to lead.
 */
static void pass_lead(struct schedule *schedule)
{
    const uint32_t background_steps = schedule->call.background_steps;
    const bool was_leading = schedule->call.lead == LEAD_BACKGROUND;
    const bool leads =
        background_is_due(schedule, schedule->step_ended_us) &&
        (was_leading ? background_steps < SHORTEST_LEAD_STEPS
                     : schedule->call.reading_steps > 0 && background_steps < ROOMY_CALL_STEPS);
    schedule->call.lead = leads ? LEAD_BACKGROUND : LEAD_READINGS;
    schedule->call.reading_steps = 0;
    schedule->call.background_steps = leads && was_leading ? background_steps : 0;
    schedule->credit = leads ? CALL_TURN_STEPS : 0;
}

/* A call makes a reading and a check of the archives due, and its tasks queue afresh in their usual order.
 * Only one that waited through the last call in vain keeps its place, which is then ahead of the others. So
 * does one that was held back, as a second reading is during a check. */
static void queue_for_call(const struct schedule *schedule, struct agenda *agenda, int64_t now_us)
{
    struct device_task *tasks = agenda->tasks;
    for (enum task_kind kind = TASK_RECORDS; kind < TASK_KINDS; kind++) {
        const int64_t since = queued_since(&tasks[kind]);
        const bool has_waited =
            since <= schedule->step_ended_us && tasks[kind].stepped_us < schedule->call.began_us;
        tasks[kind].queued_us = has_waited && !schedule_is_in_the_way(schedule, agenda) ? since : now_us;
    }
    if (!tasks[TASK_READING].is_under_way)
        tasks[TASK_READING].due_us = now_us;
    if (tasks[TASK_RECORDS].due_us != CLOCK_NEVER)
        tasks[TASK_RECORDS].due_us = 0;
    if (agenda->readiness < READINESS_READABLE)
        tasks[TASK_UPKEEP].due_us = 0;
    if (!schedule_is_in_the_way(schedule, agenda))
        tasks[TASK_PROBE].backoff = (struct backoff){0};
}

void schedule_call_began(struct schedule *schedule, int64_t now_us)
{
    schedule->resumes_us = schedule->turn.left = 0;
    pass_lead(schedule);
    for (struct agenda *agenda = schedule->agendas; agenda < end_of(schedule); agenda++)
        queue_for_call(schedule, agenda, now_us);
    schedule->call.began_us = now_us;
    schedule->call.steps = 0;
}

/* Whether a live meter would have answered by now, to judge by the other steps of this call. */
static bool has_had_its_chance(const struct schedule *schedule, int64_t now_us)
{
    const int64_t usual_us =
        (schedule->step_began_us - schedule->call.began_us) / later(schedule->call.steps, 1);
    return schedule->call.steps == 0 || now_us - schedule->step_began_us > later(2 * usual_us, US_PER_SECOND);
}

/* Where calls are shorter than the time-outs, a dead meter's exchange would take one call after another. */
enum cut_step schedule_call_ended(struct schedule *schedule, bool has_answered, int64_t now_us)
{
    schedule->call.unanswered = has_answered ? 0 : schedule->call.unanswered + 1;
    if (has_answered || !schedule->step.agenda)
        return CUT_STEP_GOES_ON;
    const uint32_t most = schedule->count > 1 ? UNANSWERED_CALLS_WITH_OTHERS : UNANSWERED_CALLS_ALONE;
    if (!schedule_is_in_the_way(schedule, schedule->step.agenda))
        return schedule->call.unanswered < most ? CUT_STEP_GOES_ON : CUT_STEP_TIMES_OUT;
    if (has_had_its_chance(schedule, now_us))
        return CUT_STEP_TIMES_OUT;
    schedule->step.agenda = NULL; /* it keeps its place */
    schedule->call.unanswered = 0;
    return CUT_STEP_IS_PUT_OFF;
}
