/* Ends every command: its result, its audit row and its line in the log. */
#include "recorder.h"

#include "heat2mqtt/util/json.h"
#include "rate_limit.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define REFUSAL_BURST 300
#define REFUSAL_INTERVAL_US (10 * US_PER_SECOND)
#define SUMMARY_INTERVAL_US (60 * US_PER_SECOND)

struct waiting_row {
    struct waiting_row *next;
    struct audit_row row;
    struct arena texts;
};

struct recorder {
    struct store *store;
    struct publisher *publisher;

    pthread_mutex_t mutex;
    struct site *site;
    struct rate_limit refusals[2];   /* by `authenticated`, so that strangers cannot hide a user's refusals */
    struct rate_limit failure_lines; /* of the log, for commands that came to nothing on a bus */
    struct waiting_row *waiting, **waiting_end;
    int64_t unlisted, summary_due_us;
    int64_t outcomes[OUTCOMES], repeats, writes;
};

static void publish_owed(void *context, const char *device, const char *result)
{
    const struct recorder *recorder = context;
    log_warning("%s: a command was cut off when the gateway last stopped: %s", device, result);
    publisher_reply(recorder->publisher, device, NULL, result, true);
}

struct recorder *recorder_new(struct site *site, struct store *store, struct publisher *publisher)
{
    struct recorder *recorder = memory_zeroed(1, sizeof *recorder);
    recorder->store = store;
    recorder->publisher = publisher;
    recorder->site = site_retain(site);
    recorder->waiting_end = &recorder->waiting;
    for (size_t i = 0; i < COUNT_OF(recorder->refusals); i++)
        recorder->refusals[i] =
            (struct rate_limit){.burst = REFUSAL_BURST, .interval_us = REFUSAL_INTERVAL_US};
    recorder->failure_lines = recorder->refusals[0];
    pthread_mutex_init(&recorder->mutex, NULL);
    command_log_recover(store, publish_owed, recorder);
    return recorder;
}

/* Returns the next one. */
static struct waiting_row *free_row(struct waiting_row *waiting)
{
    struct waiting_row *next = waiting->next;
    arena_free(&waiting->texts);
    free(waiting);
    return next;
}

void recorder_free(struct recorder *recorder)
{
    while (recorder->waiting)
        recorder->waiting = free_row(recorder->waiting);
    site_release(recorder->site);
    pthread_mutex_destroy(&recorder->mutex);
    free(recorder);
}

struct site *recorder_site(struct recorder *recorder)
{
    pthread_mutex_lock(&recorder->mutex);
    struct site *site = site_retain(recorder->site);
    pthread_mutex_unlock(&recorder->mutex);
    return site;
}

void recorder_set_site(struct recorder *recorder, struct site *site)
{
    pthread_mutex_lock(&recorder->mutex);
    struct site *old = recorder->site;
    recorder->site = site_retain(site);
    pthread_mutex_unlock(&recorder->mutex);
    site_release(old);
}

void recorder_log(const struct audit_row *row)
{
    struct buffer line = {0};
    buffer_format(&line, "%s: %s", row->device, row->command);
    if (row->point)
        buffer_format(&line, " %s", row->point);
    if (row->wrote && row->old_value && row->new_value)
        buffer_format(&line, " from %.40s to %.40s", row->old_value, row->new_value);
    buffer_format(&line, " (%s%s%s): %s", row->user ? row->user : "", row->user ? ", " : "", row->source,
                  row->status);
    if (row->detail)
        buffer_format(&line, ": %s", row->detail);
    const bool is_ok = strcmp(row->status, outcome_name(OUTCOME_OK)) == 0;
    log_line(!is_ok ? LOG_LEVEL_WARNING : row->wrote ? LOG_LEVEL_INFO : LOG_LEVEL_DEBUG, "%s", line.data);
    buffer_free(&line);
}

static void reply(struct recorder *recorder, struct task *task, const char *payload, bool durable)
{
    publisher_reply(recorder->publisher, task->device, task->route, payload, durable);
    task->route = NULL;
}

