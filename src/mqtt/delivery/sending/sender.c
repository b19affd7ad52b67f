/* Turns items into messages, and limits those in flight, the rate and the time-out. */
#include "sender.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_IN_FLIGHT 48
#define ANSWER_TIMEOUT_US (10 * US_PER_SECOND)
#define SLOWEST_LINK_US_PER_BYTE 500 /* 2 KB a second: a large message gets longer */
#define CAREFUL_US (30 * US_PER_SECOND)
#define LOSSES_BEFORE_CARE 2
#define LONGEST_RUN 8
#define PROOF_US (2 * US_PER_SECOND)

void sender_open(struct sender *sender, struct connection *connection, const struct broker_limits *limits)
{
    sender->connection = connection;
    sender->connected_us = sender->scope->turn->now_us;
    /* Paho stalls for a second when it meets Receive Maximum itself. One place is kept for "offline". */
    const size_t allowed = limits->receive_maximum > 1 ? limits->receive_maximum - 1 : 1;
    sender->max_in_flight = allowed < MAX_IN_FLIGHT ? allowed : MAX_IN_FLIGHT;
    sender->packet_size = limits->packet_size;
    const struct destination_config *config = sender->scope->context.config;
    const bool metered = config->points.kind != SELECT_ALL || config->record_points.kind != SELECT_ALL ||
                         config->min_interval > 0;
    sender->aliases = metered ? limits->aliases : 0;
    sender->qos = limits->qos;
    sender->doubts_answers = sender->scope->format->ask_limits && !limits->version_5;
    sender->over_quota = sender->explainable_accepted = false;
    sender->careful_until_us =
        sender->losses >= LOSSES_BEFORE_CARE ? sender->scope->turn->now_us + CAREFUL_US : 0;
}

static void release_job(struct job *job)
{
    if (--job->unanswered > 0)
        return;
    job->finish(job);
    shared_payload_release(job->payload);
    free(job);
}

static void note_acceptance(struct sender *sender, const struct message *message)
{
    const struct format *format = sender->scope->format;
    sender->sent++;
    sender->explainable_accepted |= format->explain_silence && format->explain_silence(message->topic);
    if (!message->unconfirmed || sender->qos == 0)
        sender->accepted_us = sender->scope->turn->now_us;
    sender->live_refused = false;
}

/* Frees the message. */
static void note_outcome(struct sender *sender, struct message *message, enum outcome outcome,
                         const char *reason)
{
    struct job *job = message->job;
    if (outcome >= OUTCOME_HUNG_UP) {
        sender->aliases = 0; /* the broker may not have noted this one's */
        sender->refused += outcome != OUTCOME_HUNG_UP;
        sender->live_refused |= job->kind < LIVE_ITEMS && outcome != OUTCOME_TOO_LARGE;
        snprintf(sender->refusal, sizeof sender->refusal, "%.256s (%zu bytes): %s", message->topic,
                 message->size, reason);
    }
    if (message->optional && outcome >= OUTCOME_HUNG_UP)
        log_debug("mqtt %s: not delivered: %s", sender->scope->name, sender->refusal);
    else if (outcome > job->outcome)
        job->outcome = outcome;
    message_free(message);
}

static void settle(struct sender *sender, struct message *message, enum outcome outcome, const char *reason)
{
    struct job *job = message->job;
    note_outcome(sender, message, outcome, reason);
    release_job(job);
}

static enum priority priority_of(const struct sender *sender, const struct job *job)
{
    if (job->kind == ITEM_STATUS || (job->kind == ITEM_RESULT && sender->quota.limits.rate_count > 0))
        return PRIORITY_FIRST;
    return job->can_wait ? PRIORITY_LAST : PRIORITY_NORMAL;
}

