/* An MQTT command as an errand. */
#include "waiting_task.h"

#include "execute.h"
#include "heat2mqtt/util/clock.h"

#include <stdlib.h>

#define MAX_REPEATS 4
#define ANSWERING_AT_STOP_US (2 * US_PER_SECOND)

struct waiting_task {
    struct errand errand; /* first, so that an errand leads to its task */
    struct waiting_tasks *tasks;
    struct task *task;
    unsigned repeat_count;
};

static atomic_size_t *memory_of(struct waiting_tasks *tasks, const struct task *task)
{
    return &tasks->memory[task->request.user != NULL];
}

/* Only the dispatcher's thread adds. */
static bool reserve(struct waiting_tasks *tasks, const struct task *task)
{
    const bool fits = *memory_of(tasks, task) + task->memory <= WAITING_TASKS_MEMORY;
    if (fits)
        *memory_of(tasks, task) += task->memory;
    return fits;
}

static void free_task(struct waiting_tasks *tasks, struct task *task)
{
    *memory_of(tasks, task) -= task->memory;
    task_free(task);
}

static void end_reread(void *context, const struct reread_counts *counts, const struct error *failure)
{
    struct errand *errand = context;
    result_of_reread(errand->result, counts, failure, "send the command again under a new id");
    errand_end(errand);
}

static bool attempt(struct errand *errand, struct device *device)
{
    const struct waiting_task *waiting = (struct waiting_task *)errand;
    struct recorder *recorder = waiting->tasks->recorder;
    if (waiting->task->request.verb == VERB_REREAD)
        return !execute_begin_reread(waiting->task, device, recorder,
                                     &(struct reread_request){.done = end_reread, .context = errand});
    execute_on_bus(waiting->task, device, &errand->binding, recorder, waiting->tasks->store);
    return true;
}

/* If this note fails, a crash leaves the command `unknown`, which is safe too. */
static void put_back(struct errand *errand)
{
    const struct waiting_task *waiting = (struct waiting_task *)errand;
    recorder_note_waiting(waiting->tasks->recorder, waiting->task, &(struct error){0});
}

/* Each result waits for the disk, so thousands would outlast a stop. The next start answers the rest from
 * their notes. */
static bool is_left_to_next_start(const struct waiting_task *waiting)
{
    const struct task *task = waiting->task;
    const int64_t stopped_us = waiting->tasks->stopped_us;
    return stopped_us != 0 && clock_now_us() > stopped_us + ANSWERING_AT_STOP_US && task->has_waited &&
           task->result.outcome == OUTCOME_UNREACHABLE && !task->result.wrote;
}

static void record(struct errand *errand)
{
    const struct waiting_task *waiting = (struct waiting_task *)errand;
    if (!is_left_to_next_start(waiting))
        recorder_finish(waiting->tasks->recorder, waiting->task);
}

static void release(struct errand *errand)
{
    struct waiting_task *waiting = (struct waiting_task *)errand;
    struct waiting_tasks *tasks = waiting->tasks;
    struct buffer payload = {0};
    task_result_json(&payload, waiting->task, errand->result);
    for (struct task *repeat = NULL; (repeat = task_pop(&waiting->task->repeats));) {
        recorder_repeat(tasks->recorder, repeat, payload.data);
        free_task(tasks, repeat);
    }
    buffer_free(&payload);
    free_task(tasks, waiting->task);
    tasks->count--;
    free(waiting);
}

static const struct errand_kind kind = {attempt, put_back, record, release};

static int64_t monotonic_expiry(const struct task *task)
{
    const int64_t by_date = task->request.expires * US_PER_SECOND - clock_offset_us();
    return later(1, task->expires_us ? earlier(task->expires_us, by_date) : by_date);
}

static bool note(struct waiting_tasks *tasks, struct task *task)
{
    struct error error;
    task->has_waited = recorder_note_waiting(tasks->recorder, task, &error) == STATUS_OK;
    return task->has_waited ||
           result_fail(&task->result, OUTCOME_FAILED,
                       "nothing was written, because the command cannot be noted in the audit trail: %s",
                       error.text);
}

void waiting_tasks_add(struct waiting_tasks *tasks, struct task *task, const struct bus_config *bus,
                       const struct device_config *device)
{
    if (!reserve(tasks, task)) {
        result_fail(&task->result, OUTCOME_UNREACHABLE,
                    "nothing was written: too many commands wait for modems; wait for their results");
        recorder_reject(tasks->recorder, task);
        task_free(task);
        return;
    }
    struct waiting_task *waiting = memory_zeroed(1, sizeof *waiting);
    *waiting = (struct waiting_task){.errand = {.kind = &kind,
                                                .device = task->device,
                                                .result = &task->result,
                                                .expires_utc = task->request.expires,
                                                .expires_us = monotonic_expiry(task)},
                                     .tasks = tasks,
                                     .task = task};
    tasks->count++;
    if (note(tasks, task) && errands_add(tasks->errands, &waiting->errand, bus, device))
        return;
    record(&waiting->errand);
    release(&waiting->errand);
}

void waiting_tasks_stop(struct waiting_tasks *tasks)
{
    tasks->stopped_us = clock_now_us();
    errands_stop(tasks->errands);
}

struct twin_search {
    struct task *task;
    enum twin found;
};

/* A sender that repeats its command each minute for a day does not need a result for each time. */
static bool join(struct errand *errand, void *context)
{
    struct twin_search *search = context;
    struct waiting_task *waiting = (struct waiting_task *)errand;
    if (errand->kind != &kind || !task_is_twin(waiting->task, search->task))
        return false;
    search->found = digest_equal(&waiting->task->digest, &search->task->digest) ? TWIN_JOINED : TWIN_DIFFERS;
    if (search->found == TWIN_DIFFERS)
        return true;
    *memory_of(waiting->tasks, search->task) += search->task->memory;
    task_push(&waiting->task->repeats, search->task);
    if (waiting->repeat_count < MAX_REPEATS &&
        *memory_of(waiting->tasks, search->task) <= WAITING_TASKS_MEMORY)
        waiting->repeat_count++;
    else
        free_task(waiting->tasks, task_pop(&waiting->task->repeats));
    return true;
}

enum twin waiting_tasks_join(struct waiting_tasks *tasks, struct task *task)
{
    struct twin_search search = {task, TWIN_NONE};
    errands_visit(tasks->errands, task->device, join, &search);
    return search.found;
}
