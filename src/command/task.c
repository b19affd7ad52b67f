/* One command: its sender, its rights, its audit row and its result. */
#include "task.h"

#include "heat2mqtt/command/errands.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/text.h"

#include <stdlib.h>
#include <string.h>

#define SIGNED_MAX_LIFETIME SECONDS_PER_HOUR
#define MAX_WAIT_US (600 * US_PER_SECOND)
#define CLOCKS_MAY_DIFFER 5 /* seconds */
#define ROUTE_MEMORY 256

_Static_assert(REQUEST_MAX_SIZE == COMMAND_MAX_PAYLOAD, "the parser reads all that the publisher keeps");
_Static_assert(sizeof(struct digest) == COMMAND_DIGEST_SIZE, "the store keeps whole digests");

struct task *task_new(const struct incoming_command *command, struct error *error)
{
    struct task *task = memory_zeroed(1, sizeof *task);
    error->status =
        request_parse(&task->request, verb_find(command->verb), command->payload, command->size, error);
    struct buffer source = {0};
    buffer_format(&source, "mqtt:%s", command->destination);
    task->source = memory_string(source.data);
    buffer_free(&source);
    task->device = memory_string(command->device);
    if (strlen(command->verb) <= TASK_MAX_VERB && text_is_id(command->verb))
        text_copy(task->verb, sizeof task->verb, command->verb);
    task->route = command->route;
    task->received_us = clock_now_us();
    task->expires_us = command->expires_us;
    task->received_utc = clock_utc();
    task->memory = sizeof *task + task->request.memory + ROUTE_MEMORY;
    return task;
}

void task_free(struct task *task)
{
    if (task->route)
        reply_route_free(task->route);
    request_free(&task->request);
    result_free(&task->result);
    free(task->source);
    free(task->device);
    free(task);
}

void task_push(struct task_queue *queue, struct task *task)
{
    task->next = NULL;
    *(queue->first ? &queue->last->next : &queue->first) = task;
    queue->last = task;
}

struct task *task_pop(struct task_queue *queue)
{
    struct task *task = queue->first;
    if (task)
        queue->first = task->next;
    return task;
}

static struct digest digest_of_secret(const char *secret)
{
    static const struct digest no_key;
    return digest_of_texts(&no_key, &secret, 1);
}

static struct digest credential_of(const struct task *task, const struct user_config *user)
{
    if (task->request.signed_body)
        return digest_of_secret(user->signing_key);
    return digest_of_secret(user->signed_only ? NULL : user->password_hash);
}

void task_authenticate(struct task *task, const struct user_config *user)
{
    /* Keyed by what is in the configuration and not in the store, so that the store alone confirms no
     * guess at a secret that was sent as a value. */
    struct digest key = {0};
    if (user) {
        task->credential = credential_of(task, user);
        key = digest_of_secret(user->signing_key ? user->signing_key : user->password_hash);
    }
    struct buffer essence = {0};
    request_essence(&task->request, &essence);
    task->digest = digest_keyed(key.bytes, sizeof key.bytes, essence.data, essence.size);
    buffer_free(&essence);
    task->authenticated = true;
}

bool task_authorise(const struct task *task, const struct site *site, enum level *level,
                    struct result *result)
{
    if (!task->request.user) {
        *level = site->anonymous;
        return *level != LEVEL_NONE ||
               result_fail(result, OUTCOME_DENIED,
                           "commands that name no user are not allowed; add \"user\" and \"password\", or "
                           "raise access.anonymous in the configuration");
    }
    const struct user_config *user = site_user(site, task->request.user);
    const struct digest credential = user ? credential_of(task, user) : (struct digest){0};
    if (!user || !digest_equal(&credential, &task->credential))
        return result_fail(
            result, OUTCOME_DENIED,
            "the user was removed or got new credentials while the command waited; send it again");
    if (user->level == LEVEL_NONE)
        return result_fail(result, OUTCOME_DENIED, "this user's level is none; raise it in access.users");
    if (!user_may_reach(user, task->device))
        return result_fail(
            result, OUTCOME_DENIED,
            "this user may not command this device; add it to the user's devices in access.users");
    *level = user->level;
    return true;
}