void sender_submit(struct sender *sender, struct messages *messages, struct job job)
{
    job.unanswered = 1; /* until all are queued */
    struct job *started = memory_copy(&job, sizeof job);
    const struct destination_config *config = sender->scope->context.config;
    while (messages->first) {
        struct message *message = messages_take(messages, NULL);
        message->job = started;
        message->urgent = job.kind != ITEM_STATE && job.kind != ITEM_DIAGNOSTICS;
        message->unconfirmed = sender->qos == 0 || (job.kind == ITEM_STATE && config->reading_qos == 0);
        if (config->max_payload && message->size > config->max_payload) {
            note_outcome(sender, message, OUTCOME_TOO_LARGE, "larger than max_payload");
        } else if (connection_packet_size(message) > sender->packet_size) {
            note_outcome(sender, message, OUTCOME_TOO_LARGE,
                         "too large for the broker's maximum packet size");
        } else {
            started->unanswered++;
            messages_append(&sender->unsent[priority_of(sender, &job)], message);
        }
    }
    release_job(started);
}

static struct item item_of_entry(const struct queue_entry *entry)
{
    static const enum item_kind kinds[] = {[QUEUED_RECORD] = ITEM_RECORD,
                                           [QUEUED_EVENT] = ITEM_EVENT,
                                           [QUEUED_READING] = ITEM_HISTORY,
                                           [QUEUED_RESULT] = ITEM_RESULT};
    return (struct item){.kind = kinds[entry->kind],
                         .device = entry->device,
                         .archive = entry->archive,
                         .payload = entry->payload,
                         .size = strlen(entry->payload),
                         .reply_to = entry->reply_to,
                         .correlation = entry->correlation,
                         .correlation_size = entry->correlation_size};
}

void sender_start_entry(struct sender *sender, const struct queue_entry *entry, struct job job)
{
    const struct scope *scope = sender->scope;
    struct item item = item_of_entry(entry);
    item.shares_stamp =
        item.kind == ITEM_RECORD && scope->format->keys_by_stamp && queue_stamp_is_taken(scope->store, entry);
    struct messages messages = {0};
    scope_encode(scope, &item, &messages);
    job.kind = item.kind;
    sender_submit(sender, &messages, job);
}

bool sender_last_is_due(const struct sender *sender)
{
    return sender->run >= LONGEST_RUN;
}

bool sender_send_next(struct sender *sender, enum priority priority)
{
    const int64_t now_us = sender->scope->turn->now_us;
    struct messages *unsent = &sender->unsent[priority];
    const bool can_wait = priority == PRIORITY_LAST && !sender_last_is_due(sender);
    if (!unsent->first ||
        !is_due(sender->scope->turn, quota_ready_us(&sender->quota, unsent->first->keys, can_wait)))
        return false;
    struct message *message = messages_take(unsent, NULL);
    sender->run = priority == PRIORITY_LAST ? 0 : sender->run + !sender_last_is_due(sender);
    quota_charge(&sender->quota, message->keys, now_us);
    message->sent_us = now_us;
    messages_append(&sender->flying, message);
    const enum item_kind kind = message->job->kind;
    const bool frequent = kind == ITEM_STATE || kind == ITEM_RECORD || kind == ITEM_DIAGNOSTICS;
    connection_publish(sender->connection, message, frequent ? sender->aliases : 0);

    const double rate = sender->scope->context.config->max_rate;
    if (rate > 0) {
        /* A late wake-up is made up for, but only by a little, so that there are no bursts. */
        const int64_t floor_us = now_us - 2 * US_PER_MS;
        const double interval_us = (double)US_PER_SECOND / (rate > 1e-6 ? rate : 1e-6);
        sender->next_send_us =
            (sender->next_send_us > floor_us ? sender->next_send_us : floor_us) + (int64_t)interval_us;
    }
    return true;
}

bool sender_window_full(const struct sender *sender)
{
    const bool careful = sender->scope->turn->now_us < sender->careful_until_us;
    const size_t stated = sender->quota.limits.max_in_flight;
    return sender->flying.count >= (careful ? 1 : sender->max_in_flight) ||
           (stated > 0 && sender->flying.count >= stated);
}

