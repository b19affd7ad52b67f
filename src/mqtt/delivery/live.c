/* Sends the newest of each retained topic, and readings as they come. */
#include "live.h"

#include "discovery.h"
#include "statements.h"

#include <stdlib.h>
#include <string.h>

#define GATEWAY_SLOT SIZE_MAX
#define BIT(kind) (1U << (kind))
#define INTRODUCTION (BIT(ITEM_GREETING) | BIT(ITEM_META))
#define STRIKES_TO_MUTE 3
#define MUTE_US (60 * US_PER_SECOND)
#define MUTE_MAX_US (3600 * US_PER_SECOND)
#define RETRY_MAX_US (60 * US_PER_SECOND)
#define META_WAIT_US (5 * US_PER_SECOND)
#define COMPLAINTS_MAX 20

/* What one destination has yet to get of one device, or of the gateway. The sets hold BIT(kind). */
struct view {
    struct view *next_due;
    size_t slot;
    bool queued;
    bool owed; /* the newest reading has been neither sent nor saved */
    bool cleared;
    unsigned due, refused, complained;
    uint8_t strikes[LIVE_ITEMS]; /* hang-ups in a row */
    int64_t muted_until_us[LIVE_ITEMS];
    struct snapshot *statements; /* as last sent */
};

static const enum item_kind kind_of_topic[LIVE_TOPICS] = {[LIVE_META] = ITEM_META,
                                                          [LIVE_STATE] = ITEM_STATE,
                                                          [LIVE_SETTINGS] = ITEM_SETTINGS,
                                                          [LIVE_ALERTS] = ITEM_ALERTS,
                                                          [LIVE_STATEMENTS] = ITEM_STATEMENT};

static const struct known_device *device_of(const struct live *live, const struct view *view)
{
    return &live->devices->devices[view->slot];
}

static struct view *view_new(size_t slot)
{
    struct view *view = memory_zeroed(1, sizeof *view);
    view->slot = slot;
    return view;
}

static void follow_devices(struct live *live)
{
    const struct device_table *table = live->devices;
    if (live->view_count == table->count)
        return;
    live->views = memory_resize(live->views, table->capacity, sizeof(struct view *));
    for (; live->view_count < table->count; live->view_count++)
        live->views[live->view_count] = view_new(live->view_count);
}

void live_init(struct live *live)
{
    live->gateway = view_new(GATEWAY_SLOT);
    follow_devices(live);
}

static void note_statements(struct view *view, struct snapshot *statements)
{
    snapshot_release(view->statements);
    view->statements = snapshot_retain(statements);
}

static void mark(struct live *live, struct view *view, unsigned kinds)
{
    view->due |= kinds | (kinds & (BIT(ITEM_META) | BIT(ITEM_REMOVAL)) ? BIT(ITEM_DISCOVERY) : 0);
    if (view->queued || !view->due)
        return;
    view->queued = true;
    view->next_due = NULL;
    if (live->first_due)
        live->last_due->next_due = view;
    else
        live->first_due = view;
    live->last_due = view;
}

/* Readings in flight are older, so they go to history first: it must stay in order. */
static void save_readings_in_flight(struct live *live, const struct view *view)
{
    const struct messages *lists[] = {&live->sender->flying, &live->sender->unsent};
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        for (const struct message *message = lists[i]->first; message; message = message->next) {
            struct job *job = message->job;
            if (job->owner == view && job->owed) {
                history_add(live->history, device_of(live, view)->id, job->payload);
                job->owed = false;
            }
        }
    }
}

static void save_newest_reading(struct live *live, struct view *view)
{
    if (!view->owed)
        return;
    const struct known_device *device = device_of(live, view);
    save_readings_in_flight(live, view);
    history_add(live->history, device->id, device->newest[LIVE_STATE]);
    view->owed = false;
}

void live_free(struct live *live)
{
    for (size_t i = 0; i < live->view_count; i++) {
        save_newest_reading(live, live->views[i]);
        snapshot_release(live->views[i]->statements);
        free(live->views[i]);
    }
    free(live->views);
    free(live->gateway);
}

bool live_change_ends_reading(const struct live *live, const struct live_change *change)
{
    const bool ends_reading = change->kind == CHANGE_OFFLINE || change->kind == CHANGE_REMOVED ||
                              (change->kind == CHANGE_POSTED && change->topic == LIVE_STATE);
    return ends_reading && live->views[change->slot]->owed;
}