bool task_in_time(const struct task *task, struct result *result)
{
    const int64_t now_us = clock_utc_us();
    const int64_t now = now_us / US_PER_SECOND;
    const int64_t expires = task->request.expires;
    if (!task->request.wait && clock_now_us() - task->received_us > MAX_WAIT_US)
        return result_fail(result, OUTCOME_EXPIRED,
                           "the command waited 10 minutes for its bus; send fewer commands at once");
    if (task->expires_us != 0 && clock_now_us() > task->expires_us)
        return result_fail(
            result, OUTCOME_EXPIRED,
            "the message's expiry interval ran out; send it again with a new id and a longer one");
    if (expires == TIME_UNKNOWN)
        return true;
    if (now < EARLIEST_PLAUSIBLE_UTC)
        return result_fail(result, OUTCOME_DENIED,
                           "the gateway's clock shows a date before 2025, so \"expires\" cannot be checked; "
                           "set that clock, best by NTP");
    if (now_us > expires * US_PER_SECOND)
        return result_fail(
            result, OUTCOME_EXPIRED,
            "the command had expired; send it again with a new id and a later \"expires\", and "
            "check both clocks");
    if (task->request.wait)
        return expires - task->received_utc <= ERRAND_LONGEST_WAIT + CLOCKS_MAY_DIFFER ||
               result_fail(result, OUTCOME_INVALID,
                           "a command with \"wait\" must expire within a day; send an earlier \"expires\" "
                           "under a new id, and check both clocks");
    if (task->request.signed_body && expires - now > SIGNED_MAX_LIFETIME)
        return result_fail(result, OUTCOME_INVALID,
                           "a signed command must expire within an hour; send an earlier \"expires\" under a "
                           "new id, and check both clocks");
    return true;
}

/* A refused expiry in the far future must not keep its id, nor push the store's horizon, for years. */
static int64_t signed_until(const struct task *task)
{
    const int64_t latest = task->received_utc + ERRAND_LONGEST_WAIT + CLOCKS_MAY_DIFFER;
    if (!task->request.signed_body)
        return 0;
    if (task->received_utc >= EARLIEST_PLAUSIBLE_UTC && task->request.expires > latest)
        return latest;
    return task->request.expires > 0 ? task->request.expires : 1;
}

static bool same_text(const char *first, const char *second)
{
    return first && second ? strcmp(first, second) == 0 : first == second;
}

bool task_writes(const struct task *task)
{
    return task->request.verb == VERB_SET || task->request.verb == VERB_SYNC_TIME;
}

bool task_is_twin(const struct task *first, const struct task *second)
{
    return same_text(first->request.id, second->request.id) && same_text(first->device, second->device) &&
           same_text(first->request.user, second->request.user);
}

struct command_key task_key(const struct task *task)
{
    return (struct command_key){.user = task->request.user ? task->request.user : "",
                                .device = task->device,
                                .id = task->request.id,
                                .digest = task->digest.bytes,
                                .signed_until = signed_until(task)};
}

struct audit_row task_audit(const struct task *task, const struct site *site, const struct result *result)
{
    const struct command_request *request = &task->request;
    const bool user_known = task->authenticated || !request->user || site_user(site, request->user);
    const bool device_known = task->authenticated || site_device(site, task->device, NULL);
    struct audit_row row = {
        .utc = task->received_utc,
        .source = task->source,
        .user = user_known ? request->user : "(unknown)",
        .device = device_known ? task->device : "(unknown)",
        .command = request->verb == VERB_UNKNOWN ? "(unknown)" : verb_name(request->verb),
        .id = task->authenticated ? request->id : NULL,
    };
    result_audit(result, &row);
    row.written_utc = task->has_waited ? result->write_utc : 0;
    const struct device_config *device = site_device(site, task->device, NULL);
    if (!row.point && device && request->point && points_find(&device->meter.model->points, request->point))
        row.point = request->point;
    return row;
}

void task_result_json(struct buffer *out, const struct task *task, const struct result *result)
{
    result_json(out, result, task->request.id, task->verb[0] ? task->verb : NULL);
}
