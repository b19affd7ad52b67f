#include "ledger.h"

#include "budget.h"
#include "heat2mqtt/util/json.h"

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

struct ledger {
    struct store *store;
    struct publisher *publisher;

    pthread_mutex_t mutex;
    struct site *site;
    struct budget refusals[2];   /* by `authenticated`, so that strangers cannot hide a user's refusals */
    struct budget failure_lines; /* of the log, for commands that came to nothing on a bus */
    struct waiting_row *waiting, **waiting_end;
    int64_t unlisted, summary_due_us;
    int64_t outcomes[OUTCOMES], repeats, writes;
};

static void publish_owed(void *context, const char *device, const char *result)
{
    const struct ledger *ledger = context;
    log_warning("%s: a command was cut off when the gateway last stopped: %s", device, result);
    publisher_reply(ledger->publisher, device, NULL, result, true);
}

struct ledger *ledger_new(struct site *site, struct store *store, struct publisher *publisher)
{
    struct ledger *ledger = memory_zeroed(1, sizeof *ledger);
    ledger->store = store;
    ledger->publisher = publisher;
    ledger->site = site_retain(site);
    ledger->waiting_end = &ledger->waiting;
    for (size_t i = 0; i < COUNT_OF(ledger->refusals); i++)
        ledger->refusals[i] = (struct budget){.burst = REFUSAL_BURST, .interval_us = REFUSAL_INTERVAL_US};
    ledger->failure_lines = ledger->refusals[0];
    pthread_mutex_init(&ledger->mutex, NULL);
    command_log_recover(store, publish_owed, ledger);
    return ledger;
}

/* Returns the next one. */
static struct waiting_row *free_row(struct waiting_row *waiting)
{
    struct waiting_row *next = waiting->next;
    arena_free(&waiting->texts);
    free(waiting);
    return next;
}

void ledger_free(struct ledger *ledger)
{
    while (ledger->waiting)
        ledger->waiting = free_row(ledger->waiting);
    site_release(ledger->site);
    pthread_mutex_destroy(&ledger->mutex);
    free(ledger);
}

struct site *ledger_site(struct ledger *ledger)
{
    pthread_mutex_lock(&ledger->mutex);
    struct site *site = site_retain(ledger->site);
    pthread_mutex_unlock(&ledger->mutex);
    return site;
}

void ledger_set_site(struct ledger *ledger, struct site *site)
{
    pthread_mutex_lock(&ledger->mutex);
    struct site *old = ledger->site;
    ledger->site = site_retain(site);
    pthread_mutex_unlock(&ledger->mutex);
    site_release(old);
}

void ledger_log(const struct audit_row *row)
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

static void reply(struct ledger *ledger, struct task *task, const char *payload, bool durable)
{
    publisher_reply(ledger->publisher, task->device, task->route, payload, durable);
    task->route = NULL;
}

static void count(struct ledger *ledger, const struct result *result)
{
    pthread_mutex_lock(&ledger->mutex);
    ledger->outcomes[result->outcome]++;
    ledger->writes += result->wrote;
    pthread_mutex_unlock(&ledger->mutex);
}

static bool spend(struct ledger *ledger, struct budget *budget)
{
    pthread_mutex_lock(&ledger->mutex);
    const bool spent = budget_spend(budget, clock_now_us());
    pthread_mutex_unlock(&ledger->mutex);
    return spent;
}

static enum status save(struct ledger *ledger, struct task *task, const struct result *result, bool is_final,
                        struct buffer *payload, struct error *error)
{
    struct site *site = ledger_site(ledger);
    task_result_json(payload, task, result);
    const struct command_note note = {.key = task_key(task),
                                      .audit = task_audit(task, site, result),
                                      .result = payload->data,
                                      .owed = !is_final || result->wrote,
                                      .durable = result->wrote || (is_final && task->request.signed_body)};
    if (is_final && (result->wrote || result->outcome == OUTCOME_OK || spend(ledger, &ledger->failure_lines)))
        ledger_log(&note.audit);
    const enum status status = command_log_save(ledger->store, &note, &task->row_id, error);
    site_release(site);
    return status;
}

enum status ledger_note(struct ledger *ledger, struct task *task, bool before_write, struct error *error)
{
    struct result cut_off = task->result;
    cut_off.wrote = before_write;
    result_fail(&cut_off, OUTCOME_UNKNOWN,
                "the gateway stopped before this command had a result, and will not run it again; %s",
                before_write ? "the write may have reached the meter: look at `settings`"
                             : "send it under a new id if it is still wanted");
    struct buffer payload = {0};
    const enum status status = save(ledger, task, &cut_off, false, &payload, error);
    buffer_free(&payload);
    return status;
}

void ledger_finish(struct ledger *ledger, struct task *task)
{
    struct error error;
    struct buffer payload = {0};
    const bool wrote = task->result.wrote;
    if (save(ledger, task, &task->result, true, &payload, &error) != STATUS_OK && wrote)
        log_error("%s: the outcome of a write is missing from the audit trail: %s", task->device, error.text);
    count(ledger, &task->result);
    reply(ledger, task, payload.data, wrote);
    if (wrote)
        command_log_settle(ledger->store, task->row_id);
    buffer_free(&payload);
}

