/* The commands that wait for one bus. */
#include "bus_queue.h"

#include "heat2mqtt/line/modem.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"

#include <stdlib.h>
#include <string.h>

#define PAUSE_US US_PER_MS
#define MAX_SILENCES 3

/* Modems that call one port are lines of their own. */
static uint64_t line_key_of(const struct bus_config *bus)
{
    const struct modem_config *modem = bus->options.modem;
    const uint64_t key = bytes_hash_text(BYTES_HASH_START, bus->port);
    return modem ? bytes_hash(key, modem->id.bytes, modem->id.size) : key;
}

struct bus_queue *bus_queues_find(struct bus_queue **queues, const struct bus_config *bus)
{
    const uint64_t line_key = line_key_of(bus);
    while (*queues && (*queues)->line_key != line_key)
        queues = &(*queues)->next;
    if (!*queues) {
        *queues = memory_zeroed(1, sizeof **queues);
        (*queues)->line_key = line_key;
    }
    return *queues;
}

void bus_queues_free(struct bus_queue *queues)
{
    while (queues) {
        struct bus_queue *next = queues->next;
        free(queues->last_device);
        free(queues);
        queues = next;
    }
}

static struct task *find_twin(const struct task_queue *tasks, const struct task *task)
{
    struct task *other = tasks->first;
    while (other && !task_is_twin(other, task))
        other = other->next;
    return other;
}

struct task *bus_queues_find_twin(const struct bus_queue *queues, const struct task *task)
{
    struct task *twin = NULL;
    for (const struct bus_queue *queue = queues; queue && !twin; queue = queue->next) {
        if (queue->running && task_is_twin(queue->running, task))
            return queue->running;
        twin = find_twin(&queue->waiting, task);
        if (!twin)
            twin = find_twin(&queue->lasting, task);
    }
    return twin;
}

static bool is_write_before(const struct task *task, const char *device, int64_t before_us)
{
    return task->queued_us < before_us && task_writes(task) && strcmp(task->device, device) == 0;
}

bool bus_queues_have_write(const struct bus_queue *queues, const char *device, int64_t before_us)
{
    for (const struct bus_queue *queue = queues; queue; queue = queue->next) {
        if (queue->running && is_write_before(queue->running, device, before_us))
            return true;
        for (const struct task *task = queue->waiting.first; task; task = task->next) {
            if (is_write_before(task, device, before_us))
                return true;
        }
    }
    return false;
}

void bus_queue_end_lasting(struct bus_queue *queue, const struct task *task)
{
    struct task_queue others = {0};
    for (struct task *other = NULL; (other = task_pop(&queue->lasting));) {
        if (other != task)
            task_push(&others, other);
    }
    queue->lasting = others;
}

static struct task *take_for_another_device(struct task_queue *tasks, const char *device)
{
    for (struct task *before = NULL, *task = tasks->first; task; before = task, task = task->next) {
        if (device && strcmp(task->device, device) == 0)
            continue;
        *(before ? &before->next : &tasks->first) = task->next;
        if (tasks->last == task)
            tasks->last = before;
        return task;
    }
    return NULL;
}

struct task *bus_queue_start(struct bus_queue *queue)
{
    queue->running = take_for_another_device(&queue->waiting, queue->last_device);
    if (!queue->running)
        return queue->running = task_pop(&queue->waiting);
    free(queue->last_device);
    queue->last_device = memory_string(queue->running->device);
    queue->silences = 0;
    return queue->running;
}

void bus_queue_finish(struct bus_queue *queue, struct task_queue *hopeless)
{
    queue->silences = queue->running->result.outcome == OUTCOME_UNREACHABLE ? queue->silences + 1 : 0;
    queue->running = NULL;
    queue->ready_us = clock_now_us() + PAUSE_US;
    if (queue->silences < MAX_SILENCES)
        return;
    queue->silences = 0;
    struct task_queue others = {0};
    for (struct task *task = NULL; (task = task_pop(&queue->waiting));)
        task_push(strcmp(task->device, queue->last_device) == 0 ? hopeless : &others, task);
    queue->waiting = others;
}
