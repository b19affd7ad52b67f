/* The publisher's thread, and what other threads hand to it. */
#include "heat2mqtt/mqtt/publisher.h"

#include "delivery/destination.h"
#include "formats/inbox.h"
#include "known_devices.h"
#include "link/connection.h"

#include <sched.h>
#include <stdlib.h>
#include <string.h>

#define REPLY_BYTES_MAX ((size_t)2 * 1024 * 1024)
/* When readings come thick and fast they are taken in batches: waking three threads is most of their cost. */
#define GATHER_US (50 * US_PER_MS)
#define SAVE_RETRY_US (5 * US_PER_SECOND)

/* A result that waits in memory. */
struct reply {
    struct reply *next;
    struct reply_route *route; /* NULL for every destination */
    struct queue_entry *entry;
};

/* What other threads have handed over since the last turn. */
struct publisher_inbox {
    struct site *site;
    unsigned queues;
    struct reply *first_reply, *last_reply;
    size_t reply_bytes;
    bool stop;
    bool gathering; /* the thread will soon read the live cache unasked */
};

/* An entry of a list of destinations. */
struct member {
    struct member *next;
    struct destination *destination;
    bool leaving;
};

struct publisher {
    struct surroundings around;
    struct publisher_inbox handover; /* under the wakeup's lock */

    pthread_mutex_t lock; /* held by the thread while it changes what the diagnostics read */
    struct member *destinations;
    struct member *leaving;
    struct live_changes changes;
    int64_t changed_us; /* when the live cache last had changes */
    bool stopping;

    pthread_t thread;
    bool started;
    command_handler handler;
    void *context;
};

static void live_cache_changed(void *context)
{
    struct publisher *publisher = context;
    wakeup_lock(&publisher->around.wakeup);
    wakeup_unlock(&publisher->around.wakeup, !publisher->handover.gathering);
}

static void store_changed(void *context, unsigned queues)
{
    struct publisher *publisher = context;
    wakeup_lock(&publisher->around.wakeup);
    publisher->handover.queues |= queues;
    wakeup_unlock(&publisher->around.wakeup, true);
}

static struct member *take_named(struct member **list, const char *name)
{
    while (*list && strcmp(destination_config((*list)->destination)->name, name) != 0)
        list = &(*list)->next;
    struct member *member = *list;
    if (member)
        *list = member->next;
    return member;
}

static void send_away(struct publisher *publisher, struct member *member)
{
    destination_leave(member->destination);
    member->leaving = true;
    member->next = publisher->leaving;
    publisher->leaving = member;
}

static void send_all_away(struct publisher *publisher, struct member *list)
{
    while (list) {
        struct member *next = list->next;
        send_away(publisher, list);
        list = next;
    }
}

static void adopt_site(struct publisher *publisher, struct site *site)
{
    struct member *old = publisher->destinations;
    struct member **end = &publisher->destinations;
    for (size_t i = 0; i < site->destination_count; i++) {
        const struct destination_config *config = &site->destinations[i];
        struct member *known = take_named(&old, config->name);
        if (known && destination_config(known->destination)->hash == config->hash) {
            destination_rebind(known->destination, site, config);
            *end = known;
        } else {
            *end = memory_zeroed(1, sizeof **end);
            (*end)->destination = destination_new(&publisher->around, site, config);
            if (known) {
                destination_hand_over_memory(known->destination, (*end)->destination);
                send_away(publisher, known);
            }
        }
        end = &(*end)->next;
    }
    *end = NULL;
    send_all_away(publisher, old);
}

/* Takes the entry. */
static void queue_in_memory(struct publisher *publisher, const char *name, struct queue_entry *entry)
{
    struct member *first = publisher->stopping ? publisher->leaving : publisher->destinations;
    for (struct member *member = first; member; member = member->next) {
        if (!name || strcmp(name, destination_config(member->destination)->name) == 0)
            destination_queue_in_memory(member->destination, entry);
    }
    free(entry);
}

static struct publisher_inbox take_handover(struct publisher *publisher)
{
    wakeup_lock(&publisher->around.wakeup);
    const struct publisher_inbox handover = publisher->handover;
    publisher->handover = (struct publisher_inbox){0};
    wakeup_unlock(&publisher->around.wakeup, false);
    return handover;
}

