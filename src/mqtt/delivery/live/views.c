/* Keeps the order of live items, and brings back those that the broker has refused. */
#include "views.h"

#include <stdlib.h>

#define METADATA (BIT(ITEM_META) | BIT(ITEM_SETTINGS) | BIT(ITEM_STATEMENT))
#define HANG_UPS_TO_MUTE 3
#define BRIEF_MUTE_US (5 * US_PER_SECOND)
#define MUTE_US (60 * US_PER_SECOND)
#define MUTE_MAX_US (3600 * US_PER_SECOND)
#define RETRY_MAX_US (60 * US_PER_SECOND)
#define COMPLAINTS_MAX 20

static struct view *view_new(const struct views *views, size_t slot)
{
    struct view *view = memory_zeroed(1, sizeof *view);
    view->slot = slot;
    view->added_us = views->scope->turn->now_us;
    return view;
}

static void view_free(struct view *view)
{
    shared_payload_release(view->statements);
    free(view->hang_ups);
    free(view);
}

void views_follow_devices(struct views *views)
{
    const struct device_table *table = views->scope->devices;
    if (views->count == table->count)
        return;
    views->items = memory_resize(views->items, table->capacity, sizeof(struct view *));
    for (; views->count < table->count; views->count++)
        views->items[views->count] = view_new(views, views->count);
}

void views_init(struct views *views, const struct scope *scope)
{
    *views = (struct views){.scope = scope};
    views->gateway = view_new(views, GATEWAY_SLOT);
    views_follow_devices(views);
}

void views_free(struct views *views)
{
    for (size_t i = 0; i < views->count; i++)
        view_free(views->items[i]);
    view_free(views->gateway);
    free(views->items);
}

const struct known_device *views_device(const struct views *views, const struct view *view)
{
    return &views->scope->devices->devices[view->slot];
}

struct view *views_find(const struct views *views, const char *device)
{
    size_t slot = 0;
    return device_table_find(views->scope->devices, device, &slot) ? views->items[slot] : NULL;
}

void views_mark(struct views *views, struct view *view, unsigned kinds)
{
    const unsigned can_wait = views->scope->format->ask_limits ? kinds & METADATA : 0;
    views->any_can_wait |= can_wait != 0;
    view->can_wait |= can_wait;
    kinds &= ~can_wait;
    view->due |= kinds | (kinds & (BIT(ITEM_META) | BIT(ITEM_REMOVAL)) ? BIT(ITEM_DISCOVERY) : 0);
    if (view->queued || !view->due)
        return;
    view->queued = true;
    view->next_due = NULL;
    if (views->first_due)
        views->last_due->next_due = view;
    else
        views->first_due = view;
    views->last_due = view;
}

void views_restart(struct views *views)
{
    views->first_due = NULL;
    views->gateway->queued = false;
    for (size_t i = 0; i < views->count; i++) {
        views->items[i]->queued = false;
        views->items[i]->refused = 0;
    }
}

struct view *views_next_due(struct views *views)
{
    if (views->retry_us && is_due(views->scope->turn, views->retry_us))
        views_retry_refused(views);
    while (views->first_due) {
        struct view *view = views->first_due;
        /* It leaves the queue with its last item, so that a fast meter cannot keep the head. */
        if ((view->due & (view->due - 1)) == 0) {
            view->queued = false;
            views->first_due = view->next_due;
        }
        if (view->due)
            return view;
    }
    return NULL;
}

struct view *views_next_that_can_wait(struct views *views)
{
    bool any = false;
    for (size_t i = 0; views->any_can_wait && i < views->count; i++) {
        struct view *view = views->items[views->can_wait_slot++ % views->count];
        /* It must not overtake the greeting. */
        if (view->can_wait && (view->delivered & ~view->due & BIT(ITEM_GREETING)))
            return view;
        any |= view->can_wait != 0;
    }
    views->any_can_wait = any;
    return NULL;
}

void views_retry_refused(struct views *views)
{
    if (!views->retry_us)
        return;
    views->retry_us = 0;
    for (size_t i = 0; i <= views->count; i++) {
        struct view *view = i == 0 ? views->gateway : views->items[i - 1];
        views_mark(views, view, view->refused);
        view->refused = 0;
    }
}

static void retry_at(struct views *views, struct view *view, enum item_kind kind, int64_t time_us)
{
    if (kind == ITEM_STATE || kind == ITEM_DIAGNOSTICS)
        return; /* the next one is the retry */
    view->refused |= BIT(kind);
    views->retry_us = views->retry_us ? earlier(views->retry_us, time_us) : time_us;
}

void views_complain(struct views *views, struct view *view, enum item_kind kind, const char *refusal)
{
    if (!(view->complained & BIT(kind)) && views->complaints++ < COMPLAINTS_MAX)
        log_warning("mqtt %s: not delivered: %s; check the broker's access rules and limits",
                    views->scope->name, refusal);
    view->complained |= BIT(kind);
}

void views_note_delivery(struct views *views, struct view *view, enum item_kind kind)
{
    if (view->complained & BIT(kind))
        views->complaints--;
    if (views->complaints == 0)
        views->retries = 0;
    view->complained &= ~BIT(kind);
    if (view->hang_ups)
        view->hang_ups[kind] = (struct hang_ups){0};
}

void views_note_refusal(struct views *views, struct view *view, enum item_kind kind, const char *refusal)
{
    views_complain(views, view, kind, refusal);
    const bool planned = views->retry_us != 0;
    retry_at(views, view, kind,
             views->scope->turn->now_us + backoff(US_PER_SECOND, views->retries, RETRY_MAX_US));
    views->retries += !planned && views->retry_us;
}

void views_note_hang_up(struct views *views, struct view *view, enum item_kind kind, const char *refusal,
                        int64_t accepted_us)
{
    if (!view->hang_ups)
        view->hang_ups = memory_zeroed(LIVE_ITEMS, sizeof *view->hang_ups);
    struct hang_ups *hang_ups = &view->hang_ups[kind];
    const int64_t now_us = views->scope->turn->now_us;
    /* A broker that takes nothing has a fault of its own: the item only steps aside, for others to be tried.
     */
    const bool to_blame = accepted_us > hang_ups->last_us;
    hang_ups->last_us = now_us;
    hang_ups->count += hang_ups->count < HANG_UPS_TO_MUTE;
    if (hang_ups->count < HANG_UPS_TO_MUTE)
        return;
    hang_ups->muted_until_us =
        now_us + (to_blame ? backoff(MUTE_US, hang_ups->mutes, MUTE_MAX_US) : BRIEF_MUTE_US);
    hang_ups->mutes += to_blame;
    views_complain(views, view, kind, refusal);
}

bool views_put_off_if_muted(struct views *views, struct view *view, enum item_kind kind)
{
    const int64_t until_us = view->hang_ups ? view->hang_ups[kind].muted_until_us : 0;
    if (views->scope->turn->now_us >= until_us)
        return false;
    retry_at(views, view, kind, until_us);
    return true;
}
