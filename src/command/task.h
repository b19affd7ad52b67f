/* One command on its way from the broker to its result. One thread has it at a time. */
#pragma once

#include "heat2mqtt/command/credentials.h"
#include "heat2mqtt/command/request.h"
#include "heat2mqtt/command/write.h"
#include "heat2mqtt/mqtt/publisher.h"
#include "heat2mqtt/store/command_log.h"

#define TASK_MAX_VERB 31

struct task_queue {
    struct task *first, *last;
};

struct task {
    struct task *next;
    struct command_request request;
    char *source, *device;
    char verb[TASK_MAX_VERB + 1]; /* as in the topic; empty when that is no plain word */
    struct reply_route *route;
    int64_t received_us, received_utc;
    int64_t expires_us; /* monotonic, by MQTT 5's message expiry; 0 for never */
    size_t memory;      /* roughly the bytes that it holds */

    /* Once the sender is known. */
    bool authenticated;
    struct digest credential;  /* of the hash or key that let it in */
    struct digest digest;      /* tells it from another command under the same id */
    int64_t queued_us;         /* for its bus */
    int64_t row_id;            /* in the audit trail, once noted */
    struct task_queue repeats; /* the same command, sent again before it had a result */
    struct bus_queue *queue;   /* while it lasts beside later commands */
    bool has_waited;           /* for a call, so that its result must outlast an outage of the broker */
    struct result result;
};

/* The request is parsed whatever `error` says; its status is STATUS_OK for a well-formed command. */
struct task *task_new(const struct incoming_command *command, struct error *error);
void task_free(struct task *task);

void task_push(struct task_queue *queue, struct task *task);
/* NULL when the queue is empty. */
struct task *task_pop(struct task_queue *queue);

/* Marks the task as sent by `user`, or by nobody in particular when that is NULL. */
void task_authenticate(struct task *task, const struct user_config *user);
/* Checks the sender's rights on the device under this configuration, and gives their level. */
bool task_authorise(const struct task *task, const struct site *site, enum level *level,
                    struct result *result);
/* Checks `expires`, and how long the command has waited. */
bool task_in_time(const struct task *task, struct result *result);

bool task_writes(const struct task *task);
/* Whether both have the same user, device and id. */
bool task_is_twin(const struct task *first, const struct task *second);
struct command_key task_key(const struct task *task);
/* Names only what the configuration knows, or an authenticated sender said. Points into its arguments. */
struct audit_row task_audit(const struct task *task, const struct site *site, const struct result *result);
void task_result_json(struct buffer *out, const struct task *task, const struct result *result);
