#include "destination.h"
#include "home_assistant.h"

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
};

static const enum item_kind kind_of_topic[LIVE_TOPICS] = {
    [LIVE_META] = ITEM_META, [LIVE_STATE] = ITEM_STATE, [LIVE_SETTINGS] = ITEM_SETTINGS};

static const struct roster_device *device_of(const struct destination *destination, const struct view *view)
{
    return &destination->around->roster.devices[view->slot];
}

static struct view *view_new(size_t slot)
{
    struct view *view = memory_zeroed(1, sizeof *view);
    view->slot = slot;
    return view;
}

static void follow_roster(struct destination *destination)
{
    struct live *live = &destination->live;
    const struct roster *roster = &destination->around->roster;
    if (live->view_count == roster->count)
        return;
    live->views = memory_resize(live->views, roster->capacity, sizeof(struct view *));
    for (; live->view_count < roster->count; live->view_count++)
        live->views[live->view_count] = view_new(live->view_count);
}

void live_init(struct destination *destination)
{
    destination->live.gateway = view_new(GATEWAY_SLOT);
    follow_roster(destination);
}

static void mark(struct destination *destination, struct view *view, unsigned kinds)
{
    struct live *live = &destination->live;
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
static void save_readings_in_flight(struct destination *destination, const struct view *view)
{
    const struct messages *lists[] = {&destination->sender.flying, &destination->sender.unsent};
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        for (const struct message *message = lists[i]->first; message; message = message->next) {
            struct job *job = message->job;
            if (job->owner == view && job->owed) {
                history_add(destination, device_of(destination, view)->id, job->payload);
                job->owed = false;
            }
        }
    }
}

static void save_newest_reading(struct destination *destination, struct view *view)
{
    if (!view->owed)
        return;
    const struct roster_device *device = device_of(destination, view);
    save_readings_in_flight(destination, view);
    history_add(destination, device->id, device->newest[LIVE_STATE]);
    view->owed = false;
}

void live_free(struct destination *destination)
{
    struct live *live = &destination->live;
    for (size_t i = 0; i < live->view_count; i++) {
        save_newest_reading(destination, live->views[i]);
        free(live->views[i]);
    }
    free(live->views);
    free(live->gateway);
}

void live_before_change(struct destination *destination, const struct live_change *change)
{
    const bool ends_reading = change->kind == CHANGE_OFFLINE || change->kind == CHANGE_REMOVED ||
                              (change->kind == CHANGE_POSTED && change->topic == LIVE_STATE);
    struct view *view = ends_reading ? destination->live.views[change->slot] : NULL;
    if (!view || !view->owed)
        return;
    sender_pump(destination);
    if (view->owed && destination->connection && !sender_window_full(destination)) {
        /* Only the rate cap holds it back; as history it would be more of what the cap is against. */
        destination->live.skipped++;
        view->owed = false;
    }
    save_newest_reading(destination, view);
}

void live_after_change(struct destination *destination, const struct live_change *change)
{
    if (change->kind == CHANGE_DIAGNOSTICS) {
        if (destination->connection)
            mark(destination, destination->live.gateway, BIT(ITEM_DIAGNOSTICS));
        return;
    }
    follow_roster(destination);
    struct view *view = destination->live.views[change->slot];
    if (change->kind == CHANGE_POSTED) {
        view->owed |= change->topic == LIVE_STATE;
        mark(destination, view, BIT(kind_of_topic[change->topic]));
    } else if (change->kind == CHANGE_ADDED) {
        view->cleared = false;
        mark(destination, view, BIT(ITEM_GREETING));
    } else {
        mark(destination, view, BIT(change->kind == CHANGE_REMOVED ? ITEM_REMOVAL : ITEM_AVAILABILITY));
    }
}

void live_announce(struct destination *destination)
{
    struct live *live = &destination->live;
    live->first_due = NULL;
    live->gateway->queued = false;
    mark(destination, live->gateway, BIT(ITEM_STATUS));
    for (size_t i = 0; i < live->view_count; i++) {
        struct view *view = live->views[i];
        view->queued = false;
        view->refused = 0;
        unsigned kinds = view->cleared ? 0 : BIT(ITEM_REMOVAL);
        if (device_of(destination, view)->present)
            kinds = INTRODUCTION | BIT(ITEM_AVAILABILITY) | BIT(ITEM_SETTINGS) |
                    (destination->context.retain ? BIT(ITEM_STATE) : 0);
        mark(destination, view, kinds);
    }
}

void live_retry_refused(struct destination *destination)
{
    struct live *live = &destination->live;
    if (!live->retry_us)
        return;
    live->retry_us = 0;
    for (size_t i = 0; i <= live->view_count; i++) {
        struct view *view = i == 0 ? live->gateway : live->views[i - 1];
        mark(destination, view, view->refused);
        view->refused = 0;
    }
}

static void retry_later(struct destination *destination, struct view *view, enum item_kind kind)
{
    struct live *live = &destination->live;
    if (kind == ITEM_STATE || kind == ITEM_DIAGNOSTICS)
        return; /* the next one is the retry */
    view->refused |= BIT(kind);
    if (!live->retry_us)
        live->retry_us = destination->around->now_us + backoff(US_PER_SECOND, live->retries++, RETRY_MAX_US);
}

