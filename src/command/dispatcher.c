/* Takes authenticated commands past the memory of ids and on to their buses. */
#include "dispatcher.h"

#include "bus_queue.h"
#include "execute.h"
#include "heat2mqtt/util/clock.h"
#include "waiting_task.h"

#include <stdlib.h>

#define MAX_MEMORY ((size_t)4 * 1024 * 1024)
#define FORGET_INTERVAL_US (60 * US_PER_SECOND)
#define FORGET_EVERY_IDS 128

static const char stopping[] =
    "nothing was written: the gateway is stopping or restarting this bus; send the "
    "command again under a new id";

struct dispatcher {
    struct recorder *recorder;
    struct store *store;
    struct poller *poller;
    pthread_t thread;
    bool started;
    int64_t forget_due_us;
    unsigned ids_seen;
    struct waiting_tasks for_calls;

    pthread_mutex_t mutex;
    pthread_cond_t wake;
    bool woken, stopped;
    struct task_queue arrivals;
    struct bus_queue *queues;
    size_t held;
    /* Of commands without and with `wait`, anonymous and users', so that none crowds another out. */
    size_t memory[2][2];
};

static size_t *memory_of(struct dispatcher *dispatcher, const struct task *task)
{
    return &dispatcher->memory[task->request.wait][task->request.user != NULL];
}

static void wake_locked(struct dispatcher *dispatcher)
{
    dispatcher->woken = true;
    pthread_cond_signal(&dispatcher->wake);
}

static void wake(void *context)
{
    struct dispatcher *dispatcher = context;
    pthread_mutex_lock(&dispatcher->mutex);
    wake_locked(dispatcher);
    pthread_mutex_unlock(&dispatcher->mutex);
}

static bool is_preceded(void *context, const struct errand *errand)
{
    struct dispatcher *dispatcher = context;
    pthread_mutex_lock(&dispatcher->mutex);
    const bool has_write = bus_queues_have_write(dispatcher->queues, errand->device, errand->accepted_us);
    pthread_mutex_unlock(&dispatcher->mutex);
    return has_write;
}

void dispatcher_refuse(struct dispatcher *dispatcher, struct task *task)
{
    const bool to_flush = recorder_refuse(dispatcher->recorder, task);
    task_free(task);
    if (to_flush)
        wake(dispatcher);
}

void dispatcher_take(struct dispatcher *dispatcher, struct task *task)
{
    pthread_mutex_lock(&dispatcher->mutex);
    const bool stopped = dispatcher->stopped;
    /* A command for each of thousands of modems may come in one burst. */
    const size_t room = task->request.wait ? WAITING_TASKS_MEMORY : MAX_MEMORY;
    const bool taken = !stopped && *memory_of(dispatcher, task) + task->memory <= room;
    if (taken) {
        *memory_of(dispatcher, task) += task->memory;
        dispatcher->held++;
        task_push(&dispatcher->arrivals, task);
        wake_locked(dispatcher);
    }
    pthread_mutex_unlock(&dispatcher->mutex);
    if (taken)
        return;
    result_fail(&task->result, OUTCOME_UNREACHABLE, "%s",
                stopped ? stopping
                        : "nothing was written: too many commands are waiting; send fewer at once");
    dispatcher_refuse(dispatcher, task);
}

static void discount(struct dispatcher *dispatcher, size_t *memory, size_t size)
{
    pthread_mutex_lock(&dispatcher->mutex);
    *memory -= size;
    dispatcher->held--;
    wake_locked(dispatcher);
    pthread_mutex_unlock(&dispatcher->mutex);
}

static void release(struct dispatcher *dispatcher, struct task *task)
{
    discount(dispatcher, memory_of(dispatcher, task), task->memory);
    task_free(task);
}

/* For a task that has been answered and is in no queue. */
static void release_with_repeats(struct dispatcher *dispatcher, struct task *task)
{
    struct buffer payload = {0};
    for (struct task *repeat = NULL; (repeat = task_pop(&task->repeats));) {
        if (payload.size == 0)
            task_result_json(&payload, task, &task->result);
        recorder_repeat(dispatcher->recorder, repeat, payload.data);
        release(dispatcher, repeat);
    }
    buffer_free(&payload);
    release(dispatcher, task);
}

