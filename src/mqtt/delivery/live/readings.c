/* Spaces a device's readings, and hands those that miss their turn to the history, in order. */
#include "readings.h"

/* Many devices are released in one search. */
#define SEARCH_GAP_US (20 * US_PER_MS)

static int64_t interval_us(const struct readings *readings)
{
    return (int64_t)(readings->views->scope->context.config->min_interval * US_PER_SECOND);
}

static void release(struct readings *readings, struct live_view *view, int64_t time_us)
{
    view->held_back = false;
    view->owed = true;
    view->next_reading_us = time_us + interval_us(readings);
    views_mark(readings->views, view, BIT(ITEM_STATE));
}

static void plan_release(struct readings *readings, int64_t time_us)
{
    readings->release_us = readings->release_us ? earlier(readings->release_us, time_us) : time_us;
}

void readings_arrive(struct readings *readings, struct live_view *view)
{
    const int64_t now_us = readings->views->scope->turn->now_us;
    readings->skipped += view->held_back;
    if (now_us >= view->next_reading_us) {
        release(readings, view, now_us);
        return;
    }
    view->held_back = true;
    plan_release(readings, view->next_reading_us);
}

void readings_release_due(struct readings *readings)
{
    struct turn *turn = readings->views->scope->turn;
    if (!readings->release_us || !is_due(turn, readings->release_us))
        return;
    readings->release_us = 0;
    for (size_t i = 0; i < readings->views->count; i++) {
        struct live_view *view = readings->views->items[i];
        /* From its planned time, or the delay would add up where meters are read just as often. */
        if (view->held_back && view->next_reading_us <= turn->now_us)
            release(readings, view, view->next_reading_us ? view->next_reading_us : turn->now_us);
        else if (view->held_back)
            plan_release(readings, view->next_reading_us);
    }
    if (readings->release_us && readings->release_us < turn->now_us + SEARCH_GAP_US)
        readings->release_us = turn->now_us + SEARCH_GAP_US;
    if (readings->release_us)
        is_due(turn, readings->release_us);
}

void readings_release_held(struct readings *readings, struct live_view *view)
{
    if (view->held_back)
        release(readings, view, readings->views->scope->turn->now_us);
}

void readings_let_next_pass(struct live_view *view)
{
    view->next_reading_us = 0;
}

bool readings_note_start(struct readings *readings, struct live_view *view)
{
    const bool owed = view->owed || view->held_back;
    if (view->held_back && view->next_reading_us)
        view->next_reading_us = readings->views->scope->turn->now_us + interval_us(readings);
    view->owed = view->held_back = false;
    return owed;
}

/* Readings in flight are older, so they go to history first: it must stay in order. */
static void save_those_in_flight(struct readings *readings, const struct live_view *view, const char *device)
{
    const struct messages *lists[] = {&readings->sender->flying, &readings->sender->unsent[PRIORITY_NORMAL]};
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        for (const struct message *message = lists[i]->first; message; message = message->next) {
            struct delivery_job *job = message->job;
            if (job->owner == view && job->owed) {
                history_add(readings->history, device, job->payload);
                job->owed = false;
            }
        }
    }
}

void readings_save_newest(struct readings *readings, struct live_view *view)
{
    if (!view->owed)
        return;
    const struct known_device *device = views_device(readings->views, view);
    save_those_in_flight(readings, view, device->id);
    history_add(readings->history, device->id, device->newest[LIVE_STATE]);
    view->owed = false;
}