static void apply_handover(struct publisher *publisher)
{
    struct publisher_inbox handover = take_handover(publisher);
    if (handover.site && !publisher->stopping)
        adopt_site(publisher, handover.site);
    if (handover.site)
        site_release(handover.site);
    while (handover.first_reply) {
        struct reply *reply = handover.first_reply;
        handover.first_reply = reply->next;
        queue_in_memory(publisher, reply->route ? reply->route->destination : NULL, reply->entry);
        reply_route_free(reply->route);
        free(reply);
    }
    bool connected = false;
    for (struct member *member = publisher->destinations; member; member = member->next) {
        destination_wake(member->destination, handover.queues);
        connected |= destination_is_connected(member->destination);
    }
    /* Events that the disk refuses go out from memory; with no broker they wait for either to come back. */
    for (struct queue_entry *event = connected ? queue_take_unsaved(publisher->around.store) : NULL; event;) {
        struct queue_entry *next = event->next;
        queue_in_memory(publisher, NULL, event);
        event = next;
    }
    if (handover.stop) {
        send_all_away(publisher, publisher->destinations);
        publisher->destinations = NULL;
        publisher->stopping = true;
    }
}

/* Walks the destinations in service, then those that are leaving. NULL gives the first. */
static struct member *after(const struct publisher *publisher, const struct member *member)
{
    struct member *next = member ? member->next : publisher->destinations;
    return next || (member && member->leaving) ? next : publisher->leaving;
}

static void gather_if_busy(struct publisher *publisher)
{
    struct surroundings *around = &publisher->around;
    if (publisher->changes.count > 1 || around->turn.now_us - publisher->changed_us < GATHER_US) {
        around->turn.wake_us = earlier(around->turn.wake_us, around->turn.now_us + GATHER_US);
        wakeup_lock(&around->wakeup);
        publisher->handover.gathering = true;
        wakeup_unlock(&around->wakeup, false);
    }
    publisher->changed_us = around->turn.now_us;
}

static void read_live_changes(struct publisher *publisher)
{
    live_cache_take(publisher->around.devices.cache, &publisher->changes);
    if (publisher->changes.count > 0)
        gather_if_busy(publisher);
    for (size_t i = 0; i < publisher->changes.count; i++) {
        const struct live_change *change = &publisher->changes.items[i];
        for (struct member *each = after(publisher, NULL); each; each = after(publisher, each))
            destination_before_change(each->destination, change);
        device_table_apply(&publisher->around.devices, change);
        for (struct member *each = after(publisher, NULL); each; each = after(publisher, each))
            destination_after_change(each->destination, change);
    }
}

static void free_the_departed(struct publisher *publisher)
{
    for (struct member **link = &publisher->leaving; *link;) {
        struct member *member = *link;
        if (destination_has_left(member->destination)) {
            *link = member->next;
            destination_free(member->destination);
            free(member);
            publisher->around.turn.wake_us = publisher->around.turn.now_us;
        } else {
            link = &member->next;
        }
    }
}

static void take_turn(struct publisher *publisher)
{
    struct surroundings *around = &publisher->around;
    around->turn.now_us = clock_now_us();
    around->turn.wake_us = CLOCK_NEVER;
    apply_handover(publisher);
    /* A changed destination waits for its former self, which has the same client id. */
    for (struct member *each = after(publisher, NULL); each; each = after(publisher, each))
        destination_receive(each->destination, !publisher->leaving);
    read_live_changes(publisher);
    for (struct member *each = after(publisher, NULL); each; each = after(publisher, each))
        destination_send(each->destination);
    free_the_departed(publisher);
    if (around->turn.now_us >= around->turn.save_us)
        around->turn.save_us =
            queue_save(around->store) == STATUS_OK ? CLOCK_NEVER : around->turn.now_us + SAVE_RETRY_US;
}

/* A batch thread does not push a running one aside when it wakes. Paho's threads inherit this, so that a
 * burst of messages passes between the three in one go, not one by one. */
static void run_in_batches(void)
{
    if (sched_getscheduler(0) == SCHED_OTHER)
        pthread_setschedparam(pthread_self(), SCHED_BATCH, &(struct sched_param){0});
}

static void *run(void *context)
{
    struct publisher *publisher = context;
    struct surroundings *around = &publisher->around;
    run_in_batches();
    around->turn.started_us = clock_now_us();
    for (;;) {
        for (struct member *each = after(publisher, NULL); each; each = after(publisher, each))
            destination_dispatch_commands(each->destination, publisher->handler, publisher->context);
        pthread_mutex_lock(&publisher->lock);
        take_turn(publisher);
        pthread_mutex_unlock(&publisher->lock);
        if (publisher->stopping && !publisher->leaving)
            return NULL;
        wakeup_wait(&around->wakeup, earlier(around->turn.wake_us, around->turn.save_us));
    }
}

