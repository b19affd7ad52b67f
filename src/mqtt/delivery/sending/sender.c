/* Turns items into messages, and limits those in flight and their rate. */
#include "job.h"

#include <string.h>

#define MAX_IN_FLIGHT 48
#define MAX_UNANSWERED 1000 /* with those that the broker ignores */
#define LONGEST_RUN 8

void sender_open(struct sender *sender, struct connection *connection)
{
    sender->connection = connection;
    breakers_note_connection(&sender->breakers, sender->scope->turn->now_us);
    sender->limits = connection_state(connection).limits;
    /* Paho stalls for a second when it meets Receive Maximum itself. One place is kept for the status. */
    const size_t allowed = sender->limits.receive_maximum > 1 ? sender->limits.receive_maximum - 1 : 1;
    sender->max_in_flight = allowed < MAX_IN_FLIGHT ? allowed : MAX_IN_FLIGHT;
    const struct destination_config *config = sender->scope->context.config;
    if (config->points.kind == SELECT_ALL && config->record_points.kind == SELECT_ALL &&
        config->min_interval <= 0)
        sender->limits.aliases = 0; /* they are for metered links */
}

static enum priority priority_of(const struct sender *sender, const struct delivery_job *job)
{
    const enum item_kind kind = job->attempt.suspect.kind;
    if (kind == ITEM_STATUS || kind == ITEM_REQUEST || (kind == ITEM_RESULT && sender->quota.rates.count > 0))
        return PRIORITY_FIRST;
    if (kind == ITEM_DIAGNOSTICS && sender->own_quota.rates.count > 0)
        return PRIORITY_OWN;
    return job->can_wait ? PRIORITY_LAST : PRIORITY_NORMAL;
}

/* At QoS 0 nothing shows that a broker refuses a reading, or which reading it hangs up on. */
static bool goes_unconfirmed(struct sender *sender, const struct delivery_job *job)
{
    const struct suspect suspect = job->attempt.suspect;
    if (suspect.kind != ITEM_STATE || sender->scope->context.config->reading_qos > 0)
        return false;
    const bool must_confirm = sender->to_confirm > 0;
    sender->to_confirm -= must_confirm;
    return !must_confirm && breakers_standing(&sender->breakers, suspect) == STANDING_CLEAR &&
           !breakers_blame_group(&sender->breakers, suspect);
}

void sender_submit(struct sender *sender, struct messages *messages, struct delivery_job job)
{
    const bool judged = messages->count > 0;
    const bool unconfirmed = sender->limits.qos == 0 || goes_unconfirmed(sender, &job);
    job.unanswered = 1; /* until all are queued */
    job.attempt.started_us = sender->scope->turn->now_us;
    job.alone = judged && breakers_start(&sender->breakers, job.attempt.suspect);
    struct delivery_job *started = memory_copy(&job, sizeof job);
    const size_t max_payload = sender->scope->context.config->max_payload;
    const enum item_kind kind = job.attempt.suspect.kind;
    while (messages->first) {
        struct message *message = messages_take(messages, NULL);
        message->job = started;
        message->urgent = job.alone || (kind != ITEM_STATE && kind != ITEM_DIAGNOSTICS);
        message->unconfirmed = unconfirmed;
        started->unanswered++;
        if (max_payload && message->size > max_payload)
            job_settle(sender, message, OUTCOME_TOO_LARGE, "larger than max_payload");
        else if (connection_packet_size(message) > sender->limits.packet_size)
            job_settle(sender, message, OUTCOME_TOO_LARGE, "too large for the broker's maximum packet size");
        else
            messages_append(&sender->unsent[priority_of(sender, &job)], message);
    }
    job_release(sender, started, judged);
}

struct suspect suspect_of_entry(const struct queue_entry *entry)
{
    static const enum item_kind kinds[] = {[QUEUED_RECORD] = ITEM_RECORD,
                                           [QUEUED_EVENT] = ITEM_EVENT,
                                           [QUEUED_READING] = ITEM_HISTORY,
                                           [QUEUED_RESULT] = ITEM_RESULT};
    return (struct suspect){entry->device, kinds[entry->kind], entry->archive, SCALE_TOPIC};
}

