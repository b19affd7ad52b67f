#include "lane.h"

#include "heat2mqtt/util/clock.h"

#include <stdlib.h>
#include <string.h>

#define PAUSE_US US_PER_MS
#define MAX_SILENCES 3

struct lane *lanes_find(struct lane **lanes, const char *port)
{
    while (*lanes && strcmp((*lanes)->port, port) != 0)
        lanes = &(*lanes)->next;
    if (!*lanes) {
        *lanes = memory_zeroed(1, sizeof **lanes);
        (*lanes)->port = memory_string(port);
    }
    return *lanes;
}

void lanes_free(struct lane *lanes)
{
    while (lanes) {
        struct lane *next = lanes->next;
        free(lanes->port);
        free(lanes->last_device);
        free(lanes);
        lanes = next;
    }
}

static bool same_text(const char *first, const char *second)
{
    return first && second ? strcmp(first, second) == 0 : first == second;
}

static bool is_twin(const struct task *first, const struct task *second)
{
    return same_text(first->request.id, second->request.id) && same_text(first->device, second->device) &&
           same_text(first->request.user, second->request.user);
}

struct task *lanes_find_twin(const struct lane *lanes, const struct task *task)
{
    for (const struct lane *lane = lanes; lane; lane = lane->next) {
        if (lane->running && is_twin(lane->running, task))
            return lane->running;
        for (struct task *other = lane->waiting.first; other; other = other->next) {
            if (is_twin(other, task))
                return other;
        }
    }
    return NULL;
}

static struct task *take_for_another_device(struct task_queue *queue, const char *device)
{
    for (struct task *before = NULL, *task = queue->first; task; before = task, task = task->next) {
        if (same_text(task->device, device))
            continue;
        *(before ? &before->next : &queue->first) = task->next;
        if (queue->last == task)
            queue->last = before;
        return task;
    }
    return NULL;
}

struct task *lane_start(struct lane *lane)
{
    lane->running = take_for_another_device(&lane->waiting, lane->last_device);
    if (!lane->running)
        return lane->running = task_pop(&lane->waiting);
    free(lane->last_device);
    lane->last_device = memory_string(lane->running->device);
    lane->silences = 0;
    return lane->running;
}

void lane_finish(struct lane *lane, struct task_queue *hopeless)
{
    lane->silences = lane->running->result.outcome == OUTCOME_UNREACHABLE ? lane->silences + 1 : 0;
    lane->running = NULL;
    lane->ready_us = clock_now_us() + PAUSE_US;
    if (lane->silences < MAX_SILENCES)
        return;
    lane->silences = 0;
    struct task_queue others = {0};
    for (struct task *task = NULL; (task = task_pop(&lane->waiting));)
        task_push(same_text(task->device, lane->last_device) ? hopeless : &others, task);
    lane->waiting = others;
}