bool sender_has_room(const struct sender *sender)
{
    return !sender_window_full(sender) && is_due(sender->scope->turn, sender->next_send_us);
}

void sender_collect(struct sender *sender)
{
    struct messages answered = {0};
    struct message *previous = NULL;
    wakeup_lock(sender->wakeup);
    for (struct message *message = sender->flying.first; message;) {
        struct message *next = message->next;
        if (message->answer == ANSWER_NONE) {
            previous = message;
        } else {
            if (!previous)
                sender->progress_us = message->answered_us;
            messages_append(&answered, messages_take(&sender->flying, previous));
        }
        message = next;
    }
    wakeup_unlock(sender->wakeup, false);

    while (answered.first) {
        struct message *message = messages_take(&answered, NULL);
        const bool over_quota =
            sender->scope->format->ask_limits && connection_reason_is_rate(message->reason);
        sender->over_quota |= over_quota;
        sender->refused += over_quota;
        const bool accepted = message->answer == ANSWER_ACCEPTED && !over_quota;
        if (accepted)
            note_acceptance(sender, message);
        if (accepted && sender->doubts_answers && message->job->kind >= LIVE_ITEMS)
            messages_append(&sender->unproven, message);
        else if (accepted || over_quota)
            settle(sender, message, over_quota ? OUTCOME_INTERRUPTED : OUTCOME_DELIVERED, NULL);
        else
            settle(sender, message, OUTCOME_REFUSED, connection_reason_text(message->reason));
    }
}

void sender_take_proven(struct sender *sender)
{
    while (sender->unproven.first &&
           is_due(sender->scope->turn, sender->unproven.first->answered_us + PROOF_US))
        settle(sender, messages_take(&sender->unproven, NULL), OUTCOME_DELIVERED, NULL);
}

bool sender_timed_out(const struct sender *sender)
{
    const struct message *oldest = sender->flying.first;
    if (!oldest)
        return false;
    const int64_t since_us = oldest->sent_us > sender->progress_us ? oldest->sent_us : sender->progress_us;
    return is_due(sender->scope->turn,
                  since_us + ANSWER_TIMEOUT_US + (int64_t)oldest->size * SLOWEST_LINK_US_PER_BYTE);
}

bool sender_is_idle(const struct sender *sender)
{
    size_t count = sender->flying.count + sender->unproven.count;
    for (size_t priority = 0; priority < PRIORITIES; priority++)
        count += sender->unsent[priority].count;
    return count == 0;
}

struct traffic sender_traffic(const struct sender *sender)
{
    const struct traffic now =
        sender->connection ? connection_traffic(sender->connection) : (struct traffic){0};
    return (struct traffic){.sent = sender->earlier_traffic.sent + now.sent,
                            .received = sender->earlier_traffic.received + now.received};
}

void sender_close(struct sender *sender, enum ending ending)
{
    sender->earlier_traffic = sender_traffic(sender);
    if (sender->connection && ending != ENDING_GOODBYE)
        connection_cut(sender->connection);
    connection_close(sender->connection);
    sender->connection = NULL;
    sender_collect(sender);
    if (sender->scope->turn->now_us - sender->connected_us > 2 * CAREFUL_US)
        sender->losses = 0;
    sender->losses = sender->flying.first ? sender->losses + 1 : 0;
    while (sender->unproven.first)
        settle(sender, messages_take(&sender->unproven, NULL), OUTCOME_INTERRUPTED, NULL);
    if (ending == ENDING_SUSPECTED && sender->flying.count == 1)
        settle(sender, messages_take(&sender->flying, NULL), OUTCOME_HUNG_UP,
               "the broker hangs up on it, or never answers");
    while (sender->flying.first)
        settle(sender, messages_take(&sender->flying, NULL), OUTCOME_INTERRUPTED, NULL);
    for (size_t priority = 0; priority < PRIORITIES; priority++) {
        while (sender->unsent[priority].first)
            settle(sender, messages_take(&sender->unsent[priority], NULL), OUTCOME_INTERRUPTED, NULL);
    }
}