static void give_up(struct dispatcher *dispatcher, struct task_queue *tasks, const char *reason)
{
    for (struct task *task = NULL; (task = task_pop(tasks));) {
        result_fail(&task->result, OUTCOME_UNREACHABLE, "%s", reason);
        recorder_finish(dispatcher->recorder, task);
        release_with_repeats(dispatcher, task);
    }
}

static void end_reread(void *context, const struct reread_counts *counts, const struct error *failure)
{
    struct task *task = context;
    struct dispatcher *dispatcher = task->queue->dispatcher;
    result_of_reread(&task->result, counts, failure, "send the command again under a new id");
    recorder_finish(dispatcher->recorder, task);
    pthread_mutex_lock(&dispatcher->mutex);
    bus_queue_end_lasting(task->queue, task);
    pthread_mutex_unlock(&dispatcher->mutex);
    release_with_repeats(dispatcher, task);
}

/* A reread takes minutes, for which it must not hold up the bus's other commands. */
static bool begin_reread(struct bus_queue *queue, struct device *device)
{
    struct dispatcher *dispatcher = queue->dispatcher;
    struct task *task = queue->running;
    struct reread_request request = {.done = end_reread, .context = task};
    if (!execute_begin_reread(task, device, dispatcher->recorder, &request))
        return false;
    pthread_mutex_lock(&dispatcher->mutex);
    task->queue = queue;
    task_push(&queue->lasting, task);
    queue->running = NULL;
    wake_locked(dispatcher);
    pthread_mutex_unlock(&dispatcher->mutex);
    return true;
}

static void run_in_turn(struct dispatcher *dispatcher, struct task *task, struct device *device)
{
    if (!task_writes(task) ||
        errands_run_older(dispatcher_errands(dispatcher), device, task->queued_us, &task->result))
        execute_on_bus(task, device, NULL, dispatcher->recorder, dispatcher->store);
}

/* The result is in the store before the task leaves its queue, so a repeat always finds one or the other. */
static void run_job(struct job *job, struct device *device)
{
    struct bus_queue *queue = (struct bus_queue *)job;
    struct dispatcher *dispatcher = queue->dispatcher;
    struct task *task = queue->running;
    if (!device)
        result_fail(&task->result, OUTCOME_UNREACHABLE, "%s", stopping);
    else if (task->request.verb != VERB_REREAD)
        run_in_turn(dispatcher, task, device);
    else if (begin_reread(queue, device))
        return;
    recorder_finish(dispatcher->recorder, task);

    struct task_queue hopeless = {0};
    pthread_mutex_lock(&dispatcher->mutex);
    bus_queue_finish(queue, &hopeless);
    pthread_mutex_unlock(&dispatcher->mutex);
    release_with_repeats(dispatcher, task);
    give_up(dispatcher, &hopeless,
            "nothing was written: the meter did not answer the three commands before this one; check its "
            "line, then send the command again under a new id");
}

/* Returns when a queue next wants attention. */
static int64_t feed_buses(struct dispatcher *dispatcher)
{
    int64_t next_us = CLOCK_NEVER;
    for (struct bus_queue *queue = dispatcher->queues; queue; queue = queue->next) {
        const struct task *task = NULL;
        pthread_mutex_lock(&dispatcher->mutex);
        if (!queue->running && queue->waiting.first) {
            if (queue->ready_us <= clock_now_us())
                task = bus_queue_start(queue);
            else if (queue->ready_us < next_us)
                next_us = queue->ready_us;
        }
        pthread_mutex_unlock(&dispatcher->mutex);
        if (!task)
            continue;
        queue->job = (struct job){.run = run_job};
        if (poller_submit(dispatcher->poller, task->device, &queue->job) != STATUS_OK)
            run_job(&queue->job, NULL);
    }
    return next_us;
}

static enum status recall(struct dispatcher *dispatcher, const struct task *task,
                          enum command_history *history, struct buffer *first_result, struct error *error)
{
    if (clock_now_us() >= dispatcher->forget_due_us || ++dispatcher->ids_seen % FORGET_EVERY_IDS == 0) {
        command_log_forget(dispatcher->store, clock_utc());
        dispatcher->forget_due_us = clock_now_us() + FORGET_INTERVAL_US;
    }
    const struct command_key key = task_key(task);
    return command_log_find(dispatcher->store, &key, history, first_result, error);
}

