/* Decides when the gateway and its meters are called online. */
#include "presence.h"

#include <string.h>

/* Most meters answer within this, and are then never called offline for a mere restart. */
#define GRACE_US (3 * US_PER_SECOND)
#define QUIET_KEEPALIVES 5
#define QUIET_MAX_US (150 * US_PER_SECOND)

/* Without a will, `status` may have said "online" since a crash, so there is no time to lose. */
static int64_t grace_end_us(const struct presence *presence, const struct live_view *view)
{
    return view->added_us + (presence->views->scope->context.config->will ? GRACE_US : 0);
}

const char *presence_availability(const struct presence *presence, const struct live_view *view)
{
    const char *known = views_device(presence->views, view)->availability;
    return known || presence->views->scope->turn->now_us < grace_end_us(presence, view) ? known : "offline";
}

static void set_doubt(struct presence *presence, struct live_view *view, bool doubtful)
{
    presence->doubtful = presence->doubtful - view->doubtful + doubtful;
    view->doubtful = doubtful;
}

void presence_settle(struct presence *presence, struct live_view *view)
{
    set_doubt(presence, view, false);
}

static void plan_search(struct presence *presence, int64_t time_us)
{
    presence->unheard_us = presence->unheard_us ? earlier(presence->unheard_us, time_us) : time_us;
}

void presence_doubt_all(struct presence *presence)
{
    presence->status_waits = true;
    plan_search(presence, presence->views->scope->turn->now_us);
    for (size_t i = 0; i < presence->views->count; i++) {
        struct live_view *view = presence->views->items[i];
        const struct known_device *device = views_device(presence->views, view);
        const bool online = device->availability && strcmp(device->availability, "online") == 0;
        set_doubt(presence, view, device->present ? !online : !view->cleared);
    }
}

void presence_note_added(struct presence *presence, struct live_view *view)
{
    view->added_us = presence->views->scope->turn->now_us;
    view->said_offline = false;
    set_doubt(presence, view, true);
    plan_search(presence, grace_end_us(presence, view));
}

static void report_unheard(struct presence *presence)
{
    presence->unheard_us = 0;
    for (size_t i = 0; i < presence->views->count; i++) {
        struct live_view *view = presence->views->items[i];
        const struct known_device *device = views_device(presence->views, view);
        if (!device->present || device->availability || view->said_offline)
            continue;
        if (presence_availability(presence, view))
            views_mark(presence->views, view, BIT(ITEM_AVAILABILITY));
        else
            plan_search(presence, grace_end_us(presence, view));
    }
}

/* No device stays quiet for more than two periods. */
static void greet_the_quiet(struct presence *presence)
{
    const struct delivery_scope *scope = presence->views->scope;
    const int64_t period_us =
        earlier(scope->context.config->keepalive * US_PER_SECOND * QUIET_KEEPALIVES, QUIET_MAX_US);
    presence->quiet_us = scope->turn->now_us + period_us;
    for (size_t i = 0; i < presence->views->count; i++) {
        struct live_view *view = presence->views->items[i];
        if (view->started_us && scope->turn->now_us - view->started_us >= period_us)
            views_mark(presence->views, view, BIT(ITEM_GREETING) | BIT(ITEM_AVAILABILITY));
    }
}

void presence_watch(struct presence *presence)
{
    const struct delivery_scope *scope = presence->views->scope;
    while (presence->unheard_us && is_due(scope->turn, presence->unheard_us))
        report_unheard(presence);
    while (scope->format->drops_the_quiet && scope->context.config->commands &&
           is_due(scope->turn, presence->quiet_us))
        greet_the_quiet(presence);
}

bool presence_take_status(struct presence *presence)
{
    const bool ready = presence->status_waits && presence->doubtful == 0;
    presence->status_waits &= !ready;
    return ready;
}
