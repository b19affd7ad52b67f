/* Shares a connection among the status, results, live data, the outbox and metadata. */
#include "pump.h"

/* Every so many items, one is the outbox's, however much live data waits. */
#define OUTBOX_SHARE 4
#define OUTBOX_SHARE_UNDER_QUOTA 2

static bool start_next(struct pump *pump)
{
    const unsigned share = pump->sender->quota.rates.count > 0 ? OUTBOX_SHARE_UNDER_QUOTA : OUTBOX_SHARE;
    const bool outbox_first = (pump->items_started + 1) % share == 0 && pump->items_started >= LIVE_ITEMS;
    const bool started = outbox_first ? outbox_start_next(pump->outbox) || live_start_next(pump->live)
                                      : live_start_next(pump->live) || outbox_start_next(pump->outbox);
    pump->items_started += started;
    return started;
}

/* A result does not wait for the quota that others have used up. */
static bool send_or_answer(struct pump *pump, enum priority priority)
{
    return sender_send_next(pump->sender, priority) || outbox_start_result(pump->outbox);
}

/* False when there is nothing to do for now. */
static bool step(struct pump *pump)
{
    struct sender *sender = pump->sender;
    if (sender_is_full(sender))
        return false;
    live_start_status(pump->live);
    const struct message *first = sender->unsent[PRIORITY_FIRST].first;
    if (first)
        return (first->job->attempt.suspect.kind != ITEM_RESULT || sender_has_room(sender)) &&
               sender_send_next(sender, PRIORITY_FIRST);
    if (!sender_has_room(sender) || live_is_checking(pump->live) ||
        !is_due(sender->scope->turn, pump->hold_until_us))
        return false;
    if (sender_send_next(sender, PRIORITY_OWN))
        return true;
    const bool last_waits = sender->unsent[PRIORITY_LAST].first != NULL;
    if (last_waits && sender_last_is_due(sender))
        return send_or_answer(pump, PRIORITY_LAST);
    if (!last_waits && live_start_what_can_wait(pump->live))
        return true;
    if (sender->unsent[PRIORITY_NORMAL].first)
        return send_or_answer(pump, PRIORITY_NORMAL);
    return start_next(pump) || sender_send_next(sender, PRIORITY_LAST);
}

void pump_run(struct pump *pump)
{
    if (!pump->sender->connection || pump->live->said_farewell)
        return;
    if (pump->sender->breakers.pauses_cut) {
        views_bring_back(&pump->live->views);
        pump->outbox->parking.visit_us = 0;
    }
    pump->sender->breakers.pauses_cut = false;
    while (step(pump))
        continue;
    if (sender_take_call_for_witness(pump->sender)) {
        live_repeat_status(pump->live);
        sender_send_next(pump->sender, PRIORITY_FIRST);
    }
}
