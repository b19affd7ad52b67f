/* The commands that wait for one bus. It gets one at a time, with a pause after each in which a reading
 * that is due takes its turn. The caller locks. */
#pragma once

#include "heat2mqtt/poll/poller.h"
#include "task.h"

struct lane {
    struct job job; /* first, so that a job leads to its lane */
    struct lane *next;
    struct dispatcher *dispatcher;
    char *port;
    struct task_queue waiting;
    struct task *running;
    int64_t ready_us;
    char *last_device;
    unsigned silences; /* commands in a row that last_device left unanswered */
};

/* Adds the lane when there is none. */
struct lane *lanes_find(struct lane **lanes, const char *port);
void lanes_free(struct lane *lanes);
/* A command under way with the same user, device and id; or NULL. */
struct task *lanes_find_twin(const struct lane *lanes, const struct task *task);

/* Makes a waiting command the running one. Devices take turns; each one's commands keep their order. */
struct task *lane_start(struct lane *lane);
/* Ends the running command. When its meter keeps silent, the commands that wait for that meter move to
 * `hopeless`, because each would hold the bus for a time-out. */
void lane_finish(struct lane *lane, struct task_queue *hopeless);