static void complain(struct destination *destination, struct view *view, enum item_kind kind)
{
    if (!(view->complained & BIT(kind)) && destination->live.complaints++ < COMPLAINTS_MAX)
        log_warning("mqtt %s: not delivered: %s; check the broker's access rules and limits",
                    destination->name, destination->sender.refusal);
    view->complained |= BIT(kind);
}

static void finish_delivered(struct destination *destination, struct view *view, enum item_kind kind)
{
    if (view->complained & BIT(kind))
        destination->live.complaints--;
    if (destination->live.complaints == 0)
        destination->live.retries = 0;
    view->complained &= ~BIT(kind);
    view->strikes[kind] = 0;
    if (kind == ITEM_REMOVAL && !device_of(destination, view)->present) {
        view->cleared = true;
        queue_forget_device(destination->around->store, destination->name, device_of(destination, view)->id);
    }
}

static void finish(struct destination *destination, const struct job *job)
{
    struct view *view = job->owner;
    if (job->outcome == OUTCOME_DELIVERED) {
        if (job->kind == ITEM_DISCOVERY)
            home_assistant_delivered(destination, device_of(destination, view)->id, job->payload->text);
        finish_delivered(destination, view, job->kind);
        return;
    }
    if (job->owed)
        history_add(destination, device_of(destination, view)->id, job->payload);
    uint8_t *strikes = &view->strikes[job->kind];
    if (job->outcome == OUTCOME_HUNG_UP && *strikes < UINT8_MAX && ++*strikes >= STRIKES_TO_MUTE) {
        view->muted_until_us[job->kind] =
            destination->around->now_us + backoff(MUTE_US, *strikes - (unsigned)STRIKES_TO_MUTE, MUTE_MAX_US);
        complain(destination, view, job->kind);
    }
    if (job->outcome >= OUTCOME_REFUSED)
        complain(destination, view, job->kind);
    if (job->outcome == OUTCOME_REFUSED)
        retry_later(destination, view, job->kind);
}

/* False when there is nothing of that kind to send. */
static bool find_payload(const struct destination *destination, const struct view *view, struct item *item,
                         struct snapshot **snapshot)
{
    if (view->slot == GATEWAY_SLOT) {
        item->payload = destination->said_farewell ? "offline" : "online";
        *snapshot = item->kind == ITEM_DIAGNOSTICS ? destination->around->roster.diagnostics : NULL;
        return true;
    }
    const struct roster_device *device = device_of(destination, view);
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

static void start(struct destination *destination, struct view *view, enum item_kind kind)
{
    view->due &= ~BIT(kind);
    struct item item = {.kind = kind};
    struct snapshot *snapshot = NULL;
    if (!find_payload(destination, view, &item, &snapshot))
        return;
    if (destination->around->now_us < view->muted_until_us[kind]) {
        if (kind == ITEM_STATE)
            save_newest_reading(destination, view);
        retry_later(destination, view, kind);
        return;
    }
    if (snapshot)
        item.payload = snapshot->text;
    item.size = snapshot ? snapshot->size : strlen(item.payload);
    const struct job job = {.finish = finish,
                            .owner = view,
                            .payload = snapshot_retain(snapshot),
                            .owed = kind == ITEM_STATE && view->owed};
    view->owed &= kind != ITEM_STATE;
    if (kind == ITEM_DISCOVERY)
        home_assistant_start(destination, device_of(destination, view), job);
    else
        sender_start(destination, &item, job);
}

static enum item_kind first_of(unsigned kinds)
{
    return (enum item_kind)__builtin_ctz(kinds);
}

bool live_start_next(struct destination *destination)
{
    struct live *live = &destination->live;
    if (live->retry_us && is_due(destination, live->retry_us))
        live_retry_refused(destination);
    while (live->first_due) {
        struct view *view = live->first_due;
        const unsigned due = view->due;
        /* It leaves the queue with its last item, so that a fast meter cannot keep the head. */
        if ((due & (due - 1)) == 0) {
            view->queued = false;
            live->first_due = view->next_due;
        }
        if (due) {
            start(destination, view, first_of(due));
            return true;
        }
    }
    return false;
}

static struct view *find_view(struct destination *destination, const char *device)
{
    size_t slot = 0;
    const bool known =
        live_cache_find(destination->around->cache, device, &slot) && slot < destination->live.view_count;
    return known ? destination->live.views[slot] : NULL;
}

bool live_start_introduction(struct destination *destination, const char *device)
{
    struct view *view = destination->live.first_due ? find_view(destination, device) : NULL;
    if (!view || !(view->due & INTRODUCTION))
        return false;
    start(destination, view, first_of(view->due & INTRODUCTION));
    return true;
}

bool live_awaits_meta(struct destination *destination, const char *device)
{
    const int64_t until_us = destination->around->started_us + META_WAIT_US;
    const struct view *view = destination->around->now_us < until_us ? find_view(destination, device) : NULL;
    if (!view)
        return false;
    const struct roster_device *known = device_of(destination, view);
    const bool offline = known->availability && strcmp(known->availability, "offline") == 0;
    return known->present && !known->newest[LIVE_META] && !offline && !is_due(destination, until_us);
}

void live_start_farewell(struct destination *destination)
{
    start(destination, destination->live.gateway, ITEM_STATUS);
}
