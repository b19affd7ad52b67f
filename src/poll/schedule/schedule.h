/* What a line does next, on a wire and in a modem's calls alike. It is given the time, and touches no line,
 * clock or meter. docs/architecture.md has the rules in words. */
#pragma once

#include "heat2mqtt/util/backoff.h"

#include <stddef.h>

/* How far a device has come. Each state from CONNECTING on allows the tasks of the one before it. */
enum readiness {
    READINESS_SILENT,     /* it has failed, so its upkeep only asks who is there */
    READINESS_STARTING,   /* as the next, but for the first time since its bus started */
    READINESS_CONNECTING, /* upkeep reads what decoding needs */
    READINESS_READABLE,   /* records wait for one reading, which tells the channels that are off */
    READINESS_READY,
};

/* Of tasks that have waited equally long, the first here goes first. All from TASK_RECORDS on are background
 * work. */
enum task_kind {
    TASK_PROBE, /* one request, to tell a dead meter from one that ignores an archive or a block */
    TASK_READING,
    TASK_RECORDS,
    TASK_UPKEEP, /* identity, settings and clock */
    TASK_SECOND_READING,
    TASK_KINDS
};

/* Work that recurs in rounds, each made of steps. A step is normally one exchange. */
struct device_task {
    int64_t due_us;    /* when the next round begins, or CLOCK_NEVER */
    bool is_under_way; /* a round has begun, so its next step is due at once */
    struct backoff backoff;
    /* The schedule keeps these two. */
    int64_t queued_us; /* when it last went to the back of the queue */
    int64_t stepped_us;
};

/* All that the schedule knows of one device. */
struct agenda {
    enum readiness readiness;
    int64_t interval_us, timeout_us;
    bool switches_slowly; /* it needs silence after another protocol's frames, so it gets long turns */
    enum { PACE_UNKNOWN, PACE_KEPT, PACE_OVERRUN } pace; /* whether its last reading ended in time */
    struct device_task tasks[TASK_KINDS];
};

struct step {
    struct agenda *agenda; /* NULL when nothing is due */
    enum task_kind kind;
    int64_t due_us; /* when something will be, in that case */
};

/* Zero it, then fill the first three members. Credit and turns are measured in microseconds on a wire, and in
 * steps in calls, where a step may spend an hour waiting for the next call. */
struct schedule {
    struct agenda *agendas;
    size_t count;
    bool is_by_calls;

    struct step step; /* the one under way, or the last */
    int64_t step_began_us, step_ended_us;
    int64_t credit; /* what background work may take ahead of readings that are due */
    struct {
        const struct device_task *task;
        int64_t left;
    } turn;
    struct backoff line_backoff;
    int64_t resumes_us; /* after the line has failed */
    struct {
        int64_t began_us;
        uint32_t steps;
        uint32_t unanswered;        /* calls in a row that have ended a step without any reply */
        uint32_t steps_since_probe; /* since a silent meter last had a fair chance */
        enum { LEAD_READINGS, LEAD_BACKGROUND } lead;
        uint32_t reading_steps, background_steps; /* under this lead */
    } call;
};

struct step schedule_next(const struct schedule *schedule, int64_t now_us);
/* The first reading that is under way or due; CLOCK_NEVER for none. */
int64_t schedule_reading_due(const struct schedule *schedule);

void schedule_begin_step(struct schedule *schedule, struct step step, int64_t now_us);
/* Once the agenda shows what the step has left to do. */
void schedule_end_step(struct schedule *schedule, int64_t now_us);

/* Plans the next reading after one that took so long and so many steps. */
void schedule_end_reading(struct schedule *schedule, struct agenda *agenda, int64_t now_us, int64_t took_us,
                          uint32_t steps);
/* Ends what the device had under way, makes it SILENT and plans the next try. */
void schedule_device_failed(struct schedule *schedule, struct agenda *agenda, int64_t now_us);
/* Holds every task back for a while; zero `line_backoff` when the line works again. Meters on a wire become
 * SILENT. Those behind a modem are recognised in each call anyway, and keep their place. */
void schedule_line_failed(struct schedule *schedule, int64_t now_us);

/* A silent meter that shares its calls with others. */
bool schedule_is_in_the_way(const struct schedule *schedule, const struct agenda *agenda);
void schedule_call_began(struct schedule *schedule, int64_t now_us);

enum cut_step {
    CUT_STEP_GOES_ON,    /* in the next call */
    CUT_STEP_IS_PUT_OFF, /* it ends, with nothing held against the meter */
    CUT_STEP_TIMES_OUT,
};

/* The modem has hung up during a step. `has_answered`: that step's meter has, at any time in this call. */
enum cut_step schedule_call_ended(struct schedule *schedule, bool has_answered, int64_t now_us);