void recorder_count(struct recorder *recorder, const struct result *result)
{
    pthread_mutex_lock(&recorder->mutex);
    recorder->outcomes[result->outcome]++;
    recorder->writes += result->wrote;
    pthread_mutex_unlock(&recorder->mutex);
}

static bool spend(struct recorder *recorder, struct rate_limit *limit)
{
    pthread_mutex_lock(&recorder->mutex);
    const bool spent = rate_limit_spend(limit, clock_now_us());
    pthread_mutex_unlock(&recorder->mutex);
    return spent;
}

static enum status save(struct recorder *recorder, struct task *task, const struct result *result,
                        bool is_final, struct buffer *payload, struct error *error)
{
    struct site *site = recorder_site(recorder);
    task_result_json(payload, task, result);
    const struct audit_row row = task_audit(task, site, result);
    const struct command_note note = {.key = task_key(task),
                                      .audit = is_final ? row : result_audit_unfinished(row),
                                      .result = payload->data,
                                      .owed = !is_final || result->wrote || task->has_waited,
                                      .durable = result->wrote || (is_final && task->request.signed_body)};
    if (is_final &&
        (result->wrote || result->outcome == OUTCOME_OK || spend(recorder, &recorder->failure_lines)))
        recorder_log(&note.audit);
    const enum status status = command_log_save(recorder->store, &note, &task->row_id, error);
    site_release(site);
    return status;
}

enum status recorder_note(struct recorder *recorder, struct task *task, bool before_write,
                          struct error *error)
{
    struct result cut_off = task->result;
    cut_off.wrote = before_write;
    result_fail(&cut_off, OUTCOME_UNKNOWN,
                "the gateway stopped before this command had a result, and will not run it again; %s",
                before_write ? "the write may have reached the meter: look at `settings`"
                             : "send it under a new id if it is still wanted");
    struct buffer payload = {0};
    const enum status status = save(recorder, task, &cut_off, false, &payload, error);
    buffer_free(&payload);
    return status;
}

enum status recorder_note_waiting(struct recorder *recorder, struct task *task, struct error *error)
{
    struct result cut_off = {0};
    struct buffer payload = {0};
    result_fail(&cut_off, OUTCOME_UNREACHABLE, AUDIT_WAIT_CUT_OFF);
    task_result_json(&payload, task, &cut_off);
    struct site *site = recorder_site(recorder);
    const struct command_note note = {.key = task_key(task),
                                      .audit = result_audit_waiting(task_audit(task, site, &cut_off)),
                                      .result = payload.data,
                                      .owed = true,
                                      .durable = true};
    const enum status status = command_log_save(recorder->store, &note, &task->row_id, error);
    site_release(site);
    buffer_free(&payload);
    return status;
}

void recorder_finish(struct recorder *recorder, struct task *task)
{
    struct error error;
    struct buffer payload = {0};
    const bool wrote = task->result.wrote;
    if (save(recorder, task, &task->result, true, &payload, &error) != STATUS_OK && wrote)
        log_error("%s: the outcome of a write is missing from the audit trail: %s", task->device, error.text);
    recorder_count(recorder, &task->result);
    reply(recorder, task, payload.data, wrote || task->has_waited);
    if (wrote || task->has_waited)
        command_log_settle(recorder->store, task->row_id);
    buffer_free(&payload);
}

/* Whether a refusal gets a row of its own. */
static bool may_list(struct recorder *recorder, const struct task *task)
{
    return spend(recorder, &recorder->refusals[task->authenticated]);
}

/* True for the first since the last summary. */
static bool count_unlisted(struct recorder *recorder)
{
    pthread_mutex_lock(&recorder->mutex);
    const bool first = recorder->unlisted++ == 0;
    if (first)
        recorder->summary_due_us = clock_now_us() + SUMMARY_INTERVAL_US;
    pthread_mutex_unlock(&recorder->mutex);
    return first;
}

