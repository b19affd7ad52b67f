#include "destination.h"

#include <stdio.h>
#include <stdlib.h>

#define WINDOW_MAX 48
#define ANSWER_TIMEOUT_US (10 * US_PER_SECOND)
#define SLOWEST_LINK_US_PER_BYTE 500 /* 2 KB a second: a large message gets longer */
#define CAREFUL_US (30 * US_PER_SECOND)
#define LOSSES_BEFORE_CARE 2
#define BACKLOG_SHARE 4 /* every fourth turn is the backlog's, however much live data waits */
#define TOPIC_ALLOWANCE 320

void sender_connected(struct destination *destination, const struct broker_limits *limits)
{
    struct sender *sender = &destination->sender;
    /* Paho stalls for a second when it meets Receive Maximum itself. One place is kept for "offline". */
    const size_t allowed = limits->receive_maximum > 1 ? limits->receive_maximum - 1 : 1;
    sender->window = allowed < WINDOW_MAX ? allowed : WINDOW_MAX;
    sender->packet_size = limits->packet_size;
    sender->qos = limits->qos;
    sender->turn = 0;
    sender->careful_until_us =
        sender->losses >= LOSSES_BEFORE_CARE ? destination->around->now_us + CAREFUL_US : 0;

    struct format_context *context = &destination->context;
    context->retain = context->config->retain && limits->retain;
    context->max_payload = limits->packet_size > 2 * TOPIC_ALLOWANCE ? limits->packet_size - TOPIC_ALLOWANCE
                                                                     : limits->packet_size / 2;
    if (context->config->max_payload && context->config->max_payload < context->max_payload)
        context->max_payload = context->config->max_payload;
}

static void release_job(struct destination *destination, struct job *job)
{
    if (--job->unanswered > 0)
        return;
    job->finish(destination, job);
    snapshot_release(job->payload);
    free(job);
}

static void settle(struct destination *destination, struct message *message, enum outcome outcome,
                   const char *reason)
{
    struct sender *sender = &destination->sender;
    struct job *job = message->job;
    if (outcome == OUTCOME_DELIVERED) {
        sender->sent++;
        sender->accepted_us = destination->around->now_us;
        sender->live_refused = false;
    } else if (outcome != OUTCOME_INTERRUPTED) {
        sender->refused += outcome != OUTCOME_HUNG_UP;
        sender->live_refused |= job->kind < LIVE_ITEMS && outcome != OUTCOME_TOO_LARGE;
        snprintf(sender->refusal, sizeof sender->refusal, "%.256s (%zu bytes): %s", message->topic,
                 message->size, reason);
    }
    if (message->optional && outcome >= OUTCOME_HUNG_UP)
        log_debug("mqtt %s: not delivered: %s", destination->name, sender->refusal);
    else if (outcome > job->outcome)
        job->outcome = outcome;
    message_free(message);
    release_job(destination, job);
}

void sender_submit(struct destination *destination, struct messages *messages, struct job job)
{
    struct sender *sender = &destination->sender;
    job.unanswered = (unsigned)messages->count + 1;
    struct job *started = memory_copy(&job, sizeof job);
    const uint32_t max_payload = destination->context.config->max_payload;
    while (messages->first) {
        struct message *message = messages_take(messages, NULL);
        message->job = started;
        message->urgent = job.kind != ITEM_STATE && job.kind != ITEM_DIAGNOSTICS;
        if (max_payload && message->size > max_payload)
            settle(destination, message, OUTCOME_TOO_LARGE, "larger than max_payload");
        else if (connection_packet_size(message) > sender->packet_size)
            settle(destination, message, OUTCOME_TOO_LARGE, "too large for the broker's maximum packet size");
        else
            messages_append(&sender->unsent, message);
    }
    release_job(destination, started);
}

void sender_start(struct destination *destination, const struct item *item, struct job job)
{
    struct messages messages = {0};
    destination->format->encode(&destination->context, item, &messages);
    job.kind = item->kind;
    sender_submit(destination, &messages, job);
}

static void send_one(struct destination *destination)
{
    struct sender *sender = &destination->sender;
    const int64_t now_us = destination->around->now_us;
    struct message *message = messages_take(&sender->unsent, NULL);
    message->sent_us = now_us;
    messages_append(&sender->flying, message);
    connection_publish(destination->connection, message, sender->qos);

    const double rate = destination->context.config->max_rate;
    if (rate > 0) {
        /* A late wake-up is made up for, but only by a little, so that there are no bursts. */
        const int64_t floor_us = now_us - 2 * US_PER_MS;
        const double interval_us = (double)US_PER_SECOND / (rate > 1e-6 ? rate : 1e-6);
        sender->next_send_us =
            (sender->next_send_us > floor_us ? sender->next_send_us : floor_us) + (int64_t)interval_us;
    }
}

void sender_flush(struct destination *destination)
{
    while (destination->sender.unsent.first)
        send_one(destination);
}

bool sender_window_full(const struct destination *destination)
{
    const struct sender *sender = &destination->sender;
    const bool careful = destination->around->now_us < sender->careful_until_us;
    return sender->flying.count >= (careful ? 1 : sender->window);
}

static bool start_next(struct destination *destination)
{
    if (++destination->sender.turn % BACKLOG_SHARE == 0 && destination->sender.turn > LIVE_ITEMS)
        return lanes_start_next(destination) || live_start_next(destination);
    return live_start_next(destination) || lanes_start_next(destination);
}

void sender_pump(struct destination *destination)
{
    struct sender *sender = &destination->sender;
    if (!destination->connection || destination->said_farewell)
        return;
    while (!sender_window_full(destination) && is_due(destination, sender->next_send_us)) {
        if (sender->unsent.first)
            send_one(destination);
        else if (!start_next(destination))
            break;
    }
}

void sender_collect(struct destination *destination)
{
    struct sender *sender = &destination->sender;
    struct messages answered = {0};
    struct message *previous = NULL;
    mailbox_lock(&destination->around->mailbox);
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
    mailbox_unlock(&destination->around->mailbox, false);

    while (answered.first) {
        struct message *message = messages_take(&answered, NULL);
        if (message->answer == ANSWER_ACCEPTED)
            settle(destination, message, OUTCOME_DELIVERED, NULL);
        else
            settle(destination, message, OUTCOME_REFUSED, connection_reason_text(message->reason));
    }
}

bool sender_timed_out(struct destination *destination)
{
    const struct sender *sender = &destination->sender;
    const struct message *oldest = sender->flying.first;
    if (!oldest)
        return false;
    const int64_t since_us = oldest->sent_us > sender->progress_us ? oldest->sent_us : sender->progress_us;
    return is_due(destination,
                  since_us + ANSWER_TIMEOUT_US + (int64_t)oldest->size * SLOWEST_LINK_US_PER_BYTE);
}

void sender_abort(struct destination *destination, bool blame)
{
    struct sender *sender = &destination->sender;
    sender_collect(destination);
    if (destination->around->now_us - destination->dialer.connected_us > 2 * CAREFUL_US)
        sender->losses = 0;
    sender->losses = sender->flying.first ? sender->losses + 1 : 0;
    if (blame && sender->flying.count == 1)
        settle(destination, messages_take(&sender->flying, NULL), OUTCOME_HUNG_UP,
               "the broker hangs up on it, or never answers");
    while (sender->flying.first)
        settle(destination, messages_take(&sender->flying, NULL), OUTCOME_INTERRUPTED, NULL);
    while (sender->unsent.first)
        settle(destination, messages_take(&sender->unsent, NULL), OUTCOME_INTERRUPTED, NULL);
}