void live_before_change(struct live *live, const struct live_change *change)
{
    if (!live_change_ends_reading(live, change))
        return;
    struct view *view = live->views[change->slot];
    if (live->sender->connection && !sender_window_full(live->sender)) {
        /* Only the rate cap holds it back; as history it would be more of what the cap is against. */
        live->skipped++;
        view->owed = false;
    }
    save_newest_reading(live, view);
}

void live_after_change(struct live *live, const struct live_change *change)
{
    if (change->kind == CHANGE_DIAGNOSTICS) {
        if (live->sender->connection)
            mark(live, live->gateway, BIT(ITEM_DIAGNOSTICS));
        return;
    }
    follow_devices(live);
    struct view *view = live->views[change->slot];
    if (change->kind == CHANGE_POSTED) {
        view->owed |= change->topic == LIVE_STATE;
        mark(live, view, BIT(kind_of_topic[change->topic]));
    } else if (change->kind == CHANGE_ADDED) {
        view->cleared = false;
        note_statements(view, NULL);
        mark(live, view, BIT(ITEM_GREETING));
    } else {
        mark(live, view, BIT(change->kind == CHANGE_REMOVED ? ITEM_REMOVAL : ITEM_AVAILABILITY));
    }
}

void live_announce(struct live *live)
{
    live->first_due = NULL;
    live->gateway->queued = false;
    mark(live, live->gateway, BIT(ITEM_STATUS));
    for (size_t i = 0; i < live->view_count; i++) {
        struct view *view = live->views[i];
        view->queued = false;
        view->refused = 0;
        note_statements(view, NULL);
        unsigned kinds = view->cleared ? 0 : BIT(ITEM_REMOVAL);
        if (device_of(live, view)->present)
            kinds = INTRODUCTION | BIT(ITEM_AVAILABILITY) | BIT(ITEM_SETTINGS) | BIT(ITEM_ALERTS) |
                    BIT(ITEM_STATEMENT) | (live->scope->context.retain ? BIT(ITEM_STATE) : 0);
        mark(live, view, kinds);
    }
}

void live_retry_refused(struct live *live)
{
    if (!live->retry_us)
        return;
    live->retry_us = 0;
    for (size_t i = 0; i <= live->view_count; i++) {
        struct view *view = i == 0 ? live->gateway : live->views[i - 1];
        mark(live, view, view->refused);
        view->refused = 0;
    }
}

static void retry_later(struct live *live, struct view *view, enum item_kind kind)
{
    if (kind == ITEM_STATE || kind == ITEM_DIAGNOSTICS)
        return; /* the next one is the retry */
    view->refused |= BIT(kind);
    if (!live->retry_us)
        live->retry_us = live->scope->turn->now_us + backoff(US_PER_SECOND, live->retries++, RETRY_MAX_US);
}

static void complain(struct live *live, struct view *view, enum item_kind kind)
{
    if (!(view->complained & BIT(kind)) && live->complaints++ < COMPLAINTS_MAX)
        log_warning("mqtt %s: not delivered: %s; check the broker's access rules and limits",
                    live->scope->name, live->sender->refusal);
    view->complained |= BIT(kind);
}

static void finish_delivered(struct live *live, struct view *view, enum item_kind kind)
{
    if (view->complained & BIT(kind))
        live->complaints--;
    if (live->complaints == 0)
        live->retries = 0;
    view->complained &= ~BIT(kind);
    view->strikes[kind] = 0;
    if (kind == ITEM_REMOVAL && !device_of(live, view)->present) {
        view->cleared = true;
        statements_forget(live->scope, device_of(live, view)->id);
        queue_forget_device(live->scope->store, live->scope->name, device_of(live, view)->id);
    }
}

static void finish(const struct job *job)
{
    struct live *live = job->part;
    struct view *view = job->owner;
    if (job->outcome == OUTCOME_DELIVERED) {
        if (job->kind == ITEM_DISCOVERY)
            discovery_delivered(live->scope, device_of(live, view)->id, job);
        finish_delivered(live, view, job->kind);
        return;
    }
    if (job->kind == ITEM_STATEMENT)
        note_statements(view, NULL);
    if (job->owed)
        history_add(live->history, device_of(live, view)->id, job->payload);
    uint8_t *strikes = &view->strikes[job->kind];
    if (job->outcome == OUTCOME_HUNG_UP && *strikes < UINT8_MAX && ++*strikes >= STRIKES_TO_MUTE) {
        view->muted_until_us[job->kind] =
            live->scope->turn->now_us + backoff(MUTE_US, *strikes - (unsigned)STRIKES_TO_MUTE, MUTE_MAX_US);
        complain(live, view, job->kind);
    }
    if (job->outcome >= OUTCOME_REFUSED)
        complain(live, view, job->kind);
    if (job->outcome == OUTCOME_REFUSED)
        retry_later(live, view, job->kind);
}

