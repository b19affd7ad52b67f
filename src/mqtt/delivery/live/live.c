/* Sends the newest of each retained topic, and readings as they come. */
#include "live.h"

#include "discovery.h"
#include "statements.h"

#include "heat2mqtt/util/json_span.h"

#include <string.h>

#define INTRODUCTION (BIT(ITEM_GREETING) | BIT(ITEM_META))
#define ALL_BUT_STATE                                                                                        \
    (INTRODUCTION | BIT(ITEM_DISCOVERY) | BIT(ITEM_AVAILABILITY) | BIT(ITEM_SETTINGS) | BIT(ITEM_ALERTS) |   \
     BIT(ITEM_STATEMENT))
#define META_WAIT_US (5 * US_PER_SECOND)

static const enum item_kind kind_of_topic[LIVE_TOPICS] = {[LIVE_META] = ITEM_META,
                                                          [LIVE_STATE] = ITEM_STATE,
                                                          [LIVE_SETTINGS] = ITEM_SETTINGS,
                                                          [LIVE_ALERTS] = ITEM_ALERTS,
                                                          [LIVE_STATEMENTS] = ITEM_STATEMENT};

void live_init(struct live *live, struct sender *sender, struct history *history)
{
    *live = (struct live){.scope = sender->scope,
                          .sender = sender,
                          .readings = {.views = &live->views, .sender = sender, .history = history},
                          .presence = {.views = &live->views},
                          .retained = {.views = &live->views, .sender = sender}};
    views_init(&live->views, sender->scope);
}

void live_free(struct live *live)
{
    for (size_t i = 0; i < live->views.count; i++)
        readings_save_newest(&live->readings, live->views.items[i]);
    views_free(&live->views);
    buffer_free(&live->retained.topic);
}

static void note_statements(struct live_view *view, struct shared_payload *statements)
{
    shared_payload_release(view->statements);
    view->statements = shared_payload_retain(statements);
}

bool live_change_ends_reading(const struct live *live, const struct live_change *change)
{
    const bool ends_reading = change->kind == CHANGE_OFFLINE || change->kind == CHANGE_REMOVED ||
                              (change->kind == CHANGE_POSTED && change->topic == LIVE_STATE);
    return ends_reading && live->views.items[change->slot]->owed;
}

/* An empty list at the start is no news. */
static bool is_alert_news(const struct live *live, const struct live_change *change)
{
    return change->kind == CHANGE_POSTED && change->topic == LIVE_ALERTS &&
           (live->scope->devices->devices[change->slot].newest[LIVE_ALERTS] ||
            !span_is(span_member(span_of(change->payload->text), "active"), "[]"));
}

void live_before_change(struct live *live, const struct live_change *change)
{
    if (is_alert_news(live, change))
        readings_let_next_pass(live->views.items[change->slot]);
    if (!live_change_ends_reading(live, change))
        return;
    struct live_view *view = live->views.items[change->slot];
    if (live->sender->connection && !sender_is_full(live->sender) && !live_is_checking(live) &&
        !(view->put_off & BIT(ITEM_STATE))) {
        /* Only the rate cap holds it back; as history it would be more of what the cap is against. */
        live->readings.skipped++;
        view->owed = false;
    }
    readings_save_newest(&live->readings, view);
}

static void take_availability(struct live *live, struct live_view *view, enum change_kind kind)
{
    const bool said = kind == CHANGE_OFFLINE && view->said_offline;
    view->said_offline = false;
    if (kind == CHANGE_ONLINE) {
        presence_settle(&live->presence, view);
    } else {
        view->held_back = false;
        readings_let_next_pass(view);
    }
    if (!said)
        views_mark(&live->views, view, BIT(kind == CHANGE_REMOVED ? ITEM_REMOVAL : ITEM_AVAILABILITY));
}

void live_after_change(struct live *live, const struct live_change *change)
{
    if (change->kind == CHANGE_DIAGNOSTICS) {
        if (live->sender->connection && !live->sender->unsent[PRIORITY_OWN].first)
            views_mark(&live->views, live->views.gateway, BIT(ITEM_DIAGNOSTICS));
        return;
    }
    views_follow_devices(&live->views);
    struct live_view *view = live->views.items[change->slot];
    if (change->kind == CHANGE_POSTED && change->topic == LIVE_STATE) {
        readings_arrive(&live->readings, view);
    } else if (change->kind == CHANGE_POSTED) {
        views_mark(&live->views, view, BIT(kind_of_topic[change->topic]));
    } else if (change->kind == CHANGE_ADDED) {
        view->cleared = false;
        note_statements(view, NULL);
        presence_note_added(&live->presence, view);
        views_mark(&live->views, view, BIT(ITEM_GREETING));
    } else {
        take_availability(live, view, change->kind);
    }
}

