/* Subscribes, and asks for a platform's limits. */
#include "requests.h"

#include "../formats/home_assistant/discovery.h"

void requests_free(struct requests *requests)
{
    while (requests->count > 0)
        message_free(requests->items[--requests->count].message);
}

static void add(struct requests *requests, struct messages *messages, const char *loss)
{
    while (messages->first)
        requests->items[requests->count++] =
            (struct standing_request){messages_take(messages, NULL), loss, true};
}

void requests_connected(struct requests *requests, bool keeps_session)
{
    const struct delivery_scope *scope = requests->sender->scope;
    struct messages messages = {0};
    requests_free(requests);
    requests->keeps_session = keeps_session;
    if (scope->context.config->commands)
        scope->format->subscribe(&scope->context, &messages);
    add(requests, &messages, "commands cannot be received");
    home_assistant_subscribe(&scope->context, &messages);
    add(requests, &messages, "discovery is not repeated when Home Assistant restarts");
    if (scope->format->ask_limits)
        scope->format->ask_limits(&messages);
    add(requests, &messages, "the platform's limits are learned only from its refusals");
    requests_repeat(requests);
}

static void finish(const struct delivery_job *job)
{
    struct standing_request *request = job->owner;
    request->wanted = job->attempt.outcome != OUTCOME_DELIVERED;
}

void requests_repeat(struct requests *requests)
{
    struct sender *sender = requests->sender;
    for (struct standing_request *each = requests->items; each < requests->items + requests->count; each++) {
        const struct suspect suspect = {"", ITEM_REQUEST, each->message->topic, SCALE_TOPIC};
        if (!each->wanted || !is_due(sender->scope->turn, breakers_ready_us(&sender->breakers, suspect)))
            continue;
        each->wanted = false;
        struct messages copy = {0};
        messages_add(&copy, suspect.name, each->message->payload, each->message->size)->action =
            each->message->action;
        /* RabbitMQ hangs up on a QoS 1 subscription for as long as the node that held its queue is down. */
        if (copy.first->action == ACTION_SUBSCRIBE && !requests->keeps_session &&
            breakers_standing(&sender->breakers, suspect) != STANDING_CLEAR)
            copy.first->action = ACTION_SUBSCRIBE_AT_QOS_0;
        sender_submit(sender, &copy,
                      (struct delivery_job){
                          .finish = finish, .owner = each, .attempt.suspect = suspect, .loss = each->loss});
    }
}
