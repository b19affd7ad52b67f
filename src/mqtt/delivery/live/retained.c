/* Spares a metered link the retained topics that the broker has kept. */
#include "retained.h"

#include "../../formats/home_assistant/discovery.h"

#include "heat2mqtt/util/bytes.h"

#include <string.h>

#define CHECK_US (3 * US_PER_SECOND)
/* A broker may send a retained message after it has confirmed the end of the subscription. */
#define STRAGGLER_US US_PER_SECOND
#define WORTH_SPARING (BIT(ITEM_META) | BIT(ITEM_SETTINGS) | BIT(ITEM_DISCOVERY) | BIT(ITEM_STATEMENT))

/* Of its time, with which a reading starts whatever points it has. */
static uint64_t print_of(const char *reading)
{
    return bytes_hash(BYTES_HASH_START, reading, strcspn(reading, ","));
}

void retained_note_start(struct retained *retained, struct live_view *view, struct delivery_job *job)
{
    const enum item_kind kind = job->attempt.suspect.kind;
    job->number = view->numbers[kind] = ++retained->jobs;
    if (kind != ITEM_STATE)
        return;
    const uint64_t print = print_of(job->payload->text);
    if (print != view->readings[0].print) {
        memmove(view->readings + 1, view->readings, sizeof view->readings - sizeof *view->readings);
        view->readings[0] = (struct sent_reading){.print = print, .number = job->number};
    }
}

void retained_note_delivery(struct live_view *view, const struct delivery_job *job)
{
    const enum item_kind kind = job->attempt.suspect.kind;
    if (job->number == view->numbers[kind])
        view->delivered |= BIT(kind);
}

static void finish(const struct delivery_job *job)
{
    struct retained *retained = job->part;
    const int64_t wait_us = job->attempt.outcome == OUTCOME_DELIVERED ? STRAGGLER_US : 0;
    if (job->owner) /* the check's */
        retained->deadline_us =
            earlier(retained->deadline_us, retained->views->scope->turn->now_us + wait_us);
}

/* These only save traffic, so one that is refused waits for another connection. Returns whether it was made.
 */
static bool request(struct retained *retained, const char *name, const char *loss, struct messages *filters,
                    void *owner)
{
    const struct suspect suspect = {"", ITEM_REQUEST, name, SCALE_TOPIC};
    const bool ready =
        breakers_ready_us(&retained->sender->breakers, suspect) <= retained->views->scope->turn->now_us;
    if (ready)
        sender_submit(retained->sender, filters,
                      (struct delivery_job){.finish = finish,
                                            .part = retained,
                                            .owner = owner,
                                            .attempt.suspect = suspect,
                                            .loss = loss});
    messages_free(filters);
    return ready;
}

/* Has the broker tell when someone deletes a topic that could be spared. */
static void watch_deletions(struct retained *retained)
{
    static const enum item_kind kinds[] = {ITEM_META, ITEM_SETTINGS, ITEM_STATEMENT};
    const struct delivery_scope *scope = retained->views->scope;
    if (!retained->sender->limits.version_5 || !scope->context.retain ||
        scope->context.config->format != FORMAT_NATIVE)
        return;
    struct messages filters = {0};
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        scope->format->encode(
            &scope->context,
            &(struct item){.kind = kinds[i], .device = "+", .system = "+", .payload = "{}", .size = 2},
            &filters);
    home_assistant_add_filter(&scope->context, &filters);
    for (struct message *filter = filters.first; filter; filter = filter->next)
        filter->action = ACTION_OVERHEAR;
    request(retained, "deletions", "a retained topic that someone deletes comes back only after a restart",
            &filters, NULL);
}

/* Deletions are rare, so one makes the next connection send everything. */
static void note_deletion(struct views *views)
{
    for (size_t i = 0; i < views->count; i++)
        views->items[i]->delivered &= ~WORTH_SPARING;
}

static const struct live_view *choose_sample(const struct views *views, const struct breakers *breakers)
{
    const struct live_view *sample = NULL;
    for (size_t i = 0; i < views->count; i++) {
        const struct live_view *view = views->items[i];
        const struct known_device *device = views_device(views, view);
        if (device->present &&
            breakers_standing(breakers, (struct suspect){device->id, ITEM_STATE, "", SCALE_TOPIC}) ==
                STANDING_CLEAR &&
            view->readings[0].number > (sample ? sample->readings[0].number : 0))
            sample = view;
    }
    return sample;
}

static void begin_check(struct retained *retained)
{
    const struct delivery_scope *scope = retained->views->scope;
    const struct live_view *sample = choose_sample(retained->views, &retained->sender->breakers);
    if (!sample)
        return;
    struct messages state = {0};
    scope->format->encode(&scope->context,
                          &(struct item){.kind = ITEM_STATE,
                                         .device = views_device(retained->views, sample)->id,
                                         .payload = "{}",
                                         .size = 2},
                          &state);
    if (state.first && state.first->retain) {
        retained->deadline_us = scope->turn->now_us + CHECK_US;
        buffer_clear(&retained->topic);
        buffer_text(&retained->topic, state.first->topic);
        struct messages peek = {0};
        messages_add_filter(&peek, ACTION_PEEK, retained->topic.data);
        messages_add_filter(&peek, ACTION_UNSUBSCRIBE, retained->topic.data);
        if (request(retained, "state", "every connection sends all retained topics again", &peek, retained))
            retained->sample = sample;
    }
    messages_free(&state);
}

void retained_connected(struct retained *retained)
{
    retained->sample = NULL;
    retained->proven = 0;
    if (breakers_hang_up_on_requests(&retained->sender->breakers, retained->views->scope->turn->now_us))
        return;
    watch_deletions(retained);
    begin_check(retained);
}

bool retained_take(struct retained *retained, const struct incoming *incoming)
{
    if (incoming->size == 0 && !strstr(incoming->topic, "/cmd/"))
        note_deletion(retained->views);
    if (!retained->sample || strcmp(incoming->topic, retained->topic.data) != 0)
        return false;
    retained->deadline_us = 0;
    const uint64_t print = print_of(buffer_string(&incoming->payload));
    for (size_t i = 0; incoming->retained && i < READINGS_REMEMBERED; i++) {
        if (retained->sample->readings[i].print == print)
            retained->proven = retained->sample->readings[i].number;
    }
    return true;
}

bool retained_end_check(struct retained *retained)
{
    if (!retained->sample || !is_due(retained->views->scope->turn, retained->deadline_us))
        return false;
    retained->sample = NULL;
    return true;
}

unsigned retained_kinds(const struct retained *retained, const struct live_view *view)
{
    const bool spaced = retained->views->scope->context.config->min_interval > 0;
    unsigned kinds = view->delivered & (WORTH_SPARING | (spaced ? BIT(ITEM_STATE) : 0));
    for (unsigned kind = 0; kind < LIVE_ITEMS; kind++) {
        if (view->numbers[kind] > retained->proven)
            kinds &= ~BIT(kind);
    }
    return kinds;
}
