/* Reads what a broker's answers, its silence and its hang-ups mean for the messages in flight. */
#include "job.h"

#define ANSWER_TIMEOUT_US (10 * US_PER_SECOND)
#define SLOWEST_LINK_US_PER_BYTE 500 /* 2 KB a second: a large message gets longer */
#define PROOF_US (2 * US_PER_SECOND)

static void settle_by_answer(struct sender *sender, struct message *message)
{
    if (message->answer == ANSWER_ACCEPTED)
        job_settle(sender, message, OUTCOME_DELIVERED, NULL);
    else
        job_settle(sender, message, OUTCOME_REFUSED, connection_reason_text(message->reason));
}

static bool is_over_quota(const struct sender *sender, const struct message *message)
{
    return sender->scope->format->ask_limits && connection_reason_is_rate(message->reason);
}

/* ThingsBoard refuses for its rate and for a device that it cannot create with one code, and hangs up only
 * after the first. Under 3.1.1 it acknowledges what it refuses, and then hangs up. And under 3.1.1, a
 * subscription may bring a retained message that is too large for the memory. */
static bool needs_proof(const struct sender *sender, const struct message *message)
{
    const enum item_kind kind = message->job->attempt.suspect.kind;
    if (sender->limits.version_5 || message->answer == ANSWER_REFUSED)
        return is_over_quota(sender, message);
    return message->action == ACTION_SUBSCRIBE || message->action == ACTION_SUBSCRIBE_AT_QOS_0 ||
           (sender->scope->format->ask_limits && kind >= LIVE_ITEMS && kind != ITEM_REQUEST);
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
        if (message->action == ACTION_PUBLISH && !message->unconfirmed &&
            message->number > sender->last_answered)
            sender->last_answered = message->number;
        if (message->action == ACTION_PUBLISH && message->answer == ANSWER_ACCEPTED) {
            sender->sent++;
            sender->accepted_us = sender->scope->turn->now_us;
            sender->took_a_device |= !message->unconfirmed && message->job->attempt.suspect.device[0];
        }
        if (needs_proof(sender, message))
            messages_append(&sender->unproven, message);
        else
            settle_by_answer(sender, message);
    }
}

/* Whether the message, if there is one, has waited for that part of its time. */
static bool has_waited(const struct sender *sender, const struct message *oldest, int64_t parts)
{
    if (!oldest)
        return false;
    const int64_t since_us = oldest->sent_us > sender->progress_us ? oldest->sent_us : sender->progress_us;
    return is_due(sender->scope->turn,
                  since_us + (ANSWER_TIMEOUT_US + (int64_t)oldest->size * SLOWEST_LINK_US_PER_BYTE) / parts);
}

static bool is_passed_over(const struct sender *sender, const struct message *message)
{
    return message && message->number < sender->last_answered;
}

void sender_watch(struct sender *sender)
{
    while (sender->unproven.first &&
           is_due(sender->scope->turn, sender->unproven.first->answered_us + PROOF_US))
        settle_by_answer(sender, messages_take(&sender->unproven, NULL));
    while (is_passed_over(sender, sender->flying.first) && has_waited(sender, sender->flying.first, 1)) {
        struct message *message = messages_take(&sender->flying, NULL);
        messages_append(&sender->ignored, message);
        job_note(sender, message, OUTCOME_IGNORED, "no answer, though later messages are answered");
        job_release(sender, message->job, true);
    }
}

bool sender_take_call_for_witness(struct sender *sender)
{
    const struct message *awaited = sender->flying.first;
    while (is_passed_over(sender, awaited))
        awaited = awaited->next;
    const bool is_overdue =
        awaited && has_waited(sender, awaited, 2) && sender->witness_us <= awaited->sent_us;
    const bool is_called = is_overdue || (sender->breakers.wants_witness && !sender_is_full(sender));
    sender->breakers.wants_witness &= !is_called;
    sender->witness_us = is_overdue ? sender->scope->turn->now_us : sender->witness_us;
    return is_called;
}

bool sender_timed_out(const struct sender *sender)
{
    return has_waited(sender, sender->flying.first, 1);
}

bool sender_is_clogged(const struct sender *sender)
{
    return 2 * sender->ignored.count > sender_most_unanswered(sender);
}

bool sender_is_told_over_quota(const struct sender *sender)
{
    const struct message *message = sender->unproven.first;
    while (message && !is_over_quota(sender, message))
        message = message->next;
    return message != NULL;
}

/* Only a message that went alone can be blamed: the first that nothing has passed. A witness may have
 * followed it, when it was long overdue. */
static void settle_all(struct sender *sender, struct messages *messages, bool suspected, const char *reason)
{
    const bool in_flight = messages == &sender->flying;
    for (bool first = true; messages->first;) {
        struct message *message = messages_take(messages, NULL);
        const bool to_blame =
            message->job->alone && first && (!in_flight || message->number > sender->last_answered);
        first &= !in_flight || message->number < sender->last_answered;
        sender->refused += is_over_quota(sender, message);
        job_settle(sender, message,
                   !suspected ? OUTCOME_INTERRUPTED
                   : to_blame ? OUTCOME_HUNG_UP
                              : OUTCOME_SUSPECTED,
                   reason);
    }
}

void sender_close(struct sender *sender, enum ending ending)
{
    const int64_t now_us = sender->scope->turn->now_us;
    sender->earlier_traffic = sender_traffic(sender);
    if (sender->connection && ending != ENDING_GOODBYE)
        connection_cut(sender->connection);
    connection_close(sender->connection);
    sender->connection = NULL;
    sender_collect(sender);
    messages_free(&sender->ignored);
    settle_all(sender, &sender->unproven, ending == ENDING_FLOODED,
               "it brings a message that is too large for the memory");
    settle_all(sender, &sender->flying, ending == ENDING_SUSPECTED,
               "the broker hangs up on it, or never answers");
    for (size_t priority = 0; priority < PRIORITIES; priority++)
        settle_all(sender, &sender->unsent[priority], false, NULL);
    if (ending != ENDING_SUSPECTED)
        return;
    breakers_note_hang_up(&sender->breakers, now_us);
    if (now_us - sender->unconfirmed_us < PROOF_US)
        sender->to_confirm = sender->scope->devices->count;
}
