/* Takes authenticated commands, on a thread of its own, past the memory of ids and on to their buses. */
#pragma once

#include "heat2mqtt/command/errands.h"
#include "recorder.h"

struct dispatcher;

struct dispatcher *dispatcher_new(struct recorder *recorder, struct store *store, struct poller *poller);
/* Refuses what waits and all that comes later. A command on a bus still gets its own result. */
void dispatcher_stop(struct dispatcher *dispatcher);
/* After the buses have stopped. */
void dispatcher_free(struct dispatcher *dispatcher);

/* Both take the task over, and never block. */
void dispatcher_take(struct dispatcher *dispatcher, struct task *task);
/* For a task whose result is a refusal already. */
void dispatcher_refuse(struct dispatcher *dispatcher, struct task *task);

struct errands *dispatcher_errands(struct dispatcher *dispatcher);
size_t dispatcher_waiting(struct dispatcher *dispatcher);
