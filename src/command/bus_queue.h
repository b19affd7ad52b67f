/* The commands that wait for one bus. It gets one at a time, with a pause after each in which a reading
 * that is due takes its turn. The caller locks. */
#pragma once

#include "heat2mqtt/poll/poller.h"
#include "task.h"

struct bus_queue {
    struct job job; /* first, so that a job leads to its queue */
    struct bus_queue *next;
    struct dispatcher *dispatcher;
    uint64_t line_key;
    struct task_queue waiting;
    struct task *running;
    struct task_queue lasting; /* rereads, which go on beside later commands */
    int64_t ready_us;
    char *last_device;
    unsigned silences; /* commands in a row that last_device left unanswered */
};

/* Adds the queue when there is none. */
struct bus_queue *bus_queues_find(struct bus_queue **queues, const struct bus_config *bus);
void bus_queues_free(struct bus_queue *queues);
/* A command under way with the same user, device and id; or NULL. */
struct task *bus_queues_find_twin(const struct bus_queue *queues, const struct task *task);
/* Whether a write for the device, queued before that time, is without its result. */
bool bus_queues_have_write(const struct bus_queue *queues, const char *device, int64_t before_us);

/* Makes a waiting command the running one. Devices take turns; each one's commands keep their order. */
struct task *bus_queue_start(struct bus_queue *queue);
/* Takes a command that has its result out of `lasting`. */
void bus_queue_end_lasting(struct bus_queue *queue, const struct task *task);
/* Ends the running command. When its meter keeps silent, the commands that wait for that meter move to
 * `hopeless`, because each would hold the bus for a time-out. */
void bus_queue_finish(struct bus_queue *queue, struct task_queue *hopeless);
