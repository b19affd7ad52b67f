/* MQTT's commands that wait for a modem's call. */
#pragma once

#include "heat2mqtt/command/errands.h"
#include "recorder.h"

#define WAITING_TASKS_MEMORY ((size_t)32 * 1024 * 1024)

struct waiting_tasks {
    struct errands *errands;
    struct recorder *recorder;
    struct store *store;
    _Atomic int64_t stopped_us; /* 0 while the gateway runs */
    atomic_size_t count;
    atomic_size_t memory[2]; /* of anonymous commands and of users', so that neither crowds the other out */
};

/* Takes over a task that has passed its first checks, and answers it now or later. */
void waiting_tasks_add(struct waiting_tasks *tasks, struct task *task, const struct bus_config *bus,
                       const struct device_config *device);

/* Stops all errands, the console's too. */
void waiting_tasks_stop(struct waiting_tasks *tasks);

enum twin { TWIN_NONE, TWIN_DIFFERS, TWIN_JOINED };

/* Looks for a command that waits under the task's id. If it is the same command, it takes the task over, and
 * answers both at its end. */
enum twin waiting_tasks_join(struct waiting_tasks *tasks, struct task *task);