void live_note_result(struct live *live, const struct queue_entry *result)
{
    const struct json_span payload = span_of(result->payload);
    struct live_view *view = views_find(&live->views, result->device);
    if (!view || !span_is(span_member(payload, "status"), "\"ok\""))
        return;
    const struct json_span verb = span_member(payload, "command");
    const bool wrote = span_is(verb, "\"set\"") || span_is(verb, "\"sync_time\"");
    if (wrote || span_is(verb, "\"read\""))
        readings_release_held(&live->readings, view);
    if (wrote)
        readings_let_next_pass(view);
}

static void announce_device(struct live *live, struct live_view *view, unsigned kept)
{
    unsigned kinds = view->cleared ? 0 : BIT(ITEM_REMOVAL);
    if (views_device(&live->views, view)->present)
        kinds = (ALL_BUT_STATE | (live->scope->context.retain ? BIT(ITEM_STATE) : 0)) & ~kept;
    if (!(kept & BIT(ITEM_STATEMENT)))
        note_statements(view, NULL);
    views_mark(&live->views, view, kinds);
}

/* The doubtful go first, because the status waits for them. */
static void announce_devices(struct live *live, bool spare_the_kept)
{
    views_restart(&live->views);
    views_mark(&live->views, live->views.gateway, 0);
    for (int pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < live->views.count; i++) {
            struct live_view *view = live->views.items[i];
            if (view->doubtful == (pass == 0))
                announce_device(live, view, spare_the_kept ? retained_kinds(&live->retained, view) : 0);
        }
    }
}

void live_announce(struct live *live)
{
    live->presence.status_waits = true;
    announce_devices(live, false);
}

void live_connected(struct live *live)
{
    presence_doubt_all(&live->presence);
    live->views.gateway->due = live->views.gateway->put_off = 0;
    retained_connected(&live->retained);
    if (!live_is_checking(live))
        announce_devices(live, false);
}

bool live_is_checking(const struct live *live)
{
    return live->retained.sample != NULL;
}

void live_watch(struct live *live)
{
    readings_release_due(&live->readings);
    if (!live->sender->connection)
        return;
    if (retained_end_check(&live->retained))
        announce_devices(live, true);
    presence_watch(&live->presence);
}

static void finish_delivered(struct live *live, struct live_view *view, const struct delivery_job *job)
{
    const struct suspect item = job->attempt.suspect;
    retained_note_delivery(view, job);
    if (item.kind == ITEM_DISCOVERY)
        discovery_delivered(live->scope, item.device, job);
    if (item.kind == ITEM_REMOVAL && !views_device(&live->views, view)->present) {
        view->cleared = true;
        statements_forget(live->scope, item.device);
        queue_forget_device(live->scope->store, live->scope->name, item.device);
    }
}

/* A refusal settles it too, or one forbidden topic would keep the whole gateway offline. */
static void settle_doubt(struct live *live, struct live_view *view, enum item_kind kind)
{
    if (kind == ITEM_AVAILABILITY || kind == ITEM_REMOVAL)
        presence_settle(&live->presence, view);
}

static void finish(const struct delivery_job *job)
{
    struct live *live = job->part;
    struct live_view *view = job->owner;
    const struct suspect item = job->attempt.suspect;
    const enum delivery_outcome outcome = job->attempt.outcome;
    if (outcome == OUTCOME_DELIVERED || outcome >= OUTCOME_REFUSED)
        settle_doubt(live, view, item.kind);
    if (outcome == OUTCOME_DELIVERED) {
        finish_delivered(live, view, job);
        return;
    }
    if (item.kind == ITEM_STATEMENT)
        note_statements(view, NULL);
    if (job->owed)
        history_add(live->readings.history, item.device, job->payload);
    /* What is too large stays so until it changes. */
    if (outcome >= OUTCOME_REFUSED && outcome != OUTCOME_TOO_LARGE)
        views_put_off(&live->views, view, item.kind, breakers_ready_us(&live->sender->breakers, item));
}