static void explain_history(enum command_history history, struct result *result)
{
    if (history == COMMAND_ID_TAKEN)
        result_fail(result, OUTCOME_INVALID, "another command has had this id within a day; use a new id");
    else if (history == COMMAND_MAY_BE_OLD)
        result_fail(result, OUTCOME_EXPIRED,
                    "the command expires no later than one that is already forgotten, so it may be a replay; "
                    "sign a new one, and check both clocks");
    else if (history == COMMAND_MEMORY_FULL)
        result_fail(result, OUTCOME_DENIED,
                    "too many signed commands have yet to expire; wait, and sign with shorter lifetimes");
}

static enum twin join_twin(struct dispatcher *dispatcher, struct task *task)
{
    size_t *memory = memory_of(dispatcher, task);
    const size_t size = task->memory;
    const enum twin waiting = waiting_tasks_join(&dispatcher->for_calls, task);
    if (waiting == TWIN_JOINED)
        discount(dispatcher, memory, size);
    if (waiting != TWIN_NONE)
        return waiting;
    pthread_mutex_lock(&dispatcher->mutex);
    struct task *twin = bus_queues_find_twin(dispatcher->queues, task);
    const bool joins = twin && digest_equal(&twin->digest, &task->digest);
    if (joins)
        task_push(&twin->repeats, task);
    pthread_mutex_unlock(&dispatcher->mutex);
    return joins ? TWIN_JOINED : twin ? TWIN_DIFFERS : TWIN_NONE;
}

/* Deals with a command whose id is not new, and returns false. */
static bool has_new_id(struct dispatcher *dispatcher, struct task *task)
{
    const enum twin twin = join_twin(dispatcher, task);
    if (twin == TWIN_JOINED)
        return false;

    struct error error;
    struct buffer first_result = {0};
    enum command_history history = COMMAND_ID_TAKEN;
    if (twin == TWIN_DIFFERS || recall(dispatcher, task, &history, &first_result, &error) == STATUS_OK)
        explain_history(history, &task->result);
    else if (task->request.verb == VERB_READ && !task->request.signed_body)
        history = COMMAND_NEW;
    else
        result_fail(&task->result, OUTCOME_FAILED, "nothing was done, because the id cannot be looked up: %s",
                    error.text);

    const bool is_new = history == COMMAND_NEW && task->result.outcome == OUTCOME_OK;
    if (task->result.outcome != OUTCOME_OK)
        recorder_refuse(dispatcher->recorder, task);
    else if (!is_new)
        recorder_repeat(dispatcher->recorder, task, buffer_string(&first_result));
    if (!is_new)
        release(dispatcher, task);
    buffer_free(&first_result);
    return is_new;
}

static void queue_for_bus(struct dispatcher *dispatcher, struct task *task, const struct bus_config *bus)
{
    /* Without this note a crash costs only the result; the note that a write depends on comes later. */
    struct error error;
    recorder_note(dispatcher->recorder, task, false, &error);
    pthread_mutex_lock(&dispatcher->mutex);
    struct bus_queue *queue = bus_queues_find(&dispatcher->queues, bus);
    if (!queue->dispatcher)
        queue->dispatcher = dispatcher;
    task->queued_us = clock_now_us();
    task_push(&queue->waiting, task);
    pthread_mutex_unlock(&dispatcher->mutex);
}

static void admit(struct dispatcher *dispatcher, struct task *task)
{
    if (task->request.id && !has_new_id(dispatcher, task))
        return;
    struct site *site = recorder_site(dispatcher->recorder);
    const struct bus_config *bus = NULL;
    const struct device_config *device = site_device(site, task->device, &bus);
    const bool passes = execute_precheck(task, site);
    const bool needs_bus = passes && task->request.verb != VERB_RESEND;
    if (needs_bus && task->request.wait && bus->options.modem) {
        discount(dispatcher, memory_of(dispatcher, task), task->memory);
        waiting_tasks_add(&dispatcher->for_calls, task, bus, device);
    } else if (needs_bus) {
        queue_for_bus(dispatcher, task, bus);
    } else {
        if (passes)
            execute_resend(task, device, dispatcher->store);
        (task->result.outcome == OUTCOME_OK ? recorder_finish : recorder_reject)(dispatcher->recorder, task);
        release(dispatcher, task);
    }
    site_release(site);
}