/* False when there is nothing of that kind to send. */
static bool find_payload(const struct live *live, const struct view *view, struct item *item,
                         struct snapshot **snapshot)
{
    if (view->slot == GATEWAY_SLOT) {
        item->payload = live->said_farewell ? "offline" : "online";
        *snapshot = item->kind == ITEM_DIAGNOSTICS ? live->devices->diagnostics : NULL;
        return true;
    }
    const struct known_device *device = device_of(live, view);
    item->device = device->id;
    item->payload = item->kind == ITEM_AVAILABILITY ? device->availability : "";
    if (item->kind == ITEM_DISCOVERY)
        return true;
    if (item->kind == ITEM_REMOVAL || !device->present)
        return item->kind == ITEM_REMOVAL && !device->present;
    for (size_t topic = 0; topic < LIVE_TOPICS; topic++) {
        if (kind_of_topic[topic] == item->kind) {
            *snapshot = device->newest[topic];
            return *snapshot && (item->kind != ITEM_STATE || device->state_current);
        }
    }
    return item->payload != NULL;
}

static void start_item(struct live *live, struct view *view, const struct item *item, struct job job)
{
    struct messages messages = {0};
    if (item->kind == ITEM_STATEMENT) {
        statements_encode(live->scope, item->device, job.payload, view->statements, &messages);
        note_statements(view, job.payload);
    } else {
        if (item->kind == ITEM_REMOVAL)
            statements_withdraw(live->scope, item->device, &messages);
        live->scope->format->encode(&live->scope->context, item, &messages);
    }
    job.kind = item->kind;
    sender_submit(live->sender, &messages, job);
}

static void start(struct live *live, struct view *view, enum item_kind kind)
{
    view->due &= ~BIT(kind);
    struct item item = {.kind = kind};
    struct snapshot *snapshot = NULL;
    if (!find_payload(live, view, &item, &snapshot))
        return;
    if (live->scope->turn->now_us < view->muted_until_us[kind]) {
        if (kind == ITEM_STATE)
            save_newest_reading(live, view);
        retry_later(live, view, kind);
        return;
    }
    if (snapshot)
        item.payload = snapshot->text;
    item.size = snapshot ? snapshot->size : strlen(item.payload);
    const struct job job = {.finish = finish,
                            .part = live,
                            .owner = view,
                            .payload = snapshot_retain(snapshot),
                            .owed = kind == ITEM_STATE && view->owed};
    view->owed &= kind != ITEM_STATE;
    if (kind == ITEM_DISCOVERY)
        discovery_start(live->sender, device_of(live, view), job);
    else
        start_item(live, view, &item, job);
}

static enum item_kind first_of(unsigned kinds)
{
    return (enum item_kind)__builtin_ctz(kinds);
}

bool live_start_next(struct live *live)
{
    if (live->retry_us && is_due(live->scope->turn, live->retry_us))
        live_retry_refused(live);
    while (live->first_due) {
        struct view *view = live->first_due;
        const unsigned due = view->due;
        /* It leaves the queue with its last item, so that a fast meter cannot keep the head. */
        if ((due & (due - 1)) == 0) {
            view->queued = false;
            live->first_due = view->next_due;
        }
        if (due) {
            start(live, view, first_of(due));
            return true;
        }
    }
    return false;
}

static struct view *find_view(const struct live *live, const char *device)
{
    size_t slot = 0;
    return device_table_find(live->devices, device, &slot) ? live->views[slot] : NULL;
}

bool live_start_introduction(struct live *live, const char *device)
{
    struct view *view = live->first_due ? find_view(live, device) : NULL;
    if (!view || !(view->due & INTRODUCTION))
        return false;
    start(live, view, first_of(view->due & INTRODUCTION));
    return true;
}

bool live_awaits_meta(const struct live *live, const char *device)
{
    const int64_t until_us = live->scope->turn->started_us + META_WAIT_US;
    const struct view *view = live->scope->turn->now_us < until_us ? find_view(live, device) : NULL;
    if (!view)
        return false;
    const struct known_device *known = device_of(live, view);
    const bool offline = known->availability && strcmp(known->availability, "offline") == 0;
    return known->present && !known->newest[LIVE_META] && !offline && !is_due(live->scope->turn, until_us);
}

void live_start_farewell(struct live *live)
{
    live->said_farewell = true;
    start(live, live->gateway, ITEM_STATUS);
}
