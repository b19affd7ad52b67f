/* Keeps the order of live items, and brings back those that were put off. */
#include "views.h"

#include <stdlib.h>

/* Many devices are brought back in one search. */
#define SEARCH_GAP_US (250 * US_PER_MS)
#define METADATA (BIT(ITEM_META) | BIT(ITEM_SETTINGS) | BIT(ITEM_STATEMENT))

static struct live_view *view_new(const struct views *views, size_t slot)
{
    struct live_view *view = memory_zeroed(1, sizeof *view);
    view->slot = slot;
    view->added_us = views->scope->turn->now_us;
    return view;
}

static void view_free(struct live_view *view)
{
    shared_payload_release(view->statements);
    free(view);
}

void views_follow_devices(struct views *views)
{
    const struct device_table *table = views->scope->devices;
    if (views->count == table->count)
        return;
    views->items = memory_resize(views->items, table->capacity, sizeof(struct live_view *));
    for (; views->count < table->count; views->count++)
        views->items[views->count] = view_new(views, views->count);
}

void views_init(struct views *views, const struct delivery_scope *scope)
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

const struct known_device *views_device(const struct views *views, const struct live_view *view)
{
    return &views->scope->devices->devices[view->slot];
}

struct live_view *views_find(const struct views *views, const char *device)
{
    size_t slot = 0;
    return device_table_find(views->scope->devices, device, &slot) ? views->items[slot] : NULL;
}

void views_mark(struct views *views, struct live_view *view, unsigned kinds)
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
        views->items[i]->put_off = 0;
    }
}

void views_put_off(struct views *views, struct live_view *view, enum item_kind kind, int64_t until_us)
{
    view->put_off |= BIT(kind);
    views->retry_us = earlier(views->retry_us, until_us);
}

void views_bring_back(struct views *views)
{
    views->retry_us = CLOCK_NEVER;
    views->searched_us = views->scope->turn->now_us;
    for (size_t i = 0; i <= views->count; i++) {
        struct live_view *view = i == 0 ? views->gateway : views->items[i - 1];
        views_mark(views, view, view->put_off);
        view->put_off = 0;
    }
}

struct live_view *views_next_due(struct views *views)
{
    if (is_due(views->scope->turn, views->retry_us) &&
        is_due(views->scope->turn, views->searched_us + SEARCH_GAP_US))
        views_bring_back(views);
    while (views->first_due) {
        struct live_view *view = views->first_due;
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

struct live_view *views_next_that_can_wait(struct views *views)
{
    bool any = false;
    for (size_t i = 0; views->any_can_wait && i < views->count; i++) {
        struct live_view *view = views->items[views->can_wait_slot++ % views->count];
        /* It must not overtake the greeting. */
        if (view->can_wait && (view->delivered & ~view->due & BIT(ITEM_GREETING)))
            return view;
        any |= view->can_wait != 0;
    }
    views->any_can_wait = any;
    return NULL;
}