/* Whether a refusal gets a row of its own. */
static bool may_list(struct ledger *ledger, const struct task *task)
{
    return spend(ledger, &ledger->refusals[task->authenticated]);
}

/* True for the first since the last summary. */
static bool count_unlisted(struct ledger *ledger)
{
    pthread_mutex_lock(&ledger->mutex);
    const bool first = ledger->unlisted++ == 0;
    if (first)
        ledger->summary_due_us = clock_now_us() + SUMMARY_INTERVAL_US;
    pthread_mutex_unlock(&ledger->mutex);
    return first;
}

static void queue_row(struct ledger *ledger, const struct audit_row *row)
{
    struct waiting_row *waiting = memory_zeroed(1, sizeof *waiting);
    struct audit_row *copy = &waiting->row;
    *copy = *row;
    const char **texts[] = {&copy->source, &copy->user,      &copy->device,    &copy->point,
                            &copy->id,     &copy->old_value, &copy->new_value, &copy->detail};
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        *texts[i] = *texts[i] ? arena_string(&waiting->texts, *texts[i]) : NULL;
    pthread_mutex_lock(&ledger->mutex);
    *ledger->waiting_end = waiting;
    ledger->waiting_end = &waiting->next;
    pthread_mutex_unlock(&ledger->mutex);
}

static bool list_later(struct ledger *ledger, const struct task *task, const char *status)
{
    if (!may_list(ledger, task))
        return count_unlisted(ledger);
    struct site *site = ledger_site(ledger);
    struct audit_row row = task_audit(task, site, &task->result);
    row.status = status;
    queue_row(ledger, &row);
    site_release(site);
    return true;
}

static void answer_from_memory(struct ledger *ledger, struct task *task)
{
    struct buffer payload = {0};
    task_result_json(&payload, task, &task->result);
    count(ledger, &task->result);
    reply(ledger, task, payload.data, false);
    buffer_free(&payload);
}

bool ledger_refuse(struct ledger *ledger, struct task *task)
{
    answer_from_memory(ledger, task);
    return list_later(ledger, task, outcome_name(task->result.outcome));
}

void ledger_reject(struct ledger *ledger, struct task *task)
{
    /* A signed command is always remembered: its replay might meet a wider range or a higher level. */
    if (task->request.signed_body || may_list(ledger, task)) {
        ledger_finish(ledger, task);
        return;
    }
    count_unlisted(ledger);
    answer_from_memory(ledger, task);
}

bool ledger_repeat(struct ledger *ledger, struct task *task, const char *first_result)
{
    pthread_mutex_lock(&ledger->mutex);
    ledger->repeats++;
    pthread_mutex_unlock(&ledger->mutex);
    reply(ledger, task, first_result, false);
    result_warn(&task->result, "not run again; answered with its first result");
    return list_later(ledger, task, "repeated");
}

static void write_row(struct ledger *ledger, const struct audit_row *row)
{
    const struct command_note note = {.audit = *row};
    int64_t row_id = 0;
    ledger_log(row);
    command_log_save(ledger->store, &note, &row_id, NULL);
}

static void write_summary(struct ledger *ledger, int64_t unlisted)
{
    char detail[128];
    snprintf(detail, sizeof detail, "%" PRId64 " more commands were refused, too many to list one by one",
             unlisted);
    write_row(ledger, &(struct audit_row){.utc = clock_utc(),
                                          .source = "gateway",
                                          .device = "(any)",
                                          .command = "(any)",
                                          .status = "refused",
                                          .detail = detail});
}

int64_t ledger_flush(struct ledger *ledger, bool last_time)
{
    pthread_mutex_lock(&ledger->mutex);
    struct waiting_row *waiting = ledger->waiting;
    ledger->waiting = NULL;
    ledger->waiting_end = &ledger->waiting;
    const int64_t unlisted = last_time || clock_now_us() >= ledger->summary_due_us ? ledger->unlisted : 0;
    ledger->unlisted -= unlisted;
    const int64_t next_us = ledger->unlisted > 0 ? ledger->summary_due_us : CLOCK_NEVER;
    pthread_mutex_unlock(&ledger->mutex);

    for (; waiting; waiting = free_row(waiting))
        write_row(ledger, &waiting->row);
    if (unlisted > 0)
        write_summary(ledger, unlisted);
    return next_us;
}

void ledger_diagnostics(struct ledger *ledger, struct buffer *out)
{
    pthread_mutex_lock(&ledger->mutex);
    for (enum outcome outcome = OUTCOME_OK; outcome < OUTCOMES; outcome++)
        json_integer(out, outcome_name(outcome), ledger->outcomes[outcome]);
    json_integer(out, "repeated", ledger->repeats);
    json_integer(out, "writes", ledger->writes);
    pthread_mutex_unlock(&ledger->mutex);
}