void sender_start_entry(struct sender *sender, const struct queue_entry *entry, struct delivery_job job)
{
    const struct delivery_scope *scope = sender->scope;
    struct item item = {.kind = job.attempt.suspect.kind,
                        .device = entry->device,
                        .archive = entry->archive,
                        .payload = entry->payload,
                        .size = strlen(entry->payload),
                        .reply_to = entry->reply_to,
                        .correlation = entry->correlation,
                        .correlation_size = entry->correlation_size};
    item.shares_stamp =
        item.kind == ITEM_RECORD && scope->format->keys_by_stamp && queue_stamp_is_taken(scope->store, entry);
    struct messages messages = {0};
    scope_encode(scope, &item, &messages);
    sender_submit(sender, &messages, job);
}

bool sender_last_is_due(const struct sender *sender)
{
    return sender->run >= LONGEST_RUN;
}

/* The time from which the quotas allow the message. */
static int64_t allowed_us(const struct sender *sender, const struct message *message, enum priority priority)
{
    if (message->action != ACTION_PUBLISH)
        return 0;
    const bool can_wait = priority == PRIORITY_LAST && !sender_last_is_due(sender);
    const int64_t ready_us = quota_ready_us(&sender->quota, message->keys, can_wait);
    const int64_t own_us = message->job->attempt.suspect.device[0]
                               ? 0
                               : quota_ready_us(&sender->own_quota, message->keys, priority == PRIORITY_OWN);
    return own_us > ready_us ? own_us : ready_us;
}

bool sender_send_next(struct sender *sender, enum priority priority)
{
    const int64_t now_us = sender->scope->turn->now_us;
    struct messages *unsent = &sender->unsent[priority];
    if (!unsent->first || !is_due(sender->scope->turn, allowed_us(sender, unsent->first, priority)))
        return false;
    struct message *message = messages_take(unsent, NULL);
    const struct suspect suspect = message->job->attempt.suspect;
    const bool frequent =
        suspect.kind == ITEM_STATE || suspect.kind == ITEM_RECORD || suspect.kind == ITEM_DIAGNOSTICS;
    message->sent_us = now_us;
    message->number = ++sender->last_number;
    messages_append(&sender->flying, message);
    connection_send(sender->connection, message, frequent ? sender->limits.aliases : 0);
    if (message->action != ACTION_PUBLISH)
        return true;

    sender->run = priority == PRIORITY_LAST ? 0 : sender->run + !sender_last_is_due(sender);
    sender->unconfirmed_us = message->unconfirmed ? now_us : sender->unconfirmed_us;
    quota_charge(&sender->quota, message->keys, now_us);
    if (!suspect.device[0])
        quota_charge(&sender->own_quota, message->keys, now_us);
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

size_t sender_most_unanswered(const struct sender *sender)
{
    const uint32_t stated = sender->limits.receive_maximum;
    return stated > MAX_UNANSWERED ? MAX_UNANSWERED : stated - (stated > 1);
}

bool sender_is_full(const struct sender *sender)
{
    /* A message that later ones have passed is being ignored: it will neither end the connection nor free its
     * place. */
    const uint64_t unpassed = sender->last_number - sender->last_answered;
    const uint64_t awaited = unpassed < sender->flying.count ? unpassed : sender->flying.count;
    const struct message *newest = sender->flying.last && sender->flying.last->number > sender->last_answered
                                       ? sender->flying.last
                                       : NULL;
    bool alone = newest && newest->job->alone;
    for (size_t priority = 0; newest && priority < PRIORITIES; priority++)
        alone |= sender->unsent[priority].first && sender->unsent[priority].first->job->alone;
    return alone || awaited >= sender->max_in_flight ||
           sender->flying.count + sender->ignored.count >= sender_most_unanswered(sender) ||
           (sender->stated.max_in_flight > 0 && sender->flying.count >= sender->stated.max_in_flight);
}

bool sender_has_room(const struct sender *sender)
{
    return !sender_is_full(sender) && is_due(sender->scope->turn, sender->next_send_us);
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
