/* Spares a metered link the retained topics that the broker has kept. */
#include "retained.h"

#include "../../formats/home_assistant/discovery.h"

#include "heat2mqtt/util/bytes.h"

#include <string.h>

#define CHECK_US (3 * US_PER_SECOND)
/* Some brokers hang up on a subscription that their rules forbid. */
#define LOST_TRIES_MAX 2
#define PAUSE_US (3600 * US_PER_SECOND)
#define WORTH_SPARING (BIT(ITEM_META) | BIT(ITEM_SETTINGS) | BIT(ITEM_DISCOVERY) | BIT(ITEM_STATEMENT))

/* Of its time, with which a reading starts whatever points it has. */
static uint64_t print_of(const char *reading)
{
    return bytes_hash(BYTES_HASH_START, reading, strcspn(reading, ","));
}

void retained_note_start(struct retained *retained, struct view *view, struct job *job)
{
    job->number = view->numbers[job->kind] = ++retained->jobs;
    if (job->kind != ITEM_STATE)
        return;
    const uint64_t print = print_of(job->payload->text);
    if (print != view->readings[0].print) {
        memmove(view->readings + 1, view->readings, sizeof view->readings - sizeof *view->readings);
        view->readings[0] = (struct sent_reading){.print = print, .number = job->number};
    }
}

void retained_note_delivery(struct view *view, const struct job *job)
{
    if (job->number == view->numbers[job->kind])
        view->delivered |= BIT(job->kind);
}

/* Has the broker tell when someone deletes a topic that could be spared. */
static void watch_deletions(struct retained *retained, struct connection *connection)
{
    static const enum item_kind kinds[] = {ITEM_META, ITEM_SETTINGS, ITEM_STATEMENT};
    const struct scope *scope = retained->views->scope;
    if (!connection_state(connection).limits.version_5 || !scope->context.retain ||
        scope->context.config->format != FORMAT_NATIVE)
        return;
    struct messages filters = {0};
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        scope->format->encode(
            &scope->context,
            &(struct item){.kind = kinds[i], .device = "+", .system = "+", .payload = "{}", .size = 2},
            &filters);
    home_assistant_add_filter(&scope->context, &filters);
    for (const struct message *filter = filters.first; filter; filter = filter->next)
        connection_overhear(connection, filter->topic);
    messages_free(&filters);
    retained->watch_settles_us = scope->turn->now_us + CHECK_US;
}

/* Deletions are rare, so one makes the next connection send everything. */
static void note_deletion(struct views *views)
{
    for (size_t i = 0; i < views->count; i++)
        views->items[i]->delivered &= ~WORTH_SPARING;
}

static const struct view *choose_witness(const struct views *views)
{
    const struct view *witness = NULL;
    for (size_t i = 0; i < views->count; i++) {
        const struct view *view = views->items[i];
        if (views_device(views, view)->present &&
            view->readings[0].number > (witness ? witness->readings[0].number : 0))
            witness = view;
    }
    return witness;
}

static void begin_check(struct retained *retained, struct connection *connection)
{
    const struct scope *scope = retained->views->scope;
    const struct view *witness = choose_witness(retained->views);
    if (!witness)
        return;
    struct messages state = {0};
    scope->format->encode(&scope->context,
                          &(struct item){.kind = ITEM_STATE,
                                         .device = views_device(retained->views, witness)->id,
                                         .payload = "{}",
                                         .size = 2},
                          &state);
    if (state.first && state.first->retain) {
        retained->witness = witness;
        retained->deadline_us = scope->turn->now_us + CHECK_US;
        buffer_clear(&retained->topic);
        buffer_text(&retained->topic, state.first->topic);
        connection_peek(connection, retained->topic.data);
    }
    messages_free(&state);
}

void retained_connected(struct retained *retained, struct connection *connection)
{
    const struct scope *scope = retained->views->scope;
    const bool last_was_lost = retained->witness || retained->watch_settles_us != 0;
    retained->lost_tries = last_was_lost ? retained->lost_tries + 1 : 0;
    retained->witness = NULL;
    retained->watch_settles_us = 0;
    retained->proven = 0;
    if (retained->lost_tries == LOST_TRIES_MAX) {
        retained->resume_us = scope->turn->now_us + PAUSE_US;
        log_warning("mqtt %s: two connections ended just after the gateway subscribed to its own topics, so "
                    "it does without them for an hour; if the broker forbids that, allow it to subscribe",
                    scope->name);
    }
    if (scope->turn->now_us < retained->resume_us)
        return;
    watch_deletions(retained, connection);
    begin_check(retained, connection);
}

bool retained_take(struct retained *retained, const struct incoming *incoming)
{
    if (incoming->ends_peek) {
        retained->deadline_us = 0;
        return true;
    }
    if (incoming->size == 0 && !strstr(incoming->topic, "/cmd/"))
        note_deletion(retained->views);
    if (!retained->witness || strcmp(incoming->topic, retained->topic.data) != 0)
        return false;
    const uint64_t print = print_of(buffer_string(&incoming->payload));
    for (size_t i = 0; incoming->retained && i < READINGS_REMEMBERED; i++) {
        if (retained->witness->readings[i].print == print)
            retained->proven = retained->witness->readings[i].number;
    }
    return true;
}

bool retained_end_check(struct retained *retained)
{
    if (retained->watch_settles_us && is_due(retained->views->scope->turn, retained->watch_settles_us))
        retained->watch_settles_us = 0;
    if (!retained->witness || !is_due(retained->views->scope->turn, retained->deadline_us))
        return false;
    retained->witness = NULL;
    return true;
}

unsigned retained_kinds(const struct retained *retained, const struct view *view)
{
    const bool spaced = retained->views->scope->context.config->min_interval > 0;
    unsigned kinds = view->delivered & (WORTH_SPARING | (spaced ? BIT(ITEM_STATE) : 0));
    for (unsigned kind = 0; kind < LIVE_ITEMS; kind++) {
        if (view->numbers[kind] > retained->proven)
            kinds &= ~BIT(kind);
    }
    return kinds;
}
