/* Gathers the outcomes of an item's messages, and tells its breaker and the log. */
#include "job.h"

#include "heat2mqtt/util/text.h"

#include <stdlib.h>
#include <string.h>

static void tell(const struct sender *sender, const struct delivery_job *job, enum news news)
{
    const struct delivery_attempt *attempt = &job->attempt;
    const struct format *format = sender->scope->format;
    const char *name = sender->scope->name;
    const char *advice =
        attempt->outcome == OUTCOME_HUNG_UP
            ? "check the broker's access rules and limits, and whether a cloud's daily quota is used up"
            : "check the broker's access rules and limits";
    if (news == NEWS_DEVICE_SET_ASIDE && format->device_advice)
        advice = attempt->outcome == OUTCOME_IGNORED && !sender->took_a_device ? format->silence_advice
                                                                               : format->device_advice;
    if (news == NEWS_MENDED)
        log_info("mqtt %s: the broker now takes %s", name,
                 job->loss ? "the subscription that it refused" : "all that it refused");
    else if (news == NEWS_DEVICE_SET_ASIDE)
        log_warning("mqtt %s: the broker refuses device %s, so its data is parked in the store and tried "
                    "again from time to time; %s. Last refused: %s",
                    name, attempt->suspect.device, advice, attempt->reason);
    else if (job->loss)
        log_warning("mqtt %s: %s, because the broker refuses %s; check the account's rights, and allow it to "
                    "subscribe",
                    name, job->loss, attempt->reason);
    else
        log_warning("mqtt %s: not delivered: %s; %s%s", name, attempt->reason,
                    attempt->suspect.kind >= LIVE_ITEMS ? "its messages wait in the store; " : "", advice);
}

void job_release(struct sender *sender, struct delivery_job *job, bool judged)
{
    if (--job->unanswered > 0)
        return;
    const enum news news =
        judged ? breakers_end(&sender->breakers, &job->attempt, sender->scope->turn->now_us) : NEWS_NONE;
    if (news != NEWS_NONE)
        tell(sender, job, news);
    job->finish(job);
    shared_payload_release(job->payload);
    free(job->attempt.reason);
    free(job);
}

void job_note(struct sender *sender, const struct message *message, enum delivery_outcome outcome,
              const char *reason)
{
    struct delivery_attempt *attempt = &message->job->attempt;
    if (outcome < OUTCOME_REFUSED) {
        attempt->outcome = outcome > attempt->outcome ? outcome : attempt->outcome;
        return;
    }
    struct buffer text = {0};
    if (message->action != ACTION_PUBLISH)
        buffer_format(&text, "the subscription to %.256s: %s", message->topic, reason);
    else if (strstr(message->topic, attempt->suspect.device))
        buffer_format(&text, "%.256s (%zu bytes): %s", message->topic, message->size, reason);
    else
        buffer_format(&text, "%.256s of %s (%zu bytes): %s", message->topic, attempt->suspect.device,
                      message->size, reason);
    if (attempt->suspect.kind != ITEM_REQUEST) {
        sender->limits.aliases = 0; /* the broker may not have noted this one's */
        sender->refused += outcome != OUTCOME_HUNG_UP;
        text_copy(sender->refusal, sizeof sender->refusal, text.data);
    }
    log_debug("mqtt %s: not delivered: %s", sender->scope->name, text.data);
    if (!message->optional && outcome > attempt->outcome) {
        attempt->outcome = outcome;
        free(attempt->reason);
        attempt->reason = memory_string(text.data);
    }
    buffer_free(&text);
}

void job_settle(struct sender *sender, struct message *message, enum delivery_outcome outcome,
                const char *reason)
{
    job_note(sender, message, outcome, reason);
    job_release(sender, message->job, !message->unconfirmed || sender->limits.qos == 0);
    message_free(message);
}