void publisher_prepare_process(void)
{
    connection_prepare_process();
}

struct publisher *publisher_new(struct site *site, struct live_cache *cache, struct store *store,
                                struct error *error)
{
    (void)error;
    struct publisher *publisher = memory_zeroed(1, sizeof *publisher);
    publisher->around =
        (struct surroundings){.store = store, .devices = {.cache = cache}, .turn = {.save_us = CLOCK_NEVER}};
    wakeup_init(&publisher->around.wakeup);
    pthread_mutex_init(&publisher->lock, NULL);
    known_devices_note(site, store);
    known_devices_remove_departed(site, store, cache);
    adopt_site(publisher, site);
    live_cache_listen(cache, live_cache_changed, publisher);
    queue_listen(store, store_changed, publisher);
    return publisher;
}

void publisher_start(struct publisher *publisher, command_handler handler, void *context)
{
    publisher->handler = handler;
    publisher->context = context;
    const int failure = pthread_create(&publisher->thread, NULL, run, publisher);
    if (failure) {
        log_error("cannot start the publisher's thread: %s", strerror(failure));
        abort();
    }
    publisher->started = true;
}

void publisher_reload(struct publisher *publisher, struct site *site)
{
    known_devices_note(site, publisher->around.store);
    wakeup_lock(&publisher->around.wakeup);
    struct site *overtaken = publisher->handover.site;
    publisher->handover.site = site_retain(site);
    wakeup_unlock(&publisher->around.wakeup, true);
    if (overtaken)
        site_release(overtaken);
}

void publisher_stop(struct publisher *publisher)
{
    if (!publisher)
        return;
    struct surroundings *around = &publisher->around;
    wakeup_lock(&around->wakeup);
    publisher->handover.stop = true;
    wakeup_unlock(&around->wakeup, true);
    if (publisher->started)
        pthread_join(publisher->thread, NULL);
    take_turn(publisher);
    live_cache_listen(around->devices.cache, NULL, NULL);
    queue_listen(around->store, NULL, NULL);
    queue_save(around->store);
    device_table_free(&around->devices);
    free(publisher->changes.items);
    pthread_mutex_destroy(&publisher->lock);
    wakeup_destroy(&around->wakeup);
    free(publisher);
}

static void hand_over_reply(struct publisher *publisher, struct reply_route *route,
                            const struct queue_entry *entry)
{
    struct publisher_inbox *handover = &publisher->handover;
    wakeup_lock(&publisher->around.wakeup);
    const bool fits = handover->reply_bytes < REPLY_BYTES_MAX;
    if (fits) {
        struct reply *reply =
            memory_copy(&(struct reply){.route = route, .entry = queue_entry_copy(entry)}, sizeof *reply);
        if (handover->first_reply)
            handover->last_reply->next = reply;
        else
            handover->first_reply = reply;
        handover->last_reply = reply;
        handover->reply_bytes += sizeof *entry + strlen(entry->payload) + entry->correlation_size;
    }
    wakeup_unlock(&publisher->around.wakeup, true);
    if (!fits)
        reply_route_free(route);
}

void publisher_reply(struct publisher *publisher, const char *device, struct reply_route *route,
                     const char *payload, bool durable)
{
    struct queue_entry entry = {
        .kind = QUEUED_RESULT, .utc = clock_utc(), .device = device, .archive = "", .payload = payload};
    if (route) {
        entry.reply_to = route->reply_to;
        entry.correlation = route->correlation.data;
        entry.correlation_size = route->correlation.size;
    }
    if (durable &&
        queue_add_notice(publisher->around.store, route ? route->destination : NULL, &entry) == STATUS_OK)
        reply_route_free(route);
    else
        hand_over_reply(publisher, route, &entry);
}

int64_t publisher_lost_since(struct publisher *publisher, const char *destination)
{
    int64_t utc = TIME_UNKNOWN;
    pthread_mutex_lock(&publisher->lock);
    for (struct member *member = publisher->destinations; member; member = member->next) {
        if (strcmp(destination_config(member->destination)->name, destination) == 0)
            utc = destination_lost_since(member->destination);
    }
    pthread_mutex_unlock(&publisher->lock);
    return utc;
}

void publisher_diagnostics(struct publisher *publisher, struct buffer *out)
{
    pthread_mutex_lock(&publisher->lock);
    for (struct member *member = publisher->destinations; member; member = member->next)
        destination_diagnostics(member->destination, out);
    pthread_mutex_unlock(&publisher->lock);
}