static void queue_row(struct recorder *recorder, const struct audit_row *row)
{
    struct waiting_row *waiting = memory_zeroed(1, sizeof *waiting);
    struct audit_row *copy = &waiting->row;
    *copy = *row;
    const char **texts[] = {&copy->source, &copy->user,      &copy->device,    &copy->point,
                            &copy->id,     &copy->old_value, &copy->new_value, &copy->detail};
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        *texts[i] = *texts[i] ? arena_string(&waiting->texts, *texts[i]) : NULL;
    pthread_mutex_lock(&recorder->mutex);
    *recorder->waiting_end = waiting;
    recorder->waiting_end = &waiting->next;
    pthread_mutex_unlock(&recorder->mutex);
}

static bool list_later(struct recorder *recorder, const struct task *task, const char *status)
{
    if (!may_list(recorder, task))
        return count_unlisted(recorder);
    struct site *site = recorder_site(recorder);
    struct audit_row row = task_audit(task, site, &task->result);
    row.status = status;
    queue_row(recorder, &row);
    site_release(site);
    return true;
}

static void answer_from_memory(struct recorder *recorder, struct task *task)
{
    struct buffer payload = {0};
    task_result_json(&payload, task, &task->result);
    recorder_count(recorder, &task->result);
    reply(recorder, task, payload.data, false);
    buffer_free(&payload);
}

bool recorder_refuse(struct recorder *recorder, struct task *task)
{
    answer_from_memory(recorder, task);
    return list_later(recorder, task, outcome_name(task->result.outcome));
}

void recorder_reject(struct recorder *recorder, struct task *task)
{
    /* A signed command is always remembered: its replay might meet a wider range or a higher level. */
    if (task->request.signed_body || may_list(recorder, task)) {
        recorder_finish(recorder, task);
        return;
    }
    count_unlisted(recorder);
    answer_from_memory(recorder, task);
}

bool recorder_repeat(struct recorder *recorder, struct task *task, const char *first_result)
{
    pthread_mutex_lock(&recorder->mutex);
    recorder->repeats++;
    pthread_mutex_unlock(&recorder->mutex);
    reply(recorder, task, first_result, false);
    result_warn(&task->result, "not run again; answered with its first result");
    return list_later(recorder, task, "repeated");
}

static void write_row(struct recorder *recorder, const struct audit_row *row)
{
    const struct command_note note = {.audit = *row};
    int64_t row_id = 0;
    recorder_log(row);
    command_log_save(recorder->store, &note, &row_id, NULL);
}

static void write_summary(struct recorder *recorder, int64_t unlisted)
{
    char detail[128];
    snprintf(detail, sizeof detail, "%" PRId64 " more commands were refused, too many to list one by one",
             unlisted);
    write_row(recorder, &(struct audit_row){.utc = clock_utc(),
                                            .source = "gateway",
                                            .device = "(any)",
                                            .command = "(any)",
                                            .status = "refused",
                                            .detail = detail});
}

int64_t recorder_flush(struct recorder *recorder, bool last_time)
{
    pthread_mutex_lock(&recorder->mutex);
    struct waiting_row *waiting = recorder->waiting;
    recorder->waiting = NULL;
    recorder->waiting_end = &recorder->waiting;
    const int64_t unlisted = last_time || clock_now_us() >= recorder->summary_due_us ? recorder->unlisted : 0;
    recorder->unlisted -= unlisted;
    const int64_t next_us = recorder->unlisted > 0 ? recorder->summary_due_us : CLOCK_NEVER;
    pthread_mutex_unlock(&recorder->mutex);

    for (; waiting; waiting = free_row(waiting))
        write_row(recorder, &waiting->row);
    if (unlisted > 0)
        write_summary(recorder, unlisted);
    return next_us;
}

void recorder_diagnostics(struct recorder *recorder, struct buffer *out)
{
    pthread_mutex_lock(&recorder->mutex);
    for (enum outcome outcome = OUTCOME_OK; outcome < OUTCOMES; outcome++)
        json_integer(out, outcome_name(outcome), recorder->outcomes[outcome]);
    json_integer(out, "repeated", recorder->repeats);
    json_integer(out, "writes", recorder->writes);
    pthread_mutex_unlock(&recorder->mutex);
}
