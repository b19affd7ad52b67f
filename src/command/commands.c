/* The front door. It runs on a thread that serves MQTT, so all that it does is bounded and in memory. */
#include "heat2mqtt/command/commands.h"

#include "auto_sync.h"
#include "dispatcher.h"
#include "heat2mqtt/command/password_gate.h"
#include "heat2mqtt/util/json.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define RETAINED_REMEMBERED 128

struct commands {
    struct recorder *recorder;
    struct dispatcher *dispatcher;
    struct password_gate *passwords;
    struct auto_sync *auto_sync;
    struct digest key;

    pthread_mutex_t mutex;
    struct digest retained[RETAINED_REMEMBERED];
    size_t retained_count;
};

static void refuse(struct commands *commands, struct task *task, enum outcome outcome, const char *reason)
{
    result_fail(&task->result, outcome, "%s", reason);
    dispatcher_refuse(commands->dispatcher, task);
}

static bool id_is(const struct command_request *request, const char *secret)
{
    if (!request->id || !secret)
        return false;
    struct buffer quoted = {0};
    json_string(&quoted, NULL, secret);
    const bool same = strcmp(request->id, quoted.data) == 0;
    buffer_free(&quoted);
    return same;
}

/* `user` is NULL for an anonymous command. */
static void let_in(struct commands *commands, struct task *task, const struct user_config *user)
{
    struct command_request *request = &task->request;
    if (user && (id_is(request, request->password) || id_is(request, user->signing_key))) {
        free(request->id);
        request->id = NULL;
        refuse(commands, task, OUTCOME_INVALID,
               "the id is the user's own secret, and ids are published and stored; use another id");
        return;
    }
    task_authenticate(task, user);
    dispatcher_take(commands->dispatcher, task);
}

static void password_checked(void *context, void *subject, enum password_verdict verdict,
                             const struct user_config *user)
{
    struct task *task = subject;
    struct commands *commands = context;
    if (verdict == PASSWORD_RIGHT)
        let_in(commands, task, user);
    else if (verdict == PASSWORD_WRONG)
        refuse(commands, task, OUTCOME_DENIED,
               "wrong user or password; check both, and whether this user must sign its commands");
    else
        refuse(commands, task, OUTCOME_DENIED,
               "too many failed attempts, so this password was not checked; try again in a few seconds, or "
               "sign the command");
}

static void check_signature(struct commands *commands, const struct site *site, struct task *task,
                            const char *topic)
{
    const struct command_request *request = &task->request;
    const struct user_config *user = site_user(site, request->user);
    const char *key = user ? user->signing_key : NULL;
    /* An unknown user takes the same time. */
    if (signature_matches(key ? key : "", topic, request->signed_body, request->signature) && key)
        let_in(commands, task, user);
    else
        refuse(
            commands, task, OUTCOME_DENIED,
            "wrong user or signature; sign the topic, a line feed and the body with the user's signing_key");
}

static void authenticate(struct commands *commands, struct site *site, struct task *task, const char *topic)
{
    const struct command_request *request = &task->request;
    enum level level = LEVEL_NONE;
    if (request->signed_body)
        check_signature(commands, site, task, topic);
    else if (request->user && request->password)
        password_gate_check(commands->passwords, site,
                            &(struct password_claim){request->user, request->password, task, task->memory});
    else if (request->user || request->password)
        refuse(commands, task, OUTCOME_DENIED, "\"user\" and \"password\" go together; send both or neither");
    else if (task_authorise(task, site, &level, &task->result))
        let_in(commands, task, NULL);
    else
        dispatcher_refuse(commands->dispatcher, task);
}

/* The broker sends a retained message again at every connection. */
static bool is_first_sight(struct commands *commands, const struct incoming_command *command)
{
    const char *const texts[] = {command->destination, command->topic, command->payload};
    const struct digest digest = digest_of_texts(&commands->key, texts, COUNT_OF(texts));
    pthread_mutex_lock(&commands->mutex);
    bool seen = false;
    for (size_t i = 0; i < RETAINED_REMEMBERED && !seen; i++)
        seen = digest_equal(&commands->retained[i], &digest);
    if (!seen)
        commands->retained[commands->retained_count++ % RETAINED_REMEMBERED] = digest;
    pthread_mutex_unlock(&commands->mutex);
    return !seen;
}

void commands_receive(void *context, const struct incoming_command *command)
{
    struct commands *commands = context;
    /* An empty retained message is how a retained command is cleared. */
    if (command->retained && (command->size == 0 || !is_first_sight(commands, command))) {
        reply_route_free(command->route);
        return;
    }
    struct error error = {0};
    struct task *task = task_new(command, &error);
    struct site *site = recorder_site(commands->recorder);
    if (command->retained)
        refuse(
            commands, task, OUTCOME_DENIED,
            "a retained command is never carried out; clear it with an empty retained message, and publish "
            "it without the retain flag");
    else if (error.status != STATUS_OK)
        refuse(commands, task, OUTCOME_INVALID, error.text);
    else if (!site_device(site, task->device, NULL))
        refuse(commands, task, OUTCOME_INVALID, "this gateway has no such device; check the id in the topic");
    else
        authenticate(commands, site, task, command->topic);
    site_release(site);
}

struct commands *commands_new(struct site *site, struct store *store, struct publisher *publisher,
                              struct poller *poller)
{
    struct commands *commands = memory_zeroed(1, sizeof *commands);
    commands->key = digest_random();
    pthread_mutex_init(&commands->mutex, NULL);
    commands->recorder = recorder_new(site, store, publisher);
    commands->dispatcher = dispatcher_new(commands->recorder, store, poller);
    commands->passwords = password_gate_new(password_checked, commands);
    commands->auto_sync = auto_sync_new(commands->recorder, store);
    return commands;
}

void commands_reload(struct commands *commands, struct site *site)
{
    recorder_set_site(commands->recorder, site);
    errands_reload(commands_errands(commands), site);
    auto_sync_forget(commands->auto_sync);
}

void commands_stop(struct commands *commands)
{
    password_gate_stop(commands->passwords);
    dispatcher_stop(commands->dispatcher);
}

void commands_free(struct commands *commands)
{
    if (!commands)
        return;
    password_gate_free(commands->passwords);
    dispatcher_free(commands->dispatcher);
    auto_sync_free(commands->auto_sync);
    recorder_free(commands->recorder);
    pthread_mutex_destroy(&commands->mutex);
    free(commands);
}

void commands_clock_measured(void *context, struct device *device, int64_t wall, double drift)
{
    const struct commands *commands = context;
    auto_sync_measured(commands->auto_sync, device, wall, drift);
}

struct errands *commands_errands(struct commands *commands)
{
    return dispatcher_errands(commands->dispatcher);
}

void commands_count(struct commands *commands, const struct audit_row *row, const struct result *result)
{
    recorder_log(row);
    recorder_count(commands->recorder, result);
}

void commands_diagnostics(struct commands *commands, struct buffer *out)
{
    recorder_diagnostics(commands->recorder, out);
    json_integer(out, "waiting", (int64_t)dispatcher_waiting(commands->dispatcher));
}