static void *serve(void *context)
{
    struct dispatcher *dispatcher = context;
    pthread_mutex_lock(&dispatcher->mutex);
    while (!dispatcher->stopped) {
        dispatcher->woken = false;
        struct task *task = task_pop(&dispatcher->arrivals);
        pthread_mutex_unlock(&dispatcher->mutex);
        if (task)
            admit(dispatcher, task);
        const int64_t feed_us = earlier(feed_buses(dispatcher), errands_tend(dispatcher_errands(dispatcher)));
        const int64_t flush_us = recorder_flush(dispatcher->recorder, false);
        pthread_mutex_lock(&dispatcher->mutex);
        if (!dispatcher->woken && !dispatcher->arrivals.first)
            clock_cond_wait(&dispatcher->wake, &dispatcher->mutex, feed_us < flush_us ? feed_us : flush_us);
    }
    pthread_mutex_unlock(&dispatcher->mutex);
    return NULL;
}

struct dispatcher *dispatcher_new(struct recorder *recorder, struct store *store, struct poller *poller)
{
    struct dispatcher *dispatcher = memory_zeroed(1, sizeof *dispatcher);
    dispatcher->recorder = recorder;
    dispatcher->store = store;
    dispatcher->poller = poller;
    dispatcher->for_calls.errands =
        errands_new(poller, store, (struct errand_hooks){wake, is_preceded, dispatcher});
    dispatcher->for_calls.recorder = recorder;
    dispatcher->for_calls.store = store;
    pthread_mutex_init(&dispatcher->mutex, NULL);
    clock_cond_init(&dispatcher->wake);
    dispatcher->started = pthread_create(&dispatcher->thread, NULL, serve, dispatcher) == 0;
    if (!dispatcher->started) {
        log_error("no thread can be started for commands, so all are refused; raise the limit on tasks");
        dispatcher->stopped = true;
    }
    return dispatcher;
}

void dispatcher_stop(struct dispatcher *dispatcher)
{
    pthread_mutex_lock(&dispatcher->mutex);
    dispatcher->stopped = true;
    wake_locked(dispatcher);
    pthread_mutex_unlock(&dispatcher->mutex);
    if (dispatcher->started)
        pthread_join(dispatcher->thread, NULL);
    dispatcher->started = false;

    /* These have not been looked up, so they must leave no trace under their ids. */
    for (struct task *task = NULL; (task = task_pop(&dispatcher->arrivals));) {
        result_fail(&task->result, OUTCOME_UNREACHABLE, "%s", stopping);
        recorder_refuse(dispatcher->recorder, task);
        release(dispatcher, task);
    }
    for (struct bus_queue *queue = dispatcher->queues; queue; queue = queue->next) {
        pthread_mutex_lock(&dispatcher->mutex);
        struct task_queue waiting = queue->waiting;
        queue->waiting = (struct task_queue){0};
        pthread_mutex_unlock(&dispatcher->mutex);
        give_up(dispatcher, &waiting, stopping);
    }
    waiting_tasks_stop(&dispatcher->for_calls);
    recorder_flush(dispatcher->recorder, true);
}

void dispatcher_free(struct dispatcher *dispatcher)
{
    bus_queues_free(dispatcher->queues);
    errands_free(dispatcher_errands(dispatcher));
    pthread_mutex_destroy(&dispatcher->mutex);
    pthread_cond_destroy(&dispatcher->wake);
    free(dispatcher);
}

struct errands *dispatcher_errands(struct dispatcher *dispatcher)
{
    return dispatcher->for_calls.errands;
}

size_t dispatcher_waiting(struct dispatcher *dispatcher)
{
    pthread_mutex_lock(&dispatcher->mutex);
    const size_t held = dispatcher->held;
    pthread_mutex_unlock(&dispatcher->mutex);
    return held + dispatcher->for_calls.count;
}