/* False when there is nothing of that kind to send. */
static bool find_payload(const struct live *live, const struct live_view *view, struct item *item,
                         struct shared_payload **shared)
{
    if (view->slot == GATEWAY_SLOT) {
        item->payload = live->said_farewell || (live->presence.status_waits && live->presence.doubtful > 0)
                            ? "offline"
                            : "online";
        *shared = item->kind == ITEM_DIAGNOSTICS ? live->scope->devices->diagnostics : NULL;
        return true;
    }
    const struct known_device *device = views_device(&live->views, view);
    item->device = device->id;
    item->payload = item->kind == ITEM_AVAILABILITY ? presence_availability(&live->presence, view) : "";
    if (item->kind == ITEM_DISCOVERY)
        return true;
    if (item->kind == ITEM_REMOVAL || !device->present)
        return item->kind == ITEM_REMOVAL && !device->present;
    for (size_t topic = 0; topic < LIVE_TOPICS; topic++) {
        if (kind_of_topic[topic] == item->kind) {
            *shared = device->newest[topic];
            return *shared && (item->kind != ITEM_STATE || device->state_current);
        }
    }
    return item->payload != NULL;
}

static void start_item(struct live *live, struct live_view *view, const struct item *item,
                       struct delivery_job job)
{
    struct messages messages = {0};
    if (item->kind == ITEM_STATEMENT) {
        statements_encode(live->scope, item->device, job.payload, view->statements, &messages);
        note_statements(view, job.payload);
    } else {
        if (item->kind == ITEM_REMOVAL)
            statements_withdraw(live->scope, item->device, &messages);
        scope_encode(live->scope, item, &messages);
    }
    sender_submit(live->sender, &messages, job);
}

/* Returns whether the item's breaker holds it back. */
static bool put_off_if_held(struct live *live, struct live_view *view, struct suspect item)
{
    const struct breakers *breakers = &live->sender->breakers;
    const int64_t ready_us = breakers_ready_us(breakers, item);
    if (ready_us <= live->scope->turn->now_us)
        return false;
    views_put_off(&live->views, view, item.kind, ready_us);
    if (breakers_standing(breakers, item) >= STANDING_FAILED ||
        breakers_device_standing(breakers, item) >= STANDING_FAILED)
        settle_doubt(live, view, item.kind);
    return true;
}

static void start(struct live *live, struct live_view *view, enum item_kind kind)
{
    struct delivery_job job = {
        .finish = finish, .part = live, .owner = view, .can_wait = view->can_wait & BIT(kind)};
    job.attempt.suspect = (struct suspect){
        view->slot == GATEWAY_SLOT ? "" : views_device(&live->views, view)->id, kind, "", SCALE_TOPIC};
    view->due &= ~BIT(kind);
    view->can_wait &= ~BIT(kind);
    view->delivered &= ~BIT(kind);
    struct item item = {.kind = kind};
    struct shared_payload *shared = NULL;
    if (!find_payload(live, view, &item, &shared) || put_off_if_held(live, view, job.attempt.suspect))
        return;
    job.payload = shared_payload_open(shared);
    if (job.payload)
        item.payload = job.payload->text;
    item.size = job.payload ? job.payload->size : strlen(item.payload);
    job.owed = kind == ITEM_STATE && readings_note_start(&live->readings, view);
    view->started_us = live->scope->turn->now_us;
    view->said_offline |= kind == ITEM_AVAILABILITY && !views_device(&live->views, view)->availability;
    retained_note_start(&live->retained, view, &job);
    if (kind == ITEM_DISCOVERY)
        discovery_start(live->sender, views_device(&live->views, view), job);
    else
        start_item(live, view, &item, job);
}

static bool start_first(struct live *live, struct live_view *view, unsigned kinds)
{
    if (kinds)
        start(live, view, (enum item_kind)__builtin_ctz(kinds));
    return kinds != 0;
}

bool live_start_status(struct live *live)
{
    return presence_take_status(&live->presence) && start_first(live, live->views.gateway, BIT(ITEM_STATUS));
}

bool live_start_next(struct live *live)
{
    struct live_view *view = views_next_due(&live->views);
    return view && start_first(live, view, view->due);
}

bool live_start_what_can_wait(struct live *live)
{
    struct live_view *view = views_next_that_can_wait(&live->views);
    return view && start_first(live, view, view->can_wait);
}

bool live_start_introduction(struct live *live, const char *device)
{
    struct live_view *view = live->views.first_due ? views_find(&live->views, device) : NULL;
    return view && start_first(live, view, view->due & INTRODUCTION);
}

bool live_awaits_meta(const struct live *live, const char *device)
{
    const int64_t until_us = live->scope->turn->started_us + META_WAIT_US;
    const struct live_view *view =
        live->scope->turn->now_us < until_us ? views_find(&live->views, device) : NULL;
    if (!view)
        return false;
    const struct known_device *known = views_device(&live->views, view);
    const bool offline = known->availability && strcmp(known->availability, "offline") == 0;
    return known->present && !known->newest[LIVE_META] && !offline && !is_due(live->scope->turn, until_us);
}

void live_repeat_status(struct live *live)
{
    start(live, live->views.gateway, ITEM_STATUS);
}
