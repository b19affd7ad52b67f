/* Turns items into messages, and keeps the window, the rate and the time-out. */
#include "sender.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define WINDOW_MAX 48
#define ANSWER_TIMEOUT_US (10 * US_PER_SECOND)
#define SLOWEST_LINK_US_PER_BYTE 500 /* 2 KB a second: a large message gets longer */
#define CAREFUL_US (30 * US_PER_SECOND)
#define LOSSES_BEFORE_CARE 2

void sender_open(struct sender *sender, struct connection *connection, const struct broker_limits *limits)
{
    sender->connection = connection;
    sender->connected_us = sender->scope->turn->now_us;
    /* Paho stalls for a second when it meets Receive Maximum itself. One place is kept for "offline". */
    const size_t allowed = limits->receive_maximum > 1 ? limits->receive_maximum - 1 : 1;
    sender->window = allowed < WINDOW_MAX ? allowed : WINDOW_MAX;
    sender->packet_size = limits->packet_size;
    sender->qos = limits->qos;
    sender->careful_until_us =
        sender->losses >= LOSSES_BEFORE_CARE ? sender->scope->turn->now_us + CAREFUL_US : 0;
}

static void release_job(struct job *job)
{
    if (--job->unanswered > 0)
        return;
    job->finish(job);
    snapshot_release(job->payload);
    free(job);
}

static void settle(struct sender *sender, struct message *message, enum outcome outcome, const char *reason)
{
    struct job *job = message->job;
    if (outcome == OUTCOME_DELIVERED) {
        sender->sent++;
        sender->accepted_us = sender->scope->turn->now_us;
        sender->live_refused = false;
    } else if (outcome != OUTCOME_INTERRUPTED) {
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
    release_job(job);
}

void sender_submit(struct sender *sender, struct messages *messages, struct job job)
{
    job.unanswered = (unsigned)messages->count + 1;
    struct job *started = memory_copy(&job, sizeof job);
    const uint32_t max_payload = sender->scope->context.config->max_payload;
    while (messages->first) {
        struct message *message = messages_take(messages, NULL);
        message->job = started;
        message->urgent = job.kind != ITEM_STATE && job.kind != ITEM_DIAGNOSTICS;
        if (max_payload && message->size > max_payload)
            settle(sender, message, OUTCOME_TOO_LARGE, "larger than max_payload");
        else if (connection_packet_size(message) > sender->packet_size)
            settle(sender, message, OUTCOME_TOO_LARGE, "too large for the broker's maximum packet size");
        else
            messages_append(&sender->unsent, message);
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
    const struct item item = item_of_entry(entry);
    struct messages messages = {0};
    sender->scope->format->encode(&sender->scope->context, &item, &messages);
    job.kind = item.kind;
    sender_submit(sender, &messages, job);
}

bool sender_send_next(struct sender *sender)
{
    const int64_t now_us = sender->scope->turn->now_us;
    struct message *message = messages_take(&sender->unsent, NULL);
    if (!message)
        return false;
    message->sent_us = now_us;
    messages_append(&sender->flying, message);
    connection_publish(sender->connection, message, sender->qos);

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
    return sender->flying.count >= (careful ? 1 : sender->window);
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
        if (message->answer == ANSWER_ACCEPTED)
            settle(sender, message, OUTCOME_DELIVERED, NULL);
        else
            settle(sender, message, OUTCOME_REFUSED, connection_reason_text(message->reason));
    }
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

void sender_close(struct sender *sender, bool blame)
{
    connection_close(sender->connection);
    sender->connection = NULL;
    sender_collect(sender);
    if (sender->scope->turn->now_us - sender->connected_us > 2 * CAREFUL_US)
        sender->losses = 0;
    sender->losses = sender->flying.first ? sender->losses + 1 : 0;
    if (blame && sender->flying.count == 1)
        settle(sender, messages_take(&sender->flying, NULL), OUTCOME_HUNG_UP,
               "the broker hangs up on it, or never answers");
    while (sender->flying.first)
        settle(sender, messages_take(&sender->flying, NULL), OUTCOME_INTERRUPTED, NULL);
    while (sender->unsent.first)
        settle(sender, messages_take(&sender->unsent, NULL), OUTCOME_INTERRUPTED, NULL);
}
